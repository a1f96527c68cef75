"""The conservative rows of some nodes, with their right sides. Each is divided by the volume of its hat function."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .... import threads
from ....basis.binding import BoundOperator
from ....basis.operators import Term
from ....basis.quadrature import Rule, simplex_rule
from ....nodes.cloud import Cloud
from ....nodes.connectivity import Cover
from ....nodes.graphs import mask
from ....solvers.scaling import scale_rows
from ....spatial.search import spatial_order
from ....stencils.integrals import Integrals
from ....validation import Array
from ...boundary import Boundary, Claims, claim_facets
from . import integrands
from .adaptive import affordable_levels, hat_integrals
from .fluxes import FluxData, FluxTerms
from .form import Coefficients, in_divergence_form
from .integrands import Pieces
from .interpolants import Interpolants
from .nodal import NodalData, probe
from .surface import Surface


class ConservativeRows:
    """The rows of ``nodes``, which the cover covers.

    Attributes
    ----------
    matrix
        A column for each node of the cloud.
    anchor, volumes
        What each row gives for u = 1, and what it was divided by.
    least_absorption
        The least a / b of a flux condition, or 0.
    """

    def __init__(
        self,
        cloud: Cloud,
        cover: Cover,
        nodes: Array,
        operator: BoundOperator,
        claims: Claims,
        degree: int,
        rounding: float,
        limits: Array,
    ) -> None:
        self.nodes, self._cloud, self._degree, self.data = nodes, cloud, degree, NodalData(cover, degree)
        self.mesh = mesh = cover.triangulation
        self._operator = operator
        self._cells = mesh.cells_round(nodes)
        self._is_own = mask(self._cells, len(mesh.simplices))
        self._sizes = mesh.volumes(self._cells)
        vertices = np.flatnonzero(mask(mesh.simplices[self._cells], len(cloud)))
        vertices = vertices[spatial_order(mesh.points[vertices])]
        self._terms = terms = in_divergence_form(operator, cloud.dim)
        plain = not any(term.factors or sum(term.order) < 2 for term in terms)
        self._rule = simplex_rule(cloud.dim, degree - 1 if plain else degree + 1)
        inside = self._evaluate(terms, self._cells, self._rule.points)
        self._inside = None if plain else inside
        self._beyond: list[tuple[Pieces, Coefficients]] = []
        self._slivers: list[Pieces] = []
        self._surface: Surface | None = None
        self.least_absorption = 0.0
        outside = self._set_boundary(terms, claims)
        in_slivers = [(pieces, operator.weight(pieces.points)) for pieces in self._slivers]
        self.volumes = self._sum(self._weight_in_cells(self._rule), in_slivers)
        first = Interpolants(cover, nodes, vertices, limits[vertices], degree, rounding, inside.is_isotropic())
        diffusion = None
        if not plain or not first.isotropic:
            alone = Coefficients(inside.diffusion, np.zeros((1, 1, cloud.dim)), np.zeros((1, 1)))
            diffusion = partial(self._integrals, self._rule, alone, [])
        matrix, chosen = first.assemble(partial(self._integrals, self._rule, inside, outside), diffusion)
        self._interpolants = replace(first, chosen=chosen)
        self.matrix = scale_rows(matrix.sorted_indices(), 1 / self.volumes)
        self.anchor = self._sum(inside.reaction, [(pieces, own.reaction) for pieces, own in outside]) / self.volumes

    def keep(self, rows: Array) -> None:
        """Drop all rows but those in a mask. The others were made so that the interpolants do not depend on it."""
        self.nodes, self.matrix, self.anchor = self.nodes[rows], self.matrix[rows], self.anchor[rows]
        self.volumes, self._interpolants = self.volumes[rows], replace(self._interpolants, nodes=self.nodes)

    def _weight_in_cells(self, rule: Rule) -> Array:
        """The element of volume at the rule's points: (C, Q), or (1, 1) if it is constant."""
        if self._operator.radius is None:
            return np.ones((1, 1))
        return np.asarray(self._operator.weight(rule.points @ self.mesh.points[self.mesh.simplices[self._cells]]))

    def _to_rows(self, nodes: Array, values: Array) -> Array:
        """Sum values at an array of nodes, and keep those of the rows."""
        return np.bincount(nodes.ravel(), values.ravel(), len(self._cloud))[self.nodes].astype(float)

    def _sum_outside(self, outside: Sequence[tuple[Pieces, Array | float]]) -> Array:
        sums = (self._to_rows(self.mesh.simplices[pieces.cells], pieces.tested(values)) for pieces, values in outside)
        return sum(sums, np.zeros(len(self.nodes)))

    def _sum(self, inside: Array | float, outside: Sequence[tuple[Pieces, Array | float]]) -> Array:
        """Against the hat functions, the integrals of values at the rule's points in the simplices and other pieces."""
        in_cells = self._sizes[:, None] * ((inside * self._rule.weights) @ self._rule.points)
        return np.asarray(self._to_rows(self.mesh.simplices[self._cells], in_cells) + self._sum_outside(outside))

    def _evaluate(self, terms: list[Term], cells: Array, hats: Array, points: Array | None = None) -> Coefficients:
        field = partial(self.data.in_cells, cells=cells, hats=hats, points=points)
        return Coefficients.of(terms, self._cloud.dim, (len(cells), hats.shape[-2]), field)

    def coefficients(self, cells: Array, hats: Array) -> Coefficients:
        """At (Q, d + 1) barycentric points of some simplices."""
        return self._evaluate(self._terms, cells, hats)

    @property
    def degrees(self) -> Array:
        """For each node of the cloud, that of its interpolant; 0 if these rows use none."""
        degrees = np.zeros(len(self._cloud), int)
        degrees[self._interpolants.vertices] = self._interpolants.degrees[self._interpolants.chosen]
        return degrees

    def _flux_facets(self, claims: Claims) -> tuple[Array, Array]:
        """The facets of these simplices that have a free vertex, and their keys."""
        facets = self.mesh.facets
        free = np.isnan(claims.values)[facets.nodes].any(axis=1)
        which = np.flatnonzero(free & self._is_own[facets.cells])
        return which, claim_facets(self._cloud, self.mesh, claims)[which]

    def _set_boundary(self, terms: list[Term], claims: Claims) -> list[tuple[Pieces, Coefficients]]:
        """The slivers and the boundary, each with its coefficients."""
        if not claims.flux_nodes().any():
            return []
        (which, keys), dim, degree = self._flux_facets(claims), self._cloud.dim, self._degree
        if not which.size:
            return []
        self._surface = surface = Surface(self.mesh, self.mesh.facets.take(which), degree)
        self._facet_rule = rule = simplex_rule(dim - 1, degree + 1 if dim == 3 else 3 * degree)
        self._lifted, second = surface.lift(np.arange(len(which)), rule.points), [t for t in terms if sum(t.order) == 2]

        def with_coefficients(pieces: Pieces, terms: list[Term]) -> tuple[Pieces, Coefficients]:
            return pieces, self._evaluate(terms, pieces.cells, pieces.hats, pieces.points)

        # n · A grad u = conductance · ∂u/∂n + the part along the boundary, which only a tensor A has.
        pieces, (diffusion, _, _) = with_coefficients(integrands.on_boundary(surface, self._lifted, rule), second)
        data, normals = FluxData(surface, keys, claims, degree), self._lifted.normals
        conductance = ((diffusion @ normals[..., None])[..., 0] * normals).sum(axis=2) * data.has_condition[:, None]
        along, self._absorption = (
            diffusion - conductance[..., None, None] * np.eye(dim),
            data.absorption(rule, self._lifted),
        )
        over_k = self._absorption
        if data.is_conormal.any():  # there the condition gives all of it, but for the operator's multiplier
            _, (_, _, multiplier) = with_coefficients(pieces, [self._operator.multiplier(surface.facets.nodes[:, 0])])
            whole, conormal = multiplier * self._operator.weight(pieces.points), data.is_conormal[:, None]
            over_k = over_k * np.divide(
                whole, conductance, out=np.ones(over_k.shape), where=conormal & (conductance != 0)
            )
            conductance, along[data.is_conormal] = np.where(conormal, whole, conductance), 0.0
        self._conductance, self._kinds = conductance, (data.has_condition, data.is_conormal)
        self.least_absorption = float(over_k.min(initial=0))
        involve_u = (np.abs(along) > 1e-14 * np.abs(diffusion).max()).any(axis=(1, 2, 3)) | self._absorption.any(axis=1)
        coefficients = Coefficients(along, np.zeros((1, 1, dim)), conductance * self._absorption)
        outside = [(pieces.take(involve_u), coefficients.take(involve_u))]
        self._beyond = [(pieces, coefficients)]
        if surface.curved.any():
            self._slivers = [integrands.in_slivers(self.mesh, surface, self._lifted, rule, degree)]
            outside.append(with_coefficients(self._slivers[0], terms))
            if dim == 3:
                outside.append(with_coefficients(integrands.on_rims(surface, degree), second))
        self._beyond += outside[1:]
        return [(pieces, own) for pieces, own in outside if len(pieces.cells)]

    def pieces(self, cells: Array) -> list[tuple[Pieces, Coefficients]]:
        """What the rows integrate over beyond the simplices; and these ``cells``, unless they only diffuse evenly."""
        if self._inside is None:
            return self._beyond
        inside = self._inside.take(np.searchsorted(self._cells, cells))
        return [(integrands.in_simplices(self.mesh, cells, self._rule), inside), *self._beyond]

    def _integrals(
        self, rule: Rule, inside: Coefficients, outside: list[tuple[Pieces, Coefficients]], cells: Array
    ) -> Integrals:
        """In the rows' simplices among ``cells``, and in the other pieces that belong to those."""
        cells = cells[self._is_own[cells]]
        parts = [(integrands.in_simplices(self.mesh, cells, rule), inside.take(np.searchsorted(self._cells, cells)))]
        for pieces, coefficients in outside:
            if (own := np.isin(pieces.cells, cells)).any():
                parts.append((pieces.take(own), coefficients.take(own)))
        found = [integrands.integrals(self.mesh, *part) for part in parts]
        return found[0] if len(found) == 1 else Integrals(*map(np.concatenate, zip(*found, strict=True)))

    @cached_property
    def mass(self) -> csr_array:
        """From nodal values to their mean over each hat function."""
        dim, rule = self._cloud.dim, simplex_rule(self._cloud.dim, self._degree + 1)

        def identity(weight: Array) -> Coefficients:
            return Coefficients(np.zeros((1, 1, dim, dim)), np.zeros((1, 1, dim)), np.atleast_2d(weight))

        outside = [(pieces, identity(self._operator.weight(pieces.points))) for pieces in self._slivers]
        integrator = partial(self._integrals, rule, identity(self._weight_in_cells(rule)), outside)
        matrix, _ = self._interpolants.assemble(integrator)
        return scale_rows(matrix.sorted_indices(), 1 / self.volumes)

    def _flux_data(self, surface: Surface, claims: Claims) -> FluxData:
        return FluxData(surface, self._flux_facets(claims)[1], claims, self._degree)

    def serves(self, claims: Claims) -> bool:
        """Whether other conditions, with the same Dirichlet nodes, give the same matrix."""
        if self._surface is None:
            return True
        data = self._flux_data(self._surface, claims)
        same_facets = np.array_equal((data.has_condition, data.is_conormal), self._kinds)
        return same_facets and np.array_equal(data.absorption(self._facet_rule, self._lifted), self._absorption)

    def flux_load(self, boundary: Boundary) -> Array:
        if self._surface is None:
            return np.zeros(len(self.nodes))
        data = self._flux_data(self._surface, boundary.claims)
        supplies = data.supplies(self._facet_rule, self._lifted, self._conductance)
        return np.asarray(self._to_rows(self._surface.facets.nodes, supplies) / self.volumes)

    def flux_terms(self, boundary: Boundary) -> FluxTerms | None:
        if self._surface is None:
            return None
        data, rule, facets = self._flux_data(self._surface, boundary.claims), self._facet_rule, self._surface.facets
        weights = facets.areas[:, None] * rule.weights * self._conductance
        keys = self._flux_facets(boundary.claims)[1]
        return FluxTerms(
            facets, keys, rule.points, weights * self._absorption, weights * data.supply(rule, self._lifted)
        )

    def _integrate(self, source: Callable[[Array], Any], rough: Array) -> Array:
        """The integrals of a function against the hat functions; NaN if it has no value somewhere."""
        dim, simplices = self._cloud.dim, self.mesh.simplices[self._cells]
        corners, volumes, rule = self.mesh.points[simplices], self._sizes, self._rule
        integrals, hard = np.empty(simplices.shape), rough[simplices].any(axis=1)
        for part in threads.chunks(np.flatnonzero(~hard), 200_000 // len(rule.weights)):
            integrals[part] = (
                volumes[part, None] * (probe(source, rule.points @ corners[part]) * rule.weights) @ rule.points
            )
        corners, levels = corners[hard], affordable_levels(int(hard.sum()), 30_000, 6)
        on_pieces = simplex_rule(dim, 5 if dim < 3 else 3)
        integrals[hard] = hat_integrals(
            lambda c, hats: probe(source, hats @ corners[c]), volumes[hard], on_pieces, levels
        )
        outside = [(pieces, probe(source, pieces.points)) for pieces in self._slivers]
        return np.asarray(self._to_rows(simplices, integrals) + self._sum_outside(outside))

    def source_load(self, source: Any, rough: Array, fixed: Array) -> Array:
        """The mean of the source over each hat function. ``rough`` and ``fixed`` mask nodes."""
        if not callable(source) and np.ndim(source) == 0:
            return np.full(len(self.nodes), source, dtype=float)
        if callable(source):
            total = self._integrate(lambda x: self._operator.weight(x) * probe(source, x), rough)
            if not np.isnan(total).any():
                return np.asarray(total / self.volumes)
        used, values = np.flatnonzero(mask(self.mass.indices, len(rough))), np.full(len(rough), np.nan)
        values[used] = self.data.at_nodes(source, used)
        # The equation does not hold at a Dirichlet node, so users often leave the source there at 0.
        left_out = fixed[used] & (not values[used[fixed[used]]].any())
        return np.asarray(
            self.mass @ np.nan_to_num(self.data.completed(values, used[np.isnan(values[used]) | left_out]))
        )
