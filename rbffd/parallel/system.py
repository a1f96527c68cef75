"""From a problem to one rank's share of its system."""

from dataclasses import replace

from ..errors import warn
from ..pde.conditions import by_group
from ..pde.problem import Problem
from ..pde.solve import posedness
from ..pde.stand_in import require_real
from ..pde.system import System
from ..ranks import Route, fair_threads, offset, together
from ..solvers.petsc import collect_garbage
from ..validation import Array
from .gathering import gather, has_seams
from .partition import owners
from .rows import rows_of_part, rows_of_whole
from .space import PartSpace, WholeSpace
from .table import NodeTable

_MOST_GATHERED = 5_000_000
"""Parts are gathered for the sake of patches up to so many nodes in all, since each rank then holds every node."""


def rank_system(
    given: Problem,
    diagonal_mass: bool | None = None,
    gathers: bool = False,
    origin: tuple[Problem, Array] | None = None,
) -> System:
    """Send each node to the rank that owns it, and make the rows there. With ``None``, there is no mass matrix.

    Parts are gathered into a whole cloud if they have seams, or if they turn out to need patches. A problem that was
    gathered before has an ``origin``: the problem on this rank's part, and the numbers of its nodes.
    """
    collect_garbage()
    with fair_threads(given.method.workers):
        with together():
            posedness.require_domain(given.cloud)
            require_real(given, "A problem across ranks")
            gathers = gathers or (given.cloud.is_part and has_seams(given))
        problem, own = gather(given) if gathers else (given, None)
        node_table = NodeTable(problem := problem._replace(method=replace(problem.method, progress=False)))
        if conditioned := problem.conditions is not None:
            posedness.require_boundary(node_table.boundary_size, node_table.groups, by_group(problem.conditions))
        route = Route(owners((table := node_table.pack())["x"]))
        table, with_mass = route.forward(table), diagonal_mass is not None
        if problem.cloud.is_part:
            rows = rows_of_part(node_table, table, problem.method, conditioned, with_mass)
        else:
            rows = rows_of_whole(problem, table["id"], with_mass)
    if rows.needs_patches and offset(len(given.cloud))[1] <= _MOST_GATHERED:
        del rows
        return rank_system(given, diagonal_mass, gathers=True)
    with together():
        if rows.needs_patches:
            warn(
                f"Parts with more than {_MOST_GATHERED:,} nodes in all get no patches of elements, so the solution may "
                "be only as accurate as linear elements in places. For patches, pass each rank the whole cloud."
            )
    given, own = origin or (given, own)
    space = PartSpace(given, rows, route, table) if rows.steps is None else WholeSpace(given, rows, own)
    return System.on(space, given, rows.system, rows.steps, rank_system, bool(diagonal_mass))
