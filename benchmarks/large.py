"""Single large runs, each in a new worker, so that its peak memory is its own."""

import os
import signal
import tempfile
from functools import partial
from pathlib import Path

import cases
import numpy as np
import timing
from timing import OURS, outcome, timed

import packcover as pc

LIMIT, LONGEST_LIMIT = 60, 150
# Seconds that are kept, of the benchmark's time, for making the last problem and proving its point.
RESERVE = 25


def maxcut(n, limit):
    edges = np.random.default_rng(0).integers(0, n, (5 * n, 2))
    edges = edges[edges[:, 0] != edges[:, 1]]
    bound = cases.laplacian(edges, np.full(len(edges), 0.25), n)
    return _solved(lambda: pc.Minimize(np.ones(n), [pc.Diagonal(n) >= bound]), limit)


def linear(d, limit):
    rng = np.random.default_rng(0)
    packing, covering = (cases.incidence(rng, d // 10, d) for _ in range(2))
    return _solved(lambda: pc.Mixed([pc.Linear(packing) <= 1, pc.Linear(covering) >= 1]), limit)


def hubs(n, limit):
    edges = cases.social(np.random.default_rng(0), n)
    return _solved(lambda: pc.Minimize(1, [pc.Laplacian(edges) >= 1]), limit)


def mapped(count, limit):
    with tempfile.TemporaryDirectory() as folder:
        rows = np.lib.format.open_memmap(Path(folder, "rows.npy"), "w+", float, (count, 10))
        for block, part in enumerate(np.array_split(rows, 100)):
            part[:] = np.random.default_rng(block).standard_normal(part.shape)
        design = partial(pc.apps.optimal_design, rows, "D", tol=1e-2, time_limit=limit)
        return outcome(*timed(lambda: design().result))


def _solved(make, limit, tol=1e-2, **options):
    """The time includes making the problem, which checks and copies the data."""
    return outcome(*timed(lambda: pc.solve(make(), tol=tol, time_limit=limit, **options)))


def _array_bytes(value):
    if hasattr(value, "dask"):  # it is on a worker already
        return 0
    if isinstance(value, tuple | list | dict):
        return sum(map(_array_bytes, value.values() if isinstance(value, dict) else value))
    return (
        value.nbytes if hasattr(value, "nbytes") else _array_bytes(getattr(value, "__dict__", ()))
    )


def on_cluster(count, limit):
    """An E-design on two local workers, of which one is killed after the first bounds.

    "moved" counts the bytes of the arrays in every task and its answer.
    """
    from unittest import mock

    import dask.array as da
    from distributed import Client, LocalCluster

    from packcover.terms.sources import _Distributed

    visit, placed, moved, lost = _Distributed.visit, _Distributed.placed, [], []

    def counted_visit(self, task, arguments):
        answers = visit(self, task, arguments)
        moved.append(_array_bytes(arguments) + _array_bytes(answers))
        return answers

    def counted_placed(self, parts):
        moved.append(_array_bytes(parts))
        return placed(self, parts)

    def lose_worker(now):
        if now.lower > 0 and not lost:
            lost.append(os.kill(next(iter(local.workers.values())).pid, signal.SIGKILL))

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        mock.patch.multiple(_Distributed, visit=counted_visit, placed=counted_placed),
        LocalCluster(n_workers=2, silence_logs=60, **options) as local,
        Client(local),
    ):
        rows = da.random.default_rng(0).standard_normal((count, 10), chunks=(count // 10, 10))
        make = partial(pc.Minimize, 1.0)
        found = _solved(lambda: make([pc.Factors(rows) >= 1]), limit, 1e-3, callback=lose_worker)
    return found | {"rows": count, "passes": len(moved), "moved": int(sum(moved))}


def _alone(task, size, limit=LIMIT):
    timing.stop()
    limit = max(1, int(min(limit, timing.seconds_left() - RESERVE)))
    return {"runs": {OURS: [timing.ours(task, size, limit=limit)]}}


def cluster(smoke):
    for count in (20_000, 200_000) if smoke else (10**6, 10**7):
        yield f"{count:,} rows", partial(_alone, on_cluster, count)


# What each run is called, its task, its size in a real run and in a smoke run, and its seconds.
RUNS = [
    ("Max-cut of a random graph of {:,} nodes and mean degree 10", maxcut, 10**6, 100, LIMIT),
    ("A mixed LP with {:,} columns", linear, 10**6, 1000, LIMIT),
    ("A D-design on {:,} × 10 candidates in a memory map", mapped, 10**7, 2000, LIMIT),
    ("The best connectivity of a graph with hubs and {:,} nodes", hubs, 30_000, 30, LIMIT),
    ("The best connectivity of a graph with hubs and {:,} nodes", hubs, 300_000, 60, LONGEST_LIMIT),
]


def large(smoke):
    for name, task, *sizes, limit in RUNS:
        yield name.format(sizes[smoke]), partial(_alone, task, sizes[smoke], limit)
