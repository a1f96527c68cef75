"""The weak form of a vector problem, as a scalar one for each pair of its fields.

With the pressure p, which a body has only if it is nearly incompressible, the rows are

    ∫ ε(φ) : σ(u, p) = ∫ φ · f + ∮ φ · t,        -∫ q (tr ε(u) + compliance p) - S(q, p) = -∫ q swelling.

S is in ``stabilization.py``. Here each field has d + 1 *channels*: its derivatives, and then its value.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ...validation import Array
from ..data.coefficients import Coefficients
from ..data.on_boundary import FacetData
from ..geometry.surface import BoundaryQuadrature
from ..laws.stations import Integrand, Station, Stations, stations_of_body
from .materials import Moduli
from .planning import Part


def _traces(station: Station, axis: int) -> Array:
    """Return the (P, Q, d + 1) weights of a component's channels in tr ε. Round an axis, the hoop strain is u / r."""
    unit = np.eye(station.points.shape[2] + 1)
    if station.geometry.radius is None or axis:
        return unit[None, None, axis]
    radii = station.points[..., :1]
    return np.asarray(unit[0] + unit[-1] / np.where(radii > 0, radii, np.inf))  # facets on the axis have no weight


def _stiffness(station: Station, moduli: Moduli, test: int, trial: int) -> Array:
    """Return the (P, Q, d + 1, d + 1) weights of the channels of a test function and of a trial function.

    Their fields are numbered by the axes, and the pressure has the number d.
    """
    dim = station.points.shape[2]
    unit = np.eye(dim + 1)
    if test == trial == dim:
        return np.asarray(-moduli.compliance[..., None, None] * np.outer(unit[dim], unit[dim]))
    first, second = (unit[None, None, dim] if own == dim else _traces(station, own) for own in (test, trial))
    products = first[..., None] * second[..., None, :]
    if dim in (test, trial):
        return np.asarray(-products)
    shears = np.outer(unit[trial], unit[test]) + (test == trial) * (unit - np.outer(unit[dim], unit[dim]))
    shears = shears + 2 * products * np.outer(unit[dim], unit[dim])  # of the hoop strain
    return np.asarray(moduli.shear[..., None, None] * shears + moduli.lame[..., None, None] * products)


def _coefficients(station: Station, weights: Array) -> Coefficients:
    if station.geometry.radius is not None:
        weights = weights * station.weight[..., None, None]
    return Coefficients(weights[..., :-1, :-1], weights[..., -1, :-1], weights[..., -1, -1], weights[..., :-1, -1])


def _integrand(station: Station, weights: Array) -> Integrand:
    """Return what multiplies the (P, Q, d + 1) channels of a test function."""
    weights = weights * np.broadcast_to(station.weight, station.points.shape[:2])[..., None]
    return Integrand(weights[..., -1], weights[..., :-1])


def tractions_at(part: Part, quadrature: BoundaryQuadrature) -> Array:
    """Return the (F, Q, d) tractions that the conditions give on a quadrature, for each unit of flat area."""
    geometry, lifted, values = part.plan.geometry, quadrature.lifted, np.zeros(quadrature.lifted.points.shape)
    for name, side in part.sides.items():
        has_key = geometry.facet_keys() == list(geometry.boundary.conditions).index(name)
        if side.restrains or not (rows := has_key[quadrature.which]).any():
            continue
        own = quadrature.take(rows)
        data = FacetData(own, np.flatnonzero(has_key), False)
        at = f"the load on {name!r}", np.arange(len(own.which)), own.rule.points, own.lifted
        if side.pressure is not None:
            values[rows] = -data.values(side.pressure, *at)[..., None] * own.lifted.normals
        for axis, component in enumerate(side.traction or ()):
            values[rows, :, axis] = data.values(component, *at)
    weights = lifted.stretch * (1.0 if geometry.radius is None else geometry.radius.weight(lifted.points))
    return np.asarray(values * weights[..., None])


