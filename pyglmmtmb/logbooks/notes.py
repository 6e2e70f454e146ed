"""The record of what a reading skipped, blanked or assumed."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ..errors import DataWarning, listing, warn

FIELDS = ["kind", "sheet", "column", "count", "rows", "detail"]
# pandas copies `.attrs` in nearly every operation, so the lists in it must stay short.
MOST_ROWS = 200
# Rows are labelled (part, row number). A part is a sheet's name or "", and where several files
# are read, the file's name and this character come before it.
# In `.attrs`: the names of the "file" and "sheet" columns that the reader added.
ORIGIN = "origin"
_IN_FILE = "\x1f"


class Notes:
    """Collects notes while files are read, then hands them over with one warning."""

    def __init__(self) -> None:
        self.file = ""
        self._notes: list[dict[str, Any]] = []
        self._worth_a_warning: dict[tuple[str, ...], list[str]] = {}

    def about(self, file: str) -> Notes:
        """The same notes, to be added to while one file of several is read."""
        view = copy.copy(self)
        view.file = file
        return view

    def part(self, sheet: str = "") -> str:
        """The label of the rows of this file, or of one of its sheets."""
        return f"{self.file}{_IN_FILE}{sheet}" if self.file else sheet

    def add(
        self,
        kind: str,
        detail: str,
        *,
        rows: pd.Index | None = None,
        column: str = "",
        quiet: bool = False,
    ) -> None:
        """Note something, once per part. `rows` are (part, row) labels; none means no note."""
        if rows is not None and not len(rows):
            return
        parts: Iterable[tuple[Any, Any]] = [(self.part(), [])]
        if rows is not None:
            numbers = pd.Series(rows.get_level_values(1))
            parts = numbers.groupby(rows.get_level_values(0).to_numpy(), sort=False)
        for part, found in parts:
            file, sheet = file_and_sheet(str(part))
            shown = [int(row) for row in list(found)[:MOST_ROWS]]
            values = [kind, sheet, column, len(found), shown, detail]
            note = dict(zip(FIELDS, values, strict=True))
            self._notes.append({"file": file, **note} if file else note)
        if quiet:
            return
        where = f" ({self.file})" if self.file else ""
        if rows is not None:
            more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
            where = f" ({place(rows[0])}{more})"
        line = f"{column + ': ' if column else ''}{detail}{where}"
        # The titles of forty files must not crowd the rest out of the warning.
        topic = (kind, column) if self.file else (line,)
        self._worth_a_warning.setdefault(topic, []).append(line)

    def hand_over(self, data: pd.DataFrame, name: str) -> None:
        """Put the notes in `data.attrs`, and warn once."""
        data.attrs.update(source=name, reading=self._notes)
        lines = [
            f"{first}, and {len(alike)} more such notes" if alike else first
            for first, *alike in self._worth_a_warning.values()
        ]
        if len(lines) > 12:
            lines[12:] = [f"and {len(lines) - 12} more"]
        if lines:
            warn(
                f"Read {len(data):,} records from {name}. pg.logbooks.reading_notes(data) lists "
                "these notes:" + "".join(f"\n- {line}" for line in lines),
                DataWarning,
            )


def file_and_sheet(part: str) -> tuple[str, str]:
    """Take a part's label apart. Either may be ""."""
    file, _, sheet = part.rpartition(_IN_FILE)
    return file, sheet


def place(label: Any) -> str:
    """Name a row as the user sees it, from its (part, row) label."""
    file, sheet = file_and_sheet(label[0])
    return f"row {label[1]}" + f" of sheet {sheet!r}" * bool(sheet) + f" of {file}" * bool(file)


def row_name(label: Any) -> str:
    """A row as skip_rows= takes it."""
    names = [name for name in file_and_sheet(label[0]) if name]
    return repr("!".join([*names, str(label[1])])) if _IN_FILE in label[0] else str(label[1])


def examples(values: Iterable[object], most: int = 4) -> str:
    """Quote a few of the different values."""
    return listing((repr(str(value)[:60]) for value in dict.fromkeys(values)), most)


def reading_notes(data: pd.DataFrame) -> pd.DataFrame:
    """What `read_logbook` skipped, blanked or assumed: kind, sheet, column, count, rows, detail.

    Rows are numbered as in the file, from 1. The table is empty if there is nothing to tell.
    Where several files were read, `file` comes first.
    """
    notes = [{**note, "rows": _spans(note)} for note in data.attrs.get("reading", [])]
    if any("file" in note for note in notes):
        return pd.DataFrame([{"file": "", **note} for note in notes], columns=["file", *FIELDS])
    return pd.DataFrame(notes, columns=FIELDS)


def _spans(note: dict[str, Any]) -> str:
    spans: list[list[int]] = []
    for row in note["rows"]:
        if spans and row == spans[-1][1] + 1:
            spans[-1][1] = row
        else:
            spans.append([row, row])
    text = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in spans)
    more = note["count"] - len(note["rows"])
    return f"{text} and {more:,} more" if more else text
