"""The boundary of a body in portions, each with one condition and the same groups all over, and the heat through them."""

from enum import IntEnum

import numpy as np
from scipy.sparse import csr_array

from ...domains.facets import group_rows
from ...nodes.graphs import colour, mask
from ...nodes.groups import facets_of_group
from ...validation import Array
from ..conditions import REST, Seam
from ..data.coefficients import Coefficients, in_divergence_form
from ..data.interpolation import Interpolator
from ..data.on_boundary import BoundaryDiffusion, sample_conditions, supplied
from ..geometry.body import BodyGeometry
from ..geometry.boundary import AXIS, INTERFACE, NO_KEY
from ..geometry.pieces import on_boundary, with_strips
from ..geometry.surface_mesh import SurfaceMesh
from ..rows.block import BodySamples
from ..rows.conservative.form import WeakForm
from ..rows.conservative.interpolants import Interpolants
from ..singular.correction import corrected, find_missed, integrated
from ..singular.places import Places


class Source(IntEnum):
    """Where the heat through a portion is known from.

    A flux condition gives it: by its data alone, or together with u. Under a Dirichlet condition and on a periodic side
    it is read from the conservative rows of the nodes. That through an interface is not asked for.
    """

    DATA, DATA_AND_U, DIRICHLET, PERIODIC, INTERFACE = range(5)


class Portions:
    """The P portions of the boundary of a body with N nodes.

    Attributes
    ----------
    quadrature
        On all facets, up to the curved edges.
    sources, groups
        Each portion's ``Source``; and for each name of a group, a mask of its portions.
    areas
        (N, P): the area of each portion under the hat function of each node.
    """

    def __init__(self, geometry: BodyGeometry, samples: BodySamples) -> None:
        assert geometry.mesh is not None
        self.mesh, (operator, _, boundary) = geometry.mesh, samples.equation
        keys, facets, names = geometry.facet_keys(boundary), self.mesh.facets, list(boundary.conditions)
        self.quadrature = quadrature = with_strips(geometry.surface.quadrature(np.arange(len(keys))))
        self._pieces, terms = on_boundary(quadrature), in_divergence_form(operator, geometry.cloud.dim)
        diffusion = BoundaryDiffusion.of(
            operator, terms, quadrature, self._pieces, Interpolator(self.mesh, geometry.degree)
        )
        absorption, supply = sample_conditions(quadrature, boundary, keys)
        self._supplied = supplied(quadrature, diffusion.conductance(absorption) / diffusion.multiplier, supply)
        along, _, reaction = diffusion.coefficients(absorption)
        self._on_u = Coefficients(
            along / diffusion.multiplier[..., None, None], reaction=reaction / diffusion.multiplier
        )

        sources = np.where(reaction.any(axis=1) | along.any(axis=(1, 2, 3)), Source.DATA_AND_U, Source.DATA)
        sources[~absorption.has_condition] = Source.DATA
        sources[~absorption.has_condition & boundary.is_dirichlet[facets.nodes].any(axis=1)] = Source.DIRICHLET
        for key, (name, condition) in enumerate(boundary.conditions.items()):
            if isinstance(condition, Seam):
                sources[keys == key] = {INTERFACE: Source.INTERFACE, AXIS: Source.DATA}.get(name, Source.PERIODIC)
        groups = {}
        for name in dict.fromkeys([*geometry.cloud.groups, REST]):
            own = keys == names.index(name) if name in names else np.zeros(len(keys), bool)
            if name in geometry.cloud.groups:
                own |= facets_of_group(geometry.cloud, self.mesh, name)
            elif name in names:
                own |= keys == NO_KEY
            groups[name] = own & (sources != Source.INTERFACE)
        order, starts = group_rows(
            np.column_stack([keys, sources, np.packbits(np.column_stack([*groups.values()]), axis=1)])
        )
        self._labels, self.sources = np.empty(len(keys), int), sources[order[starts]]
        self._labels[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
        self.groups = {name: own[order[starts]] for name, own in groups.items()}
        self.areas = self._by_node(self._pieces.factors @ quadrature.rule.points)

    def _by_node(self, of_vertices: Array) -> csr_array:
        """Add up (F, d) values at the vertices of the facets, for each node and portion."""
        nodes = self.mesh.facets.nodes
        places = nodes.ravel(), np.repeat(self._labels, nodes.shape[1])
        return csr_array((of_vertices.ravel(), places), shape=(len(self.mesh.points), len(self.sources)))

    def given_heat(self, interpolants: Interpolants, singular: list[Places], values: Array, wanted: Array) -> csr_array:
        """Return the (N, P) heat that the flux conditions let in round each node, through the portions in a mask.

        It is what the rows have on the boundary: u is the mean of the plan's interpolants, plus its singular part.
        """
        mesh, at_vertices, nodes = self.mesh, self._supplied * wanted[self._labels, None], self.mesh.facets.nodes
        wanted = np.flatnonzero(wanted & (self.sources == Source.DATA_AND_U))
        # Portions that share no node are weighed together, since the row of a node then belongs to one of them.
        colours = (
            colour(csr_array(abs(self.areas[:, wanted]).T @ abs(self.areas[:, wanted])))
            if len(wanted) > 1
            else 0 * wanted
        )
        for number in np.unique(colours):
            own = mask(wanted[colours == number], len(self.sources))[self._labels]
            parts, (rows, places, counts) = (
                [(self._pieces.take(own), self._on_u.take(own))],
                np.unique(nodes[own], False, True, True),
            )
            matrix = interpolants.weigh(
                WeakForm(mesh, np.unique(mesh.facets.cells[own]), self.quadrature.rule, None, parts), rows
            )
            for found in singular:

                def exact(
                    which: Array, tested: Array, found: Places = found, parts: list = parts, rows: Array = rows
                ) -> Array:
                    return integrated(found, 0 * found.diffusion, which, rows[tested], mesh, parts)

                matrix = corrected(found, find_missed(found, matrix, rows, exact), matrix)
            at_vertices[own] -= (matrix @ values / counts)[places].reshape(-1, nodes.shape[1])
        return self._by_node(at_vertices)

    def read_heat(self, rows: Array) -> csr_array:
        """Share out the heat that enters round each node, by its row, among the portions that no condition tells it for.

        Where two of those meet, each extrapolates its share from its other nodes. The result is (N, P).
        """
        is_read = (self.sources == Source.DIRICHLET) | (self.sources == Source.PERIODIC)
        if not (facets := is_read[self._labels]).any():
            return csr_array(self.areas.shape)
        side = SurfaceMesh.of(self.quadrature.take(facets), self._labels[facets])
        labels, count = np.empty(len(side.nodes), int), len(rows)
        labels[side.facets] = self._labels[facets, None]
        on_interface = mask(self.mesh.facets.nodes[self.sources[self._labels] == Source.INTERFACE], count)
        is_plain = ((np.bincount(side.nodes, minlength=count) == 1) & ~on_interface)[side.nodes]
        heat = np.where(is_plain, rows[side.nodes], 0.0)
        if (others := np.flatnonzero(~is_plain)).size and is_plain.any():
            heat[others] = side.transfer(is_plain, side, others, self.quadrature.surface.degree - 1, True) @ heat
        return csr_array((heat, (side.nodes, labels)), shape=self.areas.shape)
