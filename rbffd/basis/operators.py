"""Linear differential operators, and their coefficients at given points."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..validation import Array, as_integer, as_numbers
from .data import RegionData, subset
from .depends import Depends, depends_on, fixed, require_function_of_points
from .operands import RightOperand
from .radial import Radius
from .tensors import Tensor, constant_tensor

MAX_ORDER = 12


class Slope(NamedTuple):
    """One partial derivative of a coefficient."""

    data: Any
    axis: int


class Divergence(NamedTuple):
    """div(k grad u). The k of ``Diffusion`` is a conductivity, and that of ``Laplacian`` is not."""

    k: Any
    is_conductivity: bool


class Term(NamedTuple):
    """number · Π factors · ∂^order, where the factors vary in space.

    A raw term may have a ``divergence`` for its derivative, which ``spell_out`` turns into plain terms.
    """

    order: tuple[int, ...]
    number: complex = 1.0
    factors: tuple[Any, ...] = ()
    divergence: Divergence | None = None

    def times(self, coefficient: Any) -> "Term":
        if isinstance(coefficient, float | complex):
            return self._replace(number=self.number * coefficient)
        return self._replace(factors=(coefficient, *self.factors))


def _coefficient(value: Any) -> Any:
    """A number, a function, a ``Depends``, a private copy of an array, or a dict of those by region."""
    if isinstance(value, Mapping):
        return _by_region(value, _coefficient)
    if depends_on(value, "n"):
        raise InputError("A coefficient cannot depend on n, since only the boundary has normals.")
    if isinstance(value := fixed(value), Depends):
        return value
    if callable(value):
        require_function_of_points(value, "A coefficient")
        return value
    array = as_numbers(value, "A coefficient")
    if array.ndim == 0 and not np.isfinite(array):
        raise InputError(f"A coefficient must be finite, not {array}.")
    return array.copy() if array.ndim else array.item()


_LARGEST_TENSOR = 7
"""A matrix with more rows or columns than this is no tensor. It may be a field by pixel."""


def _conductivity(value: Any) -> Any:
    """The same, or a tensor."""
    if isinstance(value, Mapping):
        return _by_region(value, _conductivity)
    k = _coefficient(value)
    is_matrix = isinstance(k, np.ndarray) and k.ndim == 2 and max(k.shape) <= _LARGEST_TENSOR
    return constant_tensor(k) if is_matrix else k


def _by_region(values: Mapping[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    converted = {}
    for name, value in values.items():
        try:
            converted[name] = convert(value)
        except InputError as error:
            raise InputError(f"In region {name!r}: {error}") from None
    return converted


def _show(coefficient: Any) -> str:
    if isinstance(coefficient, float | complex):
        return f"{coefficient:g}"
    return getattr(coefficient, "__name__", type(coefficient).__name__)


class Operator(RightOperand):
    """A linear differential operator.

    Operators add and subtract, and multiply from the left by a number, an array with one value a
    node, a function of (M, d) points, or a dict of those by region.

    >>> -Laplacian() + 2 * Partial(1, 0)
    -Laplacian() + 2 * Partial(1, 0)
    """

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
        return Operator(text, lambda dim: [term for part in parts for term in raw_terms(part, dim)], parts)

    def __radd__(self, other: Any) -> "Operator":
        return self if isinstance(other, int) and other == 0 else self + other  # sum() starts from 0

    def __neg__(self) -> "Operator":
        return Operator(f"-{self._factor()}", lambda dim: raw_terms(-1 * self, dim))

    def __sub__(self, other: "Operator") -> "Operator":
        return self + -other

    def __rmul__(self, coefficient: RegionData) -> "Operator":
        c = _coefficient(coefficient)
        return Operator(f"{_show(c)} * {self._factor()}", lambda dim: [t.times(c) for t in self._expand(dim)])

    def __mul__(self, number: complex) -> "Operator":
        if not isinstance(number, numbers.Complex):
            raise InputError(f"Put a coefficient on the left of an operator: c * {self._factor()}.")
        return number * self

    def __truediv__(self, number: complex) -> "Operator":
        return self * (1 / number)

    def __pow__(self, power: int) -> "Operator":
        if as_integer(power, "An operator's power", 0) > MAX_ORDER:
            raise InputError(f"An operator's power is at most {MAX_ORDER}, not {power}.")

        def expand(dim: int) -> list[Term]:
            if power == 1:
                return self._expand(dim)
            terms, total = terms_of(self, dim), dict[tuple[int, ...], complex]({(0,) * dim: 1.0})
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


def require_operator(operator: Any) -> Operator:
    if not isinstance(operator, Operator):
        hint = " Elasticity and Stokes serve only solve and eigenmodes." * hasattr(operator, "_properties")
        raise InputError(f"The operator must be one such as Laplacian(), not {operator!r}.{hint}")
    return operator


def raw_terms(operator: Operator, dim: int) -> list[Term]:
    return require_operator(operator)._expand(dim)


def terms_of(operator: Operator, dim: int) -> list[Term]:
    return [term for raw in raw_terms(operator, dim) for term in spell_out(raw, dim)]


def order_of(operator: Operator, dim: int) -> int:
    """Return the highest order of the operator's derivatives."""
    return max(sum(raw.order) if raw.divergence is None else 2 for raw in raw_terms(require_operator(operator), dim))


