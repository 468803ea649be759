"""The benchmark's report, its limits on time, and the problems that it gives to other solvers."""

import importlib
import json
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import packcover as pc

ROOT = Path(__file__).parents[2]
RESULTS = json.loads((ROOT / "benchmarks/results.json").read_text("utf-8"))


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module


def runs(*seconds):
    return [{"seconds": each} for each in seconds]


def test_the_pages_and_the_picture_are_what_the_results_give(script):
    report, advice, names = script("report"), "run python benchmarks/report.py", ""
    for page in report.PAGES:
        names += (text := (ROOT / page).read_text("utf-8"))
        assert report.filled(text, RESULTS) == text, advice
    assert all(f"<!-- generated: {name} -->" in names for name in report.BLOCKS | report.OF_ALL)
    assert set(report.BLOCKS) == set(script("run").SECTIONS)
    with Image.open(ROOT / report.PICTURE) as picture:
        assert picture.info["Description"] == report.fingerprint(RESULTS), advice


STALLED = {"seconds": 2.0, "status": "stalled", "gap": 0.06}


@pytest.mark.parametrize(
    ("ours", "theirs", "cells"),
    [
        # The rounds' ratios are 8, 1.5 and 3. The ratio of the medians would be 4.
        (runs(1, 2, 4), runs(8, 3, 12), ["2.0 s", "SCS: 8.0 s", "3.0× (1.5–8.0)"]),
        (runs(1, 2, 4), [*runs(8), {"over": 10}], ["2.0 s", "SCS: over 10 s", "over 5.0×"]),
        (runs(1, 2, 1), None, ["1.0 s", "SDPA: over 5.0 s", "over 2.5×"]),
        ([*runs(1), STALLED], runs(8, 8, 8), ["a gap of 6e-2 after 2.0 s", "SCS: 8.0 s", "–"]),
        ([{"failed": "why"}], runs(8), ["failed", "SCS: 8.0 s", "–"]),
    ],
)
def test_a_ratio_is_the_median_of_the_rounds(script, ours, theirs, cells):
    trials = {"SDPA": {"over": 5}, "CSDP": {"failed": "why"}}
    row = {"runs": {"packcover": ours, "SCS": theirs}, "peer": theirs and "SCS", "trials": trials}
    assert script("report").race_cells(row) == cells


def test_every_block_takes_a_case_that_failed(script):
    report, row = script("report"), {"case": "broken-1", "failed": "why"}
    for make in report.BLOCKS.values():
        assert "broken-1" in make([row])
    results = {"sections": {name: {"rows": [row]} for name in report.BLOCKS}}
    assert "Of 1 SDPLIB files, 0 are proved" in report.headline(results)


def test_only_the_fastest_peer_is_repeated_and_it_limits_the_others(script):
    calls, times = [], {"slow": 3.0, "fast": 1.0, "late": 2.0}

    def run(name, limit=None):
        calls.append((name, limit))
        return {"seconds": times.get(name, 0.5)}

    row = script("timing").race(lambda: run("ours"), run, times, 5)
    first = [("ours", None), ("slow", 5), ("fast", 3.0), ("late", 1.0)]
    assert calls == first + [("ours", None), ("fast", 10)] * 2
    assert (row["peer"], row["trials"]["late"]) == ("fast", {"over": 1.0})


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_task_that_runs_out_of_time_is_killed_with_its_children(script, tmp_path):
    timing, task = script("timing"), script("processes").from_shell
    command = ["sh", "-c", "echo $$ > pid; exec sleep 60"]
    try:
        assert timing.measure("shell", task, command, tmp_path, 60, limit=1) == {"over": 1}
    finally:
        timing.stop()
    time.sleep(0.2)
    status = Path("/proc", (tmp_path / "pid").read_text().strip(), "status")
    assert not status.exists() or "zombie" in status.read_text()


def test_the_peers_get_the_same_program(script):
    X, ring = pc.MatrixVariable(5), np.arange(5)
    theta = pc.Maximize(X.inner(np.ones((5, 5))), [X.trace() <= 1, X[ring, (ring + 1) % 5] == 0])
    form = script("standard").of_matrix_program(theta)
    v = script("peers").scs(form, None, 1e-6, 10)()
    assert form.cost @ v == pytest.approx(5**0.5, rel=1e-4)
