"""`pg.index`: predict each cell, undo the transform, average, and scale, carrying the errors."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack, cast

import numpy as np
import pandas as pd
import scipy

from ..errors import DataWarning, SpecError, warn
from ..results.covariance import Sparse
from ..results.design import Predictor
from ..results.fit import Fit
from ..results.means import ZERO_PARTS, Mean, log_limits
from ..results.tables import critical_value
from ..spec import options
from ..spec.links import link_value
from .averaging import Series, average, rescale
from .bias import corrected
from .coverage import beyond_records, far_shares, repeated_cells
from .grid import Grid, describe
from .nominal import nominal_rows
from .options import IndexOptions
from .plan import Plan
from .questions import Answer, Probe, ask, doubling, refuse_interactions
from .result import Index

COLUMNS = ("estimate", "se", "cv", "log_se", "lower", "upper", "n", "nominal", "link", "link_se")


def index(
    fit: Fit,
    time: str,
    *,
    by: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    over: Any = None,
    follow: str | Sequence[str] | None = None,
    total: bool = False,
    random: str | Sequence[str] | bool | None = None,
    population_average: bool = False,
    bias_correct: bool = False,
    relative_to: Any = None,
    part: Literal["all", "encounter", "positive"] = "all",
    empty: Literal["raise", "nan", "reweight"] = "raise",
    level: float = 0.95,
    df: float | None = None,
    force: bool = False,
) -> Index:
    """The standardised series I_t = sum_c w_c m(t, c) / sum_c w_c over cells c.

    m is the cell's mean, with the response's transform undone and any zero part combined. Errors
    come by the delta method from the joint covariance of the parameters and random effects.
    A column not mentioned is held at its commonest level or its mean, and an offset at zero.
    A field is averaged over the ground that the records cover.
    Where that, or the model, may make the index wrong, it warns; see `Index.sensitivity`.

    time: the column of the series. Any factor will do, which gives that factor's effects.
    by: one series for each level of these columns, which may be regions of the cells in over=.
    at: hold columns at these values.
    over: average over these: names, {name: {level: weight}}, or a DataFrame of cells with an
        optional `weight` column. `total=True` sums instead.
    follow: columns that are tied to time, such as a centred year or a year-area code. They take
        the values that they have in each time's records, instead of being held.
    random: groups whose predicted effects are included. The others are zero.
    population_average: integrate out the others, and a transformed response's residual.
    bias_correct: give the mean over the uncertainty of the included effects, smooths and fields,
        by the epsilon method, in place of the value at their modes. `log_se` stays as it is.
    relative_to: divide by the "mean", the "geometric_mean", one time, or the mean of several.
    part: for a model with a zero part, the "encounter" or "positive" series alone.
    empty: what to do with a cell that cannot be estimated: "raise", "nan" or "reweight".
    level, df: the coverage of the limits, and Student's t instead of the normal.
    force: give an index even though the fit did not converge.
    """
    result = standardise(
        fit, time, by=by, at=at, over=over, follow=follow, total=total, random=random,
        population_average=population_average, bias_correct=bias_correct, relative_to=relative_to,
        part=part, empty=empty, level=level, df=df, force=force,
    )  # fmt: skip
    for message in result.messages:
        warn(message, DataWarning)
    return result


def standardise(fit: Fit, time: str, **given: Unpack[IndexOptions]) -> Index:
    """`index` without its warnings, which stay on the result."""
    plan = plan_of(fit, time, **given)
    probe = Probe(plan)
    refuse_interactions(probe)
    result, answers = _compute(plan), ask(probe)
    doubts = [text for kind, text in fit.notes if kind == "unidentified"]
    doubts += (f"{each.detail} {each.advice}" for each in answers if each.flagged)
    return replace(
        result,
        messages=(*result.messages, *doubts),
        sensitivity=pd.DataFrame(answers, columns=Answer._fields),
    )


def unquestioned(fit: Fit, time: str, **given: Unpack[IndexOptions]) -> Index:
    """The index alone, for a step, a replicate or a rescaling of one that has been questioned."""
    return _compute(plan_of(fit, time, **given))


def plan_of(fit: Fit, time: str, **given: Unpack[IndexOptions]) -> Plan:
    """The plan for these keywords of `index`, with the defaults of the others."""
    defaults = cast(IndexOptions, index.__kwdefaults__)
    for key in given:
        options.choice(key, "The index option", list(defaults))
    _refuse_own_columns((time, *options.names(given.get("by"), "by")), COLUMNS)
    return Plan(fit, time, {**defaults, **given})


def _compute(plan: Plan) -> Index:
    fit, mean, settings, grid = plan.fit, plan.mean, plan.settings, plan.grid
    critical = critical_value(settings["level"], settings["df"])
    at = plan.predictors(grid.cells)
    counts = np.bincount(grid.record_row[grid.counted], minlength=len(grid.keys))
    notices = [*grid.notices, *repeated_cells(plan)]
    series = average(mean, at, grid, counts, settings, notices)
    notices += beyond_records(plan, series)
    far, correction = far_shares(plan, series, notices), None
    if settings["bias_correct"]:
        series, correction = corrected(series, plan, at, notices)
    nominal = nominal_rows(mean, at, grid, bool(settings["total"]))

    relative = settings["relative_to"] is not None
    if relative:
        times = plan.columns.levels(plan.time, absent=True)
        series, nominal = rescale(series, nominal, grid, times, settings)
    ceiling = np.inf if relative or settings["total"] else mean.ceiling
    table = _delta_method(fit, series, critical, ceiling) | {"n": counts, "nominal": nominal}
    link_gradient = None
    single = not grid.over and len(np.unique(grid.row)) == len(grid.row)
    if mean.one_predictor and not relative and single and correction is None:
        on_link, link_gradient = _link_scale(mean, at[mean.one_predictor], grid, series, critical)
        table |= on_link
    table |= {c: x for c, x in (("correction", correction), ("far", far)) if x is not None}
    _refuse_own_columns((plan.time, *plan.by), table)
    return Index(
        table=pd.concat([grid.keys, pd.DataFrame(table)], axis=1),
        time=plan.time,
        by=plan.by,
        reference=({"offset": 0.0} if plan.unset else {}) | dict(grid.held),
        messages=(*notices, *_cautions(mean, grid, table)),
        settings=settings,
        quantity=_quantity(plan),
        averaged=grid.over,
        fit=fit,
        gradient=series.gradient,
        link_gradient=link_gradient,
        ceiling=ceiling,
        place=plan.columns.place(grid.over),
        footprint=str(grid.footprint or ""),
        unused=grid.unused,
    )


def _refuse_own_columns(keys: Sequence[str], own: Collection[str]) -> None:
    if taken := [column for column in keys if column in own]:
        raise SpecError(f"An index has its own column {taken[0]!r}. Rename yours, and fit again.")


def _delta_method(fit: Fit, series: Series, critical: float, ceiling: float) -> dict[str, Any]:
    estimate = series.estimate
    variances = fit.estimates.covariance.variances(series.gradient)
    se = np.where(np.isnan(estimate) | series.certain, np.nan, np.sqrt(variances))
    with np.errstate(all="ignore"):
        cv = se / np.abs(estimate)
    lower, upper = log_limits(estimate, se, critical, ceiling)
    log_se = np.where(estimate > 0, cv, np.nan)
    return dict(zip(COLUMNS, (estimate, se, cv, log_se, lower, upper), strict=False))


def _link_scale(
    mean: Mean, one: Predictor, grid: Grid, series: Series, critical: float
) -> tuple[dict[str, Any], Sparse]:
    """Where each row is one prediction: that prediction, and its back-transformed limits."""
    cells = np.arange(len(grid.row))
    placed = scipy.sparse.csr_array(
        (np.ones(len(cells)), (grid.row, cells)), (len(grid.keys), len(cells))
    )
    variances = mean.fit.estimates.covariance.variances(one.gradient)
    se = np.where(np.isfinite(one.eta), np.sqrt(variances), np.nan)
    # zi= models the chance of a zero, and the encounter series is its complement.
    sign = ZERO_PARTS.get(mean.parts[0], 1)
    link = sign * link_value(
        mean.fit.link if mean.parts[0] == "cond" else "logit", one.eta, one.offset
    )
    values = zip(
        ("lower", "upper", "link", "link_se"),
        (*mean.limits(one, critical * se), link, se),
        strict=True,
    )
    gone = np.isnan(series.estimate)
    return {
        name: np.where(gone, np.nan, placed @ each) for name, each in values
    }, sign * placed @ one.gradient


def _cautions(mean: Mean, grid: Grid, table: Mapping[str, Any]) -> Iterator[str]:
    fit, estimate = mean.fit, table["estimate"]
    vague = (table["log_se"] > 10) & (mean.transform.kind == "log" or fit.link != "identity")
    if vague.any():
        yield (
            f"The data hardly determine {describe(grid.keys[vague])}: the standard error is over "
            "ten times the estimate. Look at pg.check(fit) before using it."
        )
    if mean.transform.shift and (estimate <= 0).any():
        yield (
            f"With the constant {mean.transform.shift:g} removed, the index is not above zero at "
            f"{describe(grid.keys[estimate <= 0])}. Use family='tweedie' or a delta family."
        )
    if not fit.converged:
        yield "The fit did not converge, so this index may be wrong."


def _quantity(plan: Plan) -> str:
    mean = plan.mean
    if mean.part == "encounter":
        return "encounter probability"
    text = plan.fit.encoding.relabel(str(mean.transform.quantity))
    if "cond" in plan.unset:
        text += " per unit effort" if doubling(plan).proportional else " at an offset of zero"
    return text + ", where positive" * (mean.part == "positive")
