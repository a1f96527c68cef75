"""Sets of different sizes as one (R, n) array, in which -1 pads each row at its end."""

import numpy as np

from ..validation import Array


def compact(sets: Array) -> Array:
    """Move the padding to the end of each row, and cut the columns that hold nothing else."""
    sets = np.take_along_axis(sets, np.argsort(sets < 0, axis=1, kind="stable"), axis=1)
    return sets[:, : max(1, (sets >= 0).sum(axis=1).max())]


def merge(first: Array, second: Array) -> Array:
    """Each row of ``first``, then the nodes of ``second`` that it lacks; padded with -1."""
    new = np.where((second[:, :, None] == first[:, None, :]).any(axis=2), -1, second)
    return compact(np.hstack([first, new]))
