"""Points on closed surfaces and curves, with their exact normals and curvature."""

import exact
import numpy as np


def sphere(n):
    k = np.arange(n) + 0.5
    z, angle = 1 - 2 * k / n, np.pi * (1 + 5**0.5) * k
    x = np.column_stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])
    return x, x.copy(), np.full(n, 2.0)


def torus(n, tube=0.4):
    rings = 2 * round((n * tube) ** 0.5 / 2)
    phi, theta = (a.ravel() for a in np.meshgrid(np.arange(n // rings), np.arange(rings)))
    phi, theta = 2 * np.pi * (phi + 0.5 * theta) / (n // rings), 2 * np.pi * theta / rings
    normals = np.column_stack([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), np.sin(theta)])
    x = np.column_stack([np.cos(phi), np.sin(phi), 0 * phi]) + tube * normals
    return x, normals, 1 / tube + np.cos(theta) / (1 + tube * np.cos(theta))


def torus_grid(around, across):
    """The torus with radii 2 and 1, on a grid in its two angles, which are returned too."""
    t, p = 2 * np.pi * np.indices((around, across)).reshape(2, -1) / [[around], [across]]
    normals = np.column_stack([np.cos(p) * np.cos(t), np.cos(p) * np.sin(t), np.sin(p)])
    x = 2 * np.column_stack([np.cos(t), np.sin(t), 0 * t]) + normals
    return (x, normals, 1 + np.cos(p) / (2 + np.cos(p))), (t, p)


def ellipsoid(directions, axes):
    """Unit vectors stretched by the axes, in 2D or 3D."""
    x, squares = directions * axes, np.square(axes)
    length = np.linalg.norm(x / squares, axis=1)
    normals = x / squares / length[:, None]
    return x, normals, ((1 - normals**2) / squares).sum(axis=1) / length


def globe(latitudes, longitudes, poles):
    """Unit vectors on a latitude-longitude grid, whose first ring lies round the pole or round a hole."""
    polar = np.pi / latitudes * (np.arange(1, latitudes) if poles else np.arange(latitudes) + 0.5)
    polar, angle = (a.ravel() for a in np.meshgrid(polar, 2 * np.pi / longitudes * np.arange(longitudes)))
    x = np.column_stack([np.sin(polar) * np.cos(angle), np.sin(polar) * np.sin(angle), np.cos(polar)])
    return np.vstack([x, [[0, 0, 1], [0, 0, -1]]]) if poles else x


def _bumpy(directions, height):
    """The level set |x|² + height · sin(w · x) = 1, which is not algebraic."""
    w, radius = np.array([3.0, 2.0, 1.5])[: directions.shape[1]], np.ones(len(directions))
    for _ in range(200):
        radius = np.sqrt(1 - height * np.sin(radius * (directions @ w)))
    x = radius[:, None] * directions
    slope = 2 * x + height * np.cos(x @ w)[:, None] * w
    length = np.linalg.norm(slope, axis=1)
    normals = slope / length[:, None]
    return x, normals, (2 * len(w) - 2 - height * np.sin(x @ w) * (w @ w - (normals @ w) ** 2)) / length


def bumpy(n, height=0.15):
    return _bumpy(sphere(n)[0], height)


def wavy(n, height=0.15):
    t = 2 * np.pi * (np.arange(n) + np.random.default_rng(0).uniform(-0.2, 0.2, n)) / n
    return _bumpy(np.column_stack([np.cos(t), np.sin(t)]), height)


def laplacian(x, normals, curvature):
    """The Laplace-Beltrami operator on ``exact.u``."""
    wave, growth, phase, exponential = exact._parts(x)
    across = (normals @ growth) ** 2 * exponential - (normals @ wave) ** 2 * np.sin(phase)
    return exact.laplacian(x) - across - curvature * exact.flux(x, normals)
