"""The force on each group: what its loads put in, and what its restraints must, by the residuals of their rows."""

import numpy as np

from ...nodes.groups import facets_of_group
from ...validation import Array
from ..conditions import REST
from ..geometry.boundary import AXIS
from ..geometry.pieces import with_strips
from .form import tractions_at
from .planning import Part
from .restraints import Hold
from .system import VectorSystem


def _shares(hold: Hold, dim: int) -> tuple[Array, Array]:
    """Return the unknowns of a hold, once for each of their facets, and their shares of the force along each axis."""
    side, pairs = hold.part.sides[hold.key], hold.pairs
    rows = hold.rows(pairs.own if len(pairs.own) else hold.members)
    if side.slips:  # it takes only what no given component does
        return rows, 1e-9 * pairs.normals**2 + 1e-18
    return rows, np.tile([1.0 * (own is not None) for own in side.given], (len(rows), 1))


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
    dim, size, geometry = system.dim, system.plan.size, system.plan.plan.geometry
    holds = [(hold, *_shares(hold, dim)) for hold in system.restraints.holds if hold.key != AXIS]
    totals, found = np.zeros((size + 1, dim)), dict[str, Array]()  # the last row takes the tied unknowns
    for _, rows, shares in holds:
        np.add.at(totals, rows, shares)
    residuals = system.team.total(system.momentum @ values) - system.loads - loads
    reactions = np.pad(residuals.reshape(-1, dim), [(0, 1), (0, 0)]) * (totals > 0)
    of_parts = [_loads_on_facets(part) for part in system.plan.parts]
    if dim == 3:
        in_volume = (system.body_forces() + loads).reshape(-1, dim).sum(axis=0)
        reactions = _balanced(reactions, in_volume + sum(own.sum(axis=0) for own in of_parts))
    for part, on_facets in zip(system.plan.parts, of_parts, strict=True):
        own = part.plan.geometry
        assert own.mesh is not None
        keys, names = own.facet_keys(), list(own.boundary.conditions)
        for hold, rows, shares in (each for each in holds if each[0].part is part):
            forces = reactions[rows] * shares / totals[rows].clip(1e-300)
            if len(hold.pairs.own):
                np.add.at(on_facets, hold.pairs.facets, forces)
            else:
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
