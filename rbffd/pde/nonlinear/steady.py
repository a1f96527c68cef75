"""A converged solution of a nonlinear problem, with its estimate and its fluxes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...basis.operators import Identity
from ...errors import quietly
from ...validation import Array
from ..laws.equations import Equations
from ..laws.heat import ExtraHeat
from ..plan import Plan
from ..problem import Problem
from ..results.estimate import Estimate, estimate
from ..results.field import Field
from ..results.fluxes import Fluxes
from ..steps import Discretized
from ..system import Solved, System
from .newton import Converged


@dataclass(frozen=True)
class Steady:
    """A ``converged`` solution of some ``equations``, on the ``system`` of their reference problem."""

    problem: Problem
    system: System
    equations: Equations
    converged: Converged
    field: Field
    again: Callable[[], Solved] | None = None

    def on_plan(self, plan: Plan) -> Array:
        """Return the values at all degrees of freedom of a plan that has other patches."""
        old, field, count = self.equations.plan, self.field, len(plan.geometry.cloud)
        values = self.converged.values[: len(old.unknowns.nodes) - len(old.patches.owners)]
        values = np.append(values, values[plan.patches.owners])
        for number, (own, numbers) in enumerate(zip(plan.bodies, plan.unknowns.of_bodies, strict=True)):
            if (patch := own.patch) is not None and (hidden := len(patch.hidden)):
                # A step towards the middle of its cell tells which face of a crack a point is on.
                places, middles = own.points[-hidden:], patch.vertices[patch.located(patch.hidden)[0]].mean(axis=1)
                with quietly():
                    at = places + 1e-9 * (middles - places)
                    values[numbers[-hidden:]] = field.in_body(number, Identity(), values[:count], at)
        return values

    def maker(self) -> Callable[[], Solved] | None:
        return self.again

    def estimate(self, values: Array) -> Estimate:
        """The second scheme is linearized about this solution, and the error is solved for with the Jacobian."""

        def restated(steps: Discretized) -> tuple[csr_array, Array, Array]:
            equations = Equations(self.problem, steps)
            about = equations.linearized(guess := equations.constrained(self.on_plan(steps.plan)))
            return about.matrix, equations.load(guess, about), equations.dirichlet

        steps, space, facts = self.system.whole("estimate"), self.system.space, self.system.rows.facts
        with space.collectively():
            return estimate(steps, facts, space, self.converged.solver, self.converged.values, restated)

    def fluxes(self, values: Array) -> Fluxes:
        equations, space, values = self.equations, self.system.space, self.converged.values
        steps = self.system.whole("flux")._replace(samples=equations.samples)
        in_bodies = zip(equations.laws, equations.samples, steps.plan.unknowns.in_bodies(values), strict=True)
        extras = [ExtraHeat(laws, samples.equation, own) for laws, samples, own in in_bodies]
        with space.collectively():
            return Fluxes(steps, space, values, False, extras)
