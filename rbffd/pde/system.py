"""A discretized problem as users work with it: its matrices, its solutions, and the same for new data."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array, diags_array

from .. import threads
from ..assembly.method import Method
from ..errors import InputError
from ..validation import Array, Data
from .by_region import source_in
from .conditions import by_group
from .plan.suitability import has_new_jumps
from .problem import NewData, Problem, Unsuited
from .results.estimate import Estimate, estimate
from .results.field import Field
from .results.fluxes import Fluxes
from .rows.block import Kind
from .solve import LinearSystem, Split, posedness, start
from .solve.checks import HeatBalance, check_bounds
from .solve.inverse import Inverse
from .solve.means import HiddenMeans
from .solve.space import Space
from .steps import Discretized, discretize, rediscretize, restated


class Solved(Protocol):
    """What works out the estimate and the fluxes of a solution, from its values at the nodes that cells use."""

    @property
    def problem(self) -> Problem: ...

    def estimate(self, values: Array) -> Estimate: ...

    def fluxes(self, values: Array) -> Fluxes: ...

    def maker(self) -> Callable[[], "Solved"] | None:
        """Return a light function that makes this again, so that it need not be kept; or ``None``."""


class Result(NamedTuple):
    """The attributes of a ``Solution``. It ``floats`` if the problem leaves a constant open."""

    values: Array
    residual: float
    iterations: int
    solver: str
    nonzeros: float
    floats: bool
    field: Field
    system: Solved
    newton_steps: int = 0


def distance(values: Array, truth: Array, floats: bool) -> float:
    """Return the largest error, up to a constant if the solution floats."""
    errors = values - truth
    return float(np.abs(errors - floats * errors.mean()).max())


@dataclass
class _OneMatrix:
    """What is worked out when first needed, and then shared by all systems with the same matrix."""

    rows: LinearSystem
    steps: Discretized | None
    space: Space
    diagonal_mass: bool

    @cached_property
    def inverse(self) -> Inverse:
        return Inverse(self.rows, self.space)

    @cached_property
    def true_mass(self) -> Split:
        if self.rows.mass is not None or self.steps is None:
            return self.rows.mass  # type: ignore[return-value]
        return Split.of(self.steps.assembly.mass(self.steps.plan), self.steps.plan)

    @cached_property
    def with_rest(self) -> Array:
        """The rows that get a hidden unknown beside their mean."""
        return np.flatnonzero(self.rows.facts.is_averaged & self.diagonal_mass)

    @cached_property
    def means(self) -> HiddenMeans:
        needs_mass = self.rows.mass is not None or self.with_rest.size
        return HiddenMeans(self.rows, self.true_mass if needs_mass else self.rows.matrix, self.with_rest, self.space)

    @cached_property
    def matrix(self) -> Any:
        return self.means.matrix()

    @cached_property
    def mass(self) -> Any:
        if not self.diagonal_mass:
            return self.space.matrix(self.true_mass.on_unknowns, self.space.numbers)
        own = np.arange(len(self.rows.load) + len(self.with_rest))
        ones = csr_array(diags_array(1.0 * (own < self.rows.facts.count), shape=(len(own),) * 2))
        return self.space.matrix(ones, self.space.first(len(own)) + own)

    @cached_property
    def completions(self) -> list[start.Completion]:
        """The functions that give the hidden unknowns their values, for given ones at the nodes."""
        found = []
        if self.steps is not None and self.steps.plan.patches.added:
            found.append(start.for_patches(self.rows, self.space, self.steps.plan))
        if self.space.sum(self.rows.facts.kinds == Kind.CONSTRAINT):
            found.append(start.for_ghosts(self.rows, self.space))
        return found

    @cached_property
    def balances(self) -> list[tuple[HeatBalance, Array, Array]]:
        """For each body that can be checked: its balance, its nodes, and a mask of its rows among the collocated."""
        facts, gather, found = self.rows.facts, self.space.gather, []
        nodes = np.concatenate(gather(facts.unknowns[facts.kinds <= Kind.COMPACT]))
        anisotropy = self.space.max(facts.anisotropy)
        assert self.steps is not None
        for own, samples in zip(self.steps.plan.geometry.bodies, self.steps.samples, strict=True):
            inside = np.ones(len(nodes), bool) if own.body.interface is None else np.isin(nodes, own.body.nodes)
            collocated = own.body.local(nodes[inside & (self.space.rank == 0)])
            if (balance := HeatBalance.of(own, samples.equation.operator, collocated, anisotropy)) is not None:
                found.append((balance, own.body.nodes, inside))
        return found


@dataclass(eq=False)
class System:
    """One process's share of a linear system. ``api/system.py`` and ``api/distributed.py`` show it to users.

    Attributes
    ----------
    rows, steps
        The process's rows, and the records of the steps that made them. A rank with only a part of the cloud has none.
    create
        What makes a system of the same kind for another problem, with a plan of its own.
    has_rhs
        It is false if the problem's source tells regions apart that the plan treats as one body.
    spare
        The latest system that was made for data that this plan does not suit. Later data may suit its plan.
    """

    problem: Problem
    rows: LinearSystem
    steps: Discretized | None
    shared: _OneMatrix
    create: Callable[[Problem], "System"]
    has_rhs: bool = True
    spare: list["System"] = field(default_factory=list)
    _values: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def on(
        cls,
        space: Space,
        problem: Problem,
        rows: LinearSystem,
        steps: Discretized | None,
        create: Any,
        diagonal_mass: bool,
    ) -> "System":
        posedness.require_unknowns(int(space.sum(rows.facts.kinds != Kind.CONSTRAINT)))
        return cls(problem, rows, steps, _OneMatrix(rows, steps, space, diagonal_mass), create)

    @property
    def space(self) -> Space:
        return self.shared.space

    def __repr__(self) -> str:
        size, matrix = len(self.rows.load) + len(self.shared.with_rest), self.rows.matrix.on_unknowns
        return f"<System: {size} unknowns, {matrix.nnz / matrix.shape[0]:.1f} nonzeros a row>"

    def _with_rhs(self) -> LinearSystem:
        if not self.has_rhs:
            raise InputError(
                "This source tells regions apart that the matrix was made to treat as one. Give discretize a source "
                "with the same regions; their values may be 0."
            )
        return self.rows

    @property
    def rhs(self) -> Any:
        return self.space.vector(self.shared.means.rhs(self._with_rhs()))

    def to_nodes(self, z: Array) -> Array:
        if (size := len(self.rows.load) + len(self.shared.with_rest)) != len(z if z.ndim in (1, 2) else ()):
            raise InputError(f"z must have one row for each of the {size} unknowns, not shape {z.shape}.")
        return self.space.as_given(self.space.at_nodes(self.shared.means.joined(z), self.rows.dirichlet))

    def from_nodes(self, values: Data) -> Any:
        unknowns = self.space.from_nodes(values)
        unknowns = unknowns.astype(np.result_type(unknowns, self.rows.rhs, self.rows.matrix.on_unknowns.dtype))
        for complete in self.shared.completions:
            complete(unknowns, self._with_rhs().rhs)
        return self.space.vector(self.shared.means.split(unknowns, self.rows))

    def _on_same_plan(self, new: NewData) -> "System":
        """Return the system for new data on this plan, or raise ``Unsuited``."""
        assert self.steps is not None
        geometry, problem, has_rhs = self.steps.plan.geometry, new.applied_to(self.problem), self.has_rhs
        if new.source is not None:
            in_bodies = (source_in(geometry.cloud.regions, own.body.zones, new.source) for own in geometry.bodies)
            has_rhs = all(source is not None for source in in_bodies)
        steps = rediscretize(self.steps, new if has_rhs else new._replace(source=None))
        is_same = steps.system.matrix is self.rows.matrix
        shared = self.shared if is_same else _OneMatrix(steps.system, steps, self.space, self.shared.diagonal_mass)
        return System(problem, steps.system, steps, shared, self.create, has_rhs, self.spare)

    def _is_well_served(self) -> bool:
        """Tell whether the plan serves the source and the conditions as well as one made for them would."""
        return self.has_rhs and (self.steps is None or not has_new_jumps(self.steps.plan, self.steps.samples))

    def _on_another_plan(self, problem: Problem) -> "System":
        """Return the system for a problem that this plan does not suit: on the spare plan, or else on a new one.

        This is the one place where new data get a new plan.
        """
        for spare in self.spare:
            try:
                other = spare._on_same_plan(
                    NewData(problem.operator, problem.source, problem.conditions, problem.wells)
                )
            except Unsuited:
                break
            if other._is_well_served():
                return replace(other, problem=problem)
        self.spare[:] = [self.create(problem)]
        return self.spare[0]

    def with_data(self, new: NewData) -> "System":
        """Return the system for new data. It has another plan only if this one does not suit them."""
        if all(data is None for data in new):
            return self
        try:
            return self._on_same_plan(new)
        except Unsuited:
            return self._on_another_plan(new.applied_to(self.problem))

    def _check(self, unknowns: Array, values: Array, tol: float) -> None:
        """Warn if the solution clearly breaks a law that it must obey."""
        rows, space, inverse = self.rows, self.space, self.shared.inverse
        if np.iscomplexobj(values):  # neither law holds then
            return posedness.warn_of_short_waves(
                rows.facts.points, -inverse.sign * rows.facts.reaction / rows.facts.norms
            )
        if inverse.floating and not inverse.is_adrift:  # the mean 0 of some pieces obeys no bound
            return inverse.warn_of_pieces()
        if space.sum(~rows.facts.is_elliptic) or check_bounds(rows, space, inverse.sign, unknowns, tol):
            return
        # Only on even nodes with smooth data are all rows compact, and each of those pulls towards its neighbors.
        if self.steps is not None and not inverse.floating and space.sum(rows.facts.kinds != Kind.COMPACT):
            less_reaction = rows.load - rows.facts.sums * unknowns
            sources = np.concatenate(space.gather(less_reaction[rows.facts.kinds <= Kind.COMPACT]))
            for balance, nodes, inside in self.shared.balances:
                balance.check(values[nodes], sources[inside])

    def _of_all(self, unknowns: Array) -> Array:
        """Return the values of all degrees of freedom from each rank's unknowns, if the ranks have the whole cloud."""
        return np.empty(0) if self.steps is None else self.space.spread(unknowns, self.rows.dirichlet)

    def _with_hidden(self, steps: Discretized, values: Array) -> Array:
        """Append the hidden values to those at the nodes. A system that was made anew solves for them again."""
        if len(steps.plan.unknowns.nodes) > max(len(values), len(self._values)):
            self._values = self._of_all(self.shared.inverse.solve(self.rows.rhs, self.problem.tol).x)
        return np.append(values, self._values[len(values) :])

    def _inverse_by(self, method: Method) -> Inverse:
        return self.create(self.problem._replace(source=0.0, wells=(), method=method)).shared.inverse

    def solve(self) -> Result:
        problem, space = self.problem, self.space
        if problem.conditions is None:
            raise InputError("This system has no boundary conditions, so it has a matrix but no solution. Give some.")
        if not self._is_well_served():
            return self._on_another_plan(problem).solve()
        with space.collectively():
            with threads.bar("Solving" if problem.method.progress and not space.rank else ""):
                inverse, tol = self.shared.inverse, space.tolerance(problem.tol)
                inverse.check_resonance(problem.method, self._inverse_by)
                outcome = inverse.solve(self.rows.rhs, tol)
            values, self._values = space.at_nodes(outcome.x, self.rows.dirichlet), self._of_all(outcome.x)
            self._check(outcome.x, values, tol)
            values = space.as_given(values)
        nonzeros = space.sum(np.diff(self.rows.matrix.on_unknowns.indptr)) / space.sum(np.ones(len(outcome.x)))
        figures = outcome.residual, outcome.iterations, outcome.solver, nonzeros, inverse.is_adrift
        plan = None if self.steps is None else self.steps.plan
        return Result(values, *figures, Field.of(problem, plan, space, self._values), self)

    def maker(self) -> Callable[[], "System"] | None:
        problem = self.problem._replace(method=replace(self.problem.method, keeps_sets=False))
        return partial(serial_system, problem, "auto") if type(self.space) is Space else None

    def whole(self, what: str) -> Discretized:
        """Return the steps, which are needed for the estimate or a flux."""
        if self.steps is None or self.steps.problem.cloud is not self.problem.cloud:
            raise InputError(f"No rank holds this whole solution, so it has no {what}. Pass each rank the whole cloud.")
        return self.steps

    def estimate(self, values: Array) -> Estimate:
        """Estimate the error of a solution, from its values at the nodes that cells use."""
        steps = self.whole("estimate")
        with self.space.collectively():
            arguments = self.rows.facts, self.space, self.shared.inverse, self._with_hidden(steps, values)
            if steps.stand_in is None:
                return estimate(steps, *arguments)

            def on_plan(real: Discretized) -> tuple[csr_array, Array, Array]:
                samples, assembly = restated(real, self.problem)
                return assembly.matrix(real.plan), assembly.load, real.plan.unknowns.given_values(samples)

            return estimate(steps.stand_in, *arguments, on_plan)

    def fluxes(self, values: Array) -> Fluxes:
        """Find the heat through the boundary, from a solution's values at the nodes that cells use."""
        steps = self.whole("flux")
        with self.space.collectively():
            return Fluxes(
                steps, self.space, self._with_hidden(steps, values), floats=bool(self.shared.inverse.floating)
            )


def serial_system(problem: Problem, solver: str, diagonal_mass: bool = True) -> System:
    """Discretize a problem in one process. It takes new data only if its method ``keeps_sets``."""
    posedness.require_boundary(len(problem.cloud.boundary), problem.cloud.groups, by_group(problem.conditions))
    steps, create = discretize(problem), partial(serial_system, solver=solver, diagonal_mass=diagonal_mass)
    return System.on(Space(steps.plan, problem.method, solver), problem, steps.system, steps, create, diagonal_mass)
