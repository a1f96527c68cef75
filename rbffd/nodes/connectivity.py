"""How a cloud's nodes hang together: by a mesh's own cells, or else by cells made where they are wanted."""

from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..compilation import compiled, frozen, require_indices
from ..domains.facets import area_normals
from ..spatial.search import Search
from ..validation import Array
from . import cells as kinds
from .cloud import Cloud
from .delaunay import in_domain, mend_across_slits, simplices_round
from .graphs import incidence, mask, widen
from .normals import boundary_sides
from .sides import Sides
from .sight import Sight
from .splitting import split
from .triangulation import Triangulation
from .walls import find_walls

_LINKS = {1: 2, 2: 8, 3: 14}
"""Without cells, a node is linked to this many nearest ones: about those that it would share a cell with."""

_ALIGNED = 0.5
"""A facet is no part of the boundary if the cosine between its normal and that of a vertex is less."""

_AMID = 0.3
"""A node is in the midst of a simplex if it is this much nearer to the middle than the vertices are."""

_NEARLY_ALL = 0.8
"""If simplices are wanted round this share of the nodes, all get some, since that costs little more."""

_SMOOTH = 0.95
"""Where that cosine is less, a cloud that has one normal a node may have a corner."""


@compiled
def _span(points: Array, cells: Array, pairs: Array, scale: float, lengths: Array) -> None:
    for cell in range(len(cells)):
        shortest, longest = np.inf, 0.0
        for pair in range(len(pairs)):
            square = 0.0
            for a in range(points.shape[1]):
                square += (points[cells[cell, pairs[pair, 0]], a] - points[cells[cell, pairs[pair, 1]], a]) ** 2
            shortest, longest = min(shortest, square if square > 0 else np.inf), max(longest, square)
        for i in range(cells.shape[1]):
            node = cells[cell, i]
            lengths[0, node] = min(lengths[0, node], scale * np.sqrt(shortest))
            lengths[1, node] = max(lengths[1, node], scale * np.sqrt(longest))


def _alignment(triangulation: Triangulation) -> Array:
    """(F, d): the cosine between each facet's normal and that of each of its vertices."""
    assert triangulation.sides is not None
    facets = triangulation.facets
    return np.einsum("fva,fa->fv", triangulation.sides.normals[facets.sides], facets.normals)


def _with_corners(triangulation: Triangulation) -> Triangulation:
    """Users give one normal a node. The facets show which nodes are corners, and the normals of their sides."""
    points, sides, facets = triangulation.points, triangulation.sides, triangulation.facets
    assert sides is not None
    if points.shape[1] == 1 or sides.at_corner().any() or not (_alignment(triangulation) < _SMOOTH).any():
        return triangulation
    outward = np.einsum("fa,fa->f", area_normals(points, facets.nodes), facets.normals) > 0
    found = boundary_sides(points, np.where(outward[:, None], facets.nodes, facets.nodes[:, ::-1]))
    corners = found.take(found.at_corner())
    plain = sides.take(~np.isin(sides.nodes, corners.nodes))
    return replace(triangulation, sides=Sides(*map(np.concatenate, zip(plain, corners, strict=True))).sorted())


def flawed_nodes(triangulation: Triangulation) -> Array:
    """The boundary nodes whose facets do not follow the boundary."""
    count, facets = len(triangulation.points), triangulation.facets
    if triangulation.sides is None:
        return triangulation.on_boundary
    astray = facets.nodes[(_alignment(triangulation) < _ALIGNED).any(axis=1)]
    return np.asarray(mask(astray, count) | (triangulation.on_boundary & ~mask(facets.nodes, count)))


