"""The smoothing that some noisy data call for, by Wahba's generalized maximum likelihood.

The data are taken as a polynomial, plus a random function whose covariance is the kernel, plus white noise. The
smoothing is the variance of the noise over that of the function. Unlike cross-validation, this seldom smooths too
little, which derivatives would suffer most from.
"""

import numpy as np
from scipy import linalg

from ..basis.kernels import kernel_unit
from ..spatial.precision import spread_sample
from ..spatial.search import Search
from ..stencils.batch import Scheme
from ..stencils.careful import Frame
from ..validation import Array

_LARGEST_SET, _POINTS = 1500, 6000
"""The likelihood is that of sets of up to the first number of points, and the second in all. That takes seconds."""

_CANDIDATES = np.logspace(-14, 3, 171)
"""These shares of the kernel matrix's greatest eigenvalue are tried. They span from rounding to a mere polynomial."""


def _spectrum(points: Array, values: Array, scheme: Scheme) -> tuple[Array, Array]:
    """Return the eigenvalues of a set's kernel matrix beside the polynomials, and the values in its eigenvectors."""
    frame = Frame(points, points.mean(axis=0), scheme.degree, scheme.rounding)
    others = linalg.qr(frame.U)[0][:, frame.rank :] if frame.rank else np.eye(len(points))
    sizes, vectors = np.linalg.eigh(others.T @ frame.gram(scheme.kernel) @ others)
    return sizes.clip(0) * kernel_unit(scheme.kernel, frame.radius), vectors.T @ (others.T @ values)


def choose_smoothing(points: Array, values: Array, scheme: Scheme, size: int) -> float:
    """Return the likeliest smoothing for (N, k) real values, and an interpolant on sets of this size."""
    # A row that is there twice would look like a measurement without noise.
    kept = np.sort(np.unique(np.hstack([points, values]), axis=0, return_index=True)[1])
    points, values, sets = points[kept], values[kept], np.arange(len(kept))[None]
    if (size := min(size, _LARGEST_SET)) < len(points):
        sets = Search(points).query(spread_sample(points, _POINTS // size), size)[0]
    spectra = [_spectrum(points[own], values[own], scheme) for own in sets]
    sizes, parts = (np.concatenate(own) for own in zip(*spectra, strict=True))
    if not sizes.any():  # the polynomials explain all, whatever the smoothing
        return 1.0
    variances = sizes + sizes.max() * _CANDIDATES[:, None]
    squares = (parts / np.abs(parts).max(axis=0).clip(1e-300)) ** 2
    misfits = np.log((1 / variances @ squares[:, squares.any(axis=0) | (not squares.any())]).clip(1e-300)).mean(axis=1)
    return float(sizes.max() * _CANDIDATES[(misfits + np.log(variances).mean(axis=1)).argmin()])
