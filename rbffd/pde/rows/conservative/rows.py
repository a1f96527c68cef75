"""The conservative rows of some nodes, with their right sides. Each is divided by the volume of its hat function."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .... import threads
from ....basis.binding import BoundOperator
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
from .adaptive import Effort, affordable_levels, hat_integrals
from .fluxes import FluxData
from .form import Coefficients, in_divergence_form
from .integrands import Pieces
from .interpolants import Interpolants
from .nodal import NodalData, probe
from .skin import Skin, facet_rule, on_pieces
from .surface import Surface


class Recipe(NamedTuple):
    """How the rows are made. See ``Interpolants`` for the ``limits``, and ``Surface`` for ``by_normals``.

    Without ``rims``, the heat that passes between a curved edge and its chords counts as that of the boundary. If
    ``hasty``, a rough source is integrated with a fraction of the work, and so several times the error.
    """

    degree: int
    rounding: float
    limits: Array
    by_normals: bool = True
    rims: bool = True
    hasty: bool = False


class ConservativeRows:
    """The rows of ``nodes``, which the cover covers.

    Attributes
    ----------
    matrix
        A column for each node of the cloud.
    anchor, volumes
        What each row gives for u = 1, and what it was divided by.
    skin
        Their facets, if some have a flux condition.
    """

    def __init__(
        self, cloud: Cloud, cover: Cover, nodes: Array, operator: BoundOperator, claims: Claims, recipe: Recipe
    ) -> None:
        degree, rounding, limits, *_ = recipe
        self.nodes, self._cloud, self._degree, self.data = nodes, cloud, degree, NodalData(cover, degree)
        self.mesh = mesh = cover.triangulation
        self._operator, self._effort = operator, Effort.of(len(cloud), cloud.dim, recipe.hasty)
        self._cells = mesh.cells_round(nodes)
        self._is_own = mask(self._cells, len(mesh.simplices))
        self._sizes = mesh.volumes(self._cells)
        vertices = np.flatnonzero(mask(mesh.simplices[self._cells], len(cloud)))
        vertices = vertices[spatial_order(mesh.points[vertices])]
        self._terms = terms = in_divergence_form(operator, cloud.dim)
        plain = not any(term.factors or sum(term.order) < 2 for term in terms)
        self._rule = simplex_rule(cloud.dim, degree - 1 if plain else degree + 1)
        inside = self.coefficients(self._cells, self._rule.points)
        self._inside = None if plain else inside
        self._beyond: list[tuple[Pieces, Coefficients]] = []
        self._slivers: list[Pieces] = []
        self.skin: Skin | None = None
        outside = self._set_boundary(claims, recipe)
        self.least_absorption = 0.0 if self.skin is None else float(self.skin.stiffness.min(initial=0))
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

    def coefficients(self, cells: Array, hats: Array) -> Coefficients:
        """At (Q, d + 1) barycentric points of some simplices."""
        field = partial(self.data.in_cells, cells=cells, hats=hats)
        return Coefficients.of(self._terms, self._cloud.dim, (len(cells), len(hats)), field)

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

    def _set_boundary(self, claims: Claims, recipe: Recipe) -> list[tuple[Pieces, Coefficients]]:
        """The slivers and the boundary, each with its coefficients."""
        if not claims.flux_nodes().any():
            return []
        (which, keys), degree = self._flux_facets(claims), self._degree
        if not which.size:
            return []
        surface = Surface(self.mesh, self.mesh.facets.take(which), degree, recipe.by_normals)
        lifted = surface.lift(np.arange(len(which)), facet_rule(self._cloud.dim, degree).points)
        self.skin = skin = Skin(surface, lifted, keys, claims, self._operator, self.data)
        outside = []
        if surface.curved.any():
            self._slivers = [integrands.in_slivers(self.mesh, surface, lifted, skin.rule, degree)]
            outside.append((self._slivers[0], on_pieces(self.data, self._slivers[0], self._terms)))
            if self._cloud.dim == 3 and recipe.rims and len((rims := integrands.on_rims(surface, degree)).cells):
                outside.append((rims, on_pieces(self.data, rims, [t for t in self._terms if sum(t.order) == 2])))
        self._beyond = [(skin.pieces, skin.coefficients), *outside]
        involve_u = skin.is_oblique | skin.absorption.any(axis=1)
        return [(skin.pieces.take(involve_u), skin.coefficients.take(involve_u))] * int(involve_u.any()) + outside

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

    def _flux_data(self, skin: Skin, claims: Claims) -> FluxData:
        return skin.data(self._flux_facets(claims)[1], claims)

    def serves(self, claims: Claims) -> bool:
        """Whether other conditions, with the same Dirichlet nodes, give the same matrix."""
        return self.skin is None or self.skin.serves(self._flux_data(self.skin, claims))

    def flux_load(self, boundary: Boundary) -> Array:
        if (skin := self.skin) is None:
            return np.zeros(len(self.nodes))
        supplies = self._flux_data(skin, boundary.claims).supplies(skin.rule, skin.lifted, skin.conductance)
        return np.asarray(self._to_rows(skin.surface.facets.nodes, supplies) / self.volumes)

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
        on_parts = simplex_rule(dim, 5 if dim < 3 else 3)
        integrals[hard] = hat_integrals(
            lambda c, hats: probe(source, hats @ corners[c]), volumes[hard], on_parts, levels, self._effort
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
