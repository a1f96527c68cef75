"""What laws and stored heat add to the balance from which the fluxes are read."""

from typing import Any, NamedTuple

import numpy as np

from ...basis.depends import Depends
from ...validation import Array
from ..data.equation import BodyEquation
from ..geometry.body import BodyGeometry
from ..geometry.pieces import Pieces
from ..geometry.surface import BoundaryQuadrature
from ..rows.block import Block
from ..rows.elements import ElementRows
from .equations import RowLaws
from .pointwise import Arguments, BodyLaws, StationLaws
from .stations import CellPolynomials, InElements, Integrand, Station, stations_of


class ExtraHeat(NamedTuple):
    """The ``laws`` of one body beside its ``linear`` equation, for the ``values`` of its degrees of freedom at a time.

    If those change at some ``rates``, heat is stored with the ``capacity``.
    """

    laws: BodyLaws
    linear: BodyEquation
    values: Array
    t: float | None = None
    capacity: Any = None
    rates: Array | None = None

    @property
    def leaves_total_open(self) -> bool:
        """Whether heat appears or vanishes in the volume, in a way that depends on u."""
        return self.rates is not None or self.laws._replace(terms=self.laws.lower_terms).in_volume

    def in_rows(self, geometry: BodyGeometry, rows: Block) -> Array | float:
        """Return what the volume adds to the residual of some conservative rows or elements."""
        if not self.laws.in_volume and self.rates is None:
            return 0.0
        stations, total = stations_of(geometry, rows, in_volume=True, on_facets=False), np.zeros(len(rows.nodes))
        if self.laws.in_volume:
            laws = RowLaws(self.laws, stations, self.linear)
            derivatives = laws.derivatives(self.values, self.t)
            total += stations.matrix(derivatives) @ self.values[: rows.columns]
            total += laws.remainder(self.values, self.t, derivatives)
        if self.rates is not None:
            stored = []
            for station, state, rate in zip(
                stations.each, stations.read(self.values), stations.read(self.rates), strict=True
            ):
                capacity = self.capacity
                if isinstance(capacity, Depends):
                    capacity = Arguments(station.points, state, self.t, True).values(capacity, "The capacity")
                else:
                    capacity = station.sample(capacity)
                stored.append(Integrand(capacity * rate.u * station.weight, np.zeros((1, 1, 1))))
            total += stations.load(stored)
        return total

    def _let_in(self, station: Station, at_points: Array) -> Array:
        integrand = StationLaws(self.laws, station, self.linear).integrand(station.reader.read(at_points), self.t)
        return -station.integrals(integrand)

    def through_faces(self, rows: ElementRows) -> Array | float:
        """Return the (F, b) heat that the laws let in through the faces of elements."""
        stations = InElements(rows, in_volume=False, on_facets=self.laws.on_facets).each
        return self._let_in(stations[0], rows.to_points @ self.values) if stations else 0.0

    def through_facets(self, geometry: BodyGeometry, quadrature: BoundaryQuadrature, pieces: Pieces) -> Array | float:
        """Return the (F, d) heat that the laws let in at the vertices of some facets, which are these ``pieces``."""
        if not self.laws.on_facets:
            return 0.0
        polynomials = CellPolynomials(geometry, np.unique(pieces.cells))
        at_points = polynomials.to_points @ self.values[: len(geometry.cloud)]
        heat = self._let_in(polynomials.station(pieces, False, quadrature), at_points)
        return np.take_along_axis(heat, quadrature.facets.corners, axis=1)
