"""The plain record of a cloud, which everything inside works on. ``api/cloud.py`` has its public face."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..basis.by_pixel import PixelGrid
from ..spatial.lattice import Lattice
from ..validation import Array
from .regions import NO_REGIONS, Regions
from .sides import Sides

Found = TypeVar("Found")


class Cells(NamedTuple):
    """A block of cells of one kind, named and ordered as in meshio."""

    kind: str
    nodes: Array


@dataclass(frozen=True, eq=False, repr=False)
class Cloud:
    """N nodes in d dimensions. It takes over its arrays, which must be checked already, and locks them.

    ``boundary``, ``groups`` and ``unused`` have node numbers in rising order. ``faces`` has an entry only for a group
    whose nodes do not tell its faces.
    """

    points: Array  # (N, d)
    boundary: Array
    groups: Mapping[str, Array]
    sides: Sides | None  # the normals of the boundary nodes, several at a corner; None if they are unknown
    cells: Sequence[Cells] = ()
    lattice: Lattice | None = None
    unused: Array = field(default_factory=lambda: np.empty(0, np.intp))  # in no cell, and so in no formula
    normals: Array | None = None  # (N, d): the means of the sides' normals, unless they are given
    faces: Mapping[str, Array] = field(default_factory=dict)  # by group, the nodes of each face, padded with -1
    source: Path | None = None  # the file that the cloud was read from, which is never overwritten
    is_part: bool = False  # whether these are one rank's own nodes alone
    numbers: Array | None = None  # the numbers of those nodes in the whole, if it is not numbered rank by rank
    regions: Regions = NO_REGIONS
    point_data: Mapping[str, Array] = field(default_factory=dict)  # by name, the (N, ...) values that its file had
    doubts: Array | None = None  # if known: how far the true boundary may be, at each node, from the one the nodes tell
    pixels: PixelGrid | None = None  # the image that the cells come from
    cache: dict[Any, Any] = field(init=False, default_factory=dict)  # what was found out, for later calls

    def __post_init__(self) -> None:
        vars(self).update(points=np.ascontiguousarray(self.points), groups=dict(self.groups), cells=tuple(self.cells))
        if self.normals is None and self.sides is not None:
            vars(self).update(normals=self.sides.mean_normals(len(self)))
        for array in self.points, self.boundary, self.normals, *self.groups.values(), *self.point_data.values():
            if array is not None:
                array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Cloud, tuple(getattr(self, part.name) for part in fields(self) if part.init)

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        counts = f"{len(self)} nodes in {self.dim}D, {len(self.boundary)} on the boundary"
        regions = f", regions {list(self.regions.names)}" if self.regions.names else ""
        return f"<NodeCloud: {counts}, groups {list(self.groups)}{regions}>"

    @property
    def dim(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def interior(self) -> Array:
        inside = np.ones(len(self), bool)
        inside[self.boundary] = inside[self.unused] = False
        nodes = np.flatnonzero(inside)
        nodes.flags.writeable = False
        return nodes

    @cached_property
    def used(self) -> Array:
        return np.delete(np.arange(len(self)), self.unused)

    def remembered(self, key: Any, find: Callable[[], Found]) -> Found:
        """Return what ``find`` gives. It is called only the first time for each ``key``."""
        if key not in self.cache:
            self.cache[key] = find()
        return self.cache[key]

    def subset(self, nodes: Array) -> "Cloud":
        """The given used nodes, in rising order, with the cells if those use no others."""
        numbers = np.full(len(self) + 1, -1)  # the last entry serves the padding
        numbers[nodes] = np.arange(len(nodes))
        boundary, *members = (numbers[n][numbers[n] >= 0] for n in (self.boundary, *self.groups.values()))
        sides = None if self.sides is None else self.sides.renumbered(numbers)
        groups = dict(zip(self.groups, members, strict=True))
        regions = self.regions.subset(nodes)
        bare = Cloud(self.points[nodes], boundary, groups, sides, (), self.lattice, regions=regions)
        cells = [Cells(block.kind, numbers[block.nodes]) for block in self.cells]
        if not cells or any(block.nodes.min(initial=0) < 0 for block in cells):
            return bare
        faces = {name: numbers[own] for name, own in self.faces.items()}
        doubts = None if self.doubts is None else self.doubts[nodes]
        return replace(bare, cells=cells, faces=faces, regions=self.regions, doubts=doubts)
