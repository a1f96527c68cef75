"""What the equations need of each kind of row."""

from typing import Protocol

from ...validation import Array, Data
from ..boundary import Boundary


class Block(Protocol):
    """Rows of one kind. Their weights are in the matrix of the equations.

    Attributes
    ----------
    nodes
        The node of each row.
    anchor
        What each row gives for u = 1.
    least_absorption
        The least a / b of a flux condition in these rows, or 0.
    """

    nodes: Array
    least_absorption: float

    @property
    def anchor(self) -> Array: ...

    def source_load(self, source: Data, rough: Array, fixed: Array) -> Array:
        """What the source adds to the right side. ``rough`` and ``fixed`` mask nodes of the cloud."""

    def flux_load(self, boundary: Boundary) -> Array:
        """What the flux conditions add to the right side."""
