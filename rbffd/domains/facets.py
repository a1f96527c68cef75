"""The topology of a boundary made of facets: (F, 2) segments or (F, 3) triangles.

A ridge is what two facets share: a vertex in 2D, an edge in 3D.
"""

import numpy as np

from ..validation import Array

CREASE = float(np.cos(np.radians(25)))
"""The normals of a domain's boundary belong to different sides where their cosine is below this."""

BLUNT = 0.25
"""A curved boundary that turns by less than this angle has no corner: an airfoil's nose may, between two splines."""

KINK = 1e-4
"""But two straight sides that are long for the spacing have a corner if they turn by this angle."""


def area_normals(points: Array, facets: Array) -> Array:
    """Normals with the facets' sizes as lengths: to the right of a segment, or by the right-hand rule."""
    first = points[facets[:, 1]] - points[facets[:, 0]]
    if facets.shape[1] == 2:
        return first[:, ::-1] * [1, -1]
    return np.cross(first, points[facets[:, 2]] - points[facets[:, 0]]) / 2


def group_rows(rows: Array) -> tuple[Array, Array]:
    """An order that brings equal integer rows together, and where in it each run of them starts."""
    base, keys = int(rows.max(initial=0)) + 2, []
    per_key = max(1, 62 // base.bit_length())
    for first in range(0, rows.shape[1], per_key):
        key = np.zeros(len(rows), np.int64)
        for column in rows.T[first : first + per_key]:
            key = key * base + column + 1
        keys.append(key)
    order = np.argsort(keys[0]) if len(keys) == 1 else np.lexsort(keys)
    change = np.arange(len(rows)) == 0
    for key in keys:
        change[1:] |= np.diff(key[order]) != 0
    return order, np.flatnonzero(change)


def components(count: int, first: Array, second: Array) -> Array:
    """A label for each of ``count`` items, equal for those that the pairs link: the lowest among them."""
    labels = np.arange(count)
    while (differ := labels[first] != labels[second]).any():
        a, b = labels[first[differ]], labels[second[differ]]
        np.minimum.at(labels, np.maximum(a, b), np.minimum(a, b))
        while ((jumped := labels[labels]) != labels).any():
            labels = jumped
    return labels


def _ridges(facets: Array) -> tuple[Array, Array]:
    """Each facet's ridges, with sorted vertices, and the direction in which the facet passes each."""
    if facets.shape[1] == 2:
        return facets.reshape(-1, 1), np.tile([True, False], len(facets))
    edges = np.stack([facets, np.roll(facets, -1, axis=1)], axis=2).reshape(-1, 2)
    return np.sort(edges, axis=1), edges[:, 0] < edges[:, 1]


def adjacency(facets: Array) -> tuple[Array, Array, Array]:
    """The pairs of facets that share a ridge alone, that ridge, and whether they are oriented alike."""
    ridges, forward = _ridges(facets)
    order, starts = group_rows(ridges)
    starts = starts[np.diff(starts, append=len(order)) == 2]
    pairs = np.column_stack([order[starts], order[starts + 1]])
    return pairs // facets.shape[1], ridges[pairs[:, 0]], forward[pairs[:, 0]] != forward[pairs[:, 1]]


def open_ridges(facets: Array) -> Array:
    """The ridges that an odd number of facets share."""
    ridges = _ridges(facets)[0]
    order, starts = group_rows(ridges)
    return ridges[order[starts[np.diff(starts, append=len(order)) % 2 == 1]]]


def orient(facets: Array) -> Array:
    """Flip facets so that each connected piece is oriented alike throughout."""
    pairs, _, alike = adjacency(facets)
    (first, second), count = pairs.T, len(facets)
    # Item f is facet f as it is, and item count + f the same facet flipped.
    links = np.append(first, first + count), np.append(second + count * ~alike, second + count * alike)
    labels = components(2 * count, *links)
    return np.where((labels[:count] > labels[count:])[:, None], facets[:, ::-1], facets)
