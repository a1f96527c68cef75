"""A boundary value problem as it was given, and what comes of solving it."""

from typing import NamedTuple

import numpy as np

from ..assembly.method import Method
from ..basis.data import RegionData
from ..basis.operators import Operator
from ..nodes.cloud import Cloud
from ..validation import Array
from .conditions import Conditions
from .field import Field


class Problem(NamedTuple):
    """operator(u) = source on a cloud, unused nodes and all, by a method and to the relative residual ``tol``."""

    cloud: Cloud
    operator: Operator
    source: RegionData
    conditions: Conditions | None
    method: Method
    tol: float
    coordinates: str = "cartesian"


class Result(NamedTuple):
    """The attributes of a ``Solution``. It ``floats`` if the problem leaves a constant open."""

    values: Array
    residual: float
    iterations: int
    solver: str
    nonzeros: float
    floats: bool
    field: Field


def distance(values: Array, truth: Array, floats: bool) -> float:
    """The largest error, up to a constant if the solution floats."""
    errors = values - truth
    return float(np.abs(errors - floats * errors.mean()).max())
