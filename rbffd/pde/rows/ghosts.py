"""Ghost nodes, for flux conditions where there are no simplices: beyond three dimensions, or at a flaw in a mesh.

A ghost lies outside its node, so that both the equation and the condition can be collocated there. To the other steps
it is just a hidden unknown with a constraint.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ...assembly.matrices import attempt
from ...assembly.method import Method
from ...assembly.shortfalls import Shortfalls
from ...basis.binding import BoundOperator
from ...basis.data import is_number, takes_normals
from ...basis.operators import Functionals, along
from ...errors import warn
from ...neighbors.pool import Pool
from ...neighbors.sets import Nearest
from ...nodes.cloud import Cloud
from ...nodes.graphs import mask
from ...nodes.sides import Sides, sum_by, unit
from ...spatial.search import Search
from ...validation import Array, place, sample
from ..conditions import driving_data, is_conormal
from ..data.equation import BodyEquation
from ..geometry.body import BodyGeometry
from ..geometry.boundary import Boundary, deciding_nodes, on_sides
from ..problem import Unsuited
from ..singular.correction import applied_at_nodes
from ..singular.places import Places
from .block import Block, BlockSamples, Kind, NodalCoefficients
from .collocated import weighed_again

_DEPTH = 0.25
"""How far out a ghost lies, in local spacings. Beyond 0.5, errors on coarse 3D meshes grow severalfold."""


class Ghosts(NamedTuple):
    """The ``nodes`` of a body that have a ghost, in rising order, and the ghosts' ``points``."""

    nodes: Array
    points: Array

    def added_to(self, pool: Pool) -> Pool:
        """Return the pool with the ghosts after its nodes."""
        if not len(self.nodes):
            return pool
        walls = None if pool.walls is None else pool.walls.with_ghosts(self.nodes)
        points = np.vstack([pool.points, self.points])
        return replace(pool, points=points, make_walls=lambda: walls, ghosts=len(self.nodes), searches={})


class _Conditions(NamedTuple):
    """One entry for each side of a node and each condition on it: a u + q = g, where q is the heat or ∂u/∂n."""

    nodes: Array
    normals: Array
    is_conormal: Array
    a: Array

    def summed(self, nodes: Array, conductivities: Array, values: Array) -> Array:
        """Add up the conditions at each of some nodes, once q is a derivative along a unit vector.

        Returns the sums of the entries' ``values``, scaled as their conditions are, and then those of the vectors.
        """
        rows = np.searchsorted(nodes, self.nodes)
        conormals = np.einsum("iab,ib->ia", conductivities[rows], self.normals)
        directions = np.where(self.is_conormal[:, None], conormals, self.normals)
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        return sum_by(rows, np.column_stack([values, directions]) / np.where(lengths > 0, lengths, np.inf), len(nodes))


def _conditions(cloud: Cloud, boundary: Boundary, wanted: Array) -> tuple[_Conditions, Array]:
    """Sample the flux conditions at the nodes in a mask, and return their g beside them.

    A side of a corner is left out if one value of g cannot say which side it is for.
    """
    assert cloud.sides is not None
    which = np.flatnonzero(wanted[cloud.sides.nodes])
    sides, entries = cloud.sides.take(which), []
    deciding = deciding_nodes(cloud, which) if len(boundary.conditions) > 1 else sides.nodes
    for name, condition in boundary.flux_conditions.items():
        own: Sides = sides.take(mask(boundary.members[name], len(cloud) + 1)[deciding])
        if not all(takes_normals(data) or is_number(data) for data in driving_data(condition)):
            own = own.take(~own.at_corner())
        a, b, g, _ = on_sides(condition, name, cloud.points, own)
        kinds, b = np.full(len(b), is_conormal(condition)), np.where(b != 0, b, np.nan)
        entries.append([part[~np.isnan(b)] for part in (*own, kinds, a / b, g / b)])
    *conditions, g = map(np.concatenate, zip(*entries, strict=True))
    return _Conditions(*conditions), g


def _place(pool: Pool, parents: Array, outward: Array) -> Array:
    """Return the place of each parent's ghost, at a depth that follows the spacing across the boundary.

    At a re-entrant corner or in a gap, a ghost is drawn in until no other node is much nearer to it than its parent.
    Behind a thin wall it stays: the nodes that it lies among cannot see it.
    """
    points = pool.points
    near = pool.search().query(points[parents], 2 + 4 * outward.shape[1])[0]
    offsets = points[near] - points[parents, None]
    distances = np.linalg.norm(offsets, axis=2)
    farthest, room = distances.max(axis=1), np.zeros(len(parents)) if pool.walls is None else pool.walls.room[parents]
    distances[(distances == 0) | (distances < 2 * room[:, None])] = np.inf
    inward = -np.einsum("ikd,id->ik", offsets, outward) > 0.5 * distances
    spacing = np.minimum(np.where(inward, distances, np.inf).min(axis=1), 2 * distances.min(axis=1))
    depths, around = _DEPTH * np.where(np.isfinite(spacing), spacing, farthest), points[np.unique(near)]
    for _ in range(12):
        ghosts = points[parents] + depths[:, None] * outward
        crowded = (room == 0) & (Search(np.vstack([around, ghosts])).query(ghosts, 2)[1] < 0.6 * depths)
        if not crowded.any():
            break
        depths[crowded] *= 0.7
    return np.asarray(ghosts)


