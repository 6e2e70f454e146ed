"""Where the records lie: their footprint, the cells that hold them, and the cells far from them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..records.columns import Integers, level_codes, numbers
from ..records.encoding import combine_codes
from ..spec.links import Floats
from .columns import Columns

# A footprint is at most this many squares across, and has at most this share of the records alone
# in theirs, which estimates the share of the ground that it misses.
_ACROSS, _ALONE = 40, 0.05
_QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
# A factor is of regions if a square's records agree on it by this share of what chance leaves.
_REGIONAL = 0.7
# Place decides a column if neighbouring records agree on it by this share.
_OF_THE_GROUND = 0.5
# A cell is far from the records beyond this share of their extent, as in mgcv's plots.
FAR = 0.1


class Footprint(NamedTuple):
    """Four spots in each square that holds records, with any `region` column that divides them."""

    cells: pd.DataFrame
    side: float
    region: str | None

    def __str__(self) -> str:
        within = f", within each {self.region}" if self.region else ""
        return f"the records' footprint in squares of side {self.side:.3g}{within}"


def footprint(columns: Columns, named: Iterable[str]) -> Footprint:
    """The ground that the records cover. If a `named` factor is of regions, each has its own.

    The records' own positions would not do: vertices stand on them, and a field peaks there.
    """
    data, mesh = columns.fit.data, columns.fit.model.mesh
    assert mesh is not None
    points = _points(data, columns.field)
    side, centres, square = _squares(points)
    spots = (centres[:, None] + side / 4 * _QUARTERS).reshape(-1, 2)
    spots = spots[~mesh.weights(spots)[1]]
    factors = [c for c in named if c in columns.used and columns.is_factor(c)]
    scores = {c: _agreement(square, columns.codes(c)) for c in factors}
    region = max((c for c in scores if scores[c] > _REGIONAL), key=scores.__getitem__, default=None)
    level = columns.codes(region) if region else 0 * square
    # Sorted, so that the order of the records decides no tie.
    own = np.unique(np.column_stack([points, level]), axis=0, return_index=True)[1]
    nearest = own[scipy.spatial.KDTree(points[own]).query(spots)[1]]
    # A region too small to have a spot stands at its records.
    small = own[~np.isin(level[own], level[nearest])]
    cells = pd.DataFrame(np.vstack([spots, points[small]]), columns=list(columns.field))
    if region:
        cells[region] = columns.values(region, data[region].iloc[np.r_[nearest, small]])
    return Footprint(cells, side, region)


def _points(frame: pd.DataFrame, names: Sequence[str]) -> Floats:
    return np.column_stack([numbers(frame[name]) for name in names])


def _squares(points: Floats) -> tuple[float, Floats, Integers]:
    """The smallest squares with few records alone: their side, centres, and each record's."""
    low, high = np.quantile(points, [0.01, 0.99], axis=0)
    spans = np.ptp(points, axis=0)
    side = float((high - low).max() or spans.max() or 1) / _ACROSS
    while True:
        corner = points.min(axis=0) - (side - spans % side) / 2
        places = np.floor((points - corner) / side)
        held, square = np.unique(places[:, 0] + 1j * places[:, 1], return_inverse=True)
        if np.sum(np.bincount(square) == 1) <= max(_ALONE * len(points), 1):
            return side, corner + side * (np.column_stack([held.real, held.imag]) + 0.5), square
        side *= 1.1


def _agreement(square: Integers, level: Integers) -> float:
    """1 if two records of one square always have the same level, and 0 if only by chance."""

    def pairs(group: Integers) -> float:
        counts = np.bincount(group).astype(float)
        return float(counts @ (counts - 1))

    chance = pairs(level) / pairs(0 * level)
    same = pairs(combine_codes([square, level])[1]) / max(pairs(square), 1)
    return (same - chance) / (1 - chance) if chance < 1 else 0.0


