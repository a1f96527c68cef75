"""The loop that ends when the estimate is small enough, or when nothing more can be done."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..basis.complex import spread_of
from ..errors import InconsistentStencilError, SolverError, quietly, warn
from ..nodes.cloud import Cloud
from ..nodes.zone_cells import BareNodes
from ..pde.geometry.seams import NoCells
from ..pde.results.estimate import Estimate
from ..pde.solve.posedness import NoUnknowns
from ..spatial.precision import EPS, spread_sample
from ..validation import Array, place
from .limits import Exhausted
from .marking import HALF, spacing_ratios

Answer = TypeVar("Answer")

_MARGIN, _FIRST_MARGIN = 2.0, 5.0
"""The estimate may be too small by the first factor, so it has to be that far below the accuracy. By the second, as
long as no finer solution has shown how good it is."""

_MOST_BIAS = 10.0
"""The estimate is taken to be too small by at most this factor."""

_SAMPLE = 1000
"""Two solutions are compared at so many nodes all over, and at as many with the largest errors."""

_AIM = 1.5
"""A step aims this much further, since one that falls just short costs another."""

_GREATEST_GAIN = 30.0
"""No step aims at a greater fall of the error. The causes of a coarse solution would mislead it."""

_RESOLVED = 0.02
"""A higher degree is tried once the error is below this."""

_FEW_CONSERVED = 0.05
"""In 3D only on a shape, with at most this share of conservative rows. At degree 6 those take twenty times as long,
and refined tetrahedra have many."""

_WORTH = 2.0
"""It is kept if it gains this factor; else it is tried again when the nodes have grown by as much."""

_LEAST_ROOM = 0.25
"""A last step that can add fewer than this share of nodes is not worth its time."""

_PATIENCE = 5
"""So many steps without a better solution end the search."""

_ROUNDING, _NEAR_ROUNDING = 300 * EPS, 1e5 * EPS
"""In units of the solution's size: an error that ends the search, and one that does so if the next step is no
better."""

_FAILURES = SolverError, InconsistentStencilError, NoCells, BareNodes, NoUnknowns
"""Errors that other nodes may mend."""


class Nodes(Protocol):
    """With ``knows_shape``, finer nodes follow the true boundary more closely."""

    knows_shape: ClassVar[bool]

    @property
    def cloud(self) -> Cloud: ...

    def refined(self, ratios: Array) -> "Nodes":
        """With the spacing at each used node multiplied by its ratio, from ½ to 1. It may raise ``Exhausted``."""


class Estimated(NamedTuple, Generic[Answer]):
    """A ``solution``, with its ``values`` and ``estimate`` at the used nodes; and the function for its values
    anywhere. It ``floats`` if the problem leaves a constant open."""

    solution: Answer
    values: Array
    estimate: Estimate
    at: Callable[[Array], Array]
    floats: bool


@dataclass(frozen=True)
class Step(Generic[Answer]):
    """An attempt on some nodes, and the warnings that it gave. ``bias`` says by how much the estimate on the nodes
    before fell short of the change since; ``None`` if there were none."""

    nodes: Nodes
    degree: int
    attempt: Estimated[Answer]
    notes: list[str]
    bias: float | None

    @property
    def error(self) -> float:
        return (self.bias or 1.0) * float(self.attempt.estimate.errors.max()) / self.attempt.estimate.span

    @property
    def bound(self) -> float:
        return self.error * (_FIRST_MARGIN if self.bias is None else _MARGIN)

    @property
    def outline_error(self) -> float:
        """The part of the error that no finer nodes can mend."""
        attempt = self.attempt
        return 0.0 if self.nodes.knows_shape else float(attempt.estimate.outline.max()) / attempt.estimate.span

    @property
    def is_ruled_by_outline(self) -> bool:
        return self.outline_error > 0.7 * self.error / (self.bias or 1.0)

    @property
    def causes(self) -> Array:
        return self.attempt.estimate.causes + self.nodes.knows_shape * self.attempt.estimate.outline

    @property
    def is_ripe(self) -> bool:
        """Whether a higher degree may pay."""
        is_cheap = self.nodes.knows_shape and self.attempt.estimate.conserved < _FEW_CONSERVED
        return self.error < _RESOLVED and (self.nodes.cloud.dim < 3 or is_cheap)

    def is_within(self, share: float) -> bool:
        return bool(self.attempt.estimate.errors.max() < share * np.abs(self.attempt.values).max())

    def place_of(self, values: Array) -> str:
        return place(self.nodes.cloud.points[self.nodes.cloud.used[values.argmax()]])


def _bias(before: Step[Answer], finer: Estimated[Answer]) -> float:
    """The finer solution shows the error of the one ``before``, but for its own, which may be the larger."""
    cloud, old = before.nodes.cloud, before.attempt
    nodes = np.union1d(spread_sample(np.arange(len(old.values)), _SAMPLE), np.argsort(old.estimate.errors)[-_SAMPLE:])
    nodes = nodes[~old.estimate.beside_wells[nodes]]
    with quietly():
        changes = finer.at(cloud.points[cloud.used[nodes]]) - old.values[nodes]
    change = spread_of(changes) / 2 if old.floats else np.abs(changes).max()
    shown = change - _MARGIN * finer.estimate.errors.max() - _ROUNDING * np.abs(old.values).max()
    return float(np.clip(np.nan_to_num(shown / max(old.estimate.errors.max(), 1e-300)), 1, _MOST_BIAS))


@dataclass
class Pursuit(Generic[Answer]):
    """``attempt`` solves on a cloud at a degree. ``report`` gets each step's number of nodes, degree and error."""

    attempt: Callable[[Cloud, int], Estimated[Answer]]
    accuracy: float
    most_nodes: int
    report: Callable[[int, int, float], None]
    _best: Step[Answer] | None = field(default=None, init=False)
    _idle: int = field(default=0, init=False)

    def _step(self, nodes: Nodes, degree: int, before: Step[Answer] | None) -> Step[Answer]:
        with quietly() as notes:
            attempt = self.attempt(nodes.cloud, degree)
        is_new = before is None or nodes is not before.nodes
        bias = None if before is None else _bias(before, attempt) if is_new else before.bias
        step = Step(nodes, degree, attempt, notes, bias)
        self.report(len(nodes.cloud), degree, step.error)
        self._idle += is_new
        if before is not None and self._best is before and is_new:
            self._best = replace(before, bias=bias)
        # Before the solution is resolved, its range and its estimate may both grow.
        is_unfolding = self._best is not None and self._best.error > _RESOLVED and not step.is_ruled_by_outline
        if self._best is None or step.bound < self._best.bound or (is_unfolding and is_new):
            self._best, self._idle = step, 0
        return step

    def _step_or_finer(self, nodes: Nodes, degree: int, before: Step[Answer] | None) -> Step[Answer]:
        """Cells that do not fit, or a singular matrix, may be the nodes' ill luck; and a thin wall may have no
        unknown."""
        try:
            return self._step(nodes, degree, before)
        except _FAILURES as failure:
            ratio = HALF if isinstance(failure, NoUnknowns) else 0.8
            try:
                return self._step(nodes.refined(np.full(len(nodes.cloud.used), ratio)), degree, before)
            except (*_FAILURES, Exhausted):
                raise failure from None

    def _with_higher_degree(self, step: Step[Answer]) -> Step[Answer]:
        try:
            higher = self._step(step.nodes, step.degree + 2, step)
        except _FAILURES:
            return step
        return higher if higher.error * _WORTH < step.error or higher.bound <= self.accuracy else step

    def _require_hope(self, step: Step[Answer]) -> None:
        outline = step.attempt.estimate.outline
        if step.outline_error * _MARGIN > self.accuracy and step.is_ruled_by_outline:
            raise Exhausted(
                f"The given nodes do not tell the curved boundary more closely, as at {step.place_of(outline)}. Give "
                "a mesh that is finer there, or of second order; or give the shape itself."
            )
        best = self._best or step
        if best.is_within(_NEAR_ROUNDING if len(step.nodes.cloud) > len(best.nodes.cloud) else _ROUNDING):
            raise Exhausted("Rounding allows no more.")
        if self._idle >= _PATIENCE:
            raise Exhausted(f"More nodes at {step.place_of(step.causes)} did not help.")

    def _has_room(self, step: Step[Answer]) -> bool:
        count = len(step.nodes.cloud)
        return self.most_nodes - count > _LEAST_ROOM * count

    def _finer(self, step: Step[Answer]) -> Nodes:
        """Grading adds nodes that the ratios do not foresee, so they may have to be made again."""
        cloud, gain = step.nodes.cloud, min(_AIM * step.bound / self.accuracy, _GREATEST_GAIN)
        room, allowed = self.most_nodes - len(cloud), 1.0
        for _ in range(3 * self._has_room(step)):
            nodes = step.nodes.refined(spacing_ratios(step.causes, gain, step.degree, cloud.dim, allowed * room))
            if (added := len(nodes.cloud) - len(cloud)) <= room:
                return nodes
            allowed *= 0.5 * room / added
        raise Exhausted.too_many(self.most_nodes)

    def _refine(self, step: Step[Answer], highest: int) -> None:
        next_trial = 0.0
        while step.bound > self.accuracy:
            self._require_hope(step)
            # A small gap is closed more cheaply by a few nodes, if there is room for them.
            needs_degree = step.bound > _WORTH * self.accuracy or not self._has_room(step)
            if step.degree < highest and step.is_ripe and needs_degree and len(step.nodes.cloud) >= next_trial:
                if (higher := self._with_higher_degree(step)) is step:
                    next_trial = _WORTH * len(step.nodes.cloud)
                step = higher
                continue
            try:
                step = self._step_or_finer(self._finer(step), step.degree, step)
            except _FAILURES as failure:
                raise Exhausted(f"On finer nodes the solve failed. {failure}") from None

    def run(self, nodes: Nodes, degree: int, highest: int) -> Answer:
        """The best solution, with its own warnings. The degree may rise to the ``highest``."""
        first, reason = self._step_or_finer(nodes, degree, None), ""
        try:
            self._refine(first, highest)
        except Exhausted as end:
            reason = str(end)
        best = self._best or first
        for note in best.notes + best.attempt.estimate.notes:
            warn(note)
        if reason:
            verdict = "was not reached" if best.error > self.accuracy else "is not certain"
            warn(
                f"The accuracy {self.accuracy:g} {verdict}: the error is estimated at {best.error:.1e} of the range, "
                f"at {best.place_of(best.attempt.estimate.errors)}, with {len(best.nodes.cloud):,} nodes. {reason}"
            )
        return best.attempt.solution
