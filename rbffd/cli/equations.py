"""The equation of a problem file: its coefficients, its regions and its conditions."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..api.cloud import NodeCloud, record_of
from ..basis.depends import Depends, depending_on, evaluate
from ..basis.operators import Diffusion, Identity, Operator, gradient
from ..errors import InputError
from ..nodes.regions import REST
from ..pde.conditions import Condition, Dirichlet, FluxCondition, Periodic, flux_conditions
from ..pde.point_sources import PointSource
from ..validation import as_vector, sample
from .data import field, tabulated
from .images import field_by_pixel
from .shapes import numbers
from .tables import DATA, Table

_KEYS = "diffusion", "convection", "reaction", "source", "capacity", "start", "exact"
_DATA = *DATA, dict
"""The kinds of a number, an expression, or a table of a property."""

_ON_FLUX = {kind.__name__.lower(): kind for kind in flux_conditions()}
"""A flux condition has its class's name for a key. If it has several fields, they are the keys of its table."""

_CONDITIONS = "dirichlet", *_ON_FLUX, "periodic"


def _tensor_law(entries: list[Any], dim: int) -> Depends:
    """Return the tensor with these entries by rows, some of which depend on u or t."""
    if any(isinstance(entry, np.ndarray) for entry in entries):
        raise InputError("a tensor that depends on u or t cannot have an entry that is a mesh's field alone.")

    def tensors(known: Any) -> Any:
        values = [
            evaluate(own, known) if isinstance(own, Depends) else sample(own, known["x"], "The diffusion")
            for own in entries
        ]
        return np.stack(np.broadcast_arrays(known["x"][:, 0], *values)[1:], axis=1).reshape(-1, dim, dim)

    return depending_on({"x"}.union(*(own.arguments for own in entries if isinstance(own, Depends))), tensors)


class EquationReader:
    """Reads [equation] and [regions.NAME] for a cloud. What a region does not set, it takes from [equation].

    The ``inputs`` start with the problem file, and get any further file that is read.
    """

    keys: tuple[str, ...] = _KEYS
    common_keys: tuple[str, ...] = ("coordinates",)

    @classmethod
    def tables(cls, root: Table) -> tuple[Table, dict[str, Table]]:
        """[equation] and each [regions.NAME], once their keys are checked."""
        regions = root.table("regions")
        own = {name: regions.table(name).allow(cls.keys) for name in regions.content}
        return root.table("equation").allow([*cls.keys, *cls.common_keys]), own

    def __init__(self, root: Table, cloud: NodeCloud, inputs: list[Path]) -> None:
        self._root, self._inputs = root, inputs
        self._cloud, (self.table, self._regions) = cloud, self.tables(root)
        for name in self._regions:
            with root.table("regions").at(name):
                record_of(cloud).regions.pick([name])

    def data(self, value: Any, normals: bool = False) -> Any:
        if isinstance(value, dict):
            return field_by_pixel(value, self._cloud, self._inputs) if "image" in value else tabulated(value)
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

        if any(isinstance(entry, Depends) for entry in entries):
            return _tensor_law(entries, dim)
        if all(isinstance(entry, float | complex) for entry in entries):
            Diffusion(matrix := np.reshape(entries, (dim, dim)))  # which checks it
            return matrix
        return tensors(points) if any(isinstance(entry, np.ndarray) for entry in entries) else tensors

    def _convection(self, values: list[Any]) -> list[Any]:
        if len(values) != (dim := self._cloud.dim):
            raise InputError(f"it needs {dim} components, one for each axis, not {len(values)}.")
        return [self.data(value) for value in values]

    def _read(self, key: str, kinds: tuple[type, ...], convert: Callable[[Any], Any], default: Any) -> Any:
        """By region, if any sets the key. There is then no default for a diffusion or a capacity."""
        own = {name: t.get(key, *kinds, convert=convert) for name, t in self._regions.items() if key in t.content}
        common = self.table.get(key, *kinds, default=default, convert=convert)
        if not own:
            return common
        if common is None or (key in ("diffusion", "capacity") and key not in self.table.content):
            return own
        if REST not in self._cloud.regions:
            return {REST: common} | own
        unset = record_of(self._cloud).regions.pick(list(own)) < 0
        others = (name for name in self._cloud.regions if unset[record_of(self._cloud).regions.zones_of(name)].all())
        return dict.fromkeys(others, common) | own

    def operator(self) -> Operator:
        """-div(k grad u) + b · grad u + c u."""
        k, c = self._read("diffusion", (*_DATA, list), self._diffusion, 1), self._read("reaction", _DATA, self.data, 0)
        b, operator = self._read("convection", (list,), self._convection, [0] * self._cloud.dim), -Diffusion(k)
        for axis, slope in enumerate(gradient(self._cloud.dim)):
            operator += ({name: own[axis] for name, own in b.items()} if isinstance(b, dict) else b[axis]) * slope
        return operator + c * Identity()

    def source(self) -> Any:
        """The source, with those of [[point_sources]] added."""
        total, dim = self._read("source", _DATA, self.data, 0), self._cloud.dim
        for table in self._root.tables("point_sources") if "point_sources" in self._root.content else ():
            point = table.allow(["at", "strength"]).get(
                "at", list, convert=lambda own: as_vector(numbers(own), "it", dim)
            )
            strength = table.get("strength", *_DATA, convert=self.data)
            with table.at("strength"):
                total = PointSource([point], strength) + total
        return total

    def capacity(self) -> Any:
        return self._read("capacity", _DATA, self.data, 1)

    def start(self, default: Any) -> Any:
        return self._read("start", _DATA, self.data, default)

    def exact(self) -> Any:
        return self._read("exact", DATA, self.data, None)

    def _flux_condition(self, table: Table, key: str) -> FluxCondition:
        parts = [part.name for part in fields(_ON_FLUX[key]) if part.init]
        own, parts = (table.table(key).allow(parts), parts) if len(parts) > 1 else (table, [key])
        data = [own.get(part, *_DATA, convert=lambda value: self.data(value, key != "contact")) for part in parts]
        with table.at(key):
            return _ON_FLUX[key](*data)

    def condition(self, conditions: Table, group: str) -> Condition:
        """Flux conditions in one table add up."""
        table = conditions.table(group).allow(_CONDITIONS)
        if table.content and table.content.keys() <= _ON_FLUX.keys():
            first, *others = (self._flux_condition(table, key) for key in table.content)
            with conditions.at(group):
                return sum(others, first)
        if len(table.content) != 1:
            raise conditions.fault(group, f"give one of {', '.join(_CONDITIONS)}, such as {{ dirichlet = 0 }}.")
        if "periodic" in table.content:
            return Periodic(table.get("periodic", str))
        return Dirichlet(table.get("dirichlet", *_DATA, convert=self.data))
