"""Which facets of a body's boundary it shares with other bodies."""

from typing import NamedTuple

import numpy as np

from ..validation import Array
from .graphs import mask
from .groups import facets_of_faces
from .sides import Sides, unit
from .triangulation import Triangulation

_PARALLEL = 0.98
"""Two sides of a node lie on one surface if the cosine between their normals is above this, or below minus this."""


class MeshInterface(NamedTuple):
    """Of a body with cells: its shared ``nodes`` and ``faces``."""

    nodes: Array
    faces: Array

    def facets(self, mesh: Triangulation) -> Array:
        return facets_of_faces(mesh.facets.nodes, self.faces, len(mesh.points))


def _normals_at(sides: Sides, nodes: Array) -> Array:
    """(..., k, d): those of each node's sides; zeros if it has none."""
    if not len(sides.nodes):
        return np.zeros((*nodes.shape, 1, sides.normals.shape[1]))
    own = sides.of_nodes(nodes)
    return np.asarray(sides.normals[own] * (sides.nodes[own] == nodes[..., None])[..., None])


class NodeInterface(NamedTuple):
    """Of a body without cells: its shared ``nodes``, the sides that ``others`` have there, and the ``outer`` sides."""

    nodes: Array
    others: Sides
    outer: Sides

    def facets(self, mesh: Triangulation) -> Array:
        """Those at each of whose vertices another body has the opposite side.

        Where a fin stands on a base, the base's one side is outer on one hand of the fin's wall, and shared on the
        other. A facet with only such vertices goes by the hand that it is on.
        """
        assert mesh.sides is not None
        which = np.flatnonzero(mask(self.nodes, len(mesh.points))[mesh.facets.nodes].all(axis=1))
        facets = mesh.facets.take(which)
        normals, corners = mesh.sides.normals[facets.sides][..., None], mesh.points[facets.nodes]
        opposed = (_normals_at(self.others, facets.nodes) @ normals)[..., 0].min(axis=2).max(axis=1) < -_PARALLEL
        outer = _normals_at(self.outer, facets.nodes)
        is_own = (outer @ normals)[..., 0] > _PARALLEL
        heights = (outer @ unit(corners.mean(axis=1, keepdims=True) - corners)[..., None])[..., 0] * ~is_own
        behind, before = (heights < -1e-6).any(axis=2), (heights > 1e-6).any(axis=2)
        votes = np.where(is_own.any(axis=2), 1 * behind - 1 * before, 1)
        return mask(which[opposed & (votes.sum(axis=1) > 0)], len(mesh.facets.nodes))


Interface = MeshInterface | NodeInterface
