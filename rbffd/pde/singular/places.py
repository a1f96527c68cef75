"""The singular places of a problem: their functions, the nodes round them, and the formulas for their strengths."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ...assembly.method import Method
from ...basis import polynomials
from ...basis.kernels import Polyharmonic
from ...basis.operators import Operator
from ...neighbors.padding import compact
from ...neighbors.rings import Rings
from ...nodes.cloud import Cloud
from ...nodes.connectivity import Cover
from ...nodes.graphs import incidence, links_from, padded
from ...stencils.batch import Scheme, weigh_given
from ...stencils.engine.tolerances import SOLVED
from ...validation import Array
from ..boundary import Claims
from ..layout import Layout
from ..rows.conservative.form import Coefficients, in_divergence_form
from ..rows.conservative.interpolants import conservative_degree
from ..rows.conservative.nodal import NodalData
from .exponents import singular_functions
from .functions import Functions
from .wedges import Wedges, find_wedges, join_edges

_LINKS = {2: 9, 3: 4}
"""By dimension: rows up to so many links from a place get its functions. Farther ones hardly miss them."""

_SET_SIZE = {2: 3, 3: 2.5}
"""The set that gives the strengths has so many nodes for each monomial."""

_OTHERS = 3
"""The most other places whose functions an interpolant has."""

_RANK = 1e-7
"""Functions that the set tells apart by less than this, in the square of the kernel's norm, share their strength."""

_SMOOTHING = 1e-6
"""Added to the kernel's diagonal on a set of radius 1. The two faces of a crack have nodes in the same places."""

_NUDGE = 0.1
"""A point this share of a link inside a boundary node shows which face of a crack the node is on."""


@dataclass(frozen=True)
class Places:
    """S places with K ``functions`` each.

    Attributes
    ----------
    diffusion
        (S, d, d): the tensor whose equation the functions solve.
    near
        (S, N): the nodes whose rows get them.
    extents, clear
        (S,): the distance of the farthest of those; and that up to which the functions' cut is outside the domain.
    strengths
        (S K, N): from nodal values to the coefficients of the functions.
    points, inner
        (N, d): the nodes, and a point of the domain beside each.
    edges, angles
        (S,): a label that the places along one edge share, and the angle of the domain.
    """

    functions: Functions
    diffusion: Array
    near: csr_array
    extents: Array
    clear: Array
    strengths: csr_array
    points: Array
    inner: Array
    edges: Array
    angles: Array

    def only(self, kept: Array) -> "Places":
        """With the strength 0 for all functions but those in a mask of S K."""
        strengths = self.strengths.copy()
        strengths.data *= np.repeat(kept, np.diff(strengths.indptr))
        return replace(self, strengths=strengths)

    def across_cut(self, places: Array, points: Array, logarithms: Array, centres: Array) -> Array:
        """Whether the way to each point from a centre, both given by log ζ, crosses the cut in the domain."""
        far = np.linalg.norm(points - self.functions.origins[places], axis=1) >= self.clear[places]
        return np.asarray(far & (np.abs(logarithms.imag - centres.imag) > np.pi))

    def missed(self, places: Array, formulas: csr_array, centres: Array, exact: Array) -> csr_array:
        """(M, S K): by how much M formulas miss their (M, K) ``exact`` values on the functions of a place each.

        ``centres`` has log ζ at their centres. A formula whose set may span the cut in the domain is left as it is.
        """
        owners = np.repeat(np.arange(len(places)), np.diff(formulas.indptr))
        own, points = places[owners], self.points[formulas.indices]
        logarithms = self.functions.logarithms(own, points, self.inner[formulas.indices])
        terms = formulas.data[:, None] * self.functions.values(own, points, logarithms)
        missed = exact - np.column_stack([np.bincount(owners, column, len(places)) for column in terms.T])
        missed[np.bincount(owners, self.across_cut(own, points, logarithms, centres[owners]), len(places)) > 0] = 0.0
        count, slots = missed.shape
        columns = places[:, None] * slots + np.arange(slots)
        entries = missed.ravel(), columns.ravel(), slots * np.arange(count + 1)
        return csr_array(entries, shape=(count, self.functions.exponents.size))


def _diffusion(operator: Operator, cover: Cover, wedges: Wedges, degree: int) -> Array:
    mesh, dim = cover.triangulation, cover.triangulation.points.shape[1]
    hats = 1e-3 + (mesh.simplices[wedges.cells, :, None] == wedges.nodes[:, None]).any(axis=2)
    field = partial(
        NodalData(cover, degree).in_cells, cells=wedges.cells, hats=(hats / hats.sum(axis=1)[:, None])[:, None]
    )
    second = [term for term in in_divergence_form(operator, dim) if sum(term.order) == 2]
    diffusion = Coefficients.of(second, dim, (len(wedges.cells), 1), field).diffusion[:, 0]
    return np.broadcast_to(diffusion, (len(wedges.cells), dim, dim))


def _inner_points(cover: Cover, nodes: Array) -> Array:
    mesh = cover.triangulation
    inner, nodes = mesh.points.copy(), nodes[mesh.on_boundary[nodes] & (np.diff(mesh.stars.indptr)[nodes] > 0)]
    middles = mesh.points[mesh.simplices[mesh.stars.indices[mesh.stars.indptr[nodes]]]].mean(axis=1)
    inner[nodes] += _NUDGE * (middles - inner[nodes])
    return inner


