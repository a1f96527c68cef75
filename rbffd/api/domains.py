"""Domains, as users make and combine them."""

from collections.abc import Callable, Sequence
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from ..domains import curve, divided, faceted
from ..domains import shapes as simple
from ..domains.solid import Solid
from ..errors import InputError
from ..validation import Array, as_points


class Domain:
    """A bounded region. ``a | b``, ``a & b`` and ``a - b`` are the union, intersection and difference."""

    def __init__(self, solid: Solid) -> None:
        self._solid = solid

    def __repr__(self) -> str:
        return repr(self._solid)

    @property
    def lower(self) -> Array:
        """The lowest corner of a box that holds the region."""
        return self._solid.lower

    @property
    def upper(self) -> Array:
        """The highest corner of that box."""
        return self._solid.upper

    @property
    def dim(self) -> int:
        """The dimension of its space."""
        return self._solid.dim

    def contains(self, points: ArrayLike) -> Array:
        """Whether each of (M, d) points is inside. For a point on the boundary either answer may come."""
        return self._solid.contains(as_points(points, "points", self.dim, empty=True))

    def with_region(self, name: str, shape: "Domain") -> "Domain":
        """This domain, with the part of it inside ``shape`` as a region. Its nodes then follow the interface.

        Where regions overlap the later one wins, but a region that lies wholly within a later one is cut out of that.
        In data by region, the key ``"rest"`` covers what no other key does.
        """
        return Domain(divided.with_region(self._solid, name, self._partner(shape)))

    def _partner(self, other: "Domain") -> Solid:
        if not isinstance(other, Domain) or other.dim != self.dim:
            raise InputError(f"A {self.dim}D domain combines only with another, not with {other!r}.")
        return solid_of(other)

    def _combined(self, symbol: str, other: "Domain") -> "Domain":
        return Domain(divided.combine(self._solid, symbol, self._partner(other)))

    def __or__(self, other: "Domain") -> "Domain":
        return self._combined("|", other)

    def __and__(self, other: "Domain") -> "Domain":
        return self._combined("&", other)

    def __sub__(self, other: "Domain") -> "Domain":
        return self._combined("-", other)


def solid_of(domain: Domain) -> Solid:
    if not isinstance(domain, Domain):
        raise InputError(f"The domain must be one of rbffd.geometry, not {domain!r}. For a file, use geometry.read().")
    return domain._solid


class Box(Domain):
    """The box between two corners, in any dimension.

    ``name`` is one name, or one for each side in the order x low, x high, y low, y high, ...
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, name: str | Sequence[str | None] | None = None) -> None:
        super().__init__(simple.Box(lower, upper, name))


class Ellipsoid(Domain):
    """An ellipse or ellipsoid along the axes."""

    def __init__(self, center: ArrayLike, half_axes: ArrayLike, name: str | None = None) -> None:
        super().__init__(simple.Ellipsoid(center, half_axes, name))


class Ball(Ellipsoid):
    """An interval, a disk or a ball."""

    def __init__(self, center: ArrayLike, radius: float, name: str | None = None) -> None:
        Domain.__init__(self, simple.Ball(center, radius, name))


class Implicit(Domain):
    """The part of a box where a smooth ``function`` from (M, d) points to (M,) values is negative."""

    def __init__(
        self, function: Callable[[Array], ArrayLike], lower: ArrayLike, upper: ArrayLike, name: str | None = None
    ) -> None:
        super().__init__(simple.Implicit(function, lower, upper, name))


class Polygon(Domain):
    """The polygon through (n, 2) vertices, in either direction.

    ``name`` is one name, or one for each side; side i goes from vertex i to the next.
    """

    def __init__(self, vertices: ArrayLike, name: str | Sequence[str | None] | None = None) -> None:
        super().__init__(faceted.Polygon(vertices, name))


class Curve(Domain):
    """The inside of a smooth closed curve: ``function`` maps an array of t in [0, 2π) to (M, 2) points."""

    def __init__(self, function: Callable[[Array], ArrayLike], name: str | None = None) -> None:
        super().__init__(curve.Curve(function, name))


def read(path: str | PathLike[str], name: str | None = None) -> Domain:
    """The inside of a closed outline or surface, such as STL, OBJ, PLY or a mesh of lines.

    A mesh with an interior gives its own boundary, and a table of 2D points a polygon. The file's
    groups are kept, and ``name`` names the whole boundary.
    """
    from ..io.reading import read_boundary

    vertices, facets, groups = read_boundary(path)
    if name is not None:
        groups = {**groups, name: np.arange(len(vertices))}
    return Domain(faceted.enclosed_by(vertices, facets, groups, path))