class BodyForm:
    """The blocks and the loads of one ``part``. Their rows are means, as those of its plan are."""

    def __init__(self, part: Part) -> None:
        self.part, self.dim = part, part.plan.points.shape[1]
        self._inside, self._on_facets = (stations_of_body(part.plan, own, not own) for own in (True, False))
        self._moduli = [part.material.moduli(own.sample) for own in self._inside.each]

    def _matrix(self, stations: Stations, weights: list[Array]) -> csr_array:
        if not any(own.any() for own in weights):
            return csr_array((len(self.part.plan.nodes), len(self.part.plan.points)))
        return stations.matrix(list(map(_coefficients, stations.each, weights)))

    def block(self, test: int, trial: int) -> csr_array:
        pairs = zip(self._inside.each, self._moduli, strict=True)
        return self._matrix(self._inside, [_stiffness(own, moduli, test, trial) for own, moduli in pairs])

    def mass(self) -> csr_array:
        on_values = np.diag(np.eye(self.dim + 1)[-1])
        return self._matrix(
            self._inside, [own.sample(self.part.density)[..., None, None] * on_values for own in self._inside.each]
        )

    def load(self, test: int) -> Array:
        """Return what the body force and the thermal strain put into the rows of one field."""
        integrands, value = [], np.eye(self.dim + 1)[-1]
        for own, moduli in zip(self._inside.each, self._moduli, strict=True):
            if test == self.dim:
                weights = -moduli.swelling[..., None] * value
            else:
                weights = own.sample(self.part.force[test])[..., None] * value + moduli.thermal[..., None] * _traces(
                    own, test
                )
            integrands.append(_integrand(own, weights))
        return self._inside.load(integrands)

    def body_force(self, axis: int) -> Array:
        value = np.eye(self.dim + 1)[-1]
        return self._inside.load(
            [_integrand(own, own.sample(self.part.force[axis])[..., None] * value) for own in self._inside.each]
        )

    @cached_property
    def _tractions(self) -> list[Array]:
        return [tractions_at(self.part, own.quadrature) for own in self._on_facets.each if own.quadrature is not None]

    def traction_load(self, axis: int) -> Array:
        return self._on_facets.load([Integrand(own[..., axis], np.zeros((1, 1, 1))) for own in self._tractions])

    @cached_property
    def _walls(self) -> list[tuple[Station, Moduli, Array]]:
        """Each station on the facets, its moduli, and its normals on the curved facets that slip, or else 0."""
        found = []
        for own in self._on_facets.each:
            assert own.quadrature is not None
            keys, names = own.geometry.facet_keys()[own.quadrature.which], list(own.geometry.boundary.conditions)
            slips = np.isin(keys, [names.index(name) for name, side in self.part.sides.items() if side.slips])
            slips &= own.quadrature.surface.is_curved(own.quadrature.which)
            found.append(
                (own, self.part.material.moduli(own.sample), own.quadrature.lifted.normals * slips[:, None, None])
            )
        return found

    @property
    def has_curved_wall(self) -> bool:
        return any(side.slips for side in self.part.sides.values()) and any(own.any() for *_, own in self._walls)

    def wall_block(self, test: int, trial: int) -> csr_array:
        """Return -∮ (φ · n) n · σ n on the curved walls that slip.

        A test function is tangent to such a wall only at its own node, so the wall's normal force does work on it.
        """
        weights = []
        for own, moduli, normals in self._walls:
            if not normals.any():
                weights.append(np.zeros((1, 1, self.dim + 1, self.dim + 1)))
                continue
            stresses = sum(
                normals[..., axis, None, None] * _stiffness(own, moduli, axis, trial) for axis in range(self.dim)
            )
            weights.append(normals[..., test, None, None] * stresses * (np.arange(self.dim + 1) < self.dim)[:, None])
        return self._matrix(self._on_facets, weights)

    def wall_load(self, test: int) -> Array:
        """Return the part of that term that comes of the thermal strain."""
        fluxes = (
            (own, (moduli.thermal * normals[..., test])[..., None] * normals) for own, moduli, normals in self._walls
        )
        return self._on_facets.load([_integrand(own, np.pad(flux, [(0, 0), (0, 0), (0, 1)])) for own, flux in fluxes])
