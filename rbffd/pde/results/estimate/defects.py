"""The defect of a solution: what its rows miss of the true one."""

from dataclasses import replace

import numpy as np

from ....assembly.method import Method
from ....assembly.shortfalls import Shortfalls
from ....nodes.graphs import mask, widen
from ....nodes.jumps import roughness
from ....validation import Array
from ...assemble import assemble
from ...geometry.body import BodyGeometry
from ...geometry.singular_nodes import reach
from ...plan import Settled, make_plan
from ...rows.block import BodySamples
from ...rows.conservative import ConservativeRows
from ...sample import take_samples
from ...steps import Discretized
from .between import missed_values
from .bubbles import bubble_defects
from .shares import linear_shares, treated_nodes

_PROBED = 200_000
"""Up to so many nodes, the source is probed along more lines than the solve took the time for."""

_SAME_ON_LATTICE = 7
"""Up to this degree, a lattice may have the same compact formula as for the degrees before, which would see nothing."""


def _second_opinion(first: BodyGeometry, has_lattice: bool) -> Method:
    """Return the better method. Two degrees more tell the error of a resolved solution within a few percent.

    In 3D that would cost three times as much as one degree more, which tells it within a third.
    """
    degree = first.degree + (2 if first.cloud.dim < 3 else 1)
    compact = first.method.compact and (degree > _SAME_ON_LATTICE or not has_lattice)
    return Method(
        degree=degree, workers=first.method.workers, second_opinion=True, compact=compact, corner_logarithms=True
    )


def _looked_at_closely(geometry: BodyGeometry, samples: BodySamples) -> tuple[BodyGeometry, Array, Array]:
    """Probe the source again, and widen the margin round any rough part that the solve has missed.

    Returns that geometry, the source's roughness beside each node, and a mask of the nodes where it counts as rough.
    """
    geometry, connectivity = replace(geometry, boundary=samples.equation.boundary), geometry.connectivity
    if connectivity is None:
        return geometry, np.zeros(len(geometry.cloud)), samples.rough
    found = roughness(
        samples.equation.source.data, connectivity, geometry.boundary.is_dirichlet, geometry.method.degree, _PROBED
    )
    if not ((found > 0) & ~geometry.margin).any():
        return geometry, found, samples.rough
    return (
        geometry.widened(widen(connectivity.links, found > 0, reach(geometry.method.degree))),
        found,
        samples.rough | (found > 0),
    )


def find_defects(steps: Discretized, values: Array) -> tuple[Array, Array]:
    """Return the defects of the plan's rows, given the values of all degrees of freedom, and by those.

    The first is by the account of a higher degree. The second is what that cannot see.
    """
    plan, problem, count = steps.plan, steps.problem, len(steps.plan.geometry.cloud)
    bodies, roughnesses, rough = zip(*map(_looked_at_closely, plan.geometry.bodies, steps.samples), strict=True)
    method = _second_opinion(bodies[0], problem.method.pool(plan.geometry.cloud).lattice is not None)
    geometry = plan.geometry._replace(bodies=list(bodies)).with_method(method)
    settled = Settled(
        mask(plan.unknowns.nodes[plan.rows.unknowns], count), [own.ghosts for own in plan.bodies], rough, Shortfalls()
    )
    better, trials = make_plan(geometry, problem._replace(method=method), settled)
    assembly = assemble(better, take_samples(better, [trial.samples for trial in trials]), trials)
    matrix, (higher, others, missed), linear = assembly.matrix(), np.zeros((3, len(values))), []
    higher[better.rows.unknowns] = assembly.load - matrix @ values
    for own, samples, rough_source in zip(plan.bodies, steps.samples, roughnesses, strict=True):
        nodes, defects = own.geometry.body.nodes, [np.zeros(len(block.nodes)) for block in own.blocks]
        missed[nodes] += missed_values(own.geometry, samples.equation.boundary, treated_nodes(own)[0])
        for block, sampled, defect in zip(own.blocks, samples.blocks, defects, strict=True):
            if isinstance(block, ConservativeRows):
                table = linear_shares(own, block, sampled, rough_source)
                defect[:] = bubble_defects(block, sampled, samples.equation, values[nodes], table)
        linear.append(own.joined(defects))
    others[plan.rows.unknowns] = steps.assembly.merge.summed(linear)
    others[better.rows.unknowns] -= matrix @ missed
    return higher, others
