"""No proven result is lost to a fault around the solve, and a resumed one repeats little."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import packcover as pc
from packcover.kernels.compile import kernel

from instances import assert_solved

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and limits")


def cover(count=600, side=12):
    rows = np.random.default_rng(0).standard_normal((count, side))
    return pc.Minimize(1, [pc.Factors(rows) >= 1])


def python(code, folder, **env):
    command, options = [sys.executable, "-c", code], {"capture_output": True, "text": True}
    return subprocess.run(command, cwd=folder, env=os.environ | env, timeout=120, **options)


def test_a_checkpoint_that_cannot_be_written_is_a_warning(tmp_path):
    (folder := tmp_path / "scratch").mkdir()
    with pytest.warns(UserWarning, match="checkpoint was not written"):
        result = pc.solve(
            cover(), checkpoint=folder / "c.npz", callback=lambda _: shutil.rmtree(folder, True)
        )
    assert result.status == "optimal"


def test_an_error_in_a_callback_leaves_the_result_behind(tmp_path):
    def fail(now):
        if now.gap < 1e-2:
            raise RuntimeError

    with pytest.raises(RuntimeError) as caught:
        pc.solve(cover(), tol=1e-7, checkpoint=tmp_path / "c.npz", callback=fail)
    assert pc.Result.load(tmp_path / "c.npz").gap == caught.value.result.gap < 1e-2
    pc.verify(cover(), caught.value.result)


@posix
def test_sigterm_saves_the_checkpoint_and_then_ends_the_process(tmp_path):
    pc.write(cover(), tmp_path / "p.npz")
    code = """import signal, packcover as pc
stop = lambda now: now.gap < 0.1 and signal.raise_signal(signal.SIGTERM)
pc.solve(pc.read("p.npz"), tol=1e-8, checkpoint="c.npz", callback=stop)"""
    assert python(code, tmp_path).returncode == -signal.SIGTERM
    saved = pc.Result.load(tmp_path / "c.npz")
    assert saved.status == "interrupted"
    assert saved.gap < 0.1


@posix
def test_sigterm_makes_the_command_write_its_output(tmp_path):
    pc.write(cover(3000, 60), tmp_path / "p.npz")
    command = "-m packcover solve p.npz --tol 1e-9 --method potential --verbose -o r.npz"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, *command.split()], cwd=tmp_path, **pipes) as child:
        for _ in range(6):
            child.stderr.readline()
        child.terminate()
        child.communicate(timeout=60)
    assert child.returncode == 143
    pc.verify(cover(3000, 60), pc.Result.load(tmp_path / "r.npz"))


@posix
def test_a_full_disk_under_the_kernels_cache(tmp_path):
    code = """import logging, resource, numpy as np
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
logging.basicConfig(); logging.getLogger("packcover").setLevel("INFO")
from packcover.kernels import graph
print(graph.colours(np.array([0, 1, 2]), np.array([1, 0])))"""
    done = python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1")
    assert done.stdout.strip() == "[0 1]"
    assert "compiling kernels" in done.stderr
    assert "could not be cached" in done.stderr


def test_disabled_jit_is_named(tmp_path):
    done = python("import packcover.kernels.thin", tmp_path, NUMBA_DISABLE_JIT="1")
    assert "NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]


def test_verbose_without_a_console(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert pc.solve(cover(60, 3), verbose=True).status == "optimal"


def test_a_damaged_index_of_the_kernels_cache_is_replaced(tmp_path, monkeypatch):
    def hits():
        compiled = kernel(successor)
        compiled(1.0)
        return len(compiled.stats.cache_hits)

    def successor(x):
        return x + 1

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    hits()
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    assert [hits(), hits()] == [0, 1]


@pytest.mark.parametrize("fault", ["banner", "no executable"])
def test_a_long_run_of_highs_survives_its_child_process(tmp_path, monkeypatch, fault):
    if fault == "banner":
        (tmp_path / "sitecustomize.py").write_text("print('Welcome')\n")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    else:
        monkeypatch.setattr(sys, "executable", "")
    monkeypatch.setattr(sys.modules["packcover.methods.linear.highs"], "PATIENCE", 0.0)
    ring = sp.eye_array(101) + sp.eye_array(101, k=1) + sp.eye_array(101, k=-100)
    assert_solved(pc.Minimize(1, [pc.Linear(ring) >= 1]), 50.5, method="highs")


@pytest.mark.parametrize("method", ["interior", "augmented"])
def test_a_resumed_solve_repeats_little(method):
    problem = cover(800, 30)
    fresh, first = (pc.solve(problem, tol=tol, method=method) for tol in (1e-6, 5e-5))
    resumed = assert_solved(problem, fresh.value, 1e-6, tol=1e-6, method=method, warm_start=first)
    assert 0 < resumed.iterations <= 0.6 * fresh.iterations
