"""Normals of a faceted boundary: sharp at corners and edges, and of fourth order in between."""

import numpy as np
from scipy.sparse import csr_array

from ..basis import polynomials
from ..domains import facets as topology
from ..spatial.precision import rounding
from ..validation import Array
from .sides import Sides, sum_by, tangent_frames, unit

_CIRCULAR = 1e-9
"""Points lie on a circle if they miss it by about this share of their spacing."""

_LEAN = 2e-6
"""The normal at the end of a fillet leans so much towards its own facet, which tells it from that of the next side."""


def fit_normals(points: Array, rough: Array, near: Array, which: Array) -> Array:
    """The normals at ``points[which]`` of a quartic height over the plane across each ``rough`` normal.

    ``near`` has the candidates for each fit, padded with -1. A ridge that rises with the degree
    makes a fit on few points fall back to a lower degree.
    """
    dim, result = points.shape[1], []
    degrees = polynomials.exponents(dim - 1, 4)[1:].sum(axis=1)
    for part in np.array_split(np.arange(len(which)), len(which) // 4096 + 1):
        own, others = which[part], near[part]
        offsets = points[others] - points[own, None]
        distance = np.linalg.norm(offsets, axis=2)
        usable = (others >= 0) & (distance > 0) & (np.einsum("ikd,id->ik", rough[others], rough[own]) > 0.3)
        nearest = np.argsort(np.where(usable, distance, np.inf), axis=1)[:, : 4 if dim == 2 else 28]
        distance = np.take_along_axis(distance * usable, nearest, axis=1)
        radius = distance.max(axis=1, keepdims=True) + 1e-300
        frames = tangent_frames(rough[own])
        offsets = np.take_along_axis(offsets * usable[..., None], nearest[..., None], axis=1)
        local = offsets @ frames.mT / radius[..., None]
        weight = 1 / (0.1 + (distance / radius) ** 2)[..., None]
        V = polynomials.vandermonde(local[..., :-1], 4)[..., 1:] * weight
        gram = V.mT @ V + np.diag(1e-14 * 100.0**degrees)
        slopes = np.linalg.solve(gram, V.mT @ (local[..., -1:] * weight))[:, : dim - 1]
        fitted = unit(rough[own] - (slopes * frames[:, :-1]).sum(axis=1))
        result.append(np.where((fitted * rough[own]).sum(axis=1, keepdims=True) > 0.8, fitted, rough[own]))
    return np.concatenate(result)


def _on_circles(points: Array, normals: Array, near: Array, which: Array) -> Array:
    """In 2D, the ``normals`` at ``points[which]``, exact where all the ``near`` points lie on a circle through it.

    A fillet has too few nodes for a polynomial. Inversion in the point turns such a circle into a line across the
    normal.
    """
    offsets = points[near] - points[which, None]
    squares = (offsets**2).sum(axis=2, keepdims=True)
    usable = (near[..., None] >= 0) & (squares > 0)
    inverted, counts = usable * offsets / np.where(usable, squares, 1.0), usable.sum(axis=1, keepdims=True)
    _, spreads, axes = np.linalg.svd(usable * (inverted - inverted.sum(axis=1, keepdims=True) / counts.clip(1)), False)
    cosines = (axes[:, 1] * normals).sum(axis=1, keepdims=True)
    is_circle = (spreads[:, 1:] < _CIRCULAR * spreads[:, :1]) & (counts[:, 0] > 1) & (np.abs(cosines) > 0.8)
    return np.where(is_circle, np.sign(cosines) * axes[:, 1], normals)


def _creases(points: Array, facets: Array, pairs: Array) -> tuple[Array, Array]:
    """Which pairs of facets meet at a corner or sharp edge, and which facets belong to a plane face.

    A ridge is sharp if it turns far, or much more than the ridges beside it, or ends a plane face.
    """
    dim, count = points.shape[1], len(facets)
    normals = topology.area_normals(points, facets)
    size = np.linalg.norm(normals, axis=1)[pairs].min(axis=1) ** (1 / (dim - 1))
    angle = 2 * np.arcsin(np.linalg.norm(np.diff(unit(normals)[pairs], axis=1)[:, 0], axis=1).clip(0, 2) / 2)
    noise = 8 * rounding(points) / np.maximum(size, 1e-300)
    flat = angle < 1e-7 + np.where(noise < 2e-3, noise, 0.0)
    patch = topology.components(count, *pairs[flat].T)
    if dim == 2:
        plane = np.bincount(patch)[patch] >= 3
    else:  # a patch with a vertex of its own, which a strip along a cylinder has not
        low, high = np.full(len(points), count), np.full(len(points), -1)
        np.minimum.at(low, facets, patch[:, None])
        np.maximum.at(high, facets, patch[:, None])
        plane = np.isin(patch, low[low == high])
    largest, second = np.zeros((2, count))
    np.maximum.at(largest, pairs, angle[:, None])
    np.maximum.at(second, pairs, np.where(angle[:, None] < largest[pairs], angle[:, None], 0.0))
    tied = np.bincount(pairs.ravel(), (angle[:, None] == largest[pairs]).ravel(), count) > 1
    beside = np.where((angle[:, None] < largest[pairs]) | tied[pairs], largest[pairs], second[pairs]).max(axis=1)
    far, least = np.radians((58, 1) if dim == 2 else (55, 24))
    return (angle > far) | ((angle > least) & (angle > 3 * beside)) | (~flat & plane[pairs].any(axis=1)), plane


def end_sides(points: Array, segments: Array, ends: Array) -> Sides:
    """In 1D."""
    away = sum_by(segments.ravel(), (points[segments] - points[segments[:, ::-1]]).reshape(-1, 1), len(points))
    return Sides(ends, np.sign(away[ends]))


def boundary_sides(points: Array, facets: Array, labels: Array | None = None) -> Sides:
    """The sides of the nodes of outward-facing facets. Facets with different ``labels`` are on different sides."""
    dim = points.shape[1]
    pairs, ridges, _ = topology.adjacency(facets)
    sharp, plane = _creases(points, facets, pairs)
    if labels is not None:
        sharp |= labels[pairs[:, 0]] != labels[pairs[:, 1]]
    pairs, ridges = pairs[~sharp], ridges[~sharp]
    # A side is a fan: the corners of facets at one node that smooth ridges join.
    ends = [(dim * f[:, None] + (facets[f][:, None] == ridges[..., None]).argmax(axis=2)).ravel() for f in pairs.T]
    first, side = np.unique(topology.components(facets.size, *ends), return_inverse=True)
    nodes, count, fans = facets.ravel()[first], len(first), side.reshape(facets.shape)
    normals = unit(sum_by(side, np.repeat(unit(topology.area_normals(points, facets)), dim, axis=0), count))
    curved = np.unique(fans[~plane])
    if curved.size:
        links = np.repeat(fans, dim, axis=1).ravel(), np.tile(fans, dim).ravel()
        step = csr_array((np.ones(len(links[0]), bool), links), shape=(count, count))
        rings = step[curved]
        for _ in range(3 if dim == 2 else 2):
            rings = rings @ step
        lengths = np.diff(rings.indptr)
        slots = np.arange(min(lengths.max(), 80))
        picks = np.where(lengths[:, None] > len(slots), slots * lengths[:, None] // len(slots), slots)
        near = np.where(slots < lengths[:, None], rings.indices.take(rings.indptr[:-1, None] + picks, mode="clip"), -1)
        rough, fitted = normals[curved], fit_normals(points[nodes], normals, near, curved)
        if dim == 2 and near.shape[1] > 2:
            is_end = np.bincount(nodes)[nodes[curved], None] > 1
            fitted = unit(_on_circles(points[nodes], fitted, near, curved) + _LEAN * is_end * rough)
        normals[curved] = fitted
    return Sides(nodes, normals).take(np.flatnonzero(normals.any(axis=1))).sorted()
