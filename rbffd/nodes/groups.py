"""Groups as sets of faces.

A group's nodes nearly always tell its faces. They do not where a face has all of its nodes on the group's rim: the
end of a fin one cell thick, or a triangle in a corner. For such a group a mesh keeps the faces that its file gave.
"""

from collections.abc import Sequence

import numpy as np

from ..validation import Array
from .cloud import Cloud
from .graphs import incidence, mask
from .triangulation import Triangulation


def stack_faces(blocks: Sequence[Array]) -> Array:
    """Faces with different numbers of nodes as one array, in which -1 pads."""
    width = max(block.shape[1] for block in blocks)
    return np.concatenate([np.pad(b, [(0, 0), (0, width - b.shape[1])], constant_values=-1) for b in blocks])


def facets_of_faces(facets: Array, faces: Array, count: int) -> Array:
    """Whether each of (F, d) facets lies in one of the padded faces, on ``count`` nodes."""
    members = incidence(np.where(faces >= 0, faces, count), count + 1)
    members.sum_duplicates()
    shared = (incidence(facets, count + 1).astype(np.int8) @ members.T.astype(np.int8)).tocoo()
    return mask(shared.row[shared.data == facets.shape[1]], len(facets))


def is_told_by_nodes(facets: Array, faces: Array, nodes: Array, count: int) -> bool:
    """Whether the facets among a group's nodes all lie in its faces."""
    among = facets[mask(nodes, count)[facets].all(axis=1)]
    return bool(facets_of_faces(among, faces, count).all())


def facets_among(triangulation: Triangulation, nodes: Array) -> Array:
    """Which facets belong to the group of these nodes. One with corners alone goes with the others of its side."""
    facets, sides = triangulation.facets, triangulation.sides
    among = mask(nodes, len(triangulation.points))[facets.nodes].all(axis=1)
    if sides is None:
        return np.asarray(among)
    clear = ~(among & sides.at_corner()[facets.sides].all(axis=1))
    beside_own, beside_other = (
        mask(facets.sides[clear & kind], len(sides.nodes))[facets.sides].any(axis=1) for kind in (among, ~among)
    )
    return np.asarray(among & (clear | beside_own | ~beside_other))


def facets_of_group(cloud: Cloud, triangulation: Triangulation, name: str) -> Array:
    """A mask of the facets."""
    if name in cloud.faces:
        return facets_of_faces(triangulation.facets.nodes, cloud.faces[name], len(cloud))
    return facets_among(triangulation, cloud.groups[name])
