"""Bodies of several materials, as meshes and as shapes, with their exact solutions."""

import functools

import numpy as np
from meshing import gmsh, mesh_of

import rbffd
from rbffd.geometry import Ball, Box

RADIUS = 0.5
KINDS = ["mesh", "grid", "scatter"]
SIDES = ["x0", "x1", "y0", "y1", "z0", "z1"]


def name_model(dim, region_of):
    """Name each cell entity by a function of its bounding box, and the outer boundary by its flat sides."""
    gmsh.model.occ.synchronize()
    groups, solids = {}, gmsh.model.getEntities(dim)
    lowest = np.array(gmsh.model.getBoundingBox(-1, -1)[:3])
    for entity in solids:
        box = np.reshape(gmsh.model.getBoundingBox(*entity), (2, 3))[:, :dim]
        groups.setdefault((dim, region_of(*box)), []).append(entity[1])
    for entity in gmsh.model.getBoundary(solids, oriented=False):
        low, high = np.reshape(gmsh.model.getBoundingBox(*entity), (2, 3))
        flat = np.flatnonzero((high - low)[:dim] < 1e-5)
        name = SIDES[2 * flat[0] + int(low[flat[0]] > lowest[flat[0]] + 1e-5)] if flat.size else "curved"
        groups.setdefault((dim - 1, name), []).append(entity[1])
    for (own_dim, name), tags in groups.items():
        gmsh.model.addPhysicalGroup(own_dim, tags, name=name)


def box(occ, low, high):
    sizes = np.subtract(high, low)
    return (2, occ.addRectangle(*low, 0, *sizes)) if len(low) == 2 else (3, occ.addBox(*low, *sizes))


@functools.cache
def inclusion(kind, h, dim=2, **options):
    """[-1, 1]^d, with the regions core, a ball round the origin, and matrix."""
    if kind != "mesh":
        cube, ball = Box([-1] * dim, [1] * dim, SIDES[: 2 * dim]), Ball([0] * dim, RADIUS)
        return getattr(rbffd, kind)(cube.with_region("matrix", cube).with_region("core", ball), h)

    def build(occ):
        ball = occ.addDisk(0, 0, 0, RADIUS, RADIUS) if dim == 2 else occ.addSphere(0, 0, 0, RADIUS)
        occ.fragment([box(occ, [-1] * dim, [1] * dim)], [(dim, ball)])
        name_model(dim, lambda low, high: "core" if high[0] < 0.9 else "matrix")

    return mesh_of(build, dim, h, **options)


@functools.cache
def half_disk(kind, h):
    """The right half of the unit disk, with the groups x0 and curved."""
    if kind != "mesh":
        return getattr(rbffd, kind)(Ball([0, 0], 1, "curved") & Box([0, -2], [2, 2], "x0"), h)

    def build(occ):
        occ.intersect([(2, occ.addDisk(0, 0, 0, 1, 1))], [box(occ, [0, -2], [2, 2])])
        name_model(2, lambda *_: "body")

    return mesh_of(build, 2, h)


def in_field(contrast):
    """The potential round a ball of this relative conductivity, in a unit field along x."""

    def potential(x):
        dim, radii = x.shape[1], np.linalg.norm(x, axis=1).clip(RADIUS)
        return x[:, 0] * (1 - (contrast - 1) / (contrast + dim - 1) * (RADIUS / radii) ** dim)

    return potential


@functools.cache
def blocks(kind, h, *parts, **options):
    """Boxes (name, lower, upper) that together fill one."""
    names, lows, highs = zip(*parts, strict=True)
    dim = len(lows[0])
    if kind != "mesh":
        domain = Box(np.min(lows, axis=0), np.max(highs, axis=0), SIDES[: 2 * dim])
        for name, low, high in parts:
            domain = domain.with_region(name, Box(low, high))
        return getattr(rbffd, kind)(domain, h)

    def build(occ):
        first, *others = (box(occ, low, high) for _, low, high in parts)
        if others:
            occ.fragment([first], others)
        name_model(dim, lambda *own: names[np.abs(np.stack([lows, highs], axis=1) - own).sum(axis=(1, 2)).argmin()])

    return mesh_of(build, dim, h, **options)


def cube(kind, h, dim=2, **options):
    return blocks(kind, h, ("body", (0,) * dim, (1,) * dim), **options)


def layers(kind, h, edges, dim=2, names="abc", **options):
    """A wall of unit height with layers between these x."""
    rest = dim - 1
    parts = [(name, (a, *[0] * rest), (b, *[1] * rest)) for name, a, b in zip(names, edges, edges[1:], strict=False)]
    return blocks(kind, h, *parts, **options)


def checkerboard(kind, h, **options):
    """[-1, 1]², with the region a in the first and third quadrant, and b in the others."""
    corners = {(0, 0): "a", (-1, 0): "b", (-1, -1): "a", (0, -1): "b"}
    return blocks(kind, h, *((name, (x, y), (x + 1, y + 1)) for (x, y), name in corners.items()), **options)


def kellogg(contrast):
    """R. B. Kellogg's singular solution on the checkerboard, where a conducts so much better than b."""
    power = 4 / np.pi * np.arctan(contrast**-0.5)

    def solution(x):
        turns = np.arctan2(x[:, 1], x[:, 0]) % (2 * np.pi)
        quadrant = np.minimum(turns // (np.pi / 2), 3).astype(int)
        angles = power * (turns - (quadrant + 0.5) * np.pi / 2)
        profile = np.where(quadrant % 2, -np.sqrt(contrast) * np.sin(angles), np.cos(angles))
        return np.linalg.norm(x, axis=1) ** power * np.where(quadrant < 2, profile, -profile)

    return solution


def error(solution, truth):
    """The largest at a node, over the range of the truth."""
    values = truth(solution.cloud.points)
    return np.abs(solution.values - values).max() / np.ptp(values)
