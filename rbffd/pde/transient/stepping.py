"""Steps in time, by an L-stable Runge-Kutta method of order 4 whose stages all have the same matrix.

The method is ESDIRK4(3)6L[2]SA of C. Kennedy and M. Carpenter, Appl. Numer. Math. 44 (2003). It integrates the heat
that each row stores, not u. So heat is conserved for any capacity, and Dirichlet values need no rate of change.

Its first stage needs the rates at the start of the step. At the very start, and after a jump of the data, there are
none. Two very short steps of the implicit Euler method then lead to values that fit the boundary, and give their rates.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import SolverError, Undefined
from ...solvers.plan import Outcome, Solver
from ...validation import Array, place
from ..laws.equations import Equations, range_of
from ..solve import RowFacts
from ..solve.space import Space
from .storage import Storage
from .timeline import Timeline

Report = Callable[[int, float, float], None]
"""Takes the number of a step, the time that it has reached, and its length."""

DIAGONAL = 1 / 4
STAGES = (
    (1 / 4,),
    (8611 / 62500, -1743 / 31250),
    (5012029 / 34652500, -654441 / 2922500, 174375 / 388108),
    (15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912),
    (82889 / 524892, 0.0, 15625 / 83664, 69875 / 102672, -2260 / 8211),
)
"""The weights of each implicit stage on those before it. The last stage is the result."""

EMBEDDED = (
    4586570599 / 29645900160,
    0.0,
    178811875 / 945068544,
    814220225 / 1159782912,
    -3700637 / 11593932,
    61727 / 225920,
)
"""The weights of the method of order 3, from which the error is estimated."""

_CAUTION = 5.0
"""The cubic between the ends of a step errs about so many times more than the embedded method does."""

_WORTH, _GREATEST_GROWTH = 2.0, 8.0
"""A step grows only if it can by the first factor, since that costs a factorization, and by at most the second."""

_FORESEEN = 0.01
"""The range counts as at least this share of what the data will do to u in the first step's length."""

_YOUNG = 0.1
"""A step that is more than this share of the time since the last jump follows the layer which that jump has made."""

_ITERATIONS, _SLOW = 12, 4
"""A stage may take so many iterations. If one takes more than the second number, the Jacobian is made anew."""

_LEFT = 0.03
"""A stage's iteration may leave this share of the error that a step is allowed."""

_SHORTEST = 1e-11
"""No step is shorter than this share of the time that has passed since the last jump."""


class Frame(NamedTuple):
    """The ``values`` of all degrees of freedom at the time t, and their ``rates`` of change."""

    t: float
    values: Array
    rates: Array


class _Point(NamedTuple):
    """A frame, and the rate at which each row gains ``heat`` there."""

    frame: Frame
    heat: Array


class _Stalled(SolverError):
    """The iteration of a stage does not converge."""


def _between(before: Frame, after: Frame, t: float) -> Frame:
    """Interpolate with the cubic that has the values and the rates of two frames."""
    step, change = after.t - before.t, after.values - before.values
    s, first, second = (t - before.t) / step, step * before.rates - change, step * after.rates - change
    values = before.values + s * change + s * (1 - s) * ((1 - s) * first - s * second)
    return Frame(t, values, (change + (1 - s) * (1 - 3 * s) * first - s * (2 - 3 * s) * second) / step)


