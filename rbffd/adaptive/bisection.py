"""Simplices of any dimension, cut at the middles of some edges so that they still meet face to face.

A simplex cuts the longest of its marked edges first. All agree on which that is, so a face is cut alike from both
sides, and also as a simplex of its own.
"""

from itertools import combinations

import numpy as np

from ..validation import Array


def corner_pairs(simplices: Array) -> Array:
    return np.array(list(combinations(range(simplices.shape[1]), 2)), int).reshape(-1, 2)


class Edges:
    """The (E, 2) ``ends`` of the edges of simplices, their ``lengths``, and the numbers of those ``of_cells``."""

    def __init__(self, points: Array, simplices: Array) -> None:
        self.count = len(points)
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
        """With the longest edge of each simplex that has a marked one. That keeps the angles from shrinking."""
        marked = marked.copy()
        longest = np.take_along_axis(self.of_cells, self._ranks[self.of_cells].argmax(axis=1)[:, None], 1)[:, 0]
        while (lacking := marked[self.of_cells].any(axis=1) & ~marked[longest]).any():
            marked[longest[lacking]] = True
        return marked

    def bisect(self, simplices: Array, marked: Array) -> tuple[Array, Array]:
        """The pieces, oriented as before, and the row that each came from. The middles follow the old nodes in
        order."""
        pairs, middles = corner_pairs(simplices), self.count + np.cumsum(marked) - 1
        ranks, parents, done = np.append(np.where(marked, self._ranks, -1), -1), np.arange(len(simplices)), []
        while len(pairs) and (cut := (ranks[numbers := self.of(simplices)] >= 0).any(axis=1)).any():
            done.append((simplices[~cut], parents[~cut]))
            rows, first = np.arange(cut.sum()), ranks[numbers[cut]].argmax(axis=1)
            halves = np.stack([simplices[cut]] * 2)
            for side in 0, 1:
                halves[side, rows, pairs[first, side]] = middles[numbers[cut][rows, first]]
            simplices, parents = np.concatenate(halves), np.tile(parents[cut], 2)
        pieces, origins = zip(*done, (simplices, parents), strict=True)
        return np.concatenate(pieces), np.concatenate(origins)
