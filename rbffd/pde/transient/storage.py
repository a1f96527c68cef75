"""The heat that the rows store: the mass matrix of a capacity, or the enthalpy of one that depends on u."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...basis.data import in_all_regions, is_number, map_regions
from ...basis.depends import Depends, depends_on, fixed
from ...basis.operators import Identity
from ...errors import InputError
from ...validation import Array, place, sample
from ..data.coefficients import Coefficients
from ..data.equation import BodySource, data_in_body
from ..laws.equations import Equations, range_of
from ..laws.pointwise import Arguments
from ..laws.stations import Integrand, State, Station, stations_of_body
from ..plan.body import BodyPlan
from ..plan.source import find_rough
from ..problem import Problem

_PIECE = 1 / 256
"""A capacity is integrated over u in pieces of at most this share of the range, so that no latent heat is missed."""

_TOL, _LEVELS = 1e-7, 20
"""A piece is halved until Simpson's rule is right to this share, at most so often."""


def plain_capacity(capacity: Any) -> Any:
    if any(depends_on(own, "t", "grad", "n") for own in in_all_regions(capacity)):
        raise InputError("The capacity may depend only on x and u.")
    return map_regions(capacity, fixed)


def with_regions_of(problem: Problem, capacity: Any, *others: Any) -> Problem:
    """Return a problem that tells apart the regions of a capacity and of other data too."""
    if isinstance(capacity, Mapping) and (picks := problem.cloud.regions.pick(list(capacity))).min() < 0:
        raise InputError(
            f"The capacity is missing for {problem.cloud.regions.describe(int(picks.argmin()))}. Give one for "
            "each region."
        )
    for data in (own for own in (capacity, *others) if isinstance(own, Mapping)):
        problem = problem._replace(
            operator=problem.operator + dict.fromkeys(data, 0.0) * Identity(), coefficients_vary=True
        )
    is_plain = all(map(is_number, in_all_regions(capacity)))  # a compact row has a mean only for a constant
    return problem._replace(method=replace(problem.method, compact=problem.method.compact and is_plain))


def capacity_at(law: Depends, points: Array, u: Array) -> Array:
    """Return the values of a capacity at (P, Q, d) points."""
    arguments = Arguments(points, State(u, points), None, True)
    values = arguments.values(law, "The capacity")
    arguments.require(values.ravel() > 0, values, "The capacity", "It must be positive.")
    return values


def _integral(function: Callable[[Array, Array], Array], old: Array, new: Array, longest: float) -> Array:
    """Integrate from M old values of u to the new ones. The function takes (P,) of their numbers and (P, 5) values."""
    counts = np.ceil(np.abs(new - old) / longest).clip(1, 1 / _PIECE).astype(int)
    owners, widths = np.repeat(np.arange(len(old)), counts), np.repeat((new - old) / counts, counts)
    starts, totals = (
        old[owners] + widths * (np.arange(len(owners)) - np.repeat(counts.cumsum() - counts, counts)),
        0 * old,
    )
    for level in range(_LEVELS):
        values = function(owners, starts[:, None] + widths[:, None] * np.linspace(0, 1, 5))
        coarse, fine = values @ [1, 0, 4, 0, 1] / 6, values @ [1, 4, 2, 4, 1] / 12
        again = (np.abs((fine - coarse) * widths) > _TOL * fine * longest) & (level + 1 < _LEVELS)
        totals += np.bincount(owners, fine * widths * ~again, len(old))
        if not again.any():
            break
        owners, widths = np.tile(owners[again], 2), np.tile(widths[again] / 2, 2)
        starts = np.tile(starts[again], 2) + widths * np.repeat([0, 1], again.sum())
    return totals


class Mass(NamedTuple):
    """One body's mass ``matrix``, and the ``capacities`` at its stations that it was made for, if those depend on u."""

    matrix: csr_array
    capacities: Sequence[Array] = ()


