"""Flux conditions on the facets of the boundary, as ∂u/∂n or n · k grad u = supply - absorption · u."""

from functools import partial
from typing import Any

import numpy as np

from ....basis.quadrature import Rule
from ....errors import warn
from ....nodes.graphs import mask
from ....nodes.sides import Sides
from ....validation import Array, as_floats, place
from ...boundary import Claims
from ...conditions import Inflow, Robin, robin_values, takes_normals
from .adaptive import affordable_levels, hat_integrals, is_rough
from .nodal import LocalFits, probe
from .surface import Lifted, Surface, sides_round


def _rings(surface: Surface, own: Array, which: Array, degree: int) -> Array:
    """The sides round the facets ``which``, along those in the mask ``own``."""
    rings = degree + 1 if surface.points.shape[1] == 2 else max(2, degree - 1)
    return sides_round(surface.facets.take(which), surface.facets.take(own), len(surface.sides.nodes), rings)


def _fitted(surface: Surface, near: Array, values: Array, which: Array, hats: Array, degree: int) -> Array:
    """From (P, k) values at the sides ``near``, NaN if unknown, to (P, Q) values; linear ones where a fit
    overshoots."""
    is_corner = near[:, None] == surface.facets.sides[which, :, None]
    offsets = surface.flattened(which, surface.points[surface.sides.nodes[near]])
    fits, corners = LocalFits.of(offsets, values, degree), surface.flattened(which, surface.corners[which])
    at_corners = np.nansum(np.where(is_corner, values[:, None], 0.0), axis=2)
    unknown = (np.isnan(values)[:, None] & is_corner).any(axis=2)
    smooth = fits.values(hats @ corners)
    linear = (hats @ np.where(unknown, fits.values(corners), at_corners)[..., None])[..., 0]
    return np.where(fits.overshoots(smooth, linear)[:, None], linear, smooth)


def along_surface(surface: Surface, own: Array, values: Array, which: Array, hats: Array, degree: int) -> Array:
    """From a value at each side to (P, Q) values in the facets ``which``, by fits on the facets in the mask ``own``."""
    if surface.points.shape[1] == 1:
        return np.asarray(values[surface.facets.sides[which]])
    near = _rings(surface, own, which, degree)
    return _fitted(surface, near, np.where(near >= 0, values[near], np.nan), which, hats, degree)


