"""The conditions of elasticity and of Stokes flow, beside ``Dirichlet`` and ``Periodic``."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...errors import InputError
from ...validation import Array
from ..conditions import REST, Dirichlet, Flux, Named, Periodic, Restraint, VectorCondition, by_group
from .vectors import components, scalar_data


@dataclass(frozen=True, eq=False)
class Traction(VectorCondition):
    """σ n = ``vector``: the force on each unit of area. ``Traction(0)`` is a free side.

    The vector is a list of components, an (N, d) array, or a function of the points, or of them and their normals.
    """

    vector: Any


@dataclass(frozen=True, eq=False)
class Pressure(VectorCondition):
    """σ n = -p n, where ``p`` is a number, one value a node, or a function of the points."""

    p: Any


@dataclass(frozen=True, eq=False)
class Slip(VectorCondition):
    """u · n = 0, with no shear stress: a roller, a plane of symmetry, or a frictionless wall. It may be curved."""


class Side(NamedTuple):
    """A condition as scalar data: the ``given`` components, or ``None`` for a free one; a ``traction``; a
    ``pressure``."""

    given: list[Any]
    traction: list[Any] | None = None
    pressure: Any = None
    slips: bool = False

    @property
    def restrains(self) -> bool:
        return self.slips or any(own is not None for own in self.given)


def _side(name: str, condition: Any, points: Array) -> Side:
    free, what = [None] * points.shape[1], f"The {type(condition).__name__} on {name!r}"
    if isinstance(condition, type):
        raise InputError(f"The condition on {name!r} is a class. Call it, as in {condition.__name__}().")
    if isinstance(condition, Dirichlet):
        return Side(free if condition.g is None else components(condition.g, points, what, may_be_free=True))
    if isinstance(condition, Traction):
        return Side(free, components(condition.vector, points, what))
    if isinstance(condition, Pressure):
        return Side(free, pressure=scalar_data(what, is_load=True)(condition.p))
    if isinstance(condition, Slip):
        return Side(free, slips=True)
    raise InputError(
        f"With Elasticity or Stokes, the condition on {name!r} must be Dirichlet, Traction, Pressure, Slip or "
        f"Periodic, not {type(condition).__name__}. A free side has Traction(0)."
    )


def split_conditions(conditions: Any, points: Array) -> tuple[dict[str, Side], Named]:
    """Return the sides by their keys, and the conditions of the scalar problem that the plan is made for.

    All its sides are insulated, so that each node has a row, whichever of its components are given.
    """
    named = dict(conditions) if isinstance(conditions, Mapping) else {REST: conditions}
    sides = {name: _side(name, own, points) for name, own in named.items() if not isinstance(own, Periodic)}
    scalar = {name: Restraint(0.0) if isinstance(named[name], Dirichlet) else Flux(0.0) for name in sides}
    return sides, by_group(named | scalar)
