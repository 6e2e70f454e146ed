"""The values behind a map of predictions: the cells of an index, before they are averaged."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ...diagnostics.places import positions
from ...errors import SpecError
from ...indices.columns import Columns
from ...indices.options import IndexOptions
from ...indices.questions import doubling
from ...indices.standardise import plan_of
from ...records.projections import check_projection
from ...records.turnover import with_covariates
from ...results.design import Predictor, chosen_blocks, predictors
from ...results.fit import Fit
from ...results.means import Mean, zero_part
from ...spec import options
from ...spec.links import Floats
from .sheet import chosen_times


class Surface(NamedTuple):
    """Each panel's time, centres and values; what they are of; and the columns that were held."""

    panels: list[tuple[Any, Floats, Floats]]
    quantity: str
    held: Mapping[str, Any]


def predicted(
    fit: Fit,
    grid: pd.DataFrame,
    names: tuple[str, ...],
    time: str | None,
    times: Any,
    show: str,
    keywords: IndexOptions,
) -> Surface:
    """Columns of the grid that the mean does not read are ignored, so one grid serves any model."""
    part = options.choice(keywords["part"], "part", ("all", "encounter", "positive"))
    if part != "all" and not zero_part(fit):
        raise SpecError(f"part={part!r} needs a delta family, or zi=. Leave it out.")
    mean, included = Mean(fit, part, undo=True), chosen_blocks(fit, keywords["random"])
    columns = Columns(mean, included)
    if not set(names) & set(columns.used):
        raise SpecError(
            f"This mean does not depend on {' or '.join(names)}, so its map would be flat. Add a "
            "field or a smooth of them to the model."
        )
    check_projection(fit.data, columns.field, grid, "The grid")
    at = dict(options.mapping(keywords["at"], "at", "{'month': 9}") or {})
    read = {*columns.used, *columns.exposures, "weight"} - set(at)
    cells = grid[[column for column in grid.columns if column in read]]
    if unread := [name for name in names if name not in cells]:
        raise SpecError(f"{unread[0]} must be in the model, and not in at=, to be mapped.")
    unit = "" if columns.exposures <= {*cells.columns, *at} else " at an offset of zero"
    if time is None:
        if keywords["follow"]:
            raise SpecError("follow= takes a column's values at each time. Name that as time=.")
        chosen_times([None], times, None)
        for column, value in at.items():
            columns.check(column, "at=")
            at[column] = columns.values(column, [value]).iloc[0]
        held = {c: columns.typical(c) for c in columns.used if c not in cells} | at
        cells = with_covariates(fit.model, fit.data, cells.assign(**held))
        found = predictors(fit, cells, mean.parts, included, exposure=list(cells.columns))
        panels = [(None, *_values(mean, found, positions(cells, names), np.ones(len(cells)), show))]
    else:
        plan = plan_of(fit, time, **(keywords | {"over": cells, "force": True}))
        if "cond" in plan.unset and doubling(plan).proportional:
            unit = " per unit effort"
        whole, held, panels = plan.grid, dict(plan.grid.held), []
        rows = np.unique(whole.row)
        levels = whole.keys[time].iloc[rows].tolist()
        for place in chosen_times(levels, times, time):
            mine = whole.row == rows[place]
            own = whole.cells[mine]
            drawn = _values(
                mean, plan.predictors(own), positions(own, names), whole.weight[mine], show
            )
            panels.append((levels[place], *drawn))
    quantity = fit.encoding.relabel(str(mean.transform.quantity)) + unit
    named = {"encounter": "encounter probability", "positive": f"{quantity}, where positive"}
    return Surface(panels, named.get(part, quantity), held)


def _values(
    mean: Mean, at: dict[str, Predictor], points: Floats, weights: Floats, show: str
) -> tuple[Floats, Floats]:
    """Each position, with the weighted mean of its rows, such as months, or that mean's error."""
    centres, cell = np.unique(points, axis=0, return_inverse=True)
    cell = cell.ravel()
    shares = weights / np.bincount(cell, weights)[cell]
    average = scipy.sparse.csr_array((shares, (cell, np.arange(len(cell)))))
    if show == "estimate":
        return centres, average @ mean(at)
    values, gradient = mean.with_gradient(at)
    estimate = average @ values
    se = np.sqrt(mean.fit.estimates.covariance.variances(average @ gradient))
    with np.errstate(all="ignore"):
        errors = se if show == "se" else se / np.abs(estimate)
    return centres, np.where(np.isnan(estimate), np.nan, errors)
