"""The interpolants, global and local, and the checks of their input."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import threads
from ..basis.complex import by_parts
from ..basis.kernels import Kernel, choose_kernel
from ..basis.operators import Functionals, Identity, Operator, Slope, gradient, resolve
from ..columns.frames import is_frame
from ..errors import InputError, warn
from ..neighbors.sets import Nearest
from ..spatial.duplicates import require_distinct
from ..spatial.precision import rounding, spread_sample
from ..spatial.search import Search, spatial_order
from ..stencils.batch import Scheme
from ..stencils.single import FLAT_ADVICE, FLAT_KERNEL, MAX_SET
from ..validation import Array, as_floats, as_integer, as_numbers, as_points, as_positive, place, sample
from .formulas import TWINS, LocalFormulas, local_formulas
from .patch import Patch
from .smoothing import choose_smoothing

MAX_GLOBAL = 20_000
"""The most points in one dense system, which then takes 3.2 GB."""

_SURROUNDINGS = 10
"""The nearest points that show the spacing round a pair of twins, of which several may be twins too."""

_TWINS_CHECKED = 500
"""The most twins round which a global interpolant is tried, so that the check costs less than the solve."""

_ROUNDING = 1e-4
"""Constant values have no range, and the function may leave them by this share. More than that counts as noise."""


class Interpolant(ABC):
    """What ``interpolate`` returns. Call it with (M, d) points for the values there.

    On a deficient set, such as points on a circle, the data determine the values on that circle and
    the derivatives along it. Anything else comes from a polynomial part of lower degree, as does what a
    nearly deficient set would determine only by magnifying errors; ``determined`` tells which is which.
    """

    def __init__(self, points: Array, values: Array, scheme: Scheme, workers: int | None) -> None:
        self._points, self._scheme, self._workers = points, scheme, workers
        # A complex column is kept as two real ones.
        self._values, self._shape, self._dtype = (
            values.reshape(len(points), -1).view(float),
            values.shape[1:],
            values.dtype,
        )

    def __repr__(self) -> str:
        count, dim = self._points.shape
        return f"<Interpolant: {count} points in {dim}D, {self._scheme.kernel}, degree {self._scheme.degree}>"

    @property
    def smoothing(self) -> float:
        """The smoothing that was given, or that was chosen from the data."""
        return self._scheme.smoothing

    def __call__(self, points: ArrayLike) -> Array:
        return self.derivative(Identity(), points)

    def derivative(self, operator: Operator, at: ArrayLike) -> Array:
        """The operator applied to the interpolant, at (M, d) points. Array coefficients have M values."""
        functionals, points = self._resolve(operator, at, may_be_complex=True)

        def applied(coefficients: Array) -> Array:
            out, real = (
                np.empty((len(points), self._values.shape[1])),
                Functionals(functionals.orders, coefficients.copy()),
            )
            return self._fill(out, self._apply, real, points).view(self._dtype).reshape(len(points), *self._shape)

        return by_parts(applied, functionals.coefficients)  # type: ignore[no-any-return]

    def determined(self, operator: Operator, at: ArrayLike) -> Array:
        """Whether the data determine the operator's value at each point, at the full degree and stably.

        ``Identity()`` asks about the value itself.
        """
        functionals, at = self._resolve(operator, at)
        return self._fill(np.empty(len(at), bool), self._determined, functionals, at)

    def error(self, operator: Operator, at: ArrayLike) -> Array:
        """E(w) at each point: the worst error on the unit ball of the native space; infinite if not determined."""
        functionals, at = self._resolve(operator, at)
        kernel, least = self._scheme.kernel, 2 * functionals.order
        if kernel.smoothness <= least:
            raise InputError(f"E(w) does not exist for {kernel}: it needs s > {least} here.")
        return self._fill(np.empty(len(at)), self._error, functionals, at)

    @property
    @abstractmethod
    def condition(self) -> float:
        """The paper's condition number, of [MᵀK_X; P_Xᵀ]; for a local interpolant, the worst of 100 sets."""

    @abstractmethod
    def _chunks(self, at: Array) -> list[Array]: ...
    @abstractmethod
    def _apply(self, functionals: Functionals, at: Array) -> Array: ...
    @abstractmethod
    def _determined(self, functionals: Functionals, at: Array) -> Array: ...
    @abstractmethod
    def _error(self, functionals: Functionals, at: Array) -> Array: ...

    def _fill(
        self, out: Array, function: Callable[[Functionals, Array], Array], functionals: Functionals, at: Array
    ) -> Array:
        def fill(rows: Array) -> None:
            out[rows] = function(functionals.take(rows), at.take(rows, axis=0))

        threads.run(fill, self._chunks(at), self._workers)
        return out

    def _resolve(self, operator: Operator, at: ArrayLike, may_be_complex: bool = False) -> tuple[Functionals, Array]:
        dim = self._points.shape[1]
        points = as_points(at, "at", dim, empty=True)

        def field(factor: Any) -> Array:
            if isinstance(factor, Slope):
                raise InputError(
                    f"An interpolant takes no Diffusion with a varying k. Write it out, with {gradient(dim)[0]}."
                )
            return sample(factor, points, "The coefficient")

        functionals = resolve([operator], dim, field, may_be_complex)
        choose_kernel(self._scheme.kernel, self._scheme.degree, functionals.order, dim)
        return functionals, points

    def _warn_of_noise(self) -> None:
        warn(
            f"{self._scheme.kernel} {FLAT_KERNEL} of the interpolant, or points with different values nearly "
            f"coincide. {FLAT_ADVICE} For noisy data, use smoothing='auto'."
        )


