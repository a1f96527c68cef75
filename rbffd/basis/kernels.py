"""Radial kernels and their derivatives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..validation import Array, as_integer, as_positive
from . import polynomials


class Kernel(ABC):
    """A radial kernel K(x, y) = φ(|x - y|). Subclass it, with ``profile``, for one of your own.

    Attributes
    ----------
    min_degree
        The kernel is conditionally positive definite for polynomials of this degree or more;
        -1 if it is positive definite.
    smoothness
        Derivatives of K of order below this number are continuous.
    """

    min_degree: int = -1
    smoothness: float = math.inf

    @abstractmethod
    def profile(self, r: Array, k: int) -> Array:
        """(1/r d/dr)^k φ at the distances ``r``. Where that is singular at 0, any value will do."""

    def __repr__(self) -> str:
        return type(self).__name__


class Envelope(IntEnum):
    """The last factor of a closed form t^p · polynomial(t) · envelope(t)."""

    ODD = 0  # none, and p is an odd integer
    LOG = 1  # none, and the polynomial is in log t
    GAUSS = 2  # exp(-t²)
    QUADRIC = 3  # (1 + t²)^q
    DECAY = 4  # exp(-t)
    SUPPORT = 5  # max(1 - t, 0)^q


class Form(NamedTuple):
    """One profile in closed form, with the polynomial's coefficients in rising order."""

    p: float
    q: float
    coefficients: tuple[float, ...]


@lru_cache(maxsize=256)
def _differentiate(envelope: Envelope, form: Form, k: int) -> Form:
    """(1/t d/dt)^k of a closed form, which is one of the same kind."""
    if k == 0:
        return form
    p, q, previous = _differentiate(envelope, form, k - 1)
    c = np.array(previous, dtype=float)
    if envelope == Envelope.GAUSS:
        return Form(p, q, tuple(-2 * c))
    if envelope == Envelope.QUADRIC:
        return Form(p, q - 1, tuple(2 * q * c))
    if envelope in (Envelope.ODD, Envelope.LOG):
        return Form(p - 2, q, (p * c[0] + c[1], p * c[1]))
    own = (p + np.arange(len(c))) * c
    new = np.append(own, 0) - np.append(0, c if envelope == Envelope.DECAY else own + q * c)
    vanishing = int(np.argmax(new != 0))  # exact: the coefficients are whole numbers
    return Form(p - 2 + vanishing, q - 1, tuple(new[vanishing:]))


