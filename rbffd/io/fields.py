"""Formats 1 and 2 of a saved cloud: what points and cells do not say, as one number a node. See docs/files.md."""

import re
from collections.abc import Mapping
from dataclasses import replace
from urllib.parse import quote, unquote

import numpy as np

from ..columns.names import AXES
from ..errors import InputError, warn
from ..nodes.bodies import region_nodes, without_cells
from ..nodes.cloud import Cells, Cloud
from ..nodes.meshes import Mesh, mesh_regions
from ..nodes.regions import NodeRegions, Regions
from ..nodes.sides import Sides
from ..validation import Array

OWN = "rbffd_"
FORMAT = "rbffd_format"
_INTERIOR, _BOUNDARY, _UNUSED = range(3)
GROUP = "rbffd_group_"
_FACES = "rbffd_faces"
REGION = "rbffd_region_"
_ZONE, _ZONES, _OUTLINES = "rbffd_zone", "rbffd_zones", "rbffd_outlines"
_VERSION = 2


def _pack(prefix: str, suffix: str, table: Array, count: int) -> dict[str, Array]:
    """Fields of ``count`` numbers that list a table's width and then its rows. The first column is positive; 0 pads."""
    numbers = np.append(table.shape[1], table.ravel()).astype(table.dtype)
    columns = np.pad(numbers, (0, -len(numbers) % count)).reshape(-1, count)
    return {f"{prefix}{number}{suffix}": column for number, column in enumerate(columns)}


def _unpack(fields: dict[str, Array], prefix: str, suffix: str = "") -> Array | None:
    columns: list[Array] = []
    while (key := f"{prefix}{len(columns)}{suffix}") in fields:
        columns.append(fields[key])
    if not columns:
        return None
    width, numbers = max(1, int(columns[0][0])), np.concatenate(columns)[1:]
    if width > len(numbers):
        raise InputError(f"its field {prefix}0{suffix} is damaged. Another program has changed or renumbered it.")
    table = np.pad(numbers, (0, -len(numbers) % width)).reshape(-1, width)
    return np.asarray(table[table[:, 0] > 0])


def _unpack_faces(fields: dict[str, Array], name: str, members: Array) -> Array | None:
    if (table := _unpack(fields, _FACES, f"_{quote(name, safe='')}")) is None:
        return None
    faces = table.astype(int) - 1
    if not np.isin(faces[faces >= 0], members).all():
        raise InputError(f"the faces of group {name!r} do not fit its nodes. Another program has renumbered them.")
    return faces


def _region_fields(cloud: Cloud, has_cells: bool) -> dict[str, Array]:
    regions = cloud.regions if has_cells else without_cells(cloud)
    nodes = region_nodes(cloud) if regions.names else {}
    fields: dict[str, Array] = {REGION + quote(name, safe=""): own.astype(np.int32) for name, own in nodes.items()}
    if isinstance(regions, NodeRegions):
        members = np.column_stack([1 + np.arange(len(regions.members)), regions.members]).astype(np.int32)
        outlines = np.column_stack([regions.sides.nodes + 1, regions.of_sides, regions.sides.normals])
        fields |= {_ZONE: regions.of_nodes} | _pack(_ZONES, "", members, len(cloud))
        fields |= _pack(_OUTLINES, "", outlines, len(cloud))
    return fields


def _regions(mesh: Mesh, body: list[Cells], fields: dict[str, Array]) -> Regions:
    names = tuple(unquote(key.removeprefix(REGION)) for key in fields if key.startswith(REGION))
    members, outlines = _unpack(fields, _ZONES), _unpack(fields, _OUTLINES)
    if members is None or outlines is None:
        if not body:
            return Regions(names, np.ones((1, len(names)), bool))
        if lost := [name for name in names if not mesh.regions.get(name)]:
            warn(f"The cells of region {lost[0]!r} are not marked in the file, so that region is lost.")
        return mesh_regions(replace(mesh, regions={name: mesh.regions.get(name, []) for name in names}), body)
    nodes, of_sides, of_nodes = outlines[:, 0].astype(int) - 1, outlines[:, 1].astype(int), fields[_ZONE].astype(int)
    if members.shape[1] != len(names) + 1 or not np.isin(nodes, nodes[of_nodes[nodes] == of_sides]).all():
        raise InputError("its regions do not fit its nodes. Another program has renumbered or dropped some fields.")
    return NodeRegions(names, members[:, 1:] != 0, of_nodes.astype(np.int32), Sides(nodes, outlines[:, 2:]), of_sides)


