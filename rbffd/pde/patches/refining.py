"""Element cells, halved again and again towards the singular nodes."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from ...nodes.bisection import Edges
from ...validation import Array

_LEVELS = {1: 0, 2: 10, 3: 2}
"""By dimension, how often the cells at a singular node are halved. Where u is like the root of r, each level halves the
error at the other nodes. In 3D a level costs far more, and the elements' error elsewhere soon rules."""

_SHORT = 0.25
"""An edge waits while it is shorter than this share of the longest at its node. So a needle is cut across, not
split."""

_ROOM, _ROOM_PER_NODE = {1: 0, 2: 6000, 3: 6000}, 0.25
"""Halving stops before it has added so many elements, and so many more for each node. That bounds the cost of a
boundary with a corner at each node."""


class Refined(NamedTuple):
    """E elements in C cells.

    Attributes
    ----------
    elements
        (E, d + 1): their vertices, of which the first N are the nodes.
    weights
        (V, N): the hat functions of the nodes at each vertex.
    parents, corners
        (E,) and (E, d + 1, d + 1): each element's cell, and the barycentric coordinates of its vertices there.
    """

    elements: Array
    weights: csr_array
    parents: Array
    corners: Array


def refine(points: Array, roots: Array, graded: Array) -> Refined:
    """In the cells with the nodes ``roots``, halve the edges that leave the ``graded`` nodes, level by level.

    The element at such a node keeps its shape, so no other edges need be cut. In 3D a link between two of those nodes
    stays whole, since u is smooth along a singular edge.
    """
    (count, dim), weights = points.shape, eye_array(len(points), format="csr")
    elements, parents = roots, np.arange(len(roots))
    for _ in range(_LEVELS[dim]):
        is_graded = np.pad(graded, (0, weights.shape[0] - count))
        if not (near := is_graded[elements].any(axis=1)).any():
            break
        edges = Edges(weights @ points, elements[near])
        marked = is_graded[edges.ends].sum(axis=1) == 1 if dim == 3 else is_graded[edges.ends].any(axis=1)
        longest = np.zeros(len(is_graded))
        np.maximum.at(longest, edges.ends[marked], edges.lengths[marked, None])
        marked &= edges.lengths > _SHORT * (longest * is_graded)[edges.ends].max(axis=1)
        pieces, rows = edges.bisect(elements[near], marked, is_closed=False)
        if len(pieces) + (~near).sum() - len(roots) > _ROOM[dim] + _ROOM_PER_NODE * count:
            break
        elements, parents = np.vstack([elements[~near], pieces]), np.append(parents[~near], parents[near][rows])
        weights = vstack([weights, sum(weights[ends] for ends in edges.ends[marked].T) / 2], format="csr")
    vertices, nodes = np.broadcast_arrays(elements[:, :, None], roots[parents, None])
    return Refined(elements, weights, parents, weights[vertices.ravel(), nodes.ravel()].reshape(nodes.shape))
