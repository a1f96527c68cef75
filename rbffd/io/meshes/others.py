"""The formats that meshio reads for us, kept from printing, exiting, hanging or dropping cells."""

import importlib
import importlib.util
import io
import re
import sys
import threading
from collections import defaultdict
from contextlib import nullcontext
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, quietly, warn
from ...nodes.cloud import Cells
from ...nodes.meshes import Mesh
from ...validation import MAX_NODES, Array, as_points
from .common import MOST_PACKING, CutOff, checked_cells, missing_package, optional, unread_cells
from .labels import add_labels

_CLAIMS = re.compile(rb"(?:\b(?:NODES\s*=|ELEMENTS\s*=|size=)|(NumberOf\w+=))\s*[\"']?(\d{7,})")

_BOOKKEEPING = re.compile(r"^(gmsh|medit|nastran|tetgen|obj|ugrid):|^point_tags$")
_HARMLESS = re.compile(r"Zone specification|Unknown index|tag data|Unknown entry|Unknown geomtype")
"""Of meshio's warnings, those that are about no node or cell."""

_WITH_HDF5 = "cgns", "h5m", "hmf"
_TEXT_STREAMS = "tecplot", "avsucd"
_BYTE_STREAMS = "ansys", "mdpa"
_MOST_ITEMS: ContextVar[float] = ContextVar("most items", default=np.inf)
"""How many numbers the file that is being read can hold."""

_LOADING = threading.Lock()


class _Console:
    def __init__(self, **_: Any) -> None: ...

    def print(self, message: str, **_: Any) -> None:
        warn(re.sub(r"\[/?\w+\]|Warning:", "", message).strip())


class _CarefulNumpy:
    """NumPy for meshio's readers, which size their arrays by the counts in a file before they read its data."""

    def __getattr__(self, name: str) -> Any:
        function = getattr(np, name)
        return partial(self._sized, function) if name in ("empty", "zeros", "full") else function

    def _require_room(self, items: float) -> None:
        if items > _MOST_ITEMS.get():
            raise InputError(f"it claims {items:,.0f} numbers, which it has no room for. It is damaged.")

    def _sized(self, function: Any, shape: Any, *arguments: Any, **options: Any) -> Any:
        self._require_room(float(np.prod(shape, dtype=float)))
        return function(shape, *arguments, **options)

    def fromfile(self, file: Any, dtype: Any = float, count: int = -1, sep: str = "") -> Any:
        self._require_room(count)
        return np.fromfile(file, dtype, count, sep)


@cache
def _own_copy() -> Any:
    """Load meshio under another name, so that it hands over its warnings here and still prints them for others."""
    found, name = importlib.util.find_spec("meshio"), f"{__name__}_meshio"
    assert found is not None and found.origin is not None
    spec = importlib.util.spec_from_file_location(name, found.origin)
    assert spec is not None and spec.loader is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    vars(importlib.import_module(f"{name}._common")).update(Console=_Console)
    importlib.import_module(f"{name}._mesh").topological_dimension.update(wedge15=3, pyramid13=3)
    for own in [vars(own) for key, own in list(sys.modules.items()) if key.startswith(f"{name}.")]:
        own.update({"np": _CarefulNumpy()} if own.get("np") is np else {})
    return module


def _meshio() -> Any:
    with _LOADING:
        return _own_copy()


def format_of(suffix: str) -> str | None:
    known = _meshio().extension_to_filetypes
    return str(known[suffix][0]).split("-")[0] if suffix in known and suffix != ".svg" else None


def require_whole(name: str, data: bytes) -> None:
    """Refuse a file that claims too much or stops early."""
    for compressed, claim in _CLAIMS.findall(data[:200_000]):
        if int(claim) > (MAX_NODES if compressed else len(data)):
            raise InputError(f"its header claims {int(claim):,} items, but it has {len(data):,} bytes. It is damaged.")
    if name == "stl" and b"\0" not in data[:2000] and not re.search(rb"(?i)endsolid", data[-100_000:]):
        if not re.search(rb"(?i)\A\s*solid", data):
            raise InputError("it is no stl file, but one of another kind. Check the file and its ending.")
        raise InputError("it does not end with endsolid. If it is whole, add that line.")


class _Finite:
    """Several of meshio's readers wait for ever at the end of a file that is cut off."""

    ends = 0

    def readline(self, *size: Any) -> Any:
        return self._counted(super().readline(*size))  # type: ignore[misc]

    def read(self, *size: Any) -> Any:
        return self._counted(super().read(*size))  # type: ignore[misc]

    def _counted(self, line: Any) -> Any:
        self.ends += not line
        if self.ends > 100:
            raise CutOff("before all that its header promises")
        return line


