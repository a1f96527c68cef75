"""Boundary conditions, as the user states them.

A new condition on the flux is one subclass of ``FluxCondition``. All kinds of rows, the fluxes, the estimate and the
problem files then know it.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from inspect import signature
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..basis.data import is_number, map_arrays, probe, subset, takes_normals
from ..basis.depends import Depends, depends_on, fixed
from ..errors import InputError
from ..validation import Array, Data, as_numbers

FluxData: TypeAlias = Data | Depends | Callable[[Array, Array], ArrayLike]
"""Data, or a function of (M, d) points and their (M, d) outward normals."""

REST = "boundary"
"""The key that covers the part of the boundary that no other key does."""

STEFAN_BOLTZMANN = 5.670374419e-8
"""In W / (m² K⁴)."""


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """u = g, where ``g`` is a number, one value a node, or a function of (M, d) points. In time it may be a
    ``Depends``."""

    g: Data | Depends


@dataclass(frozen=True, eq=False)
class FluxCondition:
    """A condition of the form a u + b q = g, where q is the heat n · k grad u that flows in, or else ∂u/∂n.

    The fields of a subclass are its data, each of them ``FluxData``. The two methods are called on a copy, in which
    each field is an array of its values at some points. The limits are checked at the nodes.
    """

    _is_conormal: ClassVar[bool] = True
    """Whether q is the heat. Otherwise it is the normal derivative."""

    def _robin_form(self: Any) -> tuple[Any, Any, Any]:
        """Return a, b and g."""
        raise NotImplementedError

    def _faults(self: Any) -> Iterator[tuple[str, Array, str]]:
        """Yield each limit on the data: a field's name, a mask of its wrong values, and the rule that they break."""
        yield from ()

    def __add__(self, other: "FluxCondition") -> "FluxCondition":
        if not isinstance(other, FluxCondition):
            raise InputError(f"Only flux conditions add up, and {type(other).__name__} is none.")
        if isinstance(self, Floating) or isinstance(other, Floating):
            raise InputError("Floating does not add to other conditions. Put all of its heat into its total.")
        if isinstance(self, Contact) or isinstance(other, Contact):
            raise InputError("Contact does not add to other conditions. Put a source into a region beside it.")
        if is_conormal(self) != is_conormal(other):
            raise InputError(
                f"{type(self).__name__} and {type(other).__name__} do not add up, since one gives the heat and the "
                "other ∂u/∂n. Use Flux and Exchange instead of Neumann and Robin."
            )
        return Sum(self, other)

    def __radd__(self, other: Any) -> "FluxCondition":
        return self if isinstance(other, int) and other == 0 else self + other  # sum() starts from 0


@dataclass(frozen=True, eq=False)
class Neumann(FluxCondition):
    """∂u/∂n = g, along the outward normal. ``g`` may also be a function of the points and their normals."""

    g: FluxData
    _is_conormal = False

    def _robin_form(self: Any) -> tuple[Any, Any, Any]:
        return 0.0, 1.0, self.g


@dataclass(frozen=True, eq=False)
class Robin(FluxCondition):
    """a u + b ∂u/∂n = g. Each of the three may also be a function of the points and their normals."""

    a: FluxData
    b: FluxData
    g: FluxData
    _is_conormal = False

    def _robin_form(self: Any) -> tuple[Any, Any, Any]:
        return self.a, self.b, self.g


@dataclass(frozen=True, eq=False)
class Flux(FluxCondition):
    """n · k grad u = g, with the operator's own k: the heat that flows in, for each unit of area.

    ``g`` may also be a function of the points and their normals.
    """

    g: FluxData

    def _robin_form(self: Any) -> tuple[Any, Any, Any]:
        return 0.0, 1.0, self.g


@dataclass(frozen=True, eq=False)
class Exchange(FluxCondition):
    """n · k grad u = h (outside - u): heat passes to surroundings at the value ``outside``, with the coefficient ``h``.

    Each of the two may also be a function of the points and their normals.
    """

    h: FluxData
    outside: FluxData

    def _robin_form(self: Any) -> tuple[Any, Any, Any]:
        return self.h, 1.0, self.h * self.outside

    def _faults(self: Any) -> Iterator[tuple[str, Array, str]]:
        yield "h", self.h.real < 0, "It must not be negative: heat passes from hot to cold."


