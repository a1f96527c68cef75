"""How functions are compiled: without the GIL, and cached on disk where there is room to write."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# Compiled code allocates nothing, so it needs no reference counts: that halves its compilation.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile an entry point, which Python calls."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(**_OPTIONS)(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile a step, which only compiled code calls."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def frozen(array: Any, dtype: Any = float) -> Any:
    """A read-only contiguous view, since Numba would compile again for each kind of array."""
    view = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view
