"""The shapes of random parts, each about one unit across.

A shape draws its measures from ``rng``, builds itself in the open Gmsh model and says how it is to be meshed. It may
return the centre of the side that it was made to try, such as a hole or a patch, which is then likely to be heated.
"""

from itertools import pairwise

import numpy as np
from meshing import gmsh
from part_cells import BoundaryLayer, add_field, extrude_in_layers, log_uniform, map_face, set_spacing

occ = gmsh and gmsh.model.occ


def _polygon(corners):
    points = [occ.addPoint(x, y, 0) for x, y in corners]
    lines = [occ.addLine(start, end) for start, end in zip(points, points[1:] + points[:1], strict=True)]
    return [(2, occ.addPlaneSurface([occ.addCurveLoop(lines)]))]


def _disk(x, y, radius):
    return [(2, occ.addDisk(x, y, 0, radius, radius))]


def _cut(body, tool):
    return occ.cut(body, tool)[0]


def _nearest_corner(*place):
    tags = [tag for _, tag in gmsh.model.getEntities(0)]
    return min(tags, key=lambda tag: np.linalg.norm(gmsh.model.getValue(0, tag, [])[:2] - place))


# Faces, which plane parts mesh and solid parts extrude.


def _notched(rng, square):
    length, depth, half = rng.uniform(1.2, 2.2), rng.uniform(0.2, 0.7), log_uniform(rng, 0.02, 0.25)
    x = length * rng.uniform(0.35, 0.65)
    root = [(x + half, 1 - depth), (x - half, 1 - depth)] if square else [(x, 1 - depth)]
    return _polygon([(0, 0), (length, 0), (length, 1), (x + half, 1), *root, (x - half, 1), (0, 1)])


def _ell(width, height, upright, foot):
    return _polygon([(0, 0), (width, 0), (width, foot), (upright, foot), (upright, height), (0, height)])


def _random_ell(rng):
    return _ell(*rng.uniform(1, 1.6, 2), *rng.uniform(0.25, 0.7, 2))


def _stepped(rng):
    length, riser = rng.uniform(1.5, 2.5), rng.uniform(0.1, 0.5)
    return _ell(length, 0.7, length * rng.uniform(0.3, 0.7), 0.7 - riser)


def _rounded_ell(rng, upright, foot, radius):
    face = _ell(*rng.uniform(1.1, 1.5, 2), upright, foot)
    fill = _cut(
        [(2, occ.addRectangle(upright, foot, 0, radius, radius))], _disk(upright + radius, foot + radius, radius)
    )
    return occ.fuse(face, fill)[0]


def _comb(rng, count, thickness):
    gap, base, height = rng.uniform(0.1, 0.3), rng.uniform(0.12, 0.3), rng.uniform(0.35, 0.8)
    length = count * (thickness + gap) + gap
    corners = [(0, 0), (length, 0), (length, base)]
    for right in length - gap - (thickness + gap) * np.arange(count):
        left = right - thickness
        corners += [(right, base), (right, base + height), (left, base + height), (left, base)]
    return _polygon([*corners, (0, base)]), (length / 2, 0)


def _patched(rng, length, height):
    """A rectangle whose lower side is in three pieces, and the centre of the middle one."""
    x, half = length * rng.uniform(0.3, 0.7), length * rng.uniform(0.04, 0.2)
    return _polygon([(0, 0), (x - half, 0), (x + half, 0), (length, 0), (length, height), (0, height)]), (x, 0)


def _sector(inner, outer, angle):
    spoke = occ.addLine(occ.addPoint(inner, 0, 0), occ.addPoint(outer, 0, 0))
    return [entity for entity in occ.revolve([(1, spoke)], 0, 0, 0, 0, 0, 1, angle) if entity[0] == 2]


def _trapezoid(rng):
    length, lean = rng.uniform(1, 2), rng.uniform(-0.3, 0.3) * rng.integers(2)
    return _polygon([(0, 0), (length, 0), (length + lean, rng.uniform(0.5, 1.4)), (0, 1)])


# Plane parts.


def notch(rng):
    _notched(rng, square=False)
    set_spacing(log_uniform(rng, 0.03, 0.1))


def slot(rng):
    _notched(rng, square=True)
    set_spacing(log_uniform(rng, 0.03, 0.1))


def ell(rng):
    _random_ell(rng)
    set_spacing(log_uniform(rng, 0.025, 0.09))
    gmsh.option.setNumber("Mesh.RecombineAll", rng.random() < 0.3)


def tee(rng):
    left, right, stem, bar = *rng.uniform(0.3, 0.8, 2), *rng.uniform(0.15, 0.5, 2)
    under = [(-left, 1 - bar), (0, 1 - bar), (0, 0), (stem, 0), (stem, 1 - bar), (stem + right, 1 - bar)]
    _polygon([*under, (stem + right, 1), (-left, 1)])
    set_spacing(log_uniform(rng, 0.02, 0.07))