def _distances(
    functions: Functions, reached: csr_array, graph: csr_array, points: Array, inner: Array
) -> tuple[Array, Array]:
    """For each place: to the farthest node that was reached, and to the nearest link that crosses its cut, if less."""
    places, nodes = reached.nonzero()
    own = functions.logarithms(places, points[nodes], inner[nodes])
    distances, clear = np.linalg.norm(points[nodes] - functions.origins[places], axis=1), np.zeros(reached.shape[0])
    np.maximum.at(clear, places, distances)
    extents, clear = clear, np.full(len(clear), np.inf)
    behind = np.flatnonzero((own.imag > np.pi / 2) & np.isfinite(own.real))
    starts, ends = links_from(graph, nodes[behind])
    starts = behind[starts]
    other = functions.logarithms(places[starts], points[ends], inner[ends])
    crossing = starts[crosses := (own.imag[starts] - other.imag > 1.01 * np.pi) & np.isfinite(other.real)]
    beyond = np.linalg.norm(points[ends[crosses]] - functions.origins[places[crossing]], axis=1)
    np.minimum.at(clear, places[crossing], np.minimum(distances[crossing], beyond))
    return extents, clear


def _nearest_on_each_edge(reached: csr_array, edges: Array, origins: Array, points: Array) -> csr_array:
    places, nodes = reached.nonzero()
    distances = np.linalg.norm(points[nodes] - origins[places], axis=1).astype(np.float32)
    order = np.lexsort((distances, nodes, edges[places]))
    first = order[(np.diff(nodes[order], prepend=-1) != 0) | (np.diff(edges[places[order]], prepend=-1) != 0)]
    return csr_array((np.ones(len(first), bool), (places[first], nodes[first])), shape=reached.shape)


def _others(near: csr_array, centres: Array, edges: Array, origins: Array) -> Array:
    """(S, k): for each place, the nearest other ones whose functions its own node gets; -1 pads."""
    others = padded(near.T.tocsr()[centres])
    distances = np.linalg.norm(origins[others] - origins[:, None], axis=2).astype(np.float32)
    distances[(others < 0) | (edges[others] == edges[:, None])] = np.inf
    ranked = np.argsort(distances, axis=1, kind="stable")[:, : min(_OTHERS, np.isfinite(distances).sum(axis=1).max())]
    return np.where(np.isfinite(np.take_along_axis(distances, ranked, 1)), np.take_along_axis(others, ranked, 1), -1)


def _on_sets(found: Places, places: Array, sets: Array) -> Array:
    """(S, n, K): the functions of one place on each set; 0 for no place, at the padding, and across a cut."""
    functions, own, nodes = found.functions, np.repeat(places, sets.shape[1]), np.where(sets < 0, sets[:, :1], sets)
    points = found.points[nodes.ravel()]
    logarithms = functions.logarithms(own, points, found.inner[nodes.ravel()])
    values, centres = functions.values(own, points, logarithms), np.repeat(logarithms[:: sets.shape[1]], sets.shape[1])
    spoilt = found.across_cut(own, points, logarithms, centres).reshape(sets.shape).any(axis=1)
    usable = (sets >= 0) & ((places >= 0) & ~spoilt)[:, None]
    return np.asarray(values.reshape(*sets.shape, -1) * usable[..., None])


def _strengths(found: Places, centres: Array, cover: Cover, scheme: Scheme) -> csr_array:
    """The coefficients of the functions in the kernel interpolant that has them beside its polynomials.

    With z the kernels' coefficients in the plain interpolant of each function s, they are (zᵀs)⁻¹ zᵀu. The engine
    gives z as the formula whose values on the kernels are s, and 0 on the monomials. The interpolant has the functions
    of other near places too, which would otherwise be mistaken for its own.
    """
    points, origins, rings = found.points, found.functions.origins, Rings(cover)
    (count, slots), dim, frames = found.functions.exponents.shape, points.shape[1], rings.frames(centres)
    monomials = polynomials.count(dim, scheme.degree)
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


def find_places(cloud: Cloud, operator: Operator, layout: Layout, claims: Claims, method: Method) -> Places | None:
    """``None`` if there are none. Sets that a user spelt out are left as they are."""
    cover, points, degree = layout.cover, cloud.points, conservative_degree(method)
    if not method.rule.follows_mesh:
        return None
    if (
        cover is None
        or cover.triangulation.sides is None
        or cloud.dim == 1
        or not len(cover.triangulation.facets.nodes)
    ):
        return None
    wedges = find_wedges(cloud, cover, claims, layout.zone, layout.singular)
    if not len(wedges.nodes):
        return None
    diffusion = _diffusion(operator, cover, wedges, degree)
    spectra = np.linalg.eigvalsh(diffusion)
    elliptic = spectra[:, 0] * spectra[:, -1] > 0
    functions = singular_functions(wedges := wedges.take(elliptic), points, diffusion := diffusion[elliptic])
    needed = np.flatnonzero(functions.factors.any(axis=1))
    if not needed.size:
        return None
    wedges, functions = wedges.take(needed), functions.take(needed)

    reached = incidence(wedges.nodes, len(points))
    for _ in range(_LINKS[cloud.dim]):
        reached = reached @ cover.graph
    supports = reached
    for _ in range(degree):  # the sets of those rows
        supports = supports @ cover.graph
    inner, edges = _inner_points(cover, cloud.boundary), join_edges(wedges, points)
    extents, clear = _distances(functions, supports, cover.graph, points, inner)
    near = _nearest_on_each_edge(reached, edges, functions.origins, points) if cloud.dim == 3 else reached
    scheme = Scheme(Polyharmonic(min(7, 2 * degree - 1)), degree, smoothing=_SMOOTHING)
    found = Places(functions, diffusion[needed], near, extents, clear, near, points, inner, edges, wedges.angles)
    return replace(found, strengths=_strengths(found, wedges.nodes[:, 0], cover, scheme))
