import os
import subprocess
import sys

import exact
import meshing
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial import KDTree

import rbffd
from rbffd import Identity, InconsistentStencilError, InputError, Laplacian, Nearest, Partial, Sparse, Within
from rbffd.basis.operators import resolve
from rbffd.geometry import Ball, Box
from rbffd.spatial.search import Search
from rbffd.stencils.batch import Scheme, weigh

POINTS = np.random.default_rng(0).random((3000, 2))


def lattice(*shape):
    return np.indices(shape).reshape(len(shape), -1).T.astype(float)


def lengths(matrix):
    return np.diff(matrix.indptr)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 900), st.integers(1, 80), st.sampled_from([1, 5, 25]))
def test_the_search_finds_what_scipy_finds(seed, dim, count, k, crowding):
    rng = np.random.default_rng(seed)
    points, targets = rng.random((count, dim)) ** crowding, rng.normal(0.5, 1, (50, dim))
    sets, radii = Search(points).query(targets, k)
    distances = KDTree(points).query(targets, np.arange(1, min(k, count) + 1))[0]
    np.testing.assert_allclose(np.linalg.norm(points[sets] - targets[:, None], axis=2), distances, rtol=1e-12)
    np.testing.assert_allclose(radii, distances[:, -1], rtol=1e-12)


@pytest.mark.parametrize("k", [1, 7, 8, 9, 30, 150])
def test_the_search_breaks_ties_by_index(k):
    points = np.random.default_rng(0).permutation(1.0 * lattice(23, 19))
    squares = ((points[:, None] - points) ** 2).sum(axis=2)
    np.testing.assert_array_equal(Search(points).query(None, k)[0], np.argsort(squares, axis=1, kind="stable")[:, :k])


@pytest.mark.parametrize("neighbors", [None, Nearest(30), Sparse(), Sparse(20), Within(3)], ids=repr)
@pytest.mark.parametrize("points", [POINTS, 0.02 * lattice(60, 50)], ids=["random", "lattice"])
def test_the_matrix_is_canonical_exact_and_the_same_on_any_threads(points, neighbors):
    before, (x, y) = points.copy(), points.T
    one, three = (rbffd.assemble(points, Laplacian(), neighbors=neighbors, degree=3, workers=n) for n in (1, 3))
    assert isinstance(one, sparse.csr_array) and one.data.all() and (points == before).all() and points.flags.writeable
    assert (np.diff(one.indices)[np.diff(np.repeat(np.arange(3000), lengths(one))) == 0] > 0).all()
    assert (one != three).nnz == 0
    np.testing.assert_allclose(one @ (x**3 + x * y), 6 * x, atol=1e-6)


def test_nearest_is_exactly_the_nearest():
    matrix = rbffd.assemble(POINTS, Laplacian(), neighbors=Nearest(13), degree=2)
    assert (matrix.indices.reshape(-1, 13) == np.sort(KDTree(POINTS).query(POINTS, 13)[1], axis=1)).all()


def test_a_list_of_operators_and_rows_at_other_points():
    at = 0.1 + 0.8 * POINTS[:200, ::-1]
    values, dx = rbffd.assemble(POINTS, [Identity(), Partial(1, 0)], at=at)
    np.testing.assert_allclose(values @ exact.u(POINTS), exact.u(at), atol=1e-7)
    np.testing.assert_allclose(dx @ exact.u(POINTS), exact.gradient(at)[:, 0], atol=1e-5)


@pytest.mark.parametrize("bare", [False, True])
def test_within_one_is_the_kronecker_sum_on_a_masked_and_stretched_lattice(bare):
    index = lattice(30, 40)
    kept = np.linalg.norm(index - 15, axis=1) > 4
    points, one = (
        index[kept] * [0.1, 0.03],
        [sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)) for n in (30, 40)],
    )
    expected = sparse.csr_array(sparse.kronsum(one[1] / 0.03**2, one[0] / 0.1**2))[kept][:, kept]
    whole = lengths(expected) == 5
    matrix = rbffd.assemble(points if bare else rbffd.NodeCloud(points), Laplacian(), neighbors=Within(1), degree=3)
    assert abs(matrix[whole] - expected[whole]).max() < 1e-8 and (lengths(matrix)[~whole] > 5).all()


