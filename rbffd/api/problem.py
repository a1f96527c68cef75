"""The two calls that take a boundary value problem."""

from .. import threads
from ..assembly.method import DEFAULT_DEGREE, Method
from ..basis.data import RegionData
from ..basis.kernels import Kernel
from ..basis.operators import Operator
from ..errors import InputError
from ..neighbors.sets import InfluenceSet
from ..pde.conditions import Conditions, by_group
from ..pde.problem import Problem
from ..pde.solve import posedness
from ..pde.system import serial_system
from ..solvers.plan import check_solver
from ..validation import as_flag
from .cloud import NodeCloud, as_cloud, record_of
from .domains import Domain
from .origin import keep, with_own_arrays
from .solution import Solution, solution_of
from .system import System


def _serial_problem(
    cloud: NodeCloud,
    operator: Operator,
    source: RegionData,
    conditions: Conditions,
    method: Method,
    tol: float,
    coordinates: str,
) -> Problem:
    posedness.require_domain(record_of(cloud))
    keep(cloud, None)
    return with_own_arrays(Problem(as_cloud(cloud), operator, source, conditions, method, tol, coordinates))


def discretize(
    cloud: NodeCloud,
    operator: Operator,
    source: RegionData,
    conditions: Conditions,
    *,
    coordinates: str = "cartesian",
    neighbors: InfluenceSet | None = None,
    kernel: Kernel | None = None,
    degree: int = 4,
    diagonal_mass: bool = True,
    solver: str = "auto",
    tol: float = 1e-12,
    workers: int | None = None,
    progress: bool = False,
) -> System:
    """The linear system of ``solve`` on the given nodes, for your own solver, time loop or eigensolver.

    It has ``matrix``, ``rhs`` and ``mass``; ``to_nodes`` and ``from_nodes``; and ``solve`` and
    ``with_data`` for a new source, new conditions or a new operator on the same discretization.

    With ``diagonal_mass=False``, ``mass`` is the true sparse mass matrix, and the system is smaller and sparser. The
    default keeps the mass diagonal by hidden unknowns, and also serves Dirichlet values that vary in time.
    """
    check_solver(solver, tol)
    if solver == "petsc":
        raise InputError("For a PETSc matrix, use rbffd.distributed.discretize, which takes the same arguments.")
    method = Method(neighbors, kernel, degree, workers, progress, keeps_sets=True)
    with threads.limit(workers):
        problem = _serial_problem(cloud, operator, source, conditions, method, tol, coordinates)
        return System(cloud, serial_system(problem, solver, as_flag(diagonal_mass, "diagonal_mass")))


def solve(
    cloud: NodeCloud | Domain,
    operator: Operator,
    source: RegionData,
    conditions: Conditions,
    *,
    accuracy: float | None = None,
    coordinates: str = "cartesian",
    neighbors: InfluenceSet | None = None,
    kernel: Kernel | None = None,
    degree: int | None = None,
    solver: str = "auto",
    tol: float = 1e-12,
    workers: int | None = None,
    progress: bool = False,
) -> Solution:
    """Solve the elliptic equation operator(u) = source.

    Parameters
    ----------
    cloud
        The nodes; with an ``accuracy``, those to start from, or a shape.
    source
        A number, one value a node, a function of (M, d) points, or a dict of those by region. A
        region that it leaves out has 0.
    conditions
        One condition for the whole boundary, or a dict by group. The key ``"boundary"`` covers the
        faces of the boundary that no other key does. A pure Neumann or periodic problem gets the solution
        whose mean over the nodes is zero.
    accuracy
        Place and refine nodes until the estimated error is below this share of the solution's range.
        ``u.cloud`` has them. If that cannot be reached, a warning gives what was.
    coordinates
        ``"axisymmetric"``: x is the radius and y the axis. In 1D, ``"cylindrical"`` or ``"spherical"``:
        x is the radius. ``Laplacian`` and ``Diffusion`` are then those of the body in space, and the
        axis needs no condition.
    neighbors, kernel, degree, workers, progress
        As for ``assemble``, and ``neighbors`` may be ``Compact()`` too. The degree is 4 by default, and an
        ``accuracy`` may then raise it.
    solver
        ``"direct"``, ``"amg"``, or ``"petsc"`` across MPI ranks. ``"auto"`` takes a direct solver for
        a small system and multigrid for a large one, and falls back if that fails.
    tol
        The relative residual to reach, as far as rounding allows.

    Raises
    ------
    SolverError
        If the problem is singular, or the true residual stays large.

    Examples
    --------
    >>> import rbffd
    >>> disk = rbffd.grid(rbffd.geometry.Ball([0, 0], 1), 0.1)
    >>> u = solve(disk, -rbffd.Laplacian(), 4, rbffd.Dirichlet(0))
    >>> u([[0, 0], [0.5, 0]]).round(9)
    array([1.  , 0.75])
    """
    check_solver(solver, tol)
    method = Method(neighbors, kernel, DEFAULT_DEGREE if degree is None else degree, workers, progress)

    def solve_on(nodes: NodeCloud, method: Method) -> Solution:
        if solver == "petsc":
            from .distributed import system_of

            by_group(conditions)  # which refuses None, as the distributed system does not
            return system_of(nodes, operator, source, conditions, method, tol, coordinates, None).solve()
        problem = _serial_problem(nodes, operator, source, conditions, method, tol, coordinates)
        return solution_of(nodes, serial_system(problem, solver).solve())

    if accuracy is None:
        if isinstance(cloud, Domain):
            raise InputError("A shape has no nodes yet. Give an accuracy, such as accuracy=1e-6, or use rbffd.scatter.")
        with threads.limit(workers):
            return solve_on(cloud, method)
    from .accuracy import require_functions, solve_to_accuracy

    require_functions((cloud if isinstance(cloud, Domain) else record_of(cloud)).dim, operator, source, conditions)
    with threads.limit(workers):
        return solve_to_accuracy(cloud, solve_on, method, accuracy, raises_degree=degree is None)
