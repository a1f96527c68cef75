"""Eigenvalues and modes: operator(u) = λ capacity u, with homogeneous conditions.

All rows are conservative, since those behave as the Galerkin method does and give the inner product. They are still not
symmetric. So a repeated eigenvalue of a self-adjoint problem may come out as a complex pair, whose real and imaginary
parts span its modes; and the modes are orthogonal only up to the error of the scheme, until they are made so.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse import csr_array

from ..errors import InputError, SolverError, warn
from ..solvers.plan import Outcome
from ..validation import Array
from .laws.equations import Equations
from .laws.split import everywhere
from .problem import Demands, Problem
from .solve import RowFacts
from .solve.posedness import SHORT_WAVES
from .stand_in import require_real
from .system import System
from .transient.storage import Storage, with_regions_of

_SPARE = 2
"""So many more modes are sought than were asked for, so that a group of equal ones is not cut through."""

TOL = 1e-10
"""The relative accuracy of the eigenvalues of the shifted inverse. Its linear systems are solved to a hundredth of
it."""

_SETTLED = 1e-4
"""With convection, the eigenvalues are sought from two shifts, and must agree to this share."""


class Modes(NamedTuple):
    """K ``eigenvalues``, and the (K, M) ``values`` of their modes at all degrees of freedom."""

    system: System
    equations: Equations
    storage: Storage
    eigenvalues: Array
    values: Array
    outcome: Outcome


def dominant(apply: Callable[[Array], Array], size: int, count: int) -> tuple[Array, Array]:
    """Return at least ``count`` eigenvalues of a linear map with the greatest moduli, and their vectors as columns.

    Arnoldi's method may miss a copy of a repeated eigenvalue. So it runs again on the complement of what it has found,
    until it finds nothing there that belongs to the greatest.
    """
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    if size < 3 * (count + _SPARE) + 30:
        return linalg.eig(np.column_stack(list(map(apply, np.eye(size)))))  # type: ignore[no-any-return]
    basis, random, wanted, least = np.empty((size, 0)), np.random.default_rng(0), count + _SPARE, 0.0
    values, in_basis = np.empty(0), np.empty((0, 0))

    def deflated(x: Array) -> Array:
        y = apply(x - basis @ (x @ basis))
        return np.asarray(y - basis @ (y @ basis))

    while True:
        try:
            operator = LinearOperator((size, size), deflated, dtype=float)
            found, vectors = eigs(operator, wanted, v0=deflated(random.normal(size=size)), tol=TOL)
        except ArpackError as error:
            raise SolverError(f"The eigenvalues did not converge: {error}. Ask for fewer, or give near.") from None
        if np.abs(found).max() <= least:
            return values, basis @ in_basis
        basis = linalg.orth(np.column_stack([basis, vectors.real, vectors.imag]), 1e-8)
        values, in_basis = linalg.eig(basis.T @ np.column_stack(list(map(apply, basis.T))))
        wanted, least = 1, np.sort(np.abs(values))[-count]


def _weights(equations: Equations, storage: Storage) -> Array:
    """Return the weights on all degrees of freedom that integrate the capacity times a function.

    Without cells, each node has the same.
    """
    plan, angle = (
        equations.plan,
        1.0 if equations.plan.geometry.radius is None else equations.plan.geometry.radius.angle,
    )
    weights = np.zeros(len(plan.unknowns.nodes))
    for own, body, numbers in zip(plan.bodies, storage.bodies, plan.unknowns.of_bodies, strict=True):
        if own.geometry.mesh is None:
            weights[numbers[: len(own.geometry.cloud)]] = 1 / len(own.geometry.cloud)
        else:
            weights[numbers] += (
                angle * own.joined([block.volumes for block in own.blocks]) @ body.mass(0.0 * numbers).matrix
            )
    return weights


def _bottom_of_spectrum(facts: RowFacts, capacities: Array, sign: float, size: float) -> tuple[float, float]:
    """Return a bound below the eigenvalues, and about the least that the diffusion alone may have in a domain's
    size."""
    diffusions, reactions = (own[: facts.count] / capacities for own in (facts.diffusion, sign * facts.reaction))
    # A Robin condition that feeds u lowers an eigenvalue by k a² on a flat side, and by a few times that in a corner.
    return reactions.min() - 4 * facts.absorption.min() ** 2 * diffusions.max(), np.median(diffusions) / size**2


def _nearest(
    system: System, matrix: csr_array, mass: csr_array, shift: float, count: int
) -> tuple[Array, Array, Outcome]:
    """Return so many eigenvalues nearest to a shift, the nearest first; their modes as rows; and a solve's outcome."""
    space, facts = system.space, system.rows.facts
    solver = space.solver_for(matrix - shift * mass, facts, is_reused=True)
    inverses, vectors = dominant(lambda x: solver.solve(mass @ space.spread(x), TOL / 100).x, len(facts.kinds), count)
    order = np.argsort(-np.abs(inverses), kind="stable")[:count]
    modes = np.array([space.spread(own) for own in vectors.T[order]])
    return shift + 1 / inverses[order], modes, solver.solve(mass @ modes[0].real, TOL)


