"""A boundary value problem as a linear system."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array

from .. import threads
from ..assembly import without_unused
from ..basis.operators import Operator
from ..errors import InputError, quietly
from ..neighbors.findings import Findings
from ..neighbors.method import Method
from ..nodes.cloud import NodeCloud
from ..validation import Array, Data, sample
from . import posedness
from .boundary import Boundary, resolve_conditions
from .conditions import Conditions, by_group, restrict_conditions
from .direct import factorize
from .equations import build_equations
from .linear import LinearSolver, Outcome, row_norms, scale_rows
from .solution import Solution, on_all_nodes


class System:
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
        self, cloud: NodeCloud, operator: Operator, source: Data, conditions: Conditions, method: Method, solver: str, tol: float
    ) -> None:
        self.cloud, self._operator, self._method, self._solver, self._tol = cloud, operator, method, solver, tol
        posedness.require_domain(cloud, list(by_group(conditions)))
        self._used, (operator,) = without_unused(cloud, [operator])
        self._conditions, self._boundary = conditions, self._resolve(conditions)
        findings = Findings()
        equations = build_equations(self._used, operator, self._boundary, method, findings)
        self._nodes, self._kind = equations.nodes, posedness.character(equations.functionals)
        if not len(self._nodes):
            raise InputError(
                "Every node has a Dirichlet value, so there is nothing to solve for. Refine the mesh; or, if the "
                "nodes are an outline, fill it: grid or scatter on geometry.read(path), or `rbffd nodes`."
            )
        self._set_source(source)
        findings.warn(method, equations.functionals.order)
        posedness.warn_unless_elliptic(equations, self._kind)
        self.matrix: csr_array = equations.matrix[:, equations.unknowns]
        self.matrix.sort_indices()
        self._lift = equations.matrix[:, self._boundary.fixed]
        self._shared: dict[str, Any] = {}  # with the copies that have other data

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
            raise InputError(f"z must have one row for each of the {self.matrix.shape[0]} unknowns, not shape {z.shape}.")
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

    def _resonant_scale(self) -> float:
        """The size of the terms whose sign lets an eigenvalue reach zero."""
        robin = np.minimum(self._boundary.a, 0).min(initial=0) ** 2 * self._kind.diffusion.max()
        return float(max(-self._kind.reaction.min(), robin))

    def _linear(self) -> tuple[LinearSolver, list[Array]]:
        """The solver, and the floating parts. Those are pinned at their first node, so that it has an inverse."""
        if "linear" not in self._shared:
            matrix, count, ghosts = self.matrix, len(self._nodes), len(self._boundary.flux)
            anchored = np.append(np.broadcast_to(self._kind.reaction != 0, count), self._boundary.a != 0)
            anchored |= np.diff(self._lift.indptr) > 0
            parts = posedness.floating_parts(matrix, anchored) if ghosts and not anchored[:count].all() else []
            if parts:
                pins = np.isin(np.arange(count + ghosts), [part[0] for part in parts])
                matrix = matrix + diags_array(self._kind.sign * pins * row_norms(matrix))
            indefinite = self._resonant_scale() > 0
            self._shared["linear"] = LinearSolver(matrix, np.arange(count - ghosts, count), self.cloud.dim, self._solver, indefinite), parts
        return self._shared["linear"]  # type: ignore[no-any-return]

    def _eigenvalue(self) -> float:
        linear = self._linear()[0]
        return posedness.nearest_eigenvalue(lambda v: linear.solve(v, 1e-5).x, self.matrix.shape[0], len(self._nodes))

    def _check_resonance(self) -> None:
        """A singular problem has a regular matrix, by the error of the scheme. So ask a better scheme too."""
        scale, method = self._resonant_scale(), self._method
        if scale > 0 and "regular" not in self._shared:
            resolution = scale / np.median(np.abs(self.matrix.diagonal()[: len(self._nodes)]))
            value = self._eigenvalue()
            if abs(value) < scale * np.clip(3 * resolution ** (method.degree // 2), 0.02, 0.1):
                with quietly():
                    better = self._rebuilt(0.0, Method(degree=max(method.degree, 2) + 2, workers=method.workers))._eigenvalue()
                posedness.judge_resonance(value, better, scale)
            self._shared["regular"] = True

    def _solve_floating(self, linear: LinearSolver, parts: list[Array], rhs: Array) -> Outcome:
        """Shift the source of each part until its pin carries no load, and then take off the mean."""
        count, outcome = len(self._nodes), linear.solve(rhs, self._tol)
        if "unit" not in self._shared:
            self._shared["unit"] = linear.solve(self.mass.diagonal(), self._tol).x
        z, unit, rhs = outcome.x, self._shared["unit"], rhs.copy()
        sizes = linear.solve(np.append(self._kind.sign * np.abs(rhs[:count]), np.abs(rhs[count:])), 1e-4).x
        for part in parts:
            pin, nodes = part[0], part[part < count]
            shift = z[pin] / unit[pin]
            posedness.warn_if_incompatible(shift, abs(sizes[pin] / unit[pin]), len(nodes), self.cloud.dim)
            z[part] -= shift * unit[part]
            z[part] -= z[nodes].mean()
            rhs[nodes] -= shift
        size = np.linalg.norm(linear.scale * self.rhs) or 1.0
        return outcome._replace(x=z, residual=float(np.linalg.norm(linear.scale * (rhs - self.matrix @ z)) / size))

    def solve(self, source: Data | None = None, conditions: Conditions | None = None) -> Solution:
        """The solution, for new data if they are given. The factorization is kept for the next call."""
        if source is not None or conditions is not None:
            return self.with_data(source, conditions).solve()
        with threads.bar("Solving" if self._method.progress else ""):
            linear, parts = self._linear()
            self._check_resonance()
            outcome = self._solve_floating(linear, parts, self.rhs) if parts else linear.solve(self.rhs, self._tol)
        figures = outcome.residual, outcome.iterations, outcome.solver, self.matrix.nnz / self.matrix.shape[0]
        return Solution(self.cloud, self.to_nodes(outcome.x), *figures, self._method)
