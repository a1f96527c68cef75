"""The pieces on which the hat functions of some nodes are not zero, and the sampling of an equation on them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .... import threads
from ....basis.binding import BoundOperator
from ....basis.data import probe
from ....basis.operators import Term
from ....basis.quadrature import Rule, simplex_rule
from ....nodes.graphs import mask
from ....validation import Array
from ...data.coefficients import Coefficients, in_divergence_form, of_order
from ...data.integrals import INTEGRAL_DEGREE, in_volume
from ...data.interpolation import Interpolator
from ...data.on_boundary import Absorption, BoundaryDiffusion
from ...geometry.body import BodyGeometry
from ...geometry.pieces import in_slivers, on_boundary, on_open_edges
from ...geometry.upwinding import CHUNK, tested_simplices
from ...patches.border import border_slivers
from ...patches.mesh import Patch
from .form import WeakForm

_STIFF = 30.0
"""From this Biot number on, interpolants are tried without h too, which takes a third longer. From a few hundred on,
h alone would lower their degree."""


class OperatorSamples(NamedTuple):
    """An operator's coefficients: at the points of a ``rule`` ``inside`` the simplices, in the pieces ``beyond`` them,
    and on the facets of the ``boundary``, if there are any."""

    rule: Rule
    inside: Coefficients
    beyond: list[Coefficients]
    boundary: BoundaryDiffusion | None


class Support:
    """The simplices round some nodes of a body, with those of their facets that have a vertex in the mask ``free``.

    The cells of a ``patch`` are left out. Without ``walls``, the heat that passes between a curved edge and its chords
    counts as that of the boundary.
    """

    def __init__(
        self, geometry: BodyGeometry, nodes: Array, free: Array, patch: Patch | None = None, walls: bool = True
    ) -> None:
        assert geometry.mesh is not None
        self.geometry, self.mesh, self.cells = geometry, geometry.mesh, geometry.mesh.cells_round(nodes)
        if patch is not None:
            self.cells = self.cells[~patch.marked[self.mesh.simplices[self.cells]].any(axis=1)]
        self.interpolator, self.boundary = Interpolator(self.mesh, geometry.degree), None
        self.slivers, self.walls = [], []
        if free.any() and (facets := self._facets_beside(free)).size:
            self.boundary = geometry.surface.quadrature(facets)
            self.on_boundary = on_boundary(self.boundary)
            self.slivers = in_slivers(self.boundary)
            if walls and self.slivers and geometry.cloud.dim == 3:
                self.walls = on_open_edges(
                    geometry.surface, self.boundary.which, self.mesh.simplices[:0] if patch is None else patch.roots
                )
        self.slivers += [] if patch is None else border_slivers(self.mesh, self.cells, patch)

    def _facets_beside(self, free: Array) -> Array:
        facets = self.mesh.facets
        return np.flatnonzero(free[facets.nodes].any(axis=1) & mask(self.cells, len(self.mesh.simplices))[facets.cells])

    def _sample(self, terms: list[Term]) -> OperatorSamples:
        """Sample some terms. The gradient of an interpolant has one degree less than it, and a coefficient adds two."""
        dim, is_plain = self.geometry.cloud.dim, not any(term.factors or sum(term.order) < 2 for term in terms)
        degree = 1 if self.geometry.is_linear and self.geometry.upwinding is None else self.geometry.degree
        rule = simplex_rule(dim, degree + (-1 if is_plain and self.geometry.upwinding is None else 1))
        inside = Coefficients.of(terms, dim, partial(self.interpolator.coefficient, cells=self.cells, hats=rule.points))
        beyond = [Coefficients.on(pieces, terms, self.interpolator) for pieces in self.slivers]
        beyond += [Coefficients.on(pieces, of_order(2, terms), self.interpolator) for pieces in self.walls]
        return OperatorSamples(rule, inside, beyond, None)

    def sample_operator(self, operator: BoundOperator) -> OperatorSamples:
        terms = in_divergence_form(operator, self.geometry.cloud.dim)
        if self.boundary is None:
            return self._sample(terms)
        on_facets = BoundaryDiffusion.of(operator, terms, self.boundary, self.on_boundary, self.interpolator)
        return self._sample(terms)._replace(boundary=on_facets)

    def form(self, operator: OperatorSamples, absorption: Absorption | None = None) -> WeakForm:
        """Return the weak form for some samples. Without an ``absorption``, all facets are insulated."""
        beyond, is_stiff = list(zip(self.slivers + self.walls, operator.beyond, strict=True)), False
        if operator.boundary is not None and absorption is not None and self.boundary is not None:
            beyond.insert(0, (self.on_boundary, operator.boundary.coefficients(absorption)))
            is_stiff = bool(operator.boundary.biot_numbers(absorption, self.boundary).max() > _STIFF)
        return WeakForm(
            self.mesh, self.cells, operator.rule, operator.inside, beyond, is_stiff, self.geometry.upwinding
        )

    def mass_form(self) -> WeakForm:
        """Return the weak form of u itself."""
        identity, radius = Term((0,) * self.geometry.cloud.dim), self.geometry.radius
        return self.form(self._sample([identity if radius is None else identity.times(radius.weight)]))

    def _integrals(self, evaluate: Callable[[Array, Array, Array], Array], rule: Rule, rough: Array) -> Array:
        """Do what ``in_volume`` does, with test functions that may lean."""
        mesh, upwinding, coarsely = self.mesh, self.geometry.upwinding, self.geometry.method.second_opinion
        integrals = in_volume(evaluate, mesh, self.cells, self.slivers, rule, rough, coarsely)
        for cells in () if upwinding is None else threads.chunks(self.cells, CHUNK):
            pieces = tested_simplices(mesh, cells, rule, upwinding)
            added = (pieces.weights * evaluate(cells, rule.points, pieces.points))[:, None] @ pieces.added
            integrals += np.bincount(mesh.simplices[cells].ravel(), added.ravel(), len(integrals))
        return integrals

    def integrals_of(self, function: Callable[[Array], Any], rule: Rule, rough: Array) -> Array:
        """Integrate a function against each node's test function. The result has NaN if the function has gaps."""
        radius = self.geometry.radius

        def evaluate(cells: Array, hats: Array, points: Array) -> Array:
            return np.asarray(probe(function, points) * (1.0 if radius is None else radius.weight(points)))

        return self._integrals(evaluate, rule, rough)

    def integrals_of_array(self, values: Array) -> Array:
        """Do the same for the function that ``cloud.integrate`` makes of some values at the nodes."""
        radius, fits = self.geometry.radius, Interpolator(self.mesh, INTEGRAL_DEGREE)

        def evaluate(cells: Array, hats: Array, points: Array) -> Array:
            return np.asarray(
                fits.in_cells(values, cells, hats, points) * (1.0 if radius is None else radius.weight(points))
            )

        rule = simplex_rule(self.geometry.cloud.dim, INTEGRAL_DEGREE + 1)
        return self._integrals(evaluate, rule, np.zeros(len(values), bool))
