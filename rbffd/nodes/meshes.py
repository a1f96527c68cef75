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
from .normals import boundary_sides
from .sides import Sides, sum_by


@dataclass
class Mesh:
    """What a file holds. ``groups`` has node numbers, ``faces`` their cells, ``fields`` a value or vector a node."""

    points: Array
    cells: list[Cells] = field(default_factory=list)
    groups: dict[str, Array] = field(default_factory=dict)
    fields: dict[str, Array] = field(default_factory=dict)
    faces: dict[str, list[Cells]] = field(default_factory=dict)

    def add_to_group(self, name: str, nodes: Array) -> None:
        self.groups[name] = np.union1d(self.groups.get(name, np.empty(0, np.intp)), nodes).astype(np.intp)

    def add_tagged(self, blocks: Sequence[tuple[Cells, Array]], names: dict[tuple[int, int], str]) -> None:
        """Group cells by their tags; ``names`` is by (dimension, tag).

        A tag without a name is called by its number, after a word unless it marks the boundary.
        """
        top, found = max(map(kinds.dimension, self.cells), default=0), defaultdict(list)
        for cells, tags in blocks:
            dim = kinds.dimension(cells)
            word = "" if dim == max(top - 1, 1) else "region" if dim == top else ["point", "edge"][dim]
            order = np.argsort(tags, kind="stable")
            values, starts = np.unique(tags[order], return_index=True)
            for tag, rows in zip(values.tolist(), np.split(order, starts[1:]), strict=True):
                if tag > 0:
                    found[names.get((dim, tag), f"{word}{tag}")].append(Cells(cells.kind, cells.nodes[rows]))
        for name, parts in found.items():
            self.add_cells(name, parts)

    def add_cells(self, name: str, blocks: Sequence[Cells]) -> None:
        """Put cells in a group. Those that may be faces of the boundary are kept as such."""
        nodes, top = np.concatenate([cells.nodes.ravel() for cells in blocks]), max(map(kinds.dimension, self.cells))
        self.add_to_group(name, np.flatnonzero(np.bincount(nodes)) if len(nodes) > len(self.points) else nodes)
        self.faces.setdefault(name, []).extend(cells for cells in blocks if kinds.dimension(cells) == top - 1)

    def body(self) -> list[Cells]:
        """The cells of the highest dimension; none if there are only vertices."""
        top = max(map(kinds.dimension, self.cells), default=0)
        return kinds.distinct([cells for cells in self.cells if top and kinds.dimension(cells) == top])

    def merged(self, original: Array) -> "Mesh":
        """With each node replaced by its ``original``, and the others left out."""
        kept, number = np.unique(original, return_inverse=True)
        cells = [Cells(block.kind, number[block.nodes]) for block in self.cells]
        groups = {name: np.unique(number[nodes]) for name, nodes in self.groups.items()}
        faces = {name: [Cells(b.kind, number[b.nodes]) for b in blocks] for name, blocks in self.faces.items()}
        fields = {name: values[kept] for name, values in self.fields.items()}
        return Mesh(self.points[kept], cells, groups, fields, faces)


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


def _end_sides(points: Array, body: list[Cells], ends: Array) -> Sides:
    segments = kinds.simplices(body)
    away = sum_by(segments.ravel(), (points[segments] - points[segments[:, ::-1]]).reshape(-1, 1), len(points))
    return Sides(ends, np.sign(away[ends]))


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
        sides = boundary_sides(points, facets) if top > 1 else _end_sides(points, body, boundary)
    elif points.shape[1] == 2 and not len(topology.open_ridges(segments := kinds.simplices(body))):
        boundary, sides = np.flatnonzero(used), _outline_sides(points, segments)
    groups = {name: nodes[used[nodes]] for name, nodes in mesh.groups.items()}
    whole = used.sum() if len(boundary) < used.sum() and top == points.shape[1] else -1
    groups = {name: nodes for name, nodes in groups.items() if len(nodes) not in (0, whole)}
    faces = {name: stack_faces([b.nodes for b in mesh.faces[name]]) for name in groups if mesh.faces.get(name)}
    faces = {name: own for name, own in faces.items() if not is_told_by_nodes(facets, own, groups[name], len(points))}
    return Cloud(points, boundary, groups, sides, body, unused=np.flatnonzero(~used), faces=faces)
