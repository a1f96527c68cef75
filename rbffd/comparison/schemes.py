"""Running the schemes of a comparison."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..api.cloud import NodeCloud, as_cloud
from ..assembly.method import Method
from ..assembly.shortfalls import Shortfalls
from ..assembly.unused import InUse
from ..basis import polynomials
from ..basis.data import RegionData
from ..basis.kernels import default_kernel
from ..basis.operators import Laplacian, Operator
from ..errors import InconsistentStencilError, InputError, SolverError, quietly
from ..neighbors.sets import Compact, InfluenceSet, Sparse, Within
from ..nodes.cloud import Cloud
from ..pde.conditions import Conditions, Dirichlet
from ..pde.data.equation import bind_equation
from ..pde.geometry import make_geometry
from ..pde.laws.split import require_no_laws
from ..pde.plan import Settled, make_plan
from ..pde.problem import Problem
from ..pde.solve import posedness
from ..pde.stand_in import require_real
from ..pde.system import distance, serial_system
from ..solvers.plan import check_solver
from ..spatial.search import Search
from ..validation import Array, Data, choices, sample
from .diagnostics import diagnose
from .figures import Row, Sketch
from .results import Comparison

Scheme: TypeAlias = InfluenceSet | Mapping[str, Any] | None
_KEYS = "neighbors", "kernel", "degree", "solver"


def _default_schemes(cloud: Cloud) -> list[Scheme]:
    schemes: list[Scheme] = []
    if Method().pool(cloud).lattice is not None:
        schemes += [{"neighbors": Within(r), "degree": degree} for r, degree in ((1, 3), (2**0.5, 3), (2, 5))]
    between = Sparse(round(1.4 * polynomials.count(cloud.dim, 4)))
    higher = [{"neighbors": neighbors, "degree": 6} for neighbors in (Sparse(), Compact())]
    return [*schemes, {"degree": 2}, None, Sparse(), between, *higher]


def _named(schemes: Any, progress: bool) -> list[tuple[str, Method, str]]:
    """The name, method and solver of each scheme."""
    if not isinstance(schemes, Mapping | list | tuple) or not schemes:
        raise InputError(f"schemes must be a list, or a dict by name, with at least one scheme; not {schemes!r}.")
    result = []
    for name, scheme in schemes.items() if isinstance(schemes, Mapping) else (("", scheme) for scheme in schemes):
        options = dict(scheme) if isinstance(scheme, Mapping) else {"neighbors": scheme}
        for key in options.keys() - set(_KEYS):
            raise InputError(f"A scheme has no key {key!r}. {choices(key, _KEYS)}")
        check_solver(solver := options.pop("solver", "auto"), 0.5)
        method = Method(**options, progress=progress)
        neighbors = options.get("neighbors") or "default"
        parts = neighbors, f"degree {method.degree}", method.kernel, solver != "auto" and solver
        result.append((str(name) or ", ".join(str(part) for part in parts if part), method, solver))
    return result


def _minus_laplacian(function: Any, cloud: Cloud) -> Array:
    """By central differences of order 8, with steps so short that they stay near each interior node."""
    nodes, result = cloud.interior, np.zeros(len(cloud))
    step, at = Search(cloud.points).query(cloud.points[nodes], 2)[1] / 10, cloud.points[nodes]
    middle = sample(function, at, "exact")
    for direction in np.eye(cloud.dim):
        for k, weight in enumerate((8 / 5, -1 / 5, 8 / 315, -1 / 560), 1):
            ends = sum(sample(function, at + s * k * step[:, None] * direction, "exact") for s in (1, -1))
            result[nodes] -= weight * (ends - 2 * middle) / step**2
    return result


def _run(name: str, problem: Problem, solver: str, truth: Array | None) -> tuple[Row, Sketch | None]:
    cloud, method, figures = problem.cloud, problem.method, dict[str, Any]()
    problem = problem if cloud.boundary.size else problem._replace(conditions=None)
    require_no_laws(problem, "compare")
    require_real(problem, "compare")
    used, geometry = InUse(cloud).cloud, make_geometry(problem)
    bind_equation(geometry, problem)  # a fault in the data is an error, and no note on one scheme
    with quietly() as notes:
        try:
            # This first assembly also warms the caches, so that the second is timed fairly.
            plan, trials = make_plan(geometry, problem, Settled(shortfalls=Shortfalls()))
        except (InconsistentStencilError, InputError) as error:
            return Row(name, note=str(error)), None
        body, weighed = max(zip(plan.bodies, trials, strict=True), key=lambda pair: len(pair[0].nodes))
        if not len(body.nodes):
            raise InputError("The cloud has no interior node, so there is nothing to compare. Refine or fill it.")
        kernel = method.kernel or default_kernel(method.degree, body.reference.functionals.order)
        found, matrix = diagnose(body, weighed, kernel, method.degree), weighed.matrix
        count = len(found.norms)
        start = time.perf_counter()
        if cloud.boundary.size:
            posedness.require_domain(cloud)
            system = serial_system(problem, solver)
        else:
            make_plan(geometry, problem, Settled(shortfalls=Shortfalls()))
        figures["assembly_time"], start = time.perf_counter() - start, time.perf_counter()
        try:
            if cloud.boundary.size:
                solution = system.solve()
                figures |= {"solve_time": time.perf_counter() - start, "iterations": solution.iterations}
                if truth is not None:
                    figures["error"] = distance(solution.values[cloud.used], truth, solution.floats)
        except SolverError as error:
            notes.append(str(error))
    row = Row(
        name,
        nonzeros=float(matrix.indptr[count] / count),
        memory=matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes,
        deficient=float(found.deficient.mean()),
        worst_error=None if np.isnan(found.errors).all() else float(np.nanmax(found.errors)),
        worst_norm=float(found.norms.max()),
        note=" ".join(dict.fromkeys(notes)),
        **figures,
    )
    return row, Sketch.of(body, matrix, found.norms, used.points[used.boundary])


def compare(
    cloud: NodeCloud | ArrayLike,
    schemes: Sequence[Scheme] | Mapping[str, Scheme] | None = None,
    exact: Data | None = None,
    *,
    operator: Operator | None = None,
    source: RegionData | None = None,
    conditions: Conditions | None = None,
    coordinates: str = "cartesian",
    progress: bool = False,
) -> Comparison:
    """Sparsity, stability, error and time of several schemes, side by side.

    Parameters
    ----------
    schemes
        A list, or a dict by name. Each is an influence set, or a dict with any of ``neighbors``,
        ``kernel``, ``degree`` and ``solver``. Default: a selection that suits the cloud.
    exact
        A solution, as a function of (M, d) points. The problem is then -Δu = -Δ exact with its
        values on the boundary, and the errors are reported. Without it, it is -Δu = 1 with u = 0.
    operator, source, conditions, coordinates
        Another problem, as for ``solve``. A cloud without a boundary is only assembled on. Of
        several materials, the rows of the largest are described.

    Examples
    --------
    >>> import rbffd
    >>> square = rbffd.grid(rbffd.geometry.Box([0, 0], [1, 1]), 0.1)
    >>> [row.nonzeros for row in compare(square, [{"neighbors": Within(1), "degree": 3}, Within(1)])]
    [5.0, None]
    """
    whole = as_cloud(cloud)
    named = _named(_default_schemes(InUse(whole).cloud) if schemes is None else schemes, progress)
    truth = None if exact is None else InUse(whole).sample(exact, "exact")
    if source is None and exact is not None:
        if operator is not None or conditions is not None or coordinates != "cartesian" or not callable(exact):
            raise InputError(
                "Give the source too: it is worked out only for an exact function and the default problem."
            )
        source = _minus_laplacian(exact, whole)
    operator = -Laplacian() if operator is None else operator
    conditions = Dirichlet(0.0 if exact is None else exact) if conditions is None else conditions
    given = whole, operator, 1.0 if source is None else source, conditions
    runs = (_run(name, Problem(*given, method, 1e-12, coordinates), solver, truth) for name, method, solver in named)
    rows, sketches = zip(*runs, strict=True)
    return Comparison(rows, sketches, whole.source)
