"""The laws of one body at its stations: their integrands, and the derivatives of those by the state."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...basis.depends import Depends, depends_on, evaluate
from ...basis.operators import Term
from ...errors import InputError, Undefined
from ...validation import Array, as_floats, place
from ..conditions import FluxCondition, data_of, is_conormal, robin_form, with_data
from ..data.coefficients import Coefficients, in_divergence_form
from ..data.equation import BodyEquation
from ..data.interpolation import Interpolator
from ..data.on_boundary import Absorption, BoundaryDiffusion, FacetData
from .stations import Integrand, State, Station

_STEP = 1e-7
"""The step of a forward difference, as a share of its variable's size: about the root of the rounding error."""

_UNDERSHOOT = 0.05
"""In time, u undershoots a little at a front. A diffusion counts as 0 if it is negative by less than this share of its
greatest value."""


class BodyLaws(NamedTuple):
    """The raw ``terms`` of the operator that are laws, the ``source`` if it is one, and the ``conditions``' laws by
    key."""

    terms: list[Term]
    source: Depends | None
    conditions: dict[str, FluxCondition]

    @property
    def in_volume(self) -> bool:
        return bool(self.terms) or self.source is not None

    @property
    def diffusions(self) -> list[Term]:
        return [term for term in self.terms if term.divergence is not None]

    @property
    def lower_terms(self) -> list[Term]:
        return [term for term in self.terms if term.divergence is None]

    @property
    def on_facets(self) -> bool:
        return bool(self.conditions or self.diffusions)


class Arguments:
    """What the laws are called with at (P, Q) points. Unless the calls are ``checked``, they may give anything."""

    def __init__(
        self, points: Array, state: State, t: float | None, checked: bool, normals: Array | None = None
    ) -> None:
        self._shape, self._is_checked, dim = points.shape[:2], checked, points.shape[2]
        vectors = {"x": points, "grad": state.grad, "n": points if normals is None else normals}
        self._known = {name: np.broadcast_to(own, points.shape).reshape(-1, dim) for name, own in vectors.items()}
        self._known |= {"u": state.u.ravel(), "t": t}  # type: ignore[dict-item]

    def require(self, sound: Any, values: Array, name: str, rule: str) -> None:
        """Refuse the first of some values that is not ``sound``."""
        if self._is_checked and not sound.all():
            first, known = int(np.argmin(sound)), self._known
            value = np.array2string(values.reshape(sound.size, -1)[first].squeeze(), precision=6)
            time = "" if known["t"] is None else f" and t = {known['t']:.6g}"
            raise Undefined(
                f"{name} is {value} at {place(known['x'][first])}, where u = {known['u'][first]:.6g}{time}. {rule}"
            )

    def values(self, law: Depends, name: str, tensor: bool = False) -> Array:
        """Return the (P, Q) values of a law; or the (P, Q, d, d) ones, if it may be a ``tensor`` and is one."""
        (count, dim), u = self._known["x"].shape, self._known["u"]
        try:
            result = evaluate(law, self._known)
        except (ValueError, ArithmeticError, LookupError, TypeError) as error:
            if not self._is_checked:
                return np.full(self._shape, np.nan)
            raise Undefined(
                f"{name} raises {type(error).__name__} for u from {u.min():.6g} to {u.max():.6g}: {error} It is called "
                "with arrays for points between the nodes, and must be defined wherever the solution goes. To use "
                "values at the nodes in it, call rbffd.interpolate(points, values) on its x."
            ) from error
        values = as_floats(result, f"{name}, which depends on u or t,")
        shape = (count, dim, dim) if tensor and values.ndim > 1 and values.shape[-2:] == (dim, dim) else (count,)
        if values.shape not in ((), shape, shape[1:]):
            raise InputError(
                f"{name} must give one value for each point, but gave shape {values.shape} for {count} points."
            )
        values = np.broadcast_to(values, shape)
        self.require(np.isfinite(values.reshape(count, -1)).all(axis=1), values, name, "It must be finite.")
        return values.reshape(*self._shape, *shape[1:])

    def diffusion(self, terms: list[Term]) -> Array:
        """Return the A of some terms -div(A grad u), with the shape that it has in ``Coefficients``."""
        total: Array = np.zeros((1, 1, 1, 1))
        dim = self._known["x"].shape[1]
        for term in terms:
            assert term.divergence is not None
            k = self.values(term.divergence.k, "The diffusion", tensor=True)
            if self._known["t"] is not None and k.ndim == 2:
                k = np.where(k < -_UNDERSHOOT * k.max(initial=0), k, k.clip(0))
            if self._is_checked:
                least = k if k.ndim == 2 else np.linalg.eigvalsh(k + k.mT)[..., 0] + 1e-12 * np.abs(k).max(axis=(2, 3))
                self.require(least.ravel() >= 0, k, "The diffusion", "It must not be negative.")
            k = -term.number.real * (k[..., None, None] if k.ndim == 2 else k)
            total = (
                total + k
                if total.shape[2] == k.shape[2]
                else Coefficients(total).tensor(dim) + Coefficients(k).tensor(dim)
            )
        return total


