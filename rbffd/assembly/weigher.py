"""From sets to stencils: the kernel that each takes, and how stable its weights are."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..basis.kernels import Kernel, Polyharmonic, default_kernel, smoothest_kernel
from ..basis.operators import Functionals
from ..neighbors.finder import Finder, Setting
from ..neighbors.ring_finder import RingFinder
from ..stencils.batch import Scheme, weigh
from ..stencils.selection import select
from ..validation import Array

_RADIAL_UP_TO = 4.0
"""On a lattice that is stretched more, a radial kernel is badly conditioned. So it is radial in the lattice's own
coordinates there, unless the user chose it."""

_HIGH_DEGREE = 6
"""From this degree on it is so on any stretched lattice, or the shortest waves get eigenvalues of the wrong sign."""

_SOUND_SHARE = 0.2
"""On rings, a row takes larger sets until its centre has this share of the 1-norm. Central differences have 0.5."""


def stable(degree: int) -> float:
    """The instability below which a stencil is taken without trying a larger set."""
    return 12 * 1.6 ** max(degree - 2, 0)


def tolerable(degree: int) -> float:
    """The instability above which a lower degree is tried. One-sided stencils stay below it."""
    return 600 * 3.0 ** max(degree - 2, 0)


class WeighsSets(Protocol):
    """What has made some stencils, and can weigh their sets again for other functionals."""

    def with_functionals(self, functionals: Functionals) -> "WeighsSets": ...

    def weigh(self, rows: Array, sets: Array, degree: int) -> "Stencils": ...


class Stencils(NamedTuple):
    """Those of R ``rows``: (R, n) ``sets`` padded with -1, and (functionals, R, n) ``weights``.

    ``instability`` is each one's 1-norm over that of plain central differences.
    """

    rows: Array
    sets: Array
    weights: Array
    status: Array
    instability: Array
    degree: int
    maker: WeighsSets | None = None

    def take(self, which: Array) -> "Stencils":
        """The rows in a mask."""
        if which.all():
            return self
        parts = self.rows[which], self.sets[which], self.weights[:, which], self.status[which]
        return Stencils(*parts, self.instability[which], self.degree, self.maker)


@dataclass
class Weigher:
    """Stencils of the ``functionals`` on a finder's sets. Without a kernel, it may try the ``smoothest`` first."""

    finder: Finder
    functionals: Functionals
    kernel: Kernel | None
    degree: int
    smoothest: bool = False

    def with_functionals(self, functionals: Functionals) -> "Weigher":
        return replace(self, functionals=functionals)

    def scheme(self, degree: int) -> Scheme:
        order, rounding = self.functionals.order, self.finder.pool.rounding
        if self.kernel is not None or not self.smoothest:
            return Scheme(self.kernel or default_kernel(degree, order), degree, rounding)
        smooth, safe = smoothest_kernel(degree, order), default_kernel(degree, order)
        return Scheme(smooth, degree, rounding, fallback=None if smooth == safe else safe)

    def setting(self, rows: Array, sets: Array) -> Setting:
        stretch = np.inf if self.kernel is not None else _RADIAL_UP_TO if self.degree < _HIGH_DEGREE else 1.0
        return self.finder.setting(rows, sets, self.functionals.take(rows), stretch)

    def weigh(self, rows: Array, sets: Array, degree: int) -> Stencils:
        setting = self.setting(rows, sets)
        weights, norms, status = weigh(*setting, self.scheme(degree))
        spacing, central = self.finder.spacing.take(rows), np.full(norms.shape, 1e-300)
        step = 2 / np.where(spacing > 0, spacing, 1.0)  # each derivative multiplies the 1-norm by about this
        for term, order in enumerate(setting.functionals.orders.sum(axis=1).tolist()):
            central += np.abs(setting.functionals.coefficients[:, term]) * step**order
        return Stencils(rows, sets, weights, status, (norms / central).max(axis=0), degree, self)

    def select(self, rows: Array, candidates: Array, degree: int) -> Array:
        """A sparse set among each row's (R, n) candidates."""
        places = select(*self.setting(rows, candidates), self.scheme(degree))
        return np.where(places >= 0, np.take_along_axis(candidates, places.clip(0), axis=1), -1)

    def centre_shares(self, stencils: Stencils) -> Array:
        """For a diffusion at a node inside, the share of the 1-norm with which the centre pulls; else NaN."""
        functionals, owners = self.functionals.take(stencils.rows), self.finder.owners[stencils.rows]
        pure, boundary = functionals.coefficients[0, (functionals.orders == 2).any(axis=1)], self.finder.pool.boundary
        if functionals.order != 2 or len(functionals) > 1 or len(pure) < self.finder.dim:
            return np.full(len(owners), np.nan)
        reaction = functionals.coefficients[0, ~functionals.orders.any(axis=1)].sum(axis=0)
        centre, others = stencils.weights[0, :, 0] - reaction, np.abs(stencils.weights[0, :, 1:]).sum(axis=1)
        inside = (stencils.sets[:, 0] == owners) & (True if boundary is None else ~boundary[owners])
        return np.where(inside, -np.sign(pure.sum(axis=0)) * centre / (np.abs(centre) + others + 1e-300), np.nan)

    def on_lattice(self, offsets: Array) -> "Weigher":
        """For one row at the origin of the ideal lattice, term by term if the terms vary."""
        functionals = self.functionals if self.functionals.constant else self.functionals.termwise()
        return replace(self, finder=self.finder.on_lattice(offsets), functionals=functionals)

    def on_rings(self, rows: Array) -> "Weigher":
        finder = RingFinder(self.finder, rows, self.kernel is None)
        return RingWeigher(finder, self.functionals, self.kernel, self.degree)


class RingWeigher(Weigher):
    def scheme(self, degree: int) -> Scheme:
        """The roughest kernel that the operator allows: smoother ones make rows on uneven nodes less stable."""
        order = self.functionals.order
        rough = Polyharmonic(min(default_kernel(degree, order).s, max(3, order + 1 + order % 2)))
        return Scheme(self.kernel or rough, degree, self.finder.pool.rounding)

    def weigh(self, rows: Array, sets: Array, degree: int) -> Stencils:
        """A diffusion's stencil counts as unstable too if its centre is weak: by a factor e for each tenth it lacks."""
        stencils = super().weigh(rows, sets, degree)
        lacking = _SOUND_SHARE - self.centre_shares(stencils).clip(-0.15)  # no more, or the degree would be lowered
        return stencils._replace(instability=np.fmax(stencils.instability, stable(degree) * np.exp(10 * lacking)))
