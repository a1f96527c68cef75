"""Interpolation as a scikit-learn estimator. Importing this module imports scikit-learn."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .basis.kernels import Kernel
from .errors import InputError
from .interpolation.interpolants import interpolate
from .neighbors.sets import Nearest
from .spatial.duplicates import first_occurrence, repeats
from .validation import Array, as_integer

__all__ = ["RBFRegressor"]


def _without_repeats(X: Array, y: Array) -> tuple[Array, Array]:
    original = first_occurrence(X)
    if original is None:
        return X, y
    rows = repeats(original)
    differ = rows[(np.abs(y[rows] - y[original[rows]]) > 1e-12 * np.abs(y).max()).reshape(len(rows), -1).any(axis=1)]
    if differ.size:
        pairs = ", ".join(f"{original[row]} and {row}" for row in differ[:5])
        raise InputError(
            f"Rows {pairs} of X are the same point with different values ({len(differ)} such repeats), which no "
            "interpolant passes through. Set smoothing above 0."
        )
    return np.delete(X, rows, axis=0), np.delete(y, rows, axis=0)


class RBFRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Kernel regression by ``rbffd.interpolate``. Collinear, constant and one-hot features are welcome.

    Parameters
    ----------
    kernel, degree
        Default: r^3, and degree 1 or as much more as the kernel needs.
    smoothing
        0 interpolates; more gives a smoother function, and in the limit the polynomial of least squares.
        It depends on the features' unit. ``"auto"`` chooses it from the data.
    neighbors
        The number of nearest samples that each prediction uses, at most all. Default: one global fit.

    Attributes
    ----------
    interpolant_
        The fitted function, with its derivatives and diagnostics.
    """

    def __init__(
        self,
        kernel: Kernel | None = None,
        degree: int | None = None,
        smoothing: float | Literal["auto"] = 0.0,
        neighbors: Nearest | int | None = None,
    ) -> None:
        self.kernel = kernel
        self.degree = degree
        self.smoothing = smoothing
        self.neighbors = neighbors

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        points, values = validate_data(self, X, y, dtype=np.float64, multi_output=True, y_numeric=True)
        if self.smoothing == 0:
            points, values = _without_repeats(points, np.asarray(values, dtype=float))
        size: Any = getattr(self.neighbors, "n", self.neighbors)
        degree = max(1, getattr(self.kernel, "min_degree", 1)) if self.degree is None else self.degree
        neighbors = None if size is None else min(as_integer(size, "neighbors", 1), len(points))
        self.interpolant_ = interpolate(
            points, values, kernel=self.kernel, degree=degree, neighbors=neighbors, smoothing=self.smoothing
        )
        return self

    def predict(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return self.interpolant_(validate_data(self, X, dtype=np.float64, reset=False))
