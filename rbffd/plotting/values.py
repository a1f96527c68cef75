"""A picture of values at the nodes: a graph in 1D, colours in 2D, a cut-away body or a surface in 3D."""

from typing import Any

import numpy as np

from ..domains.facets import area_normals
from ..io.files import AnyPath
from ..nodes import cells as kinds
from ..nodes.cloud import Cells, Cloud
from ..nodes.sides import unit
from ..spatial.precision import spread_sample
from ..spatial.search import Search
from ..validation import Array
from .canvas import axes, dot_size, frame
from .regions import draw_interfaces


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


def _cut_away(points: Array, at: Array) -> Array:
    """How deep each of ``at`` is in the quarter that faces the viewer; negative outside it."""
    low, extent = points.min(axis=0), np.ptp(points, axis=0)
    share = (at - low) / np.where(extent > 0, extent, 1)
    return np.minimum(0.5 - share[:, 1], share[:, 2] - 0.5)


def _draw_space(ax: Any, cloud: Cloud, values: Array) -> Any:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    points, top = cloud.points, kinds.dimension(cloud.cells[0]) if cloud.cells else 0
    if top < 2:
        shown, count = np.arange(len(cloud)), len(cloud)
        if cloud.boundary.size and cloud.interior.size:  # only the skin of what is left can be seen
            depth = _cut_away(points, points)
            shown = np.flatnonzero((depth <= 0) & (np.isin(shown, cloud.boundary) | (depth > -2 * count ** (-1 / 3))))
        shown = spread_sample(shown, 60_000)
        return ax.scatter(
            *points[shown].T,
            c=values[shown],
            s=min(2e5 / len(shown), 80),
            linewidths=0,
            depthshade=False,
            rasterized=True,
        )
    if top == 3:
        left = [
            Cells(kind, nodes[_cut_away(points, points[nodes[:, :4]].mean(axis=1)) <= 0]) for kind, nodes in cloud.cells
        ]
        facets = kinds.boundary_facets(points, [cells for cells in left if len(cells.nodes)] or cloud.cells)
    else:
        facets = kinds.simplices(cloud.cells)
    colours = ScalarMappable(Normalize(np.nanmin(values), np.nanmax(values)))
    light = 0.6 + 0.4 * np.abs(unit(area_normals(points, facets)) @ unit(np.array([0.3, -0.5, 0.8])))
    faces = colours.to_rgba(values[facets].mean(axis=1))[:, :3] * light[:, None]
    ax.add_collection3d(Poly3DCollection(points[facets], facecolors=faces, edgecolors=faces, linewidths=0.3))
    return colours


def plot_values(cloud: Cloud, values: Array, path: AnyPath | None, ax: Any) -> Any:
    with axes(cloud, path, ax) as ax:
        points = cloud.points
        if cloud.dim == 1:
            order = np.argsort(points[:, 0])
            ax.plot(points[order, 0], values[order])
            ax.set_ylabel("u")
        else:
            if cloud.dim == 3:
                colours = _draw_space(ax, cloud, values)
            elif len(cover := triangles(cloud)):
                colours = ax.tripcolor(*points.T, cover, values, shading="gouraud", rasterized=True)
            else:
                colours = ax.scatter(*points.T, c=values, s=2 * dot_size(len(cloud)), linewidths=0)
            ax.figure.colorbar(colours, ax=ax, shrink=0.8, pad=0.1 if cloud.dim == 3 else 0.03)
        draw_interfaces(ax, cloud)
        frame(ax, points[cloud.used])
    return ax
