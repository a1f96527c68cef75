"""What the conditions leave open: rigid motions of a piece of the domain, and the level of an enclosed pressure."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...errors import InputError, warn
from ...nodes.graphs import incidence
from ...validation import Array, place
from .system import VectorSystem

_HELD, _HELD_FLAT = 2e-3, 1e-5
"""A motion is free if no restraint resists more than a share of it. The first holds if a curved wall slips, since the
fitted normals of a circle err by less. The second allows only for rounded coordinates, so a slender beam is held."""

_WEAK = 0.1
"""A curved wall that resists less than this share of a motion may be a polygon or a coarse fit of a round one."""

_UNBALANCED = 5e-3
"""Loads balance if their resultant is below this share of their sum of sizes. Quadrature leaves less of rough ones."""

_LEAKING, _CORNERS = 0.01, 0.2
"""The inflow may differ from the outflow by the first share of their sum, and by the second share of what passes one
facet, which a jump of the data at a corner may cost."""


class Freedom(NamedTuple):
    """K vectors of unknowns that solve the homogeneous problem, as the columns of ``vectors``.

    The columns of ``reliefs`` are loads that can balance any others, and their products with a solution are to be 0.
    """

    vectors: Array
    reliefs: Array


def rigid_motions(points: Array, is_axisymmetric: bool) -> Array:
    """Return the (N d, K) translations and then rotations of some points, which move them by up to about 1."""
    (count, dim), offsets = points.shape, points - points.mean(axis=0)
    motions = [np.tile(own, (count, 1)) for own in np.eye(dim)[int(is_axisymmetric) :]]
    for first, second in () if is_axisymmetric else combinations(range(dim), 2):
        motions.append(offsets @ (np.outer(*np.eye(dim)[[first, second]]) - np.outer(*np.eye(dim)[[second, first]])))
        motions[-1] /= np.abs(offsets).max()
    return np.column_stack([own.ravel() for own in motions])


def _described(points: Array, motion: Array) -> str:
    """Name a rigid motion of some points."""
    dim, centre = points.shape[1], points.mean(axis=0)
    fit = np.linalg.lstsq(np.column_stack([np.ones(len(points)), points - centre]), motion)[0]
    shift, spin, size = fit[0], fit[1:], np.ptp(points, axis=0).max()
    if np.abs(spin).max() * size < 0.1 * np.abs(shift).max():
        return f"move along {place((shift / np.linalg.norm(shift)).round(3) + 0)}"
    through = centre - shift @ np.linalg.pinv(spin, 1e-6)
    through = place((through / size).round(3) * size + 0)
    if dim == 2:
        return f"turn about {through}"
    axis = np.array([spin[1, 2], spin[2, 0], spin[0, 1]])
    return f"turn about the axis along {place((axis / np.linalg.norm(axis)).round(3) + 0)} through {through}"


def _pieces(system: VectorSystem) -> Array:
    """Number the unknowns by the connected piece that they are in."""
    plan, count = system.plan.plan, len(system.plan.plan.geometry.cloud)
    graph = csr_array((count, count)) if plan.unknowns.ties is None else abs(plan.unknowns.ties)
    for own in plan.geometry.bodies:
        assert own.mesh is not None
        cells = incidence(own.body.nodes[own.mesh.simplices], count).astype(float)
        graph = graph + cells.T @ cells
    labels = connected_components(graph, directed=False)[1][plan.unknowns.nodes[system.plan.unknowns]]
    return np.unique(labels, return_inverse=True)[1]


def _free_motions(system: VectorSystem, members: Array) -> Array:
    """Return as columns the rigid motions of a piece that neither a restraint nor a periodic side resists."""
    plan, dim, free = system.plan, system.dim, system.restraints.free
    of_all = rigid_motions(plan.points[members], plan.plan.geometry.radius is not None)
    motions: Array = np.zeros((plan.size, dim, of_all.shape[1]))
    motions[members] = of_all.reshape(len(members), dim, -1)
    motions = motions.reshape(plan.size * dim, -1)
    resisted = [motions - free @ (free.T @ motions)]
    if (ties := plan.plan.unknowns.ties) is not None:  # a rotation must take each periodic side along with its twin
        nodes, shifted = plan.plan.geometry.cloud.points, ties @ plan.plan.geometry.cloud.points
        fit = np.linalg.lstsq(
            np.column_stack([np.ones(len(members)), plan.points[members]]), of_all.reshape(len(members), -1)
        )[0]
        resisted.append(((shifted - nodes) @ fit[1:]).reshape(-1, of_all.shape[1]))
    stacked = np.vstack(resisted)
    stacked = stacked[stacked.any(axis=1)]
    directions = linalg.eigh(stacked.T @ stacked)[1]
    limit = _HELD if system.has_curved_wall else _HELD_FLAT
    shares = np.abs(stacked @ directions).max(axis=0, initial=0)
    if system.has_curved_wall and (is_weak := (shares >= limit) & (shares < _WEAK)).any():
        motion = (motions @ directions[:, is_weak.argmax()]).reshape(-1, dim)[members]
        warn(
            "Only a slight lack of roundness keeps the body from the motion to "
            f"{_described(plan.points[members], motion)}. "
            "So the result may be far off in that motion. Hold it otherwise too, or refine the wall that slips."
        )
    return np.asarray(motions @ directions[:, shares < limit])


def _require_balance(system: VectorSystem, members: Array, motions: Array) -> None:
    loads = system.loads
    resultants = loads @ motions
    worst = motions @ resultants
    doubt = (_HELD if system.has_curved_wall else 1e-12) * np.abs(loads).sum() * np.abs(worst).max()
    if abs(loads @ worst) > _UNBALANCED * (np.abs(loads) @ np.abs(worst)) + doubt:
        points, motion = system.plan.points[members], worst.reshape(-1, system.dim)[members]
        which = "The body" if len(members) == system.plan.size else f"The piece at {place(points[0])}"
        raise InputError(
            f"{which} is free to {_described(points, motion)}, and its loads do not balance in that motion, so "
            "it has no equilibrium. Hold it with Dirichlet or Slip, or check the loads."
        )


def _level_of_pressure(system: VectorSystem, in_piece: Array) -> Array | None:
    """Return the unknowns of the pressure 1 in a piece, if nothing fixes its level."""
    count, of_pressures = system.count, []
    for own in system.pressures:
        of_pressures.append(own.to_own.T @ (own.part.to_own @ in_piece) > 0)
    ones = np.concatenate(of_pressures) / system.scales
    level = np.append(np.zeros(count), ones)
    forces = system.team.total(system.momentum @ (system.to_all @ level))
    left = system.team.total(system.matrix @ level)
    is_compressible = np.abs(left[count:] / system.scales).sum() > 1e-11 * system.softness @ (ones > 0)
    if not ones.any() or is_compressible or np.abs(left[:count]).max() > 10 * _HELD * np.abs(forces).max():
        return None
    return level


def _require_no_leak(system: VectorSystem, level: Array) -> None:
    flows = -system.rhs * level
    mesh = system.plan.plan.bodies[0].geometry.mesh
    assert mesh is not None
    radius = system.plan.plan.geometry.radius
    through_facet = (
        np.abs(system.given).max()
        * np.median(mesh.facets.areas)
        * (1.0 if radius is None else radius.weight(mesh.points).max())
    )
    if abs(flows.sum()) > _LEAKING * np.abs(flows).sum() + _CORNERS * through_facet:
        angle = 1.0 if radius is None else radius.angle
        if any(np.any(own.material.properties.get("expansion", 0)) for own in system.plan.parts):
            raise InputError(
                "The body is enclosed and incompressible, so its volume cannot change as its expansion and its "
                "conditions ask. Leave it a free side, or take a Poisson ratio below 0.5."
            )
        raise InputError(
            f"The volume is enclosed and incompressible, but the conditions let {abs(flows.sum()) * angle:.4g} more "
            f"flow {'in than out' if flows.sum() > 0 else 'out than in'}, so there is no solution. Balance them, or "
            "give an outlet Traction(0)."
        )


def find_freedom(system: VectorSystem) -> Freedom:
    """Find what is left open, and refuse loads and flows that do not balance."""
    pieces, free, extra = _pieces(system), system.restraints.free, len(system.scales)
    vectors, reliefs = [np.empty((len(system.rhs), 0))], [np.empty((len(system.rhs), 0))]
    volumes = np.sum([part.to_rows.sum(axis=1) for part in system.plan.parts], axis=0)
    volumes = np.repeat(system.team.total(volumes), system.dim)
    for piece in range(pieces.max() + 1):
        if (motions := _free_motions(system, members := np.flatnonzero(pieces == piece))).size:
            _require_balance(system, members, motions)
            vectors.append(np.pad(free.T @ motions, [(0, extra), (0, 0)]))
            reliefs.append(np.pad(free.T @ (volumes[:, None] * motions), [(0, extra), (0, 0)]))
        if extra and (level := _level_of_pressure(system, 1.0 * (pieces == piece))) is not None:
            _require_no_leak(system, level)
            vectors.append(level[:, None])
            reliefs.append(
                np.append(np.zeros(system.count), system.scales * system.pressure_volumes)[:, None]
                * (level[:, None] > 0)
            )
    return Freedom(np.hstack(vectors), np.hstack(reliefs))
