"""Nearest neighbors, with ties broken by index, so the same in every run and on any thread."""

from functools import cached_property
from typing import Any

import numpy as np

from .. import threads
from ..compilation import frozen, require_finite, require_indices
from ..validation import Array
from . import kdtree
from .strides import STRIDE

_MOST_AXES = 3
"""In more dimensions the tree only gives the order, by the first axes, and SciPy searches."""

_FEW = 500
"""So few targets are searched for faster than they are put in order."""


class Search:
    """A KD-tree on (N, d) points. ``order`` lists them so that neighbors in it are close in space."""

    def __init__(self, points: Array) -> None:
        require_finite(points)
        self.points = points
        count, dim = len(points), min(points.shape[1], _MOST_AXES)
        x, self.order = np.empty((dim, count + STRIDE)), np.arange(count, dtype=np.int32)
        x[:, :count], x[:, count:] = points.T[:dim], points[:1].T[:dim]
        nodes, splits = np.zeros((count // 3 + 64, 4), np.int32), np.zeros(count // 3 + 64)
        self._axes, boxes = tuple(range(dim)), np.zeros((kdtree.DEPTH, 2, dim))
        used = kdtree.build((x, self.order, nodes, splits), self._axes, boxes, self._stack())
        self._tree = x, self.order, nodes[:used].copy(), splits[:used].copy()
        self._extent = float((x.max(axis=1) - x.min(axis=1)).max()) or 1.0

    @staticmethod
    def _stack() -> Array:
        return np.zeros(kdtree.DEPTH + 2, np.int32)

    @cached_property
    def _general(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    def nearest(self, targets: Array, k: int) -> tuple[Array, Array]:
        """The (M, k) nearest points, nearest first, and the distance to the last of each row.

        Fastest where successive targets are close to each other.
        """
        count, dim = self.points.shape
        require_finite(targets)
        k = min(k, count)
        sets, radii = np.empty((len(targets), k), np.int32), np.full(len(targets), -1.0)
        if dim <= _MOST_AXES:
            room = 40 * k + 2000
            lists = np.empty((kdtree.LISTS, 2 * room + 2), np.int32)
            memory = np.empty((dim + 2, room)), lists, np.empty((2, dim)), self._stack()
            guess = 0.5 * self._extent * (k / count) ** (1 / dim)
            kdtree.nearest(self._tree, self._axes, frozen(targets), guess, memory, sets, radii)
        left = np.flatnonzero(radii < 0)
        if left.size:
            distances, found = self._general.query(targets[left], np.arange(1, k + 1))
            sets[left] = np.take_along_axis(found, np.lexsort((found, distances)), axis=1)
            radii[left] = distances[:, -1]
        return sets, radii

    def query(self, targets: Array | None, k: int, workers: int | None = None) -> tuple[Array, Array]:
        """``nearest`` for any number of targets in any order; ``None`` stands for the points themselves."""
        at = self.points if targets is None else targets
        order = self.order if targets is None else spatial_order(targets) if len(at) > _FEW else np.arange(len(at))
        sets, radii = np.empty((len(at), min(k, len(self.points))), np.int32), np.empty(len(at))

        def fill(rows: Array) -> None:
            sets[rows], radii[rows] = self.nearest(at[rows], k)

        threads.run(fill, [order[i : i + 16384] for i in range(0, len(order), 16384)], workers)
        return sets, radii

    def closest(self, targets: Array, bound: float = np.inf) -> tuple[Array, Array]:
        """The distance to the nearest point, infinite beyond ``bound``, and that point; for far targets too."""
        distances, found = self._general.query(targets, distance_upper_bound=bound)
        return distances, np.minimum(found, len(self.points) - 1)

    def thin(
        self, radii: Array, visits: Array, fixed: int = 0, normals: Array | None = None, keep_layers: bool = False
    ) -> Array:
        """The points kept when each in turn, in the order ``visits``, clears those within its radius.

        The first ``fixed`` points are kept in any case. See ``kdtree.thin`` for the ``normals``.
        """
        count, dim = self.points.shape
        require_finite(radii)
        require_indices(visits, count)
        position, alive = np.empty(count, np.int32), np.ones(count, np.int8)
        position[self.order] = np.arange(count, dtype=np.int32)
        alive[position[:fixed]] = 2
        normals = np.empty((count, 0, dim)) if normals is None else normals[self.order]
        memory = np.empty(count + STRIDE, np.int32), np.empty((2, dim)), self._stack()
        in_order = position[visits], frozen(radii[self.order]), frozen(normals)
        kdtree.thin(self._tree, self._axes, *in_order, keep_layers, memory, alive)
        return np.sort(self.order[alive == 2])


def spatial_order(points: Array) -> Array:
    """An order in which successive points are close to each other."""
    return Search(points).order if len(points) > 1 else np.arange(len(points), dtype=np.int32)


class BandSearch:
    """A search for targets near a few ``focus`` points, which puts only their surroundings in a tree."""

    def __init__(self, points: Array, focus: Array, reach: float) -> None:
        self.points, self.reach = points, reach
        cells, marked, shape = np.zeros(len(points), np.int64), np.zeros(len(focus), np.int64), []
        for axis in range(points.shape[1]):
            low, high = points[:, axis].min(), points[:, axis].max()
            shape.append(int((high - low) / reach) + 1)
            for ids, x in (cells, points), (marked, focus):
                ids *= shape[-1]
                ids += ((x[:, axis] - low) / reach).clip(0, shape[-1] - 1).astype(np.int64)
        near = np.zeros(shape, bool)
        near.flat[marked] = True
        for axis in range(near.ndim):
            view = np.moveaxis(near, axis, 0)
            view[1:] |= view[:-1]
            view[:-1] |= view[1:]
        self._nodes = np.flatnonzero(near.ravel()[cells]).astype(np.int32)
        self._band = Search(points[self._nodes])

    @cached_property
    def _whole(self) -> Search:
        return Search(self.points)

    def nearest(self, targets: Array, k: int) -> tuple[Array, Array]:
        if k > len(self._nodes):
            return self._whole.nearest(targets, k)
        sets, radii = self._band.nearest(targets, k)
        sets, far = self._nodes[sets], radii > self.reach
        if far.any():
            sets[far], radii[far] = self._whole.nearest(targets[far], k)
        return sets, radii
