"""The public names, and what crosses between processes."""

import importlib
import pickle
import re

import numpy as np
import pytest

import rbffd
from rbffd import Dirichlet, Laplacian, Neumann, Partial, geometry

NAMES = {
    "rbffd": """Compact Contact Depends Diffusion Dirichlet Elasticity Exchange Floating Flux Gaussian Identity
        InconsistentStencilError InputError InverseMultiquadric Kernel Laplacian Matern Multiquadric Nearest Neumann
        NodeCloud Partial Periodic PointSource Polyharmonic Pressure Radiation RbffdError RbffdWarning Robin Slip
        Solution SolverError Sparse Stokes Traction Wendland Within assemble compare discretize eigenmodes evolve
        geometry grid interpolate lattice_ball pixels plot_stencil read scatter solve stencil surface write_matrix""",
    "rbffd.geometry": "Ball Box Curve Domain Ellipsoid Implicit Polygon read",
    "rbffd.surface": "gradient laplacian",
    "rbffd.estimator": "RBFRegressor",
    "rbffd.distributed": "Part discretize grid",
}
DISK = geometry.Ball([0, 0], 1, name="rim") - geometry.Ball([0.3, 0], 0.3, name="hole")


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


@pytest.mark.parametrize("home", NAMES)
def test_no_name_is_gained_or_lost_and_the_reference_has_each(home, root):
    module = importlib.import_module(home)
    assert sorted(module.__all__) == NAMES[home].split()
    listed = re.findall(r"^::: (\S+)", (root / "docs" / "reference.md").read_text(encoding="utf-8"), re.MULTILINE)
    for name in module.__all__:
        assert getattr(module, name) and (f"{home}.{name}" in listed or f"{home}.{name}" in NAMES)


def test_no_member_is_gained_or_lost():
    cloud = rbffd.grid(DISK, 0.1)
    system = rbffd.discretize(cloud, -Laplacian(), 1, Dirichlet(0))
    assert public(cloud) == {
        "boundary",
        "cells",
        "detect_boundary",
        "dim",
        "fields",
        "regions",
        "groups",
        "integrate",
        "interior",
        "normals",
        "plot",
        "points",
        "to_pyvista",
        "with_group",
        "write",
    }
    assert public(system) == {"cloud", "from_nodes", "mass", "matrix", "rhs", "solve", "to_nodes", "with_data"}
    assert public(system.solve()) == {
        "cloud",
        "derivative",
        "estimate",
        "flux",
        "iterations",
        "newton_steps",
        "nonzeros",
        "plot",
        "residual",
        "solver",
        "to_pyvista",
        "values",
        "write",
    }
    assert public(DISK) == {"contains", "dim", "lower", "upper", "with_region"}


def through_pickle(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize("kind", ["mesh", "grid", "scatter"])
def test_a_used_cloud_and_its_solution_survive_pickling(kind, root):
    cloud = rbffd.read(root / "data" / "plate.msh") if kind == "mesh" else getattr(rbffd, kind)(DISK, 0.08)
    conditions = {next(iter(cloud.groups)): Dirichlet(lambda x: x[:, 0]), "boundary": Neumann(0)}
    u = rbffd.solve(cloud, -Laplacian(), lambda x: 1 + x[:, 1], conditions)
    slopes, at = u.derivative(Partial(1, 0)), cloud.points[cloud.interior[:5]] + 1e-3
    again = through_pickle(u)
    np.testing.assert_array_equal(again(at), u(at))
    np.testing.assert_array_equal(again.derivative(Partial(1, 0)), slopes)
    solved = rbffd.solve(through_pickle(cloud), -Laplacian(), lambda x: 1 + x[:, 1], conditions)
    np.testing.assert_array_equal(solved.values, u.values)
    assert not again.cloud.points.flags.writeable


@pytest.mark.parametrize("neighbors", [None, 20])
def test_a_fitted_estimator_survives_pickling(neighbors):
    x = np.random.default_rng(0).random((200, 2))
    fitted = rbffd.estimator.RBFRegressor(neighbors=neighbors).fit(x[:150], np.sin(x[:150]).sum(axis=1))
    expected = fitted.predict(x[150:])
    np.testing.assert_array_equal(through_pickle(fitted).predict(x[150:]), expected)
