"""Nodes that no cell of a mesh uses. They keep their numbers for the user, and take no part in any formula."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..basis.data import subset
from ..basis.operators import Identity, Operator, restrict
from ..errors import InconsistentStencilError, quietly
from ..nodes.cloud import Cloud
from ..nodes.extent import outside
from ..nodes.graphs import incidence
from ..validation import Array, Data, sample
from .applying import apply_at
from .method import Method


@dataclass(frozen=True)
class InUse:
    """The way from a ``whole`` cloud and its data to the nodes in use, and back."""

    whole: Cloud

    @property
    def is_all(self) -> bool:
        return not self.whole.unused.size

    @property
    def cloud(self) -> Cloud:
        whole = self.whole
        return whole if self.is_all else whole.remembered("in use", lambda: whole.subset(whole.used))

    def data(self, data: Any) -> Any:
        """A number or a function as it is, and an array without the unused nodes."""
        return data if self.is_all else subset(data, len(self.whole), self.whole.used)

    def operator(self, operator: Operator) -> Operator:
        return operator if self.is_all else restrict(operator, self.whole.points, self.whole.used)

    def sample(self, data: Data, name: str, nodes: Array | None = None) -> Array:
        """The finite values at all nodes in use, or at some. An error names a node as the user numbers it."""
        if not self.is_all:
            nodes = self.whole.used if nodes is None else self.whole.used[nodes]
        return sample(data, self.whole.points, name, nodes)

    def spread_matrix(self, matrix: csr_array, rows: bool) -> csr_array:
        """With empty columns, and ``rows``, for the unused nodes."""
        if self.is_all:
            return matrix
        pick = incidence(self.whole.used[:, None], len(self.whole)).astype(float)
        return ((pick.T @ matrix if rows else matrix) @ pick).tocsr().sorted_indices()

    def spread_values(self, values: Array, method: Method) -> Array:
        """With interpolated values for the unused nodes in the domain, and NaN for those outside."""
        if self.is_all:
            return values
        whole, method = self.whole, method.auxiliary()
        result, pool = np.full((len(whole), *values.shape[1:]), np.nan, values.dtype), method.pool(self.cloud)
        inside = whole.unused[~outside(self.cloud, pool.search(), whole.points[whole.unused])]
        with quietly(), suppress(InconsistentStencilError):
            result[inside] = apply_at(Identity(), pool, values, whole.points[inside], method)
        result[whole.used] = values
        return result
