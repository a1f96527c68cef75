"""Which nodes get conservative rows: those where collocation cannot be trusted, and some layers round them."""

import numpy as np

from ....domains.facets import BLUNT, KINK
from ....nodes.cloud import Cloud
from ....nodes.connectivity import Connectivity
from ....nodes.graphs import links_from, mask, widen
from ....nodes.sides import Sides
from ....validation import Array
from ...boundary import Claims
from ...conditions import Dirichlet, Seam
from .interpolants import CLOSE, FREE, LINEAR
from .roughness import jumps

_FLUX_LAYERS = {1: 2, 2: 2, 3: 0}
"""By dimension, the layers behind a flux boundary. In 3D a row has 150 weights, and more layers gain little."""

_SEAM_LAYERS = 2
"""Those behind an interface, a periodic side or an axis. With none, a ball in a field is five times less accurate."""

_SINGULAR_LAYERS = {1: 2, 2: 2, 3: 1}
"""The layers round a place where the solution is singular or the source rough, beyond the reach of a set.

Collocation loses heat there, the less the farther away. Without a Dirichlet value only a Robin or reaction term makes
up for that loss, and may magnify it; then there are twice as many layers.
"""

_CONCAVE = 0.13
"""The boundary turns inwards sharply where a neighbor rises over its tangent by this sine: by 15° a spacing."""

_HELD_CONCAVE = 0.3
"""The same for a smooth boundary with Dirichlet values, which no heat that is lost can move."""

_THICK = 4
"""A part that is twice so many cells thick is thin for no degree. Tight limits there would only lose digits."""

_OBTUSE = 1.1
"""The distance between the normals at a corner of 113°, where u is like r^1.6."""

_RIGHT_ANGLE = 0.2
"""Sides meet at a right angle or a sharper one if the cosine between their normals is below this."""


