"""The slivers between the flat faces of kernel cells and the curved faces of the element cells beside them.

A face on the border of a patch bends if it is near a curved boundary. Its sliver belongs to the kernel cell, as those
on the boundary do. So the two kinds of cells fill the domain without a gap.
"""

import numpy as np

from ...basis.quadrature import simplex_rule
from ...nodes.graphs import incidence
from ...nodes.sides import unit
from ...nodes.triangulation import Facets, Triangulation, shapes
from ...validation import Array
from ..geometry.pieces import Pieces, slivers_over
from ..geometry.surface import Lifted
from .mesh import Patch


def border_slivers(mesh: Triangulation, cells: Array, patch: Patch) -> list[Pieces]:
    """Return the slivers of some kernel cells, as a list that is empty if they have none."""
    (count, dim), curved = mesh.points.shape, np.flatnonzero(patch.steps.any(axis=(1, 2)))
    if not curved.size:
        return []
    shared = (incidence(patch.roots[curved], count).astype(np.int8) @ incidence(mesh.simplices[cells], count).T).tocoo()
    if not (is_face := shared.data == dim).any():
        return []
    elements = curved[shared.row[is_face]]
    own = cells[shared.col[is_face]]
    rule = simplex_rule(dim - 1, 5 if dim == 3 else 2 * patch.degree + 1)
    is_same = mesh.simplices[own, :, None] == patch.roots[elements, None]
    corners = np.nonzero(is_same.any(axis=2))[1].reshape(-1, dim)
    embeddings, nodes = 1.0 * np.take_along_axis(is_same, corners[..., None], 1), mesh.simplices[own[:, None], corners]
    points, tangents = patch.curved(elements, rule.points @ embeddings)
    inward = shapes(mesh.points[mesh.simplices[own]]).slopes[~is_same.any(axis=2)]
    steps, along = points - rule.points @ mesh.points[nodes], (embeddings[:, 1:, 1:] - embeddings[:, :1, 1:])[:, None]
    lifted = Lifted(points, points, steps, along @ tangents, points)  # a sliver needs no normals and no stretch
    facets = Facets(nodes, corners, own, own, -unit(inward), nodes)
    is_bent = np.abs(steps).max(axis=(1, 2)) * np.linalg.norm(inward, axis=1) > 1e-9
    return (
        [slivers_over(mesh.points, facets.take(is_bent), rule, lifted.take(is_bent), patch.degree + 1)]
        if is_bent.any()
        else []
    )
