"""A user's vector data, checked and split into scalar data for each component."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from ...basis.data import is_number, takes_normals
from ...basis.depends import Depends, fixed, require_function_of_points
from ...errors import InputError, quietly
from ...validation import Array, as_floats


def scalar_data(name: str, is_load: bool = False) -> Callable[[Any], Any]:
    """Return the function that makes a float, a function or a private array of some data with this name.

    A function that ``is_load`` may take the normals too.
    """

    def plain(data: Any) -> Any:
        if isinstance(data := fixed(data), Depends):
            raise InputError(
                f"{name} depends on u or t, but Elasticity and Stokes are linear and steady. Give plain data."
            )
        if callable(data):
            if not (is_load and takes_normals(data)):
                require_function_of_points(data, name)
            return data
        return float(values) if not (values := as_floats(data, name)).ndim else values.copy()

    return plain


def own_data(data: Any) -> Any:
    """Copy the arrays in some data or conditions, so that the user may go on to change them."""
    if isinstance(data, Mapping):
        return {name: own_data(own) for name, own in data.items()}
    if isinstance(data, list | tuple):
        return list(map(own_data, data))
    if is_dataclass(data) and not (isinstance(data, type) or callable(data) or isinstance(data, Depends)):
        vars(other := copy.copy(data)).update(own_data(vars(data)))
        return other
    return data.copy() if isinstance(data, np.ndarray) else data


def quiet(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """Return a solution as a function that does not warn of points just outside its nodes."""

    def values(points: Array) -> Any:
        with quietly():
            return function(points)

    return values


def _of_function(function: Callable[..., Any], axis: int, name: str) -> Callable[..., Array]:
    def component(x: Array, *normals: Array) -> Array:
        if isinstance(values := function(x, *normals), list | tuple) and len(values) == x.shape[1] != len(x):
            values = np.column_stack([np.broadcast_to(own, len(x)) for own in values])
        values = as_floats(values, f"{name}'s value")
        if values.shape not in (x.shape, x.shape[1:], ()):
            raise InputError(
                f"{name} must map (M, d) points to (M, d) vectors, but gave shape {values.shape} for {x.shape}. "
                "Join the components with np.column_stack, or give a list with one function for each."
            )
        return np.broadcast_to(values, x.shape)[:, axis]

    return (lambda x, n: component(x, n)) if takes_normals(function) else (lambda x: component(x))


def components(data: Any, points: Array, name: str, may_be_free: bool = False) -> list[Any]:
    """Return a vector's scalar data along each axis of some (N, d) nodes. ``None`` may stand for a free component."""
    (count, dim), plain = points.shape, scalar_data(name, is_load=True)
    if isinstance(data, list | tuple) and len(data) == dim:
        if not may_be_free and any(own is None for own in data):
            raise InputError(f"{name} has None as a component. Only Dirichlet takes that; give 0.")
        return [None if own is None else plain(own) for own in data]
    if callable(data := plain(data)):
        return [_of_function(data, axis, name) for axis in range(dim)]
    if is_number(data):
        return [data] * dim
    if data.shape == (dim,):
        return data.tolist()  # type: ignore[no-any-return]
    if data.shape not in ((count, dim), (count, 3)) or np.nan_to_num(data[:, dim:]).any():
        raise InputError(
            f"{name} has shape {data.shape}. Give {dim} components, an array of shape {(count, dim)}, or a function."
        )
    return list(data.T[:dim])
