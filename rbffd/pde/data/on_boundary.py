"""Data on the facets of the boundary, and flux conditions there in the form q = supply - absorption · u."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...basis.binding import BoundOperator
from ...basis.complex import by_parts, is_complex
from ...basis.data import is_number, takes_normals
from ...basis.operators import Term
from ...errors import warn
from ...validation import Array, as_floats, place
from ..conditions import (
    INSULATED_SEAM,
    FluxCondition,
    driving_data,
    is_conormal,
    probe_on_boundary,
    robin_form,
)
from ..geometry.boundary import Boundary, sheets
from ..geometry.pieces import Pieces
from ..geometry.surface import BoundaryQuadrature, Lifted
from ..geometry.surface_mesh import PointSums, SurfaceMesh
from .coefficients import Coefficients, of_order
from .integrals import by_bisection
from .interpolation import Interpolator, overshoots

_STEADY = 0.1
"""The absorption counts as steady on a facet if it varies by less than this share there."""


class FacetData:
    """Evaluates numbers, functions and arrays on the facets of one quadrature.

    An array is interpolated along each smooth side, from the facets ``among``, which are in rising order. Where two
    sides meet, its one value cannot serve both, and is left out; unless the data are ``continuous``.
    """

    def __init__(self, quadrature: BoundaryQuadrature, among: Array, continuous: bool) -> None:
        self.quadrature, self._among, self._continuous = quadrature, among, continuous

    @cached_property
    def _mesh(self) -> SurfaceMesh:
        return SurfaceMesh.of(self.quadrature.surface.quadrature(self._among, self.quadrature.rule))

    def _from_nodes(self, data: Any, name: str, rows: Array, hats: Array, points: Array) -> Array:
        """Interpolate the data's nodal values at (P, Q, d) points of the facets ``rows``; linearly where they jump."""
        mesh, sides, degree = self._mesh, self.quadrature.surface.sides, self.quadrature.surface.degree
        hats, rows = self.quadrature.in_facets(rows, hats), np.searchsorted(self._among, self.quadrature.which[rows])
        normals, vertices = sides.normals[mesh.sides], mesh.facets[rows]
        values = probe_on_boundary(data, mesh.points, normals) if callable(data) else as_floats(data, name)[mesh.nodes]
        if vertices.shape[1] == 1:
            return np.asarray(values[vertices])
        known, corners = np.isfinite(values), mesh.points[vertices]
        serves_two_sides = np.bincount(mesh.nodes)[mesh.nodes] > 1
        usable = known if self._continuous or takes_normals(data) else known & ~serves_two_sides
        places, given = np.concatenate([points, corners], axis=1), np.where(known, values, 0.0)

        def fitted(usable: Array, own: Array) -> tuple[Array, Array]:
            wanted = PointSums.values_at(places[own])
            sets, weights = mesh.formulas(usable, rows[own], corners[own].mean(axis=1), wanted, degree)
            return (weights @ given[sets, None])[..., 0], np.asarray(sets[:, 0] < 0)

        smooth, is_bare = fitted(usable, np.arange(len(rows)))
        if is_bare.any():
            smooth[is_bare] = fitted(known, np.flatnonzero(is_bare))[0]
            if name.startswith("g ") and np.ptp(values[known]) > 0:
                warn(
                    f"Sides meet at {place(corners[is_bare][0, 0])} with no nodes between their edges, so both take "
                    f"the same {name}. For a flux on each side, give a function of the points and their normals."
                )
        smooth, at_corners = np.split(smooth, [points.shape[1]], axis=1)
        linear = (hats @ np.where(usable[vertices], given[vertices], at_corners)[..., None])[..., 0]
        return np.where(overshoots(smooth, linear, np.abs(given).max())[:, None], linear, smooth)

    def values(self, data: Any, name: str, rows: Array, hats: Array, lifted: Lifted) -> Array:
        """Return the (P, Q) values at barycentric points of the facets ``rows``, which are ``lifted`` already."""
        if is_complex(data, lifted.points[:1, 0]):
            return by_parts(lambda own: self.values(own, name, rows, hats, lifted), data, True)  # type: ignore[no-any-return]
        if is_number(data):
            return np.full(lifted.stretch.shape, data, dtype=float)
        values = np.full(lifted.stretch.shape, np.nan)
        if callable(data):
            values = probe_on_boundary(data, lifted.points, lifted.normals)
        if (lacking := np.isnan(values).any(axis=1)).any():
            own = hats[lacking] if hats.ndim == 3 else hats
            values[lacking] = self._from_nodes(data, name, rows[lacking], own, lifted.points[lacking])
        return values

    def unseen(self, evaluate: Callable[[Array, Array, Lifted], Array], rows: Array, at_points: Array) -> Array:
        """Return what the rule misses of a function's (P, B) integrals against the test functions of some facets.

        ``evaluate`` takes the arguments of ``values``, and has given the (P, Q) values ``at_points`` of the rule.
        """
        (surface, which, facets, rule, _, _, degree), tests = self.quadrature, self.quadrature.tests
        if rule.points.shape[1] == 1 or not rows.size:
            return np.zeros((len(rows), tests.shape[1]))

        def lift(own: Array, hats: Array) -> Lifted:
            return surface.lift(which[own], self.quadrature.in_facets(own, hats))

        def on_pieces(owners: Array, hats: Array) -> Array:
            lifted = lift(rows[owners], hats)
            return np.asarray(evaluate(rows[owners], hats, lifted) * lifted.stretch)

        weights = facets.areas[rows, None] * rule.weights * lift(rows, rule.points).stretch
        finely = partial(by_bisection, sizes=facets.areas[rows], rule=rule, where="facets", tests=degree)
        return np.asarray(by_parts(finely, on_pieces, np.iscomplexobj(at_points)) - (weights * at_points) @ tests)


