"""Exodus II. Its blocks become regions, and its node sets and side sets groups."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...nodes import cells as kinds
from ...nodes.cloud import Cells
from ...nodes.meshes import Mesh
from ...validation import MAX_NODES, Array
from ..files import decode
from .common import CutOff, checked_cells, face_of, faces_by_number, kind_of, optional, unread_cells

_FAMILIES = {
    "SPH": "vertex", "CIR": "vertex", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line", "ROD": "line",
    "TRI": "triangle", "QUA": "quad", "TET": "tetra", "PYR": "pyramid", "WED": "wedge", "HEX": "hexahedron",
}  # fmt: skip

_BY_WIDTH = {9: "quad", 18: "wedge", 27: "hexahedron"}
"""VTK writes these without a name."""

_SIDES = faces_by_number(
    line="1 2",
    triangle="12 23 31",
    quad="12 23 34 41",
    tetra="124 234 143 132",
    pyramid="125 235 345 415 1432",
    wedge="1254 2365 1463 132 456",
    hexahedron="1265 2376 3487 1584 1432 5678",
)


def _names(variables: Any, key: str) -> list[str]:
    rows = variables[key][:] if key in variables else []
    return [decode(row.tobytes().split(b"\0")[0])[0].strip() for row in rows]


def _numbered(variables: Any, kind: str, prefix: str) -> list[tuple[int, str, int]]:
    """The place in the file, the name and the number of each block or set. An empty one has no variable."""
    places = sorted(int(key.removeprefix(prefix)) for key in variables if key.removeprefix(prefix).isdigit())
    names = _names(variables, f"{kind}_names")
    ids = variables[f"{kind}_prop1"][:] if f"{kind}_prop1" in variables else None
    return [(p, names[p - 1] if names else "", p if ids is None else int(ids[p - 1])) for p in places]


def _block(variable: Any, points: Array) -> tuple[Cells, bool]:
    """The cells, and whether they are shells, whose first two sides are their faces."""
    name, width = str(getattr(variable, "elem_type", "")).upper(), variable.shape[-1]
    is_shell = "SHELL" in name or (name.startswith("TRI") and points.shape[1] == 3)
    family = _FAMILIES.get(name[:3], _BY_WIDTH.get(width, ""))
    if name.startswith("SHELL"):
        family = "line" if points.shape[1] == 2 else "triangle" if width in (3, 6, 7) else "quad"
    if (kind := kind_of(family, width)) is None or variable.ndim != 2:
        raise unread_cells(f"{name} with {width} nodes")
    return checked_cells(kind, np.asarray(variable[:], np.int64) - 1, points), is_shell


def _sides(blocks: list[tuple[Cells, bool]], elements: Array, sides: Array) -> list[Cells]:
    faces, first = [], 0
    for cells, is_shell in blocks:
        own, corners = (first <= elements) & (elements < first + len(cells.nodes)), kinds.corners(cells).shape[1]
        table = [list(range(corners))] * 2 * is_shell + _SIDES.get(kinds.family_name(cells), [])
        for side in np.unique(sides[own]):
            if not 0 <= side < len(table):
                raise InputError(f"a side set has side {side + 1} of a {cells.kind}, which has {len(table)}.")
            faces.append(face_of(Cells(cells.kind, cells.nodes[elements[own & (sides == side)] - first]), table[side]))
        first += len(cells.nodes)
    if not ((elements >= 0) & (elements < first)).all():
        raise InputError(f"a side set has an element that is not among its {first:,}.")
    return faces


def _add_sets(mesh: Mesh, variables: Any, blocks: list[tuple[Cells, bool]]) -> None:
    """Side sets and node sets are numbered apart, and the side set keeps a number that both have."""
    side_sets = _numbered(variables, "ss", "elem_ss")
    for place, name, number in side_sets:
        elements, sides = (np.asarray(variables[f"{key}_ss{place}"][:], np.int64) - 1 for key in ("elem", "side"))
        if faces := _sides(blocks, elements, sides):
            mesh.add_cells(name or mesh.free_name(str(number), f"sideset{number}"), faces)
    for place, name, number in _numbered(variables, "ns", "node_ns"):
        nodes = checked_cells("vertex", np.asarray(variables[f"node_ns{place}"][:])[:, None] - 1, mesh.points).nodes
        if not np.array_equal(mesh.groups.get(name or str(number), ()), np.unique(nodes)):
            name = name or mesh.free_name(str(number), f"nodeset{number}")
            mesh.faces.pop(name, None)
            mesh.add_to_group(name, nodes.ravel())


def _fields(variables: Any) -> dict[str, Array]:
    fields = {}
    for place, name in enumerate(_names(variables, "name_nod_var")):
        own = variables.get(f"vals_nod_var{place + 1}", variables.get("vals_nod_var"))
        if own is not None and own.shape[0]:
            fields[name] = np.asarray(own[-1] if own.ndim == 2 else own[-1, place])
    for stem in [name[:-1] for name in fields if name.endswith("X")]:  # the components of a vector
        if all(stem + axis in fields for axis in "XYZ"):
            fields[stem] = np.column_stack([fields[stem + axis] for axis in "XYZ"])
    return fields


def parse(path: Path) -> Mesh:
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
            axes = [variables[key][:] for key in ("coordx", "coordy", "coordz") if key in variables]
            points = np.array(axes or variables["coord"][:], float)[: len(file.dimensions["num_dim"])].T
            numbered = _numbered(variables, "eb", "connect")
            blocks = [_block(variables[f"connect{place}"], points) for place, _, _ in numbered]
            mesh = Mesh(points, [cells for cells, _ in blocks], fields=_fields(variables))
            for (cells, _), (_, name, number) in zip(blocks, numbered, strict=True):
                if kinds.dimension(cells) == mesh.top:
                    mesh.add_region(name or f"region{number}", [cells])
                elif name:
                    mesh.add_cells(name, [cells])
            _add_sets(mesh, variables, blocks)
    return mesh
