"""Columns that are tied to time, as the records show it, and how one follows time in an index."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from ..records.columns import Integers, level_codes, like, numbers
from ..records.encoding import combine_codes
from ..records.times import time_values
from ..spec.links import Floats
from .columns import Columns
from .grid import Grid, refuse_size

# Marks the cells for which a following column has no value. It is not text, so no user's column.
VOID = 2
# The share of a column's variance that may be left within times, and that counts as none.
NEARLY, EXACTLY = 0.1, 1e-4
FEW_LEVELS = 12


def is_tied(columns: Columns, column: str, time: str) -> bool:
    """Whether the column cannot stay at one value while time, and the other columns, move."""
    own, when = _values(columns, column), columns.codes(time)
    if len(np.unique(when)) < 2 or 2 * (when.max() + 1) > len(when):
        return False
    if columns.is_factor(column):
        if _marks_times(own.astype(np.intp), when):
            return True
    elif unexplained(own, when) < NEARLY or _apart(own, when):
        return True
    return any(_interacts(columns, own, other, time) for other in partners(columns, column, time))


def partners(columns: Columns, column: str, time: str) -> tuple[str, ...]:
    """The other columns that fix this one together with time, or that it fixes."""
    own, when = _values(columns, column), columns.codes(time)
    if unexplained(own, when) < EXACTLY:
        return ()

    def fixes(other: str) -> bool:
        if not columns.is_factor(other):
            x = _values(columns, other)
            return unexplained(own, when, x) < EXACTLY < unexplained(own, when * 0, x)
        level = columns.codes(other)
        cell = combine_codes([when, level])[1]
        if 2 * cell.max() < len(cell) and unexplained(own, cell) < EXACTLY:
            return True
        factor = columns.is_factor(column)
        return factor and unexplained(level * 1.0, columns.codes(column)) < EXACTLY

    return tuple(filter(fixes, (c for c in columns.used if c not in (column, time))))


def _interacts(columns: Columns, own: Floats, other: str, time: str) -> bool:
    """Whether these values are an interaction of time with the other column, computed by hand.

    What a vessel carried in each year is fixed by the two as well, and is there to be taken out.
    But vessels are many, come and go, and do not change along straight lines.
    """
    if not columns.is_factor(other):
        return True
    when, level = columns.codes(time), columns.codes(other)
    cells, cell = combine_codes([when, level])
    if not unexplained(own, cell) < EXACTLY < unexplained(own, level):
        return False
    crossed = len(cells) >= 0.8 * (when.max() + 1) * (level.max() + 1)
    clock = time_values(columns.fit.data[time])
    straight = clock is not None and unexplained(own, level, clock) < EXACTLY
    return bool(crossed or straight or level.max() < FEW_LEVELS)


def _apart(values: Floats, when: Integers) -> bool:
    """Whether each time has a range of its own, as a date has."""
    ranges = pd.Series(values).groupby(when).agg(["min", "max"]).sort_values("min").to_numpy()
    return bool((ranges[1:, 0] > ranges[:-1, 1]).all())


def _marks_times(level: Integers, when: Integers) -> bool:
    """Whether no level links some sets of times, or each lies in one time and its neighbour."""
    first, last = np.full(level.max() + 1, when.max()), np.zeros(level.max() + 1, np.intp)
    np.minimum.at(first, level, when)
    np.maximum.at(last, level, when)
    brief = (last - first).max() <= 1 and unexplained(when * 1.0, level) < NEARLY
    # Each record links its time to the first time of its level.
    links = scipy.sparse.coo_array(
        (np.ones(len(when)), (when, first[level])), (when.max() + 1,) * 2
    )
    era = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    return len(np.unique(era[when])) > 1 or bool(brief)


def _values(columns: Columns, column: str) -> Floats:
    factor = columns.is_factor(column)
    return columns.codes(column) * 1.0 if factor else numbers(columns.fit.data[column])


def _lines(y: Floats, group: Integers, x: Floats) -> tuple[Floats, Floats]:
    """The intercept and slope of y on x in each group."""
    with np.errstate(all="ignore"):
        mean_x, mean_y = (np.bincount(group, each) / np.bincount(group) for each in (x, y))
        dx, dy = x - mean_x[group], y - mean_y[group]
        spread = np.bincount(group, dx * dx)
        slope = np.where(spread > 1e-20 * (x @ x), np.bincount(group, dx * dy) / spread, 0)
    return mean_y - slope * mean_x, slope


def unexplained(y: Floats, group: Integers, x: Floats | None = None) -> float:
    """The share of y's variance that is left about its mean, or its line on x, in each group."""
    if x is None:
        left = y - (np.bincount(group, y) / np.maximum(np.bincount(group), 1))[group]
    else:
        intercept, slope = _lines(y, group, x)
        left = y - intercept[group] - slope[group] * x
    return float(left @ left / (len(y) * y.var())) if np.ptp(y) else 1.0


def following(grid: Grid, columns: Columns, column: str) -> Grid:
    """Give each cell the column's value in the records of its time, and of what it is tied to.

    A number takes its mean there. A factor takes each level that occurs, with equal weights.
    """
    time, data, cells = str(grid.keys.columns[0]), columns.fit.data, grid.cells
    others = [other for other in partners(columns, column, time) if other in cells]
    of_record, of_cell = _groups(columns, cells, [time, *filter(columns.is_factor, others)])
    if columns.is_factor(column):
        present = combine_codes([of_record, columns.codes(column)])[0]
        counts = np.bincount(present[:, 0], minlength=of_cell.max() + 1)[of_cell]
        refuse_size(counts.sum())
        pairs = pd.DataFrame({"cell": np.arange(len(cells)), "group": of_cell}).merge(
            pd.DataFrame(present, columns=["group", "level"]), how="left"
        )
        cell, level = pairs["cell"].to_numpy(), pairs["level"].fillna(0).to_numpy(np.intp)
        values = like(columns.levels(column), data[column]).array.take(level)
        void, share = counts[cell] == 0, 1 / np.maximum(counts[cell], 1)
    else:
        covariate = next((other for other in others if not columns.is_factor(other)), None)
        x, wanted = (
            numbers(frame[covariate]) if covariate else np.zeros(len(frame))
            for frame in (data, cells)
        )
        own, cell, share = numbers(data[column]), np.arange(len(cells)), np.ones(len(cells))
        void = ~np.isin(of_cell, of_record)
        intercept, slope = _lines(own, of_record, x)
        group = np.where(void, of_record[0], of_cell)
        # A value that is the same throughout a group must come back exactly, not as a mean.
        first = pd.Series(own).groupby(of_record).first().reindex(group).to_numpy()
        found = intercept[group] + slope[group] * wanted
        values = pd.array(np.where(np.isclose(found, first, 1e-12, 0), first, found))
    moved = cells.iloc[cell].reset_index(drop=True).assign(**{column: values})
    moved[VOID] = void | moved.get(VOID, False)
    return replace(grid, cells=moved, row=grid.row[cell], weight=grid.weight[cell] * share)


def _groups(columns: Columns, cells: pd.DataFrame, keys: Iterable[str]) -> list[Integers]:
    """Number the combinations of these columns, in the records and in the cells."""
    both = (
        np.concatenate([columns.codes(key), level_codes(cells[key], columns.levels(key))])
        for key in keys
    )
    return np.split(combine_codes(both)[1], [columns.fit.nobs])
