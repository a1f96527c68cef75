"""Compact rows: the equation at a node, with a weighted mean of the source for its right side."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ... import threads
from ...assembly.compact import MASS_CENTRED, CompactRule, Sources, constant_diffusion
from ...assembly.matrices import attempt, build
from ...assembly.method import Method
from ...assembly.shortfalls import Shortfalls
from ...basis.data import is_number, probe
from ...basis.operators import Functionals, Identity, resolve
from ...neighbors.pool import Pool
from ...nodes.graphs import mask
from ...spatial.precision import GOLDEN, rounding
from ...stencils.packing import pack, to_csr
from ...validation import Array, as_floats
from ..data.equation import BodyEquation
from ..problem import Unsuited
from .block import Block, BlockSamples, Kind

_SHRINK = 0.4, 0.8
"""A function is sampled on each set drawn in by factors in this range, so about where the weights on u are. That makes
it ten times as accurate beside the boundary. The factors vary, or on a grid the samples would lie in too few layers."""

_TRUST = 3.0
"""Values given at Dirichlet nodes are the source's own if they are within so many times the uncertainty of an
extrapolation from the other nodes."""


class CompactFormulas(NamedTuple):
    """The compact formulas that were tried for some ``candidates``. A row of ``on_u`` is empty if none is sound.

    On a lattice, the rows that share one pattern have their weights on the source in ``stamped``.
    """

    rule: CompactRule
    candidates: Array
    on_u: csr_array
    stamped: csr_array | None = None

    @classmethod
    def of(
        cls, pool: Pool, nodes: Array, functionals: Functionals, method: Method, shortfalls: Shortfalls
    ) -> "CompactFormulas | None":
        """Try them at some nodes, unless the operator is more than a constant diffusion."""
        if method.degree < 2 or pool.ghosts or not nodes.size or (tensor := constant_diffusion(functionals)) is None:
            return None
        if pool.lattice is not None:  # a pattern has weights on the source too
            functionals = Functionals(functionals.orders, np.tile(functionals.coefficients, (2, 1, 1)))
        rule = CompactRule(tensor, pool.points, method.degree)
        tried = attempt(pool, pool.points[nodes], nodes, functionals, method, shortfalls, False, rule)
        return cls(rule, nodes, *tried.matrices)

    @property
    def nodes(self) -> Array:
        """Those that have a sound formula."""
        return np.asarray(self.candidates[np.diff(self.on_u.indptr) > 0])


class CompactRows(Block):
    """The compact formulas of the nodes in the mask ``wanted``. ``weights`` are theirs on u, for the rule's tensor."""

    def __init__(self, formulas: CompactFormulas, wanted: Array) -> None:
        self._rule, candidates, on_u, self._stamped = formulas
        self._rows = np.flatnonzero(wanted[candidates] & (np.diff(on_u.indptr) > 0))
        super().__init__(candidates[self._rows], Kind.COMPACT, on_u.shape[1])
        self.weights = on_u if len(self._rows) == len(candidates) else on_u[self._rows]
        self._points, self._count, self._latest = self._rule.points, len(candidates), dict[bytes, list[csr_array]]()

    def matrix(self, samples: BlockSamples) -> csr_array:
        tensor = None if np.iscomplexobj(samples.operator.coefficients) else constant_diffusion(samples.operator)
        planned = self._rule.tensor
        if tensor is None or not np.allclose(tensor / tensor[0, 0], planned / planned[0, 0], rtol=0, atol=1e-14):
            raise Unsuited("Compact rows serve only the multiples of one constant diffusion.")
        return self.weights * (tensor[0, 0] / planned[0, 0])

    def _means(self, centred: float) -> csr_array:
        """Return the matrix from nodal values to their means, in which a centre has the share ``centred``."""
        rule = self._rule
        blocks = threads.run(lambda own: pack(own.rows, own.sets, rule.on_source(own, None, centred)), rule.sources)
        means = to_csr(blocks, (self._count, self.columns), None)
        return (means if self._stamped is None else means + self._stamped)[self._rows]

    @cached_property
    def mass(self) -> csr_array:
        return self._means(MASS_CENTRED)

    @cached_property
    def _on_nodes(self) -> csr_array:
        """The means of a source. That need not be stable in time, so they keep their degree where the mass loses it."""
        return self._means(-1.0)

    def _places(self, sources: Sources) -> Array:
        """Return the (R, n, d) points at which a function is asked for its values."""
        at = self._points.take(np.where(sources.sets < 0, sources.sets[:, :1], sources.sets), axis=0)
        (count, size, dim), (least, most) = at.shape, _SHRINK
        factors = np.repeat(least + (most - least) * (np.arange(size) * GOLDEN % 1), dim)
        flat, centres = at.reshape(count, size * dim), np.repeat(at[:, :1], size, axis=1).reshape(count, size * dim)
        flat -= centres  # on long rows, NumPy is faster than on rows of d numbers
        flat *= factors
        flat += centres
        return flat.reshape(at.shape)

    @cached_property
    def _on_places(self) -> list[Array]:
        return threads.run(lambda own: self._rule.on_source(own, self._places(own)), self._rule.sources)

    def _means_of_function(self, source: Callable[[Array], Any]) -> Array:
        """Return the means of a function, with NaN where it has no value."""
        means = np.zeros(self._count)
        if self._stamped is not None:
            used, values = np.flatnonzero(mask(self._stamped.indices, self.columns)), np.zeros(self.columns)
            values[used] = probe(source, self._points[used])
            means = self._stamped @ values
        for own, weights in zip(self._rule.sources, self._on_places, strict=True):
            means[own.rows] = np.einsum("rn,rn->r", weights, probe(source, self._places(own)))
        return np.asarray(means[self._rows])

    def _extrapolated(self, values: Array, known: Array, uncertain: Array) -> Array:
        """Return values for the ``uncertain`` nodes: the given ones if they continue the ``known``, and else new ones.

        The equation does not hold at a Dirichlet node, so users may have anything there: 0, NaN or the values of u.
        """
        if (key := uncertain.tobytes()) not in self._latest:
            pool, degree = Pool(self._points[known], rounding(self._points)), self._rule.degree
            identity = resolve([Identity()], self._points.shape[1], np.asarray)
            rows = (self._points[uncertain], np.full(len(uncertain), -1), identity)
            degrees = (degree - 1, max(degree - 3, 0))
            self._latest = {key: [build(pool, *rows, Method(degree=own), Shortfalls())[0] for own in degrees]}
        best, lower = (matrix @ values[known] for matrix in self._latest[key])
        given = np.where(np.isfinite(values[uncertain]), values[uncertain], best)
        return np.asarray(given if np.abs(given - best).max() <= _TRUST * np.abs(lower - best).max() else best)

    def sample_source(self, equation: BodyEquation, rough: Array) -> Array:
        source, is_dirichlet = equation.source.data, equation.boundary.is_dirichlet
        if is_number(source):
            return np.full(len(self.nodes), source, dtype=float)
        if callable(source) and not np.isnan(means := self._means_of_function(source)).any():
            return means
        used, values = np.flatnonzero(mask(self._on_nodes.indices, self.columns)), np.zeros(self.columns)
        values[used] = probe(source, self._points[used]) if callable(source) else as_floats(source, "The source")[used]
        if callable(source) and np.isnan(values[used]).all():  # it has refused all points, for the sake of one
            values[used] = equation.source.at_nodes[used]
        if (uncertain := is_dirichlet[used] | ~np.isfinite(values[used])).any():
            values[used[uncertain]] = self._extrapolated(values, used[~uncertain], used[uncertain])
        return np.asarray(self._on_nodes @ values)
