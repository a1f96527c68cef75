"""The choices that make a scheme."""

from dataclasses import dataclass

from .. import threads
from ..basis import polynomials
from ..basis.kernels import Kernel
from ..errors import InputError
from ..nodes.cloud import NodeCloud
from ..validation import as_integer
from .sets import InfluenceSet, Within
from .task import Pool


@dataclass(frozen=True)
class Method:
    """How formulas are made: the keywords that ``assemble`` and ``solve`` share."""

    neighbors: InfluenceSet | None = None
    kernel: Kernel | None = None
    degree: int = 4
    workers: int | None = None
    progress: bool = False
    stamp: bool = True
    smoothest: bool = True

    def __post_init__(self) -> None:
        as_integer(self.degree, "degree", -1)
        threads.count_workers(self.workers)
        if not isinstance(self.neighbors, InfluenceSet | None):
            raise InputError(f"neighbors must be Nearest(n), Within(r) or Sparse(), not {self.neighbors!r}.")

    @property
    def rule(self) -> InfluenceSet:
        return self.neighbors or InfluenceSet()

    def pool(self, cloud: NodeCloud) -> Pool:
        polynomials.exponents(cloud.dim, self.degree)
        return Pool.of(cloud, self.rule._size(cloud.dim, self.degree), isinstance(self.neighbors, Within))

    def auxiliary(self) -> "Method":
        """For interpolation and gradients, which a set chosen for another operator may not carry."""
        return Method(degree=max(self.degree, 2), workers=self.workers)
