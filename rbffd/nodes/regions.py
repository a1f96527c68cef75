"""Named regions of a cloud.

Regions may overlap, as the sets of a mesh file do. So the domain is divided into *zones*, which do not, and a region is
a set of zones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..domains.facets import group_rows
from ..errors import InputError
from ..validation import Array, choices
from .sides import Sides

REST = "rest"
"""As a key of data by region, it covers what no other key does; unless a region has this name."""


@dataclass(frozen=True, eq=False)
class Regions:
    """``members`` is (zones, names): whether each zone belongs to each of the ``names``. Here there is one zone."""

    names: tuple[str, ...]
    members: Array

    def subset(self, nodes: Array) -> "Regions":
        """On some nodes, in rising order, and without cells."""
        return self

    def zones_of(self, name: str) -> Array:
        """A mask of the zones."""
        return self.members[:, self.names.index(name)]

    def describe(self, zone: int) -> str:
        """For messages: the smallest region that has the zone."""
        own = np.flatnonzero(self.members[zone])
        if not own.size:
            return f"the part that is in no region, whose key is {REST!r}"
        return f"region {self.names[own[self.members[:, own].sum(axis=0).argmin()]]!r}"

    def pick(self, keys: Sequence[str]) -> Array:
        """For each zone, the number of the key that covers it, or -1. A region within another wins over it."""
        for key in keys:
            if key not in self.names and key != REST:
                hint = choices(key, self.names) if self.names else _NO_REGIONS
                raise InputError(f"The cloud has no region {key!r}. {hint}")
        rest = keys.index(REST) if REST in keys and REST not in self.names else -1
        picks, named = np.full(len(self.members), -1), [key for key in keys if key in self.names]
        for key in sorted(named, key=lambda key: -self.zones_of(key).sum()):
            earlier = picks[self.zones_of(key)]
            if earlier.max() >= 0 and (np.ptp(earlier) or len(earlier) == self.zones_of(keys[earlier[0]]).sum()):
                raise InputError(
                    f"The regions {keys[earlier.max()]!r} and {key!r} overlap, and neither lies within the other, so "
                    "it is not clear whose data hold there. Give data for only one of them."
                )
            picks[self.zones_of(key)] = keys.index(key)
        return np.where(picks < 0, rest, picks)


_NO_REGIONS = "It has none at all: name them in the mesh, or with domain.with_region(name, shape)."

NO_REGIONS = Regions((), np.zeros((1, 0), bool))


@dataclass(frozen=True, eq=False)
class CellRegions(Regions):
    """Of a mesh: the zone ``of_cells``, block after block."""

    of_cells: Array

    def subset(self, nodes: Array) -> Regions:
        return NO_REGIONS

    @classmethod
    def of(cls, cells: Mapping[str, Array]) -> "CellRegions":
        """From a mask of the cells for each name. The zones of the first name come first."""
        table = np.column_stack(list(cells.values()))
        order, starts = group_rows(np.packbits(~table, axis=1))
        members = table[order[starts]]
        rank = np.lexsort(~members.T[::-1])
        zones = np.empty(len(table), np.int32)
        zones[order] = np.repeat(np.argsort(rank), np.diff(starts, append=len(order)))
        return cls(tuple(cells), members[rank], zones)


@dataclass(frozen=True, eq=False)
class NodeRegions(Regions):
    """The regions of a cloud without cells."""

    of_nodes: Array  # the zone of each node; on an interface, one of its zones
    sides: Sides  # the sides of all zones, each with the normal that points out of its zone
    of_sides: Array  # the zone of each side

    def outline(self, zone: int) -> Sides:
        return self.sides.take(self.of_sides == zone)

    def nodes_of(self, zone: int) -> Array:
        return np.union1d(np.flatnonzero(self.of_nodes == zone), self.outline(zone).nodes)

    def subset(self, nodes: Array) -> "NodeRegions":
        kept = np.isin(self.sides.nodes, nodes)
        sides = Sides(np.searchsorted(nodes, self.sides.nodes[kept]), self.sides.normals[kept])
        return replace(self, of_nodes=self.of_nodes[nodes], sides=sides, of_sides=self.of_sides[kept])


def node_regions(regions: Regions, of_nodes: Array, outlines: Sequence[Sides]) -> NodeRegions:
    """From the sides of each zone."""
    sides = Sides(*map(np.concatenate, zip(*outlines, strict=True)))
    of_sides = np.repeat(np.arange(len(outlines)), [len(own.nodes) for own in outlines])
    order, of_nodes = np.argsort(sides.nodes, kind="stable"), of_nodes.astype(np.int32)
    of_nodes[sides.nodes[::-1]] = of_sides[::-1]
    return NodeRegions(regions.names, regions.members, of_nodes, sides.take(order), of_sides[order])
