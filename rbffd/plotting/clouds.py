"""A picture of a cloud: its nodes, regions, groups and normals."""

from typing import Any

import numpy as np

from ..io.files import AnyPath
from ..nodes.bodies import plain_groups
from ..nodes.cloud import Cloud
from ..spatial.precision import spread_sample
from .canvas import axes, dot_size, dots, frame, plain
from .regions import draw_interfaces, region_layers

_MOST_GROUPS = 20


def plot_cloud(cloud: Cloud, path: AnyPath | None, ax: Any) -> Any:
    with axes(cloud, path, ax) as ax:
        points, size = cloud.points, dot_size(len(cloud))
        hidden = cloud.dim == 3 and cloud.boundary.size
        inner = spread_sample(cloud.interior, 2000 if hidden else 200_000)
        ax.scatter(*dots(points[inner]), s=size, color="0.7", linewidths=0, rasterized=True)
        own_groups = plain_groups(cloud).items()
        groups = sorted(own_groups, key=lambda item: -len(item[1]))[:_MOST_GROUPS]
        rest = np.setdiff1d(cloud.boundary, np.concatenate([cloud.boundary[:0], *(nodes for _, nodes in groups)]))
        layers = [("boundary", rest, "0.2")] * bool(rest.size) + [(*group, f"C{i}") for i, group in enumerate(groups)]
        layers = region_layers(cloud) + layers
        marks = [
            ax.scatter(
                *dots(points[spread_sample(nodes, 20_000 if cloud.dim == 3 else 200_000)]),
                s=size + 4,
                color=colour,
                linewidths=0,
            )
            for _, nodes, colour in layers
        ]
        if cloud.sides is not None and cloud.sides.nodes.size:
            sides = cloud.sides.take(spread_sample(np.arange(len(cloud.sides.nodes)), 150))
            arrows = *dots(points[sides.nodes]), *dots(0.035 * np.ptp(points, axis=0).max() * sides.normals)
            style = (
                {"linewidth": 0.6}
                if cloud.dim == 3
                else {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.002}
            )
            ax.quiver(*arrows, color="0.3", **style)
        if marks:
            names = [" " + plain(name) for name, _, _ in layers]  # a label that starts with _ would be hidden
            ax.legend(marks, names, loc="upper left", bbox_to_anchor=(1.05, 1), frameon=False)
        draw_interfaces(ax, cloud)
        frame(ax, points)
    return ax
