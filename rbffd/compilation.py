"""How functions are compiled: without the GIL, and cached on disk where there is room to write."""

import contextlib
import re
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba.extending
import numpy as np
from numba.core.caching import FunctionCache

from .errors import RbffdError

# Compiled code allocates nothing, so it needs no reference counts: that halves its compilation.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}

_PYTHON = f".py{sys.version_info.major}{sys.version_info.minor}"


@cache
def _version() -> str:
    """A mark that changes with any file that compiled code may take a step or a constant from.

    Numba's cache watches a function's own file only.
    """
    root = Path(__file__).parent
    files = [*sorted(root.glob("stencils/engine/*.py")), root / "spatial" / "strides.py"]
    return f"v{zlib.crc32(b''.join(file.read_bytes() for file in [Path(__file__), *files])):08x}"


class _Cache(FunctionCache):
    """One that does without what it cannot read or write, and removes what older sources left."""

    def _remove(self, is_stale: Callable[[str], bool]) -> None:
        """Of the files of this function, at any line and version of its source."""
        module, name = Path(self._py_func.__code__.co_filename).stem, self._py_func.__name__
        own = re.compile(rf"{module}\.{name}(\.v\w+|_[0-9a-f]{{5,8}})?-\d+{re.escape(_PYTHON)}\D.*")
        with contextlib.suppress(OSError):
            for file in Path(self.cache_path).iterdir():
                if own.fullmatch(file.name) and is_stale(file.name):
                    file.unlink()

    def load_overload(self, *key: Any) -> Any:
        try:
            return super().load_overload(*key)
        except Exception:  # a damaged file can fail in any way
            self._remove(lambda name: True)
            return None

    def save_overload(self, *entry: Any) -> None:
        self._remove(lambda name: not name.startswith(f"{self._impl.filename_base}."))
        with contextlib.suppress(Exception):  # the disk may be full
            super().save_overload(*entry)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile an entry point, which Python calls."""
    function.__qualname__ += f".{_version()}"
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # if neither the package's folder nor the user's can be written
        vars(dispatcher).update(_cache=_Cache(function))
    return dispatcher


def step(function: Callable[..., Any], inline: bool = False) -> Any:
    """Compile a step, which only compiled code calls."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": inline}
    dispatcher = numba.njit(**options)(function)
    resolve = dispatcher.get_call_template

    def resolve_without_literals(kinds: Any, keywords: Any) -> Any:
        """Numba would compile the step anew for each constant that it is called with."""
        return resolve(tuple(map(numba.types.unliteral, kinds)), keywords)

    vars(dispatcher).update(get_call_template=resolve_without_literals)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """A step so short that calling it would cost as much as its work."""
    return step(function, inline=True)


def intrinsic(function: Callable[..., Any]) -> Any:
    """A step that is written in LLVM's instructions. Callers leave out its first argument."""
    return numba.extending.intrinsic(function)


def frozen(array: Any, dtype: Any = float) -> Any:
    """A read-only contiguous view, since Numba would compile again for each kind of array."""
    view = np.ascontiguousarray(array, dtype=dtype).view()
    view.setflags(write=False)
    return view


def require_indices(indices: Any, count: int, least: int = 0) -> None:
    """Compiled code checks no index, so a bad one would end the process. This is called at its door."""
    if indices.size and not least <= indices.min() <= indices.max() < count:
        raise RbffdError(f"An index lies outside the {count} nodes. This is a fault in rbffd: please report it.")


def require_finite(points: Any) -> None:
    """A coordinate that is not finite would become a bad index in compiled code. This is called at its door."""
    if points.size and not -1e150 < points.min() <= points.max() < 1e150:
        raise RbffdError("A computed point is not finite. This is a fault in rbffd: please report it.")
