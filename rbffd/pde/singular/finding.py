"""From the geometry of a body and an operator to the singular places, with their functions."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...basis.binding import BoundOperator
from ...basis.data import probe
from ...nodes.graphs import incidence
from ...nodes.jumps import nodal_jumps
from ...nodes.triangulation import Triangulation
from ...validation import Array, as_numbers
from ..conditions import driving_data
from ..data.coefficients import Coefficients, in_divergence_form, of_order
from ..geometry.body import BodyGeometry
from ..geometry.boundary import Boundary, fixed_facets
from ..geometry.singular_nodes import reach
from .cones import Cone, ConeFunctions
from .cuts import Branches, distances, find_branches
from .exponents import singular_functions
from .functions import Functions
from .places import Places
from .strengths import find_strengths
from .wedges import Wedges, find_wedges, join_edges

_LINKS = {2: 8, 3: 4}
"""By dimension, rows up to so many links from a place get its functions. What farther ones miss costs about 1e-6.

Fourteen links in 2D would give a fifth of that, at three times the cost.
"""

_NUDGE = 0.1
"""A point this share of a link inside a boundary node shows which face of a crack the node is on."""

_BLOCKED = 2.5
"""An edge runs into the solid, and ends in a vertex, if its cut does so within so many spacings of its last link."""


def diffusion_at(operator: BoundOperator, corners: Array, hats: Array, points: Array) -> Array:
    """Sample the (S, d, d) tensor A at barycentric points of the simplices that have the nodes ``corners``."""
    dim = points.shape[1]

    def evaluate(data: Any) -> Array:
        if callable(data):
            return probe(data, hats[:, None] @ points[corners])
        values = as_numbers(data, "The coefficient")[corners]
        return np.asarray(np.nansum(hats * values, axis=1) / (hats * ~np.isnan(values)).sum(axis=1).clip(1e-300))[
            :, None
        ]

    tensors = Coefficients.of(of_order(2, in_divergence_form(operator, dim)), dim, evaluate).tensor(dim)[:, 0]
    return np.nan_to_num(np.broadcast_to(tensors, (len(corners), dim, dim)))


def _inner_points(mesh: Triangulation) -> Array:
    """Return a point of the domain beside each node."""
    inner, nodes = mesh.points.copy(), np.flatnonzero(mesh.on_boundary & (np.diff(mesh.stars.indptr) > 0))
    middles = mesh.points[mesh.simplices[mesh.stars.indices[mesh.stars.indptr[nodes]]]].mean(axis=1)
    inner[nodes] += _NUDGE * (middles - inner[nodes])
    return inner


def _nearest_on_each_edge(reached: csr_array, edges: Array, origins: Array, points: Array) -> csr_array:
    """Keep, of the places along one edge that have ``reached`` a node, only the nearest."""
    places, nodes = reached.nonzero()
    distances = np.linalg.norm(points[nodes] - origins[places], axis=1).astype(np.float32)
    order = np.lexsort((distances, nodes, edges[places]))
    first = order[(np.diff(nodes[order], prepend=-1) != 0) | (np.diff(edges[places[order]], prepend=-1) != 0)]
    return csr_array((np.ones(len(first), bool), (places[first], nodes[first])), shape=reached.shape)


def _within(links: int, start: csr_array, mesh: Triangulation) -> csr_array:
    for _ in range(links):
        start = start @ mesh.links
    return start


def _of_wedges(mesh: Triangulation, chosen: "Candidates", degree: int) -> Places:
    wedges, functions, diffusion, corners, hats = chosen
    (count, dim), points, inner = mesh.points.shape, mesh.points, _inner_points(mesh)
    # The sets of a higher degree are wider, and each one that comes near the place needs its functions.
    reached = _within(_LINKS[dim] + 2 * max(degree - 4, 0) * (dim == 2), incidence(wedges.nodes, count), mesh)
    supports = _within(degree if dim == 2 else reach(degree), reached, mesh)
    branches, around, edges = Branches(), (mesh.links, points, inner), join_edges(wedges, points)
    extents, clear = distances(functions, branches, supports, *around)
    if dim == 2 and (cut := np.flatnonzero(np.isfinite(clear))).size:  # in 3D, cuts show where edges end
        branches = find_branches(
            functions, cut, _within(2 * degree, supports[cut], mesh), *around
        )  # a fin's sets are long
        clear[cut] = distances(functions, branches, supports, *around)[1][cut]
    near = _nearest_on_each_edge(reached, edges, functions.origins, points) if dim == 3 else reached
    found = Places(
        functions,
        diffusion,
        corners,
        hats,
        near,
        extents,
        clear,
        points,
        inner,
        np.arange(count),
        edges,
        wedges.angles,
        degree,
        branches,
    )
    return replace(found, strengths=find_strengths(found, wedges.nodes[:, 0], mesh))


def _vertices(found: Places, wedges: Wedges, mesh: Triangulation, fixed: Array) -> list[Places]:
    """Return the places where singular edges meet, or one runs into the solid. They need an isotropic diffusion."""
    isotropic = (found.diffusion == found.diffusion[:, :1, :1] * np.eye(3)).all(axis=(1, 2))
    pieces = np.flatnonzero(isotropic & (found.functions.exponents[:, 0] > 0) & (found.functions.exponents[:, 0] < 1))
    pairs = np.column_stack([wedges.nodes[pieces].ravel(), np.repeat(found.edges[pieces], 2)])
    pairs, first, counts = np.unique(pairs, axis=0, return_index=True, return_counts=True)
    ends, pieces = pairs[counts == 1, 0], pieces[first[counts == 1] // 2]
    is_vertex = (np.bincount(pairs[:, 0])[ends] > 1) | (found.clear < _BLOCKED * wedges.spacings)[pieces]
    nodes, first = np.unique(ends[is_vertex], return_index=True)
    if not (count := len(nodes)):
        return []
    pieces, cones = pieces[is_vertex][first], [Cone.at(node, mesh, fixed) for node in nodes]
    vertices = replace(
        found,
        functions=ConeFunctions(found.points[nodes], wedges.spacings[pieces], cones),
        near=_within(_LINKS[3] + 1, incidence(nodes[:, None], len(found.points)), mesh),
        clear=np.full(count, np.inf),
        edges=np.arange(count),
        angles=np.full(count, np.nan),
        **{name: getattr(found, name)[pieces] for name in ("diffusion", "corners", "hats", "extents")},
    )
    return [replace(vertices, strengths=find_strengths(vertices, nodes, mesh))]


def _has_wedges(geometry: BodyGeometry) -> bool:
    mesh = geometry.mesh
    return geometry.cloud.dim > 1 and mesh is not None and mesh.sides is not None and len(mesh.facets.nodes) > 0


def data_jumps(geometry: BodyGeometry, boundary: Boundary) -> set[tuple[float, ...]]:
    """Return the points at which the data of some conditions jump along a smooth side."""
    if geometry.connectivity is None:
        return set()
    points = geometry.cloud.points[nodal_jumps(boundary.values, geometry.connectivity)]
    driving = (data for own in boundary.flux_conditions.values() for data in driving_data(own))
    has_function = geometry.cloud.dim == 2 and any(map(callable, driving))
    if (points.size or has_function) and _has_wedges(geometry) and geometry.mesh is not None:
        wedges = find_wedges(geometry.mesh, boundary, geometry.facet_keys(boundary), geometry.margin, geometry.singular)
        on_one_side = (wedges.angles == np.pi) & (wedges.fixed[:, 0] == wedges.fixed[:, 1])
        points = np.vstack([points, wedges.origins[on_one_side]])
    return set(map(tuple, points.tolist()))


class Candidates(NamedTuple):
    """The ``wedges`` of a body that call for singular ``functions``, with their ``diffusion``. That was sampled in the
    simplices with the nodes ``corners``, at the barycentric points ``hats``."""

    wedges: Wedges
    functions: Functions
    diffusion: Array
    corners: Array
    hats: Array

    def take(self, which: Array) -> "Candidates":
        return Candidates(self.wedges.take(which), self.functions.take(which), *(own[which] for own in self[2:]))


def wedges_of(geometry: BodyGeometry) -> Wedges | None:
    """Return the wedges in a body's margin, if it has any."""
    if not _has_wedges(geometry) or geometry.mesh is None:
        return None
    wedges = find_wedges(geometry.mesh, geometry.boundary, geometry.facet_keys(), geometry.margin, geometry.singular)
    return wedges if len(wedges.nodes) else None


