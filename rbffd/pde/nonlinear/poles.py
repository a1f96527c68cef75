"""Poles of laws, as that of u / (K + u). A long step could pass over one, to a solution that means nothing."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...basis.depends import Depends, depends_on, evaluate
from ...basis.operators import coefficients_of
from ...errors import Undefined
from ...validation import Array
from ..laws.equations import Equations

_SCANNED, _HALVINGS, _GROWTH = 257, 40, 1e6
"""A law is looked at for so many values of u. Its steepest interval is halved so often, and has a pole if the change
across it grows by the last factor."""


def _pole(law: Callable[[Array], Array], low: float, high: float) -> float | None:
    ends = np.linspace(low, high, _SCANNED)
    first = (changes := np.abs(np.diff(law(ends)))).max()
    for _ in range(_HALVINGS):
        ends = np.linspace(ends[changes.argmax()], ends[changes.argmax() + 1], 3)
        if not (changes := np.abs(np.diff(law(ends)))).max() > first / 4:
            return None
        if changes.max() > _GROWTH * first:
            return float(ends[1])
    return None


def _at_point(law: Depends, point: Array) -> Callable[[Array], Array]:
    def values(u: Array) -> Array:
        x = np.tile(point, (len(u), 1))
        return np.reshape(np.asarray(evaluate(law, {"x": x, "u": u, "grad": 0 * x}), float), (len(u), -1))[:, 0]

    return values


def require_no_pole(equations: Equations, old: Array, new: Array) -> None:
    """Refuse new values if a law in the volume has a pole between their range and that of the old ones."""
    plan = equations.plan
    for own, laws, before, after in zip(
        plan.bodies, equations.laws, *map(plan.unknowns.in_bodies, (old, new)), strict=True
    ):
        data = [laws.source, *(each for term in laws.terms for each in coefficients_of(term))]
        for law in (each for each in data if isinstance(each, Depends) and depends_on(each, "u")):
            for low, high, node in (
                (after.min(), before.min(), after.argmin()),
                (before.max(), after.max(), after.argmax()),
            ):
                found = None
                with (
                    suppress(ValueError, ArithmeticError, LookupError),
                    np.errstate(all="ignore"),
                ):  # its true use tells
                    found = _pole(_at_point(law, own.points[node]), low, high) if low < high else None
                if found is not None:
                    raise Undefined(f"A law has a pole at u = {found:.6g}, which the solution would have to pass.")
