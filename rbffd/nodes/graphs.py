"""Which node is linked to which, as sparse matrices of booleans."""

import numpy as np
from scipy.sparse import csr_array

from ..validation import Array

_MANY = 1000
"""For fewer rows, SciPy takes longer to check an index than to use it."""


def from_rows(starts: Array, members: Array, count: int) -> csr_array:
    """(M, count): row i marks the nodes ``members[starts[i] : starts[i + 1]]``, which are 32-bit."""
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    return csr_array((np.ones(len(members), bool), members, starts), shape=(len(starts) - 1, count))


def incidence(members: Array, count: int) -> csr_array:
    """(M, count): row i marks the nodes ``members[i]``."""
    rows, width = members.shape
    return from_rows(width * np.arange(rows + 1), members.ravel().astype(np.int32), count)


def padded(graph: csr_array) -> Array:
    """The columns of each row, as one array in which -1 pads."""
    lengths = np.diff(graph.indptr)
    table = np.full((len(lengths), lengths.max(initial=1)), -1, np.int32)
    table[np.arange(table.shape[1]) < lengths[:, None]] = graph.indices
    return table


def links_from(graph: csr_array, nodes: Array) -> tuple[Array, Array]:
    """For each link that leaves one of ``nodes``: that node's place in ``nodes``, and the link's other end."""
    if len(nodes) > _MANY:
        rows = graph[nodes]
        return np.repeat(np.arange(len(nodes)), np.diff(rows.indptr)), rows.indices
    firsts = graph.indptr[nodes]
    counts = graph.indptr[nodes + 1] - firsts
    places = np.repeat(np.arange(len(nodes)), counts)
    return places, graph.indices[np.arange(len(places)) + (firsts - np.cumsum(counts) + counts)[places]]


def totals(labels: Array, values: Array, count: int) -> Array:
    """Return the sum of the real or complex values that have each label, for at least so many labels."""
    sums = np.bincount(labels, values.real, count).astype(float)
    return sums + 1j * np.bincount(labels, values.imag, count) if np.iscomplexobj(values) else sums


def mask(nodes: Array, count: int) -> Array:
    marks = np.zeros(count, bool)
    marks[nodes] = True
    return marks


def widen(graph: csr_array, marks: Array, layers: int) -> Array:
    """The marked nodes, and those within this many links of them."""
    marks, front = marks.copy(), np.flatnonzero(marks)
    for _ in range(layers):
        if not front.size:
            break
        reached = mask(links_from(graph, front)[1], len(marks))
        front = np.flatnonzero(reached & ~marks)
        marks[front] = True
    return marks


def colour(conflicts: csr_array) -> Array:
    """Give each vertex of a graph the least number, from 0 on, that no earlier vertex linked to it has."""
    colours = np.zeros(conflicts.shape[0], int)
    for vertex in range(len(colours)):
        others = conflicts.indices[conflicts.indptr[vertex] : conflicts.indptr[vertex + 1]]
        taken = set(colours[others[others < vertex]].tolist())
        colours[vertex] = min(set(range(len(taken) + 1)) - taken)
    return colours


def rings_round(facets: Array, among: Array, count: int, rings: int) -> Array:
    """Return for each of (F, d) facets the vertices within so many rings along the facets ``among``; -1 pads.

    Vertices are numbered below ``count``. If they are numbered by their sides, no ring passes a sharp edge.
    """
    others, reached = incidence(among, count), incidence(facets, count)
    step = (others.T @ others).tocsr()
    for _ in range(rings):
        reached = reached @ step
    return padded(reached.sorted_indices())
