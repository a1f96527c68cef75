"""Boundary conditions, as the user states them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import signature
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..basis.data import map_arrays, subset
from ..errors import InputError
from ..validation import Array, Data

FluxData: TypeAlias = Data | Callable[[Array, Array], ArrayLike]
"""Data, or a function of (M, d) points and their (M, d) outward normals."""


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """u = g, where ``g`` is a number, one value a node, or a function of (M, d) points."""

    g: Data


@dataclass(frozen=True, eq=False)
class Neumann:
    """∂u/∂n = g, along the outward normal. ``g`` may also be a function of the points and their normals."""

    g: FluxData


@dataclass(frozen=True, eq=False)
class Robin:
    """a u + b ∂u/∂n = g. Each of the three may also be a function of the points and their normals."""

    a: FluxData
    b: FluxData
    g: FluxData


@dataclass(frozen=True, eq=False)
class Flux:
    """n · k grad u = g, with the operator's own k: the heat that flows in, for each unit of area.

    ``g`` may also be a function of the points and their normals.
    """

    g: FluxData


@dataclass(frozen=True, eq=False)
class Exchange:
    """n · k grad u = h (outside - u): heat passes to surroundings at the value ``outside``, with the coefficient ``h``.

    Each of the two may also be a function of the points and their normals.
    """

    h: FluxData
    outside: FluxData


@dataclass(frozen=True)
class Periodic:
    """As the condition of one group: it is the group ``other``, shifted. ``other`` needs no condition of its own."""

    other: str

    def __post_init__(self) -> None:
        if not isinstance(self.other, str):
            raise InputError(f"Periodic takes the name of the group on the opposite side, not {self.other!r}.")


class Inflow(Robin):
    """a u + n · k grad u = g; b is 1."""


class Transfer(Inflow):
    """a u + n · k grad u = a g."""


class Seam(Inflow):
    """No heat flows through an axis; and that through an interface or a periodic side is added later."""


INSULATED_SEAM = Seam(0.0, 1.0, 0.0)

Condition: TypeAlias = Dirichlet | Neumann | Robin | Flux | Exchange | Periodic
Conditions: TypeAlias = Condition | Mapping[str, Condition]
Named: TypeAlias = Mapping[str, Dirichlet | Robin | Periodic]

REST = "boundary"
"""The key that covers the boundary nodes that no other key does."""


def _as_robin(condition: Condition) -> Dirichlet | Robin | Periodic:
    match condition:
        case Neumann(g):
            return Robin(0.0, 1.0, g)
        case Flux(g):
            return Inflow(0.0, 1.0, g)
        case Exchange(h, outside):
            return Transfer(h, 1.0, outside)
    return condition


def by_group(conditions: Conditions | None) -> Named:
    """One condition for each key, with all flux conditions as kinds of Robin's, and one for each periodic side."""
    named: dict[str, Any] = dict(conditions) if isinstance(conditions, Mapping) else {REST: conditions}
    for name, condition in list(named.items()):
        if not isinstance(condition, Condition):
            raise InputError(
                f"The condition on {name!r} must be Dirichlet(g), Neumann(g), Robin(a, b, g), Flux(g), "
                f"Exchange(h, outside) or Periodic(other), not {type(condition).__name__}."
            )
        if any(isinstance(data, Mapping) for data in vars(condition).values()):
            raise InputError(
                f"The data of the condition on {name!r} cannot go by region. Give each part its own group."
            )
        if not isinstance(condition, Periodic):
            continue
        if REST in (name, condition.other) or name == condition.other:
            raise InputError("Periodic joins two different named groups, as in {'right': Periodic('left')}.")
        if named.setdefault(condition.other, Periodic(name)) != Periodic(name):
            raise InputError(
                f"Group {condition.other!r} is the periodic partner of {name!r}, and has another condition too. "
                "Remove one of the two."
            )
    return {name: _as_robin(condition) for name, condition in named.items()}


def periodic_pairs(named: Named) -> list[tuple[str, str]]:
    return sorted((name, c.other) for name, c in named.items() if isinstance(c, Periodic) and name < c.other)


def with_arrays(named: Named, function: Callable[[Any], Any]) -> Named:
    """The conditions with the function applied to each of their arrays."""
    return {
        name: c if isinstance(c, Periodic) else type(c)(*(map_arrays(data, function) for data in vars(c).values()))
        for name, c in named.items()
    }


def restrict_conditions(named: Named, count: int, nodes: Array) -> Named:
    """The conditions on some of ``count`` nodes."""
    return with_arrays(named, lambda data: subset(data, count, nodes))


def robin_values(robin: Robin, letter: str, evaluate: Callable[[Any, str], Array]) -> Array:
    """Those of a, b or the whole right side g. ``evaluate`` takes data and their name."""
    if not isinstance(robin, Transfer):
        return evaluate(getattr(robin, letter), letter)
    if letter == "g":
        return np.asarray(evaluate(robin.a, "h") * evaluate(robin.g, "outside"))
    return evaluate(getattr(robin, letter), "h")


def takes_normals(data: Any) -> bool:
    """Whether ``data`` is a function that needs two arguments."""
    if isinstance(data, FunctionType) and not vars(data):  # a plain function, for which this is far faster
        return data.__code__.co_argcount - len(data.__defaults__ or ()) == 2
    try:
        parameters = signature(data).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2