class _Global(Interpolant):
    def __init__(self, points: Array, values: Array, scheme: Scheme, workers: int | None) -> None:
        super().__init__(points, values, scheme, workers)
        self._patch = Patch(points, self._values, scheme)
        if not scheme.smoothing and (twins := self._swinging_twins()).size:
            warn(
                f"Points with different values nearly coincide, as in row {twins[0]}, at {place(points[twins[0]])}. "
                "The interpolant swings far round them. Merge them, or use smoothing or neighbors."
            )
        elif self._patch.noisy:
            self._warn_of_noise()

    def _swinging_twins(self) -> Array:
        """The rows of points with a twin, round which the function leaves the values' range by more than its width."""
        points, values = self._points, self._values
        if len(points) < 3:
            return np.empty(0, int)
        sets, radii = Search(points).query(None, _SURROUNDINGS)
        twins = np.flatnonzero(np.linalg.norm(points[sets[:, 1]] - points, axis=1) < TWINS * radii)
        twins = spread_sample(twins, _TWINS_CHECKED)
        midpoints = (points[sets[twins]] + points[twins, None]) / 2
        found = self(midpoints.reshape(-1, points.shape[1])).view(float).reshape(*midpoints.shape[:2], values.shape[1])
        low, high = values.min(axis=0), values.max(axis=0)
        margin = high - low + _ROUNDING * np.abs(high)
        return np.sort(twins[((found < low - margin) | (found > high + margin)).any(axis=(1, 2))])

    @cached_property
    def condition(self) -> float:
        return self._patch.condition()

    def _chunks(self, at: Array) -> list[Array]:
        return threads.chunks(np.arange(len(at)), 100_000 // (self._points.size + len(self._patch.v)) + 4)

    def _apply(self, functionals: Functionals, at: Array) -> Array:
        return self._patch.apply(functionals, at)

    def _determined(self, functionals: Functionals, at: Array) -> Array:
        return self._patch.determined(functionals, at)

    def _error(self, functionals: Functionals, at: Array) -> Array:
        return np.where(self._determined(functionals, at), self._patch.error(functionals, at), np.inf)


class _Local(Interpolant):
    """Each point has the interpolant on its nearest data."""

    def __init__(self, points: Array, values: Array, scheme: Scheme, workers: int | None, size: int) -> None:
        super().__init__(points, values, scheme, workers)
        self._search, self._size, self._noisy = Search(points), size, False
        extents = np.ptp(points, axis=0)
        self._proportions = extents / (extents.max() or 1.0)

    def _patch(self, nodes: Array) -> Patch:
        return Patch(self._points[nodes], self._values[nodes], self._scheme)

    def _formulas(self, functionals: Functionals, at: Array) -> tuple[Array, LocalFormulas]:
        """The (M, n) sets of (M, d) points, and the formulas on them."""
        sets, radii = self._search.nearest(at, self._size)
        return sets, local_formulas(self._points, self._proportions, at, sets, radii, functionals, self._scheme)

    @cached_property
    def condition(self) -> float:
        sets = self._search.nearest(spread_sample(self._points, 100), self._size)[0]
        return max(self._patch(nodes).condition() for nodes in sets)

    def _chunks(self, at: Array) -> list[Array]:
        return threads.chunks(spatial_order(at), threads.chunk_size(self._size))

    def derivative(self, operator: Operator, at: ArrayLike) -> Array:
        self._noisy = False
        result = super().derivative(operator, at)
        if self._noisy:
            self._warn_of_noise()
        return result

    def _apply(self, functionals: Functionals, at: Array) -> Array:
        sets, formulas = self._formulas(functionals, at)
        self._noisy |= formulas.noisy
        return np.asarray(np.einsum("in,inc->ic", formulas.weights, self._values.take(sets, axis=0)))

    def _determined(self, functionals: Functionals, at: Array) -> Array:
        return self._formulas(functionals, at)[1].determined

    def _error(self, functionals: Functionals, at: Array) -> Array:
        (sets, formulas), errors = self._formulas(functionals, at), np.full(len(at), np.inf)
        for i in np.flatnonzero(formulas.determined):
            errors[i] = self._patch(sets[i]).error(functionals.take([i]), at[[i]])[0]
        return errors


def interpolate(
    points: ArrayLike,
    values: ArrayLike,
    *,
    kernel: Kernel | None = None,
    degree: int | None = None,
    neighbors: Nearest | int | None = None,
    smoothing: float | Literal["auto"] = 0.0,
    workers: int | None = None,
) -> Interpolant:
    """A function through ``values``, (N,) or (N, ...), at (N, d) points, which may lie on a curve or surface.

    Parameters
    ----------
    kernel, degree
        Default: degree 2 and r^5; degree 1 and r^3 beyond three dimensions.
    neighbors
        ``Nearest(n)``, or just n, for a local interpolant: each value then comes from the n nearest
        points alone. Default: one dense system, for up to 20,000 points.
    smoothing
        Added to the diagonal of the kernel matrix. Above 0 the function only passes near the data. It
        has the kernel's unit, so for r^5 it changes with the fifth power of the unit of length. ``"auto"`` chooses it
        from the data, in any unit.

    Examples
    --------
    >>> t = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    >>> circle = np.column_stack([np.cos(t), np.sin(t)])
    >>> f = interpolate(circle, np.exp(circle[:, 0]))
    >>> f([[0.6, 0.8]]).round(5), f.determined(Identity(), [[0.6, 0.8], [0, 0]])
    (array([1.82212]), array([ True, False]))
    """
    if not is_frame(points):
        points = as_floats(getattr(points, "points", points), "points")
    points, data = (
        as_points(points, dim=1 if np.ndim(points) == 1 else None).copy(),
        as_numbers(values, "values").copy(),
    )
    count, dim = points.shape
    if data.shape[:1] != (count,) or not data.size:
        raise InputError(f"values has shape {data.shape}, but needs a row for each of the {count} points.")
    if (bad := np.flatnonzero(~np.isfinite(data.reshape(count, -1)).all(axis=1))).size:
        raise InputError(f"values is not finite in row {bad[0]}, at {place(points[bad[0]])}. Leave that point out.")
    if isinstance(smoothing, numbers.Real) and smoothing == 0:
        require_distinct(points)
    elif not (isinstance(smoothing, str) and smoothing == "auto"):
        as_positive(smoothing, "smoothing, unless it is 0 or 'auto',")
    if degree is None:
        degree = max(2 if dim <= 3 else 1, getattr(kernel, "min_degree", 0))
    scheme = Scheme(choose_kernel(kernel, degree, 0, dim), degree, rounding(points))
    threads.count_workers(workers)

    def smoothed(size: int) -> Scheme:
        columns = data.reshape(count, -1).view(float)
        chosen = choose_smoothing(points, columns, scheme, size) if smoothing == "auto" else float(smoothing)
        return replace(scheme, smoothing=chosen)

    if neighbors is None:
        if count > MAX_GLOBAL:
            raise InputError(
                f"A global interpolant of {count:,} points needs {8e-9 * count**2:,.1f} GB, and the limit is "
                f"{MAX_GLOBAL:,} points. Pass neighbors=Nearest(30), for a local one."
            )
        return _Global(points, data, smoothed(count), workers)
    size = neighbors.n if isinstance(neighbors, Nearest) else as_integer(neighbors, "neighbors, if not Nearest(n),", 1)
    if size > (most := min(count, MAX_SET)):
        raise InputError(f"neighbors asks for {size} of {count} points. Use {most} or fewer, or leave it out.")
    return _Local(points, data, smoothed(size), workers, size)
