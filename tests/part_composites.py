"""The shapes of random parts that have several materials, electrodes or films, each about one unit across.

A shape draws its measures from ``rng``, builds itself in the open Gmsh model in two or three dimensions, and returns
its layout.
"""

import dataclasses

import numpy as np
from meshing import gmsh
from part_cells import log_uniform, set_spacing

occ = gmsh and gmsh.model.occ


@dataclasses.dataclass
class Layout:
    """The tags of each material and of each side that may get a condition; ``load`` names a family of conditions."""

    regions: dict
    sides: dict
    load: str


def _spacing(rng, dim):
    return log_uniform(rng, 0.028, 0.1) if dim == 2 else log_uniform(rng, 0.09, 0.17)


def _size(rng, dim):
    return np.array([rng.uniform(1, 1.8), 1, rng.uniform(0.6, 1)])[:dim]


def _box(low, high):
    widths = np.subtract(high, low)
    return (2, occ.addRectangle(*low, 0, *widths)) if len(low) == 2 else (3, occ.addBox(*low, *widths))


def _slab(size, bottom, top, start=0, end=1):
    """A box between two heights, over the whole depth and between two fractions of the length."""
    return _box([start * size[0], bottom, 0][: len(size)], [end * size[0], top, *size[2:]])


def _ball(centre, radius):
    return (2, occ.addDisk(*centre, 0, radius, radius)) if len(centre) == 2 else (3, occ.addSphere(*centre, radius))


def _prism(corners, depths):
    """A polygon, which in 3D is extruded between two depths."""
    points = [occ.addPoint(x, y, depths[0] if len(depths) else 0) for x, y in corners]
    lines = [occ.addLine(start, end) for start, end in zip(points, points[1:] + points[:1], strict=True)]
    face = 2, occ.addPlaneSurface([occ.addCurveLoop(lines)])
    return occ.extrude([face], 0, 0, depths[1] - depths[0])[1] if len(depths) else face


def _sheet(rng, size, start, end, height, rise=0, may_cross=False):
    """A segment between two fractions of the length, which in 3D is extruded through some of the depth.

    If it ``may_cross``, it sometimes takes the whole depth. An electrode must not, since it would touch its shield.
    """
    crosses = len(size) == 2 or (may_cross and rng.random() < 0.4)
    near, far = (0, 1) if crosses else (rng.uniform(0.2, 0.35), rng.uniform(0.65, 0.8))
    ends = [occ.addPoint(x * size[0], y, near * size[-1]) for x, y in ((start, height), (end, height + rise))]
    line = 1, occ.addLine(*ends)
    return line if len(size) == 2 else occ.extrude([line], 0, 0, (far - near) * size[2])[1]


def _glue(pieces, sheets=None):
    """The tags of the regions and of the sheets, once they share their sides. A later piece takes an overlap."""
    named = pieces | (sheets or {})
    first, *others = named.values()
    children = dict(zip(named, occ.fragment([first], others)[1], strict=True))
    occ.synchronize()
    owners = {tag: name for name in pieces for _, tag in children[name]}
    regions = {name: [tag for tag in owners if owners[tag] == name] for name in pieces}
    return regions, {name: [tag for _, tag in children[name]] for name in sheets or {}}


def _on_plane(dim, axis, value):
    boxes = {tag: np.reshape(gmsh.model.getBoundingBox(dim - 1, tag), (2, 3)) for _, tag in occ.getEntities(dim - 1)}
    return [tag for tag, box in boxes.items() if np.allclose(box[:, axis], value, atol=1e-5)]


def _heated_block(rng, size, pieces, h, load="heat", per_circle=0):
    """A block with pieces in it, whose hot and cold sides face each other."""
    dim, axis = len(size), int(rng.random() < 0.65)
    regions, _ = _glue({"body": _slab(size, 0, 1), **pieces})
    set_spacing(h, per_circle)
    gmsh.option.setNumber("Mesh.RecombineAll", dim == 2 and rng.random() < 0.2)
    hot, cold = rng.permutation([0, size[axis]])
    return Layout(regions, {"hot": _on_plane(dim, axis, hot), "cold": _on_plane(dim, axis, cold)}, load)


def inclusion(rng, dim):
    """A rectangle or another polygon of three to six corners."""
    size, count = _size(rng, dim), rng.integers(3, 7)
    if rng.random() < 0.5:
        offsets = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * rng.uniform(0.06, 0.28, 2)
    else:
        turns = 2 * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count) + rng.random()) / count
        offsets = rng.uniform(0.15, 0.33) * np.c_[np.cos(turns), np.sin(turns)]
    depths = size[2] * np.array([rng.choice([0, 0.25]), rng.choice([0.7, 1])]) if dim == 3 else []
    insert = _prism(size[:2] * rng.uniform(0.42, 0.58, 2) + offsets, depths)
    return _heated_block(rng, size, {"insert": insert}, _spacing(rng, dim))


