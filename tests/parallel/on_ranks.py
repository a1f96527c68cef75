"""What each rank runs for test_distributed.py: ``mpiexec -n N python on_ranks.py CHECK [FILES]``."""

import gc
import resource
import sys
import warnings

import composites
import engineering
import exact
import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

import rbffd
from rbffd import Diffusion, Dirichlet, Exchange, Identity, Laplacian, Neumann, Partial, Periodic, Robin, distributed
from rbffd.api.cloud import record_of
from rbffd.geometry import Ball, Box
from rbffd.solvers.multigrid import Multigrid

COMM = MPI.COMM_WORLD
FIXED, FLUX = Dirichlet(exact.u), Neumann(exact.flux)
MIXED = {"hole": FIXED, "outer": FLUX}


def shell(dim):
    return Ball([0] * dim, 1, name="outer") - Ball([0.2] * dim, 0.35, name="hole")


def agree(cloud, operator, source, conditions, part=None, nodes=slice(None), **options):
    serial = rbffd.solve(cloud, operator, source, conditions, workers=1, **options)
    u = rbffd.solve(cloud if part is None else part, operator, source, conditions, solver="petsc", **options)
    np.testing.assert_allclose(u.values, serial.values[nodes], atol=1e-7, rtol=0)
    assert u.solver == "petsc" and u.iterations > 0 and u.residual < 1e-9


def meshes_and_grids(*paths):
    for cloud in *map(rbffd.read, paths), rbffd.grid(shell(2), 0.025), rbffd.grid(shell(3), 0.1):
        for conditions in FIXED, MIXED:
            agree(cloud, -Laplacian(), exact.source, conditions)


def every_kind_of_problem(path):
    cloud = rbffd.read(path)
    x = cloud.points
    for neighbors in rbffd.Nearest(35), rbffd.Within(2), rbffd.Sparse(), rbffd.Sparse(20):
        agree(cloud, -Laplacian(), exact.source, MIXED, neighbors=neighbors)
    agree(
        cloud,
        Diffusion(2 + x[:, 0]) + x[:, 1] * Partial(1, 1),
        x[:, 0],
        {"hole": Robin(2 + x[:, 0], 1, x[:, 1]), "outer": FLUX},
    )
    agree(cloud, -Laplacian() - 30 * Identity(), 1, FIXED, degree=6)
    agree(rbffd.grid(Box([0, 0], [1, 1]) | Ball([3, 0], 1), 0.03), -Laplacian(), exact.source, FLUX)
    agree(
        rbffd.scatter(Box([-1, -1], [1, 1], name="a") - Box([0, -1e-4], [2, 1e-4]), 0.03),
        Laplacian(),
        1,
        {"a": FIXED, "boundary": FLUX},
    )
    agree(rbffd.grid(Box([0], [1]), 0.5), Laplacian(), 1, FIXED, degree=2)  # some ranks have no node
    with pytest.raises(rbffd.SolverError):
        rbffd.solve(
            rbffd.grid(Box([0, 0], [1, 1]), 0.05),
            Laplacian() + 2 * np.pi**2 * Identity(),
            1,
            Dirichlet(0),
            solver="petsc",
        )


def own_parts(path):
    for domain, h in (shell(2), 0.025), (Box([0] * 3, [1] * 3, name=["hole", *["outer"] * 5]), 0.06):
        part = distributed.grid(domain, h)
        agree(rbffd.grid(domain, h), -Laplacian(), exact.source, MIXED, part, record_of(part).numbers)
    cloud = rbffd.read(path)
    nodes = (
        np.arange(len(cloud))[COMM.rank :: max(COMM.size - 1, 1)]
        if COMM.rank < max(COMM.size - 1, 1)
        else np.empty(0, int)
    )
    groups = {name: np.isin(nodes, own) for name, own in cloud.groups.items()}
    part = distributed.Part(cloud.points[nodes], np.isin(nodes, cloud.boundary), groups, cloud.normals[nodes])
    agree(cloud, -Laplacian(), exact.source, MIXED, part, nodes)
    rbffd.solve(part, -Laplacian(), exact.source(part.points), MIXED, solver="petsc").write("u.pvtu")


