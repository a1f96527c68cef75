"""From a linear system to its one solution: constants that the problem leaves open, and resonance.

Each rank of a distributed system holds some of the rows, so sums go through ``_sum`` and ``_max``.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..errors import quietly
from ..neighbors.method import Method
from ..validation import Array
from . import posedness
from .character import Character
from .linear import Outcome, Solver, row_norms

_ARNOLDI_STEPS = 6


class Floating(NamedTuple):
    """A connected set of unknowns on which u + 1 solves as u does. One of them, the pin, is tied down."""

    members: Array
    pin: Array


class Solvable(ABC):
    """A system of ``_count`` rows of the equation, then a row for each ghost.

    ``_anchor`` is what each row gives for u = 1, and ``_absorption`` the least a / b of a flux condition, or 0.
    """

    _method: Method
    _tol: float
    _dim: int
    _count: int
    _anchor: Array
    _absorption: float
    _kind: Character
    _shared: dict[str, Any]

    @abstractmethod
    def _make_solver(self) -> tuple[Solver, list[Floating]]: ...

    @abstractmethod
    def _better(self, method: Method) -> "Solvable":
        """The same problem by another method."""

    def _sum(self, values: Array) -> float:
        return float(values.sum())

    def _max(self, values: Array, least: float = 0.0) -> float:
        return float(values.max(initial=least))

    def _pinned(self, matrix: csr_array, parts: list[Floating]) -> csr_array:
        if not any(len(part.pin) for part in parts):
            return matrix
        pins = np.isin(np.arange(matrix.shape[0]), np.concatenate([part.pin for part in parts]))
        return matrix + diags_array(self._kind.sign * pins * row_norms(matrix), shape=matrix.shape)

    def _solver_and_parts(self) -> tuple[Solver, list[Floating]]:
        if "solver" not in self._shared:
            self._shared["solver"] = self._make_solver()
        return self._shared["solver"]

    def _resonant_scale(self) -> float:
        """The size of the terms whose sign lets an eigenvalue reach zero."""
        feeding = self._max(np.array([-self._absorption]))
        return max(self._max(-self._kind.reaction), feeding**2 * self._max(self._kind.diffusion))

    def _eigenvalue(self) -> float:
        """The one nearest zero, by Arnoldi's method on the inverse: exact where it matters, if one stands out."""
        solver, count, hidden = self._solver_and_parts()[0], self._count, len(self._anchor) - self._count
        start = np.random.default_rng(count).normal(1, 3, count)
        basis, hessenberg = [start / solver.norm(start)], np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS))
        for step in range(_ARNOLDI_STEPS):
            w = solver.solve(np.pad(basis[-1], (0, hidden)), 1e-6).x[:count]
            for row, v in enumerate(basis):
                hessenberg[row, step] = self._sum(v * w)
                w -= hessenberg[row, step] * v
            hessenberg[step + 1, step] = solver.norm(w)
            if hessenberg[step + 1, step] <= 1e-9 * np.abs(hessenberg).max():
                break
            basis.append(w / hessenberg[step + 1, step])
        inverses = np.linalg.eigvals(hessenberg[: step + 1, : step + 1])
        largest = inverses[np.abs(inverses).argmax()]
        return float(np.copysign(1 / abs(largest), largest.real))

    def _check_resonance(self) -> None:
        """A singular problem has a regular matrix, by the error of the scheme. So ask a better scheme too."""
        scale, method = self._resonant_scale(), self._method
        if scale > 0 and "regular" not in self._shared:
            value, factors = self._eigenvalue(), np.abs(self._solver_and_parts()[0].scale[: self._count])
            resolution = 2 * scale * self._sum(factors) / self._sum(np.ones(self._count))  # about (kh)² / 5
            if abs(value) < scale * np.clip(3 * resolution ** (method.degree // 2), 0.02, 0.1):
                with quietly():
                    better = self._better(
                        Method(degree=max(method.degree, 2) + 2, workers=method.workers)
                    )._eigenvalue()
                posedness.judge_resonance(value, better, scale)
            self._shared["regular"] = True

    def _solve(self, rhs: Array) -> tuple[Outcome, bool]:
        """The unknowns, and whether a constant was left open.

        The source of a floating part is shifted until its pin carries no load; then the mean is taken off.
        """
        (solver, parts), count = self._solver_and_parts(), self._count
        self._check_resonance()
        outcome = solver.solve(rhs, self._tol)
        if not parts:
            return outcome, False
        ones = 1.0 * (np.arange(len(rhs)) < count)
        if "unit" not in self._shared:
            self._shared["unit"] = solver.solve(ones, self._tol).x
        z, unit, shifted = outcome.x, self._shared["unit"], rhs.copy()
        sizes = solver.solve(np.abs(rhs) * np.where(ones, self._kind.sign, 1), 1e-4).x
        for members, pin in parts:
            shift, size = (self._sum(x[pin]) / self._sum(unit[pin]) for x in (z, sizes))
            posedness.warn_if_incompatible(shift, abs(size), self._sum(ones[members]), self._dim)
            z[members] -= shift * unit[members]
            shifted[members] -= shift * ones[members]
        residual = solver.norm(solver.scale * shifted - solver.product(z)) / (solver.norm(solver.scale * rhs) or 1.0)
        for members, _ in parts:
            z[members] -= self._sum((z * ones)[members]) / self._sum(ones[members])
        return outcome._replace(x=z, residual=residual), True
