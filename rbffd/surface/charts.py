"""Formulas from the points alone: round each one the surface is a map X(y) of flat coordinates.

One set of flat stencils in y differentiates both that map and the function.
"""

from typing import NamedTuple

import numpy as np

from ..basis import polynomials
from ..basis.kernels import Kernel, Polyharmonic, choose_kernel
from ..basis.operators import Functionals
from ..neighbors.padding import compact
from ..nodes.sides import tangent_frames, unit
from ..stencils.batch import Scheme, weigh
from ..validation import Array

_CROWDED = 0.4
"""Thinning drops a node within this many mean spacings of another: such a pair has large, opposite weights."""

_ODD_SLOPE_NORM = 25.0
"""The largest 1-norm of a first derivative at unit spacing, for an odd degree; about 5 is usual. A symmetric set on
2k + 1 lines is nearly deficient for degree 2k + 1, which shows in the slopes alone, not in the Laplacian."""

_SPARE = 1.3
"""A degree above the one asked for needs this many nodes for each monomial, or the kernel has no say."""


def fit_planes(offsets: Array) -> tuple[Array, Array]:
    """The normal of the plane through the nearest of (M, k, d) neighbors, and how far they are from flat, in [0, 1]."""
    directions = unit(offsets[:, 1 : 5 * offsets.shape[2] - 5])
    spreads, axes = np.linalg.eigh(directions.mT @ directions)
    return axes[..., 0], np.sqrt(np.abs(spreads[:, 0]) / np.maximum(spreads[:, 1], 1e-300))


def imbalance(laplacians: Array) -> Array:
    """The 1-norm of (M, n) Laplacian weights over minus the centre's, which is first; infinite if that is not negative.

    It is 2 for second differences and about 3 at any degree on a set that surrounds its centre. It grows
    if the set lies to one side or on too few lines, and the matrix then has eigenvalues of the wrong sign.
    """
    centre = -laplacians[:, 0]
    return np.divide(np.abs(laplacians).sum(axis=1), centre, out=np.full(len(centre), np.inf), where=centre > 0)


class Charts(NamedTuple):
    """Formulas at M points, on sets of n nodes padded with -1, with f = d - 1 flat coordinates."""

    sets: Array  # (M, n): each is led by its centre
    first: Array  # (f, M, n): the weights for ∂/∂y_i
    second: Array  # (f, f, M, n): the weights for ∂²/∂y_i∂y_j
    tangents: Array  # (M, f, d): the first derivatives of X
    bends: Array  # (M, f, f, d): the second derivatives of X
    degrees: Array  # (M,): -1 where there is no formula
    norms: Array  # (M,): the largest 1-norm of the weights at unit spacing
    imbalances: Array  # (M,): the imbalance of the flat Laplacian
    shifts: Array  # (M,): the distance from the centre to the mean of its set, in spacings

    def updated(self, rows: Array, other: "Charts", chosen: Array) -> "Charts":
        """A copy in which ``rows`` have the formulas that ``other`` has in its rows ``chosen``."""
        width = max(self.sets.shape[1], other.sets.shape[1])

        def widen(array: Array, padding: int) -> Array:
            return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])], constant_values=padding)

        by_node, by_row = [], [array.copy() for array in self[3:]]
        for own, new, padding in zip(self[:3], other[:3], (-1, 0, 0), strict=True):
            by_node.append(widen(own, padding))
            by_node[-1][..., rows, :] = widen(new[..., chosen, :], padding)
        for own, new in zip(by_row, other[3:], strict=True):
            own[rows] = new[chosen]
        return Charts(*by_node, *by_row)

    def _inverse_metric(self) -> Array:
        metric = self.tangents @ self.tangents.mT
        return np.linalg.inv(metric + (self.degrees < 0)[:, None, None] * np.eye(metric.shape[1]))

    def gradient(self) -> Array:
        return np.einsum("mia,imn->amn", self._inverse_metric() @ self.tangents, self.first)

    def laplacian(self) -> Array:
        inverse = self._inverse_metric()
        drift = np.einsum("mka,ma->mk", inverse @ self.tangents, np.einsum("mij,mija->ma", inverse, self.bends))
        return (np.einsum("mij,ijmn->mn", inverse, self.second) - np.einsum("mk,kmn->mn", drift, self.first))[None]

    def geometry(self) -> tuple[Array, Array]:
        """A unit normal, and its divergence."""
        t = self.tangents
        normals = unit(t[:, 0, ::-1] * [1, -1] if t.shape[1] == 1 else np.cross(t[:, 0], t[:, 1]))
        return normals, -np.einsum("mij,mija,ma->m", self._inverse_metric(), self.bends, normals)

    def defects(self, points: Array, laplacian: Array) -> Array:
        """The relative error (M,) of the (1, M, n) ``laplacian`` on products of two offsets of the (N, d) points.

        By the product rule it is twice the tangential projection. The formulas are not made exact for
        this, so it shows how well the chart follows the surface.
        """
        X = points.take(self.sets, axis=0) - points[self.sets[:, :1]]
        projection = self.tangents.mT @ self._inverse_metric() @ self.tangents
        found = (X.mT * laplacian[0][:, None]) @ X
        return np.asarray(np.linalg.norm(found / 2 - projection, axis=(1, 2)))

    def sharpness(self) -> Array:
        """About the largest principal curvature."""
        speeds = np.linalg.norm(self.tangents, axis=2) + (self.degrees < 0)[:, None]
        return np.asarray((np.linalg.norm(self.bends, axis=3) / speeds[:, None] / speeds[..., None]).max(axis=(1, 2)))


