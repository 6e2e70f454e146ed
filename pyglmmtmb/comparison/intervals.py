"""Confidence intervals for a fit's parameters: Wald, profile likelihood and bootstrap."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..engines import ENGINES, GENERAL
from ..errors import Error, FitError, FitWarning, SpecError, listing, suggest, warn
from ..fitting.parallel import Batch
from ..fitting.run import estimate
from ..results.fit import Fit, need_fit
from ..results.tables import critical_value
from ..spec import options
from ..spec.options import PathLike
from .gams import is_gam
from .nesting import general_can_stand_in
from .quantities import Quantity, quantities
from .resampling import bootstrap


def confint(
    fit: Fit,
    parameters: str | Sequence[str] | None = None,
    *,
    method: Literal["wald", "profile", "bootstrap"] = "wald",
    level: float = 0.95,
    n: int = 500,
    seed: int | None = None,
    executor: Any = None,
    cache: PathLike | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Limits for coefficients, "sd(group)", "cor(...)", "range" and the family's parameters.

    "wald" is symmetric on the working scale (the log of an SD). "profile" finds where twice the
    fall in the maximised log-likelihood is the chi-squared quantile; a REML fit is first refitted
    by ML, as lme4 does. "bootstrap" gives the percentile limits of `pg.bootstrap`.
    """
    need_fit(fit, "pg.confint")
    if not fit.converged:
        raise FitError("The fit did not converge, so it has no intervals. Simplify the model.")
    chosen = options.choice(method, "method", ("wald", "profile", "bootstrap"))
    critical = critical_value(level)
    known = {each.name: each for each in quantities(fit)}
    names = list(options.names(parameters, "parameters") or known)
    for name in names:
        if name not in known:
            raise SpecError(f"The fit has no parameter {name!r}. {suggest(name, known)}")
    table = pd.DataFrame(
        {"estimate": [known[name].value for name in names]}, index=pd.Index(names, name="parameter")
    )
    if chosen == "bootstrap":
        drawn = bootstrap(
            fit, n, seed=seed, level=level, executor=executor, cache=cache, progress=progress
        )
        return table.join(drawn.table[["lower", "upper"]])
    if chosen == "profile":
        limits = _profile(fit, names, critical, Batch(executor, cache, progress))
    else:
        # The coefficients' own table knows where R uses Student's t.
        exact = fit.fixef(level=level)[["lower", "upper"]].T.to_dict("list")
        limits = [exact.get(name) or _wald(known[name], critical) for name in names]
    return table.assign(lower=[each[0] for each in limits], upper=[each[1] for each in limits])


def _wald(quantity: Quantity, critical: float) -> list[float]:
    reach = critical * quantity.se
    return _natural(quantity, quantity.working - reach, quantity.working + reach)


def _natural(quantity: Quantity, *ends: float) -> list[float]:
    """The two ends on the natural scale, which may run backwards, as the Gamma's sigma does."""
    values = []
    for end in ends:
        if quantity.natural is float or not abs(end) > 300:
            values.append(quantity.natural(end))
        else:
            # An infinite end stands for the bound: 0, 1, 2 or infinity.
            bound = quantity.natural(math.copysign(300, end))
            values.append(math.inf if bound > 1e30 else round(bound, 30))
    return values[::-1] if quantity.natural(1.0) < quantity.natural(0.0) else values


