"""A small copy of an index, and variants of it, on which to measure how its trend can move."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ...errors import DataError
from ...records.columns import Integers, level_codes, like, numbers
from ...results.covariance import Sparse
from ...results.smooth_terms import smooths_of
from ...spec.links import Floats
from ..grid import Grid
from ..plan import Plan
from ..ties import is_tied, partners

MOST_TIMES, MOST_SERIES, MOST_CELLS, MOST_VALUES = 80, 6, 800, 12
# A change in the trend is material above this root mean square, on the log scale. Along a straight
# line it is about 7% from the first time to the last.
MATERIAL = 0.02
PARTS = {"cond": "main", "zi": "zero", "presence": "presence", "disp": "dispersion"}


class Answer(NamedTuple):
    """`effect` is the most by which the ratio of two times' values would change: 0.1 for 10%."""

    question: str
    subject: str
    effect: float = np.nan
    p_value: float = np.nan
    flagged: bool = False
    detail: str = ""
    advice: str = ""


class Probe:
    """The index on at most a few hundred of its cells, with a variant for each question.

    `moves[column]` has the values that a held column is moved to, with the share of the records
    that each stands for. The columns of a smooth surface, `places[column]`, move together to
    the places of records. `ties[column]` has what a column that is tied to time is also tied to.
    All the variants are predicted in one call to R.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.fit, self.time = plan, plan.fit, plan.time
        self.times = plan.columns.levels(plan.time, absent=True)
        self.when = level_codes(self.fit.data[self.time], self.times)
        base = _thinned(plan.outline, len(self.times), self.when)
        self.rows = np.unique(base.row)
        self.series, self.row_times = np.divmod(self.rows, len(self.times))

        # Positions that followed the fleet would give the index of where it fished.
        averaged = (c for c in base.over if c not in plan.columns.place(base.over))
        loose = [*base.unasked, *(c for c in averaged if not self._set_by_time(c))]
        tied = (column for column in loose if is_tied(plan.columns, column, self.time))
        self.ties = {column: partners(plan.columns, column, self.time) for column in tied}
        held = [column for column in base.unasked if column not in self.ties]
        self.places = _places(plan, held)
        led = {column for place in self.places.values() for column in place[1:]}
        self.moves = {c: self._spread(c) for c in held if c not in led}
        for column in filter(plan.columns.is_factor, list(self.ties)):
            # So many groups within times are trips or sets, whose mean is no trend.
            if len(base.cells) * len(plan.columns.levels(column)) > 100_000 * len(self.times):
                del self.ties[column]
        variants: dict[Hashable, Grid] = {"base": base, "times": _one_cell(base, self.time)}
        for column in self.ties:
            cells = base.cells.drop(columns=column)
            variants["follow", column] = replace(base, cells=cells, follow=(*base.follow, column))
        for column, (values, _) in self.moves.items():
            # What is tied to this column and to time must move with it.
            moving = [c for c, others in self.ties.items() if column in others]
            cells, follow = base.cells.drop(columns=moving), (*base.follow, *moving)
            for at in range(len(values)):
                same = {str(c): values[c].array.take(np.full(len(cells), at)) for c in values}
                variants[column, at] = replace(base, cells=cells.assign(**same), follow=follow)
        self._predict({key: plan.completed(grid) for key, grid in variants.items()})

    def _set_by_time(self, column: str) -> bool:
        """Whether over= already gives the column other values at other times."""
        cells = self.plan.outline.cells[[self.time, column]].drop_duplicates()
        return len(cells) < cells[self.time].nunique() * cells[column].nunique()

    def _spread(self, column: str) -> tuple[pd.DataFrame, Floats]:
        """Every level, or else the values of records at even steps from the least to the most."""
        columns, series = self.plan.columns, self.fit.data[column]
        if place := self.places.get(column):
            records = self.fit.data[list(place)].apply(numbers).sort_values(list(place))
            chosen = records.iloc[
                len(records) // (2 * MOST_VALUES) :: -(-len(records) // MOST_VALUES)
            ]
            return chosen, np.full(len(chosen), 1 / len(chosen))
        factor = columns.is_factor(column)
        found = columns.codes(column) if factor else numbers(series)
        values, counts = np.unique(found, return_counts=True)
        if len(values) > MOST_VALUES:
            steps = (np.arange(MOST_VALUES) + 0.5) / MOST_VALUES
            values, counts = np.unique(
                np.quantile(found, steps, method="lower"), return_counts=True
            )
        shown = like(columns.levels(column), series).take(values) if factor else pd.Series(values)
        return shown.to_frame(column), counts / counts.sum()

    def _predict(self, variants: dict[Hashable, Grid]) -> None:
        try:
            self.at = self.plan.predictors(_stacked(variants))
        except DataError:
            # Some terms, such as interaction(year, area), have no row for a cell without records.
            variants = {key: self._recorded(key, grid) for key, grid in variants.items()}
            try:
                self.at = self.plan.predictors(_stacked(variants))
            except DataError:
                variants = {key: variants[key] for key in ("base", "times")}
                self.ties, self.moves = {}, {}
                self.at = self.plan.predictors(_stacked(variants))
        self.variants = variants
        ends = np.cumsum([len(grid.cells) for grid in variants.values()])
        self.cells = dict(zip(variants, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))

    def _recorded(self, key: Any, grid: Grid) -> Grid:
        if not isinstance(key, tuple) or key[0] not in self.moves:
            return grid
        pair = [self.time, key[0]]
        seen = pd.MultiIndex.from_frame(self.fit.data[pair])
        return _some(grid, np.flatnonzero(pd.MultiIndex.from_frame(grid.cells[pair]).isin(seen)))

    @cached_property
    def _means(self) -> tuple[Floats, Sparse]:
        return self.plan.mean.with_gradient(self.at)

    def _shares(self, key: Hashable, means: Floats) -> tuple[Integers, Floats, Floats]:
        """Each of a variant's cells' row and share of that row, and the rows' weighted means."""
        grid, value = self.variants[key], means[self.cells[key]]
        row, known = np.searchsorted(self.rows, grid.row), np.isfinite(value)
        total = np.bincount(row, grid.weight * known, len(self.rows))
        share = grid.weight * known / np.where(total > 0, total, 1)[row]
        level = np.bincount(row, share * np.where(known, value, 0), len(self.rows))
        return row, share, np.where((total > 0) & ((level > 0) | bool(self._unit)), level, np.nan)

    def values(self, key: Hashable, means: Floats | None = None) -> Floats:
        """A variant's value in each row, on the log scale unless the index goes below zero."""
        level = self._shares(key, self._means[0] if means is None else means)[2]
        return level / self._unit if self._unit else np.log(level)

    def gradient(self, key: Hashable) -> Sparse:
        """The derivatives of those values in everything estimated."""
        row, share, level = self._shares(key, self._means[0])
        entries = np.nan_to_num(share / (self._unit or level[row]))
        shape = (len(self.rows), len(self._means[0]))
        return scipy.sparse.csr_array((entries, (row, self.cells[key])), shape) @ self._means[1]

    @cached_property
    def _unit(self) -> float:
        """Zero for the log scale. An index that goes below zero is measured by its mean size."""
        values = self._means[0][self.cells["base"]]
        values = values[np.isfinite(values)]
        return float(np.abs(values).mean()) if (values < 0).any() else 0.0

    @cached_property
    def base(self) -> Floats:
        return self.values("base")

    def centring(self, values: Floats) -> Floats:
        """The matrix that takes each series' mean from it, with a row for each known value."""
        known = np.isfinite(values)
        together = (self.series[:, None] == self.series) & known
        means = together / np.maximum(together.sum(axis=1, keepdims=True), 1)
        return np.asarray((np.eye(len(values)) - means)[known])

    def trend(self, change: Floats) -> Floats:
        """A change in the values, less what it does to the level of each series."""
        return np.asarray(self.centring(change) @ np.nan_to_num(change, posinf=0, neginf=0))

    def variance(self, values: Floats, gradient: Sparse) -> Floats:
        """The sampling variance of each value of a trend."""
        gradient = scipy.sparse.csr_array(self.centring(values)) @ gradient
        return np.nan_to_num(self.fit.estimates.covariance.variances(gradient))

    def error_of(self, key: Hashable) -> float:
        """The usual standard error of a variant's trend."""
        variances = self.variance(self.values(key), self.gradient(key))
        return float(np.sqrt(np.median(variances))) if len(variances) else 0.0

    @cached_property
    def error(self) -> float:
        return self.error_of("base")

    def shifted(self, part: str, estimates: Floats, by_time: Floats | None = None) -> Floats:
        """The change in the trend if the estimates moved so, and a predictor at each time."""
        shift = self.at[part].gradient[:, : len(estimates)] @ estimates
        if by_time is not None:
            shift[self.cells["base"]] += by_time[self.variants["base"].row % len(self.times)]
        moved = {**self.at, part: replace(self.at[part], eta=self.at[part].eta + shift)}
        return self.trend(self.values("base", self.plan.mean(moved)) - self.base)

    def matters(self, trend: Floats, errors: float = 0.5, least: float = MATERIAL) -> bool:
        """Whether a change in the trend is material, and over so many of its standard errors."""
        return rms(trend) > max(least, errors * self.error)


