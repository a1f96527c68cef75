"""A cloud's counts and spacing, and anything odd about it."""

from typing import Any

import numpy as np

from ..spatial.lattice import find_lattice
from ..spatial.search import Search
from ..validation import place
from .bodies import region_nodes
from .cells import is_hollow
from .cloud import Cloud


def survey(cloud: Cloud) -> dict[str, Any]:
    points, odd, spacing = cloud.points[cloud.used], [], None
    if len(points) > 2 * cloud.dim:
        search = Search(points)
        nearest, around = search.query(None, 2)[1], search.query(None, 2 * cloud.dim + 1)[1]
        spacing = dict(zip(("least", "median", "most"), np.percentile(nearest, [0, 50, 100]).tolist(), strict=True))
        if (close := np.flatnonzero(nearest < 0.05 * around)).size:
            odd.append(f"{len(close)} nodes nearly coincide with another, the first at {place(points[close[0]])}")
        if (lone := np.flatnonzero(nearest > 10 * around[search.query(None, 2)[0][:, 1]])).size:
            odd.append(f"{len(lone)} nodes lie far from all others, the first at {place(points[lone[0]])}")
    if cloud.unused.size:
        first = cloud.points[cloud.unused[0]]
        odd.append(f"no cell uses {len(cloud.unused)} of the nodes, the first at {place(first)}")
    if is_hollow(cloud):
        odd.append("it is an outline or a surface, with no interior: `rbffd nodes` fills a closed one")
    elif not cloud.boundary.size:
        odd.append("it has no boundary: --detect-boundary finds one")
    elif not cloud.interior.size:
        odd.append("all nodes are on the boundary: refine the mesh")
    elif cloud.normals is None:
        odd.append("it has no normals, which flux conditions need: --detect-boundary estimates them")
    return {
        "dimension": cloud.dim,
        "nodes": len(cloud),
        "interior": len(cloud.interior),
        "boundary": len(cloud.boundary),
        "cells": {cells.kind: len(cells.nodes) for cells in cloud.cells},
        "groups": {name: len(nodes) for name, nodes in cloud.groups.items()},
        "regions": {name: int(nodes.sum()) for name, nodes in region_nodes(cloud).items()},
        "fields": list(cloud.point_data),
        "lower": points.min(axis=0).tolist(),
        "upper": points.max(axis=0).tolist(),
        "spacing": spacing,
        "lattice": (cloud.lattice or find_lattice(points)) is not None,
        "odd": odd,
    }
