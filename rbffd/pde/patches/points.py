"""The Lagrange points of some elements, numbered so that elements share those on their common faces."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...basis.elements import lattice
from ...domains.facets import group_rows
from ...nodes.graphs import incidence
from ...validation import Array


class LagrangePoints(NamedTuple):
    """L points: their (E, B) numbers in the elements, the (L, N) hat functions there, and the node at each, or -1."""

    of_elements: Array
    weights: csr_array
    nodes: Array

    @classmethod
    def of(cls, elements: Array, weights: csr_array, degree: int) -> "LagrangePoints":
        """Number the points of some elements, given the (V, N) hat functions at their vertices.

        A point is the mean of as many vertices as the degree says, and those name it.
        """
        vertices = np.array([np.repeat(np.arange(len(own)), own) for own in lattice(elements.shape[1] - 1, degree)])
        names = np.sort(elements[:, vertices], axis=2).reshape(-1, degree)
        (order, starts), numbers = group_rows(names), np.empty(len(names), int)
        numbers[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
        names = names[order[starts]]
        is_node = (names[:, 0] == names[:, -1]) & (names[:, 0] < weights.shape[1])
        means = incidence(names, weights.shape[0]).astype(float) @ weights / degree
        return cls(numbers.reshape(len(elements), -1), means, np.where(is_node, names[:, 0], -1))

    def on_faces(self, faces: Array) -> tuple[Array, Array, Array]:
        """Return the pairs of a point and one of the (F, k) faces that it lies on, and its (M, k) hat functions there.

        The nodes themselves are left out, and -1 may pad a face.
        """
        count, supports = self.weights.shape[1], self.weights.astype(bool).astype(np.int8)
        members = incidence(np.where(faces < 0, count, faces), count + 1)[:, :count]
        members.sum_duplicates()
        shared = (supports @ members.T.astype(np.int8)).tocoo()
        is_on = (shared.data == np.diff(supports.indptr)[shared.row]) & (self.nodes[shared.row] < 0)
        points, which = shared.row[is_on], shared.col[is_on]
        if not points.size:
            return points, which, np.empty((0, faces.shape[1]))
        hats = self.weights[np.repeat(points, faces.shape[1]), faces[which].ravel()]
        return points, which, hats.reshape(len(points), -1)


def nearest_nodes(weights: csr_array) -> Array:
    """Return for each row of hat functions the node that has the greatest, and of equal ones the first."""
    rows = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
    return np.asarray(weights.indices[np.lexsort((weights.indices, -weights.data, rows))[weights.indptr[:-1]]], int)
