"""The nodes at which the solution is singular, and the margin round them in which collocation is not trusted."""

import numpy as np

from ...domains.facets import BLUNT, KINK
from ...nodes.cloud import Cloud
from ...nodes.connectivity import Connectivity
from ...nodes.graphs import links_from, mask, widen
from ...nodes.jumps import nodal_jumps
from ...nodes.sides import Sides
from ...validation import Array
from ..conditions import Dirichlet, Seam
from .boundary import Boundary

LAYERS = 2
"""So many layers of nodes belong to the margin behind a flux boundary, a seam, a patch or an unreliable row.

With none behind an interface, a ball in a field has five times the error.
"""

_SINGULAR_LAYERS = {1: 2, 2: 2, 3: 1}
"""The same round a singular node or a rough source, beyond the reach of a set.

Collocation loses heat there, the less the farther away. Without a Dirichlet value only a Robin or reaction term makes
up for that loss, and may magnify it; then there are twice as many layers.
"""

_CONCAVE = 0.13
"""The boundary is re-entrant where a neighbor rises over its tangent by this sine: it turns by 15° in one spacing."""

_SHARP = 0.3
"""From this sine on a hollow is sharp: its radius is under two spacings. Only such a one counts on a smooth boundary
with Dirichlet values, which no lost heat can move."""

_OBTUSE = 1.1
"""The distance between the two unit normals at a corner of 113°, where u is like r^1.6."""

_RIGHT_ANGLE = 0.2
"""Two sides meet at a right angle, or a sharper one, if the cosine between their normals is below this."""


