"""The rows of a problem with laws, on the plan of its reference problem: their residual and their Jacobian."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...basis.binding import BoundOperator
from ...basis.data import in_all_regions
from ...basis.depends import depends_on
from ...basis.operators import of_terms, raw_terms
from ...errors import InputError
from ...validation import Array, place
from ..assemble import assemble
from ..conditions import FluxCondition, data_of, restrict_conditions
from ..data.coefficients import Coefficients
from ..data.equation import BodyEquation, data_in_body, operators_in_bodies
from ..plan import Plan
from ..plan.body import BodyPlan
from ..problem import NewData, Problem, Unsuited
from ..rows.block import Kind
from ..sample import with_data, with_operator
from ..steps import Discretized
from .pointwise import BodyLaws, StationLaws
from .split import conditions_at, is_law, linear_source, needs_weak_rows, split_conditions, without_laws
from .stations import Stations, stations_of_body


def range_of(values: Array) -> float:
    """Return the range of a solution; or a small share of its size if it is all but constant; or 1 if it is 0."""
    return float(max(np.ptp(values), 1e-4 * np.abs(values).max()) or 1.0)


class RowLaws:
    """The laws of one body in some rows with these ``stations``. The ``linear`` equation is the rest."""

    def __init__(self, laws: BodyLaws, stations: Stations, linear: BodyEquation) -> None:
        self.stations, self._each = stations, [StationLaws(laws, own, linear) for own in stations.each]

    def derivatives(self, values: Array, t: float | None, checked: bool = True) -> list[Coefficients]:
        pairs, spread = zip(self._each, self.stations.read(values), strict=True), range_of(values)
        return [own.derivatives(state, t, spread, checked) for own, state in pairs]

    def remainder(
        self, values: Array, t: float | None, derivatives: Sequence[Coefficients], level: float = 0.0
    ) -> Array:
        """Return what the rows make of the laws, beyond what the matrix of some derivatives makes of u less a level."""
        parts = zip(self._each, self.stations.read(values), derivatives, strict=True)
        return self.stations.load([own.integrand(state, t, less, level) for own, state, less in parts])


class Linearization(NamedTuple):
    """The laws' ``derivatives`` at each station of each body, and the Jacobian ``matrix`` that has them."""

    derivatives: list[list[Coefficients]]
    matrix: csr_array


def _laws_of_bodies(plan: Plan, problem: Problem, conditions: dict[str, FluxCondition]) -> list[BodyLaws]:
    geometry, whole, found = plan.geometry, plan.geometry.in_use.whole, []
    for own, operator in zip(geometry.bodies, operators_in_bodies(geometry, problem.operator), strict=True):
        terms, source = (
            list(filter(is_law, raw_terms(operator, whole.dim))),
            data_in_body(geometry, own, problem.source),
        )
        named = restrict_conditions(conditions, len(whole), whole.used[own.body.nodes])
        found.append(BodyLaws(terms, source if depends_on(source, "u", "grad") else None, named))  # type: ignore[arg-type]
    return found


def _require_cells(plan: BodyPlan, laws: BodyLaws, needs_weak_rows: bool) -> None:
    bare = plan.kinds != Kind.CONSERVATIVE if needs_weak_rows else (plan.kinds == Kind.CONSTRAINT) & laws.on_facets
    if bare.any():
        raise InputError(
            f"There are no cells round {place(plan.points[plan.nodes[bare][0]])}, and a diffusion, a convection or a "
            "flux condition that depends on u or t needs them. Use a mesh or finer nodes, in up to three dimensions."
        )


