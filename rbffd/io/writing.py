"""Clouds, solutions and matrices to files."""

import csv
import itertools
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from ..columns.names import AXES
from ..errors import InputError
from ..nodes.bodies import region_cells
from ..nodes.cloud import Cells, Cloud
from ..nodes.meshes import Mesh
from ..nodes.orientation import upright
from ..validation import Array
from . import fields
from .files import AnyPath, atomic, check_target
from .meshes import gmsh_writing, vtk_xml

CLOUD_FORMATS = (".vtu", ".msh", ".csv")
MATRIX_FORMATS = (".mtx", ".npz")
PICTURE_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def to_mesh(cloud: Cloud, data: dict[str, Array]) -> Mesh:
    """With three coordinates, and a vertex cell for each node if there are no others, as viewers want."""
    cells = [upright(cloud.points, own) for own in cloud.cells] or [Cells("vertex", np.arange(len(cloud))[:, None])]
    return Mesh(np.pad(cloud.points, [(0, 0), (0, 3 - cloud.dim)]), cells, {}, data | fields.to_fields(cloud, True))


def _write_csv(path: Path, cloud: Cloud, data: dict[str, Array]) -> None:
    names = defaultdict(list)
    for name, nodes in cloud.groups.items():
        for node in nodes.tolist():
            names[node].append(name)
    groups = np.full(len(cloud), "", object)
    groups[list(names)] = [fields.join_names(own) for own in names.values()]
    own = {re.sub("^rbffd_n", "n", name): values for name, values in fields.to_fields(cloud, False).items()}
    normals = {name: values for name, values in own.items() if name[0] == "n"}
    columns = dict(zip(AXES, cloud.points.T, strict=False))
    for name, values in data.items():
        columns |= {name: values} if values.ndim == 1 else {f"{name}:{i}": part for i, part in enumerate(values.T)}
    columns |= {"group": groups} | normals | own
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for start in range(0, len(cloud), 50_000):
            batch = [column[start : start + 50_000].tolist() for column in columns.values()]
            writer.writerows(zip(*batch, strict=True))


def _point_data(cloud: Cloud, results: Mapping[str, Array]) -> dict[str, Array]:
    """The results, then the cloud's own fields. One with a result's name gives way, and becomes ``u_1`` or the like."""
    data = fields.real_fields(results)
    for name, own in fields.real_fields(cloud.point_data).items():
        names = (f"{name}_{number}" for number in itertools.count(1))
        data[name if name not in data else next(new for new in names if new not in cloud.point_data)] = own
    return {fields.escape(name): own for name, own in data.items()}


def write_cloud(path: AnyPath, cloud: Cloud, results: Mapping[str, Array]) -> None:
    """Save a cloud and, as point data, some results on it."""
    target = check_target(path, CLOUD_FORMATS, [cloud.source])
    if cloud.dim > 3:
        raise InputError(f"{target}: these formats hold up to 3 coordinates, not {cloud.dim}. Use numpy.save.")
    data = _point_data(cloud, results)
    with atomic(target) as temporary:
        if temporary.suffix == ".csv":
            _write_csv(temporary, cloud, data)
        else:
            regions = {quote(name, safe=""): masks for name, masks in region_cells(cloud).items()}
            (vtk_xml if temporary.suffix == ".vtu" else gmsh_writing).write(temporary, to_mesh(cloud, data), regions)


def write_matrix(path: AnyPath, matrix: Any) -> None:
    """Save a sparse matrix as Matrix Market (``.mtx``) or as SciPy's ``.npz``, with all its digits."""
    from scipy import io, sparse

    target = check_target(path, MATRIX_FORMATS)
    if not sparse.issparse(matrix):
        raise InputError(f"write_matrix takes a scipy.sparse matrix, not {type(matrix).__name__}.")
    with atomic(target) as temporary, temporary.open("wb") as file:
        if temporary.suffix == ".npz":
            sparse.save_npz(file, matrix)
        else:
            io.mmwrite(file, matrix, precision=17, symmetry="general")