def test_a_lattice_in_a_mesh_file_takes_the_pattern():
    cloud = meshing.mesh(meshing.tiles, 0.05)
    assert (lengths(rbffd.assemble(cloud, Laplacian(), neighbors=Within(1), degree=3))[cloud.interior] == 5).all()


def test_the_default_set_grows_where_the_nearest_nodes_are_inconsistent():
    with pytest.raises(InconsistentStencilError, match=r"in \d+ of 729 rows; the first is node .* Try Nearest"):
        rbffd.assemble(lattice(9, 9, 9), Laplacian(), neighbors=Nearest(70))
    for points in lattice(9, 9, 9) / 8, meshing.mesh(meshing.beam, 0.08).points:
        np.testing.assert_allclose(
            rbffd.assemble(points, Laplacian()) @ points[:, 2] ** 4, 12 * points[:, 2] ** 2, atol=1e-6
        )


def test_the_degree_drops_with_one_warning_where_no_set_can_carry_it():
    strip = lattice(40, 3)
    with pytest.warns(rbffd.RbffdWarning, match=r"lowered from 4 in 120 of 120 rows") as caught:
        matrix = rbffd.assemble(strip, Laplacian())
    assert len(caught) == 1 and caught[0].filename == __file__
    np.testing.assert_allclose(matrix @ (strip**2).sum(axis=1), 4)


def test_a_tiny_cloud_takes_the_nodes_there_are():
    matrix = rbffd.assemble(POINTS[:7], Laplacian(), degree=2)
    np.testing.assert_allclose(matrix @ (POINTS[:7] ** 2).sum(axis=1), 4)


@pytest.mark.parametrize(
    ("points", "options"),
    [(np.pad(POINTS[:300], [(0, 0), (0, 1)]), {}), (lattice(20, 20), {"neighbors": Within(1)}), (POINTS[:3], {})],
    ids=["plane", "ball too small", "three points"],
)
def test_nodes_that_cannot_carry_the_operator_raise(points, options):
    with pytest.raises(InconsistentStencilError, match="rows; the first is"):
        rbffd.assemble(points, Laplacian(), **options)


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        (np.vstack([POINTS, POINTS[7]]), {}, "rows 7 and 3000"),
        (np.vstack([POINTS, [0, np.nan]]), {}, "row 3000"),
        (POINTS[:, 0], {}, "shape"),
        (POINTS[:0], {}, "empty"),
        (POINTS * 1j, {}, "real"),
        (POINTS[:20], {"neighbors": Nearest(21)}, r"Nearest\(20\)"),
        (POINTS, {"neighbors": 20}, "Nearest"),
        (POINTS, {"at": [[0, 0, 0]]}, "shape"),
        (POINTS, {"workers": 0}, "workers"),
    ],
)
def test_bad_input_names_the_cause(points, options, message):
    with pytest.raises(InputError, match=message):
        rbffd.assemble(points, Laplacian(), **options)


@pytest.mark.parametrize(("dim", "h", "median"), [(2, 0.0155, 9), (3, 0.09, 13)])
def test_sparse_finds_the_cross_on_a_grid(dim, h, median):
    cloud = rbffd.grid(Ball([0] * dim, 1), h)
    counts = lengths(rbffd.assemble(cloud, Laplacian(), neighbors=Sparse(), degree=5))
    assert np.median(counts[cloud.interior]) == median and (dim == 3 or counts.mean() <= 11)