def to_fields(cloud: Cloud, as_mesh: bool) -> dict[str, Array]:
    """A file that is no mesh has no cells, and lists the groups in a column of its own."""
    role = np.full(len(cloud), _INTERIOR, np.int32)
    role[cloud.boundary], role[cloud.unused] = _BOUNDARY, _UNUSED
    fields = {FORMAT: np.full_like(role, _VERSION), "rbffd_dim": np.full_like(role, cloud.dim), "rbffd_role": role}
    if as_mesh:
        for name, nodes in cloud.groups.items():
            fields[GROUP + quote(name, safe="")] = np.isin(np.arange(len(cloud)), nodes).astype(np.int32)
        for name, faces in cloud.faces.items():
            fields |= _pack(_FACES, f"_{quote(name, safe='')}", (faces + 1).astype(np.int32), len(cloud))
    fields |= _region_fields(cloud, as_mesh)
    if cloud.normals is not None:
        fields |= {f"rbffd_n{axis}": column for axis, column in zip(AXES, cloud.normals.T, strict=False)}
    if cloud.sides is not None:
        corners = cloud.sides.take(cloud.sides.at_corner())
        slots = np.arange(len(corners.nodes)) - np.searchsorted(corners.nodes, corners.nodes)
        table = np.zeros((slots.max(initial=-1) + 1, cloud.dim, len(cloud)))
        table[slots, :, corners.nodes] = corners.normals
        fields |= {f"rbffd_side{s}{AXES[a]}": table[s, a] for s, a in np.ndindex(table.shape[:2])}
    return fields


def from_fields(mesh: Mesh, groups: dict[str, Array]) -> Cloud:
    points, cells = mesh.points, mesh.body()
    fields = {name: np.ravel(values) for name, values in mesh.fields.items() if name.startswith(OWN)}
    if (version := fields[FORMAT].max()) not in (1, _VERSION):
        raise InputError(f"it has rbffd's format {version:g}, which this version does not know. Upgrade rbffd.")
    dim, role = int(fields["rbffd_dim"][0]), fields["rbffd_role"]
    groups = groups | {
        unquote(name.removeprefix(GROUP)): np.flatnonzero(values)
        for name, values in fields.items()
        if name.startswith(GROUP)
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
    unused, regions = np.flatnonzero(role == _UNUSED), _regions(mesh, cells, fields)
    return Cloud(points[:, :dim], boundary, groups, sides, cells, None, unused, normals, faces, regions=regions)


def users_fields(fields: dict[str, Array]) -> dict[str, Array]:
    """Those of a file that are not rbffd's own, as new (N,) or (N, k) arrays of floats or complex numbers."""
    users = {name: own for name, own in fields.items() if not name.startswith(OWN)}
    users = {name: np.array(own, dtype=complex if np.iscomplexobj(own) else float) for name, own in users.items()}
    return {name: own.reshape(len(own), -1) if own[0].size > 1 else own.ravel() for name, own in users.items()}


def escape(name: str) -> str:
    """A field's name as any of the formats can hold it, which no spreadsheet takes for a formula."""
    special = r"""[%"'<>&,;|:()\[\]\x00-\x1f]|^[=+\-@#\s]|\s$|^(?=(?i:(n_?)?[xyz]|group)$)."""
    return re.sub(special, _percent, name)


def _percent(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode())


def join_names(names: list[str]) -> str:
    """A node's groups as one cell, which no spreadsheet takes for a formula and no reader trims."""
    special = re.compile(r"""[|%\x00-\x1f]|^[=+\-@\s'"]|[\s'"]$""")
    return "|".join(special.sub(_percent, name) for name in names)


def split_names(cell: str, escaped: bool) -> list[str]:
    names = [name for part in cell.split("|") if (name := part.strip())]
    return [unquote(name) for name in names] if escaped else names


def real_fields(fields: Mapping[str, Array]) -> dict[str, Array]:
    """Return the fields with each complex one as its two parts, under names that end in ``_real`` and ``_imag``."""
    real: dict[str, Array] = {}
    for name, own in fields.items():
        real |= {f"{name}_real": own.real, f"{name}_imag": own.imag} if np.iscomplexobj(own) else {name: own}
    return real


def with_complex(fields: dict[str, Array]) -> dict[str, Array]:
    """Add the complex field of each pair of parts that ``real_fields`` has made."""
    names = (name.removesuffix("_real") for name in fields if name.endswith("_real"))
    pairs = {name: (fields[f"{name}_real"], fields.get(f"{name}_imag")) for name in names if name not in fields}
    return fields | {
        name: real + 1j * imag for name, (real, imag) in pairs.items() if imag is not None and imag.shape == real.shape
    }
