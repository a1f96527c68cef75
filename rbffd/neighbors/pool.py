"""The nodes that sets are drawn from, with what is known about them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from ..nodes.cloud import Cloud
from ..nodes.connectivity import Connectivity
from ..nodes.graphs import mask
from ..nodes.walls import Walls, find_walls
from ..spatial.lattice import Lattice, ball_volume, find_lattice
from ..spatial.precision import rounding
from ..spatial.search import Search
from ..validation import Array

_WALL_REACH = 5
"""Walls are looked for as far as a set reaches once it has grown to so many times its size."""

_STRETCHED = 0.3
"""A lattice is stretched if the logarithms of its spacings differ by this much."""


def _metric(lattice: Lattice | None) -> Array | None:
    if lattice is None or np.ptp(np.log(lattice.spacings)) < _STRETCHED:
        return None
    return np.asarray(np.linalg.inv(lattice.basis) * lattice.spacings.min())


@dataclass
class Pool:
    """(N + ghosts, d) ``points``, of which the last ``ghosts`` lie outside; ``boundary`` masks the others."""

    points: Array
    rounding: float
    lattice: Lattice | None = None
    make_walls: Callable[[], Walls | None] | None = None
    boundary: Array | None = None
    ghosts: int = 0
    connectivity: Connectivity | None = None
    searches: dict[bool, Search] = field(default_factory=dict)

    @classmethod
    def of(cls, cloud: Cloud, size: int, turned: bool = False) -> "Pool":
        """The pool of a cloud without unused nodes, for sets of about ``size`` nodes, on a lattice maybe ``turned``."""
        points, sides, remembered = cloud.points, cloud.sides, cloud.remembered

        def lattice_of(turned: bool) -> Lattice | None:
            return remembered(("lattice", turned), lambda: cloud.lattice or find_lattice(points, turned))

        lattice = lattice_of(turned)
        walls = connectivity = None
        if cloud.dim <= 3:
            connectivity = remembered("connectivity", lambda: Connectivity(cloud, _metric(lattice_of(False))))
            if sides is not None and len(sides.nodes) > 1:
                reach = math.ceil((_WALL_REACH * size / ball_volume(cloud.dim)) ** (1 / cloud.dim))
                walls = partial(remembered, ("walls", reach), lambda: find_walls(points, sides, reach))
        boundary = mask(cloud.boundary, len(points)) if cloud.boundary.size else None
        return cls(points, remembered("rounding", lambda: rounding(points)), lattice, walls, boundary, 0, connectivity)

    @cached_property
    def walls(self) -> Walls | None:
        """What no set may reach through. Only sets of the nearest nodes need those, so they are found when asked
        for."""
        return None if self.make_walls is None else self.make_walls()

    def metric(self) -> Array | None:
        """A (d, d) map under which the lattice has equal spacings, if it is stretched."""
        return _metric(self.lattice)

    def search(self, metric: Array | None = None) -> Search:
        if (metric is None) not in self.searches:
            if metric is None and self.connectivity is not None and not self.ghosts:
                self.searches[True] = self.connectivity.search
            else:
                self.searches[metric is None] = Search(self.points if metric is None else self.points @ metric)
        return self.searches[metric is None]

    def nodes_at(self, centres: Array) -> Array:
        """The node at each of (M, d) points, or -1."""
        if not len(centres):
            return np.empty(0, np.int32)
        nearest, distance = self.search().query(centres, 1)
        return np.where(distance == 0, nearest[:, 0], -1)
