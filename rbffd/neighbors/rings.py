"""Sets that surround their centre: rings of nodes along the links of a mesh.

On a graded or stretched mesh the nearest nodes all lie on the fine side, or along one line. Their formula is exact
for polynomials and looks stable, yet its matrix has eigenvalues of the wrong sign. Rings follow the mesh instead.
Each node also gets a linear map that makes its rings round, and its kernel is radial after that map.
"""

import math
from typing import NamedTuple

import numpy as np

from ..basis.fitting import rounding_maps
from ..compilation import compiled, frozen, require_indices
from ..nodes.sides import FACING
from ..nodes.triangulation import Triangulation
from ..validation import Array
from .padding import compact
from .twins import later_twins

_DETOUR = 1.45
"""A node whose path along the links is this much longer than its distance lies round a corner, and is left out.

Without that, a set beside the tip of a notch holds close nodes from both faces, and heat leaks across. On a lattice
that is split into simplices, the longest detour is √2.
"""

_HIDDEN = 0.5
"""So is one whose line to the centre leaves the boundary outwards, at either end, by an angle with this sine."""

_CANDIDATES = 2
"""Whole rings are gathered until they hold this many times the nodes of the set."""

_ROUND = {1: 1.0, 2: 1.9, 3: 2.3}
"""Rings that are less than this many times as long as wide are left as they are. Those of a lattice that is split
into simplices are skewed by √3 and by 2, and the lattice is round all the same."""

_GRADED = {1: 2.0, 2: 4.0, 3: 6.0}
"""Where the links of the first two rings differ this much in length, a node's ring counts beside its distance."""

_FARTHER = 1.6
"""So it is where all links that the set was chosen from differ this many times more."""

_DEEP = 2.0
"""At a flat side, where the rings lean by 0.42, this makes a set 1.8 times as deep as it is wide."""


class Frames(NamedTuple):
    """For R nodes: (R, d, d) ``maps`` that make the rings round, the (R, d) mean of the mapped rings over their
    radius, and whether they are ``graded``."""

    maps: Array
    leanings: Array
    graded: Array

    def take(self, which: Array) -> "Frames":
        return Frames(*(part[which] for part in self))


@compiled
def _walk(
    graph: tuple[Array, Array],
    points: Array,
    normals: Array,
    frames: Array,
    limits: tuple[float, int, int, float],
    places: Array,
    work: Array,
    nodes: Array,
    keys: Array,
    spans: Array,
) -> None:
    """Breadth first from ``nodes[:, 0]``, in whole rings, up to so many nodes and so many rings.

    ``frames[row]`` holds a map in three dimensions, a direction that counts less, and then the power of the ring's
    number with the grading from which on that counts. A node's key is its squared distance by those: -1 in the first
    ring, and infinite after a detour.
    ``work`` has each node's mapped offset, its path and its ring; ``spans`` gets the shortest and longest link.
    """
    (starts, links), (wanted, room, most, detour), dim = graph, limits, points.shape[1]
    for row in range(len(nodes)):
        centre, count, head, shortest, longest = nodes[row, 0], 1, 0, np.inf, 0.0
        full, places[centre] = room + starts[centre + 1] - starts[centre], 1
        while head < count and work[head, 4] < most and (count < wanted or work[head, 4] == work[head - 1, 4]):
            for link in range(starts[nodes[row, head]], starts[nodes[row, head] + 1]):
                node = links[link]
                if places[node] == 0 and count < full:
                    x = y = z = square = above_centre = below_node = 0.0
                    for a in range(dim):
                        offset = points[node, a] - points[centre, a]
                        x += offset * frames[row, a, 0]
                        y += offset * frames[row, a, 1]
                        z += offset * frames[row, a, 2]
                        square, above_centre = square + offset * offset, above_centre + offset * normals[centre, a]
                        below_node -= offset * normals[node, a]
                    if head and max(above_centre, below_node) > _HIDDEN * math.sqrt(square):
                        continue
                    work[count, 0], work[count, 1], work[count, 2] = x, y, z
                    work[count, 3], work[count, 4], nodes[row, count] = np.inf, work[head, 4] + 1, node
                    count += 1
                    places[node] = count
                i = places[node] - 1
                if i > head:
                    x, y, z = work[i, 0] - work[head, 0], work[i, 1] - work[head, 1], work[i, 2] - work[head, 2]
                    length = math.sqrt(x * x + y * y + z * z)
                    work[i, 3] = min(work[i, 3], work[head, 3] + length)
                    shortest, longest = min(shortest, length), max(longest, length)
            head += 1
        spans[row, 0], spans[row, 1] = shortest, longest
        for i in range(count):
            places[nodes[row, i]] = 0
            x, y, z, ring = work[i, 0], work[i, 1], work[i, 2], work[i, 4]
            square, along = x * x + y * y + z * z, x * frames[row, 3, 0] + y * frames[row, 3, 1] + z * frames[row, 3, 2]
            key = (square - along * along) / (longest * longest)
            for _ in range(int(frames[row, 4, 0]) if longest > frames[row, 4, 1] * shortest else 0):
                key *= ring
            keys[row, i] = -1.0 if ring < 2 else key if work[i, 3] ** 2 <= detour * detour * square else np.inf


