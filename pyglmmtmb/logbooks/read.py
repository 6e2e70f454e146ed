"""Read a logbook from one file or several, as people really save them."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from ..spec.options import PathLike
from .checks import Names
from .codes import as_logical, merge_codes
from .columns import Column, decimal_marks
from .layout import EmptyError, Table, find_table
from .notes import ORIGIN, Notes, file_and_sheet
from .options import Options, fold
from .parquet import read_parquet
from .sheets import stack_sheets
from .sources import Source, Unpacker, file_names, find_files
from .stacking import match_files, stack_tables
from .stored import as_table, stack_stored, stored_records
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
    merge_codes: bool | Mapping[str, bool] = True,
    totals: Literal["drop", "keep"] | None = None,
    skip_rows: Places | None = None,
    keep_rows: Places | None = None,
) -> pd.DataFrame:
    """Read the records of CSV, TSV, Excel, Parquet, R, SAS or Stata files, packed or not.

    What was skipped, blanked or assumed is warned of once, and listed in `.attrs["reading"]`; see
    `reading_notes`. Where the file can be read two ways, a `DataError` names the option that
    settles it. Rows are numbered as in the file, from 1.

    Args:
        path: A file; or a list of files or a pattern such as "sets_*.csv", which are stacked.
        columns: The names that the caller needs. Headers that differ from them only in case or
            spaces take these spellings, and a doubt about any other column leaves it as text.
            Every column is still returned, and a name that the file lacks is not an error.
        sheet: A sheet's name or position from 1, a list of sheets to stack, or "*" for all.
        frame: The data frame to read from an R file with several, or the member of a zip.
            A pattern such as "*" stacks all that it matches.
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
        merge_codes: Whether codes that differ only in case or spaces are one code, or by column.
        totals: Whether to "drop" or "keep" the rows that may or may not be totals.
        skip_rows: Rows to leave out, as 12, "sheet!12" or "file!12".
        keep_rows: Rows that are records, whatever they look like.
    """
    given = dict(locals())
    files = find_files(given.pop("path"))
    options, notes = Options.checked(**given), Notes()
    names = file_names(files)
    unpacker, sources = Unpacker(notes), []
    for file, name in zip(files, names, strict=True):
        with _reading(name):
            sources += unpacker.open(file, name, frame)
    # A pattern gives the same columns whether it matches one file or many.
    one = isinstance(path, str | os.PathLike) and files == [Path(path).expanduser()]
    several = not one or len(sources) > 1
    title = names[0] if len(names) == 1 else f"{len(names)} files, {names[0]} to {names[-1]}"
    with _reading(title):
        _check_kinds(sources, options, notes)
    tables: dict[str, Table | pd.DataFrame] = {}
    for source in sources:
        with _reading(source.name):
            try:
                tables |= _tables(source, options, notes.about(source.name if several else ""))
            except EmptyError:
                if len(sources) == 1:
                    raise
                notes.about(source.name).add("empty file", "the file has no records")
    with _reading(title):
        data = _records(tables, options, notes)
    _note_idle_options(data, options, notes)
    data = _with_origin(data, options)
    notes.hand_over(data, title)
    return data


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"Could not read {name}. {error}") from None


def _check_kinds(sources: list[Source], options: Options, notes: Notes) -> None:
    """Refuse an option that cannot apply to any of the files."""
    kinds = {source.kind for source in sources}
    if all(source.frame not in (None, "*") and not source.has_frames for source in sources):
        advice = "Choose a sheet with sheet=" if "Excel" in kinds else "Leave it out"
        raise DataError(f"frame={options.frame!r} names nothing in {sources[0].name}. {advice}.")
    for option in options.idle(kinds):
        problem = f"{option}= does not apply to {listing(sorted(kinds))} files"
        # Scripts that pass these for a workbook or Parquet get the right table, so must still run.
        if option != "sheet" and kinds <= {"Excel", "Parquet"}:
            notes.add("option", f"{problem}; leave it out")
        else:
            raise DataError(f"{problem}. Leave it out.")


def _tables(source: Source, options: Options, notes: Notes) -> dict[str, Table | pd.DataFrame]:
    """A file's tables: of cells, or of columns that have types. Their names label their rows."""
    if source.kind == "text":
        return {notes.file: find_table(read_text(source.content, options, notes), options, notes)}
    if source.kind == "Excel":
        grids = read_sheets(source.content, options.lists["sheet"], notes)
        return {notes.file: stack_sheets(grids, options, notes)}
    if source.kind == "Parquet":
        frames = {"": read_parquet(source.content)}
    elif source.kind == "R":
        from .rfiles import read_r  # Slow to import, as is the next.

        frames = read_r(source, options, notes)
    else:
        from .statfiles import read_sas_or_stata

        frames = read_sas_or_stata(source, options, notes)
    tables: dict[str, Table | pd.DataFrame] = {}
    for name, frame in frames.items():
        label = f"{source.name}/{name}" if len(frames) > 1 else notes.file
        if len(frame) or len(frames) == 1:
            tables[label] = stored_records(frame, options, notes.about(label))
    return tables


