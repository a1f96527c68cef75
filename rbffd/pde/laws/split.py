"""A problem's laws, the linear problem that is left without them, and the linear one that its plan is made for."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...basis.data import in_all_regions, map_regions, probe
from ...basis.depends import Depends, depends_on, fixed, require_function_of_points, total_slope
from ...basis.operators import (
    Divergence,
    Operator,
    Term,
    along,
    coefficients_of,
    of_terms,
    raw_terms,
    require_operator,
    with_coefficients,
)
from ...errors import InputError
from ...spatial.precision import spread_sample
from ...validation import Array, as_floats
from ..conditions import (
    Condition,
    Dirichlet,
    Flux,
    FluxCondition,
    Named,
    Neumann,
    Radiation,
    by_group,
    data_of,
    is_conormal,
    is_insulating,
    split_data,
    summands,
    with_data,
)
from ..geometry.body import BodyGeometry
from ..problem import Demands, Problem

_ROOM_TEMPERATURE = 300.0
"""A radiating body without Dirichlet values is first taken to have at least so many kelvin. At 0 it would not
radiate."""

_STEP = 1e-5
"""The step of a central difference, as a share of the domain's size: about the cube root of the rounding error."""


def all_data(problem: Problem) -> Iterator[Any]:
    """Yield each coefficient, source and boundary datum, and those of each region one by one."""
    for term in raw_terms(require_operator(problem.operator), problem.cloud.dim):
        yield from (own for data in coefficients_of(term) for own in in_all_regions(data))
    yield from in_all_regions(problem.source)
    yield from (own.strengths for own in problem.wells)
    for condition in by_group({} if problem.conditions is None else problem.conditions).values():
        yield from data_of(condition)


def involves(problem: Problem, *names: str) -> bool:
    """Tell whether any of a problem's data depend on one of these arguments."""
    return any(depends_on(data, *names) for data in all_data(problem))


def require_no_laws(problem: Problem, call: str) -> None:
    if involves(problem, "u", "grad", "t"):
        raise InputError(
            f"{call} takes no data that depend on u or t, such as a Depends or a Radiation. Use solve for a nonlinear "
            "equation, and evolve for one in time."
        )


def plain_source(source: Any) -> Any:
    """Check a source, and turn each ``Depends`` that needs only the points into a plain function."""
    for own in in_all_regions(source):
        if depends_on(own, "n"):
            raise InputError("The source cannot depend on n, since only the boundary has normals.")
        if callable(own):
            require_function_of_points(own, "The source")
    return map_regions(source, fixed)


def is_law(term: Term) -> bool:
    return any(isinstance(own, Depends) for data in coefficients_of(term) for own in in_all_regions(data))


def _is_second_order(term: Term) -> bool:
    return term.divergence is not None or sum(term.order) >= 2


def in_weak_form(operator: Operator, points: Array, t: float | None, u: float) -> Operator:
    """Return an operator in whose second derivatives only the k of ``Diffusion`` is a law.

    A law a before the Laplacian becomes div(a grad u) - grad a · grad u. Its sign is that at the time t, for a constant
    u.
    """
    dim, terms = points.shape[1], list[Term]()
    for term in raw_terms(operator, dim):
        factor = term.factors[0] if len(term.factors) == 1 else None
        if term.divergence == Divergence(1.0, False) and isinstance(factor, Depends) and not depends_on(factor, "grad"):
            sign = -1.0 if mean_of(fixed(factor, t, u), points, np.arange(len(points))) < 0 else 1.0
            terms.append(Term(term.order, sign * term.number, divergence=Divergence(sign * factor, True)))
            slopes = (total_slope(factor, axis, _STEP * np.ptp(points, axis=0).max()) for axis in range(dim))
            terms += [Term(along(axis, 1, dim), -term.number, (own,)) for axis, own in enumerate(slopes)]
        elif is_law(term) and _is_second_order(term) and term.factors:
            raise InputError(
                f"In {operator}, a second derivative has a varying factor and depends on u or t. Write that term as a "
                "number times Diffusion(Depends(...)), whose k may be a tensor."
            )
        else:
            terms.append(term)
    return of_terms(terms, repr(operator))


def without_laws(terms: list[Term]) -> list[Term]:
    """Return the raw terms of one body with each law set to 0. A diffusion stays, since flux conditions refer to it."""
    zero = Divergence(0.0, True)
    return [
        Term(own.order, own.number if own.divergence else 0.0, (), own.divergence and zero) if is_law(own) else own
        for own in terms
    ]


def has_diffusion_law(problem: Problem) -> bool:
    return any(is_law(term) and _is_second_order(term) for term in raw_terms(problem.operator, problem.cloud.dim))


