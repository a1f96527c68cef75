"""Problems with exact solutions that cross the kinds of nodes, regions, conditions, coordinates and influence sets.

The domain is a unit box, and the equation is -div(k grad u) + c u = f. The solution is a polynomial of degree six or
more in each region, so the default degree does not reproduce it, and a problem file can spell it out.

combinations.csv has the errors that rbffd reaches on them. ``python tests/combinations.py`` writes it anew.
"""

import csv
import functools
import itertools
import random
from dataclasses import dataclass
from pathlib import Path

import composites
import numpy as np
from exact_calculus import Polynomial, ball_rule, box_rule
from meshing import mesh_of

import rbffd
from rbffd.geometry import Ball, Box

CONTRAST = 5.0
"""The conductivity of the region "insert". That of the region "matrix" is 1."""

RADIUS = 0.3
"""Of an insert that is a ball in the middle of the box."""

LAYER = 0.4
"""The thickness of an insert that lies along the side x1."""

SPACINGS = {1: 0.025, 2: 0.06, 3: 0.17}
CURVATURES = {"cartesian": 0, "axisymmetric": 1, "spherical": 2}
ROBIN_A, ROBIN_B, TRANSFER = 2.0, 0.5, 3.0


@functools.cache
def _cloud(nodes, dim, region, start):
    if nodes == "bare":
        full = _cloud("scatter", dim, region, start)
        return rbffd.NodeCloud(full.points, full.boundary, full.groups, full.normals)
    low, insert = np.eye(dim)[0] * start, _insert(dim, region, start)
    if nodes != "mesh":
        domain = Box(low, low + 1, composites.SIDES[: 2 * dim])
        if insert:
            shape = Ball(low + 0.5, RADIUS) if region == "inner" else Box(*insert)
            domain = domain.with_region("matrix", domain).with_region("insert", shape)
        return getattr(rbffd, nodes)(domain, SPACINGS[dim])

    def box(occ, lower, upper):
        if dim > 1:
            return composites.box(occ, lower, upper)
        return 1, occ.addLine(occ.addPoint(*lower, 0, 0), occ.addPoint(*upper, 0, 0))

    def build(occ):
        whole = box(occ, low, low + 1)
        if region == "inner" and dim > 1:
            ball = occ.addDisk(*low + 0.5, 0, RADIUS, RADIUS) if dim == 2 else occ.addSphere(*low + 0.5, RADIUS)
            occ.fragment([whole], [(dim, ball)])
        elif insert:
            occ.fragment([whole], [box(occ, *insert)])
        composites.name_model(dim, lambda *own: "insert" if insert and np.allclose(own, insert, 0, 1e-3) else "matrix")

    return mesh_of(build, dim, SPACINGS[dim])


def _insert(dim, region, start):
    """The corners of the box round the insert, if there is one."""
    low, along = np.eye(dim)[0] * start, np.eye(dim)[0]
    boxes = {"inner": (low + 0.5 - RADIUS, low + 0.5 + RADIUS), "touching": (low + (1 - LAYER) * along, low + 1)}
    return boxes.get(region)


