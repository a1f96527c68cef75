"""The two calls that take a boundary value problem."""

import sys
from dataclasses import replace
from typing import Any

from .. import threads
from ..assembly.method import DEFAULT_DEGREE, Method
from ..basis.data import RegionData
from ..basis.kernels import Kernel
from ..basis.operators import Operator
from ..errors import InputError
from ..neighbors.sets import InfluenceSet
from ..pde.conditions import Conditions, by_group
from ..pde.laws.split import involves, require_no_laws
from ..pde.mechanics.materials import Continuum
from ..pde.nonlinear import solve_nonlinear
from ..pde.point_sources import PointSource, split_source
from ..pde.problem import Problem
from ..pde.system import serial_system
from ..solvers.plan import check_solver
from ..validation import as_flag
from .backends import Backend, plain_start, serial_problem
from .cloud import NodeCloud, record_of
from .contacts import Cut
from .domains import Domain
from .images import equation_by_pixel
from .origin import with_own_arrays
from .solution import Solution, solution_of
from .system import System


def _is_nonlinear(problem: Problem) -> bool:
    if involves(problem, "t"):
        raise InputError("Some data depend on t, but solve finds a steady state. Use evolve.")
    return involves(problem, "u", "grad")


def newton_line(number: int, change: float, share: float, is_shifted: bool) -> str:
    taken = "" if share == 1 else f", of which {share:.2g} is taken"
    return (
        f"Newton step {number:>2}: the change is {change:.1e} of the range{taken}{', with continuation' * is_shifted}"
    )


def _solve_nonlinear(cloud: NodeCloud, arguments: tuple[Any, ...], solver: str, start: Any) -> Solution:
    backend = Backend.of(solver, cloud, arguments, plain_start(start, cloud))
    problem, shows = backend.problem, backend.problem.method.progress and backend.speaks

    def report(*step: Any) -> None:
        if shows:
            print(newton_line(*step), file=sys.stderr, flush=True)

    problem = problem._replace(method=replace(problem.method, progress=False))
    return solution_of(cloud, solve_nonlinear(problem, backend.data[0], backend.create, report), backend.kind)


def _solve_vectors(cloud: NodeCloud, arguments: tuple[Any, ...], solver: str) -> Solution:
    from .mechanics import solve_vectors, vector_problem

    problem = vector_problem(cloud, *arguments)
    if solver != "petsc":
        return solve_vectors(cloud, problem, solver)
    from ..parallel.vectors import RankTeam
    from .shared_solutions import SharedVectorSolution

    return solve_vectors(cloud, problem._replace(team=RankTeam()), solver, SharedVectorSolution)


def discretize(
    cloud: NodeCloud,
    operator: Operator,
    source: RegionData | PointSource,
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
        cut = Cut.of(cloud, conditions, solver)
        problem = serial_problem(cut.cloud, *cut.equation(operator, source, conditions), method, tol, coordinates)
        require_no_laws(problem, "discretize")
        return System(cut, serial_system(problem, solver, as_flag(diagonal_mass, "diagonal_mass")))


def solve(
    cloud: NodeCloud | Domain,
    operator: Operator | Continuum,
    source: RegionData | PointSource,
    conditions: Conditions,
    *,
    accuracy: float | None = None,
    start: RegionData | Solution | None = None,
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

    It may be complex. With a ``Depends`` or a ``Radiation`` it is nonlinear, and is solved by Newton's method.
    With ``Elasticity`` or ``Stokes``, u and the source are vectors.

    Parameters
    ----------
    cloud
        The nodes; with an ``accuracy``, those to start from, or a shape.
    source
        A number, one value a node, a function of (M, d) points, or a dict of those by region. A
        region that it leaves out has 0. A ``PointSource`` may be added to it.
    conditions
        One condition for the whole boundary, or a dict by group. The key ``"boundary"`` covers the
        faces of the boundary that no other key does. A pure Neumann or periodic problem gets the solution
        whose mean over the nodes is zero.
    accuracy
        Place and refine nodes until the estimated error is below this share of the solution's range.
        ``u.cloud`` has them. If that cannot be reached, a warning gives what was.
    start
        The first guess for a nonlinear equation, as data or as an earlier solution. Most need none.
    coordinates
        ``"axisymmetric"``: x is the radius and y the axis. In 1D, ``"cylindrical"`` or ``"spherical"``:
        x is the radius. ``Laplacian`` and ``Diffusion`` are then those of the body in space, and the
        axis needs no condition.
    neighbors, kernel, degree, workers, progress
        As for ``assemble``, and ``neighbors`` may be ``Compact()`` too. The degree is 4 by default, and an
        ``accuracy`` may then raise it. ``progress`` also shows each Newton step.
    solver
        ``"direct"``, ``"amg"``, or ``"petsc"`` across MPI ranks. ``"auto"`` takes a direct solver for
        a small system and multigrid for a large one, and falls back if that fails.
    tol
        The relative residual to reach, as far as rounding allows.

    Raises
    ------
    SolverError
        If the problem is singular, the true residual stays large, or Newton's method finds no solution.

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

    def solve_on(nodes: NodeCloud, method: Method, coarser: Solution | None = None) -> Solution:
        if isinstance(operator, Continuum):
            return _solve_vectors(nodes, (operator, source, conditions, method, tol, coordinates), solver)
        cut = Cut.of(nodes, conditions, solver)
        nodes, arguments = cut.cloud, (*cut.equation(operator, source, conditions), method, tol, coordinates)
        if _is_nonlinear(with_own_arrays(Problem(record_of(nodes), *arguments))):
            return cut.solution(
                _solve_nonlinear(nodes, arguments, solver, cut.data(start if coarser is None else coarser))
            )
        if solver == "petsc":
            from .distributed import system_of

            by_group(conditions)  # which refuses None, as the distributed system does not
            return system_of(nodes, operator, source, conditions, method, tol, coordinates, None).solve()
        return cut.solution(solution_of(nodes, serial_system(serial_problem(nodes, *arguments), solver).solve()))

    if not isinstance(operator, Continuum):
        operator, source, conditions = equation_by_pixel(cloud, operator, source, conditions)
    if accuracy is None:
        if isinstance(cloud, Domain):
            raise InputError("A shape has no nodes yet. Give an accuracy, such as accuracy=1e-6, or use rbffd.scatter.")
        with threads.limit(workers):
            return solve_on(cloud, method)
    from .accuracy import require_functions, require_vector_functions, solve_to_accuracy

    dim = (cloud if isinstance(cloud, Domain) else record_of(cloud)).dim
    if isinstance(operator, Continuum):
        require_vector_functions(dim, operator, source, conditions)
    else:
        require_functions(dim, operator, split_source(source, dim)[0], conditions)
    with threads.limit(workers):
        return solve_to_accuracy(cloud, solve_on, method, accuracy, raises_degree=degree is None)
