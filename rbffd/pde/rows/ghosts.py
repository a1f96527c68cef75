"""Ghost nodes, for flux conditions where there are no simplices: beyond three dimensions, or at a flaw in a cover.

A ghost lies outside its node, so that both the equation and the condition can be collocated there.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...basis.binding import BoundOperator
from ...basis.operators import Functionals, along
from ...neighbors.pool import Pool
from ...nodes.cloud import Cloud
from ...nodes.graphs import mask
from ...nodes.sides import Sides, sum_by, unit
from ...spatial.search import Search
from ...validation import Array, Data
from ..boundary import Boundary, Claims, GhostConditions, on_sides
from ..conditions import Inflow, takes_normals

DEPTH = 0.25
"""How far out a ghost lies, in local spacings. Beyond 0.5, errors on coarse 3D meshes grow severalfold."""

_SAME_SIDE = 0.9
"""Two boundary nodes near each other are on one side if the cosine between their normals is above this."""


@dataclass
class GhostRows:
    """The ``Block`` of the flux conditions at ``nodes``, whose ghosts have these ``numbers`` among all."""

    nodes: Array
    numbers: Array
    anchor: Array
    least_absorption: float

    def source_load(self, source: Data, rough: Array, fixed: Array) -> Array:
        return np.zeros(len(self.nodes))

    def flux_load(self, boundary: Boundary) -> Array:
        return np.asarray(boundary.ghosts.g[self.numbers])


def with_condition(equation: Functionals, a: Array, b: Array) -> Functionals:
    """The equation and a u + b · grad u as two operators, which then share their sets."""
    dim, own = b.shape[1], [tuple(order) for order in equation.orders.tolist()]
    first = [(0,) * dim, *(along(axis, 1, dim) for axis in range(dim))]
    orders = sorted({*own, *first})
    coefficients = np.zeros((2, len(orders), len(a)))
    coefficients[0, [orders.index(order) for order in own]] = equation.coefficients[0]
    coefficients[1, [orders.index(order) for order in first]] = np.vstack([a, b.T])
    return Functionals(np.array(orders), coefficients)


def _plain_neighbors(points: Array, sides: Sides, which: Array) -> Array:
    """For the sides ``which``, the nearest node on the same side that is no corner; or -1."""
    near, _, cosines = sides.companions(points, which)
    usable = (cosines > _SAME_SIDE) & ~sides.at_corner()[near]
    return np.where(usable.any(axis=1), sides.nodes[near[np.arange(len(near)), usable.argmax(axis=1)]], -1)


def ghost_conditions(cloud: Cloud, operator: BoundOperator, claims: Claims, wanted: Array) -> GhostConditions:
    """The conditions at the nodes in a mask. Those that meet at a corner are added up.

    A side of a corner is left out if one value of g cannot say which side it is for. With none left, the corner gets
    the equation alone, which keeps the order.
    """
    points, nodes, terms = cloud.points, [np.empty(0, int)], [np.empty((0, 2 + cloud.dim))]
    if cloud.sides is not None and wanted.any():
        which = np.flatnonzero(wanted[cloud.sides.nodes])
        sides, inner = cloud.sides.take(which), _plain_neighbors(points, cloud.sides, which)
        for name, robin in claims.robins.items():
            member = mask(claims.members[name], len(cloud) + 1)
            own = sides.take(member[np.where(sides.at_corner() & (len(claims.conditions) > 1), inner, sides.nodes)])
            if not takes_normals(robin.g) and (callable(robin.g) or np.ndim(robin.g)):
                own = own.take(~own.at_corner())
            (a, b, g), directions = (on_sides(robin, letter, points, own, name) for letter in "abg"), own.normals
            if isinstance(robin, Inflow):
                conormals = np.einsum("iab,ib->ia", operator.conductivity_at(own.nodes), own.normals)
                b, directions = np.linalg.norm(conormals, axis=1), unit(conormals)
            nodes.append(own.nodes[b != 0])
            terms.append(np.column_stack([a[b != 0] / b[b != 0], g[b != 0] / b[b != 0], directions[b != 0]]))
    parents, labels = np.unique(np.concatenate(nodes), return_inverse=True)
    total = sum_by(labels, np.concatenate(terms), len(parents))
    kept = np.linalg.norm(total[:, 2:], axis=1) > 0.1  # at a crack's tip the normals cancel
    return GhostConditions(parents[kept], total[kept, 0], total[kept, 2:], total[kept, 1])


def _depths(pool: Pool, parents: Array, outward: Array) -> tuple[Array, Array]:
    """A depth for each ghost from the spacing across the boundary, and the nodes round the ghosts."""
    points, dim = pool.points, outward.shape[1]
    near = pool.search().query(points[parents], 2 + 4 * dim)[0]
    offsets = points[near] - points[parents, None]
    distances = np.linalg.norm(offsets, axis=2)
    distances[distances == 0] = np.inf
    if pool.walls is not None:
        distances[distances < 2 * pool.walls.room[parents, None]] = np.inf
    inward = -np.einsum("ikd,id->ik", offsets, outward) > 0.5 * distances
    spacing = np.minimum(np.where(inward, distances, np.inf).min(axis=1), 2 * distances.min(axis=1))
    farthest = np.linalg.norm(offsets, axis=2).max(axis=1)  # for a node whose near ones all stand behind its wall
    return DEPTH * np.where(np.isfinite(spacing), spacing, farthest), np.unique(near)


def place_ghosts(pool: Pool, parents: Array, outward: Array) -> Array:
    """A ghost for each parent.

    At a re-entrant corner or in a gap, a ghost is drawn in until no other node is much nearer to it
    than its parent. Behind a thin wall it stays: the nodes that it lies among cannot see it.
    """
    if not len(parents):
        return outward
    depths, around = _depths(pool, parents, outward)
    movable = np.ones(len(parents), bool) if pool.walls is None else pool.walls.room[parents] == 0
    for _ in range(12):
        ghosts = pool.points[parents] + depths[:, None] * outward
        gaps = Search(np.vstack([pool.points[around], ghosts])).query(ghosts, 2)[1]
        crowded = movable & (gaps < 0.6 * depths)
        if not crowded.any():
            break
        depths[crowded] *= 0.7
    return ghosts


def with_ghosts(pool: Pool, parents: Array, ghosts: Array) -> Pool:
    """The pool with the ghosts after its nodes."""
    if not len(parents):
        return pool
    walls = None if pool.walls is None else pool.walls.with_ghosts(parents)
    return replace(pool, points=np.vstack([pool.points, ghosts]), walls=walls, ghosts=len(parents), searches={})
