"""Cheap checks of a solution against two laws: the maximum principle, and the balance of source and flux."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import threads
from ...basis.binding import BoundOperator
from ...basis.data import probe
from ...basis.operators import Slope, Term
from ...basis.quadrature import simplex_rule
from ...errors import warn
from ...nodes.graphs import mask
from ...nodes.triangulation import Triangulation
from ...validation import Array, as_floats, place
from ..data.coefficients import Coefficients, in_divergence_form, of_order
from ..data.elements import element_matrices, integrands
from ..geometry.body import BodyGeometry
from ..geometry.pieces import in_simplices
from . import LinearSystem
from .space import Space

BREACH = 0.02
"""A solution clearly breaks the maximum principle if it passes its bound by this share of its range."""

_IMBALANCE = 0.08
"""This share of the heat, in and out, may go missing. The check's own linear elements miss a few percent."""

_MILD_ANISOTROPY = 10.0
"""Beyond this ratio of the diffusions, what the linear elements miss grows with it."""

_MOSTLY = 0.25
"""Where a smaller share of the nodes is collocated, their own heat is too small a measure of what matters."""

_ADVICE = "Refine the nodes there or make them more even, lower the degree, or leave out `neighbors`."


def check_bounds(system: LinearSystem, space: Space, sign: float, unknowns: Array, tol: float) -> bool:
    """Warn if the solution passes a bound that the data set, and return whether it does.

    A constant bounds u from below if it gives no more than the load in any row, and is no more than the Dirichlet
    values and the system's ``levels``. The operator has the given ``sign``.
    """
    facts, values, levels = system.facts, unknowns[: system.facts.count], system.levels
    signs = np.where(np.arange(len(unknowns)) < len(values), sign, 1.0)
    sums, loads = signs * facts.sums, signs * system.load
    if space.max(-sums) > 0 or space.max(-facts.diffusion) > 0:
        return False
    everything = np.append(values, system.dirichlet)
    high, low = space.max(everything, -np.inf), -space.max(-everything, -np.inf)
    allowed = np.concatenate([system.dirichlet, levels[~np.isnan(levels)], loads[sums > 0] / sums[sums > 0]])
    for side, word in (-1, "below"), (1, "above"):
        if space.max(side * loads[sums == 0]) > 0:
            continue
        bound = space.max(side * allowed, -np.inf)
        excess = np.where(facts.shares[: len(values)] > 0, side * values - bound, -np.inf)  # at the nodes
        worst, rounding = space.max(excess), max(1e-7, 1e3 * tol) * max(abs(high), abs(low))
        if np.isfinite(bound) and worst > BREACH * (high - low) + rounding:
            if excess.max(initial=0) == worst:
                warn(
                    f"The solution breaks the maximum principle: it is {values[excess.argmax()]:.4g} at "
                    f"{place(facts.points[excess.argmax()])}, but these data allow nothing {word} "
                    f"{side * bound + 0:.4g}. So it is wrong by at least {worst / (high - low):.0%} of its range. "
                    + _ADVICE
                )
            return True
    return False


def _linear_elements(mesh: Triangulation, cells: Array, terms: list[Term]) -> Array:
    """Return the element matrices of some terms, with each coefficient linear between its values at the vertices."""
    simplices, dim = mesh.simplices[cells], mesh.points.shape[1]
    pieces = in_simplices(mesh.points[simplices], cells, simplex_rule(dim, 1))
    gradients = pieces.vectors[:, 0]

    def in_middles(factor: Any) -> Array:
        data, axis = factor if isinstance(factor, Slope) else (factor, None)
        values = probe(data, mesh.points[simplices]) if callable(data) else as_floats(data, "")[simplices]
        weights = 1 / (dim + 1) if axis is None else gradients[..., axis]
        return np.asarray((np.nan_to_num(values) * weights).sum(axis=1, keepdims=True))

    return element_matrices(pieces, integrands(pieces, Coefficients.of(terms, dim, in_middles)), gradients)


@dataclass(frozen=True)
class HeatBalance:
    """The heat that enters some collocated nodes, measured by linear elements. The other rows cannot lose any.

    Attributes
    ----------
    nodes, volumes
        Those nodes, and the integrals of their hat functions.
    border, outflow
        The vertices of the simplices that have other nodes too, and their element matrices in the rows of those.
    carried
        The weights of u in the heat that the drift takes from the nodes.
    """

    mesh: Triangulation
    terms: list[Term]
    nodes: Array
    volumes: Array
    border: Array
    outflow: Array
    carried: Array
    tolerance: float

    @classmethod
    def of(
        cls, geometry: BodyGeometry, operator: BoundOperator, nodes: Array, anisotropy: float
    ) -> "HeatBalance | None":
        """Prepare the check, if simplices round all nodes are at hand."""
        if geometry.connectivity is None or not nodes.size or (mesh := geometry.connectivity.whole) is None:
            return None
        (count, dim), terms = mesh.points.shape, in_divergence_form(operator, mesh.points.shape[1])
        own, volumes, carried = mask(nodes, count), np.zeros(count), np.zeros(count)
        vertices = own[mesh.simplices] @ np.ones(dim + 1, np.int8)
        first = of_order(1, terms)
        second = of_order(2, terms)
        for cells in threads.chunks(np.flatnonzero(vertices), 200_000):
            simplices = mesh.simplices[cells]
            volumes += np.bincount(simplices.ravel(), np.repeat(mesh.volumes(cells), dim + 1), count) / (dim + 1)
            if first:
                taken = own[simplices][:, None] @ _linear_elements(mesh, cells, first)
                carried += np.bincount(simplices.ravel(), taken.ravel(), count)
        border = mesh.simplices[cells := np.flatnonzero((vertices > 0) & (vertices <= dim))]
        outflow = -_linear_elements(mesh, cells, second) * ~own[border, None]
        volumes = volumes * operator.weight(mesh.points)
        tolerance = _IMBALANCE * max(1.0, anisotropy / _MILD_ANISOTROPY, _MOSTLY * count / len(nodes))
        return cls(mesh, first + second, nodes, volumes[nodes], border, outflow, carried, tolerance)

    def _applied(self, matrices: Array, simplices: Array, values: Array) -> Array:
        return np.bincount(simplices.ravel(), (matrices @ values[simplices, None]).ravel(), len(values))

    def check(self, values: Array, sources: Array) -> None:
        """Warn of lost heat, given the values at all nodes, and the source less the reaction at the collocated ones."""
        outflow = self._applied(self.outflow, self.border, values)
        parts = np.concatenate([outflow, [self.carried @ values], -self.volumes * sources])
        rounding = 1e-7 * self._applied(np.abs(self.outflow), self.border, np.abs(values)).sum()
        if abs(parts.sum()) > self.tolerance * np.abs(parts).sum() + rounding:
            cells = self.mesh.cells_round(self.nodes)
            rows = self._applied(_linear_elements(self.mesh, cells, self.terms), self.mesh.simplices[cells], values)
            worst = self.nodes[np.abs(rows[self.nodes] - self.volumes * sources).argmax()]
            heat = max(parts[parts > 0].sum(), -parts[parts < 0].sum())
            warn(
                f"The source and the flux do not balance: {abs(parts.sum()) / heat:.0%} of the heat is not accounted "
                f"for, most of it near {place(self.mesh.points[worst])}. The solution may be off by as much. {_ADVICE}"
            )
