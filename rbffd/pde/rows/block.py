"""What the steps ask of each kind of row, and the records in which they pass its samples on."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...basis.binding import BoundOperator
from ...basis.operators import Functionals
from ...nodes.graphs import incidence
from ...validation import Array
from ..data.equation import BodyEquation
from ..geometry.boundary import Boundary
from ..singular.correction import applied_at_nodes
from ..singular.places import Places


class Kind(IntEnum):
    """The kinds of rows, in the order that they have in a matrix.

    A compact or conservative row is a mean of the equation round its node. A ``CONSTRAINT`` row is no equation at all,
    and determines a hidden unknown: it has neither a source nor a mass. The equation at that unknown's node is
    ``CONSTRAINED``. Other code relies on the order: kinds up to ``COMPACT`` may lose heat, and constraints come last.
    """

    COLLOCATED, COMPACT, CONSERVATIVE, CONSTRAINED, CONSTRAINT = range(5)


class NodalCoefficients(NamedTuple):
    """An operator's coefficients at some nodes. ``places`` says where each node stands among those, and ``jumps`` masks
    the nodes beside which the diffusion jumps."""

    functionals: Functionals
    places: Array
    jumps: Array

    def at(self, nodes: Array) -> Functionals:
        return self.functionals.take(self.places[nodes])


class BlockSamples(NamedTuple):
    """The plain arrays that one block has sampled of an equation. The first two are all that its matrix depends on."""

    operator: Any
    absorption: Any = None
    supply: Any = None
    source: Any = None


class BodySamples(NamedTuple):
    """All that was sampled of the ``equation`` on one body.

    Attributes
    ----------
    nodal, blocks, at_places
        The coefficients at the nodes, the samples of each block, and the diffusion at each set of singular places.
    hidden
        The Dirichlet value of each hidden degree of freedom, or NaN.
    rough
        A mask of the nodes beside which the source is too rough to be sampled at points.
    """

    equation: BodyEquation
    nodal: NodalCoefficients
    blocks: list[BlockSamples]
    at_places: list[Array]
    hidden: Array
    rough: Array


class BodyMatrix(NamedTuple):
    """The rows of a body's blocks in turn, with a column for each of its degrees of freedom, and their ``samples``."""

    samples: BodySamples
    matrix: csr_array


class Block:
    """Rows of one kind, whose sets and degrees are settled. By default, a row is the equation at its node.

    The ``sample`` methods evaluate the user's data and return arrays. The others only compute with those.

    Attributes
    ----------
    nodes, unknowns, kinds
        For each row: its node, the degree of freedom that it determines, and its ``Kind``.
    columns
        The number of the body's degrees of freedom: first its nodes, and then the hidden ones.
    """

    def __init__(self, nodes: Array, kind: Kind, columns: int) -> None:
        self.nodes, self.unknowns, self.kinds, self.columns = nodes, nodes, np.full(len(nodes), kind, np.int8), columns

    def sample_operator(self, operator: BoundOperator, nodal: NodalCoefficients) -> Any:
        return nodal.at(self.nodes)

    def sample_conditions(self, boundary: Boundary) -> tuple[Any, Any]:
        """Return what the flux conditions put into the matrix, and what into the right side."""
        return None, None

    def sample_source(self, equation: BodyEquation, rough: Array) -> Any:
        return equation.source.at_nodes[self.nodes]

    def means_of(self, equation: BodyEquation, rough: Array) -> Array:
        """Return the right side that the source alone gives."""
        return np.pad(means := self.sample_source(equation, rough), (0, len(self.nodes) - len(means)))

    def matrix(self, samples: BlockSamples) -> csr_array:
        """Weigh the rows. It raises ``Unsuited`` if their sets cannot carry these coefficients."""
        raise NotImplementedError

    def row_sums(self, samples: BlockSamples) -> Array:
        """Return what each row gives for u = 1, free of the rounding in its weights."""
        orders, coefficients = samples.operator.orders, samples.operator.coefficients[0]
        return np.broadcast_to(coefficients[~orders.any(axis=1)].sum(axis=0), len(self.nodes))

    def least_absorption(self, samples: BlockSamples) -> float:
        """Return the least a / b of the conditions a u + b ∂u/∂n = g in these rows, or 0 if none is negative."""
        return 0.0

    def load(self, samples: BlockSamples) -> Array:
        """Return the right side, from the source and the flux conditions."""
        return np.asarray(samples.source)

    @property
    def mass(self) -> csr_array:
        """The matrix that takes the same means of u as the rows take of the source."""
        return incidence(self.nodes[:, None], self.columns).astype(float)

    @property
    def volumes(self) -> Array:
        """What each row was divided by, if it is a balance of heat that can be added to others; and else 0."""
        return np.zeros(len(self.nodes))

    def on_functions(self, found: Places, diffusion: Array, places: Array, rows: Array, samples: BlockSamples) -> Array:
        """Return the (M, K) exact values of some rows on the singular functions of one of the places each."""
        return applied_at_nodes(found, places, self.nodes[rows], samples.operator.take(rows))
