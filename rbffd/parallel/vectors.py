"""Elasticity and Stokes flow across ranks. Each rank weighs and stores its own rows, and PETSc iterates."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy.sparse import csr_array, diags_array

from .. import ranks
from ..pde.mechanics.team import Map, Team
from ..solvers.petsc import aggregation_cycle, collect_garbage, krylov_method, to_petsc
from ..solvers.plan import Correction, Stage
from ..validation import Array
from . import partition


class _Layout:
    """The way between whole vectors and PETSc's, in which each rank's entries follow one another."""

    def __init__(self, owners: Array) -> None:
        self.own, self._order = np.flatnonzero(owners == ranks.world().rank), np.argsort(owners, kind="stable")
        self._sizes = np.bincount(owners, minlength=ranks.world().size)
        self._numbers = np.argsort(self._order)

    def to_petsc(self, matrix: csr_array) -> object:
        return to_petsc(matrix[self.own], self._numbers)

    def whole(self, values: Array) -> Array:
        """Return the whole vector, of which this rank has these values."""
        ranks.world().Allgatherv(np.array(values), [gathered := np.empty(len(self._order)), self._sizes])
        return np.asarray(gathered[self._numbers])


class RankTeam(Team):
    """All MPI ranks."""

    def __init__(self) -> None:
        self.rank = ranks.world().rank

    @contextmanager
    def at_work(self, workers: int | None) -> Iterator[None]:
        collect_garbage()
        with ranks.fair_threads(workers), ranks.together():
            yield

    def owners(self, points: Array) -> Array:
        ranks.check_in()
        return partition.owners(points)

    def agree(self, marks: Array) -> Array:
        return ranks.union(marks)

    def total(self, array: Array) -> Array:
        ranks.check_in()
        ranks.world().Allreduce(np.ascontiguousarray(array, float), result := np.empty(np.shape(array)))
        return result

    def joined(self, array: Array) -> Array:
        return np.concatenate(ranks.check_in(array))

    def at_owners(self, matrix: csr_array, owners: Array) -> csr_array:
        is_filled, comm = np.diff(matrix.indptr) > 0, ranks.world()
        pieces = [
            diags_array(1.0 * is_own) @ matrix if (is_own := is_filled & (owners == rank)).any() else None
            for rank in range(comm.size)
        ]
        own, pieces[self.rank] = pieces[self.rank], None
        ranks.check_in()
        return sum((each for each in (own, *comm.alltoall(pieces)) if each is not None), csr_array(matrix.shape))

    def cycle(self, stiffness: csr_array, motions: Array, owners: Array, dim: int) -> Map:
        ranks.check_in()
        layout = _Layout(owners)
        cycle = aggregation_cycle(layout.to_petsc(stiffness), np.linalg.qr(motions)[0][layout.own], dim)
        return lambda residual: layout.whole(cycle(residual[layout.own]))

    def krylov(self, matrix: csr_array, owners: Array, inverse: Callable[[], Map], stage: Stage) -> Correction:
        ranks.check_in()
        layout = _Layout(owners)

        def on_own_rows() -> Map:
            whole = inverse()
            ranks.check_in()
            return lambda residual: whole(layout.whole(residual))[layout.own]

        method = krylov_method(layout.to_petsc(matrix), on_own_rows, stage)

        def correct(residual: Array, reduction: float) -> tuple[Array, int]:
            correction, iterations = method(residual[layout.own], reduction)
            return layout.whole(correction), iterations

        return correct