class ClosedKernel(Kernel):
    """A kernel whose profiles have closed forms in t = εr, which the compiled engine evaluates."""

    epsilon: float

    @abstractmethod
    def _closed(self) -> tuple[Envelope, Form]: ...

    def profile(self, r: Array, k: int) -> Array:
        envelope, (p, q, coefficients) = closed_form(self, k)
        t = self.epsilon * np.asarray(r, dtype=float)
        if envelope == Envelope.ODD and p > 0:  # multiplying is several times faster than a power
            return np.asarray(math.prod([t * t] * int(p // 2), start=coefficients[0] * t))
        safe = np.where(t > 0, t, 1.0)
        value = safe**p * np.polyval(coefficients[::-1], np.log(safe) if envelope == Envelope.LOG else t)
        if envelope == Envelope.GAUSS:
            value = value * np.exp(-t * t)
        elif envelope == Envelope.QUADRIC:
            value = value * (1 + t * t) ** q
        elif envelope == Envelope.DECAY:
            value = value * np.exp(-t)
        elif envelope == Envelope.SUPPORT:
            value = value * np.maximum(1 - t, 0) ** max(q, 0)
        return self.epsilon ** (2 * k) * (value if p == 0 else np.where(t > 0, value, 0.0))


@dataclass(frozen=True)
class Polyharmonic(ClosedKernel):
    """(-1)^(⌊s/2⌋ + 1) r^s for any real s > 0, times log r where s is an even integer."""

    s: float

    def __post_init__(self) -> None:
        if as_positive(self.s, "Polyharmonic's exponent s") > 100:
            raise InputError(f"Polyharmonic({self.s}) is beyond double precision: s is at most 100.")
        vars(self).update(epsilon=1.0, min_degree=int(self.s // 2), smoothness=self.s)

    def _closed(self) -> tuple[Envelope, Form]:
        sign = (-1.0) ** (self.min_degree + 1)
        envelope = Envelope.ODD if self.s % 2 == 1 else Envelope.LOG
        return envelope, Form(float(self.s), 0, (0, sign) if self.s % 2 == 0 else (sign, 0))


@dataclass(frozen=True)
class _Shaped(ClosedKernel):
    epsilon: float

    def __post_init__(self) -> None:
        as_positive(self.epsilon, f"{type(self).__name__}'s shape parameter epsilon")


class Gaussian(_Shaped):
    """exp(-(εr)²)."""

    def _closed(self) -> tuple[Envelope, Form]:
        return Envelope.GAUSS, Form(0, 0, (1,))


class Multiquadric(_Shaped):
    """-sqrt(1 + (εr)²), for degree 0 or more."""

    min_degree = 0

    def _closed(self) -> tuple[Envelope, Form]:
        return Envelope.QUADRIC, Form(0, 0.5, (-1,))


class InverseMultiquadric(_Shaped):
    """1 / sqrt(1 + (εr)²)."""

    def _closed(self) -> tuple[Envelope, Form]:
        return Envelope.QUADRIC, Form(0, -0.5, (1,))


@dataclass(frozen=True)
class Matern(_Shaped):
    """(εr)^ν K_ν(εr), scaled to 1 at the origin, for ν = 0.5, 1.5, ..., 8.5."""

    nu: float = 3.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nu not in [k + 0.5 for k in range(9)]:
            raise InputError(f"Matern's nu must be one of 0.5, 1.5, ..., 8.5, not {self.nu!r}.")
        vars(self).update(smoothness=2 * self.nu)

    def _closed(self) -> tuple[Envelope, Form]:
        n, f = int(self.nu), math.factorial
        bessel = tuple(f(2 * n - j) // (f(j) * f(n - j) * 2 ** (n - j)) for j in range(n + 1))
        return Envelope.DECAY, Form(0, 0, bessel)


@dataclass(frozen=True)
class Wendland(_Shaped):
    """Wendland's C^2k function of εr, for k = 0 to 3: zero beyond r = 1/ε, definite up to 3D."""

    k: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if as_integer(self.k, "Wendland's k", 0) > 3:
            raise InputError(f"Wendland's k must be 0, 1, 2 or 3, not {self.k}.")
        vars(self).update(smoothness=2 * self.k + 1)

    def _closed(self) -> tuple[Envelope, Form]:
        factor = [(1,), (1, 4), (3, 18, 35), (1, 8, 25, 32)][self.k]
        return Envelope.SUPPORT, Form(0, 2 * self.k + 2, factor)


def closed_form(kernel: ClosedKernel, k: int) -> tuple[Envelope, Form]:
    """The kernel's k-th profile. All but the polyharmonic kernels are scaled to ±1 at the origin."""
    envelope, form = kernel._closed()
    p, q, coefficients = _differentiate(envelope, form, k)
    norm = 1 if isinstance(kernel, Polyharmonic) else abs(form.coefficients[0])
    return envelope, Form(p, q, tuple(c / norm for c in coefficients))


def scaled_profile(kernel: Kernel, r: Array, k: int, radius: Array | float) -> Array:
    """The k-th profile in coordinates divided by ``radius``, in units of ``kernel_unit``."""
    if isinstance(kernel, Polyharmonic):  # scaling adds a multiple of r^s to r^s log r, which the degree annihilates
        return kernel.profile(r, k)
    return kernel.profile(r * radius, k) * radius ** (2 * k)


def kernel_unit(kernel: Kernel, radius: float) -> float:
    return float(radius**kernel.s) if isinstance(kernel, Polyharmonic) else 1.0


def default_kernel(degree: int, order: int) -> Polyharmonic:
    """The smoothest odd power that the degree allows, up to r^7 unless the operator needs more."""
    return Polyharmonic(min(2 * degree + 1, max(7, order + 3 - order % 2)))


def smoothest_kernel(degree: int, order: int) -> Polyharmonic:
    """The smoothest odd power that the degree allows, up to r^17.

    On even nodes it is several times as accurate as r^7, but on stretched ones rounding spoils it.
    So only the default influence set, which checks each formula and can grow, tries it.
    """
    return Polyharmonic(max(min(2 * degree + 1, 17), default_kernel(degree, order).s))


def choose_kernel(kernel: Kernel | None, degree: int, order: int, dim: int) -> Kernel:
    """The kernel to use, after checking that it, the degree and the operator's order fit together."""
    polynomials.exponents(dim, as_integer(degree, "degree", -1))
    if kernel is None:
        if degree < order:
            raise InputError(
                f"degree={degree} is too low for an operator of order {order}: use degree={order} or more."
            )
        return default_kernel(degree, order)
    if not isinstance(kernel, Kernel):
        raise InputError(f"kernel must be a kernel such as Polyharmonic(5), not {kernel!r}.")
    if degree < kernel.min_degree:
        raise InputError(f"degree={degree} is too low for {kernel}: use degree={kernel.min_degree} or more.")
    if order >= kernel.smoothness:
        raise InputError(
            f"{kernel} is too rough for a derivative of order {order}: it needs smoothness s > {order}, "
            f"as Polyharmonic({order + 1 + order % 2}) has."
        )
    if isinstance(kernel, Wendland) and dim > 3:
        raise InputError(f"Wendland is not positive definite in {dim} dimensions: use Matern.")
    return kernel


def chain_rule(order: Array) -> Iterator[tuple[float, tuple[int, ...], int]]:
    """Terms (factor, powers, k) such that ∂^order φ(|x|) = Σ factor · x^powers · profile(|x|, k)."""
    orders = [int(n) for n in order]
    for pairs in product(*(range(n // 2 + 1) for n in orders)):
        both = list(zip(orders, pairs, strict=True))
        factor = math.prod(math.perm(n, 2 * j) / (math.factorial(j) * 2**j) for n, j in both)
        yield factor, tuple(n - 2 * j for n, j in both), sum(orders) - sum(pairs)


def derivative(kernel: Kernel, x: Array, order: Array, radius: Array | float) -> Array:
    """∂^order of the kernel at the (..., d) differences ``x``, in coordinates divided by ``radius``."""
    r = np.sqrt(np.einsum("...i,...i->...", x, x))
    total = np.zeros(r.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        for factor, powers, k in chain_rule(order):
            term = factor * scaled_profile(kernel, r, k, radius)
            for axis in np.repeat(np.arange(len(powers)), powers):
                term = term * x[..., axis]
            total += np.where(r > 0, term, 0.0) if any(powers) else term
    return total
