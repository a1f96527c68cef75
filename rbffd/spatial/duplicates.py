"""Points that coincide."""

import numpy as np

from ..errors import InputError
from ..validation import Array, place


def first_occurrence(points: Array) -> Array | None:
    """For each point, the first row that equals it; ``None`` if all differ."""
    if len(points) < 2:
        return None
    key = points[:, 0] - points[0, 0]
    for axis in range(1, points.shape[1]):
        key = key * 0.7548776662466927 + (points[:, axis] - points[0, axis])
    ranked = np.sort(key)
    tied = ranked[1:][ranked[1:] == ranked[:-1]]
    if not tied.size:
        return None
    suspects = np.flatnonzero(np.isin(key, tied))
    _, first, inverse = np.unique(points[suspects] + 0.0, axis=0, return_index=True, return_inverse=True)
    if len(first) == len(suspects):
        return None
    original = np.arange(len(points))
    original[suspects] = suspects[first[inverse.ravel()]]
    return original


def repeats(original: Array) -> Array:
    """The rows that repeat an earlier one."""
    return np.flatnonzero(original != np.arange(len(original)))


def require_distinct(points: Array) -> None:
    original = first_occurrence(points)
    if original is not None:
        rows = repeats(original)
        raise InputError(
            f"There are {len(rows)} duplicate points: rows {original[rows[0]]} and {rows[0]} are both "
            f"{place(points[rows[0]])}. Remove them, for example with numpy.unique(points, axis=0)."
        )
