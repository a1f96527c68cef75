"""The integrals of data against the hat functions, in a volume or on facets. Rough data are integrated by bisection."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ... import threads
from ...basis import polynomials
from ...basis.elements import bernstein, lattice
from ...basis.quadrature import Rule, simplex_rule
from ...nodes.jumps import misfit
from ...nodes.triangulation import Triangulation
from ...validation import Array
from ..geometry.pieces import Pieces

INTEGRAL_DEGREE = 4
"""The degree of an integral's fits to the boundary and to arrays. It is the solver's default, so both see the same."""

_SMOOTH = 2e-3
"""A piece is not bisected if a quadratic fits its values to this share of the largest."""

_NEGLIGIBLE = {1: 1e-8, 2: 1e-6, 3: 1e-5}
"""Nor is it if its misfit, times its size, is this share of the whole integral. That goes by dimension, since a jump
cuts ever more pieces in more dimensions. Their errors mostly cancel, and add up to about ten times this share."""

_FEW_NODES = {1: 100, 2: 1000, 3: 10_000}
"""With more nodes than these, the negligible share shrinks in proportion, as the error of the scheme does."""

_MOST_PIECES, _MOST_LEVELS = 200_000, 45
"""Bisection ends at so many pieces, which bounds the memory, or at so many levels, where rounding takes over."""

_SEARCH = {"volume": (30_000, 6), "facets": (2000, 4)}
"""Simplices are first bisected whatever their values, so that no small feature slips between the points: into at most
so many pieces in all, and at most so often."""

Function: TypeAlias = Callable[[Array, Array], Array]
"""Takes (P,) simplices and (P, Q, k) barycentric points in them, and returns the (P, Q) values there."""


def _bisect(pieces: Array) -> Array:
    """Cut each of (P, k, k) pieces through its longest edge. The halves of piece i are 2i and 2i + 1."""
    edges, rows = np.array(list(combinations(range(pieces.shape[1]), 2))), np.arange(len(pieces))
    steps = pieces[:, edges[:, 0]] - pieces[:, edges[:, 1]]
    first, second = edges[np.einsum("pek,pek->pe", steps, steps).argmax(axis=1)].T
    halves = np.repeat(pieces, 2, axis=0)
    halves[2 * rows, first] = halves[2 * rows + 1, second] = (pieces[rows, first] + pieces[rows, second]) / 2
    return halves


def by_bisection(
    function: Function, sizes: Array, rule: Rule, where: str, tests: int, leniency: float = 1.0, haste: float = 1.0
) -> Array:
    """Integrate a rough function over C simplices of these sizes, against the B polynomials of the degree ``tests``.

    The result is (C, B). ``where`` is "volume" or "facets". ``leniency`` multiplies the share of the integral that is
    negligible, and ``haste`` divides the work.
    """
    (count, vertices), (budget, most) = (len(sizes), rule.points.shape[1]), _SEARCH[where]
    totals, magnitude = np.zeros((count, len(lattice(vertices - 1, tests)))), 0.0
    first_levels = int(np.clip(np.log2(budget / max(count, 1)), 0, most))
    # Points beside the vertices see a jump that clips a corner. None is on a side, where a jump often lies.
    points = np.vstack([rule.points, 0.99 * np.eye(vertices) + 0.01 / vertices])
    weights = np.pad(rule.weights, (0, vertices))
    degree = 2 if len(points) > polynomials.count(vertices - 1, 2) else 1
    pieces, owners, share = np.tile(np.eye(vertices), (count, 1, 1)), np.arange(count), 1.0
    for level in range(_MOST_LEVELS if count else 0):
        finer = np.ones(len(pieces), bool)
        if level >= first_levels:
            hats, size = points @ pieces, share * sizes[owners]
            values = function(owners, hats)
            missed, absolute = misfit(values, points, degree), size * (np.abs(values) @ weights)
            finer = missed > _SMOOTH * np.abs(values).max(axis=1)
            finer &= missed * size > haste**2 * leniency * _NEGLIGIBLE[vertices - 1] * (magnitude + absolute.sum())
            finer &= 2 * finer.sum() <= _MOST_PIECES / haste and level + 1 < _MOST_LEVELS
            done = ~finer
            tested = hats[done] if tests == 1 else bernstein(hats[done], tests)
            np.add.at(totals, owners[done], ((values * weights * size[:, None])[done, None] @ tested)[:, 0])
            magnitude += absolute[done].sum()
        if not finer.any():
            break
        pieces, owners, share = _bisect(pieces[finer]), np.repeat(owners[finer], 2), share / 2
    return totals


def rough_in_volume(function: Function, volumes: Array, mesh: Triangulation, tests: int, coarsely: bool) -> Array:
    """Bisect simplices as finely as their mesh calls for; or ``coarsely``, with a quarter of the work."""
    count, dim = mesh.points.shape
    rule, leniency = simplex_rule(dim, 5 if dim < 3 else 3), min(1.0, _FEW_NODES[dim] / count)
    return by_bisection(function, volumes, rule, "volume", tests, leniency, 4.0 if coarsely else 1.0)


def in_volume(
    evaluate: Callable[[Array, Array, Array], Array],
    mesh: Triangulation,
    cells: Array,
    slivers: Sequence[Pieces],
    rule: Rule,
    rough: Array,
    coarsely: bool = False,
) -> Array:
    """Integrate data against the hat function of each node, over some simplices and slivers.

    ``evaluate`` takes simplices, barycentric points in them, and those points' places. Simplices beside the nodes in
    the mask ``rough`` are bisected.
    """
    count, simplices, volumes = len(mesh.points), mesh.simplices[cells], mesh.volumes(cells)
    integrals, is_rough = np.empty(simplices.shape), rough[simplices].any(axis=1)

    def in_cells(rows: Array, hats: Array) -> Array:
        return evaluate(cells[rows], hats, hats @ mesh.points[simplices[rows]])

    for part in threads.chunks(np.flatnonzero(~is_rough), 200_000 // len(rule.weights)):
        integrals[part] = volumes[part, None] * (in_cells(part, rule.points) * rule.weights) @ rule.points
    if (rows := np.flatnonzero(is_rough)).size:
        integrals[rows] = rough_in_volume(lambda i, at: in_cells(rows[i], at), volumes[rows], mesh, 1, coarsely)
    totals = np.bincount(simplices.ravel(), integrals.ravel(), count).astype(float)
    for pieces in slivers:
        tested = pieces.tested(evaluate(pieces.cells, pieces.hats, pieces.points))
        totals += np.bincount(mesh.simplices[pieces.cells].ravel(), tested.ravel(), count)
    return totals