@dataclass(frozen=True)
class Case:
    """One problem. The box begins at x = ``start``, so with 0 the side x0 of a round body is its axis."""

    dim: int
    nodes: str
    region: str
    condition: str
    form: str
    coordinates: str
    neighbors: str
    start: float
    reaction: float

    def __str__(self):
        words = f"{self.dim}d", self.nodes, self.region, self.condition, self.form, self.coordinates, self.neighbors
        return "-".join([*words, *["shifted"] * bool(self.start), *["reaction"] * bool(self.reaction)])

    @property
    def is_possible(self):
        """Bare points have no regions. A periodic line needs like ends. With no side to hold, a reaction fixes u."""
        if self.nodes == "bare" and self.region != "plain":
            return False
        if self.dim == 1 and self.condition == "Periodic":
            return self.coordinates == "cartesian" and self.region != "touching" and self.reaction > 0
        if len(self.sides) == 1 and self.condition in ("Neumann", "Flux"):
            return self.reaction > 0
        return True

    # The geometry

    @property
    def cloud(self):
        return _cloud(self.nodes, self.dim, self.region, self.start)

    @property
    def low(self):
        return np.eye(self.dim)[0] * self.start

    @property
    def sides(self):
        """The names of the sides, but for one on the axis."""
        on_axis = self.coordinates != "cartesian" and self.start == 0
        return composites.SIDES[on_axis : 2 * self.dim]

    @property
    def volumes(self):
        """What ``integrate`` takes for the domain and for each region."""
        return [None] if self.region == "plain" else [None, "matrix", "insert"]

    @property
    def probes(self):
        """Points between the nodes."""
        return self.low + np.random.default_rng(0).random((60, self.dim))

    def _along(self, axis, *coefficients):
        return Polynomial.along(axis, self.dim, coefficients)

    @functools.cached_property
    def _level(self):
        """A function that is negative in the insert, and the square of its gradient on the interface."""
        if self.region == "inner":
            squares = (self._along(axis, own**2, -2 * own, 1) for axis, own in enumerate(self.low + 0.5))
            return sum(squares) + -(RADIUS**2), 4 * RADIUS**2
        edge = self.start + 1 - LAYER
        return self._along(0, edge**2, 0, -1), 4 * edge**2

    def in_insert(self, points):
        return (self._level[0](points) < 0) & (self.region != "plain")

    # The exact solution

    @functools.cached_property
    def pieces(self):
        """The conductivity and the solution by region. u and n · k grad u are continuous between them."""

        def wave(axis):  # Bernoulli's polynomial, whose periodic continuation has four derivatives
            t = self._along(axis, -self.low[axis], 1)
            return 20 * t * t * (t + -1) * (t + -1) * (t * t + -1 * t + -0.5)

        if self.dim == 1 and self.condition == "Periodic":
            outer = 2 + wave(0)
        else:  # even in x, as an axis demands
            outer = self._along(0, 2, 0, 1, 0, -0.6, 0, 0.2)
        if self.dim > 1 and self.form != "numbers":
            tilt = 0 if self.condition == "Periodic" else self._along(self.dim - 1, 0, 0.5, 0, -0.4)
            # The first factor is 0 on the interface of a layer, so that no flux jumps along a side.
            outer += self._along(0, (self.start + 1 - LAYER) ** 2, 0, -1) * (wave(1) + tilt)
        if self.region == "plain":
            return {"matrix": (1.0, outer)}
        level, steepness = self._level
        across = sum(outer.slope(axis) * level.slope(axis) for axis in range(self.dim))
        return {"matrix": (1.0, outer), "insert": (CONTRAST, outer + (1 / CONTRAST - 1) / steepness * level * across)}

    def _piecewise(self, of_piece):
        """The function of points that is ``of_piece(k, u)`` in each region."""
        outer, *inner = (of_piece(*piece) for piece in self.pieces.values())
        return (lambda x: np.where(self.in_insert(x), inner[0](x), outer(x))) if inner else outer

    def truth(self, points):
        return self._piecewise(lambda k, u: u)(points)

    def slope(self, axis, points):
        return self._piecewise(lambda k, u: u.slope(axis))(points)

    def _source_terms(self, k, u):
        """The source is the first plus the second over x. That is ``None`` wherever the axis may be."""
        plain = -k * sum(u.slope(axis).slope(axis) for axis in range(self.dim)) + self.reaction * u
        radial = -k * CURVATURES[self.coordinates] * u.slope(0)
        if radial.coefficients[0].any():
            return plain, radial
        return plain + Polynomial(radial.coefficients[1:]), None

    def _source(self, k, u):
        plain, radial = self._source_terms(k, u)
        # An array has values outside its region too, on the axis among them.
        return plain if radial is None else lambda x: plain(x) + radial(x) / x[:, 0].clip(0.01)

    def _side_data(self, side, kind, k, u):
        """The polynomial that is the g of a condition on this side."""
        outward = (2 * int(side[1]) - 1) * u.slope("xyz".index(side[0]))
        return {
            "Dirichlet": u,
            "Neumann": outward,
            "Robin": ROBIN_A * u + ROBIN_B * outward,
            "Flux": k * outward,
            "Exchange": u + k / TRANSFER * outward,
        }[kind]

    def _rule(self, over):
        """Points and weights, with those of the coordinates, on the box, the insert or a side."""
        edges = [(self.start, self.start + 1 - LAYER, self.start + 1), *[(0, 1)] * (self.dim - 1)]
        if over in composites.SIDES:
            axis = "xyz".index(over[0])
            edges[axis] = (self.low[axis] + int(over[1]),)
        elif over == "insert":
            edges[0] = edges[0][1:]
        points, weights = box_rule(edges)
        if over == "insert" and self.region == "inner":
            points, weights = ball_rule(self.dim)
            points, weights = self.low + 0.5 + RADIUS * points, RADIUS**self.dim * weights
        power = CURVATURES[self.coordinates]
        return points, weights * [1, 2 * np.pi, 4 * np.pi][power] * points[:, 0] ** power

    def integral(self, of_piece, over=None):
        """The exact integral of the function ``of_piece(k, u)`` over the domain, a region or a side."""

        def summed(function, where):
            points, weights = self._rule(where)
            return function(points) @ weights

        if over in composites.SIDES or over == "insert" or self.region == "plain":
            return summed(self._piecewise(of_piece), over)
        if over is None:
            return self.integral(of_piece, "matrix") + self.integral(of_piece, "insert")
        outer = of_piece(*self.pieces["matrix"])
        return summed(outer, None) - summed(outer, "insert")

    def size(self, over=None):
        return self.integral(lambda k, u: 0 * u + 1, over)

    def total(self, over=None):
        return self.integral(lambda k, u: u, over)

    def flux(self, side):
        return self.integral(functools.partial(self._side_data, side, "Flux"), side)

    # The problem, for the library

    @property
    def kinds(self):
        """The name of the condition on each side that takes one."""
        kinds = dict.fromkeys(self.sides, self.condition)
        if self.condition == "Periodic":
            axis = "y" if self.dim > 1 else "x"
            kinds = {side: "Dirichlet" for side in kinds if side[0] != axis} | {f"{axis}1": "Periodic"}
        elif self.condition in ("Neumann", "Flux") and not self.reaction:  # something must fix the level
            kinds[self.sides[0]] = "Dirichlet"
        if self.form == "numbers":  # u varies along the sides that are parallel to x, and no heat crosses them
            varying = [s for s, kind in kinds.items() if s[0] != "x" and kind in ("Dirichlet", "Robin", "Exchange")]
            kinds |= dict.fromkeys(varying, "Flux")
        return kinds

    def _middle(self, side):
        point = self.low + 0.5
        point["xyz".index(side[0])] += int(side[1]) - 0.5
        return point[None]

    def conditions(self, factor=1.0):
        """With the data of the solution times a factor."""

        def condition(side, kind):
            if kind == "Periodic":
                return rbffd.Periodic(f"{side[0]}0")
            g = self._piecewise(lambda k, u: factor * self._side_data(side, kind, k, u))
            data = {"numbers": g(self._middle(side))[0], "functions": lambda x: g(x), "arrays": g(self.cloud.points)}
            before = {"Robin": (ROBIN_A, ROBIN_B), "Exchange": (TRANSFER,)}.get(kind, ())
            return getattr(rbffd, kind)(*before, data[self.form])

        return {side: condition(side, kind) for side, kind in self.kinds.items()}

    def _by_region(self, of_piece):
        found = {name: of_piece(*piece) for name, piece in self.pieces.items()}
        return found["matrix"] if self.region == "plain" else found

    def source(self, factor=1.0):
        def of_piece(k, u):
            function = self._source(k, factor * u)
            return function(self.cloud.points) if self.form == "arrays" else function

        return self._by_region(of_piece)

    @property
    def operator(self):
        diffusion = -rbffd.Diffusion(self._by_region(lambda k, u: k))
        return diffusion + self.reaction * rbffd.Identity() if self.reaction else diffusion

    @property
    def _size_of_set(self):
        return {"Nearest": [{1: 7, 2: 30, 3: 70}[self.dim]], "Within": [3]}.get(self.neighbors, [])

    @property
    def influence_set(self):
        return None if self.neighbors == "default" else getattr(rbffd, self.neighbors)(*self._size_of_set)

    @property
    def arguments(self):
        return self.cloud, self.operator, self.source(), self.conditions()

    @property
    def options(self):
        return {"neighbors": self.influence_set, "coordinates": self.coordinates}

    # The problem, for the command line

    @property
    def scheme(self):
        return self.neighbors.lower() + "".join(f"({size})" for size in self._size_of_set)

    def _geometry_lines(self, folder):
        if self.nodes in ("mesh", "bare"):
            name = "nodes.msh" if self.nodes == "mesh" else "nodes.csv"
            self.cloud.write(folder / name)
            return [f"mesh = '{name}'"]

        def box(low, high):
            return ["[[geometry.parts]]", "shape = 'box'", f"lower = {low.tolist()}", f"upper = {high.tolist()}"]

        lines = ["[geometry]", f"nodes = '{self.nodes}'", f"spacing = {SPACINGS[self.dim]}"]
        lines += [*box(self.low, self.low + 1), f"name = {composites.SIDES[: 2 * self.dim]}"]
        if self.region == "plain":
            return lines
        ball = ["[[geometry.parts]]", "shape = 'ball'", f"center = {(self.low + 0.5).tolist()}", f"radius = {RADIUS}"]
        insert = ball if self.region == "inner" else box(*_insert(self.dim, self.region, self.start))
        return [*lines, "region = 'matrix'", *insert, "region = 'insert'"]

    def _condition_line(self, side, kind):
        if kind == "Periodic":
            return f"{side}.periodic = '{side[0]}0'"
        outer, *inner = (self._side_data(side, kind, *piece) for piece in self.pieces.values())
        g = f"'{outer}'"
        if self.form == "numbers":
            g = self._piecewise(functools.partial(self._side_data, side, kind))(self._middle(side))[0]
        elif self.region == "touching":
            g = f"'{outer} + ({self._level[0]} < 0) * {inner[0] + -1 * outer}'"
        tables = {
            "Robin": f"{{ a = {ROBIN_A}, b = {ROBIN_B}, g = {g} }}",
            "Exchange": f"{{ h = {TRANSFER}, outside = {g} }}",
        }
        return f"{side}.{kind.lower()} = {tables.get(kind, g)}"

    def write_problem(self, folder):
        """The path of a problem file. It has expressions in the place of arrays."""
        lines = [*self._geometry_lines(folder), "[scheme]", f"neighbors = '{self.scheme}'"]
        lines += ["[equation]", f"coordinates = '{self.coordinates}'", f"reaction = {self.reaction}"]
        for name, (k, u) in self.pieces.items():
            plain, radial = self._source_terms(k, u)
            source = plain if radial is None else f"{plain} + {radial} / max(x, 0.01)"
            lines += [f"[regions.{name}]"] * (self.region != "plain")
            lines += [f"diffusion = {k}", f"source = '{source}'", f"exact = '{u}'"]
        lines += ["[conditions]", *itertools.starmap(self._condition_line, self.kinds.items())]
        (folder / "problem.toml").write_text("\n".join(lines))
        return folder / "problem.toml"


