"""One formula on given points, with the paper's diagnostics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..basis import polynomials
from ..basis.binding import BoundOperator
from ..basis.kernels import Kernel, choose_kernel
from ..basis.operators import Functionals, Operator, Slope, gradient, resolve
from ..errors import InconsistentStencilError, InputError, warn
from ..spatial.duplicates import require_distinct
from ..spatial.precision import rounding
from ..validation import Array, as_points, as_vector, place, sample
from .careful import Frame

MAX_SET = 4000
"""The most nodes in one stencil."""

FLAT_KERNEL = "is so flat that rounding noise spoils the weights"
FLAT_ADVICE = "Raise epsilon, or use a Polyharmonic kernel."


@dataclass(frozen=True, eq=False)
class Stencil:
    """A formula Σ weights[i] f(points[i]) for an operator at the point ``at``.

    Attributes
    ----------
    error
        E(w), the worst error on the unit ball of the kernel's native space. ``None`` where it does
        not exist: the kernel's smoothness s must exceed twice the operator's order.
    stability
        The 1-norm of the weights.
    condition
        The condition number of [MᵀK_X; P_Xᵀ], on the set scaled by its farthest node.
    deficiency, freedom
        The dimensions of the null spaces of P_X and of P_Xᵀ.
    """

    points: Array
    at: Array
    kernel: Kernel
    degree: int
    weights: Array
    error: float | None
    stability: float
    condition: float
    deficiency: int
    freedom: int

    def __repr__(self) -> str:
        missing = "does not exist (the kernel's s must exceed twice the operator's order)"
        return (
            f"<Stencil: {len(self.weights)} nodes, {self.kernel}, degree {self.degree}, "
            f"E(w) {missing if self.error is None else format(self.error, '.4g')}, "
            f"1-norm {self.stability:.4g}, condition {self.condition:.2g}, "
            f"deficiency {self.deficiency}, freedom {self.freedom}>"
        )


def _at_centre(operator: Operator, points: Array, at: Array) -> Functionals:
    """The coefficients at ``at``; those given node by node are carried there by a formula."""

    def field(factor: object) -> Array:
        if isinstance(factor, Slope):
            derivative = gradient(len(at))[factor.axis]
            return np.array([stencil(points, derivative, at=at).weights @ sample(factor.data, points, "k")])
        if callable(factor):
            return sample(factor, at[None], "The coefficient")
        value = stencil(points, operator**0, at=at).weights @ sample(factor, points, "The coefficient")
        return np.array([value])

    return resolve([BoundOperator(operator, points)], len(at), field)


def stencil(
    points: ArrayLike,
    operator: Operator,
    *,
    at: ArrayLike | None = None,
    kernel: Kernel | None = None,
    degree: int | None = None,
) -> Stencil:
    """One formula for ``operator`` at ``at`` (default: the origin), on exactly these (n, d) points.

    The points need not determine the polynomials; they need only be consistent for the operator.
    Without a ``degree``, the highest up to 4 that they can carry is taken.

    >>> import rbffd
    >>> stencil(rbffd.lattice_ball(2, 1), rbffd.Laplacian(), degree=3).weights.round(12)
    array([-4.,  1.,  1.,  1.,  1.])

    Raises
    ------
    InconsistentStencilError
        If no weights on the points are exact for the polynomials of the degree.
    """
    points = as_points(points).copy()
    count, dim = points.shape
    if count > MAX_SET:
        raise InputError(f"A stencil has at most {MAX_SET} points, not {count}. For a matrix, use assemble().")
    require_distinct(points)
    at = np.zeros(dim) if at is None else as_vector(at, "at", dim)
    functionals = _at_centre(operator, points, at)
    order, terms = functionals.order, (functionals.orders, functionals.coefficients[0])
    least = max(order, kernel.min_degree if isinstance(kernel, Kernel) else 0)
    for trial in range(max(4, least), least - 1, -1) if degree is None else [degree]:
        used = choose_kernel(kernel, trial, order, dim)
        frame = Frame(points, at, trial, rounding(points))
        b = frame.monomials(*terms, at[None])
        if frame.consistent(b).all():
            break
    else:
        raise InconsistentStencilError(
            f"These {count} points are inconsistent for {operator} at {place(at)}: no weights on them are "
            f"exact for all polynomials of degree {trial}. Add points, or lower the degree."
        )
    K, a = frame.gram(used), frame.kernels(used, *terms, at[None])
    w = frame.weights(K, a, b)
    if frame.noisy(used, K):
        warn(f"{used} {FLAT_KERNEL} on these points. {FLAT_ADVICE}")
    error = float(frame.error(used, *terms, K, a, w)[0]) if used.smoothness > 2 * order else None
    nullities = polynomials.count(dim, trial) - frame.rank, count - frame.rank
    return Stencil(points, at, used, trial, w[0], error, float(np.abs(w).sum()), frame.condition(K), *nullities)
