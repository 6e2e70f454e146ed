"""Read a logbook from CSV, TSV, Excel or Parquet, as people really save them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from ..errors import DataError, SpecError
from ..files import PathLike
from .checks import Names
from .codes import as_logical, merge_codes
from .columns import Column
from .layout import Table, find_table
from .notes import Notes
from .options import MAX_BYTES, Options, fold
from .parquet import read_parquet
from .sheets import stack_sheets
from .sources import find_files
from .textfile import read_text
from .totals import find_records
from .workbook import read_sheets

Values = str | float | Sequence[str | float]
Places = str | int | Sequence[str | int]


def read_logbook(
    path: PathLike | Sequence[PathLike],
    *,
    columns: Names | None = None,
    sheet: Places | None = None,
    frame: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    quote: str = '"',
    decimal: str | Mapping[str, str] | None = None,
    dayfirst: bool | Mapping[str, bool] | None = None,
    date_format: str | Mapping[str, str] | None = None,
    text: Names | None = None,
    numbers: Names | None = None,
    dates: Names | None = None,
    missing: Values | Mapping[str, Values] | None = None,
    not_missing: Values | Mapping[str, Values] | None = None,
    zero: Values | Mapping[str, Values] | None = None,
    fill_down: Names | None = None,
    merge_codes: bool = True,
    totals: Literal["drop", "keep"] | None = None,
    skip_rows: Places | None = None,
    keep_rows: Places | None = None,
) -> pd.DataFrame:
    """Read the records of a CSV, TSV, xlsx, xls or Parquet file.

    What was skipped, blanked or assumed is warned of once, and listed in `.attrs["reading"]`; see
    `reading_notes`. Where the file can be read two ways, a `DataError` names the option that
    settles it. Rows are numbered as in the file, from 1.

    Args:
        columns: The names that the caller needs. Headers that differ from them only in case or
            spaces take these spellings, and a doubt about any other column leaves it as text.
            Every column is still returned, and a name that the file lacks is not an error.
        sheet: A sheet's name or position from 1, a list of sheets to stack, or "*" for all.
        frame: The data frame to read from an R file with several, or the member of a zip.
        header: The row of column names, or 0 if there is none.
        encoding: The text encoding, such as "cp1252".
        delimiter: The character between fields, or "tab".
        quote: The character that encloses fields, or "" for none.
        decimal: "." or ",", for the file or by column. The other mark separates thousands.
        dayfirst: Whether 03/04/2011 is in April, for the file or by column.
        date_format: A strftime format such as "%y%m%d", for the file or by column.
        text: Columns to keep as text, such as codes with leading zeros.
        numbers: Columns of numbers, in which anything else is read as missing.
        dates: Columns of dates, in which anything else is read as missing.
        missing: More values that mean missing, such as -999, for the file or by column.
        not_missing: Values that do not mean missing, such as "NA" for North Atlantic, or by column.
        zero: Values that mean zero in a column of numbers, such as "-" or "", or by column.
        fill_down: Columns in which an empty cell means the same as above.
        merge_codes: Whether codes that differ only in case or spaces are one code.
        totals: Whether to "drop" or "keep" the rows that may or may not be totals.
        skip_rows: Rows to leave out, as 12 or "sheet!12".
        keep_rows: Rows that are records, whatever they look like.
    """
    given = dict(locals())
    files = find_files(given.pop("path"))
    if len(files) > 1 or frame is not None:
        raise SpecError("Give one file, with one table in it.")
    options, notes, file = Options.checked(**given), Notes(), files[0]
    try:
        data = _read(file, options, notes)
    except OSError as error:
        raise DataError(
            f"Could not read {file}: {error.strerror or error}. Check the path and its permissions."
        ) from None
    except DataError as error:
        raise DataError(f"Could not read {file.name}. {error}") from None
    notes.hand_over(data, file.name)
    return data


def _read(file: Path, options: Options, notes: Notes) -> pd.DataFrame:
    size = file.stat().st_size
    if not file.is_file():
        raise DataError("It is a folder or a device. Give the path of a file.")
    if size > MAX_BYTES:
        raise DataError(
            f"It is {size / 1e6:,.0f} MB, and the limit is {MAX_BYTES / 1e6:,.0f} MB. Save only "
            "the columns that the analysis needs."
        )
    # The first bytes say what a file is. Its extension often does not.
    with file.open("rb") as stream:
        start = stream.read(8)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        grids = read_sheets(file, options.lists["sheet"], notes)
        return _typed(stack_sheets(grids, options, notes), "", options, notes)
    if options.lists["sheet"] not in ([], ["*"]):
        raise DataError("It is not a workbook, so it has no sheets. Leave out sheet=.")
    if start.startswith(b"PAR1"):
        return read_parquet(file, options, notes)
    if start.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"7z\xbc\xaf", b"%PDF", b"Rar!")):
        raise DataError("It is compressed, or a PDF. Unpack it, or save the table as CSV or xlsx.")
    grid, delimiter = read_text(file.read_bytes(), options, notes)
    return _typed(find_table(grid, options, notes), delimiter, options, notes)


def _typed(table: Table, delimiter: str, options: Options, notes: Notes) -> pd.DataFrame:
    cells = table.cells
    options.check_columns(list(cells.columns))
    columns = [Column(cells[name], options) for name in cells.columns]
    marks = {mark for c in columns if c.kind == "number" for mark in c.numerals.marks()}
    for column in columns:
        column.parse(marks, delimiter)
    records = find_records(cells, columns, options, notes) if len(cells) else table.short
    if not records.any():
        raise DataError("It has no records below its header. Check the export, or pass header=.")
    rows = cells.index[records]
    notes.add(
        "short row",
        "rows have fewer fields than the header, so check that their values are in the right "
        "columns; the last were read as missing",
        rows=cells.index[table.short & records],
    )
    data = {}
    for column in columns:
        values = column.finish(records, notes)
        if column.kind == "text" and not options.names("text", column.name):
            values = as_logical(values)
        if column.kind == "text" and options.merge_codes and values.dtype.kind == "O":
            values = merge_codes(values, rows, column.name, notes)
        data[column.name] = values
    sheets = rows.get_level_values(0)
    if sheets.nunique() > 1 or len(options.lists["sheet"]) > 1 or options.lists["sheet"] == ["*"]:
        name = "sheet"
        while name in map(fold, data):
            name = f"source_{name}"
        data[name] = pd.Series(sheets.tolist())
    return pd.DataFrame(data)
