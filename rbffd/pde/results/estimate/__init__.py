"""The error of a solution, by solving for it with the same matrix and an estimate of what its rows miss.

That *defect* is what a second scheme makes of the solution. Its formulas and its elements have a higher degree, and it
looks at Dirichlet data between the nodes.
"""

from typing import NamedTuple

import numpy as np

from ....basis.by_pixel import ByPixel
from ....basis.complex import spread_of
from ....basis.data import in_all_regions, probe
from ....basis.operators import raw_terms
from ....errors import quietly
from ....nodes.cloud import Cloud
from ....nodes.graphs import links_from
from ....solvers.plan import Solver
from ....spatial.search import Search
from ....validation import Array, place
from ...conditions import Dirichlet
from ...point_sources import all_wells
from ...rows.block import Kind
from ...solve import RowFacts
from ...solve.inverse import Inverse
from ...solve.space import Space
from ...steps import Discretized
from .defects import Restatement, find_defects

_TOL = 1e-4
"""The relative residual to which the error is solved for. Its smooth part has the least residual, and matters most."""

SATURATION = 0.3
"""The second scheme is taken to have this share of the first one's error, which their difference therefore lacks."""

_SECTORS, _CONTRAST = 4, 5.0
"""Where so many sectors meet, with conductivities this far apart, u can be as singular as r^0.1 and worse."""

_BESIDE_WELLS = 2.5
"""Within so many spacings of a point source, the values at the nodes are only rough."""

WILD = 0.25
"""Beyond this share of the range, an estimate is no more than a sign of trouble."""


class Estimate(NamedTuple):
    """The estimated ``errors`` at the nodes, and their ``causes``, in the same unit, which are large where nodes lack.

    ``outline`` is the part of the errors that comes of a boundary whose shape is not known. ``conserved`` is the share
    of the rows that are conservative, and ``notes`` are warnings. The ``span`` is the range of the solution, or its
    size if it is a constant. It leaves out the nodes in the mask ``beside_wells``.
    """

    errors: Array
    causes: Array
    outline: Array
    conserved: float
    notes: list[str]
    span: float
    beside_wells: Array


def _span(values: Array) -> float:
    size, spread = np.abs(values).max(), spread_of(values)
    return float(max(spread if spread > 1e-9 * size else size, 1e-300))


def _outline_errors(steps: Discretized, values: Array) -> Array:
    """Return what an uncertain boundary adds: its offset, times the gradient of u less that of a Dirichlet function."""
    errors, offsets = np.zeros(len(values)), steps.plan.geometry.cloud.doubts
    for own, samples in zip(steps.plan.geometry.bodies, steps.samples, strict=True):
        if offsets is None or own.connectivity is None or not (nodes := np.flatnonzero(offsets[own.body.nodes])).size:
            continue
        points, u, boundary = own.cloud.points, values[own.body.nodes], samples.equation.boundary
        places, ends = links_from(own.connectivity.links, nodes)
        starts, changes = nodes[places], u[ends] - u[nodes[places]]
        for name, condition in boundary.conditions.items():
            if isinstance(condition, Dirichlet) and callable(condition.g):
                given = np.flatnonzero(np.isin(starts, boundary.members[name]))
                from_function = u[ends[given]] - probe(condition.g, points[ends[given]])
                changes[given] = np.fmin(abs(changes[given]), abs(from_function))
        slopes = np.abs(changes) / np.linalg.norm(points[ends] - points[starts], axis=1).clip(1e-300)
        np.maximum.at(errors, own.body.nodes[starts], slopes * offsets[own.body.nodes[starts]])
    return errors


def well_radii(cloud: Cloud, points: Array) -> Array:
    """Return the distance from each point source within which the error is not estimated, since u is infinite there."""
    search = Search(cloud.points[cloud.used])
    return np.asarray(
        _BESIDE_WELLS * search.query(search.points[search.closest(points)[1]], cloud.dim + 1)[1] * (cloud.dim > 1)
    )


