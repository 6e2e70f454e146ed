"""R's own likelihood at the other fit's parameters, to say which optimum is the better."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..comparison.gams import is_gam
from ..comparison.nesting import REML_PARTS, general_can_stand_in
from ..engines import ENGINES, GENERAL
from ..fitting.run import estimate
from ..results.fit import Fit
from ..results.tables import field_variance
from ..spec.options import VECTORS
from .lineup import Lineup, line_up


@dataclass(frozen=True)
class Optimum:
    """R's `criterion`, for which higher is better, at R's estimates and at the other fit's.

    `better` is "fit", "other" or "neither". `estimated` are the parameters that the other fit
    did not give, or that could not be held, and that R set to their best values given the rest.
    """

    criterion: str
    at_fit: float
    at_other: float
    better: str
    estimated: tuple[str, ...]


def refit(fit: Fit, **changes: Any) -> Fit:
    """The same model and records, with the settings that ran unless `changes` has others."""
    settings: dict[str, Any] = {"engine": fit.engine, "reml": fit.reml, "start": None}
    # A limit on iterations, or another engine's optimiser, must not stop this fit short.
    control = {k: v for k, v in (fit.model.control or {}).items() if k in ("nAGQ", "threads")}
    same = changes.get("engine", fit.engine) == fit.engine
    settings["control"] = control if same else None
    return estimate(fit.model.replace(**settings | changes), fit.data)


def compare_optima(lineup: Lineup) -> Optimum | None:
    """Hold what the other fit gives, and let R set the rest.

    The coefficients are no parameters of the REML criterion. It is evaluated at the other's
    variances, and lowered by what the likelihood loses, at those variances, between the best
    coefficients and the other's.
    """
    fit = lineup.fit
    if fit.model.method == "pql" or is_gam(fit) or not lineup.parameters:
        return None
    differing = {row.kind for row in lineup.parameters if row.verdict(lineup.rules) == "differs"}
    linear = fit.estimates.route == "lm" and "dispersion" in differing
    mixed = bool(fit.estimates.blocks) and not ENGINES[fit.engine].holds_variances
    if (mixed or linear) and general_can_stand_in(fit):
        twin = refit(fit, engine=GENERAL.name)
        lineup = line_up(twin, lineup.reported, lineup.rules)
    base, found = lineup.fit, lineup.fit.estimates
    own = dict(base.model.fix or {})
    if any(key in VECTORS for key in own):
        own = found.values_that_are("fixed") or own
    spreads = _spreads(lineup) if ENGINES[base.engine].holds_variances else {}
    coefficients = _coefficients(lineup)
    held = {**own, **coefficients, **spreads}
    # With nothing held that differs, the two points would be the same one.
    if not (spreads or "coefficient" in differing) or not np.isfinite([*spreads.values()]).all():
        return None

    criterion, at_fit = "log-likelihood", base.loglik
    if math.isnan(at_fit):
        criterion, at_fit = "quasi-likelihood", -base.deviance / 2
        scale = base.varcomp()["variance"].iloc[-1] if "disp" in found.parts else 1.0
        at_fit, at_other = at_fit / scale, -refit(base, fix=held).deviance / 2 / scale
    elif not base.reml:
        at_other = refit(base, fix=held).loglik
    elif not ENGINES[base.engine].holds_variances:
        at_fit = refit(base, reml=False).loglik
        at_other = refit(base, reml=False, fix=held).loglik
    else:
        criterion = "REML criterion"
        there = refit(base, fix=own | spreads) if spreads else base
        at_other = there.loglik
        if coefficients:
            values = zip(found.names, found.kinds, there.estimates.values, strict=True)
            variances = own | {name: x for name, kind, x in values if kind not in REML_PARTS}
            best = refit(base, reml=False, fix=variances)
            at_other += refit(base, reml=False, fix=variances | held).loglik - best.loglik
    if math.isnan(at_other):
        return None
    gap = at_fit - at_other
    better = (
        "neither" if abs(gap) <= lineup.rules.loglik_tolerance else ("other", "fit")[int(gap > 0)]
    )
    estimated = tuple(name for name in found.values_that_are("free") if name not in held)
    return Optimum(criterion, float(at_fit), float(at_other), better, estimated)


def _coefficients(lineup: Lineup) -> dict[str, float]:
    """The other's coefficients in the fit's own basis, as far as they determine it."""
    found = lineup.fit.estimates
    held: dict[str, float] = {}
    for basis in lineup.bases:
        theirs = np.array([entry.estimate if entry else np.nan for entry in basis.entries])
        absent = ~np.isfinite(theirs)
        if absent.all():
            continue
        at = found.positions(basis.part)
        values = found.values[at] + basis.back @ np.where(absent, 0, theirs - basis.estimate)
        known = ~basis.back[:, absent].any(axis=1)
        held |= {found.names[i]: float(x) for i, x in zip(at[known], values[known], strict=True)}
    return held


def _spreads(lineup: Lineup) -> dict[str, float]:
    """The other's variances and family parameters, on glmmTMB's working scale."""
    found, held = lineup.fit.estimates, {}
    cells: dict[int, dict[tuple[str, tuple[int, int]], float]] = {}
    for row in lineup.rows:
        if row.spread and row.form:
            value = row.form.working(row.entry.estimate)
            if row.spread.parameter:
                held[row.spread.parameter] = value
            elif row.spread.block is not None:
                cells.setdefault(row.spread.block, {})[row.kind, row.spread.cell] = value
    for at, given in cells.items():
        block = found.blocks[at]
        if block.structure in ("rr", "propto", "equalto"):
            continue
        names, d = [found.names[each] for each in block.params], len(block.names)
        if block.is_field:
            # Its variance goes as (s / range)^2, so the two can only be held together.
            ratio = given["variance", (0, 0)] / (field_variance(lineup.fit, block)[0] or math.nan)
            if names[1] in held and ratio > 0:
                scale, reach = found.values[block.params]
                held[names[0]] = scale + math.log(ratio) / 2 + held[names[1]] - reach
            continue
        for (kind, (i, _)), value in given.items():
            if kind == "variance":
                floor = 1e-10 * block.sigma[i, i]
                held[names[i]] = math.log(max(value, floor)) / 2 if value >= 0 else math.nan
        if block.structure == "us" and d > 1:
            held |= dict(zip(names[d:], _correlation_parameters(given, d), strict=False))
        elif block.structure in ("ar1", "hetar1"):
            given.setdefault(("variance", (1, 1)), given.get(("variance", (0, 0)), math.nan))
            held |= dict(zip(names[-1:], _correlation_parameters(given, 2), strict=False))
    return held


def _correlation_parameters(
    given: Mapping[tuple[str, tuple[int, int]], float], d: int
) -> list[float]:
    """The rows of the correlation matrix's Cholesky factor, each over its diagonal. None at all
    if a correlation is not given or the matrix is impossible, and R then estimates them."""
    C = np.eye(d)
    for i, j in itertools.combinations(range(d), 2):
        first, second = (given.get(("variance", (k, k)), math.nan) for k in (i, j))
        product = first * second
        implied = given.get(("covariance", (i, j)), math.nan) / (abs(product) ** 0.5 or math.nan)
        C[i, j] = C[j, i] = given.get(("correlation", (i, j)), implied)
    if np.isnan(C).any() or np.linalg.eigvalsh(C)[0] < -1e-7:
        return []
    # A correlation of 1 lies at infinity on this scale, so it is approached.
    L = np.linalg.cholesky(C + 1e-6 * np.eye(d) * (np.linalg.eigvalsh(C)[0] < 1e-6))
    return list((L / np.diag(L)[:, None])[np.tril_indices(d, -1)].tolist())