def reach(degree: int) -> int:
    """About how many links from its centre a row has weights that matter."""
    return max(2, (3 * degree - 4) // 4)


def _concave(points: Array, sides: Sides, connectivity: Connectivity, least: float, is_held: Array) -> Array:
    """Re-entrant corners and edges, the tips of slits, and holes with few nodes round them.

    On a smooth boundary with Dirichlet values, which ``is_held`` masks, a long link counts as one of the mean length.
    """
    places, ends = links_from(connectivity.links, sides.nodes)
    offsets = points[ends] - points[sides.nodes[places]]
    heights = np.einsum("la,la->l", offsets, sides.normals[places])
    starts, lengths = sides.nodes[places[heights > 0]], np.linalg.norm(offsets[heights > 0], axis=1)
    sines = heights[heights > 0] / lengths
    means = np.bincount(starts, lengths)[starts] / np.bincount(starts)[starts]
    is_sharp = ~is_held[starts] | (sines * np.minimum(means / lengths, 1) > _HELD_CONCAVE)
    return mask(starts[is_sharp & (sines > least)], len(points))


def _obtuse(sides: Sides, connectivity: Connectivity) -> Array:
    """In 2D, the corners at which the gradient is finite, but the curvature far from it."""
    if not (pairs := np.flatnonzero(np.diff(sides.nodes) == 0)[:, None] + np.arange(2)).size:
        return np.zeros(len(connectivity.points), bool)
    turns = np.linalg.norm(np.diff(sides.normals[pairs], axis=1)[:, 0], axis=1)
    places, ends = links_from(connectivity.links, sides.nodes[pairs.ravel()])
    beside = sides.of_nodes(ends.clip(max=sides.nodes[-1]))
    is_parallel = (
        np.linalg.norm(sides.normals[beside] - sides.normals[pairs.ravel()[places], None], axis=2) < KINK / 100
    )
    is_parallel &= (sides.nodes[beside] == ends[:, None]) & (ends != sides.nodes[pairs.ravel()[places]])[:, None]
    is_straight = mask(places[is_parallel.any(axis=1)], pairs.size).reshape(-1, 2).all(axis=1)
    found = (turns < _OBTUSE) & (turns > np.where(is_straight, KINK, BLUNT))
    return mask(sides.nodes[pairs[found, 0]], len(connectivity.points))


def _junctions(sides: Sides, claims: Claims, connectivity: Connectivity) -> Array:
    """Where a flux condition meets another condition. At an outer right angle that makes no singularity."""
    count, flux = len(claims.values), claims.flux_nodes()
    if not flux.any():
        return flux
    labels = np.zeros(count)
    for number, name in enumerate(claims.conditions):
        labels[claims.members[name]] += np.sqrt(2 + number)  # a sum that tells the keys of a node
    nodes, mean = np.flatnonzero(flux), sides.mean_normals(count)
    half_turn = np.einsum("sa,sa->s", sides.normals, mean[sides.nodes])
    square = mask(sides.nodes[2 * half_turn**2 - 1 < _RIGHT_ANGLE], count)
    places, ends = links_from(connectivity.links, nodes)
    starts = nodes[places]
    along = np.einsum("la,la->l", mean[starts], mean[ends]) > _RIGHT_ANGLE
    found = along & (labels[starts] != labels[ends]) & ~square[starts] & ~square[ends]
    return mask(np.append(starts[found], ends[found]), count)


def find_thin(cloud: Cloud, connectivity: Connectivity, depth: int) -> Array:
    """A mask of the nodes in parts less than 2 ``depth`` cells thick: those far from any node so many links deep."""
    links = connectivity.links
    shallow = widen(links, mask(cloud.boundary, len(cloud)), depth - 1)
    nodes = np.flatnonzero(shallow)
    places, ends = links_from(links, nodes)
    for _ in range(2 * depth):  # from a corner, the way in is twice as long
        shallow[nodes[places[~shallow[ends]]]] = False
    shallow[nodes[np.bincount(places, shallow[ends], len(nodes)) < 3]] = False  # the very tip of a corner is no part
    return shallow


def held_at_a_constant(claims: Claims) -> Array:
    """A mask of the nodes of the Dirichlet conditions whose value is one number."""
    held = np.zeros(len(claims.values), bool)
    for name, condition in claims.conditions.items():
        if isinstance(condition, Dirichlet) and not callable(condition.g) and not np.ndim(condition.g):
            held[claims.members[name]] = True
    return held


def find_electrodes(cloud: Cloud, connectivity: Connectivity, claims: Claims) -> Array:
    """A mask of the nodes of lines, sheets and patches inside the domain that are held at one value. u has a kink
    there."""
    held = held_at_a_constant(claims)
    held[cloud.boundary] = False
    places, ends = links_from(connectivity.links, nodes := np.flatnonzero(held))
    return mask(nodes[np.bincount(places, held[ends], len(nodes)) >= cloud.dim], len(cloud))


def find_limits(cloud: Cloud, connectivity: Connectivity, claims: Claims, rough: Array, degree: int) -> Array:
    """For each node, how far its interpolant may be from the linear one: see ``interpolants.py``."""
    limits = np.full(len(cloud), FREE)
    if degree // 2 > 2:
        limits[find_thin(cloud, connectivity, min(degree // 2, _THICK))] = cloud.dim * CLOSE
    limits[thin := find_thin(cloud, connectivity, 2)] = CLOSE
    if (thin & rough).any():  # a spike between two Dirichlet walls, over which any polynomial overshoots
        limits[thin & rough & widen(connectivity.links, ~np.isnan(claims.values), 1)] = LINEAR
    limits[widen(connectivity.links, find_electrodes(cloud, connectivity, claims), reach(degree))] = LINEAR
    return limits


def find_singular(cloud: Cloud, connectivity: Connectivity, claims: Claims, concave: float = _CONCAVE) -> Array:
    """A mask of the nodes at which the solution is singular, or nearly so."""
    functions = [own.g for own in claims.conditions.values() if isinstance(own, Dirichlet) and callable(own.g)]
    singular = jumps(claims.values, connectivity, functions) | find_electrodes(cloud, connectivity, claims)
    if cloud.sides is not None:
        is_held = ~np.isnan(claims.values) & ~mask(cloud.sides.nodes[cloud.sides.at_corner()], len(cloud))
        singular |= _concave(cloud.points, cloud.sides, connectivity, concave, is_held)
        singular |= _junctions(cloud.sides, claims, connectivity)
        singular |= cloud.dim == 2 and _obtuse(cloud.sides, connectivity)
    return singular


def find_zone(connectivity: Connectivity, claims: Claims, singular: Array, rough: Array, degree: int) -> Array:
    """A mask of nodes, from the conditions and the masks of the ``singular`` nodes and those of a ``rough`` source."""
    links, dim = connectivity.links, connectivity.points.shape[1]
    layers = (reach(degree) + _SINGULAR_LAYERS[dim]) * (2 if np.isnan(claims.values).all() else 1)
    flux, zone = claims.flux_nodes(), widen(links, singular | rough, layers)
    for name, condition in claims.robins.items():
        own = flux & mask(claims.members[name], len(flux))
        zone |= widen(links, own, _SEAM_LAYERS if isinstance(condition, Seam) else _FLUX_LAYERS[dim])
    return zone
