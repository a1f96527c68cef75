"""VTK's cells, and the pieces that both its formats come down to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError
from ...nodes.cloud import Cells
from ...nodes.meshes import Mesh
from ...spatial.duplicates import first_occurrence
from ...validation import Array
from . import vtk_marks
from .common import checked_cells, kind_of, unread_cells
from .labels import add_labels

FIXED = {
    1: ("vertex", 1), 3: ("line", 2), 5: ("triangle", 3), 9: ("quad", 4), 10: ("tetra", 4), 12: ("hexahedron", 8),
    13: ("wedge", 6), 14: ("pyramid", 5), 21: ("line3", 3), 22: ("triangle6", 6), 23: ("quad8", 8),
    24: ("tetra10", 10), 25: ("hexahedron20", 20), 26: ("wedge15", 15), 27: ("pyramid13", 13), 28: ("quad9", 9),
    29: ("hexahedron27", 27), 32: ("wedge18", 18), 34: ("triangle7", 7), 35: ("line4", 4),
}  # fmt: skip

_VERTICES, _POLYLINE, _STRIP, POLYGON, _PIXEL, _VOXEL = 2, 4, 6, 7, 8, 11
_LAGRANGE = {68: "line", 69: "triangle", 70: "quad", 71: "tetra", 72: "hexahedron", 73: "wedge", 74: "pyramid"}
_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "hexahedron": 8, "wedge": 6, "pyramid": 5}
_UNREAD = {15: "pentagonal prism", 16: "hexagonal prism", 36: "quadratic polygon", 41: "convex set", 42: "polyhedron"}

POLY_TYPES = {"VERTICES": _VERTICES, "LINES": _POLYLINE, "POLYGONS": POLYGON, "TRIANGLE_STRIPS": _STRIP}
"""The lists of cells of polygonal data, in the order of their cell data."""

_HIDDEN = 32
"""The bit by which VTK marks a cell that is blanked out of a grid."""

LAGRANGE_WEDGE = 73

CENTRES = "rbffd_base_centre"
"""VTK has no pyramid of 14 nodes. So this cell data has the node in the middle of a pyramid's base, or -1."""


@dataclass
class Piece:
    """Cell i has the type ``types[i]``, and the nodes in ``connectivity`` up to ``ends[i]``."""

    points: Array
    connectivity: Array = field(default_factory=lambda: np.empty(0, np.int64))
    ends: Array = field(default_factory=lambda: np.empty(0, np.int64))
    types: Array = field(default_factory=lambda: np.empty(0, np.int64))
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)

    def add_cells(self, connectivity: Array, ends: Array, types: Array | int) -> None:
        if np.size(types) not in (1, len(ends)) or ends.max(initial=0) > len(connectivity):
            raise InputError("its lists of cells do not have the lengths that they claim. It is damaged.")
        self.ends = np.append(self.ends, ends.astype(np.int64) + len(self.connectivity))
        self.connectivity = np.append(self.connectivity, connectivity[: ends.max(initial=0)].astype(np.int64))
        self.types = np.append(self.types, np.broadcast_to(types, len(ends)).astype(np.int64))

    def add_lattice(self, counts: Sequence[int]) -> None:
        """The cells of a structured grid, whose first axis runs fastest."""
        if np.prod(counts, dtype=float) != len(self.points):
            raise InputError(f"its dimensions {list(counts)} do not fit its {len(self.points):,} points.")
        numbers = np.arange(len(self.points)).reshape(counts[::-1]).squeeze()
        if numbers.ndim:
            corners = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * numbers.ndim).ravel()
            width = 2**numbers.ndim
            self.add_cells(corners, np.arange(width, len(corners) + 1, width), (3, _PIXEL, _VOXEL)[numbers.ndim - 1])


def unread_type(code: int) -> InputError:
    return unread_cells(_UNREAD.get(code, "Bézier" if 75 <= code <= 81 else f"that VTK numbers {code}"))


def _shape(code: int, width: int) -> tuple[str, list[list[int]]]:
    """The kind, and the columns of each cell that one of VTK's becomes."""
    columns = list(range(width))
    if code in (_VERTICES, _POLYLINE, _STRIP):
        kind, size = {_VERTICES: ("vertex", 1), _POLYLINE: ("line", 2), _STRIP: ("triangle", 3)}[code]
        return kind, [columns[start : start + size] for start in range(width - size + 1)]
    if code == POLYGON and width > 2:
        return {3: "triangle", 4: "quad"}.get(width, "polygon"), [columns]
    if (code, width) in ((_PIXEL, 4), (_VOXEL, 8)):
        return "quad" if code == _PIXEL else "hexahedron", [[0, 1, 3, 2, 4, 5, 7, 6][:width]]
    if family := _LAGRANGE.get(code):
        if family == "quad":  # the last two edges run backwards
            inner = round(width**0.5) - 2
            for start in 4 + 2 * inner, 4 + 3 * inner:
                columns[start : start + inner] = columns[start : start + inner][::-1]
        return family if width == _CORNERS[family] else f"{family}{width}", [columns]
    if code not in FIXED:
        raise unread_type(code)
    kind = kind_of(FIXED[code][0].rstrip("0123456789"), width) or ""  # Gmsh gives some the first-order type
    if not kind:
        raise InputError(f"it has a {FIXED[code][0]} with {width} nodes. It is damaged.")
    return kind, [columns]


