"""What the records would have each part's predictor do: working residuals, and their weights."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...fitting.means import ZERO_PARTS, Mean, Predictors
from ...fitting.observed import moments
from ...fitting.prediction import fitted_predictors
from ...fitting.result import Fit
from ...spec.links import Floats, link_name

# A test that finds what the model leaves out must be rarely wrong, as every index takes several.
SIGNIFICANT = 0.005


def working_residuals(fit: Fit, part: str) -> tuple[Floats, Floats]:
    """z = (T - E) / E' and w = E'^2 / Var(T), with E' the slope of E = E(T) in the predictor.

    T is what the record shows of this part: whether it is a catch, its size, or its squared
    residual. A weighted regression of z on any column is one scoring step for that column.
    """
    at = fitted_predictors(fit)
    own = at[part]
    step = 1e-5
    if part == "cond" and link_name(fit.link) in ("identity", "sqrt", "inverse", "power"):
        step *= float(np.abs(own.eta[np.isfinite(own.eta)]).mean())
    with np.errstate(all="ignore"):
        shown, expected, variance = _statistic(fit, part, at)
        ahead = _statistic(fit, part, {**at, part: replace(own, eta=own.eta + step)})[1]
        slope = (ahead - expected) / step
        z, w = (shown - expected) / slope, slope**2 / variance
    known = np.isfinite(z) & np.isfinite(w)
    counts = fit.estimates.weights if fit.engine == "glmmtmb" else np.ones(fit.nobs)
    z, w = np.where(known, z, 0), np.where(known, w * counts, 0)
    if part not in ZERO_PARTS:
        # Allow for records that vary more than the family says.
        w = w / max(w @ z**2 / max(counts @ known, 1), 1)
    return z, w


def _statistic(fit: Fit, part: str, at: Predictors) -> tuple[Floats, Floats, Floats]:
    """T, its expectation and its variance. T is NaN in a record that says nothing of the part."""
    y, family = fit.estimates.y, fit.model.traits
    encounter = Mean(fit, "encounter")
    if part in ZERO_PARTS and (family.distribution.zero or not encounter.mixed_zeros):
        chance = encounter(at)
        return (y != 0) * 1.0, chance, chance * (1 - chance)
    if family.hurdle and part not in ZERO_PARTS:
        y = np.where(y == 0, np.nan, y)
        at = {name: each for name, each in at.items() if name not in ZERO_PARTS}
    if family.positive == "gaussian":
        main, disp = at["cond"], at["disp"]
        y, mean, variance = np.log(y), main.eta + main.offset, np.exp(2 * (disp.eta + disp.offset))
    else:
        mean, variance = moments(fit, at)
    if part == "disp":
        return (y - mean) ** 2, variance, 2 * variance**2
    return y, mean, variance


def means_by(group: np.ndarray, values: Floats, weights: Floats, count: int) -> Floats:
    """Each group's weighted mean, or zero if it has no weight."""
    total = np.bincount(group, weights, count)
    return np.asarray(np.bincount(group, weights * values, count) / np.where(total > 0, total, 1))
