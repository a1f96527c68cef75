"""Figures and axes, and saving them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import AnyPath, atomic, check_target
from ..io.writing import PICTURE_FORMATS
from ..nodes.cloud import Cloud
from ..validation import Array, printable


def plain(text: str) -> str:
    """A user's text, which Matplotlib must not take for mathematics."""
    return printable(text).replace("$", r"\$")


@contextmanager
def figure(
    path: AnyPath | None, size: tuple[float, float], ax: Any = None, inputs: Sequence[Path | None] = ()
) -> Iterator[Any]:
    """The figure of ``ax`` or a new one, saved at the end if there is a path. Only one to be shown goes to pyplot."""
    target = None if path is None else check_target(path, PICTURE_FORMATS, inputs)
    if ax is not None:
        drawing = ax.figure
    elif target is None:
        from matplotlib import pyplot

        drawing = pyplot.figure(figsize=size, layout="constrained")
    else:
        from matplotlib.figure import Figure

        drawing = Figure(figsize=size, layout="constrained")
    yield drawing
    if target is not None:
        with atomic(target) as temporary:
            drawing.savefig(temporary, dpi=120)


@contextmanager
def axes(cloud: Cloud, path: AnyPath | None, ax: Any) -> Iterator[Any]:
    """Axes that suit the cloud's dimension and shape."""
    if cloud.dim > 3:
        raise InputError(f"Pictures show up to 3 dimensions, not {cloud.dim}.")
    if ax is not None and (ax.name == "3d") != (cloud.dim == 3):
        raise InputError(f"A {cloud.dim}D cloud needs axes made with{'out' * (cloud.dim < 3)} projection='3d'.")
    extent = np.ptp(cloud.points, axis=0) + 1e-300
    height = float(np.clip(5.3 * extent[1] / extent[0] + 0.7, 2.5, 6)) if cloud.dim == 2 else 2.0 + cloud.dim
    with figure(path, (7, height), ax, [cloud.source]) as drawing:
        yield drawing.add_subplot(projection="3d" if cloud.dim == 3 else None) if ax is None else ax


def frame(ax: Any, points: Array, names: str = "xyz") -> None:
    """Equal scales, and the ``names`` on the axes."""
    from matplotlib.ticker import MaxNLocator

    dim = points.shape[1]
    ax.set(**{f"{axis}label": name for axis, name in zip("xyz"[:dim], names, strict=False)})
    if dim == 2:
        ax.set_aspect("equal")
    elif dim == 3:
        lower, upper = points.min(axis=0), points.max(axis=0)
        extent = np.maximum(upper - lower, 0.05 * (upper - lower).max() + 1e-300)
        middle = (lower + upper) / 2
        ax.set(**{f"{name}lim": (m - e / 2, m + e / 2) for name, m, e in zip("xyz", middle, extent, strict=True)})
        ax.set_box_aspect(extent, zoom=0.88)
        for name, low, high, share in zip("xyz", lower, upper, extent / extent.max(), strict=True):
            axis = getattr(ax, f"{name}axis")
            ticks = MaxNLocator(4 if share > 0.6 else 2, steps=[1, 2, 5, 10]).tick_values(low, high)
            ticks = ticks[np.abs(ticks - (low + high) / 2) <= 0.51 * (high - low)]
            ticks = ticks[(name == "x") | (ticks > low + 0.1 * (high - low))]  # there the axis before ends
            axis.set_ticks(ticks if share > 0.15 else ticks[-1:])  # a short axis has room for one
            axis.set_tick_params(labelsize=8, pad=1 if name != "z" else 3)
            axis.labelpad = 4 + 8 * share**2


def dots(points: Array) -> Array:
    """Coordinates as the rows that ``scatter`` takes; points on a line get height 0."""
    return np.pad(points, [(0, 0), (0, int(points.shape[1] == 1))]).T


def dot_size(count: int) -> float:
    return float(np.clip(12_000 / max(count, 1), 0.3, 16))
