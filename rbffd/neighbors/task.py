"""What an influence set works with: nodes to choose from, rows to fill, and the means to try a set."""

import math
import threading
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..basis import polynomials
from ..basis.kernels import Kernel, default_kernel, smoothest_kernel
from ..basis.operators import Functionals
from ..nodes.cloud import NodeCloud
from ..nodes.connectivity import Connectivity
from ..nodes.walls import Walls, find_walls
from ..spatial.lattice import Lattice, ball_volume, find_lattice
from ..spatial.precision import rounding
from ..spatial.search import BandSearch, Search
from ..stencils.batch import Scheme, weigh
from ..stencils.single import MAX_SET
from ..validation import Array
from .evenness import is_even_by_cells, is_even_by_points
from .twins import compact, later_twins


def default_size(dim: int, degree: int) -> int:
    """The nodes in a default set before it grows: twice the monomials, and fewer where those are many."""
    m = polynomials.count(dim, max(degree, 1))
    return 2 * m - 1 if dim == 1 else max(2 * m + (m < 8), 2 * dim + 3) if m <= 35 else math.ceil(1.7 * m)


@dataclass
class Pool:
    """The nodes that sets are drawn from. The last ``ghosts`` of them lie outside; ``boundary`` masks the others."""

    points: Array
    rounding: float
    lattice: Lattice | None = None
    walls: Walls | None = None
    boundary: Array | None = None
    ghosts: int = 0
    connectivity: Connectivity | None = None
    searches: dict[bool, Search] = field(default_factory=dict)

    @classmethod
    def of(cls, cloud: NodeCloud, size: int, turned: bool = False) -> "Pool":
        """The pool of a cloud without unused nodes, for sets of about ``size`` nodes."""
        points, sides, cache = cloud.points, cloud._sides, cloud._cache
        if ("lattice", turned) not in cache:
            cache["lattice", turned] = cloud._lattice or find_lattice(points, turned)
        walls = None
        if sides is not None and len(sides.nodes) > 1 and cloud.dim <= 3:
            reach = math.ceil((5 * size / ball_volume(cloud.dim)) ** (1 / cloud.dim))
            if ("walls", reach) not in cache:
                cache["walls", reach] = find_walls(points, sides, reach)
            walls = cache["walls", reach]
        marks = np.bincount(cloud.boundary, minlength=len(points)) > 0 if cloud.boundary.size else None
        connectivity = None
        if cloud.dim <= 3:
            connectivity = cache.get("connectivity") or cache.setdefault("connectivity", Connectivity(cloud))
        digits = cache.get("rounding") or rounding(points)
        return cls(points, digits, cache["lattice", turned], walls, marks, 0, connectivity)

    def metric(self, isotropic: bool) -> Array | None:
        """A map under which the lattice has equal spacings, if it is stretched and that matters."""
        if isotropic or self.lattice is None or np.ptp(np.log(self.lattice.spacings)) < 0.3:
            return None
        return np.linalg.inv(self.lattice.basis) * self.lattice.spacings.min()

    def search(self, metric: Array | None = None) -> Search:
        if (metric is None) not in self.searches:
            if metric is None and self.connectivity is not None and not self.ghosts:
                self.searches[True] = self.connectivity.search
            else:
                self.searches[metric is None] = Search(self.points if metric is None else self.points @ metric)
        return self.searches[metric is None]


class Piece(NamedTuple):
    """Formulas for some rows. ``instability`` is the 1-norm over that of plain central differences."""

    rows: Array
    sets: Array
    weights: Array
    status: Array
    instability: Array
    degree: int

    def take(self, mask: Array) -> "Piece":
        if mask.all():
            return self
        parts = self.rows[mask], self.sets[mask], self.weights[:, mask], self.status[mask]
        return Piece(*parts, self.instability[mask], self.degree)


class Setting(NamedTuple):
    """What the engine takes: ``sets`` are rows of ``points``, padded with -1."""

    points: Array
    centres: Array
    sets: Array
    functionals: Functionals


