"""The points at which rows evaluate a law, and the way from values there to a matrix or a load."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from ...basis.data import is_number
from ...basis.elements import Tabulated, lattice, trials_at
from ...basis.quadrature import simplex_rule
from ...nodes.triangulation import shapes
from ...validation import Array, sample
from ..data.coefficients import Coefficients
from ..data.interpolation import Interpolator
from ..geometry.body import BodyGeometry
from ..geometry.pieces import Pieces
from ..geometry.surface import BoundaryQuadrature
from ..geometry.upwinding import tested_simplices
from ..patches.points import LagrangePoints
from ..plan.body import BodyPlan
from ..rows.block import Block
from ..rows.conservative import ConservativeRows
from ..rows.conservative.form import WeakForm
from ..rows.conservative.table import Reweigher
from ..rows.elements import ElementRows
from ..rows.elements.values import value_formulas
from ..rows.summed import SummedRows

_PATIENCE = 8
"""The interpolants are tabulated after so many Jacobians, which have by then cost as much as the table does."""


class State(NamedTuple):
    """The (P, Q) values of u and its (P, Q, d) gradients, at Q points in each of P pieces."""

    u: Array
    grad: Array


class Integrand(NamedTuple):
    """The (P, Q) ``scalar`` that multiplies a test function, and the (P, Q, d) ``flux`` that multiplies its gradient.

    On the boundary the flux multiplies minus the test function times the normal.
    """

    scalar: Array
    flux: Array


class Reader(NamedTuple):
    """Reads the state in P pieces from polynomials with B Lagrange points each.

    Attributes
    ----------
    numbers, bounding
        The (P, B) numbers of those points, and the (P, k) ones of those whose values bound u in each piece.
    trials, gradients
        The polynomials at the pieces' points, and the (P, Q or 1, d, d) gradients of their coordinates.
    """

    numbers: Array
    bounding: Array
    trials: Tabulated
    gradients: Array

    def read(self, values: Array) -> State:
        """Return the state for these values at the Lagrange points, without the polynomials' overshoots.

        Across a front that the nodes do not resolve, those could leave the range in which a law is defined.
        """
        own, bounds = values[self.numbers], values[self.bounding]
        own = own - (first := own[:, :1])  # a large offset, as of kelvin, would cost the gradient digits
        if self.trials.values.ndim == 2:
            u, slopes = own @ self.trials.values.T, np.tensordot(own, self.trials.slopes, (1, 2))
        else:
            u, slopes = (np.einsum("p...b,pb->p...", table, own) for table in self.trials)
        grad = (
            slopes @ self.gradients[:, 0]
            if self.gradients.shape[1] == 1
            else (slopes[:, :, None] @ self.gradients)[:, :, 0]
        )
        return State((first + u).clip(bounds.min(axis=1)[:, None], bounds.max(axis=1)[:, None]), grad)


class Station(NamedTuple):
    """Q points in each of P pieces of one body.

    Attributes
    ----------
    pieces, tested, tests
        The pieces in the body's simplices, the same with the rows' own test functions, and the (P, B) numbers of those.
        Collocated rows have no ``pieces``: their points are the nodes ``tests``.
    quadrature
        That of the pieces, if they are facets of the boundary.
    """

    geometry: BodyGeometry
    reader: Reader
    pieces: Pieces | None
    tested: Pieces
    tests: Array
    quadrature: BoundaryQuadrature | None = None

    @property
    def points(self) -> Array:
        return self.tested.points

    @property
    def weight(self) -> Any:
        """The element of volume, which a collocated row goes without."""
        radius = self.geometry.radius
        return 1.0 if radius is None or self.pieces is None else radius.weight(self.points)

    def sample(self, data: Any) -> Array:
        """Return the (P, Q) values of a number, a function of the points, or an array."""
        if is_number(data):
            return np.full((1, 1), data)
        if self.pieces is None or self.geometry.mesh is None:
            return sample(data, self.geometry.cloud.points, "The coefficient", self.tests[:, 0])[:, None]
        interpolator = Interpolator(self.geometry.mesh, self.geometry.degree)
        return interpolator.coefficient(data, self.pieces.cells, self.pieces.hats, self.points)

    def integrals(self, integrand: Integrand) -> Array:
        """Integrate against each test function of each piece. The result is (P, B)."""
        integrals = self.tested.tested(integrand.scalar)
        if integrand.flux.any():
            vectors, flux = self.tested.vectors, integrand.flux * self.tested.factors[..., None]
            if vectors.shape[1] == 1:
                flux = np.ones((1, flux.shape[1])) @ flux
            integrals = integrals + np.einsum("pqba,pqa->pb", vectors, flux)
        return integrals

    def totals(self, integrand: Integrand, count: int) -> Array:
        """Add the integrals up for each of so many test functions."""
        return np.bincount(self.tests.ravel(), self.integrals(integrand).ravel(), count)


class Stations(Protocol):
    """The stations of some rows. The arguments and results of the methods have one entry for ``each``."""

    each: list[Station]

    def read(self, values: Array) -> list[State]:
        """Return the states, for the values of the body's degrees of freedom."""

    def matrix(self, coefficients: Sequence[Coefficients]) -> csr_array:
        """Return the rows of the linear operator with these coefficients."""

    def load(self, integrands: Sequence[Integrand]) -> Array:
        """Return what the rows make of these integrands."""


