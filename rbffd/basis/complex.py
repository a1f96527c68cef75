"""Complex data, by their real and imaginary parts. Whatever is linear in data needs only to know real ones."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..validation import Array
from .by_pixel import ByPixel
from .data import takes_normals
from .tensors import Tensor


def part_of(data: Any, part: Callable[[Any], Any]) -> Any:
    """Apply a function of numbers, such as ``np.real``, to a number, an array or the values of a function."""
    if not callable(data):
        return part(data)
    if isinstance(data, ByPixel):
        return ByPixel(data.grid, part(data.values))
    if takes_normals(data):
        return lambda x, n: part(np.asarray(data(x, n)))
    return lambda x: part(np.asarray(data(x)))


def by_parts(linear: Callable[[Any], Any], data: Any, is_complex: bool | None = None) -> Any:
    """Apply a linear map of real data to complex ones. Of a function, one must say whether it ``is_complex``."""
    if not (np.iscomplexobj(data) if is_complex is None else is_complex):
        return linear(data)
    return joined(linear(part_of(data, np.real)), linear(part_of(data, np.imag)))


def joined(real: Any, imaginary: Any) -> Any:
    with np.errstate(invalid="ignore"):  # an infinite part makes the other NaN
        return real + 1j * imaginary


def spread_of(values: Array) -> float:
    """Return the range of real values, or the diagonal of the box that holds complex ones."""
    return float(np.hypot(np.ptp(values.real), np.ptp(values.imag)))


def some_values(function: Any, points: Array) -> Any:
    """Return a function's values at some points; or if it refuses those, at the first that it takes alone."""
    for at in [points, *points[:, None]] if len(points) else []:
        with suppress(ValueError, ArithmeticError, LookupError), np.errstate(all="ignore"):
            return function(at.copy(), *[np.ones(at.shape)] * takes_normals(function))
    return 0.0


def is_complex(data: Any, points: Array) -> bool:
    """Tell whether some data have a complex type in any region. A function is asked at some points."""
    if isinstance(data, Mapping | Tensor):
        return any(is_complex(own, points) for own in (data.entries if isinstance(data, Tensor) else data).values())
    with suppress(ValueError):  # sampling says what is wrong with a ragged list
        return bool(np.iscomplexobj(some_values(data, points) if callable(data) else data))
    return False
