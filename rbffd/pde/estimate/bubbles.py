"""What linear elements would miss in some simplices, as the hierarchical estimate of finite elements finds it.

Each edge gets the quadratic function 4 λ_a λ_b that vanishes at all nodes. With the nodal values held, the equation
tested against these bubbles gives their heights. What they then add to the row of a node is its defect.
"""

from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...basis.quadrature import simplex_rule
from ...nodes.graphs import mask
from ...nodes.triangulation import shapes
from ...validation import Array
from ..boundary import AXIS
from ..conditions import Seam
from ..rows.conservative.rows import ConservativeRows
from ..subproblem import Subproblem

_ITERATIONS = 12
"""The bubbles' matrix is well conditioned unless cells are stretched, and a digit is enough."""


def _basis(hats: Array) -> tuple[Array, Array]:
    """At (Q, k) barycentric points: the (Q, B) hats and then bubbles, and their (Q, B, k) derivatives by the hats."""
    unit = np.eye(hats.shape[1])
    first, second = np.array(list(combinations(range(len(unit)), 2)), int).reshape(-1, 2).T
    values = np.hstack([hats, 4 * hats[:, first] * hats[:, second]])
    of_bubbles = 4 * (hats[:, first, None] * unit[second] + hats[:, second, None] * unit[first])
    return values, np.concatenate([np.broadcast_to(unit, (len(hats), *unit.shape)), of_bubbles], axis=1)


def _edge_keys(vertices: Array, count: int) -> Array:
    pairs = np.array(list(combinations(range(vertices.shape[1]), 2)), int).reshape(-1, 2)
    ends = np.sort(vertices[:, pairs], axis=2).astype(np.int64)
    return np.asarray(ends[..., 0] * count + ends[..., 1])


def _in_cells(part: Subproblem, rows: ConservativeRows, cells: Array) -> tuple[Array, Array]:
    """The (C, B, B) matrices and (C, B) loads."""
    mesh, rule = rows.mesh, simplex_rule(part.cloud.dim, 3)
    corners, (values, by_hats) = mesh.points[mesh.simplices[cells]], _basis(rule.points)
    volumes, slopes = shapes(corners)
    weights, gradients = volumes[:, None] * rule.weights, by_hats @ slopes[:, None]
    diffusion, drift, reaction = rows.coefficients(cells, rule.points)
    tested = weights[..., None] * values
    fluxes = (weights[..., None, None] * gradients) @ diffusion
    matrices = np.moveaxis(fluxes, 1, 2).reshape(len(cells), len(values[0]), -1)
    matrices = matrices @ np.moveaxis(gradients, 1, 2).reshape(matrices.shape).mT
    matrices += tested.mT @ ((gradients @ drift[..., None])[..., 0] + reaction[..., None] * values)
    source: Any = part.source
    if callable(source) or np.ndim(source):
        source = rows.data.in_cells(source, cells, rule.points)
    source = np.nan_to_num(source) * part.operator.weight(rule.points @ corners)
    return matrices, np.einsum("cq,cqb->cb", np.broadcast_to(source, weights.shape), tested)


def _roughness(simplices: Array, heights: Array, values: Array) -> Array:
    """At each node, from 0 to 1: about the spacing over the length on which the gradient changes.

    Each further degree of an interpolant shrinks the error by this factor.
    """
    bends, slopes = 8 * np.abs(heights).max(axis=1), np.ptp(values[simplices], axis=1)
    found = np.zeros((2, len(values)))
    for own, of_cells in zip(found, (bends, slopes), strict=True):
        np.maximum.at(own, simplices, of_cells[:, None])
        np.maximum.at(own, simplices, own[simplices].max(axis=1, keepdims=True))
    return np.asarray(np.minimum(found[0], found[1]) / found[1].clip(1e-300))


def bubble_defects(part: Subproblem, rows: ConservativeRows, values: Array, doubts: Array) -> Array:
    """For each of the rows. Each simplex counts by the mean of its nodes' shares: see ``doubts.py`` for their (N, k)
    table."""
    from scipy.sparse.linalg import bicgstab

    mesh, count, dim = rows.mesh, len(part.cloud), part.cloud.dim
    has_row = mask(rows.nodes, count)
    centres = has_row & mask(mesh.simplices[mesh.cells_round(np.flatnonzero(doubts.any(axis=1)))], count)
    if not (cells := mesh.cells_round(np.flatnonzero(centres))).size:
        return np.zeros(len(rows.nodes))
    pieces = [(cells, mesh.simplices[cells], *_in_cells(part, rows, cells))]
    edges = np.unique(_edge_keys(mesh.simplices[cells], count))
    is_free = centres[edges // count] | centres[edges % count]
    if (skin := rows.skin) is not None:
        facets, keys, basis = skin.surface.facets, skin.keys, _basis(skin.rule.points)[0]
        own, weights = np.isin(facets.cells, cells), skin.pieces.weights * skin.conductance
        supply = skin.data(keys, part.boundary.claims).supply(skin.rule, skin.lifted)
        matrices = basis.T * (weights * skin.absorption)[own, None] @ basis
        pieces.append((facets.cells[own], facets.nodes[own], matrices, (weights * supply)[own] @ basis))
        conditions = part.boundary.claims.conditions.items()
        is_open = np.array([*(isinstance(c, Seam) and name != AXIS for name, c in conditions), False])
        is_free &= ~np.isin(edges, _edge_keys(facets.nodes[is_open[keys]], count))  # the heat through a seam is unknown

    size, numbered = count + len(edges), []
    matrix, residual = csr_array((size, size)), np.zeros(size)
    for _, vertices, matrices, loads in pieces:
        numbers = np.hstack([vertices, count + np.searchsorted(edges, _edge_keys(vertices, count))])
        places = np.repeat(numbers, numbers.shape[1], axis=1).ravel(), np.tile(numbers, numbers.shape[1]).ravel()
        matrix += csr_array((matrices.ravel(), places), shape=matrix.shape)
        residual += np.bincount(numbers.ravel(), loads.ravel(), size)
        numbered.append(numbers)
    free, heights = count + np.flatnonzero(is_free & (matrix.diagonal()[count:] != 0)), np.zeros(size)
    residual, scale = (residual - matrix[:, :count] @ values)[free], 1 / matrix.diagonal()[free]
    heights[free] = bicgstab(
        diags_array(scale) @ matrix[free][:, free], scale * residual, rtol=0.02, maxiter=_ITERATIONS
    )[0]

    roughness = _roughness(mesh.simplices[cells], heights[numbered[0][:, dim + 1 :]], values)
    defects, shares = np.zeros(count), (doubts * roughness[:, None] ** np.arange(doubts.shape[1])).max(axis=1)
    for (own, vertices, matrices, _), numbers in zip(pieces, numbered, strict=True):
        added = (matrices[:, : vertices.shape[1]] @ heights[numbers, None])[..., 0]
        defects -= np.bincount(
            vertices.ravel(), (shares[mesh.simplices[own]].mean(axis=1)[:, None] * added).ravel(), count
        )
    return np.asarray(defects[rows.nodes] / rows.volumes)
