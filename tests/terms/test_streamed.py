"""Rows on disk and on a cluster."""

import itertools
import os
import pickle
import signal
import tracemalloc

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster

import packcover as pc
from packcover.terms import sources

from instances import assert_solved, noise


def mapped(tmp_path, rows):
    np.save(tmp_path / "rows.npy", rows)
    return np.load(tmp_path / "rows.npy", mmap_mode="r")


@pytest.fixture(params=["memory map", "dask"])
def stream(request, tmp_path, monkeypatch):
    monkeypatch.setattr("packcover.terms.sources.BLOCK_ENTRIES", 3000)
    if request.param == "dask":
        return lambda rows: da.from_array(rows, chunks=(700, 3))
    return lambda rows: mapped(tmp_path, rows)


def build(goal, terms, d):
    singular = np.diag([1.0, 1, 1, 1, 0])
    return {
        "min": lambda: pc.Minimize(1 + np.arange(d) % 2, [terms >= 1]),
        "max": lambda: pc.Maximize(np.ones(d), [terms <= 1]),
        "mixed": lambda: pc.Mixed([terms <= np.diag([1.0, 2, 3, 4, 90]) + 0.9, terms >= singular]),
        "free": lambda: pc.Minimize(1.0 * (np.arange(d) > 0), [terms >= 1]),
    }[goal]()


@pytest.mark.parametrize("goal", ["min", "max", "mixed", "free"])
@pytest.mark.parametrize(("dtype", "grouped"), [(np.float32, False), (complex, True)])
def test_streamed_rows_give_the_same_optimum(stream, goal, dtype, grouped):
    rows = noise(np.random.default_rng(0), (2000, 5), dtype is complex).astype(dtype)
    groups, d = (np.arange(2000) % 1000, 1000) if grouped else (None, 2000)
    in_memory = build(goal, pc.Factors(rows, groups), d)
    expected = pc.solve(in_memory, tol=1e-6, method="interior").value
    pc.verify(
        in_memory, assert_solved(build(goal, pc.Factors(stream(rows), groups), d), expected, 1e-5)
    )


def test_rare_direction_and_few_rows(stream):
    rows = np.c_[np.random.default_rng(0).standard_normal((3000, 2)), np.arange(3000) == 1234]
    rows[1234, :2] = 0
    expected = (
        1 + pc.solve(pc.Minimize(np.ones(3000), [pc.Factors(rows[:, :2]) >= 1]), tol=1e-8).value
    )
    assert_solved(pc.Minimize(np.ones(3000), [pc.Factors(stream(rows)) >= 1]), expected, 1e-7)
    assert_solved(pc.Minimize(np.ones(3), [pc.Factors(stream(np.eye(3))) >= 1]), 3)


def test_streamed_nan_is_located(stream):
    rows = np.ones((2000, 5))
    rows[1500, 4] = np.nan
    with pytest.raises(ValueError, match=r"finite.*\[1500, 4\]"):
        pc.Factors(stream(rows))


def test_cluster_survives_a_killed_worker():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        rows = da.random.default_rng(0).standard_normal((40_000, 8), chunks=(5000, 8))
        alone = pc.solve(pc.Minimize(np.ones(40_000), [pc.Factors(rows.compute()) >= 1]), tol=1e-6)
        problem = pc.Minimize(np.ones(40_000), [pc.Factors(rows) >= 1])
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(now):
            if victims and now.iterations == 3:
                os.kill(victims.pop(), signal.SIGKILL)

        result = assert_solved(problem, alone.value, 1e-6, tol=1e-6, callback=kill_one)
    assert not victims
    pc.verify(problem, result)  # with the client closed
    assert result.lower <= alone.upper


@pytest.mark.parametrize("goal", ["min", "max", "determinant"])
def test_what_a_pass_returns_does_not_grow_with_the_rows(goal, monkeypatch):
    visit, sizes = sources._Distributed.visit, []

    def counted(self, task, arguments):
        answers = visit(self, task, arguments)
        sizes.append(len(pickle.dumps(answers)))
        return answers

    monkeypatch.setattr(sources._Distributed, "visit", counted)
    rows = np.random.default_rng(0).standard_normal((200_000, 5))
    problems = [
        pc.Maximize(pc.DetRoot(terms), [pc.Linear(np.ones((1, len(rows)))) <= 1])
        if goal == "determinant"
        else build(goal, terms, len(rows))
        for terms in (pc.Factors(da.from_array(rows, (50_000, 5))), pc.Factors(rows))
    ]
    result = pc.solve(
        problems[0], callback=lambda now: sizes.clear() if now.iterations == 1 else None
    )
    assert result.status == "optimal"
    assert 0 < max(sizes) < len(rows)  # an eighth of one price for each
    pc.verify(problems[1], result)


def test_sparse_blocks_and_a_cap_on_every_row():
    rows = sp.random_array((3000, 5), density=0.5, rng=0).toarray()
    blocks = da.from_array(rows, (700, 5)).map_blocks(sp.csr_array)
    first, second = (
        pc.Maximize(1, [pc.Factors(own) <= 300, pc.Linear(sp.eye_array(3000)) <= 1])
        for own in (rows, blocks)
    )
    assert_solved(second, pc.solve(first, tol=1e-6).value, 1e-6, tol=1e-2)


