"""Values and first derivatives in thin layers of cells that are curved.

Where the layers sag over a set by more than their thickness, no linear map makes the set round, and polynomials cannot
follow a profile across them. Such a row is made exact for the polynomials in unbent coordinates too.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from .. import threads
from ..basis import polynomials
from ..basis.fitting import rounding_maps
from ..basis.operators import Functionals
from ..neighbors.layers import Charts, Layers, may_be_thin
from ..neighbors.ring_finder import RingFinder
from ..stencils.packing import Block, pack
from ..validation import Array
from .method import Method
from .weigher import stable

_BENT, _HOPELESS = 0.5, 10.0
"""A row is unbent if its layer sags over two rings by the first of these, in cells. From the second on, all the layers
of a set are thinner together than their sag, so an ordinary row is no substitute for an unstable one."""

_EXACT, _NEARLY = 1e-12, 1e-4
"""How much a row may miss on the Cartesian polynomials, and on the unbent ones. The two spaces nearly overlap, and to
be exact for their small differences would take huge weights."""

_TRIALS = (1, 1.0), (4, 100.0)
"""At each degree: so many times the usual nodes, and so many times the stable instability. Where the layers end, a set
needs all its columns on one side, and has large weights even then."""

_CHUNK = 20_000
"""The sets of a chunk have about this many nodes together, which keeps its matrices within some ten megabytes."""


class Unbent(NamedTuple):
    """For each trial a block of finished rows for each functional, and by kind the rows that fell short."""

    blocks: list[list[Block]]
    short: dict[str, Array]


def _formulas(charts: Charts, thickness: Array, degree: int) -> tuple[Array, Array]:
    """The (R, n, 1 + d) weights for the value and the gradient, and the (R,) instability of each set.

    They have the least norm, weighted to favour near nodes, among those that suit both kinds of polynomials.
    """
    used, (count, _, dim) = charts.used[..., None], charts.offsets.shape
    offsets, maps = charts.offsets * used, np.zeros((count, dim, dim))
    rounding = rounding_maps(offsets[..., :-1])
    radii = np.linalg.norm(offsets[..., :-1] @ rounding, axis=2).max(axis=1).clip(thickness)
    maps[:, :-1, :-1], maps[:, -1, -1] = rounding / radii[:, None, None], 1 / (degree * thickness)
    unbent = np.concatenate([offsets[..., :-1], charts.rises[..., None] * used], axis=2) @ maps
    maps[:, :-1, -1] = -charts.slopes * maps[:, -1:, -1]  # which makes them the Jacobians at the centres
    extents = np.abs(offsets).max(axis=1, keepdims=True).clip(thickness[:, None, None])
    nearness = used * (1 + degree**2 * (unbent**2).sum(axis=2, keepdims=True)) ** (-(degree + 1) / 2)
    P = np.concatenate([polynomials.vandermonde(x, degree) * nearness for x in (offsets / extents, unbent)], axis=2)
    m = polynomials.count(dim, degree)
    b = np.zeros((count, 2 * m, 1 + dim))
    b[:, 0, 0], b[:, 1 : 1 + dim, 1:], b[:, m : m + 1 + dim] = 1, np.linalg.inv(maps).mT / extents.mT, np.eye(1 + dim)
    slack = np.broadcast_to(np.diag(np.repeat([_EXACT, _NEARLY], m)), (count, 2 * m, 2 * m))
    Q, R = np.linalg.qr(np.concatenate([P, slack], axis=1))
    solved = Q @ np.linalg.solve(R.mT, b)
    weights = nearness * solved[:, : -2 * m]
    # What the slack took counts too, or a set with too few nodes would pass for stable.
    norms = (np.abs(weights).sum(axis=1) + np.abs(solved[:, -2 * m :]).max(axis=1)) / [1, *[degree] * dim]
    weights[..., 1:] = weights[..., 1:] @ maps.mT @ charts.frames
    return weights, norms.max(axis=1)


def _size(dim: int, degree: int) -> int:
    """The nodes in a set. Along a curve the Cartesian polynomials have twice their degree, so it takes as many rings as
    the degree: a little fewer nodes than those have in a lattice of simplices, since the last ring is completed."""
    depth = max(degree, 2)
    return int(0.9 * ((depth + 1) ** (dim + 1) - depth ** (dim + 1)))


def unbent_rows(finder: RingFinder, rows: Array, functionals: Functionals, method: Method) -> list[Unbent]:
    """The terms of order 0 and 1 of the functionals, in those of the rows that lie in curved thin layers."""
    connectivity, dim, rings = finder.pool.connectivity, finder.dim, finder.rings
    assert connectivity is not None
    if not may_be_thin(rings.points, links := connectivity.triangulate().links, finder.origins[rows]):
        return []
    layers = Layers(rings.points, links)
    terms = (functionals.orders[:, None] == polynomials.exponents(dim, 1)).all(axis=2)

    def level_with(rows: Array) -> Array:
        """The node in the layer of each row. That which is nearest to a point between columns is off by the sag."""
        origins, between = finder.origins[rows], np.flatnonzero(finder.owners[rows] < 0)
        for _ in range(2 if between.size else 0):  # the first step is only as good as a chart of the wrong layer
            old = origins[between]
            rises = layers.charts(finder.centres[rows[between]], rings.whole(old, _size(dim, 2)), 2).rises[:, :1]
            new = connectivity.search.query(layers.points[old] - rises * layers.directions[old], 1)[0][:, 0]
            origins[between] = np.where(layers.thickness[new] < np.inf, new, old)
        return origins

    def weigh(rows: Array) -> Unbent:
        sags = layers.sags(rings.whole(finder.origins[rows], _size(dim, 2)))
        rows, sags = rows[sags > _BENT], sags[sags > _BENT]
        origins, blocks, lowered = level_with(rows), [], rows[:0]
        for degree, (factor, slack) in product(range(method.degree, 0, -1), _TRIALS):
            if not len(rows):
                break
            sets = rings.whole(origins, factor * _size(dim, degree))
            charts = layers.charts(finder.centres[rows], sets, degree)
            weights, instability = _formulas(charts, layers.thickness[origins], degree)
            weights[finder.owners[rows] >= 0, :, 0] = np.arange(sets.shape[1]) == 0  # a node has its own value
            factors = np.einsum("qtr,tk->qrk", functionals.take(rows).coefficients, terms)
            good, combined = instability <= slack * stable(degree), (weights * factors[:, :, None]).sum(axis=3)
            blocks.append([pack(rows[good], sets[good], own[good]) for own in combined])
            lowered = np.append(lowered, rows[good & (degree < method.degree)])
            # A set that is wholly on its chart fails only for being one-sided, which a larger one mends.
            again = ~good & ((sags > _HOPELESS) | (charts.used == (sets >= 0)).all(axis=1) & (factor == 1))
            rows, origins, sags = rows[again], origins[again], sags[again]
        return Unbent(blocks, {"lowered": lowered, "bent": rows})

    rows = rows[layers.thickness[finder.origins[rows]] < np.inf]
    return threads.run(weigh, threads.chunks(rows, _CHUNK // _size(dim, method.degree) + 1), method.workers)
