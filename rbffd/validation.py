"""Checks at the door: users' arguments become arrays of known shape, or an ``InputError``."""

import difflib
import math
import numbers
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .columns.frames import frame_points, has_names, is_frame
from .errors import InputError

Array: TypeAlias = NDArray[Any]
Data: TypeAlias = ArrayLike | Callable[[Array], ArrayLike]
"""A number, one value a node, or a function from (M, d) points to (M,) values."""

MAX_NODES = 200_000_000
"""The most nodes that one process reads or generates."""


def place(point: ArrayLike) -> str:
    """A point as it appears in messages."""
    return "(" + ", ".join(f"{x:.8g}" for x in np.ravel(point)) + ")"


def printable(text: str) -> str:
    """A user's text with its control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def choices(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, and all of them."""
    known = list(known)
    close = difflib.get_close_matches(str(word)[:100].lower(), known, n=1, cutoff=0.5)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    return f"{hint}Known: {', '.join(known) or 'none'}."


def as_floats(value: Any, name: str) -> Array:
    """A real array, which may share memory with ``value``."""
    try:
        if np.ma.is_masked(value):
            raise TypeError("some are masked")
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError(f"got {type(value).__name__} of type {array.dtype}")
        return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be real numbers in a regular array: {error}.") from None


def as_numbers(value: Any, name: str) -> Array:
    """A real or a complex array, which may share memory with ``value``."""
    with suppress(TypeError, ValueError):
        if not np.ma.is_masked(value) and np.iscomplexobj(value):
            return np.asarray(value, complex)
    return as_floats(value, name)


def as_points(value: Any, name: str = "points", dim: int | None = None, empty: bool = False) -> Array:
    """Finite coordinates as a contiguous (N, d) array. Given ``dim``, one point may be flat.

    The coordinates of a data frame are found by the names of its columns, unless those are mere numbers.
    """
    points = (
        frame_points(value, name, dim, as_floats) if is_frame(value) and has_names(value) else as_floats(value, name)
    )
    if dim is not None and points.ndim < 2 and (dim == 1 or points.size in (0, dim)):
        points = points.reshape(-1, dim)
    if points.ndim != 2 or points.shape[1] == 0 or dim not in (None, points.shape[1]):
        raise InputError(f"{name} must have shape (N, {dim or 'd'}), one row a point, but has shape {points.shape}.")
    if len(points) == 0 and not empty:
        raise InputError(f"{name} is empty: give at least one point.")
    if points.size and not -1e100 < points.min() <= points.max() < 1e100:
        row = int(np.argmin((np.abs(points) < 1e100).all(axis=1)))
        raise InputError(
            f"{name}: row {row} is {place(points[row])}. Coordinates must be finite (no NaN) and below 1e100."
        )
    return np.ascontiguousarray(points)


def as_vector(value: Any, name: str, dim: int | None = None) -> Array:
    """One finite point, as a new (d,) array."""
    vector = np.atleast_1d(as_floats(value, name))
    if vector.ndim != 1 or dim not in (None, len(vector)):
        raise InputError(f"{name} must be a point with {dim or 'd'} coordinates, not shape {vector.shape}.")
    return as_points(vector[None], name)[0].copy()


def as_integer(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def as_positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def sample(data: Any, points: Array, name: str, nodes: Array | None = None) -> Array:
    """The finite values of ``data`` at ``points``, or at ``points[nodes]``."""
    at = points if nodes is None else points[nodes]
    if callable(data):
        with np.errstate(all="ignore"):
            values = as_numbers(data(at.copy()) if len(at) else 0.0, f"The values of {name}")
        if values.shape not in ((), (len(at),)):
            raise InputError(
                f"{name} must map an (M, d) array of points to M values, but gave shape {values.shape} "
                f"for {len(at)} points. Take coordinates as x[:, 0], x[:, 1]. For a function of the solution "
                "or of time, write Depends(lambda u, t: ...)."
            )
    else:
        values = as_numbers(data, name)
        if values.shape not in ((), (len(points),)):
            raise InputError(
                f"{name} has shape {values.shape}: give a number, a function, or one value for each "
                f"of the {len(points)} nodes."
            )
        if values.ndim and nodes is not None:
            values = values[nodes]
    values = np.broadcast_to(values, len(at))
    if not np.isfinite(values).all():
        bad = int(np.argmin(np.isfinite(values)))
        node = bad if nodes is None else nodes[bad]
        raise InputError(
            f"{name} is {values[bad]} at node {node}, {place(at[bad])}. It must be finite, and not masked."
        )
    return values
