"""Whether points lie in the region that a cloud covers."""

import numpy as np

from ..spatial.search import Search
from ..validation import Array
from .cloud import Cloud


def outside(cloud: Cloud, search: Search, points: Array, margin: float = 0.5) -> Array:
    """Whether each point is more than ``margin`` spacings beyond the boundary, or far from all nodes."""
    if not len(points):
        return np.zeros(0, bool)
    if cloud.pixels is not None:
        return ~cloud.pixels.holds(points, min(margin, 0.25))
    near = search.query(points, 2)[0]
    spacing = search.query(cloud.points[near[:, 0]], 2 * cloud.dim + 1)[1]
    offsets = points[:, None] - cloud.points[near]
    beyond = np.linalg.norm(offsets[:, 0], axis=1) > (3 if cloud.normals is not None else 0.8 + margin) * spacing
    if cloud.normals is not None:  # of two nodes, since the nearest may be on the other face of a crack
        heights = np.einsum("ikd,ikd->ik", offsets, cloud.normals[near])
        on_boundary = np.isin(near, cloud.boundary)
        beyond = np.where(on_boundary[:, 0], beyond | (heights[:, 0] > margin * spacing), False)
        beyond &= ~(on_boundary[:, -1] & (heights[:, -1] < -np.abs(heights[:, 0]) / 2))
    return np.asarray(beyond)