def _pairs(flat: int) -> Array:
    """Where ∂²/∂y_i∂y_j stands among the second derivatives."""
    return np.array([[0]] if flat == 1 else [[0, 1], [1, 2]])


def _unroll(local: Array, radius: Array) -> tuple[Array, Array]:
    """Flat coordinates (M, n, f) for (M, n, d) offsets (t, z) from a plane, and which are on the centre's own sheet.

    With the Hessian H of a fitted quadric, (I - zH/3)⁻¹ t is close to arc length. Plain t would
    crowd the points where the surface turns away, and lose a digit on coarse clouds.
    """
    t, z, flat = local[..., :-1] / radius[:, None, None], local[..., -1] / radius[:, None], local.shape[2] - 1
    reach = np.sqrt(np.einsum("mnf,mnf->mn", t, t))
    gentle, V = np.abs(z) <= 0.9 * reach, polynomials.vandermonde(t, 2)[..., 1:]
    weighted = V * (gentle / np.square(np.square(0.01 + reach**2 + z**2)))[..., None]
    quadric = np.linalg.solve(weighted.mT @ V + 1e-6 * np.eye(V.shape[2]), weighted.mT @ z[..., None])
    hessian = quadric[:, flat:, 0][:, _pairs(flat)] * (1 + np.eye(flat))
    curvatures, axes = np.linalg.eigh(hessian)
    shrink = 1 - z[..., None] * curvatures[:, None] / 3
    on_sheet = gentle & (np.abs(z - (V @ quadric)[..., 0]) <= 0.4 * reach) & (shrink > 0.5).all(axis=2)
    return t @ axes / np.maximum(shrink, 0.5) * radius[:, None, None], on_sheet


def _make_round(y: Array) -> Array:
    """Stretch (M, n, f) coordinates, zero where unused, until their second moments are alike in all directions."""
    moments, axes = np.linalg.eigh(y.mT @ y)
    # A set on one line has only rounding across it, which must not pass for a second direction.
    stretch = np.sqrt(moments[:, -1:] / np.maximum(moments, 1e-12 * moments[:, -1:] + 1e-300))
    return np.asarray(y @ axes * stretch[:, None])


