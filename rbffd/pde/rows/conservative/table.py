"""The interpolants at the quadrature points, stored as weights on the nodal values.

With them, the rows for new coefficients are only small products of matrices. In 3D they are too many to store.
"""

import numpy as np
from scipy.sparse import csr_array

from .... import threads
from ....nodes.graphs import totals
from ....nodes.triangulation import shapes
from ....stencils.integrals import weigh_points
from ....validation import Array
from ...data.elements import integrands
from ...geometry.pieces import Pieces
from .form import WeakForm
from .interpolants import Interpolants

_MOST_SIMPLICES = 20_000
"""A table is made for up to so many triangles, in which it takes about 250 MB at the default degree."""


def _tabulate(interpolants: Interpolants, form: WeakForm, pieces: Pieces) -> tuple[Array, Array] | None:
    """Return the (P, n) nodes and the (P, d + 1, Q, n) weights of u and grad u; or ``None`` if a set is deficient."""
    (count, size, dim), vertices, points = pieces.points.shape, form.mesh.simplices[pieces.cells], form.mesh.points
    found, is_linear = [], np.ones(vertices.shape, bool)
    for corner in range(dim + 1):
        for which, sets, maps, scheme in interpolants.of(vertices[:, corner]):
            weights, is_consistent = weigh_points(points, sets, maps, pieces.points[which], scheme)
            if not is_consistent.all():
                return None
            found.append((which, sets, weights))
            is_linear[which, corner] = False
    slopes, hats = shapes(points[vertices]).slopes.mT[:, :, None], pieces.hats[:, None]
    linear = np.concatenate([np.broadcast_to(a, (count, a.shape[1], size, dim + 1)) for a in (hats, slopes)], axis=1)
    found.append((np.arange(count), vertices, is_linear.sum(axis=1)[:, None, None, None] * linear))
    # The sets of a simplex's vertices overlap, so each node gets one slot in it.
    keys = [which[:, None] * len(points) + np.where(sets < 0, vertices[which, :1], sets) for which, sets, _ in found]
    distinct = np.unique(np.concatenate([own.ravel() for own in keys]))
    owners, nodes = np.divmod(distinct, len(points))
    slots = np.arange(len(distinct)) - np.searchsorted(owners, owners)
    columns = np.repeat(vertices[:, :1], slots.max() + 2, axis=1)
    table = np.zeros((count, slots.max() + 2, dim + 1, size))
    columns[owners, slots] = nodes
    for (which, sets, weights), own in zip(found, keys, strict=True):  # the padding goes to a slot of its own
        own_slots = np.where(sets < 0, -1, slots[np.searchsorted(distinct, own)])
        table[which[:, None], own_slots] += np.moveaxis(weights, 3, 1)
    return columns[:, :-1], np.ascontiguousarray(np.moveaxis(table[:, :-1], 1, 3)) / (dim + 1)


class Table:
    """The rows of some nodes, for any form with the pieces and the quadrature ``rule`` of the given one."""

    def __init__(self, interpolants: Interpolants, form: WeakForm, nodes: Array) -> None:
        count, self.rule = len(form.mesh.points), form.rule
        self._pieces = [pieces for pieces, _ in form.in_cells(form.cells) + form.beyond]
        tables = threads.run(lambda pieces: _tabulate(interpolants, form, pieces), self._pieces)
        self.is_complete, self._weights = all(tables), [own[1] for own in tables if own]
        row_of = np.full(count, len(nodes))  # other rows go last, and are cut off
        row_of[nodes] = np.arange(len(nodes))
        rows = (row_of[form.mesh.simplices[pieces.cells], None] for pieces in self._pieces)
        keys = [(own * count + table[0][:, None]).ravel() for own, table in zip(rows, tables, strict=True) if table]
        entries, self._places = np.unique(np.concatenate([nodes[:0], *keys]), return_inverse=True)
        self._starts = np.searchsorted(entries, count * np.arange(len(nodes) + 1)).astype(np.int32)
        self._columns, self._shape = (entries[: self._starts[-1]] % count).astype(np.int32), (len(nodes), count)

    def weigh(self, form: WeakForm) -> csr_array:
        assert form.inside is not None
        parts, coefficients = [], [form.inside, *(own for _, own in form.beyond)]
        for pieces, table, own in zip(self._pieces, self._weights, coefficients, strict=True):
            values, slopes = integrands(pieces, own)
            local = slopes.reshape(*slopes.shape[:2], -1) @ table[:, 1:].reshape(len(table), -1, table.shape[3])
            parts.append((local if values is None else local + values @ table[:, 0]).ravel())
        data = totals(self._places, np.concatenate(parts), len(self._columns))[: len(self._columns)]
        return csr_array((data, self._columns.copy(), self._starts.copy()), self._shape)


class Reweigher:
    """Weighs the rows of some nodes again and again, for forms that have the same pieces.

    A table costs several times as much as weighing them, so it is made once they have been weighed ``patience`` times.
    """

    def __init__(self, interpolants: Interpolants, nodes: Array, patience: int) -> None:
        self._interpolants, self._nodes, self._patience = interpolants, nodes, patience
        self._table: Table | None = None

    def weigh(self, form: WeakForm) -> csr_array:
        if (trimmed := form.trimmed()) is not form:
            return self._interpolants.weigh(trimmed, self._nodes)
        has_room = form.mesh.points.shape[1] < 3 and len(form.cells) <= _MOST_SIMPLICES
        if self._patience <= 0 and has_room and (self._table is None or self._table.rule is not form.rule):
            self._table = Table(self._interpolants, form, self._nodes)
        self._patience -= 1
        if self._table is not None and self._table.is_complete:
            return self._table.weigh(form)
        return self._interpolants.weigh(form, self._nodes)