def pairwise(dim, coordinates, seed):
    """Cases, until each two choices that can meet have met. Each brings as many new pairs as any could."""
    choices = (
        ["mesh", "grid", "scatter", "bare"],
        ["plain", "inner", "touching"],
        ["Dirichlet", "Neumann", "Robin", "Flux", "Exchange", "Periodic"],
        ["numbers", "functions", "arrays"],
        coordinates,
        ["default", "Sparse", "Compact", "Nearest", "Within"],
        [0.0, 0.25],
        [0.0, 2.0],
    )
    draw = random.Random(seed).random  # the one method whose numbers Python keeps from version to version
    rows = sorted((row for row in itertools.product(*choices) if Case(dim, *row).is_possible), key=lambda _: draw())
    new = {row: set(itertools.combinations(enumerate(row), 2)) for row in rows[:1000]}
    while met := set(new[best := max(new, key=lambda row: len(new[row]))]):
        yield Case(dim, *best)
        for pairs in new.values():
            pairs -= met


CASES = [
    *itertools.islice(pairwise(1, ["cartesian", "spherical"], seed=1), 12),
    *pairwise(2, ["cartesian", "axisymmetric"], seed=2),
    Case(3, "mesh", "plain", "Exchange", "functions", "cartesian", "Compact", 0.0, 0.0),
    Case(3, "grid", "plain", "Periodic", "arrays", "cartesian", "Sparse", 0.25, 2.0),
    Case(3, "scatter", "inner", "Robin", "numbers", "cartesian", "default", 0.0, 0.0),
]


