"""A picture of values at the nodes: a graph in 1D, colours in 2D, a cut-away body or a surface in 3D."""

from typing import Any, NamedTuple

import numpy as np

from ..io.files import AnyPath
from ..nodes import cells as kinds
from ..nodes.cloud import Cloud
from ..spatial.precision import spread_sample
from ..spatial.search import Search
from ..validation import Array
from .canvas import axes, dot_size, frame
from .regions import draw_interfaces
from .solids import cut_open, draw_surface, solid_of, subdivided


def triangles(cloud: Cloud) -> Array:
    """Triangles that cover a 2D domain and leave its holes empty; none for points along a curve."""
    from scipy.spatial import Delaunay, QhullError

    points = cloud.points
    if cloud.cells:
        return kinds.simplices(cloud.cells) if kinds.dimension(cloud.cells[0]) == 2 else np.empty((0, 3), int)
    try:
        found = Delaunay(points - points.mean(axis=0)).simplices
    except QhullError:
        return np.empty((0, 3), int)
    edges = np.linalg.norm(points[found] - points[np.roll(found, 1, axis=1)], axis=2).max(axis=1)
    spacing = Search(points).query(None, 5)[1][found].max(axis=1)
    if cloud.normals is None:
        return found[edges < 2 * spacing] if np.mean(edges < 2 * spacing) > 0.6 else found[:0]
    outer = np.flatnonzero(np.isin(found, cloud.boundary).all(axis=1))
    corners = points[found[outer]]
    heights = ((corners.mean(axis=1, keepdims=True) - corners) * cloud.normals[found[outer]]).sum(axis=2)
    return np.delete(found, outer[(heights.sum(axis=1) > 0) | (edges[outer] > 3 * spacing[outer])], axis=0)


class Colours(NamedTuple):
    """The values at the two ends of a scale of colours, and the name of its map."""

    low: float
    high: float
    name: str | None = None

    @classmethod
    def of(cls, values: Array) -> "Colours":
        return cls(float(np.nanmin(values)), float(np.nanmax(values)))

    @property
    def keywords(self) -> dict[str, Any]:
        return {"vmin": self.low, "vmax": self.high, "cmap": self.name}


def _draw_space(ax: Any, cloud: Cloud, values: Array, scale: Colours) -> Any:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    points, colours = cloud.points, ScalarMappable(Normalize(scale.low, scale.high), scale.name)
    if (solid := solid_of(cloud)) is not None:
        triangles, lines = cut_open(solid, values[solid.simplices, None], values[solid.facets.nodes, None])
    elif cloud.cells and kinds.dimension(cloud.cells[0]) == 2:
        triangles, lines = np.column_stack([points, values])[kinds.simplices(cloud.cells)], np.empty((0, 2, 3))
    else:
        shown = spread_sample(np.arange(len(cloud)), 60_000)
        style = {"s": min(2e5 / len(shown), 80), "linewidths": 0, "depthshade": False, "rasterized": True}
        return ax.scatter(*points[shown].T, c=values[shown], **style, **scale.keywords)
    triangles = subdivided(triangles)
    draw_surface(ax, triangles[..., :3], colours.to_rgba(triangles[..., 3].mean(axis=1))[:, :3], lines)
    return colours


def draw_values(ax: Any, cloud: Cloud, values: Array, scale: Colours) -> Any:
    """Draw values and the interfaces. Returns the curve in 1D, and else what a colour bar needs."""
    points = cloud.points
    if cloud.dim == 1:
        order = np.argsort(points[:, 0])
        (drawn,) = ax.plot(points[order, 0], values[order])
    elif cloud.dim == 3:
        drawn = _draw_space(ax, cloud, values, scale)
    elif len(triangulation := cloud.remembered("triangles of pictures", lambda: triangles(cloud))):
        drawn = ax.tripcolor(*points.T, triangulation, values, shading="gouraud", rasterized=True, **scale.keywords)
    else:
        drawn = ax.scatter(*points.T, c=values, s=2 * dot_size(len(cloud)), linewidths=0, **scale.keywords)
    draw_interfaces(ax, cloud)
    return drawn


def plot_values(cloud: Cloud, values: Array, path: AnyPath | None, ax: Any, label: str, names: str = "xyz") -> Any:
    """Draw values with a colour bar; of complex ones, the real part."""
    values, label = values.real, f"Re {label}" if np.iscomplexobj(values) else label
    with axes(cloud, path, ax) as ax:
        drawn = draw_values(ax, cloud, values, Colours.of(values))
        if cloud.dim == 1:
            ax.set_ylabel(label)
        else:
            bar = ax.figure.colorbar(drawn, ax=ax, shrink=0.7, pad=0.12 if cloud.dim == 3 else 0.03)
            bar.set_label(label, rotation=0, ha="left")
        frame(ax, cloud.points[cloud.used], names)
    return ax
