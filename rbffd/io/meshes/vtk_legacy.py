"""VTK's legacy format, of any version, as text or binary: grids of all kinds, and polygonal data."""

import re
from urllib.parse import unquote

import numpy as np

from ...errors import InputError
from ...nodes.meshes import Mesh
from ...validation import MAX_NODES, Array
from ..files import decode
from .common import CutOff, numbers
from .vtk_cells import POLY_TYPES, Piece, join_pieces

_TYPES = {
    "char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2", "int": "i4",
    "unsigned_int": "u4", "long": "i8", "unsigned_long": "u8", "float": "f4", "double": "f8", "vtkidtype": "i4",
    "bit": "u1",
}  # fmt: skip
_TYPES |= {f"vtktype{u}int{8 * size}": f"{u or 'i'}{size}" for u in ("", "u") for size in (1, 2, 4, 8)}

_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_WORDS = {"DATASET": 2, "CELL_TYPES": 2, "POINT_DATA": 2, "CELL_DATA": 2}
_WORDS |= dict.fromkeys(["POINTS", "CELLS", *POLY_TYPES, *(f"{axis}_COORDINATES" for axis in "XYZ")], 3)
_WORDS |= dict.fromkeys(["DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"], 4)
"""How many words some headings have. VTK itself takes them from as many lines as they are on."""

_BARE_GRID = 1_100_000
"""A regular grid without data may have so many nodes. Otherwise its file has at least one bit for each."""

_LINE = re.compile(rb"\s*([^\n]*)\n?")
_TEXT = re.compile(rb"(?:[-+.\d\s]+|(?<=[\d.])[eE]|(?i:nan|inf(?:inity)?)\b)*+")
_ARRAY = re.compile(rb"[ \t]*\S+[ \t]+\d+[ \t]+\d+[ \t]+[A-Za-z]")
_METADATA = re.compile(rb"\s*METADATA.*?(\n[ \t\r]*\n|\Z)", re.DOTALL)