def _spacing(y: Array, used: Array) -> Array:
    """The mean spacing (M,) of the ``used`` (M, n) among coordinates (M, n, f), which are zero elsewhere."""
    radius = np.sqrt(np.einsum("mnf,mnf->mn", y, y).max(axis=1))
    return np.asarray(2 * radius / used.sum(axis=1) ** (1 / y.shape[2]))


def _thin(y: Array, used: Array) -> Array:
    """The ``used`` (M, n) among coordinates (M, n, f), less those that crowd an earlier one."""
    kept, least = used.copy(), _CROWDED * _spacing(y, used)[:, None]
    for j in range(1, y.shape[1]):
        crowding = np.linalg.norm(y[:, :j] - y[:, j, None], axis=2) < least
        kept[:, j] &= ~(crowding & kept[:, :j]).any(axis=1)
    return kept


class Shape(NamedTuple):
    """What is done to a set in its chart: whether it is made round, and whether crowded nodes are dropped."""

    round: bool = False
    thinned: bool = False


def make_charts(
    points: Array, near: Array, normals: Array | None, kernel: Kernel | None, degree: int, spare: bool, shape: Shape
) -> Charts:
    """Charts of this degree on the (M, n) sets ``near``, led by their centres and padded with -1.

    ``normals`` are (M, d). With ``spare``, a set that has hardly more nodes than monomials gets no formula.
    """
    flat, present = points.shape[1] - 1, near >= 0
    offsets = points.take(np.where(present, near, near[:, :1]), axis=0) - points[near[:, :1]]
    frames = tangent_frames(fit_planes(offsets)[0] if normals is None else normals)
    radius = np.sqrt(np.einsum("mna,mna->mn", offsets, offsets).max(axis=1))
    y, on_sheet = _unroll(offsets @ frames.mT, radius)
    used = on_sheet & present
    y *= used[..., None]
    if shape.round:
        y = _make_round(y)
    spacing = _spacing(y, used)
    spacing[spacing == 0] = 1  # the centre alone, which gets no formula
    shifts = np.linalg.norm(np.einsum("mnf->mf", y), axis=1) / used.sum(axis=1) / spacing
    if shape.thinned:
        used = _thin(y, used)
    if spare:
        used[used.sum(axis=1) < np.minimum(_SPARE * polynomials.count(flat, degree), present.sum(axis=1))] = False
    places = np.where(used, np.arange(near.size).reshape(near.shape), -1)
    places = places if used.all() else compact(places)

    orders = polynomials.exponents(flat, 2)[1:]
    functionals = Functionals(orders, np.eye(len(orders))[:, :, None])
    scheme = Scheme(choose_kernel(kernel, degree, 2, flat), degree)
    # A polyharmonic formula that the engine doubts is unstable too; other kernels are doubted for being flat.
    hasty = isinstance(scheme.kernel, Polyharmonic)
    weights, norms, _ = weigh(y.reshape(-1, flat), np.zeros((len(near), flat)), places, functionals, scheme, hasty)
    norms *= spacing ** orders.sum(axis=1)[:, None]
    solved = np.isfinite(norms).all(axis=0)
    if degree % 2:
        solved &= (norms[:flat] <= _ODD_SLOPE_NORM).all(axis=0)
    weights[:, ~solved] = 0

    first, second = weights[:flat], weights[flat:][_pairs(flat)]
    derivatives = weights.transpose(1, 0, 2) @ offsets.reshape(-1, flat + 1).take(places, axis=0)
    return Charts(
        sets=np.where(places >= 0, near.take(places), -1),
        first=first,
        second=second,
        tangents=derivatives[:, :flat],
        bends=derivatives[:, flat:][:, _pairs(flat)],
        degrees=np.where(solved, degree, -1),
        norms=np.where(solved, norms.max(axis=0), np.inf),
        imbalances=imbalance(np.trace(second)),
        shifts=shifts,
    )
