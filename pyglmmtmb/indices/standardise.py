"""`pg.index`: predict each cell, undo the transform, average, and scale, carrying the errors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence, Sized
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy

from ..errors import (
    DataWarning,
    FitError,
    SpecError,
    warn,
)
from ..fitting.covariance import Sparse
from ..fitting.design import Predictor, chosen_blocks, predictors
from ..fitting.means import ZERO_PARTS, Mean, log_limits
from ..fitting.result import Fit, need_fit
from ..fitting.tables import critical_value
from ..spec import options
from ..spec.links import link_value
from .averaging import Series, average, rescale
from .grid import Columns, Grid, build_grid, describe
from .nominal import nominal_rows
from .result import Index

COLUMNS = ("estimate", "se", "cv", "log_se", "lower", "upper", "n", "nominal", "link", "link_se")


def index(
    fit: Fit,
    time: str,
    *,
    by: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    over: Any = None,
    total: bool = False,
    random: str | Sequence[str] | bool | None = None,
    population_average: bool = False,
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

    time: the column of the series. Any factor will do, which gives that factor's effects.
    by: one series for each level of these columns.
    at: hold columns at these values.
    over: average over these: names, {name: {level: weight}}, or a DataFrame of cells with an
        optional `weight` column. `total=True` sums instead.
    random: groups whose predicted effects are included. The others are zero.
    population_average: integrate out the others, and a transformed response's residual.
    relative_to: divide by the "mean", the "geometric_mean", one time, or the mean of several.
    part: for a model with a zero part, the "encounter" or "positive" series alone.
    empty: what to do with a cell that cannot be estimated: "raise", "nan" or "reweight".
    level, df: the coverage of the limits, and Student's t instead of the normal.
    force: give an index even though the fit did not converge.
    """
    result = standardise(
        fit, time, by=by, at=at, over=over, total=total, random=random,
        population_average=population_average, relative_to=relative_to, part=part, empty=empty,
        level=level, df=df, force=force,
    )  # fmt: skip
    for message in result.messages:
        warn(message, DataWarning)
    return result


def standardise(fit: Fit, time: str, **given: Any) -> Index:
    """`index` without its warnings, which stay on the result."""
    defaults = index.__kwdefaults__ or {}
    for key in given:
        options.choice(key, "The index option", list(defaults))
    settings = {**defaults, **given}
    mean = _wanted_mean(fit, settings)
    critical = critical_value(settings["level"], settings["df"])
    by = options.names(settings["by"], "by")
    taken = [column for column in (time, *by) if column in COLUMNS]
    if taken:
        raise SpecError(f"An index has its own column {taken[0]!r}. Rename yours, and fit again.")
    included = chosen_blocks(fit, settings["random"])
    columns = Columns(mean, included)
    grid = build_grid(columns, time, by, settings["at"], settings["over"])
    at = predictors(
        fit, grid.cells, mean.parts, included, integrate=mean.integrate, exposure=grid.exposure
    )
    counts = np.bincount(grid.record_row, minlength=len(grid.keys))
    notices = list(grid.notices)
    series = average(mean, at, grid, counts, settings, notices)
    nominal = nominal_rows(mean, at, grid, bool(settings["total"]))

    relative = settings["relative_to"] is not None
    if relative:
        times = columns.levels(time, absent=True)
        series, nominal = rescale(series, nominal, grid, times, settings)
    table = _delta_method(fit, series, critical) | {"n": counts, "nominal": nominal}
    link_gradient = None
    if mean.one_predictor and not relative and not grid.over:
        on_link, link_gradient = _link_scale(mean, at[mean.one_predictor], grid, series, critical)
        table |= on_link
    notices += _cautions(mean, grid, table)
    unset = {part: used - grid.exposure for part, used in columns.offsets if used - grid.exposure}
    if unset and not (mean.proportional and set(unset) == {"cond"}):
        effort = ", ".join(
            f"{c!r}: {columns.typical(c):.4g}" for c in sorted(set().union(*unset.values()))
        )
        notices.append(
            "This mean is not proportional to effort, so the index and its trend depend on the "
            "offset, which is held at zero: one unit of effort. Give a usual effort instead, as "
            f"in at={{{effort}}}."
        )
    return Index(
        table=pd.concat([grid.keys, pd.DataFrame(table)], axis=1),
        time=time,
        by=by,
        reference=({"offset": 0.0} if unset else {}) | dict(grid.held),
        messages=tuple(notices),
        settings=settings,
        quantity=_quantity(mean, "cond" in unset),
        averaged=grid.over,
        fit=fit,
        gradient=series.gradient,
        link_gradient=link_gradient,
    )


def _wanted_mean(fit: Fit, settings: Mapping[str, Any]) -> Mean:
    need_fit(fit, "pg.index")
    for key in ("total", "population_average", "force"):
        options.flag(settings[key], key)
    options.choice(settings["empty"], "empty", ("raise", "nan", "reweight"))
    if not fit.converged and not settings["force"]:
        causes = (text for kind, text in fit.notes if kind == "convergence")
        raise FitError(f"No index is given. {next(causes)} To look at it anyway, pass force=True.")
    part = options.choice(settings["part"], "part", ("all", "encounter", "positive"))
    if part != "all" and not ZERO_PARTS.keys() & fit.estimates.parts.keys():
        raise SpecError(
            f"part={part!r} needs a model with a zero part: a delta family, or zi=. Leave it out."
        )
    over = settings["over"]
    if settings["total"] and (over is None or (isinstance(over, Sized) and not len(over))):
        raise SpecError("total=True sums over the cells of over=. Give over=, or leave it out.")
    return Mean(fit, part, undo=True, integrate=bool(settings["population_average"]))


def _delta_method(fit: Fit, series: Series, critical: float) -> dict[str, Any]:
    estimate = series.estimate
    variances = fit.estimates.covariance.variances(series.gradient)
    se = np.where(np.isnan(estimate) | series.certain, np.nan, np.sqrt(variances))
    with np.errstate(all="ignore"):
        cv = se / np.abs(estimate)
    lower, upper = log_limits(estimate, se, critical)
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


def _quantity(mean: Mean, per_effort: bool) -> str:
    if mean.part == "encounter":
        return "encounter probability"
    text = mean.fit.encoding.relabel(str(mean.transform.quantity))
    effort = " per unit effort" if mean.proportional else " at an offset of zero"
    return text + effort * per_effort + ", where positive" * (mean.part == "positive")
