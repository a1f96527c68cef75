"""Where data jump, or are otherwise too rough for the nodes.

There is one test: between neighboring nodes, smooth data stay close to a polynomial of low degree. A function is
probed on the way, and its ``misfit`` is measured. Of an array, only the values at the two ends are known.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..basis import polynomials
from ..basis.data import probe
from ..validation import Array, as_floats
from .connectivity import Connectivity
from .graphs import links_from, mask

_ROUGH = 0.005
"""A function is rough where its fourth difference, in four steps from a node to the next, is this share of its size.

A wave of six nodes, or a Gaussian whose deviation is 1.25 spacings, just reaches that.
"""

_WAVY, _HIGH_DEGREE = 0.04, 6
"""From this degree on, a smooth function may reach this share: a wave of three and a half nodes."""

_STEP = 0.4
"""Nodal values jump where they change by this share of their range from one node to the next."""

STEEP = 2.0
"""A coefficient is too steep for polynomials where it changes by more than this factor from one node to the next."""

_UNEXPLAINED = 0.02, 0.15, 1e-4
"""If their slopes are known, they jump where those miss their change by more than the sum of these shares: of their
size there, of the change, and of their largest size anywhere."""

_NUDGE = 1e-6
"""Probes move this share of the way to a point amid the nodes, so that none lies just on a jump along the cells."""

_FEW_NODES = 5_000
"""Up to so many nodes, probing costs little beside the solve, and goes along about three times as many lines."""

_BATCH = 16_000
"""So many lines are probed at a time, which keeps their points in the processor's cache."""

_LEAST_JUMP, _HALVINGS, _AT_NODE = 0.02, 40, 1e-6
"""A jump is located if it has this share of the largest value, by so many bisections. It lies at a node if it is
within the last share of a link."""


@cache
def _off_polynomials(hats: bytes, vertices: int, degree: int) -> Array:
    monomials = polynomials.vandermonde(np.frombuffer(hats).reshape(-1, vertices)[:, 1:], degree)
    return np.asarray(np.eye(len(monomials)) - monomials @ np.linalg.pinv(monomials))


def misfit(values: Array, hats: Array, degree: int) -> Array:
    """Return by how much the best polynomial misses (P, Q) values at (Q, k) barycentric points of P simplices."""
    return np.asarray(np.abs(values @ _off_polynomials(hats.tobytes(), hats.shape[1], degree)).max(axis=1, initial=0))


def _fourth_difference(values: Any) -> Array:
    """Return the misfit of a cubic at five evenly spaced points, but for a factor, without a product of matrices."""
    return np.asarray(np.abs(values[0] + values[4] - 4 * (values[1] + values[3]) + 6 * values[2]))


