"""The curved boundary and interfaces of a mesh, as its own nodes tell them; and how well they tell them."""

from typing import NamedTuple

import numpy as np

from ..nodes.sides import sum_by
from ..nodes.triangulation import Triangulation
from ..pde.geometry.surface import surface_of
from ..validation import Array

_DEGREE = {1: 4, 2: 6, 3: 5}
"""The degree of the surface that is taken. The second opinion has one less, and goes by the normals too."""

_CREASE = 0.03
"""Two facets count as one surface if the square of the sine between their normals is about this or less."""


class Feet(NamedTuple):
    """Points on the true surface, its unit normals there, and how far off it may be."""

    points: Array
    normals: Array
    doubts: Array


def project(mesh: Triangulation, which: Array, points: Array) -> Feet:
    """Move each point onto the surface over its facet. Unless that is a quadric, two fits are compared."""
    degree = _DEGREE[mesh.points.shape[1]]
    first, second = surface_of(mesh, degree, by_normals=False), surface_of(mesh, degree - 1)
    (feet, normals, _), (other_feet, other_normals, is_exact) = (own.project(which, points) for own in (first, second))
    doubts = np.abs(((feet - other_feet) * other_normals).sum(axis=1)) * ~is_exact
    is_first = (first.is_curved(which) & second.is_curved(which) & ~is_exact)[:, None]
    return Feet(np.where(is_first, feet, other_feet), np.where(is_first, normals, other_normals), doubts)


def meeting_steps(points: Array, owners: Array, feet: Feet) -> Array:
    """For each point, the shortest step to all the tangent planes at the feet that it ``owns``: to an edge, if two."""
    count, dim = points.shape
    gaps = ((feet.points - points[owners]) * feet.normals).sum(axis=1, keepdims=True)
    products = sum_by(owners, (feet.normals[:, :, None] * feet.normals[:, None]).reshape(-1, dim * dim), count)
    inverses = np.linalg.pinv(products.reshape(-1, dim, dim), _CREASE / 4, hermitian=True)
    return np.asarray((inverses @ sum_by(owners, gaps * feet.normals, count)[..., None])[..., 0])