def reach(degree: int) -> int:
    """Return about how many links from its centre a row of this degree has weights that matter."""
    return max(2, (3 * degree - 4) // 4)


def _reentrant(points: Array, sides: Sides, connectivity: Connectivity, only_sharp: Array) -> Array:
    """Mask re-entrant corners and edges, the tips of slits, and holes with few nodes round them.

    At the nodes in the mask ``only_sharp`` a hollow must be sharp, and a long link counts as one of the mean length.
    """
    places, ends = links_from(connectivity.links, sides.nodes)
    offsets = points[ends] - points[sides.nodes[places]]
    heights = np.einsum("la,la->l", offsets, sides.normals[places])
    starts, lengths = sides.nodes[places[heights > 0]], np.linalg.norm(offsets[heights > 0], axis=1)
    sines = heights[heights > 0] / lengths
    means = np.bincount(starts, lengths)[starts] / np.bincount(starts)[starts]
    is_sharp = ~only_sharp[starts] | (sines * np.minimum(means / lengths, 1) > _SHARP)
    return mask(starts[is_sharp & (sines > _CONCAVE)], len(points))


def _obtuse(sides: Sides, connectivity: Connectivity) -> Array:
    """Mask the convex corners in 2D at which the gradient is finite, but the second derivatives are far from it."""
    if not (pairs := np.flatnonzero(np.diff(sides.nodes) == 0)[:, None] + np.arange(2)).size:
        return np.zeros(len(connectivity.points), bool)
    turns = np.linalg.norm(np.diff(sides.normals[pairs], axis=1)[:, 0], axis=1)
    places, ends = links_from(connectivity.links, sides.nodes[pairs.ravel()])
    beside, own = sides.of_nodes(ends.clip(max=sides.nodes[-1])), pairs.ravel()[places]
    is_parallel = np.linalg.norm(sides.normals[beside] - sides.normals[own, None], axis=2) < KINK / 100
    is_parallel &= (sides.nodes[beside] == ends[:, None]) & (ends != sides.nodes[own])[:, None]
    is_straight = mask(places[is_parallel.any(axis=1)], pairs.size).reshape(-1, 2).all(axis=1)
    found = (turns < _OBTUSE) & (turns > np.where(is_straight, KINK, BLUNT))
    return mask(sides.nodes[pairs[found, 0]], len(connectivity.points))


def _junctions(sides: Sides, boundary: Boundary, connectivity: Connectivity) -> Array:
    """Mask the nodes where a flux condition meets another condition, unless that is at a convex right angle."""
    count, flux = len(boundary.values), boundary.flux_nodes()
    if not flux.any():
        return flux
    labels = np.zeros(count)
    for number, name in enumerate(boundary.conditions):
        labels[boundary.members[name]] += np.sqrt(2 + number)  # a sum that tells the keys of a node
    nodes, mean = np.flatnonzero(flux), sides.mean_normals(count)
    half_turn = np.einsum("sa,sa->s", sides.normals, mean[sides.nodes])
    square = mask(sides.nodes[2 * half_turn**2 - 1 < _RIGHT_ANGLE], count)
    places, ends = links_from(connectivity.links, nodes)
    starts = nodes[places]
    along = np.einsum("la,la->l", mean[starts], mean[ends]) > _RIGHT_ANGLE
    found = along & (labels[starts] != labels[ends]) & ~square[starts] & ~square[ends]
    return mask(np.append(starts[found], ends[found]), count)


def find_electrodes(connectivity: Connectivity, boundary: Boundary, outer: Array) -> Array:
    """Mask the curves and surfaces that have one Dirichlet value, but for the ``outer`` nodes. u has a kink there."""
    constant, dim = boundary.constant_dirichlet_nodes(), connectivity.points.shape[1]
    constant[outer] = False
    places, ends = links_from(connectivity.links, nodes := np.flatnonzero(constant))
    return mask(nodes[np.bincount(places, constant[ends], len(nodes)) >= dim], len(constant))


def _dirichlet_jumps(connectivity: Connectivity, boundary: Boundary) -> Array:
    functions = [own.g for own in boundary.conditions.values() if isinstance(own, Dirichlet) and callable(own.g)]
    return nodal_jumps(boundary.values, connectivity, functions)


def find_singular(cloud: Cloud, connectivity: Connectivity, boundary: Boundary) -> Array:
    """Mask the nodes at which the solution is singular, or nearly so."""
    singular = _dirichlet_jumps(connectivity, boundary) | find_electrodes(connectivity, boundary, cloud.boundary)
    if cloud.sides is not None:
        smooth_dirichlet = boundary.is_dirichlet & ~mask(cloud.sides.nodes[cloud.sides.at_corner()], len(cloud))
        singular |= _reentrant(cloud.points, cloud.sides, connectivity, smooth_dirichlet)
        singular |= _junctions(cloud.sides, boundary, connectivity)
        singular |= cloud.dim == 2 and _obtuse(cloud.sides, connectivity)
    return singular


def find_sharp(cloud: Cloud, connectivity: Connectivity, boundary: Boundary) -> Array:
    """Mask the sharp hollows of the boundary, and the jumps of its Dirichlet values."""
    found = _dirichlet_jumps(connectivity, boundary)
    return found if cloud.sides is None else found | _reentrant(cloud.points, cloud.sides, connectivity, found | True)


def margin_round(nodes: Array, connectivity: Connectivity, boundary: Boundary, degree: int) -> Array:
    """Widen a mask of the nodes where u or the source is not smooth, to those whose collocated rows would lose heat."""
    layers = reach(degree) + _SINGULAR_LAYERS[connectivity.points.shape[1]]
    return widen(connectivity.links, nodes, layers if boundary.is_dirichlet.any() else 2 * layers)


def margin_of_flux_conditions(connectivity: Connectivity, boundary: Boundary) -> Array:
    """Mask the nodes with a flux condition, and some layers behind them.

    In 3D a conservative row has 150 weights, and layers gain little but behind a seam.
    """
    flux, dim = boundary.flux_nodes(), connectivity.points.shape[1]
    margin = flux.copy()
    for name, condition in boundary.flux_conditions.items():
        layers = LAYERS if isinstance(condition, Seam) or dim < 3 else 0
        margin |= widen(connectivity.links, flux & mask(boundary.members[name], len(flux)), layers)
    return margin
