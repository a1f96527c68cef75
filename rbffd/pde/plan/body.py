"""The plan of one body: which kind of row each node has, and on which set at which degree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from ...assembly.coefficients import CoefficientSampler
from ...basis.binding import BoundOperator
from ...validation import Array
from ..geometry.body import BodyGeometry
from ..geometry.boundary import Boundary
from ..patches.mesh import Patch
from ..rows.block import Block, BlockSamples, BodySamples, NodalCoefficients
from ..rows.elements import ElementRows
from ..rows.elements.values import dirichlet_values
from ..rows.ghosts import Ghosts
from ..rows.summed import SummedRows
from ..singular.correction import find_missed
from ..singular.places import Places


@dataclass(frozen=True)
class BodyPlan:
    """The rows of one body, with its seams insulated.

    Attributes
    ----------
    geometry
        With the margin as it was in the end. Its nodes have conservative rows wherever simplices surround them.
    points, ghosts, patch
        The place of each of the body's degrees of freedom: its nodes, its ghosts, and the hidden points of its patch.
    blocks, singular
        The rows by kind, and the singular places with the functions that were kept.
    operator, sampler, reference
        The operator that the plan was made for, what samples an operator at the nodes, and what it gave for that one.
        The sampler is kept only if other operators may follow.
    rough
        A mask of the nodes beside which that equation's source was rough.
    """

    geometry: BodyGeometry
    points: Array
    ghosts: Ghosts
    patch: Patch | None
    blocks: list[Block]
    singular: list[Places]
    operator: BoundOperator
    sampler: CoefficientSampler | None
    reference: NodalCoefficients
    rough: Array

    def joined(self, parts: Sequence[Array], dtype: type = float) -> Array:
        """Join an array for each block into one for all rows."""
        return np.concatenate([np.empty(0, dtype), *parts])

    @cached_property
    def nodes(self) -> Array:
        return self.joined([block.nodes for block in self.blocks], int)

    @cached_property
    def kinds(self) -> Array:
        return self.joined([block.kinds for block in self.blocks], np.int8)

    def stacked(self, matrices: Sequence[csr_array]) -> csr_array:
        """Join a matrix for each block into one."""
        for matrix in matrices:
            matrix.resize(matrix.shape[0], len(self.points))
        return matrices[0] if len(matrices) == 1 else vstack([csr_array((0, len(self.points))), *matrices], "csr")

    @property
    def elements(self) -> ElementRows | None:
        return next((block.elements for block in self.blocks if isinstance(block, SummedRows)), None)

    def parts(self, samples: BodySamples) -> Iterator[tuple[Block, BlockSamples]]:
        """Yield the blocks with their samples; and for summed rows, their parts."""
        for block, own in zip(self.blocks, samples.blocks, strict=True):
            yield from block.split(own) if isinstance(block, SummedRows) else [(block, own)]

    def row_sums(self, samples: BodySamples) -> Array:
        """Return what each row gives for u = 1, free of the rounding in its weights."""
        return self.joined([block.row_sums(own) for block, own in zip(self.blocks, samples.blocks, strict=True)])

    def on_constants(self, samples: BodySamples) -> csr_array:
        """Return rows that are right for a constant u: each has only its sum, at its own node."""
        return csr_array(
            (self.row_sums(samples), (np.arange(len(self.nodes)), self.nodes)), (len(self.nodes), len(self.points))
        )

    def hidden_values(self, boundary: Boundary) -> Array:
        """Return the Dirichlet value of each hidden degree of freedom, or NaN."""
        in_patch = np.empty(0) if self.patch is None else dirichlet_values(self.geometry, self.patch, boundary)
        return np.append(np.full(len(self.ghosts.nodes), np.nan), in_patch)

    def missed(self, number: int, samples: BodySamples, matrix: csr_array) -> csr_array:
        """Return what the rows of a matrix miss of the functions of the singular places with this number."""
        found, diffusion = self.singular[number], samples.at_places[number]
        starts = np.cumsum([0, *(len(block.nodes) for block in self.blocks)])

        def exact(places: Array, rows: Array) -> Array:
            values = np.empty((len(rows), found.functions.exponents.shape[1]), np.result_type(matrix.dtype, diffusion))
            for block, start, own in zip(self.blocks, starts, samples.blocks, strict=False):
                if (has := (rows >= start) & (rows < start + len(block.nodes))).any():
                    values[has] = block.on_functions(found, diffusion, places[has], rows[has] - start, own)
            return values

        return find_missed(found, matrix, self.nodes, exact)