def the_matrix_by_itself(path):
    cloud = rbffd.read(path)
    system = distributed.discretize(cloud, Laplacian() ** 2, degree=5)
    first, last = system.matrix.getOwnershipRange()
    assert last - first < 1.2 * len(cloud) / COMM.size and system.halo < 0.3 * len(cloud)
    expected = rbffd.assemble(cloud, Laplacian() ** 2, degree=5) @ exact.u(cloud.points)
    np.testing.assert_allclose(system.to_nodes(system.matrix @ system.from_nodes(exact.u)), expected, atol=1e-3)
    system = distributed.discretize(cloud, -Laplacian(), exact.source, FIXED)
    ksp, z = PETSc.KSP().create(), system.rhs.duplicate()
    ksp.setOperators(system.matrix)
    ksp.setTolerances(rtol=1e-11)
    ksp.solve(system.rhs, z)
    np.testing.assert_allclose(system.to_nodes(z), exact.u(cloud.points), atol=1e-6)
    assert (system.mass.getDiagonal().array == 1).all()


def compact_rows(path):
    for cloud in rbffd.read(path), rbffd.grid(shell(2), 0.03), rbffd.scatter(shell(3), 0.12):
        for source, conditions in (exact.source, MIXED), (exact.source(cloud.points), FIXED):
            agree(cloud, -Laplacian(), source, conditions, neighbors=rbffd.Compact())
    whole, part = rbffd.grid(shell(2), 0.03), distributed.grid(shell(2), 0.03)
    agree(whole, -Laplacian(), exact.source, MIXED, part, record_of(part).numbers, neighbors=rbffd.Compact(), degree=7)


def conservative_rows(_):
    for name in "notch", "heater", "wire", "heat-sink", "bracket-3d":
        part = engineering.problem(name)
        agree(part.cloud, part.operator, part.source, part.conditions)
    problem = engineering.problem("bend").cloud, -Laplacian(), 1, {"hot": FIXED, "boundary": FLUX}
    serial, system = rbffd.discretize(*problem), distributed.discretize(*problem)
    assert system.matrix.getSize() == system.mass.getSize() == serial.matrix.shape
    z = system.from_nodes(serial.solve().values)
    assert (system.matrix @ z - system.rhs).norm() < 1e-9 * system.rhs.norm()
    np.testing.assert_allclose(system.to_nodes(z), serial.solve().values, atol=1e-12)
    serial, system = (module.discretize(*problem, diagonal_mass=False) for module in (rbffd, distributed))
    assert system.mass.getSize() == serial.mass.shape and serial.mass.shape[0] < len(problem[0])
    means = serial.to_nodes(serial.mass @ serial.from_nodes(exact.u))
    np.testing.assert_allclose(system.to_nodes(system.mass @ system.from_nodes(exact.u)), means, atol=1e-9)
    ell = Box([-1, -1], [1, 1], "outer") - Box([0, -2], [2, 0], "notch")
    whole, part, conditions = rbffd.grid(ell, 0.02), distributed.grid(ell, 0.02), Dirichlet(0)
    agree(whole, -Laplacian(), 1, conditions, part, record_of(part).numbers)
    both = (rbffd.solve(whole, -Laplacian(), 1, conditions, solver=solver) for solver in ("auto", "petsc"))
    np.testing.assert_allclose(*(u.derivative(Partial(1, 0), [[-1e-3, 1e-3]]) for u in both), rtol=1e-6)
    wire = engineering.problem("wire")
    with pytest.raises((rbffd.RbffdWarning, rbffd.RbffdError), match="maximum principle|converge"):
        rbffd.solve(wire.cloud, wire.operator, 0, wire.conditions, neighbors=rbffd.Nearest(30), solver="petsc")


