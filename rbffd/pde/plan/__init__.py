"""Step 2, the plan: each node's kind of row, its set and its degree; the hidden unknowns; the ties.

It depends on the geometry, and on a reference equation. Once it is made it never changes, and it serves all equations
that ``suitability.py`` lets pass.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...assembly.shortfalls import Shortfalls
from ...validation import Array
from ..data.equation import bind_equation
from ..geometry import Geometry
from ..problem import Problem
from ..rows.block import BodyMatrix
from ..rows.ghosts import Ghosts, find_ghosts
from .body import BodyPlan, find_rough, plan_body
from .unknowns import RowOrder, Unknowns, number_unknowns, order_rows


class Plan(NamedTuple):
    """The discretization of a problem, without its numbers. The ``geometry`` has the bodies' final margins."""

    geometry: Geometry
    unknowns: Unknowns
    bodies: list[BodyPlan]
    rows: RowOrder

    @property
    def columns(self) -> Array:
        """The degrees of freedom that are unknown: first those of the plan's rows, and then any of other ranks'."""
        others = np.append(self.unknowns.has_row, np.ones(len(self.unknowns.nodes) - len(self.unknowns.has_row), bool))
        others[self.rows.unknowns] = False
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
    """

    owned: Array | None = None
    ghosts: Sequence[Ghosts] | None = None
    rough: Sequence[Array] | None = None
    shortfalls: Shortfalls | None = None


def make_plan(geometry: Geometry, problem: Problem, settled: Settled) -> tuple[Plan, list[BodyMatrix]]:
    """Plan the rows for a problem's own equation.

    Choosing them takes their weights for that equation. Those are returned too, so that they need not be made again.
    """
    equations, shortfalls = bind_equation(geometry, problem), settled.shortfalls or Shortfalls()
    pairs = list(zip(geometry.bodies, equations, strict=True))
    ghosts = settled.ghosts or [find_ghosts(own, equation.operator) for own, equation in pairs]
    rough = settled.rough or [find_rough(own, equation.source.data) for own, equation in pairs]
    unknowns = number_unknowns(geometry, equations, ghosts)
    wanted = unknowns.has_row if settled.owned is None else unknowns.has_row & settled.owned
    arguments = zip(geometry.bodies, equations, ghosts, rough, unknowns.rows_needed(geometry, wanted), strict=True)
    bodies, trials = map(list, zip(*(plan_body(*own, shortfalls) for own in arguments), strict=True))
    if settled.shortfalls is None:
        shortfalls.warn(problem.method, max(own.reference.functionals.order for own in bodies))
    final = geometry._replace(bodies=[own.geometry for own in bodies])
    return Plan(final, unknowns, bodies, order_rows(unknowns, bodies, wanted)), trials
