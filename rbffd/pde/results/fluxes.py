"""The heat that flows in through each part of the boundary.

Where a flux condition holds, it gives that heat. Elsewhere the gradient at the boundary would, but that is the least
accurate thing that a solution has, and is infinite at a corner. So there the heat is read from conservative rows with
all boundaries insulated: what such a row does not balance has come in round its node. These rows are made on a band
along the Dirichlet nodes. What is left in the rows inside the band is handed to the nearest Dirichlet nodes, so that
in effect the heat is measured at the band's inner border, where the interpolants are centred.

The fluxes are made to add up to the total that the source calls for. The largest Dirichlet portion takes what the
others leave of it, and is not measured at all, so a problem with one Dirichlet side needs no band. Without Dirichlet
values, heat that the scheme has lost shifts all of u, so the portions share it as they would share a shift.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csr_array

from ...basis.data import is_number
from ...errors import InputError
from ...nodes.bodies import plain_groups
from ...nodes.graphs import incidence, mask, totals, widen
from ...validation import Array, choices
from ..assemble.contacts import conductances, to_heat
from ..conditions import REST, data_of
from ..data.coefficients import in_divergence_form
from ..geometry.body import BodyGeometry
from ..geometry.simplices import connectivity_of, require_cells, require_meshed
from ..laws.heat import ExtraHeat
from ..plan import Plan
from ..plan.body import BodyPlan
from ..rows.block import BlockSamples, BodySamples
from ..rows.conservative import ConservativeRows
from ..rows.conservative.interpolants import Group, Interpolants
from ..rows.conservative.support import Support
from ..rows.elements import ElementRows
from ..solve.space import Space
from ..steps import Discretized
from .integrals import NoFaces, over_body
from .portions import Portions, Source

_LAYERS = 3
"""The band reaches so many links from the Dirichlet nodes. With two, smooth problems lose up to a factor of three."""

_SPREADING = 30
"""What is left in the rows inside spreads by so many steps, in which most of it cancels, before it is handed on."""

_FEW_NODES = {1: np.inf, 2: 60_000, 3: 20_000}
"""Up to so many nodes, a total is worked out even if that takes all simplices. Beyond, all portions are measured."""


def _interpolants(plan: BodyPlan, samples: BodySamples, space: Space) -> Interpolants:
    """Return the interpolants of a body's conservative rows, from all ranks."""
    count, groups = len(plan.geometry.cloud), []
    for block, _ in plan.parts(samples):
        if isinstance(block, ConservativeRows):  # a rank has tried further ones, but only on a part of their simplices
            vertices = np.flatnonzero(widen(block.support.mesh.links, mask(block.nodes, count), 1))
            groups = [Group(*own[1:]) for own in block.interpolants.of(vertices)]
    return Interpolants(sum(space.gather(groups), []), np.zeros(count, int), plan.geometry.degree)


def _meshed(geometry: BodyGeometry, nodes: Array) -> BodyGeometry:
    """Return a body's geometry with simplices round the nodes in a mask."""
    geometry = replace(geometry, connectivity=connectivity_of(geometry.body)).widened(nodes)
    require_meshed(geometry.cloud, np.flatnonzero(nodes & ~geometry.is_meshed(nodes)))
    return geometry


def _applied(matrix: csr_array, values: Array, centres: Array) -> Array:
    """Apply each row to the values less that at its centre. So a good conductor does not magnify their rounding."""
    rows = np.repeat(np.arange(len(centres)), np.diff(matrix.indptr))
    return totals(rows, matrix.data * (values[matrix.indices] - centres[rows]), len(centres))


