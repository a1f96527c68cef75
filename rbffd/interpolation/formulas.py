"""The weights of a local interpolant: the engine's where the set determines the value, else of a lower degree."""

import contextlib
from typing import NamedTuple

import numpy as np

from .. import threads
from ..basis import kernels, polynomials
from ..basis.kernels import kernel_unit
from ..basis.operators import Functionals
from ..stencils.batch import Scheme, weigh
from ..stencils.engine.tolerances import INCONSISTENT, NOISY
from ..validation import Array
from .lowering import GAIN, VANISHING, graded_basis, weak_levels

TWINS = 0.002
"""Nodes closer than this share of their set's extent are twins: the slope between them says little of the set."""

_MOST_GROWTH = 1e4
"""A polynomial that grows more from the nodes to the point is weak too, as on a set that is one tight cluster."""

_FAR = 10.0
"""Beyond this many radii of its set, the formula without weak polynomials leaves out the kernels, which grow too."""

_FEW_MONOMIALS = 10
"""Up to this many monomials a sound formula's 1-norm is that of differences. It then grows like their root."""

_THINNEST = 1e-6
"""No axis is stretched from less than this share of the set's radius, or rounding would pass for a dimension."""

_EXACT = 1e-6
"""The relative residual on the monomials that a formula of full degree may have: rounding, and the merging of twins."""

_BATCH = 2_000_000
"""The most numbers in one array of a batch, which bounds the memory."""


class LocalFormulas(NamedTuple):
    """(M, n) weights; (M,) whether each has the full degree; and whether rounding shows in any kernel matrix."""

    weights: Array
    determined: Array
    noisy: bool


def _merge_twins(y: Array) -> tuple[Array, Array]:
    """For (M, n, d) nodes in [-1, 1]^d: (M, n, n) rows that average each group of twins, and the (M, n) group sizes."""
    leaders = (np.linalg.norm(y[:, :, None] - y[:, None], axis=3) < TWINS).argmax(axis=2)
    members = leaders[:, None] == np.arange(y.shape[1])[:, None]
    sizes = members.sum(axis=2)
    return members / np.maximum(sizes, 1)[..., None], sizes


def _kernel_sides(x: Array, at: Array, radius: Array, functionals: Functionals, scheme: Scheme) -> tuple[Array, Array]:
    """K (M, n, n) and a (M, n), for (M, n, d) nodes and (M, d) points, in coordinates over the (M,) radii."""
    r = radius[:, None]
    Y, target = x / r[..., None], (at / r)[:, None]
    K = kernels.derivative(scheme.kernel, Y[:, :, None] - Y[:, None], np.zeros(x.shape[2], int), r[..., None])
    terms = [
        c[:, None] / r ** order.sum() * kernels.derivative(scheme.kernel, target - Y, order, r)
        for order, c in zip(functionals.orders, functionals.coefficients[0], strict=True)
    ]
    return K, np.add.reduce(terms)


def _add_kernel_part(w0: Array, P: Array, K: Array, a: Array, present: Array) -> Array:
    """The (M, n, k) weights ``w0``, plus the kernel's correction in the null space of Pᵀ on the ``present`` nodes.

    That is the null space of all the monomials (M, n, m), the weak ones too, so the kernel stays definite.
    """
    U, sigma, _ = np.linalg.svd(P, full_matrices=False)
    U *= (sigma > VANISHING * sigma[:, :1])[:, None]
    identity = np.eye(P.shape[1])
    null = identity * present[:, None] - U @ U.mT
    size = np.abs(K).max(axis=(1, 2), keepdims=True)
    reduced, residual = null @ K @ null + size * (identity - null), null @ (a[..., None] - K @ w0)
    with contextlib.suppress(np.linalg.LinAlgError):
        return w0 + null @ np.linalg.solve(reduced, residual)
    return w0 + null @ np.linalg.pinv(reduced, hermitian=True) @ residual  # a kernel flat to the last bit


