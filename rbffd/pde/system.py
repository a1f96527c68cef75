"""A boundary value problem as a linear system."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array

from .. import threads
from ..assembly.method import Method
from ..assembly.shortfalls import Shortfalls
from ..assembly.unused import InUse
from ..errors import InputError
from ..solvers.direct import factorize
from ..solvers.scaling import row_norms, scale_rows
from ..solvers.serial import SerialSolver
from ..validation import Array, Data
from . import posedness
from .boundary import Claims, claim_nodes
from .checks import HeatBalance, check_bounds, data_levels
from .conditions import Conditions, by_group, restrict_conditions
from .equations import build_equations
from .inverse import Floating, Inverse, RowFacts
from .layout import lay_out
from .means import with_means
from .new_source import rough_load
from .problem import Problem, Result
from .rows.conservative.roughness import find_rough
from .singular.finding import data_jumps


class SerialSystem:
    """What ``api/system.py`` shows to users. Its unknowns are those of the equations, then the hidden means."""

    def __init__(self, problem: Problem, solver: str) -> None:
        whole, _, source, conditions, method, self._tol = self._problem = problem
        self._solver, self._in_use = solver, InUse(whole)
        posedness.require_boundary(len(whole.boundary), whole.groups, by_group(conditions))
        self._cloud, self._operator = self._in_use.cloud, self._in_use.operator(problem.operator)
        claims, shortfalls = self._claim(conditions), Shortfalls()
        posedness.require_unknowns(int(np.isnan(claims.values).sum()))
        source = self._checked(source, np.flatnonzero(np.isnan(claims.values)))

        self._layout = lay_out(self._cloud, method.pool(self._cloud), self._operator, source, claims, method.degree)
        self._boundary = self._first_boundary = self._layout.boundary(self._cloud, claims)
        equations = build_equations(self._cloud, self._operator, self._layout, self._boundary, method, shortfalls)
        self._nodes, self._count = equations.nodes, len(equations.nodes)
        posedness.require_unknowns(self._count)
        self._rows = RowFacts(self._count, whole.dim, equations.kind, equations.anchor, equations.least_absorption)
        shortfalls.warn(method, equations.functionals.order)
        self._is_elliptic = posedness.warn_unless_elliptic(equations)

        self._square: csr_array = equations.matrix[:, equations.unknowns]
        self._square.sort_indices()
        self._lift = equations.matrix[:, self._boundary.fixed]
        self._equations = equations._replace(matrix=self._lift)  # the whole matrix is not kept twice
        self._source_load = equations.source_load(source, self._boundary, self._layout.rough)
        self._flux_load = equations.flux_load(self._boundary)
        self._shared: dict[str, Any] = {}  # with the copies that have other data

    def _claim(self, conditions: Conditions | None) -> Claims:
        named, whole = by_group(conditions), self._in_use.whole
        return claim_nodes(
            self._cloud, named if self._in_use.is_all else restrict_conditions(named, len(whole), whole.used)
        )

    def _checked(self, source: Data, nodes: Array) -> Data:
        """The source on the nodes in use, once it is known to be finite at these of them."""
        self._in_use.sample(source, "The source", nodes)
        return self._in_use.data(source)  # type: ignore[no-any-return]

    def _load_of(self, source: Data) -> Array:
        """The right side for another source than the one that the rows were laid out for."""
        source, rough, connectivity = self._checked(source, self._nodes), self._layout.rough, self._layout.connectivity
        if connectivity is not None:
            rough = find_rough(source, connectivity, ~np.isnan(self._boundary.claims.values))
        load = self._equations.source_load(source, self._boundary, rough)
        if rough.any():
            problem = self._cloud, self._operator, source, self._boundary.claims, self._problem.method
            rows, beside_rough = rough_load(*problem, rough, self._equations, self._square)
            load[rows] = beside_rough
        return load

    def _loads(self) -> Array:
        return np.asarray(self._source_load + self._flux_load)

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
        return len(self._rows.anchor) + conserved.stop - conserved.start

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
        values = np.empty((len(self._cloud), *unknowns.shape[1:]), np.result_type(unknowns, float))
        values[self._nodes] = unknowns[: self._count]
        values.T[..., self._boundary.fixed] = self._boundary.values
        return values

    def to_nodes(self, z: ArrayLike) -> Array:
        z = np.asarray(z)
        if z.ndim not in (1, 2) or len(z) != self._size:
            raise InputError(f"z must have one row for each of the {self._size} unknowns, not shape {z.shape}.")
        values = self._at_nodes(z)
        values[self._nodes[self._equations.conserved]] += z[len(self._rows.anchor) :]
        return self._in_use.spread_values(values, self._problem.method)

    def from_nodes(self, values: Data) -> Array:
        count, square, conserved = self._count, self._square, self._equations.conserved
        z = self._in_use.sample(values, "values", self._nodes).copy()
        if count < square.shape[0]:
            scale = 1 / row_norms(square[count:])
            if "ghosts" not in self._shared:
                self._shared["ghosts"] = factorize(scale_rows(square[count:, count:], scale))
            z = np.append(z, self._shared["ghosts"](scale * (self._square_rhs()[count:] - square[count:, :count] @ z)))
        means = self._means()[0] @ z + self._means()[1] @ self._boundary.values
        rest, z[conserved] = z[conserved] - means, means
        return np.append(z, rest)

    def with_data(self, source: Data | None, conditions: Conditions | None) -> "SerialSystem":
        """A copy that shares the matrix, or a new system if the conditions change that."""
        given = {"source": source, "conditions": conditions}
        problem = self._problem._replace(**{name: data for name, data in given.items() if data is not None})  # type: ignore[arg-type]
        boundary, changes = self._boundary, dict[str, Any](_problem=problem)
        if conditions is not None:
            boundary, rows = self._layout.boundary(self._cloud, self._claim(conditions)), self._equations.conservative
            same = np.array_equal(boundary.fixed, self._boundary.fixed)
            same = same and boundary.ghosts.has_same_matrix(self._boundary.ghosts)
            if not same or (rows is not None and not rows.serves(boundary.claims)):
                return SerialSystem(problem, self._solver)
            changes.update(_boundary=boundary, _flux_load=self._equations.flux_load(boundary))
        if source is not None:
            changes.update(_source_load=self._load_of(source))
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def _floating(self) -> list[Floating]:
        anchored = (self._rows.anchor != 0) | (np.diff(self._lift.indptr) > 0)
        if not self._boundary.claims.flux_nodes().any() or anchored[: self._count].all():
            return []
        from scipy.sparse.csgraph import connected_components

        labels = connected_components(self._square, directed=False)[1]
        floating = (np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels, anchored) == 0))
        return [Floating(members, members[:1]) for members in floating]

    def inverse(self) -> Inverse:
        if "inverse" not in self._shared:
            rows, parts = self._rows, self._floating()
            options = len(rows.anchor) - rows.count, rows.kind.sign, rows.dim, self._solver, rows.resonant_scale() > 0
            self._shared["inverse"] = Inverse(rows, SerialSolver(rows.pinned(self._square, parts), *options), parts)
        return self._shared["inverse"]  # type: ignore[no-any-return]

    def _inverse_by(self, method: Method) -> Inverse:
        return SerialSystem(self._problem._replace(source=0.0, method=method), self._solver).inverse()

    def check(self, values: Array, floats: bool) -> None:
        """Warn if the solution clearly breaks a law that it must obey."""
        points, loads = self._cloud.points[self._nodes], self._loads()
        levels = data_levels(
            self._cloud, self._in_use.data(self._problem.source), self._boundary.claims, self._equations
        )
        if (
            check_bounds(self._rows, points, values[self._nodes], loads, self._boundary.values, levels, self._tol)
            or floats
        ):
            return
        if "balance" not in self._shared:
            collocated, anisotropy = self._nodes[: self._equations.collocated], np.max(self._rows.kind.anisotropy)
            self._shared["balance"] = HeatBalance.of(self._layout.connectivity, self._operator, collocated, anisotropy)
        if self._shared["balance"] is not None:
            sources = loads[: self._count] - self._rows.anchor[: self._count] * values[self._nodes]
            self._shared["balance"].check(values, sources[: self._equations.collocated])

    def _for_new_jumps(self) -> "SerialSystem | None":
        """A system with the singular functions of the present conditions, if they jump where the first did not."""
        if self._boundary is self._first_boundary or not self._problem.method.rule.follows_mesh:
            return None
        if "jumps" not in self._shared:
            self._shared["jumps"] = data_jumps(self._cloud, self._layout, self._first_boundary.claims)
        if (key := data_jumps(self._cloud, self._layout, self._boundary.claims)) in (b"", self._shared["jumps"]):
            return None
        if self._shared.get("other jumps", [None])[0] == key:
            return self._shared["other jumps"][1].with_data(self._problem.source, self._problem.conditions)  # type: ignore[no-any-return]
        self._shared["other jumps"] = key, (other := SerialSystem(self._problem, self._solver))
        return other

    def solve(self) -> Result:
        if (other := self._for_new_jumps()) is not None:
            return other.solve()
        method = self._problem.method
        with threads.bar("Solving" if method.progress else ""):
            inverse = self.inverse()
            inverse.check_resonance(method, self._inverse_by)
            outcome = inverse.solve(self._square_rhs(), self._tol)
        values, floats = self._at_nodes(outcome.x), bool(inverse.parts)
        if self._is_elliptic:
            self.check(values, floats)
        figures = outcome.residual, outcome.iterations, outcome.solver, self._square.nnz / self._square.shape[0]
        return Result(self._in_use.spread_values(values, method), *figures, method, floats, self._equations.singular)
