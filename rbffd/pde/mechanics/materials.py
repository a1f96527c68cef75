"""The operators of elasticity and of Stokes flow, and their moduli."""

import copy
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from ...basis.data import RegionData, in_all_regions, is_number, map_regions
from ...errors import InputError
from ...validation import Array, place
from .vectors import scalar_data

_LOCKING = 10.0
"""A body gets a pressure if λ is this many times μ, as at the Poisson ratio 0.455. Below, displacements alone are as
accurate, and cheaper."""

_RULES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "young": (lambda own: own > 0, "It must be positive."),
    "viscosity": (lambda own: own > 0, "It must be positive."),
    "poisson": (lambda own: (own > -1) & (own <= 0.5), "It must be above -1, and at most 0.5."),
    "expansion": (np.isfinite, "It must be finite."),
}


def require_allowed(name: str, values: Any, points: Array | None = None) -> None:
    """Refuse values of a property that no material has."""
    test, rule = _RULES[name]
    if (wrong := ~np.ravel(test(values) & np.isfinite(values))).any():
        at = "" if points is None else f" at {place(points[wrong.argmax()])}"
        raise InputError(f"{name} is {np.ravel(values)[wrong.argmax()]:g}{at}. {rule}")


class Moduli(NamedTuple):
    """At some points, the stress is 2 ``shear`` ε + (``lame`` tr ε - ``thermal`` - p) I.

    With a pressure p, its equation is tr ε + ``compliance`` p = ``swelling``.
    """

    shear: Array
    lame: Array
    thermal: Array
    compliance: Array
    swelling: Array


class Continuum:
    """div σ for some material, times a number. Its ``properties`` are data by their names."""

    __array_ufunc__ = None
    _properties: dict[str, Any]

    def __init__(self, **properties: Any) -> None:
        self._properties = {name: map_regions(own, scalar_data(name)) for name, own in properties.items()}
        self._factor, self._plane = 1.0, "strain"
        for name, data in self._properties.items():
            for own in filter(is_number, in_all_regions(data)):
                require_allowed(name, own)

    def __repr__(self) -> str:
        factor = {1: "", -1: "-"}.get(self._factor, f"{self._factor:g} ")  # type: ignore[call-overload]
        return f"{factor}{type(self).__name__}(...)"

    def __mul__(self, number: Any) -> Self:
        if not isinstance(number, numbers.Real) or not 0 < abs(float(number)) < np.inf:
            raise InputError(
                f"Only a real number other than 0 multiplies {type(self).__name__}. Put a field into its data."
            )
        other = copy.copy(self)
        vars(other).update(_factor=self._factor * float(number))
        return other

    __rmul__ = __mul__

    def __neg__(self) -> Self:
        return self * -1

    def __add__(self, other: Any) -> Self:
        raise InputError(f"{type(self).__name__} does not add to other operators. For vibrations, use eigenmodes.")

    __radd__ = __sub__ = __rsub__ = __add__


class Elasticity(Continuum):
    """div σ(u) for an isotropic, linearly elastic solid. An equation has ``-Elasticity(...)``, and a body force.

    Parameters
    ----------
    young, poisson
        Young's modulus, and Poisson's ratio up to 0.5. Each is a number, one value a node, a function of the points, or
        a dict of those by region.
    plane
        In 2D, ``"strain"`` for a long body, and ``"stress"`` for a thin plate.
    expansion
        The thermal strain, such as α (T - T₀). It may also be a solution.
    """

    def __init__(
        self, young: RegionData, poisson: RegionData, *, plane: str = "strain", expansion: RegionData = 0
    ) -> None:
        if plane not in ("strain", "stress"):
            raise InputError(f"plane must be 'strain' or 'stress', not {plane!r}.")
        super().__init__(young=young, poisson=poisson, expansion=expansion)
        self._plane = plane


class Stokes(Continuum):
    """div σ(u, p) for a slow, incompressible flow, with σ = μ (grad u + grad uᵀ) - p I and div u = 0.

    The ``viscosity`` μ is a number, one value a node, a function of the points, or a dict of those by region.
    """

    def __init__(self, viscosity: RegionData) -> None:
        super().__init__(viscosity=viscosity)


class Material(NamedTuple):
    """The ``properties`` of one body by their names. It ``is_thin`` in plane stress, and may have a pressure."""

    properties: Mapping[str, Any]
    is_thin: bool
    has_pressure: bool = False

    @classmethod
    def of(cls, properties: Mapping[str, Any], is_thin: bool, at_nodes: Callable[[Any], Array]) -> "Material":
        """Decide on a pressure, by the values that ``at_nodes`` gives for a property."""
        poisson = at_nodes(properties.get("poisson", 0.5)).max()
        return cls(properties, is_thin, bool(not is_thin and 2 * poisson > _LOCKING * (1 - 2 * poisson)))

    def moduli(self, sample: Callable[[Any], Array]) -> Moduli:
        """Return the moduli at the points where ``sample`` evaluates data."""
        values = {name: sample(own) for name, own in self.properties.items()}
        if "viscosity" in values:
            return Moduli(
                values["viscosity"], -2 / 3 * values["viscosity"], *np.zeros((3, *[1] * values["viscosity"].ndim))
            )
        young, poisson, strain = values["young"], values["poisson"].clip(max=0.5), values["expansion"]
        shear = young / (2 + 2 * poisson)
        if self.has_pressure:  # which then is the mean of the normal stresses, so that the bulk modulus is its only one
            return Moduli(shear, -2 / 3 * shear, 0 * shear, (3 - 6 * poisson) / young, 3 * strain)
        lame = 2 * shear * poisson / (1 - (1 if self.is_thin else 2) * poisson)
        return Moduli(shear, lame, (2 * shear + (2 if self.is_thin else 3) * lame) * strain, 0 * shear, 0 * shear)
