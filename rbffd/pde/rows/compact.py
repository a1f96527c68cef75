"""Compact rows: the equation at a node, with a weighted mean of the source for its right side."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from ...assembly.matrices import build
from ...assembly.method import Method
from ...assembly.shortfalls import Shortfalls
from ...basis.operators import Identity, resolve
from ...neighbors.pool import Pool
from ...nodes.graphs import mask
from ...spatial.precision import rounding
from ...validation import Array, Data, as_floats
from ..boundary import Boundary
from .conservative.nodal import probe


@dataclass
class CompactRows:
    """The ``Block`` of these ``nodes`` of the ``points``. ``mass`` takes nodal values to their means."""

    points: Array
    nodes: Array
    mass: csr_array
    degree: int
    least_absorption: float = 0.0
    _fillings: dict[bytes, csr_array] = field(default_factory=dict)

    @property
    def anchor(self) -> Array:
        return np.zeros(len(self.nodes))

    def _filled(self, values: Array, known: Array, unknown: Array) -> Array:
        """Values at the ``unknown`` nodes, from those at the ``known``."""
        if (key := unknown.tobytes()) not in self._fillings:
            pool, identity = (
                Pool(self.points[known], rounding(self.points)),
                resolve([Identity()], self.points.shape[1], np.asarray),
            )
            rows = self.points[unknown], np.full(len(unknown), -1), identity
            self._fillings = {key: build(pool, *rows, Method(degree=self.degree - 1), Shortfalls())[0]}
        return np.asarray(self._fillings[key] @ values[known])

    def source_load(self, source: Data, rough: Array, fixed: Array) -> Array:
        """The equation does not hold at a Dirichlet node, so users may leave the source there at 0, or undefined."""
        if not callable(source) and not np.ndim(source):
            return np.full(len(self.nodes), source, dtype=float)
        used, values = np.flatnonzero(mask(self.mass.indices, len(self.points))), np.zeros(len(self.points))
        values[used] = probe(source, self.points[used]) if callable(source) else as_floats(source, "The source")[used]
        if callable(source) and np.isnan(values[used]).all():  # it has refused all, for the sake of one
            values[used[~fixed[used]]] = probe(source, self.points[used[~fixed[used]]])
        is_left_out = not callable(source) and values.any() and not values[fixed].any()
        if (lacking := ~np.isfinite(values[used]) | (fixed[used] & is_left_out)).any():
            values[used[lacking]] = self._filled(values, used[~lacking], used[lacking])
        return np.asarray(self.mass @ values)

    def flux_load(self, boundary: Boundary) -> Array:
        return np.zeros(len(self.nodes))
