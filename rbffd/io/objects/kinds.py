"""Which converter an object of another library goes to."""

import sys
from typing import Any

from ...columns.frames import is_frame
from ...errors import InputError
from ...nodes.meshes import Mesh
from ..tables.table import Columns, Table
from . import data_sets, frames

_REFUSED = {
    ("pyvista", "MultiBlock"): "Pass one of its blocks, or join them with blocks.combine(merge_points=True).",
    ("vtkmodules.vtkCommonDataModel", "vtkDataSet"): "Pass pyvista.wrap(data_set).",
    ("xarray", "Dataset"): "Pass dataset.to_dataframe().",
    ("numpy", "ndarray"): "For an array of points, use NodeCloud(points).",
}
"""The way out for some classes that are not read, each given by its module and its name."""


def _is_a(source: Any, module: str, name: str) -> bool:
    """Test for a class without importing it. A user who holds such an object has imported its module already."""
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def describe(source: Any) -> str:
    """Return what messages call an object in place of a file's name. Refuse an object that is not read."""
    if is_frame(source):
        return "The data frame"
    if _is_a(source, "meshio", "Mesh"):
        return "The meshio.Mesh"
    if _is_a(source, "pyvista", "DataSet"):
        return f"The PyVista {type(source).__name__}"
    advice = "".join(f" {own}" for kind, own in _REFUSED.items() if _is_a(source, *kind))
    raise InputError(
        "read takes a path as a string or a pathlib.Path, a meshio.Mesh, a PyVista data set or a data frame, not "
        f"{type(source).__name__}.{advice}"
    )


def convert(source: Any, columns: Columns) -> Mesh | Table:
    """Return the contents of an object that ``describe`` accepts. They share no memory with it."""
    if is_frame(source):
        return frames.convert(source, columns)
    if columns is not None:
        raise InputError("it is a mesh, and columns are for tables. Leave them out.")
    if _is_a(source, "pyvista", "DataSet"):
        return data_sets.convert(source)
    from ..meshes import others

    return others.convert(source)
