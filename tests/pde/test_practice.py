"""Twenty problems from practice, most with several materials, beside finite elements on the same mesh."""

import composites
import engineering
import numpy as np
import pytest

import rbffd

MARGIN = 2
"""An error may be so many times that of the table here."""

# With the default options: the largest error over the range, and the relative error of the heat through one group.
ERRORS = {
    "iso-roof": (6.6e-5, 2e-6),
    "microstrip": (4.1e-4, 2e-4),
    "buried-cable": (2.4e-4, 3e-4),
    "sheet-pile": (5.1e-4, 1e-4),
    "c-core": (1.5e-4, None),
    "nozzle": (2.0e-4, 2e-6),
    "fibres": (3.6e-5, 3e-5),
    "keyway": (1.8e-4, 2e-6),
    "blade": (9.5e-4, 1e-5),
    "smith-hutton": (3.3e-4, None),
    "hemker": (3.1e-3, 7e-4),
    "cooled-channel": (9.5e-6, 2e-6),
    "muffler": (8.8e-5, 4e-5),
    "floor-heating": (8.3e-5, 2e-6),
    "galvanic": (1.6e-5, 2e-6),
    "journal-bearing": (1.0e-4, None),
    "cross-bore": (1.7e-3, 4e-5),
    "circuit-board": (6.5e-2, 3e-5),
    "iso-bar": (1.4e-2, 2e-3),
    "patch-sensor": (1.5e-2, 2e-3),
}
QUICK = ["iso-roof", "microstrip", "c-core", "blade", "galvanic", "muffler"]


def by_speed(names):
    return [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.filterwarnings("ignore:The estimate may be several times too small")
@pytest.mark.parametrize("name", by_speed(ERRORS))
def test_each_problem_keeps_its_error_its_heat_and_its_estimate(name):
    u, row, (expected, of_flux) = engineering.solution(name), engineering.PRACTICE[name], ERRORS[name]
    error = engineering.error_of(name, u)
    assert error < MARGIN * expected and error < max(1.5 * float(row["quadratic"]), 0.1 * float(row["linear"]))
    assert 0.25 < u.estimate().max() / np.ptp(u.values) / error < 10
    assert not row["group"] or u.flux(row["group"]) == pytest.approx(float(row["flow"]), rel=3 * of_flux)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"degree": 2}, {"degree": 6}, {"neighbors": rbffd.Compact()}], ids=str)
@pytest.mark.parametrize("name", QUICK)
def test_other_schemes_rival_quadratic_elements_too(name, options):
    assert engineering.error(name, **options) < 1.3 * float(engineering.PRACTICE[name]["quadratic"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["iso-roof", "microstrip", "blade", "galvanic"])
def test_an_accuracy_is_reached_with_few_nodes(name):
    u = engineering.solution(name, accuracy=1e-4)
    assert engineering.error_of(name, u) < 1e-4 and len(u.cloud) < 12_000


@pytest.mark.slow
def test_the_thermal_bridges_of_iso_10211_have_their_published_figures():
    """Within the standard's tolerances: 0.1 W/m and 0.1 K in its case 2, and 1% and 0.005 K in its case 4."""
    roof, bar = engineering.solution("iso-roof", accuracy=1e-3), engineering.solution("iso-bar", accuracy=0.05)
    (left, low), high = roof.cloud.points.min(axis=0), roof.cloud.points[:, 1].max()
    np.testing.assert_allclose([roof.flux("indoors"), *roof([[left, high], [left, low]])], [9.5, 7.1, 16.8], atol=0.1)
    assert bar.flux("indoors") == pytest.approx(0.540, rel=0.01)
    assert bar.values[bar.cloud.groups["outdoors"]].max() == pytest.approx(0.805, abs=0.005)


@pytest.mark.parametrize(
    ("hot", "bound"), [(rbffd.Dirichlet(1), 2e-3), (rbffd.Neumann(1), 2e-5)], ids=["held", "heated"]
)
def test_a_strongly_cooled_side_may_end_at_a_right_angle(hot, bound):
    """The truth is a series in cos(λ y), whose λ solve λ tan λ = h / k."""
    k, biot = 0.01, 40.0
    roots = np.pi * (np.arange(20_000) + 0.5)
    for _ in range(50):
        roots = np.pi * np.arange(20_000) + np.arctan(biot / roots)
    factors = 4 * np.sin(roots) / (2 * roots + np.sin(2 * roots))
    cloud = rbffd.scatter(rbffd.geometry.Box([0, 0], [1, 1], ["hot", None, None, "cooled"]), 0.08)
    x, y = cloud.points.T[:, :, None]
    scale = 1 + np.exp(-2 * roots) if isinstance(hot, rbffd.Dirichlet) else roots * (1 - np.exp(-2 * roots))
    truth = (np.cos(roots * y) * (np.exp(-roots * x) + np.exp(roots * (x - 2)))) @ (factors / scale)
    conditions = {"hot": hot, "cooled": rbffd.Exchange(biot * k, 0), "boundary": rbffd.Flux(0)}
    u = rbffd.solve(cloud, -rbffd.Diffusion(k), 0, conditions)
    inside = cloud.points[:, 0] > 1e-9  # on the hot side the series converges too slowly
    assert abs(u.values - truth)[inside].max() < bound


def test_the_estimate_warns_only_once():
    cloud, truth = composites.checkerboard("grid", 0.1), composites.kellogg(100)
    u = rbffd.solve(cloud, -rbffd.Diffusion({"a": 100, "b": 1}), 0, rbffd.Dirichlet(truth))
    with pytest.warns(rbffd.RbffdWarning, match="unlike materials meet"):
        first = u.estimate()
    np.testing.assert_array_equal(u.estimate(), first)
