"""The weak form of an equation on some simplices, with its coefficients sampled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from .... import threads
from ....basis.quadrature import Rule
from ....nodes.graphs import mask, totals
from ....nodes.triangulation import Triangulation, shapes
from ....stencils.integrals import Integrals
from ....validation import Array
from ...data.coefficients import Coefficients
from ...data.elements import Part, element_matrices, integrands
from ...geometry.upwinding import CHUNK, Upwinding, tested_simplices


@dataclass(frozen=True)
class WeakForm:
    """The integrals of grad φ · A grad u + φ (b · grad u + c u), for the hat function φ of each node.

    Attributes
    ----------
    cells, rule, inside
        The simplices in rising order, their quadrature rule, and the coefficients at its points. If those are ``None``,
        nothing is integrated inside the simplices.
    beyond
        Further pieces, which belong to those simplices: of the boundary, and of the slivers under it.
    is_stiff
        Whether the boundary far outweighs the diffusion in some rows, as under a huge h.
    upwinding
        What makes the test functions lean, in a strong flow.
    """

    mesh: Triangulation
    cells: Array
    rule: Rule
    inside: Coefficients | None
    beyond: list[Part]
    is_stiff: bool = False
    upwinding: Upwinding | None = None

    @cached_property
    def _involving_u(self) -> list[Part]:
        """The pieces beyond the simplices, without those whose coefficients all vanish, as on an insulated side."""
        found: list[Part] = []
        for pieces, coefficients in self.beyond:
            has_any = [own.reshape(len(own), -1).any(axis=1) for own in coefficients]
            if (own := np.broadcast_to(reduce(np.logical_or, has_any), len(pieces.cells))).any():
                found.append((pieces, coefficients) if own.all() else (pieces.take(own), coefficients.take(own)))
        return found

    @property
    def is_complex(self) -> bool:
        return any(
            np.iscomplexobj(part) for own in (self.inside or (), *(own for _, own in self.beyond)) for part in own
        )

    def part(self, part: Callable[[Array], Array]) -> "WeakForm":
        """Return the form with the real or the imaginary ``part`` of each coefficient."""
        beyond = [(pieces, Coefficients(*map(part, own))) for pieces, own in self.beyond]
        return replace(self, inside=self.inside and Coefficients(*map(part, self.inside)), beyond=beyond)

    def trimmed(self) -> "WeakForm":
        """Return the form without the simplices in which it has nothing to integrate."""
        if self.inside is not None and not self.inside.is_zero:
            return self
        cells = np.unique(np.concatenate([self.cells[:0], *(pieces.cells for pieces, _ in self._involving_u)]))
        return WeakForm(self.mesh, cells, self.rule, None, self._involving_u)

    def diffusion_alone(self) -> "WeakForm | None":
        """Return the form with only the diffusion inside its simplices; or ``None`` for a mild Laplacian."""
        if self.inside is None or (
            self.inside.is_constant_diffusion and self.inside.is_isotropic and not self.is_stiff
        ):
            return None
        return WeakForm(self.mesh, self.cells, self.rule, Coefficients(self.inside.diffusion), [])

    def in_cells(self, cells: Array) -> list[Part]:
        """Return some of the form's simplices as pieces, with their coefficients."""
        if self.inside is None:
            return []
        pieces = tested_simplices(self.mesh, cells, self.rule, self.upwinding)
        return [(pieces, self.inside.take(np.searchsorted(self.cells, cells)))]

    def integrals(self, vertices: Array) -> Integrals:
        """Return the integrals over all pieces round some vertices, as the engine takes them."""
        mesh = self.mesh
        is_near = mask(mesh.cells_round(vertices), len(mesh.simplices))
        parts, found = self.in_cells(self.cells[is_near[self.cells]]), list[Integrals]()
        for pieces, coefficients in self._involving_u:
            if (own := is_near[pieces.cells]).any():
                parts.append((pieces, coefficients) if own.all() else (pieces.take(own), coefficients.take(own)))
        for pieces, coefficients in parts:
            nodes, weights = mesh.simplices[pieces.cells], integrands(pieces, coefficients)
            is_simplex = self.inside is not None and not found and self.upwinding is None
            gradients = pieces.vectors[:, 0] if is_simplex else shapes(mesh.points[nodes]).slopes
            found.append(Integrals.of(nodes, pieces.points, *weights, element_matrices(pieces, weights, gradients)))
        return found[0] if len(found) == 1 else Integrals(*map(np.concatenate, zip(*found, strict=True)))

    def on_one(self) -> Array:
        """Return the integrals for u = 1, at each node."""
        mesh, sums = self.mesh, np.zeros(len(self.mesh.points))
        parts = [(pieces.cells, pieces.tested(own.reaction)) for pieces, own in self.beyond if own.reaction.any()]
        if self.inside is not None and self.inside.reaction.any() and self.upwinding is not None:
            chunks = (part for cells in threads.chunks(self.cells, CHUNK) for part in self.in_cells(cells))
            parts += [(pieces.cells, pieces.tested(own.reaction)) for pieces, own in chunks]
        elif self.inside is not None and self.inside.reaction.any():
            means = (self.inside.reaction * self.rule.weights) @ self.rule.points
            parts.append((self.cells, mesh.volumes(self.cells)[:, None] * means))
        for cells, integrals in parts:
            sums = sums + totals(mesh.simplices[cells].ravel(), integrals.ravel(), len(sums))
        return sums
