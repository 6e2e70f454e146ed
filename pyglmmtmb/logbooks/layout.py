"""Find the table in a grid of cells: its header, its column names and its rows."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .cells import Grid, Mask, row_text, shown
from .headers import filled_cells, header_position, repeats, sample
from .notes import Notes, examples, file_and_sheet, place
from .options import Options, fold


class EmptyError(DataError):
    """A file has no records, as that of a year without fishing may not."""


@dataclass
class Table:
    """The cells below a header, under their column names."""

    cells: pd.DataFrame
    short: Mask
    """The rows of a text file that have fewer fields than is usual."""
    delimiters: pd.Categorical
    """The delimiter of each row's file, or "" if it has none."""


def same_delimiter(rows: int, delimiter: str = "") -> pd.Categorical[Any]:
    """The `delimiters` of a table from one file."""
    return pd.Categorical.from_codes(np.zeros(rows, dtype=np.int8), pd.Index([delimiter]))


def holds_records(grid: Grid) -> bool:
    """Tell a sheet of records from a sheet of remarks, which has no two rows of values."""
    filled, values = sample(grid.cells.iloc[np.flatnonzero(filled_cells(grid.cells).any(axis=1))])
    wide = filled.sum(axis=1) >= 2
    return bool((wide & values.any(axis=1)).sum() >= 1 and wide.sum() >= 2)


def find_table(grid: Grid, options: Options, notes: Notes) -> Table:
    """Split off the header, and set aside title rows, empty rows and repeats of either."""
    filled = filled_cells(grid.cells)
    skipped = skipped_rows(grid.cells.index, options, notes)
    used = filled.any(axis=1) & ~skipped
    if not used.any():
        raise EmptyError("It is empty. Check that the export finished.")
    cells, filled = grid.cells[used], filled[used]
    at = header_position(cells, options)
    body = np.arange(len(cells)) > at
    if not body.any():
        raise EmptyError(f"It has no records below {row_text(cells, at)[:80]!r}. Check the export.")
    if at > 0:
        titles = examples(row_text(cells, i) for i in range(min(at, 20)))
        notes.add(
            "title row", f"rows above the header were skipped: {titles}", rows=cells.index[:at]
        )
    below = np.cumsum(used) > at + 1
    inside = grid.cells.index[~used & ~skipped & below & (np.cumsum(used[::-1])[::-1] > 0)]
    notes.add("empty row", "empty rows were skipped", rows=inside, quiet=True)
    again = repeats(cells, at) & body
    detail = f"repeats of the header{' and titles' * (at > 0)} were skipped"
    notes.add("repeated header", detail, rows=cells.index[again])
    body &= ~again
    short = np.zeros(len(cells), dtype=bool)
    if grid.fields is not None and body.any():
        short = _check_fields(cells, grid.fields[used], filled, body, at)
    names = _names(cells, at, np.asarray(filled[body].any(axis=0)), notes)
    table = cells.loc[body, list(names)]
    table = table.set_axis(distinct(list(names.values()), options, notes), axis=1)
    return Table(table, short[body], same_delimiter(len(table), grid.delimiter))


def listed_rows(index: pd.Index, listed: list[str]) -> Mask:
    """Mark the rows given as a number, or as "sheet!12", "file!12" or "file!sheet!12"."""
    found = np.zeros(len(index), dtype=bool)
    for item in listed:
        where, _, row = item.rpartition("!")
        if not row.isdecimal():
            raise DataError(f"{item!r} is not a row. Give a number such as 12, or 'sheet!12'.")
        for i in np.flatnonzero(index.get_level_values(1) == int(row)).tolist():
            file, sheet = file_and_sheet(index[i][0])
            found[i] |= where in ("", file, sheet, f"{file}!{sheet}")
    return found


def skipped_rows(index: pd.Index, options: Options, notes: Notes) -> Mask:
    """Mark and note the rows in skip_rows, and tick off the listed rows that are here."""
    for item in (*options.lists["skip_rows"], *options.lists["keep_rows"]):
        if listed_rows(index, [item]).any():
            options.rows_found.add(item)
    skipped = listed_rows(index, options.lists["skip_rows"])
    notes.add("skipped row", "rows in skip_rows were left out", rows=index[skipped])
    return skipped


def distinct(names: list[str], options: Options, notes: Notes) -> list[str]:
    """Give names the caller's spellings, and number any that are repeated."""
    names = list(names)
    for wanted in options.lists["columns"]:
        alike = [i for i, name in enumerate(names) if fold(name) == fold(wanted)]
        exact = [i for i in alike if names[i] == wanted]
        alike = exact or [i for i in alike if names[i] not in options.lists["columns"]]
        if len(alike) > 1:
            raise DataError(
                f"{len(alike)} columns could be {wanted!r}: {examples(names[i] for i in alike)}. "
                "Rename all but one in the file."
            )
        if alike and not exact:
            notes.add("renamed", f"is {names[alike[0]]!r} in the file", column=wanted, quiet=True)
            names[alike[0]] = wanted
    for i, name in enumerate(names):
        if name in names[:i]:
            names[i] = next(new for n in range(1, 9999) if (new := f"{name}.{n}") not in names)
            notes.add("renamed", f"is a second column named {name!r}", column=names[i])
    return names


def _check_fields(
    cells: pd.DataFrame, fields: np.ndarray, filled: Mask, body: Mask, at: int
) -> Mask:
    """Refuse rows with too many fields, whose values would land in the wrong columns."""
    usual = Counter(fields[body].tolist()).most_common(1)[0][0]
    named = fields[at] if at >= 0 else usual
    long = body & (filled[:, named:].any(axis=1) | (fields > max(usual, named)))
    if long.any():
        i = int(np.argmax(long))
        raise DataError(
            f"The header has {named} fields but {place(cells.index[i])} has {fields[i]}: "
            f"{row_text(cells, i)[:100]!r}; {long.sum():,} in all. A delimiter inside a "
            "value, such as a decimal comma, needs quotation marks. Correct the file, or pass "
            "delimiter=, header= or skip_rows=."
        )
    return np.asarray(body & (fields < named))


def _names(cells: pd.DataFrame, at: int, has_values: Mask, notes: Notes) -> dict[int, str]:
    """Name the columns by position. A column with neither name nor values is dropped."""
    if at < 0:
        return {j: f"column_{j + 1}" for j in range(len(has_values)) if has_values[j]}
    names = [" ".join(name.split()) for name in shown(cells.iloc[at])]
    above = shown(cells.iloc[at - 1]).tolist() if at > 0 else []
    if sum(map(bool, above)) > 1 and cells.index[at][1] == cells.index[at - 1][1] + 1:
        # A header of two rows: the upper one names what the lower leaves blank or repeats.
        repeated, group = {name for name in names if name and names.count(name) > 1}, ""
        for j, name in enumerate(names):
            group = above[j] or group
            names[j] = f"{group} {name}".strip() if name in repeated else name or above[j]
    for j in (j for j, name in enumerate(names) if not name and not has_values[j]):
        notes.add("empty column", f"column {j + 1} has no name and no values", quiet=True)
    return {j: name or f"Unnamed: {j}" for j, name in enumerate(names) if name or has_values[j]}
