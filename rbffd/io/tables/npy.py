"""NumPy's arrays of points."""

import io
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ...columns.names import Column
from ...errors import InputError
from ...validation import MAX_NODES, as_floats
from .headers import name_columns
from .table import HOW_TO_NAME, Columns, Table, is_wanted

_DAMAGE = ValueError, OSError, EOFError, AttributeError, OverflowError, SyntaxError, TokenError, MemoryError


def parse(file: Path | io.BytesIO, columns: Columns) -> Table:
    try:  # mapping checks the header against the size
        array = np.load(file, mmap_mode="r" if isinstance(file, Path) else None, allow_pickle=False)
        keys = array.dtype.names or ()
    except _DAMAGE as error:
        raise InputError(f"it is not a whole NumPy array of numbers ({str(error)[:80]}).") from None
    if array.ndim not in ((1,) if keys else (1, 2)) or not 0 < len(array) <= MAX_NODES:
        raise InputError(f"its array has shape {array.shape}; points need (N, d), with N from 1 to {MAX_NODES:,}.")
    if not keys and array[0].size > 3 and columns is None:
        raise InputError(f"its array has shape {array.shape}, and points have 3 coordinates at most. {HOW_TO_NAME}")
    stored = [array[key] for key in keys] or list(as_floats(array, "its array").reshape(len(array), -1).T)
    header = [Column.of(key) for key in keys or (f"column{i}" for i in range(len(stored)))]
    names, scales = name_columns(header, columns)
    found = dict(zip(names, stored, strict=True))
    groups = found.pop("group").astype(str).tolist() if "group" in found else None
    values = {name: as_floats(own, name) * scales.get(name, 1.0) for name, own in found.items() if is_wanted(name)}
    others = {name: own.astype(float) for name, own in found.items() if name not in values and own.dtype.kind in "biuf"}
    return Table(values, groups, np.arange(len(array)), "row", others=others)
