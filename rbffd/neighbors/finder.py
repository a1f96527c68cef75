"""The nearest nodes of rows, as far as they are in sight."""

import threading
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..basis.operators import Functionals
from ..spatial.lattice import ball_volume
from ..spatial.search import BandSearch, Search, spatial_order
from ..stencils.single import MAX_SET
from ..validation import Array
from .evenness import is_even_by_cells, is_even_by_points
from .padding import compact
from .pool import Pool
from .twins import later_twins

INSIDE, BESIDE_BOUNDARY, ON_BOUNDARY = range(3)
"""Where a row is: its set may reach the boundary, and it may be on it, without ghosts."""

_WIDER = 1, 2, 6, 24
"""Where walls hide nodes, the search is repeated for so many times the number wanted."""

_FEW_ROWS, _MANY_NODES = 1 / 6, 50_000
"""For so small a share of so large a lattice, only the nodes round the rows are put in a tree."""


class Setting(NamedTuple):
    """What the engine takes: ``sets`` are rows of ``points``, padded with -1."""

    points: Array
    centres: Array
    sets: Array
    functionals: Functionals


@dataclass
class Finder:
    """Finds sets for rows at (M, d) ``centres``. ``owners`` has the node at each centre, or -1."""

    pool: Pool
    centres: Array
    owners: Array
    metric: Array | None = None  # the (d, d) map of a stretched lattice, under which distances are measured
    reach: Array | None = None  # (M,): the farthest that any search for each row went, if that is to be noted
    search: Search | BandSearch | None = None
    spacing: Array = field(init=False)  # (M,): each row's local spacing, from its first search
    latest: threading.local = field(init=False, default_factory=threading.local)

    def __post_init__(self) -> None:
        self.spacing = np.zeros(len(self.centres))

    @property
    def dim(self) -> int:
        return int(self.centres.shape[1])

    @property
    def available(self) -> int:
        return min(len(self.pool.points) - self.pool.ghosts, MAX_SET)

    def start(self, rows: Array, size: int) -> Array:
        """Make the search for sets of this size. Returns the rows in an order that keeps the cache warm."""
        pool = self.pool
        if len(rows) == len(pool.points) and self.centres is pool.points:
            self.search = search = pool.search(self.metric)
            return search.order
        owners = self.owners[rows]
        few = len(rows) < _FEW_ROWS * len(pool.points) and len(pool.points) > _MANY_NODES and not pool.searches
        if few and pool.lattice is not None and self.metric is None and self.dim <= 3:
            reach = pool.lattice.spacings.max() * 3 * size ** (1 / self.dim)
            boxes = (np.ptp(self.centres[rows], axis=0) / reach + 1).prod()
            if boxes < len(pool.points) and (owners >= 0).all():
                self.search = BandSearch(pool.points, self.centres[rows], reach)
        self.search = self.search or pool.search(self.metric)
        if isinstance(self.search, Search) and 4 * len(rows) > len(pool.points) and owners.min() >= 0:
            row_of = np.full(len(pool.points), -1, np.int32)  # with most nodes for rows, the tree's own order serves
            row_of[owners] = rows
            ordered = row_of[self.search.order]
            if np.count_nonzero(ordered >= 0) == len(rows):
                return ordered[ordered >= 0]
        return rows[spatial_order(self.centres[rows])]

    def places(self, rows: Array, sets: Array) -> Array:
        """INSIDE, BESIDE_BOUNDARY or ON_BOUNDARY for each of the rows, with their (R, n) sets."""
        boundary, owners = self.pool.boundary, self.owners[rows]
        if boundary is None:
            return np.full(len(rows), INSIDE)
        ghosts = sets >= len(boundary)
        beside = (boundary.take(sets, mode="clip") & (sets >= 0) | ghosts).any(axis=1)
        on = boundary[owners] & (owners >= 0) & ~ghosts.any(axis=1)
        return np.where(on, ON_BOUNDARY, np.where(beside, BESIDE_BOUNDARY, INSIDE))

    def viewpoints(self, rows: Array, near: Array) -> Array:
        """Where rows look from. ``near`` has the nodes that are nearest to each."""
        walls, owners = self.pool.walls, self.owners[rows]
        assert walls is not None
        viewpoints = walls.viewpoints[owners]
        if (between := np.flatnonzero(owners < 0)).size:
            viewpoints[between] = walls.viewpoints_of(self.pool.points, self.centres[rows[between]], near[between])
        return np.asarray(viewpoints)

    def _search(self, rows: Array, k: int) -> tuple[Array, Array]:
        assert self.search is not None
        targets = self.centres.take(rows, axis=0)
        sets, radii = self.search.nearest(targets if self.metric is None else targets @ self.metric, k)
        if self.reach is not None:
            self.reach[rows] = np.maximum(self.reach[rows], radii)
        return sets, radii

    def nearest(self, rows: Array, k: int) -> Array:
        """The k nearest nodes in sight of each row, nearest first; -1 pads where there are fewer.

        Ghosts among them come on top. Were they to count, a set on a 3D boundary would hold
        little but two layers of nodes, and the solution would lose one or two digits.
        """
        known_rows, known_k, known = getattr(self.latest, "search", (rows[:0], 0, rows[:0]))
        if k == known_k and np.array_equal(rows, known_rows):  # the test of evenness has just asked the same
            del self.latest.search
            return known
        sets, first = self._in_sight(rows, k), len(self.pool.points) - self.pool.ghosts
        outer = np.flatnonzero((sets >= first).any(axis=1)) if self.pool.ghosts else rows[:0]
        if outer.size:
            wide = self._in_sight(rows[outer], 2 * k)
            wide[np.cumsum(wide < first, axis=1) > k] = -1
            width = max(sets.shape[1], (wide >= 0).sum(axis=1).max())
            sets = np.pad(sets, [(0, 0), (0, width - sets.shape[1])], constant_values=-1)
            sets[outer] = wide[:, :width]
        return sets

    def distinct(self, rows: Array, k: int) -> Array:
        """The nearest k nodes, less those that nearly coincide with a nearer one."""
        sets = self.nearest(rows, k)
        twins = later_twins(self._measured(rows, sets), sets)
        return compact(np.where(twins, -1, sets)) if twins.any() else sets

    def _measured(self, rows: Array, sets: Array) -> Array:
        """The (R, n, d) places of the sets' nodes, in the coordinates that distances are measured in."""
        return self.pool.points[sets] if self.metric is None else self.pool.points[sets] @ self.metric

    def is_even(self, rows: Array, k: int) -> Array:
        """Whether each row's k nearest nodes surround it. The sets of those rows are kept for ``nearest``."""
        even = self._surround(sets := self.nearest(rows, k), k)
        self.latest.search = (rows, k, sets) if even.all() else (rows[even], k, sets[even])
        return even

    def _surround(self, sets: Array, k: int) -> Array:
        connectivity = self.pool.connectivity
        if connectivity is None or k < 2 * self.dim + 3:
            return np.ones(len(sets), bool)
        if self.pool.ghosts:
            sets = compact(np.where(sets < len(connectivity.points), sets, -1))
        if connectivity.cells and self.metric is None:  # the cells of a stretched lattice are even in its metric
            return is_even_by_cells(connectivity.lengths, sets, self.dim)
        assert self.search is not None
        return is_even_by_points(self.search.points, self.search, sets, connectivity.sides)

    def _in_sight(self, rows: Array, k: int) -> Array:
        sets, radii = self._search(rows, k)
        k, known = sets.shape[1], self.spacing.take(rows)
        spacing = radii * (ball_volume(min(self.dim, 99)) / k) ** (1 / self.dim)
        self.spacing.put(rows, np.where(known > 0, known, spacing))
        if self.pool.walls is not None:
            short = np.flatnonzero(self.pool.walls.touch(sets))
            for factor in _WIDER:
                if short.size:
                    wide = self._search(rows[short], factor * k)[0] if factor > 1 else sets[short]
                    viewpoints = self.viewpoints(rows[short], wide)
                    sets[short] = self.pool.walls.visible(self.pool.points, viewpoints, wide, k)
                    short = short[sets[short, -1] < 0]
        return sets

    def setting(self, rows: Array, sets: Array, functionals: Functionals, stretch: float) -> Setting:
        """The rows' sets, centres and ``functionals``, in the coordinates that the kernel is radial in.

        Those are the lattice's own, if it lies along the axes and is stretched more than ``stretch`` times.
        """
        centres = self.centres.take(rows, axis=0)
        if self.metric is not None and np.count_nonzero(self.metric) == self.dim:
            scales = np.diag(self.metric)
            if 0 < scales.min() < 1 / stretch:
                factors = (scales**functionals.orders).prod(axis=1)[:, None]
                scaled = Functionals(functionals.orders, functionals.coefficients * factors)
                return Setting(self.pool.search(self.metric).points, centres * scales, sets, scaled)
        return Setting(self.pool.points, centres, sets, functionals)

    def on_lattice(self, offsets: Array) -> "Finder":
        """For one row at the origin of the ideal lattice, among the sites at these (n, d) whole offsets."""
        assert self.pool.lattice is not None
        pool = Pool(offsets @ self.pool.lattice.basis, 0.0, self.pool.lattice)
        finder = Finder(pool, np.zeros((1, self.dim)), self.owners, self.metric, search=pool.search(self.metric))
        finder.spacing[:] = self.pool.lattice.spacings.min()
        return finder
