"""Pictures of vector solutions: a deformed body coloured by its stress, and a flow with its streamlines."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..io.files import AnyPath
from ..nodes.cloud import Cloud
from ..validation import Array
from .canvas import axes, frame
from .values import Colours, draw_values, triangles

_SHOWN = 0.08
"""Displacements are magnified by a round factor, until the largest is up to this share of the body's size."""

_PEAK = 99.7
"""The colours end at this percentile of the stress, since at a corner it is infinite."""

_SEEDS = 200
"""Streamlines are traced on a grid with so many points along its longer side."""


def magnification(cloud: Cloud, displacements: Array) -> float:
    wanted = (
        _SHOWN * np.ptp(cloud.points, axis=0).max() / (np.nanmax(np.linalg.norm(displacements, axis=1)) or np.inf)
        or 1.0
    )
    steps = 10 ** np.floor(np.log10(wanted)) * np.array([1, 2, 5])
    return float(steps[steps <= wanted * (1 + 1e-9)].max())


def deformed(cloud: Cloud, displacements: Array) -> Cloud:
    """Return a mesh with its nodes moved. It is only good for pictures."""
    return replace(cloud, points=cloud.points + np.nan_to_num(displacements), pixels=None, lattice=None)


def _bar(ax: Any, drawn: Any, label: str, **options: Any) -> None:
    ax.figure.colorbar(drawn, ax=ax, shrink=0.7, pad=0.12 if ax.name == "3d" else 0.03, **options).set_label(label)


def plot_deformed(cloud: Cloud, displacements: Array, stress: Array, path: AnyPath | None, ax: Any, names: str) -> Any:
    """Draw a mesh as it is deformed, with the colours of a stress. In 2D, dots show its boundary at rest."""
    moved = deformed(cloud, (factor := magnification(cloud, displacements)) * displacements)
    peak = float(np.nanpercentile(stress, _PEAK))
    with axes(cloud, path, ax) as ax:
        if cloud.dim == 2:
            ax.plot(*cloud.points[cloud.boundary].T, ".", color="0.6", markersize=1.5, zorder=0)
        _bar(ax, draw_values(ax, moved, stress, Colours(0.0, peak)), "von Mises stress", extend="max")
        frame(ax, moved.points[cloud.used], names)
        ax.set_title(f"displacements times {factor:g}", fontsize=9)
    return ax


def _streamlines(ax: Any, cloud: Cloud, velocities: Array) -> None:
    from matplotlib.tri import LinearTriInterpolator, Triangulation

    (lower, upper), cells = (own(cloud.points[cloud.used], axis=0) for own in (np.min, np.max)), triangles(cloud)
    counts = (_SEEDS * (upper - lower) / (upper - lower).max()).astype(int).clip(40)
    grid = np.meshgrid(*map(np.linspace, lower, upper, counts))
    try:
        mesh = Triangulation(cloud.points[:, 0], cloud.points[:, 1], cells)
        components = [LinearTriInterpolator(mesh, np.nan_to_num(own))(*grid) for own in velocities.T]
    except RuntimeError:  # the faces of a crack are too much for Matplotlib's search
        ax.quiver(*cloud.points[:: len(cloud) // 600 + 1].T, *velocities[:: len(cloud) // 600 + 1].T, color="white")
    else:
        ax.streamplot(
            *grid, *components, color="white", linewidth=0.6, arrowsize=0.6, density=tuple(1.3 * counts / counts.max())
        )


def plot_flow(cloud: Cloud, velocities: Array, path: AnyPath | None, ax: Any, names: str) -> Any:
    """Draw the speed of a flow, and in 2D its streamlines."""
    speeds = np.linalg.norm(velocities, axis=1)
    with axes(cloud, path, ax) as ax:
        _bar(ax, draw_values(ax, cloud, speeds, Colours(0.0, float(np.nanmax(speeds)))), "speed")
        if cloud.dim == 2:
            _streamlines(ax, cloud, velocities)
        frame(ax, cloud.points[cloud.used], names)
    return ax
