"""Pictures that belong to no one object."""

from typing import Any

from numpy.typing import ArrayLike

from ..io.files import AnyPath
from ..plotting.stencils import plot_row
from .cloud import NodeCloud, as_cloud


def plot_stencil(
    nodes: NodeCloud | ArrayLike, matrix: Any, row: int, path: AnyPath | None = None, *, ax: Any = None
) -> Any:
    """Draw one row of a matrix from ``assemble``: its weights as colour and size, among the unused nodes near it.

    Saves to ``path`` if given. Returns the axes.
    """
    return plot_row(as_cloud(nodes), matrix, row, path, ax)
