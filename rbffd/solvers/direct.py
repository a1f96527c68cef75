"""Direct solution of sparse systems."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import coo_array

from .. import threads
from ..basis.complex import by_parts
from ..errors import SolverError
from ..validation import Array

SINGULAR = (
    "The linear system is singular: the problem has no unique solution. Check the boundary conditions, and "
    "whether a reaction term hits an eigenvalue."
)

_DENSE = 0.08
"""With this share of nonzeros, as for few nodes and a high degree, the factors would be nearly full."""


def _with_stored_diagonal(matrix: Any) -> Any:
    """With its zeros on the diagonal stored. On a pattern that is singular by itself SuperLU misuses BLAS, which
    prints."""
    if not (gaps := np.flatnonzero(matrix.diagonal() == 0)).size:
        return matrix
    entries = matrix.tocoo()
    places = tuple(np.append(own, gaps).astype(np.int32) for own in (entries.row, entries.col))
    return coo_array((np.append(entries.data, np.zeros(len(gaps))), places), shape=matrix.shape)


def factorize(matrix: Any) -> Callable[[Array], Array]:
    """The function that solves with a square matrix, whose rows must be scaled alike."""
    if not np.isfinite(matrix.data).all():
        raise SolverError(SINGULAR)
    solve = _dense(matrix) if matrix.nnz > _DENSE * matrix.shape[0] ** 2 else _sparse(matrix)
    return solve if np.iscomplexobj(matrix) else partial(by_parts, solve)


def _dense(matrix: Any) -> Callable[[Array], Array]:
    factorize, solve = lapack.get_lapack_funcs(("getrf", "getrs"), dtype=matrix.dtype)
    with threads.one_blas_thread:
        *dense, zero_pivot = factorize(matrix.toarray(order="F"), overwrite_a=True)
    if zero_pivot:
        raise SolverError(SINGULAR)
    return lambda b: solve(*dense, b)[0]


def _sparse(matrix: Any) -> Callable[[Array], Array]:
    from scipy.sparse.linalg import splu

    matrix = _with_stored_diagonal(matrix)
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
