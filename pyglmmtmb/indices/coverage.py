"""The cells of an index: those that the records do not reach, and those that it counts twice."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..errors import listing
from ..records.columns import level_codes, numbers
from ..results.smooth_terms import smooths_of
from ..spec.links import Floats
from .averaging import Series
from .grid import describe
from .places import FAR, far_cells
from .plan import Plan

# A share is warned of if it is this much above what records placed at random would leave.
_LARGE = 1 / 3


def far_shares(plan: Plan, series: Series, notices: list[str]) -> Floats | None:
    """Each row's share from far cells, if its cells are spread over a surface of the model."""
    grid, columns, time = plan.grid, plan.columns, plan.time
    if not (place := columns.place(grid.over)):
        return None
    sizes = np.abs(series.cells)
    far = far_cells(columns, grid.cells, time, place)
    with np.errstate(invalid="ignore"):
        share = (series.weights @ (sizes * far)) / (series.weights @ sizes)
    counts = np.r_[np.bincount(columns.codes(time)), 0]
    records = counts[level_codes(grid.keys[time], columns.levels(time))]
    large = share > _LARGE + np.exp(-np.pi * FAR**2 * records)
    # Under a surface that is the same at all times, the footprint only sets the level.
    if large.any() and (grid.footprint is None or time in columns.surfaces[place]):
        notices.append(
            f"Up to {share[large].max():.0%} of the index in {describe(grid.keys[large], 8)} comes "
            f"from cells that are far, in {listing(place)}, from every record of that {time}, so "
            f"it rests on the model and not on catches. See the column far. Keep over= to the "
            "ground that was fished throughout, or report those values as extrapolated."
        )
    return np.asarray(share)


def beyond_records(plan: Plan, series: Series) -> Iterator[str]:
    """Cells past the ends of a smooth, as when a grid's depths have another unit or sign."""
    grid, columns = plan.grid, plan.columns
    beyond: dict[str, np.ndarray] = {}
    for smooth in smooths_of(plan.fit, plan.mean.parts):
        if set(smooth.columns) <= set(grid.unasked):
            continue
        records, cells = np.ones(plan.fit.nobs, dtype=bool), np.ones(len(grid.cells), dtype=bool)
        if smooth.level:
            by, code = smooth.level
            records = columns.codes(by) == code
            cells = level_codes(grid.cells[by], columns.levels(by)) == code
        for axis in (c for c in smooth.axes if c not in columns.place(grid.over)):
            known = numbers(plan.fit.data[axis])
            asked = numbers(grid.cells[axis])
            gap = np.maximum(known[records].min() - asked, asked - known[records].max())
            beyond[axis] = beyond.get(axis, False) | cells & (gap > FAR * np.ptp(known))
    for axis, out in beyond.items():
        # A curve that dives leaves those cells no share of the value, so their weight counts too.
        with np.errstate(invalid="ignore"):
            sizes = (np.abs(series.cells), np.ones(len(out)))
            share = np.fmax(*(series.weights @ (x * out) / (series.weights @ x) for x in sizes))
        if (large := (share > _LARGE) & np.isfinite(series.estimate)).any():
            asked, known = numbers(grid.cells[axis])[out], numbers(plan.fit.data[axis])
            inside = known.min() <= asked.min() and asked.max() <= known.max()
            ends = "of their own level" if inside else f"({known.min():.4g} to {known.max():.4g})"
            furthest = asked[np.argmax(np.abs(asked - known.mean()))]
            yield (
                f"Up to {share[large].max():.0%} of the index in {describe(grid.keys[large], 3)} "
                f"is from cells whose {axis}, such as {furthest:.4g}, is beyond the records "
                f"{ends}. A smooth is only a guess there. Check that column's unit and sign, and "
                "keep over= and at= to what was fished."
            )


def repeated_cells(plan: Plan) -> Iterator[str]:
    """Cells alike in every way are a grid that was joined to something, or stacked once a year."""
    grid = plan.outline
    if not plan.settings["total"] or grid.footprint or not plan.columns.place(grid.over):
        return
    cells = grid.cells[list(grid.over)].set_axis(range(len(grid.over)), axis=1)
    again = cells.assign(row=grid.row, weight=grid.weight).duplicated().to_numpy()
    if again.any():
        times = grid.weight.sum() / grid.weight[~again].sum()
        spare = f" The model does not read {listing(grid.unused)}." * bool(grid.unused)
        yield (
            "over= repeats cells, with the same position, predictors and weight, so the total "
            f"counts its ground {times:.4g} times over.{spare} "
            f"Give each cell once, or once for each {plan.time} in a column of that name."
        )
