"""From a linear system to its one solution: constants that the problem leaves open, and resonance."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array

from ...assembly.method import Method
from ...errors import quietly, warn
from ...nodes.graphs import totals
from ...solvers.plan import Outcome
from ...solvers.scaling import row_norms
from ...validation import Array, place
from ..rows.block import Kind
from . import LinearSystem, posedness
from .space import Space

_ARNOLDI_STEPS, _ARNOLDI_TOL = 6, 1e-6
"""An eigenvalue that stands out is found in so many solves of this accuracy. No other eigenvalue matters."""

_NEAR_ZERO = 0.02, 0.1
"""A better scheme is asked about an eigenvalue within the scheme's own error of zero, clipped to these shares."""


class FloatingSets(NamedTuple):
    """So many connected sets of unknowns on which u + 1 solves as u does. It is false if there is none.

    ``labels`` has the number of the set of each unknown, or -1. In each set one unknown is tied down, and those are in
    the mask ``pins``.
    """

    size: int = 0
    labels: Array = np.empty(0, int)
    pins: Array = np.empty(0, bool)

    def __bool__(self) -> bool:
        return self.size > 0

    def sums(self, space: Space, values: Array) -> Array:
        """Add up some values over each set, on all ranks."""
        return np.asarray(sum(space.gather(totals(self.labels + 1, values, self.size + 1)[1:])))

    def spread(self, values: Array) -> Array:
        """Give each unknown the value of its set, or 0."""
        return np.asarray(np.append(values, 0)[self.labels])


def find_floating(system: LinearSystem, space: Space) -> FloatingSets:
    """Find the sets of unknowns that neither a Dirichlet value, nor a reaction, nor a Robin condition fixes."""
    (matrix, on_dirichlet), facts, numbers = system.matrix, system.facts, space.numbers
    is_fixed, size = (facts.sums != 0) | (np.diff(on_dirichlet.indptr) > 0), matrix.shape[0]
    if not space.sum(~is_fixed) or not space.sum(facts.kinds >= Kind.CONSERVATIVE):  # no flux condition, then
        return FloatingSets()
    pieces = space.connected(matrix)
    # Each unknown learns the lowest number that it is connected to, on any rank; or -1 if something there fixes it.
    labels, changed = np.where(is_fixed, -1.0, numbers[:size]), True
    while changed:
        lowest = np.full(len(numbers), np.inf)
        np.minimum.at(lowest, pieces, space.extend(labels))
        labels, changed = lowest[pieces[:size]], space.sum(lowest[pieces[:size]] != labels) > 0
    found = np.unique(np.concatenate(space.gather(np.unique(labels[labels >= 0]))))
    return FloatingSets(len(found), np.where(labels < 0, -1, np.searchsorted(found, labels)), numbers[:size] == labels)