class Equations:
    """The rows of a ``problem`` at some time, on the ``steps`` of its reference problem.

    Values are those of all degrees of freedom. ``samples`` and ``matrix`` are those of the linear part, and ``laws``
    has the rest for each body.
    """

    def __init__(self, problem: Problem, steps: Discretized, t: float | None = None) -> None:
        self.problem, self.plan, self.t = problem, (plan := steps.plan), t
        self._conditions, conditions = split_conditions(problem)
        for name in conditions.keys() & set(plan.geometry.bodies[0].boundary.inner_keys):
            raise InputError(
                f"The Flux on the interface {name!r} cannot depend on u. Put that source in a thin region."
            )
        self.laws, self.samples = _laws_of_bodies(plan, problem, conditions), list(steps.samples)
        for number, operator in enumerate(operators_in_bodies(plan.geometry, problem.operator)):
            own = plan.bodies[number]
            _require_cells(own, self.laws[number], needs_weak_rows(problem))
            if self.laws[number].diffusions:
                linear = of_terms(without_laws(raw_terms(operator, problem.cloud.dim)), repr(operator))
                bound = BoundOperator(linear, own.geometry.cloud.points, plan.geometry.radius)
                self.samples[number] = with_operator(own, self.samples[number], bound)
        if conditions:
            self._sample(NewData(conditions=conditions_at(self._conditions, t)))
        self._assembly = assemble(plan, self.samples, steps.assembly.bodies, steps.assembly)
        self.matrix, self.dirichlet = self._assembly.matrix(plan), plan.unknowns.given_values(self.samples)
        self._sums = self.summed(list(map(BodyPlan.row_sums, plan.bodies, self.samples)))
        self.in_rows = [
            RowLaws(laws, stations_of_body(own, laws.in_volume, laws.on_facets), samples.equation)
            for own, laws, samples in zip(plan.bodies, self.laws, self.samples, strict=True)
        ]
        self._source_varies = any(
            depends_on(own, "t") and not depends_on(own, "u", "grad") for own in in_all_regions(problem.source)
        )
        self._source_varies |= any(depends_on(own.strengths, "t") for own in problem.wells)
        self._conditions_vary = any(depends_on(data, "t") for own in self._conditions.values() for data in data_of(own))

    @property
    def is_linear(self) -> bool:
        """Whether there are no laws, so that the Jacobian is one constant matrix."""
        return not any(own.in_volume or own.on_facets for own in self.laws)

    def _sample(self, new: NewData) -> None:
        try:
            self.samples = with_data(self.plan, self.samples, new)
        except Unsuited:
            raise InputError(
                "A Robin condition has b = 0, in a problem whose diffusion or conditions depend on u or t. For a given "
                "value, use Dirichlet."
            ) from None

    def move_to(self, t: float) -> None:
        """Sample the source and the boundary data at another time."""
        if t != self.t and (self._source_varies or self._conditions_vary):
            source = linear_source(self.problem.source, t) if self._source_varies else None
            conditions = conditions_at(self._conditions, t) if self._conditions_vary else None
            self._sample(NewData(None, source, conditions, tuple(own.at(t) for own in self.problem.wells)))
            self._assembly = assemble(self.plan, self.samples, self._assembly.bodies, self._assembly)
            self.dirichlet = self.plan.unknowns.given_values(self.samples)
        self.t = t

    def constrained(self, values: Array) -> Array:
        """Return a copy of some values that has the Dirichlet values and meets the ties."""
        values = values.copy()
        values[self.plan.unknowns.dirichlet] = self.dirichlet
        return self.plan.unknowns.completed(values)

    def merged(self, matrices: Sequence[csr_array]) -> csr_array:
        return self._assembly.merge.matrix(matrices)

    def summed(self, loads: Sequence[Array]) -> Array:
        return self._assembly.merge.summed(loads)

    @property
    def unlinearized(self) -> Linearization:
        """The derivatives 0, which leave all of the laws in the load. That costs nothing, and is less accurate."""
        return Linearization([[Coefficients()] * len(own.stations.each) for own in self.in_rows], self.matrix)

    def linearized(self, values: Array) -> Linearization:
        if self.is_linear:
            return self.unlinearized
        pairs = zip(self.in_rows, self.plan.unknowns.in_bodies(values), strict=True)
        derivatives = [own.derivatives(in_body, self.t) for own, in_body in pairs]
        matrices = [own.stations.matrix(found) for own, found in zip(self.in_rows, derivatives, strict=True)]
        return Linearization(derivatives, self.matrix + self.merged(matrices))

    def residual(self, values: Array, about: Linearization) -> Array:
        """Return operator(u) - source in each row. It raises ``Undefined`` if a law refuses these values.

        The matrix acts on u less its value nearest to 0. In a good conductor, the rounding of its weights would else
        act as a source; and any other level would leave noise where u is 0, which a front may ignite.
        """
        level = float(np.clip(0.0, values.min(), values.max()))
        residual = about.matrix @ (values - level) + (level * self._sums - self._assembly.load)
        if self.is_linear:
            return np.asarray(residual)
        parts = zip(self.in_rows, self.plan.unknowns.in_bodies(values), about.derivatives, strict=True)
        return np.asarray(residual + self.summed([own.remainder(u, self.t, less, level) for own, u, less in parts]))

    def load(self, values: Array, about: Linearization) -> Array:
        """Return the right side that goes with the matrix of a linearization, at these values."""
        return np.asarray(about.matrix @ values - self.residual(values, about))
