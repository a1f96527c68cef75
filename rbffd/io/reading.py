"""A file, or an object of another library, becomes a cloud. A file may also become a boundary to fill."""

import csv
import io
import numbers
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from ..columns.names import AXES
from ..errors import InputError, warn
from ..nodes import cells as kinds
from ..nodes.cloud import Cloud
from ..nodes.meshes import Mesh, coincident, mesh_cloud, varying_axes
from ..nodes.sides import Sides, unit
from ..spatial.duplicates import first_occurrence, repeats
from ..validation import MAX_NODES, Array, as_points, place
from . import fields
from .archives import unpack
from .files import AnyPath, as_path, load
from .meshes import formats
from .objects import kinds as objects
from .tables import npy, text
from .tables.table import HOW_TO_NAME, Columns, Table
from .tables.values import MISSING

_MERGE = "merge_duplicates=True (--merge-duplicates on the command line)"
_NORMALS = f"{fields.OWN}normals"
_OF_DAMAGE = ValueError, LookupError, TypeError, ArithmeticError, AttributeError, RuntimeError, OSError, csv.Error
"""What Python, NumPy and the libraries of the formats raise on contents that are not as a format says."""

_TABLES = (".csv", ".tsv", ".txt", ".xyz", ".xy", ".pts", ".out", ".tab", ".asc", ".prn", ".npy", "")


