"""Sources at points. Each lies in a patch, whose test functions are simply evaluated there."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..basis.data import is_number, map_arrays, own_copy
from ..basis.depends import Depends, depends_on, fixed
from ..basis.operands import RightOperand
from ..columns.frames import is_frame
from ..errors import InputError
from ..validation import Array, as_numbers, as_points


class Wells(NamedTuple):
    """The (P, d) ``points`` of some sources, and their ``strengths``: P numbers, or a ``Depends`` on t."""

    points: Array
    strengths: Any

    def at(self, t: float | None) -> "Wells":
        if isinstance(strengths := fixed(self.strengths, t), Depends):
            return self
        strengths = as_numbers(strengths, "The strengths of a PointSource")
        if strengths.shape not in ((), (len(self.points),)) or not np.isfinite(strengths).all():
            raise InputError(
                f"A PointSource with {len(self.points)} points needs one finite strength, or one for each point, not "
                f"{np.array2string(strengths, threshold=6)}."
            )
        return Wells(self.points, np.broadcast_to(strengths, len(self.points)).copy())


class PointSource(RightOperand):
    """Sources of some ``strengths`` at (P, d) ``points``, which may lie anywhere in the domain or on its boundary.

    A strength is the integral of its source: the heat that it puts in. Round an axis, a point is a ring, and the
    strength is that of the whole ring. In time it may be a ``Depends`` on t. Point sources add to each other, and to
    one source of another kind.

    >>> 3 + PointSource([[0.2, 0.1], [0.5, 0.5]], [1, -1])
    <PointSource: 2 points, and another source>
    """

    def __init__(self, points: ArrayLike, strengths: ArrayLike | Depends) -> None:
        if callable(strengths) or depends_on(strengths, "x", "u", "grad", "n"):
            raise InputError("The strengths of a PointSource are numbers, or a Depends on t alone.")
        own: Any = (
            copy.copy(points) if is_frame(points) else np.array(as_numbers(points, "The points of a PointSource"))
        )
        self._given: list[tuple[Any, Any]] = [(own, strengths)]
        self._rest: Any = None

    def __repr__(self) -> str:
        count = sum(len(np.atleast_2d(points)) for points, _ in self._given)
        return f"<PointSource: {count} points{'' if self._rest is None else ', and another source'}>"

    def __add__(self, other: Any) -> "PointSource":
        given, rest = (
            (other._given, other._rest) if isinstance(other, PointSource) else ([], map_arrays(other, own_copy))
        )
        rests = [own for own in (self._rest, rest) if own is not None and not (is_number(own) and own == 0)]
        if len(rests) > 1 and any(callable(own) or isinstance(own, Depends | dict) for own in rests):
            raise InputError(
                "Only one source that is a function, a Depends or a dict adds to a PointSource. Join them first."
            )
        total = object.__new__(PointSource)
        vars(total).update(_given=self._given + given, _rest=np.add(*rests) if len(rests) > 1 else (rests or [None])[0])
        return total

    __radd__ = __add__


def with_other_source(source: Any, function: Callable[[Any], Any]) -> Any:
    """Return a user's source with a function applied to the part that is no point source."""
    if not isinstance(source, PointSource):
        return function(source)
    other, rest = copy.copy(source), vars(source)["_rest"]
    vars(other).update(_rest=None if rest is None else function(rest))
    return other


def split_source(source: Any, dim: int) -> tuple[Any, tuple[Wells, ...]]:
    """Return a user's source without its point sources, and those."""
    if isinstance(source, dict) and any(isinstance(own, PointSource) for own in source.values()):
        raise InputError(
            "A PointSource does not go by region. Add it to the whole dict, as in {...} + PointSource(...)."
        )
    if not isinstance(source, PointSource):
        return source, ()
    given, rest = vars(source)["_given"], vars(source)["_rest"]
    wells = (Wells(as_points(points, "The points of a PointSource", dim, empty=True), own) for points, own in given)
    return 0.0 if rest is None else rest, tuple(own.at(None) for own in wells if len(own.points))


def all_wells(wells: tuple[Wells, ...], dim: int) -> Wells:
    """Return all of some sources with plain strengths as one."""
    return Wells(
        np.vstack([np.empty((0, dim)), *(own.points for own in wells)]),
        np.concatenate([[], *(own.strengths for own in wells)]),
    )
