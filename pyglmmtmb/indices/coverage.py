"""How much of a spatial index comes from ground that its own time's records do not reach."""

from __future__ import annotations

import numpy as np

from ..errors import listing
from ..records.columns import level_codes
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
