"""The maximum principle in time: without sources, u stays between its start and the values on the boundary."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...basis.data import in_all_regions, is_number
from ...basis.operators import raw_terms
from ...errors import warn
from ...validation import Array, place
from ..conditions import Exchange, FluxCondition, Radiation, by_group, is_insulating, summands
from ..laws.equations import Equations
from ..laws.split import involves
from ..laws.unresolved import warn_of_strong_flow
from ..solve.checks import BREACH
from .stepping import Frame


class Bounds:
    """The range that the data of some ``equations`` allow, from a start with these values in each body.

    It is known only without sources and reactions, and for boundary values that are constant in time.
    """

    def __init__(self, equations: Equations, start: Sequence[Array]) -> None:
        self._equations, problem, levels = equations, equations.problem, [*start, equations.dirichlet]
        terms, self._points = raw_terms(problem.operator, problem.cloud.dim), equations.plan.geometry.cloud.points
        self._is_known = not involves(problem, "t") and all(
            is_number(own) and own == 0 for own in in_all_regions(problem.source)
        )
        self._is_known &= all(term.divergence is not None or sum(term.order) or not term.number for term in terms)
        self._is_known &= not problem.wells
        for condition in by_group(problem.conditions).values():
            for own in summands(condition) if isinstance(condition, FluxCondition) else ():
                if isinstance(own, Exchange | Radiation) and is_number(own.outside):
                    levels.append(np.atleast_1d(own.outside))  # type: ignore[arg-type]
                elif not is_insulating(own):
                    self._is_known = False
        self._low, self._high = np.concatenate(levels).min(), np.concatenate(levels).max()

    def checked(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        """Pass the frames on, and warn of the first that clearly leaves the range, or has too strong a flow."""
        has_warned = False
        for frame in frames:
            has_warned = has_warned or warn_of_strong_flow(self._equations, frame.values)
            values = frame.values[: len(self._points)]
            excess = np.maximum(values - self._high, self._low - values)
            if self._is_known and excess.max() > BREACH * (self._high - self._low) + 1e-9 * np.abs(values).max():
                self._is_known = False
                warn(
                    f"The solution breaks the maximum principle at t = {frame.t:.6g}: it is "
                    f"{values[excess.argmax()]:.6g} "
                    f"at {place(self._points[excess.argmax()])}, but these data allow only {self._low:.6g} to "
                    f"{self._high:.6g}. A layer or a front is thinner than the spacing then. Refine the nodes there."
                )
            yield frame