def step(rng):
    _stepped(rng)
    set_spacing(log_uniform(rng, 0.025, 0.09))


def patch(rng):
    _, centre = _patched(rng, rng.uniform(1, 2), rng.uniform(0.4, 1))
    set_spacing(log_uniform(rng, 0.025, 0.08))
    return centre


def pinhole(rng):
    centre = rng.uniform(0.25, 0.75, 2)
    _cut([(2, occ.addRectangle(0, 0, 0, rng.uniform(1, 1.8), 1))], _disk(*centre, log_uniform(rng, 0.002, 0.1)))
    set_spacing(log_uniform(rng, 0.04, 0.12), per_circle=rng.integers(7, 25))
    return centre


def ligament(rng):
    length, radius, gap = rng.uniform(1.2, 2), rng.uniform(0.25, 0.45), log_uniform(rng, 0.01, 0.08)
    centre = length * rng.uniform(0.42, 0.58), radius + gap
    _cut([(2, occ.addRectangle(0, 0, 0, length, 1))], _disk(*centre, radius))
    set_spacing(log_uniform(rng, 0.025, 0.08))
    return centre


def fins(rng):
    h = log_uniform(rng, 0.018, 0.05)
    _, base = _comb(rng, rng.integers(2, 6), h * rng.uniform(1, 4))
    set_spacing(h)
    return base


def graded(rng):
    """Cells 10 to 300 times smaller at one corner than far from it."""
    _notched(rng, square=False) if rng.random() < 0.4 else _random_ell(rng)
    h, growth = log_uniform(rng, 0.06, 0.2), rng.uniform(0.12, 0.5)
    set_spacing(h)
    corner = _nearest_corner(0.7, 0.5) if rng.random() < 0.7 else _nearest_corner(0, 0)
    distance = add_field("Distance", PointsList=[corner])
    sizes = {"SizeMin": h / log_uniform(rng, 10, 300), "SizeMax": h, "DistMin": 0, "DistMax": h / growth}
    gmsh.model.mesh.field.setAsBackgroundMesh(add_field("Threshold", InField=distance, **sizes))
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)


def layer(rng):
    """A boundary layer on a straight wall, which has a patch."""
    length, h = rng.uniform(1, 2), log_uniform(rng, 0.04, 0.1)
    rows = BoundaryLayer(rng, h)
    cuts = length * np.array([0, rng.uniform(0.2, 0.45), rng.uniform(0.55, 0.8), 1])
    strips = [(2, occ.addRectangle(left, 0, 0, right - left, rows.thickness)) for left, right in pairwise(cuts)]
    core = occ.addRectangle(0, rows.thickness, 0, length, rng.uniform(0.4, 0.9))
    _, (_, *glued) = occ.fragment([(2, core)], strips)
    set_spacing(h)
    for (strip,) in glued:
        rows.fill(strip, lambda point: point[1])
    return cuts[1:3].mean(), 0


def curved_layer(rng):
    """A boundary layer round a hole."""
    radius, h = rng.uniform(0.15, 0.35), log_uniform(rng, 0.04, 0.1)
    rows = BoundaryLayer(rng, h)
    halves = [_sector(radius, radius + rows.thickness, angle)[0] for angle in (np.pi, -np.pi)]
    sheet = occ.addRectangle(*rng.uniform(-0.85, -0.65, 2), 0, rng.uniform(1.5, 2.2), 1.5)
    _, (_, *glued) = occ.fragment(_cut([(2, sheet)], _disk(0, 0, radius + rows.thickness)), halves)
    set_spacing(h)
    for (strip,) in glued:
        rows.fill(strip, lambda point: np.linalg.norm(point) - radius)
    return 0, 0


def mapped(rng):
    stretches = [log_uniform(rng, 1, 100) ** rng.choice([-1, 1]) for _ in range(2)]
    map_face(_trapezoid(rng), rng.integers(12, 45, 2), stretches, quadrilaterals=rng.random() < 0.8)


def elbow(rng):
    """A mapped sector of a ring."""
    face = _sector(rng.uniform(0.15, 0.6), 1, rng.uniform(0.8, 3))
    stretches = [log_uniform(rng, 1, 30) ** rng.choice([-1, 1]) for _ in range(2)]
    map_face(face, rng.integers(14, 45, 2), stretches, quadrilaterals=rng.random() < 0.7)


def wall(rng):
    """A flat or folded strip, one or two cells thick."""
    h = log_uniform(rng, 0.008, 0.03)
    thickness = h * rng.choice([rng.uniform(0.5, 1), 2])
    if rng.random() < 0.5:
        _patched(rng, rng.uniform(1, 2), thickness)
    else:
        _ell(*rng.uniform(0.7, 1.5, 2), thickness, thickness)
    set_spacing(h)


def curved_wall(rng):
    h = log_uniform(rng, 0.008, 0.03)
    _sector(0.7, 0.7 + h * rng.choice([rng.uniform(0.5, 1), 2]), rng.uniform(1.5, 5))
    set_spacing(h)
    gmsh.option.setNumber("Mesh.RecombineAll", rng.random() < 0.3)