def round_inclusion(rng, dim):
    """One ball, or in 2D sometimes two that are close."""
    size = _size(rng, dim)
    centre, radius = size * rng.uniform(0.44, 0.56, dim), size.min() * log_uniform(rng, 0.03 * (dim - 1), 0.35)
    pieces = {"insert": _ball(centre, radius)}
    if dim == 2 and radius < 0.18 and rng.random() < 0.5:
        pieces["second"] = _ball(centre + [1.6 * radius + log_uniform(rng, 0.01, 0.07), 0], 0.6 * radius)
    return _heated_block(rng, size, pieces, _spacing(rng, dim), per_circle=rng.integers(9, 36 // (dim - 1)))


def junction(rng, dim):
    """Three materials that meet in a T or a Y."""
    size = _size(rng, dim)
    length, height, depths = size[0], rng.uniform(0.35, 0.65), [0, size[2]] if dim == 3 else []
    left, right, lean = rng.uniform(-0.25, 0.25, 3) * rng.integers(2)
    x = length * rng.uniform(0.35, 0.65)
    pieces = {
        "left": _prism([(0, height + left), (x, height), (x + lean, 1), (0, 1)], depths),
        "right": _prism([(x, height), (length, height + right), (length, 1), (x + lean, 1)], depths),
    }
    return _heated_block(rng, size, pieces, _spacing(rng, dim))


def _coat_thickness(rng, h):
    """What the mesher fills with one cell, or with two."""
    return h * rng.choice([log_uniform(rng, 0.15, 1), 1.8])


def coating(rng, dim):
    """A thin straight layer on a side or under the surface, over the whole length or a part of it."""
    size, h = _size(rng, dim), _spacing(rng, dim)
    top = rng.choice([1, 1, rng.uniform(0.45, 0.75)])
    extent = (0, 1) if rng.random() < 0.5 else (rng.choice([0, 0.25]), rng.uniform(0.55, 0.8))
    coat = _slab(size, top - _coat_thickness(rng, h), top, *extent)
    return _heated_block(rng, size, {"coat": coat}, h, load=rng.choice(["heat", "cooling"]))


def curved_coating(rng, dim):
    """A thin layer round an inclusion, or the lining of a hole."""
    size, h = _size(rng, dim).clip(1), _spacing(rng, dim)
    centre, outer = size * rng.uniform(0.46, 0.54, dim), rng.uniform(0.22, 0.38)
    pieces = {"coat": _ball(centre, outer), "core": _ball(centre, max(outer - _coat_thickness(rng, h), outer / 2))}
    layout = _heated_block(rng, size, pieces, h, per_circle=12)
    if rng.random() < 0.5:
        core = [(dim, tag) for tag in layout.regions.pop("core")]
        layout.sides["hot"] = [tag for _, tag in gmsh.model.getBoundary(core, oriented=False)]
        occ.remove(core)
        occ.synchronize()
    return layout


def layers(rng, dim):
    """Two or three layers whose ends are cooled."""
    size = _size(rng, dim)
    pieces = {"middle": _slab(size, rng.uniform(0.15, 0.5), 1)}
    if rng.random() < 0.6:
        pieces["upper"] = _slab(size, rng.uniform(0.6, 0.88), 1)
    return _heated_block(rng, size, pieces, _spacing(rng, dim), load="cooling")


def _with_electrodes(rng, size, pieces, sheets):
    regions, sides = _glue({"body": _slab(size, 0, 1), **pieces}, sheets)
    set_spacing(_spacing(rng, len(size)))
    return Layout(regions, sides | {"cold": _on_plane(len(size), 1, 0)}, "voltage")


def electrode(rng, dim):
    """One sheet inside a material, level or sloping, or the two plates of a capacitor."""
    size, start, end = _size(rng, dim), rng.uniform(0.15, 0.42), rng.uniform(0.58, 0.85)
    rise = rng.uniform(-0.08, 0.25) * rng.integers(2)
    sheets = {"live": _sheet(rng, size, start, end, rng.uniform(0.52, 0.65), rise)}
    if rng.random() < 0.4:
        sheets["counter"] = _sheet(rng, size, start, end, rng.uniform(0.25, 0.4))
    return _with_electrodes(rng, size, {}, sheets)


def strip(rng, dim):
    """One sheet on the interface of two materials, or two side by side."""
    size, height = _size(rng, dim), rng.uniform(0.12, 0.55)
    sheets = {"live": _sheet(rng, size, rng.uniform(0.15, 0.35), rng.uniform(0.45, 0.55), height)}
    if rng.random() < 0.4:
        sheets["counter"] = _sheet(rng, size, rng.uniform(0.6, 0.68), rng.uniform(0.78, 0.88), height)
    return _with_electrodes(rng, size, {"board": _slab(size, 0, height)}, sheets)


def film(rng, dim):
    """A side on a part of which the film coefficient is different, sometimes that of a coat."""
    size, h = _size(rng, dim), _spacing(rng, dim)
    pieces = {"coat": _slab(size, 1 - _coat_thickness(rng, h), 1)} if rng.random() < 0.3 else {}
    sheet = _sheet(rng, size, rng.choice([0, rng.uniform(0.15, 0.4)]), rng.uniform(0.5, 0.8), 1, may_cross=True)
    regions, sides = _glue({"body": _slab(size, 0, 1), **pieces}, {"film": sheet})
    set_spacing(h)
    return Layout(regions, sides | {"hot": _on_plane(dim, 1, 0)}, "film")


SHAPES = [inclusion, coating, strip, junction, curved_coating, film, round_inclusion, layers, electrode]
