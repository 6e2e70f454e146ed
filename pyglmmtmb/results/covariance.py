"""The joint covariance of the parameters and the random effects, kept in sparse factors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..spec.links import Floats

# A scipy sparse array. scipy.sparse is loaded on first use, to keep the package's import quick.
Sparse = Any
# Past this error in a log or a logit the likelihood is flat on one side, and far from normal.
VAGUE = 2.0


def sparse_from_r(packed: Mapping[str, Any]) -> Sparse:
    values, rows, pointers, shape = packed["csc"]
    return scipy.sparse.csc_array((values, rows, pointers), shape=tuple(shape))


def empty(rows: int, columns: int) -> Sparse:
    return scipy.sparse.csr_array((rows, columns))


def row_variances(rows: Sparse, sigma: Floats) -> Floats:
    """z' sigma z for each row z."""
    return row_dots(rows, rows @ sigma)


def scale_rows(matrix: Sparse, by: Floats) -> Sparse:
    scaled = scipy.sparse.csr_array(matrix, copy=True)
    scaled.data *= np.repeat(by, np.diff(scaled.indptr))
    return scaled


@dataclass(frozen=True)
class Covariance:
    """With b = L u for `loadings` L, and A = direct - L H^-1 G the derivative of b in the
    parameters:  Cov(parameters) = V,  Cov(b, parameters) = A V,  Cov(b) = L H^-1 L' + A V A'.

    `conditional` is the diagonal of L H^-1 L'. A gradient has a column for each parameter, then
    for each random effect, then for any number of further independent standard normals.
    """

    V: Floats
    H: Sparse
    G: Sparse
    loadings: Sparse
    direct: Sparse
    conditional: Floats

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "factor"}

    @cached_property
    def factor(self) -> Any:
        """SuperLU's factor of H, with no pivoting beyond a fill-reducing order."""
        return scipy.sparse.linalg.splu(
            scipy.sparse.csc_matrix(self.H),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def _times_v(self, rows: Any) -> Floats:
        """rows @ V, where a variance that R could not give spoils only the rows that use it."""
        unknown = np.isnan(np.diag(self.V))
        product = np.asarray(rows @ np.nan_to_num(self.V))
        product[np.asarray(abs(rows) @ unknown.astype(float)) > 0] = np.nan
        return product

    def effect_variances(self) -> Floats:
        """The diagonal of Cov(b)."""
        if not len(self.conditional):
            return self.conditional
        A = self.direct.toarray() - self.loadings @ self.factor.solve(self.G.toarray())
        return np.asarray(self.conditional + np.einsum("ij,ij->i", self._times_v(A), A))

    def draw_effects(self, steps: Floats, rng: np.random.Generator) -> Floats:
        """The effects' move A step + L H^-1 w, where w has the covariance H, for a step in the
        parameters or for each column of several."""
        if not len(self.conditional):
            return np.empty((0, *steps.shape[1:]))
        factor = self.factor
        normals = rng.standard_normal((*steps.shape[1:], factor.shape[0]))
        w = (factor.L @ (np.sqrt(np.abs(factor.U.diagonal())) * normals).T)[factor.perm_r]
        return np.asarray(self.direct @ steps + self.loadings @ factor.solve(w - self.G @ steps))

    def _pieces(self, gradient: Sparse) -> tuple[Any, Sparse, Floats, Sparse]:
        """The total derivative in the parameters; the one in u, and H^-1 times it; the rest."""
        k, q = len(self.V), len(self.conditional)
        total, effects = gradient[:, :k], gradient[:, k : k + q]
        modes, solved = empty(gradient.shape[0], 0), np.empty((0, gradient.shape[0]))
        if effects.nnz:
            modes = effects @ self.loadings
            solved = self.factor.solve(modes.T.toarray())
            total = (total + effects @ self.direct).toarray() - (self.G.T @ solved).T
        return total, modes, solved, gradient[:, k + q :]

    def of(self, gradient: Sparse) -> Floats:
        """The delta-method covariance of the quantities whose gradients are these rows."""
        total, modes, solved, rest = self._pieces(scipy.sparse.csr_array(gradient))
        covariance = total @ self._times_v(total).T + modes @ solved + (rest @ rest.T).toarray()
        return np.asarray((covariance + covariance.T) / 2)

    def variances(self, gradient: Sparse) -> Floats:
        """The diagonal of `of(gradient)`, a slice at a time."""
        gradient = scipy.sparse.csr_array(gradient)
        used = np.flatnonzero(np.bincount(gradient.indices, minlength=gradient.shape[1]))
        joint = None
        if len(used) < min(gradient.shape[0], 3000):
            # Many rows share few effects: find the covariance of those effects once.
            joint = self.of(scipy.sparse.eye_array(gradient.shape[1], format="csr")[used])
        if joint is not None and not np.isnan(joint).any():
            gradient, width = gradient[:, used], len(used)
        else:
            joint, width = None, len(self.V) + len(self.conditional)
        step = max(2**22 // max(width, 1), 1)
        slices = [np.empty(0)]
        for start in range(0, gradient.shape[0], step):
            rows = gradient[start : start + step]
            if joint is not None:
                slices.append(row_dots(rows, rows @ joint))
                continue
            total, modes, solved, rest = self._pieces(rows)
            spread = row_dots(total, self._times_v(total)) + row_dots(modes, solved.T)
            unknown = np.isnan(self._times_v(total)).any(axis=1)
            slices.append(np.where(unknown, np.nan, spread + rest.multiply(rest).sum(axis=1)))
        return np.maximum(np.concatenate(slices), 0)


def row_dots(left: Any, dense: Floats) -> Floats:
    if isinstance(left, np.ndarray):
        return np.asarray(np.einsum("ij,ij->i", left, dense))
    entries = left.tocoo()
    products = entries.data * dense[entries.row, entries.col]
    return np.bincount(entries.row, products, left.shape[0]).astype(float)
