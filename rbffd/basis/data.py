"""Data as users give them: a number, a function, an array with a value for each node, or a dict of those by region."""

from collections.abc import Callable, Mapping
from inspect import signature
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError
from ..validation import Array, Data, as_numbers
from .depends import Depends

RegionData: TypeAlias = Data | Depends | Mapping[str, Data | Depends]


def map_arrays(data: Any, function: Callable[[Any], Any]) -> Any:
    """The data with the function applied to each of its arrays."""
    if isinstance(data, Mapping):
        return {name: map_arrays(own, function) for name, own in data.items()}
    is_array = not callable(data) and hasattr(data, "__len__") and getattr(data, "ndim", 1) != 0
    return function(data) if is_array else data


def map_regions(data: Any, function: Callable[[Any], Any]) -> Any:
    """Apply a function to data, or to those of each region."""
    return {name: function(own) for name, own in data.items()} if isinstance(data, Mapping) else function(data)


def in_all_regions(data: Any) -> list[Any]:
    """List the data of each region, or else the data themselves."""
    return list(data.values()) if isinstance(data, Mapping) else [data]


def own_copy(array: Any) -> Array:
    """Copy a user's array. What lies under a mask is no value, and becomes NaN."""
    if np.ma.is_masked(array):
        return as_numbers(array.data, "The data") + np.where(array.mask, np.nan, 0)
    return np.array(array)


def probe(function: Callable[..., Any], points: Array, *more: Array) -> Array:
    """Evaluate a user's function at (..., d) points, with NaN wherever it has no value.

    A point between nodes may lie a little outside a curved boundary, where the function need not be defined.
    """
    flat = [np.array(a.reshape(-1, a.shape[-1])) for a in (points, *more)]
    try:
        with np.errstate(all="ignore"):
            values = as_numbers(function(*flat) if points.size else 0.0, "A value")
        values = values if values.shape == (len(flat[0]),) else np.broadcast_to(values, len(flat[0]))
    except (ValueError, ArithmeticError, LookupError):
        return np.full(points.shape[:-1], np.nan)
    return np.where(np.isfinite(values), values, np.nan).reshape(points.shape[:-1])


def is_number(data: Any) -> bool:
    """Tell a constant from a function or an array."""
    return not (callable(data) or isinstance(data, Depends)) and np.ndim(data) == 0


def subset(data: Any, count: int, nodes: Array) -> Any:
    """Data for some of ``count`` nodes: an array is cut, and a number or function stays as it is."""

    def cut(given: Any) -> Array:
        array = as_numbers(given, "The data")
        if len(array) != count or array.ndim not in (1, 3):
            raise InputError(f"An array has shape {np.shape(given)}: give one value for each of the {count} nodes.")
        return array[nodes]

    return map_arrays(data, cut)


def takes_normals(data: Any) -> bool:
    """Tell whether ``data`` is a function that needs two arguments."""
    if not callable(data):
        return False
    if isinstance(data, FunctionType) and not vars(data):  # a plain function, for which this is far faster
        return data.__code__.co_argcount - len(data.__defaults__ or ()) == 2
    try:
        parameters = signature(data).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2
