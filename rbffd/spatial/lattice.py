"""Lattices: the paper's balls Z(d, r), and finding a lattice in a cloud."""

import math
import numbers
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ..errors import InputError
from ..validation import Array, as_integer
from .precision import EPS, spread_sample

MAX_BALL = 10_000_000
TOLERANCE = 2e-3
"""A node within this many spacings of a lattice site is on it: coordinates with 7 digits qualify."""


def ball_volume(dim: int) -> float:
    return float(math.pi ** (dim / 2) / math.gamma(dim / 2 + 1))


def lattice_ball(d: int, r: float) -> Array:
    """The paper's Z(d, r): the integer points within ``r`` of the origin, nearest first, as (n, d).

    >>> len(lattice_ball(2, 2 ** 0.5)), len(lattice_ball(3, 2))
    (9, 33)
    """
    d = as_integer(d, "d", 1)
    if not isinstance(r, numbers.Real) or not 0 <= float(r) < math.inf:
        raise InputError(f"r must be a finite number, 0 or more, not {r!r}.")
    too_many = InputError(f"Z({d}, {r:g}) has more than {MAX_BALL:,} coordinates, the limit. Lower d or r.")
    if r > MAX_BALL or d > 1000:
        raise too_many
    limit = int(r * r * (1 + 1e-6))
    points, squares = np.zeros((1, 0)), np.zeros(1)
    for _ in range(d):
        reach = np.sqrt(limit - squares).astype(int)
        counts = 2 * reach + 1
        if counts.sum() * d > MAX_BALL:
            raise too_many
        last = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - reach - 1, counts)
        points = np.column_stack([np.repeat(points, counts, axis=0), last])
        squares = np.repeat(squares, counts) + last**2
    return points[np.argsort(squares, kind="stable")]


@dataclass(frozen=True)
class Lattice:
    """The sites origin + index @ basis, for an orthogonal basis."""

    origin: Array
    basis: Array

    @property
    def spacings(self) -> Array:
        return np.linalg.norm(self.basis, axis=1)

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The (d, N) index of each point's nearest site, and its distance from it in spacings."""
        dual = np.linalg.inv(self.basis)
        index, off = np.zeros(points.shape[::-1]), np.zeros(len(points))
        for axis, column in enumerate(index):
            for a in np.flatnonzero(dual[:, axis]):
                column += (points[:, a] - self.origin[a]) * dual[a, axis]
            nearest = np.rint(column)
            np.maximum(off, np.abs(column - nearest), out=off)
            column[:] = nearest
        return index, off


class Occupancy:
    """Which node sits on each site of a lattice, so that a pattern is a look-up instead of a search.

    ``cells`` has each node's place in ``table``, or -1 off the lattice; ``exact`` marks the nodes
    that are on their site up to floating point.
    """

    def __init__(self, lattice: Lattice, points: Array, pattern: Array) -> None:
        index, off = lattice.locate(points)
        on = off < TOLERANCE
        size = max(points.max(), -points.min(), np.abs(lattice.origin).max())
        self.exact = off <= 16 * EPS * size / lattice.spacings.min()
        margin = np.abs(pattern).max(axis=0)
        low = index.min(axis=1) - margin
        shape = index.max(axis=1) + margin - low + 1
        if shape.prod() > 200 * len(points) + 1e7:  # too sparse to tabulate: leave it to the search
            on, shape = np.zeros_like(on), np.ones_like(shape)
        strides = np.append(np.cumprod(shape[:0:-1])[::-1], 1)
        flat = sum((index[a] - low[a]) * strides[a] for a in range(len(shape)))
        self.cells = np.where(on, flat, -1).astype(np.int64)
        self.steps = (pattern @ strides).astype(np.int64)
        self.table = np.full(int(shape.prod()) + 1, -1, np.int32)
        self.table[self.cells] = np.arange(len(points), dtype=np.int32)
        if np.count_nonzero(self.table[:-1] >= 0) < np.count_nonzero(on):  # shared sites, as on a crack
            shared = self.cells[self.table[self.cells] != np.arange(len(points))]
            self.table[shared] = -1
            self.cells[self.table[self.cells] < 0] = -1

    def match(self, nodes: Array) -> tuple[Array, Array]:
        """Which of the nodes have the whole pattern round them, and the nodes of those patterns."""
        cells = self.cells[nodes]
        sets = self.table.take(self.steps[:, None] + cells, mode="clip")
        whole = (cells >= 0) & (nodes >= 0) & (sets.min(axis=0) >= 0)
        return whole, np.ascontiguousarray((sets if whole.all() else sets[:, whole]).T)


