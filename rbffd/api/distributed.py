"""Clouds and systems that are spread over MPI ranks, as users hold them."""

from typing import Any

from ..assembly.method import Method
from ..basis.data import RegionData
from ..basis.kernels import Kernel
from ..basis.operators import Operator
from ..neighbors.sets import InfluenceSet
from ..parallel.parts import grid_part
from ..parallel.system import RankSystem
from ..pde.conditions import Conditions
from ..pde.problem import Problem
from ..ranks import together
from ..solvers.plan import check_solver
from ..validation import Array, Data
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

    def __init__(self, cloud: NodeCloud, inner: RankSystem) -> None:
        self.cloud, self._inner = cloud, inner

    @property
    def halo(self) -> int:
        """How many nodes of other ranks this one needed for its rows."""
        return self._inner.halo

    @property
    def matrix(self) -> Any:
        """A Mat."""
        return self._inner.matrix

    @property
    def mass(self) -> Any:
        """A diagonal Mat: 1 in the rows of the equation, 0 in those of the hidden unknowns."""
        return self._inner.mass

    @property
    def rhs(self) -> Any:
        """A Vec."""
        return self._inner.rhs

    def to_nodes(self, z: Any) -> Array:
        """From a Vec to values in the cloud's order: all of them on each rank, or those of its part."""
        return self._inner.to_nodes(z)

    def from_nodes(self, values: Data) -> Any:
        """A Vec with these values at the nodes. A ghost gets its node's; the first implicit step corrects that."""
        return self._inner.from_nodes(values)

    def solve(self) -> Solution:
        """The solution, by PETSc's solvers."""
        kind = PartSolution if isinstance(self.cloud, Part) else SharedSolution
        return solution_of(self.cloud, self._inner.solve(), kind)


def system_of(
    cloud: NodeCloud,
    operator: Operator,
    source: RegionData,
    conditions: Conditions | None,
    method: Method,
    tol: float,
    coordinates: str,
    with_means: bool,
) -> DistributedSystem:
    with together():
        problem = with_own_arrays(Problem(record_of(cloud), operator, source, conditions, method, tol, coordinates))
    return DistributedSystem(cloud, RankSystem(problem, with_means))


def discretize(
    cloud: NodeCloud,
    operator: Operator,
    source: RegionData = 0.0,
    conditions: Conditions | None = None,
    *,
    coordinates: str = "cartesian",
    neighbors: InfluenceSet | None = None,
    kernel: Kernel | None = None,
    degree: int = 4,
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
    return system_of(cloud, operator, source, conditions, method, tol, coordinates, with_means=True)
