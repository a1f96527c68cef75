"""Regions in pictures."""

from typing import Any

import numpy as np

from ..nodes.bodies import region_nodes, without_cells
from ..nodes.cloud import Cloud
from ..nodes.regions import NodeRegions
from ..spatial.search import Search
from ..validation import Array

_TINTS = ["#a6cee3", "#fdbf6f", "#b2df8a", "#cab2d6", "#fb9a99", "#e5d8bd", "#8dd3c7", "#fccde5"]


def region_layers(cloud: Cloud) -> list[tuple[str, Array, str]]:
    """The name, interior nodes and colour of the largest regions, the smaller last. None if all nodes are alike."""
    if len(cloud.regions.members) == 1:
        return []
    regions = sorted(region_nodes(cloud).items(), key=lambda item: -item[1].sum())[: len(_TINTS)]
    return [(name, cloud.interior[own[cloud.interior]], _TINTS[i]) for i, (name, own) in enumerate(regions)]


def draw_interfaces(ax: Any, cloud: Cloud) -> None:
    """As lines, in 1D and 2D. Each node of an interface is joined to the next along it."""
    from matplotlib.collections import LineCollection

    if cloud.dim > 2 or not isinstance(regions := without_cells(cloud), NodeRegions):
        return
    shared = regions.sides.nodes[regions.of_sides != regions.of_nodes[regions.sides.nodes]]
    if cloud.dim == 1:
        for x in cloud.points[shared, 0]:
            ax.axvline(x, color="0.6", linewidth=0.8)
        return
    for zone in range(len(regions.members)):
        sides = regions.outline(zone)
        points = cloud.points[sides.nodes]
        near = Search(points).query(None, 16)[0]
        steps, tangents = points[near] - points[:, None], sides.normals[:, ::-1] * [1, -1]
        ahead = np.einsum("ika,ia->ik", steps, tangents) > 0.8 * np.linalg.norm(steps, axis=2)
        ahead &= np.einsum("ika,ia->ik", sides.normals[near], sides.normals) > 0.5
        ends = np.column_stack([sides.nodes, sides.nodes[near[np.arange(len(near)), ahead.argmax(axis=1)]]])
        ends = ends[ahead.any(axis=1) & np.isin(ends, shared).all(axis=1)]
        ax.add_collection(LineCollection(list(cloud.points[ends]), colors="0.15", linewidths=0.6), autolim=False)
