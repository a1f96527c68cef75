"""Linear differential operators, and their coefficients at given points."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..validation import Array, Data, as_floats, as_integer

MAX_ORDER = 12


class Slope(NamedTuple):
    """One partial derivative of a coefficient."""

    data: Any
    axis: int


class Term(NamedTuple):
    """number · Π factors · ∂^order, where the factors vary in space."""

    order: tuple[int, ...]
    number: float = 1.0
    factors: tuple[Any, ...] = ()

    def times(self, coefficient: Any) -> "Term":
        if isinstance(coefficient, float):
            return self._replace(number=self.number * coefficient)
        return self._replace(factors=(coefficient, *self.factors))


def _coefficient(value: Any) -> Any:
    """A float, a function, or a private copy of an array."""
    if callable(value):
        return value
    array = as_floats(value, "A coefficient")
    if array.ndim == 0 and not np.isfinite(array):
        raise InputError(f"A coefficient must be finite, not {array}.")
    return array.copy() if array.ndim else float(array)


def _show(coefficient: Any) -> str:
    if isinstance(coefficient, float):
        return f"{coefficient:g}"
    return getattr(coefficient, "__name__", type(coefficient).__name__)


class Operator:
    """A linear differential operator.

    Operators add and subtract, and multiply from the left by a number, an array with one value a
    node, or a function of (M, d) points.

    >>> -Laplacian() + 2 * Partial(1, 0)
    -Laplacian() + 2 * Partial(1, 0)
    """

    __array_ufunc__ = None  # so that an array on the left defers to __rmul__

    def __init__(self, text: str, expand: Callable[[int], list[Term]], parts: Sequence["Operator"] = ()):
        self._text, self._expand, self._parts = text, expand, tuple(parts)

    def __repr__(self) -> str:
        return self._text

    def _factor(self) -> str:
        return f"({self})" if self._parts else repr(self)

    def __add__(self, other: "Operator") -> "Operator":
        if not isinstance(other, Operator):
            raise InputError(f"Only operators add to {self}. For a term c u, write c * Identity().")
        parts = (*(self._parts or [self]), *(other._parts or [other]))
        text = " + ".join(map(repr, parts)).replace("+ -", "- ")
        return Operator(text, lambda dim: [term for part in parts for term in terms_of(part, dim)], parts)

    def __radd__(self, other: Any) -> "Operator":
        return self if isinstance(other, int) and other == 0 else self + other  # sum() starts from 0

    def __neg__(self) -> "Operator":
        return Operator(f"-{self._factor()}", lambda dim: terms_of(-1 * self, dim))

    def __sub__(self, other: "Operator") -> "Operator":
        return self + -other

    def __rmul__(self, coefficient: Data) -> "Operator":
        c = _coefficient(coefficient)
        return Operator(f"{_show(c)} * {self._factor()}", lambda dim: [t.times(c) for t in self._expand(dim)])

    def __mul__(self, number: float) -> "Operator":
        if not isinstance(number, numbers.Real):
            raise InputError(f"Put a coefficient on the left of an operator: c * {self._factor()}.")
        return number * self

    def __truediv__(self, number: float) -> "Operator":
        return self * (1 / number)

    def __pow__(self, power: int) -> "Operator":
        if as_integer(power, "An operator's power", 0) > MAX_ORDER:
            raise InputError(f"An operator's power is at most {MAX_ORDER}, not {power}.")

        def expand(dim: int) -> list[Term]:
            terms, total = self._expand(dim), {(0,) * dim: 1.0}
            if any(term.factors for term in terms):
                raise InputError(f"{self} has no power, as its coefficients vary. Multiply its matrices.")
            for _ in range(power):
                previous, total = total, {}
                for order, number in previous.items():
                    for term in terms:
                        key = tuple(a + b for a, b in zip(order, term.order, strict=True))
                        total[key] = total.get(key, 0.0) + number * term.number
            return [Term(*item) for item in total.items()]

        return Operator(f"{self._factor()} ** {power}", expand)


def terms_of(operator: Operator, dim: int) -> list[Term]:
    return operator._expand(dim)


def along(axis: int, order: int, dim: int) -> tuple[int, ...]:
    """The orders of a derivative along one axis."""
    return tuple(order * (a == axis) for a in range(dim))


class Identity(Operator):
    """The value itself."""

    def __init__(self) -> None:
        super().__init__("Identity()", lambda dim: [Term((0,) * dim)])


class Partial(Operator):
    """A partial derivative, with one order for each axis: ``Partial(1, 1)`` is ∂²/∂x∂y."""

    def __init__(self, *orders: int) -> None:
        orders = tuple(as_integer(order, "Each order of Partial", 0) for order in orders)

        def expand(dim: int) -> list[Term]:
            if len(orders) != dim:
                raise InputError(
                    f"{self} has {len(orders)} orders, but the points have dimension {dim}. "
                    "Give one order for each axis."
                )
            return [Term(orders)]

        super().__init__(f"Partial({', '.join(map(str, orders))})", expand)


class Laplacian(Operator):
    """The sum of the second derivatives. ``Laplacian() ** 2`` is the biharmonic operator."""

    def __init__(self) -> None:
        super().__init__("Laplacian()", lambda dim: [Term(along(a, 2, dim)) for a in range(dim)])


class Diffusion(Operator):
    """div(k grad u), for a smooth ``k``: a number, one value a node, or a function."""

    def __init__(self, k: Data) -> None:
        k = _coefficient(k)

        def expand(dim: int) -> list[Term]:
            terms = [Term(along(a, 2, dim)).times(k) for a in range(dim)]
            if not isinstance(k, float):
                terms += [Term(along(a, 1, dim)).times(Slope(k, a)) for a in range(dim)]
            return terms

        super().__init__(f"Diffusion({_show(k)})", expand)


def gradient(dim: int) -> list[Operator]:
    return [Partial(*along(axis, 1, dim)) for axis in range(dim)]


def subset(data: Any, count: int, nodes: Array) -> Any:
    """Data for some of ``count`` nodes: an array is cut, and a number or function stays as it is."""
    if isinstance(data, Slope):
        return Slope(subset(data.data, count, nodes), data.axis)
    if callable(data) or as_floats(data, "The data").ndim == 0:
        return data
    if np.shape(data) != (count,):
        raise InputError(f"An array has shape {np.shape(data)}: give one value for each of the {count} nodes.")
    return np.asarray(data)[nodes]


def restrict(operator: Operator, count: int, nodes: Array) -> Operator:
    """The operator on some of ``count`` nodes."""

    def expand(dim: int) -> list[Term]:
        terms = terms_of(operator, dim)
        return [t._replace(factors=tuple(subset(f, count, nodes) for f in t.factors)) for t in terms]

    return Operator(repr(operator), expand) if isinstance(operator, Operator) else operator


@dataclass(frozen=True)
class Functionals:
    """Operators in numbers: operator q at row i is Σ_t coefficients[q, t, i] ∂^orders[t].

    The last axis of ``coefficients`` has length 1 where all are constant.
    """

    orders: Array
    coefficients: Array

    @property
    def order(self) -> int:
        return int(self.orders.sum(axis=1).max())

    @property
    def constant(self) -> bool:
        return self.coefficients.shape[2] == 1

    def __len__(self) -> int:
        return len(self.coefficients)

    def take(self, rows: Any) -> "Functionals":
        return self if self.constant else Functionals(self.orders, self.coefficients[:, :, rows])

    def termwise(self) -> "Functionals":
        """Each derivative as an operator of its own."""
        return Functionals(self.orders, np.eye(len(self.orders))[:, :, None])


def resolve(operators: Sequence[Operator], dim: int, field: Callable[[Any], Array]) -> Functionals:
    """Evaluate the coefficients. ``field`` gives the values of a varying factor at the rows."""
    sums: dict[tuple[int, tuple[int, ...]], Any] = {}
    known: dict[int, tuple[Any, Array]] = {}
    for q, operator in enumerate(operators):
        if not isinstance(operator, Operator):
            raise InputError(f"The operator must be one such as Laplacian(), not {operator!r}.")
        for order, number, factors in terms_of(operator, dim):
            if sum(order) > MAX_ORDER:
                raise InputError(f"{operator} has order {sum(order)}; the limit is {MAX_ORDER}.")
            value: Any = number
            for factor in factors:
                if id(factor) not in known:
                    known[id(factor)] = factor, field(factor)  # holding the factor keeps its id unique
                value = value * known[id(factor)][1]
            sums[q, order] = sums.get((q, order), 0.0) + value
    sums = {key: value for key, value in sums.items() if np.any(value)}
    orders = sorted({order for _, order in sums}) or [(0,) * dim]
    coefficients = np.zeros((len(operators), len(orders), max(map(np.size, sums.values()), default=1)))
    for (q, order), value in sums.items():
        coefficients[q, orders.index(order)] = value
    return Functionals(np.array(orders, dtype=np.int64), coefficients)
