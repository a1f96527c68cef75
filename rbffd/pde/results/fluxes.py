"""The heat that flows in through each part of the boundary.

Where a flux condition holds, it gives that heat. Elsewhere the gradient at the boundary would, but that is the least
accurate thing that a solution has, and is infinite at a corner. So there the heat is read from conservative rows with
all boundaries insulated: what such a row does not balance has come in round its node. These rows are made on a band
along the Dirichlet nodes. What is left in the rows inside the band is handed to the nearest Dirichlet nodes, so that
in effect the heat is measured at the band's inner border, where the interpolants are centred.

At last the fluxes are made to add up to the total that the source calls for.
"""

import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array

from ...basis.data import is_number
from ...errors import InputError
from ...nodes.bodies import plain_groups
from ...nodes.graphs import incidence, mask, widen
from ...validation import Array, choices
from ..conditions import REST
from ..data.coefficients import in_divergence_form
from ..geometry.body import BodyGeometry
from ..geometry.simplices import connectivity_of, require_cells, require_meshed
from ..plan import Plan
from ..plan.body import BodyPlan
from ..plan.limits import find_limits
from ..rows.block import BlockSamples, BodySamples
from ..rows.conservative import ConservativeRows
from ..rows.conservative.interpolants import Interpolants, no_interpolants
from ..rows.conservative.support import Support
from ..solve.space import Space
from ..steps import Discretized
from .integrals import NoFaces, over_body
from .portions import Portions, Source

import os

_LAYERS = int(os.environ.get("LAYERS", 2))
"""The band reaches so many links from the Dirichlet nodes."""

_ROUND_SINGULAR = 4
"""A singular node within so many links of the band joins it, with as many layers round it. The rows here have no
singular functions, so they are left with a good deal there, which cancels only in their sum."""

_SPREADING = 30
"""What is left in the rows inside spreads by so many steps, in which most of it cancels, before it is handed on."""

_FEW_NODES = {1: np.inf, 2: 60_000, 3: 20_000}
"""Up to so many nodes, a total that takes work in all simplices is worked out. Beyond, the fluxes balance without it
to many digits."""


class _BodyHeat(NamedTuple):
    """What one body knows of its heat.

    Attributes
    ----------
    heat
        (N, P): that through each of its ``portions``, round each node.
    rows
        (N,): that which enters round each node of the band, less what flux conditions account for.
    total
        That which must enter in all, or NaN if this would cost too much.
    """

    portions: Portions
    heat: csr_array
    rows: Array
    total: float


def _interpolants(plan: BodyPlan, space: Space) -> Interpolants:
    """Return the interpolants of a body's conservative rows, from all ranks."""
    own = no_interpolants(plan.geometry)
    for block in plan.blocks:
        if isinstance(block, ConservativeRows):  # a rank has tried further ones, but only on a part of their simplices
            own = block.interpolants.take(widen(block.support.mesh.links, mask(block.nodes, len(own.limits)), 1))
    return Interpolants.joined(space.gather(own))


def _insulated_rows(geometry: BodyGeometry, samples: BodySamples, nodes: Array, values: Array) -> Array:
    """Return the heat that the conservative row of each of some nodes does not balance, if no facet lets any in."""
    equation, heat = samples.equation, np.zeros(len(values))
    if nodes.size and geometry.mesh is not None:
        support = Support(geometry, nodes, np.ones(len(geometry.mesh.facets.nodes), bool), walls=False)
        rows, limits = (
            ConservativeRows(nodes, support, len(values)),
            find_limits(geometry, samples.rough, samples.nodal.jumps),
        )
        sampled = BlockSamples(rows.sample_operator(equation.operator))
        matrix = rows.choose(sampled, limits, geometry.method.pool(geometry.cloud).rounding)
        residuals = matrix @ values - rows.sample_source(equation, samples.rough)
        heat[nodes] = residuals * rows.volumes / equation.operator.multiplier_at(nodes)
    return heat


def _in_body(plan: BodyPlan, samples: BodySamples, interpolants: Interpolants, band: Array, values: Array) -> _BodyHeat:
    """Find a body's heat. If it only diffuses, its total is the integral of the source; else the sum of all rows."""
    cloud, radius, (operator, (source, _), _) = plan.geometry.cloud, plan.geometry.radius, samples.equation
    multiplier, terms = operator.multiplier(cloud.boundary), in_divergence_form(operator, cloud.dim)
    by_source = not multiplier.factors and all(sum(term.order) == 2 for term in terms)
    by_source &= is_number(source) or callable(source)
    needs_all = not (by_source and is_number(source))
    is_affordable = not needs_all or len(cloud) <= _FEW_NODES[cloud.dim]
    wanted = band | mask(cloud.boundary, len(cloud)) | (needs_all and is_affordable)
    geometry = replace(plan.geometry, connectivity=connectivity_of(plan.geometry.body)).widened(wanted)
    require_meshed(cloud, np.flatnonzero(wanted & ~geometry.is_meshed(wanted)))
    assert geometry.mesh is not None
    portions, total = Portions(geometry, samples), np.nan
    rows = _insulated_rows(geometry, samples, np.flatnonzero(band | (is_affordable and not by_source)), values)
    if is_affordable and by_source:
        integral = over_body(geometry.mesh, portions.quadrature, source, samples.rough, radius)
        total = -integral / multiplier.number / (1.0 if radius is None else radius.angle)
    elif is_affordable:
        total = rows.sum()
    given = portions.given_heat(interpolants, plan.singular, values)
    rows = band * (rows - given.sum(axis=1))
    return _BodyHeat(portions, given + portions.read_heat(rows), rows, total)


def _side_by_side(parts: list[csr_array]) -> csr_array:
    return parts[0] if len(parts) == 1 else csr_array(block_diag(parts))


