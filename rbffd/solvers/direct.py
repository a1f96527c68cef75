"""Direct solution of sparse systems."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .. import threads
from ..errors import SolverError
from ..validation import Array

SINGULAR = (
    "The linear system is singular: the problem has no unique solution. Check the boundary conditions, and "
    "whether a reaction term hits an eigenvalue."
)

_DENSE = 0.08
"""With this share of nonzeros, as for few nodes and a high degree, the factors would be nearly full."""


def _has_singular_pattern(matrix: Any) -> bool:
    """Whether no choice of weights could make it regular. SuperLU then misuses BLAS, which prints."""
    from scipy.sparse.csgraph import structural_rank

    pattern = (matrix != 0).tocsr()
    pattern.indices, pattern.indptr = pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32)
    return bool(structural_rank(pattern) < matrix.shape[0])


def factorize(matrix: Any) -> Callable[[Array], Array]:
    """The function that solves with a square matrix, whose rows must be scaled alike."""
    if not np.isfinite(matrix.data).all():
        raise SolverError(SINGULAR)
    if matrix.nnz > _DENSE * matrix.shape[0] ** 2:
        with threads.one_blas_thread:
            *dense, zero_pivot = lapack.dgetrf(matrix.toarray(order="F"), overwrite_a=True)
        if zero_pivot:
            raise SolverError(SINGULAR)
        return lambda b: lapack.dgetrs(*dense, b)[0]
    from scipy.sparse.linalg import splu

    if not matrix.diagonal().all() and _has_singular_pattern(matrix):
        raise SolverError(SINGULAR)
    try:
        # The pattern is nearly symmetric, and SuperLU is up to three times as fast when told so.
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise SolverError(SINGULAR) from None
        raise SolverError(
            f"{matrix.shape[0]:,} unknowns are too many for the direct solver. Use solver='amg'."
        ) from None
    return factors.solve  # type: ignore[no-any-return]