def _lines(connectivity: Connectivity, thorough: bool) -> Iterator[tuple[Array, Array]]:
    """Yield batches of lines to probe along, about two for each node: (L,) nodes, and (L, k) nodes whose mean is the
    other end. In a mesh they lead from a vertex to the middle of the opposite facet."""
    count, mesh = len(connectivity.points), connectivity.mesh
    if mesh is not None:
        vertices = mesh.simplices.shape[1]
        simplices = mesh.simplices if thorough or vertices < 4 else mesh.simplices[::2]
        turns = (np.arange(vertices) - np.arange(vertices if thorough else 1)[:, None]) % vertices
        for first in range(0, len(simplices), _BATCH // len(turns)):
            turned = simplices[first : first + _BATCH // len(turns), turns].reshape(-1, vertices)
            yield turned[:, 0], turned[:, 1:]
    for first in range(0, count if mesh is None or thorough else 0, _BATCH // 4):
        places, ends = links_from(connectivity.links, np.arange(first, min(first + _BATCH // 4, count)))
        starts = first + places
        once = np.flatnonzero(starts < ends)[:: 1 if thorough else 2]
        yield starts[once], ends[once, None]
        if mesh is None and thorough:
            same = np.flatnonzero(starts[:-1] == starts[1:])
            yield starts[same], np.column_stack([ends[same], ends[same + 1]])


def _is_smooth(function: Callable[[Array], Any], origins: Array, steps: Array, differences: Array) -> Array:
    """Tell a short wave from a jump or a kink: with steps half as long, its fourth differences fall to a sixteenth."""
    values = probe(function, origins + np.arange(9)[:, None, None] / 2 * steps)
    return np.asarray(np.max([_fourth_difference(values[first:]) for first in range(5)], axis=0) < differences / 6)


def _function_roughness(function: Callable[..., Any], connectivity: Connectivity, thorough: bool, degree: int) -> Array:
    points, rough = connectivity.points, np.zeros(len(connectivity.points))
    weights = 1 + np.sin(np.arange(len(points)))
    points = points + _NUDGE * (weights @ points / weights.sum() - points)
    at_nodes = probe(function, points)
    typical = np.fmax(np.abs(at_nodes), 0).mean()
    for starts, ends in _lines(connectivity, thorough):
        origins = points.take(starts, axis=0)
        steps = (sum(points.take(column, axis=0) for column in ends.T) / ends.shape[1] - origins) / 4
        ends_at_node = ends.shape[1] == 1
        between = probe(function, origins + np.arange(1, 5 - ends_at_node)[:, None, None] * steps)
        values = [at_nodes[starts], *between, at_nodes[ends[:, 0]]][:5]
        difference = _fourth_difference(values)
        if not (suspect := np.flatnonzero(difference > _ROUGH * typical)).size:
            continue
        shares = difference[suspect] / np.abs([own[suspect] for own in values]).max(axis=0)
        if degree >= _HIGH_DEGREE and (mild := np.flatnonzero((shares > _ROUGH) & (shares < _WAVY))).size:
            lines = suspect[mild]
            shares[mild] *= ~_is_smooth(function, origins[lines], steps[lines], difference[lines])
        found, shares = suspect[shares > _ROUGH], np.minimum(shares[shares > _ROUGH], 1)
        np.maximum.at(rough, np.column_stack([starts[found], ends[found]]), shares[:, None])
    return rough


def roughness(data: Any, connectivity: Connectivity, ignored: Array, degree: int, few: int = _FEW_NODES) -> Array:
    """Return how rough the data are beside each node, for rows of this degree: 0 if smooth, and up to 1 at a jump.

    An array's values at the nodes in the mask ``ignored`` do not count. Up to so ``few`` nodes, more lines are probed.
    """
    if callable(data):
        return _function_roughness(data, connectivity, len(ignored) <= few, degree)
    values = as_floats(data, "The source")
    return 1.0 * nodal_jumps(np.where(ignored, np.nan, values), connectivity) if values.ndim else np.zeros(len(ignored))


def nodal_jumps(values: Array, connectivity: Connectivity, functions: Sequence[Callable[..., Any]] = ()) -> Array:
    """Mask the nodes where values jump, unless one of the ``functions`` joins them smoothly. NaN is no value."""
    nodes = np.flatnonzero(np.isfinite(values))
    if not nodes.size or (spread := np.ptp(values[nodes])) <= 1e-9 * np.abs(values[nodes]).max():
        return np.zeros(len(values), bool)
    places, ends = links_from(connectivity.links, nodes)
    steep = np.abs(values[nodes[places]] - values[ends]) > _STEP * spread
    starts, ends = nodes[places[steep]], ends[steep]
    for function in functions if ends.size else ():
        along = probe(function, np.linspace(connectivity.points[starts], connectivity.points[ends], 5))
        misses = np.abs([along[0] - values[starts], along[-1] - values[ends], _fourth_difference(along)])
        starts, ends = (own[~(misses.max(axis=0) < _WAVY / 2 * spread)] for own in (starts, ends))
    return mask(ends, len(values))


def jumps_against_slopes(points: Array, neighbors: Sequence[Array], values: Array, slopes: Array) -> Array:
    """Mask the points at which values jump, given their (M, d) slopes and some arrays with a neighbor of each point.

    On the way to a neighbor, the trapezoidal rule on the slopes gives the change of a smooth function.
    """
    jumps = np.zeros(len(points), bool)
    for near in neighbors:
        change = values[near] - values
        missed = np.abs(change - np.einsum("id,id->i", slopes + slopes[near], points[near] - points) / 2)
        sizes = np.abs(values) + np.abs(values[near]), np.abs(change), np.abs(values).max()
        jumps |= missed > sum(share * size for share, size in zip(_UNEXPLAINED, sizes, strict=True))
    return jumps


def locate_jumps(values: Callable[[Array, Array], Array], count: int) -> Array:
    """Find by bisection where a function jumps on each of so many lines through a node; NaN if it does not.

    A line runs from -1/2 to 1/2. ``values`` takes the numbers of some lines and a place on each.
    """
    found, which = np.full(count, np.nan), np.arange(count)
    low, high = np.full(count, -0.5), np.full(count, 0.5 + _AT_NODE)  # so that no middle is the node itself
    at_low, at_high = values(which, low), values(which, high)
    least = _LEAST_JUMP * np.abs(np.nan_to_num(at_low)).max(initial=0)
    for _ in range(_HALVINGS):
        steep = np.abs(at_high - at_low) > least
        which, low, high, at_low, at_high = (a[steep] for a in (which, low, high, at_low, at_high))
        if not which.size:
            break
        at_middle = values(which, middle := (low + high) / 2)
        before = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
        low, at_low = np.where(before, (low, at_low), (middle, at_middle))
        high, at_high = np.where(before, (middle, at_middle), (high, at_high))
    found[which] = np.where(np.abs(low) < _AT_NODE, 0.0, low)
    return found
