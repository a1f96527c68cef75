"""Step 2, the plan: each node's kind of row, its set and its degree; the patches; the hidden unknowns; the ties.

It depends on the geometry, and on a reference equation. Once it is made it never changes, and it serves all equations
that ``suitability.py`` lets pass.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...assembly.shortfalls import Shortfalls
from ...errors import InputError, warn
from ...nodes.graphs import mask
from ...validation import Array
from ..data.equation import BodyEquation, bind_equation
from ..geometry import Geometry
from ..geometry.singular_nodes import LAYERS
from ..patches import Patches, has_room, make_patches
from ..problem import Demands, Problem
from ..rows.block import BodyMatrix
from ..rows.ghosts import Ghosts, find_ghosts
from ..singular.finding import find_places
from .body import BodyPlan
from .conductors import Conductor, find_conductors
from .contacts import ContactSides, find_contacts
from .convection import with_upwinding
from .floating import FloatingGroup, find_floating_groups, with_hidden_members
from .marking import Marks, find_marks
from .planner import Planner
from .source import find_rough, with_source
from .unknowns import RowOrder, Unknowns, number_unknowns, order_rows


class Plan(NamedTuple):
    """The discretization of a problem, without its numbers. The ``geometry`` has the bodies' final margins."""

    geometry: Geometry
    patches: Patches
    unknowns: Unknowns
    bodies: list[BodyPlan]
    rows: RowOrder
    conductors: list[Conductor]
    floating: list[FloatingGroup]
    contacts: list[ContactSides]

    @property
    def columns(self) -> Array:
        """The degrees of freedom that are unknown: first those of the plan's rows, and then any of other ranks'."""
        others = np.append(self.unknowns.has_row, np.ones(len(self.unknowns.nodes) - len(self.unknowns.has_row), bool))
        others[self.rows.unknowns] = others[self.unknowns.dirichlet] = False
        return np.append(self.rows.unknowns, np.flatnonzero(others))


class Settled(NamedTuple):
    """What is settled before a plan is made, if that is one rank's or a second opinion.

    Attributes
    ----------
    owned
        A mask of the nodes whose rows are wanted.
    ghosts, rough
        For each body: its ghosts, and a mask of the nodes beside which the source is rough.
    shortfalls
        Where to note the rows that fall short, instead of warning of them.
    marked
        A mask of the nodes that the first opinion has patches round.
    agree
        The function from the nodes that this rank has marked for a patch to those that all ranks take.
    """

    owned: Array | None = None
    ghosts: Sequence[Ghosts] | None = None
    rough: Sequence[Array] | None = None
    shortfalls: Shortfalls | None = None
    marked: Array | None = None
    agree: Callable[[Array], Array] = np.asarray


def _marks(
    geometry: Geometry, equations: Sequence[BodyEquation], rough: Sequence[Array], settled: Settled, demands: Demands
) -> tuple[Geometry, Marks]:
    """Find the nodes that need a patch whatever their interpolants, and widen the margins round them."""
    sources = [equation.source.data for equation in equations]
    leaning = map(with_upwinding, geometry.bodies, (equation.operator for equation in equations))
    bodies, logarithms = zip(*map(with_source, leaning, sources, rough), strict=True)
    if demands.margin is not None:
        bodies = tuple(own.widened(demands.margin(own)) for own in bodies)
    geometry = geometry._replace(bodies=list(bodies))
    # The corners of an image are so many that their functions would overlap.
    allows_functions = demands.allows_functions and geometry.cloud.pixels is None
    marks = find_marks(geometry, equations, rough, logarithms, allows_functions, demands.graded)
    marks.marked[[] if demands.marked is None else demands.marked] = True
    if settled.marked is not None:
        marks.marked[settled.marked] = True
        marks.kinks[settled.marked] |= geometry.bodies[0].prefers_elements
    return geometry.widened(geometry.spread(marks.marked, LAYERS)), marks


