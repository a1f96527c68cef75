"""Walls keep stencils from reaching across a slit, a crack or a small obstacle.

Each side of a boundary node stands for a disc of boundary, across its normal. A disc is a wall
where the opposite face of an obstacle is within a stencil's reach. A line of sight is blocked by one
*thin* wall, whose obstacle is thinner than the spacing, or by two walls that face each other. So a
chord through the rim of a hole stays open. Only nodes and normals are needed, so this works on any
cloud, and a cloud without narrow obstacles has no walls and pays nothing more.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..compilation import compiled, frozen, inlined
from ..spatial.search import Search
from ..validation import Array
from .graphs import mask
from .sides import Sides, sum_by, unit

OPPOSED = -0.2
"""Two faces oppose each other where the cosine between their normals is below this."""

_u = np.uint64  # see kdtree.py

_INSIDE = 0.02
"""A boundary node stands so many spacings inside the domain."""


@dataclass(frozen=True)
class Walls:
    """Discs, and what each node needs to look past them.

    A node on a thin wall is left out of a set that has another node within the distance ``room``. Past a crack's tip
    both faces are in sight, and a set must not hold a point twice.
    """

    discs: Array  # rows of centre, normal, radius, 1 if thin, and at a tip the direction of the half that counts
    starts: Array
    stops: Array
    nearby: Array  # nearby[starts[i] : stops[i]] are the discs close to node i
    viewpoints: Array  # where each node looks from: a boundary node stands just inside the domain
    room: Array

    def with_ghosts(self, parents: Array) -> "Walls":
        """Ghost nodes are seen where their parents are, and never left out for want of room."""
        inherited = {"starts": self.starts, "stops": self.stops, "viewpoints": self.viewpoints}
        more = {name: np.concatenate([own, own[parents]]) for name, own in inherited.items()}
        return replace(self, **more, room=np.append(self.room, np.full(len(parents), -1.0)))

    def viewpoints_of(self, points: Array, centres: Array, near: Array) -> Array:
        """For centres between nodes, with the (M, k) nodes ``near`` them, nearest first.

        One that lies on a wall would see through it, or be hidden by it. It steps in from the discs of its own face.
        """
        near, rows = near[:, : 6 * points.shape[1]], np.arange(len(near))
        steps, offsets = points[near] - self.viewpoints[near], centres[:, None] - points[near]
        normals, spacings = unit(steps), np.linalg.norm(steps, axis=2) / _INSIDE
        weights = 1 / (np.einsum("mka,mka->mk", offsets, offsets) + (1e-6 * spacings.max()) ** 2 + 1e-300)
        first = (spacings > 0).argmax(axis=1)
        opposed = np.einsum("mka,ma->mk", normals, normals[rows, first]) < OPPOSED

        def height(node: Array) -> Array:
            """Over the face, which curves from the node's normal to that at the centre."""
            alike = np.einsum("mka,ma->mk", normals, normals[rows, node]) > 0.5
            at_centre = unit(np.einsum("mk,mka->ma", weights * alike, normals))
            return np.asarray(np.einsum("ma,ma->m", offsets[rows, node], unit(normals[rows, node] + at_centre)))

        other = np.where(opposed.any(axis=1), opposed.argmax(axis=1), first)
        own = np.where(height(other) < height(first), other, first)
        is_close = np.linalg.norm(offsets, axis=2) < spacings
        alike = is_close & (np.einsum("mka,ma->mk", normals, normals[rows, own]) > 0.5)
        behind = (np.einsum("mka,mka->mk", offsets, normals) * alike).max(axis=1).clip(0)
        inside = centres - steps[rows, own] - behind[:, None] * normals[rows, own]
        return np.where(is_close[rows, own, None], inside, centres)

    def touch(self, sets: Array) -> Array:
        """Whether each set has a node close to a wall."""
        return np.asarray((self.stops[sets] > self.starts[sets]).any(axis=1))

    def visible(self, points: Array, viewpoints: Array, sets: Array, most: int) -> Array:
        """The first ``most`` nodes of each set that are not hidden from its viewpoint, padded with -1."""
        walls, count = (self.discs, self.starts, self.stops, self.nearby, self.viewpoints, self.room), len(self.discs)
        seen = np.full((len(sets), min(most, sets.shape[1])), -1, np.int32)
        lines = frozen(points), frozen(viewpoints), frozen(sets, np.int32)
        _look(*lines, tuple(range(points.shape[1])), walls, np.full((3, count), -1), np.empty(count), seen)
        return seen


