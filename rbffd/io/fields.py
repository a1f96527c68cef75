"""Format 1 of a saved cloud: what points and cells do not say, as one number a node. See docs/files.md."""

import re
from urllib.parse import quote, unquote

import numpy as np

from ..errors import InputError
from ..nodes.cloud import Cells, NodeCloud
from ..nodes.sides import Sides
from ..validation import Array
from .tables import AXES

FORMAT = "rbffd_format"
_INTERIOR, _BOUNDARY, _UNUSED = range(3)
_GROUP = "rbffd_group_"


def to_fields(cloud: NodeCloud, groups: bool) -> dict[str, Array]:
    role = np.full(len(cloud), _INTERIOR, np.int32)
    role[cloud.boundary], role[cloud._unused] = _BOUNDARY, _UNUSED
    fields = {FORMAT: np.ones_like(role), "rbffd_dim": np.full_like(role, cloud.dim), "rbffd_role": role}
    if groups:
        for name, nodes in cloud.groups.items():
            fields[_GROUP + quote(name, safe="")] = np.isin(np.arange(len(cloud)), nodes).astype(np.int32)
    if cloud.normals is not None:
        fields |= {f"rbffd_n{axis}": column for axis, column in zip(AXES, cloud.normals.T, strict=False)}
    if cloud._sides is not None:
        corners = cloud._sides.take(cloud._sides.at_corner())
        slots = np.arange(len(corners.nodes)) - np.searchsorted(corners.nodes, corners.nodes)
        table = np.zeros((slots.max(initial=-1) + 1, cloud.dim, len(cloud)))
        table[slots, :, corners.nodes] = corners.normals
        fields |= {f"rbffd_side{s}{AXES[a]}": table[s, a] for s, a in np.ndindex(table.shape[:2])}
    return fields


def from_fields(points: Array, cells: list[Cells], groups: dict[str, Array], fields: dict[str, Array]) -> NodeCloud:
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
    return NodeCloud._of(
        points[:, :dim], boundary, groups, sides, cells, None, np.flatnonzero(role == _UNUSED), normals
    )


def join_names(names: list[str]) -> str:
    """A node's groups as one cell, which no spreadsheet takes for a formula and no reader trims."""
    special = re.compile(r"""[|%\x00-\x1f]|^[=+\-@\s'"]|[\s'"]$""")
    return "|".join(special.sub(lambda m: "".join(f"%{b:02X}" for b in m[0].encode()), name) for name in names)


def split_names(cell: str, escaped: bool) -> list[str]:
    names = [name for part in cell.split("|") if (name := part.strip())]
    return [unquote(name) for name in names] if escaped else names
