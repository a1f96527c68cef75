"""What a domain is, and how domains combine."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..spatial.precision import EPS
from ..validation import Array


class Foot(NamedTuple):
    """The projections of points onto a shape's boundary."""

    points: Array
    normals: Array  # they may point either way
    faces: Array  # indices into the shape's names
    smooth: Array  # false where the foot is on an edge or corner, or was not found


class Solid(ABC):
    """A bounded region, within the box from ``lower`` to ``upper``."""

    lower: Array
    upper: Array

    @property
    def dim(self) -> int:
        return len(self.lower)

    def contains(self, points: Array) -> Array:
        """Whether each of (M, d) points is inside. For a point on the boundary either answer may come."""
        # The shift keeps the seam between two touching parts from counting as outside both.
        shift = 4 * self.tolerance * np.sqrt(np.arange(2, self.dim + 2) + 0.1)
        return self.holds(points + shift)

    @property
    def tolerance(self) -> float:
        """A length that is nothing for the shape, but well above rounding."""
        return float(max(1e-11 * (self.upper - self.lower).max(), 64 * EPS * np.abs([self.lower, self.upper]).max()))

    @abstractmethod
    def holds(self, points: Array) -> Array:
        """``contains``, for (M, d) points exactly as they are."""

    def zones(self, points: Array) -> Array:
        """The number of each point's zone, if the solid is divided into such; else 0. It is -1 outside."""
        return self.holds(points) - 1

    @abstractmethod
    def shapes(self) -> list["Shape"]: ...


class Shape(Solid):
    """A domain that can carry points to its own boundary. ``names`` has the groups of each face."""

    names: list[tuple[str, ...]]

    @abstractmethod
    def inside(self, points: Array) -> Array:
        """``holds``, for points within the bounding box."""

    @abstractmethod
    def foot(self, points: Array) -> Foot: ...

    def corners(self) -> Array:
        return np.empty((0, self.dim))

    def kinks(self) -> tuple[Array, Array]:
        """In 2D, the corners between straight sides, however blunt; and the length of the shorter side at each."""
        return np.empty((0, self.dim)), np.empty(0)

    def facet_widths(self, points: Array) -> Array:
        """The width of the flat facet that each point lies on, if the shape consists of such; else 0."""
        return np.zeros(len(points))

    def edges(self) -> Array:
        """The (E, 2, 3) ends of the sharp edges, in 3D."""
        return np.empty((0, 2, self.dim))

    def shapes(self) -> list["Shape"]:
        return [self]

    def near(self, points: Array, margin: Array | float) -> Array:
        """Whether each point is within ``margin`` of the bounding box."""
        near = np.ones(len(points), bool)
        for axis in range(self.dim):
            near &= (points[:, axis] >= self.lower[axis] - margin) & (points[:, axis] <= self.upper[axis] + margin)
        return near

    def holds(self, points: Array) -> Array:
        inside = self.near(points, 0.0)
        if inside.any():
            inside[inside] = self.inside(points[inside])
        return inside

    def _set_names(self, name: str | Sequence[str | None] | None, faces: int = 1) -> None:
        names = [name] * faces if name is None or isinstance(name, str) else name
        has_one_each = isinstance(names, list | tuple) and len(names) == faces
        if not has_one_each or not all(isinstance(n, str | None) for n in names):
            each = f", or a list with one for each of its {faces} sides" if faces > 1 else ""
            raise InputError(f"The name of a {type(self).__name__} must be a string{each}, not {name!r}.")
        self.names = [(n,) if n else () for n in names]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} within {self.lower.tolist()} to {self.upper.tolist()}>"


class Combination(Solid):
    """A domain and the steps applied to it, kept flat so that a thousand holes need no recursion."""

    def __init__(self, first: Solid, symbol: str, second: Solid) -> None:
        self.first: Solid = first.first if isinstance(first, Combination) else first
        self.steps: list[tuple[str, Solid]] = [*getattr(first, "steps", []), (symbol, second)]
        self.lower, self.upper = first.lower, first.upper
        if symbol != "-":
            low, high = (np.minimum, np.maximum) if symbol == "|" else (np.maximum, np.minimum)
            self.lower, self.upper = low(first.lower, second.lower), high(first.upper, second.upper)
        if (self.lower >= self.upper).any():
            raise InputError(f"The intersection of {first} and {second} is empty.")

    def holds(self, points: Array) -> Array:
        inside = self.first.holds(points)
        for symbol, other in self.steps:
            undecided = ~inside if symbol == "|" else inside.copy()
            inside[undecided] = other.holds(points[undecided]) != (symbol == "-")
        return inside

    def shapes(self) -> list[Shape]:
        parts = [self.first, *(other for _, other in self.steps)]
        return list(dict.fromkeys(shape for part in parts for shape in part.shapes()))

    def __repr__(self) -> str:
        return f"({self.first} " + " ".join(f"{symbol} {other}" for symbol, other in self.steps) + ")"


def has_a_say(shape: Shape, solid: Solid, points: Array) -> Array:
    """Whether it matters to the solid, at each point, if that is inside one of its shapes."""

    def holds(part: Solid, answer: bool) -> Array:
        if not isinstance(part, Combination):
            return np.full(len(points), answer) if part is shape else part.holds(points)
        inside = holds(part.first, answer)
        for symbol, other in part.steps:
            own = holds(other, answer)
            inside = inside | own if symbol == "|" else inside & (own != (symbol == "-"))
        return inside

    return np.asarray(holds(solid, True) != holds(solid, False))
