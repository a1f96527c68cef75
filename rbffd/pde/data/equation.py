"""The equation on one body: the operator and the source of its regions, on its own nodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...basis.binding import BoundOperator
from ...basis.complex import is_complex, joined, part_of
from ...basis.data import RegionData, is_number, subset
from ...basis.operators import Functionals, Operator, restrict
from ...errors import InputError
from ...nodes.extent import outside
from ...spatial.precision import spread_sample
from ...validation import Array, Data, place
from ..by_region import operator_in, source_in
from ..geometry import Geometry
from ..geometry.body import BodyGeometry
from ..geometry.boundary import AXIS, Boundary
from ..geometry.location import locate
from ..point_sources import Wells, all_wells
from ..problem import Problem, Unsuited
from ..stand_in import size_of_diffusion


class BodySource(NamedTuple):
    """The source's ``data``, and its values ``at_nodes``, with NaN at those where the equation does not hold.

    The ``wells`` are the body's own point sources, with their strengths for each unit of the angle round an axis.
    """

    data: Data
    at_nodes: Array
    wells: Wells | None = None

    def part(self, part: Callable[[Any], Any]) -> "BodySource":
        """Return the real or the imaginary part."""
        wells = self.wells and self.wells._replace(strengths=part(self.wells.strengths))
        return BodySource(part_of(self.data, part), part(self.at_nodes), wells)


class BodyEquation(NamedTuple):
    """operator(u) = source in one body, with the conditions on its boundary."""

    operator: BoundOperator
    source: BodySource
    boundary: Boundary

    def conductivity(self) -> float:
        """Return a typical one, by which materials are compared."""
        tensors = self.operator.conductivity_at(spread_sample(np.arange(len(self.boundary.values)), 100))
        traces = np.einsum("ijj->i", tensors)
        return float(np.median(np.abs(traces) if np.iscomplexobj(traces) else traces)) / tensors.shape[1]

    def source_by_parts(self, linear: Callable[["BodyEquation"], Any]) -> Any:
        """Apply a function that is linear in a real source to a complex one too. It may return a list of arrays."""
        if not np.iscomplexobj(self.source.at_nodes):
            return linear(self)
        real, imaginary = (linear(self._replace(source=self.source.part(part))) for part in (np.real, np.imag))
        return list(map(joined, real, imaginary)) if isinstance(real, list) else joined(real, imaginary)


def operators_in_bodies(geometry: Geometry, operator: Operator) -> list[Operator]:
    """Return the operator on each body's own nodes. Its coefficients must be the same in all the zones of a body."""
    cloud, operator, found = geometry.cloud, geometry.in_use.operator(operator), []
    for body in (own.body for own in geometry.bodies):
        own = operator_in(cloud.regions, body.zones[0], operator, cloud.dim)
        found.append(own if body.interface is None else restrict(own, cloud.points, body.nodes))
    return found


def bind_operator(geometry: Geometry, operator: Operator) -> list[BoundOperator]:
    pairs = zip(geometry.bodies, operators_in_bodies(geometry, operator), strict=True)
    return [BoundOperator(own, body.cloud.points, geometry.radius) for body, own in pairs]


def data_in_body(geometry: Geometry, own: BodyGeometry, given: RegionData) -> Any:
    """Return data on one body's own nodes; or ``None`` if they differ between its zones."""
    if (data := source_in(geometry.cloud.regions, own.body.zones, given)) is None:
        return None
    data = np.asarray(data)[()] * 1.0 if is_number(data) else geometry.in_use.data(data)
    return data if own.body.interface is None else subset(data, len(geometry.cloud), own.body.nodes)