class _Body:
    """One body with the ``values`` of its degrees of freedom. ``total`` is the heat that must enter it, or NaN.

    That is the integral of its source. With a reaction or a flow it would depend on u all over, and magnify its error;
    so it is left open.
    """

    def __init__(self, plan: BodyPlan, samples: BodySamples, values: Array, extra: ExtraHeat | None) -> None:
        cloud, radius, (operator, (source, *_), boundary) = plan.geometry.cloud, plan.geometry.radius, samples.equation
        multiplier, terms = operator.multiplier(cloud.boundary), in_divergence_form(operator, cloud.dim)
        only_diffuses = not multiplier.factors and all(sum(term.order) == 2 for term in terms)
        is_open = operator.has_lower_terms or (extra is not None and extra.leaves_total_open)
        by_boundary = only_diffuses and is_number(source) and not is_open
        by_simplices = not (by_boundary or is_open) and len(cloud) <= _FEW_NODES[cloud.dim]
        near = widen(connectivity_of(plan.geometry.body).links, boundary.is_dirichlet, _LAYERS)
        self._geometry = _meshed(plan.geometry, near | mask(cloud.boundary, len(cloud)) | by_simplices)
        self._plan, self._samples, self._extra, self.values = plan, samples, extra, values[: len(cloud)]
        self.portions, self._in_elements = Portions(self._geometry, samples, extra), np.zeros_like(self.values)
        for rows, sampled in plan.parts(samples):
            if isinstance(rows, ElementRows):
                at_points = rows.to_points @ values
                insulated = BlockSamples(sampled.operator)
                left = _applied(rows.integrals(insulated), at_points, at_points)
                left += (rows.row_sums(insulated) * at_points - sampled.source) * rows.volumes
                left += 0.0 if extra is None else extra.in_rows(plan.geometry, rows) * rows.volumes
                self._in_elements = left @ rows.patch.weights
                self.portions.take_from_elements(rows, sampled, at_points, operator)
        self.total, self._all_rows, self.from_contacts = np.nan, np.empty(0), np.zeros_like(self.values)
        if by_boundary or (by_simplices and only_diffuses and callable(source)):
            mesh, quadrature = self.portions.mesh, self.portions.quadrature
            integral = samples.equation.source_by_parts(
                lambda own: over_body(mesh, quadrature, own.source.data, samples.rough, radius)
            )
            if (wells := samples.equation.source.wells) is not None:
                integral += wells.strengths.sum() * (1.0 if radius is None else radius.angle)
            self.total = -integral / multiplier.number / (1.0 if radius is None else radius.angle)
        elif by_simplices:
            self._all_rows = self.insulated_rows(np.ones(len(cloud), bool))
            self.total = self._all_rows.sum()

    def insulated_rows(self, band: Array) -> Array:
        """Return the heat that the conservative row of each node in a mask does not balance, with insulated facets."""
        if self._all_rows.size or not (nodes := np.flatnonzero(band)).size:
            return np.asarray(band * (self._all_rows if self._all_rows.size else 0.0))
        (equation, *_, rough), geometry, heat = self._samples, _meshed(self._geometry, band), band * self._in_elements
        support = Support(geometry, nodes, np.ones(len(band), bool), self._plan.patch, walls=False)
        if (own := nodes[mask(support.mesh.simplices[support.cells], len(band))[nodes]]).size:
            rows = ConservativeRows(own, support, len(band))
            insulated, centres = BlockSamples(rows.sample_operator(equation.operator)), self.values[own]
            is_plain = not np.iscomplexobj(centres) and not (self._extra is not None and self._extra.laws.diffusions)
            matrix = rows.weighed_for(insulated, None if is_plain else self._plan.operator)
            left = _applied(matrix, self.values, centres) + rows.row_sums(insulated) * centres
            left += 0.0 if self._extra is None else self._extra.in_rows(geometry, rows)
            heat[own] += (left - equation.source_by_parts(partial(rows.sample_source, rough=rough))) * rows.volumes
        heat[nodes] /= equation.operator.multiplier_at(nodes)
        return np.asarray(heat)


def _through_contacts(steps: Discretized, values: Array, bodies: list[_Body]) -> dict[str, Any]:
    """Return the heat that enters the first side of each contact, and tell the bodies what their nodes get."""
    found = dict[str, Any]()
    for contact in steps.plan.contacts:
        heat = to_heat(steps.plan, contact, conductances(steps.plan, steps.samples, contact)) @ values
        found[contact.key] = found.get(contact.key, 0.0) + heat.sum()
        bodies[contact.first.body].from_contacts += contact.first.hats @ heat
        bodies[contact.second.body].from_contacts -= contact.second.hats @ heat
    return found


