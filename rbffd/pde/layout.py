"""Which kind of row each node gets."""

from typing import NamedTuple

import numpy as np

from ..basis.binding import BoundOperator
from ..neighbors.pool import Pool
from ..nodes.bodies import Body
from ..nodes.cloud import Cloud
from ..nodes.connectivity import Connectivity, Cover
from ..nodes.graphs import mask
from ..validation import Array, Data
from .boundary import Boundary, Claims, close_claims
from .rows.conservative.roughness import find_rough
from .rows.conservative.zone import find_singular, find_zone
from .rows.ghosts import ghost_conditions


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
