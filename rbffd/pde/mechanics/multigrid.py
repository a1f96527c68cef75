"""The preconditioner of a vector problem.

Smoothed aggregation, which knows the rigid motions, works on the matrix of linear elements on the same cells. A step
with the incomplete factors of the true rows comes before it and after it, for what is too fine for those elements. A
pressure comes first, by the inverse of its mass over the shear modulus.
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

_WEAK, _SHIFT = 0.01, 0.1
"""The smoother leaves out weights below the first share of the diagonal, which halves its cost. The diagonal grows by
the second share, since the factors of a few one-sided rows would otherwise triple the iterations."""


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


def _smoother(system: VectorSystem, matrix: csr_array, owners: Array) -> Map:
    """Return the function that solves with the incomplete factors of each rank's own diagonal block of a matrix."""
    own = np.flatnonzero(owners == system.team.rank)
    block = matrix if len(own) == len(owners) else matrix[own][:, own]
    scale, diagonal = 1 / row_norms(block), block.diagonal()
    strong = block.copy()
    strong.data[np.abs(strong.data) < np.repeat(_WEAK * np.abs(diagonal), np.diff(strong.indptr))] = 0
    strong = csr_array(strong + diags_array(_SHIFT * diagonal))  # which also drops the zeros
    inverse = incomplete_inverse(scale_rows(strong, scale)) if len(own) else np.asarray

    def apply(residual: Array) -> Array:
        (result := np.zeros(len(owners)))[own] = inverse(scale * residual[own])
        return system.team.total(result)

    return apply


def _for_displacements(system: VectorSystem, matrix: csr_array) -> Map:
    smoother = _smoother(system, matrix, system.owners[: system.count])
    steps = _coarse_cycle(system), smoother

    def apply(residual: Array) -> Array:
        result = smoother(residual)
        for step in steps:
            result += step(residual - system.team.total(matrix @ result))
        return result

    return apply


def preconditioner(system: VectorSystem, matrix: csr_array) -> Map:
    """Return an approximate inverse of a matrix that is the system's, or close to it."""
    count, team = system.count, system.team
    if count == matrix.shape[0]:
        return _for_displacements(system, matrix)
    inverse, coupling = _for_displacements(system, matrix[:count, :count]), matrix[:count, count:]
    schur = csr_array(diags_array(system.softness * system.scales**2 / 2) - matrix[count:, count:])
    on_pressures = _smoother(system, schur, system.owners[count:])

    def apply(residual: Array) -> Array:
        pressures = -on_pressures(residual[count:])
        return np.append(inverse(residual[:count] - team.total(coupling @ pressures)), pressures)

    return apply
