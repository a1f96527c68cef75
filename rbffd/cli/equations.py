"""The equation of a problem file: its coefficients, its regions and its conditions."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from ..api.cloud import NodeCloud, record_of
from ..basis.operators import Diffusion, Identity, Operator, gradient
from ..errors import InputError
from ..nodes.regions import REST
from ..pde.conditions import Condition, Dirichlet, Periodic, flux_conditions
from ..validation import sample
from .expressions import field
from .tables import DATA, Table

_KEYS = "diffusion", "convection", "reaction", "source", "exact"
_ON_FLUX = {kind.__name__.lower(): kind for kind in flux_conditions()}
"""A flux condition has its class's name for a key. If it has several fields, they are the keys of its table."""

_CONDITIONS = "dirichlet", *_ON_FLUX, "periodic"


def equation_tables(root: Table) -> tuple[Table, dict[str, Table]]:
    """[equation] and each [regions.NAME], once their keys are checked."""
    regions = root.table("regions")
    own = {name: regions.table(name).allow(_KEYS) for name in regions.content}
    return root.table("equation").allow([*_KEYS, "coordinates"]), own


class EquationReader:
    """Reads [equation] and [regions.NAME] for a cloud. What a region does not set, it takes from [equation]."""

    def __init__(self, root: Table, cloud: NodeCloud) -> None:
        self._cloud, (self.table, self._regions) = cloud, equation_tables(root)
        for name in self._regions:
            with root.table("regions").at(name):
                record_of(cloud).regions.pick([name])

    def data(self, value: Any, normals: bool = False) -> Any:
        return field(str(value), self._cloud.dim, normals, self._cloud)

    def _diffusion(self, value: Any) -> Any:
        """A number or an expression, or a tensor as a list of rows of those."""
        if not isinstance(value, list):
            return self.data(value)
        dim, points = self._cloud.dim, self._cloud.points
        if len(value) != dim or not all(isinstance(row, list) and len(row) == dim for row in value):
            raise InputError(f"a tensor needs {dim} rows of {dim} entries, such as {np.eye(dim, dtype=int).tolist()}.")
        entries = [self.data(entry) for row in value for entry in row]

        def tensors(x: Any) -> Any:
            return np.column_stack([sample(entry, x, "The diffusion") for entry in entries]).reshape(-1, dim, dim)

        if all(isinstance(entry, float) for entry in entries):
            Diffusion(matrix := np.reshape(entries, (dim, dim)))  # which checks it
            return matrix
        return tensors(points) if any(isinstance(entry, np.ndarray) for entry in entries) else tensors

    def _convection(self, values: list[Any]) -> list[Any]:
        if len(values) != (dim := self._cloud.dim):
            raise InputError(f"it needs {dim} components, one for each axis, not {len(values)}.")
        return [self.data(value) for value in values]

    def _read(self, key: str, kinds: tuple[type, ...], convert: Callable[[Any], Any], default: Any) -> Any:
        """By region, if any sets the key. There is then no default for the diffusion: a forgotten one is an error."""
        own = {name: t.get(key, *kinds, convert=convert) for name, t in self._regions.items() if key in t.content}
        common = self.table.get(key, *kinds, default=default, convert=convert)
        if not own:
            return common
        if common is None or (key == "diffusion" and key not in self.table.content):
            return own
        if REST not in self._cloud.regions:
            return {REST: common} | own
        unset = record_of(self._cloud).regions.pick(list(own)) < 0
        others = (name for name in self._cloud.regions if unset[record_of(self._cloud).regions.zones_of(name)].all())
        return dict.fromkeys(others, common) | own

    def operator(self) -> Operator:
        """-div(k grad u) + b · grad u + c u."""
        k, c = self._read("diffusion", (*DATA, list), self._diffusion, 1), self._read("reaction", DATA, self.data, 0)
        b, operator = self._read("convection", (list,), self._convection, [0] * self._cloud.dim), -Diffusion(k)
        for axis, slope in enumerate(gradient(self._cloud.dim)):
            operator += ({name: own[axis] for name, own in b.items()} if isinstance(b, dict) else b[axis]) * slope
        return operator + c * Identity()

    def source(self) -> Any:
        return self._read("source", DATA, self.data, 0)

    def exact(self) -> Any:
        return self._read("exact", DATA, self.data, None)

    def condition(self, conditions: Table, group: str) -> Condition:
        table = conditions.table(group).allow(_CONDITIONS)
        if len(table.content) != 1:
            raise conditions.fault(group, f"give one of {', '.join(_CONDITIONS)}, such as {{ dirichlet = 0 }}.")

        def flux_data(own: Table, key: str) -> Any:
            return own.get(key, *DATA, convert=lambda value: self.data(value, True))

        (key,) = table.content
        if key in _ON_FLUX:
            parts = [part.name for part in fields(_ON_FLUX[key])]
            own, parts = (table.table(key).allow(parts), parts) if len(parts) > 1 else (table, [key])
            return _ON_FLUX[key](*(flux_data(own, part) for part in parts))
        if key == "periodic":
            return Periodic(table.get(key, str))
        return Dirichlet(table.get(key, *DATA, convert=self.data))
