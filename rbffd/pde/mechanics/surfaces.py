"""The stress at the nodes of the boundary, corrected so that it has the tractions that the conditions give.

There a derivative across the boundary is one-sided, and is far less accurate than those along it. The conditions tell
what it should be. The correction is the least in energy, which leaves the strains along the boundary as they are.
"""

from typing import NamedTuple

import numpy as np

from ...basis.data import takes_normals
from ...nodes.sides import sum_by
from ...validation import Array, sample
from ..geometry.body import BodyGeometry
from .materials import Moduli
from .planning import Part

_DISTINCT = 0.2
"""Two sides at a node count as two from about 35 degrees between their normals on. Blunter ones count as their mean."""

_STIFFEST = 1e6
"""An incompressible material counts as one whose bulk modulus is so many times its shear modulus."""


def _sides_of(geometry: BodyGeometry, has_key: Array, singular: Array) -> tuple[Array, Array]:
    """Return the nodes of the facets in a mask that are not ``singular``, once for each side, with its true normal."""
    assert geometry.mesh is not None and geometry.mesh.sides is not None
    numbers, firsts = np.unique(geometry.mesh.facets.sides[has_key], return_index=True)
    (nodes, normals), facets = geometry.mesh.sides.take(numbers), np.flatnonzero(has_key)[firsts // geometry.cloud.dim]
    normals = geometry.surface.normals_at(facets, geometry.cloud.points[nodes], normals)
    return nodes[~singular[nodes]], normals[~singular[nodes]]


class KnownStresses(NamedTuple):
    """At each of some sorted ``nodes``, the (9, 9) projector on the tensors along which the stress is known, and the
    (9,) ``values`` of that projection."""

    nodes: Array
    projectors: Array
    values: Array

    @classmethod
    def of(cls, part: Part, singular: Array) -> "KnownStresses":
        """Collect the conditions at the nodes of a body, but those in the mask ``singular``."""
        geometry, dim = part.plan.geometry, part.plan.points.shape[1]
        names, found = list(geometry.boundary.conditions), [(np.empty(0, int), np.empty((0, 9, 10)))]
        for name, side in part.sides.items():
            nodes, normals = _sides_of(geometry, geometry.facet_keys() == names.index(name), singular)

            def at_nodes(data: object, nodes: Array = nodes, normals: Array = normals) -> Array:
                function = (lambda x: data(x, normals.copy())) if callable(data) and takes_normals(data) else data
                return sample(function, geometry.cloud.points, "The load", nodes)

            if not len(nodes):
                continue
            tractions = np.zeros(normals.shape)
            if side.traction is not None:
                tractions = np.column_stack(list(map(at_nodes, side.traction)))
            elif side.pressure is not None:
                tractions = -at_nodes(side.pressure)[:, None] * normals
            is_open = [1.0 * (data is None) for data in side.given]
            free = np.diag(is_open) - side.slips * normals[:, :, None] * normals[:, None]
            tensors = np.pad(free[..., None] * normals[:, None, None], [(0, 0), (0, 0), (0, 3 - dim), (0, 3 - dim)])
            tensors = (tensors + tensors.mT).reshape(len(nodes), dim, 9) / 2
            found.append((nodes, tensors.mT @ np.concatenate([tensors, tractions[..., None]], axis=2)))
        nodes, places = np.unique(np.concatenate([own[0] for own in found]), return_inverse=True)
        equations: Array = np.concatenate([own[1] for own in found]).reshape(-1, 90)
        equations = sum_by(places, equations, len(nodes)).reshape(-1, 9, 10)
        sizes, directions = np.linalg.eigh(equations[..., :9])
        directions *= sizes[:, None] > _DISTINCT
        values = (directions / sizes[:, None].clip(_DISTINCT)) @ directions.mT @ equations[..., 9:]
        return cls(nodes, directions @ directions.mT, values[..., 0])

    def corrections(self, which: Array, stresses: Array, moduli: Moduli, unit: Array, has_pressure: bool) -> Array:
        """Return what is to be added to the (M, 3, 3) stresses at the nodes with the places ``which``.

        ``unit`` is the identity, without its last entry in plane stress.
        """
        ratios = moduli.lame / moduli.shear + has_pressure / (moduli.compliance * moduli.shear).clip(1 / _STIFFEST)
        projectors = self.projectors[which]
        responses = (2 * np.eye(9) + ratios[:, None, None] * np.outer(unit, unit)) @ projectors
        missing = self.values[which, :, None] - projectors @ stresses.reshape(-1, 9, 1)
        strains = np.linalg.solve(projectors @ responses + np.eye(9) - projectors, missing)
        return np.asarray((responses @ strains).reshape(-1, 3, 3))