def coefficients_of(term: Term) -> list[Any]:
    return [*term.factors, *([] if term.divergence is None else [term.divergence.k])]


def spell_out(raw: Term, dim: int, radius: Radius | None = None) -> list[Term]:
    """The plain terms of a raw one: Σ k_ij ∂_i ∂_j + (∂_i k_ij) ∂_j, and what the spreading from an axis adds."""
    if any(isinstance(coefficient, Mapping) for coefficient in coefficients_of(raw)):
        raise InputError(
            "A coefficient by region needs conditions on the interfaces, so only solve and discretize take it, and the "
            "derivatives of their solutions. Here, give a function or one value a node."
        )
    if any(isinstance(coefficient, Depends) for coefficient in coefficients_of(raw)):
        raise InputError(
            "A coefficient that depends on u or t needs an equation to be solved, so only solve and evolve take it. "
            "Here, give a function of the points or one value a node."
        )
    if raw.divergence is None:
        return [raw]
    k, terms = raw.divergence.k, []
    if isinstance(k, Tensor) and k.dim != dim:
        raise InputError(f"Diffusion's tensor is ({k.dim}, {k.dim}), but the points have dimension {dim}.")
    for i in range(dim):
        for j, entry in k.row(i) if isinstance(k, Tensor) else [(i, k)]:
            slope = raw._replace(order=along(j, 1, dim), divergence=None)
            second = slope._replace(order=tuple((a == i) + (a == j) for a in range(dim))).times(entry)
            terms += [second] if isinstance(entry, float | complex) else [second, slope.times(Slope(entry, i))]
            if radius is not None and i == 0:
                terms += [slope.times(entry).times(radius.spreading), second.times(radius.limit)]
    return terms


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
        super().__init__("Laplacian()", lambda dim: [Term((0,) * dim, divergence=Divergence(1.0, False))])


class Diffusion(Operator):
    """div(k grad u).

    ``k`` is a number, one value a node, or a function of (M, d) points. It may be a symmetric, positive definite
    tensor: a (d, d) matrix, one matrix a node, or a function to (M, d, d). Each must be smooth. Where materials meet,
    give a dict of those by region. A ``Depends`` makes k depend on the solution or on time.
    """

    def __init__(self, k: RegionData) -> None:
        divergence = Divergence(_conductivity(k), True)
        text = f"Diffusion({_show(divergence.k)})"
        super().__init__(text, lambda dim: [Term((0,) * dim, divergence=divergence)])


def gradient(dim: int) -> list[Operator]:
    return [Partial(*along(axis, 1, dim)) for axis in range(dim)]


def of_terms(terms: list[Term], text: str) -> Operator:
    """Return the operator with these raw terms."""
    return Operator(text, lambda _: terms)


def with_coefficients(operator: Operator, dim: int, replacement: Callable[[Any, Term], Any]) -> Operator:
    """The operator with each coefficient that is no number replaced. ``replacement`` is also given its term."""
    terms = []
    for raw in raw_terms(require_operator(operator), dim):
        term = Term(raw.order, raw.number)
        if raw.divergence is not None:
            term = term._replace(divergence=raw.divergence._replace(k=replacement(raw.divergence.k, raw)))
        for factor in reversed(raw.factors):
            term = term.times(replacement(factor, raw))
        terms.append(term)
    return of_terms(terms, repr(operator))


def restrict(operator: Operator, points: Array, nodes: Array) -> Operator:
    """The operator on some of the (N, d) points."""
    return with_coefficients(operator, points.shape[1], lambda data, _: subset(data, len(points), nodes))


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

    @property
    def parts(self) -> "Functionals":
        """The real parts of all operators, and then their imaginary parts."""
        return Functionals(self.orders, np.concatenate([self.coefficients.real, self.coefficients.imag]))

    def by_parts(self, weigh: Callable[["Functionals"], Any]) -> Any:
        """Apply a function from real operators to a list of their matrices, or to ``None``, to complex ones too."""
        if not np.iscomplexobj(self.coefficients):
            return weigh(self)
        found = weigh(self.parts)
        return found and [real + 1j * imaginary for real, imaginary in zip(found, found[len(self) :], strict=False)]

    def termwise(self) -> "Functionals":
        """Each derivative as an operator of its own."""
        return Functionals(self.orders, np.eye(len(self.orders))[:, :, None])


def resolve(
    operators: Sequence[Operator], dim: int, field: Callable[[Any], Array], may_be_complex: bool = False
) -> Functionals:
    """Evaluate the coefficients. ``field`` gives the values of a varying factor at the rows."""
    sums: dict[tuple[int, tuple[int, ...]], Any] = {}
    known: dict[int, tuple[Any, Array]] = {}
    for q, operator in enumerate(operators):
        for order, number, factors, _ in terms_of(require_operator(operator), dim):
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
    if (is_complex := any(map(np.iscomplexobj, sums.values()))) and not may_be_complex:
        raise InputError("This call takes only a real operator. Apply the real and the imaginary part one by one.")
    shape = len(operators), len(orders), max(map(np.size, sums.values()), default=1)
    coefficients = np.zeros(shape, complex if is_complex else float)
    for (q, order), value in sums.items():
        coefficients[q, orders.index(order)] = value
    return Functionals(np.array(orders, dtype=np.int64), coefficients)
