"""A boundary value problem as a linear system."""

import copy
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array

from .. import threads
from ..assembly import without_unused
from ..basis.operators import Operator
from ..errors import InputError
from ..neighbors.findings import Findings
from ..neighbors.method import Method
from ..nodes.cloud import NodeCloud, as_cloud
from ..validation import Array, Data, sample
from . import posedness
from .boundary import Boundary, resolve_conditions
from .conditions import Conditions, by_group, restrict_conditions
from .direct import factorize
from .equations import build_equations
from .linear import SerialSolver, Solver, row_norms, scale_rows
from .solution import Solution, on_all_nodes
from .solvable import Floating, Solvable


class System(Solvable):
    """``matrix @ z = rhs``, for the values z at the nodes without a Dirichlet value and at hidden ghost nodes.

    With ``mass``, the eigenvalues solve ``matrix @ z = λ mass @ z``, and u_t + operator(u) = source is
    ``mass @ dz/dt + matrix @ z = rhs``. ``to_nodes`` and ``from_nodes`` map between z and the cloud.

    Attributes
    ----------
    matrix
        CSR. For a pure Neumann problem it is singular, as the problem is.
    mass
        CSR and diagonal: 1 in the rows of the equation, 0 in those of flux conditions.
    """

    def __init__(
        self,
        cloud: NodeCloud,
        operator: Operator,
        source: Data,
        conditions: Conditions,
        method: Method,
        solver: str,
        tol: float,
    ) -> None:
        self.cloud, self._operator, self._method, self._solver, self._tol = cloud, operator, method, solver, tol
        posedness.require_domain(cloud)
        as_cloud(cloud)
        posedness.require_boundary(len(cloud.boundary), cloud.groups, by_group(conditions))
        self._used, (operator,) = without_unused(cloud, [operator])
        self._conditions, self._boundary = conditions, self._resolve(conditions)
        findings = Findings()
        equations = build_equations(self._used, operator, self._boundary, method, findings)
        self._nodes, self._kind = equations.nodes, posedness.character(equations.functionals)
        self._count, self._robin, self._dim = len(self._nodes), self._boundary.a, cloud.dim
        posedness.require_unknowns(self._count)
        self._set_source(source)
        findings.warn(method, equations.functionals.order)
        posedness.warn_unless_elliptic(equations, self._kind, method.degree)
        self.matrix: csr_array = equations.matrix[:, equations.unknowns]
        self.matrix.sort_indices()
        self._lift = equations.matrix[:, self._boundary.fixed]
        self._shared = {}  # with the copies that have other data

    def _resolve(self, conditions: Conditions) -> Boundary:
        named = by_group(conditions)
        if self._used is not self.cloud:
            named = restrict_conditions(named, len(self.cloud), self.cloud._used())
        return resolve_conditions(self._used, named)

    def _set_source(self, source: Data) -> None:
        self._source, self._load = source, sample(source, self.cloud.points, "The source", self._in_cloud(self._nodes))

    def _in_cloud(self, nodes: Array) -> Array:
        return nodes if self._used is self.cloud else self.cloud._used()[nodes]

    @property
    def rhs(self) -> Array:
        return np.append(self._load, self._boundary.g) - self._lift @ self._boundary.values

    @cached_property
    def mass(self) -> csr_array:
        return diags_array(1.0 * (np.arange(self.matrix.shape[0]) < len(self._nodes)), format="csr")

    def __repr__(self) -> str:
        return f"<System: {self.matrix.shape[0]} unknowns, {self.matrix.nnz / self.matrix.shape[0]:.1f} nonzeros a row>"

    def to_nodes(self, z: ArrayLike) -> Array:
        """Values in the cloud's order, the Dirichlet values among them, from z or from each of its columns."""
        z = np.asarray(z)
        if z.ndim not in (1, 2) or len(z) != self.matrix.shape[0]:
            raise InputError(
                f"z must have one row for each of the {self.matrix.shape[0]} unknowns, not shape {z.shape}."
            )
        values = np.empty((len(self._used), *z.shape[1:]), np.result_type(z, float))
        values[self._nodes] = z[: len(self._nodes)]
        values.T[..., self._boundary.fixed] = self._boundary.values
        return on_all_nodes(self.cloud, values, self._method)

    def from_nodes(self, values: Data) -> Array:
        """The z that has these values at the nodes and meets the flux conditions, as a start for a time loop."""
        count = len(self._nodes)
        own = sample(values, self.cloud.points, "values", self._in_cloud(self._nodes))
        if count == self.matrix.shape[0]:
            return own.copy()
        scale = 1 / row_norms(self.matrix[count:])
        if "ghosts" not in self._shared:
            self._shared["ghosts"] = factorize(scale_rows(self.matrix[count:, count:], scale))
        return np.append(own, self._shared["ghosts"](scale * (self.rhs[count:] - self.matrix[count:, :count] @ own)))

    def with_data(self, source: Data | None = None, conditions: Conditions | None = None) -> "System":
        """The system for a new source or new conditions.

        It shares the matrix and its factorization, unless the conditions change in more than their g.
        """
        other = copy.copy(self)
        if conditions is not None:
            other._conditions, other._boundary = conditions, self._resolve(conditions)
            if not other._boundary.has_same_matrix(self._boundary):
                return other._rebuilt(self._source if source is None else source, self._method)
        if source is not None:
            other._set_source(source)
        return other

    def _rebuilt(self, source: Data, method: Method) -> "System":
        return System(self.cloud, self._operator, source, self._conditions, method, self._solver, self._tol)

    def _better(self, method: Method) -> "System":
        return self._rebuilt(0.0, method)

    def _make_solver(self) -> tuple[Solver, list[Floating]]:
        anchored, parts = self._anchored() | (np.diff(self._lift.indptr) > 0), []
        if len(self._robin) and not anchored[: self._count].all():
            from scipy.sparse.csgraph import connected_components

            labels = connected_components(self.matrix, directed=False)[1]
            floating = (np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels, anchored) == 0))
            parts = [Floating(members, members[:1]) for members in floating]
        options = len(self._robin), self._kind.sign, self._dim, self._solver, self._resonant_scale() > 0
        return SerialSolver(self._pinned(self.matrix, parts), *options), parts

    def solve(self, source: Data | None = None, conditions: Conditions | None = None) -> Solution:
        """The solution, for new data if they are given. The factorization is kept for the next call."""
        if source is not None or conditions is not None:
            return self.with_data(source, conditions).solve()
        with threads.bar("Solving" if self._method.progress else ""):
            outcome, floats = self._solve(self.rhs)
        figures = outcome.residual, outcome.iterations, outcome.solver, self.matrix.nnz / self.matrix.shape[0]
        return Solution(self.cloud, self.to_nodes(outcome.x), *figures, self._method, floats)
