"""Where refining ends."""

from ..validation import Array, place

MOST_NODES = {1: 20_000, 2: 300_000, 3: 120_000}
"""By dimension. At the highest degree, such a step takes about a minute and 2 GB."""

HIGHEST_DEGREE = {1: 8, 2: 8, 3: 6}


class Exhausted(Exception):
    """No better nodes can be had. The message is the reason, as a sentence for the warning."""

    @classmethod
    def too_many(cls, dim: int) -> "Exhausted":
        return cls(f"More would pass the limit of {MOST_NODES[dim]:,} nodes.")

    @classmethod
    def too_close(cls, point: Array) -> "Exhausted":
        return cls(f"The nodes at {place(point)} are as close as rounding allows: the solution is too singular there.")