@dataclass
class Stepper:
    """Integrates some equations, with an error in each step of at most ``tolerance`` times the range of u so far."""

    equations: Equations
    storage: Storage
    timeline: Timeline
    space: Space
    facts: RowFacts
    tolerance: float
    report: Report

    def __post_init__(self) -> None:
        self.steps, self.iterations, self.latest = 0, 0, Outcome(np.empty(0), 0.0, 0, "direct")
        self._in_bodies = self.equations.plan.unknowns.in_bodies
        self._is_linear = self.equations.is_linear and self.storage.is_linear
        self._range, self._slowest, self._linearized_at = 0.0, 0, np.nan
        self._low, self._high, self._least_range = np.inf, -np.inf, 0.0
        self._solver: tuple[float, Solver] | None = None

    def release(self) -> None:
        """Free the matrices and their factors."""
        del self._solver, self._about, self._masses, self._mass

    def _linearize(self, t: float, values: Array) -> None:
        with self.space.separately():
            self.equations.move_to(t)
            self._about, self._masses = self.equations.linearized(values), self.storage.masses(self._in_bodies(values))
        self._mass = self.equations.merged([own.matrix for own in self._masses])
        self._solver, self._linearized_at = None, t

    def _solver_for(self, length: float) -> Solver:
        if self._solver is None or abs(self._solver[0] / length - 1) > 1e-12:
            self._solver = None  # which frees the old factors first
            self._solver = length, self.space.solver_for(self._mass + length * self._about.matrix, self.facts, True)
        return self._solver[1]

    def _stage(self, t: float, old: Sequence[Array], given: Array, length: float, guess: Array) -> tuple[Array, Array]:
        """Find the values at the time t whose gain of heat since the ``old`` ones is the ``given`` heat, plus what
        flows in over a ``length`` of time. Returns them with the rate of that flow."""
        equations, solver, size = self.equations, self._solver_for(length), np.inf
        with self.space.separately():
            equations.move_to(t)
        values = equations.constrained(guess)
        for count in range(1, _ITERATIONS + 1):
            with self.space.separately():
                gain = self.storage.gain(old, self._in_bodies(values), self._masses) - given
                residual = gain + length * equations.residual(values, self._about)
            self.latest = outcome = solver.solve(-residual, 1e-4)
            correction, self.iterations = self.space.spread(outcome.x), self.iterations + outcome.iterations
            values, previous, size = values + correction, size, np.abs(correction).max()
            # What is left is about the correction times the factor by which the iteration contracts.
            factor = 100 * outcome.residual if self._is_linear else size / previous if count > 1 else 0.5
            if factor * size <= _LEFT * (1 - factor) * self._allowed(values) or size <= 1e-13 * np.abs(values).max():
                self._slowest = max(self._slowest, count)
                return values, (gain + self._mass @ correction) / length
            if count > 1 and not size < previous:
                break
        raise _Stalled("The iteration for the next values does not converge.")

    def _allowed(self, values: Array) -> float:
        return self.tolerance * max(self._range, self._least_range, range_of(values) * values.any(), 1e-290)

    def _accept(self, frame: Frame, length: float) -> None:
        self._low, self._high = min(self._low, frame.values.min()), max(self._high, frame.values.max())
        self._range, self.steps = self._high - self._low, self.steps + 1
        self.report(self.steps, frame.t, length)

    def _foresee_range(self, values: Array, length: float) -> None:
        """Set the least range from what the data do to some values, at their peaks and in a short length of time.

        Without it, a solution that starts from a constant would be followed through all its powers of ten.
        """
        equations = self.equations
        for t in self.timeline.peaks:
            with suppress(Undefined, SolverError):
                with self.space.separately():
                    equations.move_to(t)
                    residual = length * equations.residual(moved := equations.constrained(values), self._about)
                moved += self.space.spread(self._solver_for(length).solve(-residual, 1e-4).x)
                self._least_range = max(self._least_range, _FORESEEN * np.abs(moved - values).max())

    def _restart(self, frame: Frame, old: Sequence[Array], unseen: Array, length: float, longest: float) -> _Point:
        """Take two implicit Euler steps of about this length.

        A step that is short for the spacing overshoots beside a jump. If a law refuses that, the steps are made longer.
        """
        while True:
            try:
                values, before, given = frame.values, old, unseen
                for t in frame.t + length, frame.t + 2 * length:
                    earlier, (values, heat) = values, self._damped_stage(t, before, given, length, values)
                    before, given = self._in_bodies(values), 0 * unseen
                self._accept(after := Frame(t, values, (values - earlier) / length), 2 * length)
                return _Point(after, heat)
            except (Undefined, SolverError) as error:
                if (length := 8 * length) > longest:
                    raise self._failure(frame, error) from None

    def _damped_stage(
        self, t: float, old: Sequence[Array], given: Array, length: float, guess: Array
    ) -> tuple[Array, Array]:
        """Take a stage whose values may be far from the guess, by Newton's method if it is nonlinear."""
        with self.space.separately():
            self.equations.move_to(t)
        values = self.equations.constrained(guess)
        for _ in range(2 * _ITERATIONS * (not self._is_linear)):
            self._linearize(t, values)
            try:
                return self._stage(t, old, given, length, values)
            except (_Stalled, Undefined):
                with self.space.separately():
                    gain = self.storage.gain(old, self._in_bodies(values), self._masses) - given
                    residual = gain + length * self.equations.residual(values, self._about)
                values = values + self.space.spread(self._solver_for(length).solve(-residual, 1e-4).x) / 2
        return self._stage(t, old, given, length, values)

    def _step(self, point: _Point, length: float, end: float) -> tuple[_Point, float]:
        """Try a step, which does not pass the ``end``. Returns its result, and its error over the allowed one."""
        (t, start, rate), heats = point.frame, [point.heat]
        old, rates = self._in_bodies(start), [rate]
        for weights in STAGES:
            at = min(t + length * (sum(weights) + DIAGONAL), end)
            base, given = start + length * (weights @ np.array(rates)), length * (weights @ np.array(heats))
            values, heat = self._stage(at, old, given, DIAGONAL * length, base + DIAGONAL * length * rates[-1])
            rates.append((values - base) / (DIAGONAL * length))
            heats.append(heat)
        error = np.abs(values - start - length * (EMBEDDED @ np.array(rates))).max()
        return _Point(
            Frame(end if end - at < 1e-6 * length else at, values, rates[-1]), heat
        ), _CAUTION * error / self._allowed(values)

    def _failure(self, frame: Frame, cause: Exception | None) -> SolverError:
        points = self.equations.plan.geometry.cloud.points
        node = np.abs(frame.rates[: len(points)]).argmax()
        return SolverError(
            f"No step leads beyond t = {frame.t:.8g}. u changes fastest at {place(points[node])}, where it is "
            f"{frame.values[node]:.6g}. {cause or 'The error does not fall with the step.'} The solution may blow up "
            "there, or leave the range of a law; or the nodes may be too coarse for a front."
        )

    def _march(self, point: _Point, since: float, end: float, times: Array) -> Iterator[_Point]:
        """Yield the end of each step up to the ``end``. The data have been smooth ``since`` some time."""
        length = wanted = (point.frame.t - since) / 2 / DIAGONAL
        while (t := point.frame.t) < end:
            while not self.timeline.resolves(t, min(wanted, end - t)):
                wanted /= 2
            # A length that divides the rest serves to the end, with one factorization.
            if not length <= wanted < _WORTH * length or t + length > end + 1e-6 * length:
                length = (end - t) / np.ceil((end - t) / wanted - 1e-6)
            if self._slowest > _SLOW and not self._is_linear:
                self._linearize(t, point.frame.values)
            self._slowest, cause = 0, None
            try:
                following, error = self._step(point, length, end)
                # What a step misses of a young layer has spread and faded by the next time that is asked for.
                age, wait = t + length - since, times[np.searchsorted(times, t, "right")] - since
                error /= np.sqrt(max(1.0, wait / age)) if length > _YOUNG * age else 1.0
                wanted = length * min(0.9 * max(error, 1e-12) ** -0.25, _GREATEST_GROWTH)
            except (Undefined, SolverError) as failure:
                error, cause, self._slowest = np.inf, failure, _ITERATIONS * (self._linearized_at != t)
                wanted = length if self._slowest and not self._is_linear else length / 4
            if error <= 1:
                self._accept((point := following).frame, length)
                wanted = max(wanted, length)
                yield point
                continue
            wanted = wanted if cause else max(0.8 * wanted, length / 8)
            if wanted < max(_SHORTEST * (t - since), 64 * np.spacing(t)):
                if cause is not None or t - since < np.sqrt(_SHORTEST) * (end - since):
                    raise self._failure(point.frame, cause)
                return  # the data jump here, unseen by the timeline

    def frames(self, times: Array, values: Array, in_bodies: Sequence[Array], unseen: Array) -> Iterator[Frame]:
        """Yield a frame for each of some rising times, from these values at the first. They lack some ``unseen``
        heat."""
        frame, pending, gap = (
            Frame(times[0], values, 0 * values),
            list(times[::-1]),
            1e3 * np.spacing(np.abs(times).max()),
        )
        self._low, self._high = values.min(), values.max()
        self._linearize(times[0], values)
        for end, after_end in [*self.timeline.jumps, (times[-1], times[-1])]:
            while end - (since := frame.t) > gap:
                # The Euler steps then err by a thousandth of the tolerance, if u changes on the scale of that wait.
                wait = min(times[np.searchsorted(times, since + gap)], end) - since
                length = max(np.sqrt(self.tolerance) / 30 * wait, gap / 10)
                if not self.steps:
                    self._foresee_range(values, length)
                first = self._restart(frame, in_bodies, unseen, length, wait / 2)
                before, frame = frame._replace(rates=first.frame.rates), first.frame
                while pending and pending[-1] <= since + gap:
                    yield before._replace(t=pending.pop())
                for point in self._march(first, since, end, times):
                    before, frame = frame, point.frame
                    while pending and pending[-1] <= frame.t:
                        yield _between(before, frame, pending.pop())
                in_bodies, unseen = self._in_bodies(frame.values), 0 * unseen
            frame = frame._replace(t=after_end)
        yield from (frame._replace(t=t) for t in pending[::-1])
