"""The rows of all bodies as those of one problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from ..errors import InputError
from ..solvers.scaling import row_norms, scale_rows
from ..validation import Array
from .character import Character
from .equations import Equations
from .seams.joints import Joints
from .subproblem import Subproblem

_POINTWISE, _COMPACT, _CONSERVATIVE, _WITH_GHOST, _GHOST = range(5)
"""The kinds of rows, in the order that they stand in."""

_FORGOTTEN = csr_array((0, 0))


@dataclass
class Joined:
    """``matrix`` has a column for each node of the whole cloud, and then for each ghost. Those of tied nodes are empty.

    Its rows are in the order of ``Equations``, and row i belongs to the column ``unknowns[i]``.

    Attributes
    ----------
    parts
        The equations of each body.
    count, conserved, averaged
        How many rows are the equation at a node; the conservative ones; and those with the compact ones before them.
    materials
        With several bodies: for each row, the conductivity that rules it.
    """

    parts: list[Equations]
    matrix: csr_array
    unknowns: Array
    count: int
    conserved: slice
    averaged: slice
    materials: Array | None = None
    _sums: csr_array | None = None
    _leading: Array | None = None
    _columns: list[csr_array] = field(default_factory=list)

    @property
    def nodes(self) -> Array:
        return self.unknowns[: self.count]

    @property
    def least_absorption(self) -> float:
        return min(part.least_absorption for part in self.parts)

    @property
    def order(self) -> int:
        return max(part.functionals.order for part in self.parts)

    @cached_property
    def norms(self) -> Array:
        return row_norms(self.matrix)

    def loads(self, parts: Sequence[Subproblem]) -> Array:
        """The right side, without what the Dirichlet values add."""
        pairs = zip(parts, self.parts, strict=True)
        return self.summed(
            [own.source_load(p.source, p.boundary, p.layout.rough) + own.flux_load(p.boundary) for p, own in pairs]
        )

    def forget_matrices(self) -> None:
        """Free their memory, once the caller has taken what it needs of them."""
        self.norms, self.matrix = self.norms, _FORGOTTEN
        self.parts = [part._replace(matrix=self.matrix) for part in self.parts]

    def summed(self, loads: Sequence[Array]) -> Array:
        """For what adds up as the rows do: from a value for each row of each body, to one for each of these."""
        return loads[0] if self._sums is None else np.asarray(self._sums @ np.concatenate(loads))

    def chosen(self, facts: Sequence[Array]) -> Array:
        """For what does not: from values at the ``nodes`` of each body, to those of the row that weighs most."""
        return facts[0] if self._leading is None else np.concatenate(facts)[self._leading]

    @property
    def anchor(self) -> Array:
        return self.summed([part.anchor for part in self.parts])

    @property
    def kind(self) -> Character:
        if self._sums is None:
            return self.parts[0].kind
        if len(signs := {part.kind.sign for part in self.parts if len(part.nodes)}) > 1:
            raise InputError("The diffusion has one sign in some regions, and the other in others. Check the signs.")
        columns = zip(*(np.broadcast_arrays(part.nodes, *part.kind[1:])[1:] for part in self.parts), strict=True)
        return Character(signs.pop() if signs else 1.0, *map(self.chosen, columns))

    def mass(self) -> csr_array:
        """From the values of the columns to the means that the ``averaged`` rows take of the source."""
        masses = []
        for part in self.parts:
            own = [rows.mass for rows in (part.compact, part.conservative) if rows is not None]
            mass = vstack(own, format="csr") if own else csr_array((0, 0))
            mass.resize(mass.shape[0], len(part.points))
            masses.append(mass)
        if self._sums is None:
            return masses[0]
        stacked = vstack([mass @ columns for mass, columns in zip(masses, self._columns, strict=True)], format="csr")
        return (
            self._sums[self.averaged][:, np.isin(_kinds(self.parts), [_COMPACT, _CONSERVATIVE]).nonzero()[0]] @ stacked
        )


def _kinds(parts: Sequence[Equations]) -> Array:
    stops = [(0, p.averaged.start, p.collocated, p.conserved.stop, len(p.nodes), len(p.unknowns)) for p in parts]
    return np.concatenate([np.repeat(np.arange(5), np.diff(own)) for own in stops])


def _heat_factors(part: Subproblem, equations: Equations) -> Array:
    """What turns each conservative row into the heat that flows in round its node; 0 for the other rows."""
    factors = np.zeros(len(equations.unknowns))
    if (rows := equations.conservative) is not None:
        factors[equations.conserved] = rows.volumes / np.abs(part.operator.multiplier_at(rows.nodes))
    return factors


def _seam_rows(joints: Joints, nodes: Array, copies: Array, origins: Array, factors: Array) -> csr_array:
    """For these nodes: how the rows of the ``copies``, which are at the nodes ``origins``, add up to theirs.

    Each is divided by its sum, as a conservative row is by its volume. Extrapolated heat can make that sum small or
    negative at a corner, so a quarter of the volume of the node's own copies is the least.
    """
    sums = joints.sums[nodes][:, copies] @ diags_array(factors)
    volumes = np.bincount(joints.classes[origins], factors, len(joints.classes))[nodes]
    return scale_rows(sums.tocsr(), 1 / np.maximum(sums.sum(axis=1), volumes / 4))


def join(
    found: list[Equations],
    parts: Sequence[Subproblem] = (),
    joints: Joints | None = None,
    wanted: Array | None = None,
    ghosts: Array | None = None,
) -> Joined:
    """The rows of the nodes in the mask ``wanted``, from those ``found`` for each body. ``ghosts`` are their nodes."""
    if joints is None:
        (only,) = found
        return Joined(found, only.matrix, only.unknowns, len(only.nodes), only.conserved, only.averaged)
    assert wanted is not None and ghosts is not None
    count, width, kinds = len(wanted), len(wanted) + len(ghosts), _kinds(found)
    ties = eye_array(width, format="csr")
    ties = ties if joints.ties is None else vstack([joints.ties @ ties[:count], ties[count:]], format="csr")
    columns, unknowns, copies, factors, materials, first = [], [], [], [], [], 0
    for part, equations in zip(parts, found, strict=True):
        own_ghosts = count + np.searchsorted(ghosts, part.body.nodes[part.boundary.ghosts.nodes])
        numbers = np.append(part.body.nodes, own_ghosts)
        columns.append(ties[numbers])
        unknowns.append(numbers[equations.unknowns])
        copies.append(first + np.concatenate([block.nodes for block in equations.blocks]))
        factors.append(_heat_factors(part, equations))
        materials.append(np.full(len(equations.unknowns), part.conductivity))
        first += len(part.cloud)
    of_rows, of_copies, heat, conductivities = map(np.concatenate, (unknowns, copies, factors, materials))

    on_seam = np.flatnonzero(wanted & joints.on_seam)
    plain = np.flatnonzero(~np.pad(joints.on_seam, (0, len(ghosts)))[of_rows])
    seam_rows = _seam_rows(joints, on_seam, of_copies, of_rows.clip(max=count - 1), heat)
    new_kinds = np.append(kinds[plain], np.full(len(on_seam), _CONSERVATIVE))
    order, stops = np.argsort(new_kinds, kind="stable"), np.cumsum(np.bincount(new_kinds, minlength=5)).tolist()
    sums = vstack([eye_array(len(kinds), format="csr")[plain], seam_rows], format="csr")[order]
    heaviest = abs(seam_rows @ diags_array(conductivities)).argmax(axis=1) if on_seam.size else on_seam
    leading = np.append(plain, heaviest)[order]

    matrix = sums @ vstack([own.matrix @ to_whole for own, to_whole in zip(found, columns, strict=True)], format="csr")
    return Joined(
        found,
        matrix,
        np.append(of_rows[plain], on_seam)[order],
        stops[_WITH_GHOST],
        slice(stops[_COMPACT], stops[_CONSERVATIVE]),
        slice(stops[_POINTWISE], stops[_CONSERVATIVE]),
        conductivities[leading] if len(found) > 1 else None,
        sums,
        (np.cumsum(kinds != _GHOST) - 1)[leading[: stops[_WITH_GHOST]]],
        columns,
    )
