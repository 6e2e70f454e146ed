"""What a part would do if it had more columns: one scoring step from the fit, and its test."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ...results.covariance import Sparse, scale_rows
from ...results.design import predictors, root
from ...results.fit import Fit
from ...results.means import ZERO_PARTS, Mean, Predictors
from ...results.observed import moments
from ...results.prediction import fitted_predictors
from ...spec.links import Floats, link_name

MOST_RECORDS = 100_000


class Step(NamedTuple):
    """The added columns' coefficients, with their information and score test. Per unit of each,
    `others` is the change in the fit's parameters and random effects."""

    coefficients: Floats
    information: Floats
    p_value: float
    others: Floats


class Working:
    """A part as the weighted linear mixed model that it is near its fit (Henderson's equations).

    The blocks in `dropped` are left out, so that what they took up is in the residuals again.
    """

    def __init__(self, fit: Fit, part: str, dropped: Collection[int] = ()) -> None:
        found = fit.estimates
        self.rows = np.arange(fit.nobs)
        if fit.nobs > MOST_RECORDS:
            self.rows = np.sort(np.random.default_rng(0).choice(fit.nobs, MOST_RECORDS, False))
        z, self.w = (each[self.rows] for each in working_residuals(fit, part))
        blocks = [at for at, block in enumerate(found.blocks) if block.part == part]
        values = np.concatenate([found.values, found.b])
        design = predictors(fit, fit.data.iloc[self.rows], [part], blocks, exposure=())[part]
        rows = design.gradient[:, : len(values)]
        free = np.array([status == "free" for status in found.status])
        size = np.sqrt(rows[:, : len(free)].power(2).T @ self.w)
        # The unknowns are the free coefficients at a common size, and spherical random effects.
        scales = [scipy.sparse.diags(free / np.where(size > 0, size, np.inf))]
        for at, block in enumerate(found.blocks):
            factor = root(block.sigma) * (at in blocks and at not in dropped)
            scales.append(scipy.sparse.kron(scipy.sparse.identity(len(block.levels)), factor))
        self.loadings = scipy.sparse.block_diag(scales, format="csr")
        self.design = scale_rows(rows @ self.loadings, np.sqrt(self.w))
        penalty = scipy.sparse.diags(np.repeat([1e-12, 1], [len(free), len(found.b)]))
        self.solve = scipy.sparse.linalg.splu(
            scipy.sparse.csc_matrix(self.design.T @ self.design + penalty),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
        ).solve
        values[: len(free)] *= free
        response = np.sqrt(self.w) * (z + rows @ values)
        self.residuals = response - self.design @ self.solve(self.design.T @ response)

    def add(self, columns: Sparse) -> Step:
        """The step for these columns, which have a row for each of the fit's records."""
        added = scale_rows(scipy.sparse.csr_array(columns)[self.rows], np.sqrt(self.w))
        shared = (self.design.T @ added).toarray()
        solved, own = self.solve(shared), (added.T @ added).toarray()
        information, score = own - shared.T @ solved, added.T @ self.residuals
        axes = informative_axes(information, np.diag(own))
        normal = axes.T @ score
        p_value = scipy.special.chdtrc(len(normal), normal @ normal) if len(normal) else 1.0
        return Step(axes @ normal, information, float(p_value), -(self.loadings @ solved))


def informative_axes(information: Floats, whole: Floats) -> Floats:
    """A with A A' the inverse of the information, less the directions that the model has already.

    `whole` is each column's information before the model's own columns are allowed for.
    """
    size = np.sqrt(np.where(whole > 0, whole, 1))
    new, axes = np.linalg.eigh(information / np.outer(size, size))
    return np.asarray(axes[:, new > 1e-6] / np.sqrt(new[new > 1e-6]) / size[:, None])


def working_residuals(fit: Fit, part: str) -> tuple[Floats, Floats]:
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
