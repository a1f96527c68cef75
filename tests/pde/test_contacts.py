"""Contact resistances, and sources on interfaces."""

import numpy as np
import pytest

import rbffd
from rbffd import Contact, Depends, Diffusion, Dirichlet, Exchange, Flux, Identity, InputError, solve
from rbffd.geometry import Ball, Box

K, H = {"core": 5, "rest": 1}, 3.0
ENDS = {"left": Dirichlet(1), "right": Dirichlet(0)}


def bar(dim):
    """A bar from 0 to 2, whose first half is the core."""
    names = ["left", "right", *"abcd"][: 2 * dim]
    return Box([0] * dim, [2, 1, 1][:dim], names).with_region("core", Box([-1] * dim, [1, 2, 2][:dim], "joint"))


def cored(dim):
    return Ball([0] * dim, 1, "outside").with_region("core", Ball([0] * dim, 0.5, "skin"))


def in_field(x, h=H):
    """For a core with an imperfect skin in a uniform field along the first axis."""
    dim, r = x.shape[1], np.linalg.norm(x, axis=1).clip(1e-9)
    inner, outer = np.linalg.solve([[5, (dim - 1) * 2**dim], [0.5 + 5 / h, -(2 ** (dim - 1))]], [1, 0.5])
    return x[:, 0] * np.where(r < 0.5, inner, 1 + outer / r**dim)