def test_masked_blocks_are_refused():
    rows = np.ones((600, 5))
    rows[7, 0] = -9999.0
    with pytest.raises(ValueError, match="masked"):
        pc.Factors(da.ma.masked_equal(da.from_array(rows, (200, 5)), -9999.0))


def test_rows_that_change_between_passes_are_refused():
    rows, passes = np.random.default_rng(0).standard_normal((900, 3)), itertools.count()

    def arriving(block, block_id=None):
        return np.roll(block, next(passes) > 3, axis=0) if block_id[0] == 1 else block

    terms = pc.Factors(da.from_array(rows, (300, 3)).map_blocks(arriving, meta=np.zeros((0, 0))))
    with pytest.raises(ValueError, match=r"starts at row 300 changed.*A\.persist\(\)"):
        pc.solve(pc.Minimize(1, [terms >= 1]))


def test_a_dask_frame_gives_its_rows():
    table = pd.DataFrame({"a": [200, 0, 0, 100, 7, 7], "b": [0, 50, 0, 0, 7, 7]})
    frame = dd.from_pandas(table.astype({"a": "uint8", "b": "Int64"}), 3)
    rows = frame[frame.a != 7]  # the last partition is empty
    assert_solved(pc.Minimize(1, [pc.Factors(rows) >= 1]), 200**-2 + 50**-2)
    with pytest.raises(ValueError, match="its column 'site' is"):
        pc.Factors(frame.assign(site="north"))
    with pytest.raises(ValueError, match=r"finite.*\[1, 1\]"):
        pc.Factors(frame.assign(b=frame.b.where(frame.b != 50)))


@pytest.mark.parametrize("goal", ["min", "max", "determinant", "both kinds"])
def test_the_client_holds_at_most_24_bytes_a_row(goal, tmp_path, monkeypatch):
    monkeypatch.setattr("packcover.terms.sources.BLOCK_ENTRIES", 10_000)
    count = 300_000
    terms = pc.Factors(mapped(tmp_path, np.random.default_rng(0).standard_normal((count, 2))))
    tracemalloc.start()
    problem = {
        "min": lambda: pc.Minimize(np.ones(count), [terms >= 1]),
        "max": lambda: pc.Maximize(1, [terms <= 1]),
        "determinant": lambda: pc.Maximize(pc.DetRoot(terms), pc.Linear(np.ones((1, count))) <= 1),
        "both kinds": lambda: pc.Minimize(1, [terms >= np.diag([1.0, 2]), terms <= 2.1]),
    }[goal]()
    result = pc.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "optimal"
    assert peak <= 24 * count


def hard_for_a_working_set(name, terms, d):
    budget, null = pc.Linear(np.ones((1, d))), np.diag([1.0, 1, 0])
    return {
        "out of reach": lambda: pc.Minimize(1, [terms >= 1, budget <= 1e-3]),
        "only the best rows fit": lambda: pc.Minimize(np.arange(d), [terms >= 1, budget <= 0.3]),
        "an equation": lambda: pc.Maximize(pc.DetRoot(terms), [budget <= 1, budget >= 1]),
        "most are barred": lambda: pc.Maximize(1, [terms <= null]),
        "unbounded": lambda: pc.Maximize(1, [terms >= 1, pc.Linear([np.arange(d) != 77]) <= 1]),
    }[name]()


@pytest.mark.parametrize(
    "name",
    ["out of reach", "only the best rows fit", "an equation", "most are barred", "unbounded"],
)
def test_a_working_set_changes_no_answer(name, tmp_path):
    rows = np.random.default_rng(0).standard_normal((3000, 3))
    rows[::50, 2] = 0
    held, streamed = (
        hard_for_a_working_set(name, pc.Factors(A), 3000) for A in (rows, mapped(tmp_path, rows))
    )
    expected, result = pc.solve(held), pc.solve(streamed)
    assert expected.status in ("optimal", "infeasible", "unbounded")
    assert (result.status, result.value) == (expected.status, pytest.approx(expected.value, 2e-3))
    pc.verify(held, result)


def test_a_solve_on_working_sets_stops_and_resumes(tmp_path):
    rows = mapped(tmp_path, np.random.default_rng(0).standard_normal((3000, 3)))
    problem, path = pc.Minimize(1, [pc.Factors(rows) >= 1]), tmp_path / "state.npz"
    results = [
        pc.solve(problem, tol=1e-6, max_iter=most, checkpoint=path) for most in (0, 12, None)
    ]
    assert results[0].gap >= results[1].gap > 1e-6 >= results[2].gap
    for result in results:
        assert result.x.shape == (3000,)
        pc.verify(problem, result)


def test_rows_that_span_too_little_are_infeasible(stream):
    rows = np.random.default_rng(0).standard_normal((2400, 2))[:, [0, 1, 1]]
    result = pc.solve(pc.Minimize(np.ones(2400), [pc.Factors(stream(rows)) >= 1]), max_iter=30)
    assert result.status == "infeasible"
