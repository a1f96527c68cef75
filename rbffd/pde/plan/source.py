"""What a plan must know of its source: where it is rough, and which corners it makes singular."""

import numpy as np

from ...basis.data import probe
from ...nodes.graphs import mask, widen
from ...nodes.jumps import roughness
from ...spatial.precision import spread_sample
from ...validation import Array, Data
from ..geometry.body import BodyGeometry
from ..geometry.singular_nodes import LAYERS, margin_round


def find_rough(geometry: BodyGeometry, source: Data) -> Array:
    """Mask the nodes beside which a source is too rough to be sampled at points."""
    if geometry.connectivity is None:
        return np.zeros(len(geometry.cloud), bool)
    return roughness(source, geometry.connectivity, geometry.boundary.is_dirichlet, geometry.method.degree) > 0


def _corners_with_logarithm(geometry: BodyGeometry, source: Data) -> Array:
    """Mask the corners in 2D that have constant Dirichlet values beside a source. There u behaves like r² log r.

    That is mild, but a higher degree gains little on it. A plain solve goes without this function, since its matrix
    must serve other sources too.
    """
    cloud, method, nowhere = geometry.cloud, geometry.method, np.zeros(len(geometry.cloud), bool)
    if not method.corner_logarithms or cloud.dim != 2 or cloud.sides is None or geometry.connectivity is None:
        return nowhere
    nodes = cloud.sides.nodes[cloud.sides.at_corner()]
    nodes = nodes[(geometry.boundary.constant_dirichlet_nodes() & geometry.boundary.is_dirichlet)[nodes]]
    if callable(source) and nodes.size:
        at_corners, anywhere = (probe(source, at) for at in (cloud.points[nodes], spread_sample(cloud.points, 200)))
        return mask(nodes[~(np.abs(at_corners) <= 1e-6 * np.fmax(np.abs(anywhere), 0).max())], len(cloud))
    return nowhere if callable(source) else mask(nodes[np.broadcast_to(source, len(cloud))[nodes] != 0], len(cloud))


def with_source(geometry: BodyGeometry, source: Data, rough: Array) -> tuple[BodyGeometry, Array]:
    """Widen the margin round what a source makes singular. Also returns the corners with a logarithm, as a mask."""
    corners = _corners_with_logarithm(geometry, source)
    if (connectivity := geometry.connectivity) is None:
        return geometry, corners
    more = margin_round(rough, connectivity, geometry.boundary, geometry.method.degree)
    return geometry.widened(more | widen(connectivity.links, corners, LAYERS)), corners
