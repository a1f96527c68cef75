"""Clouds and solutions as PyVista's grids."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.fields import real_fields
from ..io.meshes.vtk_marks import GROUP_MARK, REGION_MARK, field_data_of
from ..io.meshes.vtk_xml import cell_lists, centre_marks
from ..nodes.bodies import plain_groups, region_cells, region_nodes
from ..nodes.cloud import Cells, Cloud
from ..nodes.filling import filled
from ..nodes.graphs import mask
from ..nodes.orientation import upright
from ..validation import Array


def to_pyvista(cloud: Cloud, results: Mapping[str, Array]) -> Any:
    """Return an ``UnstructuredGrid`` of a cloud and some results on it, from which ``read`` makes the cloud again."""
    try:
        import pyvista
    except ImportError:
        raise InputError("to_pyvista needs PyVista. Install it with: pip install 'rbffd[pyvista]'") from None
    if cloud.dim > 3:
        raise InputError(f"PyVista shows up to 3 dimensions, not {cloud.dim}.")
    meshed = filled(cloud)
    cells = meshed.cells or [Cells("vertex", np.arange(len(cloud))[:, None])]
    connectivity, ends, types = cell_lists(
        [upright(cloud.points, own) for own in cells], tuple(pyvista.vtk_version_info)
    )
    sizes = np.diff(ends, prepend=0)
    points = np.pad(cloud.points, [(0, 0), (0, 3 - cloud.dim)])
    grid = pyvista.UnstructuredGrid(np.insert(connectivity, ends - sizes, sizes), types, points)
    marks = {GROUP_MARK + name: mask(nodes, len(cloud)).astype(np.int8) for name, nodes in plain_groups(cloud).items()}
    marks |= {REGION_MARK + name: own.astype(np.int8) for name, own in region_nodes(cloud).items()}
    for name, values in real_fields({**marks, **cloud.point_data, **results}).items():
        grid.point_data[name] = np.array(values)
    for name, masks in region_cells(meshed).items():
        grid.cell_data[REGION_MARK + name] = np.concatenate(masks).astype(np.int8)
    for name, values in centre_marks(cells).items():
        grid.cell_data[name] = values
    for name, values in field_data_of(cloud, points, connectivity).items():
        grid.field_data[name] = np.array(values)
    grid.set_active_scalars(next(iter(real_fields(results)), None))
    return grid
