"""The values at the Lagrange points that have no row: on the border of a patch, and under Dirichlet conditions."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from ....basis.data import is_number, probe
from ....basis.ladder import descend
from ....neighbors.rings import Rings
from ....nodes.graphs import incidence, padded
from ....stencils.integrals import weigh_points
from ....validation import Array
from ...conditions import Contact, Dirichlet, keys_with
from ...data.on_boundary import FacetData
from ...geometry.body import BodyGeometry
from ...geometry.boundary import NUDGE, Boundary, fixed_facets
from ...patches.mesh import Patch
from ...patches.points import nearest_nodes
from ..conservative.choosing import ladder

_STABLE = 4.0
"""A formula for a value beside its centre is taken if its 1-norm is at most this. On even nodes it is about 1.6."""


def border_formulas(geometry: BodyGeometry, patch: Patch) -> csr_array:
    """Return the (L, N) formulas for the points of a patch that have no unknown."""
    points = np.flatnonzero(patch.numbers < 0)
    return value_formulas(geometry, patch.weights, points, patch.places(points), patch.degree)


def value_formulas(geometry: BodyGeometry, hats: csr_array, points: Array, places: Array, degree: int) -> csr_array:
    """Return formulas for the values at some Lagrange ``points``, from an interpolant round the nearest node.

    It has one degree more than the elements, or less where that is unstable. ``hats`` has the hat functions at all L
    points, and the result is (L, N) too.
    """
    assert geometry.mesh is not None
    mesh, shape = geometry.mesh, hats.shape
    if not points.size:
        return csr_array(shape)
    centres, owners = np.unique(nearest_nodes(hats[points]), return_inverse=True)
    table, rings, entries = padded(incidence(owners[:, None], len(centres)).T.tocsr()), Rings(mesh), []
    frames, choices = rings.frames(centres), ladder(geometry, degree + 1, 2)

    def attempt(number: int, which: Array) -> Array:
        (scheme, size, deepen, _), own = choices[number], table[which]
        sets = rings.sets(centres[which], frames.take(which), size, deepen)[0]
        weights, good = weigh_points(mesh.points, sets, frames.maps[which], places[own], scheme, slopes=False)
        good &= (np.abs(weights[:, 0]).sum(axis=2) * (own >= 0) <= _STABLE).all(axis=1) & ~rings.straddle(sets)
        rows, slots, members = np.nonzero(good[:, None, None] & (own >= 0)[..., None] & (sets >= 0)[:, None])
        entries.append((weights[rows, 0, slots, members], points[own[rows, slots]], sets[rows, members]))
        return good

    is_linear = (descend(range(len(choices)), len(centres), attempt) < 0)[owners]
    linear = hats[points[is_linear]].tocoo()
    data, rows, columns = map(
        np.concatenate, zip(*entries, (linear.data, points[is_linear][linear.row], linear.col), strict=True)
    )
    return csr_array(coo_array((data, (rows, columns)), shape=shape))


def dirichlet_values(geometry: BodyGeometry, patch: Patch, boundary: Boundary) -> Array:
    """Return the Dirichlet value of each hidden point, or NaN if it has none in this body.

    A number or a function gives it, and otherwise the values at the nodes do.
    """
    assert geometry.mesh is not None
    mesh, (points, facets, hats, keys), values = (
        geometry.mesh,
        patch.held,
        np.full(len(patch.numbers), np.nan, boundary.values.dtype),
    )
    facet_keys, places = geometry.facet_keys(boundary), patch.places(points)
    if keys_with(Contact, boundary.conditions):  # so that data which jump there tell the side
        places += 1e3 * NUDGE * (patch.vertices[patch.located(points)[0]].mean(axis=1) - places)
    names, planned = list(boundary.conditions), list(geometry.boundary.conditions)
    renumbered = np.array([*(names.index(name) if name in names else -1 for name in planned), -1])
    keys = np.where(facets < 0, renumbered[keys], np.append(facet_keys, -1)[facets])
    for key in np.unique(keys):
        condition, own = [*boundary.conditions.values(), None][key], np.flatnonzero(keys == key)
        data = condition.g if isinstance(condition, Dirichlet) else boundary.values
        found = probe(data, places[own]) if callable(data) else np.full(len(own), data if is_number(data) else np.nan)
        found = found.astype(values.dtype)
        if (lacking := np.flatnonzero(np.isnan(found) & (facets[own] >= 0))).size:
            around = np.flatnonzero((facet_keys == key) & fixed_facets(mesh, boundary, facet_keys))
            quadrature, at = geometry.surface.quadrature(facets[own[lacking]]), hats[own[lacking], None]
            lifted, rows = geometry.surface.lift(quadrature.which, at), np.arange(len(lacking))
            found[lacking] = FacetData(quadrature, around, continuous=True).values(data, "", rows, at, lifted)[:, 0]
        values[points[own]] = np.where(np.isnan(found), patch.weights[points[own]] @ boundary.values, found)
    return np.asarray(values[patch.hidden])
