"""Cheap checks of a solution against two laws: the maximum principle, and the balance of source and flux."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .. import threads
from ..basis.operators import Slope, Term
from ..errors import warn
from ..nodes.graphs import mask
from ..nodes.triangulation import Triangulation, shapes
from ..validation import Array, as_floats, place, sample
from .boundary import AXIS, on_sides
from .equations import Equations
from .inverse import RowFacts
from .rows.conservative.form import Coefficients, in_divergence_form
from .rows.conservative.nodal import probe
from .subproblem import Subproblem

_BREACH = 0.02
"""A solution clearly breaks the maximum principle if it passes its bound by this share of its range."""

_IMBALANCE = 0.08
"""The share of the heat, in and out, that may go missing. The check's own linear elements miss a few percent."""

_MILD_ANISOTROPY = 10.0
"""Beyond this ratio of the diffusions, what the linear elements miss grows with it."""

_MOSTLY = 0.25
"""Where a smaller share of the nodes is collocated, their own heat is too small a measure of what matters."""

_ADVICE = "Refine the nodes there or make them more even, lower the degree, or leave out `neighbors`."


def data_levels(part: Subproblem, equations: Equations) -> Array:
    """(rows, 2): f / c and g / a at the node of each row of the equation, or NaN.

    A conservative row holds only means of these, which fall short of their extremes.
    """
    cloud, source, claims = part.cloud, part.source, part.boundary.claims
    nodes, kind, levels = equations.nodes, equations.kind, np.full((len(cloud), 2), np.nan)
    if (own := (kind.reaction > 0) & ~np.isin(nodes, claims.members.get(AXIS, ()))).any():
        reaction = np.broadcast_to(kind.sign * kind.reaction, len(nodes))[own]
        levels[nodes[own], 0] = sample(source, cloud.points, "The source", nodes[own]) / reaction
    for name, robin in claims.robins.items():
        if cloud.sides is not None and (callable(robin.a) or np.any(robin.a)):
            sides = cloud.sides.take((mask(claims.members[name], len(cloud)) & claims.flux_nodes())[cloud.sides.nodes])
            a, g = (on_sides(robin, letter, cloud.points, sides, name) for letter in "ag")
            levels[sides.nodes[a != 0], 1] = g[a != 0] / a[a != 0]
    return levels[nodes]


def check_bounds(
    rows: RowFacts, points: Array, values: Array, loads: Array, fixed: Array, levels: Array, tol: float
) -> bool:
    """Warn if the ``values`` at the ``points`` of the equation's rows pass a bound that the data set.

    A constant that gives no more than the load in any row, and is no more than the ``fixed`` values and the
    ``levels``, bounds u from below. Returns whether there was a breach.
    """
    kind, count = rows.kind, len(points)
    signs = np.where(np.arange(len(loads)) < count, kind.sign, 1.0)
    anchor, loads = signs * rows.anchor, signs * loads
    if rows.max(-anchor) > 0 or rows.max(-kind.diffusion) > 0:
        return False
    everything = np.append(values, fixed)
    high, low = rows.max(everything, -np.inf), -rows.max(-everything, -np.inf)
    allowed = np.concatenate([fixed, levels[~np.isnan(levels)], loads[anchor > 0] / anchor[anchor > 0]])
    for side, word in (-1, "below"), (1, "above"):
        if rows.max(side * loads[anchor == 0]) > 0:
            continue
        bound = rows.max(side * allowed, -np.inf)
        excess = side * values - bound
        worst, rounding = rows.max(excess), max(1e-7, 1e3 * tol) * max(abs(high), abs(low))
        if np.isfinite(bound) and worst > _BREACH * (high - low) + rounding:
            if excess.max(initial=0) == worst:
                warn(
                    f"The solution breaks the maximum principle: it is {values[excess.argmax()]:.4g} at "
                    f"{place(points[excess.argmax()])}, but these data allow nothing {word} {side * bound + 0:.4g}. "
                    f"So it is wrong by at least {worst / (high - low):.0%} of its range. {_ADVICE}"
                )
            return True
    return False


