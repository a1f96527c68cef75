"""The one way in which a formula falls back: to a larger set, to a lower degree, or to both in turn."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from ..validation import Array

Rung = TypeVar("Rung")


def descend(rungs: Iterable[Rung], count: int, attempt: Callable[[Rung, Array], Array]) -> Array:
    """Take ``count`` formulas down a ladder of ``rungs``, from the most accurate to the safest.

    ``attempt`` makes the formulas with the given numbers on one rung, and returns a mask of those that it accepts. The
    others go on to the next rung. Returns the number of the rung that accepted each formula, or -1 if none did.
    """
    reached, pending = np.full(count, -1), np.arange(count)
    for number, rung in enumerate(rungs if count else ()):
        accepted = attempt(rung, pending)
        reached[pending[accepted]] = number
        if not (pending := pending[~accepted]).size:
            break
    return reached