def _spacings(points: Array, sides: Sides) -> Array:
    """The distance from each side to its neighbors on the same face."""
    if points.shape[1] == 1:
        return Search(points).query(points[sides.nodes], 3)[1] / 2
    _, distances, cosines = sides.companions(points)
    same = np.sort(np.where(cosines > 0.3, distances, np.inf), axis=1)
    ring = np.where(sides.at_corner(), *((0, 1) if points.shape[1] == 2 else (2, 5)))
    spacing = same[np.arange(len(same)), np.minimum(ring, np.maximum(np.isfinite(same).sum(axis=1) - 1, 0))]
    return np.nan_to_num(np.where(np.isfinite(spacing), spacing, distances.min(axis=1)), posinf=0.0)


def _tips(points: Array, sides: Sides, wall: Array) -> Array:
    """For a wall that ends inside the domain, as at the tip of a slit, the direction in which it goes on; else 0."""
    directions, ends = np.zeros((len(wall), points.shape[1])), np.flatnonzero(sides.at_corner()[wall])
    if ends.size:
        near, _, cosines = sides.companions(points, wall[ends])
        nodes = sides.nodes[wall[ends]]
        along = unit((unit(points[sides.nodes[near]] - points[nodes, None]) * (cosines > 0.3)[..., None]).sum(axis=1))
        inner = (sum_by(sides.nodes, sides.normals, len(points))[nodes] * along).sum(axis=1) > -0.1
        directions[ends[inner]] = along[inner]
    return directions


def find_walls(points: Array, sides: Sides, reach: float) -> Walls | None:
    """The walls for stencils that reach this many spacings, if there are any."""
    at, normals, dim = points[sides.nodes], sides.normals, points.shape[1]
    spacing, search = _spacings(points, sides), Search(at)
    depths = np.array([0.1, 0.6, reach / 4, reach / 2])  # past the middle of an obstacle, its far face is nearest
    probes = at[:, None] + (spacing[:, None] * depths)[..., None] * normals[:, None]
    near = search.query(probes.reshape(-1, dim), 4 * dim - 2)[0].reshape(len(at), -1)
    own, column = np.nonzero(np.einsum("ikd,id->ik", normals.take(near, axis=0), normals) < OPPOSED)
    other, gap = near[own, column], np.full(len(at), np.inf)
    across = np.einsum("ld,ld->l", at[other] - at[own], normals[own] - normals[other]) / 2
    facing = (across > -0.03 * spacing[own]) & (sides.nodes[other] != sides.nodes[own])
    np.minimum.at(gap, own[facing], across[facing])
    wall = np.flatnonzero(gap < reach * spacing)
    if not wall.size:
        return None
    thin = wall[gap[wall] < 0.8 * spacing[wall]]
    radii = (0.6 + 0.1 * dim) * spacing[wall]
    discs = np.column_stack([at[wall], normals[wall], radii, mask(thin, len(at))[wall], _tips(points, sides, wall)])
    close = Search(points).query(at[wall], 4 * dim**2)[0]
    counts = np.bincount(close.ravel(), minlength=len(points))
    nearby = np.argsort(close.ravel(), kind="stable") // close.shape[1]
    viewpoints = points - sum_by(sides.nodes, _INSIDE * spacing[:, None] * normals, len(points))
    room = np.zeros(len(points))
    room[sides.nodes[thin]] = 0.15 * spacing[thin]
    return Walls(discs, np.cumsum(counts) - counts, np.cumsum(counts), nearby, viewpoints, room)


