"""Collocated rows: the equation at a node, by its RBF-FD formula."""

from dataclasses import dataclass

import numpy as np

from ...assembly.matrices import Attempt
from ...solvers.scaling import row_norms
from ...validation import Array, Data, sample
from ..boundary import Boundary
from ..character import Character

_WEAK_CENTRE = {1: (0.1, 0.1), 2: (0.1, 0.1), 3: (0.04, -0.1)}
"""A collocated row is in doubt if its centre has less than this share of its 1-norm: up to degree 4, and beyond.

In 3D a third of the sound rows of degree 6 have next to none.
"""


_ANISOTROPIC = 5.0
"""Beyond this ratio of the diffusions, the error of the strong direction can outweigh the weak one. Eigenvalues then
change sign: below degree 4 anywhere, and from degree 4 on where collocated rows meet those of a flux boundary."""


@dataclass
class CollocatedRows:
    """The ``Block`` of the equation at these ``nodes`` of the ``points``."""

    points: Array
    nodes: Array
    anchor: Array
    least_absorption: float = 0.0

    def source_load(self, source: Data, rough: Array, fixed: Array) -> Array:
        return sample(source, self.points, "The source", self.nodes)

    def flux_load(self, boundary: Boundary) -> Array:
        return np.zeros(len(self.nodes))


def in_doubt(tried: Attempt, nodes: Array, kind: Character, degree: int, has_flux: bool) -> Array:
    """The collocated rows that fell short, whose centre does not pull towards its neighbors, or too anisotropic."""
    (matrix,), rows = tried.matrices, np.arange(len(nodes))
    centre = kind.sign * matrix[rows, nodes] - np.minimum(kind.reaction, 0) if len(nodes) else rows
    weak = _WEAK_CENTRE[tried.finder.dim][degree > 4]
    if tried.finder.metric is not None:  # the fine direction rules the norm, and one-sided differences have no centre
        weak = min(weak, 0.0)
    doubtful = (centre < weak * row_norms(matrix)) & (kind.diffusion > 0)
    if has_flux or degree < 4:
        doubtful |= kind.anisotropy > _ANISOTROPIC
    for name in "inconsistent", "lowered", "unstable", "uneven":
        doubtful[tried.short.get(name, rows[:0])] = True
    return np.asarray(nodes[doubtful])