class Inverse:
    """Solves with the matrix of a system many times. Its ``floating`` sets are pinned, and get the mean 0.

    ``sign`` is that of the operator, and ``resonant_scale`` the size of the terms that let an eigenvalue reach zero.
    """

    def __init__(self, system: LinearSystem, space: Space) -> None:
        matrix, facts = system.matrix.on_unknowns, system.facts
        self._facts, self._space, self._count, self.floating = facts, space, facts.count, find_floating(system, space)
        self.sign, feeding = space.sign(facts), space.max(-facts.absorption)
        self.resonant_scale = max(space.max(-self.sign * facts.reaction), feeding**2 * space.max(facts.diffusion))
        if self.floating.pins.any():
            matrix = matrix + diags_array(self.sign * self.floating.pins * row_norms(matrix), shape=matrix.shape)
        self._solver = space.solver(matrix, facts, self.resonant_scale > 0)
        self._is_regular = np.iscomplexobj(matrix)  # a loss keeps a complex problem off its resonances
        self._unit: Array | None = None

    @property
    def is_adrift(self) -> bool:
        """Whether nothing fixes the level of u anywhere."""
        return bool(self.floating) and not self._space.sum(self.floating.labels < 0)

    def eigenvalue(self) -> float:
        """Return the eigenvalue nearest zero, by Arnoldi's method on the inverse. It is exact if one stands out."""
        solver, count, hidden = self._solver, self._count, len(self._facts.kinds) - self._count
        start = np.random.default_rng(count).normal(1, 3, count)
        basis, hessenberg = [start / solver.norm(start)], np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS))
        for step in range(_ARNOLDI_STEPS):
            w = solver.solve(np.pad(basis[-1], (0, hidden)), _ARNOLDI_TOL).x[:count]
            for row, v in enumerate(basis):
                hessenberg[row, step] = self._space.sum(v * w)
                w -= hessenberg[row, step] * v
            hessenberg[step + 1, step] = solver.norm(w)
            if hessenberg[step + 1, step] <= 1e-9 * np.abs(hessenberg).max():
                break
            basis.append(w / hessenberg[step + 1, step])
        inverses = np.linalg.eigvals(hessenberg[: step + 1, : step + 1])
        largest = inverses[np.abs(inverses).argmax()]
        return float(np.copysign(1 / abs(largest), largest.real))

    def check_resonance(self, method: Method, by_method: Callable[[Method], "Inverse"]) -> None:
        """Refuse a singular problem. The error of the scheme makes its matrix regular, so a better one is asked too."""
        space, scale = self._space, self.resonant_scale
        if not scale > 0 or self._is_regular:
            return
        value, factors = self.eigenvalue(), np.abs(self._solver.scale[: self._count])
        resolution = 2 * scale * space.sum(factors) / space.sum(np.ones(self._count))  # about (kh)² / 5
        if abs(value) < scale * np.clip(3 * resolution ** (method.degree // 2), *_NEAR_ZERO):
            with quietly():
                better = by_method(Method(degree=max(method.degree, 2) + 2, workers=method.workers)).eigenvalue()
            posedness.judge_resonance(value, better, scale)
        self._is_regular = True

    def _shifts(self, z: Array, rhs: Array, tol: float) -> Array:
        """Return for each floating set the constant that its source must lose, and take that from a solution ``z``."""
        sets, sums = self.floating, partial(self.floating.sums, self._space)
        ones = 1.0 * (np.arange(len(rhs)) < self._count) * (sets.labels >= 0)
        if not sums(np.abs(rhs)).any():  # as in the closed pores of an image
            return np.zeros(sets.size)
        if self._unit is None:
            self._unit = self._solver.solve(ones, tol).x
        sizes = self._solver.solve(np.abs(rhs) * np.where(ones, self.sign, 1), 1e-4).x
        shifts, sizes = (sums(own * sets.pins) / sums(self._unit * sets.pins) for own in (z, sizes))
        posedness.warn_if_incompatible(shifts, np.abs(sizes), sums(ones), self._facts.points.shape[1])
        z -= sets.spread(shifts) * self._unit
        return np.asarray(shifts)

    def warn_of_pieces(self, outcome: str = "has been given the mean 0") -> None:
        """Warn if something fixes the level of u in some pieces of the domain, and nothing does in others."""
        is_afloat, facts = self.floating.labels >= 0, self._facts
        if self.floating and not self.is_adrift:
            first = np.concatenate(self._space.gather(facts.points[is_afloat][:1]))[0]
            warn(
                f"No Dirichlet value reaches {self.floating.size:,} of the domain's separate pieces, with "
                f"{self._space.sum(facts.shares[is_afloat] > 0):,} nodes; one is at {place(first)}. Nothing "
                f"else fixes the level of u there either, so each piece {outcome}."
            )

    def solve(self, rhs: Array, tol: float) -> Outcome:
        """Solve. The source of a floating set is shifted until its pin carries no load, and then its mean taken off."""
        solver, sets, shares = self._solver, self.floating, self._facts.shares
        outcome = solver.solve(rhs, tol)
        if not sets:
            return outcome
        z = outcome.x.astype(np.result_type(outcome.x, solver.product(outcome.x)))
        shifted = rhs - sets.spread(self._shifts(z, rhs, tol)) * (np.arange(len(rhs)) < self._count)
        residual = solver.norm(solver.scale * shifted - solver.product(z)) / (solver.norm(solver.scale * rhs) or 1.0)
        z -= sets.spread(sets.sums(self._space, z * shares) / sets.sums(self._space, shares))
        return outcome._replace(x=z, residual=residual)
