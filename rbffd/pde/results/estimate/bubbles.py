"""What linear elements would miss in some simplices, as the hierarchical estimate of finite elements finds it.

Each edge gets the quadratic function 4 λ_a λ_b that vanishes at all nodes. With the nodal values fixed, the equation
tested against these bubbles gives their heights. What they then add to the row of a node is its defect.
"""

from functools import partial
from itertools import combinations

import numpy as np
from scipy.sparse import diags_array

from ....basis.data import is_number
from ....basis.quadrature import simplex_rule
from ....nodes.graphs import mask
from ....nodes.triangulation import shapes
from ....validation import Array
from ...conditions import Seam
from ...data.coefficients import Coefficients, in_divergence_form
from ...data.elements import assembled, element_matrices, hierarchical_basis, integrands
from ...data.equation import BodyEquation
from ...geometry.boundary import AXIS
from ...geometry.pieces import Pieces, in_simplices
from ...rows.block import BlockSamples
from ...rows.conservative import ConservativeRows

_ITERATIONS = 12
"""The bubbles' matrix is well conditioned unless cells are stretched, and one digit is enough."""


def _edge_keys(vertices: Array, count: int) -> Array:
    """Name each edge of some simplices or facets by its ends, in the order of ``hierarchical_basis``."""
    pairs = np.array(list(combinations(range(vertices.shape[1]), 2)), int).reshape(-1, 2)
    ends = np.sort(vertices[:, pairs], axis=2).astype(np.int64)
    return np.asarray(ends[..., 0] * count + ends[..., 1])


def _parts(
    rows: ConservativeRows, samples: BlockSamples, equation: BodyEquation, cells: Array
) -> list[tuple[Pieces, Coefficients, Array]]:
    """Return some simplices and their facets as pieces, each with its coefficients and its source."""
    support, source, dim = rows.support, equation.source.data, rows.support.geometry.cloud.dim
    pieces = in_simplices(support.mesh.points[support.mesh.simplices[cells]], cells, simplex_rule(dim, 3))
    evaluate = partial(support.interpolator.in_cells, cells=cells, hats=pieces.hats, points=pieces.points)
    loads = np.nan_to_num(np.asarray(source) if is_number(source) else evaluate(source))
    coefficients = Coefficients.of(in_divergence_form(equation.operator, dim), dim, evaluate)
    parts = [(pieces, coefficients, loads * equation.operator.weight(pieces.points))]
    if support.boundary is not None and (own := np.isin(support.on_boundary.cells, cells)).any():
        conductance = samples.operator.boundary.conductance(samples.absorption)[own]
        absorbing = Coefficients(reaction=conductance * samples.absorption.values[own])
        parts.append((support.on_boundary.take(own), absorbing, conductance * samples.supply.values[own]))
    return parts


def _roughness(simplices: Array, heights: Array, values: Array) -> Array:
    """Return for each node the spacing over the length on which the gradient changes, from 0 to 1.

    Each further degree of an interpolant shrinks the error by this factor.
    """
    bends, slopes = 8 * np.abs(heights).max(axis=1), np.ptp(values[simplices], axis=1)
    found = np.zeros((2, len(values)))
    for own, of_cells in zip(found, (bends, slopes), strict=True):
        np.maximum.at(own, simplices, of_cells[:, None])
        np.maximum.at(own, simplices, own[simplices].max(axis=1, keepdims=True))
    return np.asarray(np.minimum(found[0], found[1]) / found[1].clip(1e-300))


def bubble_defects(
    rows: ConservativeRows, samples: BlockSamples, equation: BodyEquation, values: Array, table: Array
) -> Array:
    """Return the defect of each row. A simplex counts by the mean share of its nodes, from ``linear_shares``' table."""
    from scipy.sparse.linalg import bicgstab

    support, mesh, (count, dim) = rows.support, rows.support.mesh, rows.support.mesh.points.shape
    centres = mask(rows.nodes, count) & mask(mesh.simplices[mesh.cells_round(np.flatnonzero(table.any(axis=1)))], count)
    if not (cells := mesh.cells_round(np.flatnonzero(centres))).size:
        return np.zeros(len(rows.nodes))
    edges = np.unique(_edge_keys(mesh.simplices[cells], count))
    is_free, matrices, loads, numbers = centres[edges // count] | centres[edges % count], [], [], []
    if support.boundary is not None:  # the heat through a seam is unknown
        is_seam = [isinstance(own, Seam) and name != AXIS for name, own in equation.boundary.conditions.items()]
        keys = support.geometry.facet_keys(equation.boundary)[support.boundary.which]
        is_free &= ~np.isin(edges, _edge_keys(support.boundary.facets.nodes[np.array([*is_seam, False])[keys]], count))
    for pieces, coefficients, source in _parts(rows, samples, equation, cells):
        vertices = mesh.simplices[pieces.cells]
        weights, gradients = integrands(pieces, coefficients, quadratic=True), shapes(mesh.points[vertices]).slopes
        matrices.append(element_matrices(pieces, weights, gradients, quadratic=True))
        loads.append(((pieces.weights * source)[:, None] @ hierarchical_basis(pieces.hats)[0])[:, 0])
        numbers.append(np.hstack([vertices, count + np.searchsorted(edges, _edge_keys(vertices, count))]))
    local, numbered, size = np.concatenate(matrices), np.concatenate(numbers), count + len(edges)
    matrix, load = assembled(local, numbered, size), np.bincount(numbered.ravel(), np.concatenate(loads).ravel(), size)
    free, heights = count + np.flatnonzero(is_free & (matrix.diagonal()[count:] != 0)), np.zeros(size)
    residual, scale = (load - matrix[:, :count] @ values)[free], 1 / matrix.diagonal()[free]
    scaled = diags_array(scale) @ matrix[free][:, free]
    heights[free] = bicgstab(scaled, scale * residual, rtol=0.02, maxiter=_ITERATIONS)[0]
    roughness = _roughness(mesh.simplices[cells], heights[numbers[0][:, dim + 1 :]], values)
    shares, vertices = (table * roughness[:, None] ** np.arange(table.shape[1])).max(axis=1), numbered[:, : dim + 1]
    added = shares[vertices].mean(axis=1, keepdims=True) * (local[:, : dim + 1] @ heights[numbered, None])[..., 0]
    return np.asarray(-np.bincount(vertices.ravel(), added.ravel(), count)[rows.nodes] / rows.volumes)
