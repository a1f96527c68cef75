"""XDMF, with its arrays in the file, in HDF5 or in plain binary: meshes, series in time, and FEniCSx's mesh tags."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...nodes.meshes import Mesh
from ...validation import Array
from ..files import load
from .common import hdf5_array, hdf5_file, numbers, unread_cells, xml_tree
from .vtk_cells import FIXED, Piece, join_pieces

_TYPES = {
    "polyvertex": (1, 2), "polyline": (2, 4), "polygon": (3, 7), "triangle": (4, 5), "quadrilateral": (5, 9),
    "tetrahedron": (6, 10), "pyramid": (7, 14), "wedge": (8, 13), "hexahedron": (9, 12), "edge3": (34, 21),
    "quadrilateral9": (35, 28), "triangle6": (36, 22), "quadrilateral8": (37, 23), "tetrahedron10": (38, 24),
    "pyramid13": (39, 27), "wedge15": (40, 26), "wedge18": (41, 32), "hexahedron20": (48, 25),
    "hexahedron27": (50, 29),
}  # fmt: skip
"""The number of each kind of cell in a mixed topology, and its number in VTK, which orders its nodes alike."""

_SHORT_NAMES = {"tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron"}
_IN_MIXED = dict(_TYPES.values())
_NUMBERS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


class _Grid(NamedTuple):
    """The tags of a mesh and of the data on it. Those of a series are its latest."""

    topology: Any
    geometry: Any
    attributes: list[Any]


def _kind(tag: Any, default: str) -> str:
    return str(tag.get(f"{tag.tag}Type") or tag.get("Type") or default).lower()


def _kind_of_item(item: Any) -> str:
    return str(item.get("ItemType", "Uniform")).lower()


class _File:
    def __init__(self, data: bytes, folder: Path) -> None:
        self.root, self._folder = xml_tree(data), folder
        if self.root.tag != "Xdmf":
            raise InputError("it is no XDMF file, but one of another kind. Check the file and its ending.")

    def _referred(self, tag: Any) -> Any:
        """Follow a reference, which is a path in the tree."""
        if (path := tag.get("Reference")) is None:
            return tag
        path = (tag.text or "" if path == "XML" else path).strip()
        try:
            found = self.root.find(re.sub(r"^(/Xdmf)?", ".", path))
        except SyntaxError:
            found = None
        if found is None:
            raise InputError(f"it refers to {path[:80]}, which it does not have.")
        return found

    def array(self, item: Any) -> Array:
        if _kind_of_item(item := self._referred(item)) != "uniform":
            raise InputError(f"it has a DataItem of the type {item.get('ItemType')}, which rbffd does not read.")
        shape, text = [int(own) for own in item.get("Dimensions", "-1").split()], (item.text or "").strip()
        number = (item.get("NumberType") or item.get("DataType") or "Float").lower()
        if (form := item.get("Format", "XML").lower()) == "hdf":
            name, _, inside = text.rpartition(":")
            with hdf5_file(self._folder / name.strip(), "XDMF") as file:
                if inside not in file:
                    raise InputError(f"its file {name} has no array {inside}.")
                values = hdf5_array(file[inside])
        elif form == "binary":
            size, order = (
                1 if "char" in number else item.get("Precision", 4),
                ">" if item.get("Endian") == "Big" else "<",
            )
            stored = load(self._folder / text)[int(item.get("Seek", 0)) :]
            values = np.frombuffer(stored, f"{order}{_NUMBERS[number]}{size}", int(np.prod(shape)))
        else:
            is_untyped = not (item.get("NumberType") or item.get("DataType") or re.search(r"[^-\d\s]", text))
            values = numbers(text.encode(), "a DataItem").astype(np.int64 if number != "float" or is_untyped else float)
        if shape != [-1] and values.size != np.prod(shape, dtype=float):
            raise InputError(f"a DataItem claims the dimensions {shape}, but holds {values.size:,} numbers.")
        return values.reshape(shape) if shape != [-1] else values

    def _part(self, grid: Any, name: str) -> Any:
        """Return a grid's topology or geometry: its own, or else that of the grid which it includes."""
        if (own := grid.find(name)) is not None:
            return self._referred(own)
        pointers = " ".join(own.get("xpointer", "") for own in grid if own.tag.endswith("include"))
        names = re.findall(r"""@Name=["']([^"']*)""", pointers)
        for source in [*(own for own in self.root.iter("Grid") if own.get("Name") in names), self.root]:
            if (own := source.find(f".//{name}")) is not None:
                return own
        raise InputError(f"it has no {name}. If the mesh is in another file, read that.")

    def grids(self, grid: Any) -> list[_Grid]:
        """Return the meshes in a grid. Of a series in time that is the last, with the latest of each attribute."""
        if not (inner := grid.findall("Grid")):
            return [_Grid(self._part(grid, "Topology"), self._part(grid, "Geometry"), grid.findall("Attribute"))]
        if grid.get("CollectionType", "").lower() != "temporal":
            return [each for own in inner for each in self.grids(own)]
        if len(last := self.grids(inner[-1])) > 1:
            return last
        same = [own for own in inner if own.find("Geometry") is None or last[0].geometry in own]
        latest = {tag.get("Name"): tag for own in same for tag in own.findall("Attribute")}
        return [last[0]._replace(attributes=list(latest.values()) or last[0].attributes)]

    def points(self, geometry: Any) -> Array:
        kind, arrays = _kind(geometry, "XYZ"), [self.array(own) for own in geometry.findall("DataItem")]
        if kind not in ("x", "xy", "xyz", "x_y", "x_y_z"):
            raise InputError("it is a structured grid, which rbffd does not read in XDMF. Save it as .vtk or .vtu.")
        points = np.column_stack(list(map(np.ravel, arrays))) if "_" in kind else arrays[0].reshape(-1, len(kind))
        return points.astype(float)

    def cells(self, topology: Any) -> tuple[Array, Array, Array | int]:
        """Return the connectivity, the end of each cell in it, and VTK's types."""
        stem, _, count = (kind := _kind(topology, "")).partition("_")
        if (name := _SHORT_NAMES.get(stem, stem) + count) not in _TYPES and name != "mixed":
            raise unread_cells(kind)
        values = self.array(topology.findall("DataItem")[0]).astype(np.int64)
        if name == "mixed":
            return _mixed(values.ravel().tolist())
        code, nodes = _TYPES[name][1], values.ravel() - int(topology.get("BaseOffset", 0))
        width = FIXED[code][1] if code in FIXED else int(topology.get("NodesPerElement", values[0].size))
        return nodes, width * np.arange(1, len(nodes.reshape(-1, width)) + 1), code

    def data(self, grid: _Grid, centre: str, count: int) -> dict[str, Array]:
        """Return the attributes of a grid at its nodes or on its cells, of which it has so many."""
        found = {}
        for tag in (own for own in grid.attributes if own.get("Center", "Node").lower() == centre):
            if len(items := tag.findall("DataItem")) != 1 or _kind_of_item(items[0]) != "uniform":
                warn(f"The attribute {tag.get('Name')!r} is made of other arrays, and is left out.")
            elif (values := self.array(items[0])).size and count:
                found[tag.get("Name", "")] = values.ravel() if values.size == count else values.reshape(count, -1)
        return found

    def names(self) -> dict[str, Array]:
        """Return the names of labels, as meshio stores them."""
        texts = (own.text or "" for own in self.root.iter("Information"))
        maps = (tag for text in texts if "<map " in text for tag in xml_tree(text.strip().encode()).iter("map"))
        return {tag.get("key", ""): np.array([int(tag.text or 0), int(tag.get("dim", 0))]) for tag in maps}


