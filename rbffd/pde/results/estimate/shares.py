"""Where a higher degree does not tell the error: for each node, the share of the error of linear elements to add.

A share is the greatest of c_k t^k, where t is the solution's roughness there. So it fades where the solution turns out
to be smooth, as on a hole with few nodes round it. The c_k were fitted to the errors on 320 random parts.
"""

import numpy as np

from ....nodes.graphs import mask, widen
from ....spatial.search import Search
from ....validation import Array
from ...geometry.singular_nodes import find_singular
from ...plan.body import BodyPlan
from ...rows.block import BlockSamples
from ...rows.conservative import ConservativeRows

_BY_DEGREE = {1: 1.0, 2: 0.5, 3: 0.25}
"""The share at an interpolant that has fallen back to this degree. The last serves higher degrees too."""

_ROUGH, _UNTREATED, _KINK = 0.8, 0.3, 1.0
"""The shares beside a rough source, round a singular place without functions, and at a corner of an interface."""

_SHARP = 0.3
"""From this sine on, a hollow counts as a corner: its radius is under two spacings. A higher degree sees wider ones."""

_FULL = 3
"""The power of the roughness for an interpolant of the full degree."""

_TREATED, _DIRICHLET = 0.02, 0.1
"""Round a place whose singular functions serve it well, the shares are multiplied by the first number; and by the
second too, if the place has a Dirichlet value."""

_CROWDED, _STRETCHED = 2.5, 5.0
"""Singular functions are unreliable if another re-entrant corner is within the first number of spacings, or if the
cells are the second number of times as long as wide."""

_BLUNT = 0.005
"""They are unreliable too at the end of a slit whose half width is more than this share of the spacing."""


def treated_nodes(plan: BodyPlan) -> tuple[Array, Array]:
    """Mask the nodes at the places that have singular functions, and those at the places where these are unreliable."""
    connectivity, (count, dim) = plan.geometry.connectivity, plan.geometry.cloud.points.shape
    if connectivity is None or not plan.singular:
        return np.zeros(count, bool), np.zeros(count, bool)
    found = plan.singular[0]
    kept, origins = found.is_kept.reshape(len(found.edges), -1)[:, 0], found.functions.origins
    (nodes, spacings), unreliable = connectivity.search.query(origins, 2 * dim + 1), np.zeros(len(origins), bool)
    if dim == 2 and (reentrant := np.flatnonzero(found.angles > np.pi)).size > 1:
        unreliable[reentrant] = Search(origins[reentrant]).query(None, 2)[1] < _CROWDED * spacings[reentrant]
    if dim == 2:  # the blunt end of a slit is taken for a tip, which lies between two nodes
        beside = np.linalg.norm(origins - found.points[nodes[:, 0]], axis=1)
        unreliable |= (found.angles > 1.9 * np.pi) & (beside > _BLUNT * spacings)
    if connectivity.cells:
        shortest, longest = connectivity.lengths[:, nodes[:, 0]]
        unreliable |= (longest > _STRETCHED * shortest) & (found.angles < 1.9 * np.pi)
    return mask(nodes[kept, : dim - 1], count), mask(nodes[unreliable, : dim - 1], count)


def linear_shares(plan: BodyPlan, rows: ConservativeRows, samples: BlockSamples, rough: Array) -> Array:
    """Return the (N, k) table of the c_k for the nodes of a body, given the ``roughness`` of its source."""
    geometry, cloud, degrees = plan.geometry, plan.geometry.cloud, rows.interpolants.degrees
    assert geometry.connectivity is not None
    links, shares = geometry.connectivity.links, np.zeros((len(cloud), max(geometry.degree, _FULL + 1)))
    for own in range(1, geometry.degree):
        shares[degrees == own, own - 1] = _BY_DEGREE[min(own, 3)]
    treated, unreliable = treated_nodes(plan)
    if cloud.dim == 2:
        shares[widen(links, treated & ~unreliable, 1)] *= _TREATED
        shares[widen(links, treated & ~unreliable & ~geometry.boundary.flux_nodes(), 1)] *= _DIRICHLET
    biot = np.zeros(len(cloud))  # singular functions are made for a Biot number of 0
    if (quadrature := rows.support.boundary) is not None:
        of_facets = samples.operator.boundary.biot_numbers(samples.absorption, quadrature)
        np.maximum.at(biot, quadrature.facets.nodes, of_facets[:, None])
    corners = treated if cloud.sides is None else mask(cloud.sides.nodes[cloud.sides.at_corner()], len(cloud))
    stiff = np.where(corners | treated, biot**2 / (1 + biot**2), 0.0)
    singular = find_singular(cloud, geometry.connectivity, geometry.boundary, _SHARP) | (geometry.singular & corners)
    untreated = (singular & ~widen(links, treated, 2)) | unreliable
    at_kinks = 0 if geometry.body.kinks is None else _KINK * geometry.body.kinks
    at_places = np.maximum(_UNTREATED * np.maximum(untreated, stiff), at_kinks)
    shares[:, _FULL] = np.maximum(shares[:, _FULL], links.multiply(at_places[None]).max(axis=1).toarray().ravel())
    shares[:, 0] = np.maximum(shares[:, 0], _ROUGH * rough)
    return shares
