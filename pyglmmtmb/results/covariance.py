"""The joint covariance of the parameters and the random effects, kept in sparse factors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..spec.links import Floats
from .conditional import effect_forms
from .matrices import Sparse as Sparse
from .matrices import empty as empty
from .matrices import row_dots
from .matrices import scale_rows as scale_rows
from .matrices import sparse_from_r as sparse_from_r

# The most effects whose covariance is formed whole, and the most rows that are each solved for.
_DENSE = 3000
# Past this error in a log or a logit the likelihood is flat on one side, and far from normal.
VAGUE = 2.0


def row_variances(rows: Sparse, sigma: Floats) -> Floats:
    """z' sigma z for each row z."""
    return row_dots(rows, rows @ sigma)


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
        A = self._slopes()
        return np.asarray(self.conditional + row_dots(self._times_v(A), A))

    def _slopes(self) -> Floats:
        """A."""
        return np.asarray(
            self.direct.toarray() - self.loadings @ self.factor.solve(self.G.toarray())
        )

    def times(self, vector: Floats, unknown: np.ndarray) -> Floats:
        """The covariance of parameters and effects times a vector, given all but the `unknown`
        parameters."""
        k, L = len(self.V), self.loadings
        effects = vector[k : k + L.shape[0]]
        product = np.r_[np.zeros(k), L @ self.factor.solve(L.T @ effects)]
        sd = np.sqrt(np.maximum(np.nan_to_num(np.diag(self.V)), 0))
        own, known = np.flatnonzero(unknown & (sd > 0)), np.flatnonzero(~unknown & (sd > 0))
        if not len(own):
            return product
        ties = self.V[np.ix_(own, known)] / sd[known]
        inverse = np.linalg.pinv(self.V[np.ix_(known, known)] / np.outer(sd[known], sd[known]))
        A = self._slopes()[:, own]
        step = (self.V[np.ix_(own, own)] - ties @ inverse @ ties.T) @ (vector[own] + effects @ A)
        product[own] = step
        product[k:] += A @ step
        return product

    def given_parameters(self, groups: Sequence[Sequence[Sparse]]) -> list[Floats]:
        """For each group of gradients, the covariance of each row's quantities, as rows by p by p,
        if the parameters were known."""
        k, q = len(self.V), len(self.conditional)
        designs = [[gradient[:, k : k + q] for gradient in group] for group in groups]
        answers = effect_forms(self.H, self.loadings, designs)
        for group, found in zip(groups, answers, strict=True):
            for i, j in np.ndindex(found.shape[1:]):
                found[:, i, j] += group[i][:, k + q :].multiply(group[j][:, k + q :]).sum(axis=1)
        return answers

    def _many_variances(self, gradient: Sparse) -> Floats:
        """With no solve for each row, where each uses few of many effects."""
        k, A = len(self.V), self._slopes()
        variances = self.given_parameters([[gradient]])[0][:, 0, 0]
        step = max(2**22 // max(k, 1), 1)
        for start in range(0, len(variances), step):
            rows = gradient[start : start + step]
            total = rows[:, :k].toarray() + rows[:, k : k + len(A)] @ A
            variances[start : start + step] += row_dots(total, self._times_v(total))
        return np.maximum(variances, 0)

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
        joint, k, q = None, len(self.V), len(self.conditional)
        effects = np.sum((used >= k) & (used < k + q))
        many = min(effects, gradient.shape[0]) > _DENSE
        if many and np.diff(gradient[:, k : k + q].indptr).max() < effects / 5:
            return self._many_variances(gradient)
        if len(used) < min(gradient.shape[0], _DENSE):
            # Many rows share few effects: find the covariance of those effects once.
            joint = self.of(scipy.sparse.eye_array(gradient.shape[1], format="csr")[used])
        if joint is not None and not np.isnan(joint).any():
            gradient, width = gradient[:, used], len(used)
        else:
            joint, width = None, k + q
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
