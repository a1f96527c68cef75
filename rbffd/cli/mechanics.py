"""Elasticity and Stokes flow in a problem file."""

from typing import Any

import numpy as np

from ..api.mechanics import VectorSolution
from ..errors import InputError
from ..pde.conditions import Dirichlet, Periodic
from ..pde.mechanics.conditions import Pressure, Slip, Traction
from ..pde.mechanics.materials import Continuum, Elasticity, Stokes
from ..validation import Array
from .equations import EquationReader
from .tables import DATA, Table

_CONDITIONS = "dirichlet", "traction", "pressure", "slip", "periodic"
_DATA = *DATA, dict


def is_mechanical(root: Table) -> bool:
    """Tell whether [equation] or a region names Young's modulus or a viscosity."""
    regions = root.table("regions")
    tables = [root.table("equation"), *map(regions.table, regions.content)]
    return any(table.content.keys() & {"young", "viscosity"} for table in tables)


class VectorReader(EquationReader):
    """Reads the equation and the conditions of a vector problem."""

    keys = "young", "poisson", "expansion", "viscosity", "source", "capacity"
    common_keys = "coordinates", "plane"

    def _vector(self, value: Any, normals: bool = False) -> Any:
        """Read a list of components, of which some may be "free"; or one value for all of them."""
        if not isinstance(value, list):
            value = [value] * self._cloud.dim
        if len(value) != self._cloud.dim:
            raise InputError(f"it needs {self._cloud.dim} components, one for each axis, not {len(value)}.")
        return [None if own == "free" else self.data(own, normals) for own in value]

    def operator(self) -> Continuum:  # type: ignore[override]
        young, poisson, viscosity = (
            self._read(key, _DATA, self.data, None) for key in ("young", "poisson", "viscosity")
        )
        if (young is None) == (viscosity is None) or (young is None) != (poisson is None):
            raise self.table.fault("young", "give young and poisson for a solid, or viscosity alone for a flow.")
        plane, expansion = (
            self.table.choice("plane", ["strain", "stress"], "strain"),
            self._read("expansion", _DATA, self.data, 0),
        )
        with self._root.at("equation"):
            return -(
                Stokes(viscosity) if young is None else Elasticity(young, poisson, plane=plane, expansion=expansion)
            )

    def source(self) -> Any:
        for key in self._root.content.keys() & {"point_sources", "time"}:
            raise self._root.fault(key, "elasticity and Stokes flow do not take this section.")
        return self._read("source", (*_DATA, list), lambda own: 0.0 if own == 0 else self._vector(own), 0)

    def condition(self, conditions: Table, group: str) -> Any:
        if len((table := conditions.table(group).allow(_CONDITIONS)).content) != 1:
            raise conditions.fault(group, f"give one of {', '.join(_CONDITIONS)}, such as {{ traction = 0 }}.")
        match next(iter(table.content)):
            case "dirichlet":
                return Dirichlet(table.get("dirichlet", *_DATA, list, convert=self._vector))
            case "traction":
                return Traction(table.get("traction", *_DATA, list, convert=lambda own: self._vector(own, True)))
            case "pressure":
                return Pressure(table.get("pressure", *_DATA, convert=lambda own: self.data(own, True)))
            case "periodic":
                return Periodic(table.get("periodic", str))
        if not table.get("slip", bool):
            raise table.fault("slip", "it can only be true. A wall without slip has { dirichlet = 0 }.")
        return Slip()


def extremes(u: VectorSolution) -> dict[str, Any]:
    """Return the largest length of u, and the largest stress or the range of the pressure."""
    found = {"maximum": float(np.nanmax(np.linalg.norm(u.values, axis=1)))}
    if vars(u)["_is_flow"]:
        return found | {
            "least_pressure": float(np.nanmin(u.pressure)),
            "greatest_pressure": float(np.nanmax(u.pressure)),
        }
    return found | {"von_mises": float(np.nanmax(u.von_mises()))}


def forces(u: VectorSolution) -> dict[str, dict[str, list[float]]]:
    return {name: {"force": (force + 0).tolist()} for name, force in vars(u)["_forces"].items()}


def at_points(u: VectorSolution, points: Array) -> list[dict[str, Any]]:
    """List u and the stress at some points, which must lie in the domain."""
    rows = zip(
        points.tolist(), u(points).tolist(), u.stress(points).tolist(), u.von_mises(points).tolist(), strict=True
    )
    return [dict(zip(("point", "u", "stress", "von_mises"), own, strict=True)) for own in rows]
