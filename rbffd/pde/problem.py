"""A boundary value problem as it was given."""

from typing import NamedTuple

from ..assembly.method import Method
from ..basis.data import RegionData
from ..basis.operators import Operator
from ..nodes.cloud import Cloud
from .conditions import Conditions


class Problem(NamedTuple):
    """operator(u) = source on a cloud, unused nodes and all, by a method and to the relative residual ``tol``."""

    cloud: Cloud
    operator: Operator
    source: RegionData
    conditions: Conditions | None
    method: Method
    tol: float
    coordinates: str = "cartesian"
