"""Points that coincide."""

import numpy as np

from ..compilation import compiled
from ..errors import InputError
from ..validation import Array, place

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)
"""2^64 over the golden ratio. The top bits of a product with it depend on all bits of the other factor."""


@compiled
def _mark_equal(keys: Array, shift: int, table: Array, shared: Array) -> None:
    """Mark the keys that occur more than once, with a hash ``table`` of row numbers + 1."""
    for row in range(len(keys)):
        slot = np.int64(keys[row] * _SCRAMBLE >> np.uint64(shift))
        while table[slot] and keys[table[slot] - 1] != keys[row]:
            slot = (slot + 1) & (len(table) - 1)
        if table[slot]:
            shared[row] = shared[table[slot] - 1] = True
        table[slot] = row + 1


def first_occurrence(points: Array) -> Array | None:
    """For each point, the first row that equals it; ``None`` if all differ."""
    if len(points) < 2:
        return None
    key = points[:, 0] - points[0, 0]
    for axis in range(1, points.shape[1]):
        key = key * 0.7548776662466927 + (points[:, axis] - points[0, axis])
    bits, shared = len(key).bit_length() + 1, np.zeros(len(key), bool)
    _mark_equal((key + 0.0).astype(float, copy=False).view(np.uint64), 64 - bits, np.zeros(2**bits, np.int32), shared)
    if not (suspects := np.flatnonzero(shared)).size:
        return None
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
