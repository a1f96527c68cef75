"""Problems with a ``Contact``. They are solved on a cloud that is cut open, and the user gets values at their own
nodes."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..basis.data import map_regions, subset
from ..basis.operators import Operator, restrict
from ..errors import InputError
from ..io.files import AnyPath
from ..nodes.cracks import cut_open
from ..pde.conditions import Conditions, Contact, by_group, keys_with, restrict_conditions
from ..pde.point_sources import with_other_source
from ..validation import Array
from .cloud import NodeCloud, face_of, record_of
from .images import by_pixel, equation_by_pixel
from .solution import Solution, on_both_sides


@dataclass(frozen=True, eq=False, repr=False)
class CutSolution(Solution):
    """A solution that jumps at a contact. Its ``values`` there are those of one side, and ``_both_sides`` has all."""

    _both_sides: Any = None
    _origins: Any = None

    def derivative(self, operator: Operator, at: ArrayLike | None = None) -> Array:
        found: Array = self._both_sides.derivative(
            restrict(by_pixel(self.cloud, operator), self.cloud.points, self._origins), at
        )
        return found[: len(self.cloud)] if at is None else found

    def _largest(self, values: Array, origins: Array) -> Array:
        """Give each node the largest of its copies' values."""
        np.maximum.at(largest := values[: origins.max() + 1].copy(), origins, values)
        return largest

    def _worked_out(self, what: str) -> Any:
        found = self._both_sides._worked_out(what)
        if what != "estimate":
            return found
        origins = np.searchsorted(record_of(self.cloud).used, self._origins[record_of(self._both_sides.cloud).used])
        arrays = {
            name: self._largest(own, origins) for name, own in found._asdict().items() if isinstance(own, np.ndarray)
        }
        return found._replace(**arrays)

    def estimate(self) -> Array:
        return self._largest(self._both_sides.estimate(), self._origins)

    def write(self, path: AnyPath) -> None:
        self._both_sides.write(path)

    def plot(self, path: AnyPath | None = None, *, ax: Any = None) -> Any:
        return self._both_sides.plot(path, ax=ax)

    def to_pyvista(self) -> Any:
        return self._both_sides.to_pyvista()


class Cut(NamedTuple):
    """The way from the ``given`` cloud to the ``cloud`` that is cut along the contacts with some ``keys``, and back.

    Fields by pixel become functions on that way. Without those or a contact, all methods return what they get.
    """

    given: NodeCloud
    cloud: NodeCloud
    keys: list[str]
    origins: Array | None = None

    @classmethod
    def of(cls, given: NodeCloud, conditions: Conditions | None, solver: str) -> "Cut":
        if not isinstance(given, NodeCloud) or not (keys := sorted(keys_with(Contact, conditions))):
            return cls(given, given, [])
        if solver == "petsc":
            raise InputError(f"The Contact on {keys[0]!r} cannot be solved across ranks. Use another solver.")

        def make() -> tuple[NodeCloud, Array]:
            cracked = cut_open(record_of(given), keys)
            return face_of(cracked.cloud), cracked.origins

        cloud, origins = record_of(given).remembered(("cut open", *keys), make)
        return cls(given, cloud, keys, origins)

    def data(self, data: Any) -> Any:
        """Return data for the cut cloud. They may go by region, and be solutions."""

        def extended(own: Any) -> Any:
            if isinstance(own, Solution):
                if (both := on_both_sides(own)).cloud is self.cloud or own.cloud is not self.given:
                    return both
                own = own.values
            return subset(own, len(self.given), self.origins)  # type: ignore[arg-type]

        data = by_pixel(self.given, data)
        return data if self.origins is None else with_other_source(data, lambda own: map_regions(own, extended))

    def equation(self, operator: Any, source: Any, conditions: Any) -> tuple[Any, Any, Any]:
        """Return the three parts of an equation for the cut cloud. Any of them may be ``None``."""
        if conditions is not None and sorted(keys_with(Contact, conditions)) != self.keys:
            raise InputError("New conditions must have their contacts on the same groups. Call discretize again.")
        operator, source, conditions = equation_by_pixel(self.given, operator, source, conditions)
        if self.origins is None:
            return operator, source, conditions
        return (
            operator and restrict(operator, self.given.points, self.origins),
            None if source is None else self.data(source),
            conditions and restrict_conditions(by_group(conditions), len(self.given), self.origins),
        )

    def solution(self, u: Solution) -> Solution:
        """Return a solution on the cut cloud as one on the given cloud."""
        if self.origins is None:
            return u
        parts = {part.name: getattr(u, part.name) for part in fields(u)}
        return replace(
            CutSolution(**parts, _both_sides=u, _origins=self.origins),
            cloud=self.given,
            values=u.values[: len(self.given)],
        )