def _blocks(piece: Piece) -> Iterator[tuple[Cells, Array]]:
    """Cells of one kind, and the row in the file that each has come from."""
    widths = np.diff(piece.ends, prepend=0)
    if (widths < 0).any():
        raise InputError("the offsets of its cells do not rise. It is damaged.")
    keys = (piece.types << 32) + widths
    for first in np.sort(np.unique(keys, return_index=True)[1]):
        if piece.types[first] and widths[first]:
            rows, (kind, parts) = np.flatnonzero(keys == keys[first]), _shape(piece.types[first], widths[first])
            nodes = piece.connectivity[(piece.ends - widths)[rows, None, None] + np.array(parts, int)]
            nodes, rows = nodes.reshape(-1, nodes.shape[-1]), np.repeat(rows, len(parts))
            if kind == "pyramid13" and CENTRES in piece.cell_data and (piece.cell_data[CENTRES][rows] >= 0).all():
                kind, nodes = "pyramid14", np.column_stack([nodes, piece.cell_data[CENTRES][rows]])
            if len(nodes):
                yield checked_cells(kind, nodes, piece.points), rows


def _in_all(tables: list[dict[str, Array]]) -> dict[str, Array]:
    names = [name for name in tables[0] if all(name in own for own in tables) and not name.startswith("vtkGhost")]
    return {name: np.concatenate([own[name] for own in tables]) for name in names}


def _joined(pieces: list[Piece], field_data: dict[str, Array]) -> Mesh:
    pieces = [piece for piece in pieces if len(piece.points)] or [Piece(np.empty((0, 3)))]
    whole, owners = Piece(np.concatenate([own.points for own in pieces])), list[Array]()
    for number, piece in enumerate(pieces):
        for data, count in (piece.point_data, len(piece.points)), (piece.cell_data, len(piece.ends)):
            if wrong := [name for name, values in data.items() if len(values) != count]:
                raise InputError(f"its array {wrong[0]!r} has {len(data[wrong[0]]):,} rows, not {count:,}.")
        checked_cells("vertex", piece.connectivity[:, None], piece.points)
        is_hidden = np.ravel(piece.cell_data.get("vtkGhostType", 0)).astype(int) & _HIDDEN
        whole.add_cells(piece.connectivity + sum(map(len, owners)), piece.ends, np.where(is_hidden, 0, piece.types))
        owners.append(np.full(len(piece.points), number))
    whole.cell_data = _in_all([own.cell_data for own in pieces])
    found = list(_blocks(whole))
    mesh = Mesh(whole.points, [cells for cells, _ in found], fields=_in_all([own.point_data for own in pieces]))
    if found:
        labels = {name: [own[rows] for _, rows in found] for name, own in whole.cell_data.items() if name != CENTRES}
        add_labels(mesh, mesh.cells, labels, field_data)
    if len(pieces) > 1 and (original := first_occurrence(mesh.points)) is not None:
        of_nodes = np.concatenate(owners)
        mesh = mesh.merged(np.where(of_nodes[original] != of_nodes, original, np.arange(len(original))))
    return mesh


def _marked_mesh(piece: Piece, field_data: dict[str, Array]) -> Mesh:
    """Return the mesh of a data set that was made from a cloud. See ``vtk_marks.py``."""
    is_intact = vtk_marks.is_intact(field_data, piece.points, piece.connectivity)
    groups = vtk_marks.take_marks(field_data, piece.point_data, piece.cell_data, is_intact)
    if is_intact and not vtk_marks.had_cells(field_data):
        piece = Piece(piece.points, point_data=piece.point_data)
    mesh = _joined([piece], {})
    if is_intact:  # the names of a saved cloud's fields are percent-encoded
        mesh.fields = {name.replace("%", "%25"): own for name, own in mesh.fields.items()}
        mesh.fields |= vtk_marks.saved_fields(field_data)
    else:
        mesh.groups |= groups
    return mesh


def join_pieces(pieces: list[Piece], field_data: dict[str, Array]) -> Mesh:
    """Return the mesh of some pieces. They repeat the nodes of their seams, which are no cracks."""
    if len(pieces) == 1 and vtk_marks.is_marked(field_data):
        return _marked_mesh(pieces[0], field_data)
    return _joined(pieces, field_data)
