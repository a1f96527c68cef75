"""The force on each group: what its loads put in, and what its restraints must, by the residuals of their rows."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...nodes.graphs import mask
from ...nodes.groups import facets_of_group
from ...validation import Array
from ..conditions import REST
from ..geometry.boundary import AXIS
from ..geometry.pieces import with_strips
from .form import tractions_at
from .planning import Part
from .restraints import Hold
from .system import VectorSystem


class _Faces(NamedTuple):
    """P pieces of the held ``facets`` of one ``hold``, with b ``rows`` each; -1 stands for a point without one.

    The (P, d) ``weights`` are the area of each row's test function there, along the axes that the hold can push.
    """

    hold: int
    facets: Array
    rows: Array
    weights: Array


def _held_faces(number: int, hold: Hold) -> Iterator[_Faces]:
    """Yield the facets of a hold outside the patch, and the faces of elements; or else its points, as if they were."""
    plan, side = hold.part.plan, hold.part.sides[hold.key]
    assert plan.geometry.mesh is not None
    facets, faces = plan.geometry.mesh.facets, plan.elements and plan.elements.faces
    given, is_held = np.array([own is not None for own in side.given]), mask(hold.pairs.facets, len(facets.nodes))
    if not is_held.any():  # a point or a line takes all that is left at its nodes
        weights = np.tile(given * facets.areas.sum(), (len(hold.members), 1))
        yield _Faces(number, np.full(len(weights), -1), hold.rows(hold.members)[:, None], weights)
    plain = np.setdiff1d(np.flatnonzero(is_held), faces.quadrature.which if faces else [])
    pieces = [(plain, facets.nodes[plain], facets.areas[plain])]
    if faces and plan.elements:
        own = is_held[faces.quadrature.which]
        points = plan.elements.unknowns[faces.points[own]]
        pieces.append((faces.quadrature.which[own], points, faces.quadrature.facets.areas[own]))
    for which, points, areas in pieces:
        rows = np.where(points < 0, -1, hold.rows(points.clip(0).ravel()).reshape(points.shape))
        axes = 1e-9 * facets.normals[which] ** 2 + 1e-18 if side.slips else given  # given components come first
        yield _Faces(number, which, rows, axes * areas[:, None] / points.shape[1])


def _shared_out(held: list[_Faces], reactions: Array) -> list[Array]:
    """Return the (P, d) force on each of some held faces.

    A row on the edge between two holds has the force on both. So each face first takes the traction that its other rows
    show, and only what is left of such a row is shared by area.
    """
    size, dim = reactions.shape
    totals, of_holds = np.zeros((size, dim)), defaultdict[int, Array](lambda: np.zeros((size, dim)))
    for own in held:
        for sums in totals, of_holds[own.hold]:
            np.add.at(sums, own.rows, own.weights[:, None])
    tractions, left, guesses = reactions / totals.clip(1e-300), reactions.copy(), []
    for own in held:
        is_alone = (of_holds[own.hold][own.rows] > 0.999 * totals[own.rows]) & (own.rows >= 0)[..., None]
        mean = (tractions[own.rows] * is_alone).sum(axis=1) / is_alone.sum(axis=1).clip(1)
        guesses.append((mean * own.weights)[:, None] * (own.rows >= 0)[..., None])
        np.subtract.at(left, own.rows, guesses[-1])
    rest = left / totals.clip(1e-300)
    return [
        (guess + own.weights[:, None] * rest[own.rows]).sum(axis=1) for own, guess in zip(held, guesses, strict=True)
    ]


def _loads_on_facets(part: Part) -> Array:
    """Return the (F, d) force that the conditions put on each facet of a body."""
    geometry, elements = part.plan.geometry, part.plan.elements
    assert geometry.mesh is not None
    in_patch = np.isin(geometry.mesh.facets.cells, [] if elements is None else elements.patch.cells)
    quadratures = [with_strips(geometry.surface.quadrature(np.flatnonzero(~in_patch)))] if not in_patch.all() else []
    quadratures += [] if elements is None or elements.faces is None else [elements.faces.quadrature]
    forces = np.zeros((len(in_patch), geometry.cloud.dim))
    for own in quadratures:
        np.add.at(forces, own.which, (own.flat_weights[..., None] * tractions_at(part, own)).sum(axis=1))
    return forces


def _balanced(reactions: Array, loads: Array) -> Array:
    """Let the (M, d) reactions of the held rows balance the sum of all loads.

    In 3D, a facet ends at the chord of a curved edge, and no residual has the force on the strip beyond. That is a few
    parts in a thousand on coarse nodes. It is shared out among the reactions, in proportion to their sizes.
    """
    sizes = np.abs(reactions)
    return np.asarray(reactions - sizes / sizes.sum(axis=0).clip(1e-300) * (loads + reactions.sum(axis=0)))


def find_forces(system: VectorSystem, values: Array, loads: Array | float = 0.0) -> dict[str, Array]:
    """Return the force that acts on the body through each group, for some displacements and pressures.

    Further ``loads`` may act beside the system's. Periodic sides are left out, and so are groups that have neither a
    face nor a restraint.
    """
    dim, geometry, found = system.dim, system.plan.plan.geometry, dict[str, Array]()
    holds = [hold for hold in system.restraints.holds if hold.key != AXIS]
    held = [faces for number, hold in enumerate(holds) for faces in _held_faces(number, hold)]
    can_push = np.zeros((system.plan.size + 1, dim), bool)  # the last row takes the points without one
    for faces in held:
        np.logical_or.at(can_push, faces.rows, faces.weights[:, None] > 0)
    residuals = system.team.total(system.momentum @ values) - system.loads - loads
    reactions = np.pad(residuals.reshape(-1, dim), [(0, 1), (0, 0)]) * can_push
    of_parts = [_loads_on_facets(part) for part in system.plan.parts]
    if dim == 3:
        in_volume = (system.body_forces() + loads).reshape(-1, dim).sum(axis=0)
        reactions = _balanced(reactions, in_volume + sum(own.sum(axis=0) for own in of_parts))
    on_held = _shared_out(held, reactions)
    for part, on_facets in zip(system.plan.parts, of_parts, strict=True):
        own = part.plan.geometry
        assert own.mesh is not None
        keys, names = own.facet_keys(), list(own.boundary.conditions)
        for faces, forces in zip(held, on_held, strict=True):
            if (hold := holds[faces.hold]).part is part and len(hold.pairs.own):
                np.add.at(on_facets, faces.facets, forces)
            elif hold.part is part:
                found[hold.key] = found.get(hold.key, 0.0) + forces.sum(axis=0)
        is_outer = np.array([name in part.sides or name == AXIS for name in names] + [False])[keys]
        for name in dict.fromkeys([*own.cloud.groups, REST]):
            facets = keys == names.index(name) if name in names else np.zeros(len(keys), bool)
            facets |= facets_of_group(own.cloud, own.mesh, name) if name in own.cloud.groups else False
            if (facets & is_outer).any() or name == REST:
                found[name] = found.get(name, 0.0) + on_facets[facets & is_outer].sum(axis=0)
    if geometry.radius is None:
        return found
    return {name: geometry.radius.angle * own * [0, 1] + 0 for name, own in found.items()}  # radial forces cancel
