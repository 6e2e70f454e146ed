"""One part as the linear model that it is near its fit, as in iterated least squares."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from ..spec.links import Floats, link_name
from .covariance import Sparse
from .fitted import Fitted
from .means import ZERO_PARTS, Mean, Predictors
from .observed import moments
from .prediction import fitted_predictors


def working_residuals(fit: Fitted, part: str) -> tuple[Floats, Floats]:
    """z = (T - E) / E' and w = E'^2 / Var(T), with E' the slope of E = E(T) in the predictor.

    T is what the record shows of this part: whether it is a catch, its size, or its squared
    residual.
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
    counts = fit.repeats
    z, w = np.where(known, z, 0), np.where(known, w * counts, 0)
    if part not in ZERO_PARTS:
        # Allow for records that vary more than the family says.
        w = w / max(w @ z**2 / max(counts @ known, 1), 1)
    return z, w


def _statistic(fit: Fitted, part: str, at: Predictors) -> tuple[Floats, Floats, Floats]:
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


def given_variances(fit: Fitted, part: str, gradient: Sparse) -> Floats:
    """The covariance of these quantities if the variances and the dispersion were known."""
    found = fit.estimates
    spread = np.diag(found.covariance.V)
    others = [
        at
        for at, kind in enumerate(found.kinds)
        if kind in ("theta", "psi", "disp") and kind != part and spread[at] > 0
    ]
    selector = scipy.sparse.csr_array(
        (spread[others] ** -0.5, (np.arange(len(others)), others)), (len(others), gradient.shape[1])
    )
    joint = found.covariance.of(scipy.sparse.vstack([selector, gradient]))
    k = len(others)
    if np.isnan(joint[:k, :k]).any():
        return np.asarray(joint[k:, k:])
    return np.asarray(joint[k:, k:] - joint[k:, :k] @ np.linalg.pinv(joint[:k, :k]) @ joint[:k, k:])
