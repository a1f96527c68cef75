"""Step 3, the samples: an equation's coefficients and data at the points of a plan, as plain arrays.

Each kind of row says in its own ``sample`` methods which points it needs.
"""

from collections.abc import Sequence
from functools import partial

from ...basis.binding import BoundOperator
from ..data.equation import BodySource, bind_operator, bind_source
from ..geometry.boundary import Boundary
from ..plan import Plan
from ..plan.body import BodyPlan
from ..plan.source import find_rough
from ..plan.suitability import require_patch_at_wells, require_same_kinds, require_similar_operator
from ..problem import NewData
from ..rows.block import BodySamples
from ..singular.finding import diffusion_at


def with_operator(plan: BodyPlan, samples: BodySamples, operator: BoundOperator) -> BodySamples:
    assert plan.sampler is not None
    functionals, jumps = plan.sampler.sample([operator])
    nodal = samples.nodal._replace(functionals=functionals, jumps=jumps)
    pairs = zip(plan.blocks, samples.blocks, strict=True)
    return samples._replace(
        equation=samples.equation._replace(operator=operator),
        nodal=nodal,
        blocks=[own._replace(operator=block.sample_operator(operator, nodal)) for block, own in pairs],
        at_places=[diffusion_at(operator, found.corners, found.hats, found.points) for found in plan.singular],
    )


def _with_conditions(plan: BodyPlan, samples: BodySamples, boundary: Boundary) -> BodySamples:
    require_same_kinds(plan, boundary)
    blocks = []
    for block, own in zip(plan.blocks, samples.blocks, strict=True):
        absorption, supply = block.sample_conditions(boundary)
        blocks.append(own._replace(absorption=absorption, supply=supply))
    return samples._replace(
        equation=samples.equation._replace(boundary=boundary), blocks=blocks, hidden=plan.hidden_values(boundary)
    )


def _with_source(plan: BodyPlan, samples: BodySamples, source: BodySource) -> BodySamples:
    is_new, equation = source is not samples.equation.source, samples.equation._replace(source=source)
    require_patch_at_wells(plan, equation)
    rough = samples.rough
    if is_new:
        rough = equation.source_by_parts(lambda own: find_rough(plan.geometry, own.source.data)) != 0
    pairs = zip(plan.blocks, samples.blocks, strict=True)
    blocks = [
        own._replace(source=equation.source_by_parts(partial(block.sample_source, rough=rough))) for block, own in pairs
    ]
    return samples._replace(equation=equation, blocks=blocks, rough=rough)


def with_data(plan: Plan, earlier: Sequence[BodySamples], new: NewData) -> list[BodySamples]:
    """Sample the ``new`` parts of an equation on each body, and keep the ``earlier`` samples of the others."""
    geometry, bodies, samples = plan.geometry, plan.bodies, list(earlier)
    if new.conditions is not None:
        samples = list(map(_with_conditions, bodies, samples, geometry.boundaries(new.conditions)))
    if new.operator is not None:
        samples = list(map(with_operator, bodies, samples, bind_operator(geometry, new.operator)))
    if new.source is not None:
        sources = [bind_source(geometry, own, new.source, new.wells) for own in geometry.bodies]
        samples = list(map(_with_source, bodies, samples, sources))
    return samples


def take_samples(plan: Plan, earlier: Sequence[BodySamples], new: NewData | None = None) -> list[BodySamples]:
    """Do the same, and require that the plan suits the new parts.

    Without new parts, the earlier samples are those that planning took. They lack only the source.
    """
    if new is None:
        return list(map(_with_source, plan.bodies, earlier, [own.equation.source for own in earlier]))
    samples = with_data(plan, earlier, new)
    if new.operator is not None or (new.conditions is not None and (plan.conductors or plan.contacts)):
        require_similar_operator(plan, samples)
    return samples
