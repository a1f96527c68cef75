"""By how much the spacing at each node should shrink, so that the error falls by a given factor at the least cost.

That is so when all nodes that are refined cause the same error afterwards.
"""

import numpy as np

from ..validation import Array

HALF = 0.5
"""The least ratio in one step. Where the solution is not resolved yet, the causes are a poor guide."""

_BISECTIONS = 30


def spacing_ratios(causes: Array, gain: float, degree: int, dim: int, room: float) -> Array:
    """From ½ to 1, for an error ``gain`` times smaller, or as near to that as ``room`` more nodes allow.

    A cause shrinks as h^(degree + 1). The error is taken as their root sum of squares, since their signs are all but
    random.
    """
    causes, power = (causes / causes.max()).clip(1e-100), degree + 1

    def ratios(level: float) -> Array:
        return np.asarray((np.exp(level) / causes).clip(HALF**power, 1) ** (1 / power))

    def falls_short(level: float) -> bool:
        own = ratios(level)
        shares = own**-dim
        return bool(shares @ (causes * own**power) ** 2 > causes @ causes / gain**2)

    def fits(level: float) -> bool:
        return bool((ratios(level) ** -dim - 1).sum() <= room)

    low, high = np.log(HALF**power / gain), 0.0
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        low, high = (low, level) if falls_short(level) and fits(level) else (level, high)
    return ratios(high)
