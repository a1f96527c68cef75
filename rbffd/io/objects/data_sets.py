"""PyVista's data sets as meshes. They take the same path as the pieces of a VTK file."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...nodes.meshes import Mesh
from ...validation import MAX_NODES, Array
from ..meshes.vtk_cells import Piece, join_pieces


def _numeric(arrays: Any) -> dict[str, Array]:
    """Return copies of those of a data set's point, cell or field arrays that hold numbers."""
    found = {name: np.array(arrays[name]) for name in arrays.keys()}  # noqa: SIM118
    return {
        name: own.astype(np.uint8) if own.dtype == bool else own
        for name, own in found.items()
        if own.dtype.kind in "biufc"
    }


def convert(source: Any) -> Mesh:
    """Return the mesh of a data set, which shares no memory with it."""
    if not 0 < source.n_points <= MAX_NODES:
        raise InputError(f"it has {source.n_points:,} nodes; a mesh needs from 1 to {MAX_NODES:,}.")
    piece = Piece(np.array(source.points, dtype=float), point_data=_numeric(source.point_data))
    piece.cell_data = {name: own for name, own in _numeric(source.cell_data).items() if own.dtype.kind != "c"}
    if any(map(source.IsA, ["vtkImageData", "vtkRectilinearGrid", "vtkStructuredGrid"])):
        piece.add_lattice(list(source.dimensions))
    elif source.n_cells and source.GetClassName() != "vtkPointSet":
        grid = source if source.IsA("vtkUnstructuredGrid") else source.cast_to_unstructured_grid()
        offsets = grid.cell_offsets if hasattr(type(grid), "cell_offsets") else grid.offset  # PyVista 0.49 renamed it
        piece.add_cells(np.asarray(grid.cell_connectivity), np.asarray(offsets)[1:], np.asarray(grid.celltypes))
    return join_pieces([piece], _numeric(source.field_data))
