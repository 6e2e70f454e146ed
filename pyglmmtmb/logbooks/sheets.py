"""Choose among a workbook's sheets, and stack those that continue one table."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .cells import Grid
from .headers import NoHeaderError
from .layout import Table, find_table, holds_records
from .notes import Notes
from .options import Options, fold
from .stacking import copying, lacking, match_columns, stack_tables

_CHOOSE = "Pass sheet= with one name, a list of names to stack, or '*' to stack them all."


def stack_sheets(grids: dict[str, Grid], options: Options, notes: Notes) -> Table:
    """Return the one table that the sheets hold between them."""
    asked = options.lists["sheet"]
    names = [name for name, grid in grids.items() if grid.cells.size]
    if asked in ([], ["*"]) and len(names) > 1:
        names = _with_records(grids, options) or names[:1]
        for name in grids:
            if name not in names and grids[name].cells.size:
                notes.add("sheet", f"sheet {name!r} does not hold the records and was not read")
    if not names:
        raise DataError("It has no sheet with any cells, or the chosen sheet is empty.")
    tables = {}
    for name in names:
        try:
            tables[name] = find_table(grids[name], options, notes)
        except DataError as error:
            raise DataError(f"Sheet {name!r}: {error}") from None
    if len(names) == 1:
        return tables[names[0]]
    frames = match_columns({name: table.cells for name, table in tables.items()})
    if not asked:
        _check_one_table(frames)
    for name, absent in lacking(frames).items():
        notes.add("sheet", f"sheet {name!r} lacks {listing(absent)}, read there as missing")
    notes.add("sheet", f"the sheets {listing(names)} were stacked; pass sheet= to choose")
    return stack_tables(list(tables.values()), list(frames.values()))


def _with_records(grids: dict[str, Grid], options: Options) -> list[str]:
    """Leave out sheets of remarks, and lookup tables with few of the columns that are needed."""
    wanted = set(map(fold, options.lists["columns"]))
    found: dict[str, float] = {}
    for name, grid in grids.items():
        if not grid.cells.size or not holds_records(grid):
            continue
        try:
            columns = find_table(grid, options, Notes()).cells.columns
            found[name] = len(wanted & set(map(fold, columns)))
        except DataError as error:
            # A few label-and-value rows are a cover sheet. Anything wider may be records.
            if not isinstance(error, NoHeaderError) or grid.cells.shape[1] > 2:
                found[name] = np.nan
    most = max((count for count in found.values() if count >= 0), default=0)
    return [name for name, count in found.items() if not count < most / 2]


def _check_one_table(frames: dict[str, pd.DataFrame]) -> None:
    """Refuse to stack, unasked, sheets that differ in columns, sum the others or copy them."""
    first = next(iter(frames))
    copies = copying(frames)
    for name, frame in frames.items():
        if differing := set(frame.columns) ^ set(frames[first].columns):
            doubt = f"differs from {first!r} in the columns {listing(sorted(differing))}"
        elif re.search(r"\b(totals?|summary|all|combined|resumen)\b", fold(name)):
            doubt = "may sum up the others"
        elif name in copies:
            doubt = "repeats records of an earlier sheet"
        else:
            continue
        raise DataError(f"It has the sheets {listing(frames, 30)}, and {name!r} {doubt}. {_CHOOSE}")
