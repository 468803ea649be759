"""Single large runs, each in a process of its own.

python benchmarks/large.py [NAME ...]
"""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import cases
import numpy as np

import packcover as pc


def timed(make, **options):
    """Includes making the problem, which checks and copies the data."""
    start = time.perf_counter()
    result = pc.solve(make(), **options)
    seconds = time.perf_counter() - start
    return f"{result.status}, gap {result.gap:.1e}, {result.iterations} iterations, {seconds:.2f} s"


def random_edges(n, m):
    edges = np.random.default_rng(0).integers(0, n, (m, 2))
    return edges[edges[:, 0] != edges[:, 1]]


def maxcut():
    for n in (100_000, 100_000, 1_000_000):  # the first loads the kernels
        edges = random_edges(n, 5 * n)
        bound = cases.laplacian(edges, np.full(len(edges), 0.25), n)
        yield f"{n:,} nodes: " + timed(
            lambda n=n, bound=bound: pc.Minimize(np.ones(n), [pc.Diagonal(n) >= bound]), tol=1e-2
        )


def linear():
    rng = np.random.default_rng(0)
    packing, covering = (cases.incidence(rng, 100_000, 1_000_000) for _ in range(2))
    for tol in (1e-2, 1e-3):  # with fewer entries in a row, one row would decide the optimum
        yield timed(
            lambda: pc.Mixed([pc.Linear(packing) <= 1, pc.Linear(covering) >= 1]),
            tol=tol,
            time_limit=200,
        )


def disk():
    with tempfile.TemporaryDirectory() as folder:
        rows = np.lib.format.open_memmap(Path(folder, "rows.npy"), "w+", float, (5_000_000, 50))
        for block, part in enumerate(np.array_split(rows, 100)):
            part[:] = np.random.default_rng(block).standard_normal(part.shape) * np.geomspace(
                1, 3, 50
            )
        yield timed(lambda: pc.Minimize(np.ones(len(rows)), [pc.Factors(rows) >= 1]), tol=1e-2)