def _places(plan: Plan, held: Collection[str]) -> dict[str, tuple[str, ...]]:
    """The held numbers that share a smooth, by the first of them."""
    fit, places = plan.fit, dict[str, tuple[str, ...]]()
    left = {column for column in held if not plan.columns.is_discrete(column)}
    for axes in (smooth.axes for smooth in smooths_of(fit, plan.mean.parts)):
        if len(place := tuple(column for column in axes if column in left)) > 1:
            places[place[0]] = place
            left -= set(place)
    return places


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0


def size(trend: Floats) -> float:
    """The most by which the ratio of two values changes."""
    return float(np.expm1(min(np.ptp(trend), 30))) if len(trend) else 0.0


def _some(grid: Grid, cells: Integers) -> Grid:
    frame = grid.cells.iloc[cells].reset_index(drop=True)
    return replace(grid, cells=frame, row=grid.row[cells], weight=grid.weight[cells])


def _thinned(grid: Grid, times: int, when: Integers) -> Grid:
    """Times at even steps in the series with most records, and cells at even steps of weight."""
    fished = np.unique(when)
    steps = np.unique(np.linspace(0, len(fished) - 1, MOST_TIMES).round().astype(np.intp))
    series = np.argsort(-np.bincount(grid.record_row // times), kind="stable")[:MOST_SERIES]
    kept = np.isin(grid.row % times, fished[steps]) & np.isin(grid.row // times, series)
    cells = np.flatnonzero(kept) if kept.any() else np.arange(len(grid.row))
    cells = cells[np.argsort(grid.row[cells], kind="stable")]
    rows = np.split(cells, np.flatnonzero(np.diff(grid.row[cells])) + 1)
    most = max(MOST_CELLS // len(rows), 8)
    chosen, weights = [], []
    for own in rows:
        weight = grid.weight[own]
        if len(own) > most:
            # Steps of the golden ratio cannot fall in with the period of a crossed grid.
            marks = (np.arange(1, most + 1) * 0.6180339887) % 1 * weight.sum()
            own, weight = own[np.searchsorted(weight.cumsum(), marks)], np.ones(most)
        chosen.append(own)
        weights.append(weight)
    return replace(_some(grid, np.concatenate(chosen)), weight=np.concatenate(weights))


def _one_cell(grid: Grid, time: str) -> Grid:
    """The grid's first cell, at each of its times."""
    firsts = np.flatnonzero(~grid.cells[time].duplicated())
    same = _some(grid, np.zeros(len(firsts), np.intp))
    cells = same.cells.assign(**{time: grid.cells[time].array.take(firsts)})
    return replace(same, cells=cells, row=grid.row[firsts])


def _stacked(variants: Mapping[Hashable, Grid]) -> pd.DataFrame:
    return pd.concat([grid.cells for grid in variants.values()], ignore_index=True)
