"""Where refining ends."""

from ..validation import Array, place

MOST_NODES = {1: 20_000, 2: 100_000, 3: 100_000}
"""By dimension. A search that ends there may take some minutes."""

MOST_GROWTH = 5
"""A large cloud may grow to so many times its nodes."""

HIGHEST_DEGREE = {1: 8, 2: 8, 3: 6}


class Exhausted(Exception):
    """No better nodes can be had. The message is the reason, as a sentence for the warning."""

    @classmethod
    def too_many(cls, limit: int) -> "Exhausted":
        return cls(f"More would pass the limit of {limit:,} nodes.")

    @classmethod
    def too_close(cls, point: Array) -> "Exhausted":
        return cls(f"The nodes at {place(point)} are as close as rounding allows: the solution is too singular there.")
