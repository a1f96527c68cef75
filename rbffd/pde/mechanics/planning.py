"""The plan of a vector problem. It is that of a scalar one with insulated sides, with more singular places."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from ...assembly.method import Method
from ...basis.data import in_all_regions, is_number, map_regions, subset, takes_normals
from ...basis.operators import Diffusion, Identity
from ...errors import InputError, warn
from ...nodes.cloud import Cloud
from ...nodes.graphs import incidence, mask
from ...nodes.sides import unit
from ...validation import Array, place, sample
from ..by_region import source_in
from ..geometry import Geometry, make_geometry
from ..geometry.body import BodyGeometry
from ..geometry.boundary import AXIS, INTERFACE
from ..laws.split import everywhere
from ..plan import Plan, Settled, make_plan
from ..plan.body import BodyPlan
from ..problem import Demands, Problem
from ..rows.block import Kind
from .conditions import Side, split_conditions
from .materials import Continuum, Material, require_allowed
from .team import Team
from .vectors import components

_TIGHT = 4
"""A hollow with a radius of fewer spacings gets a patch that wide, over which most of its stress fades. There,
cubic elements are ten times as accurate as the interpolants."""

_ABRUPT = 3.0
"""A modulus that changes by this factor within a cell puts a kink into u, which the interpolants would cross."""


class VectorProblem(NamedTuple):
    """operator(u) = source on a cloud, as the user gave it. The ``density`` serves vibrations."""

    cloud: Cloud
    operator: Continuum
    source: Any
    conditions: Any
    method: Method
    tol: float
    coordinates: str
    density: Any = 1.0
    team: Team = Team()


class Part(NamedTuple):
    """One body with its data: the components of its body ``force``, and the condition of each of its ``sides``.

    The matrix ``to_rows`` adds the body's rows up to those of the whole, as integrals. ``to_own`` leads from the
    unknowns of one component to the body's own degrees of freedom. ``volumes`` are those of its rows; a row that
    several ranks have has a share of its volume on each.
    """

    plan: BodyPlan
    material: Material
    force: list[Any]
    density: Any
    sides: Mapping[str, Side]
    to_rows: csr_array
    to_own: csr_array
    volumes: Array


class VectorPlan(NamedTuple):
    """The ``plan`` of the scalar ``reference`` problem, and its ``parts``.

    Each component has these degrees of freedom as its ``unknowns``, and the rows of those have ranks as ``owners``.
    """

    reference: Problem
    plan: Plan
    parts: list[Part]
    unknowns: Array
    owners: Array

    @property
    def size(self) -> int:
        """The number of unknowns of one component."""
        return len(self.unknowns)

    @property
    def points(self) -> Array:
        """The place of each of those."""
        points = np.empty((len(self.plan.unknowns.nodes), self.plan.geometry.cloud.dim))
        for own, numbers in zip(self.plan.bodies, self.plan.unknowns.of_bodies, strict=True):
            points[numbers] = own.points
        return np.asarray(points[self.unknowns])

    def spread(self, values: Array) -> Array:
        """Turn values of those unknowns into values of all degrees of freedom."""
        found = np.zeros((len(self.plan.unknowns.nodes), *values.shape[1:]))
        found[self.unknowns] = values
        return self.plan.unknowns.completed(found)


def _reference(problem: VectorProblem, conditions: Any) -> Problem:
    """Return the scalar problem. It tells apart all regions that any data do, and knows the stiffer ones."""
    properties = vars(problem.operator)["_properties"]
    stiffness = properties.get("young", properties.get("viscosity"))
    for name, data in (properties | {"capacity": problem.density}).items():
        if (
            name != "expansion"
            and isinstance(data, Mapping)
            and (picks := problem.cloud.regions.pick(list(data))).min() < 0
        ):
            raise InputError(
                f"{name} is missing for {problem.cloud.regions.describe(int(picks.argmin()))}. Give one for "
                "each region."
            )
    operator = -Diffusion(
        map_regions(stiffness, lambda own: own if all(map(is_number, in_all_regions(stiffness))) else 1.0)
    )
    for data in (own for own in (*properties.values(), problem.source, problem.density) if isinstance(own, Mapping)):
        operator += dict.fromkeys(data, 0.0) * Identity()
    method = replace(
        problem.method, neighbors=None, kernel=None, compact=False, progress=False, corner_logarithms=False
    )
    return Problem(problem.cloud, operator, 0.0, conditions, method, problem.tol, problem.coordinates, True)


def _singular_in(own: BodyGeometry, sides: Mapping[str, Side]) -> Array:
    """Mask the nodes at which the stress may be singular, though a scalar problem with insulated sides is smooth.

    In 2D, those are all corners and all ends of a condition. In 3D patches are dear, so only the edges of a clamped
    side and of an interface count, and the lines and points that are held.
    """
    assert own.mesh is not None and own.cloud.sides is not None
    cloud, facets, keys, names = own.cloud, own.mesh.facets.nodes, own.facet_keys(), list(own.boundary.conditions)
    found = mask(own.cloud.sides.nodes[own.cloud.sides.at_corner()], len(cloud)) & (cloud.dim == 2)
    is_mirror = np.array(
        [
            name == AXIS or (name not in sides and name != INTERFACE) or (name in sides and _is_mirror(sides[name]))
            for name in names
        ]
        + [False]
    )[keys]
    for key, name in enumerate(names):
        is_own, is_held = keys == key, name in sides and sides[name].restrains
        if cloud.dim == 2 or name == INTERFACE or (is_held and not _is_mirror(sides[name])):
            found |= mask(facets[is_own], len(cloud)) & mask(facets[~is_own & ~is_mirror], len(cloud))
        if is_held and not is_own.any():
            found[own.boundary.members[name]] = True
    return found


def _on_tight_hollows(own: BodyGeometry) -> Array:
    """Mask the nodes of holes and fillets in 2D whose radius is only a few spacings."""
    assert own.mesh is not None and own.mesh.sides is not None
    nodes, normals = own.mesh.facets.nodes, own.mesh.sides.normals[own.mesh.facets.sides]
    turns = np.einsum("fa,fa->f", normals[:, 0] - normals[:, 1], unit(np.diff(own.cloud.points[nodes], axis=1)[:, 0]))
    return mask(nodes[turns > 1 / _TIGHT], len(own.cloud)) & (own.cloud.dim == 2)


def _is_mirror(side: Side) -> bool:
    """Tell whether a condition may be that of a plane of symmetry."""
    return side.slips or sum(own is not None for own in side.given) == 1


def _in_body(geometry: Geometry, own: BodyGeometry, data: Any) -> Any:
    whole = geometry.in_use.whole
    if isinstance(data, list):
        return [_in_body(geometry, own, each) for each in data]
    return data if data is None or isinstance(data, bool) else subset(data, len(whole), whole.used[own.body.nodes])


def _scaled(data: Any, factor: float) -> Any:
    return (lambda x: factor * np.asarray(data(x))) if callable(data) else factor * data


def _require_finite(own: BodyGeometry, name: str, side: Side) -> None:
    """Check the load of a side at its nodes."""
    assert own.cloud.sides is not None
    sides = own.cloud.sides.take(mask(own.boundary.members[name], len(own.cloud))[own.cloud.sides.nodes])
    for data in side.traction or [side.pressure] * (side.pressure is not None):
        function = (lambda x, data=data: data(x, sides.normals.copy())) if takes_normals(data) else data
        sample(function, own.cloud.points, f"The load on {name!r}", sides.nodes)


def _warn_of_jumps(name: str, values: Array, own: BodyGeometry) -> None:
    assert own.mesh is not None
    in_cells = values[own.mesh.simplices]
    if (ratios := in_cells.max(axis=1) / in_cells.min(axis=1)).max() > _ABRUPT:
        warn(
            f"{name} changes {ratios.max():.2g}-fold within one cell, at "
            f"{place(own.cloud.points[own.mesh.simplices[ratios.argmax(), 0]])}, so the result may be far off. If it "
            "jumps there, give it by region. Otherwise refine the nodes."
        )


def _parts(
    problem: VectorProblem, plan: Plan, sides: Mapping[str, Side], unknowns: Array, is_own: Array
) -> Sequence[Part]:
    """Return the bodies with their data. The mask ``is_own`` has the degrees of freedom whose rows this rank owns."""
    geometry, rows, parts = plan.geometry, plan.rows, []
    firsts, regions = np.cumsum([0, *(len(own.nodes) for own in plan.bodies)]), geometry.cloud.regions
    placed = incidence(rows.unknowns[:, None], len(is_own)).T.tocsr()[unknowns] @ diags_array(
        1.0 * is_own[rows.unknowns]
    )
    sums = csr_array(placed if rows.sums is None else placed @ rows.sums)
    for number, own in enumerate(plan.bodies):
        body, points = own.geometry, own.geometry.cloud.points

        def local(data: Any, body: BodyGeometry = body) -> Any:
            return _in_body(geometry, body, source_in(regions, body.body.zones, data))

        properties = {name: local(data) for name, data in vars(problem.operator)["_properties"].items()}
        for name, data in properties.items():
            require_allowed(name, values := sample(data, points, name), points)
            if name in ("young", "viscosity") and not is_number(data):
                _warn_of_jumps(name, values, body)
        is_thin = vars(problem.operator)["_plane"] == "stress"
        material = Material.of(properties, is_thin, lambda data, points=points: sample(data, points, "poisson"))  # type: ignore[misc]
        in_body = {
            name: Side(*(_in_body(geometry, body, data) for data in side))
            for name, side in sides.items()
            if name in body.boundary.conditions
        }
        force = _in_body(
            geometry,
            body,
            components(source_in(regions, body.body.zones, problem.source), problem.cloud.points, "The source"),
        )
        for data in force:
            sample(data, points, "The source")
        force = [_scaled(data, -1 / vars(problem.operator)["_factor"]) for data in force]
        for name, side in in_body.items():
            _require_finite(body, name, side)
        if not (sample(density := local(problem.density), points, "The capacity") > 0).all():
            raise InputError("The capacity, which is the density, must be positive.")
        volumes = own.joined([block.volumes for block in own.blocks])
        to_rows = sums[:, firsts[number] : firsts[number + 1]] @ diags_array(volumes)
        to_own = rows.columns[number] if rows.columns else eye_array(len(own.points), format="csr")
        of_rows = own.joined([block.unknowns for block in own.blocks], int)
        shares = volumes / problem.team.total(np.bincount(of_rows, minlength=len(own.points)))[of_rows]
        parts.append(Part(own, material, force, density, in_body, csr_array(to_rows), to_own[:, unknowns], shares))
    return parts


def _require_space(problem: VectorProblem) -> None:
    name, dim = type(problem.operator).__name__, problem.cloud.dim
    if not problem.cloud.cells and problem.cloud.normals is None:
        raise InputError(f"{name} needs the boundary of these points, with normals. Use cloud.detect_boundary().")
    if dim not in (2, 3):
        raise InputError(f"{name} needs two or three dimensions, not {dim}.")
    if vars(problem.operator)["_plane"] == "stress" and (dim == 3 or problem.coordinates != "cartesian"):
        raise InputError("plane='stress' is for a thin plate in 2D. Leave it out in 3D and round an axis.")
    if problem.method.neighbors is not None or problem.method.kernel is not None or problem.method.compact:
        raise InputError(f"{name} has only conservative rows, so it takes neither neighbors nor a kernel.")
    if problem.method.degree < 2:
        raise InputError(f"{name} needs the degree 2 or more, not {problem.method.degree}.")


def plan_vectors(problem: VectorProblem) -> VectorPlan:
    """Plan the rows, and hand each body its data."""
    _require_space(problem)
    sides, scalar = split_conditions(problem.conditions, problem.cloud.points)
    geometry = make_geometry(reference := _reference(problem, scalar))
    geometry = geometry.widened(np.ones(len(geometry.cloud), bool))
    graded, hollow = np.zeros((2, len(geometry.cloud)), bool)
    for own in geometry.bodies:
        if own.cloud.sides is None or not own.is_meshed(everywhere(own)).all():
            bare = own.cloud.points[own.is_meshed(everywhere(own)).argmin()]
            raise InputError(
                f"{type(problem.operator).__name__} needs cells, and none could be made round {place(bare)}. "
                "Use a mesh or finer nodes."
            )
        graded[own.body.nodes] |= _singular_in(own, sides)
        hollow[own.body.nodes] |= _on_tight_hollows(own)
    reference = reference._replace(
        demands=Demands(everywhere, np.flatnonzero(geometry.spread(hollow, _TIGHT + 1)), False, graded)
    )
    team, owners = problem.team, problem.team.owners(geometry.cloud.points)
    plan = make_plan(geometry, reference, Settled(owners == team.rank, agree=team.agree))[0]
    assert (plan.rows.kinds == Kind.CONSERVATIVE).all()
    is_own = (owners := owners[plan.unknowns.nodes]) == team.rank
    unknowns = team.joined(plan.rows.unknowns[is_own[plan.rows.unknowns]])
    return VectorPlan(reference, plan, list(_parts(problem, plan, sides, unknowns, is_own)), unknowns, owners[unknowns])
