"""Boxes, and shapes given by a function that is negative inside."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..validation import Array, as_floats, as_positive, as_vector, place, sample
from .solid import Foot, Shape


def _bounds(lower: ArrayLike, upper: ArrayLike) -> tuple[Array, Array]:
    low = as_vector(lower, "lower")
    high = as_vector(upper, "upper", len(low))
    if (low >= high).any():
        raise InputError(f"lower {place(low)} must be below upper {place(high)} along every axis.")
    return low, high


def central_difference(function: Callable[[float], Array], step: float) -> Array:
    """The derivative at 0, to fourth order."""
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (12 * step)


class Box(Shape):
    """Its faces are numbered x low, x high, y low, y high, ..."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike, name: str | Sequence[str | None] | None = None) -> None:
        self.lower, self.upper = _bounds(lower, upper)
        self._set_names(name, 2 * self.dim)

    def inside(self, points: Array) -> Array:
        return np.ones(len(points), bool)

    def foot(self, points: Array) -> Foot:
        beyond = np.stack([self.lower - points, points - self.upper], axis=2).reshape(len(points), 2 * self.dim)
        faces, feet = beyond.argmax(axis=1), points.clip(self.lower, self.upper)
        feet[np.arange(len(feet)), faces // 2] = np.column_stack([self.lower, self.upper]).ravel()[faces]
        return Foot(feet, np.eye(self.dim)[faces // 2], faces, (beyond >= 0).sum(axis=1) <= 1)

    def corners(self) -> Array:
        return np.array(list(product(*zip(self.lower, self.upper, strict=True))))

    def edges(self) -> Array:
        pairs = [(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit]
        return self.corners()[pairs] if self.dim == 3 else super().edges()


class _LevelSet(Shape):
    """Newton's method along the gradient carries points to the zero set."""

    def _level(self, points: Array) -> Array:
        raise NotImplementedError

    def _gradient(self, points: Array) -> Array:
        raise NotImplementedError

    def inside(self, points: Array) -> Array:
        return self._level(points) < 0

    def foot(self, points: Array) -> Foot:
        feet, normals, moving = points.clip(self.lower, self.upper), np.zeros(points.shape), np.arange(len(points))
        for _ in range(40):
            if not moving.size:
                break
            gradient = self._gradient(feet[moving])
            slope = np.maximum(np.linalg.norm(gradient, axis=1), 1e-150)
            normals[moving], distance = gradient / slope[:, None], self._level(feet[moving]) / slope
            feet[moving] = (feet[moving] - distance[:, None] * normals[moving]).clip(self.lower, self.upper)
            moving = moving[np.abs(distance) > 0.1 * self.tolerance]
        found = np.ones(len(points), bool)
        found[moving] = False
        return Foot(feet, normals, np.zeros(len(points), int), found)


class Ellipsoid(_LevelSet):
    """An ellipse or ellipsoid along the axes."""

    def __init__(self, center: ArrayLike, half_axes: ArrayLike, name: str | None = None) -> None:
        self._center = as_vector(center, "center")
        self._half_axes = as_vector(half_axes, "half_axes", len(self._center))
        if (self._half_axes <= 0).any():
            raise InputError(f"half_axes must be positive, not {place(self._half_axes)}.")
        self.lower, self.upper = self._center - self._half_axes, self._center + self._half_axes
        self._set_names(name)

    def _level(self, points: Array) -> Array:
        y = (points - self._center) / self._half_axes
        return np.sqrt(np.einsum("ij,ij->i", y, y)) - 1

    def _gradient(self, points: Array) -> Array:
        return (points - self._center) / self._half_axes**2 / np.maximum(self._level(points) + 1, 1e-150)[:, None]


class Ball(Ellipsoid):
    """An interval, a disk or a ball."""

    def __init__(self, center: ArrayLike, radius: float, name: str | None = None) -> None:
        super().__init__(center, np.full(len(as_vector(center, "center")), as_positive(radius, "radius")), name)


class Implicit(_LevelSet):
    """The part of a box where a smooth ``function`` from (M, d) points to (M,) values is negative."""

    def __init__(
        self, function: Callable[[Array], ArrayLike], lower: ArrayLike, upper: ArrayLike, name: str | None = None
    ) -> None:
        if not callable(function):
            raise InputError(f"Implicit takes a function of (M, d) points, not {function!r}.")
        self._function, (self.lower, self.upper) = function, _bounds(lower, upper)
        self._set_names(name)
        self._box = Box(lower, upper, name)
        on_box = self._box.foot(np.random.default_rng(0).uniform(self.lower, self.upper, (4096, self.dim))).points
        levels = self._level(on_box)
        self._is_cut = bool(levels.min() < -1e-9 * np.abs(levels).max())

    def shapes(self) -> list[Shape]:
        return [self, self._box] if self._is_cut else [self]

    def _level(self, points: Array) -> Array:
        return as_floats(sample(self._function, points, "Implicit's function"), "The values of Implicit's function")

    def _gradient(self, points: Array) -> Array:
        def shifted(direction: Array) -> Callable[[float], Array]:
            return lambda t: as_floats(self._function(points + t * direction), "Implicit's values")

        step = 3e-5 * (self.upper - self.lower).max()
        with np.errstate(all="ignore"):  # the differences may step out of the box
            slopes = [central_difference(shifted(direction), step) for direction in np.eye(self.dim)]
        return np.nan_to_num(np.column_stack([np.broadcast_to(slope, len(points)) for slope in slopes]))