@dataclass
class Task:
    """Formulas wanted at ``centres``. ``owners`` has the node at each centre, or -1.

    ``spacing`` gets each row's local spacing from its first search, and ``reach``, if given, the farthest
    that any search for it went. Without a kernel, a task may try the ``smoothest`` first.
    """

    pool: Pool
    centres: Array
    owners: Array
    functionals: Functionals
    kernel: Kernel | None
    degree: int
    smoothest: bool = False
    metric: Array | None = None
    search: Search | BandSearch | None = None
    spacing: Array = field(init=False)
    reach: Array | None = None
    latest: threading.local = field(init=False, default_factory=threading.local)

    def __post_init__(self) -> None:
        self.spacing = np.zeros(len(self.centres))

    @property
    def dim(self) -> int:
        return int(self.centres.shape[1])

    @property
    def available(self) -> int:
        return min(len(self.pool.points) - self.pool.ghosts, MAX_SET)

    def scheme(self, degree: int) -> Scheme:
        if self.kernel is not None or not self.smoothest:
            return Scheme(self.kernel or default_kernel(degree, self.functionals.order), degree, self.pool.rounding)
        smooth, safe = (choose(degree, self.functionals.order) for choose in (smoothest_kernel, default_kernel))
        return Scheme(smooth, degree, self.pool.rounding, fallback=None if smooth == safe else safe)

    def places(self, rows: Array, sets: Array) -> Array:
        """0 for a row inside, 1 if its set reaches the boundary, 2 for a row on the boundary without ghosts."""
        marks, owners = self.pool.boundary, self.owners[rows]
        if marks is None:
            return np.zeros(len(rows), int)
        near = (marks.take(sets, mode="clip") & (sets >= 0) | (sets >= len(marks))).any(axis=1)
        return np.where(marks[owners] & (owners >= 0) & (sets < len(marks)).all(axis=1), 2, near)

    def eyes(self, rows: Array) -> Array:
        assert self.pool.walls is not None
        owners = self.owners[rows]
        return np.where(owners[:, None] >= 0, self.pool.walls.eyes[owners], self.centres[rows])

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
        setting = self.setting(rows, sets)
        twins = later_twins(setting.points[setting.sets], sets)
        return compact(np.where(twins, -1, sets)) if twins.any() else sets

    def centre_shares(self, piece: Piece) -> Array:
        """For a diffusion at a node inside, the share of the 1-norm with which the centre pulls; else NaN."""
        functionals, owners = self.functionals.take(piece.rows), self.owners[piece.rows]
        pure = functionals.coefficients[0, (functionals.orders == 2).any(axis=1)]
        if functionals.order != 2 or len(functionals) > 1 or len(pure) < self.dim:
            return np.full(len(owners), np.nan)
        value = functionals.coefficients[0, ~functionals.orders.any(axis=1)].sum(axis=0)
        centre, others = piece.weights[0, :, 0] - value, np.abs(piece.weights[0, :, 1:]).sum(axis=1)
        inside = (piece.sets[:, 0] == owners) & (True if self.pool.boundary is None else ~self.pool.boundary[owners])
        return np.where(inside, -np.sign(pure.sum(axis=0)) * centre / (np.abs(centre) + others + 1e-300), np.nan)

    def is_even(self, rows: Array, k: int) -> Array:
        """Whether each row's k nearest nodes surround it."""
        connectivity, sets = self.pool.connectivity, self.nearest(rows, k)
        self.latest.search = rows, k, sets
        if connectivity is None or k < 2 * self.dim + 3:
            return np.ones(len(rows), bool)
        if self.pool.ghosts:
            sets = compact(np.where(sets < len(connectivity.points), sets, -1))
        if connectivity.cells:
            return is_even_by_cells(connectivity.lengths, sets, self.dim)
        assert self.search is not None
        return is_even_by_points(self.search.points, self.search, sets)

    def _in_sight(self, rows: Array, k: int) -> Array:
        sets, radii = self._search(rows, k)
        k, known = sets.shape[1], self.spacing[rows]
        self.spacing[rows] = np.where(known > 0, known, radii * (ball_volume(min(self.dim, 99)) / k) ** (1 / self.dim))
        if self.pool.walls is not None:
            short = np.flatnonzero(self.pool.walls.touch(sets))
            for factor in (1, 2, 6, 24):
                if short.size:
                    wide = self._search(rows[short], factor * k)[0] if factor > 1 else sets[short]
                    sets[short] = self.pool.walls.visible(self.pool.points, self.eyes(rows[short]), wide, k)
                    short = short[sets[short, -1] < 0]
        return sets

    def setting(self, rows: Array, sets: Array) -> Setting:
        """The rows' sets, centres and operators, in the coordinates that formulas are made in.

        A radial kernel is badly conditioned on a much stretched lattice, so there the default
        kernel is radial in the lattice's own coordinates. At high degrees it is so on any stretched lattice, or the
        shortest waves would get eigenvalues of the wrong sign.
        """
        centres, functionals = self.centres.take(rows, axis=0), self.functionals.take(rows)
        if self.metric is not None and self.kernel is None:
            scales = np.diag(self.metric)
            if np.count_nonzero(self.metric) == self.dim and 0 < scales.min() < (0.25 if self.degree <= 5 else 1):
                factors = (scales**functionals.orders).prod(axis=1)[:, None]
                scaled = Functionals(functionals.orders, functionals.coefficients * factors)
                return Setting(self.pool.search(self.metric).points, centres * scales, sets, scaled)
        return Setting(self.pool.points, centres, sets, functionals)

    def weigh(self, rows: Array, sets: Array, degree: int) -> Piece:
        setting = self.setting(rows, sets)
        functionals, (weights, norms, status) = setting.functionals, weigh(*setting, self.scheme(degree))
        spacing, plain = self.spacing[rows], np.full(norms.shape, 1e-300)
        step = 2 / np.where(spacing > 0, spacing, 1.0)
        for t, order in enumerate(functionals.orders.sum(axis=1).tolist()):
            plain += np.abs(functionals.coefficients[:, t]) * step**order
        return Piece(rows, sets, weights, status, (norms / plain).max(axis=0), degree)

    def on_lattice(self, offsets: Array) -> "Task":
        """The same task for one row at the origin of the ideal lattice, term by term if terms vary."""
        assert self.pool.lattice is not None
        functionals = self.functionals if self.functionals.constant else self.functionals.termwise()
        pool = Pool(offsets @ self.pool.lattice.basis, 0.0, self.pool.lattice)
        task = replace(self, pool=pool, centres=np.zeros((1, self.dim)), functionals=functionals, reach=None)
        task.search = pool.search(task.metric)
        task.spacing[:] = self.pool.lattice.spacings.min()
        return task
