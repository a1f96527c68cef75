"""Data between the nodes: from a function where it answers, and else from a fit to its values at the nodes."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import threads
from ...basis import polynomials
from ...basis.complex import by_parts, is_complex
from ...basis.data import probe
from ...basis.fitting import Fits, fit
from ...basis.operators import Slope
from ...neighbors.rings import Rings
from ...nodes.jumps import STEEP
from ...nodes.triangulation import Triangulation, shapes
from ...validation import Array, as_numbers

_OVERSHOOT = 0.05
"""A fit that leaves the linear interpolant by this share of the data overshoots at a jump, and gives way to it."""

_MISSES = 0.2
"""A fit that overshoots is kept if it misses the data at the vertices by less than this share of its distance from the
linear interpolant. The data are then smooth, but strongly curved."""


def overshoots(values: Array, linear: Array, sizes: Array) -> Array:
    """Tell whether each row of (M, Q) fitted values is too far from the linear ones, for data of these sizes."""
    return np.asarray(np.abs(values - linear).max(axis=1) > _OVERSHOOT * sizes)


class _LocalFits(NamedTuple):
    """Polynomials about ``means``, in the coordinates ``offset @ maps``, and the largest value that each has fitted."""

    fits: Fits
    means: Array
    maps: Array
    sizes: Array

    def values(self, offsets: Array) -> Array:
        return np.asarray(self.means[:, None] + self.fits.values(offsets @ self.maps))


class Interpolator:
    """Evaluates numbers, functions, arrays and their slopes in the simplices of a mesh, by fits of some degree."""

    def __init__(self, mesh: Triangulation, degree: int) -> None:
        self.mesh, self.degree = mesh, degree

    @cached_property
    def _rings(self) -> Rings:
        return Rings(self.mesh)

    def at_nodes(self, data: Any, nodes: Array) -> Array:
        """Return the values at an array of nodes, with NaN at the padding -1 and wherever there is none."""
        if callable(data):
            distinct, places = np.unique(nodes.clip(0), return_inverse=True)
            values = probe(data, self.mesh.points[distinct])[places.reshape(nodes.shape)]
        else:
            values = np.broadcast_to(as_numbers(data, "The data"), len(self.mesh.points))[nodes]
        return np.where((nodes >= 0) & np.isfinite(values), values, np.nan)

    def _fit_round(self, data: Any, nodes: Array) -> _LocalFits:
        """Fit the data by weighted least squares, on the rings round each of the nodes."""
        points, frames = self.mesh.points, self._rings.frames(nodes)
        sets = self._rings.sets(nodes, frames, 2 * polynomials.count(points.shape[1], self.degree))[0]
        offsets = (points[sets] - points[nodes, None]) @ frames.maps
        spacing = np.linalg.norm(offsets[:, 1], axis=1)[:, None, None].clip(1e-300)
        offsets, values = offsets / spacing, self.at_nodes(data, sets)
        weights = np.isfinite(values) / (1 + np.einsum("ika,ika->ik", offsets, offsets)) ** 2
        values = np.nan_to_num(values)
        means = (weights * values).sum(axis=1) / weights.sum(axis=1).clip(1e-300)
        fits = fit(offsets, weights, values - means[:, None], self.degree)
        return _LocalFits(fits, means, frames.maps / spacing, np.abs(values).max(axis=1))

    def source_at_nodes(self, source: Any, used: Array, is_dirichlet: Array) -> Array:
        """Return a source's values at the nodes ``used``, and NaN elsewhere. Those that it lacks are extrapolated.

        The equation does not hold at a Dirichlet node, so users often leave the source at 0 on all of those.
        """
        known, is_fixed = np.full(len(is_dirichlet), np.nan), is_dirichlet[used]
        known[used] = self.at_nodes(source, used)
        missing = used[np.isnan(known[used]) | (is_fixed & (not known[used[is_fixed]].any()))]
        known[missing] = np.nan
        result, at_centre = known.copy(), np.zeros((1, 1, self.mesh.points.shape[1]))
        for nodes in threads.chunks(missing, 50_000):
            result[nodes] = self._fit_round(known, nodes).values(at_centre)[:, 0]
        return result

    def _interpolate(self, data: Any, axis: int | None, cells: Array, hats: Array, points: Array) -> Array:
        """Evaluate the fit round the first vertex of each simplex, or its derivative along an axis."""
        simplices = self.mesh.simplices[cells]
        corners, (nodes, of_cell) = self.mesh.points[simplices], np.unique(simplices[:, 0], return_inverse=True)
        found = self._fit_round(data, nodes)
        found = _LocalFits(found.fits.take(of_cell), *(part[of_cell] for part in found[1:]))
        own, offsets = self.at_nodes(data, simplices), points - corners[:, :1]
        own = np.where(np.isnan(own), fitted := found.values(corners - corners[:, :1]), own)
        values, linear = found.values(offsets), (hats @ own[..., None])[..., 0]
        misses = np.abs(fitted - own).max(axis=1) > _MISSES * np.abs(values - linear).max(axis=1)
        is_rough = (overshoots(values, linear, found.sizes) & misses)[:, None]
        if axis is None:
            return np.where(is_rough, linear, values)
        linear_slopes = np.einsum("ck,ck->c", own, shapes(corners).slopes[..., axis])[:, None]
        slopes = np.einsum("cqb,cb->cq", found.fits.with_slopes(offsets @ found.maps)[1], found.maps[:, axis])
        return np.where(is_rough, linear_slopes, slopes)

    def coefficient(self, factor: Any, cells: Array, hats: Array, points: Array | None = None) -> Array:
        """Return what ``in_cells`` does. But positive values that vary severalfold in a cell have their logarithms
        fitted, so that a conductivity keeps its sign."""
        values = self.in_cells(factor, cells, hats, points)
        if callable(factor) or isinstance(factor, Slope) or np.iscomplexobj(values):
            return values
        if not np.nanmin(at_nodes := as_numbers(factor, "")) > 0:
            return values
        corners = np.broadcast_to(at_nodes, len(self.mesh.points))[self.mesh.simplices[cells]]
        least, most = np.minimum(corners.min(axis=1), values.min(axis=1)), corners.max(axis=1)
        if (rows := np.flatnonzero(most > STEEP * least)).size:
            own = hats[rows] if hats.ndim == 3 and len(hats) == len(cells) else hats
            logarithms = np.log(at_nodes / np.nanmin(at_nodes))
            values[rows] = np.exp(self.in_cells(logarithms, cells[rows], own, None if points is None else points[rows]))
            values[rows] *= np.nanmin(at_nodes)
        return values

    def in_cells(self, factor: Any, cells: Array, hats: Array, points: Array | None = None) -> Array:
        """Return the (C, Q) values of data, or of their ``Slope``, at barycentric points (Q, d + 1) or (C, Q, d + 1).

        In a sliver, those stand for ``points`` that lie a little outside the simplex.
        """
        data, axis = factor if isinstance(factor, Slope) else (factor, None)
        if is_complex(data, self.mesh.points[self.mesh.simplices[cells[:1], 0]]):
            return by_parts(
                lambda own: self.in_cells(own if axis is None else Slope(own, axis), cells, hats, points), data, True
            )  # type: ignore[no-any-return]
        values = np.full((len(cells), hats.shape[-2]), np.nan)
        for part in threads.chunks(np.arange(len(cells)), 200_000 // values.shape[1]):
            own = hats[part] if hats.ndim == 3 and len(hats) == len(cells) else hats
            at = own @ self.mesh.points[self.mesh.simplices[cells[part]]] if points is None else points[part]
            if callable(data) and axis is None:
                values[part] = probe(data, at)
            if (lacking := np.isnan(values[part]).any(axis=1)).any():
                own = np.broadcast_to(own, (len(part), *hats.shape[-2:]))[lacking]
                values[part[lacking]] = self._interpolate(data, axis, cells[part[lacking]], own, at[lacking])
        return values
