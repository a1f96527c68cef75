"""The engine alone, on one core: its floating-point rate beside that of BLAS's matrix product."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import rbffd
from rbffd.basis import polynomials
from rbffd.basis.operators import resolve
from rbffd.spatial.search import Search
from rbffd.stencils.batch import Scheme, weigh

from .cases import FORMULAS, halton
from .timing import side_by_side


def operations(dim, degree, n):
    m = polynomials.count(dim, degree)
    free = n - m + 1
    eliminate, kernel = n * m * m - m**3 / 3, n * n / 2 * (3 * dim + 3)
    return eliminate + kernel + 3 * free * m * m + 2 * free * free * m + free**3 / 3


def measure():
    square = np.random.default_rng(0).random((1200, 1200))
    for dim, degree, size in FORMULAS:
        search = Search(halton(100_000, dim))
        centres = search.points[search.order[:4000]]
        task = centres, search.nearest(centres, size)[0], resolve([rbffd.Laplacian()], dim, None)
        engine = partial(weigh, search.points, *task, Scheme(rbffd.Polyharmonic(3), degree))
        with threadpool_limits(1):
            ours, blas = side_by_side(engine, lambda: square @ square)
        rate, peak = len(centres) * operations(dim, degree, size) / ours / 1e9, 2 * len(square) ** 3 / blas / 1e9
        yield {"d, degree, n": f"{dim}, {degree}, {size}", "GFLOP/s": rate, "BLAS": peak, "share": f"{rate / peak:.0%}"}
