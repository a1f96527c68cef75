"""A domain that is divided into named regions."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..validation import Array
from .solid import Combination, Shape, Solid

_PROBES = 20_000
"""So many random points tell whether a region lies within another."""


class Divided(Solid):
    """The ``whole``, with ``parts`` that each have a name and a solid. Zone i is what part i keeps, and then the rest.

    Where parts overlap the later one wins; but a part that lies wholly within a later one is cut out of that.
    """

    def __init__(self, whole: Solid, parts: Sequence[tuple[str, Solid]]) -> None:
        self.whole, self.parts, self.lower, self.upper = whole, list(parts), whole.lower, whole.upper
        self._boxes = np.array([(solid.lower, solid.upper) for _, solid in parts])

    def holds(self, points: Array) -> Array:
        return self.whole.holds(points)

    def shapes(self) -> list[Shape]:
        own = (shape for _, solid in self.parts for shape in solid.shapes())
        return list(dict.fromkeys([*self.whole.shapes(), *own]))

    def _lies_within(self, inner: Solid, outer: Solid) -> bool:
        lower, upper = np.maximum(inner.lower, self.lower), np.minimum(inner.upper, self.upper)
        if (lower >= upper).any() or (outer.upper <= lower).any() or (outer.lower >= upper).any():
            return False
        probes = np.random.default_rng(0).uniform(lower, upper, (_PROBES, self.dim))
        probes = probes[inner.holds(probes) & self.holds(probes)]
        return bool(len(probes) and outer.holds(probes).all())

    @cached_property
    def _by_priority(self) -> list[int]:
        """The parts, the strongest last."""
        order: list[int] = []
        for number, (_, solid) in enumerate(self.parts):
            nested = [other for other in order if self._lies_within(self.parts[other][1], solid)]
            order = [*(other for other in order if other not in nested), number, *nested]
        return order

    def zones(self, points: Array) -> Array:
        """For (M, d) points; -1 outside."""
        inside = np.flatnonzero(self.holds(points))
        zones = np.full(len(points), -1)
        zones[inside] = len(self.parts)
        lower, upper = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        near = ((self._boxes[:, 0] <= upper) & (lower <= self._boxes[:, 1])).all(axis=1)
        for number in (number for number in self._by_priority if near[number]):
            zones[inside[self.parts[number][1].holds(points[inside])]] = number
        return zones

    def __repr__(self) -> str:
        return f"{self.whole} with the regions {list(dict.fromkeys(name for name, _ in self.parts))}"


class Zone(Solid):
    """One zone of a divided domain."""

    def __init__(self, domain: Divided, number: int) -> None:
        self._domain, self._number, self.lower, self.upper = domain, number, domain.lower, domain.upper

    def holds(self, points: Array) -> Array:
        return np.asarray(self._domain.zones(points) == self._number)

    def shapes(self) -> list[Shape]:
        return self._domain.shapes()


def count_zones(solid: Solid) -> int:
    return len(_parts(solid)) + 1


def undivided(solid: Solid) -> Solid:
    return solid.whole if isinstance(solid, Divided) else solid


def _parts(solid: Solid) -> list[tuple[str, Solid]]:
    return solid.parts if isinstance(solid, Divided) else []


def with_region(solid: Solid, name: str, shape: Solid) -> Divided:
    if not isinstance(name, str) or not name:
        raise InputError(f"The name of a region must be a string that is not empty, not {name!r}.")
    if solid.dim > 3:
        raise InputError(f"Regions go up to three dimensions, not {solid.dim}.")
    if (shape.upper <= solid.lower).any() or (shape.lower >= solid.upper).any():
        raise InputError(f"The region {name!r}, {shape}, lies outside the domain {solid}.")
    return Divided(undivided(solid), [*_parts(solid), (name, undivided(shape))])


def combine(first: Solid, symbol: str, second: Solid) -> Solid:
    """What is left of each one's regions stays. In a union, they do not spread into the other."""
    whole, parts = Combination(undivided(first), symbol, undivided(second)), []
    for solid in [first] if symbol == "-" else [first, second]:
        for name, part in _parts(solid):
            parts.append((name, Combination(part, "&", undivided(solid)) if symbol == "|" else part))
    return Divided(whole, parts) if parts else whole
