"""Which kind of row each node gets."""

from typing import NamedTuple

import numpy as np

from ..basis.operators import Operator
from ..neighbors.task import Pool
from ..nodes.cloud import NodeCloud
from ..nodes.connectivity import Connectivity, Cover
from ..nodes.graphs import mask
from ..validation import Array, Data
from .boundary import Claims, close_claims
from .conservative.roughness import find_rough
from .conservative.zone import find_singular, find_zone
from .ghosts import GhostConditions, ghost_conditions


class Boundary(NamedTuple):
    """The conditions in the end: the claims with all Dirichlet values, and the flux conditions that need ghosts."""

    claims: Claims
    ghosts: GhostConditions

    @property
    def fixed(self) -> Array:
        return np.flatnonzero(~np.isnan(self.claims.values))

    @property
    def values(self) -> Array:
        return np.asarray(self.claims.values[self.fixed])


class Layout(NamedTuple):
    """Masks of the ``zone`` of conservative rows, and of the nodes where u is ``singular`` or the source ``rough``.

    Without ``connectivity`` there can be no conservative rows, and without a ``cover`` none is needed so far.
    """

    connectivity: Connectivity | None
    cover: Cover | None
    zone: Array
    singular: Array
    rough: Array

    def boundary(self, cloud: NodeCloud, claims: Claims) -> Boundary:
        """A node with a flux condition gets a conservative row if simplices surround it, and a ghost if not."""
        covered = np.zeros(len(cloud), bool)
        if self.cover is not None and (flux := np.flatnonzero(claims.flux_nodes())).size:
            covered = mask(flux[self.cover.covers(flux)], len(cloud))
            claims = close_claims(cloud, self.cover.triangulation, claims, covered)
        return Boundary(claims, ghost_conditions(cloud, claims, claims.flux_nodes() & ~covered))


def lay_out(cloud: NodeCloud, pool: Pool, operator: Operator, source: Data, claims: Claims, degree: int) -> Layout:
    """Conservative rows serve equations of second order that have boundary conditions, in up to three dimensions."""
    nowhere, connectivity = np.zeros(len(cloud), bool), pool.connectivity
    order = max(sum(term.order) for term in operator._expand(cloud.dim))
    if connectivity is None or order != 2 or not claims.conditions:
        return Layout(None, None, nowhere, nowhere, nowhere)
    rough = find_rough(source, connectivity, ~np.isnan(claims.values))
    singular = find_singular(cloud, connectivity, claims)
    zone = find_zone(connectivity, claims, singular, rough, degree)
    return Layout(connectivity, connectivity.cover(zone) if zone.any() else None, zone, singular, rough)
