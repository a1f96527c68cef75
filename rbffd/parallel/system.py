"""From a problem to one rank's share of its system."""

from dataclasses import replace

from ..pde.conditions import by_group
from ..pde.problem import Problem
from ..pde.solve import posedness
from ..pde.system import System
from ..ranks import Route, fair_threads, together
from ..solvers.petsc import collect_garbage
from .gathering import gather, has_seams
from .partition import owners
from .rows import build_rows
from .space import RankSpace
from .table import NodeTable


def rank_system(given: Problem, diagonal_mass: bool | None = None) -> System:
    """Send each node to the rank that owns it, and make the rows there. With ``None``, there is no mass matrix."""
    collect_garbage()
    with fair_threads(given.method.workers):
        with together():
            posedness.require_domain(given.cloud)
            needs_whole = given.cloud.is_part and has_seams(given)
        problem, own = gather(given) if needs_whole else (given, None)
        node_table = NodeTable(problem._replace(method=replace(problem.method, progress=False)))
        if conditioned := problem.conditions is not None:
            posedness.require_boundary(node_table.boundary_size, node_table.groups, by_group(problem.conditions))
        route = Route(owners((table := node_table.pack())["x"]))
        table = route.forward(table)
        rows = build_rows(node_table, table, problem.method, conditioned, with_mass=diagonal_mass is not None)
    space, create = RankSpace(given, problem, own, node_table.picks, route, table, rows), rank_system
    return System.on(space, given, rows.system, rows.steps, create, bool(diagonal_mass))
