"""The singular places of a problem: their functions, the nodes round them, and the formulas for their strengths."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...nodes.graphs import mask
from ...validation import Array
from .cones import ConeFunctions
from .cuts import Branches
from .functions import Functions

_BESIDE = 3.0
"""A set that goes round a place has a node within so many spacings of it. Any other gets behind it across the cut."""

_MOST_BYTES = 250_000_000
"""The values of the functions are remembered up to this size. Beyond it they are worked out again each time."""


@dataclass(frozen=True)
class Places:
    """S places with K ``functions`` each.

    Attributes
    ----------
    diffusion, corners, hats
        The (S, d, d) tensor whose equation the functions solve. It was sampled just inside the domain: in the simplices
        with these (S, d + 1) vertices, at these barycentric coordinates.
    near
        (S, N): the nodes whose rows get them.
    extents, clear
        (S,): the distance of the farthest of those nodes, and the distance up to which the branch cut of the functions
        stays outside the domain.
    strengths
        (S K, N): from nodal values to the coefficients of the functions.
    points, inner, owners
        For each degree of freedom of the body: its place, a point of the domain beside it, and its node.
    edges, angles
        (S,): a label that the places along one edge share, and the angle of the domain.
    degree
        The degree of the polynomials in which all functions have the strength 0.
    branches
        How the functions are continued beyond their branch cut.
    """

    functions: Functions | ConeFunctions
    diffusion: Array
    corners: Array
    hats: Array
    near: csr_array
    extents: Array
    clear: Array
    points: Array
    inner: Array
    owners: Array
    edges: Array
    angles: Array
    degree: int
    branches: Branches
    strengths: csr_array = field(default_factory=lambda: csr_array((0, 0)))
    memory: dict[Any, tuple[Array, ...]] | None = None  # what does not depend on the coefficients, if others may follow

    @property
    def is_kept(self) -> Array:
        """A mask of the S K functions that have a strength."""
        return mask(self.strengths.nonzero()[0], self.strengths.shape[0])

    def only(self, kept: Array) -> "Places":
        """Keep the functions in a mask of S K, and give all others the strength 0."""
        strengths = self.strengths.copy()
        strengths.data *= np.repeat(kept, np.diff(strengths.indptr))
        return replace(self, strengths=strengths, memory=None)

    def with_hidden(self, points: Array, inner: Array, owners: Array) -> "Places":
        """Add the body's hidden degrees of freedom. A row goes without functions if it has one whose place is NaN."""
        points, inner = np.vstack([self.points, points]), np.vstack([self.inner, inner])
        return replace(self, points=points, inner=inner, owners=np.append(self.owners, owners))

    def logarithms(self, places: Array, points: Array, inner: Array, nodes: Array) -> Array:
        """Return log ζ for M pairs of a place and a point, which lies beside a node and an ``inner`` point."""
        return self.branches.continued(places, nodes, self.functions.logarithms(places, points, inner))

    def at_nodes(self, places: Array, nodes: Array) -> Array:
        """Return log ζ for M pairs of a place and a degree of freedom."""
        return self.logarithms(places, self.points[nodes], self.inner[nodes], self.owners[nodes])

    def across_cut(self, places: Array, owners: Array, nodes: Array, logarithms: Array, centres: Array) -> Array:
        """Tell whether each of M sets may span the cut of its place in the domain, or has nodes without functions.

        The ``nodes`` of the sets come with their set and their log ζ. ``centres`` has log ζ at the sets' centres.
        """
        count, spoilt = len(places), np.isnan(logarithms.imag)
        if (behind := np.flatnonzero(np.abs(logarithms.imag - centres.imag[owners]) > np.pi)).size:
            own = places[owners[behind]]
            distances = np.linalg.norm(self.points[nodes[behind]] - self.functions.origins[own], axis=1)
            goes_round = mask(owners[logarithms.real < np.log(_BESIDE)], count)
            goes_round |= self.points.shape[1] == 3  # the place is one piece of an edge, and a set may go round another
            spoilt[behind] = ~((distances < self.clear[own]) & goes_round[owners[behind]])
        return mask(owners[spoilt], count)

    def missed(self, places: Array, formulas: csr_array, centres: Array, exact: Array) -> Array:
        """Return by how much M formulas miss their (M, K) ``exact`` values on the functions of one place each.

        ``centres`` has log ζ at their centres. A formula whose set may span the cut in the domain is left as it is.
        """
        values, spoilt = _on_sets(self, places, formulas.indptr, formulas.indices, centres)
        by_entry = csr_array((formulas.data, np.arange(formulas.nnz), formulas.indptr), (len(places), formulas.nnz))
        return np.asarray((exact - by_entry @ values) * ~spoilt[:, None])


def remembered(function: Callable[..., tuple[Array, ...]]) -> Callable[..., tuple[Array, ...]]:
    """Keep what a function of some places and arrays returns in the places' ``memory``, while that has room."""

    def recall(found: Places, *arrays: Array) -> tuple[Array, ...]:
        if (memory := found.memory) is None:
            return function(found, *arrays)
        if (key := (function, *(hash(own.tobytes()) for own in arrays))) in memory:
            return memory[key]
        result = function(found, *arrays)
        if sum(own.nbytes for kept in (*memory.values(), result) for own in kept) < _MOST_BYTES:
            memory[key] = result
        return result

    return recall


@remembered
def _on_sets(found: Places, places: Array, starts: Array, nodes: Array, centres: Array) -> tuple[Array, Array]:
    """Return the functions of one place each at the nodes of M sets, one after another, and which sets span a cut."""
    owners, count = np.repeat(np.arange(len(places)), np.diff(starts)), len(found.points)
    pairs, shared = np.unique(places[owners].astype(np.int64) * count + nodes, return_inverse=True)
    own_places, own_nodes = np.divmod(pairs, count)
    logarithms = found.at_nodes(own_places, own_nodes)
    values = np.nan_to_num(found.functions.values(own_places, found.points[own_nodes], logarithms))
    return values[shared], found.across_cut(places, owners, nodes, logarithms[shared], centres)
