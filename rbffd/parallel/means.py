"""The hidden unknowns of ``pde/means.py``, across ranks. Each rank's come after its other unknowns."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from ..ranks import offset
from ..solvers.petsc import to_petsc, to_vector
from ..validation import Array
from .rows import Rows


class HiddenMeans:
    """``conserved`` are this rank's conservative rows, and ``size`` is the number of its unknowns in all."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._count = rows, rows.matrix.shape[0]
        first, total = offset(self._count)
        self.conserved = np.concatenate([np.empty(0, int), *(means.rows for means in rows.means)]) - first
        self.lift = np.concatenate([np.empty(0), *(means.lift for means in rows.means)])
        self._means = vstack([csr_array((0, total)), *(means.matrix for means in rows.means)], format="csr")
        self.size = self._count + len(self.conserved)

    @cached_property
    def _mean_matrix(self) -> Any:
        return to_petsc(self._means, columns=self._count)

    def matrix(self) -> Any:
        rows, (first, total), square = self._rows, offset(self.size), self._rows.matrix
        if total == self._means.shape[1]:
            return to_petsc(square, rows.numbers)
        numbered = csr_array(
            (square.data, rows.numbers[square.indices], square.indptr), (self._count, self._means.shape[1])
        )
        of_values = to_petsc(vstack([numbered, self._means], format="csr"), columns=self._count)
        columns, hidden = first + np.arange(self.size), np.arange(self._count, self.size)
        parts = np.append(np.arange(self._count), self.conserved), columns
        to_values = to_petsc(csr_array((np.ones(self.size), parts), (self._count, total)), columns=self.size)
        own_means = csr_array((np.ones(len(hidden)), (hidden, first + self.conserved)), (self.size, total))
        matrix = of_values.matMult(to_values)
        matrix.axpy(-1.0, to_petsc(own_means))
        return matrix

    def join(self, z: Array) -> Array:
        """From all unknowns to the values."""
        values = np.array(z[: self._count])
        values[self.conserved] += z[self._count :]
        return values

    def split(self, values: Array) -> Array:
        means = np.array((self._mean_matrix @ to_vector(values)).array_r) + self.lift
        z = np.append(values, values[self.conserved] - means)
        z[self.conserved] = means
        return z
