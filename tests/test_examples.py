import re
import runpy
import shutil

import numpy as np
import pytest

# Davydov's Table 1, for r² = 1 to 4: n, the two nullities, E(w), the 1-norm, and the condition number.
# For d = 3 and r² = 3 the paper prints E(w) = 12.4, which cannot exceed the 12.3 of its subset.
TABLE_1 = {
    2: [(5, 5, 0, 13.4, 8.0, 0), (9, 2, 1, 10.6, 13.5, 2.0e2),
        (9, 2, 1, 10.6, 13.5, 2.0e2), (13, 0, 3, 7.4, 11.8, 3.9e2)],
    3: [(7, 13, 0, 17.2, 12.0, 0), (19, 4, 3, 12.3, 22.7, 3.8e2),
        (27, 3, 10, 12.3, 24.8, 2.5e3), (33, 0, 13, 9.0, 30.1, 5.1e3)],
    4: [(9, 26, 0, 20.8, 16.0, 0), (33, 8, 6, 14.0, 31.8, 5.7e2),
        (65, 4, 34, 13.9, 39.7, 6.9e3), (89, 0, 54, 10.4, 40.5, 3.1e4)],
    5: [(11, 45, 0, 24.2, 20.0, 0), (51, 15, 10, 15.6, 40.9, 7.7e2),
        (131, 5, 80, 15.4, 56.4, 1.3e4), (221, 0, 165, 11.7, 55.0, 9.0e4)],
}  # fmt: skip

# Table 2, from n = 5 or 10 to 320: max, maxg and cond.
TABLE_2 = {
    5: [(8.3e-1, 2.5, 4.7), (2.5e-1, 9.9e-1, 3.0e2), (2.9e-3, 2.0e-2, 2.3e4), (4.6e-5, 6.9e-4, 2.5e6),
        (1.0e-6, 3.1e-5, 2.4e8), (2.2e-8, 1.2e-6, 1.2e10), (2.7e-10, 3.1e-8, 9.2e11)],
    7: [(1.8e-1, 7.9e-1, 1.9e2), (1.6e-3, 1.1e-2, 9.8e4), (2.2e-6, 3.6e-5, 5.3e7),
        (1.4e-8, 3.5e-7, 2.3e10), (7.5e-11, 4.2e-9, 4.8e12), (1.0e-12, 2.2e-10, 2.9e15)],
    9: [(1.6e-1, 6.9e-1, 2.3e2), (1.6e-3, 1.5e-2, 2.0e5), (6.1e-7, 1.4e-5, 6.3e8),
        (4.2e-10, 1.5e-8, 1.2e12), (8.1e-12, 1.8e-9, 4.6e15), (9.1e-12, 4.9e-10, 5.8e17)],
}  # fmt: skip


def is_table_1(found):
    for (d, square), w in found["table"].items():
        n, deficiency, freedom, error, norm, condition = TABLE_1[d][square - 1]
        assert (len(w.weights), w.deficiency, w.freedom) == (n, deficiency, freedom)
        assert (w.error, w.stability) == pytest.approx((error, norm), abs=0.055)
        assert not freedom or float(f"{w.condition:.1e}") == condition
    return len(found["table"]) == 16


def is_table_2(found):
    for s, rows in TABLE_2.items():
        for n, printed in zip([320, 160, 80, 40, 20, 10, 5], rows[::-1], strict=False):
            if printed[2] > 1e15:  # rounding rules these rows
                assert found["table"][s, n][0] < 1e-9
            else:
                assert abs(np.log(found["table"][s, n] / printed)).max() < np.log(3)
    return len(found["table"]) == 19


def below(bound, name="error"):
    return lambda found: max(found[name].values() if isinstance(found[name], dict) else [found[name]]) < bound


CHECKS = {
    "lattice_laplacians": is_table_1,
    "ellipse_interpolation": is_table_2,
    "differentiation": below(4e-4, "errors"),
    "domains": lambda found: (found["again"].points == found["graded"].points).all(),
    "thermal_bridge": lambda found: 1.2 < found["u"].flux("indoors") / found["without_steel"] < 3,
    "stl_part": below(5e-6),
    "heated_plate": below(3e-4),
    "cylinder_flow": below(1e-3),
    "heat_sink": below(5e-5),
    "airfoil": below(5e-3),
    "thick_pipe": below(1.6e-3),
    "insulated_pipe": below(2.5e-6),
    "dielectric": below(1e-5),
    "periodic_cell": below(1.6e-6),
    "to_accuracy": below(4e-6),
    "hot_spot": below(1.7e-5),
    "fit_conductivity": below(1e-3),
    "own_time_loop": below(1e-5),
    "radiating_fin": below(1e-5),
    "plume": below(3e-4),
    "well": below(1.5e-5),
    "capacitance": below(1e-3),
    "contact": below(8e-7),
    "porous_image": below(2e-4),
    "plate_with_hole": below(3e-2),
    # Beside its hole, the upright bends under 0.555 N mm, which is 37 MPa. The hole raises that by more than a quarter.
    "bracket": lambda found: 45 < found["u"].von_mises().max() < 75,
    "thermal_stress": below(4e-3),
    "stokes_cylinder": below(6e-4),
    "quench": below(2e-6),
    "skin_effect": below(1e-4),
    "eigenvalues": below(3e-5),
    "beside_finite_elements": below(1e-3, "differences"),
    "compare_stencils": lambda found: found["table"][-1].nonzeros < 11 and found["table"][-1].error < 2e-7,
    "compact_formulas": lambda found: found["table"][1].nonzeros < 26 and found["table"][1].error < 1e-8,
    "other_libraries": below(2.5e-8),
    "surface_diffusion": below(8e-8),
    "regression": lambda found: found["search"].best_score_ > 0.98,
}


@pytest.mark.parametrize("name", CHECKS)
def test_the_example_gives_the_known_answer(name, root, folder):
    path = root / "examples" / f"{name}.py"
    assert CHECKS[name](runpy.run_path(path))
    assert (folder / f"{name}.png").exists() == (".png" in path.read_text(encoding="utf-8"))


def test_every_example_is_run(root):
    assert {path.stem for path in (root / "examples").glob("*.py")} == {*CHECKS, "across_ranks"}


def test_the_python_in_the_manual_runs(root, folder):
    shutil.copytree(root / "data", folder / "data")
    pages = [page for page in (root / "README.md", *(root / "docs").glob("*.md")) if page.name != "mpi.md"]
    code = {
        page.name: "".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
        for page in pages
    }
    for name, text in code.items():
        (folder / f"{name}.py").write_text(text, encoding="utf-8")
        runpy.run_path(folder / f"{name}.py")
    assert sum(map(bool, code.values())) >= 8
