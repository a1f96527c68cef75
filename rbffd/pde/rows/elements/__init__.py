"""The rows of finite elements: the equation tested against the polynomial of each Lagrange point of a patch.

They are the same integrals as those of conservative rows, and are added to those where the two kinds of cells meet.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ....basis.binding import BoundOperator
from ....basis.data import is_number
from ....basis.elements import tests_at, trials_at
from ....basis.quadrature import simplex_rule
from ....nodes.graphs import totals
from ....solvers.scaling import scale_rows
from ....validation import Array
from ...data.coefficients import Coefficients, in_divergence_form
from ...data.elements import assembled, integrands
from ...data.equation import BodyEquation
from ...data.integrals import rough_in_volume
from ...data.interpolation import Interpolator
from ...data.on_boundary import Absorption, BoundaryDiffusion, Supply, sample_conditions, supplied
from ...geometry.body import BodyGeometry
from ...geometry.boundary import Boundary, fixed_facets
from ...geometry.pieces import Pieces
from ...patches.mesh import Patch, inverted
from ...singular.correction import Tested, integrated
from ...singular.places import Places
from ..block import Block, BlockSamples, Kind, NodalCoefficients
from .faces import Faces
from .values import border_formulas
from .wells import unit_loads


class ElementCoefficients(NamedTuple):
    """An operator's coefficients ``inside`` the elements, and on their faces on the ``boundary``, if they have any."""

    inside: Coefficients
    boundary: BoundaryDiffusion | None


