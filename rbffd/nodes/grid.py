"""Lattice nodes in a domain."""

from itertools import product

import numpy as np

from ..domains.shapes import Box
from ..domains.solid import Solid
from ..errors import InputError
from ..spatial.lattice import Lattice
from ..validation import MAX_NODES, Array, as_positive
from .cloud import Cloud
from .rim import CLEARANCE, Rim
from .sides import Sides
from .spacing import Spacing, too_many

_FINER_REACH = 4
"""Finer lattices lie within so many spacings of a small shape."""


def _product(axes: list[Array]) -> Array:
    points = np.empty((*map(len, axes), len(axes)))
    for axis, values in enumerate(np.meshgrid(*axes, indexing="ij", sparse=True)):
        points[..., axis] = values
    return points.reshape(-1, len(axes))


def _box_grid(box: Box, h: float, share: int, shares: int) -> Cloud:
    """The product of one row of nodes along each axis; the last gap takes up what h does not divide."""
    counts = np.maximum(np.floor((box.upper - box.lower) / h + 1 - CLEARANCE), 1).astype(int)
    if (total := (counts + 1.0).prod()) > MAX_NODES * shares:
        raise too_many(total, MAX_NODES * shares)
    axes = [np.append(low + h * np.arange(n), high) for low, high, n in zip(box.lower, box.upper, counts, strict=True)]
    axes[0] = np.array_split(axes[0], shares)[share]
    points = _product(axes)
    numbers = np.arange(len(points)).reshape([len(values) for values in axes])
    ends = [(axis, end[axis]) for axis in range(box.dim) for end in (box.lower, box.upper)]
    faces = [numbers.take(np.flatnonzero(axes[axis] == end), axis).ravel() for axis, end in ends]
    normals = np.repeat(np.kron(np.eye(box.dim), [[-1], [1]]) + 0.0, [len(face) for face in faces], axis=0)
    groups: dict[str, Array] = {}
    for face, names in zip(faces, box.names, strict=True):
        for name in names:
            groups[name] = np.union1d(groups.get(name, face), face)
    sides = Sides(np.concatenate(faces), normals).sorted()
    return Cloud(points, np.unique(sides.nodes), groups, sides, lattice=Lattice(box.lower, h * np.eye(box.dim)))


def _finer_lattices(domain: Solid, spacing: Spacing, rim: Rim, h: float) -> list[Array]:
    """Return the sites of ever finer lattices round the small shapes, each down to the spacing that those need."""
    if spacing.small is None:
        return []
    found, steps = [], np.array(list(product((-1, 0, 1), repeat=domain.dim)))
    reach = np.array(list(product(range(-_FINER_REACH, _FINER_REACH + 1), repeat=domain.dim)))
    sites = (np.rint((spacing.small.points - domain.lower) / h).astype(np.int64)[:, None] + reach).reshape(
        -1, domain.dim
    )
    while (sites := sites[spacing(domain.lower + h * sites) < 1.5 * h]).size and h > 1e3 * domain.tolerance:
        sites, h = np.unique((2 * sites[:, None] + steps).reshape(-1, domain.dim), axis=0), h / 2
        points = domain.lower + h * sites[(sites % 2).any(axis=1)]
        points = points[spacing(points) < np.sqrt(2) * h]
        found.append(_clear_of(rim, spacing, points[domain.contains(points)]))
    return found


def _clear_of(rim: Rim, spacing: Spacing, points: Array) -> Array:
    distances = rim.outline.closest(points, CLEARANCE * spacing.typical)[0]
    near = np.flatnonzero(np.isfinite(distances))
    return np.delete(points, near[distances[near] <= CLEARANCE * spacing(points[near])], axis=0)


def grid_share(domain: Solid, h: float, share: int, shares: int) -> Cloud:
    """One of several slabs of a grid. Unless the domain is a box, each has all the boundary nodes."""
    if callable(h):
        raise InputError("A grid has one spacing. For an h that varies, use scatter().")
    h = as_positive(h, "h")
    spacing = Spacing(domain, h, MAX_NODES * shares)
    if isinstance(domain, Box):
        return _box_grid(domain, h, share, shares)
    if domain.dim > 3:
        raise InputError(f"In {domain.dim} dimensions only a plain Box can be filled.")
    counts = ((domain.upper - domain.lower) / h).astype(int) + 1
    if counts.prod(dtype=float) > 20 * MAX_NODES * shares:
        raise too_many(counts.prod(dtype=float), 20 * MAX_NODES * shares)
    lattice = Lattice(domain.lower, h * np.eye(domain.dim))
    rim, interior = Rim(domain, spacing, lattice), []
    first, *others = (low + h * np.arange(n) for low, n in zip(domain.lower, counts, strict=True))
    first = np.array_split(first, shares)[share]
    for slab in np.array_split(first, max(1, min(len(first), counts.prod() // shares // 200_000))):
        points = _product([slab, *others])
        interior.append(_clear_of(rim, spacing, points[domain.contains(points)]))
    interior += _finer_lattices(domain, spacing, rim, h) if share == shares - 1 else []
    return rim.cloud(np.concatenate(interior), lattice, shares > 1)
