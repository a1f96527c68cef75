"""What the rows round the singular places need added, to be exact for the singular functions."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import csr_array

from ... import threads
from ...basis.operators import Functionals
from ...nodes.graphs import incidence, links_from, mask
from ...nodes.triangulation import Triangulation
from ...solvers.scaling import row_norms
from ...validation import Array
from ..data.coefficients import Coefficients
from ..data.elements import integrands
from ..geometry.pieces import Pieces
from .places import Places

_MOST_CHANGE = 8.0
"""A function is dropped if it adds this many times a row's 1-norm to the row. At a plain corner it adds half of it.

That happens where too few nodes tell its strength, as in a thin wall or between close corners.
"""

_PAIRS = 2000
"""Pairs of a place and a row are taken so many at a time, which bounds the memory."""


def applied(found: Places, places: Array, points: Array, logarithms: Array, functionals: Functionals) -> Array:
    """Apply an operator, with its coefficients at M points, to the K functions of one place each. Returns (M, K)."""
    derivatives = found.functions.derivatives(places, points, logarithms, functionals.orders)
    return np.asarray((functionals.coefficients[0, :, :, None] * derivatives).sum(axis=0))


def applied_at_nodes(found: Places, places: Array, nodes: Array, functionals: Functionals) -> Array:
    return applied(found, places, found.points[nodes], found.at_nodes(places, nodes), functionals)


def _on_pieces(found: Places, places: Array, pieces: Pieces, coefficients: Coefficients, cells: Array) -> Array:
    """Integrate the weak form of the functions of one place each, on P pieces whose simplices have the nodes ``cells``.

    The result is (P, d + 1, K), for the hat function of each vertex.
    """
    (count, size, dim), weights = pieces.points.shape, integrands(pieces, coefficients)
    own, points = np.repeat(places, size), pieces.points.reshape(-1, dim)
    middles, nodes = (np.repeat(each, size, axis=0) for each in (found.points[cells].mean(axis=1), cells[:, 0]))
    logarithms = found.logarithms(own, points, (points + middles) / 2, nodes)
    derivatives = found.functions.derivatives(own, points, logarithms, np.eye(dim + 1, dim, -1, int))
    derivatives = np.moveaxis(derivatives.reshape(dim + 1, count, size, -1), 0, 1)
    integrals = weights.slopes.reshape(count, dim + 1, -1) @ derivatives[:, 1:].reshape(count, dim * size, -1)
    return np.asarray(integrals if weights.values is None else integrals + weights.values @ derivatives[:, 0])


def integrated(
    found: Places,
    left_out: Array,
    places: Array,
    nodes: Array,
    mesh: Triangulation,
    parts: Sequence[tuple[Pieces, Coefficients]],
) -> Array:
    """Integrate a weak form over some parts, for M pairs of a place's functions and a node's hat function: (M, K).

    The (S, d, d) tensor ``left_out`` of each place is first taken off the diffusion.
    """
    total, dim = np.zeros((len(nodes), found.functions.exponents.shape[1])), left_out.shape[1]
    (pairs, cells), is_isotropic = links_from(mesh.stars, nodes), (left_out == left_out[:, :1, :1] * np.eye(dim)).all()
    for pieces, coefficients in parts:
        count = len(pieces.cells)
        entries, which = links_from(incidence(pieces.cells[:, None], len(mesh.simplices)).T.tocsr(), cells)
        if not entries.size:
            continue
        owners = pairs[entries]
        distinct, shared = np.unique(places[owners].astype(np.int64) * count + which, return_inverse=True)
        own_places, own, on_own = distinct // count, pieces.take(distinct % count), coefficients.take(distinct % count)
        if is_isotropic and on_own.is_isotropic:
            on_own = on_own._replace(diffusion=on_own.diffusion - left_out[own_places, None, :1, :1])
        else:
            on_own = on_own._replace(diffusion=on_own.tensor(dim) - left_out[own_places, None])
        integrals = _on_pieces(found, own_places, own, on_own, mesh.simplices[own.cells])
        corners = (mesh.simplices[cells[entries]] == nodes[owners, None]).argmax(axis=1)
        np.add.at(total, owners, integrals[shared, corners])
    return total


def find_missed(found: Places, matrix: csr_array, nodes: Array, exact: Callable[[Array, Array], Array]) -> csr_array:
    """Return by how much each row of a matrix misses its exact value on each singular function near its node.

    ``exact`` takes M places and M rows, and returns the (M, K) values. Rows with hidden unknowns are left out, since
    the functions have no values there.
    """
    count = len(found.points)
    row_of = np.full(count, -1)
    row_of[nodes] = np.arange(len(nodes))
    places, near = found.near.nonzero()
    places, rows = places[row_of[near] >= 0], row_of[near][row_of[near] >= 0]
    if matrix.shape[1] > count:
        plain = np.diff(matrix[rows][:, count:].indptr) == 0
        places, rows = places[plain], rows[plain]
    slots = found.functions.exponents.shape[1]

    def missed(part: Array) -> Array:
        centres = found.at_nodes(places[part], nodes[rows[part]])
        return found.missed(places[part], matrix[rows[part]], centres, exact(places[part], rows[part]))

    values = np.concatenate([np.empty((0, slots)), *map(missed, threads.chunks(np.arange(len(rows)), _PAIRS))])
    entries = np.repeat(rows, slots), (places[:, None] * slots + np.arange(slots)).ravel()
    return csr_array((values.ravel(), entries), shape=(matrix.shape[0], found.strengths.shape[0]))


def with_stable_functions(found: Places, missed: csr_array, matrix: csr_array) -> Places:
    """Drop the functions that would change some row of the matrix by too much."""
    entries = missed.tocoo()
    changes = np.abs(entries.data) * row_norms(found.strengths)[entries.col] / row_norms(matrix)[entries.row]
    return found.only(~mask(entries.col[changes > _MOST_CHANGE], missed.shape[1]))


def corrected(found: Places, missed: csr_array, matrix: csr_array) -> csr_array:
    """Add to each row what it has ``missed`` of each function, times the formula for that function's strength."""
    added = missed @ found.strengths
    added.resize(matrix.shape)
    return matrix + added