class ElementRows(Block):
    """One row for each Lagrange point of a ``patch``, whose hidden points are the last of the body's ``columns``."""

    _wells: tuple[Array, csr_array] | None = None
    _leaning: Pieces | None = None

    def __init__(self, geometry: BodyGeometry, patch: Patch, columns: int) -> None:
        assert geometry.mesh is not None
        super().__init__(patch.owners, Kind.CONSERVATIVE, columns)
        mesh, dim, self.geometry, self.patch = geometry.mesh, geometry.cloud.dim, geometry, patch
        self.unknowns = patch.numbers.copy()
        self.unknowns[patch.hidden] += columns - len(patch.hidden) - len(geometry.cloud)
        self.rule = rule = simplex_rule(dim, 2 * patch.degree if dim < 3 else 5)
        self.interpolator = Interpolator(mesh, geometry.degree)
        self.tests, self.trials = tests_at(rule.points, patch.degree), trials_at(rule.points, patch.degree)
        points, tangents = patch.mapped(np.arange(len(patch.parents)), rule.points)
        sizes, self.gradients = inverted(tangents)
        self.pieces = Pieces(
            patch.cells[patch.parents], points, rule.points @ patch.corners, sizes * rule.weights, sizes
        )
        self._volumes = self._summed(self._tested(self._weight(points))).clip(1e-300)
        if geometry.upwinding is not None:
            at = self.pieces.hats, patch.roots[patch.parents]
            self._leaning = geometry.upwinding.leaned(self.tested_pieces(), *at, rule, self.gradients, patch.degree)
        wanted = np.isin(mesh.facets.cells, patch.cells) & ~fixed_facets(mesh, geometry.boundary, geometry.facet_keys())
        self.faces = Faces(geometry, patch, wanted) if wanted.any() else None

    @property
    def volumes(self) -> Array:
        return self._volumes

    @cached_property
    def to_points(self) -> csr_array:
        """The matrix from the body's degrees of freedom to the values at the Lagrange points."""
        formulas, own = border_formulas(self.geometry, self.patch), np.flatnonzero(self.unknowns >= 0)
        formulas.resize(len(self.nodes), self.columns)
        return formulas + csr_array((np.ones(len(own)), (own, self.unknowns[own])), formulas.shape)

    def _weight(self, points: Array) -> Array | float:
        return 1.0 if self.geometry.radius is None else self.geometry.radius.weight(points)

    def _tested(self, values: Array | float) -> Array:
        if self._leaning is not None:
            return self._leaning.tested(values)
        return np.asarray((self.pieces.weights * values) @ self.tests.values)

    def _summed(self, inside: Array, on_faces: Array | None = None) -> Array:
        """Add up (E, B) integrals over the elements and (F, b) ones over the faces, for each Lagrange point."""
        sums = totals(self.patch.of_elements.ravel(), inside.ravel(), len(self.nodes))
        if on_faces is not None and self.faces is not None:
            sums = sums + totals(self.faces.points.ravel(), on_faces.ravel(), len(self.nodes))
        return sums

    def sample_operator(self, operator: BoundOperator, nodal: NodalCoefficients | None = None) -> ElementCoefficients:
        terms, faces = in_divergence_form(operator, self.geometry.cloud.dim), self.faces
        inside = Coefficients.on(self.pieces, terms, fits := self.interpolator)
        if faces is None:
            return ElementCoefficients(inside, None)
        return ElementCoefficients(inside, BoundaryDiffusion.of(operator, terms, faces.quadrature, faces.pieces, fits))

    def sample_conditions(self, boundary: Boundary) -> tuple[Absorption, Supply] | tuple[None, None]:
        if self.faces is None:
            return None, None
        return sample_conditions(self.faces.quadrature, boundary, self.geometry.facet_keys(boundary))

    def _unit_loads(self, points: Array, operator: BoundOperator) -> csr_array:
        """Return what ``unit_loads`` does. It is kept, for new strengths at the same points."""
        assert self.geometry.connectivity is not None
        if self._wells is None or not np.array_equal(self._wells[0], points):
            tensors = operator.diffusion_at(self.geometry.connectivity.search.closest(points)[1])
            is_plain = (tensors == tensors[:, :1, :1] * np.eye(points.shape[1])).all(axis=(1, 2)) & (
                tensors[:, 0, 0] != 0
            )
            is_plain &= self._leaning is None  # in a strong flow, Green's function is another
            laplacian = partial(self._integrals, Coefficients(np.ones((1, 1, 1, 1))), None)
            self._wells = points, unit_loads(self.geometry, self.patch, points, is_plain, laplacian)
        return self._wells[1]

    def sample_source(self, equation: BodyEquation, rough: Array) -> Array:
        means, wells = self._means_of_data(equation, rough), equation.source.wells
        if wells is None or not len(wells.points):
            return means
        return np.asarray(means + self._unit_loads(wells.points, equation.operator) @ wells.strengths / self._volumes)

    def _means_of_data(self, equation: BodyEquation, rough: Array) -> Array:
        source, (cells, points, hats, weights, *_), patch = equation.source.data, self.pieces, self.patch
        if is_number(source) and self._leaning is None:
            return np.full(len(self.nodes), source, dtype=float)
        if is_number(source):
            return np.asarray(source * self._summed(self._tested(self._weight(points))) / self._volumes)
        if not callable(source):
            source = self.interpolator.source_at_nodes(source, np.arange(len(rough)), equation.boundary.is_dirichlet)
        values = self.interpolator.in_cells(source, cells, hats, points) * self._weight(points)
        integrals = self._tested(values)
        if callable(source) and (rows := np.flatnonzero(rough[patch.roots[patch.parents]].any(axis=1))).size:
            volumes, mesh = weights[rows].sum(axis=1).clip(1e-300), self.interpolator.mesh

            def in_elements(which: Array, at: Array) -> Array:
                own, (places, tangents) = rows[which], patch.mapped(rows[which], at)
                values = self.interpolator.in_cells(source, cells[own], at @ patch.corners[own], places)
                return np.asarray(values * self._weight(places) * inverted(tangents)[0] / volumes[which, None])

            coarsely = self.geometry.method.second_opinion
            integrals[rows] = rough_in_volume(in_elements, volumes, mesh, patch.degree, coarsely)
            if self._leaning is not None:
                integrals[rows] += ((weights * values)[rows, None] @ self._leaning.added[rows])[:, 0]
        return np.asarray(self._summed(integrals) / self._volumes)

    def _local(self, coefficients: Coefficients) -> Array:
        """Return the (E, B, B) integrals of grad φ · (A grad u + β u) + φ (b · grad u + c u) over each element."""
        (diffusion, drift, reaction, carried), weights, gradients = coefficients, self.pieces.weights, self.gradients
        tests, trials = self.tests, self.trials
        if self._leaning is not None:  # each element has test functions of its own
            values, slopes = integrands(self._leaning, coefficients)
            local = np.einsum("eiaq,eqaj->eij", slopes, gradients.mT @ trials.slopes, optimize=True)
            return np.asarray(local if values is None else local + values @ trials.values)
        pulled = (gradients * diffusion if coefficients.is_isotropic else gradients @ diffusion) @ gradients.mT
        products = np.einsum("qai,qbj->qabij", tests.slopes, trials.slopes)
        parts = [np.tensordot(weights[..., None, None] * pulled, products, 3)]
        for vectors, products in (
            (drift, np.einsum("qi,qbj->qbij", tests.values, trials.slopes)),
            (carried, np.einsum("qai,qj->qaij", tests.slopes, trials.values)),
        ):
            if vectors.any():
                parts.append(np.tensordot(weights[..., None] * (gradients @ vectors[..., None])[..., 0], products, 2))
        if reaction.any():
            parts.append(np.tensordot(weights * reaction, np.einsum("qi,qj->qij", tests.values, trials.values), 1))
        return np.asarray(sum(parts))

    def _on_faces(self, samples: BlockSamples) -> Coefficients | None:
        """Return the coefficients on the faces. Without an absorption, all faces are insulated."""
        return None if samples.absorption is None else samples.operator.boundary.coefficients(samples.absorption)

    def _integrals(self, inside: Coefficients, on_faces: Coefficients | None) -> csr_array:
        numbers, size = self.patch.of_elements, len(self.nodes)
        matrix = csr_array((size, size)) if inside.is_zero else assembled(self._local(inside), numbers, size)
        if self.faces is None or on_faces is None or not (local := self.faces.matrices(on_faces)).any():
            return matrix
        return matrix + assembled(local, self.faces.points, size, numbers[self.faces.elements])

    def integrals(self, samples: BlockSamples) -> csr_array:
        """Return the (L, L) matrix of the weak form, with a row and a column for each Lagrange point."""
        return self._integrals(samples.operator.inside, self._on_faces(samples))

    def weigh(self, inside: Coefficients, on_faces: Coefficients | None) -> csr_array:
        """Return the rows for some coefficients in the elements and on their faces."""
        return scale_rows(self._integrals(inside, on_faces), 1 / self._volumes) @ self.to_points

    def matrix(self, samples: BlockSamples) -> csr_array:
        return self.weigh(samples.operator.inside, self._on_faces(samples))

    @cached_property
    def mass(self) -> csr_array:
        weight = np.broadcast_to(self._weight(self.pieces.points), self.pieces.weights.shape)
        return self.weigh(Coefficients(reaction=weight), None)

    def row_sums(self, samples: BlockSamples) -> Array:
        inside, on_faces = self._tested(samples.operator.inside.reaction), self._on_faces(samples)
        absorbed = None if self.faces is None or on_faces is None else self.faces.tested(on_faces.reaction)
        return np.asarray(self._summed(inside, absorbed) / self._volumes)

    def least_absorption(self, samples: BlockSamples) -> float:
        on_faces = samples.operator.boundary
        return 0.0 if on_faces is None else float(on_faces.normal_absorption(samples.absorption).real.min(initial=0))

    def _supplied(self, samples: BlockSamples) -> Array:
        assert self.faces is not None
        conductance = samples.operator.boundary.conductance(samples.absorption)
        return supplied(self.faces.quadrature, conductance, samples.supply)

    def load(self, samples: BlockSamples) -> Array:
        supplies = 0.0 if self.faces is None else self._summed(self._tested(0.0), self._supplied(samples))
        return np.asarray(samples.source + supplies / self._volumes)

    def given_heat(self, samples: BlockSamples, values: Array) -> Array:
        """Return the (F, b) heat that the conditions let in through the faces, for values at the Lagrange points."""
        on_faces = self._on_faces(samples)
        assert self.faces is not None and on_faces is not None
        absorbed = self.faces.matrices(on_faces) @ values[self.patch.of_elements[self.faces.elements], None]
        return np.asarray(self._supplied(samples) - absorbed[..., 0])

    def tested_pieces(self) -> Pieces:
        """Return the elements as pieces whose hat functions are their own test functions."""
        if self._leaning is not None:
            return self._leaning
        vectors = self.tests.slopes.mT @ self.gradients
        return self.pieces._replace(hats=self.tests.values[None], vectors=vectors, factors=self.pieces.weights)

    def on_functions(self, found: Places, diffusion: Array, places: Array, rows: Array, samples: BlockSamples) -> Array:
        patch, parts, inside = self.patch, [], samples.operator.inside
        if not inside.is_constant_diffusion:  # as in conservative rows
            parts.append(Tested(self.tested_pieces(), inside, patch.roots[patch.parents], patch.of_elements))
        if self.faces is not None and (on_faces := self._on_faces(samples)) is not None:
            roots = patch.roots[patch.parents[self.faces.elements]]
            parts.append(Tested(self.faces.tested_pieces(), on_faces, roots, self.faces.points))
        return np.asarray(integrated(found, diffusion, places, rows, parts) / self._volumes[rows, None])
