"""From a linear system to its one solution: constants that the problem leaves open, and resonance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..assembly.method import Method
from ..errors import quietly
from ..solvers.plan import Hints, Outcome, Solver
from ..solvers.scaling import row_norms
from ..validation import Array
from . import posedness
from .character import Character

_ARNOLDI_STEPS, _ARNOLDI_TOL = 6, 1e-6
"""An eigenvalue that stands out is found in so many solves of this accuracy. No other one matters."""

_NEAR_ZERO = 0.02, 0.1
"""A better scheme is asked about an eigenvalue within the scheme's own error of zero, clipped to these shares."""

_NARROW = 0.25
"""Conservative rows lie in strips if they are less than this share of all."""


class Floating(NamedTuple):
    """A connected set of unknowns on which u + 1 solves as u does. One of them, the pin, is tied down."""

    members: Array
    pin: Array


@dataclass(frozen=True)
class RowFacts:
    """Of ``count`` rows of the equation, then a row for each ghost. See ``Block`` and ``Character``.

    ``shares`` says for how many nodes each unknown counts in a mean, unless that is 1. ``gather`` lists a number from
    each rank, if several share the rows.
    """

    count: int
    dim: int
    kind: Character
    anchor: Array
    least_absorption: float
    shares: Array | None = None
    gather: Callable[[float], Sequence[float]] = lambda number: [number]

    def sum(self, values: Array) -> float:
        return float(sum(self.gather(values.sum())))

    def max(self, values: Array, least: float = 0.0) -> float:
        return float(max(self.gather(values.max(initial=least))))

    def resonant_scale(self) -> float:
        """The size of the terms whose sign lets an eigenvalue reach zero."""
        feeding = self.max(np.array([-self.least_absorption]))
        return max(self.max(-self.kind.reaction), feeding**2 * self.max(self.kind.diffusion))

    def hints(self, materials: Array | None, conserved: slice) -> Hints:
        """Conservative rows are unlike their stand-in, and cost multigrid up to six times the iterations. In 2D they
        are narrow strips, whose factors are small."""
        is_narrow = self.dim == 2 and conserved.stop - conserved.start < _NARROW * self.count
        return Hints(materials, conserved if is_narrow else slice(0))

    def pinned(self, matrix: csr_array, parts: list[Floating]) -> csr_array:
        if not any(len(part.pin) for part in parts):
            return matrix
        pins = np.isin(np.arange(matrix.shape[0]), np.concatenate([part.pin for part in parts]))
        return matrix + diags_array(self.kind.sign * pins * row_norms(matrix), shape=matrix.shape)


class Inverse:
    """Solves with a ``solver`` for the matrix in which the floating ``parts`` are pinned."""

    def __init__(self, rows: RowFacts, solver: Solver, parts: list[Floating]) -> None:
        self.rows, self.solver, self.parts = rows, solver, parts
        self._is_regular = False
        self._unit: Array | None = None

    def eigenvalue(self) -> float:
        """The one nearest zero, by Arnoldi's method on the inverse: exact where it matters, if one stands out."""
        solver, count, hidden = self.solver, self.rows.count, len(self.rows.anchor) - self.rows.count
        start = np.random.default_rng(count).normal(1, 3, count)
        basis, hessenberg = [start / solver.norm(start)], np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS))
        for step in range(_ARNOLDI_STEPS):
            w = solver.solve(np.pad(basis[-1], (0, hidden)), _ARNOLDI_TOL).x[:count]
            for row, v in enumerate(basis):
                hessenberg[row, step] = self.rows.sum(v * w)
                w -= hessenberg[row, step] * v
            hessenberg[step + 1, step] = solver.norm(w)
            if hessenberg[step + 1, step] <= 1e-9 * np.abs(hessenberg).max():
                break
            basis.append(w / hessenberg[step + 1, step])
        inverses = np.linalg.eigvals(hessenberg[: step + 1, : step + 1])
        largest = inverses[np.abs(inverses).argmax()]
        return float(np.copysign(1 / abs(largest), largest.real))

    def check_resonance(self, method: Method, by_method: Callable[[Method], "Inverse"]) -> None:
        """A singular problem has a regular matrix, by the error of the scheme. So ask a better scheme too."""
        rows, scale = self.rows, self.rows.resonant_scale()
        if not scale > 0 or self._is_regular:
            return
        value, factors = self.eigenvalue(), np.abs(self.solver.scale[: rows.count])
        resolution = 2 * scale * rows.sum(factors) / rows.sum(np.ones(rows.count))  # about (kh)² / 5
        if abs(value) < scale * np.clip(3 * resolution ** (method.degree // 2), *_NEAR_ZERO):
            with quietly():
                better = by_method(Method(degree=max(method.degree, 2) + 2, workers=method.workers)).eigenvalue()
            posedness.judge_resonance(value, better, scale)
        self._is_regular = True

    def solve(self, rhs: Array, tol: float) -> Outcome:
        """The source of a floating part is shifted until its pin carries no load; then the mean is taken off."""
        solver, parts, count = self.solver, self.parts, self.rows.count
        outcome = solver.solve(rhs, tol)
        if not parts:
            return outcome
        ones = 1.0 * (np.arange(len(rhs)) < count)
        if self._unit is None:
            self._unit = solver.solve(ones, tol).x
        z, unit, shifted = outcome.x, self._unit, rhs.copy()
        sizes = solver.solve(np.abs(rhs) * np.where(ones, self.rows.kind.sign, 1), 1e-4).x
        for members, pin in parts:
            shift, size = (self.rows.sum(x[pin]) / self.rows.sum(unit[pin]) for x in (z, sizes))
            posedness.warn_if_incompatible(shift, abs(size), self.rows.sum(ones[members]), self.rows.dim)
            z[members] -= shift * unit[members]
            shifted[members] -= shift * ones[members]
        residual = solver.norm(solver.scale * shifted - solver.product(z)) / (solver.norm(solver.scale * rhs) or 1.0)
        shares = ones if self.rows.shares is None else np.pad(self.rows.shares, (0, len(ones) - count))
        for members, _ in parts:
            z[members] -= self.rows.sum((z * shares)[members]) / self.rows.sum(shares[members])
        return outcome._replace(x=z, residual=residual)
