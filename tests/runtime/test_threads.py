"""The limit on BLAS threads."""

import math
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from packcover.runtime import cgroups, load, memory, threads


def test_thread_limit_holds_in_any_thread():
    code = """
from concurrent.futures import ThreadPoolExecutor
import scipy.linalg
from threadpoolctl import threadpool_info
from packcover.runtime.threads import cores

def limits():
    with cores(1):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

print(limits(), ThreadPoolExecutor(1).submit(limits).result(), limits())
"""
    env = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    out = subprocess.check_output([sys.executable, "-c", code], text=True, env=env)
    assert out.split() == ["{1}"] * 3


@pytest.mark.parametrize(
    ("name", "value"), [("OMP_NUM_THREADS", "1,4"), ("SLURM_CPUS_PER_TASK", "1")]
)
def test_the_environments_limit_is_the_default(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with threads.cores(None):
        assert threads.team_size() == 1
    with threads.cores(3):
        assert threads.team_size() == 3


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000"}, 1.5),
        ({"cpu.max": "max 100000"}, math.inf),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ],
)
def test_a_containers_quota(tmp_path, monkeypatch, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    assert load._quota.__wrapped__() == cores


@pytest.mark.parametrize(
    ("line", "file"), [("0::", "{}/memory.max"), ("4:memory:", "memory/{}/memory.limit_in_bytes")]
)
def test_the_memory_limit_of_a_job_above_this_task(tmp_path, monkeypatch, line, file):
    for group, limit in {
        "slurm/job": "100000000\n",
        "slurm/job/task": "max\n",
        "other": "5",
    }.items():
        (path := tmp_path / file.format(group)).parent.mkdir(parents=True)
        path.write_text(limit)
    (tmp_path / "self").write_text(f"7:pids:/other\n{line}/slurm/job/task\n")
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "self")
    assert memory.installed.__wrapped__() == 100_000_000


def test_the_width_follows_the_load(monkeypatch):
    now = {"time": 0.0, "waited": 0.0, "idle": 4}
    monkeypatch.setattr(threads, "time", SimpleNamespace(perf_counter=lambda: now["time"]))
    monkeypatch.setattr(threads, "_pools", list)
    monkeypatch.setattr(load, "waited", lambda: now["waited"])
    monkeypatch.setattr(load, "idle_cores", lambda: now["idle"])
    width, seen = threads._Width(), []
    width.enter(4, False)
    for change in ({}, {"waited": 0.015}, {"waited": 0.015}, {"time": 1, "idle": 1}, {"idle": 3}):
        now |= {"time": now["time"] + 0.02} | change
        width.adapt()
        seen.append(width.now)
    assert seen == [4, 1, 1, 1, 3]
