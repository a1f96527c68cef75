"""Which element of a patch a point is in."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from ... import threads
from ...nodes.graphs import incidence, links_from
from ...nodes.triangulation import shapes
from ...validation import Array
from .mesh import Patch, inverted

_OUTSIDE = 0.05
"""A point counts as in a cell down to minus this barycentric coordinate, so that one on the true boundary does."""

_NEWTON_STEPS, _WALK = 5, 12
"""A point is pulled back into a curved cell by so many steps, and looked for round at most so many cells in turn."""


def _deepest(owners: Array, hats: Array) -> Array:
    """Return for each of the rising ``owners`` the candidate whose least barycentric coordinate is the greatest."""
    order = np.lexsort((-hats.min(axis=1), owners))
    return np.asarray(order[np.diff(owners[order], prepend=-1) != 0])


def _pulled_back(patch: Patch, cells: Array, points: Array) -> Array:
    """Return the barycentric coordinates of M points in one curved cell each."""
    corners = patch.vertices[cells]
    hats = np.einsum("cka,ca->ck", shapes(corners).slopes, points - corners[:, 0]) + np.eye(corners.shape[1])[0]
    curved = np.flatnonzero(patch.steps[cells].any(axis=(1, 2)))
    for _ in range(_NEWTON_STEPS if curved.size else 0):
        near = hats[curved].clip(-_OUTSIDE)  # beyond the cell its map means nothing, and is continued linearly
        near /= near.sum(axis=1, keepdims=True)
        reached, tangents = patch.curved(cells[curved], near[:, None])
        steps = np.einsum("cka,ca->ck", inverted(tangents)[1][:, 0], points[curved] - reached[:, 0])
        hats[curved] = near + np.column_stack([-steps.sum(axis=1), steps])
    return np.asarray(hats)


def _find(patch: Patch, points: Array, near: Array, stars: csr_array) -> tuple[Array, Array]:
    """Return the cell that each point is deepest in, or -1, and its coordinates. The search starts ``near`` it.

    ``stars`` has a row for each node, with the cells round it.
    """
    cells, hats = np.full(len(points), -1), np.full((len(points), points.shape[1] + 1), -np.inf)
    pending = np.arange(len(points))
    for _ in range(_WALK):
        owners, candidates = (incidence(near, stars.shape[0]) @ stars).nonzero()
        found = _pulled_back(patch, candidates, points[pending[owners]])
        best = _deepest(owners, found)
        best = best[found[best].min(axis=1) > hats[pending[owners[best]]].min(axis=1)]
        cells[pending := pending[owners[best]]], hats[pending] = candidates[best], found[best]
        if not (pending := pending[hats[pending].min(axis=1) < -1e-9]).size:
            break
        near = patch.roots[cells[pending]]
    return np.where(hats.min(axis=1) > -_OUTSIDE, cells, -1), hats


def find_elements(patch: Patch, points: Array, near: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield by chunks those of some points that are in a patch, their elements, and their barycentric coordinates.

    ``near`` has the nearest nodes to each point.
    """
    stars = incidence(patch.roots, len(patch.marked)).T.tocsr()
    children = incidence(patch.parents[:, None], len(patch.cells)).T.tocsr()
    for part in threads.chunks(np.flatnonzero(np.isin(near, patch.roots).any(axis=1)), 2000):
        cells, hats = _find(patch, points[part], near[part], stars)
        if (inside := cells >= 0).any():
            owners, elements = links_from(children, cells[inside])
            hats = np.linalg.solve(patch.corners[elements].mT, hats[inside][owners, :, None])[..., 0]
            yield part[inside], elements[best := _deepest(owners, hats)], hats[best]
