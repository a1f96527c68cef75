"""A vector solution between its nodes: its components, their derivatives, and the stress."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...basis.data import is_number
from ...basis.operators import Identity, Operator, gradient
from ...spatial.search import Search
from ...validation import Array
from ..results.field import Field
from ..solve.space import Space
from .materials import Material, Moduli
from .surfaces import KnownStresses
from .system import VectorSystem


def von_mises(stresses: Array) -> Array:
    """Return the equivalent stress of some (M, 3, 3) tensors."""
    deviators = stresses - np.einsum("iaa->i", stresses)[:, None, None] * np.eye(3) / 3
    return np.sqrt(1.5 * np.einsum("iab,iab->i", deviators, deviators))


@dataclass(frozen=True)
class VectorField:
    """The (N, d) ``values`` at the nodes in use, with a scalar field for each of their ``components``.

    Each body has its material and the stresses that are ``known`` on its boundary. It may have ``pressures`` at its
    degrees of freedom.
    """

    values: Array
    components: Sequence[Field]
    materials: Sequence[Material]
    known: Sequence[KnownStresses]
    pressures: Sequence[Array | None]

    @classmethod
    def of(cls, system: VectorSystem, values: Array) -> "VectorField":
        """Return the field with these displacements and pressures."""
        (reference, plan, parts, *_), (u, pressures) = system.plan, system.split(values)
        first = Field.of(reference, plan, Space(plan, reference.method, "auto"), u[:, 0])
        components = [first.with_values(plan, own) for own in u.T]
        known = [KnownStresses.of(own, plan.patches.graded[own.plan.geometry.body.nodes]) for own in parts]
        return cls(u[: len(plan.geometry.cloud)], components, [own.material for own in parts], known, pressures)

    def apply(self, operator: Operator, at: Array | None) -> Array:
        """Apply a scalar operator to each component, at (M, d) points, or else at the nodes."""
        return np.column_stack(
            [own.apply(operator, u, at) for own, u in zip(self.components, self.values.T, strict=True)]
        )

    def _at(self, number: int, values: Array, points: Array, has_hidden: bool) -> Array:
        """Evaluate in one body what has values at its nodes, and perhaps at its hidden points too."""
        field = self.components[0]
        nodes, in_patch = field.bodies[number].nodes, field.in_patches[number]
        whole, in_patches = np.zeros(len(field.cloud)), list(field.in_patches)
        whole[nodes], in_patches[number] = (
            values[: len(nodes)],
            in_patch._replace(values=values) if in_patch and has_hidden else None,
        )
        return replace(field, in_patches=in_patches).in_body(number, Identity(), whole, points)

    def _moduli(self, number: int, points: Array) -> Moduli:
        def sample(data: Any) -> Array:
            if isinstance(data, np.ndarray):
                return self._at(number, data, points, has_hidden=False)
            return np.broadcast_to(data if is_number(data) else data(points.copy()), len(points))

        return self.materials[number].moduli(sample)

    def _from_derivatives(self, number: int, points: Array) -> Array:
        (count, dim), material, pressures = points.shape, self.materials[number], self.pressures[number]
        slopes, pairs = np.zeros((count, 3, 3)), list(zip(self.components, self.values.T, strict=True))
        for axis, operator in enumerate(gradient(dim)):
            slopes[:, :dim, axis] = np.column_stack([own.in_body(number, operator, u, points) for own, u in pairs])
        if self.components[0].coordinates != "cartesian":  # on the axis, the hoop strain is the radial one
            is_off = points[:, 0] > 1e-6 * np.ptp(self.components[0].cloud.points[:, 0])
            radial = self.components[0].in_body(number, Identity(), self.values[:, 0], points)
            slopes[:, 2, 2] = np.where(is_off, radial / np.where(is_off, points[:, 0], 1.0), slopes[:, 0, 0])
        moduli = self._moduli(number, points)
        pressure = 0.0 if pressures is None else self._at(number, pressures, points, has_hidden=True)
        normal = moduli.lame * np.einsum("iaa->i", slopes) - moduli.thermal - pressure
        return np.asarray(
            moduli.shear[:, None, None] * (slopes + slopes.mT)
            + normal[:, None, None] * np.diag([1, 1, not material.is_thin])
        )

    def _in_body(self, number: int, points: Array) -> Array:
        """Return the stress at some points of a body. They take the corrections at their nearest nodes, by Shepard."""
        stresses, known, material = self._from_derivatives(number, points), self.known[number], self.materials[number]
        nodes = self.components[0].bodies[number].cloud.points
        near = Search(nodes).query(points, min(points.shape[1] + 2, len(nodes)))[0]
        if not (needed := np.intersect1d(near, known.nodes)).size:
            return stresses
        at_nodes = self._from_derivatives(number, nodes[needed]), self._moduli(number, nodes[needed])
        corrections, unit = np.zeros((len(nodes), 3, 3)), np.diag([1.0, 1.0, not material.is_thin])
        corrections[needed] = known.corrections(
            known.nodes.searchsorted(needed), *at_nodes, unit, material.has_pressure
        )
        distances = np.linalg.norm(nodes[near] - points[:, None], axis=2)
        weights = (distances.min(axis=1, keepdims=True) + 1e-300) / (distances + 1e-300)
        weights = (weights - weights.min(axis=1, keepdims=True)) ** 2 + 1e-30  # so a node fades out as it drops out
        return np.asarray(
            stresses + np.einsum("pk,pkab->pab", weights / weights.sum(axis=1)[:, None], corrections[near])
        )

    def stress(self, at: Array | None) -> Array:
        """Return the (M, 3, 3) stresses at some points, or else at the nodes. On an interface they are one side's."""
        field = self.components[0]
        points = field.cloud.points if at is None else at
        found, stresses = field.bodies_of(at), np.empty((len(points), 3, 3))
        for number in np.unique(found):
            stresses[found == number] = self._in_body(number, points[found == number])
        return stresses
