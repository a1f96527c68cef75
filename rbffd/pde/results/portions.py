"""The boundary of a body in portions, each with one condition and the same groups all over, and the heat in them."""

from enum import IntEnum
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ...basis.binding import BoundOperator
from ...basis.elements import lattice
from ...domains.facets import group_rows
from ...nodes.cloud import Cloud
from ...nodes.graphs import colour, incidence, mask
from ...nodes.groups import facets_of_group
from ...nodes.triangulation import Triangulation
from ...validation import Array
from ..conditions import REST, Seam
from ..data.coefficients import Coefficients, in_divergence_form
from ..data.interpolation import Interpolator
from ..data.on_boundary import BoundaryDiffusion, sample_conditions, supplied
from ..geometry.body import BodyGeometry
from ..geometry.boundary import AXIS, INTERFACE, NO_KEY, Boundary, sheets
from ..geometry.pieces import on_boundary, with_strips
from ..geometry.surface_mesh import SurfaceMesh
from ..laws.heat import ExtraHeat
from ..rows.block import BlockSamples, BodySamples
from ..rows.conservative.form import WeakForm
from ..rows.conservative.interpolants import Interpolants
from ..rows.elements import ElementRows
from ..singular.correction import Tested, corrected, find_missed, integrated
from ..singular.places import Places


class Source(IntEnum):
    """Where the heat through a portion is known from.

    A flux condition gives it: by its data alone, or together with u. Under a Dirichlet condition and on a periodic side
    it is read from the conservative rows of the nodes. That through an interface is not asked for.
    """

    DATA, DATA_AND_U, DIRICHLET, PERIODIC, INTERFACE = range(5)


def _sources_of_facets(boundary: Boundary, keys: Array, facets: Array, involves_u: Array) -> Array:
    """Return the ``Source`` of each of (F, d) facets, which have these keys."""
    has_condition = boundary.has_flux(keys, facets)
    sources = np.where(involves_u & has_condition, Source.DATA_AND_U, Source.DATA)
    sources[~has_condition & boundary.is_dirichlet[facets].any(axis=1)] = Source.DIRICHLET
    for key, (name, condition) in enumerate(boundary.conditions.items()):
        if isinstance(condition, Seam):
            sources[keys == key] = {INTERFACE: Source.INTERFACE, AXIS: Source.DATA}.get(name, Source.PERIODIC)
    return sources


def _facets_of_groups(cloud: Cloud, mesh: Triangulation, names: list[str], keys: Array) -> dict[str, Array]:
    """Mask the facets of each group: those between its nodes, and those whose key is its place among the ``names``."""
    groups = {}
    for name in dict.fromkeys([*cloud.groups, REST]):
        groups[name] = keys == names.index(name) if name in names else np.zeros(len(keys), bool)
        if name in cloud.groups:
            groups[name] |= facets_of_group(cloud, mesh, name)
        elif name in names:
            groups[name] |= keys == NO_KEY
    return groups


