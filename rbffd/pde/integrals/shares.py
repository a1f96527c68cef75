"""How the heat that enters round a node is shared among the pieces of boundary that meet there."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...domains.facets import group_rows
from ...nodes.graphs import mask
from ...nodes.groups import facets_of_group
from ...nodes.triangulation import Triangulation
from ...validation import Array
from ..boundary import AXIS, INTERFACE, NO_KEY, claim_facets
from ..conditions import REST, Seam
from ..rows.conservative.fluxes import along_surface
from ..rows.conservative.nodal import NodalData
from ..rows.conservative.skin import Skin, facet_rule
from ..rows.conservative.surface import Surface
from ..sheets import Sheet, formulas
from ..subproblem import Subproblem
from .edges import lift_to_edges

KNOWN, SOFT, HARD, PERIODIC, SEAM = range(5)
"""How the heat through a facet is found. A flux condition gives it, but for a *soft* one, which involves u, only as
well as u is integrated. It is read from the rows where the condition is *hard*: Dirichlet's, or Robin's if nearly
that."""

_STIFF = 1.0
"""A Robin condition is hard from this Biot number of a facet on."""


class Patches(NamedTuple):
    """A body's boundary in P patches, each with one condition and the same groups all over.

    Attributes
    ----------
    groups, kinds
        For each name, a mask of the patches; and how each one's heat is found.
    areas, heat
        (N, P): under the hat function of each node; the heat where its condition gives it, or the rows of the patch's
        own nodes do.
    """

    groups: dict[str, Array]
    kinds: Array
    areas: csr_array
    heat: csr_array


def _kinds(part: Subproblem, skin: Skin, has_condition: Array) -> Array:
    claims, facets = part.boundary.claims, skin.surface.facets
    is_stiff = np.abs(skin.stiffness).max(axis=1) * skin.surface.spacings > _STIFF
    kinds = np.where(skin.absorption.any(axis=1), SOFT, KNOWN)
    kinds[~has_condition | is_stiff | skin.is_oblique] = HARD
    kinds[~has_condition & np.isnan(claims.values[facets.nodes]).all(axis=1)] = KNOWN
    for key, (name, condition) in enumerate(claims.conditions.items()):
        if isinstance(condition, Seam):
            kinds[skin.keys == key] = {INTERFACE: SEAM, AXIS: KNOWN}.get(name, PERIODIC)
    return kinds


def _group_masks(part: Subproblem, keys: Array, mesh: Triangulation) -> dict[str, Array]:
    names, masks = list(part.boundary.claims.conditions), {}
    for name in dict.fromkeys([*part.cloud.groups, REST]):
        masks[name] = keys == names.index(name) if name in names else np.zeros(len(keys), bool)
        if name in part.cloud.groups:
            masks[name] |= facets_of_group(part.cloud, mesh, name)
        elif name in names:
            masks[name] |= keys == NO_KEY  # a Dirichlet condition need not claim its facets
    return masks


def _from_rows(skin: Skin, which: Array, rows: Array, is_plain: Array, degree: int) -> tuple[Array, Array]:
    """The nodes of some facets, and their heat: that of their rows, or where patches meet, extrapolated from those."""
    surface = skin.surface
    sheet = Sheet.of(surface.facets.take(which), surface.sides, surface.points, skin.lifted.take(which), skin.rule)
    usable = is_plain[sheet.nodes] & (np.bincount(sheet.nodes)[sheet.nodes] == 1)
    heat = np.where(usable, rows[sheet.nodes], 0.0)
    if (others := np.flatnonzero(~usable)).size and usable.any():
        heat[others] = formulas(sheet, usable, sheet, others, degree - 1, True) @ heat
    return sheet.nodes, heat


def find_patches(part: Subproblem, nodal: NodalData, values: Array, rows: Array) -> Patches:
    """``rows`` has the heat that enters round each node in all."""
    mesh, claims, degree, count = nodal.mesh, part.boundary.claims, nodal.degree, len(values)
    facets, keys = mesh.facets, claim_facets(part.cloud, mesh, claims)
    surface, everywhere = Surface(mesh, facets, degree), np.arange(len(keys))
    skin = Skin(surface, lift_to_edges(surface, facet_rule(part.cloud.dim, degree)), keys, claims, part.operator, nodal)
    data, rule = skin.data(keys, claims), skin.rule
    kinds, groups = _kinds(part, skin, data.has_condition), _group_masks(part, keys, mesh)
    groups = {name: own & (kinds != SEAM) for name, own in groups.items()}
    signatures = np.column_stack([keys, kinds, np.packbits(np.column_stack(list(groups.values())), axis=1)])
    (order, starts), patches = group_rows(signatures), np.empty(len(keys), int)
    patches[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))

    def by_node(of_vertices: Array) -> csr_array:
        places = facets.nodes.ravel(), np.repeat(patches, facets.nodes.shape[1])
        return csr_array((of_vertices.ravel(), places), shape=(count, len(starts)))

    conductance = skin.conductance / skin.multiplier
    given = data.supplies(rule, skin.lifted, conductance)
    if (soft := np.flatnonzero(kinds == SOFT)).size:
        there = along_surface(surface, everywhere >= 0, values[surface.sides.nodes], soft, rule.points, degree)
        given[soft] -= ((skin.pieces.weights * conductance * skin.absorption)[soft] * there) @ rule.points
    heat, areas = (
        by_node(given * (kinds <= SOFT)[:, None]),
        by_node(skin.pieces.weights * skin.lifted.stretch @ rule.points),
    )

    unknown, rest = kinds[order[starts]] > SOFT, rows - heat.sum(axis=1)
    is_plain = (areas[:, unknown] != 0).sum(axis=1) == 1
    for patch in np.flatnonzero(unknown & (kinds[order[starts]] != SEAM)):
        nodes, own = _from_rows(skin, np.flatnonzero(patches == patch), rest, is_plain, degree)
        heat += csr_array((own, (nodes, np.full(len(nodes), patch))), shape=heat.shape)
    groups = {name: mask(patches[own], len(starts)) for name, own in groups.items()}
    return Patches(groups, kinds[order[starts]], areas, heat)
