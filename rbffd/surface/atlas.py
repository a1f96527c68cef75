"""Which chart each point gets: its nearest nodes where those surround it, else rings, else a lower degree."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..basis.kernels import Kernel
from ..neighbors.sets import default_size
from ..spatial.search import Search
from ..validation import Array
from .charts import Charts, Shape, make_charts
from .rings import Graph

_CURVATURE_COST = 2
"""Charts start this far above the degree asked for, since curvature costs two orders."""

_BALANCED = 6.0
"""With no larger imbalance a formula is taken at once. Even samplings have about 3."""

_RANDOM_NORM = 200.0
"""So is one with no larger norm, unless it is lopsided. Random points have such norms, which rings do not lower."""

_CENTRED = 0.75
"""On a surface, such a formula is not lopsided if its set's mean is within this many spacings of the centre. Its
imbalance then comes from a close pair of random points, which does no harm. At an edge the mean is twice as far."""

LOPSIDED = 30.0
"""A Laplacian's row with a larger imbalance may give the matrix an eigenvalue of the wrong sign."""

_ONE_SIDED_NORM = 600.0
"""The most that a formula's norm may be if it is not balanced. At an edge it is a few hundred; a set on too few
lines has thousands, and magnifies the error as much."""

_BALANCED_NORM = 1e5
"""The most that a balanced formula's norm may be. The curved lines of a stretched grid raise it, harmlessly."""

_WIDER = 1.5
"""A set that is to be thinned starts this many times as large."""


class _Attempt(NamedTuple):
    """A degree and a set (rings, if its shape is round), for the rows whose imbalance is still above ``needed``."""

    degree: int
    size: int
    shape: Shape
    needed: float


def _usable(charts: Charts) -> Array:
    """Which of the M formulas do not magnify errors."""
    return np.asarray(charts.norms <= np.where(charts.imbalances <= _BALANCED, _BALANCED_NORM, _ONE_SIDED_NORM))


@dataclass
class Atlas:
    """The charts of a surface's points. With a ``size``, sets are that many nearest nodes and nothing else."""

    search: Search
    size: int | None
    kernel: Kernel | None
    degree: int

    def __post_init__(self) -> None:
        self._graph, self._top = Graph(self.search), self.degree + _CURVATURE_COST

    def _attempts(self) -> Iterator[_Attempt]:
        flat, top = self.search.points.shape[1] - 1, self._top
        nearest = self.size or default_size(flat, top)
        for degree in range(top, max(2, getattr(self.kernel, "min_degree", 0)) - 1, -1):
            # Balance is worth the spare degrees, but not those asked for: only rows with no formula go lower.
            needed = _BALANCED if degree == top else LOPSIDED if degree >= self.degree else np.inf
            if self.size or degree == top:
                yield _Attempt(degree, nearest, Shape(), needed)
            if not self.size:
                size = default_size(flat, degree)
                yield _Attempt(degree, size, Shape(round=True), needed)
                yield _Attempt(degree, int(_WIDER * size), Shape(round=True, thinned=True), needed)
                if degree < top:  # links may cross to another sheet, which a chart of nearest nodes leaves out
                    yield _Attempt(degree, nearest, Shape(), needed)

    def _make(self, rows: Array, normals: Array | None, attempt: _Attempt) -> Charts:
        points, (degree, size, shape, _) = self.search.points, attempt
        near = self._graph.rings(rows, size) if shape.round else self.search.nearest(points[rows], size)[0]
        own = None if normals is None else normals[rows]
        charts = make_charts(points, near, own, self.kernel, degree, degree > self.degree, shape)
        charts.degrees[~_usable(charts)] = -1
        if points.shape[1] == 3:
            centred = (charts.norms <= _RANDOM_NORM) & (charts.shifts <= _CENTRED) & (degree == self._top)
            charts.imbalances[centred] = np.minimum(charts.imbalances[centred], LOPSIDED)
        return charts

    def charts(self, rows: Array, normals: Array | None) -> Charts:
        """The best chart of each of M ``rows``. ``normals`` are those of all points, (N, d)."""
        first, *others = self._attempts()
        best = self._make(rows, normals, first)
        for attempt in others:
            needed = np.maximum(attempt.needed, LOPSIDED * (best.norms <= _RANDOM_NORM))
            active = np.flatnonzero((best.degrees < 0) | (best.imbalances > needed))
            if not active.size:
                break
            new = self._make(rows[active], normals, attempt)
            to_beat = np.where(best.degrees[active] > attempt.degree, LOPSIDED, best.imbalances[active])
            better = (new.degrees >= 0) & ((best.degrees[active] < 0) | (new.imbalances < to_beat))
            best = best.updated(active[better], new, better)
        return best