def beside(dim, count=200):
    """Random points, many of which are next to the skin."""
    random = np.random.default_rng(0)
    directions = random.normal(size=(count, dim))
    radii = np.append(random.uniform(0, 0.95, count // 2), 0.5 + random.choice([-1e-4, 1e-4], count // 2))
    return directions * (radii / np.linalg.norm(directions, axis=1))[:, None]


def test_a_rod_converges_with_order_4():
    def truth(x):
        # u is cosh x + a sinh x in the first half, and b sinh(2 - x) in the second.
        c, s = np.cosh(1), np.sinh(1)
        a, b = np.linalg.solve([[c, c], [s + c / H, -s]], [-s, -c - s / H])
        return np.where(x[:, 0] < 1, np.cosh(x[:, 0]) + a * np.sinh(x[:, 0]), b * np.sinh(2 - x[:, 0]))

    at, errors = np.linspace(0.003, 1.997, 100)[:, None], []
    for spacing in 0.1, 0.05:
        u = solve(rbffd.scatter(bar(1), spacing), Identity() - Diffusion(1), 0, ENDS | {"joint": Contact(H)})
        errors.append(abs(u(at) - truth(at)).max())
    assert errors[1] < 3e-8 and errors[0] > 13 * errors[1]


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("h", [0, 1e-6, H, 1e15])
def test_resistances_add_up(dim, h):
    cloud, heat = rbffd.grid(bar(dim), 0.2), h / (1 + 1.2 * h)
    u = solve(cloud, -Diffusion(K), 0, ENDS | {"joint": Contact(h), "boundary": Flux(0)})
    at = np.column_stack([[0.5, 1 - 1e-8, 1 + 1e-8], np.full((3, dim - 1), 0.37)])
    assert u(at) == pytest.approx([1 - heat / 10, 1 - heat / 5, heat], abs=1e-7)
    assert [u.flux(key) for key in ("left", "joint", "right")] == pytest.approx([heat, -heat, -heat], abs=1e-7)
    assert u.cloud is cloud and u.values.shape == u.estimate().shape == u.derivative(Identity()).shape == (len(cloud),)
    assert cloud.integrate(u) == pytest.approx(1 + 0.4 * heat, abs=1e-7)


@pytest.mark.parametrize("make", [rbffd.grid, rbffd.scatter])
def test_a_cylinder_in_a_field_converges_with_order_4(make):
    errors, at = [], beside(2)
    for spacing in 0.08, 0.04:
        u = solve(make(cored(2), spacing), -Diffusion(K), 0, {"outside": Dirichlet(in_field), "skin": Contact(H)})
        errors.append(abs(u(at) - in_field(at)).max())
    assert errors[1] < 2e-6 and errors[0] > 12 * errors[1] and 0.3 < u.estimate().max() / errors[1] < 3


def test_a_ball_in_a_field_in_3d_and_round_an_axis():
    at, conditions = beside(3), {"outside": Dirichlet(in_field), "skin": Contact(H)}
    u = solve(rbffd.scatter(cored(3), 0.14), -Diffusion(K), 0, conditions)
    assert abs(u(at) - in_field(at)).max() < 3e-4

    def truth(x):
        return in_field(np.column_stack([x[:, 1], x[:, 0], 0 * x[:, 0]]))

    half, at = (
        (Ball([0, 0], 1, "outside") & Box([0, -2], [2, 2])).with_region("core", Ball([0, 0], 0.5, "skin")),
        abs(beside(2)),
    )
    u = solve(
        rbffd.scatter(half, 0.04),
        -Diffusion(K),
        0,
        conditions | {"outside": Dirichlet(truth)},
        coordinates="axisymmetric",
    )
    assert abs(u(at) - truth(at)).max() < 5e-6


@pytest.mark.parametrize("dim", [2, 3])
def test_dirichlet_values_may_jump_where_the_contact_ends(dim):
    def truth(x):
        return np.where(x[:, 0] < 1, x[:, 0] / 5, x[:, 0] - 0.8 + 1 / H) + x[:, 1]

    u = solve(
        rbffd.scatter(bar(dim), 0.1 * dim - 0.1), -Diffusion(K), 0, {"boundary": Dirichlet(truth), "joint": Contact(H)}
    )
    at = np.random.default_rng(0).uniform(0, [2, 1, 1][:dim], (100, dim))
    assert abs(u(at) - truth(at)).max() < (1e-6 if dim == 2 else 3e-5)


def test_a_square_chip_loses_all_its_heat_and_reaches_an_accuracy():
    board = Box([0, 0], [1, 1], "edge").with_region("core", Box([0.3, 0.3], [0.6, 0.7], "glue"))
    problem = -Diffusion(K), {"core": 1}, {"edge": Exchange(2, 0), "glue": Contact(lambda x: 10 + 20 * x[:, 0])}
    u, fine = solve(rbffd.scatter(board, 0.06), *problem), solve(board, *problem, accuracy=1e-4)
    at = np.random.default_rng(0).random((200, 2))
    assert u.flux("glue") == pytest.approx(-0.12, rel=1e-5) and abs(u(at) - fine(at)).max() < 3e-4 * np.ptp(u.values)


def test_a_mesh_and_its_files_show_the_jump(tmp_path):
    u = solve(rbffd.scatter(bar(2), 0.2), -Diffusion(K), 0, ENDS | {"joint": Contact(H), "boundary": Flux(0)})
    u.write(tmp_path / "u.vtu")
    u.plot(tmp_path / "u.png")
    saved = rbffd.read(tmp_path / "u.vtu")
    at_joint = saved.fields["u"][abs(saved.points[:, 0] - 1) < 1e-9]
    assert np.unique(at_joint.round(9)) == pytest.approx([H / (1 + 1.2 * H), 1 - H / (5 + 6 * H)])
    again = solve(saved, -Diffusion(K), 0, ENDS | {"joint": Contact(H), "boundary": Flux(0)})
    assert again.values == pytest.approx(saved.fields["u"])


def test_with_new_data_laws_time_modes_and_complex_numbers():
    rod, insulated = rbffd.grid(bar(1), 0.05), {"joint": Contact(H), "boundary": Flux(0)}
    system = rbffd.discretize(rod, -Diffusion(np.ones(len(rod))), np.zeros(len(rod)), ENDS | {"joint": Contact(H)})
    for h in 0.5, 1 + 2j, np.full(len(rod), 2.0):
        assert system.solve(conditions=ENDS | {"joint": Contact(h)}).flux("left") == pytest.approx(
            np.mean(h / (1 + 2 * h))
        )
    assert system.to_nodes(system.from_nodes(system.solve().values)) == pytest.approx(system.solve().values)
    u = solve(rod, -Diffusion(Depends(lambda u: 1 + u)), 0, ENDS | {"joint": Contact(H)})
    (high, low), heat = u([[1 - 1e-9], [1 + 1e-9]]), u.flux("left")
    assert [1.5 - high - high**2 / 2, H * (high - low), low + low**2 / 2] == pytest.approx([heat] * 3, rel=1e-5)
    rate = rbffd.eigenmodes(rod, -Diffusion(1), insulated, count=2).eigenvalues[1]
    assert np.sqrt(rate) * np.tan(np.sqrt(rate)) == pytest.approx(2 * H, rel=1e-6)
    series = rbffd.evolve(rod, -Diffusion(1), 0, insulated, {"core": 1, "rest": 0}, [2, 3])
    assert series[1].flux("joint") / series[0].flux("joint") == pytest.approx(np.exp(-rate), rel=1e-3)
    assert series.values.shape == (2, len(rod)) and rod.integrate(series[1]) == pytest.approx(1, rel=1e-6)
    later = rbffd.evolve(rod, -Diffusion(1), 0, insulated, series[0], [1])
    assert later.values[0] == pytest.approx(series.values[1], abs=1e-5)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("k", [1, K])
def test_a_flux_on_an_interface_is_a_source(dim, k):
    cloud, grounded = rbffd.scatter(bar(dim), 0.2), {"left": Dirichlet(0), "right": Dirichlet(0), "boundary": Flux(0)}
    u, peak = solve(cloud, -Diffusion(k), 0, grounded | {"joint": Flux(6)}), 3 if k == 1 else 1
    assert u.values == pytest.approx(peak * (1 - abs(cloud.points[:, 0] - 1)), abs=1e-8)
    assert [u.flux("joint"), u.flux("right")] == pytest.approx([6, -peak])


def test_a_source_on_a_curved_interface_may_vary_in_space_and_time():
    cloud, charge = rbffd.scatter(cored(2), 0.05), Flux(lambda x: 4 * x[:, 0])

    def truth(x):
        return x[:, 0] / (4 * (x**2).sum(axis=1)).clip(1)

    u = solve(cloud, -Diffusion(1), 0, {"skin": charge, "outside": Dirichlet(truth)})
    assert abs(u.values - truth(cloud.points)).max() < 3e-5
    series = rbffd.evolve(cloud, -Diffusion(1), 0, {"skin": Flux(Depends(lambda t: t)), "outside": Flux(0)}, 0, [1])
    assert cloud.integrate(series[0]) == pytest.approx(np.pi / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        (lambda: {"a": Contact(1)}, "between two regions, but 'a' does not"),
        (lambda: {"jiont": Contact(1)}, "no group 'jiont'"),
        (lambda: {"joint": Contact(-1)}, "must not be negative"),
        (lambda: {"joint": Contact(Depends(lambda u: u))}, "only on x"),
        (lambda: {"joint": Contact(1) + Flux(1)}, "does not add"),
        (lambda: {"joint": Exchange(1, 0)}, "on an interface between regions, Contact"),
        (lambda: {"joint": Flux(Depends(lambda u: u))}, "cannot depend on u"),
    ],
)
def test_bad_input_is_named(condition, message):
    with pytest.raises(InputError, match=message):
        solve(rbffd.grid(bar(2), 0.25), -Diffusion(K), 0, ENDS | {"boundary": Flux(0)} | condition())


def image_cloud(image):
    sides = ["left", "right", "bottom", "top", None, None][: 2 * image.ndim]
    return rbffd.pixels(image, 1 / len(image), regions={1: "core", 2: "rest"}, name=sides)


@pytest.mark.parametrize("shape", [(4, 4), (3, 3, 1)])
def test_no_heat_leaks_where_a_region_touches_itself_diagonally(shape):
    cloud = image_cloud(np.kron(np.reshape([1, 2, 2, 1], (2, 2, 1)[: len(shape)]), np.ones(shape, int)))
    u = solve(cloud, -Diffusion(100), 0, ENDS | {"core": Contact(1), "boundary": Flux(0)})
    assert u.flux("left") / cloud.integrate(1, "left") == pytest.approx(1 / 1.01)


def test_a_contact_may_end_on_a_periodic_side_but_not_lie_on_one():
    cloud = image_cloud(np.repeat([[1], [2]], 6, axis=0) * np.ones(12, int))
    u = solve(cloud, -Diffusion(1), 0, ENDS | {"core": Contact(1), "top": rbffd.Periodic("bottom")})
    assert u([[0.51, 0], [0.51, 1], [0.49, 1]]) == pytest.approx([0.245, 0.245, 0.755])
    with pytest.raises(InputError, match="would lie on a periodic side"):
        solve(cloud, -Diffusion(1), 0, {"core": Contact(1), "left": rbffd.Periodic("right"), "boundary": Dirichlet(0)})


@pytest.mark.parametrize(("k", "h"), [(1e12, 1), (1, 1e-13)])
def test_a_region_that_only_a_weak_contact_holds_keeps_its_level(k, h):
    cloud = image_cloud(np.pad(np.ones((6, 6), int), 5, constant_values=2))
    u = solve(cloud, -Diffusion({"core": k, "rest": 1}), 0, ENDS | {"core": Contact(h), "boundary": Flux(0)})
    assert u([[0.5, 0.5]]) == pytest.approx(0.5, abs=1e-5)


def test_the_point_where_two_contacts_meet_is_graded():
    cloud = image_cloud(np.repeat([[1], [2]], 8, axis=0) * np.ones(16, int))
    for name, sign in ("lower", -1), ("upper", 1):
        cloud = cloud.with_group(
            name, (abs(cloud.points[:, 0] - 0.5) < 1e-9) & (sign * (cloud.points[:, 1] - 0.5) >= 0)
        )
    one = ENDS | {"lower": Contact(1), "boundary": Flux(0)}
    first, second = (solve(cloud, -Diffusion(1), 0, own).flux("lower") for own in (one, one | {"upper": Contact(1e9)}))
    assert first == pytest.approx(second, rel=1e-3)
