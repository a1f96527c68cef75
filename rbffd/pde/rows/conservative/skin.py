"""Facets of the boundary, with what their flux conditions add to the rows."""

from functools import partial

import numpy as np

from ....basis.binding import BoundOperator
from ....basis.operators import Term
from ....basis.quadrature import Rule, simplex_rule
from ....validation import Array
from ...boundary import Claims
from . import integrands
from .fluxes import FluxData
from .form import Coefficients, in_divergence_form
from .integrands import Pieces
from .nodal import NodalData
from .surface import Lifted, Surface


def facet_rule(dim: int, degree: int) -> Rule:
    """Along a curve many points cost little, and they see more of the data."""
    return simplex_rule(dim - 1, degree + 1 if dim == 3 else 3 * degree)


def on_pieces(nodal: NodalData, pieces: Pieces, terms: list[Term]) -> Coefficients:
    field = partial(nodal.in_cells, cells=pieces.cells, hats=pieces.hats, points=pieces.points)
    return Coefficients.of(terms, pieces.points.shape[2], pieces.points.shape[:2], field)


class Skin:
    """On each facet of a surface, n · A grad u = conductance · (supply - absorption · u) + n · along grad u.

    A condition on ∂u/∂n leaves the last part open if A is a tensor. Without a condition, it is all there is. Values are
    at the (F, Q) ``lifted`` points of the ``rule``, for each unit of a facet's area.
    """

    def __init__(
        self, surface: Surface, lifted: Lifted, keys: Array, claims: Claims, operator: BoundOperator, nodal: NodalData
    ) -> None:
        dim = surface.points.shape[1]
        self.surface, self.lifted, self.keys, self.rule = surface, lifted, keys, facet_rule(dim, nodal.degree)
        self.pieces, self._degree = integrands.on_boundary(surface, lifted, self.rule), nodal.degree
        second = [term for term in in_divergence_form(operator, dim) if sum(term.order) == 2]
        diffusion, data = on_pieces(nodal, self.pieces, second).diffusion, self.data(keys, claims)
        across = ((diffusion @ lifted.normals[..., None])[..., 0] * lifted.normals).sum(axis=2)
        self.conductance = across * data.has_condition[:, None]
        self.along = diffusion - self.conductance[..., None, None] * np.eye(dim)
        self.absorption = data.absorption(self.rule, lifted)
        self.multiplier = on_pieces(nodal, self.pieces, [operator.multiplier(surface.facets.nodes[:, 0])]).reaction
        whole = self.multiplier * operator.weight(lifted.points)
        self.conductance = np.where(data.is_conormal[:, None], whole, self.conductance)
        self.along[data.is_conormal] = 0.0
        self.is_oblique = (np.abs(self.along) > 1e-14 * np.abs(diffusion).max()).any(axis=(1, 2, 3))
        self.stiffness = np.divide(self.conductance * self.absorption, across, out=0 * across, where=across != 0)
        """The a / b that the condition would have as one on ∂u/∂n."""
        self._kinds = data.has_condition, data.is_conormal

    def data(self, keys: Array, claims: Claims) -> FluxData:
        return FluxData(self.surface, keys, claims, self._degree)

    @property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.along, np.zeros((1, 1, self.along.shape[-1])), self.conductance * self.absorption)

    def serves(self, data: FluxData) -> bool:
        """Whether other conditions give the same matrix."""
        same_kinds = np.array_equal((data.has_condition, data.is_conormal), self._kinds)
        return same_kinds and np.array_equal(data.absorption(self.rule, self.lifted), self.absorption)
