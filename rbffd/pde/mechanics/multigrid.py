"""The preconditioner of a vector problem.

Smoothed aggregation, which knows the rigid motions, works on the matrix of linear elements on the same cells. That is
close to the kernel rows by itself. The unknowns of the patches also get a step with incomplete factors, before and
after. A pressure comes first, by the inverse of its mass over the shear modulus.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron, vstack

from ... import threads
from ...nodes.triangulation import shapes
from ...solvers.incomplete import incomplete_inverse
from ...solvers.scaling import row_norms, scale_rows
from ...validation import Array, sample
from ..data.elements import assembled
from .motions import rigid_motions
from .system import VectorSystem
from .team import Map

_SOFT = 1e-8
"""Each diagonal entry grows by this share, so that the matrix of a free body is regular."""


def linear_elements(system: VectorSystem, to_unknowns: Array, count: int) -> csr_array:
    """Return the stiffness of linear elements, without a pressure's part. Each node has a number ``to_unknowns``."""
    dim, total = system.dim, csr_array((count * system.dim,) * 2)
    for part in system.plan.parts:
        geometry = part.plan.geometry
        assert geometry.mesh is not None
        points = geometry.cloud.points
        moduli = part.material.moduli(lambda data, points=points: sample(data, points, "The modulus"))  # type: ignore[misc]
        for cells in threads.chunks(geometry.mesh.simplices, 50_000):
            (volumes, slopes), shear, lame = (
                shapes(points[cells]),
                moduli.shear[cells].mean(axis=1),
                moduli.lame[cells].mean(axis=1).clip(0),
            )
            volumes = volumes * (1.0 if geometry.radius is None else geometry.radius.weight(points[cells].mean(axis=1)))
            products = np.einsum("cia,cjb->ciajb", slopes, slopes)
            local = (
                products.swapaxes(2, 4) + np.einsum("ciaja->cij", products)[:, :, None, :, None] * np.eye(dim)[:, None]
            )
            local = (volumes * shear).reshape(-1, 1, 1, 1, 1) * local + (volumes * lame).reshape(
                -1, 1, 1, 1, 1
            ) * products
            if geometry.radius is not None:  # the hoop strain
                local[:, :, 0, :, 0] += (
                    (volumes * shear / points[cells, 0].mean(axis=1) ** 2)[:, None, None] * np.eye(3) * 2 / 3
                )
            numbers = to_unknowns[geometry.body.nodes[cells], None] * dim + np.arange(dim)
            total += assembled(local, numbers.reshape(len(cells), -1), count * dim)
    return total


def _coarse_cycle(system: VectorSystem) -> Map:
    """Return the cycle on linear elements, as a map on the free displacements."""
    plan, dim, free = system.plan.plan, system.dim, system.restraints.free
    count, unknowns = len(plan.geometry.cloud), system.plan.unknowns
    nodes = np.flatnonzero(unknowns < count)
    ties = (eye_array(count, format="csr") if plan.unknowns.ties is None else plan.unknowns.ties)[:, unknowns[nodes]]
    hats = ties if not len(plan.patches.owners) else vstack([ties, plan.patches.weights @ ties], format="csr")
    tied, spread = (csr_array(kron(own, eye_array(dim), format="csr")) for own in (ties, hats[unknowns]))
    of_nodes = free[(nodes[:, None] * dim + np.arange(dim)).ravel()]
    projector, matrix = of_nodes @ of_nodes.T, linear_elements(system, np.arange(count), count)
    matrix = (
        matrix
        if plan.unknowns.ties is None and np.array_equal(unknowns[nodes], np.arange(count))
        else tied.T @ matrix @ tied
    )
    diagonal = diags_array(np.repeat(matrix.diagonal().reshape(-1, dim).mean(axis=1), dim))
    matrix = csr_array(
        projector @ matrix @ projector + diagonal @ ((1 + _SOFT) * eye_array(len(nodes) * dim) - projector)
    )
    motions = projector @ rigid_motions(system.plan.points[nodes], False)
    cycle = system.team.cycle(matrix, motions, np.repeat(system.plan.owners[nodes], dim), dim)
    prolongation = csr_array(free.T @ spread @ projector)
    restriction = prolongation.T.tocsr()
    return lambda residual: prolongation @ cycle(restriction @ residual)


def _smoother(block: csr_array) -> Map:
    """Return the function that solves with the incomplete factors of a square block, which a rank may have none of."""
    if not block.shape[0]:
        return np.asarray
    inverse = incomplete_inverse(scale_rows(block, scale := 1 / row_norms(block)))
    return lambda residual: inverse(scale * residual)


def _for_displacements(system: VectorSystem, matrix: csr_array) -> Map:
    plan, unknowns, team, cycle = system.plan.plan, system.plan.unknowns, system.team, _coarse_cycle(system)
    in_patch = (unknowns >= len(plan.geometry.cloud)) | plan.patches.marked[plan.unknowns.nodes[unknowns]]
    if not (in_patch := in_patch[system.restraints.owners]).any():
        return cycle
    own = np.flatnonzero(in_patch & (system.owners[: system.count] == team.rank))
    rows, columns = (matrix, matrix) if len(own) == matrix.shape[0] else (matrix[own], matrix[:, in_patch])
    smoother = _smoother(rows if len(own) == matrix.shape[0] else rows[:, own])

    def smoothed(residual: Array) -> Array:
        (result := np.zeros(system.count))[own] = smoother(residual)
        return team.total(result)

    def apply(residual: Array) -> Array:
        first = smoothed(residual[own])
        result = first + cycle(residual - team.total(columns @ first[in_patch]))
        return np.asarray(result + smoothed(residual[own] - rows @ result))

    return apply


def preconditioner(system: VectorSystem, matrix: csr_array) -> Map:
    """Return an approximate inverse of a matrix that is the system's, or close to it."""
    count, team = system.count, system.team
    if count == matrix.shape[0]:
        return _for_displacements(system, matrix)
    inverse, coupling = _for_displacements(system, matrix[:count, :count]), matrix[:count, count:]
    schur = csr_array(diags_array(system.softness * system.scales**2 / 2) - matrix[count:, count:])
    own = np.flatnonzero(system.owners[count:] == team.rank)
    on_pressures = _smoother(schur[own][:, own])

    def apply(residual: Array) -> Array:
        (pressures := np.zeros(len(residual) - count))[own] = -on_pressures(residual[count:][own])
        pressures = team.total(pressures)
        return np.append(inverse(residual[:count] - team.total(coupling @ pressures)), pressures)

    return apply
