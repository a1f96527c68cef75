"""The singular places of a problem: their functions, the nodes round them, and the formulas for their strengths."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from ...validation import Array
from .cones import ConeFunctions
from .functions import Functions


@dataclass(frozen=True)
class Places:
    """S places with K ``functions`` each.

    Attributes
    ----------
    diffusion
        (S, d, d): the tensor whose equation the functions solve.
    near
        (S, N): the nodes whose rows get them.
    extents, clear
        (S,): the distance of the farthest of those; and that up to which the functions' cut is outside the domain.
    strengths
        (S K, N): from nodal values to the coefficients of the functions.
    points, inner
        (N, d): the nodes, and a point of the domain beside each.
    edges, angles
        (S,): a label that the places along one edge share, and the angle of the domain.
    degree
        Of the polynomials whose strengths are 0.
    """

    functions: Functions | ConeFunctions
    diffusion: Array
    near: csr_array
    extents: Array
    clear: Array
    points: Array
    inner: Array
    edges: Array
    angles: Array
    degree: int
    strengths: csr_array = field(default_factory=lambda: csr_array((0, 0)))

    def only(self, kept: Array) -> "Places":
        """With the strength 0 for all functions but those in a mask of S K."""
        strengths = self.strengths.copy()
        strengths.data *= np.repeat(kept, np.diff(strengths.indptr))
        return replace(self, strengths=strengths)

    def across_cut(self, places: Array, points: Array, logarithms: Array, centres: Array) -> Array:
        """Whether the way to each point from a centre, both given by log ζ, crosses the cut in the domain.

        So it does where there are no functions.
        """
        crosses = np.abs(logarithms.imag - centres.imag) > np.pi
        own = places[crosses]
        crosses[crosses] = np.linalg.norm(points[crosses] - self.functions.origins[own], axis=1) >= self.clear[own]
        return np.asarray(crosses | np.isnan(logarithms.imag))

    def missed(self, places: Array, formulas: csr_array, centres: Array, exact: Array) -> csr_array:
        """(M, S K): by how much M formulas miss their (M, K) ``exact`` values on the functions of a place each.

        ``centres`` has log ζ at their centres. A formula whose set may span the cut in the domain is left as it is.
        """
        owners = np.repeat(np.arange(len(places)), np.diff(formulas.indptr))
        own, count = places[owners], len(self.points)
        pairs, shared = np.unique(own.astype(np.int64) * count + formulas.indices, return_inverse=True)
        of_pairs, nodes = np.divmod(pairs, count)
        logarithms = self.functions.logarithms(of_pairs, self.points[nodes], self.inner[nodes])
        terms = formulas.data[:, None] * self.functions.values(of_pairs, self.points[nodes], logarithms)[shared]
        spoilt = self.across_cut(own, self.points[formulas.indices], logarithms[shared], centres[owners])
        missed = exact - np.column_stack([np.bincount(owners, column, len(places)) for column in terms.T])
        missed[np.bincount(owners, spoilt, len(places)) > 0] = 0.0
        count, slots = missed.shape
        columns = places[:, None] * slots + np.arange(slots)
        entries = missed.ravel(), columns.ravel(), slots * np.arange(count + 1)
        return csr_array(entries, shape=(count, self.functions.exponents.size))
