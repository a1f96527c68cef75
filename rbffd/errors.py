"""All that the library raises, or warns of, on purpose."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class RbffdError(Exception):
    """Base of the library's errors."""


class InputError(RbffdError, ValueError):
    """An argument or a file cannot be used. The message names the cause and the place."""


class Undefined(InputError):
    """A law has no value that it may have. That is the user's fault only if the solution cannot avoid this state."""


class InconsistentStencilError(RbffdError):
    """No formula on an influence set is exact for the polynomials asked for."""


class SolverError(RbffdError):
    """A linear system is singular, or its solution did not converge."""


class RbffdWarning(UserWarning):
    """A result was computed, but may be less accurate than was asked for."""


def warn(message: str) -> None:
    """Warn at the first line outside the package, which is the one the user can change."""
    if (held := _HELD.get()) is not None:
        return held.append(message)
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RbffdWarning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[list[str]]:
    """Collect the library's warnings in a list, without touching the filters of the ``warnings`` module."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)
