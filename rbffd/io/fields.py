"""Format 1 of a saved cloud: what points and cells do not say, as one number a node. See docs/files.md."""

import re
from urllib.parse import quote, unquote

import numpy as np

from ..errors import InputError
from ..nodes.cloud import Cells, Cloud
from ..nodes.sides import Sides
from ..validation import Array
from .tables import AXES

FORMAT = "rbffd_format"
_INTERIOR, _BOUNDARY, _UNUSED = range(3)
_GROUP = "rbffd_group_"
_FACES = "rbffd_faces"


def _pack_faces(faces: Array, count: int) -> Array:
    """Columns of ``count`` numbers that list the faces' width and then their nodes, counted from 1; 0 pads."""
    numbers = np.append(faces.shape[1], faces.ravel() + 1).astype(np.int32)
    return np.pad(numbers, (0, -len(numbers) % count)).reshape(-1, count)


def _unpack_faces(fields: dict[str, Array], name: str, members: Array) -> Array | None:
    columns: list[Array] = []
    while (key := f"{_FACES}{len(columns)}_{quote(name, safe='')}") in fields:
        columns.append(fields[key].astype(int))
    if not columns:
        return None
    width, numbers = max(1, columns[0][0]), np.concatenate(columns)[1:]
    faces = np.pad(numbers, (0, -len(numbers) % width)).reshape(-1, width) - 1
    if not np.isin(faces[faces >= 0], members).all():
        raise InputError(f"the faces of group {name!r} do not fit its nodes. Another program has renumbered them.")
    return np.asarray(faces[faces[:, 0] >= 0])


def to_fields(cloud: Cloud, groups: bool) -> dict[str, Array]:
    role = np.full(len(cloud), _INTERIOR, np.int32)
    role[cloud.boundary], role[cloud.unused] = _BOUNDARY, _UNUSED
    fields = {FORMAT: np.ones_like(role), "rbffd_dim": np.full_like(role, cloud.dim), "rbffd_role": role}
    if groups:
        for name, nodes in cloud.groups.items():
            fields[_GROUP + quote(name, safe="")] = np.isin(np.arange(len(cloud)), nodes).astype(np.int32)
        for name, faces in cloud.faces.items():
            for number, column in enumerate(_pack_faces(faces, len(cloud))):
                fields[f"{_FACES}{number}_{quote(name, safe='')}"] = column
    if cloud.normals is not None:
        fields |= {f"rbffd_n{axis}": column for axis, column in zip(AXES, cloud.normals.T, strict=False)}
    if cloud.sides is not None:
        corners = cloud.sides.take(cloud.sides.at_corner())
        slots = np.arange(len(corners.nodes)) - np.searchsorted(corners.nodes, corners.nodes)
        table = np.zeros((slots.max(initial=-1) + 1, cloud.dim, len(cloud)))
        table[slots, :, corners.nodes] = corners.normals
        fields |= {f"rbffd_side{s}{AXES[a]}": table[s, a] for s, a in np.ndindex(table.shape[:2])}
    return fields


def from_fields(points: Array, cells: list[Cells], groups: dict[str, Array], fields: dict[str, Array]) -> Cloud:
    fields = {name: np.ravel(values) for name, values in fields.items()}
    if (version := fields[FORMAT].max()) != 1:
        raise InputError(f"it has rbffd's format {version:g}, which this version does not know. Upgrade rbffd.")
    dim, role = int(fields["rbffd_dim"][0]), fields["rbffd_role"]
    groups = groups | {
        unquote(name.removeprefix(_GROUP)): np.flatnonzero(values)
        for name, values in fields.items()
        if name.startswith(_GROUP)
    }
    boundary, normals, sides = np.flatnonzero(role == _BOUNDARY), None, None
    if "rbffd_nx" in fields:
        normals, *slots = (
            np.column_stack([fields[name[:-1] + axis] for axis in AXES[:dim]]).astype(float)
            for name in ["rbffd_nx", *(name for name in fields if re.fullmatch(r"rbffd_side\d+x", name))]
        )
        plain = normals * ~slots[0].any(axis=1, keepdims=True) if slots else normals
        table = np.stack([plain[boundary], *(slot[boundary] for slot in slots)], axis=1)
        rows, columns = np.nonzero(table.any(axis=2))
        sides = Sides(boundary[rows], table[rows, columns])
    faces = {name: own for name, nodes in groups.items() if (own := _unpack_faces(fields, name, nodes)) is not None}
    unused = np.flatnonzero(role == _UNUSED)
    return Cloud(points[:, :dim], boundary, groups, sides, cells, None, unused, normals, faces)


def join_names(names: list[str]) -> str:
    """A node's groups as one cell, which no spreadsheet takes for a formula and no reader trims."""
    special = re.compile(r"""[|%\x00-\x1f]|^[=+\-@\s'"]|[\s'"]$""")
    return "|".join(special.sub(lambda m: "".join(f"%{b:02X}" for b in m[0].encode()), name) for name in names)


def split_names(cell: str, escaped: bool) -> list[str]:
    names = [name for part in cell.split("|") if (name := part.strip())]
    return [unquote(name) for name in names] if escaped else names
