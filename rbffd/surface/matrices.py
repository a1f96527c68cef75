"""The surface matrices: by ambient polynomials where the geometry is given and exact, else by charts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from .. import threads
from ..api.cloud import NodeCloud, as_cloud
from ..assembly.unused import InUse
from ..basis.kernels import Kernel, Polyharmonic, choose_kernel
from ..basis.operators import Functionals
from ..errors import InconsistentStencilError, InputError, warn
from ..neighbors.sets import Nearest
from ..nodes.cloud import Cloud
from ..nodes.sides import unit
from ..spatial.precision import rounding, spread_sample
from ..spatial.search import Search
from ..stencils.batch import Scheme, weigh
from ..stencils.engine.tolerances import SOLVED
from ..stencils.packing import Block, pack, to_csr
from ..stencils.single import MAX_SET
from ..validation import Array, Data, as_floats, as_integer, place, sample
from . import ambient
from .atlas import LOPSIDED, Atlas
from .charts import fit_planes, imbalance

_SPREAD = 20.0
"""Ambient formulas are trusted while no row's scaled 1-norm exceeds the median this many times."""

_UNRESOLVED = 0.1
"""A chart with a larger defect warns. The Laplacian of a smooth function has a relative error of about its size."""


@dataclass
class _Surface:
    """The checked arguments. Nodes that no cell of a mesh uses are left out."""

    cloud: Cloud
    neighbors: Nearest | None
    kernel: Kernel | None
    degree: int
    workers: int | None

    def __post_init__(self) -> None:
        self.used, self.dim = self.cloud.used, self.cloud.dim
        self.points = self.cloud.points[self.used]
        if self.dim not in (2, 3) or len(self.points) < 3 * self.dim:
            raise InputError(
                f"A curve needs 6 points or more in 2D, and a surface 9 in 3D; these are {self.points.shape}."
            )
        choose_kernel(self.kernel, as_integer(self.degree, "degree", 2), 2, self.dim)
        most = min(len(self.points), MAX_SET)
        if self.neighbors is not None and not (isinstance(self.neighbors, Nearest) and 1 < self.neighbors.n <= most):
            raise InputError(
                f"On this surface, neighbors must be Nearest(n) with n from 2 to {most}, not {self.neighbors!r}."
            )
        self.search = Search(self.points)
        self.atlas = Atlas(self.search, self.neighbors.n if self.neighbors else None, self.kernel, self.degree)
        self.probes = spread_sample(self.search.order, 200)
        near = self.search.nearest(self.points[self.probes], 10)[0]
        if np.median(fit_planes(self.points[near] - self.points[self.probes, None])[1]) > 0.6:
            raise InputError(
                "The points fill a region rather than lie on a curve or surface, or are far too few for its shape. "
                "For a mesh with an interior, pass cloud.points[cloud.boundary]."
            )

    def normals(self, given: ArrayLike | None) -> Array | None:
        if given is None:
            return None
        normals = as_floats(given, "normals")
        if normals.shape != self.cloud.points.shape:
            raise InputError(f"normals must have the points' shape {self.cloud.points.shape}, not {normals.shape}.")
        normals = normals[self.used]
        if (bad := np.flatnonzero(~np.isfinite(normals).all(axis=1) | ~normals.any(axis=1))).size:
            raise InputError(
                f"The normal in row {self.used[bad[0]]}, at {place(self.points[bad[0]])}, is zero or not finite."
            )
        return unit(normals)

    def _join(self, blocks: list[list[Block]]) -> list[csr_array]:
        shape = len(self.points), len(self.points)
        matrices = (to_csr(list(own), shape, self.workers) for own in zip(*blocks, strict=True))
        return [InUse(self.cloud).spread_matrix(matrix, rows=True) for matrix in matrices]

    def by_ambient(self, functionals: Functionals) -> list[csr_array] | None:
        """``None`` if the formulas are unstable, as they become when the geometry is not exact."""
        size = self.neighbors.n if self.neighbors else ambient.ambient_size(self.dim, self.degree)
        scheme = Scheme(self.kernel or Polyharmonic(5), self.degree, rounding(self.points))
        scaled = np.empty(len(self.points))

        # Central differences have a scaled 1-norm of about size^(order / the surface's dimension).
        central = size ** (functionals.order / (self.dim - 1))

        def formulas(rows: Array) -> list[list[Block]]:
            blocks = []
            for factor in (1, 1.5, 2.25):  # on a few rings of a torus, the first set is inconsistent
                centres = self.points[rows]
                sets, radii = self.search.nearest(centres, int(factor * size))
                last = factor > 2 or self.neighbors is not None
                weights, norms, status = weigh(self.points, centres, sets, functionals.take(rows), scheme, not last)
                sound = status == SOLVED
                if functionals.order == 2:  # a lopsided Laplacian is exact, and yet spoils a solve
                    sound &= imbalance(weights[0]) <= LOPSIDED
                scaled[rows] = np.where(sound, norms.sum(axis=0) * radii**functionals.order / factor, np.inf)
                done = (scaled[rows] < 20 * central) | last
                blocks.append([pack(rows[done], sets[done], own[done]) for own in weights])
                if not len(rows := rows[~done]):
                    break
            return blocks

        def is_stable(rows: Array) -> bool:
            typical = np.median(scaled[rows])
            return bool(typical < 15 * central and scaled[rows].max() < _SPREAD * typical)

        formulas(self.probes)
        if not is_stable(self.probes):
            return None
        blocks = threads.run(formulas, threads.chunks(self.search.order, threads.chunk_size(size)), self.workers)
        return self._join([part for parts in blocks for part in parts]) if is_stable(self.search.order) else None

    def compare_geometry(self, normals: Array, curvature: Array | None) -> None:
        """Refuse geometry that the points contradict."""
        charts = self.atlas.charts(self.probes, None)
        spacings = self.search.nearest(self.points[self.probes], self.dim + 1)[1]
        turns = charts.sharpness() * spacings  # the angles by which the normal turns from one point to the next
        if np.median(charts.degrees) < self.degree or np.median(turns) > 0.4:
            return  # the points are too few to know better
        estimated, divergence = charts.geometry()
        cosines = (estimated * normals[self.probes]).sum(axis=1)
        if np.median(np.abs(cosines)) < 0.95:
            raise InputError(
                "The normals do not stand across the surface that the points trace. Check them, or leave them out."
            )
        if curvature is not None:
            found, given = divergence * np.sign(cosines), curvature[self.probes]
            errors = np.abs(found - given)
            median = np.argsort(errors)[len(errors) // 2]
            if errors[median] > 0.3 * np.median(charts.sharpness()) + 0.01 / np.ptp(self.points, axis=0).max():
                raise InputError(
                    f"The curvature at {place(self.points[self.probes[median]])} is given as {given[median]:.3g}, "
                    f"but the points suggest {found[median]:.3g}. It is div ν: 2 on the unit sphere, with outward ν."
                )

    def by_charts(self, normals: Array | None, order: int) -> list[csr_array]:
        """The gradient (``order`` 1) or the Laplacian (2), for (N, d) normals if there are any."""
        degrees, (defects, imbalances) = np.empty(len(self.points), int), np.empty((2, len(self.points)))

        def formulas(rows: Array) -> list[Block]:
            charts = self.atlas.charts(rows, normals)
            laplacian = charts.laplacian()
            degrees[rows], imbalances[rows] = charts.degrees, charts.imbalances
            defects[rows] = charts.defects(self.points, laplacian)
            return [pack(rows, charts.sets, own) for own in (charts.gradient() if order == 1 else laplacian)]

        blocks = threads.run(formulas, threads.chunks(self.search.order, 1024), self.workers)
        if (failed := np.flatnonzero(degrees < 0)).size:
            raise InconsistentStencilError(
                f"In {len(failed)} of {len(degrees)} rows the near points trace no smooth surface; the first is at "
                f"{place(self.points[failed[0]])}. Add points there, or use more neighbors."
            )
        if (rough := np.flatnonzero((degrees < self.degree) | (defects > _UNRESOLVED))).size:
            warn(
                f"The points do not resolve the surface in {len(rough)} of {len(degrees)} rows (the first at "
                f"{place(self.points[rough[0]])}): it has an edge there, or bends too fast, or the points are too "
                "uneven. Expect large errors. Add points, or lower the degree."
            )
        elif order == 2 and (lopsided := np.flatnonzero(imbalances > LOPSIDED)).size:
            warn(
                f"The neighbors do not surround the point in {len(lopsided)} of {len(degrees)} rows (the first at "
                f"{place(self.points[lopsided[0]])}): the surface ends there, or the spacing jumps. Solving with "
                "these rows may give large errors. Replace them by boundary conditions, or even out the points"
                + (", or leave out neighbors." if self.neighbors else ".")
            )
        return self._join(blocks)


def gradient(
    points: NodeCloud | ArrayLike,
    normals: ArrayLike | None = None,
    *,
    neighbors: Nearest | None = None,
    kernel: Kernel | None = None,
    degree: int = 4,
    workers: int | None = None,
) -> list[csr_array]:
    """The d matrices of the tangential gradient, on (N, d) points of a smooth curve (d = 2) or surface (d = 3).

    Without ``normals`` the geometry is estimated from the points. The keywords are those of ``assemble``.
    """
    surface = _Surface(as_cloud(points), neighbors, kernel, degree, workers)
    given, matrices = surface.normals(normals), None
    if given is not None:
        surface.compare_geometry(given, None)
        matrices = surface.by_ambient(ambient.tangential_gradient(given))
    return matrices or surface.by_charts(given, order=1)


def laplacian(
    points: NodeCloud | ArrayLike,
    normals: ArrayLike | None = None,
    curvature: Data | None = None,
    *,
    neighbors: Nearest | None = None,
    kernel: Kernel | None = None,
    degree: int = 4,
    workers: int | None = None,
) -> csr_array:
    """The matrix of the Laplace-Beltrami operator, on (N, d) points of a smooth curve (d = 2) or surface (d = 3).

    ``curvature`` is the divergence of the ``normals``: 2 on the unit sphere. Unless both are given,
    and to nearly all digits, the geometry is estimated from the points.

    >>> t = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    >>> L = laplacian(np.column_stack([np.cos(t), np.sin(t)]))
    >>> np.allclose(L @ np.sin(2 * t), -4 * np.sin(2 * t), atol=1e-4)
    True
    """
    surface = _Surface(as_cloud(points), neighbors, kernel, degree, workers)
    given, matrices = surface.normals(normals), None
    kappa = None if curvature is None else sample(curvature, surface.cloud.points, "The curvature", surface.used)
    kappa = None if kappa is None else as_floats(kappa, "The curvature")
    if given is not None:
        surface.compare_geometry(given, kappa)
        if kappa is not None:
            matrices = surface.by_ambient(ambient.laplace_beltrami(given, kappa))
    return (matrices or surface.by_charts(given, order=2))[0]
