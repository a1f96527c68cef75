"""Dirichlet data between the nodes, which no row sees."""

import numpy as np

from ....basis.data import probe
from ....nodes.graphs import links_from, mask
from ....nodes.jumps import misfit
from ....validation import Array
from ...conditions import Dirichlet
from ...geometry.boundary import Boundary
from ...plan.body import BodyPlan

_STEPS = 8
"""A function is probed in so many steps along each link."""

_UNRESOLVED = 0.02
"""Data are not resolved along a link if a parabola misses them by this share of their range."""

_ALONG = 0.3
"""A link runs along the boundary if its sine to the tangent at each end is less than this."""


def missed_values(plan: BodyPlan, boundary: Boundary) -> Array:
    """Return what each node's Dirichlet value lacks to stand for the data round it.

    A jump that has its singular function does not count. Nor do the data in a patch, whose better elements see them.
    """
    geometry = plan.geometry
    cloud, steps, (total, counts) = geometry.cloud, np.linspace(0, 1, _STEPS + 1), np.zeros((2, len(geometry.cloud)))
    if geometry.connectivity is None or cloud.normals is None or cloud.dim == 1:
        return np.asarray(total)
    treated = np.zeros(len(cloud), bool) if plan.patch is None else plan.patch.marked.copy()
    for found in plan.singular[:1]:
        origins = found.functions.origins[found.is_kept.reshape(len(found.edges), -1)[:, 0]]
        treated[geometry.connectivity.search.query(origins, cloud.dim - 1)[0]] = True
    for name, condition in boundary.conditions.items():
        if not isinstance(condition, Dirichlet) or not callable(condition.g):
            continue
        members = np.intersect1d(boundary.members[name], cloud.boundary)
        places, ends = links_from(geometry.connectivity.links, members)
        starts = members[places]
        chords = cloud.points[ends] - cloud.points[starts]
        sines = np.maximum(*(np.abs((chords * cloud.normals[own]).sum(axis=1)) for own in (starts, ends)))
        along = mask(members, len(cloud))[ends] & (sines < _ALONG * np.linalg.norm(chords, axis=1))
        along &= ~treated[starts] & ~treated[ends]
        values = probe(condition.g, cloud.points[starts[along], None] + steps[:, None] * chords[along, None])
        starts, values = (own[~np.isnan(values).any(axis=1)] for own in (starts[along], values))
        if starts.size:
            lacking = (values - values[:, :1] * (1 - steps) - values[:, -1:] * steps) @ (1 - steps) * 2 / _STEPS
            limit = _UNRESOLVED * np.ptp(values) + 1e-12 * np.abs(values).max()
            total += np.bincount(
                starts, lacking * (misfit(values, np.column_stack([1 - steps, steps]), 2) > limit), len(cloud)
            )
            counts += np.bincount(starts, minlength=len(cloud))
    return np.asarray(total / counts.clip(1))
