"""The processes that share a vector problem. Here that is one, and ``parallel/vectors.py`` has MPI ranks."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np
from scipy.sparse import bsr_array, csr_array

from ...solvers.plan import Correction, Stage
from ...solvers.scaling import narrowed
from ...solvers.serial import iterate
from ...validation import Array

Map = Callable[[Array], Array]


class Team:
    """Each process holds whole vectors, and matrices of the whole shape that have entries only in its own rows.

    So a product with a matrix is the ``total`` of those on the processes. Arrays of ``owners`` have the rank that each
    row belongs to.
    """

    rank = 0

    def at_work(self, workers: int | None) -> AbstractContextManager[None]:
        """Return the context in which the other methods are called. An error in it reaches all processes."""
        return nullcontext()

    def owners(self, points: Array) -> Array:
        """Share some nodes out among the processes."""
        return np.zeros(len(points), int)

    def agree(self, marks: Array) -> Array:
        """Return the union of a mask over the processes."""
        return marks

    def total(self, array: Array) -> Array:
        """Return the sum of an array over the processes."""
        return array

    def joined(self, array: Array) -> Array:
        """Return the arrays of all processes, one after the other."""
        return array

    def at_owners(self, matrix: csr_array, owners: Array) -> csr_array:
        """Add up a matrix over the processes, and leave each its own rows of the sum."""
        return matrix

    def cycle(self, stiffness: csr_array, motions: Array, owners: Array, dim: int) -> Map:
        """Return a cycle of smoothed aggregation, for a whole matrix with blocks of ``dim`` and its rigid motions."""
        import pyamg

        hierarchy = pyamg.smoothed_aggregation_solver(
            bsr_array(narrowed(stiffness), blocksize=(dim, dim)),
            motions,
            smooth="energy",
            max_coarse=500,
            coarse_solver="splu",
            improve_candidates=None,
        )
        return hierarchy.aspreconditioner().matvec  # type: ignore[no-any-return]

    def krylov(self, matrix: csr_array, owners: Array, inverse: Callable[[], Map], stage: Stage) -> Correction:
        """Return the Krylov method of a stage. ``inverse`` makes its preconditioner."""
        return partial(iterate, matrix, inverse(), stage)
