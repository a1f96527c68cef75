"""Influence sets, kernels and operators as they are written in options and problem files."""

import re
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

from ..basis.kernels import Gaussian, InverseMultiquadric, Matern, Multiquadric, Polyharmonic, Wendland
from ..basis.operators import Identity, Laplacian, Operator, Partial
from ..errors import InputError
from ..neighbors.sets import Compact, Nearest, Sparse, Within
from ..validation import choices
from .expressions import number


def _by_name(*kinds: type) -> dict[str, Any]:
    return {"default": lambda: None} | {kind.__name__.lower(): kind for kind in kinds}


_SETS = _by_name(Nearest, Within, Sparse, Compact)
_KERNELS = _by_name(Polyharmonic, Gaussian, Multiquadric, InverseMultiquadric, Matern, Wendland)


def _call(text: str, known: Mapping[str, Callable[..., Any]], what: str) -> Any:
    """``name`` or ``name(a, b)``, where the arguments are constant expressions."""
    word, _, rest = text.strip().partition("(")
    name = re.sub(r"[-_ ]", "", word.lower())
    if name not in known:
        raise InputError(f"There is no {what} {word[:60]!r}. {choices(name, known)}")
    values = [number(part) for part in rest.removesuffix(")").split(",") if part.strip()]
    form = signature(known[name])
    try:
        form.bind(*values)
    except TypeError:
        raise InputError(f"Write the {what} as {name}({', '.join(form.parameters)}), not {text!r}.") from None
    return known[name](*(int(value) if value.is_integer() and abs(value) < 1e9 else value for value in values))


def neighbors(text: str) -> Any:
    return _call(text, _SETS, "influence set")


def kernel(text: str) -> Any:
    return _call(text, _KERNELS, "kernel")


def scheme(text: str) -> dict[str, Any]:
    """``neighbors[:degree[:kernel]]``."""
    rule, degree, shape, *_ = *text.split(":", 2), "", ""
    if not re.fullmatch(r"[0-9]{0,3}", degree.strip()):
        raise InputError(f"The scheme {text!r} must be SET[:DEGREE[:KERNEL]], such as 'within(2):5'.")
    return {"neighbors": neighbors(rule), "degree": int(degree.strip() or 4), "kernel": kernel(shape or "default")}


def operator(text: str, dim: int) -> Operator:
    name = text.strip().lower()
    named = {"laplacian": Laplacian(), "identity": Identity(), "biharmonic": Laplacian() ** 2}
    if re.fullmatch(f"d[{'xyz'[:dim]}]+", name):
        return Partial(*(name.count(axis) for axis in "xyz"[:dim]), *[0] * (dim - 3))
    if name not in named:
        known = [*named, "dx", "dxx", *["dy", "dxy"] * (dim > 1)]
        raise InputError(f"There is no operator {text!r} in {dim}D. {choices(name, known)}")
    return named[name]
