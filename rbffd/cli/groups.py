"""The table ``[groups]`` of a problem file, which names nodes by tests on their coordinates and fields."""

import re

import numpy as np

from ..api.cloud import NodeCloud
from ..errors import InputError
from ..validation import Array, place
from .data import field_variables
from .expressions import Expression
from .tables import Table

_ADVICE = 'Write comparisons, joined in brackets with * for "and" or + for "or", as in "(x < 1e-9) * (y > 0.5)".'


def _passed(text: str, cloud: NodeCloud) -> Array:
    """Return a mask of the nodes at which an expression of comparisons holds."""
    variables = dict(zip("xyz", cloud.points.T, strict=False), r=np.linalg.norm(cloud.points, axis=1))
    variables |= field_variables(cloud.fields)
    if re.search(r"[&|]|(?<![<>])=|\b(and|or)\b|[<>][^(),]*[<>]", text):
        raise InputError(f'The test {text!r} cannot be read. {_ADVICE} For x = 1, write "abs(x - 1) < 1e-9".')
    expression = Expression(text, list(variables))
    values = np.broadcast_to(expression.compute(variables), len(cloud))
    is_count = np.isreal(values) & (values.real >= 0) & (values.real == values.real.round())
    if not is_count.all():
        raise InputError(
            f"The expression {text!r} is {values[is_count.argmin()]:g} at {place(cloud.points[is_count.argmin()])}, so "
            f"it is no test. {_ADVICE}"
        )
    return np.asarray(values != 0)


def with_groups(table: Table, cloud: NodeCloud) -> NodeCloud:
    """Return the cloud with the table's groups. One with ``interior = true`` keeps all nodes that pass its test."""
    for name in table.content:
        text, keeps_all = table.get(name, str, dict), False
        if isinstance(text, dict):
            own = table.table(name).allow(["where", "interior"])
            text, keeps_all = own.get("where", str), own.get("interior", bool, default=False)
        with table.at(name):
            passed = _passed(text, cloud)
            cloud = cloud.with_group(name, np.flatnonzero(passed) if keeps_all else passed)
    return cloud
