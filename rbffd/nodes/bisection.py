"""Simplices of any dimension, cut at the middles of some edges so that they still meet face to face.

A triangle whose edges are all marked becomes four like it. Any other face cuts the longest of its marked edges first.
So a face is cut alike from both sides, and also as a simplex of its own.
"""

from itertools import combinations, product

import numpy as np

from ..validation import Array
from .graphs import mask

_FACES = np.array([[3, 4, 5], [1, 2, 5], [0, 2, 4], [0, 1, 3]])
"""The edges of the face opposite each vertex of a tetrahedron. Edge k lies opposite edge 5 - k."""


def corner_pairs(simplices: Array) -> Array:
    return np.array(list(combinations(range(simplices.shape[1]), 2)), int).reshape(-1, 2)


class Edges:
    """The (E, 2) ``ends`` of the edges of simplices, their ``lengths``, and the numbers of those ``of_cells``."""

    def __init__(self, points: Array, simplices: Array) -> None:
        self._points, self.count = points, len(points)
        self._keys, numbers = np.unique(self._keys_of(simplices), return_inverse=True)
        self.of_cells, self.ends = numbers.reshape(len(simplices), -1), np.column_stack(np.divmod(self._keys, 2**31))
        self.chords = points[self.ends[:, 1]] - points[self.ends[:, 0]]
        self.lengths = np.linalg.norm(self.chords, axis=1)
        self._ranks = np.argsort(np.argsort(self.lengths, kind="stable"))

    def _keys_of(self, simplices: Array) -> Array:
        ends = np.sort(simplices[:, corner_pairs(simplices)], axis=2).astype(np.int64)
        return np.asarray(ends[..., 0] * 2**31 + ends[..., 1])

    def of(self, simplices: Array) -> Array:
        """The numbers of the edges of other simplices; -1 for one that is not known."""
        keys = self._keys_of(simplices)
        numbers = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[numbers] == keys, numbers, -1)

    def closed(self, marked: Array) -> Array:
        """With the longest edge of each simplex that has a marked one, which keeps the angles from shrinking; and with
        all edges of a tetrahedron that has a whole face marked, and more."""
        marked = marked.copy()
        longest = np.take_along_axis(self.of_cells, self._ranks[self.of_cells].argmax(axis=1)[:, None], 1)[:, 0]
        while True:
            count, own = marked.sum(), marked[self.of_cells]
            marked[longest[own.any(axis=1)]] = True
            if own.shape[1] == 6:
                marked[self.of_cells[np.any(own[:, _FACES].all(axis=2), axis=1) & (own.sum(axis=1) > 3)]] = True
            if marked.sum() == count:
                return marked

    def _quartered(self, faces: Array, apexes: Array, middles: Array) -> list[Array]:
        """Four pieces for each triangle, which may be the base of a tetrahedron."""
        (a, b, c), (ab, ac, bc) = faces.T, middles[self.of(faces)].T
        return [np.column_stack([*own, apexes]) for own in ((a, ab, ac), (ab, b, bc), (ac, bc, c), (ab, bc, ac))]

    def _in_eight(self, tetrahedra: Array, middles: Array) -> list[Array]:
        """One piece at each vertex, and four round the shortest diagonal of the octahedron that is left."""
        numbers, pairs = self.of(tetrahedra), corner_pairs(tetrahedra)
        own, places = middles[numbers], self._points[self.ends[numbers]].mean(axis=2)
        tips = [np.column_stack([tetrahedra[:, k], own[:, (pairs == k).any(axis=1)]]) for k in range(4)]
        axes = (np.linalg.norm(places[:, :3] - places[:, :2:-1], axis=2).argmin(axis=1)[:, None] + np.arange(3)) % 3
        first, second = np.take_along_axis(own, axes, axis=1).T, np.take_along_axis(own, 5 - axes, axis=1).T
        rims = product((first[1], second[1]), (first[2], second[2]))
        return tips + [np.column_stack([first[0], second[0], *rim]) for rim in rims]

    def _regular(self, simplices: Array, marked: Array, middles: Array) -> list[tuple[Array, Array]]:
        """The pieces of the simplices with a whole face marked, each with its row."""
        own, found = marked[self.of(simplices)], []
        if simplices.shape[1] == 3:
            rows = np.flatnonzero(own.all(axis=1))
            found += [(pieces, rows) for pieces in self._quartered(simplices[rows], simplices[rows, :0], middles)]
        if simplices.shape[1] == 4:
            rows = np.flatnonzero(own.all(axis=1))
            found += [(pieces, rows) for pieces in self._in_eight(simplices[rows], middles)]
            for apex, face in enumerate(_FACES):
                rows = np.flatnonzero(own[:, face].all(axis=1) & ~own.all(axis=1))
                bases = np.delete(simplices[rows], apex, axis=1)
                found += [(pieces, rows) for pieces in self._quartered(bases, simplices[rows, apex], middles)]
        return found

    def inside_group(self, simplices: Array, members: Array) -> Array:
        """Mask the edges between the members of a group; in a line or a sheet, not those that cut across corners."""
        among, full = members[self.ends].all(axis=1), members[simplices].all(axis=1)
        if mask(simplices[full], len(members)).sum() < 0.5 * members.sum():
            own = self.of_cells[full]
            among[np.take_along_axis(own, self.lengths[own].argmax(axis=1)[:, None], axis=1)] = False
        return np.asarray(among)

    def bisect(self, simplices: Array, marked: Array, is_closed: bool = True) -> tuple[Array, Array]:
        """Return the pieces, and the row that each came from. The middles follow the old nodes in order.

        Without ``is_closed``, every face cuts its longest marked edge first.
        """
        pairs, middles = corner_pairs(simplices), self.count + np.cumsum(marked) - 1
        ranks = np.append(np.where(marked, self._ranks, -1), -1)
        done = self._regular(simplices, marked, middles) if is_closed else []
        parents = np.delete(np.arange(len(simplices)), np.concatenate([np.empty(0, int), *(rows for _, rows in done)]))
        simplices = simplices[parents]
        while len(pairs) and (cut := (ranks[numbers := self.of(simplices)] >= 0).any(axis=1)).any():
            done.append((simplices[~cut], parents[~cut]))
            rows, first = np.arange(cut.sum()), ranks[numbers[cut]].argmax(axis=1)
            halves = np.stack([simplices[cut]] * 2)
            for side in 0, 1:
                halves[side, rows, pairs[first, side]] = middles[numbers[cut][rows, first]]
            simplices, parents = np.concatenate(halves), np.tile(parents[cut], 2)
        pieces, origins = zip(*done, (simplices, parents), strict=True)
        return np.concatenate(pieces), np.concatenate(origins)
