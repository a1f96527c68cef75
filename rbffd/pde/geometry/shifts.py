"""The shift that takes one periodic side to the other."""

from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from ...nodes.cloud import Cloud
from ...nodes.sides import unit
from ...spatial.precision import rounding
from ...validation import Array, place
from .surface import SHARP
from .surface_mesh import SurfaceMesh

_SHORT = 1e-4
"""Coordinates that would be rounded by more than this share of the cloud's size are short numbers, and exact."""


def tolerance(cloud: Cloud) -> float:
    """Return the distance within which two nodes are in one place."""
    size, saved = np.ptp(cloud.points, axis=0).max(), 4 * rounding(cloud.points)
    return float(max(1e-9 * size, saved if saved < _SHORT * size else 0.0))


def _sags(cloud: Cloud, side: SurfaceMesh) -> Array:
    """Return twice the distance that the true side may have from each facet, from how the normals turn along it."""
    assert cloud.sides is not None
    normals = cloud.sides.normals[cloud.sides.of_nodes(side.nodes[side.facets])]
    turns = np.linalg.norm(normals[:, :, :, None] - np.roll(normals, 1, axis=1)[:, :, None], axis=4).min(axis=3)
    return np.asarray(np.where(turns < SHARP, turns, 0.0).max(axis=(1, 2)) * side.sizes / 4)


def _candidates(cloud: Cloud, first: SurfaceMesh, second: SurfaceMesh) -> Iterator[Array]:
    """Yield shifts, the most exact first. Centroids err a little where an edge is curved, so they come last."""
    assert cloud.sides is not None
    is_corner = np.bincount(cloud.sides.nodes, minlength=len(cloud)) >= cloud.dim
    starts, ends = (np.unique(side.nodes[is_corner[side.nodes]]) for side in (first, second))
    if len(starts) == len(ends) > 0:
        yield cloud.points[ends].mean(axis=0) - cloud.points[starts].mean(axis=0)
    shift = second.centroid - first.centroid
    for direction in np.eye(cloud.dim)[np.abs(shift).argmax()], unit(first.weights.sum(axis=1) @ first.normals):
        yield direction * (direction @ shift)
    yield shift


def find_shift(cloud: Cloud, first: SurfaceMesh, second: SurfaceMesh, names: tuple[str, str]) -> Array:
    """Return the shift from the first side to the second, or refuse sides that have none."""
    sags, slack, misses = (_sags(cloud, first), _sags(cloud, second)), tolerance(cloud), []
    for shift in _candidates(cloud, first, second):
        (there, facing), (back, under) = second.closest(first.points + shift), first.closest(second.points - shift)
        distances = np.append(there, back)
        if (distances <= np.append(sags[1][facing], sags[0][under]) + slack).all():
            facing = second.closest(first.points[first.facets].mean(axis=1) + shift)[1]
            if np.einsum("fa,fa->", first.normals, second.normals[facing]) < 0:
                return shift
            raise InputError(
                f"The periodic sides {names[0]!r} and {names[1]!r} face the same way, so what leaves through one "
                "cannot enter through the other. Pair opposite sides."
            )
        misses.append((distances.max(), np.vstack([first.points, second.points])[distances.argmax()], shift))
    distance, point, shift = min(misses, key=lambda miss: miss[0])
    raise InputError(
        f"The periodic sides {names[0]!r} and {names[1]!r} are no shift of each other. Shifted by "
        f"{place(shift + 0.0)}, they still differ by {distance:.3g}, at {place(point)}. Give each pair of opposite "
        "sides its own two groups, of one shape and size."
    )
