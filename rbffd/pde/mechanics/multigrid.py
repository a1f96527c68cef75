"""The preconditioner of a vector problem.

Smoothed aggregation, which knows the rigid motions, works on the matrix of linear elements on the same cells. That is
close to the kernel rows by itself. The unknowns of the patches also get a step with incomplete factors, before and
after. A pressure comes first, by the inverse of its mass over the shear modulus.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array, eye_array, kron, vstack

from ... import threads
from ...nodes.triangulation import shapes
from ...solvers.incomplete import incomplete_inverse
from ...solvers.scaling import row_norms, scale_rows
from ...validation import Array, sample
from ..data.elements import assembled
from .motions import rigid_motions
from .system import VectorSystem

Map = Callable[[Array], Array]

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
    import pyamg

    plan, dim, free = system.plan.plan, system.dim, system.restraints.free
    count, unknowns = len(plan.geometry.cloud), plan.rows.unknowns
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
    blocks = bsr_array(
        csr_array((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32))), blocksize=(dim, dim)
    )
    motions = projector @ rigid_motions(system.plan.points[nodes], False)
    hierarchy = pyamg.smoothed_aggregation_solver(
        blocks, motions, smooth="energy", max_coarse=500, coarse_solver="splu", improve_candidates=None
    )
    cycle, prolongation = hierarchy.aspreconditioner().matvec, csr_array(free.T @ spread @ projector)
    restriction = prolongation.T.tocsr()
    return lambda residual: prolongation @ cycle(restriction @ residual)


def _for_displacements(system: VectorSystem, matrix: csr_array) -> Map:
    plan, cycle = system.plan.plan, _coarse_cycle(system)
    of_unknowns = (plan.rows.unknowns >= len(plan.geometry.cloud)) | plan.patches.marked[
        plan.unknowns.nodes[plan.rows.unknowns]
    ]
    if not (own := np.flatnonzero(of_unknowns[system.restraints.owners])).size:
        return cycle
    is_all = len(own) == matrix.shape[0]
    rows, columns = (matrix, matrix) if is_all else (matrix[own], matrix[:, own])
    scale = 1 / row_norms(rows)
    smoother = incomplete_inverse(scale_rows(rows if is_all else rows[:, own], scale))

    def apply(residual: Array) -> Array:
        result = cycle(residual - columns @ (first := smoother(scale * residual[own])))
        result[own] += first
        result[own] += smoother(scale * (residual[own] - rows @ result))
        return result

    return apply


def preconditioner(system: VectorSystem, matrix: csr_array) -> Map:
    """Return an approximate inverse of a matrix that is the system's, or close to it."""
    count = system.count
    if count == matrix.shape[0]:
        return _for_displacements(system, matrix)
    inverse, coupling = _for_displacements(system, matrix[:count, :count]), matrix[:count, count:]
    schur = csr_array(diags_array(system.softness * system.scales**2 / 2) - matrix[count:, count:])
    on_pressures = incomplete_inverse(scale_rows(schur, scale := 1 / row_norms(schur)))

    def apply(residual: Array) -> Array:
        pressures = -on_pressures(scale * residual[count:])
        return np.append(inverse(residual[:count] - coupling @ pressures), pressures)

    return apply