def _records(
    tables: dict[str, Table | pd.DataFrame], options: Options, notes: Notes
) -> pd.DataFrame:
    """The records of all the tables, under the labels of their rows."""
    if not tables:
        raise DataError("There are no records. Check the export.")
    stored = {name: table for name, table in tables.items() if isinstance(table, pd.DataFrame)}
    if len(stored) == len(tables):
        frames = match_files(stored, notes)
        options.check_columns([name for frame in frames.values() for name in frame.columns])
        return stack_stored(frames, options, notes)
    written = {n: t if isinstance(t, Table) else as_table(t, options) for n, t in tables.items()}
    frames = match_files({name: table.cells for name, table in written.items()}, notes)
    return _typed(stack_tables(list(written.values()), list(frames.values())), options, notes)


def _typed(table: Table, options: Options, notes: Notes) -> pd.DataFrame:
    cells = table.cells
    options.check_columns(list(cells.columns))
    columns = [Column(cells[name], options, table.delimiters) for name in cells.columns]
    marks = decimal_marks(columns, np.ones(len(cells), dtype=bool))
    for column in columns:
        column.parse(marks)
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
    if not records.all():
        marks = decimal_marks(columns, records)
    data = {}
    for column in columns:
        name, among = column.name, records
        if not records.all() and (column.doubt or column.kind == "text"):
            # What was set aside may settle how a column is read, but must not put it in doubt.
            column = Column(cells[name][records], options, table.delimiters[records])
            column.parse(marks)
            among = records[records]
        values = column.finish(among, notes)
        if column.kind == "text" and not options.names("text", name):
            values = as_logical(values)
        if column.kind == "text" and options.merges(name) and values.dtype.kind == "O":
            values = merge_codes(values, rows, name, notes)
        data[name] = values
    return pd.DataFrame(data).set_axis(rows)


def _note_idle_options(data: pd.DataFrame, options: Options, notes: Notes) -> None:
    """Warn of options that found nothing to act on, which is usually a slip."""
    for option in ("skip_rows", "keep_rows"):
        if lost := [row for row in options.lists[option] if row not in options.rows_found]:
            notes.add("option", f"{option}= names {listing(lost)}, but no such row was read")
    for option, kinds, what in (
        ("decimal", "iuf", "numbers"),
        ("dayfirst", "M", "dates"),
        ("date_format", "M", "dates"),
    ):
        meant = [name for name in data.columns if options.value(option, name) is not None]
        others = [name for name in meant if data[name].dtype.kind not in kinds]
        if others and (others == meant or options.names(option, others[0])):
            detail = f"{option}= did nothing to {listing(others)}, where no {what} were found"
            notes.add("option", f"{detail}; name their column in {what}=")


def _with_origin(data: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Number the records from 0, and add the file and sheet of each where there are several."""
    codes, parts = pd.factorize(data.index.get_level_values(0))
    files, sheets = zip(*map(file_and_sheet, parts), strict=True)
    asked = options.lists["sheet"]
    stacked = len(parts) > len(set(files)) or len(asked) > 1 or asked == ["*"]
    data = data.reset_index(drop=True)
    for kind, values, wanted in (("file", files, any(files)), ("sheet", sheets, stacked)):
        name = kind
        while name in map(fold, data.columns):
            name = f"source_{name}"
        if wanted:
            data[name] = pd.Series(np.array(values, dtype=object)[codes].tolist())
            data.attrs.setdefault(ORIGIN, {})[kind] = name
    return data
