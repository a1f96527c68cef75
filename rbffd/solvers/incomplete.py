"""The incomplete LU factors that have a matrix's own pattern. They are multigrid's smoother in a strong flow.

SciPy's ``spilu`` drops entries by their size instead, and so takes about as long as complete factors do.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, eye_array

from ..compilation import compiled, frozen
from ..validation import Array

_LEAST_PIVOT = 1e-3
"""In rows of the 1-norm 1, a pivot is at least this large. The factors need not be accurate, only bounded."""


@compiled
def _factorize(starts: Array, columns: Array, values: Array, diagonals: Array, places: Array) -> None:
    """Overwrite sorted rows with their factors, and note where each has its diagonal. ``places`` starts as all -1."""
    for row in range(len(diagonals)):
        for e in range(starts[row], starts[row + 1]):
            places[columns[e]] = e
        diagonals[row] = places[row]
        for e in range(starts[row], diagonals[row]):
            values[e] /= values[diagonals[columns[e]]]
            for other in range(diagonals[columns[e]] + 1, starts[columns[e] + 1]):
                if places[columns[other]] >= 0:
                    values[places[columns[other]]] -= values[e] * values[other]
        if abs(values[diagonals[row]]) < _LEAST_PIVOT:
            values[diagonals[row]] = _LEAST_PIVOT
        for e in range(starts[row], starts[row + 1]):
            places[columns[e]] = -1


@compiled
def _substitute(starts: Array, columns: Array, values: Array, diagonals: Array, x: Array) -> None:
    for row in range(len(x)):
        total = x[row]
        for e in range(starts[row], diagonals[row]):
            total -= values[e] * x[columns[e]]
        x[row] = total
    for row in range(len(x) - 1, -1, -1):
        total = x[row]
        for e in range(diagonals[row] + 1, starts[row + 1]):
            total -= values[e] * x[columns[e]]
        x[row] = total / values[diagonals[row]]


def incomplete_inverse(matrix: csr_array) -> Callable[[Array], Array]:
    """Return the function that solves with the factors of the leading square block of a real matrix."""
    count = matrix.shape[0]
    block = csr_array(matrix[:, :count] + 1e-300 * eye_array(count, format="csr"))  # with each diagonal stored
    block.sort_indices()
    factors = frozen(block.indptr, np.int64), frozen(block.indices, np.int32), block.data, np.empty(count, np.int64)
    _factorize(*factors, np.full(count, -1, np.int64))

    def solve(residual: Array) -> Array:
        _substitute(*factors, result := np.array(residual, float))
        return result

    return solve
