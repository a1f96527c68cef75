"""Hidden unknowns that keep the mass matrix diagonal.

In time, a conservative row has the derivative of the mean of u over its hat function, not that of u at its node. A
compact row has that of another mean. So users get this mean as the node's unknown, and a hidden one for the rest:
u = mean + rest. The hidden unknown's row says that the mean is that of u.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from ...solvers.scaling import scale_rows
from ...validation import Array
from . import LinearSystem, Split
from .space import Space


class HiddenMeans:
    """Each rank's unknowns are those of its rows, and then a rest for each of the rows ``averaged``.

    The row of a rest is scaled like the equation at its node. A time step multiplies both by its length; if they
    differed by orders of magnitude, as on a part of micrometres, a direct solver would lose the mean to rounding.
    """

    def __init__(self, system: LinearSystem, mass: Split, averaged: Array, space: Space) -> None:
        self._matrix, self._averaged, self._space = system.matrix.on_unknowns, averaged, space
        self._means, self._scale = Split(*(part[averaged] for part in mass)), system.facts.norms[averaged]

    def _numbers(self) -> tuple[Array, Array]:
        """Return the global number of each column's own unknown, and that of its rest, or -1."""
        count, extend = self._matrix.shape[0], self._space.extend
        first, rests = self._space.first(count + len(self._averaged)), np.full(count, -1.0)
        rests[self._averaged] = first + count + np.arange(len(self._averaged))
        return extend(first + np.arange(count, dtype=float)).astype(int), extend(rests).astype(int)

    def matrix(self) -> Any:
        (numbers, rests), square, means = self._numbers(), self._matrix, self._means.on_unknowns
        if not (columns := np.flatnonzero(rests >= 0)).size:
            return self._space.matrix(square, numbers)
        own = eye_array(*square.shape, format="csr")[self._averaged]
        top, bottom = hstack([square, square[:, columns]]), csr_array(hstack([means - own, means[:, columns]]))
        rows = vstack([top, scale_rows(bottom, self._scale)], format="csr").sorted_indices()
        return self._space.matrix(rows, np.append(numbers, rests[columns]))

    def rhs(self, system: LinearSystem) -> Array:
        return np.append(system.rhs, -self._scale * (self._means.on_dirichlet @ system.dirichlet))

    def joined(self, z: Array) -> Array:
        """Return the unknowns of the rows, from the means and the rests."""
        values = z[: self._matrix.shape[0]].astype(np.result_type(z, float))
        values[self._averaged] += z[self._matrix.shape[0] :]
        return values

    def split(self, values: Array, system: LinearSystem) -> Array:
        """Return the means and the rests, from the unknowns of the rows."""
        means = self._means.on_unknowns @ self._space.extend(values) + self._means.on_dirichlet @ system.dirichlet
        z = np.append(values, values[self._averaged] - means)
        z[self._averaged] = means
        return z
