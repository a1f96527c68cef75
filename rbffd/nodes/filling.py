"""The cells that fill a cloud's domain, whether or not the cloud came from a mesh."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import quietly
from ..validation import Array
from .cells import SIMPLEX_KINDS
from .cloud import Cells, Cloud
from .connectivity import Connectivity
from .regions import NO_REGIONS, NodeRegions, Regions
from .zone_cells import BareNodes, with_cells


def _triangulate(cloud: Cloud) -> tuple[Array, Regions]:
    """Return simplices for a cloud without cells or unused nodes, and its regions if the simplices follow them."""
    if isinstance(cloud.regions, NodeRegions):
        with suppress(BareNodes), quietly():
            meshed = with_cells(cloud)
            return meshed.cells[0].nodes, meshed.regions
    regions = NO_REGIONS if isinstance(cloud.regions, NodeRegions) else cloud.regions
    return Connectivity(cloud).triangulate().simplices, regions


def _filled(cloud: Cloud) -> Cloud | None:
    simplices, regions = _triangulate(cloud.subset(cloud.used) if cloud.unused.size else cloud)
    if not len(simplices := cloud.used[simplices]):
        return None
    is_mirrored = np.linalg.det(np.diff(cloud.points[simplices], axis=1)) < 0
    simplices[is_mirrored, :2] = simplices[is_mirrored, 1::-1]
    return replace(cloud, cells=[Cells(SIMPLEX_KINDS[cloud.dim], simplices)], regions=regions)


def filled(cloud: Cloud) -> Cloud:
    """Return the cloud with cells: those of its mesh, or else positively oriented simplices that fill its domain.

    A cloud stays without cells if it has over three dimensions, or if no boundary and normals tell its domain.
    """
    if cloud.cells or cloud.sides is None or not cloud.boundary.size or cloud.dim > 3 or cloud.is_part:
        return cloud
    return cloud.remembered("filled", lambda: _filled(cloud)) or cloud


def cells_by_kind(cloud: Cloud) -> dict[str, Array]:
    """Return the cells of ``filled`` as one new, locked (C, k) array for each kind.

    Polygons with different numbers of corners cannot share an array, so their kinds then end in those numbers.
    """
    blocks, found = filled(cloud).cells, defaultdict(list)
    are_mixed = len({nodes.shape[1] for kind, nodes in blocks if kind == "polygon"}) > 1
    for kind, nodes in blocks:
        found[f"{kind}{nodes.shape[1]}" if kind == "polygon" and are_mixed else kind].append(nodes)
    arrays = {kind: np.concatenate(own, dtype=np.intp) for kind, own in found.items()}
    for array in arrays.values():
        array.flags.writeable = False
    return arrays
