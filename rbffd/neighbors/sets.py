"""The influence sets that a user chooses between. ``assembly/rules.py`` has how each is carried out."""

import math
from dataclasses import dataclass

from ..basis import polynomials
from ..errors import InputError
from ..stencils.single import MAX_SET
from ..validation import as_integer, as_positive

_FEW_MONOMIALS, _MANY_MONOMIALS = 8, 35


def default_size(dim: int, degree: int) -> int:
    """The nodes in a default set before it grows: twice the monomials, and fewer where those are many."""
    monomials = polynomials.count(dim, max(degree, 1))
    if dim == 1:
        return 2 * monomials - 1  # an odd number, so that it is symmetric
    if monomials > _MANY_MONOMIALS:
        return math.ceil(1.7 * monomials)
    return max(2 * monomials + (monomials < _FEW_MONOMIALS), 2 * dim + 3)


class InfluenceSet:
    """Which nodes each row uses."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{v:.6g}' for v in vars(self).values() if v is not None)})"


@dataclass(frozen=True, repr=False)
class Nearest(InfluenceSet):
    """Exactly the ``n`` nearest nodes, the centre included."""

    n: int

    def __post_init__(self) -> None:
        as_integer(self.n, "Nearest's n", 1)


@dataclass(frozen=True, repr=False)
class Within(InfluenceSet):
    """The paper's Z(d, r): the nodes within ``r`` grid spacings, or local spacings off a grid.

    A row takes the default set where the boundary cuts the ball or, off a grid, where the ball's
    formula is not consistent and stable.
    """

    r: float

    def __post_init__(self) -> None:
        as_positive(self.r, "Within's r")


@dataclass(frozen=True, repr=False)
class Sparse(InfluenceSet):
    """A few of the near nodes that are consistent and stable for the operator.

    With a ``size``, the node that lowers E(w) most is then added until the set has that many.
    """

    size: int | None = None

    def __post_init__(self) -> None:
        if self.size is not None and as_integer(self.size, "Sparse's size", 1) > MAX_SET:
            raise InputError(f"Sparse's size is at most {MAX_SET}, not {self.size}.")


@dataclass(frozen=True, repr=False)
class Compact(InfluenceSet):
    """For ``solve`` and ``discretize``: formulas that use the source too, and so need a third of the nodes.

    They serve constant diffusion, by region too. Rows of other operators take the default set.
    """