class FluxData:
    """The data of the keys ``keys`` of the facets of a surface. A facet without a flux condition has none."""

    def __init__(self, surface: Surface, keys: Array, claims: Claims, degree: int) -> None:
        self.surface, self.degree = surface, degree
        named = enumerate(claims.conditions.items())
        self._keys = [(name, c, keys == key) for key, (name, c) in named if isinstance(c, Robin)]
        self.has_condition, self.is_conormal = (
            np.any([np.zeros(len(keys), bool), *(own for _, c, own in self._keys if isinstance(c, kind))], axis=0)
            for kind in (Robin, Inflow)
        )

    def _on_sides(self, data: Any, name: str, own: Array) -> tuple[Array, Array]:
        """The value on each side of the key's facets, and whether that side shares its one value with another."""
        surface, used = self.surface, np.unique(self.surface.facets.sides[own])
        sides, values = Sides.take(surface.sides, used), np.full(len(surface.sides.nodes) + 1, np.nan)
        doubtful = np.zeros(len(values), bool)
        if takes_normals(data):
            values[used] = probe(data, surface.points[sides.nodes], sides.normals)
        else:
            values[used] = (
                probe(data, surface.points[sides.nodes]) if callable(data) else as_floats(data, name)[sides.nodes]
            )
            doubtful[used] = sides.at_corner()
        return values, doubtful

    def _from_nodes(self, data: Any, name: str, own: Array, which: Array, hats: Array) -> Array:
        """Values along each side, by a fit that leaves out a corner's: one value cannot serve two sides."""
        surface, (values, doubtful) = self.surface, self._on_sides(data, name, own)
        if surface.points.shape[1] == 1:
            return np.asarray(values[surface.facets.sides[which]])
        near = _rings(surface, own, which, self.degree)
        bare = np.asarray((doubtful[near] | (near < 0)).all(axis=1))
        if name.startswith("g") and (np.ptp(values[np.isfinite(values)]) > 0) and bare.any():
            warn(
                f"Sides meet at {place(surface.corners[which][bare][0, 0])} with no nodes between their edges, so both "
                f"take the same {name}. For a flux on each side, give a function of the points and their normals."
            )
        known = np.where(doubtful[near] & ~bare[:, None], np.nan, values[near])
        return _fitted(surface, near, known, which, hats, self.degree)

    def _evaluate(self, key: str, own: Array, which: Array, hats: Array, lifted: Lifted, data: Any, name: str) -> Array:
        if callable(data):
            values = probe(data, lifted.points, *[lifted.normals] * takes_normals(data))
        else:
            values = np.full(lifted.stretch.shape, data if np.ndim(data) == 0 else np.nan, dtype=float)
        if (lacking := np.isnan(values).any(axis=1)).any():
            values[lacking] = self._from_nodes(data, f"{name} of {key!r}", own, which[lacking], hats[lacking])
        return values

    def _over_b(self, letter: str, which: Array, hats: Array, lifted: Lifted) -> Array:
        """(P, Q): a / b or g / b, for each unit of the facet's area."""
        result, hats = np.zeros(lifted.stretch.shape), np.broadcast_to(hats, (len(which), *hats.shape[-2:]))
        for name, robin, own in self._keys:
            if (rows := own[which]).any():
                evaluate = partial(self._evaluate, name, own, which[rows], hats[rows], lifted.take(rows))
                top, b = (robin_values(robin, x, evaluate) for x in (letter, "b"))
                # Where b vanishes between two nodes the condition is Dirichlet's, which those nodes take.
                result[rows] = np.divide(top, b, out=np.zeros(b.shape), where=b != 0)
        return np.asarray(result * lifted.stretch)

    def absorption(self, rule: Rule, lifted: Lifted) -> Array:
        return self._over_b("a", np.arange(len(lifted.points)), rule.points, lifted)

    def supply(self, rule: Rule, lifted: Lifted) -> Array:
        return self._over_b("g", np.arange(len(lifted.points)), rule.points, lifted)

    def supplies(self, rule: Rule, lifted: Lifted, conductance: Array) -> Array:
        """(F, d): the integral of conductance · supply against each vertex's hat function.

        A function that jumps within a facet is integrated piece by piece; but not if the absorption jumps too, which
        the matrix has from the rule's points alone.
        """
        areas, everywhere = self.surface.facets.areas, np.arange(len(lifted.points))
        supply = self.supply(rule, lifted)
        totals = (areas[:, None] * conductance * supply * rule.weights) @ rule.points
        absorption = self.absorption(rule, lifted) / lifted.stretch
        steady = np.ptp(absorption, axis=1) <= 0.1 * np.abs(absorption).max(axis=1)
        functions = [own for _, robin, own in self._keys if callable(robin.g)]
        which = np.flatnonzero(np.any(functions, axis=0) & steady) if functions else everywhere[:0]
        levels = affordable_levels(len(which), 2000, 4)
        if not levels:  # of many facets, only those round one whose own points show a jump
            nodes = self.surface.facets.nodes[which]
            rough = mask(nodes[is_rough((supply / lifted.stretch)[which], rule.points)], len(self.surface.points))
            which = which[rough[nodes].any(axis=1)]
        if which.size:

            def on_pieces(owners: Array, hats: Array) -> Array:
                return self._over_b("g", which[owners], hats, self.surface.lift(which[owners], hats))

            fine = hat_integrals(on_pieces, areas[which], rule, levels)
            plain = self.surface.lift(which, rule.points).stretch / lifted.stretch[which]  # without strips at edges
            coarse = (plain * (areas[:, None] * supply * rule.weights)[which]) @ rule.points
            totals[which] += (fine - coarse) * (conductance[which] @ rule.weights)[:, None]
        return np.asarray(totals)
