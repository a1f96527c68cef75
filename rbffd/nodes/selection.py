"""Groups that a user adds to a cloud, by a test on its points or by node numbers."""

from dataclasses import replace

import numpy as np

from ..spatial.search import Search
from ..validation import Array
from .cells import boundary_facets
from .cloud import Cloud
from .filling import filled
from .graphs import mask


def _has_face(cloud: Cloud, passed: Array) -> bool:
    """Tell whether a mask of the nodes covers a face of the boundary.

    Where no cells can be had, each boundary node and its 2(d - 1) nearest ones stand in for a face.
    """
    if cells := filled(cloud).cells:
        faces = boundary_facets(cloud.points, cells)
    else:
        size = min(2 * cloud.dim - 1, len(cloud.boundary))
        faces = cloud.boundary[Search(cloud.points[cloud.boundary]).query(None, size)[0]]
    return bool(passed[faces].all(axis=1).any())


def selected_nodes(cloud: Cloud, passed: Array) -> Array:
    """Return the nodes that a test names, from the mask of those that pass it.

    A test that covers a face of the boundary names a part of the boundary, and loses its interior nodes. Any other
    test names all that it covers, such as a line across the domain with its two ends.
    """
    passed = passed & ~mask(cloud.unused, len(cloud))
    on_boundary = cloud.boundary[passed[cloud.boundary]]
    is_mixed = 0 < len(on_boundary) < passed.sum()
    return on_boundary if is_mixed and _has_face(cloud, passed) else np.flatnonzero(passed)


def with_group(cloud: Cloud, name: str, nodes: Array) -> Cloud:
    """Return the cloud with a group of these sorted nodes, in place of any group of that name and of its faces."""
    faces = {other: own for other, own in cloud.faces.items() if other != name}
    return replace(cloud, groups={**cloud.groups, name: nodes}, faces=faces)
