"""Exodus II. Its blocks become regions, and its node sets and side sets groups."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...nodes import cells as kinds
from ...nodes.meshes import Mesh
from ...validation import MAX_NODES, Array
from ..files import decode
from .common import CutOff, checked_cells, kind_of, optional, require_room, unread_cells
from .exodus_sides import Block, SideSet, faces_of, settle_triangles
from .netcdf_header import require_whole_header

_FAMILIES = {
    "SPH": "vertex", "CIR": "vertex", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line", "ROD": "line",
    "TRI": "triangle", "QUA": "quad", "TET": "tetra", "PYR": "pyramid", "WED": "wedge", "HEX": "hexahedron",
}  # fmt: skip

_BY_WIDTH = {6: "wedge", 9: "quad", 18: "wedge", 27: "hexahedron"}
"""VTK writes these without a name."""


def _read(variable: Any, at: Any = slice(None)) -> Array:
    """Read a variable, or one time step of it."""
    shape = variable.shape if isinstance(at, slice) else variable.shape[1:]
    require_room(
        variable.name, np.prod(shape, dtype=float) * np.dtype(variable.dtype).itemsize, variable.group().filepath()
    )
    return np.asarray(variable[at])


def _names(variables: Any, key: str) -> list[str]:
    rows: Any = _read(variables[key]) if key in variables else []
    return [decode(row.tobytes().split(b"\0")[0])[0].strip() for row in rows]


def _numbered(variables: Any, kind: str, prefix: str) -> list[tuple[int, str, int]]:
    """The place in the file, the name and the number of each block or set. An empty one has no variable."""
    places = sorted(int(key.removeprefix(prefix)) for key in variables if key.removeprefix(prefix).isdigit())
    names = _names(variables, f"{kind}_names")
    ids = _read(variables[f"{kind}_prop1"]) if f"{kind}_prop1" in variables else None
    return [(p, names[p - 1] if names else "", p if ids is None else int(ids[p - 1])) for p in places]


def _block(variable: Any, points: Array) -> Block:
    """A shell with two coordinates is a line, unless it has the nodes of a quadrilateral."""
    name, width = str(getattr(variable, "elem_type", "")).upper(), variable.shape[-1]
    family = _FAMILIES.get(name[:3], _BY_WIDTH.get(width, ""))
    if name.startswith("SHELL"):
        is_line = width == 2 or (width == 3 and points.shape[1] == 2)
        family = "line" if is_line else "triangle" if width in (3, 6, 7) else "quad"
    if (kind := kind_of(family, width)) is None or variable.ndim != 2:
        raise unread_cells(f"{name} with {width} nodes")
    is_shell = True if "SHELL" in name else None if name.startswith("TRI") and points.shape[1] == 3 else False
    return Block(checked_cells(kind, _read(variable).astype(np.int64) - 1, points), is_shell)


def _is_cubits(file: Any) -> bool:
    """Cubit and its kin sign a file in its title, or in its record of the programs that it has passed through."""
    records = _read(file.variables["qa_records"]).tobytes() if "qa_records" in file.variables else b""
    signed = re.search(rb"(?i)cubit|trelis", records)
    return bool(signed or str(getattr(file, "title", "")).lower().startswith("cubit("))


def _add_sets(mesh: Mesh, file: Any, blocks: list[Block]) -> None:
    """Side sets and node sets are numbered apart, and the side set keeps a number that both have."""
    numbered = _numbered(variables := file.variables, "ss", "elem_ss")
    side_sets = [
        SideSet(*(_read(variables[f"{key}_ss{place}"]).astype(np.int64) - 1 for key in ("elem", "side")))
        for place, _, _ in numbered
    ]
    blocks = settle_triangles(blocks, side_sets, _is_cubits(file))
    for (_, name, number), side_set in zip(numbered, side_sets, strict=True):
        if faces := faces_of(blocks, side_set):
            mesh.add_cells(name or mesh.free_name(str(number), f"sideset{number}"), faces)
    for place, name, number in _numbered(variables, "ns", "node_ns"):
        nodes = checked_cells("vertex", _read(variables[f"node_ns{place}"])[:, None] - 1, mesh.points).nodes
        if not np.array_equal(mesh.groups.get(name or str(number), ()), np.unique(nodes)):
            name = name or mesh.free_name(str(number), f"nodeset{number}")
            mesh.faces.pop(name, None)
            mesh.add_to_group(name, nodes.ravel())


def _fields(variables: Any) -> dict[str, Array]:
    fields = {}
    for place, name in enumerate(_names(variables, "name_nod_var")):
        own = variables.get(f"vals_nod_var{place + 1}", variables.get("vals_nod_var"))
        if own is not None and own.shape[0]:
            fields[name] = _read(own, (-1, place) if own.name == "vals_nod_var" and own.ndim == 3 else -1)
    for stem in [name[:-1] for name in fields if name.endswith("X")]:  # the components of a vector
        if all(stem + axis in fields for axis in "XYZ"):
            fields[stem] = np.column_stack([fields[stem + axis] for axis in "XYZ"])
    return fields


def parse(data: bytes, path: Path) -> Mesh:
    require_whole_header(data)
    with optional("netCDF4", "Exodus") as netcdf:
        try:
            file = netcdf.Dataset(path)
        except OSError as error:
            raise InputError(f"netCDF cannot open it ({error.strerror}). It is damaged, or no Exodus file.") from None
        with file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            variables = file.variables
            stored = sum(own.size * own.dtype.itemsize for own in variables.values() if own.dtype is not str)
            if file.file_format.startswith("NETCDF3") and stored > path.stat().st_size:
                raise CutOff(f"before the {stored:,} bytes that its header claims")  # netCDF would supply zeros
            if "num_nodes" not in file.dimensions or len(file.dimensions["num_nodes"]) > MAX_NODES:
                raise InputError(f"it is a netCDF file, but no Exodus mesh of up to {MAX_NODES:,} nodes.")
            axes = [_read(variables[key]) for key in ("coordx", "coordy", "coordz") if key in variables]
            points = np.array(axes or _read(variables["coord"]), float)[: len(file.dimensions["num_dim"])].T
            numbered = _numbered(variables, "eb", "connect")
            blocks = [_block(variables[f"connect{place}"], points) for place, _, _ in numbered]
            mesh = Mesh(points, [cells for cells, _ in blocks], fields=_fields(variables))
            for (cells, _), (_, name, number) in zip(blocks, numbered, strict=True):
                if kinds.dimension(cells) == mesh.top:
                    mesh.add_region(name or f"region{number}", [cells])
                elif name:
                    mesh.add_cells(name, [cells])
            _add_sets(mesh, file, blocks)
    return mesh
