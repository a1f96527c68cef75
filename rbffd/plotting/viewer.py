"""Clouds and solutions as PyVista's grids."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.fields import real_fields
from ..io.meshes.vtk_xml import cell_lists
from ..nodes.bodies import plain_groups, region_cells, region_nodes
from ..nodes.cloud import Cells, Cloud
from ..nodes.connectivity import Connectivity
from ..nodes.graphs import mask
from ..validation import Array


def _cells(cloud: Cloud) -> list[Cells]:
    """Its own; else simplices, if its boundary is known; else its points."""
    if cloud.cells:
        return list(cloud.cells)
    if cloud.sides is not None and len(simplices := Connectivity(cloud).triangulate().simplices):
        is_mirrored = np.linalg.det(np.diff(cloud.points[simplices], axis=1)) < 0
        simplices = np.where(is_mirrored[:, None], simplices[:, [1, 0, *range(2, cloud.dim + 1)]], simplices)
        return [Cells(("line", "triangle", "tetra")[cloud.dim - 1], simplices)]
    return [Cells("vertex", np.arange(len(cloud))[:, None])]


def to_pyvista(cloud: Cloud, results: Mapping[str, Array]) -> Any:
    try:
        import pyvista
    except ImportError:
        raise InputError("to_pyvista needs PyVista. Install it with: pip install 'rbffd[pyvista]'") from None
    if cloud.dim > 3:
        raise InputError(f"PyVista shows up to 3 dimensions, not {cloud.dim}.")
    connectivity, ends, types = cell_lists(_cells(cloud))
    sizes = np.diff(ends, prepend=0)
    points = np.pad(cloud.points, [(0, 0), (0, 3 - cloud.dim)])
    grid = pyvista.UnstructuredGrid(np.insert(connectivity, ends - sizes, sizes), types, points)
    marks = {f"group_{name}": mask(nodes, len(cloud)).astype(np.int8) for name, nodes in plain_groups(cloud).items()}
    marks |= {f"region_{name}": own.astype(np.int8) for name, own in region_nodes(cloud).items()}
    for name, values in real_fields({**marks, **cloud.point_data, **results}).items():
        grid.point_data[name] = np.array(values)
    for name, masks in region_cells(cloud).items():
        grid.cell_data[f"region_{name}"] = np.concatenate(masks).astype(np.int8)
    grid.set_active_scalars(next(iter(real_fields(results)), None))
    return grid
