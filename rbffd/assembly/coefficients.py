"""The coefficients of operators at the centres of rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..basis.binding import BoundOperator
from ..basis.operators import Functionals, Identity, Operator, Slope, gradient, resolve
from ..errors import warn
from ..neighbors.pool import Pool
from ..spatial.search import Search
from ..validation import Array, place, sample
from .matrices import build
from .method import Method
from .shortfalls import Shortfalls

_JUMP = 0.02, 0.15, 1e-4
"""k jumps where its slopes miss its change by more than these shares of its size, of the change, and of its largest."""


def evaluate_coefficients(
    operators: Sequence[Operator], pool: Pool, centres: Array, owners: Array, method: Method, shortfalls: Shortfalls
) -> Functionals:
    """The operators' coefficients at the centres. Arrays have one value for each node of the pool.

    The gradient that ``Diffusion`` needs comes from k's values at the nodes, so k is never
    evaluated outside the domain.
    """
    dim, on_nodes, searched = centres.shape[1], bool((owners >= 0).all()), set[int]()

    @cache
    def transfer(order: int) -> list[csr_array]:
        functionals = resolve(gradient(dim) if order else [Identity()], dim, np.asarray)
        return build(pool, centres, owners, functionals, method.auxiliary(), replace(shortfalls, centres={}))

    def values(factor: Any) -> Array:
        name = "The coefficient"
        if isinstance(factor, Slope):
            k = sample(factor.data, pool.points, "Diffusion's k")
            if id(factor.data) not in searched and on_nodes and len(centres) > dim + 1:
                searched.add(id(factor.data))
                slopes = np.column_stack([matrix @ k for matrix in transfer(1)])
                shortfalls.jumps.append(owners[_find_jumps(centres, k[owners], slopes)])
            return transfer(1)[factor.axis] @ k
        one_a_row = not callable(factor) and np.shape(factor) == (len(centres),) != (len(pool.points),)
        if on_nodes and not one_a_row:
            return sample(factor, pool.points, name, owners)
        if one_a_row or callable(factor):
            return sample(factor, centres, name)
        return transfer(0)[0] @ sample(factor, pool.points, name)

    return resolve([BoundOperator(operator, pool.points) for operator in operators], dim, values)


def _find_jumps(points: Array, k: Array, slopes: Array) -> Array:
    """Where k jumps, with a warning. Between near nodes, the trapezoidal rule on the slopes gives a smooth change."""
    jumps = np.zeros(len(points), bool)
    for near in Search(points).query(None, points.shape[1] + 2)[0].T[1:]:
        change = k[near] - k
        missed = np.abs(change - np.einsum("id,id->i", slopes + slopes[near], points[near] - points) / 2)
        sizes = np.abs(k) + np.abs(k[near]), np.abs(change), np.abs(k).max()
        jumps |= missed > sum(share * size for share, size in zip(_JUMP, sizes, strict=True))
    if jumps.any():
        warn(
            f"Diffusion's k jumps near {place(points[np.argmax(jumps)])}, but the method needs a smooth k: "
            "expect large errors. Make each material a region and give k as a dict by region; or spread the jump "
            "over several spacings."
        )
    return jumps
