"""Step 4, the assembly: the matrix, the mass and the load, from a plan and its samples.

It decides nothing, and within each body it is linear in the samples. What has the same samples as before is reused.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...basis.operators import Functionals
from ...validation import Array
from ..conditions import data_of
from ..plan import Plan
from ..plan.body import BodyPlan
from ..rows.block import BodyMatrix, BodySamples
from ..singular.correction import corrected
from .contacts import conductances, coupling
from .rough_source import beside_rough_source
from .seams import Merge, find_merge


class Assembly(NamedTuple):
    """The rows of an equation: the ``bodies``' own, the way to ``merge`` those, and the right side of the whole.

    ``rough_loads`` has what ``beside_rough_source`` gave for each body, and ``conductances`` those of each contact.
    """

    bodies: list[BodyMatrix]
    merge: Merge
    load: Array
    rough_loads: list[tuple[Array, Array]]
    conductances: list[Array]

    def matrix(self, plan: Plan) -> csr_array:
        """Return the rows of the whole, with a column for each degree of freedom."""
        pairs = zip(plan.bodies, self.bodies, strict=True) if plan.conductors else ()
        matrix = self.merge.matrix(
            [own.matrix for own in self.bodies], [own.on_constants(body.samples) for own, body in pairs]
        )
        if plan.contacts:
            matrix = matrix + self.merge.sums @ coupling(plan, [own.samples for own in self.bodies], self.conductances)
        return matrix if self.merge.equalities is None else matrix + self.merge.equalities

    def mass(self, plan: Plan) -> csr_array:
        """Return the matrix that takes the same means of u as those rows take of the source."""
        return self.merge.matrix([own.stacked([block.mass for block in own.blocks]) for own in plan.bodies])

    def without_matrices(self) -> "Assembly":
        """Free their memory, once no other equation can follow."""
        return self._replace(bodies=[own._replace(matrix=csr_array((0, 0))) for own in self.bodies])


def _are_equal(first: Any, second: Any) -> bool:
    """Compare two sets of samples, which are arrays nested in tuples and lists."""
    if first is second:
        return True
    if isinstance(first, Functionals):
        return _are_equal((first.orders, first.coefficients), (second.orders, second.coefficients))
    if isinstance(first, tuple | list):
        return len(first) == len(second) and all(map(_are_equal, first, second))
    return np.array_equal(first, second)


def _weigh(plan: BodyPlan, samples: BodySamples, earlier: BodyMatrix | None) -> BodyMatrix:
    def in_matrix(own: BodySamples) -> list[Any]:
        return [own.at_places, *((block.operator, block.absorption) for block in own.blocks)]

    if earlier is not None and _are_equal(in_matrix(samples), in_matrix(earlier.samples)):
        return BodyMatrix(samples, earlier.matrix)
    matrix = plan.stacked([block.matrix(own) for block, own in zip(plan.blocks, samples.blocks, strict=True)])
    for number, found in enumerate(plan.singular):
        matrix = corrected(found, plan.missed(number, samples, matrix), matrix)
    return BodyMatrix(samples, matrix)


def assemble(
    plan: Plan, samples: Sequence[BodySamples], weighed: Sequence[BodyMatrix | None], earlier: Assembly | None = None
) -> Assembly:
    """Assemble the rows for some samples. Each body may have been ``weighed`` before, in planning or ``earlier``.

    The result has the very ``merge`` of the earlier assembly if, and only if, it has the same matrix.
    """
    bodies, loads, rough_loads = list(map(_weigh, plan.bodies, samples, weighed)), [], []
    if earlier and any(new.matrix is not old.matrix for new, old in zip(bodies, earlier.bodies, strict=True)):
        earlier = None
    of_contacts = [conductances(plan, samples, own) for own in plan.contacts]
    earlier = earlier if earlier and _are_equal(of_contacts, earlier.conductances) else None
    for number, (own, body) in enumerate(zip(plan.bodies, bodies, strict=True)):
        pairs = zip(own.blocks, body.samples.blocks, strict=True)
        loads.append(own.joined([block.load(sampled) for block, sampled in pairs]))
        if earlier is not None and body.samples.rough is earlier.bodies[number].samples.rough:
            rough_loads.append(earlier.rough_loads[number])
        else:
            rough_loads.append(beside_rough_source(own, body))
        loads[-1] = loads[-1].astype(np.result_type(loads[-1], rough_loads[-1][1]), copy=False)
        loads[-1][rough_loads[-1][0]] = rough_loads[-1][1]
    merge = find_merge(plan, samples) if earlier is None else earlier.merge
    load, conditions = merge.summed(loads), samples[0].equation.boundary.conditions
    if merge.totals is not None:
        load = load + merge.totals @ np.array([data_of(conditions[key])[0] for key, _ in plan.floating])
    return Assembly(bodies, merge, load, rough_loads, of_contacts)
