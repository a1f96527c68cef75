"""A solution in the elements of a patch: formulas for its values and its first derivatives at any points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...basis.elements import trials_at
from ...basis.operators import Functionals
from ...validation import Array
from ..patches.finding import find_elements
from ..patches.mesh import Patch, inverted


class InPatch(NamedTuple):
    """A solution in a ``patch``: the ``values`` of the body's degrees of freedom, and the matrix from those
    ``to_points``, which are the Lagrange points."""

    patch: Patch
    to_points: csr_array
    values: Array

    def formulas(self, points: Array, near: Array, terms: Functionals) -> Iterator[tuple[Array, csr_array]]:
        """Yield those of some points that are in the patch, by chunks, with their formulas for an operator of first
        order. ``near`` has the nearest nodes to each point."""
        patch, dim = self.patch, points.shape[1]
        channels = terms.orders @ np.arange(1, dim + 1)
        for part, elements, hats in find_elements(patch, points, near):
            values, slopes = trials_at(hats[:, None], patch.degree)
            gradients = inverted(patch.mapped(elements, hats[:, None]).tangents)[1]
            derivatives = np.concatenate([values, (gradients.mT @ slopes)[:, 0]], axis=1)[:, channels]
            weights = (terms.take(part).coefficients[0].T[..., None] * derivatives).sum(axis=1)
            entries = weights.ravel(), patch.of_elements[elements].ravel(), np.arange(len(part) + 1) * weights.shape[1]
            yield part, csr_array(entries, (len(part), len(patch.numbers))) @ self.to_points
