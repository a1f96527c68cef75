"""Formulas from the points alone: round each one the surface is a map X(y) of flat coordinates.

One set of flat stencils in y differentiates both that map and the function.
"""

from typing import NamedTuple

import numpy as np

from ..basis import polynomials
from ..basis.kernels import Kernel, choose_kernel
from ..basis.operators import Functionals
from ..neighbors.growth import compact, tolerable
from ..neighbors.task import default_size
from ..nodes.sides import tangent_frames, unit
from ..stencils.batch import Scheme, weigh
from ..validation import Array


def chart_size(dim: int, degree: int) -> int:
    """The nodes of a chart, whose degree is two above the one asked for: curvature costs two orders."""
    return default_size(dim - 1, degree + 2)


def fit_planes(offsets: Array) -> tuple[Array, Array]:
    """The normal of the plane through the nearest of (M, k, d) neighbors, and how far they are from flat, in [0, 1]."""
    directions = unit(offsets[:, 1 : 5 * offsets.shape[2] - 5])
    spreads, axes = np.linalg.eigh(directions.mT @ directions)
    return axes[..., 0], np.sqrt(np.abs(spreads[:, 0]) / np.maximum(spreads[:, 1], 1e-300))


class Charts(NamedTuple):
    """For M points: sets, weights for ∂/∂y_i and ∂²/∂y_i∂y_j, those derivatives of X, and the degrees used."""

    sets: Array
    first: Array
    second: Array
    tangents: Array
    bends: Array
    degrees: Array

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

    def sharpness(self) -> Array:
        """About the largest principal curvature."""
        return np.asarray(np.linalg.norm(self.bends, axis=3).max(axis=(1, 2)))


def _pairs(flat: int) -> Array:
    """Where ∂²/∂y_i∂y_j stands among the second derivatives."""
    return np.array([[0]] if flat == 1 else [[0, 1], [1, 2]])


def _unroll(local: Array, radius: Array) -> tuple[Array, Array]:
    """Flat coordinates for offsets (t, z) from a plane, and which are on the centre's own sheet.

    With the Hessian H of a fitted quadric, (I - zH/3)⁻¹ t is close to arc length. Plain t would
    crowd the points where the surface turns away, and lose a digit on coarse clouds.
    """
    t, z, flat = local[..., :-1] / radius[:, None, None], local[..., -1] / radius[:, None], local.shape[2] - 1
    reach = np.linalg.norm(t, axis=2)
    gentle, V = np.abs(z) <= 0.9 * reach, polynomials.vandermonde(t, 2)[..., 1:]
    weighted = V * (gentle / (0.01 + reach**2 + z**2) ** 4)[..., None]
    quadric = np.linalg.solve(weighted.mT @ V + 1e-6 * np.eye(V.shape[2]), weighted.mT @ z[..., None])
    hessian = quadric[:, flat:, 0][:, _pairs(flat)] * (1 + np.eye(flat))
    curvatures, axes = np.linalg.eigh(hessian)
    shrink = 1 - z[..., None] * curvatures[:, None] / 3
    on_sheet = gentle & (np.abs(z - (V @ quadric)[..., 0]) <= 0.4 * reach) & (shrink > 0.5).all(axis=2)
    return t @ axes / np.maximum(shrink, 0.5) * radius[:, None, None], on_sheet


def make_charts(points: Array, near: Array, normals: Array | None, kernel: Kernel | None, degree: int) -> Charts:
    """Charts on the sets ``near``, each led by its centre. A row takes the highest degree that is stable, or -1."""
    offsets, flat = points[near] - points[near[:, :1]], points.shape[1] - 1
    frames = tangent_frames(fit_planes(offsets)[0] if normals is None else normals)
    radius = np.linalg.norm(offsets[:, -1], axis=1)
    y, on_sheet = _unroll(offsets @ frames.mT, radius)
    places = compact(np.where(on_sheet, np.arange(near.size).reshape(near.shape), -1))
    counts, orders = (places >= 0).sum(axis=1), polynomials.exponents(flat, 2)[1:]
    functionals = Functionals(orders, np.eye(len(orders))[:, :, None])
    y, step = y.reshape(-1, flat), 2 * radius / near.shape[1] ** (1 / flat)
    weights, degrees = np.zeros((len(orders), *places.shape)), np.full(len(near), -1)
    for trial in range(degree + 2, max(2, getattr(kernel, "min_degree", 0)) - 1, -1):
        enough = counts >= min(1.3 * polynomials.count(flat, trial), near.shape[1]) if trial > degree else True
        rows = np.flatnonzero((degrees < 0) & enough)
        if rows.size:
            scheme = Scheme(choose_kernel(kernel, trial, 2, flat), trial)
            found, norms, _ = weigh(y, np.zeros((len(rows), flat)), places[rows], functionals, scheme)
            stable = norms[-1] * step[rows] ** 2 <= tolerable(trial)
            weights[:, rows[stable]], degrees[rows[stable]] = found[:, stable], trial
    first, second, X = weights[:flat], weights[flat:][_pairs(flat)], offsets.reshape(-1, flat + 1)[places]
    tangents, bends = np.einsum("imn,mna->mia", first, X), np.einsum("ijmn,mna->mija", second, X)
    return Charts(np.where(places >= 0, near.ravel()[places], -1), first, second, tangents, bends, degrees)
