"""A problem as a linear system, as users hold it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from .. import threads
from ..basis.data import RegionData, map_arrays, own_copy
from ..basis.operators import Operator, require_operator
from ..errors import InputError
from ..pde import system as inner_system
from ..pde.conditions import Conditions, by_group, with_arrays
from ..pde.laws.split import plain_source, require_no_laws
from ..pde.point_sources import split_source
from ..pde.problem import NewData
from ..validation import Array, Data
from .contacts import Cut
from .solution import Solution, solution_of


class System:
    """``matrix @ z = rhs``, for unknowns z at the nodes without a Dirichlet value, and some hidden ones.

    With ``mass``, the eigenvalues solve ``matrix @ z = λ mass @ z``, and u_t + operator(u) = source is
    ``mass @ dz/dt + matrix @ z = rhs``. ``to_nodes`` and ``from_nodes`` map between z and the cloud.
    The matrices are not symmetric.
    """

    def __init__(self, cut: Cut, inner: inner_system.System) -> None:
        self.cloud, self._cut, self._inner = cut.given, cut, inner

    def __repr__(self) -> str:
        return repr(self._inner)

    @property
    def matrix(self) -> csr_array:
        """The discretized operator. For a pure Neumann problem it is singular, as the problem is."""
        return self._inner.shared.matrix

    @property
    def rhs(self) -> Array:
        """The right side, from the source and the boundary data."""
        return self._inner.rhs  # type: ignore[no-any-return]

    @property
    def mass(self) -> csr_array:
        """By default it is diagonal: 1 in the rows of the equation, and 0 in those of the hidden unknowns.

        With ``diagonal_mass=False`` it takes the same means of u as the rows take of the source.
        """
        return self._inner.shared.mass

    def to_nodes(self, z: ArrayLike) -> Array:
        """Values in the cloud's order, the Dirichlet values among them, from z or from each of its columns."""
        return self._inner.to_nodes(np.asarray(z))[: len(self.cloud)]

    def from_nodes(self, values: Data) -> Array:
        """The z that has these values at the nodes and meets the hidden rows, as a start for a time loop."""
        return self._inner.from_nodes(self._cut.data(values))  # type: ignore[no-any-return]

    def with_data(
        self,
        source: RegionData | None = None,
        conditions: Conditions | None = None,
        *,
        operator: Operator | None = None,
    ) -> "System":
        """The system for a new source, new conditions or a new operator. What is not given stays as it is.

        A new source and new boundary values share the matrix and its factorization. New coefficients, in the operator
        or in a condition, share the discretization: the stencils and the order of the unknowns. If they do not suit
        it, as under a new anisotropy or another kind of condition, the result has a discretization of its own.
        """
        if isinstance(source, Operator):
            raise InputError("The first argument is the source. Give a new operator by name, as operator=.")
        operator, source, conditions = self._cut.equation(operator, source, conditions)
        conditions = None if conditions is None else with_arrays(by_group(conditions), own_copy)
        operator = None if operator is None else require_operator(operator)
        source, wells = split_source(source, self.cloud.dim)
        new = NewData(operator, map_arrays(plain_source(source), own_copy), conditions, wells)
        require_no_laws(new.applied_to(self._inner.problem), "A system")
        with threads.limit(self._inner.problem.method.workers):
            return System(self._cut, self._inner.with_data(new))

    def solve(
        self,
        source: RegionData | None = None,
        conditions: Conditions | None = None,
        *,
        operator: Operator | None = None,
    ) -> Solution:
        """The solution, for the new data that ``with_data`` takes. This system keeps its own, and its factorization."""
        with threads.limit(self._inner.problem.method.workers):
            result = self.with_data(source, conditions, operator=operator)._inner.solve()
            return self._cut.solution(solution_of(self._cut.cloud, result))