def _without_room(geometry: Geometry, marks: Marks) -> tuple[Geometry, Marks]:
    """Do without patches that would not fit into memory. If most nodes need one, all rows become linear elements."""
    if geometry.bodies[0].method.second_opinion:
        raise InputError(
            "This domain has too many corners for an estimate to fit into memory. Estimate a smaller part."
        )
    warn(
        "This domain has so many corners that quadratic elements round all of them would not fit into memory. Its "
        "accuracy there is that of linear elements."
    )
    if marks.marked.mean() > 0.5:
        bodies = geometry.widened(np.ones(len(geometry.cloud), bool)).bodies
        geometry = geometry._replace(bodies=[replace(own, is_linear=True) for own in bodies])
    return geometry, marks._replace(marked=np.zeros_like(marks.marked))


def make_plan(geometry: Geometry, problem: Problem, settled: Settled) -> tuple[Plan, list[BodyMatrix]]:
    """Plan the rows for a problem's own equation.

    Choosing them takes their weights for that equation. Those are returned too, so that they need not be made again.
    """
    equations, shortfalls = bind_equation(geometry, problem), settled.shortfalls or Shortfalls()
    pairs = list(zip(geometry.bodies, equations, strict=True))
    ghosts = settled.ghosts or [find_ghosts(own, equation.operator) for own, equation in pairs]
    rough = settled.rough or [find_rough(own, equation.source.data) for own, equation in pairs]
    unknowns = number_unknowns(geometry, equations, ghosts)
    owned = np.ones(len(geometry.cloud), bool) if settled.owned is None else settled.owned.copy()
    for nodes, balance, *_ in (conductors := find_conductors(geometry, equations, unknowns)):
        geometry, owned[nodes] = geometry.widened(mask(nodes, len(owned))), owned[balance]  # its rows must add up
    for _, nodes in (floating := find_floating_groups(geometry, unknowns)):
        owned[nodes] = owned[nodes[0]]
    geometry, marks = _marks(geometry, equations, rough, settled, problem.demands)
    if not (fits := has_room(geometry, marks.marked)):
        geometry, marks = _without_room(geometry, marks)
    singular = list(map(find_places, geometry.bodies, marks.treated))

    needed = unknowns.rows_needed(geometry, unknowns.has_row & owned)
    planners = [Planner(*own, shortfalls) for own in zip(geometry.bodies, equations, ghosts, needed, strict=True)]
    marked = marks.marked.copy()
    for planner, nodes in zip(planners, (own.body.nodes for own in geometry.bodies), strict=True):
        marked[nodes] |= planner.try_rows(marks.marked[nodes], marks.kinks[nodes])
    marked = geometry.mirrored(settled.agree(marked))
    geometry = geometry._replace(bodies=[own.geometry for own in planners]).widened(marked)
    patches = make_patches(geometry, marked & fits, marks.graded)

    # The estimate solves for the hidden points of a second opinion on each rank.
    is_wanted = (owned[patches.owners] | problem.method.second_opinion) & ~patches.is_dirichlet
    floating = with_hidden_members(floating, patches, first := len(unknowns.nodes))
    for _, members in floating:
        is_wanted[members[members >= first] - first] = owned[members[0]] | problem.method.second_opinion
    in_bodies = geometry.bodies, singular, rough, patches.bodies, [is_wanted[own] for own in patches.hidden]
    bodies, trials = map(list, zip(*map(Planner.finish, planners, *in_bodies), strict=True))
    if settled.shortfalls is None:
        shortfalls.warn(problem.method, max(own.reference.functionals.order for own in bodies))
    unknowns = unknowns.with_patches(patches)
    rows = order_rows(unknowns, bodies, unknowns.has_row & owned)
    return Plan(
        geometry, patches, unknowns, bodies, rows, conductors, floating, list(find_contacts(geometry, bodies))
    ), trials
