"""Mesh formats that meshio reads, kept from printing, exiting, hanging or losing names."""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..nodes.cloud import Cells
from ..nodes.meshes import Mesh
from ..validation import MAX_NODES
from .fields import REGION

_CLAIMS = re.compile(
    rb"(?:\b(?:POINTS|CELLS|Vertices|Edges|Triangles|Quadrilaterals|Tetrahedra|Hexahedra|NPOIN\s*=|NELEM\s*=|"
    rb"MARKER_ELEMS\s*=|element \w+|OFF|NODES\s*=|ELEMENTS\s*=|size=)|(NumberOf\w+=))\s*[\"']?(\d{7,})"
)
_ENDINGS = {"nastran": rb"ENDDATA", "medit": rb"(?i)\bEnd\b", "stl": rb"(?i)endsolid"}
_TAGS = re.compile(
    r"(?i):(ref|physical|tag|material|index|zone|id)$|^CellEntityIds$|^(cell_)?(tags?|markers?)$|^material"
)
_REGION_TAGS = re.compile(r"(?i)(region|zone|(sub)?domain|block|part|mat|physical|attribute)s?[ _]?(ids?|tags?)?")
_BOOKKEEPING = re.compile(r"^(gmsh|medit|nastran|tetgen|obj|su2|ugrid):|^point_tags$")


@contextlib.contextmanager
def silence() -> Iterator[None]:
    sink = io.StringIO()
    with contextlib.redirect_stdout(sink), contextlib.redirect_stderr(sink), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _prepare(name: str, data: bytes) -> bytes:
    """Refuse a file that claims too much or stops early, and supply what meshio insists on."""
    for compressed, claim in _CLAIMS.findall(data[:200_000]):
        if int(claim) > (MAX_NODES if compressed else len(data)):
            raise InputError(f"its header claims {int(claim):,} items, but it has {len(data):,} bytes. It is damaged.")
    is_text = b"\0" not in data[:2000]
    if name in _ENDINGS and is_text and not re.search(_ENDINGS[name], data[-100_000:]):
        raise InputError("its closing line is missing: it is cut off, or of another kind. Save it again.")
    if name == "nastran" and b"BEGIN BULK" not in data:
        return b"BEGIN BULK\n" + data
    return data


class _Finite:
    """Several of meshio's readers wait for ever at the end of a file that is cut off."""

    ends = 0

    def readline(self, *size: Any) -> Any:
        line = super().readline(*size)  # type: ignore[misc]
        self.ends += not line
        if self.ends > 100:
            raise EOFError("the file ends early")
        return line


class _FiniteText(_Finite, io.TextIOWrapper): ...


class _FiniteBytes(_Finite, io.BufferedReader): ...


_STREAMS = dict.fromkeys(["off", "tecplot", "abaqus", "su2", "nastran", "avsucd", "obj"], True)
_STREAMS |= dict.fromkeys(["ply", "ansys", "mdpa"], False)


def _run_reader(name: str, path: Path) -> Any:
    import meshio

    reader = getattr(meshio, name.split("-")[0]).read  # meshio.read itself prints and exits on failure
    with silence():
        if name not in _STREAMS:
            return reader(str(path))
        with _FiniteBytes(io.FileIO(path)) as raw:
            return reader(_FiniteText(raw, encoding="utf-8", errors="replace") if _STREAMS[name] else raw)


def _convert(source: Any, name: str, data: bytes) -> Mesh:
    points = np.asarray(source.points, dtype=float)
    blocks = [
        Cells(block.type, np.asarray(block.data, dtype=np.int64))
        for block in source.cells
        if "polyhedron" not in block.type
    ]
    if len(blocks) < len(source.cells):
        raise InputError("polyhedral cells are not supported. Save the mesh with standard cells.")
    blocks = [Cells("quad", b.nodes[:, [0, 1, 3, 2]]) if b.kind == "pixel" else b for b in blocks]
    mesh = Mesh(points, [block for block in blocks if block.nodes.size])
    for block in mesh.cells:
        if (missing := block.nodes[(block.nodes < 0) | (block.nodes >= len(points))]).size:
            raise InputError(f"a cell uses node {missing[0]}, which the file does not have.")
    for key, values in source.point_data.items():
        if np.asarray(values).dtype.kind in "biuf" and len(values) == len(points) and not _BOOKKEEPING.search(key):
            mesh.fields[key] = np.asarray(values)
    for key, nodes in source.point_sets.items():
        mesh.add_to_group(key, np.asarray(nodes, dtype=int))
    sets = {key: rows for key, rows in source.cell_sets.items() if not key.startswith("gmsh:")}
    own = {key for key in sets if re.fullmatch(r"(Line|Surface|Volume)\d+", key)}  # Gmsh's, one for each entity
    for key in sets if own == set(sets) else [key for key in sets if key not in own]:
        own_cells = zip(blocks, sets[key], strict=False)
        chosen = [Cells(b.kind, b.nodes[np.asarray(rows, dtype=int)]) for b, rows in own_cells if rows is not None]
        if chosen := [cells for cells in chosen if len(cells.nodes)]:
            (mesh.add_region if key in source.point_sets else mesh.add_cells)(key, chosen)
    names = {(int(v[1]), int(v[0])): key for key, v in source.field_data.items() if np.shape(v) == (2,)}
    if name == "su2":  # meshio numbers the named markers in turn
        number = 0
        for marker in re.findall(rb"MARKER_TAG\s*=\s*(.*\S)", data):
            number = int(marker) if marker.isdigit() else number + 1
            names[points.shape[1] - 1, number] = marker.decode(errors="replace")
    _add_labels(mesh, source, blocks, names, name == "med")
    return mesh


