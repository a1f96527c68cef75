"""The spacing that a user asks for, and the number of nodes that it implies."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from ..domains.solid import Solid
from ..errors import InputError
from ..validation import Array, as_floats, as_positive, place, sample
from .sizes import Sizes

_ACROSS = 2.5
"""A small shape gets at least so many spacings across it, which puts eight nodes round a disk."""

_SLOPE = 0.3
"""How fast the spacing grows away from such a shape. A patch of elements covers its surroundings, and can take that."""


class TooManyNodes(InputError):
    """A spacing is too small."""


def too_many(estimate: float, limit: int) -> TooManyNodes:
    return TooManyNodes(
        f"This spacing would give about {estimate:.2g} nodes, and the limit is {limit:,}. Use a larger h."
    )


def _small_shapes(domain: Solid, h: float) -> Sizes | None:
    """Return the spacing that the shapes need which are too small for h. One with corners has nodes at those anyway."""
    found = []
    for shape in domain.shapes() if domain.dim > 1 else ():
        size, is_round = (shape.upper - shape.lower).max(), not len(shape.corners())
        if size < min(_ACROSS * h if is_round else h, (domain.upper - domain.lower).max() / _ACROSS):
            # The spacing is taken from the middle, so it has grown a little at the shape's own boundary.
            found.append([*(shape.lower + shape.upper) / 2, size * np.sqrt(_ACROSS**-2 - _SLOPE**2 / 4)])
    return Sizes(np.array(found)[:, :-1], np.array(found)[:, -1], np.inf, _SLOPE) if found else None


class Spacing:
    """``h`` as a function, evaluated only in the domain, after refusing one that gives too many nodes.

    It is less round the holes and regions that ``h`` would miss. ``small`` has their sizes, if there are any.
    """

    def __init__(self, domain: Solid, h: float | Callable[[Array], Any], limit: int) -> None:
        self.function, self.limit = h if callable(h) else None, limit
        self.small: Sizes | None = None
        self.typical = 0.0 if callable(h) else as_positive(h, "h")
        for trials in (2000, 200_000):
            probes = np.random.default_rng(0).uniform(domain.lower, domain.upper, (trials, domain.dim))
            inside = probes[domain.contains(probes)]
            if len(inside) >= 20:
                break
        if not len(inside):
            raise InputError(f"The domain {domain} is empty, or fills next to nothing of its bounding box.")
        spacings = self(inside)
        self.typical = float(np.median(spacings))
        with np.errstate(over="ignore"):
            estimate = ((domain.upper - domain.lower) / spacings[:, None]).prod(axis=1).sum() / trials
        if estimate > limit:
            raise too_many(estimate, limit)
        self.small = _small_shapes(domain, self.typical)

    @property
    def varies(self) -> bool:
        return self.function is not None or self.small is not None

    def __call__(self, points: Array) -> Array:
        given = self._given(points)
        return given if self.small is None else np.minimum(given, self.small(points))

    def _given(self, points: Array) -> Array:
        if self.function is None:
            return np.full(len(points), self.typical)
        values = as_floats(sample(self.function, points, "The spacing h"), "The spacing h")
        if (values <= 0).any():
            raise InputError(
                f"The spacing h is {values.min():g} at {place(points[values.argmin()])}: it must be positive."
            )
        return values

    def cover(self, lower: Array, upper: Array, parts: float) -> tuple[Array, float]:
        """The centres and size of some cubes that cover a box, and that halve down to h / parts."""
        size = self.typical / parts
        size *= 2.0 ** max(0, int(np.log2((upper - lower).max() / (128 if len(lower) < 3 else 24) / size)))
        size = min(size, (upper - lower).max() / 8)
        counts = np.ceil((upper - lower) / size).astype(int)
        first = (lower + upper - size * (counts - 1)) / 2
        return first + size * np.indices(counts).reshape(len(counts), -1).T, size

    def split(self, centres: Array, size: float) -> Array:
        """The centres of the cubes' children, those of one cube together."""
        dim = centres.shape[1]
        if len(centres) * 2**dim > 12 * self.limit:
            raise too_many(len(centres) * 2**dim / 10, self.limit)
        return (centres[:, None] + np.array(list(product((-size / 4, size / 4), repeat=dim)))).reshape(-1, dim)
