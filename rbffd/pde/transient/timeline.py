"""How the data of a problem vary in time: where they jump, and how long a step may be without missing a pulse."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...basis.depends import depends_on, evaluate
from ...spatial.precision import spread_sample
from ...validation import Array
from ..laws.split import all_data
from ..problem import Problem

_SCANNED, _PROBES = 1000, 200
"""The data are looked at at so many even times, and at the given ones. They are summed over so many nodes inside, and
as many on the boundary."""

_SUDDEN, _SLIGHT = 3.0, 1e-4
"""The data may jump where they change so many times as fast as beside, and by more than this share of their range."""

_LOCAL = 0.05
"""The same share for data that depend on x. Less is an edge that passes one probe, and that is smooth in the mean."""

_UNRESOLVED = 0.02
"""A step is too long if a cubic misses the data in it by this share of their range."""


class Timeline:
    """The data of a problem from the first of some times to the last, for a solution at about some ``level``.

    ``jumps`` has for each jump the last time before it and the first after it.
    """

    def __init__(self, problem: Problem, times: Array, level: float) -> None:
        cloud, self._data = problem.cloud, [own for own in all_data(problem) if depends_on(own, "t")]
        in_groups = (spread_sample(own, 10) for own in cloud.groups.values())
        nodes = np.concatenate([spread_sample(cloud.used, _PROBES), spread_sample(cloud.boundary, _PROBES), *in_groups])
        self._points, self._weights = cloud.points[nodes], np.random.default_rng(0).uniform(0.5, 1.5, len(nodes))
        self._state = {"u": np.full(len(nodes), level), "grad": 0 * self._points, "n": np.ones(self._points.shape)}
        self._times = (
            np.union1d(np.linspace(times[0], times[-1], _SCANNED + 1), spread_sample(times, _SCANNED))
            if self._data
            else times[:1]
        )
        self._extremes = [(np.inf, -np.inf)] * len(self._data)
        self._sums = np.array(list(map(self._sums_at, self._times)))
        spans = [np.sum(high - low + 1e-9 * np.abs(high)) for low, high in self._extremes]
        self._ranges = np.nan_to_num(spans, posinf=0.0) + 1e-300
        self._slight = np.array([_LOCAL if depends_on(own, "x") else _SLIGHT for own in self._data])
        self.jumps = list(self._find_jumps()) if self._data else []

    @property
    def peaks(self) -> Array:
        """The times at which each datum is farthest from what it is at first."""
        return np.unique(self._times[np.abs(self._sums - self._sums[0]).argmax(axis=0)])

    def _sums_at(self, t: float) -> Array:
        """Return one number for each datum, which changes whenever the datum does at the probes. Note its extremes."""
        known, sums = self._state | {"t": float(t), "x": self._points}, np.zeros(len(self._data))
        for number, own in enumerate(self._data):
            with suppress(ValueError, ArithmeticError, LookupError, TypeError):  # its first true use says what is wrong
                values = np.asarray(evaluate(own, known), float)
                weights = np.resize(self._weights, values.shape)
                values, (low, high) = np.where(np.isfinite(values), weights * values, 0.0), self._extremes[number]
                sums[number], self._extremes[number] = values.sum(), (np.minimum(low, values), np.maximum(high, values))
        return sums

    def _change(self, before: Array, after: Array) -> Array:
        """Return the greatest change of a datum, in units of the least that counts as a jump."""
        return np.asarray((np.abs(after - before) / self._ranges / self._slight).max(axis=-1))

    def _find_jumps(self) -> Iterator[tuple[float, float]]:
        """Bisect each suspicious interval down to rounding, always into the half that changes more."""
        changes = self._change(self._sums[:-1], self._sums[1:])
        speeds = np.pad(changes / np.diff(self._times), 1, constant_values=np.inf)
        for i in np.flatnonzero((speeds[1:-1] > _SUDDEN * np.minimum(speeds[:-2], speeds[2:])) & (changes > 1)):
            (early, late), (before, after) = self._times[i : i + 2], self._sums[i : i + 2]
            while (
                late - early > 4 * np.spacing(np.abs(self._times[[0, -1]]).max())
                and self._change(before, after) > changes[i] / 4
            ):
                middle = self._sums_at(t := (early + late) / 2)
                if self._change(before, middle) > self._change(middle, after):
                    late, after = t, middle
                else:
                    early, before = t, middle
            if self._change(before, after) > changes[i] / 4:
                yield float(early), float(late)

    def resolves(self, t: float, step: float) -> bool:
        """Tell whether the data are smooth on the scale of a step from the time t."""
        first, last = np.searchsorted(self._times, [t, t + step], "right")
        if last - first < 5:
            return True
        shares, sums = (self._times[first:last] - t) / step, self._sums[first:last] / self._ranges
        fitted = np.polynomial.polynomial.polyval(shares, np.polynomial.polynomial.polyfit(shares, sums, 3))
        return bool(np.abs(fitted.T - sums).max() < _UNRESOLVED)
