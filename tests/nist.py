"""The scalar problems of W. Mitchell, "A collection of 2D elliptic problems for testing adaptive grid refinement
algorithms", Applied Mathematics and Computation 220 (2013), also NISTIR 7668. The parameters are his.
"""

from typing import Any, NamedTuple

import numpy as np

from rbffd import Diffusion, Dirichlet, Exchange, Flux, Identity, Laplacian, Partial
from rbffd.geometry import Box, Polygon

UNIT, SQUARE = Box([0, 0], [1, 1]), Box([-1, -1], [1, 1])


class Case(NamedTuple):
    """``exact`` is ``None`` if no solution is known."""

    domain: Any
    operator: Any
    source: Any
    conditions: Any
    exact: Any

    def error(self, u):
        """The largest at a node, over the range."""
        truth = self.exact(u.cloud.points)
        return np.abs(u.values - truth).max() / np.ptp(truth)


def poisson(domain, u, laplacian):
    return Case(domain, -Laplacian(), lambda x: -laplacian(x), Dirichlet(u), u)


def radial(domain, centre, value, slope, bend):
    """From a function of the distance, and its first two derivatives."""

    def r(x):
        return np.linalg.norm(x - centre, axis=1).clip(1e-30)

    return poisson(domain, lambda x: value(r(x)), lambda x: bend(r(x)) + (x.shape[1] - 1) * slope(r(x)) / r(x))


def analytic(a=10):
    def bump(t):
        return (4 * t * (1 - t)) ** a

    def bend(t):
        return a * (4 * t * (1 - t)) ** (a - 2) * ((a - 1) * (4 - 8 * t) ** 2 - 32 * t * (1 - t))

    return poisson(UNIT, lambda x: bump(x).prod(axis=1), lambda x: (bend(x) * bump(x)[:, ::-1]).sum(axis=1))


def angle(x):
    """From just below 0 to just below 2π, so that rounding does not carry the positive x axis round."""
    return (np.arctan2(x[:, 1], x[:, 0]) + 1e-10) % (2 * np.pi) - 1e-10


def corner(opening):
    """The slit has an opening of 2π less 0.01, since a polygon cannot touch itself."""
    end = np.array([np.cos(opening), np.sin(opening)])
    passed = [
        own for k, own in enumerate([(1, 1), (-1, 1), (-1, -1), (1, -1)]) if (2 * k + 1) * np.pi / 4 < opening - 1e-9
    ]
    power = np.pi / opening

    def u(x):
        return np.linalg.norm(x, axis=1) ** power * np.sin(power * angle(x))

    return poisson(Polygon([(0, 0), (1, 0), *passed, end / np.abs(end).max()]), u, lambda x: 0 * x[:, 0])


def peak(a=1000, centre=(0.5, 0.5), domain=UNIT):
    def value(r):
        return np.exp(-a * r**2)

    return radial(
        domain, centre, value, lambda r: -2 * a * r * value(r), lambda r: (4 * (a * r) ** 2 - 2 * a) * value(r)
    )


def battery():
    domain = Box([0, 0], [8.4, 24], ["left", "right", "bottom", "top"])
    parts = {
        "5": Box([0, 0.8], [8, 23.2]),
        "4": Box([6.1, 0.8], [6.5, 21.2]),
        "3": Box([0, 3.6], [6.1, 18.8]),
        "2": Box([0, 1.6], [6.1, 3.6]) | Box([0, 18.8], [6.1, 21.2]),
    }
    for name, shape in parts.items():
        domain = domain.with_region(name, shape)
    k = {"rest": 25, "2": np.diag([7, 0.8]), "3": np.diag([5, 1e-4]), "4": 0.2, "5": 0.05}
    sides = {"left": Flux(0), "top": Exchange(1, 3), "right": Exchange(2, 1), "bottom": Exchange(3, 1 / 3)}
    return Case(domain, -Diffusion(k), {"2": 1, "3": 1}, sides, None)


def boundary_layer(width):
    def u(x):
        return (1 - np.exp((x - 1) / width)).prod(axis=1) * np.cos(np.pi * x.sum(axis=1))

    def source(x):
        tails, phase = np.exp((x - 1) / width), np.pi * x.sum(axis=1, keepdims=True)
        own, wave, turn = 1 - tails, np.cos(phase), -np.pi * np.sin(phase)
        slopes = (own * turn - tails / width * wave) * own[:, ::-1]
        bends = (-tails / width**2 * wave - 2 * tails / width * turn - np.pi**2 * own * wave) * own[:, ::-1]
        return slopes @ [2, 1] - width * bends.sum(axis=1)

    dx, dy = Partial(1, 0), Partial(0, 1)
    return Case(SQUARE, -width * Laplacian() + 2 * dx + dy, source, Dirichlet(u), u)