def _axis_spacing(values: Array, least: int) -> tuple[float, float] | None:
    """A site and the spacing along one axis, from the values that ``least`` points or more share."""
    values = np.sort(values)
    tolerance = max(1e-7 * (values[-1] - values[0]), 8 * EPS * np.abs(values).max())
    edges = np.flatnonzero(np.concatenate([[True], values[1:] - values[:-1] > tolerance, [True]]))
    starts, counts = edges[:-1], edges[1:] - edges[:-1]
    sites = values[starts[counts >= max(least, 0.3 * np.sort(counts)[9 * len(counts) // 10])]]
    if len(sites) < 3:
        return None
    gaps = np.diff(sites)
    typical = np.sort(gaps)[3 * (len(gaps) - 1) // 10]
    regular = np.flatnonzero(np.abs(gaps / typical - 1) < TOLERANCE)
    return sites[regular[len(regular) // 2]], gaps[regular].mean()


def _refine(lattice: Lattice, sample: Array, turned: bool) -> Lattice | None:
    """Fit the lattice to the sample's points on it; ``None`` if those are few."""
    for tolerance in (0.05, TOLERANCE, None):
        index, off = lattice.locate(sample)
        # Last, the closest half alone: a boundary node may pass near a site by chance.
        on = off < tolerance if tolerance else off <= np.median(off[off < TOLERANCE])
        index, offsets = index.T[on], sample[on] - lattice.origin
        if on.sum() <= max(sample.shape[1], (0.3 if tolerance else 0) * len(sample)) or not np.ptp(index, axis=0).all():
            return None if tolerance else lattice
        centred, residual = index - index.mean(axis=0), offsets - index @ lattice.basis
        if turned:
            change = np.linalg.lstsq(centred, residual - residual.mean(axis=0))[0]
        else:
            change = np.diag((centred * residual).sum(axis=0) / (centred**2).sum(axis=0))
        lattice = Lattice(lattice.origin + (residual - index @ change).mean(axis=0), lattice.basis + change)
        if not (lattice.locate(sample)[1] < TOLERANCE).any():
            return None
    return lattice


def _turned(points: Array, node: Array) -> Lattice | None:
    """The lattice that perpendicular steps from one node to its near neighbors span."""
    offsets = points - node
    squares = np.einsum("ij,ij->i", offsets, offsets)
    near = np.argpartition(squares, min(200, len(points) - 1))[:200]
    basis: list[Array] = []
    for step in offsets[near[np.argsort(squares[near])]]:
        if step.any() and all(abs(step @ b) < 1e-3 * np.linalg.norm(step) * np.linalg.norm(b) for b in basis):
            basis.append(step)
    return Lattice(node, np.array(basis)) if len(basis) == points.shape[1] else None


def _is_filled(lattice: Lattice, points: Array, sample: Array) -> bool:
    """Whether neighbors really are a spacing apart: any rounded coordinates lie on some lattice."""
    index, off = lattice.locate(sample)
    sites = (np.ptp(index[:, off < TOLERANCE], axis=1) + 1).prod()
    return bool(sites <= 20 * len(points))


def find_lattice(points: Array, turned: bool = False) -> Lattice | None:
    """The lattice that most points lie on: along the axes or, if ``turned``, in any direction."""
    dim = points.shape[1]
    sample = spread_sample(points, max(2048, 8 * math.isqrt(len(points))))
    axes = list(takewhile(bool, (_axis_spacing(column, min(dim, 2)) for column in sample.T)))

    def checked(guess: Lattice | None, is_turned: bool) -> Lattice | None:
        lattice = guess and _refine(guess, sample, is_turned)
        return lattice if lattice is not None and _is_filled(lattice, points, sample) else None

    found = None
    if len(axes) == dim:
        origin, spacings = np.array(axes).T
        found = checked(Lattice(origin, np.diag(spacings)), False)
    for node in spread_sample(points, 4)[1:] if turned and len(points) >= 3**dim else ():
        found = found or checked(_turned(points, node), True)
    return found
