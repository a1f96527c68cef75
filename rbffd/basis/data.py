"""Data as users give them: a number, a function, an array with a value for each node, or a dict of those by region."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError
from ..validation import Array, Data, as_floats

RegionData: TypeAlias = Data | Mapping[str, Data]


def map_arrays(data: Any, function: Callable[[Any], Any]) -> Any:
    """The data with the function applied to each of its arrays."""
    if isinstance(data, Mapping):
        return {name: map_arrays(own, function) for name, own in data.items()}
    is_array = not callable(data) and hasattr(data, "__len__") and getattr(data, "ndim", 1) != 0
    return function(data) if is_array else data


def subset(data: Any, count: int, nodes: Array) -> Any:
    """Data for some of ``count`` nodes: an array is cut, and a number or function stays as it is."""

    def cut(given: Any) -> Array:
        array = as_floats(given, "The data")
        if len(array) != count or array.ndim not in (1, 3):
            raise InputError(f"An array has shape {np.shape(given)}: give one value for each of the {count} nodes.")
        return array[nodes]

    return map_arrays(data, cut)
