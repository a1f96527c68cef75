"""Where the unknowns live. Here that is one process, with SciPy. ``parallel/space.py`` spreads them over MPI ranks."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...assembly.method import Method
from ...nodes.graphs import totals
from ...solvers.plan import Hints, Solver
from ...solvers.serial import SerialSolver
from ...validation import Array, Data
from ..plan import Plan
from ..rows.block import Kind
from . import RowFacts, Split

_NARROW = 0.25
"""Conservative rows lie in narrow strips if they are less than this share of all rows."""


class Space:
    """The unknowns of one process, in the order of its rows, and the way between them and the user's nodes.

    A matrix has a column for each of these unknowns, and then for each unknown of other ranks that its rows need.

    Attributes
    ----------
    numbers, parents
        For each column: its number among the unknowns of all ranks, and its own number; or for a ghost, that of its
        node.
    """

    rank = 0
    _pieces: Array | None = None
    _balances = np.empty(0, int)

    def __init__(self, plan: Plan, method: Method, choice: str) -> None:
        self._plan, self._method, self._choice = plan, method, choice
        self._nodes, count = plan.unknowns.nodes[plan.rows.unknowns], len(plan.unknowns.has_row)
        self.numbers = np.arange(len(self._nodes))
        self._is_node = plan.rows.unknowns < count
        row_of = np.zeros(count, int)
        row_of[self._nodes[self._is_node]] = self.numbers[self._is_node]
        self.parents = np.where(plan.rows.kinds == Kind.CONSTRAINT, row_of[self._nodes], self.numbers)
        self._factors = list[Any]()
        balances = [own.balance for own in plan.conductors] + [own.members[0] for own in plan.floating]
        self._balances = np.flatnonzero(np.isin(plan.rows.unknowns, balances))

    def gather(self, item: Any) -> list[Any]:
        """Return the item of each rank."""
        return [item]

    def summed(self, array: Array) -> Array:
        """Return the sum of an array over the ranks."""
        return array

    def agree(self, marks: Array) -> Array:
        """Return the union of a mask over the ranks, in the midst of work that they do ``separately``."""
        return marks

    def extend(self, values: Array) -> Array:
        """Append to this rank's values those of its other columns."""
        return values

    def sum(self, values: Array) -> Any:
        return np.sum(self.gather(values.sum())).item()

    def max(self, values: Array, least: float = 0.0) -> float:
        return float(max(self.gather(values.max(initial=least))))

    def first(self, count: int) -> int:
        """Return the sum of a count over the ranks before this one."""
        return int(sum(self.gather(count)[: self.rank]))

    def connected(self, matrix: csr_array) -> Array:
        """Label the columns alike that this rank's rows connect. All matrices on these unknowns do that alike."""
        from scipy.sparse.csgraph import connected_components

        if self._pieces is None:
            (rows, size), entries = matrix.shape, (matrix.data.real, matrix.indices)
            graph = csr_array((*entries, np.pad(matrix.indptr, (0, size - rows), "edge")), (size, size))
            self._pieces = connected_components(graph, directed=False)[1] if rows else self.numbers
        return self._pieces

    def collectively(self) -> AbstractContextManager[Any]:
        """Enclose work in which the ranks exchange data. Its warnings are given once."""
        return nullcontext()

    def separately(self) -> AbstractContextManager[Any]:
        """Enclose work that each rank does by itself. An error on one is raised on all."""
        return nullcontext()

    def matrix(self, rows: csr_array, numbers: Array) -> Any:
        """Return the matrix that the user gets, from this rank's rows and the global numbers of their columns."""
        return rows

    def vector(self, values: Array) -> Any:
        """Return the vector that the user gets, from this rank's values."""
        return values

    def tolerance(self, tol: float) -> float:
        """Return the relative residual to reach, which the user's options for a solver may override."""
        return tol

    def _hints(self, facts: RowFacts) -> Hints:
        """The conservative rows are unlike multigrid's stand-in for them, and cost it up to six times the iterations.

        In 2D they mostly lie in narrow strips, whose factors are small, so it solves for them directly.
        """
        conserved, dim = np.flatnonzero(facts.kinds == Kind.CONSERVATIVE), self._plan.geometry.cloud.dim
        strips = conserved if dim == 2 and len(conserved) < _NARROW * facts.count else conserved[:0]
        elements = int(np.count_nonzero(~self._is_node & (facts.kinds != Kind.CONSTRAINT)))
        return Hints(self._materials(facts), strips, elements, self._balances, has_strong_flow=self._has_strong_flow())

    def _has_strong_flow(self) -> bool:
        return any(self.gather(any(own.upwinding is not None for own in self._plan.geometry.bodies)))

    def _materials(self, facts: RowFacts) -> Array | None:
        return np.array(facts.conductivities) if self.sum(~np.isnan(facts.conductivities[:1])) else None

    def sign(self, facts: RowFacts) -> float:
        """Return 1 if the operator is like -Laplacian(), and -1 if it is like Laplacian()."""
        return float(np.copysign(1, self.sum(facts.signs)))

    def solver(self, matrix: csr_array, facts: RowFacts, indefinite: bool) -> Solver:
        """Return the solver for a matrix on the unknowns, whose rows have these facts."""
        layout = self.parents, facts.count, self.sign(facts), self._plan.geometry.cloud.dim
        return SerialSolver(matrix, *layout, self._choice, indefinite, self._hints(facts), self._factors)

    def solver_for(self, rows: csr_array, facts: RowFacts, is_reused: bool) -> Solver:
        """Return a solver of its own for other rows of the plan, which have a column for each degree of freedom."""
        layout = self.parents, facts.count, self.sign(facts), self._plan.geometry.cloud.dim
        hints = self._hints(facts)._replace(is_reused=is_reused)
        return SerialSolver(Split.of(rows, self._plan).on_unknowns, *layout, self._choice, False, hints, [])

    def spread(self, unknowns: Array, dirichlet: Array | float = 0.0) -> Array:
        """Return the values of all degrees of freedom, from each rank's unknowns. It needs the whole cloud."""
        numbered = self._plan.unknowns
        values = np.zeros(len(numbered.nodes), np.result_type(unknowns, dirichlet))
        values[self._plan.rows.unknowns] = unknowns
        values = self.summed(values)
        values[numbered.dirichlet] = dirichlet
        return numbered.completed(values)

    def at_nodes(self, unknowns: Array, dirichlet: Array | None) -> Array:
        """Return the values at the nodes that cells use, for these Dirichlet values, or else for zeros."""
        numbered = self._plan.unknowns
        values = np.zeros(
            (len(numbered.nodes), *unknowns.shape[1:]),
            np.result_type(unknowns, float if dirichlet is None else dirichlet, float),
        )
        values[self._plan.rows.unknowns] = unknowns
        values.T[..., numbered.dirichlet] = 0.0 if dirichlet is None else dirichlet
        return numbered.completed(values[: len(numbered.has_row)])

    def as_given(self, values: Array) -> Array:
        """Spread the result of ``at_nodes`` over the nodes as the user gave them."""
        return self._plan.geometry.in_use.spread_values(values, self._method)

    def from_nodes(self, values: Data) -> Array:
        """Return the unknowns that have these values at the user's nodes. A hidden one gets the value of its node."""
        owners = self._nodes[self._is_node]
        values = self._plan.geometry.in_use.sample(values, "values", owners)
        return np.asarray(totals(owners, values, len(self._plan.unknowns.has_row))[self._nodes])
