"""Where a higher degree does not tell the error: for each node, the share of that of linear elements to add.

A share is the greatest of c_k t^k, where t is the solution's roughness there. So it fades where the solution turns out
to be smooth, as on a hole with few nodes round it. The c_k were fitted to the errors on 320 random parts.
"""

import numpy as np

from ...nodes.graphs import mask, widen
from ...spatial.search import Search
from ...validation import Array
from ..equations import Equations
from ..rows.conservative.rows import ConservativeRows
from ..rows.conservative.zone import find_singular
from ..subproblem import Subproblem

_BY_DEGREE = {1: 1.0, 2: 0.5, 3: 0.25}
"""For an interpolant that has fallen back to this degree; the last serves higher ones too."""

_ROUGH, _UNTREATED, _KINK = 0.8, 0.3, 1.0
"""Beside a rough source; round a singular place that has no functions of its own; and at a corner of an interface."""

_SHARP = 0.3
"""The sine from which a hollow counts as a corner: its radius is under two spacings. A higher degree sees wider
ones."""

_FULL = 3
"""The power of the roughness for an interpolant of the full degree."""

_TREATED, _FIXED = 0.02, 0.1
"""Round a place whose functions serve it well, the shares are multiplied by the first; and by the second too, if it
has a Dirichlet value."""

_CROWDED, _STRETCHED = 2.5, 5.0
"""They do not if another inner corner is within so many spacings, or its cells are so many times as long as wide."""

_BLUNT = 0.005
"""Nor do they at the end of a slit whose half width is more than this share of the spacing."""


def _biot_numbers(rows: ConservativeRows, count: int) -> Array:
    """At each node, the greatest a h / b of the facets round it. Singular functions are made for 0."""
    numbers = np.zeros(count)
    if (skin := rows.skin) is not None:
        of_facets = np.abs(skin.stiffness).max(axis=1) * skin.surface.spacings
        np.maximum.at(numbers, skin.surface.facets.nodes, of_facets[:, None])
    return numbers


def _places(part: Subproblem, equations: Equations) -> tuple[Array, Array]:
    """Masks of the nodes at places that have functions; and at those of them that these serve badly."""
    connectivity, count, dim = part.layout.connectivity, len(part.cloud), part.cloud.dim
    if connectivity is None or not equations.singular:
        return np.zeros(count, bool), np.zeros(count, bool)
    found = equations.singular[0]
    kept = abs(found.strengths).sum(axis=1).reshape(len(found.edges), -1)[:, 0] > 0
    origins = found.functions.origins
    nodes, spacings = connectivity.search.query(origins, 2 * dim + 1)
    doubtful = np.zeros(len(origins), bool)
    if dim == 2 and (inner := np.flatnonzero(found.angles > np.pi)).size > 1:
        doubtful[inner] = Search(origins[inner]).query(None, 2)[1] < _CROWDED * spacings[inner]
    if dim == 2:  # the blunt end of a slit is taken for a tip, which lies between two nodes
        beside = np.linalg.norm(origins - found.points[nodes[:, 0]], axis=1)
        doubtful |= (found.angles > 1.9 * np.pi) & (beside > _BLUNT * spacings)
    if connectivity.cells:
        shortest, longest = connectivity.lengths[:, nodes[:, 0]]
        doubtful |= (longest > _STRETCHED * shortest) & (found.angles < 1.9 * np.pi)
    return mask(nodes[kept, : dim - 1], count), mask(nodes[doubtful, : dim - 1], count)


def treated_nodes(part: Subproblem, equations: Equations) -> Array:
    return _places(part, equations)[0]


def linear_shares(part: Subproblem, equations: Equations, degree: int, rough: Array) -> Array:
    """(N, k): the c_k for the nodes of a body, whose conservative rows were to have this ``degree``.

    ``rough`` is from ``how_rough``.
    """
    layout, count, rows = equations.layout, len(part.cloud), equations.conservative
    assert layout.connectivity is not None and rows is not None
    links, shares, degrees = layout.connectivity.links, np.zeros((count, max(degree, _FULL + 1))), rows.degrees
    for own in range(1, degree):
        shares[degrees == own, own - 1] = _BY_DEGREE[min(own, 3)]
    treated, doubtful = _places(part, equations)
    if part.cloud.dim == 2:
        shares[widen(links, treated & ~doubtful, 1)] *= _TREATED
        shares[widen(links, treated & ~doubtful & ~part.boundary.claims.flux_nodes(), 1)] *= _FIXED
    biot = _biot_numbers(rows, count)
    corners = treated if part.cloud.sides is None else mask(part.cloud.sides.nodes[part.cloud.sides.at_corner()], count)
    stiff = np.where(corners | treated, biot**2 / (1 + biot**2), 0.0)
    singular = find_singular(part.cloud, layout.connectivity, part.boundary.claims, _SHARP) | (
        layout.singular & corners
    )
    untreated = (singular & ~widen(links, treated, 2)) | doubtful
    kinks = np.zeros(count, bool) if part.body.kinks is None else part.body.kinks
    own = np.maximum.reduce([_UNTREATED * np.maximum(untreated, stiff), _KINK * kinks])
    shares[:, _FULL] = np.maximum(shares[:, _FULL], links.multiply(own[None]).max(axis=1).toarray().ravel())
    shares[:, 0] = np.maximum(shares[:, 0], _ROUGH * rough)
    return shares