class Rings:
    """The rings along the links of a triangulation."""

    def __init__(self, mesh: Triangulation) -> None:
        graph, self.points = mesh.links, frozen(mesh.points)
        require_indices(graph.indices, len(self.points))
        self._normals, self._on_slit = mesh.plain_normals, mesh.on_slit
        self._graph = frozen(graph.indptr, np.int64), frozen(graph.indices, np.int32)

    def _gather(self, centres: Array, frames: Array, wanted: int, most: int) -> tuple[Array, Array, Array]:
        """(R, k) nodes padded with -1, their keys, and each row's shortest and longest link."""
        require_indices(centres, len(self.points))
        starts, room = self._graph[0], 3 * wanted
        shape = len(centres), room + int((starts[centres + 1] - starts[centres]).max())
        # Single precision makes the ties of a lattice exact, so that rounding does not break them.
        nodes, keys, spans = np.full(shape, -1, np.int32), np.full(shape, np.inf, np.float32), np.empty((shape[0], 2))
        nodes[:, 0], memory = centres, (np.zeros(len(self.points), np.int32), np.zeros((shape[1], 5)))
        limits = float(wanted), room, most, _DETOUR
        _walk(self._graph, self.points, self._normals, frames, limits, *memory, nodes, keys, spans)
        used = int((nodes.max(axis=0) >= 0).sum())
        return nodes[:, :used], keys[:, :used], spans

    def frames(self, centres: Array) -> Frames:
        dim = self.points.shape[1]
        nodes, _, spans = self._gather(centres, np.tile(np.eye(5, 3), (len(centres), 1, 1)), 4**dim, 2)
        offsets = self.points.take(np.where(nodes >= 0, nodes, nodes[:, :1]), axis=0) - self.points[centres, None]
        maps = rounding_maps(offsets, _ROUND[dim])
        mapped, counts = offsets @ maps, (nodes >= 0).sum(axis=1)
        scale = np.sqrt(np.einsum("ika,ika->i", mapped, mapped) * counts).clip(1e-300)
        return Frames(maps, np.einsum("ika->ia", mapped) / scale[:, None], spans[:, 1] > _GRADED[dim] * spans[:, 0])

    def sets(self, centres: Array, frames: Frames, size: int, deepen: float = 1.0, hop: int = 1) -> tuple[Array, Array]:
        """Each centre, its whole first ring, and then the nearest nodes of the next rings up to ``size``; -1 pads.

        A one-sided formula needs one more layer of nodes than its degree. So where the rings lean to one side, as at
        the boundary, the set goes deeper that way: by up to ``deepen`` times what a flat side needs. Also returns
        whether each set is graded.
        """
        dim, table = self.points.shape[1], np.zeros((len(centres), 5, 3))
        leaning = np.linalg.norm(frames.leanings, axis=1, keepdims=True)
        lessened = np.sqrt(1 - (1 + _DEEP * deepen * leaning.clip(max=0.45)) ** -2)
        table[:, :dim, :dim], table[:, 3, :dim] = frames.maps, lessened * frames.leanings / leaning.clip(1e-300)
        table[:, 4, :2] = hop, _GRADED[dim] * _FARTHER
        table[frames.graded, 4, 1] = 0.0
        nodes, keys, spans = self._gather(centres, table, int(_CANDIDATES * size), size)
        counts = np.maximum((keys < 0).sum(axis=1), size)[:, None]
        # One sort of the keys with their places is much faster than a stable argsort.
        with_places = keys.view(np.int32).astype(np.int64) << 32 | np.arange(keys.shape[1])
        ranked = np.sort(with_places, axis=1)[:, : counts.max()]
        kept = (np.arange(ranked.shape[1]) < counts) & (ranked >> 32 < np.float32(np.inf).view(np.int32))
        sets = np.where(kept, np.take_along_axis(nodes, ranked & 0xFFFFFFFF, axis=1), -1)
        graded = spans[:, 1] > table[:, 4, 1] * spans[:, 0]
        return self._without_pairs(sets, frames._replace(graded=graded), ranked >= 0), graded

    def whole(self, centres: Array, size: int) -> Array:
        """Each centre, and then whole rings until there are ``size`` nodes or more; -1 pads."""
        return self._gather(centres, np.tile(np.eye(5, 3), (len(centres), 1, 1)), size, size)[0]

    def whole_sets(self, centres: Array, frames: Frames, size: int) -> Array:
        """The nearest nodes along the links, with both faces of a slit: for functions that jump across it."""
        dim, table = self.points.shape[1], np.zeros((len(centres), 5, 3))
        table[:, :dim, :dim], table[:, 4, :2] = frames.maps, (1, _GRADED[dim] * _FARTHER)
        nodes, keys, _ = self._gather(centres, table, _CANDIDATES * size, size)
        ranked = np.argsort(keys, axis=1, kind="stable")[:, :size]
        return np.where(np.take_along_axis(keys, ranked, 1) < np.inf, np.take_along_axis(nodes, ranked, 1), -1)

    def straddle(self, sets: Array) -> Array:
        """Whether each set has nodes from both faces of a slit, as at its tip."""
        on_slit, both = self._on_slit[sets], np.zeros(len(sets), bool)
        if (rows := np.flatnonzero(on_slit.any(axis=1))).size:
            normals = self._normals[sets[rows]] * on_slit[rows, :, None]
            both[rows] = (normals @ normals.mT < FACING).any(axis=(1, 2))
        return both

    def _without_pairs(self, sets: Array, frames: Frames, outer: Array) -> Array:
        """Leave out, among the ``outer`` nodes, twins and the two faces of a slit: close nodes whose values differ."""
        dropped = self._on_slit[sets] & self.straddle(sets)[:, None]
        if (rows := np.flatnonzero(frames.graded | self._on_slit[sets].any(axis=1))).size:
            dropped[rows] |= later_twins(self.points[sets[rows]] @ frames.maps[rows], sets[rows])
        return compact(np.where(dropped & outer, -1, sets)) if (dropped & outer).any() else sets
