"""Where a problem with laws, or one in time, is discretized: in one process, or across MPI ranks."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ..assembly.method import Method
from ..basis.data import RegionData, map_arrays, map_regions, own_copy
from ..basis.depends import Depends, fixed, require_function_of_points
from ..basis.operators import Operator
from ..errors import InputError, quietly
from ..pde.conditions import Conditions, by_group
from ..pde.point_sources import PointSource
from ..pde.problem import Problem
from ..pde.solve import posedness
from ..pde.system import System, serial_system
from ..validation import Array
from .cloud import NodeCloud, as_cloud, record_of
from .domains import Domain
from .origin import keep, with_own_arrays
from .solution import Solution


def serial_problem(
    cloud: NodeCloud,
    operator: Operator,
    source: RegionData | PointSource,
    conditions: Conditions,
    method: Method,
    tol: float,
    coordinates: str,
) -> Problem:
    """Check a user's problem, and copy its arrays."""
    if isinstance(cloud, Domain):
        raise InputError("A shape has no nodes yet. Make them with rbffd.scatter or rbffd.grid.")
    posedness.require_domain(record_of(cloud))
    keep(cloud, None)
    return with_own_arrays(Problem(as_cloud(cloud), operator, source, conditions, method, tol, coordinates))


def plain_start(start: Any, cloud: NodeCloud) -> Any:
    """Return a start as a number, a function or an array, or a dict of those. It may be given as a solution."""

    def plain(own: Any) -> Any:
        if isinstance(own := fixed(own), Depends):
            raise InputError("The start may depend only on x.")
        if isinstance(own, Solution):
            return own.values if own.cloud is cloud else partial(_quietly_at, own)
        if callable(own):
            require_function_of_points(own, "The start")
        return own

    return map_arrays(map_regions(start, plain), own_copy)


def _quietly_at(u: Solution, points: Array) -> Array:
    with quietly():  # some of the points lie just outside its nodes
        return u(points)


class Backend(NamedTuple):
    """A ``problem`` and further ``data`` on a whole cloud, what discretizes on that, and the ``kind`` of solution.

    Only the first rank ``speaks``.
    """

    problem: Problem
    data: list[Any]
    create: Callable[[Problem], System]
    kind: type[Solution] = Solution
    speaks: bool = True

    @classmethod
    def of(cls, solver: str, cloud: NodeCloud, arguments: tuple[Any, ...], *data: Any) -> "Backend":
        """Take the ``arguments`` of ``serial_problem`` that follow the cloud. The parts of a cloud are gathered."""
        if solver != "petsc":
            return cls(serial_problem(cloud, *arguments), list(data), partial(serial_system, solver=solver))
        from ..parallel.gathering import gather
        from ..parallel.system import rank_system
        from ..ranks import together, world
        from .shared_solutions import PartSolution, SharedSolution

        with together():
            by_group(arguments[2])  # which refuses None, as the distributed system does not
            given = with_own_arrays(Problem(record_of(cloud), *arguments))
        if not given.cloud.is_part:
            return cls(given, list(data), rank_system, SharedSolution, world().rank == 0)
        whole, own = gather(given)
        gathered = [gather(given._replace(source=each))[0].source for each in data]
        return cls(whole, gathered, partial(rank_system, origin=(given, own)), PartSolution, world().rank == 0)
