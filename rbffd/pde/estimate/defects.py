"""What the rows miss of the true solution, and the estimate that comes of solving for that."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...assembly.method import Method
from ...assembly.shortfalls import Shortfalls
from ...errors import quietly
from ...nodes.cloud import Cloud
from ...nodes.graphs import links_from, widen
from ...validation import Array, place
from ..conditions import Dirichlet
from ..joined import Joined
from ..layout import Layout
from ..model import Model
from ..rows.conservative.interpolants import conservative_degree
from ..rows.conservative.nodal import probe
from ..rows.conservative.roughness import how_rough
from ..rows.conservative.zone import reach
from ..subproblem import Subproblem
from .between import missed_values
from .bubbles import bubble_defects
from .doubts import linear_shares, treated_nodes

ESTIMATE_TOL = 1e-4
"""The relative residual to which the error is solved for. Its smooth part has the smallest residual, and matters
most."""

_PROBED = 200_000
"""Up to so many nodes, the source is probed along more lines than the solve took the time for."""

_SHARED = 1.25, 1.6
"""The second scheme has some of the first one's error, above all in one-sided rows. So their difference is multiplied
by this: up to degree 4, and beyond."""

_SECTORS, _CONTRAST = 4, 5.0
"""Where so many sectors meet, with conductivities this far apart, u can be as singular as r^0.1 and worse."""

_SAME_ON_LATTICE = 7
"""Up to this degree, a lattice may have the same compact formula as for the degrees before, which would see nothing."""

WILD = 0.25
"""Beyond this share of the range, an estimate is no more than a sign of trouble."""


class Defects(NamedTuple):
    """For each column of the joined rows: what is missed by the ``higher`` degree's account, and by the others'.

    ``norms`` has the rows' 1-norms, and ``conserved`` is the share of the conservative ones.
    """

    higher: Array
    others: Array
    norms: Array
    conserved: float


class Estimate(NamedTuple):
    """At each node: the ``errors``; and their ``causes``, in the same unit, which are large where nodes are lacking.

    ``outline`` is the part of the errors that comes of a boundary whose shape is not known. ``conserved`` is
    the share of the rows that are conservative, and ``notes`` are warnings.
    """

    errors: Array
    causes: Array
    outline: Array
    conserved: float
    notes: list[str]


def share_of_range(error: float, values: Array) -> float:
    """Or of the value, if the solution is a constant."""
    size, spread = np.abs(values).max(), np.ptp(values)
    return float(error / max(spread if spread > 1e-9 * size else size, 1e-300))


def _better(method: Method, cloud: Cloud) -> Method:
    """Two degrees more tell the error of a resolved solution within a few percent. In 3D that would cost three times as
    much as one more, which tells it within a third."""
    degree = conservative_degree(method) + (2 if cloud.dim < 3 else 1)
    compact = method.compact and (degree > _SAME_ON_LATTICE or method.pool(cloud).lattice is None)
    return Method(degree=degree, workers=method.workers, second_opinion=True, compact=compact)


def _roughness(part: Subproblem, degree: int) -> Array:
    if (connectivity := part.layout.connectivity) is None:
        return np.zeros(len(part.cloud))
    return how_rough(part.source, connectivity, ~np.isnan(part.boundary.claims.values), degree, _PROBED)


def _looked_at_closely(part: Subproblem, layout: Layout, rough: Array, degree: int) -> Layout:
    """With conservative rows round any rough part of the source that the solve has missed, and round the corners at
    which the data clash."""
    if (connectivity := layout.connectivity) is not None and (rough & ~layout.zone).any():
        zone = layout.zone | widen(connectivity.links, rough, reach(degree))
        layout = layout._replace(zone=zone, rough=rough | layout.rough, cover=connectivity.cover(zone))
    return layout.with_clashing_corners(part.cloud, part.source, part.boundary.claims)


def find_defects(
    model: Model, joined: Joined, layouts: Sequence[Layout], columns: Array, owned: Array | None
) -> Defects:
    """Of the values at the nodes and ghosts, in the ``joined`` rows: those of the nodes ``owned``, or of all."""
    method, width = model.problem.method, len(columns)
    roughnesses = [_roughness(part, method.degree) for part in model.parts]
    layouts = [
        _looked_at_closely(part, own, rough > 0, method.degree)
        for part, own, rough in zip(model.parts, layouts, roughnesses, strict=True)
    ]
    better = model.with_method(_better(method, model.cloud), layouts)
    conserved = (joined.conserved.stop - joined.conserved.start) / max(len(joined.unknowns), 1)
    rows = better.equations(Shortfalls(), owned)
    found = Defects(np.zeros(width), np.zeros(width), np.ones(width), conserved)
    found.higher[rows.unknowns] = rows.loads(better.parts) - rows.matrix @ columns
    found.norms[joined.unknowns] = joined.norms

    missed, linear = np.zeros(width), []
    for part, own, roughness in zip(model.parts, joined.parts, roughnesses, strict=True):
        missed[part.body.nodes] += missed_values(part, treated_nodes(part, own))
        linear.append(np.zeros(len(own.unknowns)))
        if own.conservative is not None:
            shares = linear_shares(part, own, conservative_degree(method), roughness)
            linear[-1][own.conserved] = bubble_defects(part, own.conservative, columns[part.body.nodes], shares)
    found.others[joined.unknowns] = joined.summed(linear)
    found.others[rows.unknowns] -= rows.matrix @ missed
    return found


def _outline_errors(model: Model, values: Array) -> Array:
    """A boundary that is off by δ changes u by about δ times its gradient, less that of a Dirichlet function."""
    errors, doubts = np.zeros(len(values)), model.cloud.doubts
    if doubts is None:
        return errors
    for part in model.parts:
        points, u, claims = part.cloud.points, values[part.body.nodes], part.boundary.claims
        if part.layout.connectivity is None or not (nodes := np.flatnonzero(doubts[part.body.nodes])).size:
            continue
        places, ends = links_from(part.layout.connectivity.links, nodes)
        starts, changes = nodes[places], u[ends] - u[nodes[places]]
        for name, condition in claims.conditions.items():
            if isinstance(condition, Dirichlet) and callable(condition.g):
                own = np.flatnonzero(np.isin(starts, claims.members[name]))
                changes[own] = np.fmin(abs(changes[own]), abs(u[ends[own]] - probe(condition.g, points[ends[own]])))
        slopes = np.abs(changes) / np.linalg.norm(points[ends] - points[starts], axis=1).clip(1e-300)
        np.maximum.at(errors, part.body.nodes[starts], slopes * doubts[part.body.nodes[starts]])
    return errors


def _notes(model: Model, errors: Array, values: Array) -> list[str]:
    cloud, notes, worst = model.cloud, [], errors.argmax()
    sectors, least, most = np.zeros(len(cloud)), np.full(len(cloud), np.inf), np.zeros(len(cloud))
    for part in model.parts if len(model.parts) > 1 else []:
        assert part.cloud.sides is not None
        nodes = part.body.nodes[part.cloud.boundary]
        sectors[nodes] += np.maximum(1, np.bincount(part.cloud.sides.nodes)[part.cloud.boundary] // cloud.dim)
        least[nodes], most[nodes] = (
            np.minimum(least[nodes], part.conductivity),
            np.maximum(most[nodes], part.conductivity),
        )
    sectors[cloud.boundary] += 1
    if (sharp := np.flatnonzero((sectors >= _SECTORS) & (most > _CONTRAST * least))).size:
        notes.append(
            f"The estimate may be several times too small round {place(cloud.points[sharp[0]])}, where unlike "
            "materials meet at a point. The solution can be so singular there that no nodes resolve it."
        )
    if errors[worst] > WILD * np.ptp(values) > 1e-9 * np.abs(values).max():
        notes.append(
            f"The estimate is {errors[worst] / np.ptp(values):.0%} of the range at {place(cloud.points[worst])}, so "
            "the nodes do not resolve the solution, and the estimate itself is rough. Refine them."
        )
    if (ghosts := model.ghosts).size and cloud.dim <= 3 and np.isin(ghosts, model.singular).any():
        notes.append(
            f"The estimate does not see the heat that may be lost round {place(cloud.points[ghosts[0]])}, where no "
            "cells could be made."
        )
    return notes


def estimate(model: Model, values: Array, defects: Defects, solve: Callable[[Array], Array]) -> Estimate:
    """``solve`` takes a right side for each column, and gives the values at the nodes for Dirichlet values 0."""
    count, outline = len(values), _outline_errors(model, values)
    with quietly():
        errors = (
            outline + _SHARED[model.problem.method.degree > 4] * abs(solve(defects.higher)) + abs(solve(defects.others))
        )
    causes = (np.abs(defects.higher) + np.abs(defects.others))[:count] / defects.norms[:count]
    return Estimate(errors, causes, outline, defects.conserved, _notes(model, errors, values))
