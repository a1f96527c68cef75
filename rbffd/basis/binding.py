"""An operator on given nodes, in given coordinates."""

from typing import Any

import numpy as np

from ..validation import Array, sample
from . import tensors
from .complex import is_complex
from .operators import Divergence, Operator, Term, coefficients_of, raw_terms, require_operator, spell_out
from .radial import Radius


class BoundOperator(Operator):
    """An operator whose tensors are checked and split into their entries, with the terms that a ``radius`` adds.

    Its second derivatives are -``multiplier`` div(k grad u), where k is what a flux condition and an interface mean by
    the conductivity. If they all come from one ``Diffusion``, k is its argument; else the multiplier is only a sign.
    """

    def __init__(self, operator: Operator, points: Array, radius: Radius | None = None) -> None:
        self.radius, self._points, dim = radius, points, points.shape[1]
        self._raw = [_with_tensor(term, points) for term in raw_terms(require_operator(operator), dim)]
        self.terms = [term for raw in self._raw for term in spell_out(raw, dim, radius)]
        super().__init__(repr(operator), lambda _: self.terms)

    def _values(self, term: Term, nodes: Array) -> Array:
        factors = (sample(factor, self._points, "The coefficient", nodes) for factor in term.factors)
        return np.asarray(term.number * np.prod([np.ones(len(nodes)), *factors], axis=0))

    def diffusion_at(self, nodes: Array) -> Array:
        """(M, d, d): the A of -div(A grad u) at some nodes."""
        dim = self._points.shape[1]
        tensor = np.zeros((len(nodes), dim, dim))
        for term in (term for raw in self._raw for term in spell_out(raw, dim) if sum(term.order) == 2):
            i, j = np.repeat(np.arange(dim), term.order)
            tensor = tensor - self._values(term, nodes)[:, None, None] * np.outer(*np.eye(dim)[[i, j]])
        return (tensor + tensor.mT) / 2

    @property
    def is_complex(self) -> bool:
        data = (own for term in self._raw for own in (term.number, *coefficients_of(term)))
        return any(is_complex(own, self._points[:1]) for own in data)

    @property
    def has_lower_terms(self) -> bool:
        return any(raw.number and raw.divergence is None and sum(raw.order) < 2 for raw in self._raw)

    @property
    def has_flow(self) -> bool:
        return any(raw.number and raw.divergence is None and sum(raw.order) == 1 for raw in self._raw)

    def lower_terms_at(self, nodes: Array) -> tuple[Array, Array]:
        """Return the (M, d) flow and the reaction. What comes of a diffusion that varies or spreads is no flow."""
        flow, reaction = np.zeros((len(nodes), self._points.shape[1])), np.zeros(len(nodes))
        for raw in (raw for raw in self._raw if raw.divergence is None and sum(raw.order) < 2):
            values = self._values(raw, nodes)
            flow, reaction = flow + np.outer(values, raw.order), reaction + values * (not sum(raw.order))
        return flow, reaction

    def multiplier(self, nodes: Array) -> Term:
        """As a term of order 0. Some ``nodes`` tell the sign."""
        second = [raw for raw in self._raw if raw.divergence is not None or sum(raw.order) == 2]
        if len(second) == 1 and (own := second[0].divergence) is not None and own.is_conductivity:
            return Term(second[0].order, -second[0].number, second[0].factors)
        trace = np.einsum("ijj->", self.diffusion_at(nodes))
        return Term((0,) * self._points.shape[1], float(np.copysign(1, trace.real or trace.imag)))

    def multiplier_at(self, nodes: Array) -> Array:
        return self._values(self.multiplier(nodes), nodes)

    def conductivity_at(self, nodes: Array) -> Array:
        """(M, d, d): k."""
        return np.asarray(self.diffusion_at(nodes) / self.multiplier_at(nodes)[:, None, None])

    def weight(self, points: Array) -> Any:
        """The element of volume at (..., d) points."""
        return 1.0 if self.radius is None else self.radius.weight(points)


def _with_tensor(term: Term, points: Array) -> Term:
    if term.divergence is None:
        return term
    return term._replace(divergence=Divergence(tensors.on_nodes(term.divergence.k, points), term.divergence[1]))