def _normalized(modes: Array, weights: Array, count: int, are_orthogonal: bool) -> Array:
    """Give each mode the norm 1, and make it positive where it is largest among the first ``count`` values."""
    modes = modes / np.sqrt(np.abs(np.abs(modes) ** 2 @ weights))[:, None]
    if are_orthogonal:  # of all orthonormal sets, Löwdin's is the nearest
        sizes, directions = linalg.eigh((modes * weights) @ modes.T)
        modes = (directions / np.sqrt(sizes.clip(1e-12))) @ directions.T @ modes
    return np.asarray(modes / np.sign(modes[np.arange(len(modes)), np.abs(modes[:, :count]).argmax(axis=1)])[:, None])


def _discretized(problem: Problem, capacity: Any, count: int, create: Callable[[Problem], System]) -> System:
    require_real(problem, "eigenmodes", capacity)
    method = replace(problem.method, keeps_sets=True, compact=False)
    system = create(with_regions_of(problem._replace(method=method, demands=Demands(everywhere)), capacity))
    if system.rows.rhs.any():
        raise InputError(
            "Modes need homogeneous conditions, such as Dirichlet(0), Neumann(0) or Exchange(h, 0). Set their "
            "data to 0."
        )
    if count > (most := system.rows.facts.count):
        raise InputError(f"These nodes have only {most} unknowns, so they cannot have {count} modes. Use finer nodes.")
    return system


def find_modes(
    problem: Problem, capacity: Any, count: int, near: float | None, create: Callable[[Problem], System]
) -> Modes:
    """Find so many modes: the lowest, or those whose eigenvalues are ``near`` a number."""
    system = _discretized(problem, capacity, count, create)
    steps, facts, sign = system.whole("modes"), system.rows.facts, system.space.sign(system.rows.facts)
    plan, storage = steps.plan, Storage(equations := Equations(problem, steps), capacity)
    masses = storage.masses(plan.unknowns.in_bodies(np.zeros(len(plan.unknowns.nodes))))
    mass = equations.merged([own.matrix for own in masses])
    # A row that only equates two values has no mass.
    capacities = np.where(sums := mass.sum(axis=1)[: facts.count], sums, sums.max())
    lowest, gap = _bottom_of_spectrum(facts, capacities, sign, np.ptp(problem.cloud.points, axis=0).max())
    shift = sign * (lowest - gap) if near is None else near - 1e-3 * gap
    eigenvalues, modes, outcome = _nearest(system, equations.matrix, mass, shift, count)

    distances, flows = np.abs(eigenvalues - shift), (own.operator.lower_terms_at(own.nodes)[0] for own in plan.bodies)
    if not (is_self_adjoint := not any(own.any() for own in flows)):
        again = _nearest(system, equations.matrix, mass, shift - sign * distances[0] / 3, count)[0]
        if np.abs(np.append(again, again.conj()) - eigenvalues[0]).min() > _SETTLED * distances[0]:
            warn(
                "The convection is so strong that rounding moves the eigenvalues, and they may be far off. "
                "Finer nodes do not help. If the flow is a gradient, transform it away."
            )
    if is_self_adjoint or (np.abs(eigenvalues.imag) <= 1e-3 * distances).all():
        eigenvalues, modes = eigenvalues.real, np.where(eigenvalues.imag[:, None] < 0, modes.imag, modes.real)
    order = np.argsort(eigenvalues.real, kind="stable")
    eigenvalues, modes = eigenvalues[order], modes[order]
    modes = _normalized(modes, _weights(equations, storage), len(plan.geometry.cloud), is_self_adjoint)

    typical = np.median((facts.norms[: facts.count] / capacities)[facts.shares[: facts.count] > 0])
    if (doubtful := np.abs(eigenvalues - sign * lowest) > SHORT_WAVES * typical).any():
        warn(
            f"The nodes are too coarse for {doubtful.sum()} of the {count} modes, such as that of the eigenvalue "
            f"{eigenvalues[doubtful][0]:.6g}: a wave has fewer than five of them. Use finer nodes."
        )
    return Modes(system, equations, storage, eigenvalues, modes, outcome)
