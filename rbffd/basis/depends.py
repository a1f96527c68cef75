"""Data that depend on the solution or on time."""

import numbers
from collections.abc import Callable, Mapping
from inspect import Parameter, Signature, signature
from typing import Any

import numpy as np

from ..errors import InputError
from ..validation import Array
from .operands import RightOperand

ARGUMENTS = "x", "u", "grad", "t", "n"


def _is_labelled(value: Any) -> bool:
    """Tell whether a value is another library's array, such as a pandas Series, whose entries may go by labels."""
    return hasattr(type(value), "__array__") and not isinstance(value, np.ndarray | np.generic)


class Depends(RightOperand):
    """A coefficient, a source or a boundary datum that depends on the solution or on time.

    ``f`` names its arguments, in any order. They are the (M, d) points ``x``, the (M,) values ``u``, the (M, d)
    gradients ``grad``, the time ``t``, which is one number, and on a boundary the (M, d) outward normals ``n``. It
    returns M values or one number; a diffusion may return (M, d, d) tensors. Each value must depend on its own point
    alone.

    >>> Depends(lambda u, x: 1 + x[:, 0] * u**2)
    Depends(x, u)
    """

    def __init__(self, f: Callable[..., Any]) -> None:
        advice = "as in Depends(lambda u: np.exp(u))"
        try:
            parameters = signature(f).parameters.values()
        except (TypeError, ValueError):
            raise InputError(f"Depends takes a function with named arguments, {advice}, not {f!r}.") from None
        for own in parameters:
            is_named = own.name in ARGUMENTS and own.kind in (own.POSITIONAL_OR_KEYWORD, own.KEYWORD_ONLY)
            if not is_named and own.default is own.empty and own.kind is not own.VAR_KEYWORD:
                raise InputError(
                    f"The function of Depends has the argument {own.name!r}. Its arguments must be named from "
                    f"{', '.join(ARGUMENTS)}, {advice}."
                )
        # An argument with a default is the user's own, as the n of lambda u, n=3: u**n.
        needed = {own.name for own in parameters if own.default is own.empty}
        self.f, self.arguments = f, tuple(name for name in ARGUMENTS if name in needed)

    def __repr__(self) -> str:
        return f"Depends({', '.join(self.arguments)})"

    def __mul__(self, number: Any) -> Any:
        if isinstance(number, np.ndarray) or _is_labelled(number):
            raise InputError("An array multiplies an operator, not a Depends. Write array * (Depends(...) * operator).")
        if not isinstance(number, numbers.Real):
            return NotImplemented
        return depending_on(self.arguments, lambda known: number * np.asarray(evaluate(self, known)))

    __rmul__ = __mul__

    def __neg__(self) -> "Depends":
        return self * -1  # type: ignore[no-any-return]


def depending_on(names: Any, function: Callable[[Mapping[str, Any]], Any]) -> Depends:
    """Make a ``Depends`` from the names of its arguments, and a function that takes a dict of their values."""

    def f(**known: Any) -> Any:
        return function(known)

    f.__signature__ = Signature([Parameter(name, Parameter.KEYWORD_ONLY) for name in names])  # type: ignore[attr-defined]
    return Depends(f)


def evaluate(data: Depends, known: Mapping[str, Any]) -> Any:
    """Call the user's function on copies of those of the ``known`` values that it names."""
    arguments = {name: np.array(known[name]) if name != "t" else known[name] for name in data.arguments}
    with np.errstate(all="ignore"):
        values = data.f(**arguments)
    return np.asarray(values) if _is_labelled(values) else values


def depends_on(data: Any, *names: str) -> bool:
    return isinstance(data, Depends) and not set(names).isdisjoint(data.arguments)


def fixed(data: Any, t: float | None = None, u: float | None = None) -> Any:
    """Return data as a number or a plain function: at the time t, and for a constant u.

    What depends on something that is not given here stays as it is.
    """
    if not isinstance(data, Depends) or depends_on(data, *["t"] * (t is None), *["u", "grad"] * (u is None)):
        return data
    if not depends_on(data, "x", "n", "u", "grad"):
        return evaluate(data, {"t": t})

    def on_boundary(x: Array, n: Array) -> Any:
        return evaluate(data, {"x": x, "n": n, "t": t, "u": np.full(len(x), u, float), "grad": np.zeros(x.shape)})

    return on_boundary if depends_on(data, "n") else lambda x: on_boundary(x, x)


def total_slope(data: Depends, axis: int, step: float) -> Depends:
    """Return the derivative of some data along an axis, in which u changes too, by a central difference."""

    def slope(known: Mapping[str, Any]) -> Any:
        x, u, along = known["x"], known["u"], np.eye(known["x"].shape[1])[axis]
        ahead, behind = ({"x": x + h * along, "u": u + h * known["grad"][:, axis]} for h in (step, -step))
        return np.subtract(evaluate(data, {**known, **ahead}), evaluate(data, {**known, **behind})) / (2 * step)

    return depending_on({"x", "u", "grad", *data.arguments}, slope)


def require_function_of_points(data: Any, name: str) -> None:
    """Refuse a function that needs more than the points, such as a k(x, u) that lacks its ``Depends``."""
    try:
        signature(data).bind(None)
    except ValueError:  # it has no signature
        pass
    except TypeError:
        raise InputError(
            f"{name} is a function of {signature(data)}, but a plain function gets only the points. For one that "
            "depends on the solution or on time, write Depends(lambda x, u, t: ...)."
        ) from None
