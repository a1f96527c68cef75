"""A diffusion that depends on the direction: a symmetric, positive definite matrix at each place."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..errors import InputError
from ..validation import Array, as_numbers, place
from .depends import Depends

_ASYMMETRY = 1e-6
"""A matrix is symmetric if its mirrored entries differ by less than this share of its largest."""

_ROUNDING = 1e-13
"""An entry below this share of the largest is what rounding leaves of a 0, as after a rotation."""


@dataclass(frozen=True, eq=False)
class Tensor:
    """The ``entries`` at (i, j) with i <= j that are not 0. Each is a float, a function or an array."""

    dim: int
    entries: dict[tuple[int, int], Any]

    def row(self, i: int) -> list[tuple[int, Any]]:
        """The columns and entries of a row."""
        return [(a + b - i, entry) for (a, b), entry in self.entries.items() if i in (a, b)]


def _require_definite(matrices: Array, points: Array | None) -> None:
    def refuse(wrong: Any, cause: str) -> None:
        if wrong.any():
            where = "" if points is None else f" at {place(points[wrong.argmax()])}"
            raise InputError(
                f"Diffusion's tensor is not {cause}{where}: it is {matrices[wrong.argmax()].tolist()}. It must be "
                "symmetric and positive definite, so that heat flows from hot to cold in every direction."
            )

    refuse(~np.isfinite(matrices).all(axis=(1, 2)), "finite")
    sizes = np.abs(matrices).max(axis=(1, 2))
    refuse(np.abs(matrices - matrices.mT).max(axis=(1, 2)) > _ASYMMETRY * sizes, "symmetric")
    if np.iscomplexobj(matrices):  # an absorbing layer's has no definite part
        return
    # On an axis, a tensor that has the radius as a factor is 0.
    vanishes = (sizes <= _ROUNDING * sizes.max()) & (sizes.max() > 0)
    refuse((np.linalg.eigvalsh(matrices)[:, 0] <= _ROUNDING * sizes) & ~vanishes, "positive definite")


def _tensor(matrices: Array, points: Array | None, entry: Callable[[int, int], Any]) -> Tensor:
    _require_definite(matrices, points)
    dim, least = matrices.shape[1], _ROUNDING * np.abs(matrices).max(axis=(1, 2))
    pairs = combinations_with_replacement(range(dim), 2)
    return Tensor(dim, {(i, j): entry(i, j) for i, j in pairs if (np.abs(matrices[:, i, j]) > least).any()})


def constant_tensor(matrix: Array) -> Tensor:
    if matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"Diffusion's k has shape {matrix.shape}. Give a number, one value a node, a (d, d) matrix, or an "
            "(N, d, d) array with one matrix a node."
        )
    return _tensor(matrix[None], None, lambda i, j: (matrix[i, j] + matrix[j, i]).item() / 2)


def on_nodes(k: Any, points: Array) -> Any:
    """The ``Tensor`` of an array or function with a matrix for each of the (N, d) points; any other k as it is."""
    count, dim = points.shape
    if isinstance(k, float | complex | dict | Tensor | Depends) or not count:
        return k
    with np.errstate(all="ignore"):
        values = as_numbers(k(points.copy()), "The values of Diffusion's k") if callable(k) else k
    if callable(k) and values.shape == (dim, dim) and count != dim:
        return constant_tensor(values)
    if values.ndim == 2 and not callable(k):
        return constant_tensor(values)
    if values.ndim != 3:
        return k
    if values.shape != (count, dim, dim):
        raise InputError(
            f"Diffusion's tensor has shape {values.shape}: give one ({dim}, {dim}) matrix for each of the {count} "
            "points, with the points along the first axis."
        )

    def entry(i: int, j: int) -> Any:
        return (lambda x: np.asarray(k(x))[:, i, j]) if callable(k) else (values[:, i, j] + values[:, j, i]) / 2

    return _tensor(values, points, entry)
