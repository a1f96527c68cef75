"""How functions are compiled: without the GIL, and cached on disk where there is room to write."""

import os
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numba.extending
import numpy as np

from .errors import RbffdError

# Compiled code allocates nothing, so it needs no reference counts: that halves its compilation.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}


@cache
def _version(folder: str) -> str:
    """A mark that changes with any source file in the folder."""
    try:
        stamps = sorted(
            (entry.name, entry.stat().st_mtime) for entry in os.scandir(folder) if entry.name.endswith(".py")
        )
    except OSError:  # inside an archive
        return ""
    return f"_{zlib.crc32(repr(stamps).encode()):x}"


def compiled(function: Callable[..., Any], spans_folder: bool = False) -> Any:
    """Compile an entry point, which Python calls."""
    if spans_folder:  # Numba's cache watches the function's own file only
        function.__qualname__ += _version(os.path.dirname(function.__code__.co_filename))
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(**_OPTIONS)(function)


def compiled_with_siblings(function: Callable[..., Any]) -> Any:
    """Compile an entry point whose steps are in other files of its folder."""
    return compiled(function, spans_folder=True)


def step(function: Callable[..., Any]) -> Any:
    """Compile a step, which only compiled code calls."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """A step that is written in LLVM's instructions. Callers leave out its first argument."""
    return numba.extending.intrinsic(function)


def frozen(array: Any, dtype: Any = float) -> Any:
    """A read-only contiguous view, since Numba would compile again for each kind of array."""
    view = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view


def require_indices(indices: Any, count: int, least: int = 0) -> None:
    """Compiled code checks no index, so a bad one would end the process. This is called at its door."""
    if indices.size and not least <= indices.min() <= indices.max() < count:
        raise RbffdError(f"An index lies outside the {count} nodes. This is a fault in rbffd: please report it.")


def require_finite(points: Any) -> None:
    """A coordinate that is not finite would become a bad index in compiled code. This is called at its door."""
    if points.size and not -1e150 < points.min() <= points.max() < 1e150:
        raise RbffdError("A computed point is not finite. This is a fault in rbffd: please report it.")
