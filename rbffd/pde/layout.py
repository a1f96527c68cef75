"""Which kind of row each node gets."""

from typing import Any, NamedTuple

import numpy as np

from ..basis.binding import BoundOperator
from ..neighbors.pool import Pool
from ..nodes.bodies import Body
from ..nodes.cloud import Cloud
from ..nodes.connectivity import Connectivity, Cover
from ..nodes.graphs import mask, widen
from ..spatial.precision import spread_sample
from ..validation import Array, Data
from .boundary import Boundary, Claims, close_claims
from .rows.conservative.nodal import probe
from .rows.conservative.roughness import find_rough
from .rows.conservative.zone import find_singular, find_zone, held_at_a_constant
from .rows.ghosts import ghost_conditions

_CORNER_LAYERS = 2
"""Of conservative rows, round a corner at which the data clash."""


def _clashing_corners(cloud: Cloud, source: Any, claims: Claims) -> Array:
    """In 2D, a mask of the corners that are held at a constant though there is a source. u has a term r² log r there.

    That is mild, but a higher degree gains little on it.
    """
    count = len(cloud)
    if cloud.dim != 2 or cloud.sides is None or not (nodes := cloud.sides.nodes[cloud.sides.at_corner()]).size:
        return np.zeros(count, bool)
    held = held_at_a_constant(claims)
    if callable(source):
        at_corners, anywhere = (probe(source, at) for at in (cloud.points[nodes], spread_sample(cloud.points, 200)))
        return mask(nodes[held[nodes] & ~(np.abs(at_corners) <= 1e-6 * np.fmax(np.abs(anywhere), 0).max())], count)
    return mask(nodes[held[nodes] & (np.broadcast_to(source, count)[nodes] != 0)], count)


class Layout(NamedTuple):
    """Masks of the ``zone`` of conservative rows, and of the nodes where u is ``singular`` or the source ``rough``.

    Without ``connectivity`` there can be no conservative rows, and without a ``cover`` none is needed so far. The
    zone grows where collocation fails, unless it ``is_final``. Corners in the mask ``clashing`` get the function that a
    source calls for too.
    """

    connectivity: Connectivity | None
    cover: Cover | None
    zone: Array
    singular: Array
    rough: Array
    is_final: bool = False
    clashing: Array | None = None

    def with_clashing_corners(self, cloud: Cloud, source: Data, claims: Claims) -> "Layout":
        """A plain solve goes without, since its matrix must serve other sources too."""
        if self.connectivity is None or not (clashing := _clashing_corners(cloud, source, claims)).any():
            return self
        zone = self.zone | widen(self.connectivity.links, clashing, _CORNER_LAYERS)
        cover = self.connectivity.cover(zone) if (zone & ~self.zone).any() else self.cover
        return self._replace(zone=zone, cover=cover, clashing=clashing)

    def boundary(self, cloud: Cloud, operator: BoundOperator, claims: Claims) -> Boundary:
        """A node with a flux condition gets a conservative row if simplices surround it, and a ghost if not."""
        covered = np.zeros(len(cloud), bool)
        if self.cover is not None and (flux := np.flatnonzero(claims.flux_nodes())).size:
            covered = mask(flux[self.cover.covers(flux)], len(cloud))
            claims = close_claims(cloud, self.cover.triangulation, claims, covered)
        return Boundary(claims, ghost_conditions(cloud, operator, claims, claims.flux_nodes() & ~covered))


def lay_out(body: Body, pool: Pool, operator: BoundOperator, source: Data, claims: Claims, degree: int) -> Layout:
    """Conservative rows serve equations of second order that have boundary conditions, in up to three dimensions."""
    cloud, nowhere, connectivity = body.cloud, np.zeros(len(body.cloud), bool), pool.connectivity
    order = max(sum(term.order) for term in operator.terms)
    if connectivity is None or order != 2 or not claims.conditions:
        return Layout(None, None, nowhere, nowhere, nowhere)
    rough = find_rough(source, connectivity, ~np.isnan(claims.values), degree)
    singular = find_singular(cloud, connectivity, claims) | (nowhere if body.kinks is None else body.kinks)
    zone = find_zone(connectivity, claims, singular, rough, degree)
    return Layout(connectivity, connectivity.cover(zone) if zone.any() else None, zone, singular, rough)
