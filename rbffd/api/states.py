"""Several states of one problem, each of which is a solution: those of a series in time, or modes."""

import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..pde.results.field import Field
from ..pde.transient.snapshot import Snapshot
from ..validation import Array
from .cloud import record_of
from .contacts import Cut
from .origin import Origin
from .solution import Solution


class States:
    """The (T, N) ``values`` of some states on a ``cloud``. Indexing gives each as a ``Solution``."""

    def __init__(
        self,
        cut: Cut,
        values: Array,
        snapshot: Callable[[int], Snapshot],
        figures: tuple[float, int, str],
        kind: type[Solution],
    ) -> None:
        self._cut, self._snapshot, self._kind, first = cut, snapshot, kind, snapshot(0)
        self._record, self._all = record_of(cut.cloud), values  # with both sides of any contact
        self.cloud, self.values = cut.given, values if cut.origins is None else values[:, : len(cut.given)]
        space, matrix, self._coordinates = (
            first.system.space,
            first.system.rows.matrix.on_unknowns,
            first.problem.coordinates,
        )
        self._figures = *figures, space.sum(np.diff(matrix.indptr)) / space.sum(np.ones(matrix.shape[0]))
        self._field = Field.of(first.system.problem, first.equations.plan, space, first.frame.values)
        self._origin, self._speaks = Origin(first, self), space.rank == 0

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int) -> Solution:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]  # type: ignore[return-value]
        snapshot = self._snapshot(number := range(len(self))[operator.index(index)])
        field = self._field.with_values(snapshot.equations.plan, snapshot.frame.values)
        values, origin = np.array(self._all[number]), self._origin.of_state(snapshot)
        return self._cut.solution(self._kind(self._cut.cloud, values, *self._figures, False, field, origin))

    def __iter__(self) -> Iterator[Solution]:
        return (self[number] for number in range(len(self)))

    def __reduce__(self) -> Any:
        raise InputError(f"A {type(self).__name__} cannot be pickled. Write it, or pickle its values or its solutions.")