def _wells_in(geometry: Geometry, own: BodyGeometry, wells: tuple[Wells, ...]) -> Wells | None:
    if not wells:
        return None
    cloud, (points, strengths) = geometry.cloud, all_wells(wells, geometry.cloud.dim)
    if own.connectivity is None:
        raise InputError("A PointSource needs an equation of second order with conditions, in up to three dimensions.")

    def find_bodies() -> Array:
        search = geometry.bodies[0].method.pool(cloud).search()
        if (far := outside(cloud, search, points)).any():
            raise InputError(
                f"The PointSource at {place(points[far.argmax()])} lies outside the domain. Check its coordinates."
            )
        return locate([each.body for each in geometry.bodies], search, points, own.degree)

    homes = cloud.remembered(
        ("bodies of points", *(id(each.cloud) for each in geometry.bodies), points.tobytes()), find_bodies
    )
    inside = homes == [each.body is own.body for each in geometry.bodies].index(True)
    return Wells(points[inside], strengths[inside] / (1.0 if geometry.radius is None else geometry.radius.angle))


def bind_source(geometry: Geometry, own: BodyGeometry, source: RegionData, wells: tuple[Wells, ...]) -> BodySource:
    """Return the source on one body, once it is known to be finite wherever a row may sample it."""
    if (data := source_in(geometry.cloud.regions, own.body.zones, source)) is None:
        raise Unsuited("The source tells regions apart that are one body.")
    holds = ~own.boundary.is_dirichlet
    holds[own.boundary.members.get(AXIS, [])] = False
    values = geometry.in_use.sample(data, "The source", own.body.nodes[holds])
    has_complex = any(is_complex(each, own.cloud.points[:1]) for each in (data, *(well.strengths for well in wells)))
    at_nodes = np.full(len(own.cloud), np.nan, complex if has_complex else values.dtype)
    at_nodes[holds] = values
    return BodySource(data_in_body(geometry, own, source), at_nodes, _wells_in(geometry, own, wells))


def bind_equation(geometry: Geometry, problem: Problem) -> list[BodyEquation]:
    """Return the equation on each body of the problem that the geometry was made for."""
    pairs = zip(geometry.bodies, bind_operator(geometry, problem.operator), strict=True)
    return [
        BodyEquation(operator, bind_source(geometry, own, problem.source, problem.wells), own.boundary)
        for own, operator in pairs
    ]


class TermSizes(NamedTuple):
    """How strongly an operator, ``sign`` times -div(A grad u) + c u, diffuses and reacts at each of some nodes.

    ``diffusion`` is the least eigenvalue of the ``tensor`` A, and the greatest is ``anisotropy`` times that. The
    arrays have the length 1 if the coefficients are constant.
    """

    sign: float
    tensor: Array
    diffusion: Array
    anisotropy: Array
    reaction: Array

    @classmethod
    def of(cls, functionals: Functionals) -> "TermSizes":
        orders, values = functionals.orders, functionals.coefficients[0]
        dim, totals = orders.shape[1], orders.sum(axis=1)
        tensor = np.zeros((values.shape[1], dim, dim), values.dtype)
        for order, value in zip(orders[totals == 2], values[totals == 2], strict=True):
            i, j = np.repeat(np.arange(dim), order)
            tensor[:, i, j] = tensor[:, j, i] = -value if i == j else -value / 2
        reaction = values[totals == 0].sum(axis=0)
        leading = np.einsum("ijj->", tensor) or reaction.sum()
        sign = float(np.copysign(1, leading.real or leading.imag))
        tensor, reaction = sign * tensor, sign * reaction
        if np.iscomplexobj(tensor):  # as in the real stand-in, once the diffusion has the phase 0
            reaction = reaction * np.exp(-1j * np.angle(sign * leading))
            tensor, reaction = size_of_diffusion(tensor), reaction.real + np.abs(reaction.imag)
        spectrum = np.linalg.eigvalsh(tensor) if (orders[totals == 2] == 1).any() else np.einsum("ijj->ij", tensor)
        least = spectrum.min(axis=1)
        anisotropy = np.divide(spectrum.max(axis=1), least, out=np.ones(len(least)), where=least > 0)
        return cls(sign, tensor, least, anisotropy, reaction)
