"""Some columns of a sparse matrix, in one pass. SciPy takes two, and on a small matrix longer to check than to work."""

import numpy as np
from scipy.sparse import csr_array

from ..compilation import compiled, frozen
from ..validation import Array


@compiled
def _keep(numbers: Array, old: tuple[Array, Array, Array], new: tuple[Array, Array, Array]) -> None:
    values, columns, starts = old
    kept_values, kept_columns, kept_starts = new
    count = 0
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            number = numbers[columns[entry]]
            if number >= 0:
                kept_values[count], kept_columns[count] = values[entry], number
                count += 1
        kept_starts[row + 1] = count


def take_columns(matrix: csr_array, wanted: Array) -> csr_array:
    """``matrix[:, wanted]``, for distinct columns."""
    if np.iscomplexobj(matrix):
        return matrix[:, wanted]
    numbers = np.full(matrix.shape[1], -1, np.int32)
    numbers[wanted] = np.arange(len(wanted))
    old = frozen(matrix.data), frozen(matrix.indices, np.int32), frozen(matrix.indptr, np.int64)
    values, columns, starts = np.empty(len(old[0])), np.empty(len(old[0]), np.int32), np.zeros(len(old[2]), np.int64)
    _keep(numbers, old, (values, columns, starts))
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    return csr_array((values[: starts[-1]], columns[: starts[-1]], starts), shape=(matrix.shape[0], len(wanted)))
