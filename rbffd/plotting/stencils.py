"""A picture of one row of a matrix."""

from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..io.files import AnyPath
from ..nodes.cloud import Cloud
from ..validation import Array, as_integer
from .canvas import axes, dots, frame


def draw_stencil(ax: Any, points: Array, centre: Array, nodes: Array, weights: Array, reach: float = 0.0) -> Any:
    """Weights as colour and size, among the unused nodes within ``reach`` or a little beyond the set."""
    from matplotlib.colors import SymLogNorm

    distances, peak = np.linalg.norm(points - centre, axis=1), np.abs(weights).max(initial=1e-300)
    around = points[distances <= max(reach, 1.4 * distances[nodes].max(initial=0))]
    ax.scatter(*dots(around), s=6, color="0.7", linewidths=0)
    sizes, norm = 12 + 160 * np.sqrt(np.abs(weights) / peak), SymLogNorm(0.02 * peak, vmin=-peak, vmax=peak)
    style = {"cmap": "RdBu_r", "edgecolors": "0.2", "linewidths": 0.4}
    return ax.scatter(*dots(points[nodes]), c=weights, s=sizes, norm=norm, **style), around


def plot_row(cloud: Cloud, matrix: Any, row: int, path: AnyPath | None, ax: Any) -> Any:
    if not sparse.issparse(matrix) or matrix.shape[1] != len(cloud) or as_integer(row, "row", 0) >= matrix.shape[0]:
        raise InputError(f"plot_stencil needs a sparse matrix with {len(cloud)} columns that has a row {row}.")
    own = sparse.csr_array(matrix)[[row]]
    if not own.nnz:
        raise InputError(f"Row {row} is empty, so there is no stencil to draw.")
    with axes(cloud, path, ax) as ax:
        centre = np.average(cloud.points[own.indices], axis=0, weights=np.abs(own.data))
        colours, around = draw_stencil(ax, cloud.points, centre, own.indices, own.data)
        ax.figure.colorbar(colours, ax=ax, shrink=0.8, label="weight")
        frame(ax, around)
    return ax
