"""A boundary value problem as a linear system."""

import copy
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array

from .. import threads
from ..assembly import without_unused
from ..basis.operators import Operator, subset
from ..errors import InputError
from ..neighbors.findings import Findings
from ..neighbors.method import Method
from ..nodes.cloud import NodeCloud, as_cloud
from ..validation import Array, Data, sample
from . import posedness
from .boundary import Claims, claim_nodes
from .checks import HeatBalance, check_bounds
from .conditions import Conditions, by_group, restrict_conditions
from .conservative.detour import rough_load
from .conservative.roughness import find_rough
from .direct import factorize
from .equations import build_equations
from .layout import lay_out
from .linear import SerialSolver, Solver, row_norms, scale_rows
from .means import with_means
from .solution import Solution, on_all_nodes
from .solvable import Floating, Solvable


class System(Solvable):
    """``matrix @ z = rhs``, for unknowns z at the nodes without a Dirichlet value, and some hidden ones.

    With ``mass``, the eigenvalues solve ``matrix @ z = λ mass @ z``, and u_t + operator(u) = source is
    ``mass @ dz/dt + matrix @ z = rhs``. ``to_nodes`` and ``from_nodes`` map between z and the cloud.

    Attributes
    ----------
    matrix
        CSR. For a pure Neumann problem it is singular, as the problem is.
    mass
        CSR and diagonal: 1 in the rows of the equation, 0 in those of the hidden unknowns.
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
        self._used, (self._on_used,) = without_unused(cloud, [operator])
        claims, findings = self._claim(conditions), Findings()
        posedness.require_unknowns(int(np.isnan(claims.values).sum()))
        own_source = self._checked(source, np.flatnonzero(np.isnan(claims.values)))
        self._layout = lay_out(self._used, method.pool(self._used), self._on_used, own_source, claims, method.degree)
        self._conditions, self._boundary = conditions, self._layout.boundary(self._used, claims)
        equations = build_equations(self._used, self._on_used, self._layout, self._boundary, method, findings)
        self._nodes, self._kind, self._anchor = equations.nodes, equations.kind, equations.anchor
        self._count, self._dim, self._absorption = len(self._nodes), cloud.dim, equations.absorption
        posedness.require_unknowns(self._count)
        findings.warn(method, equations.functionals.order)
        self._is_elliptic = posedness.warn_unless_elliptic(equations)
        self._square: csr_array = equations.matrix[:, equations.unknowns]
        self._square.sort_indices()
        self._lift = equations.matrix[:, self._boundary.fixed]
        self._equations = equations._replace(matrix=self._lift)  # the whole matrix is not kept twice
        self._source, self._load = source, equations.source_load(own_source, self._boundary, self._layout.rough)
        self._flux_load = equations.flux_load(self._boundary)
        self._shared = {}  # with the copies that have other data

    def _claim(self, conditions: Conditions) -> Claims:
        named = by_group(conditions)
        if self._used is not self.cloud:
            named = restrict_conditions(named, len(self.cloud), self.cloud._used())
        return claim_nodes(self._used, named)

    def _checked(self, source: Data, nodes: Array) -> Data:
        """The source on the nodes that cells use, once it is known to be finite at these of them."""
        sample(source, self.cloud.points, "The source", self._in_cloud(nodes))
        return source if self._used is self.cloud else subset(source, len(self.cloud), self.cloud._used())

    def _set_source(self, source: Data) -> None:
        own, rough, connectivity = self._checked(source, self._nodes), self._layout.rough, self._layout.connectivity
        if connectivity is not None:
            rough = find_rough(own, connectivity, ~np.isnan(self._boundary.claims.values))
        self._source, self._load = source, self._equations.source_load(own, self._boundary, rough)
        if rough.any():
            problem = self._used, self._on_used, own, self._boundary.claims, self._method
            rows, load = rough_load(*problem, rough, self._equations, self._square)
            self._load[rows] = load

    def _in_cloud(self, nodes: Array) -> Array:
        return nodes if self._used is self.cloud else self.cloud._used()[nodes]

    def _loads(self) -> Array:
        return np.asarray(np.pad(self._load, (0, len(self._anchor) - self._count)) + self._flux_load)

    def _square_rhs(self) -> Array:
        return np.asarray(self._loads() - self._lift @ self._boundary.values)

    def _means(self) -> tuple[csr_array, csr_array]:
        """The means over the hat functions of the conservative rows: of the unknowns, and of the Dirichlet values."""
        if "means" not in self._shared:
            rows, shape = self._equations.conservative, (0, len(self._equations.points))
            mass = csr_array(shape) if rows is None else rows.mass.copy()
            mass.resize(mass.shape[0], shape[1])
            self._shared["means"] = mass[:, self._equations.unknowns], mass[:, self._boundary.fixed]
        return self._shared["means"]  # type: ignore[no-any-return]

    @property
    def _size(self) -> int:
        conserved = self._equations.conserved
        return len(self._anchor) + conserved.stop - conserved.start

    @property
    def matrix(self) -> csr_array:
        if "matrix" not in self._shared:
            self._shared["matrix"] = with_means(self._square, self._means()[0], self._equations.conserved)
        return self._shared["matrix"]

    @property
    def rhs(self) -> Array:
        return np.append(self._square_rhs(), -self._means()[1] @ self._boundary.values)

    @cached_property
    def mass(self) -> csr_array:
        return diags_array(1.0 * (np.arange(self._size) < self._count), format="csr")

    def __repr__(self) -> str:
        return f"<System: {self._size} unknowns, {self._square.nnz / self._square.shape[0]:.1f} nonzeros a row>"

    def _at_nodes(self, unknowns: Array) -> Array:
        """Values at the nodes that cells use."""
        values = np.empty((len(self._used), *unknowns.shape[1:]), np.result_type(unknowns, float))
        values[self._nodes] = unknowns[: self._count]
        values.T[..., self._boundary.fixed] = self._boundary.values
        return values

    def to_nodes(self, z: ArrayLike) -> Array:
        """Values in the cloud's order, the Dirichlet values among them, from z or from each of its columns."""
        z = np.asarray(z)
        if z.ndim not in (1, 2) or len(z) != self._size:
            raise InputError(f"z must have one row for each of the {self._size} unknowns, not shape {z.shape}.")
        values = self._at_nodes(z)
        values[self._nodes[self._equations.conserved]] += z[len(self._anchor) :]
        return on_all_nodes(self.cloud, values, self._method)

    def from_nodes(self, values: Data) -> Array:
        """The z that has these values at the nodes and meets the hidden rows, as a start for a time loop."""
        count, square, conserved = self._count, self._square, self._equations.conserved
        z = sample(values, self.cloud.points, "values", self._in_cloud(self._nodes)).copy()
        if count < square.shape[0]:
            scale = 1 / row_norms(square[count:])
            if "ghosts" not in self._shared:
                self._shared["ghosts"] = factorize(scale_rows(square[count:, count:], scale))
            z = np.append(z, self._shared["ghosts"](scale * (self._square_rhs()[count:] - square[count:, :count] @ z)))
        means = self._means()[0] @ z + self._means()[1] @ self._boundary.values
        rest, z[conserved] = z[conserved] - means, means
        return np.append(z, rest)

    def with_data(self, source: Data | None = None, conditions: Conditions | None = None) -> "System":
        """The system for a new source or new conditions.

        It shares the matrix and its factorization, unless the conditions change in more than their g.
        """
        other = copy.copy(self)
        if conditions is not None:
            other._conditions, claims, rows = conditions, self._claim(conditions), self._equations.conservative
            other._boundary = new = self._layout.boundary(self._used, claims)
            same = np.array_equal(new.fixed, self._boundary.fixed) and new.ghosts.has_same_matrix(self._boundary.ghosts)
            if not same or (rows is not None and not rows.serves(new.claims)):
                return other._rebuilt(self._source if source is None else source, self._method)
            other._flux_load = self._equations.flux_load(new)
        if source is not None:
            other._set_source(source)
        return other

    def _rebuilt(self, source: Data, method: Method) -> "System":
        return System(self.cloud, self._operator, source, self._conditions, method, self._solver, self._tol)

    def _better(self, method: Method) -> "System":
        return self._rebuilt(0.0, method)

    def _make_solver(self) -> tuple[Solver, list[Floating]]:
        anchored, parts = (self._anchor != 0) | (np.diff(self._lift.indptr) > 0), []
        if self._boundary.claims.flux_nodes().any() and not anchored[: self._count].all():
            from scipy.sparse.csgraph import connected_components

            labels = connected_components(self._square, directed=False)[1]
            floating = (np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels, anchored) == 0))
            parts = [Floating(members, members[:1]) for members in floating]
        ghosts = len(self._anchor) - self._count
        options = ghosts, self._kind.sign, self._dim, self._solver, self._resonant_scale() > 0
        return SerialSolver(self._pinned(self._square, parts), *options), parts

    def _check(self, values: Array, floats: bool) -> None:
        """Warn if the solution clearly breaks a law that it must obey."""
        points, loads = self._used.points[self._nodes], self._loads()
        if check_bounds(self, points, values[self._nodes], loads, self._boundary.values) or floats:
            return
        if "balance" not in self._shared:
            collocated = self._nodes[: self._equations.collocated]
            self._shared["balance"] = HeatBalance.of(self._layout.connectivity, self._on_used, collocated)
        if self._shared["balance"] is not None:
            sources = loads[: self._count] - self._anchor[: self._count] * values[self._nodes]
            self._shared["balance"].check(values, sources[: self._equations.collocated])

    def solve(self, source: Data | None = None, conditions: Conditions | None = None) -> Solution:
        """The solution, for new data if they are given. The factorization is kept for the next call."""
        if source is not None or conditions is not None:
            return self.with_data(source, conditions).solve()
        with threads.bar("Solving" if self._method.progress else ""):
            outcome, floats = self._solve(self._square_rhs())
        values = self._at_nodes(outcome.x)
        if self._is_elliptic:
            self._check(values, floats)
        figures = outcome.residual, outcome.iterations, outcome.solver, self._square.nnz / self._square.shape[0]
        return Solution(self.cloud, on_all_nodes(self.cloud, values, self._method), *figures, self._method, floats)
