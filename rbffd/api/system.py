"""A problem as a linear system, as users hold it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..basis.data import RegionData, map_arrays
from ..pde.conditions import Conditions, by_group, with_arrays
from ..pde.system import SerialSystem
from ..validation import Array, Data
from .cloud import NodeCloud
from .solution import Solution, solution_of


class System:
    """``matrix @ z = rhs``, for unknowns z at the nodes without a Dirichlet value, and some hidden ones.

    With ``mass``, the eigenvalues solve ``matrix @ z = λ mass @ z``, and u_t + operator(u) = source is
    ``mass @ dz/dt + matrix @ z = rhs``. ``to_nodes`` and ``from_nodes`` map between z and the cloud.
    """

    def __init__(self, cloud: NodeCloud, inner: SerialSystem) -> None:
        self.cloud, self._inner = cloud, inner

    def __repr__(self) -> str:
        return repr(self._inner)

    @property
    def matrix(self) -> csr_array:
        """For a pure Neumann problem it is singular, as the problem is."""
        return self._inner.matrix

    @property
    def rhs(self) -> Array:
        """The source and the boundary data."""
        return self._inner.rhs

    @property
    def mass(self) -> csr_array:
        """Diagonal: 1 in the rows of the equation, 0 in those of the hidden unknowns."""
        return self._inner.mass

    def to_nodes(self, z: ArrayLike) -> Array:
        """Values in the cloud's order, the Dirichlet values among them, from z or from each of its columns."""
        return self._inner.to_nodes(z)

    def from_nodes(self, values: Data) -> Array:
        """The z that has these values at the nodes and meets the hidden rows, as a start for a time loop."""
        return self._inner.from_nodes(values)

    def with_data(self, source: RegionData | None = None, conditions: Conditions | None = None) -> "System":
        """The system for a new source or new conditions.

        It shares the matrix and its factorization, unless the conditions change in more than their g.
        """
        conditions = None if conditions is None else with_arrays(by_group(conditions), np.array)
        return System(self.cloud, self._inner.with_data(map_arrays(source, np.array), conditions))

    def solve(self, source: RegionData | None = None, conditions: Conditions | None = None) -> Solution:
        """The solution, for new data if they are given. The factorization is kept for the next call."""
        return solution_of(self.cloud, self.with_data(source, conditions)._inner.solve())