def applied(coefficients: Coefficients, state: State) -> Integrand:
    """Return the integrand of a linear operator for a state."""
    (diffusion, drift, reaction, carried), (u, grad) = coefficients, state
    scalar = reaction * u + (np.einsum("pqa,pqa->pq", drift, grad) if drift.any() else 0.0)
    if not (diffusion.any() or carried.any()):
        return Integrand(scalar, np.zeros((1, 1, 1)))
    flux = diffusion[..., 0] * grad if coefficients.is_isotropic else np.einsum("pqab,pqb->pqa", diffusion, grad)
    return Integrand(scalar, flux + carried * u[..., None] if carried.any() else flux)


Frozen = tuple[Coefficients, Array]
"""The coefficients and the source that some laws have at a state."""


class InVolume:
    """The laws of the operator and the source, at a station inside the body."""

    def __init__(self, laws: BodyLaws, station: Station) -> None:
        self._laws, self._points, self._weight = laws, station.points, station.weight + np.zeros((1, 1))
        self._lower = [
            term._replace(
                factors=tuple(own if isinstance(own, Depends) else station.sample(own) for own in term.factors)
            )
            for term in laws.lower_terms
        ]

    def __call__(self, state: State, t: float | None, checked: bool) -> Frozen:
        arguments, weight, dim = Arguments(self._points, state, t, checked), self._weight, self._points.shape[2]

        def factor(data: Any) -> Array:
            return arguments.values(data, "The coefficient") if isinstance(data, Depends) else data

        _, drift, reaction, _ = Coefficients.of(self._lower, dim, factor)
        diffusion = arguments.diffusion(self._laws.diffusions)
        source = 0.0 if self._laws.source is None else arguments.values(self._laws.source, "The source")
        return Coefficients(
            diffusion * weight[..., None, None], drift * weight[..., None], reaction * weight
        ), source * weight


class OnFacets:
    """The laws of the conditions, and what a law of the diffusion leaves on the boundary, at a station there.

    The ``linear`` equation is what is left without the laws.
    """

    def __init__(self, laws: BodyLaws, station: Station, linear: BodyEquation) -> None:
        (geometry, _, pieces, *_, quadrature), (operator, _, boundary) = station, linear
        assert quadrature is not None and pieces is not None and geometry.mesh is not None
        self._diffusions, self._lifted, self._conditions = laws.diffusions, quadrature.lifted, []
        terms, interpolator = (
            in_divergence_form(operator, geometry.cloud.dim),
            Interpolator(geometry.mesh, geometry.degree),
        )
        self._linear = BoundaryDiffusion.of(operator, terms, quadrature, pieces, interpolator)
        keys = (all_keys := geometry.facet_keys(boundary))[quadrature.which]
        kinds = boundary.has_flux(keys, quadrature.facets.nodes), boundary.holds(is_conormal, keys)
        self._kinds = Absorption(*kinds, np.zeros((1, 1)))
        for key, name in enumerate(boundary.conditions):
            if name in laws.conditions and (rows := keys == key).any():
                data = FacetData(quadrature.take(rows), np.flatnonzero(all_keys == key), False)
                self._conditions.append((name, rows, self._sampled(laws.conditions[name], name, data)))

    @staticmethod
    def _sampled(condition: FluxCondition, key: str, facets: FacetData) -> FluxCondition:
        """Replace the plain data of a condition by their values on some facets."""
        _, which, _, rule, lifted, *_ = facets.quadrature

        def sampled(data: Any, name: str) -> Any:
            where = np.arange(len(which)), rule.points, lifted
            return data if isinstance(data, Depends) else facets.values(data, f"{name} of {key!r}", *where)

        return with_data(condition, sampled)

    @staticmethod
    def _over_b(condition: FluxCondition, key: str, arguments: Arguments) -> tuple[Array, Array]:
        def values(data: Any, name: str) -> Array:
            return arguments.values(data, f"{name} of the condition on {key!r}") if isinstance(data, Depends) else data

        a, b, g, faults = robin_form(condition, values)
        for name, given, wrong, rule in faults:
            arguments.require(~wrong.ravel(), given, f"{name} of the condition on {key!r}", rule)
        arguments.require(b.ravel() != 0, b, f"b of the condition on {key!r}", "For a given value, use Dirichlet.")
        return a / b, g / b

    def __call__(self, state: State, t: float | None, checked: bool) -> Frozen:
        points, normals, *_, stretch = self._lifted
        absorption, supply = np.zeros((2, *stretch.shape))
        for name, rows, condition in self._conditions:
            arguments = Arguments(points[rows], State(state.u[rows], state.grad[rows]), t, checked, normals[rows])
            absorption[rows], supply[rows] = self._over_b(condition, name, arguments)
        tensor = Arguments(points, state, t, checked).diffusion(self._diffusions) * self._linear.weight[..., None, None]
        across = np.einsum("pqa,pqab,pqb->pq", normals, Coefficients(tensor).tensor(points.shape[2]), normals)
        across = tensor[..., 0, 0] if tensor.shape[2] == 1 else across
        remaining = self._linear._replace(tensor=tensor, across=across).coefficients(self._kinds).diffusion
        conductance = stretch * self._linear._replace(across=self._linear.across + across).conductance(self._kinds)
        return Coefficients(remaining, reaction=conductance * absorption), conductance * supply


