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
from ..basis.data import RegionData
from ..errors import InputError, quietly
from ..solvers.columns import take_columns
from ..solvers.direct import factorize
from ..solvers.scaling import row_norms, scale_rows
from ..solvers.serial import SerialSolver
from ..validation import Array, Data
from . import posedness
from .checks import HeatBalance, check_bounds, data_levels
from .conditions import Conditions, by_group
from .equations import Equations
from .estimate.defects import ESTIMATE_TOL, Estimate, estimate, find_defects
from .integrals.heat import Fluxes
from .inverse import Floating, Inverse, RowFacts
from .means import with_means
from .model import Model
from .new_source import load_of
from .problem import Problem
from .result import Result
from .singular.finding import data_jumps
from .subproblem import Subproblem


class SerialSystem:
    """What ``api/system.py`` shows to users. Its unknowns are those of the equations, then the hidden means.

    Only a ``reusable`` one takes new data.
    """

    def __init__(self, problem: Problem, solver: str, reusable: bool = True) -> None:
        self._problem, self._solver, whole, shortfalls = problem, solver, problem.cloud, Shortfalls()
        posedness.require_boundary(len(whole.boundary), whole.groups, by_group(problem.conditions))
        self._model = self._first_model = model = Model(problem)
        posedness.require_unknowns(int(model.has_row.sum()))
        self._joined = joined = model.equations(shortfalls)
        self._nodes, self._count = joined.nodes, joined.count
        shares = None if model.shares is None else model.shares[joined.nodes]
        self._rows = RowFacts(joined.count, whole.dim, joined.kind, joined.anchor, joined.least_absorption, shares)
        shortfalls.warn(problem.method, joined.order)
        self._is_elliptic = all(map(posedness.warn_unless_elliptic, joined.parts))

        self._square: csr_array = take_columns(joined.matrix, joined.unknowns)
        self._square.sort_indices()
        self._lift, self._squares = take_columns(joined.matrix, model.fixed), [self._square]
        if model.joints is not None:  # a rough source is worked out on each body's own rows
            self._squares = [take_columns(own.matrix, own.unknowns) for own in joined.parts if reusable]
        joined.forget_matrices()
        self._source_loads: list[Array] | None = [
            own.source_load(part.source, part.boundary, part.layout.rough) for part, own in self._parts(model)
        ]
        self._flux_loads = [own.flux_load(part.boundary) for part, own in self._parts(model)]
        self._shared: dict[str, Any] = {}  # with the copies that have other data

    def _parts(self, model: Model) -> list[tuple[Subproblem, Equations]]:
        return list(zip(model.parts, self._joined.parts, strict=True))

    @property
    def _values(self) -> Array:
        return np.asarray(self._model.values[self._model.fixed])

    def _body_loads(self) -> list[Array]:
        if self._source_loads is None:
            raise InputError(
                "This source tells regions apart that the matrix was made to treat as one. Give discretize a source "
                "with the same regions; their values may be 0."
            )
        return [source + flux for source, flux in zip(self._source_loads, self._flux_loads, strict=True)]

    def _square_rhs(self) -> Array:
        return np.asarray(self._joined.summed(self._body_loads()) - self._lift @ self._values)

    def _means(self) -> tuple[csr_array, csr_array]:
        """The means of the compact and the conservative rows: of the unknowns, and of the Dirichlet values."""
        if "means" not in self._shared:
            mass = self._joined.mass()
            self._shared["means"] = take_columns(mass, self._joined.unknowns), take_columns(mass, self._model.fixed)
        return self._shared["means"]  # type: ignore[no-any-return]

    @property
    def _size(self) -> int:
        averaged = self._joined.averaged
        return len(self._rows.anchor) + averaged.stop - averaged.start

    @property
    def matrix(self) -> csr_array:
        if "matrix" not in self._shared:
            self._shared["matrix"] = with_means(self._square, self._means()[0], self._joined.averaged)
        return self._shared["matrix"]

    @property
    def rhs(self) -> Array:
        return np.append(self._square_rhs(), -self._means()[1] @ self._values)

    @cached_property
    def mass(self) -> csr_array:
        return diags_array(1.0 * (np.arange(self._size) < self._count), format="csr")

    def __repr__(self) -> str:
        return f"<System: {self._size} unknowns, {self._square.nnz / self._square.shape[0]:.1f} nonzeros a row>"

    def _at_nodes(self, unknowns: Array, fixed: Array | float) -> Array:
        """Values at the nodes that cells use, with these Dirichlet values."""
        values = np.zeros((len(self._model.cloud), *unknowns.shape[1:]), np.result_type(unknowns, float))
        values[self._nodes] = unknowns[: self._count]
        values.T[..., self._model.fixed] = fixed
        return self._model.completed(values)

    def to_nodes(self, z: ArrayLike) -> Array:
        z = np.asarray(z)
        if z.ndim not in (1, 2) or len(z) != self._size:
            raise InputError(f"z must have one row for each of the {self._size} unknowns, not shape {z.shape}.")
        unknowns = z[: self._count].astype(np.result_type(z, float))
        unknowns[self._joined.averaged] += z[len(self._rows.anchor) :]
        return self._model.in_use.spread_values(self._at_nodes(unknowns, self._values), self._problem.method)

    def _with_ghosts(self, z: Array) -> Array:
        """From the values at the nodes of the rows to all unknowns of the equations."""
        count, square = self._count, self._square
        if count < square.shape[0]:
            scale = 1 / row_norms(square[count:])
            if "ghosts" not in self._shared:
                self._shared["ghosts"] = factorize(scale_rows(square[count:, count:], scale))
            z = np.append(z, self._shared["ghosts"](scale * (self._square_rhs()[count:] - square[count:, :count] @ z)))
        return z

    def from_nodes(self, values: Data) -> Array:
        z = self._with_ghosts(self._model.in_use.sample(values, "values", self._nodes).copy())
        averaged, means = self._joined.averaged, self._means()[0] @ z + self._means()[1] @ self._values
        rest, z[averaged] = z[averaged] - means, means
        return np.append(z, rest)

    def _serves(self, model: Model) -> bool:
        """Whether a model with other conditions has the same matrix."""
        return all(
            np.array_equal(new.boundary.fixed, old.boundary.fixed)
            and new.boundary.ghosts.has_same_matrix(old.boundary.ghosts)
            and (own.conservative is None or own.conservative.serves(new.boundary.claims))
            for old, (new, own) in zip(self._model.parts, self._parts(model), strict=True)
        )

    def with_data(self, source: RegionData | None, conditions: Conditions | None) -> "SerialSystem":
        """A copy that shares the matrix, or a new system if the conditions change that."""
        given = {"source": source, "conditions": conditions}
        problem = self._problem._replace(**{name: data for name, data in given.items() if data is not None})  # type: ignore[arg-type]
        model, changes = self._model, dict[str, Any](_problem=problem)
        if conditions is not None:
            if (changed := model.with_conditions(conditions)) is None or not self._serves(changed):
                return SerialSystem(problem, self._solver)
            model = changed
            changes.update(_flux_loads=[own.flux_load(part.boundary) for part, own in self._parts(model)])
        if source is not None:
            loads = None
            if (changed := model.with_source(source)) is not None:
                model, bodies = changed, zip(self._parts(changed), self._squares, strict=True)
                loads = [load_of(part, problem.method, own, square) for (part, own), square in bodies]
            changes.update(_source_loads=loads)
        other = copy.copy(self)
        vars(other).update(changes, _model=model)
        return other

    def _floating(self) -> list[Floating]:
        anchored = (self._rows.anchor != 0) | (np.diff(self._lift.indptr) > 0)
        if not self._model.has_flux or anchored[: self._count].all():
            return []
        from scipy.sparse.csgraph import connected_components

        labels = connected_components(self._square, directed=False)[1]
        floating = (np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels, anchored) == 0))
        return [Floating(members, members[:1]) for members in floating]

    def inverse(self) -> Inverse:
        if "inverse" not in self._shared:
            rows, parts = self._rows, self._floating()
            options = len(rows.anchor) - rows.count, rows.kind.sign, rows.dim, self._solver, rows.resonant_scale() > 0
            hints = rows.hints(self._joined.materials, self._joined.conserved)
            solver = SerialSolver(rows.pinned(self._square, parts), *options, hints)
            self._shared["inverse"] = Inverse(rows, solver, parts)
        return self._shared["inverse"]  # type: ignore[no-any-return]

    def _inverse_by(self, method: Method) -> Inverse:
        return SerialSystem(self._problem._replace(source=0.0, method=method), self._solver, False).inverse()

    def check(self, values: Array, floats: bool) -> None:
        """Warn if the solution clearly breaks a law that it must obey."""
        parts, loads, nodes = self._parts(self._model), self._body_loads(), self._nodes
        levels, all_loads = self._joined.chosen([data_levels(*both) for both in parts]), self._joined.summed(loads)
        points, tol = self._model.cloud.points[nodes], self._problem.tol
        if check_bounds(self._rows, points, values[nodes], all_loads, self._values, levels, tol) or floats:
            return
        if all(own.compact is not None and len(own.compact.nodes) == len(own.nodes) for _, own in parts):
            return  # only on even nodes with smooth data are all rows compact, and each of those pulls to its neighbors
        if "balances" not in self._shared:
            self._shared["balances"] = [
                HeatBalance.of(part, own.nodes[: own.collocated], np.max(own.kind.anisotropy, initial=1))
                for part, own in parts
            ]
        for balance, (part, own), load in zip(self._shared["balances"], parts, loads, strict=True):
            if balance is not None:
                in_body, rows = values[part.body.nodes], slice(own.collocated)
                balance.check(in_body, load[rows] - own.anchor[rows] * in_body[own.nodes[rows]])

    def _own_key(self) -> Any:
        """``None`` if the rows suit the present data. Else, what a system of their own must have been made for.

        So it is if the conditions jump where the first did not, or the source tells other regions apart.
        """
        pairs, key = list(zip(self._model.parts, self._first_model.parts, strict=True)), []
        if self._problem.method.rule.follows_mesh and any(new.boundary is not old.boundary for new, old in pairs):
            if "jumps" not in self._shared:
                self._shared["jumps"] = [data_jumps(old) for _, old in pairs]
            jumps = [data_jumps(new) for new, _ in pairs]
            if any(own not in (b"", first) for own, first in zip(jumps, self._shared["jumps"], strict=True)):
                key += jumps
        if self._source_loads is None:
            key += sorted(map(str.encode, self._problem.source))  # type: ignore[arg-type]
        return key or None

    def solve(self) -> Result:
        problem, model = self._problem, self._model
        if (key := self._own_key()) is not None:
            if self._shared.get("other", [None])[0] == key:
                return self._shared["other"][1].with_data(problem.source, problem.conditions).solve()  # type: ignore[no-any-return]
            self._shared["other"] = key, (other := SerialSystem(problem, self._solver))
            return other.solve()
        with threads.bar("Solving" if problem.method.progress else ""):
            inverse = self.inverse()
            inverse.check_resonance(problem.method, self._inverse_by)
            outcome = inverse.solve(self._square_rhs(), problem.tol)
        values, floats = self._at_nodes(outcome.x, self._values), bool(inverse.parts)
        if self._is_elliptic:
            self.check(values, floats)
        figures = outcome.residual, outcome.iterations, outcome.solver, self._square.nnz / self._square.shape[0]
        field = model.field([own.singular for own in self._joined.parts])
        return Result(model.in_use.spread_values(values, problem.method), *figures, floats, field, self)

    @property
    def problem(self) -> Problem:
        return self._problem

    def estimate(self, values: Array) -> Estimate:
        """For the solution's values at the nodes that cells use."""
        joined, columns = self._joined, np.pad(values, (0, len(self._model.ghosts)))
        columns[joined.unknowns] = self._with_ghosts(values[self._nodes])
        with quietly():
            defects = find_defects(self._model, joined, [own.layout for own in joined.parts], columns, None)

        def solve(rhs: Array) -> Array:
            return self._at_nodes(self.inverse().solve(rhs[joined.unknowns], ESTIMATE_TOL).x, 0.0)

        return estimate(self._model, values, defects, solve)

    def fluxes(self, values: Array) -> Fluxes:
        return Fluxes(self._model, [own.layout.zone for own in self._joined.parts], values)
