"""The problem in one body, with its seams insulated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..basis.binding import BoundOperator
from ..basis.radial import Radius
from ..errors import InputError, warn
from ..nodes.bodies import Body
from ..nodes.cloud import Cloud
from ..nodes.graphs import mask
from ..nodes.sides import FACING
from ..nodes.triangulation import Facets, Triangulation, shapes
from ..spatial.precision import spread_sample
from ..validation import Array, Data, place
from .boundary import AXIS, INTERFACE, Boundary, Claims, FacetFinder, claim_facets, claim_nodes
from .conditions import INSULATED_SEAM, Named, Periodic, restrict_conditions
from .layout import Layout

_SAG, _OFTEN = 0.5, 0.2
"""A layer is misread if the chords sag by the first share of the height, in the second share of its cells."""


class NoCells(InputError):
    """The cells that a body has made for itself do not fit its seams."""

    def __init__(self, point: Array) -> None:
        super().__init__(
            f"The cells do not fit the interface or periodic side at {place(point)}: they overlap or leave a gap. A "
            "layer or a tip may be too thin there for the spacing. Refine the nodes."
        )


def _check_layers(mesh: Triangulation, facets: Facets) -> None:
    """Warn where a curved layer is one cell thick, and its cells are not as thick as it is.

    So it is if the nodes of its two faces are staggered, and the chords sag by a good part of the thickness.
    """
    assert mesh.sides is not None
    simplices, dim = mesh.simplices[facets.cells], mesh.points.shape[1]
    apexes = simplices[np.arange(len(simplices)), dim * (dim + 1) // 2 - facets.corners.sum(axis=1)]
    corners, slopes = mesh.points[facets.nodes], shapes(mesh.points[simplices]).slopes
    heights = np.einsum("fa,fa->f", corners[:, 0] - mesh.points[apexes], facets.normals)
    hats = np.take_along_axis(heights[:, None] * (slopes @ facets.normals[..., None])[..., 0], facets.corners, 1)
    to_corners = corners - (mesh.points[apexes] + heights[:, None] * facets.normals)[:, None]
    sags = np.einsum("fk,fka,fka->f", hats, to_corners, mesh.sides.normals[facets.sides]) / 2
    across = np.einsum("fa,fa->f", mesh.plain_normals[apexes], facets.normals) < FACING
    wrong = across & (np.abs(sags) > _SAG * heights)
    if wrong.sum() > _OFTEN * across.sum():
        warn(
            f"A curved layer is too thin for its cells, as at {place(corners[wrong.argmax(), 0])}: their chords sag by "
            "a good part of its thickness, so it may conduct far too well. Refine the nodes along it."
        )


def claim_body(body: Body, count: int, named: Named, members: Mapping[str, Array], radius: Radius | None) -> Claims:
    """From the conditions on all ``count`` nodes, and the ``members`` of their keys."""
    cloud, seams = body.cloud, dict[str, FacetFinder]()
    named = named if body.interface is None else restrict_conditions(named, count, body.nodes)
    members = {name: body.local(nodes) for name, nodes in members.items()}
    if body.interface is not None:
        members[INTERFACE], seams[INTERFACE] = body.interface.nodes, body.interface.facets
    if radius is not None and (on_axis := radius.is_on_axis(cloud.points))[cloud.boundary].any():
        members[AXIS] = cloud.boundary[on_axis[cloud.boundary]]
        seams[AXIS] = lambda mesh: np.asarray(on_axis[mesh.facets.nodes].all(axis=1))
    conditions = {name: INSULATED_SEAM if isinstance(own, Periodic) else own for name, own in named.items()}
    return claim_nodes(cloud, conditions | dict.fromkeys(seams, INSULATED_SEAM), members, seams)


@dataclass(frozen=True)
class Subproblem:
    """The ``operator`` and the ``source`` are the ``body``'s own, on its nodes; neither is a dict by region."""

    body: Body
    operator: BoundOperator
    source: Data
    layout: Layout
    boundary: Boundary

    @property
    def cloud(self) -> Cloud:
        return self.body.cloud

    @property
    def mesh(self) -> Triangulation:
        assert self.layout.cover is not None
        return self.layout.cover.triangulation

    @cached_property
    def conductivity(self) -> float:
        """A typical one."""
        tensors = self.operator.conductivity_at(spread_sample(np.arange(len(self.cloud)), 100))
        return float(np.median(np.einsum("ijj->i", tensors))) / self.cloud.dim

    @cached_property
    def _keys(self) -> Array:
        return claim_facets(self.cloud, self.mesh, self.boundary.claims)

    def facets_of(self, name: str) -> Array:
        """Those on which the condition of a key holds. There may be none between Dirichlet nodes."""
        if self.layout.cover is None:
            return np.empty(0, int)
        return np.flatnonzero(self._keys == list(self.boundary.claims.conditions).index(name))

    def whole_nodes(self, facets: Array) -> Array:
        """(F, d): the vertices of some facets, in the numbers of the whole cloud."""
        return self.body.nodes[self.mesh.facets.nodes[facets]] if facets.size else np.empty((0, self.cloud.dim), int)

    def with_claims(self, claims: Claims) -> "Subproblem":
        return replace(self, boundary=self.layout.boundary(self.cloud, self.operator, claims))

    def require_cells(self, names: list[str]) -> None:
        """On the seams of these keys, only conservative rows add up."""
        claims, cover = self.boundary.claims, self.layout.cover
        on_seams = mask(np.concatenate([claims.members[name] for name in names]), len(self.cloud))
        if not (nodes := np.flatnonzero(on_seams & claims.flux_nodes())).size:
            return
        if self.layout.connectivity is None:
            raise InputError("Regions and periodic sides need an equation of second order, in up to three dimensions.")
        if cover is not None and (bare := nodes[~cover.covers(nodes)]).size:
            raise NoCells(self.cloud.points[bare[0]])
        if INTERFACE in names and self.cloud.dim > 1:
            _check_layers(self.mesh, self.mesh.facets.take(self.facets_of(INTERFACE)))
