"""A picture of a cloud: its nodes, regions, groups and normals."""

from typing import Any

import numpy as np

from ..domains.facets import components
from ..io.files import AnyPath
from ..nodes.bodies import plain_groups, region_nodes
from ..nodes.cloud import Cloud
from ..nodes.groups import facets_of_group
from ..nodes.triangulation import Triangulation
from ..spatial.precision import spread_sample
from ..validation import Array
from .canvas import axes, dot_size, dots, frame, plain
from .regions import draw_interfaces, region_layers
from .solids import cut_open, draw_surface, sharp_edges, solid_of, subdivided

_MOST_GROUPS = 20


def _layers(cloud: Cloud) -> list[tuple[str, Array, str]]:
    """The name, nodes and colour of the largest groups, and first of the rest of the boundary."""
    groups = sorted(plain_groups(cloud).items(), key=lambda item: -len(item[1]))[:_MOST_GROUPS]
    rest = np.setdiff1d(cloud.boundary, np.concatenate([cloud.boundary[:0], *(nodes for _, nodes in groups)]))
    plain_colour = "0.75" if cloud.dim == 3 else "0.2"
    return [("boundary", rest, plain_colour)] * bool(rest.size) + [(*group, f"C{i}") for i, group in enumerate(groups)]


def _draw_nodes(ax: Any, cloud: Cloud, layers: list[tuple[str, Array, str]]) -> None:
    points, size = cloud.points, dot_size(len(cloud))
    inner = spread_sample(cloud.interior, 2000 if cloud.dim == 3 and cloud.boundary.size else 200_000)
    ax.scatter(*dots(points[inner]), s=size, color="0.7", linewidths=0, rasterized=True)
    for _, nodes, colour in layers:
        shown = spread_sample(nodes, 20_000 if cloud.dim == 3 else 200_000)
        ax.scatter(*dots(points[shown]), s=size + 4, color=colour, linewidths=0)
    if cloud.sides is not None and cloud.sides.nodes.size:
        sides = cloud.sides.take(spread_sample(np.arange(len(cloud.sides.nodes)), 150))
        tails, arrows = points[sides.nodes], 0.035 * np.ptp(points, axis=0).max() * sides.normals
        flat = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.002}
        ax.quiver(*dots(tails), *dots(arrows), color="0.3", **({"linewidth": 0.6} if cloud.dim == 3 else flat))
        if cloud.dim == 2:  # Matplotlib makes room for the tails alone
            ax.update_datalim(tails + arrows)
    draw_interfaces(ax, cloud)


def _draw_solid(ax: Any, cloud: Cloud, solid: Triangulation, layers: list[tuple[str, Array, str]]) -> None:
    """Its faces in the colours of their groups. It is cut open if it hides a cavity, or has regions."""
    from matplotlib.colors import to_rgb

    facets, colours = solid.facets.nodes, np.full((len(solid.facets.nodes), 3), 0.75)
    for name, _, colour in layers:
        if name in cloud.groups:
            colours[facets_of_group(cloud, solid, name)] = to_rgb(colour)
    shells = components(len(cloud), facets[:, :2].ravel(), facets[:, 1:].ravel())[facets[:, 0]]
    tints, members = np.full((len(solid.simplices), 4, 3), 0.9, np.float32), region_nodes(cloud)
    for name, _, colour in (regions := region_layers(cloud)):
        tints[members[name][solid.simplices].all(axis=1)] = to_rgb(colour)
    if regions or np.ptp(shells):
        triangles, lines = cut_open(solid, tints, np.repeat(colours[:, None], 3, axis=1))
        triangles = subdivided(triangles)
        draw_surface(ax, triangles[..., :3], triangles[..., 3:].mean(axis=1), lines)
    else:
        draw_surface(ax, cloud.points[facets], colours, sharp_edges(solid), mesh_lines=True)


def plot_cloud(cloud: Cloud, path: AnyPath | None, ax: Any) -> Any:
    from matplotlib.lines import Line2D

    with axes(cloud, path, ax) as ax:
        layers = region_layers(cloud) + _layers(cloud)
        if (solid := solid_of(cloud)) is None:
            _draw_nodes(ax, cloud, layers)
        else:
            _draw_solid(ax, cloud, solid, _layers(cloud))
        if layers:
            marks = [Line2D([], [], color=colour, marker="o", linestyle="") for _, _, colour in layers]
            names = [" " + plain(name) for name, _, _ in layers]  # a label that starts with _ would be hidden
            beside = 0.98 if cloud.dim == 3 else 1.05
            ax.legend(marks, names, loc="upper left", bbox_to_anchor=(beside, 1), frameon=False)
        frame(ax, cloud.points)
    return ax
