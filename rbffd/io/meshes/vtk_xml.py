"""VTK's XML formats for unstructured grids and polygonal data, in one file or with an index of several."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from ...errors import InputError
from ...nodes import cells as kinds
from ...nodes.cloud import Cells
from ...nodes.meshes import Mesh
from ...nodes.orientation import mirror_order
from ...validation import MAX_NODES, Array
from ..fields import REGION
from ..files import load
from .common import CutOff, numbers, xml_tree
from .vtk_cells import CENTRES, FIXED, LAGRANGE_WEDGE, POLY_TYPES, POLYGON, Piece, join_pieces

_TYPES = {name: name.lower() for name in "Float32 Float64 Int8 Int16 Int32 Int64 UInt8 UInt16 UInt32 UInt64".split()}  # noqa: SIM905
_UNPACKERS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_POLY_LISTS = dict(zip(("Verts", "Lines", "Polys", "Strips"), POLY_TYPES.values(), strict=True))
_APPENDED = re.compile(rb"<AppendedData([^>]*)>\s*_")


class _File:
    """The tree of a file, and the bytes appended to it, which need not be XML."""

    def __init__(self, data: bytes) -> None:
        if b"<VTKFile" not in data[:10_000].replace(b"\0", b""):
            raise InputError("it is no VTK file, but one of another kind. Check the file and its ending.")
        if b"</VTKFile>" not in data[-1000:].replace(b"\0", b""):
            raise CutOff("before its closing tag")
        self._appended, self._is_raw = memoryview(b""), False
        if mark := _APPENDED.search(data):
            self._appended, self._is_raw = memoryview(data)[mark.end() :], b"raw" in mark[1]
            data = data[: mark.start()] + b"</VTKFile>"
        self.root = xml_tree(data)
        self._size, self._packer = self._dtype(self.root.get("header_type", "UInt32")), self.root.get("compressor")
        if self._packer and self._packer not in _UNPACKERS:
            raise InputError(f"it is packed by {self._packer}, which rbffd does not read. Save it with ZLib.")

    def _dtype(self, name: str) -> Any:
        return np.dtype(_TYPES[name]).newbyteorder(">" if self.root.get("byte_order") == "BigEndian" else "<")

    def _unpack(self, stored: memoryview, is_raw: bool) -> bytes:
        """A header of sizes comes first. In base 64, it may be encoded apart from the data."""

        def take(start: int, count: int) -> bytes:
            return bytes(stored[start : start + count]) if is_raw else base64.b64decode(stored[start:][: chars(count)])

        def chars(count: int) -> int:
            return count if is_raw else -(-count // 3) * 4

        width = self._size.itemsize
        first = int(np.frombuffer(take(0, width), self._size, 1)[0])
        if not self._packer:
            is_apart = is_raw or stored[chars(width) - 1] == ord("=")
            return take(chars(width), first)[:first] if is_apart else take(0, width + first)[width : width + first]
        header = np.frombuffer(take(0, width * (3 + first)), self._size, 3 + first).astype(np.int64)
        if first * header[1] > 100 * MAX_NODES + header[1]:
            raise InputError(f"an array claims {first * header[1]:,} bytes. It is damaged.")
        packed, ends = take(chars(header.size * width), header[3:].sum()), np.cumsum(header[3:])
        blocks = (packed[end - size : end] for end, size in zip(ends, header[3:], strict=True))
        return b"".join(_UNPACKERS[self._packer]().decompress(block, max(header[1], 1)) for block in blocks)

    def array(self, tag: Any) -> Array:
        dtype, form, text = self._dtype(tag.get("type")), tag.get("format", "ascii"), (tag.text or "").encode()
        try:
            if form == "ascii":
                values = numbers(text, f"its array {tag.get('Name')!r}")
            elif form == "appended":
                values = np.frombuffer(self._unpack(self._appended[int(tag.get("offset")) :], self._is_raw), dtype)
            else:
                values = np.frombuffer(self._unpack(memoryview(b"".join(text.split())), False), dtype)
        except (zlib.error, lzma.LZMAError) as error:
            raise InputError(f"its array {tag.get('Name')!r} cannot be unpacked: {error}. It is damaged.") from None
        values, width = values.astype(dtype.newbyteorder("=")), int(tag.get("NumberOfComponents") or 1)
        return values if width == 1 else values.reshape(-1, width)

    def arrays(self, parent: Any, path: str) -> dict[str, Array]:
        """Those of numbers, by name."""
        tags = (tag for tag in parent.findall(f"{path}/DataArray") if tag.get("type") in _TYPES)
        return {tag.get("Name", ""): self.array(tag) for tag in tags}

    def piece(self, tag: Any) -> Piece:
        points = np.concatenate([np.empty(0), *map(np.ravel, self.arrays(tag, "Points").values())])
        if not (count := int(tag.get("NumberOfPoints", 0))):
            return Piece(np.empty((0, 3)))
        piece = Piece(points.reshape(count, -1), point_data=self.arrays(tag, "PointData"))
        piece.cell_data = self.arrays(tag, "CellData")
        for name, code in ({"Cells": 0} | _POLY_LISTS).items():
            if claimed := int(tag.get(f"NumberOf{name}", 0)):
                own = {key: values.ravel() for key, values in self.arrays(tag, name).items()}
                if len(own["offsets"]) != claimed:
                    raise InputError(f"it claims {claimed:,} cells, but holds {len(own['offsets']):,}. It is damaged.")
                piece.add_cells(own["connectivity"], own["offsets"], own.get("types", code))
        return piece


def _pieces(file: _File, folder: Path | None) -> list[Piece]:
    kind, tags = file.root.get("type", ""), file.root.findall("*/Piece")
    if kind in ("PUnstructuredGrid", "PPolyData") and folder is not None:
        return [piece for tag in tags for piece in _pieces(_File(load(folder / tag.get("Source", ""))), None)]
    if kind not in ("UnstructuredGrid", "PolyData"):
        raise InputError(f"it holds VTK's {kind}, which rbffd does not read. Save it as an unstructured grid, .vtu.")
    return [file.piece(tag) for tag in tags]


def parse(data: bytes, path: Path) -> Mesh:
    file = _File(data)
    return join_pieces(_pieces(file, path.parent), file.arrays(file.root, "*/FieldData"))


_BLOCK = 1 << 20
_CODES = {kind: code for code, (kind, _) in FIXED.items()} | {"polygon": POLYGON}


def _tag(name: str, values: Array) -> str:
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    data, kind = values.tobytes(), next(key for key, own in _TYPES.items() if own == values.dtype.name)
    blocks = [zlib.compress(data[start : start + _BLOCK], 3) for start in range(0, len(data), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(data) % _BLOCK, *map(len, blocks)], "<u4")
    text = (base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks))).decode()
    width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    return f'<DataArray type="{kind}" Name={quoteattr(name)}{width} format="binary">{text}</DataArray>\n'


def cell_lists(given: Sequence[Cells], version: tuple[int, ...] | None = None) -> tuple[Array, Array, Array]:
    """Return VTK's connectivity, end offsets and cell types. A cell beyond second order keeps only its corners.

    Up to 9.6, VTK wants wedges of 6 and 15 nodes mirrored, and from 9.7 on it does not. They are made for a
    ``version``. A file has none, so there a plain wedge becomes a Lagrange one of first order, whose sign has never
    changed.
    """
    codes, blocks = [], []
    for cells in given:
        kind, nodes = ("pyramid13", cells.nodes[:, :13]) if cells.kind == "pyramid14" else cells
        kind, nodes = (kind, nodes) if kind in _CODES else (kinds.family_name(cells), kinds.corners(cells))
        codes.append(LAGRANGE_WEDGE if kind == "wedge" and version is None else _CODES[kind])
        is_mirrored = kind in ("wedge", "wedge15") and version is not None and version < (9, 7)
        blocks.append(nodes[:, mirror_order(Cells(kind, nodes))] if is_mirrored else nodes)
    counts, widths = np.array([nodes.shape for nodes in blocks]).T
    connectivity = np.concatenate([nodes.ravel() for nodes in blocks], dtype=np.int64)
    return connectivity, np.cumsum(np.repeat(widths, counts)), np.repeat(codes, counts).astype(np.uint8)


def centre_marks(given: Sequence[Cells]) -> dict[str, Array]:
    """Return the cell data that tells the fourteenth node of each pyramid, if there is any such."""
    if all(kind != "pyramid14" for kind, _ in given):
        return {}
    return {CENTRES: np.concatenate([np.where(kind == "pyramid14", own[:, -1], -1) for kind, own in given])}


def write(path: Path, mesh: Mesh, regions: Mapping[str, list[Array]] = {}) -> None:
    """``regions`` has a mask of the cells of each block."""
    marks = {REGION + name: np.concatenate(masks).astype(np.int32) for name, masks in regions.items()}
    marks |= centre_marks(mesh.cells)
    lists = dict(zip(("connectivity", "offsets", "types"), cell_lists(mesh.cells), strict=True))
    sections = {"Points": {"Points": mesh.points}, "Cells": lists, "PointData": mesh.fields, "CellData": marks}
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write('<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian"')
        file.write(' compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n')
        file.write(f'<Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{lists["types"].size}">\n')
        for section, arrays in sections.items():
            file.writelines([f"<{section}>\n", *map(_tag, arrays, arrays.values()), f"</{section}>\n"])
        file.write("</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")
