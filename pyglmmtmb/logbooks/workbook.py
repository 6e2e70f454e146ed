"""From an Excel workbook to the cells of its sheets."""

from __future__ import annotations

import datetime
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from ..errors import DataError, suggest
from .cells import STORED, Grid, GridBuilder, labels
from .notes import Notes
from .options import MAX_SHEET_CELLS, MAX_UNPACKED_BYTES, check_size, fold

_CELL = rb"<(?:\w+:)?c(?=\s)(?=[^>]*\sr=[\"']([A-Za-z]+)(\d+))"
_FILLED = re.compile(_CELL + rb"[^>]*[^/>]>")
_ERROR = re.compile(_CELL + rb"(?=[^>]*\st=[\"']e[\"'])[^>]*>")
_UNCALCULATED = re.compile(
    _CELL + rb"(?![^>]*\st=[\"']str)[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v\s*/>|<v></v>)?</c>"
)
_DAMAGED = "It is damaged, locked with a password, or not a workbook. Save it again as xlsx or CSV."


@dataclass
class _Survey:
    """What calamine does not tell about a sheet, or tells only after it has filled the memory."""

    rows: int = 0
    columns: int = 0
    errors: dict[tuple[int, int], str] = field(default_factory=dict)


def read_sheets(raw: bytes, wanted: list[str], notes: Notes) -> dict[str, Grid]:
    """Return the cells of the wanted sheets, or of every visible one."""
    import python_calamine as calamine

    try:
        parts = _sheet_parts(raw) if raw.startswith(b"PK") else {}
        with calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw)) as book:
            visible = {
                sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible
                for sheet in book.sheets_metadata
                if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            }
            grids, cells = {}, 0
            for name in _chosen(visible, wanted, notes):
                survey = _survey(raw, parts[name]) if parts else _Survey()
                check_size(survey.rows, survey.columns, f"Sheet {name!r}", MAX_SHEET_CELLS)
                sheet = book.get_sheet_by_name(name)
                cells += sheet.height * sheet.width
                if cells > MAX_SHEET_CELLS:
                    raise DataError(
                        f"Its sheets are past the limit of {MAX_SHEET_CELLS:,} cells. Choose some "
                        "with sheet=, or save the records as CSV."
                    )
                grids[name] = _grid(sheet, survey, notes)
            return grids
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        ElementTree.ParseError,
        EOFError,
        KeyError,
        RuntimeError,
    ) as error:
        raise DataError(f"{_DAMAGED} ({error})") from None


def _chosen(visible: dict[str, bool], wanted: list[str], notes: Notes) -> list[str]:
    names = list(visible)
    if not wanted or wanted == ["*"]:
        for name in names:
            if not visible[name]:
                notes.add("sheet", f"the hidden sheet {name!r} was not read; name it in sheet=")
        return [name for name in names if visible[name]]
    known = {str(i + 1): name for i, name in enumerate(names)}
    known |= {fold(name): name for name in names}
    for name in wanted:
        if name not in visible and fold(name) not in known:
            raise DataError(f"It has no sheet {name!r}. {suggest(name, names)}")
    return list(dict.fromkeys(name if name in visible else known[fold(name)] for name in wanted))


def _sheet_parts(raw: bytes) -> dict[str, str]:
    """Check the archive's size, and find the part that holds each sheet."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        # Real workbooks pack about 10 to 1.
        if size > min(MAX_UNPACKED_BYTES, max(50_000_000, 100 * len(raw))):
            raise DataError(
                f"It unpacks to {size / 1e6:,.0f} MB. The limit is {MAX_UNPACKED_BYTES / 1e6:,.0f}"
                " MB, and 100 times the file's size. Save the records as CSV."
            )
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError("It is a document other than xlsx. Save the table as xlsx or CSV.")
        # A part that is larger than it declares fails its checksum here.
        if archive.testzip() is not None:
            raise DataError(_DAMAGED)
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        return {
            sheet.attrib["name"]: posixpath.normpath(posixpath.join("/xl", targets[link]))[1:]
            for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iter()
            if sheet.tag.endswith("}sheet")
            for key, link in sheet.attrib.items()
            if key.endswith("}id")
        }


def _survey(raw: bytes, part: str) -> _Survey:
    survey = _Survey()
    for xml in _pieces(raw, part):
        if found := _FILLED.findall(xml):
            letters, rows = zip(*found, strict=True)
            survey.rows = max(survey.rows, *map(int, set(rows)))
            survey.columns = max(survey.columns, *map(_column_number, set(letters)))
        for signs, pattern, text in (
            ((b'"e"', b"'e'"), _ERROR, "#ERROR!"),
            ((b"<f",), _UNCALCULATED, "#UNCALCULATED!"),
        ):
            if any(sign in xml for sign in signs):
                for column, row in pattern.findall(xml):
                    survey.errors[int(row) - 1, _column_number(column) - 1] = text
    return survey


def _pieces(raw: bytes, part: str) -> Iterator[bytes]:
    """Yield a sheet's XML in pieces that end where a row does."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive, archive.open(part) as xml:
        rest = b""
        while block := xml.read(4_000_000):
            whole, end, rest = (rest + block).rpartition(b"row>")
            yield whole + end
        yield rest


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters.upper()[:4])))


def _grid(sheet: Any, survey: _Survey, notes: Notes) -> Grid:
    rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
    for (i, j), text in survey.errors.items():
        rows.extend([] for _ in range(i + 1 - len(rows)))
        rows[i].extend([""] * (j + 1 - len(rows[i])))
        rows[i][j] = text
    builder = GridBuilder()
    for start in range(0, len(rows), 2_000):
        builder.add([[_text(value) for value in row] for row in rows[start : start + 2_000]])
    merged = {top + 1 for (top, _), (end, _) in sheet.merged_cell_ranges or [] if end > top}
    notes.add(
        "merged cells",
        "a cell merged down several rows fills only its first; pass fill_down= to repeat it",
        rows=labels(notes.part(sheet.name), sorted(merged)),
    )
    return Grid(builder.cells(notes.part(sheet.name), range(1, len(rows) + 1)))


def _text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else f"{STORED}{value}"
    if isinstance(value, datetime.date) and (value.year, value.month) <= (1900, 2):
        # A duration of 24 hours or more, in a cell formatted as a time, arrives as a date in 1900.
        value = pd.Timestamp(value) - pd.Timestamp(1899, 12, 31)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
        sign = "-" if value.total_seconds() < 0 else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
