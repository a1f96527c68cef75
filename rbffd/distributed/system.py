"""A problem as a distributed PETSc system."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from ..assembly import without_unused
from ..basis.kernels import Kernel
from ..basis.operators import Operator
from ..errors import InputError, quietly, warn
from ..neighbors.method import Method
from ..neighbors.sets import InfluenceSet
from ..nodes.cloud import NodeCloud
from ..pde import posedness
from ..pde.checks import HeatBalance, check_bounds
from ..pde.conditions import Conditions, by_group
from ..pde.linear import Solver
from ..pde.problem import check_solver
from ..pde.solution import Solution, on_all_nodes
from ..pde.solvable import Floating, Solvable
from ..validation import Array, Data, sample
from .cargo import Cargo
from .krylov import PetscSolver, extender, to_petsc, to_vector
from .means import HiddenMeans
from .partition import owners
from .ranks import Route, fair_threads, libraries, offset, together, world
from .results import PartSolution, SharedSolution
from .rows import build_rows


class DistributedSystem(Solvable):
    """The system of ``rbffd.discretize``, with ``matrix`` and ``mass`` as PETSc Mat and ``rhs`` as Vec.

    Attributes
    ----------
    halo
        How many nodes of other ranks this one needed for its rows.
    """

    def __init__(
        self,
        cloud: NodeCloud,
        operator: Operator,
        source: Data,
        conditions: Conditions | None,
        method: Method,
        tol: float,
        with_means: bool = False,
    ) -> None:
        self.cloud, self._problem, self._method, self._tol, self._shared = (
            cloud,
            (operator, conditions),
            method,
            tol,
            {},
        )
        with fair_threads(method.workers):
            with together():
                posedness.require_domain(cloud)
            cargo = Cargo(cloud, operator, source, conditions)
            if conditions is not None:
                posedness.require_boundary(cargo.boundary_size, cargo.groups, by_group(conditions))
            table, self._picks = cargo.pack(), cargo.picks
            self._route = Route(owners(table["x"]))
            table = self._route.forward(table)
            self._rows = build_rows(cargo, table, replace(method, progress=False), conditions is not None, with_means)
        facts, self._kind, self._dim, self.halo = self._rows.facts, self._rows.kind, cloud.dim, self._rows.halo
        self._anchor, self._absorption = facts["anchor"], float(facts["absorption"].min(initial=0))
        self._has_flux, self._fixed = cargo.has_flux, table["node"] < 0
        self._values, self._count = table["value"][self._fixed], int((~self._fixed).sum())
        self._unknowns = table["node"][~self._fixed] - self._rows.numbers[:1].sum()
        self._points = table["x"][~self._fixed][np.argsort(self._unknowns)]
        posedness.require_unknowns(world().allreduce(self._count))

    @cached_property
    def _hidden(self) -> HiddenMeans:
        return HiddenMeans(self._rows)

    @cached_property
    def matrix(self) -> Any:
        return self._hidden.matrix()

    @cached_property
    def mass(self) -> Any:
        size = self._hidden.size
        diagonal = diags_array(1.0 * (np.arange(size) < self._count), format="dia").tocsr()
        return to_petsc(diagonal, offset(size)[0] + np.arange(size))

    @cached_property
    def rhs(self) -> Any:
        return to_vector(np.append(self._rows.facts["rhs"], -self._hidden.lift))

    def _at_nodes(self, unknowns: Array) -> Array:
        """The values of this rank's part, or those at all nodes of a whole cloud that cells use."""
        values = np.empty(len(self._fixed))
        values[self._fixed], values[~self._fixed] = self._values, unknowns[self._unknowns]
        values = self._route.backward(values)
        if self.cloud._is_part:
            return values
        counts = world().allgather(len(values))
        world().Allgatherv(values, [whole := np.empty(sum(counts)), counts])
        return whole

    def to_nodes(self, z: Any) -> Array:
        """From a Vec to values in the cloud's order: all of them on each rank, or those of its part."""
        return on_all_nodes(self.cloud, self._at_nodes(self._hidden.join(getattr(z, "array_r", z))), self._method)

    def from_nodes(self, values: Data) -> Any:
        """A Vec with these values at the nodes. A ghost gets its node's; the first implicit step corrects that."""
        with together():
            own = sample(values, self.cloud.points, "values", self._picks)
        z = np.empty(len(self._anchor))
        z[self._unknowns] = self._route.forward(own)[~self._fixed]
        return to_vector(self._hidden.split(z[self._rows.parents[: len(z)]]))

    def _sum(self, values: Array) -> float:
        return float(sum(world().allgather(values.sum())))

    def _max(self, values: Array, least: float = 0.0) -> float:
        return float(max(world().allgather(values.max(initial=least))))

    def _better(self, method: Method) -> "DistributedSystem":
        return DistributedSystem(self.cloud, self._problem[0], 0.0, self._problem[1], method, self._tol)

    def _floating(self, extend: Any) -> list[Floating]:
        """Each unknown learns the lowest number that it is connected to, or -1 if that ties it down."""
        from scipy.sparse.csgraph import connected_components

        graph, numbers, size = self._rows.matrix.copy(), self._rows.numbers, len(self._anchor)
        graph.resize(len(numbers), len(numbers))
        pieces = connected_components(graph, directed=False)[1] if size else numbers
        labels, changed = np.where((self._anchor != 0) | self._rows.facts["held"], -1.0, numbers[:size]), True
        while changed:
            lowest = np.full(len(numbers), np.inf)
            np.minimum.at(lowest, pieces, extend(labels))
            labels, changed = lowest[pieces[:size]], self._sum(lowest[pieces[:size]] != labels) > 0
        found = np.unique(np.concatenate(world().allgather(np.unique(labels[labels >= 0]))))
        return [Floating(np.flatnonzero(labels == label), np.flatnonzero(numbers[:size] == label)) for label in found]

    def _make_solver(self) -> tuple[Solver, list[Floating]]:
        rows, extend = self._rows, extender(len(self._anchor), self._rows.numbers)
        parts = self._floating(extend) if self._has_flux else []
        matrix = self._pinned(rows.matrix, parts)
        return PetscSolver(matrix, rows.numbers, rows.parents, self._count, self._kind.sign, extend), parts

    def _check(self, unknowns: Array, values: Array, floats: bool) -> None:
        """As in one process. The balance needs simplices all over, which only a whole cloud may have."""
        facts, own = self._rows.facts, unknowns[: self._count]
        if check_bounds(self, self._points, own, facts["load"], self._values) or floats or self.cloud._is_part:
            return
        shares = facts["node"], facts["load"] - facts["anchor"] * unknowns
        nodes, sources = (np.concatenate(world().allgather(share[facts["collocated"]])) for share in shares)
        if world().rank == 0:
            cloud, (operator,) = without_unused(self.cloud, [self._problem[0]])
            if (balance := HeatBalance.of(self._method.pool(cloud).connectivity, operator, nodes)) is not None:
                balance.check(values, sources)

    def solve(self) -> Solution:
        if self._problem[1] is None:
            raise InputError("This system has no boundary conditions, so it has a matrix but no solution. Give some.")
        self._tol = libraries()[1].Options().getReal("ksp_rtol", self._tol)
        with fair_threads(self._method.workers), quietly() as held:
            outcome, floats = self._solve(self._rows.facts["rhs"].copy())
            values = self._at_nodes(outcome.x)
            if not self._sum(~self._rows.facts["elliptic"]):
                self._check(outcome.x, values, floats)
            values = on_all_nodes(self.cloud, values, self._method)
        with together():
            for message in held:
                warn(message)
        nonzeros = self._sum(np.diff(self._rows.matrix.indptr)) / self._sum(np.ones(len(outcome.x)))
        kind = PartSolution if self.cloud._is_part else SharedSolution
        return kind(self.cloud, values, outcome.residual, outcome.iterations, "petsc", nonzeros, self._method, floats)


def discretize(
    cloud: NodeCloud,
    operator: Operator,
    source: Data = 0.0,
    conditions: Conditions | None = None,
    *,
    neighbors: InfluenceSet | None = None,
    kernel: Kernel | None = None,
    degree: int = 4,
    tol: float = 1e-12,
    workers: int | None = None,
) -> DistributedSystem:
    """``rbffd.discretize`` across ranks, for your own KSP, TS or SLEPc.

    ``cloud`` is the whole on each rank, or its ``Part``.
    The result has ``matrix``, ``rhs``, ``mass``, ``to_nodes``, ``from_nodes`` and ``solve``. Without
    ``conditions``, its matrix is the operator at all nodes.
    """
    check_solver("petsc", tol)
    return DistributedSystem(cloud, operator, source, conditions, Method(neighbors, kernel, degree, workers), tol, True)
