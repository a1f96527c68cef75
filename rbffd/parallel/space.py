"""The unknowns of a problem, spread over MPI ranks and solved for with PETSc."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..errors import quietly, warn
from ..nodes.graphs import mask
from ..pde.problem import Problem
from ..pde.solve import RowFacts
from ..pde.solve.space import Space
from ..ranks import Route, fair_threads, libraries, together, union, world
from ..solvers.columns import take_columns
from ..solvers.petsc import PetscSolver, collect_garbage, extender, to_petsc, to_vector
from ..solvers.plan import Hints, Solver
from ..validation import Array, Data, sample
from .gathering import gather
from .rows import RankRows, parents_of


class RankSpace(Space):
    """One rank's unknowns for the problem that was ``given``. ``halo`` counts the nodes of others that it needed."""

    def __init__(self, given: Problem, rows: RankRows) -> None:
        self.rank, self.numbers, self.parents, self.halo = world().rank, rows.numbers, rows.parents, rows.halo
        self._given, self._size = given, len(rows.system.load)
        self._extend = extender(self._size, rows.numbers)

    def agree(self, marks: Array) -> Array:
        return union(marks)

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

    def _hints(self, facts: RowFacts) -> Hints:
        return Hints(
            self._materials(facts), np.empty(0, int), 0, self._balances, has_strong_flow=self._has_strong_flow()
        )

    def solver(self, matrix: csr_array, facts: RowFacts, indefinite: bool) -> Solver:
        layout = self.numbers, self.parents, self._hints(facts), facts.count, self.sign(facts)
        return PetscSolver(matrix, *layout, self._extend)


class WholeSpace(RankSpace):
    """Each rank holds the whole cloud. If that was gathered from parts, this rank's part has its nodes ``own``."""

    def __init__(self, given: Problem, rows: RankRows, own: Array | None) -> None:
        assert rows.steps is not None
        Space.__init__(self, rows.steps.plan, given.method, "petsc")
        super().__init__(given, rows)
        self._own = own

    def solver_for(self, rows: csr_array, facts: RowFacts, is_reused: bool) -> Solver:
        """These rows may need other unknowns of other ranks than those of the plan's own equation do."""
        collect_garbage()
        own, count, parents = self._plan.rows.unknowns, rows.shape[1], parents_of(self._plan)
        numbers = self.summed(np.bincount(own, 1.0 + self.numbers[: len(own)], count).astype(float)).astype(int) - 1
        used = mask(rows.indices, count) & (numbers >= 0)
        used[parents[used]], used[own] = True, False
        columns, places = np.append(own, np.flatnonzero(used)), np.zeros(count, int)
        places[columns] = np.arange(len(columns))
        layout = numbers[columns], places[parents[columns]], self._hints(facts), facts.count, self.sign(facts)
        return PetscSolver(take_columns(rows, columns), *layout, extender(len(own), numbers[columns]))

    def at_nodes(self, unknowns: Array, dirichlet: Array | None) -> Array:
        return self.summed(super().at_nodes(unknowns, None if self.rank else dirichlet))

    def as_given(self, values: Array) -> Array:
        return super().as_given(values) if self._own is None else values[self._own]

    def from_nodes(self, values: Data) -> Array:
        whole = values if self._own is None else gather(self._given._replace(source=values))[0].source
        with together():
            return super().from_nodes(whole)  # type: ignore[arg-type]


class PartSpace(RankSpace):
    """Each rank holds a part of the cloud. Its unknowns are those of a ``table``, which a ``route`` has brought."""

    def __init__(self, given: Problem, rows: RankRows, route: Route, table: Array) -> None:
        super().__init__(given, rows)
        self._route, self._has_row, self._values = route, table["node"] >= 0, table["value"].copy()
        self._rows = table["node"][self._has_row] - rows.numbers[:1].sum()

    def _has_strong_flow(self) -> bool:
        return False  # parts with one are gathered

    def at_nodes(self, unknowns: Array, dirichlet: Array | None) -> Array:
        values = np.zeros(len(self._values)) if dirichlet is None else np.nan_to_num(self._values)
        values[self._has_row] = unknowns[self._rows]
        return self._route.backward(values)

    def as_given(self, values: Array) -> Array:
        return values

    def from_nodes(self, values: Data) -> Array:
        with together():
            sent = sample(values, self._given.cloud.points, "values")
        unknowns = np.empty(self._size)
        unknowns[self._rows] = self._route.forward(sent)[self._has_row]
        return unknowns[self.parents[: self._size]]