def find_candidates(mesh: Triangulation, wedges: Wedges, operator: BoundOperator, with_logarithm: Array) -> Candidates:
    """Find the functions of some wedges. Corners in the mask ``with_logarithm`` also get that of a source."""
    corners = mesh.simplices[wedges.cells]
    hats = 1e-3 + (corners[..., None] == wedges.nodes[:, None]).any(axis=2)
    hats /= hats.sum(axis=1, keepdims=True)
    spectra = np.linalg.eigvalsh(diffusion := diffusion_at(operator, corners, hats, mesh.points))
    wedges = wedges.take(elliptic := spectra[:, 0] * spectra[:, -1] > 0)
    functions = singular_functions(wedges, mesh.points, diffusion[elliptic], with_logarithm[wedges.nodes[:, 0]])
    found = Candidates(wedges, functions, diffusion[elliptic], corners[elliptic], hats[elliptic])
    return found.take(np.flatnonzero(functions.factors.any(axis=1)))


def find_places(geometry: BodyGeometry, chosen: Candidates | None) -> list[Places]:
    """Return the corners or edges of some wedges, if there are any, and then the vertices."""
    if chosen is None or not len(chosen.corners) or (mesh := geometry.mesh) is None:
        return []
    found = _of_wedges(mesh, chosen, geometry.degree)
    if mesh.points.shape[1] < 3:
        return [found]
    return [found, *_vertices(found, chosen.wedges, mesh, fixed_facets(mesh, geometry.boundary, geometry.facet_keys()))]
