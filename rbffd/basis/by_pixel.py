"""Data that have one value for each pixel of an image."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..validation import Array, as_numbers
from .data import map_arrays

_ON_FACE = 1e-9
"""A point within this share of a pixel's size from its face lies on that face."""


class PixelGrid(NamedTuple):
    """The mask of the pixels ``inside`` the domain, and their ``spacing`` along each axis."""

    inside: Array
    spacing: Array

    def around(self, points: Array, reach: float = _ON_FACE) -> Iterator[tuple[Array, ...]]:
        """Yield the pixels at each corner of a box round some points. Its ``reach`` is in pixels."""
        for steps in product((-reach, reach), repeat=points.shape[1]):
            yield tuple((points / self.spacing + steps).clip(0, np.subtract(self.inside.shape, 1)).astype(int).T)

    def holds(self, points: Array, margin: float) -> Array:
        """Mask the points that are within a ``margin``, of up to half a pixel, from the domain."""
        in_image = ((places := points / self.spacing) >= -margin) & (places <= np.add(self.inside.shape, margin))
        return np.asarray(
            in_image.all(axis=1) & np.any([self.inside[own] for own in self.around(points, margin)], axis=0)
        )

    def functions(self, data: Any) -> Any:
        """Return data with each array that has the shape of the image turned into a function of the points."""

        def convert(array: Any) -> Any:
            is_image = np.shape(array) == self.inside.shape if hasattr(array, "shape") else False
            return ByPixel(self, np.array(as_numbers(array, "The field"))) if is_image else array

        return map_arrays(data, convert)


@dataclass(frozen=True, eq=False)
class ByPixel:
    """The function that has some ``values`` in the pixels of a ``grid``."""

    grid: PixelGrid
    values: Array

    def __repr__(self) -> str:
        return "a field by pixel"

    def __call__(self, points: Array) -> Array:
        """On a face between pixels, one that is inside the domain gives the value."""
        pixels = next(self.grid.around(points))
        values, pending = self.values[pixels], np.flatnonzero(~self.grid.inside[pixels])
        for pixels in self.grid.around(points[pending]):
            values[pending[self.grid.inside[pixels]]] = self.values[pixels][self.grid.inside[pixels]]
        return values

    def crossings(self, contrast: float) -> Array:
        """Return the places at which two pixels that touch diagonally are so many times the two beside them."""
        sizes, found = np.where(self.grid.inside, np.abs(self.values), np.nan), []
        for axes in combinations(range(sizes.ndim), 2):
            windows = sliding_window_view(np.pad(sizes, [(0, 1)] * sizes.ndim, constant_values=np.nan), (2, 2), axes)
            one, other = windows[..., [0, 1], [0, 1]], windows[..., [0, 1], [1, 0]]
            crosses = (one.min(-1) > contrast * other.max(-1)) | (other.min(-1) > contrast * one.max(-1))
            found.append((np.argwhere(crosses) + np.isin(np.arange(sizes.ndim), axes) / 2 + 0.5) * self.grid.spacing)
        return np.concatenate(found)

    def jumps_at(self, points: Array) -> Array:
        """Mask the points at which pixels with different values meet."""
        own = self(points)
        return np.any(
            [self.grid.inside[pixels] & (self.values[pixels] != own) for pixels in self.grid.around(points)], axis=0
        )
