"""A mesh as Gmsh's text, with its regions as physical groups and its fields as node data.

The format is 2.2, which most programs read. But that has a cell once for each of its regions, and Gmsh then counts it
twice. So regions that overlap are written in format 4.1.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TextIO

import numpy as np

from ...domains.facets import group_rows
from ...nodes import cells as kinds
from ...nodes.cloud import Cells
from ...nodes.meshes import Mesh
from ...validation import Array
from .gmsh import PLANAR, TYPES, node_order

_CODES = {kind: code for code, (kind, _) in TYPES.items()}


def _entities(mesh: Mesh, regions: Mapping[str, list[Array]]) -> tuple[Array, list[Array]]:
    """Return each cell's entity, and each entity's physical tags.

    Gmsh gives those tags to whole entities. So each set of regions is an entity, the empty one too.
    """
    count = sum(len(cells.nodes) for cells in mesh.cells)
    members = np.column_stack([*map(np.concatenate, regions.values())] or [np.ones(count, bool)])
    order, starts = group_rows(members.astype(np.int32))
    entities = np.empty(count, int)
    entities[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=count))
    return entities, [1 + np.flatnonzero(members[own]) for own in order[starts]]


def _blocks(mesh: Mesh, entities: Array) -> Iterator[tuple[int, Array, Array]]:
    """Yield Gmsh's type of some cells, rows of their numbers and nodes, and their entities."""
    first = 1
    for cells, own in zip(
        mesh.cells, np.split(entities, np.cumsum([len(own.nodes) for own in mesh.cells])), strict=False
    ):
        kind, nodes = cells if cells.kind in _CODES else Cells("triangle", kinds.simplices([cells]))
        nodes = nodes[:, np.argsort(node_order(kind, nodes.shape[1]))] + 1
        yield (
            _CODES[kind],
            np.column_stack([first + np.arange(len(nodes)), nodes]),
            np.repeat(own, len(nodes) // len(own)),
        )
        first += len(nodes)


def _write_2(file: TextIO, mesh: Mesh, entities: Array, tags: list[Array]) -> None:
    blocks, physical = list(_blocks(mesh, entities)), np.array([own.sum() for own in tags])
    file.write(f"$Nodes\n{len(mesh.points)}\n")
    np.savetxt(file, np.column_stack([1 + np.arange(len(mesh.points)), mesh.points]), "%.17g")
    file.write(f"$EndNodes\n$Elements\n{blocks[-1][1][-1, 0]}\n")
    for code, rows, own in blocks:
        head = np.broadcast_arrays(rows[:, 0], code, 2, physical[own], own + 1)
        np.savetxt(file, np.column_stack([*head, rows[:, 1:]]), "%d")


def _write_4(file: TextIO, mesh: Mesh, entities: Array, tags: list[Array]) -> None:
    dim, count, whole = kinds.dimension(mesh.cells[0]), len(mesh.points), list(_blocks(mesh, entities))
    box = " ".join(map(repr, np.append(mesh.points.min(axis=0), mesh.points.max(axis=0)).tolist()))
    file.write(f"$Entities\n{' '.join(str(len(tags) * (own == dim)) for own in range(4))}\n")
    file.writelines(f"{n} {box} {' '.join(map(str, [len(own), *own]))} 0\n" for n, own in enumerate(tags, 1))
    file.write(f"$EndEntities\n$Nodes\n1 {count} 1 {count}\n{dim} 1 0 {count}\n")
    np.savetxt(file, 1 + np.arange(count), "%d")
    np.savetxt(file, mesh.points, "%.17g")
    blocks = [(code, rows[own == entity], entity) for code, rows, own in whole for entity in np.unique(own)]
    file.write(f"$EndNodes\n$Elements\n{len(blocks)} {(last := whole[-1][1][-1, 0])} 1 {last}\n")
    for code, rows, entity in blocks:
        file.write(f"{dim} {entity + 1} {code} {len(rows)}\n")
        np.savetxt(file, rows, "%d")


def _write_field(file: TextIO, name: str, values: Array) -> None:
    """Gmsh wants 1, 3 or 9 components. A vector in the plane gets a third, and others become NAME:0, NAME:1 and so
    on."""
    count, width = (values := values.reshape(len(values), -1)).shape
    if width not in (1, 2, 3, 9):
        for number, column in enumerate(values.T):
            _write_field(file, f"{name}:{number}", column)
        return
    reals, values = (f"2\n0\n{PLANAR}", np.pad(values, [(0, 0), (0, 1)])) if width == 2 else ("1\n0", values)
    file.write(f'$NodeData\n1\n"{name}"\n{reals}\n3\n0\n{values.shape[1]}\n{count}\n')
    np.savetxt(file, np.column_stack([1 + np.arange(count), values]), "%.17g")
    file.write("$EndNodeData\n")


def write(path: Path, mesh: Mesh, regions: Mapping[str, list[Array]]) -> None:
    """Write a mesh. Each of the ``regions`` has a mask of the cells of each block."""
    entities, tags = _entities(mesh, regions)
    overlap = max(map(len, tags)) > 1
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"$MeshFormat\n{4.1 if overlap else 2.2} 0 8\n$EndMeshFormat\n")
        if regions:
            names = (f'{kinds.dimension(mesh.cells[0])} {tag} "{name}"\n' for tag, name in enumerate(regions, 1))
            file.write(f"$PhysicalNames\n{len(regions)}\n{''.join(names)}$EndPhysicalNames\n")
        (_write_4 if overlap else _write_2)(file, mesh, entities, tags)
        file.write("$EndElements\n")
        for name, values in mesh.fields.items():
            _write_field(file, name, values)