def _round_wells(steps: Discretized) -> tuple[Array, Array]:
    """Mask the nodes within that distance of a point source, and those up to twice as far."""
    cloud, problem = steps.plan.geometry.cloud, steps.problem
    if not problem.wells or cloud.dim == 1:
        return np.zeros(len(cloud), bool), np.zeros(len(cloud), bool)
    points = all_wells(problem.wells, cloud.dim).points
    (distances, nearest), radii = (
        Search(points).closest(cloud.points),
        well_radii(problem.method.first_cloud or cloud, points),
    )
    return (beside := distances < radii[nearest]), (distances < 2 * radii[nearest]) & ~beside


def _notes(steps: Discretized, errors: Array, values: Array) -> list[str]:
    """Return the reasons for which the estimate itself cannot be trusted."""
    cloud, bodies, notes, worst = steps.plan.geometry.cloud, steps.plan.geometry.bodies, [], errors.argmax()
    sectors, least, most = np.zeros(len(cloud)), np.full(len(cloud), np.inf), np.zeros(len(cloud))
    for own, samples in zip(bodies if len(bodies) > 1 else [], steps.samples, strict=False):
        assert own.cloud.sides is not None
        nodes, conductivity = own.body.nodes[own.cloud.boundary], samples.equation.conductivity()
        sectors[nodes] += np.maximum(1, np.bincount(own.cloud.sides.nodes)[own.cloud.boundary] // cloud.dim)
        least[nodes], most[nodes] = np.minimum(least[nodes], conductivity), np.maximum(most[nodes], conductivity)
    sectors[cloud.boundary] += 1
    diffusions = (term.divergence.k for term in raw_terms(steps.problem.operator, cloud.dim) if term.divergence)
    by_pixel = [own.crossings(_CONTRAST) for k in diffusions for own in in_all_regions(k) if isinstance(own, ByPixel)]
    if (sharp := np.vstack([cloud.points[(sectors >= _SECTORS) & (most > _CONTRAST * least)], *by_pixel])).size:
        notes.append(
            f"The estimate may be several times too small round {place(sharp[0])}, where unlike "
            "materials meet at a point. The solution can be so singular there that no nodes resolve it."
        )
    if errors[worst] > WILD * spread_of(values) > 1e-9 * np.abs(values).max():
        notes.append(
            f"The estimate is {errors[worst] / spread_of(values):.0%} of the range at {place(cloud.points[worst])}, so "
            "the nodes do not resolve the solution, and the estimate itself is rough. Refine them."
        )
    hidden = np.concatenate([own.geometry.body.nodes[own.ghosts.nodes] for own in steps.plan.bodies])
    singular = np.concatenate([own.body.nodes[own.singular] for own in bodies])
    if (bare := np.intersect1d(hidden, singular)).size:
        notes.append(
            f"The estimate does not see the heat that may be lost round {place(cloud.points[bare[0]])}, where no "
            "cells could be made."
        )
    return notes


def estimate(
    steps: Discretized,
    facts: RowFacts,
    space: Space,
    inverse: Inverse | Solver,
    columns: Array,
    restated: Restatement | None = None,
) -> Estimate:
    """Estimate the error of a solution at the nodes, given the values of all degrees of freedom."""
    own, values = facts.unknowns, columns[: len(steps.plan.geometry.cloud)]
    outline = _outline_errors(steps, values)
    with quietly():
        with space.separately():
            higher, others = (defect[own] for defect in find_defects(steps, columns, space.agree, restated))
        resolved, unresolved = (abs(space.at_nodes(inverse.solve(defect, _TOL).x, None)) for defect in (higher, others))
    errors = outline + resolved / (1 - SATURATION) + unresolved
    causes = space.summed(np.bincount(own, (abs(higher) + abs(others)) / facts.norms, len(columns)).astype(float))[
        : len(values)
    ]
    conserved = space.sum((facts.kinds == Kind.CONSERVATIVE) & (own < len(values))) / space.sum(own < len(values))
    beside, round_those = _round_wells(steps)
    for own in (errors, causes) if beside.any() else ():
        own[beside] = np.minimum(own[beside], own[round_those].max(initial=0))
    values = values if beside.all() else values[~beside]
    return Estimate(errors, causes, outline, conserved, _notes(steps, errors, values), _span(values), beside)