def _side_by_side(parts: list[csr_array]) -> csr_array:
    return parts[0] if len(parts) == 1 else csr_array(block_diag(parts))


class _Band:
    """The nodes whose rows are read: those round the nodes in the mask ``seeds``, and those on periodic sides.

    ``nodes`` masks them, and ``in_bodies`` masks in each body the nodes whose rows go into theirs. ``to_whole`` adds up
    what the bodies have at their copies of each node.
    """

    def __init__(self, plan: Plan, origins: Array, seeds: Array) -> None:
        bodies, joints = plan.geometry.bodies, plan.unknowns.joints
        self.to_whole = incidence(origins[:, None], len(seeds)).T.tocsr().astype(float)
        self._links = links = _side_by_side([connectivity_of(own.body).links for own in bodies])
        if joints is not None:
            self.to_whole = self.to_whole if joints.ties is None else joints.ties.T.tocsr() @ self.to_whole
            self._links = links = csr_array(abs(self.to_whole) @ links @ abs(self.to_whole).T != 0)
        self.nodes = widen(links, seeds, _LAYERS)
        # The rows here have no singular functions, so round a singular node they are left with a good deal, which
        # cancels only in their sum. Such a node near the band therefore joins it, with all its surroundings.
        singular = mask(origins[np.concatenate([own.singular for own in bodies])], len(seeds))
        self.nodes |= widen(links, singular & widen(links, self.nodes, _LAYERS + 1), _LAYERS + 1)
        for name in (name for pair in plan.geometry.periodic for name in pair):
            self.nodes[plan.geometry.cloud.groups[name]] = True
        for conductor in plan.conductors:  # the heat that passes within one is lost in rounding
            self.nodes[conductor.nodes] = False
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
        return totals(nodes[nearest[nearest >= 0]], own[nearest >= 0], len(left))


def _shares_of_imbalance(portions: list[Portions], has_dirichlet: bool) -> Array:
    """Return the share that each portion takes of the heat that is missing from the total."""
    if has_dirichlet:
        sizes = np.concatenate([(own.sources == Source.DIRICHLET) * abs(own.areas).sum(axis=0) for own in portions])
        return np.asarray(1.0 * (np.arange(len(sizes)) == sizes.argmax()) * (sizes > 0))
    sizes = np.concatenate([own.conductances for own in portions])
    return np.asarray(sizes / (sizes.sum() or 1.0))


