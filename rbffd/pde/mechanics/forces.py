"""The force on each group: what its loads put in, and what its restraints must, by the residuals of their rows."""

import numpy as np

from ...nodes.groups import facets_of_group
from ...validation import Array
from ..conditions import REST
from ..geometry.boundary import AXIS
from .restraints import Hold
from .system import VectorSystem


def _shares(hold: Hold, dim: int) -> tuple[Array, Array]:
    """Return the unknowns of a hold, once for each of their facets, and how much each takes of the force along each
    axis."""
    side, pairs = hold.part.sides[hold.key], hold.pairs
    rows = hold.rows(pairs.own if len(pairs.own) else hold.members)
    if side.slips:  # it takes only what no given component does
        return rows, 1e-9 * pairs.normals**2 + 1e-18
    return rows, np.tile([1.0 * (own is not None) for own in side.given], (len(rows), 1))


def find_forces(system: VectorSystem, values: Array, loads: Array | float = 0.0) -> dict[str, Array]:
    """Return the force that acts on the body through each group, for some displacements and pressures.

    Further ``loads`` may act beside the system's. Periodic sides are left out, and so are groups that have neither a
    face nor a restraint.
    """
    dim, size, geometry = system.dim, system.plan.size, system.plan.plan.geometry
    reactions = np.pad((system.momentum @ values - system.loads - loads).reshape(-1, dim), [(0, 1), (0, 0)])
    holds = [(hold, *_shares(hold, dim)) for hold in system.restraints.holds if hold.key != AXIS]
    totals, found = np.zeros((size + 1, dim)), dict[str, Array]()
    for _, rows, shares in holds:
        np.add.at(totals, rows, shares)
    for form in system.forms:
        own = form.part.plan.geometry
        assert own.mesh is not None
        on_facets, keys, names = (
            np.zeros((len(own.mesh.facets.nodes), dim)),
            own.facet_keys(),
            list(own.boundary.conditions),
        )
        for station, tractions in zip(form.on_facets.each, form.tractions, strict=True):
            assert station.quadrature is not None
            np.add.at(
                on_facets,
                station.quadrature.which,
                (station.quadrature.flat_weights[..., None] * tractions).sum(axis=1),
            )
        for hold, rows, shares in (each for each in holds if each[0].part is form.part):
            forces = reactions[rows] * shares / totals[rows].clip(1e-300)
            if len(hold.pairs.own):
                np.add.at(on_facets, hold.pairs.facets, forces)
            else:
                found[hold.key] = found.get(hold.key, 0.0) + forces.sum(axis=0)
        is_outer = np.array([name in form.part.sides or name == AXIS for name in names] + [False])[keys]
        for name in dict.fromkeys([*own.cloud.groups, REST]):
            facets = keys == names.index(name) if name in names else np.zeros(len(keys), bool)
            facets |= facets_of_group(own.cloud, own.mesh, name) if name in own.cloud.groups else False
            if (facets & is_outer).any() or name == REST:
                found[name] = found.get(name, 0.0) + on_facets[facets & is_outer].sum(axis=0)
    # Round an axis, the radial forces on a ring cancel.
    return (
        found
        if geometry.radius is None
        else {name: geometry.radius.angle * own * [0, 1] + 0 for name, own in found.items()}
    )
