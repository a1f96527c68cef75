"""One state of a problem in time, or one mode, as a solution."""

from dataclasses import dataclass

from ...errors import InputError
from ...validation import Array
from ..laws.equations import Equations
from ..laws.heat import ExtraHeat
from ..problem import Problem
from ..results.estimate import Estimate
from ..results.fluxes import Fluxes
from ..system import System
from .stepping import Frame
from .storage import Storage


@dataclass(frozen=True)
class Snapshot:
    """A ``frame`` of some ``equations``, on the ``system`` of their reference problem."""

    system: System
    equations: Equations
    storage: Storage
    frame: Frame

    @property
    def problem(self) -> Problem:
        return self.equations.problem

    def maker(self) -> None:
        return None

    def estimate(self, values: Array) -> Estimate:
        raise InputError(
            "Only a solution from solve has an estimate, and one from evolve or eigenmodes has none. Compare it with "
            "one on finer nodes, or of a higher degree."
        )

    def fluxes(self, values: Array) -> Fluxes:
        equations, space, (t, values, rates) = self.equations, self.system.space, self.frame
        steps, in_bodies = self.system.whole("flux"), equations.plan.unknowns.in_bodies
        with space.collectively():
            with space.separately():
                equations.move_to(t)
            parts = zip(
                equations.laws, equations.samples, in_bodies(values), self.storage.bodies, in_bodies(rates), strict=True
            )
            extras = [
                ExtraHeat(laws, samples.equation, u, t, storage.capacity, rate)
                for laws, samples, u, storage, rate in parts
            ]
            return Fluxes(steps._replace(samples=equations.samples), space, values, False, extras)