@contextmanager
def _naming(path: Path | str) -> Iterator[None]:
    """Put the name of the file or the object on whatever goes wrong with its contents."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _OF_DAMAGE as error:
        raise InputError(f"{path}: it is damaged, or of another kind ({type(error).__name__}: {error}).") from error


def _parse(path: Path, stored: bytes, columns: Columns = None) -> Mesh | Table:
    path, data = unpack(path, stored)
    if (suffix := path.suffix.lower()) == ".npy":
        return npy.parse(path if data is stored else io.BytesIO(data), columns)
    if suffix == ".dat" and b"ENDDATA" in data[-10_000:].upper():  # as Femap ends a Nastran file
        path, suffix = path.with_suffix(".bdf"), ".bdf"
    if (suffix in _TABLES or (suffix == ".dat" and b"ZONE" not in data[:5000].upper())) and not formats.is_gmsh(data):
        return text.parse(data, columns)
    if columns is not None:
        raise InputError("it is a mesh, and columns are for tables. Leave them out.")
    return _checked(formats.parse(path, data, data is not stored))


def _checked(mesh: Mesh) -> Mesh:
    """Check the nodes of a mesh, and decode the names in it if it is a saved cloud."""
    if not 0 < len(mesh.points) <= MAX_NODES:
        raise InputError(f"it has {len(mesh.points):,} nodes; a mesh needs from 1 to {MAX_NODES:,}.")
    mesh.points = as_points(mesh.points, "its nodes")
    if wrong := [name for name, own in mesh.fields.items() if len(own) != len(mesh.points)]:
        raise InputError(f"its field {wrong[0]!r} does not have a value at each of its {len(mesh.points):,} nodes.")
    if fields.FORMAT in mesh.fields:
        mesh.fields = {name if name.startswith(fields.OWN) else unquote(name): own for name, own in mesh.fields.items()}
        mesh.regions = {unquote(name): blocks for name, blocks in mesh.regions.items()}
    return mesh


def _vectors(table: Table, names: list[str], rows: Array | slice = slice(None)) -> Array:
    """The named columns, which must be there and be finite in the given rows."""
    for name in names:
        if name not in table.columns:
            present = ", ".join(table.columns) or "others"
            raise InputError(f"the header has no column {name}, but only {present}. {HOW_TO_NAME}")
        if (bad := table.lines[rows][~np.isfinite(table.columns[name][rows])]).size:
            raise InputError(f"{table.unit} {bad[0]}: {name} is missing or not finite. Give it a number.")
    return np.column_stack([table.columns[name] for name in names])


def _table_mesh(path: Path | str, table: Table) -> Mesh:
    own = fields.FORMAT in table.columns
    dim = max((i + 1 for i, axis in enumerate(AXES) if axis in table.columns), default=1)
    mesh, members = Mesh(as_points(_vectors(table, list(AXES[:dim])))), defaultdict(list)
    for row, cell in enumerate(table.groups or ()):
        for name in fields.split_names(cell, own) if cell and (own or cell.strip() not in MISSING) else ():
            members[name if own else unicodedata.normalize("NFC", name)].append(row)
    mesh.groups = {name: np.unique(rows) for name, rows in members.items()}
    if table.guessed_encoding and (odd := [name for name in members if not name.isascii()]):
        warn(
            f"{path} is not UTF-8, and was read as Windows-1252. If the group {odd[0]!r} looks wrong, save it as UTF-8."
        )
    spellings: dict[str, str] = {}
    for name in () if own else members:
        if (other := spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)) != name:
            warn(f"{path}: {other!r} and {name!r} are taken as two groups. If they are one, spell them alike.")
    mesh.fields = {unquote(name) if own else name: values for name, values in table.others.items()}
    if own:
        mesh.fields |= {name if name[0] == "r" else f"rbffd_{name}": values for name, values in table.columns.items()}
        return mesh
    is_flat = dim == 3 and not np.ptp(mesh.points[:, 2]) and not np.nan_to_num(table.columns.get("nz", 0)).any()
    axes = list(range(2 if is_flat else dim))
    mesh.points = mesh.points[:, axes]
    if {"nx", "ny", "nz"} & set(table.columns):
        grouped = _grouped(mesh)
        mesh.fields[_NORMALS] = normals = np.nan_to_num(_vectors(table, [f"n{AXES[a]}" for a in axes], grouped))
        if (zero := grouped[~normals[grouped].any(axis=1)]).size:
            raise InputError(f"{table.unit} {table.lines[zero[0]]}: the node has a group, but its normal is zero.")
    return mesh


def _grouped(mesh: Mesh) -> Array:
    return np.unique(np.concatenate([np.empty(0, int), *mesh.groups.values()]))


def _with_fields(cloud: Cloud, mesh: Mesh) -> Cloud:
    own = fields.users_fields(mesh.fields)
    return replace(cloud, point_data=fields.with_complex(own) if fields.FORMAT in mesh.fields else own)


def _table_cloud(path: Path | str, table: Table, merge: bool) -> Cloud:
    mesh = _table_mesh(path, table)
    original = None if fields.FORMAT in mesh.fields and not merge else first_occurrence(mesh.points)
    if original is not None:
        rows = repeats(original)
        if not merge:
            first, again = table.lines[[original[rows[0]], rows[0]]]
            advice = f" If another column is a coordinate too: {HOW_TO_NAME}" if table.others else ""
            raise InputError(
                f"{table.unit}s {first} and {again} repeat the point {place(mesh.points[rows[0]])} "
                f"({len(rows)} duplicates in all). Remove them, or pass {_MERGE}.{advice}"
            )
        if _NORMALS in mesh.fields:
            np.add.at(mesh.fields[_NORMALS], original[rows], mesh.fields[_NORMALS][rows])
        mesh = mesh.merged(original)
    if fields.FORMAT in mesh.fields:
        return _with_fields(fields.from_fields(mesh, mesh.groups), mesh)
    boundary, normals = _grouped(mesh), mesh.fields.get(_NORMALS)
    if normals is None:
        return _with_fields(Cloud(mesh.points, boundary, mesh.groups, None), mesh)
    if not boundary.size and not normals.any(axis=1).all():  # a surface has them everywhere
        boundary = np.flatnonzero(normals.any(axis=1))
    sides = Sides(boundary, unit(normals)[boundary])
    return _with_fields(Cloud(mesh.points, boundary, mesh.groups, sides, normals=unit(normals)), mesh)


def _mesh_cloud(path: Path | str, mesh: Mesh, merge: bool) -> Cloud:
    if fields.FORMAT in mesh.fields:
        saved = fields.from_fields(mesh, {})
        if not merge or coincident(saved.points, saved.boundary) is None:
            return _with_fields(saved, mesh)
        mesh.groups, mesh.regions = dict(saved.groups), {name: mesh.regions[name] for name in saved.regions.names}
    cloud = mesh_cloud(mesh)
    original = coincident(cloud.points, cloud.boundary if cloud.cells else cloud.used)
    if original is not None:
        rows = repeats(original)
        cause = f"{len(rows)} nodes coincide with others, the first at {place(cloud.points[rows[0]])}"
        if merge:
            cloud = mesh_cloud(mesh := mesh.merged(original))
        elif cloud.sides is None:
            raise InputError(f"{cause}. Remove them, or pass {_MERGE}.")
        else:
            warn(f"{path}: {cause}. They are kept apart, as the two faces of a crack. To join them, pass {_MERGE}.")
    if len(cloud.unused) > max(20, 0.1 * len(cloud)):
        warn(f"{path}: no cell uses {len(cloud.unused)} of its {len(cloud)} nodes. Check that it has all its cells.")
    return _with_fields(cloud, mesh)


def _as_columns(columns: Columns) -> Columns:
    if columns is None:
        return None
    own = [name.strip() for name in columns.split(",")] if isinstance(columns, str) else columns
    own = list(own) if isinstance(own, Iterable) else []
    if not 1 <= len(own) <= 3 or not all(isinstance(name, str | numbers.Integral) for name in own):
        raise InputError(f"columns must be one to three names, or places counted from 0, not {columns!r}.")
    return own


def _object_cloud(source: Any, merge: bool, columns: Columns) -> Cloud:
    with _naming(name := objects.describe(source)):
        content = objects.convert(source, columns)
        if isinstance(content, Table):
            return _table_cloud(name, content, merge)
        return _mesh_cloud(name, _checked(content), merge)


def read_cloud(source: Any, merge_duplicates: bool, columns: Columns = None) -> Cloud:
    """Return the cloud in a file, a ``meshio.Mesh``, a PyVista data set or a data frame."""
    if not isinstance(source, str | PathLike):
        return _object_cloud(source, merge_duplicates, _as_columns(columns))
    path, columns = as_path(source), _as_columns(columns)
    data = load(path)
    with _naming(path):
        content = _parse(path, data, columns)
        del data
        if isinstance(content, Table):
            cloud = _table_cloud(path, content, merge_duplicates)
        else:
            cloud = _mesh_cloud(path, content, merge_duplicates)
    return replace(cloud, source=path.resolve())


def read_boundary(path: AnyPath) -> tuple[Array, Array, dict[str, Array]]:
    """The vertices, facets and groups of an outline or a surface, with repeated vertices joined."""
    path = as_path(path)
    data = load(path)
    with _naming(path):
        content = _parse(path, data)
        mesh = _table_mesh(path, content) if isinstance(content, Table) else content
        original = coincident(mesh.points, np.arange(len(mesh.points)))
        mesh = mesh if original is None else mesh.merged(original)
        body = mesh.body()
        top = kinds.dimension(body[0]) if body else 1
        points = mesh.points[:, varying_axes(mesh.points, max(top, 2))]
        if points.shape[1] not in (2, 3) or top < points.shape[1] - 1 or not (body or isinstance(content, Table)):
            raise InputError("it holds neither a flat outline nor a surface, so it bounds no domain.")
        filled = top == points.shape[1]
        if not body:
            facets = np.column_stack([np.arange(len(points)), np.roll(np.arange(len(points)), -1)])
        else:
            facets = kinds.boundary_facets(points, body) if filled else kinds.simplices(body)
        groups = {name: nodes for name, nodes in mesh.groups.items() if not (filled and len(nodes) == len(points))}
        return points, facets[np.diff(np.sort(facets, axis=1), axis=1).all(axis=1)], groups
