"""Walls keep stencils from reaching across a slit, a crack or a small obstacle.

Each side of a boundary node stands for a disc of boundary, across its normal. A disc is a wall
where the opposite face of an obstacle is within a stencil's reach. A line of sight is blocked by one
*thin* wall, whose obstacle is thinner than the spacing, or by two walls that face each other. So a
chord through the rim of a hole stays open. Only nodes and normals are needed, so this works on any
cloud, and a cloud without narrow obstacles has no walls and pays nothing more.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..compilation import compiled, frozen
from ..nodes.sides import Sides, sum_by
from ..spatial.search import Search
from ..validation import Array

OPPOSED = -0.2
"""Two faces oppose each other where the cosine between their normals is below this."""


@dataclass(frozen=True)
class Walls:
    """Discs, and what each node needs to look past them.

    Attributes
    ----------
    discs
        Rows of centre, normal, radius, and 1 if thin.
    starts, stops, nearby
        ``nearby[starts[i]:stops[i]]`` are the discs close to node i.
    eyes
        Where each node looks from: a boundary node stands just inside the domain.
    room
        A node on a thin wall is left out of a set that has another node within this distance. Past
        a crack's tip both faces are in sight, and a set must not hold a point twice.
    """

    discs: Array
    starts: Array
    stops: Array
    nearby: Array
    eyes: Array
    room: Array

    def with_ghosts(self, parents: Array) -> "Walls":
        """Ghost nodes are seen where their parents are."""
        names = "starts", "stops", "eyes", "room"
        return replace(self, **{n: np.concatenate([getattr(self, n), getattr(self, n)[parents]]) for n in names})

    def touch(self, sets: Array) -> Array:
        """Whether each set has a node close to a wall."""
        return np.asarray((self.stops[sets] > self.starts[sets]).any(axis=1))

    def visible(self, points: Array, eyes: Array, sets: Array) -> Array:
        """Each set less the nodes hidden from its eye, padded with -1."""
        sets = np.array(sets, dtype=np.int32, order="C")
        walls = self.discs, self.starts, self.stops, self.nearby, self.eyes, self.room
        _hide(frozen(points), frozen(eyes), sets, walls, np.full((3, len(self.discs)), -1))
        return sets


def _spacings(points: Array, sides: Sides) -> Array:
    """The distance from each side to its neighbors on the same face."""
    if points.shape[1] == 1:
        return Search(points).query(points[sides.nodes], 3)[1] / 2
    _, distances, cosines = sides.companions(points)
    same = np.sort(np.where(cosines > 0.3, distances, np.inf), axis=1)
    ring = np.where(sides.at_corner(), *((0, 1) if points.shape[1] == 2 else (2, 5)))
    spacing = same[np.arange(len(same)), np.minimum(ring, np.maximum(np.isfinite(same).sum(axis=1) - 1, 0))]
    return np.nan_to_num(np.where(np.isfinite(spacing), spacing, distances.min(axis=1)), posinf=0.0)


def find_walls(points: Array, sides: Sides, reach: float) -> Walls | None:
    """The walls for stencils that reach this many spacings, if there are any."""
    at, normals, dim = points[sides.nodes], sides.normals, points.shape[1]
    spacing, search = _spacings(points, sides), Search(at)
    gap = np.full(len(at), np.inf)
    for depth in (0.6, reach / 2):  # a probe past the middle of an obstacle is nearest to its far face
        near = search.query(at + (depth * spacing)[:, None] * normals, 2 * dim)[0]
        offsets = at[near] - at[:, None]
        across = np.einsum("ikd,ikd->ik", offsets, normals[:, None] - normals[near]) / 2
        facing = np.einsum("ikd,id->ik", normals[near], normals) < OPPOSED
        facing &= (across > -0.03 * spacing[:, None]) & (sides.nodes[near] != sides.nodes[:, None])
        gap = np.minimum(gap, np.where(facing, across, np.inf).min(axis=1))
    wall = np.flatnonzero(gap < reach * spacing)
    if not wall.size:
        return None
    thin = wall[gap[wall] < 0.8 * spacing[wall]]
    discs = np.column_stack([at[wall], normals[wall], 0.75 * spacing[wall], np.isin(wall, thin)])
    close = Search(points).query(at[wall], 4 * dim**2)[0]
    counts = np.bincount(close.ravel(), minlength=len(points))
    nearby = np.argsort(close.ravel(), kind="stable") // close.shape[1]
    eyes = points - sum_by(sides.nodes, 0.02 * spacing[:, None] * normals, len(points))
    room = np.zeros(len(points))
    room[sides.nodes[thin]] = 0.15 * spacing[thin]
    return Walls(discs, np.cumsum(counts) - counts, np.cumsum(counts), nearby, eyes, room)


@compiled
def _hide(points: Array, origins: Array, sets: Array, walls: tuple[Array, ...], lists: Array) -> None:
    discs, starts, stops, nearby, eyes, room = walls
    dim = points.shape[1]
    for row in range(len(sets)):
        count = 0  # lists[1, :count] are the discs close to any node of this set
        for i in range(sets.shape[1]):
            for e in range(starts[sets[row, i]], stops[sets[row, i]]):
                if lists[0, nearby[e]] != row:
                    lists[0, nearby[e]], lists[1, count] = row, nearby[e]
                    count += 1
        kept = 0
        for i in range(sets.shape[1]):
            node, crossed, hidden = sets[row, i], 0, False
            for c in range(count):
                disc = lists[1, c]
                before = after = square = 0.0
                for a in range(dim):
                    before += (origins[row, a] - discs[disc, a]) * discs[disc, dim + a]
                    after += (eyes[node, a] - discs[disc, a]) * discs[disc, dim + a]
                radius = discs[disc, 2 * dim]
                if before * after >= 0 or min(abs(before), abs(after)) < 1e-4 * radius:
                    continue
                for a in range(dim):
                    hit = origins[row, a] + before / (before - after) * (eyes[node, a] - origins[row, a])
                    square += (hit - discs[disc, a]) ** 2
                if square > radius * radius:
                    continue
                hidden = discs[disc, 2 * dim + 1] > 0
                for other in range(crossed):
                    cosine = 0.0
                    for a in range(dim, 2 * dim):
                        cosine += discs[disc, a] * discs[lists[2, other], a]
                    hidden |= cosine < OPPOSED
                if hidden:
                    break
                lists[2, crossed] = disc
                crossed += 1
            for j in range(0 if hidden else kept):
                square, earlier = 0.0, sets[row, j]
                for a in range(dim):
                    square += (points[node, a] - points[earlier, a]) ** 2
                hidden |= square < max(room[node], room[earlier]) ** 2
            if not hidden:
                sets[row, kept] = node
                kept += 1
        for i in range(kept, sets.shape[1]):
            sets[row, i] = -1
