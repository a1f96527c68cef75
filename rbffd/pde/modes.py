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

from ..errors import InputError, SolverError, warn
from ..solvers.plan import Outcome
from ..solvers.scaling import row_norms
from ..validation import Array
from .laws.equations import Equations
from .laws.split import everywhere
from .problem import Demands, Problem
from .stand_in import require_real
from .system import System
from .transient.storage import Storage, with_regions_of

_SPARE = 2
"""So many more modes are sought than were asked for, so that a group of equal ones is not cut through."""

_TOL = 1e-10
"""The relative accuracy of the eigenvalues of the shifted inverse. Its linear systems are solved to a hundredth of
it."""

_UNRESOLVED = 0.15
"""An eigenvalue is doubtful above this share of a typical row's 1-norm. A wave then has about five nodes."""


class Modes(NamedTuple):
    """K ``eigenvalues``, and the (K, M) ``values`` of their modes at all degrees of freedom."""

    system: System
    equations: Equations
    storage: Storage
    eigenvalues: Array
    values: Array
    outcome: Outcome


def _dominant(apply: Callable[[Array], Array], size: int, count: int) -> tuple[Array, Array]:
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
            found, vectors = eigs(operator, wanted, v0=deflated(random.normal(size=size)), tol=_TOL)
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


def find_modes(
    problem: Problem, capacity: Any, count: int, near: float | None, create: Callable[[Problem], System]
) -> Modes:
    """Find so many modes: the lowest, or those whose eigenvalues are ``near`` a number."""
    problem = problem._replace(
        method=replace(problem.method, keeps_sets=True, compact=False), demands=Demands(everywhere)
    )
    require_real(problem, "eigenmodes", capacity)
    system = create(with_regions_of(problem, capacity))
    steps, space, facts, cloud = system.whole("modes"), system.space, system.rows.facts, problem.cloud
    if system.rows.rhs.any():
        raise InputError(
            "Modes need homogeneous conditions, such as Dirichlet(0), Neumann(0) or Exchange(h, 0). Set their "
            "data to 0."
        )
    if count > facts.count:
        raise InputError(
            f"These nodes have only {facts.count} unknowns, so they cannot have {count} modes. Use finer nodes."
        )
    equations = Equations(problem, steps)
    storage, zeros = Storage(equations, capacity), np.zeros(len(steps.plan.unknowns.nodes))
    mass = equations.merged([own.matrix for own in storage.masses(steps.plan.unknowns.in_bodies(zeros))])
    capacities, sign = mass.sum(axis=1)[: facts.count], space.sign(facts)
    # The shift lies below the spectrum, by about the least eigenvalue that the diffusion alone may have.
    gap = np.median(facts.diffusion[: facts.count] / capacities) / np.ptp(cloud.points, axis=0).max() ** 2
    lowest = (sign * facts.reaction[: facts.count] / capacities).min() - facts.absorption.min() ** 2 * (
        facts.diffusion[: facts.count] / capacities
    ).max() * 4
    shift = sign * (lowest - gap) if near is None else near - 1e-3 * gap
    solver = space.solver_for(equations.matrix - shift * mass, facts, is_reused=True)
    inverses, vectors = _dominant(lambda x: solver.solve(mass @ space.spread(x), _TOL / 100).x, len(facts.kinds), count)

    order = np.argsort(-np.abs(inverses), kind="stable")[: count + 1]
    eigenvalues, values = shift + 1 / inverses[order], np.array([space.spread(own) for own in vectors.T[order]])
    is_self_adjoint = not any(
        own.equation.operator.lower_terms_at(plan.nodes)[0].any()
        for plan, own in zip(steps.plan.bodies, steps.samples, strict=True)
    )
    if is_self_adjoint or (np.abs(eigenvalues.imag) <= 1e-3 * np.abs(eigenvalues - shift))[:count].all():
        eigenvalues, values = eigenvalues.real, np.where(eigenvalues.imag[:, None] < 0, values.imag, values.real)
    order = np.argsort(np.abs(eigenvalues - (shift if near is None else near)), kind="stable")[:count]
    order = order[np.argsort(eigenvalues[order].real, kind="stable")]
    eigenvalues, values, weights = eigenvalues[order], values[order], _weights(equations, storage)
    values /= np.sqrt(np.abs(np.abs(values) ** 2 @ weights))[:, None]
    if is_self_adjoint:  # of all orthonormal sets, Löwdin's is the nearest
        sizes, directions = linalg.eigh((values * weights) @ values.T)
        values = (directions / np.sqrt(sizes.clip(1e-12))) @ directions.T @ values
    values /= np.sign(values[np.arange(count), np.abs(values[:, : len(steps.plan.geometry.cloud)]).argmax(axis=1)])[
        :, None
    ]

    typical = np.median((row_norms(equations.matrix)[: facts.count] / capacities)[facts.shares[: facts.count] > 0])
    if (doubtful := np.abs(eigenvalues - sign * lowest) > _UNRESOLVED * typical).any():
        warn(
            f"The nodes are too coarse for {doubtful.sum()} of the {count} modes, such as that of the eigenvalue "
            f"{eigenvalues[doubtful][0]:.6g}: a wave has fewer than five of them. Use finer nodes."
        )
    return Modes(system, equations, storage, eigenvalues, values, solver.solve(mass @ values[0].real, _TOL))
