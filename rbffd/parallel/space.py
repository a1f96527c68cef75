"""The unknowns of a problem, spread over MPI ranks and solved for with PETSc."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..assembly.unused import InUse
from ..errors import quietly, warn
from ..pde.problem import Problem
from ..pde.solve.space import Space
from ..ranks import Route, fair_threads, libraries, together, world
from ..solvers.petsc import PetscSolver, extender, to_petsc, to_vector
from ..solvers.plan import Hints, Solver
from ..validation import Array, Data, sample
from .gathering import gather
from .rows import RankRows


class RankSpace(Space):
    """One rank's unknowns. They belong to the nodes of its ``table``, which the ``route`` has brought to it.

    Parts of a problem with seams were gathered into a ``whole`` one, in which this rank's part has the nodes ``own``.
    ``picks`` are the nodes that this rank has sent, and ``halo`` counts those of others that it needed.
    """

    def __init__(
        self,
        given: Problem,
        whole: Problem,
        own: Array | None,
        picks: Array,
        route: Route,
        table: Array,
        rows: RankRows,
    ) -> None:
        self.rank, self.numbers, self.parents, self.halo = world().rank, rows.numbers, rows.parents, rows.halo
        self._given, self._cloud, self._own, self._picks, self._route = given, whole.cloud, own, picks, route
        self._unknowns = None if rows.steps is None else rows.steps.plan.unknowns
        self._has_row, self._values, self._size = table["node"] >= 0, table["value"].copy(), len(rows.system.load)
        self._rows = table["node"][self._has_row] - rows.numbers[:1].sum()
        self._extend = extender(self._size, rows.numbers)

    def gather(self, item: Any) -> list[Any]:
        return world().allgather(item)  # type: ignore[no-any-return]

    def summed(self, array: Array) -> Array:
        world().Allreduce(array, total := np.empty_like(array))
        return total

    def extend(self, values: Array) -> Array:
        return self._extend(values)

    @contextmanager
    def collectively(self) -> Iterator[None]:
        with fair_threads(self._given.method.workers), quietly() as notes:
            yield
        with together():
            for note in notes:
                warn(note)

    def separately(self) -> AbstractContextManager[None]:
        return together()

    def matrix(self, rows: csr_array, numbers: Array) -> Any:
        return to_petsc(rows, numbers)

    def vector(self, values: Array) -> Any:
        return to_vector(values)

    def tolerance(self, tol: float) -> float:
        return float(libraries()[1].Options().getReal("ksp_rtol", tol))

    def solver(
        self, matrix: csr_array, count: int, sign: float, indefinite: bool, materials: Array | None, conserved: Array
    ) -> Solver:
        hints = Hints(materials, conserved[:0])
        return PetscSolver(matrix, self.numbers, self.parents, hints, count, sign, self._extend)

    def at_nodes(self, unknowns: Array, dirichlet: Array | None) -> Array:
        """Return the values of this rank's part, or those at all nodes of a whole cloud that cells use."""
        values = np.zeros(len(self._values)) if dirichlet is None else np.nan_to_num(self._values)
        values[self._has_row] = unknowns[self._rows]
        values = self._route.backward(values)
        if self._unknowns is None:
            return values
        counts = self.gather(len(values))
        world().Allgatherv(values, [whole := np.empty(sum(counts)), counts])
        return self._unknowns.completed(whole)

    def as_given(self, values: Array) -> Array:
        return InUse(self._cloud).spread_values(values, self._given.method) if self._own is None else values[self._own]

    def from_nodes(self, values: Data) -> Array:
        if self._own is not None:
            values = gather(self._given._replace(source=values))[0].source  # type: ignore[assignment]
        with together():
            sent = sample(values, self._cloud.points, "values", self._picks)
        unknowns = np.empty(self._size)
        unknowns[self._rows] = self._route.forward(sent)[self._has_row]
        return unknowns[self.parents[: self._size]]