def cluster(count):
    """One of the two workers is lost after the first bounds."""
    import dask.array as da
    from distributed import Client, LocalCluster

    from packcover.terms import sources

    def size(value):
        if hasattr(value, "dask"):  # it is on a worker already
            return 0
        if isinstance(value, tuple | list | dict):
            return sum(map(size, value.values() if isinstance(value, dict) else value))
        return value.nbytes if hasattr(value, "nbytes") else size(getattr(value, "__dict__", ()))

    visit, placed, passes, lost = sources._Distributed.visit, sources._Distributed.placed, [], []

    def counted(self, task, arguments):
        answers = visit(self, task, arguments)
        name = getattr(next(iter(arguments.values())), "__getitem__", lambda _: 0)(1)
        passes.append((getattr(name, "__name__", task.__name__), size(arguments), size(answers)))
        return answers

    def counted_placing(self, parts):
        passes.append(("placing", size(parts), 0))
        return placed(self, parts)

    def lose(now):
        if now.lower > 0 and not lost:
            lost.append(os.kill(next(iter(local.workers.values())).pid, signal.SIGKILL))

    sources._Distributed.visit, sources._Distributed.placed = counted, counted_placing
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options, silence_logs=60) as local, Client(local):
        rows = da.random.default_rng(0).standard_normal((count, 10), chunks=(count // 10, 10))
        yield timed(lambda: pc.Minimize(1.0, [pc.Factors(rows) >= 1]), tol=1e-3, callback=lose)
    for task in dict.fromkeys(name for name, _, _ in passes):
        moved = np.array([sizes for name, *sizes in passes if name == task]) / 1e6
        yield f"{task}: {len(moved)} passes, MB out and back {moved.mean(axis=0).round(3)} each"


def disk_design():
    with tempfile.TemporaryDirectory() as folder:
        rows = np.lib.format.open_memmap(Path(folder, "rows.npy"), "w+", float, (10_000_000, 10))
        for block, part in enumerate(np.array_split(rows, 100)):
            part[:] = np.random.default_rng(block).standard_normal(part.shape)
        for criterion in "DA":
            start, found = time.perf_counter(), pc.apps.optimal_design(rows, criterion)
            yield f"{criterion}: {found.efficiency:.7f}, {time.perf_counter() - start:.1f} s"


def knockoffs():
    for n in (1000, 1000, 4000):  # the first warms up
        sigma, start = cases.load(f"knockoff-{n}").constraints[0].bound / 2, time.perf_counter()
        found = pc.apps.knockoffs(sigma)
        yield f"{n:,} features: {found.result.status}, {time.perf_counter() - start:.1f} s"
        np.linalg.cholesky(2 * sigma - np.diag(found.s))


def through_cvxpy():
    import cvxpy as cp

    sigma = cases.load("knockoff-500").constraints[0].bound / 2
    for solver, options in (
        (pc.cvxpy.PackCover(), {}),
        ("SCS", {"eps": 1e-3, "time_limit_secs": 30}),
    ):
        s, start = cp.Variable(500), time.perf_counter()
        model = cp.Problem(cp.Maximize(cp.sum(s)), [2 * sigma - cp.diag(s) >> 0, s >= 0, s <= 1])
        model.solve(solver=solver, **options)
        seconds = time.perf_counter() - start
        least = np.linalg.eigvalsh(2 * sigma - np.diag(s.value))[0]
        name, value = model.solver_stats.solver_name, f"{model.status}, {model.value:.2f}"
        yield f"{name}: {value}, least eigenvalue {least:.0e}, {seconds:.2f} s"


def lattice(*shape):
    nodes = np.arange(np.prod(shape)).reshape(shape)
    sides = (np.moveaxis(nodes, axis, 0) for axis in range(nodes.ndim))
    return np.vstack([np.c_[side[1:].ravel(), side[:-1].ravel()] for side in sides])


def graphs():
    """Edge weights for the greatest eigenvalue (packing) or the connectivity (covering)."""
    expander = np.r_[cases.graph(np.random.default_rng(0), 5000, 5000), random_edges(5000, 15_000)]
    pc.solve(cases.load("network-4000"))  # loads the kernels
    named = {"expander": expander, "grid": lattice(100, 100), "mesh": lattice(20, 20, 20)}
    for name, edges in named.items():
        terms, weights = pc.Laplacian(edges), np.random.default_rng(0).uniform(1, 2, len(edges))
        for goal, constraint in ((pc.Maximize, terms <= 1), (pc.Minimize, terms >= 1)):
            for tol in (1e-2, 1e-3):
                found = timed(partial(goal, weights, [constraint]), tol=tol, time_limit=30)
                yield f"{name}, {constraint.sense} 1: {found}"


def hubs():
    pc.solve(cases.load("hubs-3000"), tol=1e-2)  # loads the kernels
    for n in (30_000, 300_000):
        yield f"{n:,} nodes: " + timed(partial(cases.load, f"hubs-{n}"), tol=1e-2, time_limit=900)


RUNS = {
    run.__name__: run
    for run in (maxcut, linear, disk, disk_design, knockoffs, through_cvxpy, graphs, hubs)
} | {f"cluster-{millions}": partial(cluster, millions * 10**6) for millions in (1, 10)}


def private_megabytes():
    status = Path("/proc/self/status")
    return (
        int(status.read_text().split("RssAnon:")[1].split()[0]) / 1000
        if status.exists()
        else np.nan
    )


def measure(name):
    samples = []

    def sample():
        while True:
            samples.append(private_megabytes())
            time.sleep(0.02)

    threading.Thread(target=sample, daemon=True).start()
    for line in RUNS[name]():
        print(f"{name}: {line}", flush=True)
    print(f"{name}: peak private memory {max(samples):.0f} MB", flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 2:
        measure(sys.argv[1])
    else:
        for name in sys.argv[1:] or RUNS:
            subprocess.run([sys.executable, __file__, name], check=True)
