"""The rows of all bodies, added up along their seams to the rows of one problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, lil_array, vstack

from ...nodes.graphs import incidence
from ...solvers.scaling import scale_rows
from ...validation import Array
from ..plan import Plan
from ..rows.block import BodySamples


class Merge(NamedTuple):
    """The way from the rows of all bodies in turn to those of the whole. Without seams, its fields are empty.

    Attributes
    ----------
    sums, columns
        The matrix that adds the rows up; and for each body, that from all degrees of freedom to its own.
    dominant
        For each row of the whole, the row of a body that carries the most heat in it.
    conductivities
        With several bodies, the typical conductivity in each dominant row.
    cancelled
        The part of ``sums`` with which the balances of floating conductors have their own rows.
    equalities, totals
        For floating groups: the rows that equate their members to the leader, and what their totals add to the load.
    """

    sums: csr_array | None = None
    columns: Sequence[csr_array] = ()
    dominant: Array | None = None
    conductivities: Array | None = None
    cancelled: csr_array | None = None
    equalities: csr_array | None = None
    totals: csr_array | None = None

    def matrix(self, matrices: Sequence[csr_array], on_constants: Sequence[csr_array] = ()) -> csr_array:
        """Merge a matrix for each body. The result has a column for each degree of freedom, empty if that is tied.

        The rows that are ``cancelled`` are taken from the matrices ``on_constants``, if those are given.
        """
        if self.sums is None:
            return matrices[0]
        whole, lumped = (
            [own @ columns for own, columns in zip(parts, self.columns, strict=False)]
            for parts in (matrices, on_constants)
        )
        if self.cancelled is None or not lumped:
            return self.sums @ vstack(whole, "csr")
        return (self.sums - self.cancelled) @ vstack(whole, "csr") + self.cancelled @ vstack(lumped, "csr")

    def summed(self, loads: Sequence[Array]) -> Array:
        """Merge a quantity of the bodies' rows that adds up as the rows do, such as their right sides."""
        return loads[0] if self.sums is None else np.asarray(self.sums @ np.concatenate(loads))

    def picked(self, properties: Sequence[Array]) -> Array:
        """Merge a property of the bodies' rows. At a node that bodies share, take the value from the dominant row."""
        return properties[0] if self.dominant is None else np.concatenate(properties)[self.dominant]


def _with_balances(plan: Plan, merge: Merge, heats: Array) -> Merge:
    """Replace one row of each floating conductor by the mean of all its rows. ``heats`` turns the rows into heat."""
    nodes, kept = plan.unknowns.nodes[plan.rows.unknowns], np.ones(len(heats))
    of_rows, entries = np.repeat(np.arange(len(plan.bodies)), [len(own.nodes) for own in plan.bodies]), []
    assert merge.conductivities is not None
    for members, balance, bodies, leak in plan.conductors[::-1]:
        merge.conductivities[is_member := np.isin(nodes, members)] = leak  # multigrid could not take the true contrast
        if (row := np.flatnonzero(plan.rows.unknowns == balance)).size:
            weights, kept[row] = heats * is_member, 0.0
            columns = np.flatnonzero(shares := weights / weights.sum() @ merge.sums)
            entries.append((shares[columns], np.repeat(row, len(columns)), columns, bodies[of_rows[columns]]))
    if not entries or merge.sums is None:
        return merge
    shares, rows, columns, is_own = map(np.concatenate, zip(*entries, strict=True))
    balances, cancelled = (csr_array((own, (rows, columns)), merge.sums.shape) for own in (shares, shares * is_own))
    return merge._replace(sums=diags_array(kept) @ merge.sums + balances, cancelled=cancelled)


