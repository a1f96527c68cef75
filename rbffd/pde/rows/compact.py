"""Compact rows: the equation at a node, with a weighted mean of the source for its right side."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ... import threads
from ...assembly.compact import MASS_CENTRED, CompactRule, Sources
from ...assembly.matrices import build
from ...assembly.method import Method
from ...assembly.shortfalls import Shortfalls
from ...basis.operators import Identity, resolve
from ...neighbors.pool import Pool
from ...nodes.graphs import mask
from ...spatial.precision import GOLDEN, rounding
from ...stencils.packing import pack, to_csr
from ...validation import Array, Data, as_floats
from ..boundary import Boundary
from .conservative.nodal import probe

_SHRINK = 0.4, 0.8
"""A function is sampled on each set drawn in by factors in this range, so about where the weights on u are. That makes
it ten times as accurate beside the boundary. The factors vary, or on a grid the samples would lie in too few layers."""

_TRUST = 3.0
"""Given values are the source's if they are within so many times the doubt of an extrapolation."""


class CompactRows:
    """The ``Block`` of the ``nodes`` among the ``candidates`` that have weights ``on_u``, which ``keep`` hands over."""

    least_absorption = 0.0

    def __init__(self, rule: CompactRule, candidates: Array, on_u: csr_array, stamped: csr_array | None = None) -> None:
        self._rule, self._candidates, self._on_u, self._stamped = rule, candidates, on_u, stamped
        self._rows, self.points, self.degree = np.flatnonzero(np.diff(on_u.indptr)), rule.points, rule.degree
        self.nodes, self._latest = candidates[self._rows], dict[bytes, list[csr_array]]()

    def keep(self, nodes: Array) -> csr_array:
        """Drop all rows but those of the nodes in a mask. Returns their weights on u."""
        self._rows, on_u = self._rows[nodes[self.nodes]], self._on_u
        del self._on_u
        self.nodes = self._candidates[self._rows]
        return on_u if len(self._rows) == len(self._candidates) else on_u[self._rows]

    @property
    def anchor(self) -> Array:
        return np.zeros(len(self.nodes))

    def _means(self, centred: float) -> csr_array:
        """From nodal values to their means."""
        rule = self._rule
        blocks = threads.run(lambda own: pack(own.rows, own.sets, rule.on_source(own, None, centred)), rule.sources)
        means = to_csr(blocks, (len(self._candidates), len(self.points)), None)
        return (means if self._stamped is None else means + self._stamped)[self._rows]

    @cached_property
    def mass(self) -> csr_array:
        return self._means(MASS_CENTRED)

    @cached_property
    def _on_nodes(self) -> csr_array:
        """A source need not be stable in time, so its means keep their degree where the mass loses it."""
        return self._means(-1.0)

    def _samples(self, sources: Sources) -> Array:
        """(R, n, d): where a function is asked for its values."""
        at = self.points.take(np.where(sources.sets < 0, sources.sets[:, :1], sources.sets), axis=0)
        (count, size, dim), (least, most) = at.shape, _SHRINK
        factors = np.repeat(least + (most - least) * (np.arange(size) * GOLDEN % 1), dim)
        flat, centres = at.reshape(count, size * dim), np.repeat(at[:, :1], size, axis=1).reshape(count, size * dim)
        flat -= centres  # on long rows, NumPy is faster than on rows of d numbers
        flat *= factors
        flat += centres
        return flat.reshape(at.shape)

    @cached_property
    def _on_samples(self) -> list[Array]:
        return threads.run(lambda own: self._rule.on_source(own, self._samples(own)), self._rule.sources)

    def _sampled(self, source: Callable[[Array], Any]) -> Array:
        """The means of a function; NaN where it has no value."""
        means = np.zeros(len(self._candidates))
        if self._stamped is not None:
            used, values = np.flatnonzero(mask(self._stamped.indices, len(self.points))), np.zeros(len(self.points))
            values[used] = probe(source, self.points[used])
            means = self._stamped @ values
        for own, weights in zip(self._rule.sources, self._on_samples, strict=True):
            means[own.rows] = np.einsum("rn,rn->r", weights, probe(source, self._samples(own)))
        return np.asarray(means[self._rows])

    def _extrapolations(self, known: Array, unknown: Array) -> list[csr_array]:
        """From values at the ``known`` nodes to those at the ``unknown``: the best, and one of two degrees less."""
        if (key := unknown.tobytes()) not in self._latest:
            pool = Pool(self.points[known], rounding(self.points))
            identity = resolve([Identity()], self.points.shape[1], np.asarray)
            rows, degrees = (
                (self.points[unknown], np.full(len(unknown), -1), identity),
                (self.degree - 1, max(self.degree - 3, 0)),
            )
            self._latest = {key: [build(pool, *rows, Method(degree=degree), Shortfalls())[0] for degree in degrees]}
        return self._latest[key]

    def _completed(self, values: Array, known: Array, doubted: Array) -> Array:
        """With the ``doubted`` values replaced, unless they continue the ``known``.

        The equation does not hold at a Dirichlet node, so users may have anything there: 0, NaN or the values of u.
        """
        best, lower = (matrix @ values[known] for matrix in self._extrapolations(known, doubted))
        given = np.where(np.isfinite(values[doubted]), values[doubted], best)
        values[doubted] = given if np.abs(given - best).max() <= _TRUST * np.abs(lower - best).max() else best
        return values

    def source_load(self, source: Data, rough: Array, fixed: Array) -> Array:
        if not callable(source) and not np.ndim(source):
            return np.full(len(self.nodes), source, dtype=float)
        if callable(source) and not np.isnan(means := self._sampled(source)).any():
            return means
        used, values = np.flatnonzero(mask(self._on_nodes.indices, len(self.points))), np.zeros(len(self.points))
        values[used] = probe(source, self.points[used]) if callable(source) else as_floats(source, "The source")[used]
        if callable(source) and np.isnan(values[used]).all():  # it has refused all, for the sake of one
            values[used[~fixed[used]]] = probe(source, self.points[used[~fixed[used]]])
        doubted = fixed[used] | ~np.isfinite(values[used])
        return np.asarray(
            self._on_nodes @ (self._completed(values, used[~doubted], used[doubted]) if doubted.any() else values)
        )

    def flux_load(self, boundary: Boundary) -> Array:
        return np.zeros(len(self.nodes))
