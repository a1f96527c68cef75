"""Pictures of several solutions on one cloud: side by side, or one after another in an animation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import AnyPath, atomic, check_target
from ..io.series import ANIMATION_FORMATS
from ..nodes.cloud import Cloud
from ..validation import Array
from .canvas import axes, figure, frame
from .values import Colours, draw_values

MOST_PANELS, _MOST_FRAMES = 12, 120
"""More panels could not be told apart, and more frames would take minutes to draw."""


def evenly(count: int, most: int) -> Array:
    """Return at most so many of ``count`` numbers, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def plot_panels(
    cloud: Cloud,
    rows: Sequence[Array],
    titles: Sequence[str],
    path: AnyPath | None,
    names: str,
    colours: Colours,
    shapes: Sequence[Cloud] = (),
) -> Any:
    """Draw each of some rows of values in a panel with one scale of colours; in 1D, as one curve. Returns the
    figure. Each panel may show the cloud in one of some ``shapes``."""
    if cloud.dim > 3:
        raise InputError(f"Pictures show up to 3 dimensions, not {cloud.dim}.")
    if cloud.dim == 1:
        with axes(cloud, path, None) as ax:
            for values, title in zip(rows, titles, strict=True):
                draw_values(ax, cloud, values, colours).set_label(title)
            frame(ax, cloud.points[cloud.used], names)
            ax.legend()
        return ax.figure
    extent = np.ptp(cloud.points, axis=0) + 1e-300
    shape = float(np.clip(extent[1] / extent[0], 0.2, 2.5)) if cloud.dim == 2 else 0.9
    columns = int(np.clip(np.round(np.sqrt(1.5 * len(rows) * shape)), 1, len(rows)))
    lines, width = -(-len(rows) // columns), min(3.2 / min(shape, 1) ** 0.5, 11 / columns)
    with figure(path, (width * columns + 1, (width * shape + 0.4) * lines), None, [cloud.source]) as drawing:
        for number, (values, title) in enumerate(zip(rows, titles, strict=True), 1):
            ax = drawing.add_subplot(lines, columns, number, projection="3d" if cloud.dim == 3 else None)
            drawn = draw_values(ax, shown := shapes[number - 1] if shapes else cloud, values, colours)
            frame(ax, shown.points[cloud.used], names)
            ax.set_axis_off()
            ax.set_title(title)
        drawing.colorbar(drawn, ax=drawing.axes, shrink=0.6).set_label("u", rotation=0, ha="left")
    return drawing


def animate(cloud: Cloud, rows: Array, times: Array, path: AnyPath, names: str, colours: Colours) -> None:
    """Save an animation of the (T, N) values at some times."""
    from matplotlib.animation import PillowWriter
    from matplotlib.figure import Figure

    target, writer = check_target(path, ANIMATION_FORMATS, [cloud.source]), PillowWriter(fps=10)
    drawing = Figure(figsize=(6.4, 4.8), layout="constrained")
    with axes(cloud, None, drawing.add_subplot(projection="3d" if cloud.dim == 3 else None)) as ax:
        pass
    with atomic(target) as temporary, writer.saving(drawing, temporary, dpi=80):
        for number in evenly(len(times), _MOST_FRAMES):
            ax.clear()
            drawn = draw_values(ax, cloud, rows[number], colours)
            frame(ax, cloud.points[cloud.used], names)
            ax.set_title(f"t = {times[number]:.4g}")
            if cloud.dim == 1:
                ax.set_ylim(colours.low, colours.high + 1e-300)
            elif not number:
                drawing.colorbar(drawn, ax=ax, shrink=0.7).set_label("u", rotation=0, ha="left")
            writer.grab_frame()
            drawing.set_layout_engine("none")  # so that the axes stay in place
