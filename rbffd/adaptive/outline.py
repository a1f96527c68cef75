"""The curved boundary and interfaces of a mesh, as its own nodes tell them; and how well they tell them."""

from typing import NamedTuple

import numpy as np

from ..nodes.triangulation import Triangulation
from ..pde.geometry.surface import surface_of
from ..validation import Array

_DEGREE = {1: 4, 2: 6, 3: 5}
"""The degree of the surface that is taken. The second opinion has one less, and goes by the normals too."""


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
