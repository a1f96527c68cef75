"""Matrices: chunks of rows -> influence sets -> stencils -> CSR."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .. import threads
from ..basis.kernels import choose_kernel
from ..basis.operators import Functionals
from ..errors import InputError
from ..neighbors.finder import Finder
from ..neighbors.pool import Pool
from ..neighbors.ring_finder import RingFinder
from ..neighbors.sets import Nearest, Within
from ..nodes.graphs import mask, widen
from ..stencils.engine.tolerances import INCONSISTENT
from ..stencils.packing import Block, pack, to_csr
from ..validation import Array
from .chosen import ChosenSets
from .method import Method
from .rules import SetRule
from .shortfalls import Shortfalls, falling_short, refuse
from .stamping import Stamp
from .unbending import unbent_rows
from .weigher import Stencils, Weigher

MAX_ENTRIES = 2_000_000_000
"""The most weights in one assembly."""

_WEAK_SHARE, _WEAK_LINKS = 0.12, 3
"""A row takes rings too if its centre has less than this share of its 1-norm, so many links from uneven nodes."""

_LARGE = 6e6
"""From so many weights on, a matrix is made in memory that goes back to the system."""


class Attempt(NamedTuple):
    """One matrix for each functional, and by kind the rows that fell short. An inconsistent row is empty.

    ``sets`` has the rows' influence sets, if the method ``keeps_sets``.
    """

    finder: Finder
    matrices: list[csr_array]
    short: dict[str, Array]
    sets: ChosenSets

    def report(self, method: Method, shortfalls: Shortfalls, kept: Array | None = None) -> None:
        """Note the shortfalls of the rows in the mask ``kept``, or of all. An inconsistent one is an error."""
        shortfalls.rows += len(self.finder.centres) if kept is None else int(kept.sum())
        for kind, rows in self.short.items():
            if not (rows := rows if kept is None else rows[kept[rows]]).size:
                continue
            if kind == "inconsistent":
                raise refuse(self.finder, method, rows)
            shortfalls.centres.setdefault(kind, []).append(self.finder.centres[rows])


class _Assembly:
    """The stages of one attempt. Each finishes the rows that it can, and returns the others."""

    def __init__(self, weigher: Weigher, method: Method, rule: SetRule) -> None:
        self.weigher, self.finder, self.method, self.rule = weigher, weigher.finder, method, rule
        self.size = self.rule.size(self.finder.dim, method.degree)
        self.make = self.rule.stencils
        self.blocks: list[list[Block]] = [[] for _ in range(len(weigher.functionals))]
        self.short: dict[str, list[Array]] = {}
        self.weak: list[Stencils] = []
        self.kept: list[Stencils] = []
        self.unbent: Array | None = None  # (functionals, M): the rows that are finished in unbent coordinates

    def finish(self, found: Iterable[Stencils]) -> None:
        for stencils in (stencils for stencils in found if len(stencils.rows)):
            for kind, rows in falling_short(stencils, self.method.degree).items():
                self.short.setdefault(kind, []).append(rows)
            if self.method.keeps_sets:
                self.kept.append(stencils._replace(weights=np.empty((0, len(stencils.rows), 0))))
            large = len(self.finder.centres) * stencils.sets.shape[1] > _LARGE
            for i, finished in enumerate(self.blocks):
                own = stencils if self.unbent is None else stencils.take(~self.unbent[i, stencils.rows])
                finished.append(pack(own.rows, own.sets, own.weights[i], large))

    def stamp(self, rows: Array) -> Array:
        """The rows that have the whole pattern of a lattice round them."""
        on_lattice = self.method.stamp and self.finder.pool.lattice is not None and (self.finder.owners >= 0).any()
        if not on_lattice or (pattern := self.rule.pattern(self.weigher)) is None:
            return rows
        if pattern[1].status[0] == INCONSISTENT and not isinstance(self.method.neighbors, Within):
            return rows
        stamp, self.make = Stamp(self.weigher, *pattern), self.rule.off_pattern

        def apply(chunk: Array) -> Array:
            found, rest = stamp.apply(chunk, self.rule.solves_off_sites)
            self.finish(found)
            return rest

        chunks = threads.chunks(rows, 200_000 // len(pattern[0]) + 1)
        return np.concatenate(threads.run(apply, chunks, self.method.workers))

    def on_nearest(self, rows: Array, hold_weak: bool) -> Array:
        """The rows that their nearest nodes surround. Those with a weak centre may be held back for the rings."""

        def fill(chunk: Array) -> Array:
            even = np.ones(len(chunk), bool)
            if self.rule.follows_mesh:
                even = self.finder.is_even(chunk, min(self.size, self.finder.available))
            for stencils in self.make(self.weigher, chunk[even]) if even.any() else []:
                if hold_weak and (weak := self.weigher.centre_shares(stencils) < _WEAK_SHARE).any():
                    self.weak.append(stencils.take(weak))
                    stencils = stencils.take(~weak)
                self.finish([stencils])
            return chunk[~even]

        chunks = threads.chunks(self.finder.start(rows, self.size), threads.chunk_size(self.size))
        return np.concatenate(threads.run(fill, chunks, self.method.workers, "Assembling" * self.method.progress))

    def on_layers(self, finder: Finder, rows: Array) -> Array:
        """Finish the functionals of order 0 and 1 in curved thin layers. Returns the rows that still lack any."""
        assert isinstance(finder, RingFinder)
        functionals = self.weigher.functionals
        low = ~functionals.coefficients[:, functionals.orders.sum(axis=1) > 1].any(axis=(1, 2))
        if not low.any() or finder.dim == 1 or self.method.degree < 1 or self.method.kernel is not None:
            return rows
        self.unbent = np.zeros((len(functionals), len(finder.centres)), bool)
        for found in unbent_rows(finder, rows, functionals, self.method):
            for kind, short in found.short.items():
                self.short.setdefault(kind, []).append(short)
            for blocks, i in product(found.blocks, np.flatnonzero(low)):
                self.blocks[i].append(blocks[i])
                self.unbent[i, blocks[i].rows] = True
        return rows[~self.unbent[:, rows].all(axis=0)]

    def on_rings(self, uneven: Array, unbend: bool) -> None:
        """The uneven rows, and the weak ones beside them. Where the rings are too few, the nearest nodes must do."""
        connectivity, owners = self.finder.pool.connectivity, self.finder.owners
        assert connectivity is not None
        is_uneven = mask(owners[uneven].clip(0), len(connectivity.points))
        near = widen(connectivity.triangulate().links, is_uneven, _WEAK_LINKS)
        rows = np.sort(np.concatenate([uneven, *(weak.rows[near[owners[weak.rows]]] for weak in self.weak)]))
        self.weak = [weak.take(~near[owners[weak.rows]]) for weak in self.weak]
        on_rings = self.weigher.on_rings(rows)
        rows = self.on_layers(on_rings.finder, rows) if unbend else rows

        def fill(chunk: Array) -> None:
            for stencils in self.rule.on_rings(on_rings, chunk):
                failed = stencils.status == INCONSISTENT
                self.finish([stencils.take(~failed)])
                self.finish(self.make(self.weigher, stencils.rows[failed]) if failed.any() else [])

        threads.run(fill, threads.chunks(rows, threads.chunk_size(self.size) // 8 + 8), self.method.workers)


def _weigher(pool: Pool, centres: Array, owners: Array, functionals: Functionals, method: Method) -> Weigher:
    """After checking that the method suits the functionals and the nodes."""
    choose_kernel(method.kernel, method.degree, functionals.order, centres.shape[1])
    finder = Finder(pool, centres, owners, None if isinstance(method.neighbors, Nearest) else pool.metric())
    weigher = Weigher(finder, functionals, method.kernel, method.degree, method.smoothest and method.neighbors is None)
    method.rule.check(weigher)
    size = method.rule.size(finder.dim, method.degree)
    if len(centres) * min(size, finder.available) * len(functionals) > MAX_ENTRIES:
        raise InputError(
            f"{len(centres):,} rows of about {size} nodes exceed the limit of {MAX_ENTRIES:,} weights. "
            "Use fewer nodes, a lower degree, or several MPI ranks."
        )
    return weigher


def attempt(
    pool: Pool,
    centres: Array,
    owners: Array,
    functionals: Functionals,
    method: Method,
    shortfalls: Shortfalls,
    rings: bool = True,
    rule: SetRule | None = None,
    unbend: bool = False,
) -> Attempt:
    """Rows for (M, d) centres at the nodes ``owners``, or -1, with a column for each node of the pool.

    Without ``rings`` the rows that need them are left empty, as the shortfall "uneven". A ``rule`` replaces that of
    the method. With ``unbend``, values and first derivatives follow curved thin layers; those rows keep no sets.
    """
    assembly = _Assembly(_weigher(pool, centres, owners, functionals, method), method, rule or method.rule)
    finder = assembly.finder
    finder.reach = None if shortfalls.reaches is None else np.zeros(len(centres))
    rows = assembly.stamp(np.arange(len(centres), dtype=np.int32))
    if len(rows):
        rows = assembly.on_nearest(rows, hold_weak=rings and method.rule.follows_mesh and pool.connectivity is not None)
    if len(rows) and rings:
        assembly.on_rings(rows, unbend)
    elif len(rows):
        assembly.short["uneven"] = [rows]
    assembly.finish(assembly.weak)

    if shortfalls.reaches is not None and finder.reach is not None:
        stretch = 1.0 if finder.metric is None else np.linalg.norm(np.linalg.inv(finder.metric), 2)
        shortfalls.reaches.append((owners, finder.reach * stretch))
    matrices = [to_csr(blocks, (len(centres), len(pool.points)), method.workers) for blocks in assembly.blocks]
    short = {kind: np.sort(np.concatenate(parts)) for kind, parts in assembly.short.items()}
    numbers = np.arange(len(centres) * method.keeps_sets)
    return Attempt(finder, matrices, short, ChosenSets(assembly.kept, numbers, len(pool.points)))


def build(
    pool: Pool,
    centres: Array,
    owners: Array,
    functionals: Functionals,
    method: Method,
    shortfalls: Shortfalls,
    unbend: bool = False,
) -> list[csr_array]:
    """The matrices of an ``attempt`` whose rows are all kept."""

    def matrices(real: Functionals) -> list[csr_array]:
        result = attempt(pool, centres, owners, real, method, shortfalls, unbend=unbend)
        result.report(method, shortfalls)
        return result.matrices

    return functionals.by_parts(matrices)  # type: ignore[no-any-return]
