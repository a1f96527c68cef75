"""The picture of a comparison: a column for each scheme."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import AnyPath
from ..plotting.canvas import dot_size, dots, figure, plain
from ..plotting.stencils import draw_stencil
from ..validation import choices
from .figures import PANELS, Row, Sketch


def _column(axes: dict[str, Any], sketch: Sketch, norm: Any) -> Any:
    """Beyond 2D the stencil is seen at a slant, and the map from above with the worst rows on top."""
    if "sparsity" in axes:
        axes["sparsity"].imshow(sketch.pattern, cmap="Greys", interpolation="nearest")
    if "stencil" in axes:
        points, centre, nodes, weights = sketch.stencil
        slant = np.array([[1, 0], [0, 1], *[[0.35, 0.2]] * len(centre)])[: len(centre)]
        draw_stencil(axes["stencil"], points @ slant, centre @ slant, nodes, weights, np.inf)
    if "stability" in axes:
        order, size = np.argsort(sketch.norms), dot_size(len(sketch.norms))
        where, ratios = dots(sketch.centres[order, :2]), sketch.norms[order] / np.median(sketch.norms)
        style = {"cmap": "magma_r", "linewidths": 0, "rasterized": True}
        return axes["stability"].scatter(*where, c=ratios, s=size, norm=norm, **style)


def _errors(ax: Any, rows: Sequence[Row]) -> None:
    solved = any(row.error for row in rows)
    marks = {
        row.scheme: ax.semilogy(row.nonzeros, value, "osD^v<>"[i % 7], color=f"C{i}")[0]
        for i, row in enumerate(rows)
        if (value := row.error if solved else row.worst_error)
    }
    ax.set(xlabel="nonzeros a row", ylabel="largest error" if solved else "worst E(w)")
    ax.grid(alpha=0.3)
    ax.legend(marks.values(), map(plain, marks), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)


def draw(
    rows: Sequence[Row],
    sketches: Sequence[Sketch | None],
    panels: Sequence[str],
    path: AnyPath | None,
    source: Path | None,
) -> Any:
    from matplotlib.colors import LogNorm

    panels = [panels] if isinstance(panels, str) else list(panels)
    for name in set(panels) - set(PANELS) if panels else [""]:
        raise InputError(f"There is no panel {name!r}. {choices(name, PANELS)}")
    shown = [(row, sketch) for row, sketch in zip(rows, sketches, strict=True) if sketch is not None]
    if not shown:
        raise InputError("No scheme ran, so there is nothing to draw. The table says why.")
    strips = [name for name in PANELS[:3] if name in panels]
    heights = [1.8 * len(strips) + 0.6] * bool(strips) + [2.8] * ("error" in panels)
    norm = LogNorm(0.5, max(2, *(sketch.norms.max() / np.median(sketch.norms) for _, sketch in shown)))
    with figure(path, (max(7, 1.8 * len(shown) + 1), sum(heights)), inputs=[source]) as drawing:
        parts = drawing.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
        if strips:
            bare = {"xticks": [], "yticks": [], "aspect": "equal"}
            table = parts[0].subplots(len(strips), len(shown), squeeze=False, subplot_kw=bare)
            for column, (row, sketch) in zip(table.T, shown, strict=True):
                colours = _column(dict(zip(strips, column, strict=True)), sketch, norm)
                column[0].set_title(f"{textwrap.fill(plain(row.scheme), 22)}\n{row.nonzeros:.1f} a row", fontsize=9)
            for ax, name in zip(table[:, 0], strips, strict=True):
                ax.set_ylabel(name)
            if colours is not None:
                scale = {"label": "1-norm / median", "ticks": [0.5, 1, 2, *(10.0 ** np.arange(1, 12))], "format": "%g"}
                parts[0].colorbar(colours, ax=table[-1], pad=0.01, **scale).minorticks_off()
        if "error" in panels:
            _errors(parts[-1].subplots(), rows)
    return drawing
