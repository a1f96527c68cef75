"""Test functions that lean into a strong flow: the method of streamline diffusion.

In each simplex, the equation's residual is also tested with s · grad φ, where the vector s points along the flow and is
about half as long as the simplex. The residual of the true solution is 0, so the rows keep their order. They still
conserve heat, since these additions sum to 0.
"""

from typing import NamedTuple

import numpy as np

from ...basis.elements import tests_at
from ...basis.quadrature import Rule
from ...nodes.triangulation import Triangulation
from ...validation import Array
from .pieces import Pieces, in_simplices

CRITICAL = 1.5
"""Test functions lean from this cell Péclet number on. Linear elements oscillate from 1 on, and a higher degree
later."""

CHUNK = 10_000
"""So many simplices are taken at a time, since each has a vector for each test function at each point."""


def _differentiation(rule: Rule, degree: int) -> Array:
    """Return the (Q, d, Q) matrices from values at a rule's points to the slopes of their projection on polynomials."""
    values, slopes = tests_at(rule.points, degree)
    return np.asarray(slopes @ np.linalg.solve(values.T * rule.weights @ values, values.T * rule.weights))


class Upwinding(NamedTuple):
    """At each node, the (N, d) ``flow`` and the size of the ``reaction``, both divided by the diffusion."""

    flow: Array
    reaction: Array

    def _shifts(self, hats: Array, vertices: Array, gradients: Array, degree: int) -> Array:
        """Return the (P, Q, d) vectors s. A reaction that outweighs the flow shortens them, since u then decays before
        it has crossed the simplex."""
        flow, reaction = hats @ self.flow[vertices], self.reaction[vertices].mean(axis=1)
        along = (gradients @ flow[..., None])[..., 0]
        rates = (np.abs(along).sum(axis=2) + np.abs(along.sum(axis=2))).mean(axis=1)  # 2 |b| / h k
        squares = (flow**2).sum(axis=2).mean(axis=1)
        shares = (squares - CRITICAL * degree * rates).clip(0) / (squares * np.hypot(rates, reaction)).clip(1e-300)
        return np.asarray(shares[:, None, None] * flow)

    def leaned(self, tested: Pieces, hats: Array, vertices: Array, rule: Rule, gradients: Array, degree: int) -> Pieces:
        """Return whole simplices with test functions that lean. Those have some ``degree``.

        The points of the ``rule`` lie at the barycentric points ``hats`` between some nodes, the ``vertices``. The
        simplices' own coordinates have (P, Q or 1, d, d) ``gradients``.

        The residual holds the divergence of the heat flux. That is taken from a polynomial fit to the flux, so that the
        rows need no second derivative.
        """
        added = (tested.vectors @ self._shifts(hats, vertices, gradients, degree)[..., None])[..., 0]
        weighted = (tested.weights[..., None] * added)[:, :, None, :, None] * gradients[:, :, :, None]
        divergence = np.einsum("qar,pqabc->prbc", _differentiation(rule, max(2, degree)), weighted, optimize=True)
        return tested._replace(
            vectors=tested.vectors - divergence / tested.weights[..., None, None].clip(1e-300), added=added
        )


def tested_simplices(mesh: Triangulation, cells: Array, rule: Rule, upwinding: Upwinding | None) -> Pieces:
    """Return some simplices as pieces, whose hat functions lean if there is an ``upwinding``."""
    pieces = in_simplices(mesh.points[vertices := mesh.simplices[cells]], cells, rule)
    return (
        pieces
        if upwinding is None
        else upwinding.leaned(pieces, pieces.hats, vertices, rule, pieces.vectors[:, :, 1:], 1)
    )
