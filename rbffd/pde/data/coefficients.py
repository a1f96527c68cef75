"""An operator of second order as -div(A grad u) + b · grad u + c u, with its coefficients at quadrature points."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...basis.binding import BoundOperator
from ...basis.operators import Slope, Term, along
from ...validation import Array
from ..geometry.pieces import Pieces
from .interpolation import Interpolator


def _name(factor: Any) -> tuple[int, int]:
    return (id(factor.data), factor.axis) if isinstance(factor, Slope) else (id(factor), -1)


def in_divergence_form(operator: BoundOperator, dim: int) -> list[Term]:
    """Return the terms once each a ∂_i ∂_j u is read as ∂_i (a ∂_j u). For ``Diffusion(k)``, no slope of k is left.

    Round an axis they are the terms of the operator times the element of volume.
    """
    radius = operator.radius
    terms = [term for term in operator.terms if radius is None or all(f is not radius.limit for f in term.factors)]
    for order, number, factors, _ in list(terms):
        if sum(order) == 2:
            first, second = (axis for axis, count in enumerate(order) for _ in range(count))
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


def of_order(order: int, terms: Sequence[Term]) -> list[Term]:
    return [term for term in terms if sum(term.order) == order]


class Coefficients(NamedTuple):
    """The values of A, b and c at Q points in each of C pieces, as (C, Q, d, d), (C, Q, d) and (C, Q) arrays.

    A constant has C = Q = 1, and an A that is a multiple of the identity has d = 1. Newton's method also needs the term
    -div(β u), whose (C, Q, d) vectors are ``carried``.
    """

    diffusion: Array = np.zeros((1, 1, 1, 1))
    drift: Array = np.zeros((1, 1, 1))
    reaction: Array = np.zeros((1, 1))
    carried: Array = np.zeros((1, 1, 1))

    @classmethod
    def of(cls, terms: Sequence[Term], dim: int, evaluate: Callable[[Any], Array]) -> "Coefficients":
        """Add up some terms. ``evaluate`` gives the (C, Q) values of a factor, and is asked once for each."""
        known, sums, zero = dict[tuple[int, int], Array](), dict[tuple[int, ...], Array](), np.zeros((1, 1))
        for order, number, factors, _ in terms:
            value = zero + number
            for factor in factors:
                if _name(factor) not in known:
                    known[_name(factor)] = evaluate(factor)
                value = value * known[_name(factor)]
            sums[order] = sums[order] + value if order in sums else value
        sums = {order: value for order, value in sums.items() if value.any()}

        def stacked(parts: list[Array]) -> Array:
            return np.stack(np.broadcast_arrays(*parts), axis=-1)

        orders = [[tuple((a == i) + (a == j) for a in range(dim)) for j in range(dim)] for i in range(dim)]
        pure, is_mixed = [sums.get(orders[i][i], zero) for i in range(dim)], any(sum(o) == 2 > max(o) for o in sums)
        if is_mixed or not all(np.array_equal(pure[0], other) for other in pure[1:]):
            second = stacked([sums.get(order, zero) for row in orders for order in row])
            diffusion = -second.reshape(*second.shape[:2], dim, dim) * (1 + np.eye(dim)) / 2  # mixed terms come twice
        else:
            diffusion = -pure[0][..., None, None]
        drift = stacked([sums.get(along(axis, 1, dim), zero) for axis in range(dim)])
        return cls(diffusion, drift, sums.get((0,) * dim, zero))

    @classmethod
    def on(cls, pieces: Pieces, terms: Sequence[Term], interpolator: Interpolator) -> "Coefficients":
        """Sample some terms at the points of some pieces."""
        evaluate = partial(interpolator.coefficient, cells=pieces.cells, hats=pieces.hats, points=pieces.points)
        return cls.of(terms, pieces.points.shape[2], evaluate)

    @property
    def is_isotropic(self) -> bool:
        return self.diffusion.shape[-1] == 1

    @property
    def is_constant_diffusion(self) -> bool:
        """Whether there is one constant A, and nothing else."""
        return len(self.diffusion) == 1 and not any(own.any() for own in self[1:])

    @property
    def is_zero(self) -> bool:
        return not any(own.any() for own in self)

    def tensor(self, dim: int) -> Array:
        """Return A with all its d by d entries."""
        return np.asarray(self.diffusion * np.eye(dim)) if self.is_isotropic else self.diffusion

    def take(self, which: Array) -> "Coefficients":
        return Coefficients(*(part if len(part) == 1 else part[which] for part in self))
