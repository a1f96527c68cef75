"""Where the nodes cannot carry the full degree: in thin parts, and beside kinks of the solution."""

import numpy as np

from ...nodes.graphs import links_from, mask, widen
from ...validation import Array
from ..geometry.body import BodyGeometry
from ..geometry.singular_nodes import find_electrodes, reach
from ..rows.conservative.choosing import CLOSE, FREE, LINEAR

_THICK = 4
"""A part that is twice so many cells thick is thin for no degree. Tight limits there would only lose digits."""


def find_thin(geometry: BodyGeometry, depth: int) -> Array:
    """Mask the nodes in parts less than 2 ``depth`` cells thick: those far from any node that is so many links deep."""
    assert geometry.connectivity is not None
    links, cloud = geometry.connectivity.links, geometry.cloud
    shallow = widen(links, mask(cloud.boundary, len(cloud)), depth - 1)
    nodes = np.flatnonzero(shallow)
    places, ends = links_from(links, nodes)
    for _ in range(2 * depth):  # from a corner, the way in is twice as long
        shallow[nodes[places[~shallow[ends]]]] = False
    shallow[nodes[np.bincount(places, shallow[ends], len(nodes)) < 3]] = False  # the very tip of a corner is no part
    return shallow


def find_limits(geometry: BodyGeometry, rough: Array, jumps: Array) -> Array:
    """Return for each node how far its interpolant may be from the linear one, in the terms of ``choosing.py``.

    ``rough`` and ``jumps`` mask the nodes beside which the source is rough, and beside which the diffusion jumps.
    """
    cloud, connectivity, boundary, degree = geometry.cloud, geometry.connectivity, geometry.boundary, geometry.degree
    assert connectivity is not None
    limits = np.full(len(cloud), FREE)
    if degree // 2 > 2:
        limits[find_thin(geometry, min(degree // 2, _THICK))] = cloud.dim * CLOSE
    limits[thin := find_thin(geometry, 2)] = CLOSE
    if (thin & rough).any():  # a spike between two Dirichlet walls, over which any polynomial overshoots
        limits[thin & rough & widen(connectivity.links, boundary.is_dirichlet, 1)] = LINEAR
    limits[widen(connectivity.links, find_electrodes(cloud, connectivity, boundary), reach(degree))] = LINEAR
    limits[widen(connectivity.links, jumps, degree // 2 + 1)] = LINEAR
    return limits
