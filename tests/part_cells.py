"""The ways in which random parts are meshed: evenly, mapped, in boundary layers and extruded."""

import numpy as np
from meshing import gmsh


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def rounded(value):
    return float(f"{value:.3g}")


def add_field(kind, **settings):
    """A Gmsh size field."""
    fields = gmsh.model.mesh.field
    tag = fields.add(kind)
    for name, value in settings.items():
        (fields.setNumbers if isinstance(value, list) else fields.setNumber)(tag, name, value)
    return tag


def set_spacing(h, per_circle=0):
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", h)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", per_circle)


def map_face(face, cells, stretches, quadrilaterals=True):
    """Mesh a face of four sides in rows and columns; a stretch is the last cell's width over the first's."""
    gmsh.model.occ.synchronize()
    sides = [tag for _, tag in gmsh.model.getBoundary(face, combined=False, oriented=True)]
    for index, side in enumerate(sides):
        count, stretch = cells[index % 2], stretches[index % 2]
        forwards = (side > 0) == (index < 2)
        growth = stretch ** ((1 if forwards else -1) / max(count - 1, 1))
        gmsh.model.mesh.setTransfiniteCurve(abs(side), int(count) + 1, coef=growth)
    gmsh.model.mesh.setTransfiniteSurface(face[0][1])
    if quadrilaterals:
        gmsh.model.mesh.setRecombine(*face[0])


def extrude_in_layers(rng, face, depth):
    """Layers of equal height, or of heights that grow."""
    layers = rng.integers(3, 9)
    tops = np.cumsum(rng.choice([1, rng.uniform(1.2, 2)]) ** np.arange(layers))
    gmsh.model.occ.extrude(face, 0, 0, depth, [1] * layers, list(tops / tops[-1]), recombine=True)


class BoundaryLayer:
    """Rows of cells along a wall, the first of them 5 to 1000 times as long as they are thick.

    They are mapped strips, since Gmsh's own boundary layers come out differently from run to run.
    """

    def __init__(self, rng, h):
        self.h, self.growth, self.quadrilaterals = h, rng.uniform(1.2, 1.6), rng.random() < 0.5
        heights = h / log_uniform(rng, 5, 1000) * self.growth ** np.arange(50)
        heights = heights[(heights < 0.8 * h) & (np.cumsum(heights) < 0.2)]
        self.rows, self.thickness = len(heights), heights.sum()

    def fill(self, strip, distance_from_wall):
        """Mesh a face of four sides, one of which is on the wall."""
        along = []
        for side in gmsh.model.getBoundary([strip], oriented=False):
            ends = gmsh.model.getValue(*side, np.ravel(gmsh.model.getParametrizationBounds(*side))).reshape(2, 3)
            rise = (distance_from_wall(ends[1]) - distance_from_wall(ends[0])) / self.thickness
            if round(rise):
                gmsh.model.mesh.setTransfiniteCurve(side[1], self.rows + 1, coef=self.growth ** round(rise))
            else:
                along.append(side)
        columns = round(np.mean([gmsh.model.occ.getMass(*side) for side in along]) / self.h)
        for _, side in along:
            gmsh.model.mesh.setTransfiniteCurve(side, max(columns, 2) + 1)
        gmsh.model.mesh.setTransfiniteSurface(strip[1])
        if self.quadrilaterals:
            gmsh.model.mesh.setRecombine(*strip)
