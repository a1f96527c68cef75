import numpy as np
import pytest
import saddle
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import rbffd
from rbffd import InconsistentStencilError, Laplacian, Nearest, Partial, Polyharmonic, lattice_ball
from rbffd.stencils import batch

LAPLACIAN = {(2, 0, 0): 1, (0, 2, 0): 1, (0, 0, 2): 1}
TURN = (0.3, 0.5, 0.7)
LINE = np.array([0, 1, -1, 2.5, -2, 3, -3.5])[:, None] * [1, 2, 2] / 4
PLANE = np.pad(np.vstack([[0, 0], np.random.default_rng(0).uniform(-2, 2, (13, 2))]), [(0, 0), (0, 1)])
ALONG_LINE = {(2, 0, 0): 1, (0, 2, 0): 4, (0, 0, 2): 4, (1, 1, 0): 4, (1, 0, 1): 4, (0, 1, 1): 8}
SETS = {
    "block": (lattice_ball(2, 2**0.5), {(2, 0): 1, (0, 2): 1}, None),
    "part of a lattice": (lattice_ball(3, 3**0.5)[:-3], LAPLACIAN, None),
    "turned lattice": (lattice_ball(3, 2**0.5), LAPLACIAN, TURN),
    "barely turned lattice": (lattice_ball(3, 2**0.5), LAPLACIAN, (1e-2, 1e-3, 1e-5)),
    "line": (LINE, ALONG_LINE, None),
    "plane": (PLANE, {(2, 0, 0): 1, (1, 1, 0): 1}, None),
}


def both_ways(points, operator, at, **options):
    single = rbffd.stencil(points, operator, at=at, **options).weights
    return single, rbffd.assemble(points, operator, at=[at], neighbors=Nearest(len(points)), **options).toarray()[0]


@pytest.mark.parametrize("s", [7, 6, 4.5])
@pytest.mark.parametrize("name", SETS)
def test_both_paths_solve_the_whole_saddle_system_on_deficient_sets(name, s):
    points, terms, turn = SETS[name]
    expected = saddle.weights(points, terms, saddle.polyharmonic(s), 3, turn)
    points = points if turn is None else Rotation.from_rotvec(turn).apply(points)
    operator = sum(c * Partial(*order) for order, c in terms.items())
    for h, offset, tolerance in (1, 0, 1e-7), (1e-4, 0, 1e-7), (0.1, 1e6, 1e-4):
        at = np.full(points.shape[1], float(offset))
        for weights in both_ways(at + h * points, operator, at, kernel=Polyharmonic(s), degree=3):
            np.testing.assert_allclose(weights * h**2, expected, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("turn", [(0, 0, 0), TURN, (1e-2, 2e-2, 1e-3), (1e-3, 3e-4, 1e-5)])
@pytest.mark.parametrize(("points", "degree"), [(lattice_ball(3, 3**0.5), 4), (PLANE, 2), (LINE, 2)])
def test_an_inconsistent_set_raises_on_both_paths(points, degree, turn):
    points = Rotation.from_rotvec(turn).apply(points)
    with pytest.raises(InconsistentStencilError, match="inconsistent"):
        rbffd.stencil(points, Laplacian(), degree=degree)
    with pytest.raises(InconsistentStencilError, match="1 of 1 rows"):
        rbffd.assemble(points, Laplacian(), at=[[0, 0, 0]], neighbors=Nearest(len(points)), degree=degree)


def test_a_lattice_saved_with_seven_digits_is_still_deficient():
    points = Rotation.from_rotvec(TURN).apply(0.05 * lattice_ball(3, 2**0.5)) + 0.5
    expected = rbffd.stencil(points, Laplacian(), at=points[0], degree=3).weights
    for weights in both_ways(points.round(7), Laplacian(), points[0].round(7), degree=3):
        np.testing.assert_allclose(weights, expected, atol=1e-4 * abs(expected).max())


def test_the_engine_needs_no_help_on_deficient_sets(monkeypatch):
    import surfaces

    monkeypatch.setattr(batch, "Frame", None)
    lattice = Rotation.from_rotvec(TURN).apply(np.indices((8, 8, 8)).reshape(3, -1).T)
    inner = lattice[np.linalg.norm(lattice - lattice.mean(axis=0), axis=1) < 2.5]
    matrix = rbffd.assemble(lattice, Laplacian(), at=inner, neighbors=Nearest(19), degree=3)
    np.testing.assert_allclose(matrix @ (lattice**2).sum(axis=1), 6)
    x, normals, curvature = surfaces.sphere(3000)
    np.testing.assert_allclose(rbffd.surface.laplacian(x, normals, curvature) @ x, -2 * x, atol=1e-8)


def test_the_worst_case_error_is_withheld_where_it_does_not_exist():
    formula = rbffd.stencil(lattice_ball(2, 2), Laplacian(), kernel=Polyharmonic(3), degree=2)
    assert formula.error is None and "does not exist" in repr(formula)


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(2, 4), st.floats(0.4, 1), st.booleans())
def test_both_paths_agree_on_any_part_of_a_lattice(seed, dim, degree, share, turned):
    rng, ball = np.random.default_rng(seed), lattice_ball(dim, 2.3)
    points = ball[(rng.random(len(ball)) < share) | ~ball.any(axis=1)]
    points = points @ np.linalg.qr(rng.normal(size=(dim, dim)))[0] if turned else points
    try:
        expected = rbffd.stencil(points, Laplacian(), degree=degree).weights
    except InconsistentStencilError:
        with pytest.raises(InconsistentStencilError):
            rbffd.assemble(points, Laplacian(), at=[[0] * dim], neighbors=Nearest(len(points)), degree=degree)
    else:
        row = rbffd.assemble(points, Laplacian(), at=[[0] * dim], neighbors=Nearest(len(points)), degree=degree)
        np.testing.assert_allclose(row.toarray()[0], expected, atol=1e-8 * abs(expected).max())
        assert expected @ (1 + points.sum(axis=1)) ** degree == pytest.approx(dim * degree * (degree - 1))