class StationLaws:
    """All laws at one station."""

    def __init__(self, laws: BodyLaws, station: Station, linear: BodyEquation) -> None:
        data = [laws.source, *(own for condition in laws.conditions.values() for own in data_of(condition))]
        data += [own for term in laws.terms for own in (*term.factors, term.divergence and term.divergence.k)]
        self._uses_gradient = any(depends_on(own, "grad") for own in data)
        self._extent = np.ptp(station.geometry.cloud.points, axis=0).max()
        self._frozen: Callable[[State, float | None, bool], Frozen]
        self._frozen = InVolume(laws, station) if station.quadrature is None else OnFacets(laws, station, linear)

    def _integrand(self, state: State, t: float | None, checked: bool) -> tuple[Integrand, Coefficients]:
        with np.errstate(all="ignore"):
            coefficients, source = self._frozen(state, t, checked)
            scalar, flux = applied(coefficients, state)
            return Integrand(scalar - source, flux), coefficients

    def integrand(
        self, state: State, t: float | None, less: Coefficients | None = None, level: float = 0.0
    ) -> Integrand:
        """Return G(s), ``less`` a linear operator applied to s less a level. A law may refuse s as ``Undefined``."""
        own = self._integrand(state, t, True)[0]
        return (
            own if less is None else Integrand(*map(np.subtract, own, applied(less, state._replace(u=state.u - level))))
        )

    def derivatives(self, state: State, t: float | None, spread: float, checked: bool) -> Coefficients:
        """Return D at a state of a solution with some range. Where a step leaves a law's domain, it is taken as 0."""
        (u, grad), (own, (diffusion, drift, *_)) = state, self._integrand(state, t, checked)

        def differences(moved: State, step: Array) -> tuple[Array, Array]:
            scalar, flux = self._integrand(moved, t, False)[0]
            with np.errstate(all="ignore"):
                slopes = (scalar - own.scalar) / step, (flux - own.flux) / step[..., None] if flux.size > 1 else flux
            return np.where(np.isfinite(slopes[0]), slopes[0], 0.0), np.where(np.isfinite(slopes[1]), slopes[1], 0.0)

        step = _STEP * (np.abs(u) + spread)
        reaction, carried = differences(State(u + step, grad), step)
        if self._uses_gradient:
            step = _STEP * (np.linalg.norm(grad, axis=2) + spread / self._extent)
            along = [differences(State(u, grad + step[..., None] * unit), step) for unit in np.eye(grad.shape[2])]
            drift = np.stack([scalar for scalar, _ in along], axis=2)
            diffusion = np.stack([np.broadcast_to(flux, grad.shape) for _, flux in along], axis=3)
        return Coefficients(diffusion, drift, reaction, carried)