def find_ghosts(geometry: BodyGeometry, operator: BoundOperator) -> Ghosts:
    """Give a ghost to each node that has a flux condition and no simplices round it.

    A corner without a usable condition, and a crack's tip where the normals cancel, get the equation alone. That keeps
    the order.
    """
    cloud, flux = geometry.cloud, geometry.boundary.flux_nodes()
    if (nodes := np.flatnonzero(wanted := flux & ~geometry.is_meshed(flux))).size:
        conditions = _conditions(cloud, geometry.boundary, wanted)[0]
        outward = conditions.summed(nodes, operator.conductivity_at(nodes), conditions.a)[:, 1:]
        if (kept := np.linalg.norm(outward, axis=1) > 0.1).any():
            return Ghosts(nodes[kept], _place(geometry.method.pool(cloud), nodes[kept], unit(outward[kept])))
    return Ghosts(nodes[:0], cloud.points[:0])


class GhostRows(Block):
    """The equation at the nodes of the ghosts with some ``numbers``, and then their flux conditions."""

    def __init__(self, geometry: BodyGeometry, ghosts: Ghosts, numbers: Array) -> None:
        self._cloud, self._parents, count = geometry.cloud, ghosts.nodes[numbers], len(geometry.cloud)
        super().__init__(np.tile(self._parents, 2), Kind.CONSTRAINED, count + len(ghosts.nodes))
        self.unknowns, self.kinds[len(numbers) :] = np.append(self._parents, count + numbers), Kind.CONSTRAINT
        if (bare := self._parents[geometry.singular[self._parents]]).size:
            warn(
                f"No cells could be made round {len(bare)} nodes of an inner corner or a slit, the first at "
                f"{place(self._cloud.points[bare[0]])}. Heat may be lost there, and the solution be far off. Use "
                "finer nodes, or a mesh."
            )

    def choose_sets(self, pool: Pool, samples: BlockSamples, method: Method, shortfalls: Shortfalls) -> csr_array:
        """Settle the sets, which an equation shares with its condition, and return the matrix for these samples."""
        # With ghosts in 3D, the smoothest kernel gains little and can cost multigrid several times the iterations.
        neighbors = method.neighbors if isinstance(method.neighbors, Nearest) else None
        method = replace(method, neighbors=neighbors, stamp=False, smoothest=self._cloud.dim < 3)
        tried = attempt(pool, pool.points[self._parents], self._parents, self._both(samples), method, shortfalls)
        tried.report(method, shortfalls)
        self._sets = tried.sets
        return vstack(tried.matrices, format="csr")

    def sample_operator(self, operator: BoundOperator, nodal: NodalCoefficients) -> tuple[Functionals, Array]:
        return nodal.at(self._parents), operator.conductivity_at(self._parents)

    def sample_conditions(self, boundary: Boundary) -> tuple[_Conditions, Array]:
        conditions, g = _conditions(self._cloud, boundary, mask(self._parents, len(self._cloud)))
        if not np.isin(self._parents, conditions.nodes).all():
            raise Unsuited("A ghost has lost its condition.")
        return conditions, g

    def sample_source(self, equation: BodyEquation, rough: Array) -> Array:
        return sample(equation.source.data, self._cloud.points, "The source", self._parents)

    def _summed(self, samples: BlockSamples, values: Array) -> Array:
        return np.asarray(samples.absorption.summed(self._parents, samples.operator[1], values))

    def _both(self, samples: BlockSamples) -> Functionals:
        """Return the equation and the condition as two operators."""
        equation, dim = samples.operator[0], self._cloud.dim
        own, first = list(map(tuple, equation.orders.tolist())), [(0,) * dim, *(along(a, 1, dim) for a in range(dim))]
        orders = sorted({*own, *first})
        condition = self._summed(samples, samples.absorption.a).T
        coefficients = np.zeros((2, len(orders), len(self._parents)), np.result_type(equation.coefficients, condition))
        coefficients[0, [orders.index(order) for order in own]] = equation.coefficients[0]
        coefficients[1, [orders.index(order) for order in first]] = condition
        return Functionals(np.array(orders), coefficients)

    def matrix(self, samples: BlockSamples) -> csr_array:
        return vstack(weighed_again(self._sets, self._both(samples)), format="csr")

    def row_sums(self, samples: BlockSamples) -> Array:
        return np.asarray(self._both(samples).coefficients[:, 0].ravel())  # the order 0 is sorted first

    def on_functions(self, found: Places, diffusion: Array, places: Array, rows: Array, samples: BlockSamples) -> Array:
        both = self._both(samples)
        in_turn = Functionals(both.orders, np.hstack(list(both.coefficients))[None])
        return applied_at_nodes(found, places, self.nodes[rows], in_turn.take(rows))

    def least_absorption(self, samples: BlockSamples) -> float:
        return float(self._summed(samples, samples.absorption.a)[:, 0].real.min(initial=0))

    def load(self, samples: BlockSamples) -> Array:
        return np.append(samples.source, self._summed(samples, samples.supply)[:, 0])

    @property
    def mass(self) -> csr_array:
        return vstack([super().mass[: len(self._parents)], csr_array((len(self._parents), self.columns))], format="csr")
