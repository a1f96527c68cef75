"""The blocks of all bodies, joined to one linear system in the free displacements and the pressures."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, hstack, kron, vstack

from ...solvers.scaling import narrowed, row_norms, scale_rows
from ...validation import Array
from .form import BodyForm
from .planning import Part, VectorProblem, plan_vectors
from .restraints import find_restraints
from .stabilization import shear_at_unknowns, stabilization


def interleaved(blocks: list[list[csr_array]]) -> csr_array:
    """Join a table of blocks so that the fields of each unknown follow one another, in the rows and in the columns."""
    rows = []
    for row in blocks:
        joined, width = narrowed(hstack(row, format="csr")), row[0].shape[1]
        joined.indices = (joined.indices % width * len(row) + joined.indices // width).astype(joined.indices.dtype)
        rows.append(joined)
    order = np.arange(len(rows) * rows[0].shape[0]).reshape(len(rows), -1).T.ravel()
    matrix = vstack(rows, format="csr")[order]
    matrix.has_sorted_indices = False
    return matrix


class Pressures(NamedTuple):
    """The pressures of one ``part``, which are its own: p jumps at an interface.

    ``to_own`` leads from them to its degrees of freedom, and ``to_rows`` from its rows to theirs, as integrals. They
    lie at the unknowns ``used`` of one component.
    """

    part: Part
    to_own: csr_array
    to_rows: csr_array
    used: Array

    @classmethod
    def of(cls, part: Part) -> "Pressures":
        plan, used = part.plan, np.unique(part.to_own.indices)[: None if part.material.has_pressure else 0]
        unknowns, to_own = plan.joined([block.unknowns for block in plan.blocks], int), part.to_own[:, used]
        return cls(part, to_own, scale_rows(to_own[unknowns], part.volumes).T.tocsr(), used)

    def __len__(self) -> int:
        return int(self.to_own.shape[1])


class VectorSystem:
    """The rows of a problem. Its unknowns are z, the free displacements, and then the pressures of each body.

    Attributes
    ----------
    momentum, loads
        The rows and the right side of all displacements, free or not, with a column for each of those and each
        pressure.
    matrix, rhs, owners
        The square system, and the rank that has each of its rows.
    to_all, given
        All displacements and pressures are ``given + to_all @ z``. The pressures in z are scaled to displacements, so
        that the matrix does not depend on the units.
    """

    def __init__(self, problem: VectorProblem) -> None:
        self.problem, self.team, self.plan = problem, problem.team, plan_vectors(problem)
        self.dim, self.restraints = problem.cloud.dim, find_restraints(self.plan)
        self.forms, self.pressures = list(map(BodyForm, self.plan.parts)), list(map(Pressures.of, self.plan.parts))
        self.count = self.restraints.free.shape[1]
        of_pressures = self.plan.owners[np.concatenate([own.used for own in self.pressures])]
        self.owners = np.append(self.plan.owners[self.restraints.owners], of_pressures)
        self.momentum = self._momentum(BodyForm.block)
        self.loads = self._summed(BodyForm.load) + self._summed(BodyForm.traction_load)
        rows, loads = self.momentum, self.loads
        self.has_curved_wall = bool(self.team.agree(np.array([own.has_curved_wall for own in self.forms])).any())
        if self.has_curved_wall:
            rows, loads = rows + self._momentum(BodyForm.wall_block), loads + self._summed(BodyForm.wall_load)
        continuity, swelling = self._continuity()
        continuity = self.team.at_owners(continuity, of_pressures)
        self.scales = self._pressure_scales(continuity)
        self.to_all = narrowed(csr_array(block_diag([self.restraints.free, diags_array(self.scales)])))
        self.given = np.pad(self.restraints.given, (0, len(self.scales)))
        tested = [narrowed(self.restraints.free.T.tocsr()) @ rows, scale_rows(continuity, self.scales)]
        self.rhs = np.append(self.restraints.free.T @ loads, self.scales * swelling)
        self.rhs -= self.team.total(np.concatenate([own @ self.given for own in tested]))
        self.matrix = vstack([own @ self.to_all for own in tested], format="csr")

    def norms_of(self, matrix: csr_array) -> Array:
        """Return the 1-norms of all rows of a matrix, of which this rank has its own."""
        return self.team.total(row_norms(matrix) * (np.diff(matrix.indptr) > 0)).clip(1e-300)

    def _summed(self, load: Callable[[BodyForm, int], Array]) -> Array:
        by_axis = [sum(own.part.to_rows @ load(own, axis) for own in self.forms) for axis in range(self.dim)]
        return self.team.total(np.column_stack(by_axis).ravel())

    def body_forces(self) -> Array:
        """Return the part of the loads that comes of the body force."""
        return self._summed(BodyForm.body_force)

    def _momentum(self, block: Callable[[BodyForm, int, int], csr_array]) -> csr_array:
        axes, size = range(self.dim), self.plan.size

        def of_all(i: int, j: int) -> csr_array:
            return sum(
                (own.part.to_rows @ block(own, i, j) @ own.part.to_own for own in self.forms), csr_array((size, size))
            )

        columns = [interleaved([[of_all(i, j) for j in axes] for i in axes])]
        for form, own in zip(self.forms, self.pressures, strict=True):
            if len(own):
                columns.append(interleaved([[form.part.to_rows @ block(form, i, self.dim) @ own.to_own] for i in axes]))
        return columns[0] if len(columns) == 1 else hstack(columns, format="csr")

    def _continuity(self) -> tuple[csr_array, Array]:
        """Return the rows of all pressures, and their right side."""
        pairs = [(form, own) for form, own in zip(self.forms, self.pressures, strict=True) if len(own)]
        if not pairs:
            return csr_array((0, self.momentum.shape[1])), np.empty(0)
        on_u, on_p = [], []
        for form, own in pairs:
            on_u.append(
                interleaved([[own.to_rows @ form.block(self.dim, j) @ form.part.to_own for j in range(self.dim)]])
            )
            on_p.append(
                (own.to_rows @ form.block(self.dim, self.dim) - own.to_own.T @ stabilization(form.part)) @ own.to_own
            )
        loads = self.team.total(np.concatenate([own.to_rows @ form.load(self.dim) for form, own in pairs]))
        return hstack([vstack(on_u), block_diag(on_p)], format="csr"), loads

    @cached_property
    def pressure_volumes(self) -> Array:
        return self.team.total(np.concatenate([own.to_rows.sum(axis=1) for own in self.pressures]))

    @cached_property
    def softness(self) -> Array:
        """For each pressure, its volume over the shear modulus: about what eliminating u adds to its diagonal."""
        of_bodies = [own.to_rows @ (1 / shear_at_unknowns(own.part)) for own in self.pressures]
        return np.abs(self.team.total(np.concatenate(of_bodies)))

    def _pressure_scales(self, continuity: csr_array) -> Array:
        """Return μ / h for each pressure."""
        return np.asarray(self.norms_of(continuity[:, : self.plan.size * self.dim]) / self.softness.clip(1e-300))

    @cached_property
    def mass(self) -> csr_array:
        """The mass matrix of all displacements."""
        scalar = sum(own.part.to_rows @ own.mass() @ own.part.to_own for own in self.forms)
        return csr_array(kron(scalar, eye_array(self.dim), format="csr"))

    def split(self, values: Array) -> tuple[Array, list[Array | None]]:
        """Turn all displacements and pressures into the former at all degrees of freedom, and each body's pressures."""
        u, *others = np.split(values, np.cumsum([self.plan.size * self.dim, *map(len, self.pressures)])[:-1])
        pressures = [own.to_own @ p if len(own) else None for own, p in zip(self.pressures, others, strict=True)]
        return self.plan.spread(u.reshape(-1, self.dim)), pressures
