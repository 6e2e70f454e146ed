"""The covariance of linear predictors given the parameters, with no dense inverse."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy

from ..bridge.client import call
from ..spec.links import Floats
from .matrices import Sparse, row_dots, sparse_from_r

# Rows are taken this many at a time, with the dense covariance of just the effects that they use.
_SLICE = 1024


def effect_forms(H: Sparse, L: Sparse, groups: Sequence[Sequence[Sparse]]) -> list[Floats]:
    """z_p' C z_q with C = L H^-1 L', for each row and each pair of designs p, q in a group."""
    reached = [scipy.sparse.csr_array(sum(map(abs, group))) for group in groups]
    C = _effect_covariance(scipy.sparse.coo_array(H), L, reached)
    return [_quadratic_forms(C, *each) for each in zip(groups, reached, strict=True)]


def _effect_covariance(H: Sparse, L: Sparse, designs: Sequence[Sparse]) -> Sparse:
    """C, which is right only for pairs of effects that meet in some row of the designs."""
    if (H.row == H.col).all():
        root = _dense_if_full(L @ scipy.sparse.diags_array(H.diagonal() ** -0.5))
        return scipy.sparse.csr_array(root @ root.T)
    pairs = scipy.sparse.coo_array(abs(L).T @ sum(Z.T @ Z for Z in designs) @ abs(L))
    # The halves of a delta model are independent, and to join them would only fill the factor.
    _, component = scipy.sparse.csgraph.connected_components(H, directed=False)
    joined = component[pairs.row] == component[pairs.col]
    row, col = pairs.row[joined], pairs.col[joined]
    entries = (np.r_[H.data, np.zeros(len(row))], (np.r_[H.row, row], np.r_[H.col, col]))
    upper = scipy.sparse.triu(scipy.sparse.coo_array(entries, H.shape), format="csc")
    request = {"values": upper.data, "rows": upper.indices, "pointers": upper.indptr}
    inverse = sparse_from_r(call("inverse_subset", request).value)
    wanted = scipy.sparse.csc_array((np.ones(len(row)), (row, col)), H.shape)
    return scipy.sparse.csr_array(L @ inverse.multiply(wanted) @ L.T)


def _quadratic_forms(C: Sparse, designs: Sequence[Sparse], reached: Sparse) -> Floats:
    """z_p' C z_q for each row. `reached` has an entry wherever one of the designs has."""
    forms = np.zeros((reached.shape[0], len(designs), len(designs)))
    order = _alike_together(reached)
    for start in range(0, len(order), _SLICE):
        rows = order[start : start + _SLICE]
        used = np.flatnonzero(np.bincount(reached[rows].indices))
        block = C[used][:, used].toarray()
        Z = [_dense_if_full(design[rows][:, used]) for design in designs]
        products = [each @ block for each in Z]
        for i, j in combinations_with_replacement(range(len(Z)), 2):
            forms[rows, i, j] = forms[rows, j, i] = row_dots(Z[i], products[j])
    return forms


def _alike_together(design: Sparse) -> np.ndarray:
    """The rows that have an entry, in the order of each one's rarest column."""
    rows = np.flatnonzero(np.diff(design.indptr))
    width = design.shape[1]
    rarity = np.bincount(design.indices, minlength=width) * width + np.arange(width)
    rarest = np.minimum.reduceat(rarity[design.indices], design.indptr[rows]) % width
    return rows[np.argsort(rarest, kind="stable")]


def _dense_if_full(matrix: Sparse) -> Any:
    """A smooth's columns multiply far more quickly as a dense array."""
    return matrix.toarray() if matrix.nnz > 0.1 * np.prod(matrix.shape) else matrix