@dataclass(frozen=True, eq=False)
class Radiation(FluxCondition):
    """n · k grad u = εσ (outside⁴ - u⁴), in SI units and kelvin, with the ``emissivity`` ε.

    It adds to other conditions on the heat, as in ``Exchange(8, 293) + Radiation(0.9, 293)``.
    """

    emissivity: FluxData
    outside: FluxData
    u: Any = field(default_factory=lambda: Depends(lambda u: u), init=False, repr=False)

    def _robin_form(self: Any) -> tuple[Any, Any, Any]:
        h = self.emissivity * STEFAN_BOLTZMANN * (self.outside**2 + self.u**2) * (self.outside + self.u)
        return h, 1.0, h * self.outside

    def _faults(self: Any) -> Iterator[tuple[str, Array, str]]:
        yield "emissivity", (self.emissivity < 0) | (self.emissivity > 1), "It must be from 0 to 1."
        for name in "outside", "u":
            yield name, getattr(self, name) < 0, "Radiation needs temperatures in kelvin, which are not negative."


@dataclass(frozen=True, eq=False)
class Floating(FluxCondition):
    """The group has one unknown value, and the heat ``total`` flows in through it: a conductor with that charge.

    The group may lie on the boundary or inside the domain.
    """

    total: float | Depends = 0.0

    def __post_init__(self) -> None:
        is_constant = is_number(self.total) and np.isfinite(as_numbers(self.total, "The total of Floating"))
        if not (is_constant or (isinstance(self.total, Depends) and self.total.arguments in ((), ("t",)))):
            raise InputError(
                f"The total of Floating is one finite number, or a Depends on t alone, not {self.total!r}."
            )

    def _robin_form(self: Any) -> tuple[Any, Any, Any]:
        """Its rows are those of an insulated side. They are then added up, and their sum gets the total."""
        return 0.0, 1.0, 0.0


@dataclass(frozen=True, eq=False)
class Contact(FluxCondition):
    """On an interface between regions: the heat flux across it is ``h`` times the jump of u.

    ``h`` is the inverse of the contact's resistance. It is a number, one value a node, or a function of the points.
    """

    h: Data

    def __post_init__(self) -> None:
        if depends_on(self.h, "u", "grad", "t", "n") or takes_normals(self.h):
            raise InputError("The h of Contact may depend only on x. For another law, model the gap as a thin region.")

    def _robin_form(self: Any) -> tuple[Any, Any, Any]:
        """The rows of each side are those of an insulated one. ``contacts.py`` then couples them."""
        return 0.0, 1.0, 0.0

    def _faults(self: Any) -> Iterator[tuple[str, Array, str]]:
        yield "h", self.h.real < 0, "It must not be negative: heat passes from hot to cold."


@dataclass(frozen=True, eq=False)
class Sum(FluxCondition):
    """The q of one condition plus that of another."""

    first: FluxCondition
    second: FluxCondition

    def __repr__(self) -> str:
        return f"{self.first} + {self.second}"

    def _robin_form(self: Any) -> tuple[Any, Any, Any]:
        (a, b, g), (other_a, other_b, other_g) = self.first._robin_form(), self.second._robin_form()
        return a * other_b + other_a * b, b * other_b, g * other_b + other_g * b


def summands(condition: FluxCondition) -> list[FluxCondition]:
    return [*summands(condition.first), *summands(condition.second)] if isinstance(condition, Sum) else [condition]


@dataclass(frozen=True)
class Periodic:
    """As the condition of one group: it is the group ``other``, shifted. ``other`` needs no condition of its own."""

    other: str

    def __post_init__(self) -> None:
        if not isinstance(self.other, str):
            raise InputError(f"Periodic takes the name of the group on the opposite side, not {self.other!r}.")


class Seam(Flux):
    """What a body has on its interfaces, its periodic sides and an axis: no heat flows through.

    The heat through an interface or a periodic side is accounted for when the rows of its two sides are added up.
    """


class Restraint(Flux):
    """What the plan of a vector problem has where components are given. Its group may be points, or lie inside."""


class VectorCondition:
    """A condition that only ``Elasticity`` and ``Stokes`` take."""

    def __add__(self, other: Any) -> Any:
        raise InputError(
            f"{type(self).__name__} does not add to other conditions. A Traction may be a function of the points and "
            "their normals, and so hold a pressure too."
        )

    __radd__ = __add__


INSULATED_SEAM = Seam(0.0)

Condition: TypeAlias = Dirichlet | FluxCondition | Periodic
Conditions: TypeAlias = Condition | Mapping[str, Condition]
Named: TypeAlias = Mapping[str, Condition]
_Kind = TypeVar("_Kind", bound=Condition)


class RobinForm(NamedTuple):
    """The values of a, b and g in a u + b q = g, at some points. ``faults`` are those of ``FluxCondition``."""

    a: Array
    b: Array
    g: Array
    faults: list[tuple[str, Array, Array, str]]


def with_data(condition: _Kind, function: Callable[[Any, str], Any]) -> _Kind:
    """Copy a condition, with each field replaced by a function of its data and its name."""
    other = copy.copy(condition)
    for name, data in () if isinstance(condition, Periodic) else vars(condition).items():
        vars(other)[name] = with_data(data, function) if isinstance(condition, Sum) else function(data, name)
    return other


