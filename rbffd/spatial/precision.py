"""How exactly coordinates are known, which decides what counts as zero in a stencil."""

import numpy as np

from ..validation import Array

EPS = float(np.finfo(float).eps)

GOLDEN = (5**0.5 - 1) / 2
"""Its multiples, less their whole parts, spread evenly and follow no pattern."""


def spread_sample(points: Array, size: int) -> Array:
    """Up to ``size`` rows, always the same ones, that follow no pattern of the numbering."""
    if len(points) <= size:
        return points
    return points[(np.arange(size) * GOLDEN % 1 * len(points)).astype(int)]


def rounding(points: Array) -> float:
    """The error of the coordinates if they were saved with the few digits they show, else 0.

    Short numbers may be exact, as 0.25 is. So this is only a bound, which callers ignore where it
    is not far below the spacing.
    """
    values = np.abs(spread_sample(points, 256)).ravel()
    values = values[values > 1e-12 * values.max()]
    if not values.size or values.max() < 1e-100:
        return 0.0
    decade = 10.0 ** np.floor(np.log10(values))
    shifted = values / decade * 10.0 ** np.arange(12)[:, None]
    fits = (np.abs(shifted - np.rint(shifted)) <= 8 * EPS * shifted).all(axis=1)
    bounds = [0.5 * decade.max() / 10.0 ** np.argmax(fits)] if fits.any() else []
    if values.max() < 1e38 and (values.astype(np.float32) == values).all():
        bounds.append(values.max() * 2.0**-24)
    return float(min(bounds, default=0.0))
