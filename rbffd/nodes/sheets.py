"""A group of nodes inside the domain as a curve or a surface, such as an electrode."""

import numpy as np

from ..domains.facets import adjacency, open_ridges, orient
from ..validation import Array
from .bisection import Edges
from .graphs import mask
from .normals import boundary_sides
from .triangulation import Triangulation


def inner_sheet(points: Array, simplices: Array, members: Array) -> Triangulation | None:
    """Return the faces of some simplices between the members of a group, if they form a sheet without a branch."""
    dim, near = points.shape[1], simplices[members[simplices].sum(axis=1) >= points.shape[1]]
    if not len(near):
        return None
    edges, faces = Edges(points, near), np.concatenate([np.delete(near, k, axis=1) for k in range(dim + 1)])
    facets = np.unique(np.sort(faces[edges.inside_group(near, members)[edges.of(faces)].all(axis=1)], axis=1), axis=0)
    branches = dim * len(facets) - 2 * len(adjacency(facets)[0]) - len(open_ridges(facets))
    if branches or mask(facets, len(points)).sum() < members.sum():
        return None
    return Triangulation.of_sheet(points, facets := orient(facets), boundary_sides(points, facets))
