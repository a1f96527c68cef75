"""Whether a row's nearest nodes surround it, or the row needs rings."""

import numpy as np

from ..compilation import compiled, frozen, require_indices
from ..nodes.sides import Sides, unit
from ..spatial.search import BandSearch, Search
from ..validation import Array

_UNEVEN = {1: 2.5, 2: 3.5, 3: 8.0}
"""A set is uneven if a cell at its centre is this many times as long as the shortest edge at one of its nodes.

That is so where cells are stretched, or grow by about a quarter from ring to ring. Even meshes stay a third below.
"""

_THIN = 0.01
"""Without cells, nodes are stretched where the nearest have less than this share of their spread in some direction."""

_LOPSIDED = 0.2, 0.27
"""Without cells, nodes are graded where the mean of the set, and then of one three times as large, lie this many of
their radii off the centre. Random points pass the first by chance in a tenth of the rows, and the second in none."""

_PROBE, _BEHIND = 1.5, 0.7
"""The empty side of a lopsided set is probed so many radii out. Nodes go on there if one is found beyond the second."""

_LEAVING = 0.7
"""The way there leaves the domain where it has this cosine with an outward normal."""


def is_even_by_cells(lengths: Array, sets: Array, dim: int) -> Array:
    """For (R, n) nearest nodes padded with -1, and the ``lengths`` of the mesh."""
    shortest, longest = lengths
    return np.asarray(longest[sets[:, 0]] <= _UNEVEN[dim] * shortest.take(sets).min(axis=1))


@compiled
def _measure(points: Array, sets: Array, inner: int, means: Array, moments: Array) -> None:
    """Each set's mean offset from its first node, and the second moments of its ``inner`` first offsets."""
    dim = points.shape[1]
    for row in range(len(sets)):
        centre = sets[row, 0]
        for i in range(1, sets.shape[1]):
            node = sets[row, i]
            for a in range(dim if node >= 0 else 0):
                offset = points[node, a] - points[centre, a]
                means[row, a] += offset / sets.shape[1]
                for b in range(dim if i <= inner else 0):
                    moments[row, a, b] += offset * (points[node, b] - points[centre, b])


def _shape_of(points: Array, sets: Array) -> tuple[Array, Array]:
    """The (R, d) mean offsets of the sets in units of their radii, and how thin their innermost nodes are spread."""
    require_indices(sets, len(points), least=-1)
    count, dim = len(sets), points.shape[1]
    means, moments = np.zeros((count, dim)), np.tile(np.diag(1.0 * (np.arange(3) >= dim)), (count, 1, 1))
    _measure(frozen(points), frozen(sets, np.int32), 4 * dim - 2, means, moments)
    last = sets[np.arange(count), (sets >= 0).sum(axis=1) - 1] if sets[:, -1].min() < 0 else sets[:, -1]
    radii = np.linalg.norm(points[last] - points[sets[:, 0]], axis=1, keepdims=True) + 1e-300
    moments[:, :dim, :dim] /= np.einsum("iaa->i", moments[:, :dim, :dim])[:, None, None] / dim + 1e-300
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = moments.transpose(1, 2, 0)
    determinants = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    return means / radii, determinants / 2**dim


def is_even_by_points(points: Array, search: Search | BandSearch, sets: Array, sides: Sides | None) -> Array:
    """The same without cells. A set at the boundary is lopsided too, but has no further nodes on its empty side, or
    only those across a hole."""
    means, spread = _shape_of(points, sets)
    even = spread >= _THIN
    if not (rows := np.flatnonzero(np.einsum("ia,ia->i", means, means) > _LOPSIDED[0] ** 2)).size:
        return even
    wide, radii = search.nearest(points[sets[rows, 0]], 3 * sets.shape[1])
    means = _shape_of(points, wide)[0]
    if not (lopsided := np.linalg.norm(means, axis=1) > _LOPSIDED[1]).any():
        return even
    rows, radii, backwards = rows[lopsided], radii[lopsided, None], -unit(means[lopsided])
    centres = points[sets[rows, 0]]
    opposite = search.nearest(centres + _PROBE * radii * backwards, 1)[0][:, 0]
    graded = np.einsum("ia,ia->i", points[opposite] - centres, backwards) > _BEHIND * radii[:, 0]
    if sides is not None and sides.nodes.size and graded.any():
        on_the_way = search.nearest(centres + _BEHIND / 2 * radii * backwards, 1)[0][:, 0]
        graded &= np.einsum("ia,ia->i", sides.normals_at(on_the_way), backwards) < _LEAVING
    even[rows[graded]] = False
    return even