class _Reader:
    def __init__(self, data: bytes) -> None:
        head = re.match(rb"\s*# *vtk DataFile Version[^\n]*\n(?:[^\n]*\n)??\s*(ASCII|BINARY)\b", data, re.IGNORECASE)
        if head is None:
            raise InputError("it does not begin as a VTK file does. Check the file and its ending.")
        self._data, self._at, self._is_binary = data, head.end(), head[1].upper() == b"BINARY"

    def words(self) -> list[str]:
        """Of the next line; none at the end."""
        if skipped := _METADATA.match(self._data, self._at):
            self._at = skipped.end()
        line = _LINE.match(self._data, self._at)
        assert line is not None
        self._at = line.end()
        return decode(line[1])[0].split()

    def heading(self) -> list[str]:
        """Return the words that begin the next section; none at the end."""
        words = self.words()
        while words and len(words) < _WORDS.get(words[0].upper(), 0) and (more := self.words()):
            words += more
        return words

    def _text(self) -> bytes:
        """Take the numbers that follow, but for any that begin the name of the next array."""
        match = _TEXT.match(self._data, self._at)
        assert match is not None
        text = match[0]
        lines, _, last = text.rpartition(b"\n")
        if last.strip() and _ARRAY.match(self._data, match.end() - len(last)):
            text = lines
        self._at += len(text)
        return text

    def is_next(self, word: bytes) -> bool:
        return re.compile(rb"\s*" + word, re.IGNORECASE).match(self._data, self._at) is not None

    def array(self, kind: str, count: int, what: str) -> Array:
        if kind.lower() not in _TYPES:
            raise InputError(f"its {what} has the type {kind}, which rbffd does not read.")
        dtype, start = np.dtype(">" + _TYPES[kind.lower()]), self._at
        if self._is_binary:
            is_packed = kind.lower() == "bit"
            self._at += -(-max(count, 0) // 8) if is_packed else max(count, 0) * dtype.itemsize
            if self._at > len(self._data):
                raise CutOff(f"in its {what}, which claims {count:,} numbers")
            if is_packed:
                return np.unpackbits(np.frombuffer(self._data[start : self._at], np.uint8), count=count)
            return np.frombuffer(self._data, dtype, count, start).astype(dtype.newbyteorder("="))
        values = numbers(self._text(), f"its {what}")
        if len(values) < count and self._at == len(self._data):
            raise CutOff(f"in its {what}, which claims {count:,} numbers")
        if len(values) != count:
            raise InputError(f"its {what} claims {count:,} numbers, but holds {len(values):,}. It is damaged.")
        return values.astype(dtype.newbyteorder("="))

    def skip_strings(self, count: int) -> None:
        """In a binary file, the first two bits tell how many bytes a string's length has."""
        for _ in range(count):
            if self._is_binary:
                size = 8 >> (self._data[self._at] >> 6)
                self._at += size + int.from_bytes(self._data[self._at : self._at + size]) % 2 ** (8 * size - 2)
            else:
                self._at = self._data.index(b"\n", self._at) + 1

    def cells(self, key: str, count: int, size: int) -> tuple[Array, Array]:
        """The connectivity, and the end of each cell in it. Up to version 4, each cell's nodes follow their count."""
        if self.is_next(b"OFFSETS"):
            ends = self.array(self.words()[1], count, key)[1:]
            return self.array(self.words()[1], size, key), ends
        values = self.array("int", size, key).astype(np.int64)
        starts = np.arange(count if count <= size else 0) * (size // max(count, 1))
        if count and (count > size or size % count or (values[starts] != size // count - 1).any()):
            places, listed = [0], values.tolist()
            while len(places) < count and places[-1] < size:
                places.append(places[-1] + max(listed[places[-1]], 0) + 1)
            starts = np.array(places)
        return np.delete(values, starts), np.cumsum(values[starts])

    def fields(self, count: int) -> dict[str, Array]:
        found = {}
        for _ in range(count):
            if not (words := self.words()):
                raise CutOff("in a FIELD")
            if words[0] != "NULL_ARRAY":
                name, width, rows, kind = unquote(words[0]), int(words[1]), int(words[2]), words[3]
                if kind.endswith("string"):
                    self.skip_strings(width * rows)
                else:
                    found[name] = _rows(self.array(kind, width * rows, f"array {name}"), width)
        return found

    def attribute(self, key: str, words: list[str], count: int) -> dict[str, Array]:
        name, colour = unquote(words[0]), "unsigned_char" if self._is_binary else "float"
        if key == "LOOKUP_TABLE":
            self.array(colour, 4 * int(words[1]), key)
            return {}
        if key == "SCALARS":
            kind, width = words[1], int([*words, "1"][2])
            if self.is_next(b"LOOKUP_TABLE"):
                self.words()
        elif key in ("COLOR_SCALARS", "TEXTURE_COORDINATES"):
            kind, width = [*words, colour][2], int(words[1])
        elif key in _COMPONENTS:
            kind, width = words[1], _COMPONENTS[key]
        else:
            raise InputError(f"it has a section {key[:30]!r}, which rbffd does not read.")
        return {name: _rows(self.array(kind, width * count, f"array {name}"), width)}


def _rows(values: Array, width: int) -> Array:
    return values if width == 1 else values.reshape(-1, width)


def _require_backing(counts: list[int], piece: Piece, grid: dict[str, Array], size: int) -> None:
    """Refuse dimensions that do not fit the rest of a file of this size, before their nodes are made."""
    nodes, cells = np.prod(counts, dtype=float), np.prod(np.subtract(counts, 1).clip(1), dtype=float)
    fits = all(len(own) == nodes for own in piece.point_data.values())
    fits &= all(len(own) == cells for own in piece.cell_data.values())
    if not fits or any(axis in grid and len(grid[axis]) != count for axis, count in zip("XYZ", counts, strict=True)):
        raise InputError(f"its dimensions {counts} do not fit its arrays. It is damaged.")
    if "X" not in grid and nodes > max(_BARE_GRID, 8 * size):
        raise InputError(f"it claims {nodes:,.0f} nodes in {size:,} bytes. For a grid without data, use rbffd.grid.")


def parse(data: bytes) -> Mesh:
    reader, piece, count = _Reader(data), Piece(np.empty((0, 3))), 0
    target = field_data = dict[str, Array]()
    lists, grid = dict[str, tuple[Array, Array]](), dict[str, Array]()
    while words := reader.heading():
        match [words[0].upper(), *words[1:]]:
            case ["DATASET", _]:
                pass
            case ["POINTS", size, kind]:
                piece.points = reader.array(kind, 3 * int(size), "POINTS").reshape(-1, 3).astype(float)
            case [key, cells, size] if key == "CELLS" or key in POLY_TYPES:
                lists[key] = reader.cells(key, int(cells), int(size))
            case ["CELL_TYPES", size]:
                piece.add_cells(*lists.pop("CELLS"), reader.array("int", int(size), "CELL_TYPES"))
            case ["DIMENSIONS" | "ORIGIN" | "SPACING" | "ASPECT_RATIO" as key, *values]:
                grid[key.replace("ASPECT_RATIO", "SPACING")] = np.array(values, float)
            case ["X_COORDINATES" | "Y_COORDINATES" | "Z_COORDINATES" as key, size, kind]:
                grid[key[0]] = reader.array(kind, int(size), key)
            case ["POINT_DATA" | "CELL_DATA" as key, size]:
                target, count = piece.point_data if key == "POINT_DATA" else piece.cell_data, int(size)
            case ["FIELD", _, size]:
                target |= reader.fields(int(size))
            case [key, *rest] if len(rest) > 1:
                target |= reader.attribute(key, rest, count)
            case _:
                raise InputError(f"it has the line {' '.join(words)[:40]!r}, which is not whole or not VTK's.")
    if "CELLS" in lists:
        raise CutOff("before its CELL_TYPES")
    for key in filter(lists.__contains__, POLY_TYPES):
        piece.add_cells(*lists[key], POLY_TYPES[key])
    if "DIMENSIONS" in grid:
        counts = grid["DIMENSIONS"].astype(int).tolist()
        if not 0 < np.prod(counts, dtype=float) <= MAX_NODES:
            raise InputError(f"its header claims the dimensions {counts}; the limit is {MAX_NODES:,} nodes.")
        if not len(piece.points):
            _require_backing(counts, piece, grid, len(data))
            steps = zip("XYZ", grid.get("ORIGIN", np.zeros(3)), grid.get("SPACING", np.ones(3)), counts, strict=True)
            x, y, z = (grid.get(axis, start + step * np.arange(n)) for axis, start, step, n in steps)
            piece.points = np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3).astype(float)
        piece.add_lattice(counts)
    return join_pieces([piece], field_data)
