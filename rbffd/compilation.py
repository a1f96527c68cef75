"""How functions are compiled: without the GIL, and cached on disk where there is room to write.

Some of what this uses of Numba is private. A Numba that lacks any of it costs only the cache, or time to compile.
"""

import contextlib
import re
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba.extending
import numpy as np

from .errors import RbffdError

# Compiled code allocates nothing, so it needs no reference counts: that halves its compilation.
_SAVINGS = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}

_PYTHON = f".py{sys.version_info.major}{sys.version_info.minor}"


@cache
def _version() -> str:
    """A mark that changes with any file that compiled code may take a step or a constant from.

    Numba's cache watches a function's own file only.
    """
    root = Path(__file__).parent
    files = [*sorted(root.glob("stencils/engine/*.py")), root / "spatial" / "strides.py"]
    return f"v{zlib.crc32(b''.join(file.read_bytes() for file in [Path(__file__), *files])):08x}"


class _Checked:
    """Numba's files for one function, in which each entry holds its own key.

    Two processes that compile at once may give one number to the files of different signatures, or of different
    processors. The index then leads to the wrong code, which counts here as none.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, data: Any) -> None:
        self._files.save(key, (key, data))

    def load(self, key: Any) -> Any:
        stored_key, data = self._files.load(key) or (None, None)
        return data if stored_key == key else None


class _Cache:
    """Numba's cache of a function. It does without what it cannot read or write, and removes what older sources
    left."""

    def __init__(self, function: Callable[..., Any]) -> None:
        from numba.core.caching import FunctionCache

        self._inner, self._function = FunctionCache(function), function
        private = vars(self._inner)
        private["_cache_file"], self._stem = _Checked(private["_cache_file"]), private["_impl"].filename_base

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def _remove(self, is_stale: Callable[[str], bool]) -> None:
        """Remove some files of this function, at any line and version of its source."""
        module, name = Path(self._function.__code__.co_filename).stem, self._function.__name__
        own = re.compile(rf"{module}\.{name}(\.v\w+|_[0-9a-f]{{5,8}})?-\d+{re.escape(_PYTHON)}\D.*")
        with contextlib.suppress(OSError, AttributeError, TypeError):
            for file in Path(self.cache_path).iterdir():
                if own.fullmatch(file.name) and is_stale(file.name):
                    file.unlink()

    def load_overload(self, *key: Any) -> Any:
        try:
            return self._inner.load_overload(*key)
        except Exception:  # a damaged file can fail in any way
            self._remove(lambda name: True)
            return None

    def save_overload(self, *entry: Any) -> None:
        self._remove(lambda name: not name.startswith(f"{self._stem}."))
        with contextlib.suppress(Exception):  # the disk may be full
            self._inner.save_overload(*entry)


_SWITCH = threading.RLock()


@contextlib.contextmanager
def _with_compiler() -> Iterator[None]:
    """Suspend NUMBA_DISABLE_JIT, which people set to debug their own code. Ours has steps that are no Python."""
    with _SWITCH:
        before, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False  # type: ignore[attr-defined]
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = before  # type: ignore[attr-defined]


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    """Wrap a function for Numba, with those of the options that this Numba knows."""
    known = dir(getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None))
    options = {name: own for name, own in (_SAVINGS | options).items() if name in known or name == "no_cpython_wrapper"}
    with _with_compiler():
        return numba.njit(nogil=True, error_model="numpy", **options)(function)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile an entry point, which Python calls."""
    function.__qualname__ += f".{_version()}"
    dispatcher = _dispatcher(function)
    with contextlib.suppress(Exception):  # no folder can be written, or this Numba's cache is made otherwise
        vars(dispatcher).update(_cache=_Cache(function))
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return dispatcher
    return wraps(function)(_with_compiler()(lambda *arguments: dispatcher(*arguments)))


def step(function: Callable[..., Any], inline: bool = False) -> Any:
    """Compile a step, which only compiled code calls."""
    dispatcher = _dispatcher(function, no_cpython_wrapper=True, forceinline=inline)
    if (resolve := getattr(dispatcher, "get_call_template", None)) is None:
        return dispatcher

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
