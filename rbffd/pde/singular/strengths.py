"""The formulas for the strengths of singular functions, from nodal values."""

import numpy as np
from scipy.sparse import csr_array

from ...basis import polynomials
from ...basis.kernels import Polyharmonic
from ...neighbors.padding import compact
from ...neighbors.rings import Rings
from ...nodes.graphs import padded
from ...nodes.triangulation import Triangulation
from ...stencils.batch import Scheme, weigh_given
from ...stencils.engine.tolerances import SOLVED
from ...validation import Array
from .places import Places

_SET_SIZE = {2: 4, 3: 2.5}
"""The set that gives the strengths has so many nodes for each monomial."""

_OTHERS = 3
"""The most other places whose functions an interpolant has."""

_RANK = 1e-7
"""Functions that the set tells apart by less than this, in the square of the kernel's norm, share their strength."""

_SMOOTHING = 1e-6
"""Added to the kernel's diagonal on a set of radius 1. The two faces of a crack have nodes in the same places."""


def _others(near: csr_array, centres: Array, edges: Array, origins: Array) -> Array:
    """Return for each place the nearest other places whose functions its own node gets; -1 pads."""
    others = padded(near.T.tocsr()[centres])
    distances = np.linalg.norm(origins[others] - origins[:, None], axis=2).astype(np.float32)
    distances[(others < 0) | (edges[others] == edges[:, None])] = np.inf
    ranked = np.argsort(distances, axis=1, kind="stable")[:, : min(_OTHERS, np.isfinite(distances).sum(axis=1).max())]
    return np.where(np.isfinite(np.take_along_axis(distances, ranked, 1)), np.take_along_axis(others, ranked, 1), -1)


def _on_sets(found: Places, places: Array, sets: Array) -> Array:
    """Evaluate the functions of one place on each set, as (S, n, K); 0 for no place, at padding, and across a cut."""
    functions, own, nodes = found.functions, np.repeat(places, sets.shape[1]), np.where(sets < 0, sets[:, :1], sets)
    points = found.points[nodes.ravel()]
    logarithms = found.at_nodes(own, nodes.ravel())
    values, owners = functions.values(own, points, logarithms), np.repeat(np.arange(len(sets)), sets.shape[1])
    spoilt = found.across_cut(places, owners, nodes.ravel(), logarithms, logarithms[:: sets.shape[1]])
    usable = (sets >= 0) & ((places >= 0) & ~spoilt)[:, None]
    return np.asarray(values.reshape(*sets.shape, -1) * usable[..., None])


def find_strengths(found: Places, centres: Array, mesh: Triangulation) -> csr_array:
    """Return the formulas for the functions' coefficients in a kernel interpolant that has them and polynomials.

    With z the kernels' coefficients in the plain interpolant of each function s, they are (zᵀs)⁻¹ zᵀu. The engine
    gives z as the formula whose values on the kernels are s, and 0 on the monomials. The interpolant has the functions
    of other near places too, which would otherwise be mistaken for its own.
    """
    points, origins, rings = found.points, found.functions.origins, Rings(mesh)
    (count, slots), dim, frames = found.functions.exponents.shape, points.shape[1], rings.frames(centres)
    degree, monomials = found.degree, polynomials.count(dim, found.degree)
    scheme = Scheme(Polyharmonic(min(7, 2 * degree - 1)), degree, smoothing=_SMOOTHING)
    sets = rings.whole_sets(centres, frames, int(_SET_SIZE[dim] * max(monomials, 10)))
    sets = compact(np.where(np.linalg.norm(points[sets] - origins[:, None], axis=2) < found.clear[:, None], sets, -1))
    places = np.column_stack([np.arange(count), _others(found.near, centres, found.edges, origins)])
    values = np.concatenate([_on_sets(found, column, sets) for column in places.T], axis=2)

    mapped = (points[sets] - origins[:, None]) @ frames.maps
    radii = np.linalg.norm((mapped - mapped[:, :1]) * (sets >= 0)[..., None], axis=2).max(axis=1)
    mapped /= np.where(radii > 0, radii, 1.0)[:, None, None]
    own = np.where(sets >= 0, np.arange(sets.size).reshape(sets.shape), -1)
    given = np.pad(values.mT, [(0, 0), (0, 0), (monomials, 0)])
    formulas = weigh_given(mapped.reshape(-1, dim), mapped[:, 0], own, given, scheme)
    kernels = np.where((formulas.status == SOLVED)[:, None], formulas.weights, 0.0).swapaxes(0, 1)
    gram = kernels @ values
    norms = np.sqrt(np.abs(np.einsum("skk->sk", gram)))
    scale = np.divide(1, norms, out=np.zeros(norms.shape), where=norms > 0)[..., None]
    inverse = np.linalg.pinv(scale * gram * scale.mT, _RANK)
    weights = (scale * (inverse @ (scale * kernels)))[:, :slots]
    columns = np.broadcast_to(sets.clip(0)[:, None], weights.shape)
    entries = weights.ravel(), columns.ravel(), sets.shape[1] * np.arange(count * slots + 1)
    return csr_array(entries, shape=(count * slots, len(points)))
