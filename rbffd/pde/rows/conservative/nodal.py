"""Data between the nodes: from a function where it answers, and else from its values at the nodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .... import threads
from ....basis import polynomials
from ....basis.fitting import Fits, fit
from ....basis.operators import Slope
from ....neighbors.rings import Rings
from ....nodes.connectivity import Cover
from ....nodes.triangulation import shapes
from ....validation import Array, as_floats

_ROUGH = 0.05
"""A fit that leaves the linear interpolant by this share of the data overshoots at a jump, and is not used."""


def probe(function: Callable[..., Any], points: Array, *more: Array) -> Array:
    """A function at (..., d) points, and NaN where it has no value.

    A point between nodes may lie a little outside a curved boundary, where the user's function need not be defined.
    """
    flat = [np.array(a.reshape(-1, a.shape[-1])) for a in (points, *more)]
    try:
        with np.errstate(all="ignore"):
            values = as_floats(function(*flat) if points.size else 0.0, "A value")
        values = values if values.shape == (len(flat[0]),) else np.broadcast_to(values, len(flat[0]))
    except (ValueError, ArithmeticError, LookupError):
        return np.full(points.shape[:-1], np.nan)
    return np.where(np.isfinite(values), values, np.nan).reshape(points.shape[:-1])


class LocalFits(NamedTuple):
    """Polynomials about ``means``, and the largest of the values that each was fitted to."""

    fits: Fits
    means: Array
    sizes: Array

    @classmethod
    def of(cls, offsets: Array, values: Array, degree: int) -> "LocalFits":
        """For (M, k) values at (M, k, d) offsets in spacings. NaN marks a value that is missing."""
        weights = np.isfinite(values) / (1 + np.einsum("ika,ika->ik", offsets, offsets)) ** 2
        values = np.nan_to_num(values)
        means = (weights * values).sum(axis=1) / weights.sum(axis=1).clip(1e-300)
        return cls(fit(offsets, weights, values - means[:, None], degree), means, np.abs(values).max(axis=1))

    def take(self, which: Array) -> "LocalFits":
        return LocalFits(self.fits.take(which), self.means[which], self.sizes[which])

    def values(self, offsets: Array) -> Array:
        return np.asarray(self.means[:, None] + self.fits.values(offsets))

    def overshoots(self, values: Array, linear: Array) -> Array:
        """Whether each fit's (M, Q) values are too far from those of the linear interpolant."""
        return np.asarray(np.abs(values - linear).max(axis=1) > _ROUGH * self.sizes)


class NodalData:
    """Evaluates numbers, functions, arrays and their slopes in the simplices of a cover."""

    def __init__(self, cover: Cover, degree: int) -> None:
        self.mesh = cover.triangulation
        self.points, self.simplices = cover.triangulation.points, cover.triangulation.simplices
        self.rings, self.degree = Rings(cover), degree

    def at_nodes(self, data: Any, nodes: Array) -> Array:
        """The values at an array of nodes; NaN at the padding -1, and where there is none."""
        if callable(data):
            distinct, places = np.unique(nodes.clip(0), return_inverse=True)
            values = probe(data, self.points[distinct])[places.reshape(nodes.shape)]
        else:
            values = np.broadcast_to(as_floats(data, "The data"), len(self.points))[nodes]
        return np.where((nodes >= 0) & np.isfinite(values), values, np.nan)

    def _fit_round(self, data: Any, nodes: Array) -> tuple[LocalFits, Array]:
        """A fit on the set of each node, and the (M, d, d) map from offsets to the fit's."""
        frames, size = self.rings.frames(nodes), 2 * polynomials.count(self.points.shape[1], self.degree)
        sets = self.rings.sets(nodes, frames, size)[0]
        offsets = (self.points[sets] - self.points[nodes, None]) @ frames.maps
        spacing = np.linalg.norm(offsets[:, 1], axis=1)[:, None, None].clip(1e-300)
        return LocalFits.of(offsets / spacing, self.at_nodes(data, sets), self.degree), frames.maps / spacing

    def completed(self, values: Array, missing: Array) -> Array:
        """The nodal values, with those of the nodes ``missing`` extrapolated from the others."""
        values = values.copy()
        values[missing] = np.nan
        for nodes, known in ((part, values.copy()) for part in threads.chunks(missing, 50_000)):
            values[nodes] = self._fit_round(known, nodes)[0].values(np.zeros((len(nodes), 1, self.points.shape[1])))[
                :, 0
            ]
        return values

    def _interpolate(self, data: Any, axis: int | None, cells: Array, hats: Array, points: Array) -> Array:
        simplices = self.simplices[cells]
        corners, (nodes, of_cell) = self.points[simplices], np.unique(simplices[:, 0], return_inverse=True)
        fits, maps = self._fit_round(data, nodes)
        fits, maps = fits.take(of_cell), maps[of_cell]
        own, offsets = self.at_nodes(data, simplices), (points - corners[:, :1]) @ maps
        own = np.where(np.isnan(own), fits.values((corners - corners[:, :1]) @ maps), own)
        values, linear = fits.values(offsets), (hats @ own[..., None])[..., 0]
        rough = fits.overshoots(values, linear)[:, None]
        if axis is None:
            return np.where(rough, linear, values)
        steady = np.einsum("ck,ck->c", own, shapes(corners).slopes[..., axis])[:, None]
        return np.where(rough, steady, np.einsum("cqb,cb->cq", fits.fits.with_slopes(offsets)[1], maps[:, axis]))

    def in_cells(self, factor: Any, cells: Array, hats: Array, points: Array | None = None) -> Array:
        """(C, Q) values of a coefficient or its ``Slope``, at barycentric points (Q, d + 1) or (C, Q, d + 1).

        Those of a sliver stand for ``points`` that are a little outside.
        """
        data, axis = factor if isinstance(factor, Slope) else (factor, None)
        hats = np.broadcast_to(hats, (len(cells), *hats.shape[-2:]))
        values = np.full(hats.shape[:2], np.nan)
        for part in threads.chunks(np.arange(len(cells)), 200_000 // hats.shape[1]):
            at = hats[part] @ self.points[self.simplices[cells[part]]] if points is None else points[part]
            if callable(data) and axis is None:
                values[part] = probe(data, at)
            if (lacking := np.isnan(values[part]).any(axis=1)).any():
                part = part[lacking]
                values[part] = self._interpolate(data, axis, cells[part], hats[part], at[lacking])
        return values