def _mixed(values: list[int]) -> tuple[Array, Array, Array]:
    """Each cell is its type, the number of its nodes if that varies, and its nodes."""
    nodes, ends, types, at = list[int](), [], [], 0
    while at < len(values):
        if (code := _IN_MIXED.get(values[at])) is None:
            raise unread_cells(f"that XDMF numbers {values[at]}")
        width, at = (FIXED[code][1], at + 1) if code in FIXED else (max(values[at + 1], 0), at + 2)
        nodes += values[at : (at := at + width)]
        ends.append(len(nodes))
        types.append(code)
    return np.array(nodes, int), np.array(ends, int), np.array(types, int)


def _add_grid(file: _File, piece: Piece, grid: _Grid) -> None:
    """Add a further grid on the same nodes. Whole numbers on its cells are tags of those, as of some facets."""
    piece.point_data |= file.data(grid, "node", len(piece.points))
    count, cells = len(piece.ends), file.cells(grid.topology)
    tags = [own for own in file.data(grid, "cell", len(cells[1])).values() if own.dtype.kind in "iu" and own.ndim == 1]
    if tags or not np.array_equal(piece.connectivity[: len(cells[0])], cells[0]):
        piece.add_cells(*cells)
        more = np.full(len(cells[1]), -1)  # which is no label
        piece.cell_data = {name: np.append(own, more) for name, own in piece.cell_data.items() if own.ndim == 1}
    if tags:
        labels = piece.cell_data.setdefault("xdmf:tag", np.full(len(piece.ends), -1))
        if (both := np.intersect1d(labels[piece.types == piece.types[-1]], tags[0][tags[0] > 0])).size:
            warn(f"Two sets of mesh tags have the value {both[0]}, and are read as one group. Number them apart.")
        labels[count:] = tags[0]


def parse(data: bytes, path: Path) -> Mesh:
    file, pieces = _File(data, path.parent), list[Piece]()
    for grid in (own for top in file.root.findall("Domain/Grid") for own in file.grids(top)):
        points = file.points(grid.geometry)
        if same := [piece for piece in pieces if np.array_equal(piece.points, points)]:
            _add_grid(file, same[0], grid)
            continue
        pieces.append(piece := Piece(points, point_data=file.data(grid, "node", len(points))))
        piece.add_cells(*file.cells(grid.topology))
        piece.cell_data = file.data(grid, "cell", len(piece.ends))
    if len(pieces) > 1 and len(file.root.findall("Domain/Grid")) > 1:
        warn(
            f"The file has {len(pieces)} meshes on different nodes. They are read as one, with the fields that "
            "all have."
        )
    return join_pieces(pieces, file.names())
