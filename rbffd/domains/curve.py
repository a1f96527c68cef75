"""The inside of a closed parametric curve."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..validation import Array, as_points, place
from .faceted import Polygon
from .shapes import central_difference
from .solid import Foot, Shape

_SAMPLES = 4096
_STEP = 2 * np.pi / _SAMPLES


class Curve(Shape):
    """A polygon through many samples finds the neighborhood, and the function itself the last digits."""

    def __init__(self, function: Callable[[Array], ArrayLike], name: str | None = None) -> None:
        if not callable(function):
            raise InputError(f"Curve takes a function of an array of t, not {function!r}.")
        self._function = function
        self._set_names(name)
        t = np.arange(_SAMPLES) * _STEP
        samples, end = self._at(t), self._at(np.array([2 * np.pi - 1e-12]))[0]
        size = np.ptp(samples, axis=0).max()
        if np.linalg.norm(end - samples[0]) > 1e-6 * size:
            raise InputError(f"The Curve is not closed: it starts at {place(samples[0])} and ends at {place(end)}.")
        self._polygon = Polygon(samples)
        middles = (samples + np.roll(samples, -1, axis=0)) / 2
        self._sag = 4 * np.linalg.norm(self._at(t + _STEP / 2) - middles, axis=1).max() + 1e-7 * size
        self.lower, self.upper = samples.min(axis=0) - self._sag, samples.max(axis=0) + self._sag
        self._band = self._polygon.region.boundary.buffer(self._sag)

    def _at(self, t: Array) -> Array:
        points = as_points(self._function(t % (2 * np.pi)), "The Curve's values", 2, empty=True)
        if len(points) != len(t):
            raise InputError(f"A Curve must map M values of t to (M, 2), but gave {points.shape} for M = {len(t)}.")
        return points

    def foot(self, points: Array) -> Foot:
        t = start = (self._polygon.facet(points)[0] + 0.5) * _STEP
        for _ in range(4):
            tangents = central_difference(lambda step, t=t: self._at(t + step), 1e-4)  # type: ignore[misc]
            speed = np.maximum((tangents**2).sum(axis=1), 1e-300)
            t = (t + ((points - self._at(t)) * tangents).sum(axis=1) / speed).clip(start - 2 * _STEP, start + 2 * _STEP)
        tangents = central_difference(lambda step: self._at(t + step), 1e-4)
        speed = np.linalg.norm(tangents, axis=1)
        normals = tangents[:, ::-1] * [1, -1] / np.maximum(speed, 1e-150)[:, None]
        return Foot(self._at(t), normals, np.zeros(len(t), int), speed > 0)

    def inside(self, points: Array) -> Array:
        import shapely

        shapely.prepare(self._band)
        inside, close = self._polygon.inside(points), shapely.contains_xy(self._band, points)
        if close.any():
            foot = self.foot(points[close])
            left = ((points[close] - foot.points) * foot.normals).sum(axis=1) < 0
            inside[close] = left == self._polygon.region.exterior.is_ccw
        return inside