def _add_labels(mesh: Mesh, source: Any, blocks: list[Cells], names: dict[tuple[int, int], str], is_med: bool) -> None:
    """Groups from the cell data that are labels, and regions from the first of those that divides the body."""
    divisions = [mesh.regions]
    for key, labels in source.cell_data.items():
        tags = [np.ravel(part) for part in labels]
        whole = all(part.dtype.kind in "iu" for part in tags)
        is_tag = _TAGS.search(key) or (whole and len(source.cell_data) == 1 and _few(tags))
        if key == "gmsh:geometrical" or not (is_tag or key.startswith(REGION) or _REGION_TAGS.fullmatch(key)):
            continue
        if not all(np.array_equal(part, part.round()) for part in tags):
            continue
        pairs = [(b, t.astype(int)) for b, t in zip(blocks, tags, strict=True) if len(t) == len(b.nodes) > 0]
        if key.startswith(REGION):
            mesh.add_region(key.removeprefix(REGION), [Cells(b.kind, b.nodes[t > 0]) for b, t in pairs])
            continue
        mesh.regions = {}
        divisions.append(mesh.regions)
        mesh.add_tagged([(b, np.abs(t) if is_med else t) for b, t in pairs], names)
        if is_med:  # a cell has one family, which is in any number of named groups
            mesh.regions.clear()
            for family, groups in getattr(source, "cell_tags", {}).items():
                for group in groups:
                    mesh.add_region(group, [Cells(b.kind, b.nodes[t == family]) for b, t in pairs])
        elif any(t.any() for _, t in pairs) and not key.startswith("gmsh:"):  # materials are often counted from 0
            mesh.add_region("region0", [Cells(b.kind, b.nodes[t == 0]) for b, t in pairs])
    mesh.regions = divisions[0] | next(
        (own for own in divisions[1:] if len(own) > 1), divisions[min(1, len(divisions) - 1)]
    )


def _add_exodus_blocks(mesh: Mesh, path: Path) -> None:
    """meshio keeps the blocks apart, in order, but drops their names and numbers."""
    import netCDF4

    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        variables = file.variables
        for cells, key in zip(mesh.cells, (key for key in variables if key.startswith("connect")), strict=False):
            place = int(key.removeprefix("connect")) - 1
            name = variables["eb_names"][place].tobytes().split(b"\0")[0].strip() if "eb_names" in variables else b""
            number = variables["eb_prop1"][place] if "eb_prop1" in variables else place + 1
            mesh.add_region(name.decode(errors="replace") or f"region{number}", [cells])


def _few(tags: list[Any]) -> bool:
    """Whether these are labels rather than a number for each cell."""
    return len(np.unique(np.concatenate(tags))) <= min(200, sum(map(len, tags)) / 2)


def format_of(path: Path) -> str | None:
    import meshio

    suffixes = [suffix.lower() for suffix in path.suffixes]
    for suffix in "".join(suffixes[-2:]), "".join(suffixes[-1:]):
        if suffix in meshio.extension_to_filetypes and suffix != ".svg":
            return str(meshio.extension_to_filetypes[suffix][0])
    return None


def parse(path: Path, data: bytes, changed: bool) -> Mesh:
    """Read with meshio; through a temporary copy if ``data`` is ``changed`` from the file's bytes."""
    name = format_of(path)
    if name is None:
        raise InputError(
            f"the ending {path.suffix!r} is of no known format. Use a mesh such as .msh, .vtu or .inp, "
            "or a table: .csv, .tsv, .txt, .npy."
        )
    if name == "ansys" and not data.lstrip().startswith(b"("):
        if b"$MeshFormat" not in data[:10_000]:
            raise InputError("it is neither a Gmsh nor an ANSYS mesh. Check the file and its ending.")
        name = "gmsh"
    prepared = _prepare(name, data)
    with contextlib.ExitStack() as stack:
        if changed or prepared is not data:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.name
            path.write_bytes(prepared)
        try:
            source = _run_reader(name, path)
        except ImportError as error:
            raise InputError(f"the {name} format needs a package: pip install {error.name}") from None
        except (Exception, SystemExit) as error:  # meshio has no one kind of error for a bad file
            detail = f"{type(error).__name__}: {str(error)[:120]}".rstrip(": ")
            raise InputError(f"it is not a whole {name} file ({detail}). It is cut off, or of another kind.") from None
        mesh = _convert(source, name, data)
        if name == "exodus":
            _add_exodus_blocks(mesh, path)
    claim = re.search(rb"\nCELL_TYPES\s+(\d+)", data) if name == "vtk" else None  # meshio takes what there is
    if claim and int(claim[1]) != sum(len(block.data) for block in source.cells):
        raise InputError(f"it has fewer than the {int(claim[1]):,} cells that it claims. It is cut off.")
    return mesh
