"""The choices that make a scheme."""

from dataclasses import dataclass, field

from .. import threads
from ..basis import polynomials
from ..basis.kernels import Kernel
from ..neighbors.pool import Pool
from ..neighbors.sets import Compact, InfluenceSet, Within
from ..nodes.cloud import Cloud
from ..validation import as_integer
from .rules import SetRule, rule_for

DEFAULT_DEGREE = 4


@dataclass(frozen=True)
class Method:
    """How formulas are made: the keywords that ``assemble`` and ``solve`` share.

    ``Compact()`` becomes the default set, with ``compact`` rows wherever there can be such.
    A ``second_opinion`` finds a mesh's curved boundary and the integrals of a rough source in other ways, so that it
    does not share their errors. With ``corner_logarithms``, a corner with constant Dirichlet values gets the singular
    function r² log r that a source calls for. With ``keeps_sets``, the chosen sets are kept for other coefficients.
    If the nodes were refined from a ``first_cloud``, that one says how near to a point source the error is estimated.
    """

    neighbors: InfluenceSet | None = None
    kernel: Kernel | None = None
    degree: int = DEFAULT_DEGREE
    workers: int | None = None
    progress: bool = False
    stamp: bool = True
    smoothest: bool = True
    second_opinion: bool = False
    compact: bool = False
    corner_logarithms: bool = False
    keeps_sets: bool = False
    first_cloud: Cloud | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        as_integer(self.degree, "degree", -1)
        threads.count_workers(self.workers)
        if isinstance(self.neighbors, Compact):
            vars(self).update(neighbors=None, compact=True)
        rule_for(self.neighbors)

    @property
    def rule(self) -> SetRule:
        return rule_for(self.neighbors)

    def pool(self, cloud: Cloud) -> Pool:
        polynomials.exponents(cloud.dim, self.degree)
        return Pool.of(cloud, self.rule.size(cloud.dim, self.degree), isinstance(self.neighbors, Within))

    def auxiliary(self) -> "Method":
        """For interpolation and gradients, which a set chosen for another operator may not carry."""
        return Method(degree=max(self.degree, 2), workers=self.workers)
