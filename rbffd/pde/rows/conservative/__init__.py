"""Conservative rows: the equation tested against the hat function of a node.

Collocation does not conserve. Where the nodes do not resolve the solution it loses heat, whatever its sets. These
rows take its place there. For L u = -div(A grad u) + b · grad u + c u and the hat function φ of a node, a row is

    ∫ grad φ · A grad u + φ (b · grad u + c u)  -  ∮ φ n · A grad u  =  ∫ φ f,

divided by ∫ φ. In each simplex, u is the mean of the kernel interpolants on the sets of its vertices. The hat functions
sum to 1, so what one row takes out of a simplex the others put in, whatever the interpolants are. So finite elements
can stand in for them in some simplices, and no heat is lost.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from ....basis.binding import BoundOperator
from ....basis.data import is_number
from ....nodes.graphs import mask, totals
from ....solvers.scaling import scale_rows
from ....validation import Array
from ...data.equation import BodyEquation
from ...data.on_boundary import Absorption, Supply, sample_conditions, supplied
from ...geometry.boundary import Boundary
from ...singular.correction import Tested, integrated
from ...singular.places import Places
from ..block import Block, BlockSamples, Kind, NodalCoefficients
from .choosing import Chooser, Strictness
from .form import WeakForm
from .support import OperatorSamples, Support
from .table import Reweigher


class ConservativeRows(Block):
    """The rows of some nodes of a ``support``, whose ``interpolants`` are settled by ``choose``."""

    def __init__(self, nodes: Array, support: Support, columns: int) -> None:
        super().__init__(nodes, Kind.CONSERVATIVE, columns)
        self.support, mass = support, support.mass_form()
        self._volumes = replace(mass, upwinding=None).on_one()[nodes]
        self._on_one = np.ones(len(nodes)) if mass.upwinding is None else mass.on_one()[nodes] / self._volumes

    def choose(self, samples: BlockSamples, strict: Strictness | None = None) -> csr_array:
        """Choose the interpolants, as ``Chooser`` does, and return the matrix for these samples."""
        self._source_rule, self._chooser = samples.operator.rule, Chooser(self.support.geometry, strict)
        self.interpolants, integrals = self._chooser.choose(self.form(samples), self.nodes)
        return self.as_means(integrals)

    def weighed_for(self, samples: BlockSamples, stand_in: BoundOperator | None) -> csr_array:
        """Do the same for samples that may lack a real diffusion. A ``stand_in`` for their operator then chooses."""
        if stand_in is None:
            return self.choose(samples)
        self.choose(BlockSamples(self.sample_operator(stand_in)))
        return self.matrix(samples)

    def adopt(self, tried: "ConservativeRows", matrix: csr_array, samples: BlockSamples, changed: Array) -> csr_array:
        """Take the interpolants of rows that were ``tried`` on more simplices, and return the matrix for the samples.

        It has the rows of their ``matrix``, but at the nodes in the mask ``changed``.
        """
        self._source_rule, self._chooser, self.interpolants = tried._source_rule, tried._chooser, tried.interpolants
        places, new = np.full(len(changed), -1), self.nodes[changed[self.nodes]]
        places[tried.nodes], places[new] = np.arange(len(tried.nodes)), len(tried.nodes) + np.arange(len(new))
        parts = [matrix]
        if new.size:
            parts.append(
                scale_rows(self.interpolants.weigh(self.form(samples), new), 1 / self._volumes[changed[self.nodes]])
            )
        for part in parts:
            part.resize(part.shape[0], self.columns)
        return vstack(parts, format="csr")[places[self.nodes]]

    @property
    def volumes(self) -> Array:
        return np.asarray(self._volumes)

    def as_means(self, integrals: csr_array) -> csr_array:
        integrals.resize(len(self.nodes), self.columns)
        return scale_rows(integrals, 1 / self._volumes)

    def form(self, samples: BlockSamples) -> WeakForm:
        return self.support.form(samples.operator, samples.absorption)

    def sample_operator(self, operator: BoundOperator, nodal: NodalCoefficients | None = None) -> OperatorSamples:
        return self.support.sample_operator(operator)

    def sample_conditions(self, boundary: Boundary) -> tuple[Absorption, Supply] | tuple[None, None]:
        if (quadrature := self.support.boundary) is None:
            return None, None
        return sample_conditions(quadrature, boundary, self.support.geometry.facet_keys(boundary))

    def sample_source(self, equation: BodyEquation, rough: Array) -> Array:
        """Return the mean of the source over each hat function. An array has the interpolants that u has."""
        source, interpolator = equation.source.data, self.support.interpolator
        if is_number(source):
            return np.asarray(np.asarray(source) * self._on_one)
        if callable(source):
            integrals = self.support.integrals_of(source, self._source_rule, rough)[self.nodes]
            if not np.isnan(integrals).any():
                return np.asarray(integrals / self._volumes)
        used = np.flatnonzero(mask(self.mass.indices, self.columns))
        if rough.any() and not callable(source):  # kernel interpolants would ring, and miscount the heat
            values = interpolator.source_at_nodes(source, np.arange(len(rough)), equation.boundary.is_dirichlet)
            return np.asarray(self.support.integrals_of_array(values)[self.nodes] / self._volumes)
        values = np.nan_to_num(interpolator.source_at_nodes(source, used, equation.boundary.is_dirichlet))
        return np.asarray(self.mass @ np.pad(values, (0, self.columns - len(values))))

    @cached_property
    def _reweigher(self) -> Reweigher:
        return Reweigher(self.interpolants, self.nodes, patience=1)

    def matrix(self, samples: BlockSamples) -> csr_array:
        return self.as_means(self._reweigher.weigh(self.form(samples)))

    def row_sums(self, samples: BlockSamples) -> Array:
        return np.asarray(self.form(samples).on_one()[self.nodes] / self._volumes)

    def least_absorption(self, samples: BlockSamples) -> float:
        on_facets = samples.operator.boundary
        return 0.0 if on_facets is None else float(on_facets.normal_absorption(samples.absorption).real.min(initial=0))

    def load(self, samples: BlockSamples) -> Array:
        if (quadrature := self.support.boundary) is None or samples.supply is None:
            return np.asarray(samples.source)
        supplies = supplied(quadrature, samples.operator.boundary.conductance(samples.absorption), samples.supply)
        sums = totals(quadrature.facets.nodes.ravel(), supplies.ravel(), self.columns)
        return np.asarray(samples.source + sums[self.nodes] / self._volumes)

    @cached_property
    def mass(self) -> csr_array:
        return self.as_means(self._chooser.choose(self.support.mass_form(), self.nodes, self.interpolants)[1])

    def on_functions(self, found: Places, diffusion: Array, places: Array, rows: Array, samples: BlockSamples) -> Array:
        # With the diffusion of its own place a function solves the equation, and its integrals over the domain and the
        # boundary cancel. They are left out, and with them all that is hard to integrate.
        form, nodes = self.form(samples), self.nodes[rows]
        cells = np.intersect1d(form.cells, form.mesh.cells_round(nodes), True)
        parts = ([] if samples.operator.inside.is_constant_diffusion else form.in_cells(cells)) + form.beyond
        return np.asarray(
            integrated(found, diffusion, places, nodes, Tested.by_hats(form.mesh, parts)) / self._volumes[rows, None]
        )
