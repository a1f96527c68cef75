"""What the rows round the singular places need added, to be exact for the singular functions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ... import threads
from ...basis.operators import Functionals
from ...nodes.graphs import incidence, links_from, mask
from ...nodes.sides import sum_by
from ...nodes.triangulation import Triangulation
from ...solvers.scaling import row_norms
from ...validation import Array
from ..data.coefficients import Coefficients
from ..data.elements import Part, integrands
from ..geometry.pieces import Pieces
from .places import Places, remembered

_MOST_CHANGE = 8.0
"""A function is dropped if it adds this many times a row's 1-norm to the row. At a plain corner it adds half of it.

That happens where too few nodes tell its strength, as in a thin wall or between close corners.
"""

_PAIRS = 2000
"""Pairs of a place and a row are taken so many at a time, which bounds the memory."""


@remembered
def _at_nodes(found: Places, places: Array, nodes: Array, orders: Array) -> tuple[Array]:
    return (found.functions.derivatives(places, found.points[nodes], found.at_nodes(places, nodes), orders),)


def applied_at_nodes(found: Places, places: Array, nodes: Array, functionals: Functionals) -> Array:
    """Apply an operator, with its coefficients at M nodes, to the K functions of one place each. Returns (M, K)."""
    (derivatives,) = _at_nodes(found, places, nodes, functionals.orders)
    return np.asarray((functionals.coefficients[0, :, :, None] * derivatives).sum(axis=0))


class Tested(NamedTuple):
    """P ``pieces`` with their ``coefficients``, the (P, d + 1) ``vertices`` of their simplices, and the (P, B) numbers
    of their ``tests``."""

    pieces: Pieces
    coefficients: Coefficients
    vertices: Array
    tests: Array

    @classmethod
    def by_hats(cls, mesh: Triangulation, parts: Sequence[Part]) -> list["Tested"]:
        return [cls(pieces, own, *[mesh.simplices[pieces.cells]] * 2) for pieces, own in parts]


@remembered
def _on_pieces(
    found: Places, places: Array, wanted: Array, vertices: Array, tests: Array, points: Array
) -> tuple[Array, ...]:
    """Evaluate the functions of M places on the pieces under one ``wanted`` test function each.

    Returns for each distinct pair its place, its piece, and the (d + 1, Q, K) values and gradients; and then for each
    piece under each test function: the number of that function, that of the pair, and its column in ``tests``.
    """
    count, size, dim = points.shape
    owners, pieces = links_from(incidence(tests, max(tests.max(), wanted.max()) + 1).T.tocsr(), wanted)
    distinct, pairs = np.unique(places[owners].astype(np.int64) * count + pieces, return_inverse=True)
    own_places, own = np.divmod(distinct, count)
    at, repeated = points[own].reshape(-1, dim), np.repeat(own_places, size)
    middles, beside = (np.repeat(a, size, axis=0) for a in (found.points[vertices[own]].mean(axis=1), vertices[own, 0]))
    logarithms = found.logarithms(repeated, at, (at + middles) / 2, beside)
    derivatives = found.functions.derivatives(repeated, at, logarithms, np.eye(dim + 1, dim, -1, int))
    derivatives = np.moveaxis(derivatives.reshape(dim + 1, len(own), size, derivatives.shape[2]), 0, 1).copy()
    return own_places, own, derivatives, owners, pairs, (tests[pieces] == wanted[owners, None]).argmax(axis=1)


def integrated(found: Places, left_out: Array, places: Array, wanted: Array, parts: Sequence[Tested]) -> Array:
    """Integrate a weak form over some parts, for M pairs of a place's functions and a test function: (M, K).

    The (S, d, d) tensor ``left_out`` of each place is first taken off the diffusion.
    """
    total, dim = np.zeros((len(wanted), found.functions.exponents.shape[1])), left_out.shape[1]
    is_isotropic = (left_out == left_out[:, :1, :1] * np.eye(dim)).all()
    for pieces, coefficients, vertices, tests in parts:
        if not np.isin(tests, wanted).any():
            continue
        own_places, own, derivatives, owners, pairs, slots = _on_pieces(
            found, places, wanted, vertices, tests, pieces.points
        )
        on_own, size = coefficients.take(own), 1 if is_isotropic and coefficients.is_isotropic else dim
        diffusion = on_own.tensor(size) - left_out[own_places, None, :size, :size]
        values, slopes = integrands(pieces.take(own), on_own._replace(diffusion=diffusion))
        integrals = slopes.reshape(*slopes.shape[:2], -1) @ derivatives[:, 1:].reshape(len(own), -1, total.shape[1])
        integrals = integrals if values is None else integrals + values @ derivatives[:, 0]
        total = total + sum_by(owners, integrals[pairs, slots], len(wanted))
    return total


def find_missed(found: Places, matrix: csr_array, nodes: Array, exact: Callable[[Array, Array], Array]) -> csr_array:
    """Return by how much each row of a matrix misses its exact value on each singular function near its node.

    ``exact`` takes M places and M rows, and returns the (M, K) values.
    """
    (places, rows), slots = found.near[:, nodes].nonzero(), found.functions.exponents.shape[1]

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