def _linear_rows(mesh: Triangulation, cells: Array, terms: list[Term]) -> csr_array:
    """(N, N): linear elements on these simplices, for terms of first and second order."""
    simplices, (count, dim) = mesh.simplices[cells], mesh.points.shape
    volumes, slopes = shapes(mesh.points[simplices])

    def in_middles(factor: Any) -> Array:
        data, axis = factor if isinstance(factor, Slope) else (factor, None)
        values = np.nan_to_num(
            probe(data, mesh.points[simplices]) if callable(data) else as_floats(data, "")[simplices]
        )
        return np.asarray(values.mean(axis=1) if axis is None else (values * slopes[..., axis]).sum(axis=1))

    diffusion, drift, _ = Coefficients.of(terms, dim, (len(cells), 1), in_middles)
    local = volumes[:, None, None] * ((slopes @ diffusion[:, 0] + drift / (dim + 1)) @ slopes.mT)
    rows, columns = np.repeat(simplices, dim + 1, axis=1), np.tile(simplices, dim + 1)
    return csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=(count, count))


@dataclass
class HeatBalance:
    """The heat that enters the collocated ``nodes``, measured by linear elements. The other rows cannot lose any.

    ``outflow`` gives the heat that leaves by each node round them, and ``carried`` what the drift takes in all.
    """

    mesh: Triangulation
    terms: list[Term]
    nodes: Array
    volumes: Array
    outflow: csr_array
    carried: Array
    tolerance: float

    @classmethod
    def of(cls, part: Subproblem, nodes: Array, anisotropy: float) -> "HeatBalance | None":
        """``None`` if the nodes are not all in simplices."""
        connectivity, operator = part.layout.connectivity, part.operator
        if connectivity is None or not nodes.size or (mesh := connectivity.whole) is None:
            return None
        (count, dim), terms = mesh.points.shape, in_divergence_form(operator, mesh.points.shape[1])
        own, volumes, carried = mask(nodes, count), np.zeros(count), np.zeros(count)
        vertices = own[mesh.simplices] @ np.ones(dim + 1, np.int8)
        first, second = ([term for term in terms if sum(term.order) == order] for order in (1, 2))
        for cells in threads.chunks(np.flatnonzero(vertices), 200_000):
            simplices = mesh.simplices[cells]
            volumes += np.bincount(simplices.ravel(), np.repeat(mesh.volumes(cells), dim + 1), count) / (dim + 1)
            if first:
                carried += own @ _linear_rows(mesh, cells, first)
        border = _linear_rows(mesh, np.flatnonzero((vertices > 0) & (vertices <= dim)), second)
        volumes *= operator.weight(mesh.points)
        tolerance = _IMBALANCE * max(1.0, anisotropy / _MILD_ANISOTROPY, _MOSTLY * count / len(nodes))
        return cls(mesh, first + second, nodes, volumes[nodes], -border[np.flatnonzero(~own)], carried, tolerance)

    def check(self, values: Array, sources: Array) -> None:
        """For the values at all nodes, and the source less the reaction at the collocated ones."""
        parts = np.concatenate([self.outflow @ values, [self.carried @ values], -self.volumes * sources])
        rounding = 1e-7 * (abs(self.outflow) @ np.abs(values)).sum()
        if abs(parts.sum()) > self.tolerance * np.abs(parts).sum() + rounding:
            rows = _linear_rows(self.mesh, self.mesh.cells_round(self.nodes), self.terms)[self.nodes]
            worst = self.nodes[np.abs(rows @ values - self.volumes * sources).argmax()]
            heat = max(parts[parts > 0].sum(), -parts[parts < 0].sum())
            warn(
                f"The source and the flux do not balance: {abs(parts.sum()) / heat:.0%} of the heat is not accounted "
                f"for, most of it near {place(self.mesh.points[worst])}. The solution may be off by as much. {_ADVICE}"
            )
