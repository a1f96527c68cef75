"""Salome's MED. Each node and cell has one family, which is in any number of named groups."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...nodes.cloud import Cells
from ...nodes.meshes import Mesh
from ...validation import Array
from ..files import decode
from .common import checked_cells, hdf5_array, hdf5_file, kind_of, unread_cells

_CELLS = {
    "vertex": "PO1", "line": "SE2 SE3 SE4", "triangle": "TR3 TR6 TR7", "quad": "QU4 QU8 QU9", "tetra": "TE4 T10",
    "pyramid": "PY5 P13", "wedge": "PE6 P15 P18", "hexahedron": "HE8 H20 H27",
}  # fmt: skip
_FAMILIES = {code: family for family, codes in _CELLS.items() for code in codes.split()}
_NAME = 80


def _table(dataset: Any, rows: int) -> Array:
    """MED stores one column after another."""
    return hdf5_array(dataset).reshape(rows, -1, order="F")


def _groups(families: Any) -> dict[str, list[int]]:
    """The families of each group."""
    groups = defaultdict(list)
    for family in families.values():
        text = hdf5_array(family["GRO/NOM"]).tobytes() if "GRO" in family else b""
        for start in range(0, len(text), _NAME):
            groups[decode(text[start : start + _NAME].split(b"\0")[0])[0].strip()].append(int(family.attrs["NUM"]))
    return groups


def _cells(code: str, group: Any, points: Array) -> Cells:
    if code not in _FAMILIES or "NOD" not in group:
        raise unread_cells(code)
    nodes = _table(group["NOD"], group["NOD"].attrs["NBR"]) - 1
    return checked_cells(str(kind_of(_FAMILIES[code], nodes.shape[1])), nodes, points)


def _fields(file: Any, count: int) -> dict[str, Array]:
    """Those at the nodes, at their last time step."""
    fields = dict[str, Array]()
    for name, steps in file.get("CHA", {}).items():
        if len(steps) and "NOE" in (last := steps[max(steps)]):
            for profile, own in last["NOE"].items():
                listed = f"PROFILS/{profile}/PFL"
                nodes = hdf5_array(file[listed]) - 1 if listed in file else np.arange(count)
                values = _table(own["CO"], len(nodes))
                fields.setdefault(name, np.full((count, values.shape[1]), np.nan))[nodes] = values
    return fields


def _mesh(file: Any) -> Mesh:
    if len(names := list(file.get("ENS_MAA", ()))) != 1:
        raise InputError(f"it holds {len(names)} MED meshes, and rbffd reads a file with one. Export one alone.")
    state = whole = file["ENS_MAA"][names[0]]
    state = state if "NOE" in state else state[min(state)]
    if "COO" not in state["NOE"]:
        raise InputError("it is a structured MED mesh, which rbffd does not read. Export it as an unstructured one.")
    points = _table(state["NOE/COO"], state["NOE/COO"].attrs["NBR"]).astype(float)
    stored = state.get("MAI", {})
    blocks = [
        (_cells(code, own, points), hdf5_array(own["FAM"]) if "FAM" in own else None) for code, own in stored.items()
    ]
    mesh = Mesh(points, [cells for cells, _ in blocks], fields=_fields(file, len(points)))
    families = whole["FAS"] if "FAS" in whole else file.get(f"FAS/{names[0]}", {})
    labelled, groups = [(cells, own) for cells, own in blocks if own is not None], _groups(families.get("ELEME", {}))
    for name, numbers in groups.items():
        chosen = [Cells(kind, nodes[np.isin(own, numbers)]) for (kind, nodes), own in labelled]
        if chosen := [cells for cells in chosen if len(cells.nodes)]:
            mesh.add_cells(name, chosen)
    if not groups:
        mesh.add_tagged([(cells, np.abs(own)) for cells, own in labelled], {})
    for name, numbers in _groups(families.get("NOEUD", {})).items() if "FAM" in state["NOE"] else ():
        mesh.add_node_set(name, np.flatnonzero(np.isin(hdf5_array(state["NOE/FAM"]), numbers)))
    return mesh


def parse(data: bytes, path: Path) -> Mesh:
    with hdf5_file(path, "MED") as file:
        return _mesh(file)
