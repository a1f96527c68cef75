"""The coefficients of operators at the centres of rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..basis.binding import BoundOperator
from ..basis.by_pixel import ByPixel
from ..basis.operators import Functionals, Identity, Operator, Slope, gradient, resolve
from ..errors import warn
from ..neighbors.pool import Pool
from ..nodes.graphs import mask
from ..nodes.jumps import STEEP, jumps_against_slopes
from ..spatial.search import Search
from ..validation import Array, place, sample
from .matrices import build
from .method import Method
from .shortfalls import Shortfalls


class CoefficientSampler:
    """Evaluates operators at (M, d) ``centres``, which lie at the nodes ``owners`` of a pool, or at none for -1.

    An array has one value for each node of the pool. The gradient that ``Diffusion`` needs comes from k's values at
    the nodes, so k is never evaluated outside the domain. The formulas for that are made once, when first needed.
    """

    def __init__(self, pool: Pool, centres: Array, owners: Array, method: Method, shortfalls: Shortfalls) -> None:
        self._pool, self._centres, self._owners, self._method = pool, centres, owners, method.auxiliary()
        self._shortfalls, self._on_nodes = replace(shortfalls, centres={}), bool((owners >= 0).all())
        self._formulas, self._nearest = dict[int, list[csr_array]](), list[Array]()

    def _from_nodes(self, order: int) -> list[csr_array]:
        """Return the matrices from nodal values to the values at the centres, or to each first derivative there."""
        if order not in self._formulas:
            dim = self._centres.shape[1]
            rows = self._centres, self._owners, resolve(gradient(dim) if order else [Identity()], dim, np.asarray)
            self._formulas[order] = build(self._pool, *rows, self._method, self._shortfalls)
        return self._formulas[order]

    def _find_jumps(self, k: Array, slopes: Array) -> Array:
        """Return the nodes beside which k jumps or is steep, and warn if it jumps."""
        centres = self._centres
        self._nearest = self._nearest or list(Search(centres).query(None, centres.shape[1] + 2)[0].T[1:])
        if (jumps := jumps_against_slopes(centres, self._nearest, k[self._owners], slopes)).any():
            warn(
                f"Diffusion's k jumps near {place(centres[np.argmax(jumps)])}, but the method needs a smooth k: "
                "expect large errors. Make each material a region and give k as a dict by region; or spread the jump "
                "over several spacings."
            )
        sizes = np.abs(k[self._owners])
        for near in self._nearest if k.real.min() > 0 else ():
            jumps |= np.maximum(sizes, sizes[near]) > STEEP * np.minimum(sizes, sizes[near])
        return np.asarray(self._owners[jumps])

    def sample(self, operators: Sequence[Operator]) -> tuple[Functionals, Array]:
        """Return the operators' coefficients at the centres, and a mask of the nodes beside which a diffusion jumps."""
        points, centres, name = self._pool.points, self._centres, "The coefficient"
        slopes, jumps = dict[int, Array](), [np.empty(0, int)]

        def values(factor: Any) -> Array:
            if isinstance(factor, Slope) and isinstance(factor.data, ByPixel):  # it jumps where cells meet, rightly
                jumps.append(self._owners[factor.data.jumps_at(centres) & (self._owners >= 0)])
                return np.zeros(len(centres))
            if isinstance(factor, Slope):
                if id(factor.data) not in slopes:
                    k = sample(factor.data, points, "Diffusion's k")
                    slopes[id(factor.data)] = np.column_stack([matrix @ k for matrix in self._from_nodes(1)])
                    if self._on_nodes and len(centres) > centres.shape[1] + 1:
                        jumps.append(self._find_jumps(k, slopes[id(factor.data)]))
                return slopes[id(factor.data)][:, factor.axis]
            one_a_row = not callable(factor) and np.shape(factor) == (len(centres),) != (len(points),)
            if self._on_nodes and not one_a_row:
                return sample(factor, points, name, self._owners)
            if one_a_row or callable(factor):
                return sample(factor, centres, name)
            return np.asarray(self._from_nodes(0)[0] @ sample(factor, points, name))

        bound = [own if isinstance(own, BoundOperator) else BoundOperator(own, points) for own in operators]
        return resolve(bound, centres.shape[1], values, may_be_complex=True), mask(np.concatenate(jumps), len(points))
