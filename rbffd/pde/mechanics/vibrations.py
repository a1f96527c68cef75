"""The modes in which a body vibrates: -div σ(u) = λ density u."""

import numpy as np
from scipy import linalg
from scipy.sparse import csr_array

from ...errors import InputError
from ...solvers.plan import Outcome
from ...validation import Array
from ..modes import TOL, dominant
from .motions import find_freedom
from .solving import VectorSolver
from .stabilization import shear_at_unknowns
from .system import VectorSystem

_BELOW = 1e-3
"""The shift lies below 0 by this share of the eigenvalue of a compact body's shear. Slender ones have lower ones."""


def _orthonormal(system: VectorSystem, modes: Array) -> Array:
    """Give some modes, as rows of all displacements and pressures, ∫ density u · v = 1 or 0, and a positive peak."""
    size, radius = system.plan.size, system.plan.plan.geometry.radius
    weights = system.mass.sum(axis=0) * (1.0 if radius is None else radius.angle)
    u = modes[:, : size * system.dim]
    u = u / (norms := np.sqrt(np.abs(u**2 @ weights))[:, None])
    sizes, directions = linalg.eigh((u * weights) @ u.T)
    modes = (directions / np.sqrt(sizes.clip(1e-12))) @ directions.T @ (modes / norms)
    return np.asarray(
        modes / np.sign(modes[np.arange(len(modes)), np.abs(modes[:, : u.shape[1]]).argmax(axis=1)])[:, None]
    )


def find_vibrations(system: VectorSystem, count: int, near: float | None, choice: str) -> tuple[Array, Array, Outcome]:
    """Return so many eigenvalues in ascending order, their modes as rows, and the outcome of a linear solve."""
    if system.rhs.any() or system.given.any():
        raise InputError(
            "Modes need homogeneous conditions, such as Dirichlet(0), Traction(0) or Slip(), and no thermal strain."
        )
    if count > system.count:
        raise InputError(
            f"These nodes have only {system.count} unknowns, so they cannot have {count} modes. Use finer nodes."
        )
    free, size = system.restraints.free, np.ptp(system.plan.points, axis=0).max()
    (mass := csr_array(free.T @ system.mass @ free)).resize(system.matrix.shape)
    volume = sum(part.volumes.sum() for part in system.plan.parts)
    shear = np.median(np.concatenate([shear_at_unknowns(part) for part in system.plan.parts]))
    gap = _BELOW * shear * volume * system.dim / system.mass.sum() / size**2
    shift, matrix = -gap if near is None else near - 1e-3 * gap, system.matrix
    vectors = find_freedom(system).vectors
    for level in (own for own in vectors.T if own[system.count :].any()):  # an enclosed pressure has no mass to fix it
        pin = np.abs(level).argmax()
        matrix = matrix + csr_array(([matrix[pin, pin]], ([pin], [pin])), matrix.shape)
    solver = VectorSolver(system, csr_array(matrix - shift * mass), choice, is_reused=True)
    inverses, modes = dominant(lambda x: solver.solve(mass @ x, TOL / 100).x, matrix.shape[0], count)
    order = np.argsort(-np.abs(inverses), kind="stable")[:count]
    order = order[np.argsort((1 / inverses[order]).real, kind="stable")]
    eigenvalues, modes = shift + 1 / inverses[order], modes[:, order]
    modes = np.where(eigenvalues.imag < 0, modes.imag, modes.real)
    return eigenvalues.real, _orthonormal(system, (system.to_all @ modes).T), solver.solve(mass @ modes[:, 0], TOL)
