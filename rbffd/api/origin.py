"""What a solution keeps of its problem, for its estimate and its fluxes.

A system is many times as large as its solution. So a cloud keeps only its latest, and an older solution makes its own
again.
"""

import weakref
from dataclasses import replace
from typing import Any

import numpy as np

from ..assembly.unused import InUse
from ..basis.data import map_arrays, own_copy, probe
from ..basis.operators import coefficients_of, raw_terms
from ..errors import InputError, quietly
from ..pde.conditions import Periodic, by_group, takes_normals, with_arrays
from ..pde.problem import Problem
from ..pde.solve.space import Space
from ..pde.system import System, serial_system
from ..spatial.precision import spread_sample
from ..validation import Array

_PROBES = 16


def with_own_arrays(problem: Problem) -> Problem:
    """Return the problem with copies of its arrays, so that the user may go on to change them."""
    conditions = None if problem.conditions is None else with_arrays(by_group(problem.conditions), own_copy)
    return problem._replace(source=map_arrays(problem.source, own_copy), conditions=conditions)


def _fingerprint(problem: Problem) -> Array:
    """The values of the problem's functions at some nodes. A function in a loop may give others later."""
    cloud, conditions = InUse(problem.cloud).cloud, by_group(problem.conditions).values()
    data = [problem.source, *(own for term in raw_terms(problem.operator, cloud.dim) for own in coefficients_of(term))]
    data += [own for condition in conditions if not isinstance(condition, Periodic) for own in vars(condition).values()]
    data = [own for each in data for own in (each.values() if isinstance(each, dict) else [each])]
    points = np.vstack([spread_sample(cloud.points, _PROBES), cloud.points[spread_sample(cloud.boundary, _PROBES)]])
    found = (probe(own, points, *[np.ones(points.shape)] * takes_normals(own)) for own in data if callable(own))
    return np.concatenate([np.empty(0), *found])


class Origin:
    """The system of a solution, for as long as its ``keeper`` has no later one. A pickle has none."""

    def __init__(self, system: System, keeper: object) -> None:
        self._problem: Problem | None = system.problem
        self._system: Any = weakref.ref(system) if type(system.space) is Space else lambda: system
        self._fingerprint = _fingerprint(system.problem)
        keep(keeper, system)

    def __getstate__(self) -> dict[str, Any]:
        return {"_problem": None}

    def system(self, what: str) -> System:
        if self._problem is None:
            raise InputError(f"A pickled solution has not kept its problem. Ask for its {what} before you pickle it.")
        if not np.array_equal(_fingerprint(self._problem), self._fingerprint, equal_nan=True):
            raise InputError(
                f"A function of this problem gives other values than when it was solved. Ask for the {what} before "
                "you change what the function depends on."
            )
        with quietly():
            return self._system() or serial_system(
                self._problem._replace(method=replace(self._problem.method, keeps_sets=False)), "auto"
            )


def keep(keeper: object, system: System | None) -> None:
    vars(keeper)["_latest"] = system