def data_of(condition: Condition) -> list[Any]:
    """List the data in all fields of a condition."""
    found = list[Any]()
    with_data(condition, lambda data, _: found.append(data))
    return found


def robin_form(condition: FluxCondition, evaluate: Callable[[Any, str], Array]) -> RobinForm:
    """Sample a condition. ``evaluate`` takes the data and the name of a field, and returns its values."""
    sampled = with_data(condition, evaluate)
    limits = ((own, *limit) for own in summands(sampled) for limit in own._faults())
    faults = [(name, getattr(own, name), wrong, rule) for own, name, wrong, rule in limits if wrong.any()]
    a, b, g, _ = np.broadcast_arrays(*sampled._robin_form(), evaluate(0.0, "g"))
    return RobinForm(a, b, g, faults)


def is_conormal(condition: Condition) -> bool:
    """Tell whether a condition is one on the heat n · k grad u."""
    return isinstance(condition, FluxCondition) and summands(condition)[0]._is_conormal


def is_insulating(condition: Condition) -> bool:
    """Tell whether a condition is a flux that is given as the number 0."""
    return isinstance(condition, Flux | Neumann) and is_number(condition.g) and condition.g == 0


def split_data(condition: Condition) -> tuple[list[Any], list[Any]]:
    """Return the data that enter only the right side, such as g or the temperature outside; and then the others."""
    if not isinstance(condition, FluxCondition):
        return data_of(condition), []

    def is_driving(own: FluxCondition, field: str) -> bool:
        a, b, _ = with_data(own, lambda _, name: np.array(np.nan if name == field else 1.0))._robin_form()
        return not np.isnan(a + b)

    fields = [(is_driving(own, name), data) for own in summands(condition) for name, data in vars(own).items()]
    return [data for drives, data in fields if drives], [data for drives, data in fields if not drives]


def driving_data(condition: Condition) -> list[Any]:
    """Return the data that enter only the right side. Those may be rough."""
    return split_data(condition)[0]


def flux_conditions() -> list[type[FluxCondition]]:
    """List the kinds of flux condition that users may give."""
    return [kind for kind in FluxCondition.__subclasses__() if kind is not Sum]


def by_group(conditions: Conditions | None) -> Named:
    """Check the user's conditions, and return one for each key, the partners of periodic groups among them."""
    named: dict[str, Any] = dict(conditions) if isinstance(conditions, Mapping) else {REST: conditions}
    for name, condition in list(named.items()):
        if isinstance(condition, VectorCondition):
            raise InputError(
                f"The {type(condition).__name__} on {name!r} needs Elasticity or Stokes, in solve or eigenmodes."
            )
        if not isinstance(condition, Condition):
            kinds = (f"{kind.__name__}({', '.join(signature(kind).parameters)})" for kind in flux_conditions())
            raise InputError(
                f"The condition on {name!r} must be Dirichlet(g), {', '.join(kinds)} or Periodic(other), not "
                f"{type(condition).__name__}."
            )
        if any(isinstance(data, Depends) for data in data_of(condition)):
            named[name] = with_data(condition, lambda data, _: fixed(data))
        if isinstance(condition, Dirichlet) and depends_on(condition.g, "u", "grad", "n"):
            raise InputError(
                f"The Dirichlet value on {name!r} may depend only on x and t. For a condition that involves u, use "
                "Flux or Robin."
            )
        if any(isinstance(data, Mapping) for data in data_of(condition)):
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
    return named


def keys_with(kind: type, conditions: Conditions | None) -> list[str]:
    """List the keys whose condition is of some kind."""
    return [name for name, own in by_group({} if conditions is None else conditions).items() if type(own) is kind]


def periodic_pairs(conditions: Conditions | None) -> list[tuple[str, str]]:
    named = by_group({} if conditions is None else conditions)
    return sorted((name, c.other) for name, c in named.items() if isinstance(c, Periodic) and name < c.other)


def with_arrays(named: Named, function: Callable[[Any], Any]) -> Named:
    """Return the conditions with a function applied to each of their arrays."""
    return {name: with_data(own, lambda data, _: map_arrays(data, function)) for name, own in named.items()}


def restrict_conditions(named: Named, count: int, nodes: Array) -> Named:
    """Return the conditions on some of ``count`` nodes."""
    return with_arrays(named, lambda data: subset(data, count, nodes))


def probe_on_boundary(function: Callable[..., Any], points: Array, normals: Array) -> Array:
    """Evaluate a function of the points, or of the points and their normals, with NaN where it has no value."""
    return probe(function, points, normals) if takes_normals(function) else probe(function, points)