def _with_floating_groups(plan: Plan, samples: Sequence[BodySamples], merge: Merge, heats: Array) -> Merge:
    """Replace the row of each group's leader by the mean of all its rows. ``heats`` turns the rows into heat."""
    assert merge.sums is not None
    count, width, geometry = len(heats), len(plan.unknowns.nodes), plan.geometry
    row_of, operator = np.full(width, -1), samples[0].equation.operator
    row_of[plan.rows.unknowns], nodes = np.arange(count), geometry.bodies[0].cloud.boundary[:1]
    sign, angle = np.sign(operator.multiplier_at(nodes)[0]), 1.0 if geometry.radius is None else geometry.radius.angle
    # An equality is scaled about as the rows of a diffusion are.
    scale = np.einsum("laa->", plan.bodies[0].operator.diffusion_at(nodes)) * len(geometry.cloud) ** (
        2 / geometry.cloud.dim
    )
    scale /= np.ptp(geometry.cloud.points, axis=0).max() ** 2
    targets, shares, totals = np.arange(count), np.ones(count), lil_array((count, len(plan.floating)))
    leaders = plan.rows.unknowns.copy()
    for number, (_, members) in enumerate(plan.floating):
        rows, leader = row_of[members][row_of[members] >= 0], row_of[members[0]]
        leaders[rows], targets[rows], shares[rows] = (
            members[0],
            max(leader, 0),
            heats[rows] / (heats[rows].sum() or 1.0) * (leader >= 0),
        )
        if leader >= 0:
            totals[leader, number] = 1 / (sign * angle * heats[rows].sum())
    means = csr_array((shares, (targets, np.arange(count))), (count, count))
    own, leading = (incidence(numbers[:, None], width).astype(float) for numbers in (plan.rows.unknowns, leaders))
    cancelled = None if merge.cancelled is None else means @ merge.cancelled
    return merge._replace(
        sums=means @ merge.sums, cancelled=cancelled, equalities=scale * (own - leading), totals=totals.tocsr()
    )


def find_merge(plan: Plan, samples: Sequence[BodySamples]) -> Merge:
    """Weight the rows on seams so that they add up as heat, and scale each sum to a mean again.

    A sum is divided by the sum of its weights, as a conservative row is by its volume. Extrapolated heat can make that
    small or negative at a corner, so a quarter of the weights of the node's own copies is the least.
    """
    rows, joints = plan.rows, plan.unknowns.joints
    if joints is None and not plan.floating:
        return Merge()
    to_heat, conductivities = [], []
    for own, (equation, *_) in zip(plan.bodies, samples, strict=True):
        volumes = own.joined([block.volumes for block in own.blocks])
        volumes[volumes != 0] /= np.abs(equation.operator.multiplier_at(own.nodes[volumes != 0]))
        to_heat.append(volumes)
        conductivities.append(np.full(len(volumes), equation.conductivity()))
    factors, materials = np.concatenate(to_heat), np.concatenate(conductivities)
    if rows.sums is None:
        alike = [eye_array(size, format="csr") for size in (len(factors), len(plan.unknowns.nodes))]
        return _with_floating_groups(plan, samples, Merge(alike[0], alike[1:], np.arange(len(factors))), factors)
    sums = rows.sums.copy()
    is_seam = np.zeros(sums.shape[0], bool)
    is_seam[rows.seams] = True
    sums.data *= np.where(np.repeat(is_seam, np.diff(sums.indptr)), factors[sums.indices], 1.0)
    totals = sums.sum(axis=1)
    least = np.bincount(rows.classes, factors, len(plan.unknowns.nodes))[rows.unknowns[is_seam]] / 4
    totals[is_seam] = np.maximum(totals[is_seam], least)
    sums, dominant = scale_rows(sums, 1 / totals), sums.indices[sums.indptr[:-1]]
    if rows.seams.size:
        dominant[is_seam] = abs(sums[rows.seams] @ diags_array(materials)).argmax(axis=1)
    merge = Merge(sums, rows.columns, dominant, materials[dominant] if len(plan.bodies) > 1 else None)
    heats = np.where(is_seam, totals, factors[dominant])
    merge = _with_balances(plan, merge, heats) if plan.conductors else merge
    return _with_floating_groups(plan, samples, merge, heats) if plan.floating else merge
