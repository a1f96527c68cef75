"""From a problem to its singular places."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ...assembly.method import Method
from ...basis.binding import BoundOperator
from ...nodes.cloud import Cloud
from ...nodes.connectivity import Cover
from ...nodes.graphs import incidence
from ...validation import Array
from ..boundary import claim_facets
from ..rows.conservative.form import Coefficients, in_divergence_form
from ..rows.conservative.interpolants import conservative_degree
from ..rows.conservative.nodal import NodalData
from ..rows.conservative.roughness import jumps
from ..rows.conservative.zone import reach
from ..subproblem import Subproblem
from .cones import Cone, ConeFunctions
from .cuts import Sheets, distances, find_sheets
from .exponents import singular_functions
from .functions import Functions
from .places import Places
from .strengths import find_strengths
from .wedges import Wedges, find_wedges, fixed_facets, join_edges

_LINKS = {2: 8, 3: 4}
"""By dimension: rows up to so many links from a place get its functions. What farther ones miss costs about 1e-6.

Fourteen links in 2D would give a fifth of that, at three times the cost.
"""

_NUDGE = 0.1
"""A point this share of a link inside a boundary node shows which face of a crack the node is on."""

_BLOCKED = 2.5
"""An edge runs into the solid, and ends in a vertex, if its cut does within so many spacings of its last link."""


def _links(dim: int, degree: int) -> int:
    """The sets of a higher degree are wider, and one that comes near the place needs its functions."""
    return _LINKS[dim] + (2 * max(degree - 4, 0) if dim == 2 else 0)


def _diffusion(operator: BoundOperator, cover: Cover, wedges: Wedges, degree: int) -> Array:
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


def _nearest_on_each_edge(reached: csr_array, edges: Array, origins: Array, points: Array) -> csr_array:
    places, nodes = reached.nonzero()
    distances = np.linalg.norm(points[nodes] - origins[places], axis=1).astype(np.float32)
    order = np.lexsort((distances, nodes, edges[places]))
    first = order[(np.diff(nodes[order], prepend=-1) != 0) | (np.diff(edges[places[order]], prepend=-1) != 0)]
    return csr_array((np.ones(len(first), bool), (places[first], nodes[first])), shape=reached.shape)


def _within(links: int, start: csr_array, cover: Cover) -> csr_array:
    for _ in range(links):
        start = start @ cover.graph
    return start


def _of_wedges(
    cloud: Cloud, cover: Cover, wedges: Wedges, diffusion: Array, functions: Functions, degree: int
) -> Places:
    points, inner, edges = cloud.points, _inner_points(cover, cloud.boundary), join_edges(wedges, cloud.points)
    reached = _within(_links(cloud.dim, degree), incidence(wedges.nodes, len(points)), cover)
    supports = _within(degree if cloud.dim == 2 else reach(degree), reached, cover)
    sheets, around = Sheets(), (cover.graph, points, inner)
    extents, clear = distances(functions, sheets, supports, *around)
    if cloud.dim == 2 and (cut := np.flatnonzero(np.isfinite(clear))).size:  # in 3D, cuts show where edges end
        wider = _within(2 * degree, supports[cut], cover)  # the sets in a fin are long
        sheets = find_sheets(functions, cut, wider, *around)
        clear[cut] = distances(functions, sheets, supports, *around)[1][cut]
    near = _nearest_on_each_edge(reached, edges, functions.origins, points) if cloud.dim == 3 else reached
    found = Places(functions, diffusion, near, extents, clear, points, inner, edges, wedges.angles, degree, sheets)
    return replace(found, strengths=find_strengths(found, wedges.nodes[:, 0], cover))


def _vertices(found: Places, wedges: Wedges, cover: Cover, fixed: Array) -> Places | None:
    """Where singular edges meet, or one runs into the solid. Cones serve only diffusion that has no direction."""
    isotropic = (found.diffusion == found.diffusion[:, :1, :1] * np.eye(3)).all(axis=(1, 2))
    pieces = np.flatnonzero(isotropic & (found.functions.exponents[:, 0] > 0) & (found.functions.exponents[:, 0] < 1))
    pairs = np.column_stack([wedges.nodes[pieces].ravel(), np.repeat(found.edges[pieces], 2)])
    pairs, first, counts = np.unique(pairs, axis=0, return_index=True, return_counts=True)
    ends, pieces = pairs[counts == 1, 0], pieces[first[counts == 1] // 2]
    is_vertex = (np.bincount(pairs[:, 0])[ends] > 1) | (found.clear < _BLOCKED * wedges.spacings)[pieces]
    nodes, first = np.unique(ends[is_vertex], return_index=True)
    if not (count := len(nodes)):
        return None
    pieces, cones = pieces[is_vertex][first], [Cone.at(node, cover.triangulation, fixed) for node in nodes]
    vertices = replace(
        found,
        functions=ConeFunctions(found.points[nodes], wedges.spacings[pieces], cones),
        diffusion=found.diffusion[pieces],
        near=_within(_LINKS[3] + 1, incidence(nodes[:, None], len(found.points)), cover),
        extents=found.extents[pieces],
        clear=np.full(count, np.inf),
        edges=np.arange(count),
        angles=np.full(count, np.nan),
    )
    return replace(vertices, strengths=find_strengths(vertices, nodes, cover))


def data_jumps(part: Subproblem) -> bytes:
    """A key for where the data of the conditions jump. Empty if they cannot."""
    cloud, layout, claims = part.cloud, part.layout, part.boundary.claims
    if layout.connectivity is None:
        return b""
    steps, cover = np.flatnonzero(jumps(claims.values, layout.connectivity)), layout.cover
    may_jump = steps.size or (cloud.dim == 2 and any(callable(robin.g) for robin in claims.robins.values()))
    if not may_jump or cloud.dim == 1 or cover is None or cover.triangulation.sides is None:
        return steps.tobytes()
    wedges = find_wedges(cover, claims, claim_facets(cloud, cover.triangulation, claims), layout.zone, layout.singular)
    corners = (wedges.angles != np.pi) | (wedges.fixed[:, 0] != wedges.fixed[:, 1])
    return steps.tobytes() + wedges.origins[~corners].tobytes()


def find_places(part: Subproblem, method: Method) -> list[Places]:
    """The corners or edges, if there are any, and then the vertices. Sets that a user spelt out go without."""
    cloud, operator, layout, claims = part.cloud, part.operator, part.layout, part.boundary.claims
    cover, degree = layout.cover, conservative_degree(method)
    if not method.rule.follows_mesh or cloud.dim == 1 or cover is None:
        return []
    if cover.triangulation.sides is None or not len(cover.triangulation.facets.nodes):
        return []
    keys = claim_facets(cloud, cover.triangulation, claims)
    wedges = find_wedges(cover, claims, keys, layout.zone, layout.singular)
    if not len(wedges.nodes):
        return []
    diffusion = _diffusion(operator, cover, wedges, degree)
    spectra = np.linalg.eigvalsh(diffusion)
    elliptic = spectra[:, 0] * spectra[:, -1] > 0
    wedges, diffusion = wedges.take(elliptic), diffusion[elliptic]
    clashing = np.zeros(len(cloud), bool) if layout.clashing is None else layout.clashing
    functions = singular_functions(wedges, cloud.points, diffusion, clashing[wedges.nodes[:, 0]])
    if not (needed := np.flatnonzero(functions.factors.any(axis=1))).size:
        return []
    wedges = wedges.take(needed)
    found = _of_wedges(cloud, cover, wedges, diffusion[needed], functions.take(needed), degree)
    if cloud.dim == 2:
        return [found]
    vertices = _vertices(found, wedges, cover, fixed_facets(cover.triangulation, claims, keys))
    return [found] if vertices is None else [found, vertices]
