"""Where a source is too rough to be sampled at the nodes: at a jump, in a small region, or at a narrow peak."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ....nodes.connectivity import Connectivity
from ....nodes.graphs import links_from, mask
from ....validation import Array, as_floats
from .nodal import probe

_ROUGH = 0.005
"""A function is rough where its fourth difference, in four steps from a node to the next, is this share of its size.

A wave of six nodes, or a Gaussian whose deviation is 1.25 spacings, just reaches that.
"""

_WAVY, _HIGH_DEGREE = 0.04, 6
"""From this degree on, a smooth function may reach this share: a wave of three and a half nodes."""

_JUMP = 0.4
"""Nodal values are rough where they change by this share of their range from one node to the next."""

_NUDGE = 1e-6
"""Probes move this share of the way to a point amid the nodes, so that none lies just on a jump along the cells."""

_FEW = 5_000

_BATCH = 16_000


def _lines_in_cells(simplices: Array, thorough: bool) -> Iterator[tuple[Array, Array]]:
    """From a vertex to the middle of the opposite facet, about two lines a node; or from each vertex to all others."""
    vertices = simplices.shape[1]
    simplices = simplices if thorough or vertices < 4 else simplices[::2]
    turns = (np.arange(vertices) - np.arange(vertices if thorough else 1)[:, None]) % vertices
    for first in range(0, len(simplices), _BATCH // len(turns)):
        turned = simplices[first : first + _BATCH // len(turns), turns].reshape(-1, vertices)
        yield turned[:, 0], turned[:, 1:]


def _lines(connectivity: Connectivity, few: int) -> Iterator[tuple[Array, Array]]:
    """Batches of lines: (L,) nodes, and (L, k) nodes whose mean is the other end."""
    count, mesh = len(connectivity.points), connectivity.mesh
    if mesh is not None:
        yield from _lines_in_cells(mesh.simplices, count <= few)
    for first in range(0, count if mesh is None or count <= few else 0, _BATCH // 4):
        places, ends = links_from(connectivity.links, np.arange(first, min(first + _BATCH // 4, count)))
        starts = first + places
        once = np.flatnonzero(starts < ends)[:: 1 if count <= few else 2]
        yield starts[once], ends[once, None]
        if mesh is None and count <= few:
            same = np.flatnonzero(starts[:-1] == starts[1:])
            yield starts[same], np.column_stack([ends[same], ends[same + 1]])


def _is_smooth(function: Callable[[Array], Any], origins: Array, steps: Array, differences: Array) -> Array:
    """With steps half as long, fourth differences are a sixteenth as large; but not at a jump or a kink."""
    values = probe(function, origins[:, None] + np.arange(9)[:, None] / 2 * steps[:, None])
    return np.asarray(np.abs(np.diff(values, 4)).max(axis=1, initial=0) < differences / 6)


def _rough_function(function: Callable[[Array], Any], connectivity: Connectivity, few: int, degree: int) -> Array:
    points, rough = connectivity.points, np.zeros(len(connectivity.points))
    weights = 1 + np.sin(np.arange(len(points)))
    points = points + _NUDGE * (weights @ points / weights.sum() - points)
    at_nodes = probe(function, points)
    typical = np.fmax(np.abs(at_nodes), 0).mean()
    for starts, ends in _lines(connectivity, few):
        origins = points.take(starts, axis=0)
        steps = (sum(points.take(column, axis=0) for column in ends.T) / ends.shape[1] - origins) / 4
        ends_at_node = ends.shape[1] == 1
        between = probe(function, origins + np.arange(1, 5 - ends_at_node)[:, None, None] * steps)
        values = [at_nodes[starts], *between, at_nodes[ends[:, 0]]][:5]
        difference = np.abs(values[0] + values[4] - 4 * (values[1] + values[3]) + 6 * values[2])
        if not (suspect := np.flatnonzero(difference > _ROUGH * typical)).size:
            continue
        shares = difference[suspect] / np.abs([own[suspect] for own in values]).max(axis=0)
        if degree >= _HIGH_DEGREE and (mild := np.flatnonzero((shares > _ROUGH) & (shares < _WAVY))).size:
            shares[mild] *= ~_is_smooth(
                function, origins[suspect[mild]], steps[suspect[mild]], difference[suspect[mild]]
            )
        found, shares = suspect[shares > _ROUGH], np.minimum(shares[shares > _ROUGH], 1)
        np.maximum.at(rough, np.column_stack([starts[found], ends[found]]), shares[:, None])
    return rough


def jumps(values: Array, connectivity: Connectivity, functions: Sequence[Callable[[Array], Any]] = ()) -> Array:
    """A mask of the nodes where nodal values jump, unless one of the ``functions`` joins them smoothly. NaN is no
    value."""
    nodes = np.flatnonzero(np.isfinite(values))
    if not nodes.size or (spread := np.ptp(values[nodes])) <= 1e-9 * np.abs(values[nodes]).max():
        return np.zeros(len(values), bool)
    places, ends = links_from(connectivity.links, nodes)
    steep = np.abs(values[nodes[places]] - values[ends]) > _JUMP * spread
    starts, ends = nodes[places[steep]], ends[steep]
    for function in functions if ends.size else ():
        along = probe(function, np.linspace(connectivity.points[starts], connectivity.points[ends], 5, axis=1))
        misses = np.abs([along[:, 0] - values[starts], along[:, -1] - values[ends], np.diff(along, 4)[:, 0]])
        starts, ends = (own[~(misses.max(axis=0) < _WAVY / 2 * spread)] for own in (starts, ends))
    return mask(ends, len(values))


def how_rough(source: Any, connectivity: Connectivity, fixed: Array, degree: int, few: int = _FEW) -> Array:
    """Beside each node: 0 where the source is smooth, up to 1 at a jump. Values at the ``fixed`` nodes do not count.

    Up to so ``few`` nodes, more lines are probed.
    """
    if callable(source):
        return _rough_function(source, connectivity, few, degree)
    values = as_floats(source, "The source")
    return 1.0 * jumps(np.where(fixed, np.nan, values), connectivity) if values.ndim else np.zeros(len(fixed))


def find_rough(source: Any, connectivity: Connectivity, fixed: Array, degree: int) -> Array:
    """A mask of the nodes beside which the source is too rough for rows of this degree."""
    return how_rough(source, connectivity, fixed, degree) > 0