@pytest.mark.parametrize(
    ("shape", "h", "most"), [(meshing.ring, 0.03, 15), (meshing.graded, 0.08, 15), (meshing.cavity, 0.12, 35)]
)
@pytest.mark.slow
def test_sparse_halves_the_row_and_keeps_the_error(shape, h, most):
    cloud = meshing.mesh(shape, h)
    assert lengths(rbffd.assemble(cloud, Laplacian(), neighbors=Sparse())).mean() <= most
    for outer in rbffd.Dirichlet(exact.u), rbffd.Neumann(exact.flux):
        problem = cloud, -Laplacian(), exact.source, {"outer": outer, "hole": rbffd.Dirichlet(exact.u)}
        few, many = (exact.error(rbffd.solve(*problem, neighbors=rule)) for rule in (Sparse(), Nearest(2 * most)))
        assert few <= 2 * many


def test_the_worst_case_error_never_rises_with_the_size():
    sizes, errors = [None, 16, 17, 20, 25, 40, 46, 60], []
    for size in sizes:
        matrix = rbffd.assemble(POINTS, Laplacian(), at=POINTS[:40], neighbors=Sparse(size))
        assert size is None or np.median(lengths(matrix)) == size
        sets = np.split(matrix.indices, matrix.indptr[1:-1])
        errors.append(
            [rbffd.stencil(POINTS[s], Laplacian(), at=x, degree=4).error for s, x in zip(sets, POINTS, strict=False)]
        )
    assert (np.diff(errors, axis=0) <= 1e-6 * np.array(errors[1:])).all() and np.mean(errors[-1]) < 0.8 * np.mean(
        errors[0]
    )


def test_a_box_grid_in_four_dimensions():
    cloud = rbffd.grid(Box([0] * 4, [1] * 4), 0.25)
    matrix = rbffd.assemble(cloud, Laplacian(), neighbors=Within(1), degree=2)
    assert (lengths(matrix)[cloud.interior] == 9).all()
    np.testing.assert_allclose(matrix @ (cloud.points**2).sum(axis=1), 8)


@pytest.mark.slow
def test_the_engine_is_right_on_a_processor_without_wide_vectors(tmp_path):
    script = (
        "import numpy, rbffd, sys; x = numpy.random.default_rng(0).random((3000, 2));"
        "rbffd.write_matrix(sys.argv[1], rbffd.assemble(x, rbffd.Laplacian(), neighbors=rbffd.Nearest(30)))"
    )
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script, tmp_path / "L.npz"], env=os.environ | plain, check=True)
    expected = rbffd.assemble(POINTS, Laplacian(), neighbors=Nearest(30))
    assert (abs(sparse.load_npz(tmp_path / "L.npz") - expected).sum(axis=1) < 1e-6 * abs(expected).sum(axis=1)).all()


@pytest.mark.parametrize("neighbors", [None, Sparse()], ids=repr)
@pytest.mark.parametrize("gap", [1e-5, 1e-7, 1e-10])
def test_twins_do_no_harm(gap, neighbors):
    points, at = POINTS[:300], 0.1 + 0.8 * POINTS[300:800]
    errors = [
        abs(rbffd.assemble(x, Identity(), at=at, neighbors=neighbors) @ exact.u(x) - exact.u(at)).max()
        for x in (points, np.vstack([points, points[:10] + gap * POINTS[-10:]]))
    ]
    assert errors[1] < 3 * errors[0] < 1e-4


def test_compiled_code_gets_no_bad_point_or_index():
    with pytest.raises(rbffd.RbffdError, match="not finite"):
        Search(POINTS).nearest(np.array([[0, np.inf]]), 3)
    with pytest.raises(rbffd.RbffdError, match="not finite"):
        Search(np.array([[0.0], [np.nan]]))
    scheme, value = Scheme(rbffd.Polyharmonic(3), 1), resolve([Identity()], 2, np.asarray)
    with pytest.raises(rbffd.RbffdError, match="index"):
        weigh(POINTS, POINTS[:1], np.array([[0, 1, 3000]]), value, scheme)