def split_conditions(problem: Problem) -> tuple[Named, dict[str, FluxCondition]]:
    """Return the linear part of each condition, and the laws of those that have any.

    A condition on ∂u/∂n lets in heat in proportion to the diffusion, so it is a law if that is one.
    """

    def is_own_law(condition: FluxCondition) -> bool:
        driving, others = split_data(condition)
        by_diffusion = has_diffusion_law(problem) and not (is_conormal(condition) or is_insulating(condition))
        return (
            by_diffusion
            or any(depends_on(own, "u", "grad") for own in driving)
            or any(isinstance(own, Depends) for own in others)
        )

    linear, laws = dict(by_group(problem.conditions)), {}
    for name, condition in linear.items():
        if isinstance(condition, FluxCondition) and (own := list(filter(is_own_law, summands(condition)))):
            rest = [other for other in summands(condition) if other not in own] or [
                (Flux if is_conormal(condition) else Neumann)(0.0)
            ]
            linear[name], laws[name] = sum(rest[1:], rest[0]), sum(own[1:], own[0])
    return linear, laws


def conditions_at(named: Named, t: float | None, u: float | None = None) -> dict[str, Condition]:
    """Return conditions with plain data: at the time t, and for a constant u."""
    return {name: with_data(own, lambda data, _: fixed(data, t, u)) for name, own in named.items()}


def linear_source(source: Any, t: float | None) -> Any:
    """Return the source at the time t, with 0 wherever it is a law."""
    return map_regions(source, lambda own: 0.0 if depends_on(own, "u", "grad") else fixed(own, t))


def mean_of(data: Any, points: Array, nodes: Array) -> float:
    """Return the mean of plain data over a sample of some nodes, or NaN if they have no value there."""
    nodes, found = spread_sample(nodes, 100), [np.empty(0)]
    for own in in_all_regions(data):
        with suppress(ValueError, TypeError):  # sampling says what is wrong
            found.append(
                probe(own, points[nodes]) if callable(own) else np.broadcast_to(as_floats(own, ""), len(points))[nodes]
            )
    values = np.concatenate(found)
    return float(values[np.isfinite(values)].mean()) if np.isfinite(values).any() else np.nan


def typical_value(problem: Problem) -> float:
    """Return a value that the solution may have: the mean of the Dirichlet values, or else of those outside, or 0."""
    cloud, named = problem.cloud, conditions_at(by_group(problem.conditions), None)
    given, outside, least = [], [], -np.inf
    for name, condition in named.items():
        mean = partial(mean_of, points=cloud.points, nodes=cloud.groups.get(name, cloud.boundary))
        given += [mean(condition.g)] if isinstance(condition, Dirichlet) else []
        for own in summands(condition) if isinstance(condition, FluxCondition) else ():
            outside += [mean(own.outside)] if hasattr(own, "outside") else []
            least = _ROOM_TEMPERATURE if isinstance(own, Radiation) else least
    given, outside = ([value for value in own if not np.isnan(value)] for own in (given, outside))
    return float(np.mean(given)) if given else max(float(np.mean(outside or [0.0])), least)


def _typical_diffusion(k: Depends, points: Array, t: float | None, u: float) -> float:
    """Return the typical size of a law's k for a constant u; or 1 if it degenerates there."""
    with suppress(ValueError, ArithmeticError, LookupError, TypeError):  # its first true use says what is wrong
        plain = fixed(k, t, u)
        values = np.asarray(plain(spread_sample(points, 100)) if callable(plain) else plain, float)
        values = np.einsum("...ii", values) / points.shape[1] if values.ndim > 1 else values
        if (sound := values[(values > 0) & (values < np.inf)]).size:
            return float(np.median(sound))
    return 1.0


def needs_weak_rows(problem: Problem) -> bool:
    """Tell whether a law in the volume involves a derivative. Only conservative rows take such laws."""
    terms = [term for term in raw_terms(problem.operator, problem.cloud.dim) if is_law(term)]
    data = [problem.source, *(own for term in terms for own in coefficients_of(term))]
    return any(_is_second_order(term) or sum(term.order) for term in terms) or any(
        depends_on(own, "grad") for each in data for own in in_all_regions(each)
    )


def everywhere(geometry: BodyGeometry) -> Array:
    return np.ones(len(geometry.cloud), bool)


def reference_problem(problem: Problem, t: float | None, u: float) -> Problem:
    """Return the linear problem to plan for. It has the laws of the diffusion and the boundary at a constant u."""
    points = problem.cloud.points

    def frozen(data: Any, term: Term) -> Any:
        def in_region(own: Any) -> Any:
            return (
                own
                if not isinstance(own, Depends)
                else _typical_diffusion(own, points, t, u)
                if _is_second_order(term)
                else 0.0
            )

        return map_regions(data, in_region)

    has_laws = involves(problem, "u", "grad") or any(map(is_law, raw_terms(problem.operator, points.shape[1])))
    return problem._replace(
        operator=with_coefficients(problem.operator, points.shape[1], frozen),
        source=linear_source(problem.source, t),
        wells=tuple(own.at(t) for own in problem.wells),
        conditions=conditions_at(by_group(problem.conditions), t, u),
        method=replace(problem.method, keeps_sets=True, compact=problem.method.compact and not has_laws),
        coefficients_vary=has_laws,
        demands=Demands(everywhere if needs_weak_rows(problem) else None, None, not has_diffusion_law(problem)),
    )
