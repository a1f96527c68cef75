"""Problems in time: capacity u_t + operator(u) = source, on one plan.

``storage.py`` has the heat that the rows store, ``timeline.py`` finds where the data jump or change fast, and
``stepping.py`` takes the steps.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...basis.data import in_all_regions
from ...basis.depends import Depends, depends_on, fixed
from ...errors import InputError
from ...nodes.graphs import widen
from ...validation import Array
from ..geometry.body import BodyGeometry
from ..geometry.singular_nodes import LAYERS, margin_round
from ..laws.equations import Equations
from ..laws.split import everywhere, in_weak_form, mean_of, reference_problem
from ..laws.start import values_in_bodies, values_of_all
from ..plan.source import find_rough
from ..problem import Problem
from ..stand_in import require_real
from ..system import System
from .bounds import Bounds
from .stepping import Frame, Report, Stepper
from .storage import Storage, with_regions_of
from .timeline import Timeline

_PROBED_TIMES = 9
"""A source is looked at for rough parts at so many times."""


class Evolution(NamedTuple):
    """The ``system`` of the reference problem, the true ``equations``, their ``storage``, and the ``frames`` to
    come."""

    system: System
    equations: Equations
    storage: Storage
    stepper: Stepper
    frames: Iterator[Frame]


def _margin(problem: Problem, start: Any, times: Array) -> Callable[[BodyGeometry], Array]:
    """Return the function for the nodes whose collocated rows would miscount heat.

    They lie round a rough start, and along Dirichlet sides, whose values may clash with the start or jump. A rough
    source that depends on time may move anywhere.
    """
    sources = [
        own for own in in_all_regions(problem.source) if depends_on(own, "t") and not depends_on(own, "u", "grad")
    ]

    def margin(geometry: BodyGeometry) -> Array:
        if (connectivity := geometry.connectivity) is None:
            return geometry.margin
        for t in np.linspace(times[0], times[-1], _PROBED_TIMES):
            if any(find_rough(geometry, fixed(own, t)).any() for own in sources):
                return everywhere(geometry)
        found = widen(connectivity.links, geometry.boundary.is_dirichlet, LAYERS)
        for own in in_all_regions(start):
            if callable(own) or np.shape(own) == found.shape:
                found |= margin_round(find_rough(geometry, own), connectivity, geometry.boundary, geometry.degree)
        return found

    return margin


def evolve(
    problem: Problem,
    start: Any,
    capacity: Any,
    times: Array,
    tolerance: float,
    create: Callable[[Problem], System],
    report: Report,
) -> Evolution:
    """Prepare to go from a ``start`` at the first of some times through the others. ``create`` discretizes."""
    level = float(np.nan_to_num(mean_of(start, problem.cloud.points, problem.cloud.used)))
    problem = problem._replace(operator=in_weak_form(problem.operator, problem.cloud.points, times[0], level))
    reference = with_regions_of(reference_problem(problem, times[0], level), capacity, start)
    # Heat that is stored in a change of phase must be counted in the cells, since the nodes may pass it by.
    is_weak = reference.demands.margin is not None or any(isinstance(own, Depends) for own in in_all_regions(capacity))
    demands = reference.demands._replace(margin=everywhere if is_weak else _margin(problem, start, times))
    require_real(reference, "evolve", start, capacity)
    system = create(reference._replace(demands=demands))
    space, steps = system.space, system.steps
    assert steps is not None
    if space.sign(system.rows.facts) < 0:
        raise InputError(
            f"With the operator {problem.operator}, heat would flow from cold to hot, and the problem is ill-posed. "
            "The equation is capacity u_t + operator(u) = source, so the heat equation has -Laplacian()."
        )
    with space.collectively(), space.separately():
        equations, in_bodies = Equations(problem, steps, float(times[0])), values_in_bodies(steps.plan, start)
        storage, timeline = Storage(equations, capacity), Timeline(problem, times, level)
        unseen = storage.unseen(start, in_bodies)
    stepper = Stepper(equations, storage, timeline, space, system.rows.facts, tolerance, report)
    frames = stepper.frames(times, values_of_all(steps.plan, in_bodies), in_bodies, unseen)
    return Evolution(system, equations, storage, stepper, Bounds(equations, in_bodies).checked(frames))
