"""Step 5, the solution: the Dirichlet values go to the right side, and a solver finds the other unknowns.

All of it works alike in one process and across ranks. What differs between those is in a ``Space``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...errors import InputError
from ...solvers.columns import take_columns
from ...solvers.scaling import row_norms
from ...validation import Array
from ..assemble import Assembly
from ..data.equation import TermSizes
from ..plan import Plan
from ..plan.body import BodyPlan
from ..rows.block import BodyMatrix, BodySamples, Kind
from .posedness import warn_unless_elliptic


class Split(NamedTuple):
    """A matrix in two parts: the plan's ``columns``, which are the unknowns, and those of the Dirichlet values."""

    on_unknowns: csr_array
    on_dirichlet: csr_array

    @classmethod
    def of(cls, matrix: csr_array, plan: Plan) -> "Split":
        on_unknowns = take_columns(matrix, plan.columns)
        on_unknowns.sort_indices()
        return cls(on_unknowns, take_columns(matrix, plan.unknowns.dirichlet))


class RowFacts(NamedTuple):
    """What the solvers and the checks need to know of a matrix. Each field has one entry for each row.

    Attributes
    ----------
    unknowns, kinds, points
        The degree of freedom that the row determines, its ``Kind``, and the place of its node.
    norms, sums
        Its 1-norm, and what it gives for u = 1.
    shares, conductivities
        For how many nodes it counts in a mean; and the conductivity of its material, or NaN if there is only one.
    signs, diffusion, anisotropy, reaction
        As in ``TermSizes``, but the reaction has the sign that it has in the operator.
    absorption, is_elliptic
        The least a / b of a flux condition in the row's body, or 0; and whether the equation is elliptic there.
    """

    unknowns: Array
    kinds: Array
    points: Array
    norms: Array
    sums: Array
    shares: Array
    conductivities: Array
    signs: Array
    diffusion: Array
    anisotropy: Array
    reaction: Array
    absorption: Array
    is_elliptic: Array

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of the rows that are the equation. The constraints come after them."""
        return int(np.count_nonzero(self.kinds != Kind.CONSTRAINT))

    @property
    def is_averaged(self) -> Array:
        """A mask of the rows that are a mean of the equation round their node."""
        return np.asarray((self.kinds == Kind.COMPACT) | (self.kinds == Kind.CONSERVATIVE))


class LinearSystem(NamedTuple):
    """The rows that one process has: ``matrix.on_unknowns @ z + matrix.on_dirichlet @ dirichlet = load``.

    ``levels`` has two values for each row that may bound u: f / c and g / a at its node, or NaN. The ``mass`` is made
    when it is asked for, unless the rows are a rank's.
    """

    matrix: Split
    facts: RowFacts
    load: Array
    dirichlet: Array
    levels: Array
    mass: Split | None = None

    @property
    def rhs(self) -> Array:
        return np.asarray(self.load - self.matrix.on_dirichlet @ self.dirichlet)


def _body_facts(plan: BodyPlan, weighed: BodyMatrix) -> list[Array]:
    """Return for the rows of one body their ``sums``, and then the facts from ``signs`` on."""
    pairs = list(zip(plan.blocks, weighed.samples.blocks, strict=True))
    sizes = TermSizes.of(weighed.samples.nodal.at(plan.nodes))
    if np.iscomplexobj(weighed.samples.nodal.functionals.coefficients):  # a lossy k may have any phase
        sizes = sizes._replace(sign=TermSizes.of(plan.reference.at(plan.nodes)).sign)
    absorption = min((block.least_absorption(own) for block, own in pairs), default=0.0)
    facts = sizes.sign, sizes.diffusion, sizes.anisotropy, sizes.sign * sizes.reaction, absorption
    is_elliptic = warn_unless_elliptic(plan, weighed, sizes)
    sums = plan.row_sums(weighed.samples)
    return [sums, *(np.broadcast_to(own, len(sums)) for own in (*facts, is_elliptic))]


def _facts(plan: Plan, assembly: Assembly, matrix: csr_array) -> RowFacts:
    (unknowns, kinds, *_), ties, merge = plan.rows, plan.unknowns.ties, assembly.merge
    sums, *others = zip(*map(_body_facts, plan.bodies, assembly.bodies), strict=True)
    if len({signs[0] for signs in others[0] if len(signs)}) > 1:
        raise InputError("The diffusion has one sign in some regions, and the other in others. Check the signs.")
    nodes = plan.unknowns.nodes[unknowns]
    shares = (unknowns < len(plan.unknowns.has_row)) * (1.0 if ties is None else ties.sum(axis=0)[nodes])
    conductivities = np.broadcast_to(np.nan, len(kinds)) if merge.conductivities is None else merge.conductivities
    known = unknowns, kinds, plan.geometry.cloud.points[nodes], row_norms(matrix), merge.summed(sums), shares
    return RowFacts(*known, conductivities, *map(merge.picked, others))


def _levels(plan: Plan, samples: Sequence[BodySamples], assembly: Assembly, facts: RowFacts) -> Array:
    """Return f / c and g / a at the nodes, since a conservative row has only means, which miss the extremes."""
    pairs = [(own.nodes, sampled.equation) for own, sampled in zip(plan.bodies, samples, strict=True)]
    sources = assembly.merge.picked([equation.source.at_nodes[nodes] for nodes, equation in pairs])
    ambient = assembly.merge.picked([equation.boundary.ambient[nodes] for nodes, equation in pairs])
    return np.column_stack(
        [sources.real / np.where(facts.signs * facts.reaction > 0, facts.reaction, np.nan), ambient.real]
    )


def constrain(
    plan: Plan, samples: Sequence[BodySamples], assembly: Assembly, same: LinearSystem | None = None
) -> LinearSystem:
    """Set the Dirichlet values apart from the unknowns. An earlier system that has the ``same`` matrix lends it."""
    if same is None:
        whole = assembly.matrix(plan)
        whole = csr_array(whole.real) if np.iscomplexobj(whole) and not whole.data.imag.any() else whole
        facts, matrix = _facts(plan, assembly, whole), Split.of(whole, plan)
    else:
        facts, matrix = same.facts, same.matrix
    values = plan.unknowns.given_values(samples)
    return LinearSystem(matrix, facts, assembly.load, values, _levels(plan, samples, assembly, facts))
