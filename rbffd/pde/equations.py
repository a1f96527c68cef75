"""The rows of a boundary value problem: the equation at each free node, and the condition at each ghost."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ..assembly import build, evaluate_coefficients
from ..basis.operators import Functionals, Operator, along
from ..errors import InputError
from ..neighbors.findings import Findings
from ..neighbors.method import Method
from ..neighbors.sets import Nearest
from ..nodes.cloud import NodeCloud
from ..nodes.sides import unit
from ..validation import Array
from .boundary import Boundary
from .ghosts import place_ghosts, with_ghosts


class Equations(NamedTuple):
    """``matrix`` has a column for each of ``points``: the cloud's nodes, then the ghosts.

    Row i belongs to the point ``unknowns[i]``. The first ``len(nodes)`` rows are the equation, with
    the coefficients ``functionals``; the others are flux conditions.
    """

    matrix: csr_array
    points: Array
    unknowns: Array
    nodes: Array
    functionals: Functionals


def _with_condition(equation: Functionals, a: Array, b: Array) -> Functionals:
    """The equation and a u + b · grad u as two operators, which then share their sets."""
    dim, own = b.shape[1], [tuple(order) for order in equation.orders.tolist()]
    first = [(0,) * dim, *(along(axis, 1, dim) for axis in range(dim))]
    orders = sorted({*own, *first})
    coefficients = np.zeros((2, len(orders), len(a)))
    coefficients[0, [orders.index(order) for order in own]] = equation.coefficients[0]
    coefficients[1, [orders.index(order) for order in first]] = np.vstack([a, b.T])
    return Functionals(np.array(orders), coefficients)


def build_equations(
    cloud: NodeCloud,
    operator: Operator,
    boundary: Boundary,
    method: Method,
    findings: Findings,
    owned: Array | None = None,
    places: Array | None = None,
) -> Equations:
    """The rows of all free nodes, or of those in the mask ``owned``. The ghosts' ``places`` may be known already."""
    plain = np.ones(len(cloud), bool) if owned is None else owned.copy()
    ghosts = np.flatnonzero(plain[boundary.flux])
    plain[boundary.fixed] = plain[boundary.flux] = False
    pool = method.pool(cloud)
    # Solvers run severalfold faster with near nodes numbered together, as those of a grid are already.
    order: Array = np.arange(len(cloud)) if cloud._lattice is not None else pool.search().order
    inner, outer = order[plain[order]], boundary.flux[ghosts]
    nodes = np.append(inner, outer)
    centres = cloud.points[nodes]
    functionals = evaluate_coefficients([operator], pool, centres, nodes, method, findings)
    if functionals.order > 2 and len(boundary.fixed) + len(boundary.flux):
        raise InputError(
            f"solve takes equations of second order, which need one condition a node, but {operator} has order "
            f"{functionals.order}. Split it into second-order equations, or use assemble()."
        )
    places = place_ghosts(pool, boundary.flux, unit(boundary.b)) if places is None else places
    pool, count = with_ghosts(pool, boundary.flux, places), len(inner)
    (matrix,) = build(pool, centres[:count], inner, functionals.take(slice(count)), method, findings)
    if len(outer):
        both = _with_condition(functionals.take(slice(count, None)), boundary.a[ghosts], boundary.b[ghosts])
        # With ghosts in 3D, the smoothest kernel gains little and can cost multigrid several times the iterations.
        neighbors = method.neighbors if isinstance(method.neighbors, Nearest) else None
        full = replace(method, neighbors=neighbors, stamp=False, smoothest=cloud.dim < 3)
        matrix = vstack([matrix, *build(pool, centres[count:], outer, both, full, findings)], format="csr")
    return Equations(matrix, pool.points, np.append(nodes, len(cloud) + ghosts), nodes, functionals)
