"""Solutions that were found across ranks, and their files."""

import math
from contextlib import ExitStack
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import ArrayLike

from ..basis.operators import Operator
from ..errors import InputError
from ..io.files import AnyPath, as_path, atomic, check_target
from ..io.meshes import vtk_xml
from ..io.writing import CLOUD_FORMATS, PICTURE_FORMATS
from ..nodes.cloud import Cells
from ..nodes.meshes import Mesh
from ..ranks import together, world
from ..validation import Array
from .cloud import record_of
from .mechanics import VectorSolution
from .solution import Solution

_INDEX = """\
<?xml version="1.0"?>
<VTKFile type="PUnstructuredGrid" version="0.1" byte_order="LittleEndian">
  <PUnstructuredGrid GhostLevel="0">
    <PPointData Scalars="u">{arrays}</PPointData>
    <PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>
{pieces}  </PUnstructuredGrid>
</VTKFile>
"""

_ARRAY = '<PDataArray type="Float64" Name="{name}" NumberOfComponents="{width}"/>'


class SharedSolution(Solution):
    """All ranks hold all values, and the first alone writes and draws; but all write their piece of a ``.pvtu``."""

    def _own_nodes(self) -> Array:
        return np.array_split(np.arange(len(self.cloud)), world().size)[world().rank]

    def write(self, path: AnyPath) -> None:
        if as_path(path).suffix.lower() == ".pvtu":
            return self._write_pieces(path)
        check_target(path, (*CLOUD_FORMATS, ".pvtu"), [record_of(self.cloud).source])
        if world().rank == 0:
            super().write(path)

    def plot(self, path: AnyPath | None = None, *, ax: Any = None) -> Any:
        if path is not None:
            check_target(path, PICTURE_FORMATS)
        return super().plot(path, ax=ax) if world().rank == 0 else None

    def _write_pieces(self, path: AnyPath) -> None:
        """No file takes its name until all are written."""
        comm, nodes, inputs = world(), self._own_nodes(), [record_of(self.cloud).source]
        data = {name: own[nodes] for name, own in (self._fields() | dict(self._beside)).items()}
        arrays = "".join(_ARRAY.format(name=name, width=math.prod(own.shape[1:])) for name, own in data.items())
        sizes = comm.allgather(len(nodes))
        with ExitStack() as files:
            with together():
                target = check_target(path, [".pvtu"], inputs)
                if self.cloud.dim > 3:
                    raise InputError(f"{target}: this format holds up to 3 coordinates, not {self.cloud.dim}.")
                names = {rank: f"{target.stem}-{rank}.vtu" for rank, size in enumerate(sizes) if size}
                if comm.rank == 0:
                    pieces = "".join(f"    <Piece Source={quoteattr(name)}/>\n" for name in names.values())
                    files.enter_context(atomic(target)).write_text(
                        _INDEX.format(pieces=pieces, arrays=arrays), encoding="utf-8"
                    )
                if len(nodes):
                    piece = check_target(target.with_name(names[comm.rank]), [".vtu"], inputs)
                    points = np.pad(self.cloud.points[nodes], [(0, 0), (0, 3 - self.cloud.dim)])
                    mesh = Mesh(points, [Cells("vertex", np.arange(len(nodes))[:, None])], {}, data)
                    vtk_xml.write(files.enter_context(atomic(piece)), mesh)
            with together():
                files.close()


class SharedVectorSolution(SharedSolution, VectorSolution):
    """The same, of elasticity or of Stokes flow."""


class PartSolution(SharedSolution):
    """Each rank holds the values of its own part."""

    def __repr__(self) -> str:
        return f"<Solution: {len(self.cloud)} nodes on this rank, residual {self.residual:.1e}>"

    def _own_nodes(self) -> Array:
        return np.arange(len(self.cloud))

    def write(self, path: AnyPath) -> None:
        self._write_pieces(path)

    def plot(self, path: AnyPath | None = None, *, ax: Any = None) -> Any:
        raise InputError("No rank holds this whole solution, so none can draw it. Write it as .pvtu, for ParaView.")

    def derivative(self, operator: Operator, at: ArrayLike | None = None) -> Array:
        raise InputError(
            "No rank holds this whole solution, so it has values at the nodes only. For derivatives there, "
            "use the matrix of rbffd.distributed.discretize(part, operator)."
        )
