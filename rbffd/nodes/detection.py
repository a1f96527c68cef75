"""The boundary of bare points: a node is on it if an empty ball, some spacings wide, can touch it."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..spatial.lattice import lattice_ball
from ..spatial.search import Search
from ..validation import Array, place
from .cloud import Cloud
from .normals import fit_normals
from .sides import Sides, unit


def _open_directions(offsets: Array, radius: Array) -> Array:
    """For (M, k, d) neighbors, the mean direction in which a touching ball is empty; zero if none."""
    dim = offsets.shape[2]
    directions = np.unique(unit(lattice_ball(dim, [1, 6.1, 3.8][dim - 1])[1:]).round(12), axis=0)
    squares = np.einsum("ikd,ikd->ik", offsets, offsets)[..., None]
    return unit((squares >= 2 * radius[:, None, None] * (offsets @ directions.T)).all(axis=1) @ directions)


def _refine(points: Array, nodes: Array, rough: Array) -> Array:
    """Fit the normals of the boundary nodes, each from neighbors that face its way."""
    if points.shape[1] == 1:
        return rough
    near = Search(points[nodes]).query(None, 9 if points.shape[1] == 2 else 40)[0]
    alike = np.einsum("ikd,id->ik", rough[near], rough) > 0.78
    return fit_normals(points[nodes], rough, np.where(alike, near, -1), np.arange(len(nodes)))


def _inner_corners(points: Array, near: Array, normals: Array, spacing: Array) -> Array:
    """No ball reaches into a re-entrant corner, but its node lies in the planes of two faces."""
    on: Array = np.asarray(normals.any(axis=1))
    nodes = np.flatnonzero(~on & (on[near[:, : 3 ** points.shape[1]]].sum(axis=1) > 1))
    theirs, offsets = normals[near[nodes]], points[near[nodes]] - points[nodes, None]
    theirs *= (np.abs((theirs * offsets).sum(axis=2)) < 0.05 * spacing[nodes, None])[..., None]
    result = np.zeros(points.shape)
    for node, faces, steps in zip(nodes, theirs, offsets, strict=True):
        steps, faces = steps[faces.any(axis=1)], faces[faces.any(axis=1)]
        flat = (faces @ faces.T > 0.999).sum(axis=1) >= points.shape[1]  # on a tight curve, no two normals are alike
        steps, faces = steps[flat], faces[flat]
        if len(faces) > 3 and (faces @ faces.T).min() < 0.5 and (unit(steps) @ faces.T).min() > -0.1:
            result[node] = unit(faces.sum(axis=0))
    return result


def detect_boundary(cloud: Cloud) -> Cloud:
    if cloud.normals is not None and cloud.boundary.size:
        return cloud
    points, dim = cloud.points, cloud.dim
    if dim > 3 or len(points) <= 2 * dim:
        raise InputError(f"A boundary is detected in 1D to 3D, from {2 * dim + 1} points or more; this is {cloud}.")
    search = Search(points)
    nearest, spacing = search.query(None, 2)[1], search.query(None, 2 * dim + 1)[1]
    near = search.query(None, [5, 40, 110][dim - 1])[0]
    spacing = np.maximum(np.median(spacing[near[:, : 4 * dim**2 + 1]], axis=1), nearest)
    even = np.percentile(nearest / spacing, 10) > 0.4  # random points have voids, which are no holes
    normals, known = np.zeros(points.shape), cloud.boundary

    def probe(nodes: Array, radius: float, lopsided: float = 0.0) -> Array:
        """Only a node whose neighbors lie to one side can be touched, so the others are not tried."""
        directions = np.zeros((len(nodes), dim))
        for part in np.array_split(np.arange(len(nodes)), len(nodes) // 256 + 1):
            offsets, h = points[near[nodes[part]]] - points[nodes[part], None], spacing[nodes[part]]
            shifts = [np.linalg.norm(offsets[:, :k].mean(axis=1), axis=1) for k in (9 * dim, None)]
            tried = np.max(shifts, axis=0) >= lopsided * h
            directions[part[tried]] = _open_directions(offsets[tried], radius * h[tried])
        return directions

    nodes = known if known.size else np.arange(len(points))
    normals[nodes] = probe(nodes, 1.3 if even else 2.3, 0.0 if known.size else 0.12)
    if even:  # in a tight bend a smaller ball will do, for a node that does not lie behind its neighbors
        beside, on = near[nodes, : 3**dim], np.asarray(normals.any(axis=1))
        bends = ~on[nodes] & on[beside].any(axis=1)
        own, beside = nodes[bends], beside[bends]
        heights = ((points[own, None] - points[beside]) * normals[beside]).sum(axis=(1, 2))
        level = own[heights > -0.05 * spacing[own] * on[beside].sum(axis=1)]
        normals[level] = probe(level, 0.8)
    if (found := np.flatnonzero(normals.any(axis=1))).size:
        normals[found] = _refine(points, found, normals[found])
    normals += _inner_corners(points, near, normals, spacing)
    for radius in (0.8, 0.4, 0.0) if known.size else ():
        nodes = nodes[~normals[nodes].any(axis=1)]
        normals[nodes] = probe(nodes, radius) if radius else 0.0
    boundary = known if known.size else np.flatnonzero(normals.any(axis=1))
    if known.size and nodes.size:
        raise InputError(
            f"Boundary node {nodes[0]}, at {place(points[nodes[0]])}, has nodes all round it, so its normal "
            "cannot be estimated. Give the normals, or take it off the boundary."
        )
    sides = Sides(boundary, normals[boundary])
    return replace(cloud, boundary=boundary, sides=sides, normals=None, faces={})
