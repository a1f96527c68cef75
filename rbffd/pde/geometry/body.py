"""The geometry of one body: its nodes, its simplices, its curved surface and its conditions."""

from dataclasses import dataclass, replace

import numpy as np

from ...assembly.method import Method
from ...basis.radial import Radius
from ...nodes.bodies import Body
from ...nodes.cloud import Cloud
from ...nodes.connectivity import Connectivity
from ...nodes.graphs import mask
from ...nodes.triangulation import Triangulation
from ...validation import Array
from .boundary import Boundary, closed_by_facets, closed_by_sides, facet_keys
from .singular_nodes import find_singular, margin_of_flux_conditions, margin_round
from .surface import Surface, surface_of
from .upwinding import Upwinding


@dataclass(frozen=True)
class BodyGeometry:
    """One material, in its own numbering of the nodes.

    Attributes
    ----------
    boundary
        The conditions that the geometry was made for.
    connectivity
        The links between the nodes. Without them there are no simplices: so it is beyond three dimensions, and for an
        equation that has no conditions or is not of second order.
    singular, margin
        Masks of the nodes at which u is singular, and of all those at which collocation is not trusted.
    mesh
        The body's one triangulation: its own cells, or else simplices round the margin. It is ``None`` until the
        margin has a node.
    upwinding
        What makes the test functions lean, if there is a strong flow.
    is_linear
        Whether all interpolants are linear, as in an image that is too large for anything better.
    """

    body: Body
    radius: Radius | None
    method: Method
    boundary: Boundary
    connectivity: Connectivity | None
    singular: Array
    margin: Array
    mesh: Triangulation | None = None
    upwinding: Upwinding | None = None
    is_linear: bool = False

    @property
    def cloud(self) -> Cloud:
        return self.body.cloud

    @property
    def degree(self) -> int:
        """The degree of all that works on the simplices. It needs polynomials even where a kernel does without.

        In a strong flow it is at least 3. Leaning test functions would smear quadratic interpolants ten times as much.
        """
        return max(self.method.degree, 2 if self.upwinding is None else 3) if self.method.degree >= 2 else 4

    @property
    def prefers_elements(self) -> bool:
        """Whether this is a second opinion whose elements have the degree of the first one's formulas, or more.

        It then takes a patch wherever its own formulas or singular functions are in the least doubt.
        """
        return self.method.second_opinion and self.cloud.dim == 2 and self.degree <= 6

    @property
    def surface(self) -> Surface:
        """The true boundary over the facets. A second opinion does not rely on the normals that a mesh was given."""
        assert self.mesh is not None
        return surface_of(self.mesh, self.degree, by_normals=not (self.method.second_opinion and self.cloud.cells))

    def facet_keys(self, boundary: Boundary | None = None) -> Array:
        """Return the number of the key that holds on each facet, under the geometry's own conditions or others."""
        assert self.mesh is not None
        return facet_keys(self.cloud, self.mesh, self.boundary if boundary is None else boundary)

    def is_meshed(self, nodes: Array) -> Array:
        """Keep those nodes of a mask that simplices surround."""
        which = np.flatnonzero(nodes)
        return mask(which[:0] if self.mesh is None else which[self.mesh.is_complete_at(which)], len(nodes))

    def closed(self, boundary: Boundary) -> Boundary:
        """Complete what some conditions say at the nodes by what they say on the faces between them."""
        meshed = self.is_meshed(flux := boundary.flux_nodes())
        if self.mesh is not None and flux.any():
            boundary = closed_by_facets(self.cloud, self.mesh, boundary, meshed)
        return closed_by_sides(self.cloud, boundary, flux & ~meshed)

    def widened(self, nodes: Array, mesh_all: bool = False) -> "BodyGeometry":
        """Add the nodes of a mask to the margin. A cloud without cells gets simplices round them, or round all."""
        if self.connectivity is None or not (nodes & ~self.margin).any():
            return self
        margin = self.margin | nodes
        return replace(self, margin=margin, mesh=self.connectivity.triangulate(None if mesh_all else margin))


def describe_body(body: Body, boundary: Boundary, radius: Radius | None, method: Method, order: int) -> BodyGeometry:
    """Find the singular nodes and the margin of a body, for an equation of this order, and triangulate round them."""
    cloud, connectivity = body.cloud, method.pool(body.cloud).connectivity
    nowhere = np.zeros(len(cloud), bool)
    if connectivity is None or order != 2 or not boundary.conditions:
        boundary = closed_by_sides(cloud, boundary, boundary.flux_nodes())
        return BodyGeometry(body, radius, method, boundary, None, nowhere, nowhere)
    singular = find_singular(cloud, connectivity, boundary) | (nowhere if body.kinks is None else body.kinks)
    margin = margin_round(singular, connectivity, boundary, method.degree)
    margin |= margin_of_flux_conditions(connectivity, boundary)
    geometry = BodyGeometry(body, radius, method, boundary, connectivity, singular, nowhere).widened(margin)
    return replace(geometry, boundary=geometry.closed(boundary))
