"""The paper's diagnostics for every row of a problem's matrix."""

from typing import NamedTuple

import numpy as np

from .. import threads
from ..basis import kernels, polynomials
from ..basis.kernels import Kernel, kernel_unit, scaled_profile
from ..pde.plan.body import BodyPlan
from ..pde.rows.block import BodyMatrix, Kind
from ..spatial.precision import EPS, rounding
from ..stencils.engine.tolerances import COARSEST, FLAT, NOISE
from ..validation import Array


class Diagnostics(NamedTuple):
    """For each collocated row, or all if there is none: whether it is deficient, E(w) or NaN, and the 1-norm."""

    deficient: Array
    errors: Array
    norms: Array


def _is_deficient(offsets: Array, degree: int, noise: float) -> Array:
    if not 0 < polynomials.count(offsets.shape[2], degree) <= offsets.shape[1]:
        return np.full(len(offsets), degree >= 0)
    extent = np.abs(offsets).max(axis=1, keepdims=True)
    scales = np.where(extent > FLAT * noise, extent, extent.max(axis=2, keepdims=True) + 1e-300)
    sigma = np.linalg.svd(polynomials.vandermonde(offsets / scales, degree), compute_uv=False)
    return np.asarray(sigma[:, -1] < sigma[:, 0] * np.maximum(1e-12, NOISE * noise / scales.min(axis=(1, 2))))


def _errors(offsets: Array, w: Array, orders: Array, coefficients: Array, kernel: Kernel) -> Array:
    """E(w)² = λλK - 2 w · λK + w · K w, each set scaled by its radius."""
    radius = np.linalg.norm(offsets, axis=2).max(axis=1) + 1e-300 * (offsets.shape[1] == 1)
    y, scaled = offsets / radius[:, None, None], coefficients / radius ** orders.sum(axis=1)[:, None]
    squares = sum((y[:, :, None, a] - y[:, None, :, a]) ** 2 for a in range(y.shape[2]))
    square = np.einsum("ri,rij,rj->r", w, scaled_profile(kernel, np.sqrt(squares), 0, radius[:, None, None]), w)
    for alpha, c in zip(orders, scaled, strict=True):
        square -= 2 * c * (w * kernels.derivative(kernel, -y, alpha, radius[:, None])).sum(axis=1)
        for beta, e in zip(orders, scaled, strict=True):
            square += c * e * (-1) ** beta.sum() * kernels.derivative(kernel, 0 * y[:, 0], alpha + beta, radius)
    return np.sqrt(np.maximum(square, 0) * np.array([kernel_unit(kernel, r) for r in radius]))


def diagnose(plan: BodyPlan, weighed: BodyMatrix, kernel: Kernel, degree: int) -> Diagnostics:
    """A row's set is taken to be the nodes with a weight. A conservative or compact row has no E(w)."""
    matrix, points, functionals = weighed.matrix, plan.points, weighed.samples.nodal.at(plan.nodes)
    count = np.count_nonzero(plan.kinds <= Kind.COMPACT) or np.count_nonzero(plan.kinds != Kind.CONSTRAINT)
    has_errors = kernel.smoothness > 2 * functionals.order and (plan.kinds[:count] == Kind.COLLOCATED).all()
    out = Diagnostics(np.ones(count, bool), np.full(count, np.nan), np.zeros(count))
    lengths = np.diff(matrix.indptr)[:count]
    exact, digits = EPS * np.abs(points).max(), rounding(points)

    def fill(rows: Array) -> None:
        entries = matrix.indptr[rows, None] + np.arange(lengths[rows[0]])
        offsets, w = points[matrix.indices[entries]] - points[plan.nodes[rows], None], matrix.data[entries]
        noise = digits if exact < digits < COARSEST * np.abs(offsets).max() else exact
        out.deficient[rows], out.norms[rows] = _is_deficient(offsets, degree, noise), np.abs(w).sum(axis=1)
        if has_errors and w.shape[1] > 1:
            out.errors[rows] = _errors(offsets, w, functionals.orders, functionals.take(rows).coefficients[0], kernel)

    alike = [(np.flatnonzero(lengths == n), 200_000 // n**2 + 1) for n in np.unique(lengths[lengths > 0]).tolist()]
    threads.run(fill, [chunk for rows, size in alike for chunk in threads.chunks(rows, size)])
    return out
