"""Differentiation matrices."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ..assembly.coefficients import CoefficientSampler
from ..assembly.matrices import build
from ..assembly.method import Method
from ..assembly.shortfalls import Shortfalls
from ..assembly.unused import InUse
from ..basis.kernels import Kernel
from ..basis.operators import Operator
from ..errors import InputError
from ..neighbors.sets import InfluenceSet
from ..validation import as_points
from .cloud import NodeCloud, as_cloud


@overload
def assemble(
    nodes: NodeCloud | ArrayLike,
    operator: Operator,
    *,
    at: ArrayLike | None = None,
    neighbors: InfluenceSet | None = None,
    kernel: Kernel | None = None,
    degree: int = 4,
    workers: int | None = None,
    progress: bool = False,
) -> csr_array: ...
@overload
def assemble(
    nodes: NodeCloud | ArrayLike,
    operator: Sequence[Operator],
    *,
    at: ArrayLike | None = None,
    neighbors: InfluenceSet | None = None,
    kernel: Kernel | None = None,
    degree: int = 4,
    workers: int | None = None,
    progress: bool = False,
) -> list[csr_array]: ...
def assemble(
    nodes: NodeCloud | ArrayLike,
    operator: Operator | Sequence[Operator],
    *,
    at: ArrayLike | None = None,
    neighbors: InfluenceSet | None = None,
    kernel: Kernel | None = None,
    degree: int = 4,
    workers: int | None = None,
    progress: bool = False,
) -> csr_array | list[csr_array]:
    """The sparse matrix that takes values at the nodes to the operator's values at ``at``.

    Parameters
    ----------
    nodes
        A cloud, or (N, d) distinct points.
    operator
        An operator; or a list, which gives a list of matrices from one factorization.
    at
        (M, d) points, one for each row. Default: the nodes.
    neighbors
        ``Nearest(n)``, ``Within(r)`` or ``Sparse()``. Default: the nearest nodes, about twice as
        many as there are monomials, and more where their formula is inconsistent or unstable. On
        graded or stretched nodes, the default and ``Sparse`` take rings of cells.
    kernel
        Default: the smoothest of r^3, r^5 and r^7 that the degree allows. With the default
        ``neighbors`` too, it is r^(2 degree + 1) up to r^17, wherever rounding permits.
    degree
        The total degree of the polynomials that each row is exact for.
    workers
        Threads; default: one for each core. The result does not depend on it.
    progress
        Show a progress bar on standard error.

    Returns
    -------
    An (M, N) CSR array with sorted columns and no stored zeros.

    Examples
    --------
    >>> import rbffd
    >>> cloud = rbffd.grid(rbffd.geometry.Ball([0, 0], 1), 0.1)
    >>> L = assemble(cloud, rbffd.Laplacian())
    >>> np.allclose(L @ (cloud.points**2).sum(axis=1), 4)
    True
    """
    method, in_use = Method(neighbors, kernel, degree, workers, progress), InUse(as_cloud(nodes))
    if method.compact:
        raise InputError("Compact formulas use the source too, so they are for solve and discretize. Try Sparse().")
    several = isinstance(operator, list | tuple)
    given: Any = operator if several else [operator]
    if not (operators := [in_use.operator(one) for one in given]):
        return []
    pool, shortfalls = method.pool(in_use.cloud), Shortfalls()
    if at is None:
        centres, owners = pool.points, np.arange(len(pool.points), dtype=np.int32)
    else:
        centres = as_points(at, "at", in_use.cloud.dim, empty=True)
        owners = pool.nodes_at(centres)
    functionals = CoefficientSampler(pool, centres, owners, method, shortfalls).sample(operators)[0]
    matrices = build(pool, centres, owners, functionals, method, shortfalls, unbend=True)
    shortfalls.warn(method, functionals.order)
    matrices = [in_use.spread_matrix(matrix, rows=at is None) for matrix in matrices]
    return matrices if several else matrices[0]
