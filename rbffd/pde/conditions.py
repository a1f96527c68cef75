"""Boundary conditions, as the user states them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import signature
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from ..basis.operators import subset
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


Condition: TypeAlias = Dirichlet | Neumann | Robin
Conditions: TypeAlias = Condition | Mapping[str, Condition]

REST = "boundary"
"""The key that covers the boundary nodes that no other key does."""


def by_group(conditions: Conditions | None) -> dict[str, Dirichlet | Robin]:
    """One condition for each key, with Neumann as a special case of Robin."""
    named: dict[str, Any] = dict(conditions) if isinstance(conditions, Mapping) else {REST: conditions}
    for name, condition in named.items():
        if not isinstance(condition, Condition):
            raise InputError(
                f"The condition on {name!r} must be Dirichlet(g), Neumann(g) or Robin(a, b, g), "
                f"not {type(condition).__name__}."
            )
    return {name: Robin(0.0, 1.0, c.g) if isinstance(c, Neumann) else c for name, c in named.items()}


def restrict_conditions(
    named: Mapping[str, Dirichlet | Robin], count: int, nodes: Array
) -> dict[str, Dirichlet | Robin]:
    """The conditions on some of ``count`` nodes."""
    return {name: type(c)(*(subset(data, count, nodes) for data in vars(c).values())) for name, c in named.items()}


def takes_normals(data: Any) -> bool:
    """Whether ``data`` is a function that needs two arguments."""
    try:
        parameters = signature(data).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2