def boundary_line(a=0.6):
    return poisson(UNIT, lambda x: np.abs(x[:, 0]) ** a, lambda x: a * (a - 1) * np.abs(x[:, 0]) ** (a - 2))


def oscillatory(waves):
    a = 1 / (waves * np.pi)

    def t(x):
        return 1 / (a + np.linalg.norm(x, axis=1))

    def u(x):
        return np.sin(t(x))

    def source(x):
        return (t(x) ** 2 / np.linalg.norm(x, axis=1) - 2 * t(x) ** 3) * np.cos(t(x))

    return Case(UNIT, -Laplacian() - (lambda x: t(x) ** 4) * Identity(), source, Dirichlet(u), u)


def front(a=50, centre=(-0.05, -0.05), radius=0.7, domain=UNIT):
    def slope(r):
        return a / (1 + (a * (r - radius)) ** 2)

    return radial(
        domain, centre, lambda r: np.arctan(a * (r - radius)), slope, lambda r: -2 * a * (r - radius) * slope(r) ** 2
    )


def inner_line(a, tilt):
    def beyond(x, power):
        distance = x[:, 0] - tilt * (x[:, 1] + 1)
        return np.where(distance > 0, distance.clip(1e-300) ** power, 0.0)

    def wave(x):
        return np.cos(np.pi / 2 * x[:, 1])

    return poisson(
        SQUARE,
        lambda x: wave(x) + beyond(x, a),
        lambda x: a * (a - 1) * (1 + tilt**2) * beyond(x, a - 2) - np.pi**2 / 4 * wave(x),
    )


def intersecting_interfaces():
    """Kellogg's checkerboard, whose solution is as singular as r^0.1."""
    contrast, power, rho, sigma, half = 161.4476387975881, 0.1, np.pi / 4, -14.92256510455152, np.pi / 2
    heights = np.cos(power * np.array([half - sigma, rho, sigma, half - rho]))
    shifts = np.array([half - rho, np.pi - sigma, np.pi + rho, 3 * half + sigma])

    def u(x):
        quarter = (angle(x) // half).astype(int).clip(0, 3)
        r = np.linalg.norm(x, axis=1)
        return np.where(r > 1e-10, r**power, 0) * heights[quarter] * np.cos(power * (angle(x) - shifts[quarter]))

    domain = SQUARE.with_region("odd", UNIT).with_region("odd", Box([-1, -1], [0, 0]))
    return Case(domain, -Diffusion({"odd": contrast, "rest": 1}), 0, Dirichlet(u), u)


def multiple():
    width = 0.01
    layer = poisson(None, lambda x: np.exp(-(1 + x[:, 1]) / width), lambda x: np.exp(-(1 + x[:, 1]) / width) / width**2)
    parts = corner(1.5 * np.pi), front(200, (0, -0.75), 0.75), peak(1000, (-(5**0.5) / 4, -0.25)), layer
    return poisson(
        parts[0].domain, lambda x: sum(p.exact(x) for p in parts), lambda x: -sum(p.source(x) for p in parts)
    )


CASES = {
    "analytic": analytic(),
    "corner, π + 0.01": corner(np.pi + 0.01),
    "corner, 5π/4": corner(1.25 * np.pi),
    "corner, 3π/2": corner(1.5 * np.pi),
    "corner, 7π/4": corner(1.75 * np.pi),
    "slit": corner(2 * np.pi - 0.01),
    "peak, mild": peak(),
    "peak, sharp": peak(1e5, (0.51, 0.117)),
    "battery": battery(),
    "boundary layer, mild": boundary_layer(0.1),
    "boundary layer, strong": boundary_layer(1e-3),
    "boundary line singularity": boundary_line(),
    "oscillatory, mild": oscillatory(10),
    "oscillatory, strong": oscillatory(50),
    "front, mild": front(20),
    "front, slope 50": front(),
    "front, steep": front(1000),
    "front, asymmetric": front(1000, (1.5, 0.25), 0.92),
    "well": front(50, (0.5, 0.5), 0.25),
    "inner line, 2.5": inner_line(2.5, 0),
    "inner line, 1.1": inner_line(1.1, 0),
    "inner line, slanted": inner_line(1.5, 0.6),
    "intersecting interfaces": intersecting_interfaces(),
    "multiple difficulties": multiple(),
}
