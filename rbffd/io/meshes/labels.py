"""Groups and regions from the numbers that a file gives each cell."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ...nodes.cloud import Cells
from ...nodes.meshes import Mesh
from ...validation import Array
from ..fields import REGION

_TAGS = re.compile(
    r"(?i):(ref|physical|tag|material|index|zone|id)$|^CellEntityIds$|^(cell_)?(tags?|markers?)$|^material"
)
_REGION_TAGS = re.compile(r"(?i)(region|zone|(sub)?domain|block|part|mat|physical|attribute)s?[ _]?(ids?|tags?)?")


def _few(tags: list[Array]) -> bool:
    """Whether these are labels rather than a number for each cell."""
    return len(np.unique(np.concatenate(tags))) <= min(200, sum(map(len, tags)) / 2)


def add_labels(
    mesh: Mesh, blocks: Sequence[Cells], data: Mapping[str, Sequence[Array]], field_data: Mapping[str, Array]
) -> None:
    """Groups from the cell ``data`` that are labels, and regions from the first of those that divides the body.

    meshio stores the name of a label as ``field_data``: the label and its dimension.
    """
    pairs_of = {
        key: v
        for key, own in field_data.items()
        if np.shape(own) == (2,) and (v := np.asarray(own)).dtype.kind in "iuf"
    }
    names = {(int(v[1]), int(v[0])): key for key, v in pairs_of.items() if np.isfinite(v).all()}
    divisions = [mesh.regions]
    for key, labels in data.items():
        tags = [np.ravel(part) for part in labels]
        if any(part.dtype.kind not in "biuf" for part in tags):
            continue
        whole = all(part.dtype.kind in "iu" for part in tags)
        is_tag = _TAGS.search(key) or (whole and len(data) == 1 and _few(tags))
        if key == "gmsh:geometrical" or not (is_tag or key.startswith(REGION) or _REGION_TAGS.fullmatch(key)):
            continue
        if not all(np.array_equal(part, part.round()) for part in tags):
            continue
        pairs = [(b, t.astype(int)) for b, t in zip(blocks, tags, strict=True) if len(t) == len(b.nodes) > 0]
        if key.startswith(REGION):
            mesh.add_region(key.removeprefix(REGION), [Cells(b.kind, b.nodes[t > 0]) for b, t in pairs])
            continue
        mesh.regions = {}
        divisions.append(mesh.regions)
        mesh.add_tagged(pairs, names)
        if any(t.any() for _, t in pairs) and not key.startswith("gmsh:"):  # materials are often counted from 0
            mesh.add_region("region0", [Cells(b.kind, b.nodes[t == 0]) for b, t in pairs])
    first = divisions[min(1, len(divisions) - 1)]
    mesh.regions = divisions[0] | next((own for own in divisions[1:] if len(own) > 1), first)
