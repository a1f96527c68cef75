"""The patch of one body: its elements, the map that curves them, and their Lagrange points."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...basis import polynomials
from ...basis.elements import bernstein, lattice, to_bernstein, trials_at
from ...nodes.triangulation import cofactors
from ...validation import Array
from .constraints import Held
from .points import nearest_nodes


class Mapped(NamedTuple):
    """The (P, Q, d) ``points`` of some curved simplices, and the (P, Q, d, d) ``tangents`` along their edges from the
    first vertex. The tangents have Q = 1 if all simplices are flat."""

    points: Array
    tangents: Array


def _degree_of(steps: Array) -> int:
    return next(own for own in itertools.count(1) if polynomials.count(steps.shape[2], own) == steps.shape[1])


def _mapped(vertices: Array, steps: Array, hats: Array) -> Mapped:
    points, tangents = hats @ vertices, (vertices[:, 1:] - vertices[:, :1])[:, None]
    if not steps.any():
        return Mapped(points, tangents)
    values, slopes = trials_at(hats, _degree_of(steps))
    bends = slopes.reshape(*slopes.shape[:-3], -1, steps.shape[1]) @ steps
    return Mapped(points + values @ steps, tangents + bends.reshape(*points.shape, -1))


@dataclass(frozen=True)
class Patch:
    """E elements of some ``degree`` in C cells, with L Lagrange points. All numbers are those of the body.

    Attributes
    ----------
    marked
        A mask of the nodes that the cells surround.
    cells, roots, vertices, steps
        For each cell: its number in the body's triangulation, its nodes, their places, and the (G, d) steps from flat
        to curved at its own Lagrange points.
    parents, corners, of_elements
        For each element: the place of its cell in ``cells``, its vertices' barycentric coordinates there, and its B
        points.
    weights, numbers, held
        For each point: the hat functions there; and its node, or from N on its number among the hidden points, or -1 if
        a formula gives its value. Then the points with a Dirichlet value.
    """

    degree: int
    marked: Array
    cells: Array
    roots: Array
    vertices: Array
    steps: Array
    parents: Array
    corners: Array
    of_elements: Array
    weights: csr_array
    numbers: Array
    held: Held

    @cached_property
    def hidden(self) -> Array:
        """The points that are degrees of freedom and no nodes."""
        return np.flatnonzero(self.numbers >= self.weights.shape[1])

    @cached_property
    def owners(self) -> Array:
        """The nearest node to each point."""
        return nearest_nodes(self.weights)

    @cached_property
    def _shapes(self) -> tuple[Array, Array]:
        """The flat vertices of each element, and the steps at its own Lagrange points."""
        steps, is_cut = self.steps[self.parents], np.bincount(self.parents)[self.parents] > 1
        hats = lattice(self.steps.shape[2], degree := _degree_of(steps)) / degree @ self.corners[is_cut]
        steps[is_cut] = bernstein(hats, degree) @ (to_bernstein(steps.shape[2], degree) @ steps[is_cut])
        return self.corners @ self.vertices[self.parents], steps

    def curved(self, parents: Array, hats: Array) -> Mapped:
        """Map (P, Q, d + 1) barycentric points of the cells at the places ``parents``."""
        return _mapped(self.vertices[parents], self.steps[parents], hats)

    def mapped(self, elements: Array, hats: Array) -> Mapped:
        """Map barycentric points of some elements, which are (Q, d + 1) or (P, Q, d + 1)."""
        return _mapped(self._shapes[0][elements], self._shapes[1][elements], hats)

    def located(self, points: Array) -> tuple[Array, Array]:
        """Return for some Lagrange points the place of a cell that each is in, and its (M, d + 1) coordinates there."""
        slots, counts = np.empty(len(self.numbers), int), lattice(self.corners.shape[1] - 1, self.degree)
        slots[self.of_elements.ravel()] = np.arange(self.of_elements.size)
        elements, own = np.divmod(slots[points], len(counts))
        return self.parents[elements], (counts[own, None] / self.degree @ self.corners[elements])[:, 0]

    def places(self, points: Array) -> Array:
        """Return the (M, d) places of some Lagrange points."""
        parents, hats = self.located(points)
        return self.curved(parents, hats[:, None]).points[:, 0]


def inverted(tangents: Array) -> tuple[Array, Array]:
    """Return for (..., d, d) tangents the volumes of the simplices that they span, and the coordinates' gradients."""
    across = cofactors(tangents)
    determinants = np.einsum("...a,...a->...", tangents[..., 0, :], across[..., 0, :])
    volumes = np.abs(determinants) / math.factorial(tangents.shape[-1])
    return volumes, across / np.where(determinants != 0, determinants, np.inf)[..., None, None]