def patches_and_floating_conductors(_):
    for name in "microstrip", "blade":
        part = engineering.problem(name)
        agree(part.cloud, part.operator, part.source, part.conditions)
    square = Box([0, 0], [1, 1], ["left", "right", "wall", "wall"])
    across = {"left": Dirichlet(0), "right": Dirichlet(1), "boundary": rbffd.Flux(0)}
    cloud = rbffd.scatter(square.with_region("block", Box([0.3, 0.3], [0.6, 0.7])), 0.04)
    for k in 30, 1e16:
        agree(*(problem := (cloud, -rbffd.Diffusion({"block": k, "rest": 1}), 1, across)))
        serial, shared = (rbffd.solve(*problem, solver=solver) for solver in ("auto", "petsc"))
        assert shared.flux("left") == pytest.approx(serial.flux("left"), rel=1e-6)
        assert shared.estimate().max() == pytest.approx(serial.estimate().max(), rel=0.1)
        np.testing.assert_allclose(shared([[0.299, 0.299]]), serial([[0.299, 0.299]]), rtol=1e-6)
    system = distributed.discretize(cloud, -rbffd.Diffusion({"block": 30, "rest": 1}), 1, across)
    z = system.from_nodes(system.solve().values)
    assert (system.matrix @ z - system.rhs).norm() < 1e-6 * system.rhs.norm()
    wired = square - Ball([0.5, 0.5], 0.01)
    whole, part = rbffd.grid(wired, 0.04), distributed.grid(wired, 0.04)
    agree(whole, -Laplacian(), 1, across, part, record_of(part).numbers)


def regions_an_axis_and_periodic_sides(_):
    square = Box([0, 0], [1, 1], ["left", "right", "bottom", "top"])
    cell = square.with_region("fibre", Ball([0.5, 0.1], 0.3) | Ball([0.5, 1.1], 0.3))
    operator = -Diffusion({"fibre": 1e4, "rest": [[2, 1], [1, 2]]})
    across = {"left": Dirichlet(0), "right": Exchange(3, 1), "top": Periodic("bottom")}
    graded = rbffd.scatter(cell, lambda x: 0.02 + 0.01 * x[:, 1])
    agree(graded, operator, {"fibre": 5}, across)
    agree(composites.inclusion("mesh", 0.2, 3), -Diffusion({"core": 1e-3, "matrix": 1}), 1, FIXED)
    torus = {"right": Periodic("left"), "top": Periodic("bottom")}
    agree(graded, -Laplacian(), lambda x: np.sin(2 * np.pi * x[:, 0]), torus)

    whole, part = rbffd.grid(cell, 0.025), distributed.grid(cell, 0.025)
    nodes, sources = record_of(part).numbers, [{"rest": own.points[:, 0]} for own in (whole, part)]
    u = rbffd.solve(part, operator, sources[1], across, solver="petsc")
    np.testing.assert_allclose(u.values, rbffd.solve(whole, operator, sources[0], across).values[nodes], atol=1e-7)
    system = distributed.discretize(part, operator, sources[1], across)
    z = system.from_nodes(u.values)
    assert (system.matrix @ z - system.rhs).norm() < 1e-8 * abs(system.matrix.norm())
    np.testing.assert_allclose(system.to_nodes(z), u.values, atol=1e-12)

    whole, part = rbffd.grid(square, 0.02), distributed.grid(square, 0.02)
    nodes, cooled = record_of(part).numbers, Exchange(2, 0)
    agree(whole, -Diffusion(2), 1, cooled, part, nodes, coordinates="axisymmetric")
    tensors = [np.eye(2) + own.points[:, :, None] * own.points[:, None] for own in (whole, part)]
    u = rbffd.solve(part, -Diffusion(tensors[1]), 1, cooled, solver="petsc")
    np.testing.assert_allclose(u.values, rbffd.solve(whole, -Diffusion(tensors[0]), 1, cooled).values[nodes], atol=1e-7)


def estimates_fluxes_and_an_accuracy(_):
    gap = Ball([0, 0], 1, "outer") - Ball([0.3, 0], 0.2, "hole")
    problem = -Laplacian(), 1, {"hole": Dirichlet(1), "outer": Exchange(2, 0)}
    cloud = rbffd.scatter(gap, 0.05)
    serial, shared = (rbffd.solve(cloud, *problem, solver=solver) for solver in ("auto", "petsc"))
    np.testing.assert_allclose(shared.estimate(), serial.estimate(), atol=0.05 * serial.estimate().max())
    assert shared.flux("hole") == pytest.approx(serial.flux("hole"), rel=1e-8)
    finer = rbffd.solve(gap, *problem, accuracy=1e-5, degree=4, solver="petsc")
    assert len(set(COMM.allgather(len(finer.cloud)))) == 1 and finer.estimate().max() < 1e-5
    with pytest.raises(rbffd.InputError, match="estimate"):
        rbffd.solve(distributed.grid(gap, 0.05), *problem, solver="petsc").estimate()


