"""Does an index over space hold a column, such as depth, that belongs to each place?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import DataError, listing
from ...spec.links import Floats
from ..grid import Grid
from ..places import nearest_records, of_the_ground
from .probe import Answer, Probe, size

# A total is warned of if its level would change by more than this, on the log scale.
_LEVEL = 0.1


def held_ground(probe: Probe) -> Iterator[Answer]:
    """Give each cell the values of its nearest record, in the held columns that place decides."""
    plan = probe.plan
    grid, columns = plan.outline, plan.columns
    if not (place := columns.place(grid.over)):
        return
    held = [column for column in grid.unasked if column not in probe.ties]
    if not (own := of_the_ground(columns, held, place, probe.time)):
        return
    nearest = nearest_records(columns, grid.cells, place)
    values = {c: columns.values(c, probe.fit.data[c]).array.take(nearest) for c in own}
    try:
        ratio = _sums(probe, replace(grid, cells=grid.cells.assign(**values))) / _sums(probe, grid)
    except DataError:
        return
    change = np.log(np.where(ratio > 0, ratio, np.nan))
    if not np.isfinite(change).any():
        return
    trend, level = probe.trend(change), float(np.nanmean(change))
    total = bool(plan.settings["total"]) and plan.settings["relative_to"] is None
    yield Answer(
        "held values",
        f"{', '.join(own)} over {', '.join(place)}",
        size(trend),
        flagged=probe.matters(trend) or (total and abs(level) > _LEVEL),
        detail=f"Every cell has one value of {listing(own)}, which the records show to depend on "
        f"{listing(place)}. With its nearest record's instead, "
        + f"the totals would be {np.exp(level):.2f} times as large, and " * total
        + f"the ratio between two times would change by up to {size(trend):.0%}.",
        advice=f"Give over= a grid with each cell's own {listing(own)}. If the effect is not "
        "abundance, and is meant to be taken out, name its value in at=.",
    )


def _sums(probe: Probe, grid: Grid) -> Floats:
    """The weighted sum of all the cells in each of the probe's rows, or NaN for a sum of zero."""
    plan, grid = probe.plan, probe.plan.completed(grid)
    amounts = grid.weight * np.nan_to_num(plan.mean(plan.predictors(grid.cells)))
    sums = np.bincount(grid.row, amounts, len(grid.keys))[probe.rows]
    return np.where(sums == 0, np.nan, sums)