class Absorption(NamedTuple):
    """What the conditions on F facets put into the matrix.

    Attributes
    ----------
    has_condition, is_conormal
        Masks of the facets with a flux condition, and of those where it is one on the heat rather than on ∂u/∂n.
    values
        (F, Q): a / b, for each unit of the flat facet's area.
    """

    has_condition: Array
    is_conormal: Array
    values: Array


class Supply(NamedTuple):
    """What the conditions put into the right side: the (F, Q) ``values`` of g / b for each unit of the flat facet's
    area, and the (F, B) part of their integrals against the test functions that is ``unseen`` by those points."""

    values: Array
    unseen: Array


def sample_conditions(quadrature: BoundaryQuadrature, boundary: Boundary, all_keys: Array) -> tuple[Absorption, Supply]:
    """Sample the flux conditions on the facets of a quadrature, given the keys of all facets."""
    keys = all_keys[quadrature.which]
    absorption, supply = np.zeros((2, *quadrature.lifted.stretch.shape), boundary.values.dtype)
    unseen = np.zeros((len(keys), quadrature.tests.shape[1]), supply.dtype)
    for key, (name, condition) in enumerate(boundary.conditions.items()):
        if isinstance(condition, FluxCondition) and condition is not INSULATED_SEAM and (own := keys == key).any():
            data = FacetData(quadrature if own.all() else quadrature.take(own), np.flatnonzero(all_keys == key), False)
            absorption[own], supply[own], unseen[own] = _sample_condition(data, name, condition)
    for name, on_sheet in sheets(quadrature.surface.facets.nodes, boundary, all_keys).items():
        if (own := on_sheet[quadrature.which]).any():  # each of the two sides gets half
            data = FacetData(quadrature.take(own), np.flatnonzero(on_sheet), False)
            for total, part in zip(
                (supply, unseen), _sample_condition(data, name, boundary.flux_conditions[name])[1:], strict=True
            ):
                total[own] += part / 2
    absorption = absorption if absorption.imag.any() else absorption.real  # complex data may have a real matrix
    has_condition = boundary.has_flux(keys, quadrature.facets.nodes)
    return Absorption(has_condition, boundary.holds(is_conormal, keys), absorption), Supply(supply, unseen)


