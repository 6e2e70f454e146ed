"""Where a linear predictor is infinite, because some of its columns separate the records."""

from __future__ import annotations

import numpy as np
import scipy

from ..spec.links import Floats
from .covariance import Sparse
from .estimates import Part


def undetermined(part: Part, X: Sparse) -> Sparse:
    """Each row in the directions that the records leave open. It is zero if it is estimable."""
    moves = X @ part.null
    return scipy.sparse.csr_array(moves.multiply(abs(moves) - 1e-6 * abs(X) @ abs(part.null) > 0))


def limit_sides(rays: Sparse, moves: Sparse) -> Floats:
    """1 where a row of `moves` is a positive combination of the separated records' `rays`, so that
    it runs to infinity however they do; -1 where its negative is; and otherwise 0."""
    sides = np.zeros(moves.shape[0])
    rows = np.flatnonzero(abs(moves).sum(axis=1))
    if not len(rows):
        return sides
    size = abs(rays).max(axis=0).toarray().ravel()

    def directions(vectors: Sparse) -> tuple[Floats, np.ndarray]:
        scaled = vectors.toarray() / np.where(size > 0, size, 1)
        length = np.linalg.norm(scaled, axis=1, keepdims=True)
        units = (scaled / np.where(length > 0, length, 1)).round(10)
        return np.unique(units, axis=0, return_inverse=True)

    cone = directions(rays)[0].T

    def inside(vector: Floats) -> float:
        return float(scipy.optimize.nnls(cone, vector)[1] < 1e-7)

    distinct, number = directions(moves[rows])
    sides[rows] = np.array([inside(each) or -inside(-each) for each in distinct])[number.ravel()]
    return sides
