"""Which reader a file of a mesh goes to."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from ...errors import InputError
from ...nodes.meshes import Mesh
from ..files import decode, unicode_encoding

_FROM_BYTES = {".vtk": "vtk_legacy", ".su2": "su2", ".mesh": "medit", ".obj": "polygons", ".off": "polygons"}
_FROM_BYTES |= {".ply": "ply"}
_WITH_OTHER_FILES = {".inp": "abaqus", ".xdmf": "xdmf", ".xmf": "xdmf"}
_WITH_OTHER_FILES |= dict.fromkeys([".vtu", ".vtp", ".pvtu", ".pvtp"], "vtk_xml")
_WITH_OTHER_FILES |= dict.fromkeys([".bdf", ".nas", ".fem"], "nastran")
_FROM_PATH = {".med": "med", ".rmed": "med"} | dict.fromkeys([".e", ".exo", ".ex2", ".exii", ".g", ".gen"], "exodus")

_UNREAD = {
    "a CAD model; mesh it first, as with Gmsh": ".step .stp .iges .igs .brep .geo .dxf .dwg .sldprt .x_t .sat .fcstd",
    "VTK's structured or composite data; save it as .vtu or .vtk": ".vti .vtr .vts .vtm .vtkhdf .pvd",
    "a spreadsheet; save it as .csv": ".xlsx .xls .ods",
    "a format of meshes; convert it to .msh or .vtu": ".unv .cdb .neu .k .odb .cae .cas .mphtxt .mphbin .foam .frd",
}

_KEEPS_ITS_BYTES = ".vtu", ".vtp", ".xml", ".xdmf", ".xmf", ".stl"


def _reader(module: str) -> Callable[..., Mesh]:
    return import_module(f"{__package__}.{module}").parse


@contextmanager
def _on_disk(path: Path, data: bytes | None) -> Iterator[Path]:
    """The file itself, or a temporary one if it is to have other ``data``."""
    if data is None:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / path.name).write_bytes(data)
        yield copy


def is_gmsh(data: bytes) -> bool:
    head = decode(data[:10_000])[0]
    return "$MeshFormat" in head or head.lstrip().startswith("$NOD")


def parse(path: Path, stored: bytes, is_unpacked: bool) -> Mesh:
    """If the bytes were ``unpacked``, there is no file at the ``path``."""
    suffix = path.suffix.lower()
    data = decode(stored)[0].encode() if suffix not in _KEEPS_ITS_BYTES and unicode_encoding(stored) else stored
    if is_gmsh(data):
        return _reader("gmsh")(data)
    if suffix in _FROM_BYTES:
        return _reader(_FROM_BYTES[suffix])(data)
    if suffix in _WITH_OTHER_FILES:
        return _reader(_WITH_OTHER_FILES[suffix])(data, path)
    if suffix in _FROM_PATH:
        with _on_disk(path, stored if is_unpacked else None) as file:
            return _reader(_FROM_PATH[suffix])(stored, file)
    for what, suffixes in _UNREAD.items():
        if suffix in suffixes.split():
            raise InputError(f"rbffd does not read {suffix}, which is {what}.")
    from . import others

    if (name := others.format_of(suffix)) is None:
        raise InputError(
            f"the ending {path.suffix!r} is of no known format. Use a mesh such as .msh, .vtu or .inp, "
            "or a table: .csv, .tsv, .txt, .npy."
        )
    if name == "ansys" and not data.lstrip().startswith(b"("):
        raise InputError("it is neither a Gmsh nor an ANSYS mesh. Check the file and its ending.")
    others.require_whole(name, data)
    with _on_disk(path, data if is_unpacked or data is not stored else None) as file:
        return others.parse(name, file, data)