class Connectivity:
    """Of a cloud in up to three dimensions, without unused nodes. Its parts are made when first asked for.

    On a stretched lattice the nearest nodes lie along a line, so links are made after the map ``metric``.
    """

    def __init__(self, cloud: Cloud, metric: Array | None = None) -> None:
        self.points, self.sides, self._metric = cloud.points, cloud.sides, metric
        self.cells = () if kinds.is_hollow(cloud) else cloud.cells
        self._on_boundary = mask(cloud.boundary, len(cloud))
        self._whole: Triangulation | None = None
        self._latest: tuple[Array, Triangulation] | None = None

    @cached_property
    def search(self) -> Search:
        return Search(self.points)

    @cached_property
    def lengths(self) -> Array:
        """(2, N + 1): the least and the greatest distance between corners of each node's cells, then inf and 0."""
        lengths = np.repeat([[np.inf], [0.0]], len(self.points) + 1, axis=1)
        for cells in self.cells:
            require_indices(cells.nodes, len(self.points))
            pairs = np.array(list(combinations(range(kinds.corners(cells).shape[1]), 2)))
            scale = 1 / kinds.order(cells)  # a cell with nodes along its edges counts as so much shorter
            _span(frozen(self.points), frozen(cells.nodes, np.int64), pairs, scale, lengths)
        return lengths

    @cached_property
    def mesh(self) -> Triangulation | None:
        """The cloud's own cells as simplices."""
        simplices = split(self.points, self.cells) if self.cells else None
        return None if simplices is None else Triangulation(self.points, simplices, self._on_boundary, self.sides)

    @cached_property
    def links(self) -> csr_array:
        """(N, N): each node and its next neighbors."""
        if self.mesh is not None:
            return self.mesh.graph
        search = self.search if self._metric is None else Search(self.points @ self._metric)
        nearest = incidence(search.query(None, 1 + _LINKS[self.points.shape[1]])[0], len(self.points))
        return nearest + nearest.T.tocsr()

    @property
    def whole(self) -> Triangulation | None:
        """Simplices round all nodes, if they are at hand."""
        return self.mesh or self._whole

    def triangulate(self, wanted: Array | None = None) -> Triangulation:
        """Return the cloud's own cells as simplices; or else make some round the nodes in a mask, or round all."""
        if self.mesh is not None:
            return self.mesh
        if wanted is not None:
            # A row takes formulas from its neighbors too, and their simplices reach two links further.
            core = widen(self.links, wanted, 1)
            if (patch := widen(self.links, core, 1 if self.points.shape[1] == 3 else 2)).mean() <= _NEARLY_ALL:
                if (latest := self._latest) is None or not np.array_equal(latest[0], core):
                    self._latest = latest = core, self._triangulate(core, patch)
                return latest[1]
        everywhere = np.ones(len(self.points), bool)
        self._whole = self._whole or self._triangulate(everywhere, everywhere)
        return self._whole

    def _trimmed(self, simplices: Array, core: Array) -> tuple[Triangulation, Array]:
        """The simplices that lie in the domain, and the nodes of the core that they do not serve."""
        inside = in_domain(self.points, simplices, self._on_boundary, self.sides)
        triangulation = Triangulation(self.points, inside, self._on_boundary, self.sides)
        if self.sides is not None:
            triangulation = _with_corners(triangulation)
        flawed, outer = flawed_nodes(triangulation) & core, np.flatnonzero(core & self._on_boundary)
        flawed[outer] |= ~triangulation.surrounds(outer)
        return triangulation, flawed

    def _passed_over(self, simplices: Array) -> Array:
        """A mask of the nodes in the midst of simplices."""
        corners = self.points[simplices]
        middles = corners.mean(axis=1)
        nearest, distances = self.search.query(middles, 1)
        to_corner = np.linalg.norm(corners - middles[:, None], axis=2).min(axis=1)
        return mask(nearest[distances < _AMID * to_corner], len(self.points))

    def _triangulate(self, core: Array, patch: Array, growth: int = 2) -> Triangulation:
        """A patch may be too narrow, as where the links all lie along lines. Its simplices then pass over nodes, and
        it takes those in, with ``growth`` links round them."""
        simplices = simplices_round(self.search, self.sides, np.flatnonzero(patch), core)
        triangulation, flawed = self._trimmed(simplices, core)
        if not patch.all() and (missed := self._passed_over(triangulation.simplices) & ~patch).any():
            return self._triangulate(core, patch | widen(self.links, missed, growth), 2 * growth)
        if self.sides is not None and len(self.sides.nodes) > 1 and flawed.any():
            if (walls := find_walls(self.points, self.sides, 2)) is not None:
                sight, suspect = Sight.of(self.points, self.sides, walls), widen(self.links, flawed, 1)
                mended = self._trimmed(mend_across_slits(self.search, simplices, self.sides, sight, suspect), core)
                triangulation, flawed = mended if mended[1].sum() < flawed.sum() else (triangulation, flawed)
            flawed = widen(triangulation.graph, flawed, 3)  # no set may reach across what is wrong there
        beyond = ~core | (np.diff(triangulation.stars.indptr) == 0)
        graph = triangulation.graph + diags_array(beyond, dtype=bool, format="csr") @ self.links
        return triangulation.as_part(graph, core & ~flawed)
