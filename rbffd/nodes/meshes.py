"""A mesh becomes a cloud: its boundary and normals come from the cells."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..domains import facets as topology
from ..spatial.search import Search
from ..validation import Array
from . import cells as kinds
from .cloud import Cells, Cloud
from .groups import is_told_by_nodes, stack_faces
from .normals import boundary_sides, end_sides
from .orientation import upright
from .regions import NO_REGIONS, CellRegions, Regions
from .sides import Sides


@dataclass
class Mesh:
    """What a file holds. ``groups`` has node numbers, and ``fields`` a value or vector a node.

    Of the cells of a group, ``regions`` has those of the highest dimension, and ``faces`` those of the next.
    """

    points: Array
    cells: list[Cells] = field(default_factory=list)
    groups: dict[str, Array] = field(default_factory=dict)
    fields: dict[str, Array] = field(default_factory=dict)
    faces: dict[str, list[Cells]] = field(default_factory=dict)
    regions: dict[str, list[Cells]] = field(default_factory=dict)

    @property
    def top(self) -> int:
        """The highest dimension of a cell."""
        return max(map(kinds.dimension, self.cells), default=0)

    def free_name(self, wanted: str, otherwise: str) -> str:
        return otherwise if wanted in self.groups else wanted

    def add_node_set(self, name: str, nodes: Array) -> None:
        """If a name is given to a region and to nodes too, its group is those nodes, and the region stays."""
        if name in self.regions and not self.faces.get(name):
            self.groups.pop(name, None)
        self.add_to_group(name, nodes)

    def add_to_group(self, name: str, nodes: Array) -> None:
        self.groups[name] = np.union1d(self.groups.get(name, np.empty(0, np.intp)), nodes).astype(np.intp)

    def add_tagged(self, blocks: Sequence[tuple[Cells, Array]], names: dict[tuple[int, int], str]) -> None:
        """Group cells by their tags; ``names`` is by (dimension, tag).

        A tag without a name is called by its number, after a word unless it marks the boundary.
        """
        top, found, taken = self.top, defaultdict(list), set(names.values())
        for cells, tags in blocks:
            dim = kinds.dimension(cells)
            word = "" if dim == max(top - 1, 1) else "region" if dim == top else ["point", "edge"][dim]
            order = np.argsort(tags, kind="stable")
            values, starts = np.unique(tags[order], return_index=True)
            for tag, rows in zip(values.tolist(), np.split(order, starts[1:]), strict=True):
                if tag > 0:
                    unnamed = f"unnamed{tag}" if f"{word}{tag}" in taken else f"{word}{tag}"
                    found[names.get((dim, tag), unnamed)].append(Cells(cells.kind, cells.nodes[rows]))
        for name, parts in found.items():
            self.add_cells(name, parts)

    def add_cells(self, name: str, blocks: Sequence[Cells]) -> None:
        """Put cells in a group. Those that may be faces of the boundary, or a region, are kept as such.

        If a name is given to a region and to faces too, its group is the faces alone.
        """
        top, is_region_alone = self.top, name in self.regions and not self.faces.get(name)
        faces = self.faces.setdefault(name, [])
        faces += [cells for cells in blocks if kinds.dimension(cells) == top - 1]
        self.add_region(name, blocks)
        if faces and is_region_alone:
            self.groups.pop(name, None)
        if blocks := [cells for cells in blocks if not faces or kinds.dimension(cells) < top]:
            nodes = np.concatenate([cells.nodes.ravel() for cells in blocks])
            self.add_to_group(name, np.flatnonzero(np.bincount(nodes)) if len(nodes) > len(self.points) else nodes)

    def add_region(self, name: str, blocks: Sequence[Cells]) -> None:
        """Of those cells that have the highest dimension, if there are any."""
        top = self.top
        if own := [cells for cells in blocks if len(cells.nodes) and kinds.dimension(cells) == top > 0]:
            self.regions.setdefault(name, []).extend(own)

    def body(self) -> list[Cells]:
        """The cells of the highest dimension, with positive volumes; none if there are only vertices."""
        top = self.top
        blocks = kinds.distinct([cells for cells in self.cells if top and kinds.dimension(cells) == top])
        return [upright(self.points, cells) for cells in blocks]

    def merged(self, original: Array) -> "Mesh":
        """With each node replaced by its ``original``, and the others left out."""
        kept, number = np.unique(original, return_inverse=True)
        cells = [Cells(block.kind, number[block.nodes]) for block in self.cells]
        groups = {name: np.unique(number[nodes]) for name, nodes in self.groups.items()}
        faces, regions = (
            {name: [Cells(b.kind, number[b.nodes]) for b in blocks] for name, blocks in named.items()}
            for named in (self.faces, self.regions)
        )
        fields = {name: values[kept] for name, values in self.fields.items()}
        return Mesh(self.points[kept], cells, groups, fields, faces, regions)


def varying_axes(points: Array, least: int) -> list[int]:
    """The axes left after dropping, last first, those along which all points agree; ``least`` stay."""
    extent, keep = np.array([np.ptp(column) for column in points.T]), list(range(points.shape[1]))
    for axis in reversed(range(len(extent))):
        if len(keep) > least and extent[axis] <= 1e-12 * max(extent.max(), abs(points[0, axis])):
            keep.remove(axis)
    return keep


def coincident(points: Array, nodes: Array) -> Array | None:
    """For each point, the first of ``nodes`` at the same place up to rounding; ``None`` if all differ."""
    if len(nodes) < 2:
        return None
    near = nodes[Search(points[nodes]).query(None, 3)[0]]
    same = np.abs(points[near] - points[nodes, None]).max(axis=2) <= 1e-10 * np.ptp(points[nodes], axis=0).max()
    if same.sum() == len(nodes):
        return None
    return topology.components(len(points), np.broadcast_to(nodes[:, None], near.shape)[same], near[same])


def _are_alike(first: Cells, second: Cells) -> bool:
    return (first.kind, first.nodes.shape[1]) == (second.kind, second.nodes.shape[1])


def mesh_regions(mesh: Mesh, body: list[Cells]) -> Regions:
    """A file may list a cell once for each of its regions, so cells are found by their corners."""
    counts, masks = [len(cells.nodes) for cells in body], dict[str, Array]()
    named = {name: blocks for name, blocks in mesh.regions.items() if blocks}
    if len(named) == 1 and sum(len(cells.nodes) for blocks in named.values() for cells in blocks) == sum(counts):
        return CellRegions(tuple(named), np.ones((1, 1), bool), np.zeros(sum(counts), np.int32))
    for first, cells in zip(np.cumsum(counts) - counts, body, strict=True):
        alike = [(name, own) for name, blocks in named.items() for own in blocks if _are_alike(own, cells)]
        corners = [kinds.corners(own) for own in (cells, *(own for _, own in alike))]
        order, starts = topology.group_rows(np.sort(np.concatenate(corners), axis=1))
        originals = np.empty(len(order), int)
        originals[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(order)))
        found = np.split(originals, np.cumsum([len(own) for own in corners])[:-1])[1:]
        for (name, _), numbers in zip(alike, found, strict=True):
            masks.setdefault(name, np.zeros(sum(counts), bool))[first + numbers] = True
    return CellRegions.of({name: masks[name] for name in named}) if named else NO_REGIONS


def _outline_sides(points: Array, segments: Array) -> Sides:
    """The sides of closed loops, which face out of the region that an odd number of them enclose."""
    from ..domains.faceted import Faceted

    normals = topology.area_normals(points, segments)
    inward = Faceted(points, segments, {}).holds(points[segments].mean(axis=1) + 1e-6 * normals)
    return boundary_sides(points, np.where(inward[:, None], segments[:, ::-1], segments))


def mesh_cloud(mesh: Mesh) -> Cloud:
    body, used = mesh.body(), np.zeros(len(mesh.points), bool)
    for cells in body:
        used[cells.nodes] = True
    if not body:
        return Cloud(mesh.points[:, varying_axes(mesh.points, 1)], np.empty(0, np.intp), mesh.groups, None)
    top = kinds.dimension(body[0])
    points = np.ascontiguousarray(mesh.points[:, varying_axes(mesh.points[used], top)])
    facets = kinds.boundary_facets(points, body)
    boundary, sides = np.unique(facets), None
    if top == points.shape[1] and boundary.size:
        sides = boundary_sides(points, facets) if top > 1 else end_sides(points, kinds.simplices(body), boundary)
    elif points.shape[1] == 2 and not len(topology.open_ridges(segments := kinds.simplices(body))):
        boundary, sides = np.flatnonzero(used), _outline_sides(points, segments)
    groups = {name: nodes[used[nodes]] for name, nodes in mesh.groups.items()}
    whole = used.sum() if len(boundary) < used.sum() and top == points.shape[1] else -1
    groups = {name: nodes for name, nodes in groups.items() if len(nodes) not in (0, whole)}
    faces = {name: stack_faces([b.nodes for b in mesh.faces[name]]) for name in groups if mesh.faces.get(name)}
    faces = {name: own for name, own in faces.items() if not is_told_by_nodes(facets, own, groups[name], len(points))}
    unused, regions = np.flatnonzero(~used), mesh_regions(mesh, body)
    return Cloud(points, boundary, groups, sides, body, unused=unused, faces=faces, regions=regions)
