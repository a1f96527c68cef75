"""The heat that flows in through each part of the boundary.

A gradient at the boundary is the least accurate thing that a solution has, and is infinite at a corner. So the heat is
read from conservative rows with all boundaries insulated: what such a row does not balance has come in round its node.
These rows sum to the source, whatever the solution is. Inside, they are left with little, but with a good deal round a
singular place, which the solution's own rows have functions for. That is handed to the boundary nearby.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array

from ...errors import InputError
from ...nodes.bodies import plain_groups
from ...nodes.graphs import incidence, mask
from ...validation import Array, choices, place
from ..boundary import Claims
from ..conditions import INSULATED_SEAM, REST
from ..model import Model
from ..rows.conservative.interpolants import conservative_degree
from ..rows.conservative.rows import ConservativeRows, Recipe
from ..rows.conservative.zone import find_limits
from ..subproblem import Subproblem
from .quadrature import NoFaces, require_cells
from .shares import HARD, SOFT, Patches, find_patches

_FEW, _WIDE = {1: np.inf, 2: 60_000, 3: 20_000}, 0.25
"""Up to so many nodes all get a row, which gains a digit or more. Beyond, only the boundary and the solve's
conservative rows do, unless those are this share of all."""

_SPREADING = 30
"""What is left at the nodes inside spreads by so many steps, in which most of it cancels, before it is handed on."""


class _BodyHeat(NamedTuple):
    """The heat that enters round each node, the patches of the boundary, and the links among the nodes with a row."""

    rows: Array
    patches: Patches
    links: csr_array


def _in_body(model: Model, part: Subproblem, zone: Array, values: Array) -> _BodyHeat:
    cloud, claims, method = part.cloud, part.boundary.claims, model.problem.method
    pool, degree, fixed = method.pool(cloud), conservative_degree(method), ~np.isnan(claims.values)
    assert pool.connectivity is not None
    band = zone | fixed | mask(cloud.boundary, len(cloud))
    band |= len(model.cloud) <= _FEW[cloud.dim] or band.mean() > _WIDE
    cover, nodes = pool.connectivity.cover(band), np.flatnonzero(band)
    if (bare := nodes[~cover.covers(nodes)]).size:
        raise InputError(
            f"The cells round {place(cloud.points[bare[0]])} overlap or leave a gap, so the flux is not known. The "
            "domain may be too thin or too sharply pointed there for the spacing. Refine the nodes."
        )
    insulated = Claims({REST: INSULATED_SEAM}, {REST: cloud.boundary}, np.full(len(cloud), np.nan))
    limits = find_limits(cloud, pool.connectivity, claims, part.layout.rough, degree)
    rows = ConservativeRows(
        cloud, cover, nodes, part.operator, insulated, Recipe(degree, pool.rounding, limits, rims=False)
    )
    heat, load = np.zeros(len(cloud)), rows.source_load(part.source, part.layout.rough, fixed)
    heat[nodes] = (rows.matrix @ values - load) * rows.volumes / part.operator.multiplier_at(nodes)
    within = diags_array(band, dtype=bool)
    return _BodyHeat(heat, find_patches(part, rows.data, values, heat), (within @ cover.graph @ within).tocsr())


def _hand_on(left: Array, links: csr_array, takers: Array) -> Array:
    """Move what is ``left`` at each node to the nodes in the mask ``takers``, where links lead to one."""
    from scipy.sparse.csgraph import dijkstra

    if not takers.any():
        return left
    counts = links.sum(axis=1).clip(1)
    for _ in range(_SPREADING):
        left = left * takers + links @ (left * ~takers / counts)
    links.indices, links.indptr = links.indices.astype(np.int32), links.indptr.astype(np.int32)  # for SciPy 1.13
    sources = np.flatnonzero(takers)
    _, _, nearest = dijkstra(links, indices=sources, unweighted=True, min_only=True, return_predecessors=True)
    return np.bincount(np.where(nearest < 0, np.arange(len(left)), nearest), left, len(left))


class Fluxes:
    """Those of the nodal ``values``. ``zones`` masks the nodes of each body that had conservative rows."""

    def __init__(self, model: Model, zones: Sequence[Array], values: Array) -> None:
        require_cells(model.cloud, "A flux")
        self._cloud, count = model.cloud, len(values)
        found = [_in_body(model, p, zone, values[p.body.nodes]) for p, zone in zip(model.parts, zones, strict=True)]
        to_whole = incidence(np.concatenate([body.nodes for body in model.bodies])[:, None], count).T.astype(float)
        kinds = np.concatenate([own.patches.kinds for own in found])
        areas, heat = (to_whole @ block_diag([getattr(own.patches, x) for own in found]) for x in ("areas", "heat"))
        rows, links = np.concatenate([own.rows for own in found]), block_diag([own.links for own in found])

        given = block_diag([own.patches.heat for own in found]) @ (kinds <= SOFT)
        rows = rows - given if model.joints is None else model.joints.matched @ (rows - given)
        if model.joints is not None and model.joints.ties is not None:
            to_whole = model.joints.ties.T @ to_whole
            areas, counted = (model.joints.ties.T @ own for own in (areas, heat))
        else:
            counted = heat
        left, links = to_whole @ rows - counted @ (kinds == HARD), abs(to_whole) @ links @ abs(to_whole).T
        links, self._heat = csr_array(links != 0).astype(float), heat.sum(axis=0)
        self._fixed = mask(model.fixed, count)
        for kind, also in (HARD, self._fixed), (SOFT, False):
            total = abs(areas) @ (kinds == kind)
            left = _hand_on(left, links, (total > 0) | also)
            self._heat += (kinds == kind) * (np.divide(left, total, out=0 * left, where=total > 0) @ abs(areas))
            left[total > 0] = 0.0
            if kind == HARD:
                self._inside, left = left * self._fixed, left * ~self._fixed
        self._groups = {
            name: np.concatenate([own.patches.groups[name] for own in found]) for name in found[0].patches.groups
        }
        self._angle = 1.0 if model.radius is None else model.radius.angle

    def through(self, key: str) -> float:
        """A group inside the domain has the heat that its Dirichlet values put in."""
        if not isinstance(key, str) or key not in self._groups:
            raise InputError(f"The cloud has no group {key!r}. {choices(key, self._groups)}")
        nodes = self._cloud.boundary[:0] if key == REST else self._cloud.groups[key]
        is_region = key in self._cloud.regions.names and key not in plain_groups(self._cloud)
        if is_region or not (key == REST or self._groups[key].any() or self._fixed[nodes].all()):
            raise NoFaces(f"Group {key!r} has no face of the boundary, so no heat flows in through it.")
        return float(self._angle * (self._heat[self._groups[key]].sum() + self._inside[nodes].sum()))
