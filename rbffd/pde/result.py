"""What comes of solving a problem."""

from typing import NamedTuple, Protocol

import numpy as np

from ..validation import Array
from .estimate.defects import Estimate
from .field import Field
from .integrals.heat import Fluxes
from .problem import Problem


class Solved(Protocol):
    """A system that can say more of its solution, from the values at the nodes that cells use."""

    @property
    def problem(self) -> Problem: ...

    def estimate(self, values: Array) -> Estimate: ...

    def fluxes(self, values: Array) -> Fluxes: ...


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


def distance(values: Array, truth: Array, floats: bool) -> float:
    """The largest error, up to a constant if the solution floats."""
    errors = values - truth
    return float(np.abs(errors - floats * errors.mean()).max())
