"""``solve`` with an accuracy."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np

from ..adaptive.limits import HIGHEST_DEGREE, MOST_GROWTH, MOST_NODES
from ..adaptive.scattering import Scattering
from ..adaptive.steps import Estimated, Nodes, Pursuit
from ..assembly.method import Method
from ..basis.data import RegionData, map_arrays
from ..basis.operators import Operator, coefficients_of, raw_terms
from ..errors import InputError
from ..nodes.cloud import Cloud
from ..pde.conditions import Conditions, Dirichlet, VectorCondition, by_group, with_arrays
from ..validation import Array, as_positive
from .cloud import NodeCloud, as_cloud, face_of, record_of
from .domains import Domain, solid_of
from .nodes import generated, solid_behind
from .origin import keep
from .solution import Solution, estimate_of, floats

Report = Callable[[int, int, float], None]
"""Takes the number of nodes of a step, its degree, and its estimate over the range."""

_LISTENER: ContextVar[Report | None] = ContextVar("listener", default=None)


@contextmanager
def listening(report: Report) -> Iterator[None]:
    """The command line hears of the steps so, since ``solve`` has no argument for that."""
    token = _LISTENER.set(report)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def progress_line(nodes: int, degree: int, error: float) -> str:
    return f"{nodes:>9,} nodes, degree {degree}: the error is about {error:.1e} of the range"


def as_accuracy(value: float) -> float:
    if as_positive(value, "accuracy") >= 1:
        raise InputError(f"accuracy is a share of the solution's range, such as 1e-6, so {value!r} is too large.")
    return float(value)


def refuser(what: str) -> Callable[[Array], Array]:
    """For ``map_arrays``."""

    def refuse(array: Array) -> Array:
        raise InputError(
            f"{what} is an array or a mesh's field, with values at the given nodes alone, so the nodes cannot be "
            "refined. Give a function instead, such as rbffd.interpolate(points, values); or leave out the accuracy."
        )

    return refuse


def require_functions(dim: int, operator: Operator, source: RegionData, conditions: Conditions) -> None:
    map_arrays(source, refuser("The source"))
    for name, condition in by_group(conditions).items():
        with_arrays({name: condition}, refuser(f"The condition on {name!r}"))
    for term in raw_terms(operator, dim):
        for coefficient in coefficients_of(term):  # a constant tensor has two axes
            map_arrays(coefficient, lambda own: np.ndim(own) == 2 or refuser("A coefficient")(own))


def require_vector_functions(dim: int, operator: Any, source: Any, conditions: Any) -> None:
    """Do the same for a vector problem. A list or an array with one number for each axis is a constant."""

    def check(data: Any, what: str) -> None:
        if isinstance(data, Mapping) or (isinstance(data, list | tuple) and len(data) == dim):
            for own in data.values() if isinstance(data, Mapping) else data:
                check(own, what)
        elif isinstance(data, Dirichlet | VectorCondition):
            check(vars(data), what)
        elif not callable(data) and np.shape(data) not in ((), (dim,)):
            refuser(what)(data)

    check(vars(operator)["_properties"], "A property of the material")
    check(source, "The source")
    check(conditions, "A condition")


def _first_nodes(start: NodeCloud | Domain) -> Nodes:
    if start.dim > 3:
        raise InputError(f"An accuracy can be asked for in up to three dimensions, not {start.dim}.")
    if isinstance(start, Domain):
        return Scattering.first(solid_of(start))
    from ..adaptive.subdivision import Subdivision

    solid = solid_behind(start)
    return Subdivision.of(as_cloud(start)) if solid is None else Scattering.of(solid, as_cloud(start))


def first_cloud(domain: Domain) -> NodeCloud:
    return generated(_first_nodes(domain).cloud, domain)


def solve_to_accuracy(
    start: NodeCloud | Domain,
    solve: Callable[[NodeCloud, Method, Solution | None], Solution],
    method: Method,
    accuracy: float,
    raises_degree: bool,
) -> Solution:
    accuracy = as_accuracy(accuracy)
    faces: list[NodeCloud] = [] if isinstance(start, Domain) else [start]
    latest: dict[str, Solution] = {}  # a nonlinear solve starts from the one before

    def attempt(cloud: Cloud, degree: int) -> Estimated[Solution]:
        if faces:
            keep(faces[0], None)  # which frees the system of the step before
        faces[:] = faces if faces and record_of(faces[0]) is cloud else [face_of(cloud)]
        own = replace(method, degree=degree, progress=False, corner_logarithms=True, first_cloud=nodes.cloud)
        u = solve(faces[0], own, latest.get("u"))
        latest.update({"u": u} if u.newton_steps else {})
        return Estimated(u, u.values[cloud.used], estimate_of(u), u, floats(u))

    def report(nodes: int, degree: int, error: float) -> None:
        if (listener := _LISTENER.get()) is not None:
            listener(nodes, degree, error)
        elif method.progress:
            print(progress_line(nodes, degree, error), file=sys.stderr, flush=True)

    nodes = _first_nodes(start)
    highest = HIGHEST_DEGREE[start.dim] if raises_degree else method.degree
    most_nodes = max(MOST_NODES[start.dim], MOST_GROWTH * len(nodes.cloud))
    return Pursuit(attempt, accuracy, most_nodes, report).run(nodes, method.degree, highest)