def _sample_condition(data: FacetData, key: str, condition: FluxCondition) -> tuple[Array, Array, Array]:
    def over_b(rows: Array, hats: Array, lifted: Lifted) -> Array:
        evaluate = partial(data.values, rows=rows, hats=hats, lifted=lifted)
        a, b, g, _ = robin_form(condition, lambda own, name: evaluate(own, f"{name} of {key!r}"))
        # Where b vanishes between two nodes the condition is Dirichlet's, which those nodes take.
        return np.asarray(np.divide([a, g], b, out=np.zeros((2, *b.shape), np.result_type(a, b, g)), where=b != 0))

    _, which, _, rule, lifted, *_ = data.quadrature
    absorption, supply = over_b(np.arange(len(which)), rule.points, lifted)
    unseen = np.zeros((len(which), data.quadrature.tests.shape[1]), supply.dtype)
    if any(map(callable, driving_data(condition))):
        # A supply that jumps within a facet is integrated piece by piece. Not so if the absorption jumps too, since
        # the matrix has that from the rule's points alone.
        rows = np.flatnonzero(np.ptp(np.abs(absorption), axis=1) <= _STEADY * np.abs(absorption).max(axis=1))
        unseen[rows] = data.unseen(lambda *at: over_b(*at)[1], rows, supply[rows])
    return absorption * lifted.stretch, supply * lifted.stretch, unseen


class BoundaryDiffusion(NamedTuple):
    """The operator at the (F, Q) points of a boundary quadrature.

    Attributes
    ----------
    tensor, across
        A, as in ``Coefficients``, and n · A n.
    multiplier, weight
        The factor that stands before the conductivity in A, and the element of volume, which is part of A too.
    """

    tensor: Array
    across: Array
    multiplier: Array
    weight: Array

    @classmethod
    def of(
        cls,
        operator: BoundOperator,
        terms: list[Term],
        quadrature: BoundaryQuadrature,
        pieces: Pieces,
        interpolator: Interpolator,
    ) -> "BoundaryDiffusion":
        """Sample an operator, whose ``terms`` in divergence form are given, on the ``pieces`` of a quadrature."""
        normals, shape = quadrature.lifted.normals, pieces.weights.shape
        terms = [*of_order(2, terms), operator.multiplier(quadrature.facets.nodes[:, 0])]
        tensor, _, multiplier, _ = found = Coefficients.on(pieces, terms, interpolator)
        across = tensor[..., 0, 0] if found.is_isotropic else ((tensor @ normals[..., None])[..., 0] * normals).sum(2)
        weight = operator.weight(pieces.points)
        return cls(tensor, *(np.broadcast_to(own, shape) for own in (across, multiplier, weight)))

    def conductance(self, absorption: Absorption) -> Array:
        """Return the (F, Q) factor that turns the q of each facet's condition into n · A grad u."""
        on_normal_derivative = self.across * absorption.has_condition[:, None]
        return np.where(absorption.is_conormal[:, None], self.multiplier * self.weight, on_normal_derivative)

    def coefficients(self, absorption: Absorption) -> Coefficients:
        """Return the part of -n · A grad u that involves u, as coefficients for the pieces of the boundary.

        If A is a tensor, a condition on ∂u/∂n leaves a derivative along the boundary open. Without a condition, the
        whole of n · A grad u remains.
        """
        given = (self.across * absorption.has_condition[:, None])[..., None, None] * np.eye(self.tensor.shape[-1])
        remaining = (self.tensor - given) * ~absorption.is_conormal[:, None, None, None]
        remaining *= np.abs(remaining) > 1e-14 * np.abs(self.tensor).max()
        return Coefficients(remaining, reaction=self.conductance(absorption) * absorption.values)

    def normal_absorption(self, absorption: Absorption) -> Array:
        """Return the (F, Q) a / b that each condition would have as one on ∂u/∂n."""
        top = self.conductance(absorption) * absorption.values
        return np.asarray(
            np.divide(
                top, self.across, out=np.zeros(top.shape, np.result_type(top, self.across)), where=self.across != 0
            )
        )

    def biot_numbers(self, absorption: Absorption, quadrature: BoundaryQuadrature) -> Array:
        """Return h Δx / k on each facet. Far above 1, a condition acts on the nodes as Dirichlet's would."""
        spacings = quadrature.surface.spacings[quadrature.which]
        return np.asarray(np.abs(self.normal_absorption(absorption)).max(axis=1) * spacings)


def supplied(quadrature: BoundaryQuadrature, conductance: Array, supply: Supply) -> Array:
    """Integrate conductance · supply against each test function of each facet. The result is (F, B)."""
    seen = (quadrature.flat_weights * conductance * supply.values) @ quadrature.tests
    return np.asarray(seen + supply.unseen * (conductance @ quadrature.rule.weights)[:, None])
