"""Rows scaled alike, so that residuals and pivots can be compared."""

import numpy as np
from scipy.sparse import csr_array

from ..validation import Array


def row_norms(matrix: csr_array) -> Array:
    """The rows' 1-norms, with 1 for an empty row."""
    norms, filled = np.zeros(matrix.shape[0]), matrix.indptr[1:] > matrix.indptr[:-1]
    norms[filled] = np.add.reduceat(np.abs(matrix.data[: matrix.indptr[-1]]), matrix.indptr[:-1][filled])
    return np.where(norms > 0, norms, 1.0)


def scale_rows(matrix: csr_array, factors: Array) -> csr_array:
    data = np.repeat(factors.astype(np.result_type(factors, matrix.dtype), copy=False), np.diff(matrix.indptr))
    data *= matrix.data
    return csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def row_scale(matrix: csr_array, count: int, sign: float) -> Array:
    """Factors that give each row the 1-norm 1, and the first ``count`` rows the operator's ``sign``."""
    return np.where(np.arange(matrix.shape[0]) < count, sign, 1.0) / row_norms(matrix)


def narrowed(matrix: csr_array) -> csr_array:
    """Give a matrix indices of 32 bits if they suffice. That saves a quarter of its memory, and PyAMG needs them."""
    if matrix.nnz < 2**31:
        matrix.indices, matrix.indptr = (own.astype(np.int32, copy=False) for own in (matrix.indices, matrix.indptr))
    return matrix
