"""Operators in other coordinates."""

import numpy as np

from ..validation import Array
from .operators import Functionals


def in_coordinates(functionals: Functionals, maps: Array) -> Functionals:
    """Each row's operators in the coordinates y = x @ maps[row], where ∂/∂x_a = Σ_b maps[row, a, b] ∂/∂y_b."""
    count, dim, _ = maps.shape
    total: dict[tuple[int, ...], Array] = {}
    for order, coefficients in zip(functionals.orders, functionals.coefficients.transpose(1, 0, 2), strict=True):
        terms = {(0,) * dim: np.broadcast_to(coefficients, (len(functionals), count))}
        for a in np.repeat(np.arange(dim), order):
            previous, terms = terms, {}
            for key, value in previous.items():
                for b in range(dim):
                    raised = (*key[:b], key[b] + 1, *key[b + 1 :])
                    terms[raised] = terms.get(raised, 0.0) + value * maps[:, a, b]
        for key, value in terms.items():
            total[key] = total.get(key, 0.0) + value
    orders = sorted(total)
    return Functionals(np.array(orders, dtype=np.int64), np.stack([total[key] for key in orders], axis=1))