def a_loop_of_solves_frees_its_objects(_):
    cloud, sizes = rbffd.grid(Box([0, 0], [1, 1]), 0.008), []
    gc.disable()
    for _ in range(14):
        rbffd.solve(cloud, Laplacian(), 1, FIXED, solver="petsc")
        sizes.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    assert sizes[-1] - sizes[3] < 15_000, sizes  # kilobytes; the matrices of ten solves have 60,000


def a_patch_that_fails_on_one_rank_changes_the_plan_on_all(_):
    prepare, calls = Multigrid._prepare_patch, []

    def failing(*arguments):
        calls.append(None)
        if COMM.rank == 1 and len(calls) == 1:
            raise rbffd.SolverError("singular")
        prepare(*arguments)

    Multigrid._prepare_patch = failing
    agree(rbffd.grid(Box([0, 0], [1, 1]), 0.03), -Laplacian(), 1, FIXED)


def wells_conductors_and_flow(path):
    cloud = rbffd.scatter(shell(2), 0.06)
    well = rbffd.PointSource(cloud.points[cloud.interior[len(cloud.interior) // 2]] + 0.01, 1)
    flow = rbffd.Partial(1, 0) - Diffusion(1e-5), 2, Dirichlet(lambda x: 2 * x[:, 0] + np.sin(x[:, 1]))
    for problem in (-Laplacian(), well, {"hole": rbffd.Floating(2), "outer": Dirichlet(0)}), flow:
        serial, u = (rbffd.solve(cloud, *problem, solver=name) for name in ("auto", "petsc"))
        np.testing.assert_allclose(u.values, serial.values, atol=1e-5, rtol=0)
        assert u.flux("outer") == pytest.approx(serial.flux("outer"), abs=1e-5)
    part = distributed.grid(shell(2), 0.06)
    agree(rbffd.grid(shell(2), 0.06), *flow, part, record_of(part).numbers)
    with pytest.raises(rbffd.InputError, match="across ranks"):
        rbffd.solve(cloud, -Laplacian(), 0, {"hole": rbffd.Contact(1), "outer": Dirichlet(0)}, solver="petsc")


def solids_and_flows(path):
    from rbffd import Elasticity, Pressure, Slip, Stokes, Traction

    square, free = Box([0, 0], [1, 1], ["left", "right", "bottom", "top"]), {"boundary": Traction(0)}
    layers = rbffd.scatter(square.with_region("soft", Ball([0.5, 0.5], 0.3)), 0.06)
    rubber = -Elasticity({"soft": 1, "rest": 5}, {"soft": 0.5, "rest": 0.3}, expansion={"soft": 0.1})
    bar = rbffd.scatter(Box([0, 0, 0], [2, 1, 1], ["left", *[None] * 5]), 0.2)
    for cloud, operator, source, conditions, key in [
        (rbffd.read(path), -Elasticity(1, 0.3), 0, free | {"hole": Pressure(1)}, "hole"),
        (layers, rubber, [0, -1], {"left": Periodic("right"), "bottom": Dirichlet(0), "top": Slip()}, "top"),
        (layers, -Stokes(1), 0, {"top": Dirichlet([1, 0]), "boundary": Dirichlet(0)}, "bottom"),
        (bar, -Elasticity(1, 0.3), [0, 0, -1], free | {"left": Dirichlet(0)}, "left"),
    ]:
        serial, u = (rbffd.solve(cloud, operator, source, conditions, solver=name) for name in ("direct", "petsc"))
        np.testing.assert_allclose(u.values, serial.values, atol=1e-6 * abs(u.values).max(), rtol=0)
        np.testing.assert_allclose(u.stress(), serial.stress(), atol=1e-5 * abs(u.stress()).max(), rtol=0)
        assert u.solver == "petsc" and 0 < u.iterations < 400, u.iterations
        assert u.flux(key) == pytest.approx(serial.flux(key), abs=1e-6)
        if operator is rubber:
            assert u.estimate().max() == pytest.approx(serial.estimate().max(), rel=0.01)
    with pytest.raises(rbffd.InputError, match="must be finite"):
        rbffd.solve(layers, -Stokes(1), [0, lambda x: np.where(x[:, 0] > 0.9, np.nan, 0)], Dirichlet(0), solver="petsc")
    with pytest.raises(rbffd.InputError, match="no Part"):
        rbffd.solve(distributed.grid(square, 0.1), -Stokes(1), 0, Dirichlet(0), solver="petsc")


def laws_and_time(path):
    cloud, k = rbffd.read(path), rbffd.Depends(lambda u: 1 + u / 500)
    cooled = {"hole": Dirichlet(900), "outer": Exchange(1, 300) + rbffd.Radiation(0.1, 300)}
    for operator, source in (-Diffusion(k), 0), (-Laplacian(), rbffd.Depends(lambda u: -(u**2) / 900)):
        serial, u = (rbffd.solve(cloud, operator, source, cooled, solver=name) for name in ("auto", "petsc"))
        np.testing.assert_allclose(u.values, serial.values, atol=1e-5, rtol=0)
        assert u.solver == "petsc" and u.flux("hole") == pytest.approx(serial.flux("hole"), rel=1e-6)
        assert u.estimate().max() == pytest.approx(serial.estimate().max(), rel=0.05)
    with pytest.raises(rbffd.RbffdError, match="must not be negative"):
        rbffd.solve(cloud, -Diffusion(rbffd.Depends(lambda u, x: u * (0.9 - x[:, 0]))), 0, cooled, solver="petsc")
    with pytest.raises(rbffd.InputError, match="no complex data"):
        rbffd.solve(cloud, -Laplacian(), 1j, FIXED, solver="petsc")

    whole, part = rbffd.grid(shell(2), 0.1), distributed.grid(shell(2), 0.1)
    own = record_of(part).numbers
    conditions = {"hole": Dirichlet(rbffd.Depends(lambda t: 500 * (t > 0.05))), "outer": Neumann(0)}
    for operator in -Laplacian(), -Diffusion(k):
        serial, shared, parted = (
            rbffd.evolve(nodes, operator, 0, conditions, 100 * nodes.points[:, 0], [0.1], tolerance=1e-3, solver=name)
            for nodes, name in ((whole, "auto"), (whole, "petsc"), (part, "petsc"))
        )
        np.testing.assert_allclose(shared.values, serial.values, atol=0.05)
        np.testing.assert_allclose(parted.values, serial.values[:, own], atol=0.05)
        assert shared[0].flux("hole") == pytest.approx(serial[0].flux("hole"), rel=1e-3)
    u, serial = (
        rbffd.solve(nodes, -Diffusion(k), 0, cooled, solver=name) for nodes, name in ((part, "petsc"), (whole, "auto"))
    )
    np.testing.assert_allclose(u.values, serial.values[own], atol=1e-5, rtol=0)


def errors_reach_all_ranks(path):
    cloud = rbffd.read(path)
    with pytest.raises(rbffd.InputError, match="The source is nan"):
        rbffd.solve(cloud, Laplacian(), lambda x: np.log(x[:, 0] + 1), FIXED, solver="petsc")
    with pytest.raises(rbffd.InconsistentStencilError):
        rbffd.solve(cloud, Laplacian(), 1, FIXED, neighbors=rbffd.Nearest(9), solver="petsc")
    with pytest.raises((ZeroDivisionError, rbffd.RbffdError), match="division"):
        rbffd.solve(cloud, Laplacian(), lambda x: 1 / (COMM.size - 1 - COMM.rank), FIXED, solver="petsc")
    with pytest.raises(rbffd.InputError, match="duplicate"):
        rbffd.solve(distributed.Part(cloud.points, cloud.boundary), Laplacian(), 1, FIXED, solver="petsc")
    with pytest.raises((rbffd.RbffdWarning, rbffd.RbffdError), match="incompatible"):
        rbffd.solve(cloud, Laplacian(), 1, Neumann(0), solver="petsc")


if __name__ == "__main__":
    warnings.simplefilter("error", rbffd.RbffdWarning)
    globals()[sys.argv[1]](*sys.argv[2:])
    COMM.Barrier()
    if COMM.rank == 0:
        print("passed")
