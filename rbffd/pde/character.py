"""How much an operator diffuses, carries and reacts."""

from typing import NamedTuple

import numpy as np

from ..basis.operators import Functionals
from ..validation import Array


class Character(NamedTuple):
    """An operator -k Δ + b · grad + c at each row, times its ``sign``; k is the least diffusion in any direction.

    The greatest is ``anisotropy`` times that.
    """

    sign: float
    diffusion: Array
    convection: Array
    reaction: Array
    anisotropy: Array | float = 1.0


def character(functionals: Functionals) -> Character:
    orders, values = functionals.orders, functionals.coefficients[0]
    dim, totals = orders.shape[1], orders.sum(axis=1)
    tensor = np.zeros((values.shape[1], dim, dim))
    for order, value in zip(orders[totals == 2], values[totals == 2], strict=True):
        i, j = np.repeat(np.arange(dim), order)
        tensor[:, i, j] = tensor[:, j, i] = -value if i == j else -value / 2
    reaction = values[totals == 0].sum(axis=0)
    sign = float(np.copysign(1, np.einsum("ijj->", tensor) or reaction.sum()))
    mixed = (orders[totals == 2] == 1).any()
    spectrum = np.linalg.eigvalsh(sign * tensor) if mixed else sign * np.einsum("ijj->ij", tensor)
    least, convection = spectrum.min(axis=1), np.linalg.norm(values[totals == 1], axis=0)
    anisotropy = np.divide(spectrum.max(axis=1), least, out=np.ones(len(least)), where=least > 0)
    return Character(sign, least, convection, sign * reaction, anisotropy)
