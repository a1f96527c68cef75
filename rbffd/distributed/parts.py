"""One rank's part of a cloud that no rank holds whole."""

import numpy as np

from ..geometry.domain import Domain
from ..geometry.shapes import Box
from ..nodes.cloud import NodeCloud
from ..nodes.grid import grid_share
from ..validation import Array
from .ranks import fair_threads, offset, together, world


class Part(NodeCloud):
    """This rank's own nodes, with the arguments of ``NodeCloud``. They may be none, and may lie anywhere.

    Each node is in the part of one rank. Arrays of data then have one value for each node of the part.
    """

    _is_part = True

    def _numbers(self) -> Array:
        """The nodes' numbers in the whole cloud: rank by rank, unless it is a grid."""
        return self._cache.get("numbers", offset(len(self))[0] + np.arange(len(self)))


def grid(domain: Domain, h: float) -> Part:
    """This rank's part of ``rbffd.grid(domain, h)``."""
    comm = world()
    with fair_threads(None), together():
        slab = grid_share(domain, h, comm.rank, comm.size)
    kept = np.arange(len(slab))
    if isinstance(domain, Box):
        numbers = offset(len(slab))[0] + kept
    else:  # all interior nodes come first, and each rank has made all boundary nodes
        first, total = offset(len(slab.interior))
        dealt = np.array_split(np.arange(len(slab.boundary)), comm.size)[comm.rank]
        kept, numbers = np.append(slab.interior, slab.boundary[dealt]), np.append(first + slab.interior, total + dealt)
    own = slab._subset(kept)
    part = Part._of(own.points, own.boundary, own.groups, own._sides, lattice=own._lattice)
    part._cache["numbers"] = numbers
    return part
