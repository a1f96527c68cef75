"""An operator of second order as -div(A grad u) + b · grad u + c u, with its coefficients at quadrature points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....basis.binding import BoundOperator
from ....basis.operators import Operator, Slope, Term, along, resolve
from ....validation import Array


def _name(factor: Any) -> tuple[int, int]:
    return (id(factor.data), factor.axis) if isinstance(factor, Slope) else (id(factor), -1)


def in_divergence_form(operator: BoundOperator, dim: int) -> list[Term]:
    """The terms, once each a ∂_i ∂_j u is read as ∂_i (a ∂_j u). For ``Diffusion(k)``, no slope of k is left.

    Round an axis they are those of the operator times the element of volume.
    """
    radius = operator.radius
    terms = [term for term in operator.terms if radius is None or all(f is not radius.limit for f in term.factors)]
    for order, number, factors, _ in list(terms):
        if sum(order) == 2:
            first, second = np.repeat(np.arange(dim), order).tolist()
            for i, j in (first, second), (second, first):
                for place, factor in enumerate(factors):
                    others = factors[:place] + factors[place + 1 :]
                    terms.append(Term(along(j, 1, dim), -number / 2, (Slope(factor, i), *others)))
                if radius is not None and i == 0:
                    terms.append(Term(along(j, 1, dim), -number / 2, (radius.spreading, *factors)))
    sums: dict[Any, Term] = {}
    for term in terms:
        key = term.order, tuple(sorted(map(_name, term.factors)))
        sums[key] = term._replace(number=term.number + sums[key].number) if key in sums else term
    return [term if radius is None else term.times(radius.weight) for term in sums.values() if term.number]


class Coefficients(NamedTuple):
    """At (C, Q) points: A, b and c, with (d, d), (d,) and no further axes. Constant ones have C = Q = 1."""

    diffusion: Array
    drift: Array
    reaction: Array

    @classmethod
    def of(cls, terms: list[Term], dim: int, shape: tuple[int, int], field: Callable[[Any], Array]) -> "Coefficients":
        """``field`` gives the (C, Q) values of a factor."""

        def values(order: tuple[int, ...]) -> Array:
            own = [term for term in terms if term.order == order]
            total = resolve([Operator("", lambda _: own)], dim, known).coefficients[0, 0]
            return total.reshape(shape if total.size > 1 else (1, 1))

        def known(factor: Any) -> Array:
            if _name(factor) not in evaluated:
                evaluated[_name(factor)] = field(factor).ravel()
            return evaluated[_name(factor)]

        def stacked(orders: Array) -> Array:
            return np.stack(np.broadcast_arrays(*(values(tuple(order)) for order in orders.tolist())), axis=-1)

        evaluated: dict[tuple[int, int], Array] = {}
        axes = np.eye(dim, dtype=int)
        second = stacked((axes[:, None] + axes).reshape(-1, dim))
        diffusion = -second.reshape(*second.shape[:2], dim, dim) * (1 + axes) / 2  # a mixed term counts half, twice
        return cls(diffusion, stacked(axes), values((0,) * dim))

    def is_isotropic(self) -> bool:
        return bool(np.array_equal(self.diffusion, self.diffusion[..., :1, :1] * np.eye(self.diffusion.shape[-1])))

    def take(self, which: Array) -> "Coefficients":
        return Coefficients(*(part if len(part) == 1 else part[which] for part in self))