class _FiniteText(_Finite, io.TextIOWrapper): ...


class _FiniteBytes(_Finite, io.BufferedReader): ...


def _run_reader(name: str, path: Path) -> Any:
    reader = getattr(_meshio(), name).read  # meshio.read itself prints and exits on failure
    with np.errstate(all="ignore"), optional("numpy", name) if name in _WITH_HDF5 else nullcontext():
        if name not in _TEXT_STREAMS + _BYTE_STREAMS:
            return reader(str(path))
        raw = _FiniteBytes(io.FileIO(path))
        with _FiniteText(raw, encoding="utf-8", errors="replace") if name in _TEXT_STREAMS else raw as stream:
            return reader(stream)


def _add_families(mesh: Mesh, blocks: list[Cells], source: Any) -> None:
    """Add the groups of a MED file, which meshio keeps as a family for each cell and node, and the families' names."""
    for place in "cell", "point":
        families, tags = defaultdict(list), getattr(source, f"{place}_data").get(f"{place}_tags")
        for family, names in getattr(source, f"{place}_tags", {}).items() if tags is not None else ():
            for name in names:
                families[name].append(family)
        for name, own in families.items():
            if place == "point":
                mesh.add_node_set(name, np.flatnonzero(np.isin(tags, own)))
            else:
                chosen = [Cells(b.kind, b.nodes[np.isin(t, own)]) for b, t in zip(blocks, tags, strict=True)]
                mesh.add_cells(name, [cells for cells in chosen if len(cells.nodes)])


def _members(given: Any, count: int, what: str) -> Array:
    """Return the numbers in a set of nodes or cells, which must be among ``count``."""
    numbers = np.asarray(given)
    numbers = np.flatnonzero(numbers) if numbers.dtype == bool else numbers.astype(int).ravel()
    if (outside := numbers[(numbers < 0) | (numbers >= count)]).size:
        raise InputError(f"its {what} has the number {outside[0]}, but they are numbered 0 to {count - 1}.")
    return numbers


def convert(source: Any) -> Mesh:
    """Return the contents of a ``meshio.Mesh``, which share no memory with it."""
    points = as_points(source.points, "its nodes").copy() if len(source.points) else np.empty((0, 3))
    if any("polyhedron" in block.type for block in source.cells):
        raise unread_cells("polyhedron")
    blocks = [checked_cells(block.type, np.array(block.data, dtype=np.int64), points) for block in source.cells]
    mesh = Mesh(points, [block for block in blocks if block.nodes.size])
    for key, values in source.point_data.items():
        if np.asarray(values).dtype.kind in "biufc" and len(values) == len(points) and not _BOOKKEEPING.search(key):
            mesh.fields[key] = np.array(values)
    for key, sets in source.cell_sets.items():
        given = [(b, rows) for b, rows in zip(blocks, sets, strict=False) if rows is not None and key[:5] != "gmsh:"]
        chosen = [Cells(b.kind, b.nodes[_members(rows, len(b.nodes), f"cell set {key!r}")]) for b, rows in given]
        if chosen := [cells for cells in chosen if len(cells.nodes)]:
            mesh.add_cells(key, chosen)
    for key, nodes in source.point_sets.items():
        mesh.add_node_set(key, _members(nodes, len(points), f"point set {key!r}"))
    _add_families(mesh, blocks, source)
    if mesh.cells:
        add_labels(mesh, blocks, source.cell_data, source.field_data)
    return mesh


def parse(name: str, path: Path, data: bytes) -> Mesh:
    _MOST_ITEMS.set(MOST_PACKING * len(data) if name in _WITH_HDF5 or name == "tetgen" else 10 * len(data))
    try:
        with quietly() as notes:
            source = _run_reader(name, path)
    except ImportError as error:
        raise missing_package(name, error.name) from None
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # meshio has no one kind of error for a bad file
        detail = f"{type(error).__name__}: {str(error)[:120]}".rstrip(": ")
        raise InputError(
            f"it cannot be read as {name} ({detail}). It has a feature that rbffd does not read, is of another "
            "kind, or is damaged. Save it as .msh or .vtu."
        ) from None
    if dropped := [note for note in notes if not _HARMLESS.search(note)]:
        raise InputError(f"a part of it cannot be read ({dropped[0]}). Save it as .msh or .vtu.")
    mesh = convert(source)
    if name == "tecplot" and len(re.findall(rb"(?im)^\s*ZONE\b", data)) > 1:
        raise InputError("it has several zones, of which meshio reads one. Save it with a single zone.")
    return mesh
