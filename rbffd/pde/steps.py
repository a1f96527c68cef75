"""The five steps from a problem to its linear system, and the last three of them again for another equation."""

from typing import NamedTuple

from ..errors import quietly, warn
from .assemble import Assembly, assemble
from .geometry import Geometry, make_geometry
from .plan import Plan, Settled, make_plan
from .plan.suitability import require_same_structure
from .problem import NewData, Problem
from .rows.block import BodySamples
from .sample import take_samples
from .solve import LinearSystem, constrain

_NOTHING = Settled()


class Discretized(NamedTuple):
    """A problem with the records that the steps have made of it. The geometry is part of the plan."""

    problem: Problem
    plan: Plan
    samples: list[BodySamples]
    assembly: Assembly
    system: LinearSystem


def discretize(problem: Problem, geometry: Geometry | None = None, settled: Settled = _NOTHING) -> Discretized:
    """Take the five steps. A rank brings its own geometry, and says which rows are its own."""
    geometry = geometry or make_geometry(problem)
    plan, trials = make_plan(geometry, problem, settled)
    samples = take_samples(plan, [trial.samples for trial in trials])
    assembly = assemble(plan, samples, trials)
    system = constrain(plan, samples, assembly)
    kept = assembly if problem.method.keeps_sets else assembly.without_matrices()
    return Discretized(problem, plan, samples, kept, system)


def rediscretize(old: Discretized, new: NewData) -> Discretized:
    """Take the last three steps again, for new data on the old plan. It raises ``Unsuited`` if they need another."""
    plan = old.plan
    require_same_structure(plan, old.problem, new)
    with quietly() as notes:  # a new plan would give them again
        samples = take_samples(plan, old.samples, new)
        assembly = assemble(plan, samples, old.assembly.bodies, old.assembly)
        system = constrain(plan, samples, assembly, old.system if assembly.merge is old.assembly.merge else None)
    for note in notes:
        warn(note)
    return Discretized(new.applied_to(old.problem), plan, samples, assembly, system)
