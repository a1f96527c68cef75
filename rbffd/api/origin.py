"""What a solution keeps of its problem, for its estimate and its fluxes.

A system is many times as large as its solution. So a cloud keeps only its latest, and an older solution makes its own
again.
"""

import weakref
from typing import Any

import numpy as np

from ..assembly.unused import InUse
from ..basis.data import map_arrays, own_copy, probe, takes_normals
from ..basis.depends import Depends, evaluate
from ..errors import InputError, quietly
from ..pde.conditions import by_group, with_arrays
from ..pde.laws.split import all_data, plain_source
from ..pde.point_sources import split_source
from ..pde.problem import Problem
from ..pde.system import Solved
from ..spatial.precision import spread_sample
from ..validation import Array

_PROBES = 16


def with_own_arrays(problem: Problem) -> Problem:
    """Return the problem with copies of its arrays, so that the user may go on to change them."""
    conditions = None if problem.conditions is None else with_arrays(by_group(problem.conditions), own_copy)
    source, wells = split_source(problem.source, problem.cloud.dim)
    return problem._replace(source=map_arrays(plain_source(source), own_copy), conditions=conditions, wells=wells)


def _fingerprint(problem: Problem) -> Array:
    """The values of the problem's functions at some nodes. A function in a loop may give others later."""
    cloud, found = InUse(problem.cloud).cloud, [np.empty(0)]
    points = np.vstack([spread_sample(cloud.points, _PROBES), cloud.points[spread_sample(cloud.boundary, _PROBES)]])
    for data in all_data(problem):
        if isinstance(data, Depends):
            state = {"u": np.geomspace(1e-3, 1e3, len(points)), "grad": points, "n": points, "t": 1.0}
            found.append(probe(lambda x: evaluate(data, state | {"x": x}), points))  # noqa: B023
        elif callable(data):
            found.append(probe(data, points, *[np.ones(points.shape)] * takes_normals(data)))
    return np.concatenate(found)


class Origin:
    """The system of a solution, for as long as its ``keeper`` has no later one. A pickle has none."""

    def __init__(self, system: Solved, keeper: object) -> None:
        self._problem: Problem | None = system.problem
        self._make: Any = system.maker()
        self._system: Any = (lambda: system) if self._make is None else weakref.ref(system)
        self._fingerprint = _fingerprint(system.problem)
        keep(keeper, system)

    def of_state(self, state: Solved) -> "Origin":
        """Return the origin of another state of the same problem, such as a later one. It keeps that state."""
        other = object.__new__(Origin)
        vars(other).update(vars(self), _system=lambda: state)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {"_problem": None}

    def system(self, what: str) -> Solved:
        if self._problem is None:
            raise InputError(f"A pickled solution has not kept its problem. Ask for its {what} before you pickle it.")
        if not np.array_equal(_fingerprint(self._problem), self._fingerprint, equal_nan=True):
            raise InputError(
                f"A function of this problem gives other values than when it was solved. Ask for the {what} before "
                "you change what the function depends on."
            )
        with quietly():
            return self._system() or self._make()  # type: ignore[no-any-return]


def keep(keeper: object, system: Solved | None) -> None:
    vars(keeper)["_latest"] = system
