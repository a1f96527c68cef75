"""Which near nodes see each other, as the vertices of a simplex must. Across a slit they do not."""

from typing import NamedTuple

import numpy as np

from ..validation import Array
from .sides import FACING, Sides, unit
from .walls import Walls

_ABOVE = 0.5
"""A node is outside a side if it rises over it by this sine, which no neighbor along a resolved curve does."""


def _reentrant(points: Array, sides: Sides) -> Array:
    """A mask of the corners at which each side, as it runs on, rises over another."""
    corners, count = np.flatnonzero(sides.at_corner()), len(points)
    if not corners.size:
        return np.zeros(count, bool)
    near, _, cosines = sides.companions(points, corners)
    usable, nodes = (cosines > 0.9) & ~sides.at_corner()[near], sides.nodes[corners]
    onward = unit(points[sides.nodes[near[np.arange(len(near)), usable.argmax(axis=1)]]] - points[nodes])
    rises = np.einsum("csa,ca->cs", sides.normals[sides.of_nodes(nodes)], onward).max(axis=1) > 0.1
    known = usable.any(axis=1)
    return np.asarray((np.bincount(nodes, known & rises, count) > 0) & (np.bincount(nodes, known & ~rises, count) == 0))


class Sight(NamedTuple):
    """``normals`` is (N, sides, d): those of each node that the domain lies wholly behind, padded with zeros."""

    points: Array
    walls: Walls
    normals: Array

    @classmethod
    def of(cls, points: Array, sides: Sides, walls: Walls) -> "Sight":
        nodes = np.unique(sides.nodes[~_reentrant(points, sides)[sides.nodes]])
        own = sides.normals[sides.of_nodes(nodes)]
        normals = np.zeros((len(points), *own.shape[1:]))
        normals[nodes] = own
        return cls(points, walls, normals)

    def visible(self, nodes: Array, others: Array) -> Array:
        """The (M, k) others, with -1 for those that their node does not see."""
        offsets = unit(self.points[others] - self.points[nodes, None])
        own, theirs = self.normals[nodes], self.normals[others]
        above_own, above_theirs = offsets @ own.mT, -np.einsum("mka,mksa->mks", offsets, theirs)
        facing = (theirs @ own[:, None].mT < FACING).any(axis=2) & (above_own > 0)
        hidden = ((above_own > _ABOVE) | facing | (above_theirs > _ABOVE)).any(axis=2)
        past_walls = self.walls.visible(self.points, self.walls.viewpoints[nodes], others, others.shape[1])
        return np.where(hidden | ~(others[..., None] == past_walls[:, None]).any(axis=2), -1, others)

    def is_cut(self, simplices: Array) -> Array:
        """Whether some two vertices of each simplex do not see each other."""
        cut = np.zeros(len(simplices), bool)
        for first in range(simplices.shape[1] - 1 if len(simplices) else 0):
            for other in range(first + 1, simplices.shape[1]):
                cut |= self.visible(simplices[:, first], simplices[:, [other]])[:, 0] < 0
        return cut
