"""Collocated rows: the equation at a node, by the RBF-FD formula of the paper."""

import numpy as np
from scipy.sparse import csr_array

from ...assembly.chosen import ChosenSets
from ...assembly.matrices import Attempt
from ...basis.operators import Functionals
from ...solvers.scaling import row_norms
from ...validation import Array
from ..data.equation import TermSizes
from ..problem import Unsuited
from .block import Block, BlockSamples, Kind

_WEAK_CENTRE = {1: (0.1, 0.1), 2: (0.1, 0.1), 3: (0.04, -0.1)}
"""A collocated row is unreliable if its centre has less than this share of its 1-norm: up to degree 4, and beyond.

In 3D a third of the sound rows of degree 6 have next to none.
"""

_ANISOTROPIC = 5.0
"""Beyond this ratio of the diffusions, the error of the strong direction can outweigh the weak one. Eigenvalues then
change sign: below degree 4 anywhere, and from degree 4 on where collocated rows meet those of a flux boundary."""


def weighed_again(sets: ChosenSets, functionals: Functionals) -> list[csr_array]:
    if (matrices := functionals.by_parts(sets.weigh)) is None:
        raise Unsuited("An influence set is inconsistent or unstable for the new operator.")
    return matrices


class CollocatedRows(Block):
    """The equation at some nodes, on their influence ``sets``."""

    def __init__(self, nodes: Array, sets: ChosenSets) -> None:
        super().__init__(nodes, Kind.COLLOCATED, sets.columns)
        self._sets = sets

    def matrix(self, samples: BlockSamples) -> csr_array:
        return weighed_again(self._sets, samples.operator)[0]


def unreliable(tried: Attempt, nodes: Array, sizes: TermSizes, degree: int, has_flux: bool) -> Array:
    """Return the nodes whose rows fell short, do not pull towards their neighbors, or are too anisotropic."""
    (matrix,), rows = tried.matrices, np.arange(len(nodes))
    centre = sizes.sign * matrix[rows, nodes] - np.minimum(sizes.reaction, 0)
    weak = _WEAK_CENTRE[tried.finder.dim][degree > 4]
    if has_flux:  # a flux boundary holds u so loosely that rows which push away from their neighbors can take over
        weak = max(weak, 0.0)
    if tried.finder.metric is not None:  # the fine direction rules the norm, and one-sided differences have no centre
        weak = min(weak, 0.0)
    found = (centre < weak * row_norms(matrix)) & (sizes.diffusion > 0)
    if has_flux or degree < 4:
        found |= sizes.anisotropy > _ANISOTROPIC
    for name in "inconsistent", "lowered", "unstable", "uneven":
        found[tried.short.get(name, rows[:0])] = True
    return np.asarray(nodes[found])
