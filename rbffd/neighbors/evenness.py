"""Whether a row's nearest nodes surround it, or the row needs rings."""

import numpy as np

from ..compilation import compiled, frozen, require_indices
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


def is_even_by_points(points: Array, search: Search | BandSearch, sets: Array) -> Array:
    """The same without cells. A set at the boundary is lopsided too, but has no further nodes on its empty side."""
    means, spread = _shape_of(points, sets)
    even = spread >= _THIN
    rows = np.flatnonzero(np.einsum("ia,ia->i", means, means) > _LOPSIDED[0] ** 2)
    if rows.size:
        centres = points[sets[rows, 0]]
        wide, radii = search.nearest(centres, 3 * sets.shape[1])
        means = _shape_of(points, wide)[0]
        shift = np.linalg.norm(means, axis=1)
        rows, centres, means, radii, shift = (a[shift > _LOPSIDED[1]] for a in (rows, centres, means, radii, shift))
        if rows.size:
            opposite = search.nearest(centres - means * (1.5 * radii / shift)[:, None], 1)[0][:, 0]
            behind = -np.einsum("ia,ia->i", points[opposite] - centres, means) / shift
            even[rows[behind > 0.7 * radii]] = False
    return even