def holding_cells(columns: Columns, cells: pd.DataFrame, names: Sequence[str]) -> Integers:
    """The row of `cells` that holds each record, or -1. Of equal cells, the first does.

    Coordinates decide if `names` has them, or else its factors, or else its numbers.
    """
    data = columns.fit.data
    factors = [name for name in names if columns.is_factor(name)]
    place = columns.place(names)
    if not names:
        return np.full(len(data), -1)
    if factors and not place:
        code = combine_codes(
            np.r_[level_codes(cells[c], columns.levels(c)), columns.codes(c)] for c in factors
        )[1]
        present, first = np.unique(code[: len(cells)], return_index=True)
        holder = np.full(code.max() + 1, -1)
        holder[present] = first
        return holder[code[len(cells) :]]
    centres, first = np.unique(_points(cells, place or names), axis=0, return_index=True)
    points, steps = _points(data, place or names), _lattice_steps(centres)
    unit = _extent(points) if steps is None else steps
    tree = scipy.spatial.KDTree(centres / unit)
    # A square's corners are 0.71 steps away. Scattered cells reach as far as their widest gap.
    reach = tree.query(tree.data, [2])[0].max() if steps is None else 0.75
    gaps, nearest = tree.query(points / unit)
    return np.where(gaps <= reach, first[nearest], -1)


def _lattice_steps(centres: Floats) -> Floats | None:
    """The usual step in each column, if most cells are in line with others."""
    steps = []
    for values in centres.T:
        levels, counts = np.unique(values.round(6), return_counts=True)
        lines = levels[counts > 1]
        if len(lines) < 2 or counts[counts > 1].sum() < len(values) / 2:
            return None
        steps.append(np.median(np.diff(lines)))
    return np.array(steps)


def _extent(points: Floats) -> Floats:
    spans = np.ptp(points, axis=0)
    return np.where(spans > 0, spans, 1.0)


def _distances(columns: Columns, frame: pd.DataFrame, place: Sequence[str]) -> Floats:
    """Positions in one unit: a field's own, and otherwise the records' extent in each column."""
    unit = 1 if tuple(place) == columns.field else _extent(_points(columns.fit.data, place))
    return _points(frame, place) / unit


def nearest_records(columns: Columns, cells: pd.DataFrame, place: Sequence[str]) -> Integers:
    tree = scipy.spatial.KDTree(_distances(columns, columns.fit.data, place))
    return np.asarray(tree.query(_distances(columns, cells, place))[1])


def of_the_ground(
    columns: Columns, among: Sequence[str], place: Sequence[str], time: str
) -> list[str]:
    """The columns on which a record agrees with its nearest neighbour of another time.

    Neighbours of one time would not do: they share a trip, and so its vessel and month.
    """
    odd = columns.codes(time) % 2 == 1
    if not (among and odd.any()):
        return []
    points = _distances(columns, columns.fit.data, place)
    neighbour = np.flatnonzero(odd)[scipy.spatial.KDTree(points[odd]).query(points[~odd])[1]]

    def agrees(column: str) -> bool:
        if columns.is_factor(column):
            level = columns.codes(column)
            gap = np.mean(level[~odd] != level[neighbour])
            by_chance = 1 - np.sum((np.bincount(level) / len(level)) ** 2)
        else:
            x = scipy.stats.rankdata(numbers(columns.fit.data[column]))
            gap, by_chance = np.mean((x[~odd] - x[neighbour]) ** 2), 2 * x.var()
        return bool(gap < (1 - _OF_THE_GROUND) * by_chance)

    return list(filter(agrees, among))


def far_cells(columns: Columns, cells: pd.DataFrame, time: str, place: Sequence[str]) -> np.ndarray:
    """Whether each cell is far from every record of its own time."""
    points = _points(columns.fit.data, place)
    extent = _extent(points)
    points, wanted = points / extent, _points(cells, place) / extent
    when, of_cell = columns.codes(time), level_codes(cells[time], columns.levels(time))
    far = np.ones(len(cells), dtype=bool)
    for code, own in pd.Series(of_cell).groupby(of_cell).indices.items():
        tree = scipy.spatial.KDTree(points[when == code])
        far[own] = np.isinf(tree.query(wanted[own], distance_upper_bound=FAR * (1 + 1e-9))[0])
    return far
