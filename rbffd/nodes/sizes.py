"""A spacing that changes gently, from the spacings wanted at some points."""

import numpy as np

from .. import threads
from ..validation import Array

_SLOPE = {1: 0.15, 2: 0.15, 3: 0.25}
"""How fast the spacing may grow. Formulas of a high degree want little; but round a point, each halving of the spacing
costs about slope^-d nodes."""


class Sizes:
    """The largest spacing of a given slope that has at most the ``values`` at the ``points``.

    It is the least sqrt(value² + (slope · distance)²): the distance to the nearest point, with the values as one more
    coordinate.
    """

    def __init__(self, points: Array, values: Array, largest: float, slope: float | None = None) -> None:
        from scipy.spatial import KDTree

        self.points, self.values, self.largest, self._slope = points, values, largest, slope or _SLOPE[points.shape[1]]
        self._tree = KDTree(np.column_stack([self._slope * points, values]), compact_nodes=True, balanced_tree=False)

    def __call__(self, points: Array) -> Array:
        lifted = np.pad(self._slope * points, [(0, 0), (0, 1)])
        found = self._tree.query(lifted, distance_upper_bound=self.largest, workers=threads.count_workers(None))[0]
        return np.asarray(np.minimum(found, self.largest))

    def with_more(self, points: Array, values: Array) -> "Sizes":
        return Sizes(np.vstack([self.points, points]), np.append(self.values, values), self.largest)