class _Band:
    """The nodes whose rows are read: those round the Dirichlet nodes, and those on periodic sides.

    Attributes
    ----------
    nodes, in_bodies
        A mask of them; and for each body, a mask of the nodes whose rows go into theirs.
    to_whole
        The matrix that adds up what the bodies have at their copies of each node.
    """

    def __init__(self, plan: Plan) -> None:
        cloud, bodies, joints = plan.geometry.cloud, plan.geometry.bodies, plan.unknowns.joints
        origins = np.concatenate([own.body.nodes for own in bodies])
        self.to_whole = incidence(origins[:, None], len(cloud)).T.tocsr().astype(float)
        self._links = links = _side_by_side([connectivity_of(own.body).links for own in bodies])
        if joints is not None:
            self.to_whole = self.to_whole if joints.ties is None else joints.ties.T.tocsr() @ self.to_whole
            self._links = links = csr_array(abs(self.to_whole) @ links @ abs(self.to_whole).T != 0)
        self.nodes = widen(links, mask(plan.unknowns.dirichlet, len(cloud)), _LAYERS)
        if (singular := mask(origins[np.concatenate([own.singular for own in bodies])], len(cloud))).any():
            self.nodes |= widen(links, singular & widen(links, self.nodes, _ROUND_SINGULAR), _ROUND_SINGULAR)
        for name in (name for pair in plan.geometry.periodic for name in pair):
            self.nodes[cloud.groups[name]] = True
        copies = self.nodes[origins]
        copies = copies if joints is None else mask(joints.matched[np.flatnonzero(copies)].indices, len(origins))
        self.in_bodies = np.split(copies, np.cumsum([len(own.cloud) for own in bodies])[:-1])

    def hand_on(self, left: Array, takers: Array) -> Array:
        """Move what is ``left`` at the band's nodes to those in the mask ``takers``, where links lead to one."""
        from scipy.sparse.csgraph import dijkstra

        nodes = np.flatnonzero(self.nodes)
        links, own, takes = self._links[nodes][:, nodes].astype(float), left[nodes], takers[nodes]
        shares = ~takes / links.sum(axis=1).clip(1)
        for _ in range(_SPREADING):
            own = own * takes + links @ (own * shares)
        links.indices, links.indptr = links.indices.astype(np.int32), links.indptr.astype(np.int32)  # for SciPy 1.13
        nearest = dijkstra(links, True, np.flatnonzero(takes), True, unweighted=True, min_only=True)[2]
        return np.bincount(nodes[nearest[nearest >= 0]], own[nearest >= 0], len(left))


class Fluxes:
    """The heat through the boundary, for the nodal ``values`` of a solution. It ``floats`` if a constant is left open."""

    def __init__(self, steps: Discretized, space: Space, values: Array, floats: bool) -> None:
        plan, geometry, joints = steps.plan, steps.plan.geometry, steps.plan.unknowns.joints
        require_cells(geometry.cloud, "A flux")
        self._cloud, self._is_dirichlet = geometry.cloud, mask(plan.unknowns.dirichlet, len(values))
        self._angle = 1.0 if geometry.radius is None else geometry.radius.angle
        band, interpolants = _Band(plan), [_interpolants(own, space) for own in plan.bodies]
        with space.separately():
            own_values = [values[own.body.nodes] for own in geometry.bodies]
            found = list(map(_in_body, plan.bodies, steps.samples, interpolants, band.in_bodies, own_values))
        portions, heat = [own.portions for own in found], _side_by_side([own.heat for own in found])
        self._groups = {name: np.concatenate([own.groups[name] for own in portions]) for name in portions[0].groups}
        self._sources, self._heat = np.concatenate([own.sources for own in portions]), heat.sum(axis=0)
        self._inside = np.zeros(len(values))
        if self._is_dirichlet.any():
            rows, is_read = np.concatenate([own.rows for own in found]), self._sources == Source.DIRICHLET
            left = band.to_whole @ ((rows if joints is None else joints.matched @ rows) - heat @ is_read)
            areas = abs(band.to_whole @ _side_by_side([own.areas for own in portions]))
            left = band.hand_on(left, ((total := areas @ is_read) > 0) | self._is_dirichlet)
            self._heat += is_read * (np.divide(left, total, out=0 * left, where=total > 0) @ areas)
            self._inside = left * (total == 0)
        if not floats:
            self._balance(sum(own.total for own in found))

    def _balance(self, total: float) -> None:
        """Make the fluxes add up to a known total. The rest is the heat that the collocated rows have lost.

        It is shared among the fluxes that depend on u, in proportion to their sizes.
        """
        rest = total - self._heat[self._sources <= Source.DIRICHLET].sum() - self._inside.sum()
        sizes = np.abs(self._heat) * np.isin(self._sources, [Source.DATA_AND_U, Source.DIRICHLET])
        if not np.isnan(rest) and (size := sizes.sum() + np.abs(self._inside).sum()):
            self._heat += rest * sizes / size
            self._inside += rest * np.abs(self._inside) / size

    def through(self, key: str) -> float:
        """Return the heat through a group. One inside the domain has the heat that its Dirichlet values put in."""
        if not isinstance(key, str) or key not in self._groups:
            raise InputError(f"The cloud has no group {key!r}. {choices(key, self._groups)}")
        nodes = self._cloud.boundary[:0] if key == REST else self._cloud.groups[key]
        is_region = key in self._cloud.regions.names and key not in plain_groups(self._cloud)
        if is_region or not (key == REST or self._groups[key].any() or self._is_dirichlet[nodes].all()):
            raise NoFaces(f"Group {key!r} has no face of the boundary, so no heat flows in through it.")
        return float(self._angle * (self._heat[self._groups[key]].sum() + self._inside[nodes].sum()))
