"""Ghost nodes: one outside each flux node, so that both the equation and the condition can hold there."""

from dataclasses import replace

import numpy as np

from ..neighbors.task import Pool
from ..spatial.search import Search
from ..validation import Array

DEPTH = 0.25
"""How far out a ghost lies, in local spacings. Beyond 0.5, errors on coarse 3D meshes grow severalfold."""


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
    nearest = distances.min(axis=1)
    return DEPTH * np.minimum(np.where(inward, distances, np.inf).min(axis=1), 2 * nearest), np.unique(near)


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