class Portions:
    """The P portions of the boundary of a body with N nodes.

    Attributes
    ----------
    quadrature
        On all facets, up to the curved edges.
    sources, groups, conductances
        Each portion's ``Source``; for each name of a group, a mask of its portions; and the integral of |h| over each.
    areas
        (N, P): the area of each portion under the hat function of each node.
    """

    def __init__(self, geometry: BodyGeometry, samples: BodySamples, extra: ExtraHeat | None) -> None:
        assert geometry.mesh is not None
        mesh, (operator, _, boundary) = geometry.mesh, samples.equation
        keys, terms = geometry.facet_keys(boundary), in_divergence_form(operator, geometry.cloud.dim)
        quadrature = with_strips(geometry.surface.quadrature(np.arange(len(keys))))
        self.mesh, self.quadrature, self._pieces = mesh, quadrature, on_boundary(quadrature)
        diffusion = BoundaryDiffusion.of(operator, terms, quadrature, self._pieces, Interpolator(mesh, geometry.degree))
        absorption, supply = sample_conditions(quadrature, boundary, keys)
        (along, _, reaction, _), multiplier = diffusion.coefficients(absorption), diffusion.multiplier
        self._supplied = supplied(quadrature, diffusion.conductance(absorption) / multiplier, supply)
        if extra is not None:
            by_laws = extra.through_facets(geometry, quadrature, self._pieces)
            self._supplied = self._supplied + by_laws * absorption.has_condition[:, None] / multiplier[:, :1]
        self._extra = extra
        self._on_u = Coefficients(along / multiplier[..., None, None], reaction=reaction / multiplier)

        involves_u = np.asarray(reaction.any(axis=1) | along.any(axis=(1, 2, 3)))
        sources = _sources_of_facets(boundary, keys, mesh.facets.nodes, involves_u)
        for on_sheet in sheets(mesh.facets.nodes, boundary, keys).values():
            sources[on_sheet] = Source.DATA
        groups = _facets_of_groups(geometry.cloud, mesh, list(boundary.conditions), keys)
        in_groups = np.packbits(np.column_stack([*groups.values()]), axis=1)
        order, starts = group_rows(np.column_stack([keys, sources, in_groups]))
        self._labels, self.sources = np.empty(len(keys), int), sources[order[starts]]
        self._labels[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
        self.groups = {name: own[order[starts]] & (self.sources != Source.INTERFACE) for name, own in groups.items()}
        self._is_dirichlet, self._in_patch = boundary.is_dirichlet, np.zeros(len(keys), bool)
        self._is_stiff = (sources == Source.DATA_AND_U) & (diffusion.biot_numbers(absorption, quadrature) > 1)
        self.areas = self._by_node(self._pieces.factors @ quadrature.rule.points)
        self.conductances = np.bincount(self._labels, np.abs(self._pieces.weights * self._on_u.reaction).sum(axis=1))

    def take_from_elements(
        self, rows: ElementRows, samples: BlockSamples, values: Array, operator: BoundOperator
    ) -> None:
        """Let the elements of a patch give the heat through their facets, for these values at their Lagrange points."""
        if rows.faces is None:
            return
        quadrature, count, degree = rows.faces.quadrature, len(self.mesh.points), rows.patch.degree
        facets, at_points = quadrature.facets, lattice(self.mesh.points.shape[1] - 1, degree) / degree
        hats = quadrature.in_facets(np.arange(len(facets.nodes)), at_points)
        heat = rows.given_heat(samples, values) + (0.0 if self._extra is None else self._extra.through_faces(rows))
        heat = (heat[:, None] @ hats)[:, 0] / operator.multiplier_at(facets.nodes.ravel()).reshape(facets.nodes.shape)
        # This triangulation may be larger than the plan's, so facets are matched by their nodes.
        shared = (incidence(facets.nodes, count).astype(np.int8) @ incidence(self.mesh.facets.nodes, count).T).tocoo()
        faces, which = (own[shared.data == facets.nodes.shape[1]] for own in (shared.row, shared.col))
        self._supplied = self._supplied.astype(np.result_type(self._supplied, heat))
        self._in_patch[which], self._supplied[which] = True, 0.0
        is_same = facets.nodes[faces, :, None] == self.mesh.facets.nodes[which, None]
        np.add.at(self._supplied, which, (heat[faces, None] @ is_same)[:, 0])

    def _by_node(self, of_vertices: Array) -> csr_array:
        """Add up (F, d) values at the vertices of the facets, for each node and portion."""
        nodes = self.mesh.facets.nodes
        places = nodes.ravel(), np.repeat(self._labels, nodes.shape[1])
        return csr_array((of_vertices.ravel(), places), shape=(len(self.mesh.points), len(self.sources)))

    def given_heat(self, interpolants: Interpolants, singular: list[Places], values: Array, wanted: Array) -> csr_array:
        """Return the (N, P) heat that the flux conditions let in round each node, through the portions in a mask.

        Portions that share no node are weighed together, since the row of a node then belongs to one of them.
        """
        at_vertices = (self._supplied * wanted[self._labels, None]).astype(np.result_type(self._supplied, values))
        which = np.flatnonzero(wanted & (self.sources == Source.DATA_AND_U))
        areas = abs(self.areas[:, which]) if len(which) > 1 else None
        colours = np.zeros(len(which), int) if areas is None else colour(csr_array(areas.T @ areas))
        for number in np.unique(colours):
            if (facets := mask(which[colours == number], len(self.sources))[self._labels] & ~self._in_patch).any():
                at_vertices[facets] -= self._absorbed(facets, interpolants, singular, values)
        heat = self._by_node(at_vertices)
        return (
            self._with_stiff_ends(heat, stiff)
            if (stiff := self._is_stiff & wanted[self._labels] & ~self._in_patch).any()
            else heat
        )

    def _with_stiff_ends(self, heat: csr_array, is_stiff: Array) -> csr_array:
        """Correct the given heat at the ends of the stiff facets, whose Biot number above 1 magnifies the error of u.

        A node's row keeps the sum over its facets right. But a Dirichlet node has no row, and two stiff portions do not
        know their shares of the sum. There the heat is extrapolated along each portion.
        """
        touching = self._by_node(np.broadcast_to(1.0 * is_stiff[:, None], self.mesh.facets.nodes.shape)) > 0
        if not (is_end := touching.sum(axis=1) > 1 - self._is_dirichlet).any():
            return heat
        ends, portions = touching * is_end[:, None], touching.sum(axis=0) > 0
        extrapolated = self._along_portions(portions[self._labels], (heat * portions).sum(axis=1), is_end)
        changes = (extrapolated - heat) * ends
        excess = changes.sum(axis=1) * ~self._is_dirichlet / ends.sum(axis=1).clip(1)
        return csr_array(heat + changes - ends * excess[:, None])

    def _absorbed(self, facets: Array, interpolants: Interpolants, singular: list[Places], values: Array) -> Array:
        """Return the part of the outflow that depends on u, such as h u, at each vertex of the facets in a mask.

        It is what the rows have on the boundary: u is the mean of the plan's interpolants, plus its singular part.
        """
        mesh, parts = self.mesh, [(self._pieces.take(facets), self._on_u.take(facets))]
        nodes, places, counts = np.unique(mesh.facets.nodes[facets], return_inverse=True, return_counts=True)
        form = WeakForm(mesh, np.unique(mesh.facets.cells[facets]), self.quadrature.rule, None, parts)
        matrix = interpolants.weigh(form, nodes)

        def exact(found: Places, which: Array, rows: Array) -> Array:
            return integrated(found, 0 * found.diffusion, which, nodes[rows], Tested.by_hats(mesh, parts))

        for found in singular:
            matrix = corrected(found, find_missed(found, matrix, nodes, partial(exact, found)), matrix)
        return np.asarray((matrix @ values / counts)[places].reshape(-1, mesh.points.shape[1]))

    def read_heat(self, rows: Array) -> csr_array:
        """Share out the heat that enters round each node, by its row, among the Dirichlet and periodic portions."""
        sources = self.sources[self._labels]
        if not (facets := (sources == Source.DIRICHLET) | (sources == Source.PERIODIC)).any():
            return csr_array(self.areas.shape)
        return self._along_portions(facets, rows, mask(self.mesh.facets.nodes[sources == Source.INTERFACE], len(rows)))

    def _along_portions(self, facets: Array, of_nodes: Array, is_unknown: Array) -> csr_array:
        """Give the heat of each node to its portion among the facets in a mask. The result is (N, P).

        Where two of those meet, and at the nodes in the mask ``is_unknown``, each extrapolates from its other nodes.
        """
        side = SurfaceMesh.of(self.quadrature.take(facets), self._labels[facets])
        labels = np.empty(len(side.nodes), int)
        labels[side.facets] = self._labels[facets, None]
        is_plain = ((np.bincount(side.nodes, minlength=len(of_nodes)) == 1) & ~is_unknown)[side.nodes]
        heat = np.where(is_plain, of_nodes[side.nodes], 0.0)
        if (others := np.flatnonzero(~is_plain)).size and is_plain.any():
            heat[others] = side.transfer(is_plain, side, others, self.quadrature.surface.degree - 1, True) @ heat
        return csr_array((heat, (side.nodes, labels)), shape=self.areas.shape)
