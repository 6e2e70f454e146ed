"""What a part would do if it had more columns: one scoring step from the fit, and its test."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import scipy

from ...results.covariance import Sparse, scale_rows
from ...results.design import root
from ...results.fit import Fit
from ...results.smooth_terms import rounded_design, smooths_of
from ...results.working import working_residuals
from ...spec.links import Floats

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
        values = np.concatenate([found.values, found.b])
        # The weighted design is self.records @ rows, which is never multiplied out.
        records, rows = rounded_design(fit, part, fit.data.iloc[self.rows])
        self.records, rows = scale_rows(records, np.sqrt(self.w)), rows[:, : len(values)]
        free = np.array([status == "free" for status in found.status])
        size = np.sqrt(rows[:, : len(free)].power(2).T @ self.records.power(2).sum(axis=0))
        # The unknowns are the free coefficients at a common size, and spherical random effects.
        scales = [scipy.sparse.diags(free / np.where(size > 0, size, np.inf))]
        priors = [1e-12 * scipy.sparse.identity(len(free))]
        # mgcv's smooths have a penalty in place of a variance, and it may be zero.
        penalties = {x.block: x.stored.get("penalty") for x in smooths_of(fit, [part])}
        for at, block in enumerate(found.blocks):
            factor = root(block.sigma) * (block.part == part and at not in dropped)
            scales.append(scipy.sparse.kron(scipy.sparse.identity(len(block.levels)), factor))
            unit, given = scipy.sparse.identity(scales[-1].shape[0]), penalties.get(at)
            priors.append(unit if given is None else scipy.sparse.csr_array(given) + 1e-9 * unit)
        self.loadings = scipy.sparse.block_diag(scales, format="csr")
        self.basis = rows @ self.loadings
        penalty = scipy.sparse.block_diag(priors)
        squares = self.basis.T @ (self.records.T @ self.records @ self.basis)
        self.solve = scipy.sparse.linalg.splu(
            scipy.sparse.csc_matrix(squares + penalty),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
        ).solve
        values[: len(free)] *= free
        response = np.sqrt(self.w) * z + self.records @ (rows @ values)
        refitted = self.solve(self.basis.T @ (self.records.T @ response))
        self.residuals = response - self.records @ (self.basis @ refitted)

    def add(self, columns: Sparse) -> Step:
        """The step for these columns, which have a row for each of the fit's records."""
        added = scale_rows(scipy.sparse.csr_array(columns)[self.rows], np.sqrt(self.w))
        shared = self.basis.T @ (self.records.T @ added).toarray()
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
