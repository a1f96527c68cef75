"""The rows of a body that has a patch: those of its kernel cells and those of its elements, added up."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from ...basis.binding import BoundOperator
from ...nodes.graphs import incidence, links_from
from ...nodes.sides import sum_by
from ...solvers.scaling import scale_rows
from ...validation import Array
from ..data.equation import BodyEquation
from ..geometry.boundary import Boundary
from ..singular.places import Places
from .block import Block, BlockSamples, Kind, NodalCoefficients
from .conservative import ConservativeRows
from .elements import ElementRows


class SummedRows(Block):
    """The rows of some nodes, and then of some ``hidden`` Lagrange points. Each is a mean of the rows of its ``parts``.

    The row of a Lagrange point without an unknown is shared out among the nodes, as their hat functions are there.
    """

    def __init__(self, nodes: Array, hidden: Array, elements: ElementRows, kernel: ConservativeRows | None) -> None:
        patch, columns = elements.patch, elements.columns
        super().__init__(np.append(nodes, patch.owners[hidden]), Kind.CONSERVATIVE, columns)
        self.unknowns, self.elements, self.kernel = np.append(nodes, elements.unknowns[hidden]), elements, kernel
        own, shared = np.flatnonzero(elements.unknowns >= 0), diags_array(1.0 * (elements.unknowns < 0)) @ patch.weights
        shared.resize(len(elements.nodes), columns)
        shares = [shared + csr_array((np.ones(len(own)), (own, elements.unknowns[own])), shared.shape)]
        self.parts: list[Block] = [elements] if kernel is None else [elements, kernel]
        shares += [incidence(part.nodes[:, None], columns).astype(float) for part in self.parts[1:]]
        by_volume = scale_rows(vstack(shares, format="csr"), np.concatenate([part.volumes for part in self.parts]))
        by_volume = by_volume.T.tocsr()[self.unknowns]
        self._volumes = by_volume.sum(axis=1)
        self.means = scale_rows(by_volume, 1 / self._volumes)

    @property
    def volumes(self) -> Array:
        return np.asarray(self._volumes)

    def split(self, samples: BlockSamples) -> Iterator[tuple[Block, BlockSamples]]:
        """Yield each part with its own samples."""
        for number, part in enumerate(self.parts):
            yield part, BlockSamples(*(own and own[number] for own in samples))

    def summed(self, matrices: Iterable[csr_array]) -> csr_array:
        """Add up a matrix for each part."""
        return self.means @ vstack(list(matrices), format="csr")

    def sample_operator(self, operator: BoundOperator, nodal: NodalCoefficients) -> list[Any]:
        return [part.sample_operator(operator, nodal) for part in self.parts]

    def sample_conditions(self, boundary: Boundary) -> tuple[Any, Any]:
        absorptions, supplies = zip(*(part.sample_conditions(boundary) for part in self.parts), strict=True)
        return absorptions, supplies

    def sample_source(self, equation: BodyEquation, rough: Array) -> list[Any]:
        return [part.sample_source(equation, rough) for part in self.parts]

    def means_of(self, equation: BodyEquation, rough: Array) -> Array:
        return np.asarray(self.means @ np.concatenate(self.sample_source(equation, rough)))

    def matrix(self, samples: BlockSamples) -> csr_array:
        return self.summed(part.matrix(own) for part, own in self.split(samples))

    @cached_property
    def mass(self) -> csr_array:
        return self.summed(part.mass for part in self.parts)

    def row_sums(self, samples: BlockSamples) -> Array:
        return np.asarray(self.means @ np.concatenate([part.row_sums(own) for part, own in self.split(samples)]))

    def load(self, samples: BlockSamples) -> Array:
        return np.asarray(self.means @ np.concatenate([part.load(own) for part, own in self.split(samples)]))

    def least_absorption(self, samples: BlockSamples) -> float:
        return min(part.least_absorption(own) for part, own in self.split(samples))

    def on_functions(self, found: Places, diffusion: Array, places: Array, rows: Array, samples: BlockSamples) -> Array:
        (pairs, of_parts), first = links_from(self.means, rows), 0
        values = np.zeros((len(pairs), found.functions.exponents.shape[1]))
        for part, own in self.split(samples):
            if (has := (of_parts >= first) & (of_parts < first + len(part.nodes))).any():
                exact = part.on_functions(found, diffusion, places[pairs[has]], of_parts[has] - first, own)
                (values := values.astype(np.result_type(values, exact), copy=False))[has] = exact
            first += len(part.nodes)
        return sum_by(pairs, self.means[rows].data[:, None] * values, len(rows))
