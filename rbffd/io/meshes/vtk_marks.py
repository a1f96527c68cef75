"""How a VTK data set that is made to be looked at carries a whole cloud, so that reading it gives the cloud back.

Its point and cell data have only a readable mark for each group and region. The fields of a saved cloud go into its
field data, with a checksum of the geometry. A filter or a transformation leaves those fields stale, which the checksum
shows. The data set is then read as any mesh, with its groups and regions from the marks.
"""

import zlib
from collections.abc import Mapping
from urllib.parse import quote, unquote

import numpy as np

from ...nodes.cloud import Cloud
from ...validation import Array
from ..fields import GROUP, OWN, REGION, to_fields

GROUP_MARK, REGION_MARK = "group_", "region_"

_CHECKSUM = "rbffd_checksum"
_HAS_CELLS = "rbffd_has_cells"


def _checksum(points: Array, connectivity: Array) -> int:
    return zlib.crc32(
        np.ascontiguousarray(connectivity, "<i8").data, zlib.crc32(np.ascontiguousarray(points, "<f8").data)
    )


def field_data_of(cloud: Cloud, points: Array, connectivity: Array) -> dict[str, Array]:
    """Return the field data for a data set that shows a cloud with these (N, 3) points and this list of cells."""
    checks = {_CHECKSUM: _checksum(points, connectivity), _HAS_CELLS: len(cloud.cells) > 0}
    return to_fields(cloud, True) | {name: np.array([own], np.int64) for name, own in checks.items()}


def is_marked(field_data: Mapping[str, Array]) -> bool:
    """Tell whether a data set comes from a cloud."""
    return _CHECKSUM in field_data


def is_intact(field_data: Mapping[str, Array], points: Array, connectivity: Array) -> bool:
    """Tell whether a data set that comes from a cloud still has that cloud's points and cells."""
    return bool(np.ravel(field_data[_CHECKSUM])[0] == _checksum(points, connectivity))


def had_cells(field_data: Mapping[str, Array]) -> bool:
    """Tell whether the cells of a data set were the cloud's own, and not made for the view."""
    return bool(np.any(field_data.get(_HAS_CELLS, 1)))


def saved_fields(field_data: Mapping[str, Array]) -> dict[str, Array]:
    """Return the fields of a saved cloud that are among the field data."""
    return {
        name: own for name, own in field_data.items() if name.startswith(OWN) and name not in (_CHECKSUM, _HAS_CELLS)
    }


def _names(field_data: Mapping[str, Array], prefix: str) -> list[str]:
    return [unquote(key.removeprefix(prefix)) for key in field_data if key.startswith(prefix)]


def take_marks(
    field_data: Mapping[str, Array], point_data: dict[str, Array], cell_data: dict[str, Array], as_saved: bool
) -> dict[str, Array]:
    """Remove the marks from the point data, and return the nodes of each group that they mark.

    The marks in the cell data get the names under which a file has its regions, which are percent-encoded if the data
    set is to be read ``as_saved``. A user's field that has taken the name of a mark holds floats, and stays.
    """
    marks = {name: own for name, own in point_data.items() if own.dtype == np.int8}
    groups = [name for name in _names(field_data, GROUP) if GROUP_MARK + name in marks]
    for name in _names(field_data, REGION):
        if REGION_MARK + name in marks:
            del point_data[REGION_MARK + name]
        if REGION_MARK + name in cell_data:
            cell_data[REGION + (quote(name, safe="") if as_saved else name)] = cell_data.pop(REGION_MARK + name)
    return {name: np.flatnonzero(point_data.pop(GROUP_MARK + name)) for name in groups}
