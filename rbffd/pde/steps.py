"""The five steps from a problem to its linear system, and the last three of them again for another equation."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError, quietly, warn
from .assemble import Assembly, assemble
from .geometry import Geometry, make_geometry
from .plan import Plan, Settled, make_plan
from .plan.suitability import require_same_structure
from .problem import NewData, Problem, Unsuited
from .rows.block import BodySamples
from .sample import take_samples, with_data
from .solve import LinearSystem, constrain
from .stand_in import has_complex_data, has_complex_operator, real_stand_in

_NOTHING = Settled()


class Discretized(NamedTuple):
    """A problem with the records that the steps have made of it. The geometry is part of the plan.

    If the problem is complex, the plan was made for a real ``stand_in``.
    """

    problem: Problem
    plan: Plan
    samples: list[BodySamples]
    assembly: Assembly
    system: LinearSystem
    stand_in: "Discretized | None" = None


def discretize(problem: Problem, geometry: Geometry | None = None, settled: Settled = _NOTHING) -> Discretized:
    """Take the five steps. A rank brings its own geometry, and says which rows are its own."""
    if geometry is None and has_complex_data(problem):
        return _complex(discretize(real_stand_in(problem), None, settled), problem)
    geometry = geometry or make_geometry(problem)
    plan, trials = make_plan(geometry, problem, settled)
    try:
        samples = take_samples(plan, [trial.samples for trial in trials])
    except Unsuited:
        raise InputError(
            "A PointSource lies just outside the domain, or where no cells could be made. Move it inside."
        ) from None
    assembly = assemble(plan, samples, trials)
    system = constrain(plan, samples, assembly)
    kept = assembly if problem.method.keeps_sets else assembly.without_matrices()
    return Discretized(problem, plan, samples, kept, system)


def restated(real: Discretized, problem: Problem) -> tuple[list[BodySamples], Assembly]:
    """Sample and assemble a complex problem on the plan of its ``real`` stand-in."""
    operator = problem.operator if has_complex_operator(problem) else None
    try:
        samples = with_data(
            real.plan, real.samples, NewData(operator, problem.source, problem.conditions, problem.wells)
        )
        return samples, assemble(real.plan, samples, real.assembly.bodies, real.assembly)
    except Unsuited as error:
        raise InputError(f"The stencils cannot carry this complex equation. {error} Leave out neighbors.") from None


def _complex(real: Discretized, problem: Problem) -> Discretized:
    with quietly():  # the stand-in has given the warnings
        samples, assembly = restated(real, problem)
        system = constrain(real.plan, samples, assembly)
    return Discretized(
        problem,
        real.plan,
        samples,
        assembly,
        system,
        real._replace(assembly=real.assembly.without_matrices(), system=system),
    )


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
    problem, stand_in = new.applied_to(old.problem), None
    if np.iscomplexobj(system.rhs) or np.iscomplexobj(system.matrix.on_unknowns):
        stand_in = old.stand_in or old
    return Discretized(problem, plan, samples, assembly, system, stand_in)
