"""The library as a guest in another program's process."""

import os
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import rbffd
from rbffd import compilation, ranks
from rbffd.cli import terminal
from rbffd.io import files
from rbffd.solvers.direct import factorize


def test_reading_and_writing_from_threads_changes_no_global_state(root, folder):
    paths = [root / "data" / "plate.msh", root / "data" / "bracket.stl", *(root / "tests" / "stored").glob("*.vtu")]
    before = sys.stdout, sys.stderr, [rbffd.read(path) for path in paths] and list(warnings.filters)

    def work(number):
        rbffd.read(paths[number % len(paths)]).write(f"{number}.vtu")
        return sys.stdout, sys.stderr, list(warnings.filters)

    with ThreadPoolExecutor(4) as pool:
        assert all(state == before for state in pool.map(work, range(24)))


def test_solving_from_threads_leaves_blas_its_threads():
    cloud = rbffd.scatter(rbffd.geometry.Ball([0, 0], 1), 0.12)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        before = threadpool_info()
        list(pool.map(lambda _: rbffd.solve(cloud, -rbffd.Laplacian(), 1, rbffd.Dirichlet(0)), range(60)))
        assert threadpool_info()[: len(before)] == before


def test_a_matrix_with_empty_rows_prints_nothing():
    code = (
        "import numpy as np; from scipy import sparse; from rbffd.solvers.direct import factorize\n"
        "for seed in range(12):\n"
        "    matrix = sparse.random_array((400, 400), density=0.02, random_state=seed) + sparse.eye_array(400)\n"
        "    try: factorize(sparse.diags_array(1.0 * (np.arange(400) % 9 > 0)) @ matrix)\n"
        "    except Exception as error: assert 'singular' in str(error)\n"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout == b""
    with pytest.raises(rbffd.SolverError):
        factorize(sparse.diags_array(np.full(100, np.nan), format="csr"))


@pytest.mark.skipif(os.name == "nt", reason="sends signals")
def test_ctrl_c_ends_the_command_when_no_one_reads_its_errors():
    code = "from rbffd.cli import terminal; import time; terminal.stop_on_signals(); print(flush=True); time.sleep(60)"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stderr.close()
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(20) == 130
        finally:
            process.kill()


def test_a_file_that_cannot_be_removed_does_not_stop_the_cleaning(folder, monkeypatch, capfd):
    class Open:
        def unlink(self, **_):
            raise PermissionError("another process is using it")

    (folder / "half").touch()
    monkeypatch.setattr(files, "UNFINISHED", [Open(), folder / "half"])
    terminal._clean_up()
    assert not (folder / "half").exists() and "Interrupted" in capfd.readouterr().err


@pytest.mark.parametrize("kind", [np.complex128, np.float32])
def test_petsc_of_another_kind_of_number_is_refused(kind, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", SimpleNamespace(MPI=None))
    monkeypatch.setitem(sys.modules, "petsc4py", SimpleNamespace(PETSc=SimpleNamespace(ScalarType=kind)))
    with pytest.raises(rbffd.InputError, match="real numbers of double precision"):
        ranks.libraries.__wrapped__()


@pytest.fixture
def doubled(folder, monkeypatch):
    """Compiles a function anew at each call, as a new process would, and applies it."""
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(folder / "cache"))
    (folder / "sample.py").write_text("def twice(x):\n    return 2 * x\n")

    def call(x):
        exec(
            compile((folder / "sample.py").read_text(), str(folder / "sample.py"), "exec"),
            names := {"__name__": "sample"},
        )
        return compilation.compiled(names["twice"])(x)

    return call


def cached(folder):
    return sorted((folder / "cache").rglob("*.nb[ic]"))


@pytest.mark.parametrize("ending", [".nbi", ".nbc"])
def test_a_damaged_cache_is_made_again(ending, doubled, folder):
    doubled(1)
    (file,) = (file for file in cached(folder) if file.suffix == ending)
    file.write_bytes(file.read_bytes()[:40])
    assert doubled(2) == 4 and file.stat().st_size > 40


def test_a_full_cache_is_done_without(doubled, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    assert doubled(2) == 4


def test_a_new_engine_replaces_all_that_was_compiled_for_the_old(doubled, folder, monkeypatch):
    doubled(1)
    old = cached(folder)
    read = Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * (path.name == "tolerances.py"))
    monkeypatch.setattr(compilation, "_version", compilation._version.__wrapped__)
    doubled(1)
    assert len(cached(folder)) == len(old) == 2 and not set(old) & set(cached(folder))


def test_crossed_cache_files_are_made_again(doubled, folder):
    doubled(1), doubled(1.5)
    first, second = (file for file in cached(folder) if file.suffix == ".nbc")
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0]), first.write_bytes(contents[1])
    assert (doubled(1.5), doubled(2)) == (3, 4) and first.read_bytes() != contents[1]


@pytest.mark.parametrize("name", ["FunctionCache", "Cache.cache_path", "CacheImpl.filename_base"])
def test_a_numba_without_a_private_name_still_compiles(name, doubled, monkeypatch):
    monkeypatch.delattr(f"numba.core.caching.{name}")
    assert doubled(2.5) == 5


@pytest.mark.slow
def test_the_switch_that_turns_numba_off_leaves_our_engine_on(folder):
    code = (
        "import numba, rbffd; cloud = rbffd.scatter(rbffd.geometry.Ball([0, 0], 1), 0.2); "
        "u = rbffd.solve(cloud, -rbffd.Laplacian(), 4, rbffd.Dirichlet(0)); "
        "print(u([[0, 0]]).round(9), numba.config.DISABLE_JIT)"
    )
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(folder)}
    done = subprocess.run([sys.executable, "-c", code], env=settings, capture_output=True, text=True)
    assert done.stdout == "[1.] 1\n", done.stderr