def _lowered(
    nodes: Array, at: Array, proportions: Array, functionals: Functionals, scheme: Scheme
) -> tuple[Array, Array, Array]:
    """Formulas on (M, n, d) nodes, twins merged, for (M, d) points.

    Returns (M, n) weights without the vanishing polynomials, whether those are (M,) exact for all
    polynomials even so, and (M, n) weights without the weak ones too.
    """
    middle, dim, degree = nodes.mean(axis=1), nodes.shape[2], scheme.degree
    x, at = nodes - middle[:, None], at - middle
    radius, distance = np.linalg.norm(x, axis=2).max(axis=1), np.linalg.norm(at, axis=1)
    radius = np.where(radius > 0, radius, np.where(distance > 0, distance, 1.0))
    # A set that is only as thin as all the data lacks no direction, unless the point lies far off in it.
    least = np.maximum(proportions, _THINNEST) * radius[:, None]
    axes = np.maximum(np.abs(x).max(axis=1), np.clip(np.abs(at), least, radius[:, None]))
    average, sizes = _merge_twins(x / axes[:, None])
    x, present = average @ x, sizes > 0

    P = polynomials.vandermonde(x / axes[:, None], degree) * present[..., None]
    terms = [
        (c / np.prod(axes**order, axis=1))[:, None] * polynomials.derivative(at / axes, degree, order)
        for order, c in zip(functionals.orders, functionals.coefficients[0], strict=True)
    ]
    b = np.add.reduce(terms)[..., None]
    growth = (distance / radius)[:, None] ** np.arange(degree + 1)
    levels = np.full(growth.shape, VANISHING), np.maximum(weak_levels(degree), growth / _MOST_GROWTH)
    bases = [graded_basis(P, dim, level * np.sqrt(present.sum(axis=1))[:, None]) for level in levels]
    w0 = np.concatenate([P @ (C @ (C.mT @ b)) for C in bases], axis=2)
    exact = np.abs(P.mT @ w0[..., :1] - b).max(axis=(1, 2), initial=0) <= _EXACT * np.abs(b).max(axis=(1, 2), initial=0)

    K, a = _kernel_sides(x, at, radius, functionals, scheme)
    if scheme.smoothing:
        units = np.array([kernel_unit(scheme.kernel, r) for r in radius])[:, None]
        K += np.eye(K.shape[1]) * (scheme.smoothing / units / np.maximum(sizes, 1))[:, None]
    merged, far = _add_kernel_part(w0, P, K, a, present), distance > _FAR * radius
    merged[far, :, 1] = w0[far, :, 1]
    weights = average.mT @ merged
    return weights[..., 0], exact, weights[..., 1]


def _usual_norms(functionals: Functionals, spacings: Array) -> Array:
    """About the 1-norm (M,) of differences for the operator, on nodes with these (M,) spacings."""
    powers = spacings ** functionals.orders.sum(axis=1)[:, None]
    return np.asarray((np.abs(functionals.coefficients[0]) / powers).sum(axis=0))


def local_formulas(
    points: Array, proportions: Array, at: Array, sets: Array, radii: Array, functionals: Functionals, scheme: Scheme
) -> LocalFormulas:
    """The formulas at (M, d) points, on their (M, n) nearest ``points``, of which the last is (M,) ``radii`` away.

    ``proportions`` are the (d,) extents of all the points over the largest, since features may differ in scale.
    """
    (weights,), (norms,), status = weigh(points, at, sets, functionals, scheme)
    size, dim = sets.shape[1], points.shape[1]
    determined = status != INCONSISTENT
    usual = _usual_norms(functionals, np.where(radii > 0, radii, 1.0) / size ** (1 / dim))
    monomials = polynomials.count(dim, scheme.degree)
    usual *= max(1, monomials / _FEW_MONOMIALS) ** 0.5
    suspects = np.flatnonzero(~(norms <= GAIN * usual))
    width = max(size, monomials)
    for rows in threads.chunks(suspects, max(2, _BATCH // (width * max(width, size * dim)))):
        merged, exact, safe = _lowered(points[sets[rows]], at[rows], proportions, functionals.take(rows), scheme)
        limit = GAIN * np.maximum(np.abs(safe).sum(axis=1), usual[rows])
        keep, merge = norms[rows] <= limit, np.abs(merged).sum(axis=1) <= limit
        weights[rows] = np.select([keep[:, None], merge[:, None]], [weights[rows], merged], safe)
        determined[rows] &= keep | (merge & exact)
    return LocalFormulas(weights, determined, bool((status == NOISY).any()))
