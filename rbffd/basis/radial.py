"""Coordinates whose first is a radius, round an axis or a point."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..validation import Array, choices, place

COORDINATES = {"cartesian": (None, 0), "axisymmetric": (2, 1), "cylindrical": (1, 1), "spherical": (1, 2)}
"""The dimension of the nodes, and the power of the radius in the element of volume."""

_ON_AXIS = 1e-7
"""A node is on the axis if its radius is below this share of the largest. Files are often saved with 7 digits."""


@dataclass(frozen=True)
class Radius:
    """The element of volume is r^``power``, and the axis is where r is below ``tolerance``.

    The three coefficients are functions of (M, d) points, each of which stays one object so that terms can cancel.
    """

    power: int
    tolerance: float

    @property
    def angle(self) -> float:
        """That of a full turn, or the solid angle of a sphere."""
        return 2 * np.pi * self.power

    @cached_property
    def weight(self) -> Any:
        return lambda x: x[..., 0] ** self.power

    @cached_property
    def spreading(self) -> Any:
        """div F has this times F_r: power / r. It is 0 on the axis."""
        return lambda x: self.power / np.where(self.is_on_axis(x), np.inf, x[..., 0])

    @cached_property
    def limit(self) -> Any:
        """On the axis, div F has this times ∂F_r/∂r instead."""
        return lambda x: self.power * self.is_on_axis(x)

    def is_on_axis(self, points: Array) -> Array:
        return np.asarray(np.abs(points[..., 0]) <= self.tolerance)


def radius_of(coordinates: str, points: Array, extent: float | None = None) -> Radius | None:
    """``None`` for Cartesian coordinates. ``extent`` is the largest radius, if these are not all the points."""
    if not isinstance(coordinates, str) or coordinates not in COORDINATES:
        raise InputError(f"There are no coordinates {coordinates!r}. {choices(coordinates, COORDINATES)}")
    dim, power = COORDINATES[coordinates]
    if not power:
        return None
    if points.shape[1] != dim:
        raise InputError(
            f"coordinates={coordinates!r} is for nodes in {dim}D, but these are in {points.shape[1]}D. Use "
            "'axisymmetric' for (r, z), and 'cylindrical' or 'spherical' for r alone."
        )
    radii = points[:, 0]
    radius = Radius(power, _ON_AXIS * (float(np.abs(radii).max(initial=0)) if extent is None else extent))
    if (negative := np.flatnonzero(radii < -radius.tolerance)).size:
        raise InputError(
            f"With coordinates={coordinates!r}, x is the radius, but {len(negative)} nodes have a negative one, the "
            f"first at {place(points[negative[0]])}. Keep only the half with x >= 0."
        )
    return radius