def fillet(rng):
    _rounded_ell(rng, *rng.uniform(0.25, 0.6, 2), log_uniform(rng, 0.015, 0.35))
    set_spacing(log_uniform(rng, 0.025, 0.08), per_circle=rng.choice([0, 12, 24]))


def bracket(rng):
    """A rounded angle with a bolt hole in each leg."""
    leg = rng.uniform(0.25, 0.5)
    face, radius = _rounded_ell(rng, leg, leg, rng.uniform(0.05, 0.25)), leg * rng.uniform(0.12, 0.35)
    _cut(face, _disk(0.85, leg / 2, radius) + _disk(leg / 2, 0.85, radius))
    set_spacing(log_uniform(rng, 0.025, 0.08), per_circle=rng.integers(8, 20))
    return 0.85, leg / 2


# Solid parts.


def solid_step(rng):
    face = _stepped(rng) if rng.random() < 0.6 else _notched(rng, square=rng.random() < 0.5)
    occ.extrude(face, 0, 0, rng.uniform(0.3, 0.8))
    set_spacing(log_uniform(rng, 0.08, 0.18))


def solid_bracket(rng):
    leg, depth = rng.uniform(0.12, 0.3), rng.uniform(0.5, 0.8)
    face = _rounded_ell(rng, leg, leg, rng.uniform(0.1, 0.25)) if rng.random() < 0.6 else _ell(1.3, 1.2, leg, leg)
    body = [entity for entity in occ.extrude(face, 0, 0, depth) if entity[0] == 3]
    _cut(body, [(3, occ.addCylinder(0.82, -1, depth / 2, 0, 2, 0, rng.uniform(0.08, 0.16)))])
    set_spacing(log_uniform(rng, 0.07, 0.16), per_circle=rng.integers(7, 13))
    return 0.82, leg / 2, depth / 2


def tube(rng):
    bore = rng.uniform(0.15, 0.4)
    offset = (0.5 - bore) * rng.uniform(0, 0.4)
    occ.extrude(_cut(_disk(0, 0, 0.5), _disk(offset, 0, bore)), 0, 0, rng.uniform(0.6, 1.6))
    set_spacing(log_uniform(rng, 0.08, 0.16), per_circle=10)


def solid_fins(rng):
    h, depth = log_uniform(rng, 0.055, 0.09), rng.uniform(0.25, 0.5)
    face, base = _comb(rng, rng.integers(2, 4), h * rng.uniform(1, 3))
    occ.extrude(face, 0, 0, depth)
    set_spacing(h)
    return *base, depth / 2


def plate(rng):
    """One or two cells thick, with a round patch on one face."""
    h, centre, radius = log_uniform(rng, 0.05, 0.11), rng.uniform(0.35, 0.65, 2), rng.uniform(0.12, 0.25)
    body = occ.addBox(0, 0, 0, rng.uniform(1, 1.5), 1, h * rng.uniform(0.4, 2))
    occ.fragment([(3, body)], _disk(*centre, radius))
    set_spacing(h)
    return centre


def shell(rng):
    """A curved wall, one or two cells thick."""
    h = log_uniform(rng, 0.05, 0.1)
    occ.extrude(_sector(0.6, 0.6 + h * rng.uniform(0.4, 2), rng.uniform(1.2, 4)), 0, 0, rng.uniform(0.4, 1))
    set_spacing(h)


def cavity(rng):
    centre, radius = rng.uniform(0.42, 0.58, 3), log_uniform(rng, 0.03, 0.35)
    _cut([(3, occ.addBox(0, 0, 0, rng.uniform(1, 1.4), 1, 1))], [(3, occ.addSphere(*centre, radius))])
    set_spacing(log_uniform(rng, 0.1, 0.22), per_circle=rng.integers(8, 15))
    return centre


def wedges(rng):
    face = _random_ell(rng) if rng.random() < 0.5 else _cut(_trapezoid(rng), _disk(0.5, 0.35, rng.uniform(0.1, 0.2)))
    extrude_in_layers(rng, face, rng.uniform(0.2, 0.8))
    set_spacing(log_uniform(rng, 0.07, 0.15), per_circle=10)


def hexahedra(rng):
    """Mapped blocks, straight or curved, or an angle paved with quadrilaterals."""
    form = rng.choice(["block", "elbow", "angle"])
    if form == "elbow":
        face = _sector(rng.uniform(0.3, 0.6), 1, rng.uniform(0.8, 2))
    else:
        face = _trapezoid(rng) if form == "block" else _random_ell(rng)
    extrude_in_layers(rng, face, rng.uniform(0.3, 0.8))
    if form == "angle":
        set_spacing(log_uniform(rng, 0.07, 0.15))
        gmsh.model.mesh.setRecombine(*face[0])
    else:
        map_face(face, rng.integers(7, 15, 2), [log_uniform(rng, 1, 8), log_uniform(rng, 1, 8)])