def _profile(fit: Fit, names: Sequence[str], critical: float, batch: Batch) -> list[list[float]]:
    if fit.model.method == "pql" or math.isnan(fit.loglik):
        raise SpecError("This fit has no likelihood to profile. Use method='wald' or 'bootstrap'.")
    if is_gam(fit):
        raise SpecError(
            "mgcv cannot hold a parameter, and its likelihood is not the one that it maximised, "
            "so a GAM has no profile. Use method='wald' or 'bootstrap'."
        )
    base = fit
    if fit.reml:
        base = estimate(fit.model.replace(reml=False), fit.data, near=fit, cache=batch.cache)
    bases = {name: base for name in names}
    variances = [name for name in names if name not in fit.parameters.index]
    if variances and not ENGINES[fit.engine].holds_variances and general_can_stand_in(fit):
        twin = fit.model.replace(reml=False, engine=GENERAL.name, control=None)
        bases |= dict.fromkeys(variances, estimate(twin, fit.data, cache=batch.cache))
    found = {name: next(q for q in quantities(bases[name]) if q.name == name) for name in names}
    stuck = [name for name in variances if not ENGINES[bases[name].engine].holds_variances]
    able = [name for name in names if found[name].parameter and name not in stuck]
    tasks = [(bases[name], found[name], side) for name in able for side in (-1, 1)]
    ends = batch.map(partial(_profile_end, critical, batch.cache), tasks, "Profiling")
    numbers = iter(math.nan if isinstance(end, Error) else end for end in ends)
    limits = {name: _natural(found[name], next(numbers), next(numbers)) for name in able}
    missing = [name for name in names if np.isnan(limits.get(name, math.nan)).any()]
    if missing:
        warn(
            f"No profile limit was found for {listing(missing)}. Use method='bootstrap'.",
            FitWarning,
        )
    return [limits.get(name, [math.nan, math.nan]) for name in names]


def _tied(fit: Fit, quantity: Quantity) -> list[str]:
    """The aliased coefficients that are confounded with this one."""
    found = fit.estimates
    at = found.names.index(str(quantity.parameter))
    if found.kinds[at] not in found.parts:
        return []
    positions, null = found.positions(found.kinds[at]), found.parts[found.kinds[at]].null
    aliased = [found.names[each] for each in positions if found.status[each] == "aliased"]
    return [aliased[column] for column in null.tocsr()[[at - positions[0]]].nonzero()[1]]


def _profile_end(critical: float, cache: PathLike | None, task: tuple[Fit, Quantity, int]) -> float:
    """Secant steps on the signed root of the deviance, which is nearly straight."""
    fit, quantity, side = task
    bounded = quantity.natural is not float
    centre, se = quantity.working, quantity.se
    if bounded and not se < 1:
        se = 1.0

    def root_deviance(distance: float) -> float:
        # Holding one coefficient would otherwise free an aliased one to take its place.
        held = {
            **(fit.model.fix or {}),
            **dict.fromkeys(_tied(fit, quantity), 0.0),
            str(quantity.parameter): centre + side * distance,
        }
        # A baseline that had to move must stay moved, or the name would mean another contrast.
        model = fit.model.replace(fix=held, engine=fit.engine, start=None, reference=fit.reference)
        again = estimate(model, fit.data, near=fit, cache=cache)
        if not again.convergence.optimiser or math.isnan(again.loglik):
            raise FitError("A fit on the profile did not converge.")
        for name, part in fit.estimates.parts.items():
            if not np.array_equal(np.isinf(part.eta), np.isinf(again.estimates.parts[name].eta)):
                raise FitError("Holding this coefficient also holds a level that is at its limit.")
        return math.sqrt(max(2 * (fit.loglik - again.loglik), 0))

    inner, outer = (0.0, 0.0), None
    distance = critical * se
    for _ in range(40):
        point = (distance, root_deviance(distance))
        if abs(point[1] - critical) < 1e-4:
            return centre + side * distance
        previous = inner
        if point[1] < critical:
            inner = point
        else:
            outer = point
        if outer is None:
            if bounded and distance > 30:
                return side * math.inf
            rise = max(point[1] - previous[1], 1e-12) / (point[0] - previous[0])
            distance = min(distance + (critical - point[1]) / rise, 2 * distance)
        else:
            share = (critical - inner[1]) / (outer[1] - inner[1])
            if outer[1] > 1.5 * critical or inner[1] < 0.3 * critical < inner[0] / se:
                share = min(max(share, 0.3), 0.7)
            distance = inner[0] + share * (outer[0] - inner[0])
    return math.nan
