"""A solution in the elements of a patch: formulas for its values and its first derivatives at any points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...basis.elements import lattice, trials_at
from ...basis.operators import Functionals
from ...nodes.graphs import incidence, links_from
from ...validation import Array
from ..patches.finding import find_elements
from ..patches.mesh import Patch, inverted


class InPatch(NamedTuple):
    """A solution in a ``patch``: the ``values`` of the body's degrees of freedom, and the matrix from those
    ``to_points``, which are the Lagrange points."""

    patch: Patch
    to_points: csr_array
    values: Array

    def _with_neighbors(self, elements: Array, hats: Array) -> tuple[Array, Array, Array]:
        """Pair each of some points with its element, or with all that meet there if it is a vertex.

        Returns for each pair the number of the point, the element, and the barycentric coordinates.
        """
        patch, counts = self.patch, lattice(hats.shape[1] - 1, self.patch.degree)
        vertices, at_vertex = patch.of_elements[:, counts.argmax(axis=0)], (np.abs(hats) > 1e-9).sum(axis=1) == 1
        points, others = np.flatnonzero(at_vertex), np.flatnonzero(~at_vertex)
        own = vertices[elements[points], hats[points].argmax(axis=1)]
        which, around = links_from(incidence(vertices, len(patch.numbers)).T.tocsr(), own)
        corners = 1.0 * (vertices[around] == own[which, None])
        return np.append(others, points[which]), np.append(elements[others], around), np.vstack([hats[others], corners])

    def formulas(self, points: Array, near: Array, terms: Functionals) -> Iterator[tuple[Array, csr_array]]:
        """Yield those of some points that are in the patch, by chunks, with their formulas for an operator of first
        order. ``near`` has the nearest nodes to each point.

        A derivative jumps between elements. At a vertex it is their mean, weighted by their Jacobians there, so that a
        curved element which is all but flat in that corner does not count.
        """
        patch, dim = self.patch, points.shape[1]
        channels = terms.orders @ np.arange(1, dim + 1)
        for part, *found in find_elements(patch, points, near):
            rows, elements, hats = self._with_neighbors(*found) if channels.any() else (np.arange(len(part)), *found)
            values, slopes = trials_at(hats[:, None], patch.degree)
            sizes, gradients = inverted(patch.mapped(elements, hats[:, None]).tangents)
            derivatives = np.concatenate([values, (gradients.mT @ slopes)[:, 0]], axis=1)[:, channels]
            weights = (terms.take(part[rows]).coefficients[0].T[..., None] * derivatives).sum(axis=1)
            sizes = sizes[:, 0].clip(1e-300)
            weights = weights * (sizes / np.bincount(rows, sizes)[rows])[:, None]
            places = np.repeat(rows, weights.shape[1]), patch.of_elements[elements].ravel()
            yield part, csr_array((weights.ravel(), places), (len(part), len(patch.numbers))) @ self.to_points