class AtNodes:
    """The stations of collocated rows. They serve only laws without derivatives, which need no more than the value."""

    def __init__(self, geometry: BodyGeometry, rows: Block) -> None:
        nodes, dim, self._mass = rows.nodes[:, None], geometry.cloud.dim, rows.mass
        reader = Reader(nodes, nodes, Tabulated(np.ones((1, 1)), np.zeros((1, dim, 1))), np.zeros((1, 1, dim, dim)))
        pieces = Pieces(rows.nodes, geometry.cloud.points[nodes], np.ones((1, 1, 1)), np.ones(nodes.shape), nodes[:0])
        self.each, self._is_equation = [Station(geometry, reader, None, pieces, nodes)], self._mass.sum(axis=1)

    def read(self, values: Array) -> list[State]:
        return [self.each[0].reader.read(values)]

    def matrix(self, coefficients: Sequence[Coefficients]) -> csr_array:
        return csr_array(diags_array(coefficients[0].reaction[:, 0] * self._is_equation) @ self._mass)

    def load(self, integrands: Sequence[Integrand]) -> Array:
        return np.asarray(integrands[0].scalar[:, 0] * self._is_equation)


class CellPolynomials:
    """Polynomials in some simplices, whose values at the Lagrange points come from kernel formulas.

    Their degree is just over half of the rows', since their error enters the rows squared.
    """

    def __init__(self, geometry: BodyGeometry, cells: Array) -> None:
        assert geometry.mesh is not None
        self._geometry, self._mesh, self._cells = geometry, geometry.mesh, cells
        self._degree, (count, dim) = max(2, (geometry.degree + 1) // 2), self._mesh.points.shape
        self._points = LagrangePoints.of(self._mesh.simplices[cells], eye_array(count, format="csr"), self._degree)
        self._numbers, self._vertices = self._points.of_elements, lattice(dim, self._degree).max(axis=1) == self._degree

    @cached_property
    def to_points(self) -> csr_array:
        """The matrix from the values at the nodes to those at the Lagrange points."""
        others, hats = np.flatnonzero(self._points.nodes < 0), self._points.weights
        formulas = value_formulas(self._geometry, hats, others, hats[others] @ self._mesh.points, self._degree)
        return formulas + diags_array(1.0 * (self._points.nodes >= 0)) @ hats

    def station(self, pieces: Pieces, inside: bool, quadrature: BoundaryQuadrature | None = None) -> Station:
        """Return the station on some pieces, which are the simplices themselves if they are ``inside``."""
        vertices, numbers = (
            self._mesh.simplices[pieces.cells],
            self._numbers[np.searchsorted(self._cells, pieces.cells)],
        )
        corners = self._mesh.points[vertices]
        slopes = shapes(corners).slopes
        hats = pieces.hats[0] if inside else (pieces.points - corners[:, :1]) @ slopes.mT + np.eye(vertices.shape[1])[0]
        reader = Reader(numbers, numbers[:, self._vertices], trials_at(hats, self._degree), slopes[:, None, 1:])
        return Station(self._geometry, reader, pieces, pieces, vertices, quadrature)


class InKernelCells:
    """The stations of conservative rows: in their simplices and slivers, on their facets, or both."""

    def __init__(self, rows: ConservativeRows, in_volume: bool, on_facets: bool) -> None:
        support, self._rows, self._in_volume = rows.support, rows, in_volume
        geometry, mesh, facets = support.geometry, support.mesh, support.boundary if on_facets else None
        self._rule, self._weigher = (
            simplex_rule(geometry.cloud.dim, geometry.degree + 1),
            Reweigher(rows.interpolants, rows.nodes, _PATIENCE),
        )
        self._cells = (
            support.cells if in_volume else support.cells[:0] if facets is None else np.unique(facets.facets.cells)
        )
        self.each: list[Station] = []
        if not self._cells.size:
            return
        self._polynomials = polynomials = CellPolynomials(geometry, self._cells)
        if in_volume:
            simplices = tested_simplices(mesh, self._cells, self._rule, geometry.upwinding)
            self.each = [
                polynomials.station(own, own is simplices) for own in (simplices, *support.slivers, *support.walls)
            ]
        if facets is not None:
            self.each.append(polynomials.station(support.on_boundary, False, facets))

    def read(self, values: Array) -> list[State]:
        if not self.each:
            return []
        at_points = self._polynomials.to_points @ values[: len(self._rows.support.mesh.points)]
        return [own.reader.read(at_points) for own in self.each]

    def matrix(self, coefficients: Sequence[Coefficients]) -> csr_array:
        beyond = [(station.tested, own) for station, own in zip(self.each, coefficients, strict=True)]
        inside, support = beyond.pop(0)[1] if self._in_volume else None, self._rows.support
        form = WeakForm(support.mesh, self._cells, self._rule, inside, beyond, upwinding=support.geometry.upwinding)
        return self._rows.as_means(self._weigher.weigh(form))

    def load(self, integrands: Sequence[Integrand]) -> Array:
        rows, pairs = self._rows, zip(self.each, integrands, strict=True)
        totals = sum((station.totals(own, rows.columns) for station, own in pairs), np.zeros(rows.columns))
        return np.asarray(totals[rows.nodes] / rows.volumes)


class InElements:
    """The stations of a patch: in its elements, on their faces, or both."""

    def __init__(self, rows: ElementRows, in_volume: bool, on_facets: bool) -> None:
        self._rows, self.each, numbers, faces = rows, list[Station](), rows.patch.of_elements, rows.faces
        if in_volume:
            reader = Reader(numbers, numbers, rows.trials, rows.gradients)
            self.each.append(Station(rows.geometry, reader, rows.pieces, rows.tested_pieces(), numbers))
        if on_facets and faces is not None:
            reader = Reader(numbers[faces.elements], faces.points, faces.trials, faces.gradients)
            tested = faces.tested_pieces()
            self.each.append(Station(rows.geometry, reader, faces.pieces, tested, faces.points, faces.quadrature))

    def read(self, values: Array) -> list[State]:
        at_points = self._rows.to_points @ values
        return [own.reader.read(at_points) for own in self.each]

    def matrix(self, coefficients: Sequence[Coefficients]) -> csr_array:
        by_place = {station.quadrature is None: own for station, own in zip(self.each, coefficients, strict=True)}
        return self._rows.weigh(by_place.get(True, Coefficients()), by_place.get(False))

    def load(self, integrands: Sequence[Integrand]) -> Array:
        count, pairs = len(self._rows.nodes), zip(self.each, integrands, strict=True)
        return np.asarray(sum(station.totals(own, count) for station, own in pairs) / self._rows.volumes)


class Joined:
    """The stations of several sets of rows in turn, which a matrix turns into their ``means``."""

    def __init__(self, parts: Sequence[Stations], means: csr_array, columns: int) -> None:
        self._parts, self._means, self._columns = parts, means, columns
        self.each = [station for part in parts for station in part.each]

    def _split(self, items: Sequence[Any]) -> list[tuple[Stations, Sequence[Any]]]:
        starts = np.cumsum([0, *(len(part.each) for part in self._parts)])
        return [(part, items[start : start + len(part.each)]) for part, start in zip(self._parts, starts, strict=False)]

    def read(self, values: Array) -> list[State]:
        return [state for part in self._parts for state in part.read(values)]

    def matrix(self, coefficients: Sequence[Coefficients]) -> csr_array:
        matrices = [csr_array((0, 0)), *(part.matrix(own) for part, own in self._split(coefficients))]
        for matrix in matrices:
            matrix.resize(matrix.shape[0], self._columns)
        return self._means @ vstack(matrices, format="csr")

    def load(self, integrands: Sequence[Integrand]) -> Array:
        return np.asarray(
            self._means @ np.concatenate([[], *(part.load(own) for part, own in self._split(integrands))])
        )


def stations_of(geometry: BodyGeometry, rows: Block, in_volume: bool, on_facets: bool) -> Stations:
    """Return the stations of one block, for laws in the volume, on the boundary, or both."""
    if isinstance(rows, SummedRows):
        return Joined(
            [stations_of(geometry, own, in_volume, on_facets) for own in rows.parts], rows.means, rows.columns
        )
    if isinstance(rows, ConservativeRows):
        return InKernelCells(rows, in_volume, on_facets)
    if isinstance(rows, ElementRows):
        return InElements(rows, in_volume, on_facets)
    return AtNodes(geometry, rows) if in_volume else Joined([], csr_array((len(rows.nodes), 0)), rows.columns)


def stations_of_body(plan: BodyPlan, in_volume: bool, on_facets: bool) -> Stations:
    parts = [stations_of(plan.geometry, own, in_volume, on_facets) for own in plan.blocks]
    return Joined(parts, eye_array(len(plan.nodes), format="csr"), len(plan.points))