@inlined
def _is_hidden(
    origin: Array, viewpoint: Array, dim: int, discs: Array, lists: Array, heights: Array, far: int, count: int
) -> bool:
    """Whether the line from ``origin`` to ``viewpoint`` passes a thin wall or two opposed ones.

    lists[1, :count] are the discs, and ``heights`` the origin's over them.
    A blocked line passes one of the first ``far``.
    """
    crossed = 0
    for c in range(count):
        if c == far and crossed == 0:
            break
        disc, before, after, square, onward = _u(lists[1, _u(c)]), heights[_u(c)], 0.0, 0.0, 0.0
        for a in range(dim):
            after += (viewpoint[a] - discs[disc, a]) * discs[disc, dim + a]
        radius = discs[disc, 2 * dim]
        if before * after >= 0 or min(abs(before), abs(after)) < 1e-4 * radius:
            continue
        for a in range(dim):
            gap = origin[a] + before / (before - after) * (viewpoint[a] - origin[a]) - discs[disc, a]
            square, onward = square + gap * gap, onward + gap * discs[disc, 2 * dim + 2 + a]
        if square > radius * radius or onward < -0.02 * radius:
            continue
        for other in range(crossed):
            cosine = 0.0
            for a in range(dim, 2 * dim):
                cosine += discs[disc, a] * discs[lists[2, other], a]
            if cosine < OPPOSED:
                return True
        if discs[disc, 2 * dim + 1] > 0:
            return True
        lists[2, crossed] = disc
        crossed += 1
    return False


@inlined
def _clearance(origin: Array, dim: int, discs: Array, lists: Array, heights: Array, far: int) -> float:
    """The squared distance to the first ``far`` discs. No shorter line from the ``origin`` is blocked."""
    least = np.inf
    for c in range(far):
        disc, square = lists[1, c], -(heights[c] ** 2)
        for a in range(dim):
            square += (origin[a] - discs[disc, a]) ** 2
        beyond_rim = max(np.sqrt(max(square, 0.0)) - discs[disc, 2 * dim], 0.0)
        least = min(least, heights[c] ** 2 + beyond_rim**2)
    return least


@compiled
def _look(
    points: Array,
    origins: Array,
    sets: Array,
    axes: tuple[int, ...],
    walls: tuple[Array, ...],
    lists: Array,
    heights: Array,
    seen: Array,
) -> None:
    discs, starts, stops, nearby, viewpoints, room = walls
    dim = len(axes)
    for row in range(len(sets)):
        count, far, roomy = 0, 0, False
        for i in range(sets.shape[1]):
            roomy |= room[sets[row, i]] > 0
            for e in range(starts[sets[row, i]], stops[sets[row, i]]):
                disc, height = nearby[e], 0.0
                if lists[0, disc] != row:
                    for a in range(dim):
                        height += (origins[row, a] - discs[disc, a]) * discs[disc, dim + a]
                    place = far if height > 0 or discs[disc, 2 * dim + 1] > 0 else count
                    far += height > 0 or discs[disc, 2 * dim + 1] > 0
                    lists[1, count], heights[count] = lists[1, place], heights[place]
                    lists[0, disc], lists[1, place], heights[place] = row, disc, height
                    count += 1
        kept, clear = 0, _clearance(origins[row], dim, discs, lists, heights, far)
        for i in range(sets.shape[1]):
            if kept == seen.shape[1]:
                break
            node, length = sets[row, i], 0.0
            for a in range(dim):
                length += (viewpoints[node, a] - origins[row, a]) ** 2
            hidden = length >= clear and _is_hidden(
                origins[row], viewpoints[node], dim, discs, lists, heights, far, count
            )
            for j in range(kept if roomy and not hidden else 0):
                square, earlier = 0.0, seen[row, j]
                for a in range(dim):
                    square += (points[node, a] - points[earlier, a]) ** 2
                hidden |= square < max(room[node], room[earlier]) ** 2 and min(room[node], room[earlier]) >= 0
            if not hidden:
                seen[row, kept] = node
                kept += 1
