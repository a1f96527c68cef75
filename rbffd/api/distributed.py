"""Clouds and systems that are spread over MPI ranks, as users hold them."""

from typing import Any

import numpy as np

from ..assembly.method import Method
from ..basis.data import RegionData
from ..basis.kernels import Kernel
from ..basis.operators import Operator
from ..neighbors.sets import InfluenceSet
from ..parallel.parts import grid_part
from ..parallel.space import RankSpace
from ..parallel.system import rank_system
from ..pde.conditions import Conditions
from ..pde.laws.split import require_no_laws
from ..pde.point_sources import PointSource
from ..pde.problem import Problem
from ..pde.system import System
from ..ranks import together
from ..solvers.plan import check_solver
from ..validation import Array, Data, as_flag
from .cloud import NodeCloud, face_of, record_of
from .domains import Domain, solid_of
from .origin import with_own_arrays
from .shared_solutions import PartSolution, SharedSolution
from .solution import Solution, solution_of


class Part(NodeCloud):
    """This rank's own nodes, with the arguments of ``NodeCloud``. They may be none, and may lie anywhere.

    Each node is in the part of one rank. Arrays of data then have one value for each node of the part.
    """

    _is_part = True


def grid(domain: Domain, h: float) -> Part:
    """This rank's part of ``rbffd.grid(domain, h)``."""
    return face_of(grid_part(solid_of(domain), h), Part)


class DistributedSystem:
    """The system of ``rbffd.discretize``, in PETSc's objects."""

    def __init__(self, cloud: NodeCloud, inner: System) -> None:
        self.cloud, self._inner = cloud, inner

    @property
    def halo(self) -> int:
        """How many nodes of other ranks this one needed for its rows."""
        assert isinstance(self._inner.space, RankSpace)
        return self._inner.space.halo

    @property
    def matrix(self) -> Any:
        """A Mat."""
        return self._inner.shared.matrix

    @property
    def mass(self) -> Any:
        """A Mat, which is diagonal unless ``diagonal_mass`` is false."""
        return self._inner.shared.mass

    @property
    def rhs(self) -> Any:
        """A Vec."""
        return self._inner.rhs

    def to_nodes(self, z: Any) -> Array:
        """From a Vec to values in the cloud's order: all of them on each rank, or those of its part."""
        return self._inner.to_nodes(np.asarray(getattr(z, "array_r", z)))

    def from_nodes(self, values: Data) -> Any:
        """A Vec with these values at the nodes. Ghosts that ranks share are settled by the first implicit step."""
        return self._inner.from_nodes(values)

    def solve(self) -> Solution:
        """The solution, by PETSc's solvers."""
        kind = PartSolution if isinstance(self.cloud, Part) else SharedSolution
        return solution_of(self.cloud, self._inner.solve(), kind)


def system_of(
    cloud: NodeCloud,
    operator: Operator,
    source: RegionData | PointSource,
    conditions: Conditions | None,
    method: Method,
    tol: float,
    coordinates: str,
    diagonal_mass: bool | None,
) -> DistributedSystem:
    """Make the system. It has a mass matrix unless ``diagonal_mass`` is ``None``."""
    with together():
        problem = with_own_arrays(Problem(record_of(cloud), operator, source, conditions, method, tol, coordinates))
        require_no_laws(problem, "discretize")
    return DistributedSystem(cloud, rank_system(problem, diagonal_mass))


def discretize(
    cloud: NodeCloud,
    operator: Operator,
    source: RegionData | PointSource = 0.0,
    conditions: Conditions | None = None,
    *,
    coordinates: str = "cartesian",
    neighbors: InfluenceSet | None = None,
    kernel: Kernel | None = None,
    degree: int = 4,
    diagonal_mass: bool = True,
    tol: float = 1e-12,
    workers: int | None = None,
) -> DistributedSystem:
    """``rbffd.discretize`` across ranks, for your own KSP, TS or SLEPc.

    ``cloud`` is the whole on each rank, or its ``Part``.
    The result has ``matrix``, ``rhs``, ``mass``, ``to_nodes``, ``from_nodes`` and ``solve``. Without
    ``conditions``, its matrix is the operator at all nodes.
    """
    check_solver("petsc", tol)
    method = Method(neighbors, kernel, degree, workers)
    return system_of(
        cloud, operator, source, conditions, method, tol, coordinates, as_flag(diagonal_mass, "diagonal_mass")
    )