def value_error(case, u):
    """The largest at the nodes and between them."""
    return max(abs(u.values - case.truth(u.cloud.points)).max(), abs(u(case.probes) - case.truth(case.probes)).max())


def slope_error(case, u):
    slopes = (u.derivative(rbffd.Partial(*order), case.probes) for order in np.eye(case.dim, dtype=int).tolist())
    return max(abs(found - case.slope(axis, case.probes)).max() for axis, found in enumerate(slopes))


def flux_error(case, u):
    return max(abs(u.flux(side) - case.flux(side)) for side in case.sides)


def imbalance(case, u):
    """The heat that comes in through the sides and from the source, less that which the reaction takes."""
    made, taken = (case.cloud.integrate(own, coordinates=case.coordinates) for own in (case.source(), u))
    return abs(sum(map(u.flux, case.sides)) + made - case.reaction * taken)


def mean_error(case, u):
    """The largest over the domain and its regions."""
    integrate = functools.partial(case.cloud.integrate, u, coordinates=case.coordinates)
    return max(abs(integrate(over) - case.total(over)) / case.size(over) for over in case.volumes)


FIGURES = {
    "values": value_error,
    "slopes": slope_error,
    "estimate": lambda case, u: u.estimate().max(),
    "fluxes": flux_error,
    "balance": imbalance,
    "means": mean_error,
}
TABLE = Path(__file__).with_suffix(".csv")


@functools.cache
def reached():
    """The figures of the table, by the name of the case."""
    rows = csv.DictReader(TABLE.read_text().splitlines())
    return {row["case"]: {name: float(row[name]) for name in FIGURES} for row in rows}


def write_table():
    lines = [",".join(["case", *FIGURES])]
    for case in CASES:
        u = rbffd.solve(*case.arguments, **case.options)
        lines.append(",".join([str(case), *(f"{figure(case, u):.1e}" for figure in FIGURES.values())]))
    TABLE.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    write_table()
