"""Small operations on sparse arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from ..spec.links import Floats

# A scipy sparse array. scipy.sparse is loaded on first use, to keep the package's import quick.
Sparse = Any


def sparse_from_r(packed: Mapping[str, Any]) -> Sparse:
    values, rows, pointers, shape = packed["csc"]
    return scipy.sparse.csc_array((values, rows, pointers), shape=tuple(shape))


def empty(rows: int, columns: int) -> Sparse:
    return scipy.sparse.csr_array((rows, columns))


def scale_rows(matrix: Sparse, by: Floats) -> Sparse:
    scaled = scipy.sparse.csr_array(matrix, copy=True)
    scaled.data *= np.repeat(by, np.diff(scaled.indptr))
    return scaled


def row_dots(left: Any, dense: Floats) -> Floats:
    if isinstance(left, np.ndarray):
        return np.asarray(np.einsum("ij,ij->i", left, dense))
    entries = left.tocoo()
    products = entries.data * dense[entries.row, entries.col]
    return np.bincount(entries.row, products, left.shape[0]).astype(float)
