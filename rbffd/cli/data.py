"""From the expressions and tables of a problem file to the data of an equation."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..api.cloud import NodeCloud, record_of
from ..basis import polynomials
from ..basis.depends import Depends, depending_on
from ..errors import InputError, quietly
from ..spatial.search import Search
from ..validation import Array, as_floats
from .expressions import RESERVED, Expression
from .tables import Table

_STATE = {"u": "u", "solution": "u", "t": "t", "time": "t", "u_x": "grad", "u_y": "grad", "u_z": "grad"}
"""The names by which an expression depends on the solution or on time, and the argument of ``Depends`` that each needs.
The long ones serve where a mesh's field has taken the short one."""

_IMAGINARY = {"i": 1j, "j": 1j}

_REMEMBERED = 32
"""A law is evaluated at the same few sets of points again and again. A field is remembered at so many of those."""


def field_variables(fields: Mapping[str, Array]) -> dict[str, Array]:
    """A mesh's point data by the names that expressions know them by. A vector has name_x, name_y and name_z."""
    variables: dict[str, Array] = {}
    for name, values in fields.items():
        name = re.sub(r"^(?![A-Za-z_])|\W+", "_", name.strip())
        name += "_" * (name in RESERVED)
        suffixes = "xyz" if values.size <= 3 * len(values) else range(values.shape[1])
        named = {f"{name}_{suffix}": own for suffix, own in zip(suffixes, values.T, strict=False)}
        variables |= {name: values} if values.ndim == 1 else named
    return variables


def _at_nodes(nodes: Array) -> Callable[[Array], Array]:
    """The function from points to the nodes there. It refuses others, so the solver interpolates."""
    search = Search(nodes)

    def find(x: Array) -> Array:
        distances, found = search.closest(x)
        if distances.any():
            raise InputError("A mesh's fields have values at its nodes only.")
        return found

    return find


def _between_nodes(cloud: NodeCloud, values: Array) -> Callable[[Array], Array]:
    """Return the function that interpolates a field, within the range of its values."""
    from ..interpolation import interpolate

    known = np.intersect1d(record_of(cloud).used, np.flatnonzero(np.isfinite(values)))
    size = min(2 * polynomials.count(cloud.dim, 2), len(known))
    interpolant = interpolate(cloud.points[known], values[known], neighbors=size, smoothing=1e-300)

    @lru_cache(_REMEMBERED)
    def at(points: bytes) -> Array:
        with quietly():
            return interpolant(np.frombuffer(points).reshape(-1, cloud.dim)).clip(
                values[known].min(), values[known].max()
            )

    return lambda x: at(x.tobytes())


def _geometric(x: Array, n: Array) -> dict[str, Any]:
    columns = [*zip("xyz", x.T, strict=False), *zip(["nx", "ny", "nz"], n.T, strict=False)]
    return dict(columns, r=np.linalg.norm(x, axis=1))


def _depending(expression: Expression, fields: Mapping[str, Callable[[Array], Array]]) -> Depends:
    """Return an expression in u or t as a ``Depends``. A value that is not finite is left for the solver to name."""
    names = expression.names - fields.keys()
    needed = {_STATE[name] for name in names & _STATE.keys()} | {"n" for name in names if name in ("nx", "ny", "nz")}
    needed |= {"x"} if fields or names - _STATE.keys() - _IMAGINARY.keys() else set()

    def values(known: Mapping[str, Any]) -> Any:
        variables = _IMAGINARY | {name: known[own] for name, own in _STATE.items() if own in known and own != "grad"}
        variables |= dict(zip(["u_x", "u_y", "u_z"], known["grad"].T, strict=False)) if "grad" in known else {}
        variables |= _geometric(known["x"], known.get("n", known["x"])) if "x" in known else {}
        return expression.compute(variables | {name: own(known["x"]) for name, own in fields.items()})

    return depending_on(needed, values)


def field(text: str, dim: int, normals: bool = False, cloud: NodeCloud | None = None) -> Any:
    """A number, or a function of points: of x, y, z and the radius r; with ``normals``, of nx, ny, nz too.

    Given a ``cloud``, it may be complex, and depend on u and t. One that names the cloud's fields has a value for each
    node. That may be NaN where it is not needed.
    """
    axes, data = list("xyz"[:dim]), {} if cloud is None else field_variables(cloud.fields)
    components = [f"n{axis}" for axis in axes if normals]
    state = [] if cloud is None else [*list(_STATE)[: 4 + dim], *_IMAGINARY]
    expression = Expression(text, list(dict.fromkeys([*axes, "r", *components, *state, *data])))
    data = {name: values for name, values in data.items() if name in expression.names}
    names = expression.names - data.keys()

    def variables(x: Array, n: Array) -> dict[str, Any]:
        return _IMAGINARY | _geometric(x, n)

    if cloud is not None and names & _STATE.keys():
        return _depending(expression, {name: _between_nodes(cloud, values) for name, values in data.items()})
    if not data and names <= _IMAGINARY.keys():
        return expression.evaluate(_IMAGINARY).item()
    if cloud is None or not data:
        if normals:
            return lambda x, n: expression.evaluate(variables(x, n), x)
        return lambda x: expression.evaluate(variables(x, x), x)
    if not names & set(components):
        return expression.compute(variables(cloud.points, cloud.points) | data)
    find = _at_nodes(cloud.points)
    return lambda x, n: expression.evaluate(variables(x, n) | {name: own[find(x)] for name, own in data.items()}, x)


def tabulated(content: dict[str, Any]) -> Depends:
    """Return a property from a ``table`` of pairs, ``of`` u or of t. It is linear between them, and constant beyond."""
    table = Table(content, "").allow(["table", "of"])
    name, pairs = (
        table.choice("of", ["u", "t"], "u"),
        table.get("table", list, convert=lambda rows: as_floats(rows, "it")),
    )
    if pairs.ndim != 2 or pairs.shape[1] != 2 or len(pairs) < 2 or not np.isfinite(pairs).all():
        raise table.fault("table", f"it needs two or more pairs of {name} and a value, such as [[300, 52], [600, 41]].")
    if (falling := np.flatnonzero(np.diff(pairs[:, 0]) <= 0)).size:
        raise table.fault(
            "table", f"{name} must rise, but {pairs[falling[0] + 1, 0]:g} follows {pairs[falling[0], 0]:g}."
        )
    return depending_on([name], lambda known: np.interp(known[name], *pairs.T))
