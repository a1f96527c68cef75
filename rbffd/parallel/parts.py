"""One rank's part of a cloud that no rank holds whole."""

from dataclasses import replace

import numpy as np

from ..domains.shapes import Box
from ..domains.solid import Solid
from ..nodes.cloud import Cloud
from ..nodes.grid import grid_share
from ..nodes.regions import NodeRegions
from ..ranks import fair_threads, offset, together, world


def grid_part(domain: Solid, h: float) -> Cloud:
    """This rank's part of a grid, with the numbers that its nodes have in the whole."""
    comm = world()
    with fair_threads(None), together():
        slab = grid_share(domain, h, comm.rank, comm.size)
    kept = np.arange(len(slab))
    if isinstance(domain, Box):
        numbers = offset(len(slab))[0] + kept
    else:  # the nodes of the boundary and the interfaces come last, and each rank has made them all
        on_faces = slab.regions.sides.nodes if isinstance(slab.regions, NodeRegions) else slab.boundary
        (first, total), inner = offset(on_faces.min()), kept[: on_faces.min()]
        dealt = np.array_split(np.arange(len(slab) - len(inner)), comm.size)[comm.rank]
        kept, numbers = np.append(inner, len(inner) + dealt), np.append(first + inner, total + dealt)
    return replace(slab.subset(kept), is_part=True, numbers=numbers)
