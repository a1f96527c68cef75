"""Evenly scattered nodes: many jittered candidates, thinned in one sweep, then relaxed."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..compilation import compiled, frozen
from ..domains.solid import Solid
from ..errors import InputError
from ..spatial.search import Search
from ..validation import Array, as_integer
from .cloud import Cloud
from .rim import CLEARANCE, Rim
from .spacing import Spacing

MAX_SCATTERED = 20_000_000

# By dimension: candidates a spacing, and the thinning radius that leaves about one node per h^d.
_PARTS = {1: 8, 2: 2.5, 3: 2}
_APART = {1: 0.93, 2: 0.82, 3: 0.82}


def _candidates(domain: Solid, spacing: Spacing, rim: Rim, rng: np.random.Generator) -> tuple[Array, Array]:
    """One point in each cube of a tree that is refined to a fraction of h, and h there."""
    dim, found = domain.dim, []
    rim_spacing = spacing(rim.outline.points)
    centres, size = spacing.cover(domain.lower, domain.upper, _PARTS[dim])
    deep = np.zeros(len(centres), bool)  # well inside, and so are its children
    while len(centres):
        points, doubtful = centres + rng.uniform(-size / 2, size / 2, centres.shape), np.flatnonzero(~deep)
        reach = size * np.sqrt(dim) + rim_spacing.max()
        distance, nearest = rim.outline.closest(points[doubtful], reach)
        inside, clear, wanted = deep.copy(), deep.copy(), np.empty(len(points))
        inside[doubtful], wanted[doubtful] = domain.contains(points[doubtful]), rim_spacing[nearest]
        wanted[inside] = spacing(points[inside])
        clear[doubtful] = distance > (CLEARANCE + 0.1) * wanted[doubtful]
        deep[doubtful] = distance > size * np.sqrt(dim) + rim_spacing[nearest]
        fine = size <= np.maximum(1.001 * wanted / _PARTS[dim], 1e3 * domain.tolerance)
        found.append((points[fine & inside & clear], wanted[fine & inside & clear]))
        coarse = ~fine & (inside | ~deep)
        centres, deep, size = spacing.split(centres[coarse], size), np.repeat(deep[coarse], 2**dim), size / 2
    return np.concatenate([points for points, _ in found]), np.concatenate([h for _, h in found])


@compiled
def _repel(points: Array, h: Array, near: Array, first: int, moves: Array) -> None:
    """Each node from ``first`` on is pushed away by the neighbors within 1.3 spacings."""
    for i in range(first, len(points)):
        for j in near[i]:
            square = 0.0
            for a in range(points.shape[1]):
                square += (points[i, a] - points[j, a]) ** 2
            push = 0.65 * (h[i] + h[j]) / np.sqrt(square) - 1 if j != i else 0.0
            for a in range(points.shape[1] if push > 0 else 0):
                moves[i, a] += 0.2 * push * (points[i, a] - points[j, a])


def _relax(domain: Solid, rim: Rim, points: Array, h: Array) -> None:
    """Even out the interior nodes, which follow the boundary nodes in ``points``."""
    first = len(rim.nodes.points)
    for _ in range(2):
        near = Search(points).query(None, 6 * domain.dim - 2)[0]
        outer = first + np.flatnonzero(np.isfinite(rim.outline.closest(points[first:], 1.5 * h[:first].max())[0]))
        before = points[outer]
        for _ in range(5):
            moves = np.zeros(points.shape)
            _repel(frozen(points), h, near, first, moves)
            distances = rim.outline.closest(points[outer] + moves[outer])[0]
            moves[outer] *= (distances > (CLEARANCE + 0.1) * h[outer])[:, None]
            points += moves
        escaped = ~domain.contains(points[outer])
        points[outer[escaped]] = before[escaped]


def scatter_nodes(
    domain: Solid, h: float | Callable[[Array], ArrayLike], seed: int, limit: int = MAX_SCATTERED
) -> Cloud:
    spacing, rng = Spacing(domain, h, limit), np.random.default_rng(as_integer(seed, "seed", 0))
    if domain.dim > 3:
        raise InputError(f"scatter works in up to 3 dimensions, not {domain.dim}. For a Box, use grid().")
    rim = Rim(domain, spacing)
    first, (points, sizes) = len(rim.nodes.points), _candidates(domain, spacing, rim, rng)
    points, sizes = np.vstack([rim.nodes.points, points]), np.append(spacing(rim.nodes.points), sizes)
    search = Search(points)
    visits = np.append(np.arange(first), search.order[search.order >= first])
    kept = search.thin(_APART[domain.dim] * sizes, visits, first)
    del search
    points, sizes = points[kept], sizes[kept]
    _relax(domain, rim, points, sizes)
    return rim.cloud(points[first:])