class Fluxes:
    """The heat through the boundary, for the ``values`` of all degrees of freedom.

    The solution ``floats`` if a constant is left open. Each body may have ``extras`` beside its linear equation.
    """

    def __init__(
        self, steps: Discretized, space: Space, values: Array, floats: bool, extras: Sequence[ExtraHeat] = ()
    ) -> None:
        plan, geometry = steps.plan, steps.plan.geometry
        require_cells(geometry.cloud, "A flux")
        self._cloud = geometry.cloud
        self._inside: Array
        self._is_dirichlet = mask(plan.unknowns.dirichlet, len(values))[: len(geometry.cloud)]
        self._floats = mask(np.concatenate([[], *(own.members for own in plan.floating)]).astype(int), len(values))[
            : len(geometry.cloud)
        ]
        self._angle = 1.0 if geometry.radius is None else geometry.radius.angle
        interpolants = [_interpolants(*own, space) for own in zip(plan.bodies, steps.samples, strict=True)]
        with space.separately():
            in_bodies = zip_longest(plan.bodies, steps.samples, plan.unknowns.in_bodies(values), extras)
            bodies = [_Body(*own) for own in in_bodies]
            portions, total = [own.portions for own in bodies], np.nan if floats else sum(own.total for own in bodies)
            self._groups = {name: np.concatenate([own.groups[name] for own in portions]) for name in portions[0].groups}
            self._sources = np.concatenate([own.sources for own in portions])
            shares = _shares_of_imbalance(portions, plan.unknowns.dirichlet.size > 0) * ~np.isnan(total)
            self._across = _through_contacts(steps, values, bodies)
            self._measure(plan, bodies, interpolants, is_measured=shares < 1)
        for key, members in plan.floating:
            self._put_in(
                key,
                members[members < len(self._floats)],
                data_of(steps.samples[0].equation.boundary.conditions[key])[0],
            )
        if shares.any():
            self._heat += shares * (total - self._heat[self._sources <= Source.DIRICHLET].sum() - self._inside.sum())

    def _put_in(self, key: str, nodes: Array, total: Any) -> None:
        """Share the total of a floating group out among its portions, or else among its nodes."""
        self._inside = self._inside.astype(self._heat.dtype)
        portions = self._groups[key]
        self._inside[nodes] = self._heat[portions] = 0.0
        target, which = (self._heat, np.flatnonzero(portions)) if portions.any() else (self._inside, nodes)
        target[which] = total / self._angle / len(which)

    def _measure(self, plan: Plan, bodies: list[_Body], interpolants: list[Interpolants], is_measured: Array) -> None:
        """Find the heat through the portions in a mask, and that which Dirichlet values put in at each node inside."""
        masks = np.split(is_measured, np.cumsum([len(own.portions.sources) for own in bodies])[:-1])
        parts = zip(bodies, interpolants, plan.bodies, masks, strict=True)
        given = [own.portions.given_heat(kept, body.singular, own.values, wanted) for own, kept, body, wanted in parts]
        origins, count = np.concatenate([own.body.nodes for own in plan.geometry.bodies]), len(self._is_dirichlet)
        self._heat, self._inside = _side_by_side(given).sum(axis=0).astype(bodies[0].values.dtype), np.zeros(count)

        areas, is_read = _side_by_side([own.portions.areas for own in bodies]), self._sources == Source.DIRICHLET
        seeds = self._is_dirichlet & ~mask(origins[abs(areas) @ (is_read & ~is_measured) > 0], count)
        seeds[origins[abs(areas) @ (is_read & is_measured) > 0]] = True
        if not seeds.any() and not plan.geometry.periodic:
            return
        band, joints = _Band(plan, origins, seeds), plan.unknowns.joints
        in_band = zip(bodies, band.in_bodies, given, strict=True)
        rows = [
            nodes * (own.insulated_rows(nodes) - heat.sum(axis=1) - own.from_contacts) for own, nodes, heat in in_band
        ]
        read = _side_by_side([own.portions.read_heat(heat) for own, heat in zip(bodies, rows, strict=True)])
        self._heat += read.sum(axis=0)
        if seeds.any():
            left = np.concatenate(rows) if joints is None else joints.matched @ np.concatenate(rows)
            sizes = (areas := abs(band.to_whole @ areas)) @ is_read
            left = band.hand_on(
                band.to_whole @ (left - read @ is_read), (sizes > 0) | self._is_dirichlet | self._floats
            )
            self._heat += is_read * (np.divide(left, sizes, out=0 * left, where=sizes > 0) @ areas)
            self._inside = left * (sizes == 0)

    def through(self, key: str) -> Any:
        """Return the heat through a group. One inside the domain has the heat that its Dirichlet values put in."""
        if not isinstance(key, str) or key not in self._groups:
            raise InputError(f"The cloud has no group {key!r}. {choices(key, self._groups)}")
        if key in self._across:
            return (self._angle * self._across[key]).item()
        nodes = self._cloud.boundary[:0] if key == REST else self._cloud.groups[key]
        is_region = key in self._cloud.regions.names and key not in plain_groups(self._cloud)
        if is_region or not (
            key == REST or self._groups[key].any() or (self._is_dirichlet | self._floats)[nodes].all()
        ):
            raise NoFaces(f"Group {key!r} has no face of the boundary, so no heat flows in through it.")
        return (self._angle * (self._heat[self._groups[key]].sum() + self._inside[nodes].sum())).item()
