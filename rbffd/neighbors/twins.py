"""Nodes that nearly coincide. A formula on both has huge weights, and learns nothing from the second."""

import numpy as np

from ..compilation import compiled, frozen
from ..validation import Array

_TWIN = 3e-3
"""Two nodes are twins if they are less than this share of their set's radius apart."""

_ALONE = 20.0
"""And if at most one more node is within this many times their distance. Thin layers of nodes are no twins."""


@compiled
def _mark(offsets: Array, present: Array, squares: Array, twins: Array) -> None:
    count = offsets.shape[1]
    for row in range(len(offsets)):
        radius = 0.0
        for i in range(count):  # the first pass, from the centre, finds the radius
            least, company = np.inf, 0
            for j in range(count if present[row, i] else 0):
                square = 0.0
                for a in range(offsets.shape[2]):
                    square += (offsets[row, i, a] - offsets[row, j, a]) ** 2
                squares[j] = square if present[row, j] else np.inf
                radius = max(radius, square) if i == 0 and present[row, j] else radius
                least = min(least, square) if j < i else least
            for j in range(count if least < _TWIN**2 * radius else 0):
                company += squares[j] <= _ALONE**2 * least
            twins[row, i] = 0 < company <= 3


def later_twins(places: Array, sets: Array) -> Array:
    """Which nodes of (R, n) sets, padded with -1 and at (R, n, d) places, are twins of earlier ones."""
    twins = np.zeros(sets.shape, bool)
    _mark(frozen(places), frozen(sets >= 0, bool), np.empty(sets.shape[1]), twins)
    return twins
