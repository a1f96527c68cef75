"""A solution in the elements of a patch: formulas for its values and its first derivatives at any points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ... import threads
from ...basis.elements import trials_at
from ...basis.operators import Functionals
from ...nodes.graphs import incidence, links_from
from ...nodes.triangulation import shapes
from ...validation import Array
from ..patches.mesh import Patch, inverted

_OUTSIDE = 0.05
"""A point counts as in a cell down to minus this barycentric coordinate, so that one on the true boundary does."""

_NEWTON_STEPS, _WALK = 5, 12
"""A point is pulled back into a curved cell by so many steps, and looked for round at most so many cells in turn."""


def _deepest(owners: Array, hats: Array) -> Array:
    """Return for each of the rising ``owners`` the candidate whose least barycentric coordinate is the greatest."""
    order = np.lexsort((-hats.min(axis=1), owners))
    return np.asarray(order[np.diff(owners[order], prepend=-1) != 0])


class InPatch(NamedTuple):
    """A solution in a ``patch``: the ``values`` of the body's degrees of freedom, and the matrix from those
    ``to_points``, which are the Lagrange points."""

    patch: Patch
    to_points: csr_array
    values: Array

    def _pulled_back(self, cells: Array, points: Array) -> Array:
        """Return the barycentric coordinates of M points in one curved cell each."""
        corners = self.patch.vertices[cells]
        hats = np.einsum("cka,ca->ck", shapes(corners).slopes, points - corners[:, 0]) + np.eye(corners.shape[1])[0]
        curved = np.flatnonzero(self.patch.steps[cells].any(axis=(1, 2)))
        for _ in range(_NEWTON_STEPS if curved.size else 0):
            near = hats[curved].clip(-_OUTSIDE)  # beyond the cell its map means nothing, and is continued linearly
            near /= near.sum(axis=1, keepdims=True)
            reached, tangents = self.patch.curved(cells[curved], near[:, None])
            steps = np.einsum("cka,ca->ck", inverted(tangents)[1][:, 0], points[curved] - reached[:, 0])
            hats[curved] = near + np.column_stack([-steps.sum(axis=1), steps])
        return np.asarray(hats)

    def _find(self, points: Array, near: Array, stars: csr_array) -> tuple[Array, Array]:
        """Return the cell that each point is deepest in, or -1, and its coordinates. The search starts ``near`` it.

        ``stars`` has a row for each node, with the cells round it.
        """
        cells, hats = np.full(len(points), -1), np.full((len(points), points.shape[1] + 1), -np.inf)
        pending = np.arange(len(points))
        for _ in range(_WALK):
            owners, candidates = (incidence(near, stars.shape[0]) @ stars).nonzero()
            found = self._pulled_back(candidates, points[pending[owners]])
            best = _deepest(owners, found)
            best = best[found[best].min(axis=1) > hats[pending[owners[best]]].min(axis=1)]
            cells[pending := pending[owners[best]]], hats[pending] = candidates[best], found[best]
            if not (pending := pending[hats[pending].min(axis=1) < -1e-9]).size:
                break
            near = self.patch.roots[cells[pending]]
        return np.where(hats.min(axis=1) > -_OUTSIDE, cells, -1), hats

    def formulas(self, points: Array, near: Array, terms: Functionals) -> Iterator[tuple[Array, csr_array]]:
        """Yield those of some points that are in the patch, by chunks, with their formulas for an operator of first
        order. ``near`` has the nearest nodes to each point."""
        patch, dim = self.patch, points.shape[1]
        stars = incidence(patch.roots, len(patch.marked)).T.tocsr()
        children = incidence(patch.parents[:, None], len(patch.cells)).T.tocsr()
        for part in threads.chunks(np.flatnonzero(np.isin(near, patch.roots).any(axis=1)), 2000):
            cells, hats = self._find(points[part], near[part], stars)
            if not (part := part[inside := cells >= 0]).size:
                continue
            owners, elements = links_from(children, cells[inside])
            hats = np.linalg.solve(patch.corners[elements].mT, hats[inside][owners, :, None])[..., 0]
            elements, hats = elements[best := _deepest(owners, hats)], hats[best, None]
            values, slopes = trials_at(hats, patch.degree)
            gradients = inverted(patch.mapped(elements, hats).tangents)[1]
            derivatives = np.concatenate([values, (gradients.mT @ slopes)[:, 0]], axis=1)[
                :, terms.orders @ np.arange(1, dim + 1)
            ]
            weights = (terms.take(part).coefficients[0].T[..., None] * derivatives).sum(axis=1)
            formulas = csr_array(
                (
                    weights.ravel(),
                    patch.of_elements[elements].ravel(),
                    np.arange(0, weights.size + 1, weights.shape[1]),
                ),
                (len(part), len(patch.numbers)),
            )
            yield part, formulas @ self.to_points
