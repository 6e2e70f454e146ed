"""One draw of all that a fit estimated, from its joint normal approximation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..results.covariance import VAGUE, Sparse, scale_rows
from ..results.design import predictors, root
from ..results.fit import Fit
from ..results.means import Mean
from ..results.observed import record_law
from ..results.prediction import fitted_predictors
from ..results.smooth_terms import smooths_of
from .common import has_free_scale


def drawn_fit(fit: Fit, rng: np.random.Generator) -> Fit:
    """The fit with its records' predictors, and the family's parameters, moved to one draw."""
    found = fit.estimates
    V = np.nan_to_num(found.covariance.V)
    step = root(V) @ rng.standard_normal(len(V))
    moves = np.concatenate([step, found.covariance.draw_effects(step, rng)])
    at = predictors(fit, fit.data, found.parts, range(len(found.blocks)))
    width = at["cond"].gradient.shape[1]
    moves = np.concatenate([moves, rng.standard_normal(width - len(moves))])
    parts, shifts = {}, {}
    for name, part in found.parts.items():
        gradient = at[name].gradient
        if has_free_scale(fit, name):
            known = found.covariance.variances(_fixed_only(fit, gradient)) < VAGUE**2
            gradient = scale_rows(gradient, known.astype(float))
        shifts[name] = gradient @ moves
        parts[name] = replace(part, eta=part.eta + shifts[name])
    values = found.values + np.where(np.diag(V) < VAGUE**2, step, 0)
    moved = replace(fit, estimates=replace(found, values=values, parts=parts))
    main, drawn = found.parts["cond"], fitted_predictors(moved)
    eta = main.eta + _widening(fit, moved) * shifts["cond"]
    if not has_free_scale(fit, "cond"):
        # Under such a link the draw can take a small mean out of the family's range.
        outside = np.isnan(Mean(moved)({**drawn, "cond": replace(drawn["cond"], eta=eta)}))
        eta = np.where(outside, main.eta, eta)
    parts = {**parts, "cond": replace(main, eta=eta)}
    return replace(moved, estimates=replace(moved.estimates, parts=parts))


def _widening(fit: Fit, moved: Fit) -> float:
    """The records' SD at the drawn dispersion over that at the estimate.

    The mean's errors grow with it. Left unscaled, they make the dispersion test warn too often
    in a model with many random effects.
    """
    family, at = fit.model.traits, fitted_predictors(fit)
    laws = record_law(moved, {**fitted_predictors(moved), "cond": at["cond"]}), record_law(fit, at)
    with np.errstate(all="ignore"):
        # A lognormal positive part is estimated on the log scale, where its SD is phi.
        after, before = (
            law.phi**2 if family.positive == "gaussian" else family.distribution.variance(law)
            for law in laws
        )
        ratios = after / before
    ratios = ratios[np.isfinite(ratios)]
    return float(np.sqrt(np.median(ratios))) if len(ratios) else 1.0


def _fixed_only(fit: Fit, gradient: Sparse) -> Sparse:
    """The gradient in the parameters, and in each smooth whole: its two halves' errors cancel."""
    wanted = np.arange(gradient.shape[1]) < len(fit.estimates.values)
    for smooth in smooths_of(fit):
        wanted[smooth.positions] = True
    kept = gradient.copy()
    kept.data[~wanted[kept.indices]] = 0
    kept.eliminate_zeros()
    return kept
