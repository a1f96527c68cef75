"""A problem as a distributed PETSc system."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from ..assembly.method import Method
from ..assembly.unused import InUse
from ..errors import InputError, quietly, warn
from ..nodes.graphs import mask
from ..pde import posedness
from ..pde.checks import HeatBalance, check_bounds
from ..pde.conditions import by_group
from ..pde.estimate.defects import ESTIMATE_TOL, Defects, Estimate, estimate, find_defects
from ..pde.field import Field
from ..pde.integrals.heat import Fluxes
from ..pde.inverse import Floating, Inverse, RowFacts
from ..pde.model import Model
from ..pde.problem import Problem
from ..pde.result import Result
from ..ranks import Route, fair_threads, libraries, offset, together, world
from ..solvers.petsc import PetscSolver, collect_garbage, extender, to_petsc, to_vector
from ..solvers.plan import Hints
from ..validation import Array, Data, sample
from .gathering import gather, has_seams
from .means import HiddenMeans
from .partition import owners
from .rows import build_rows
from .table import NodeTable


class RankSystem:
    """One rank's share of what ``api/distributed.py`` shows to users. Only ``with_means`` has it a ``matrix``.

    Parts of a problem with seams are gathered first: ``cloud`` is then the whole, and ``_own`` has the part's nodes.
    """

    def __init__(self, problem: Problem, with_means: bool = False) -> None:
        collect_garbage()
        self._solution = np.empty(0)
        self._given, self._own, self._method = problem, None, problem.method
        with fair_threads(self._method.workers):
            with together():
                posedness.require_domain(problem.cloud)
                needs_whole = problem.cloud.is_part and has_seams(problem)
            if needs_whole:
                problem, self._own = gather(problem)
            self.cloud, self._problem = problem.cloud, problem
            node_table = NodeTable(problem._replace(method=replace(self._method, progress=False)))
            if conditioned := problem.conditions is not None:
                posedness.require_boundary(node_table.boundary_size, node_table.groups, by_group(problem.conditions))
            table, self._picks = node_table.pack(), node_table.picks
            self._route = Route(owners(table["x"]))
            table = self._route.forward(table)
            self._rows = build_rows(node_table, table, self._method, conditioned, with_means)
        self.halo, self._has_flux, self._fixed = self._rows.halo, node_table.has_flux, table["node"] < 0
        self._values, self._count = table["value"][self._fixed], int((~self._fixed).sum())
        self._anchor, absorption = self._rows.facts["anchor"], float(self._rows.facts["absorption"].min(initial=0))
        shares = None if self._rows.model is None else self._rows.model.shares
        shares = None if shares is None else shares[self._rows.facts["node"][: self._count]]
        facts = self._count, self.cloud.dim, self._rows.kind, self._anchor, absorption, shares
        self._all = RowFacts(*facts, world().allgather)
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

    def _at_nodes(self, unknowns: Array, with_values: bool = True) -> Array:
        """The values of this rank's part, or those at all nodes of a whole cloud that cells use."""
        values = np.empty(len(self._fixed))
        values[self._fixed], values[~self._fixed] = self._values * with_values, unknowns[self._unknowns]
        values = self._route.backward(values)
        if self._rows.model is None:
            return values
        counts = world().allgather(len(values))
        world().Allgatherv(values, [whole := np.empty(sum(counts)), counts])
        return self._rows.model.completed(np.nan_to_num(whole, nan=0.0) if self._rows.model.joints else whole)

    def _as_given(self, values: Array) -> Array:
        """From ``_at_nodes`` to the nodes of the user's cloud or part."""
        return InUse(self.cloud).spread_values(values, self._method) if self._own is None else values[self._own]

    def to_nodes(self, z: Any) -> Array:
        return self._as_given(self._at_nodes(self._hidden.join(getattr(z, "array_r", z))))

    def from_nodes(self, values: Data) -> Any:
        if self._own is not None:
            values = gather(self._given._replace(source=values))[0].source  # type: ignore[assignment]
        with together():
            own = sample(values, self.cloud.points, "values", self._picks)
        z = np.empty(len(self._anchor))
        z[self._unknowns] = self._route.forward(own)[~self._fixed]
        return to_vector(self._hidden.split(z[self._rows.parents[: len(z)]]))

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
            labels, changed = lowest[pieces[:size]], self._all.sum(lowest[pieces[:size]] != labels) > 0
        found = np.unique(np.concatenate(world().allgather(np.unique(labels[labels >= 0]))))
        return [Floating(np.flatnonzero(labels == label), np.flatnonzero(numbers[:size] == label)) for label in found]

    @cached_property
    def inverse(self) -> Inverse:
        rows, extend = self._rows, extender(len(self._anchor), self._rows.numbers)
        parts = self._floating(extend) if self._has_flux else []
        matrix = self._all.pinned(rows.matrix, parts)
        materials = rows.facts["material"].copy() if rows.model is not None and len(rows.model.parts) > 1 else None
        hints = Hints(materials, slice(0))
        solver = PetscSolver(matrix, rows.numbers, rows.parents, hints, self._count, rows.kind.sign, extend)
        return Inverse(self._all, solver, parts)

    def _inverse_by(self, method: Method) -> Inverse:
        return RankSystem(self._problem._replace(source=0.0, method=method)).inverse

    def _check(self, unknowns: Array, values: Array, floats: bool, tol: float) -> None:
        """As in one process. The balance needs simplices all over, which only a whole cloud may have."""
        facts, own = self._rows.facts, unknowns[: self._count]
        levels, anisotropy = facts["levels"][: self._count], self._all.max(facts["anisotropy"])
        fixed, model = self._values[~np.isnan(self._values)], self._rows.model
        if check_bounds(self._all, self._points, own, facts["load"], fixed, levels, tol) or floats or model is None:
            return
        shares = facts["node"], facts["load"] - facts["anchor"] * unknowns
        nodes, sources = (np.concatenate(world().allgather(share[facts["collocated"]])) for share in shares)
        for part in model.parts if world().rank == 0 else []:
            inside = np.isin(nodes, part.body.nodes)
            if (balance := HeatBalance.of(part, part.body.local(nodes[inside]), anisotropy)) is not None:
                balance.check(values[part.body.nodes], sources[inside])

    def solve(self) -> Result:
        if self._problem.conditions is None:
            raise InputError("This system has no boundary conditions, so it has a matrix but no solution. Give some.")
        tol = libraries()[1].Options().getReal("ksp_rtol", self._problem.tol)
        with fair_threads(self._method.workers), quietly() as held:
            self.inverse.check_resonance(self._method, self._inverse_by)
            outcome, floats = self.inverse.solve(self._rows.facts["rhs"].copy(), tol), bool(self.inverse.parts)
            values, self._solution = self._at_nodes(outcome.x), outcome.x
            if not self._all.sum(~self._rows.facts["elliptic"]):
                self._check(outcome.x, values, floats, tol)
            values = self._as_given(values)
        with together():
            for message in held:
                warn(message)
        nonzeros = self._all.sum(np.diff(self._rows.matrix.indptr)) / self._all.sum(np.ones(len(outcome.x)))
        field = Field(self._given.cloud, [], [], self._method, self._given.coordinates)
        if self._rows.model is not None and self._own is None:
            field = self._rows.model.field(self._rows.singular)
        return Result(values, outcome.residual, outcome.iterations, "petsc", nonzeros, floats, field, self)

    @property
    def problem(self) -> Problem:
        return self._given

    def _whole(self, what: str) -> Model:
        if self._rows.model is None or self._own is not None:
            raise InputError(f"No rank holds this whole solution, so it has no {what}. Pass each rank the whole cloud.")
        return self._rows.model

    def _summed(self, array: Array) -> Array:
        world().Allreduce(array, total := np.empty_like(array))
        return total

    def estimate(self, values: Array) -> Estimate:
        """Each rank finds the defects of its own rows."""
        model, joined, nodes = self._whole("estimate"), self._rows.joined, self._rows.facts["node"]
        own = np.append(nodes[: self._count], len(values) + np.searchsorted(model.ghosts, nodes[self._count :]))
        ghosts = np.bincount(own, self._solution, len(values) + len(model.ghosts))[len(values) :]
        columns = np.append(values, self._summed(ghosts.astype(float)))
        defects = Defects(np.zeros(len(columns)), np.zeros(len(columns)), np.ones(len(columns)), 0.0)
        with fair_threads(self._method.workers):
            with together(), quietly():
                if joined is not None:
                    layouts, owned = [part.layout for part in joined.parts], mask(nodes, len(values))
                    defects = find_defects(model, joined, layouts, columns, owned)
            is_own, conserved = mask(own, len(columns)), 1.0 * ~self._rows.facts["collocated"][: self._count]
            higher, others, norms = (self._summed(part * is_own) for part in defects[:3])
            share = self._summed(np.array([conserved.sum()]))[0] / len(values)
            defects = Defects(higher, others, np.where(norms > 0, norms, 1.0), share)

            def solve(rhs: Array) -> Array:
                return self._at_nodes(self.inverse.solve(rhs[own], ESTIMATE_TOL).x, with_values=False)

            return estimate(model, values, defects, solve)

    def fluxes(self, values: Array) -> Fluxes:
        """Each rank works them all out."""
        model, facts = self._whole("flux"), self._rows.facts[: self._count]
        zone = self._summed(1.0 * mask(facts["node"][~facts["collocated"]], len(values))) > 0
        with fair_threads(self._method.workers), together():
            return Fluxes(model, [zone[part.body.nodes] | part.layout.zone for part in model.parts], values)
