"""The real problem that stands in for a complex one while its plan is made.

Its coefficients have the sizes of the true ones, and its data have their jumps and their zeros.
"""

from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from ..basis.complex import is_complex, part_of, some_values
from ..basis.data import in_all_regions, map_regions
from ..basis.operators import Operator, Term, coefficients_of, of_terms, raw_terms
from ..basis.tensors import Tensor
from ..errors import InputError
from ..spatial.precision import GOLDEN, spread_sample
from ..validation import Array
from .conditions import by_group, data_of, driving_data, with_data
from .problem import Demands, Problem

_PROBES = 8
"""A function is complex if its values at one of so many nodes, and as many on the boundary, have a complex type."""


def _probes(problem: Problem) -> Array:
    cloud = problem.cloud
    groups = (spread_sample(own, _PROBES) for own in (cloud.used, cloud.boundary, *cloud.groups.values()))
    return np.asarray(cloud.points[np.concatenate(list(groups))])


def has_complex_operator(problem: Problem) -> bool:
    terms, points = raw_terms(problem.operator, problem.cloud.dim), _probes(problem)
    return any(is_complex(data, points) for term in terms for data in (term.number, *coefficients_of(term)))


def has_complex_data(problem: Problem, *more: Any) -> bool:
    conditions, points = by_group({} if problem.conditions is None else problem.conditions).values(), _probes(problem)
    data = [problem.source, *more, *(own.strengths for own in problem.wells)]
    data += [*(own for condition in conditions for own in data_of(condition))]
    return has_complex_operator(problem) or any(is_complex(own, points) for own in data)


def require_real(problem: Problem, what: str, *more: Any) -> None:
    if has_complex_data(problem, *more):
        raise InputError(
            f"{what} takes no complex data. Those serve a linear problem, in solve or discretize, in one process."
        )


def _replaced(data: Any, points: Array, part: Any) -> Any:
    """Apply a real function of complex numbers to some data, in the regions where they are complex."""

    def in_region(own: Any) -> Any:
        if not is_complex(own, points):
            return own
        if isinstance(own, Tensor):
            return Tensor(
                own.dim, {(i, j): abs(entry) if i == j else entry.real for (i, j), entry in own.entries.items()}
            )
        real = part_of(own, part)
        return real if callable(real) or np.ndim(real) else float(real)

    return map_regions(data, in_region)


def size_of_diffusion(k: Array) -> Array:
    """Return the modulus of each conductivity; of a tensor, that of its diagonal, and the real part of the rest."""
    return np.abs(k) if np.ndim(k) < 2 else np.where(np.eye(k.shape[-1], dtype=bool), np.abs(k), k.real)


def _mixed(values: Array) -> Array:
    return np.asarray(np.real(values) + GOLDEN * np.imag(values))


def _signed_size(values: Any) -> Any:
    """Return the modulus, with the sign of the real part; or of the imaginary one, if the real one is 0."""
    return np.asarray(np.copysign(np.abs(values), np.where(np.real(values), np.real(values), np.imag(values))))


def _real_reaction(term: Term, sign: float, points: Array) -> Term:
    """An imaginary reaction damps as a positive one does, and makes the same thin layers."""

    def damping(values: Array) -> Array:
        return np.asarray(np.real(term.number * values) + sign * np.abs(np.imag(term.number * values)))

    first, *others = term.factors or [1.0]
    first = _replaced(map_regions(first, partial(part_of, part=lambda values: values + 0j)), points, damping)
    return reduce(Term.times, [first, *(_replaced(own, points, _signed_size) for own in others)], Term(term.order))


def _real_operator(operator: Operator, points: Array) -> Operator:
    raw, terms = raw_terms(operator, points.shape[1]), list[Term]()
    leading = sum(term.number for term in raw if term.divergence is not None or sum(term.order) == 2)
    for term in raw:
        order, number, factors, divergence = term
        has_complex_factor = any(is_complex(own, points) for own in factors)
        if divergence is not None and divergence.is_conductivity and has_complex_factor:
            raise InputError(
                f"In {operator}, a complex factor that varies stands before Diffusion. Divide the equation by it."
            )
        if divergence is None and not sum(order) and (has_complex_factor or isinstance(number, complex)):
            terms.append(_real_reaction(term, -1.0 if _signed_size(leading) > 0 else 1.0, points))
            continue
        divergence = divergence and divergence._replace(k=_replaced(divergence.k, points, size_of_diffusion))
        real = [_replaced(own, points, _signed_size) for own in factors[::-1]]
        terms.append(reduce(Term.times, real, Term(order, float(_signed_size(number)), (), divergence)))
    return of_terms(terms, repr(operator))


def real_stand_in(problem: Problem) -> Problem:
    points, conditions = _probes(problem), None if problem.conditions is None else dict(by_group(problem.conditions))
    for name, condition in (conditions or {}).items():
        driving = list(map(id, driving_data(condition)))
        real = partial(lambda data, _, ids: _replaced(data, points, _mixed if id(data) in ids else np.abs), ids=driving)
        conditions[name] = with_data(condition, real)  # type: ignore[index]
    method, terms = problem.method, raw_terms(problem.operator, problem.cloud.dim)
    # Singular functions are real, so they serve only a diffusion whose directions all have one phase.
    diffusions = [own for term in terms if term.divergence is not None for own in in_all_regions(term.divergence.k)]
    has_phases = any(
        is_complex(k, points) and (isinstance(k, Tensor) or np.ndim(some_values(k, points) if callable(k) else k) > 1)
        for k in diffusions
    )
    has_phases |= any(
        sum(term.order) == 2 and is_complex(own, points) for term in terms for own in (term.number, *term.factors)
    )
    return problem._replace(
        operator=_real_operator(problem.operator, points),
        source=_replaced(problem.source, points, _mixed),
        conditions=conditions,
        wells=tuple(own._replace(strengths=_mixed(own.strengths)) for own in problem.wells),
        method=replace(method, keeps_sets=True, compact=method.compact and not has_complex_operator(problem)),
        coefficients_vary=problem.coefficients_vary or has_complex_operator(problem),
        demands=Demands(allows_functions=not has_phases),
    )
