"""A boundary value problem, as the user gave it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..assembly.method import Method
from ..basis.data import RegionData
from ..basis.operators import Operator
from ..nodes.cloud import Cloud
from ..validation import Array
from .conditions import Conditions
from .point_sources import Wells


class Demands(NamedTuple):
    """What a nonlinear, transient or vector problem asks of a plan, beyond what its linear reference equation shows.

    Attributes
    ----------
    margin
        The function from a body's geometry to a mask of further nodes that need conservative rows.
    marked
        A mask of further nodes that need a patch.
    allows_functions
        Whether singular places may get functions. Those need a diffusion that is known beforehand.
    graded
        A mask of further nodes at which the solution is singular.
    """

    margin: Callable[[Any], Array] | None = None
    marked: Array | None = None
    allows_functions: bool = True
    graded: Array | None = None


class Problem(NamedTuple):
    """The equation operator(u) = source on a cloud, to be solved by a method up to the relative residual ``tol``.

    Without ``conditions``, the problem is its operator at all nodes. Regions with equal coefficients are treated as one
    material, unless ``coefficients_vary`` from one solve to the next. The ``wells`` are the point sources, which
    ``source`` lacks.
    """

    cloud: Cloud
    operator: Operator
    source: Any
    conditions: Conditions | None
    method: Method
    tol: float
    coordinates: str = "cartesian"
    coefficients_vary: bool = False
    demands: Demands = Demands()
    wells: tuple[Wells, ...] = ()


class NewData(NamedTuple):
    """The parts of an equation that are to be sampled. ``None`` keeps the samples that were taken before.

    The ``wells`` belong to the source, and count only if that is given.
    """

    operator: Operator | None = None
    source: RegionData | None = None
    conditions: Conditions | None = None
    wells: tuple[Wells, ...] = ()

    def applied_to(self, problem: Problem) -> Problem:
        given = {name: data for name, data in self._asdict().items() if data is not None}
        given["wells"] = problem.wells if self.source is None else self.wells
        return problem._replace(**given, coefficients_vary=problem.coefficients_vary or self.operator is not None)


class Unsuited(Exception):
    """An equation cannot use a plan that was made for another. It never reaches the user, who gets a new plan."""
