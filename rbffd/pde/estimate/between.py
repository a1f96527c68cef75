"""Dirichlet data between the nodes, which no row sees."""

import numpy as np

from ...nodes.graphs import links_from, mask
from ...validation import Array
from ..conditions import Dirichlet
from ..rows.conservative.nodal import probe
from ..subproblem import Subproblem

_STEPS = 8

_UNRESOLVED = 0.02
"""Data are not resolved along a link if a parabola misses them by this share of their range."""

_ALONG = 0.3
"""A link runs along the boundary if its sine to the tangent at each end is less."""


def missed_values(part: Subproblem, treated: Array) -> Array:
    """For each node, what its Dirichlet value lacks to stand for the data round it; but for a jump that has
    functions."""
    cloud, claims, connectivity = part.cloud, part.boundary.claims, part.layout.connectivity
    total, counts = np.zeros((2, len(cloud)))
    if connectivity is None or cloud.normals is None or cloud.dim == 1:
        return total
    steps = np.linspace(0, 1, _STEPS + 1)
    monomials = np.vander(steps, 3)
    for name, condition in claims.conditions.items():
        if not isinstance(condition, Dirichlet) or not callable(condition.g):
            continue
        members = np.intersect1d(claims.members[name], cloud.boundary)
        places, ends = links_from(connectivity.links, members)
        starts = members[places]
        chords = cloud.points[ends] - cloud.points[starts]
        sines = np.maximum(*(np.abs((chords * cloud.normals[own]).sum(axis=1)) for own in (starts, ends)))
        along = mask(members, len(cloud))[ends] & (sines < _ALONG * np.linalg.norm(chords, axis=1))
        if not (along := along & ~treated[starts] & ~treated[ends]).any():
            continue
        starts, chords = starts[along], chords[along]
        values = np.nan_to_num(
            probe(condition.g, cloud.points[starts, None] + steps[:, None] * chords[:, None]), nan=np.inf
        )
        starts, values = (own[np.isfinite(values).all(axis=1)] for own in (starts, values))
        misfits = np.abs(values - values @ (monomials @ np.linalg.pinv(monomials))).max(axis=1, initial=0)
        lacking = (values - values[:, :1] * (1 - steps) - values[:, -1:] * steps) @ (1 - steps) * 2 / _STEPS
        rough = misfits > _UNRESOLVED * (np.ptp(values) if values.size else 0.0) + 1e-12 * np.abs(values).max(initial=0)
        total += np.bincount(starts, lacking * rough, len(cloud))
        counts += np.bincount(starts, minlength=len(cloud))
    return total / counts.clip(1)
