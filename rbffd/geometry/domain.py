"""What a domain is, and how domains combine."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..spatial.precision import EPS
from ..validation import Array, as_points


class Foot(NamedTuple):
    """Points carried to a shape's boundary.

    ``normals`` may point either way. ``faces`` index the shape's ``_names``. ``smooth`` is false
    where the foot is on an edge or corner, or was not found.
    """

    points: Array
    normals: Array
    faces: Array
    smooth: Array


class Domain(ABC):
    """A bounded region. ``a | b``, ``a & b`` and ``a - b`` are the union, intersection and difference.

    Attributes
    ----------
    lower, upper
        The corners of a box that holds the region.
    """

    lower: Array
    upper: Array

    @property
    def dim(self) -> int:
        return len(self.lower)

    def contains(self, points: ArrayLike) -> Array:
        """Whether each of (M, d) points is inside. For a point on the boundary either answer may come."""
        # The shift keeps the seam between two touching parts from counting as outside both.
        shift = 4 * self._tolerance * np.sqrt(np.arange(2, self.dim + 2) + 0.1)
        return self._contains(as_points(points, "points", self.dim, empty=True) + shift)

    @property
    def _tolerance(self) -> float:
        """A length that is nothing for the shape, but well above rounding."""
        return float(max(1e-11 * (self.upper - self.lower).max(), 64 * EPS * np.abs([self.lower, self.upper]).max()))

    @abstractmethod
    def _contains(self, points: Array) -> Array: ...

    @abstractmethod
    def _shapes(self) -> list["Shape"]: ...

    def __or__(self, other: "Domain") -> "Domain":
        return Combination(self, "|", other)

    def __and__(self, other: "Domain") -> "Domain":
        return Combination(self, "&", other)

    def __sub__(self, other: "Domain") -> "Domain":
        return Combination(self, "-", other)


class Shape(Domain):
    """A domain that can carry points to its own boundary. ``_names`` has the groups of each face."""

    _names: list[tuple[str, ...]]

    @abstractmethod
    def _inside(self, points: Array) -> Array:
        """``_contains``, for points within the bounding box."""

    @abstractmethod
    def _foot(self, points: Array) -> Foot: ...

    def _corners(self) -> Array:
        return np.empty((0, self.dim))

    def _edges(self) -> Array:
        """The (E, 2, 3) ends of the sharp edges, in 3D."""
        return np.empty((0, 2, self.dim))

    def _shapes(self) -> list["Shape"]:
        return [self]

    def _near(self, points: Array, margin: Array | float) -> Array:
        """Whether each point is within ``margin`` of the bounding box."""
        near = np.ones(len(points), bool)
        for axis in range(self.dim):
            near &= (points[:, axis] >= self.lower[axis] - margin) & (points[:, axis] <= self.upper[axis] + margin)
        return near

    def _contains(self, points: Array) -> Array:
        inside = self._near(points, 0.0)
        if inside.any():
            inside[inside] = self._inside(points[inside])
        return inside

    def _set_names(self, name: str | Sequence[str | None] | None, faces: int = 1) -> None:
        names = [name] * faces if name is None or isinstance(name, str) else name
        if (
            not isinstance(names, list | tuple)
            or len(names) != faces
            or not all(isinstance(n, str | None) for n in names)
        ):
            each = f", or a list with one for each of its {faces} sides" if faces > 1 else ""
            raise InputError(f"The name of a {type(self).__name__} must be a string{each}, not {name!r}.")
        self._names = [(n,) if n else () for n in names]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} within {self.lower.tolist()} to {self.upper.tolist()}>"


class Combination(Domain):
    """A domain and the steps applied to it, kept flat so that a thousand holes need no recursion."""

    def __init__(self, first: Domain, symbol: str, second: Domain) -> None:
        if not isinstance(second, Domain) or second.dim != first.dim:
            raise InputError(f"A {first.dim}D domain combines only with another, not with {second!r}.")
        self._first: Domain = first._first if isinstance(first, Combination) else first
        self._steps: list[tuple[str, Domain]] = [*getattr(first, "_steps", []), (symbol, second)]
        self.lower, self.upper = first.lower, first.upper
        if symbol != "-":
            low, high = (np.minimum, np.maximum) if symbol == "|" else (np.maximum, np.minimum)
            self.lower, self.upper = low(first.lower, second.lower), high(first.upper, second.upper)
        if (self.lower >= self.upper).any():
            raise InputError(f"The intersection of {first} and {second} is empty.")

    def _contains(self, points: Array) -> Array:
        inside = self._first._contains(points)
        for symbol, other in self._steps:
            undecided = ~inside if symbol == "|" else inside.copy()
            inside[undecided] = other._contains(points[undecided]) != (symbol == "-")
        return inside

    def _shapes(self) -> list[Shape]:
        parts = [self._first, *(other for _, other in self._steps)]
        return list(dict.fromkeys(shape for part in parts for shape in part._shapes()))

    def __repr__(self) -> str:
        return f"({self._first} " + " ".join(f"{symbol} {other}" for symbol, other in self._steps) + ")"
