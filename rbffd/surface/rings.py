"""Sets that surround their centre however the surface is sampled: rings in a graph of links.

The nearest nodes of a stretched or graded sampling lie on a few lines, or on the fine side. A point's
links instead go to the nearest node in each direction, as the edges of a mesh would.
"""

import numpy as np

from ..neighbors.padding import compact
from ..nodes.sides import unit
from ..spatial.search import Search
from ..validation import Array

_MOST_LINKS = 6
"""No more directions in a plane keep the least angle from each other."""

_LEAST_ANGLE = {2: np.radians(90), 3: np.radians(55)}
"""Between two links of a point, by dimension. On a surface it admits the edges of equilateral triangles, but not
the diagonals of a grid, which would make its rings skew. On a curve the second link must go the other way."""

_WIDEST_GAP = np.radians(135)
"""Links surround a point if no wider angle is empty: halfway from a grid's right angle to an edge's straight one."""

_LONGEST = 1.5
"""Links may be this much longer than the one that closed the last gap. Ties then stay, and far chords do not."""

_CANDIDATES = 16, 64, 256, 1024, 4096
"""The nearest nodes searched in turn. A grid needs twice its aspect ratio; a point at an edge tries them all."""

_BATCH = 500_000
"""The most candidates held at once, which bounds the memory."""


def _surround(directions: Array) -> Array:
    """Whether each row of (M, k, d) unit vectors leaves no side of the curve or surface empty. Zeros pad."""
    present = directions.any(axis=2)
    if directions.shape[2] == 2:
        return np.asarray(present.sum(axis=1) >= 2)
    plane = np.linalg.eigh(directions.mT @ directions)[1][..., 1:]
    flat = directions @ plane
    angles = np.arctan2(flat[..., 1], flat[..., 0])
    angles = np.sort(np.where(present, angles, angles[:, :1]), axis=1)
    return np.asarray(np.diff(angles, append=angles[:, :1] + 2 * np.pi).max(axis=1) < _WIDEST_GAP)


def _choose_links(offsets: Array) -> tuple[Array, Array]:
    """Of (M, k, d) offsets, nearest first: the (M, _MOST_LINKS) columns to link or -1, and whether they surround."""
    count, _, dim = offsets.shape
    rows, lengths, directions = np.arange(count), np.linalg.norm(offsets, axis=2), unit(offsets)
    columns, taken = np.full((count, _MOST_LINKS), -1), np.zeros((count, _MOST_LINKS, dim))
    free, longest = lengths > 0, np.full(count, np.inf)
    for link in range(_MOST_LINKS if dim == 3 else 2):
        nearest = free.argmax(axis=1)
        found = free[rows, nearest] & (lengths[rows, nearest] <= longest)
        columns[found, link], taken[found, link] = nearest[found], directions[rows, nearest][found]
        free &= (directions @ taken[:, link, :, None])[..., 0] < np.cos(_LEAST_ANGLE[dim])
        if link >= dim - 1:
            closed = np.isinf(longest) & _surround(taken)
            longest[closed] = _LONGEST * lengths[rows, nearest][closed]
    return columns, np.isfinite(longest)


def _newcomers(members: Array, reached: Array) -> Array:
    """The distinct nodes in each row of (M, k) ``reached`` that (M, n) ``members`` lacks; padded with -1."""
    # Odd keys are the reached nodes, so a member sorts just before its own repeats.
    keys = np.sort(np.hstack([2 * members, 2 * reached + 1]), axis=1)
    nodes = keys // 2
    first = np.diff(nodes, prepend=-1) > 0
    return compact(np.where(first & (keys % 2 == 1), nodes, -1))


class Graph:
    """The links of the points, each found when first needed. Threads may share it: they would write the same."""

    def __init__(self, search: Search) -> None:
        self._search, count = search, len(search.points)
        self._links, self._known = np.empty((count, _MOST_LINKS), np.int32), np.zeros(count, bool)

    def _find(self, nodes: Array) -> Array:
        """The (M, _MOST_LINKS) links of M nodes. A node that nothing surrounds keeps those of the first search."""
        points = self._search.points
        links, surrounded = np.empty((len(nodes), _MOST_LINKS), np.int32), np.zeros(len(nodes), bool)
        for size in _CANDIDATES:
            left = np.flatnonzero(~surrounded)
            for start in range(0, len(left), _BATCH // size):
                rows = left[start : start + _BATCH // size]
                near = self._search.nearest(points[nodes[rows]], size)[0]
                columns, surrounded[rows] = _choose_links(points[near] - points[nodes[rows], None])
                keep = surrounded[rows] | (size == _CANDIDATES[0])
                links[rows[keep]] = np.where(columns >= 0, np.take_along_axis(near, columns, axis=1), -1)[keep]
        return links

    def links(self, sets: Array) -> Array:
        """The nodes that (M, n) sets link to, (M, n * _MOST_LINKS). Both are padded with -1."""
        new = np.unique(sets[(sets >= 0) & ~self._known[sets]])
        self._links[new] = self._find(new)
        self._known[new] = True
        return np.where(sets[..., None] >= 0, self._links[sets], -1).reshape(len(sets), -1)

    def rings(self, centres: Array, size: int) -> Array:
        """Each of M centres, then whole rings round it until there are ``size`` nodes: (M, n), padded with -1."""
        members = ring = centres[:, None]
        while (ring >= 0).any():
            ring = _newcomers(members, self.links(ring))
            members = compact(np.hstack([members, ring]))
            ring[(members >= 0).sum(axis=1) >= size] = -1
        return members