class BodyStorage:
    """The heat that the rows of one body store with some ``capacity``."""

    def __init__(self, plan: BodyPlan, capacity: Any) -> None:
        self.capacity, self._plan, points = capacity, plan, plan.geometry.cloud.points
        if not isinstance(capacity, Depends) and not (values := sample(capacity, points, "The capacity")).min() > 0:
            raise InputError(
                f"The capacity is {values.min():g} at {place(points[values.argmin()])}. It must be positive."
            )
        self._stations = None if is_number(capacity) else stations_of_body(plan, in_volume=True, on_facets=False)

    def mass(self, values: Array) -> Mass:
        if self._stations is None:
            return Mass(self.capacity * self._plan.stacked([block.mass for block in self._plan.blocks]))
        each = self._stations.each
        if isinstance(self.capacity, Depends):
            found = [
                capacity_at(self.capacity, own.points, state.u)
                for own, state in zip(each, self._stations.read(values), strict=True)
            ]
        else:
            found = [own.sample(self.capacity) for own in each]
        coefficients = [Coefficients(reaction=values * own.weight) for own, values in zip(each, found, strict=True)]
        return Mass(self._stations.matrix(coefficients), found if isinstance(self.capacity, Depends) else ())

    def _enthalpy(self, station: Station, old: Array, new: Array, spread: float) -> Array:
        points = station.points.reshape(-1, 1, station.points.shape[2])

        def capacity(which: Array, u: Array) -> Array:
            return capacity_at(self.capacity, np.broadcast_to(points[which], (*u.shape, points.shape[2])), u)

        return _integral(capacity, old.ravel(), new.ravel(), _PIECE * spread).reshape(old.shape)

    def gain(self, old: Array, new: Array, mass: Mass) -> Array:
        """Return the heat that each row gains from old values to new ones. As with laws, the ``mass`` has a part of
        it."""
        gain = mass.matrix @ (new - old)
        if self._stations is None or not mass.capacities:
            return np.asarray(gain)
        rest, spread = [], range_of(np.append(old, new))
        for station, before, after, capacity in zip(
            self._stations.each, self._stations.read(old), self._stations.read(new), mass.capacities, strict=True
        ):
            beyond = self._enthalpy(station, before.u, after.u, spread) - capacity * (after.u - before.u)
            rest.append(Integrand(beyond * station.weight, np.zeros((1, 1, 1))))
        return np.asarray(gain + self._stations.load(rest))


class Storage:
    """The same for all ``bodies`` of some equations. Its methods take the values of each body."""

    def __init__(self, equations: Equations, capacity: Any) -> None:
        self._equations, plan = equations, equations.plan
        self.bodies = [BodyStorage(own, data_in_body(plan.geometry, own.geometry, capacity)) for own in plan.bodies]
        self.is_linear = not any(isinstance(own.capacity, Depends) for own in self.bodies)

    def masses(self, values: Sequence[Array]) -> list[Mass]:
        return list(map(BodyStorage.mass, self.bodies, values))

    def gain(self, old: Sequence[Array], new: Sequence[Array], masses: Sequence[Mass]) -> Array:
        return self._equations.summed(list(map(BodyStorage.gain, self.bodies, old, new, masses)))

    def unseen(self, start: Any, values: Sequence[Array]) -> Array:
        """Return the heat in each row that the ``values`` of a start miss, where it is a rough function.

        With a capacity that varies, it is the mean of that times what the mean of u misses.
        """
        equations, found = self._equations, []
        for plan, storage, samples, own in zip(
            equations.plan.bodies, self.bodies, equations.samples, values, strict=True
        ):
            data = data_in_body(equations.plan.geometry, plan.geometry, start)
            found.append(np.zeros(len(plan.nodes)))
            if callable(data) and (rough := find_rough(plan.geometry, data)).any():
                equation = samples.equation._replace(source=BodySource(data, own[: len(rough)]))
                means = plan.joined(
                    [block.means_of(equation, rough) - block.mass @ own[: block.columns] for block in plan.blocks]
                )
                found[-1] = means * storage.mass(own).matrix.sum(axis=1)
        return equations.summed(found)
