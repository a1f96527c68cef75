"""What the rows round the singular places need added, to be exact for their functions."""

import numpy as np
from scipy.sparse import csr_array

from ... import threads
from ...basis.operators import Functionals
from ...nodes.graphs import links_from, mask
from ...solvers.scaling import row_norms
from ...validation import Array
from ..rows.conservative.form import Coefficients
from ..rows.conservative.integrands import Pieces
from ..rows.conservative.rows import ConservativeRows
from .places import Places

_MOST_CHANGE = 8.0
"""A function is dropped if it adds this many times a row's 1-norm to it. At a plain corner it adds half.

That happens where too few nodes tell its strength, as in a thin wall or between close corners.
"""

_PAIRS = 2000
"""Pairs of a place and a row are taken so many at a time."""


def applied(found: Places, places: Array, points: Array, logarithms: Array, functionals: Functionals) -> Array:
    """(M, K): an operator, with its coefficients at M points, applied to the functions of a place each."""
    derivatives = found.functions.derivatives(places, points, logarithms, functionals.orders)
    return np.asarray((functionals.coefficients[0, :, :, None] * derivatives).sum(axis=0))


def _on_pieces(found: Places, places: Array, pieces: Pieces, coefficients: Coefficients, cells: Array) -> Array:
    """(P, d + 1, K): the rows' integrals of the functions of a place each, less those with its own diffusion.

    ``cells`` has the nodes of the cell of each piece.
    """
    (count, size, dim), functions = pieces.points.shape, found.functions
    own, points = np.repeat(places, size), pieces.points.reshape(-1, dim)
    middles, nodes = (np.repeat(each, size, axis=0) for each in (found.points[cells].mean(axis=1), cells[:, 0]))
    logarithms = found.logarithms(own, points, (points + middles) / 2, nodes)
    derivatives = functions.derivatives(own, points, logarithms, np.eye(dim + 1, dim, -1, int))
    values, slopes = np.split(np.moveaxis(derivatives, 0, 1).reshape(count, size, dim + 1, -1), [1], axis=2)
    fluxes = (coefficients.diffusion - found.diffusion[places, None]) @ slopes
    sources = coefficients.drift[:, :, None] @ slopes + coefficients.reaction[..., None, None] * values
    tested = (pieces.weights[..., None] * pieces.hats)[..., None]
    return np.asarray((pieces.vectors @ fluxes + tested * sources).sum(axis=1))


def _tested(found: Places, places: Array, rows: Array, conservative: ConservativeRows) -> Array:
    """(M, K): the exact values of conservative rows on the functions of a place each.

    With the place's own diffusion a function solves the equation, and its integrals over the domain and the boundary
    cancel. They are left out, and with them all that is hard to integrate.
    """
    mesh, nodes = conservative.mesh, conservative.nodes[rows]
    total = np.zeros((len(rows), found.functions.exponents.shape[1]))
    pairs, cells = links_from(mesh.stars, nodes)
    for pieces, coefficients in conservative.pieces(np.unique(cells)):
        count = len(pieces.cells)
        of_cell = csr_array(
            (np.ones(count, bool), (pieces.cells, np.arange(count))), shape=(len(mesh.simplices), count)
        )
        entries, which = links_from(of_cell, cells)
        if not entries.size:
            continue
        owners = pairs[entries]
        distinct, shared = np.unique(places[owners].astype(np.int64) * count + which, return_inverse=True)
        own = pieces.take(distinct % count)
        integrals = _on_pieces(
            found, distinct // count, own, coefficients.take(distinct % count), mesh.simplices[own.cells]
        )
        np.add.at(
            total, owners, integrals[shared, (mesh.simplices[cells[entries]] == nodes[owners, None]).argmax(axis=1)]
        )
    return np.asarray(total / conservative.volumes[rows, None])


def _are_stable(found: Places, missed: csr_array, matrix: csr_array) -> Array:
    """A mask of the functions that change no row by too much."""
    rows, functions = missed.nonzero()
    if not rows.size:
        return np.ones(missed.shape[1], bool)
    changes = np.abs(missed[rows, functions]) * row_norms(found.strengths)[functions] / row_norms(matrix)[rows]
    return np.asarray(~mask(functions[changes > _MOST_CHANGE], missed.shape[1]))


def correct_rows(
    found: Places, matrix: csr_array, nodes: Array, functionals: Functionals, conservative: ConservativeRows | None
) -> tuple[csr_array, Places]:
    """The ``matrix`` with the functions in its first rows, and the places with those functions that were kept.

    Those rows are collocated at the ``nodes``, and then the conservative ones.
    """
    collocated, count = len(nodes), len(found.points)
    nodes = nodes if conservative is None else np.append(nodes, conservative.nodes)
    row_of = np.full(count, -1)
    row_of[nodes] = np.arange(len(nodes))
    all_places, near = found.near.nonzero()
    all_places, all_rows = all_places[row_of[near] >= 0], row_of[near][row_of[near] >= 0]
    if matrix.shape[1] > count:  # the functions have no values at ghosts
        plain = np.diff(matrix[all_rows][:, count:].indptr) == 0
        all_places, all_rows = all_places[plain], all_rows[plain]
    parts = []
    for part in threads.chunks(np.arange(len(all_rows)), _PAIRS):
        places, rows = all_places[part], all_rows[part]
        points, own = found.points[nodes[rows]], rows < collocated
        logarithms = found.at_nodes(places, nodes[rows])
        exact = np.empty((len(rows), found.functions.exponents.shape[1]))
        exact[own] = applied(found, places[own], points[own], logarithms[own], functionals.take(rows[own]))
        if conservative is not None:
            exact[~own] = _tested(found, places[~own], rows[~own] - collocated, conservative)
        pairs = found.missed(places, matrix[rows], logarithms, exact).tocoo()
        parts.append((pairs.data, rows[pairs.row], pairs.col))
    if not parts:
        return matrix, found
    data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    missed = csr_array((data, (rows, columns)), shape=(matrix.shape[0], found.strengths.shape[0]))
    found = found.only(_are_stable(found, missed, matrix))
    added = missed @ found.strengths
    added.resize(matrix.shape)
    return matrix + added, found
