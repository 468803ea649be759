import json
import signal
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import packcover as pc
from packcover.cli import main

import samples
from instances import SLOW_SOLVE, design


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with the given files; returns (code, output, errors)."""
    monkeypatch.chdir(tmp_path)

    def command(line, files=()):
        for name, text in dict(files).items():
            Path(name).write_text(text)
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return code, json.loads(out) if "--json" in line and out else out, err

    return command


def test_json_has_the_scalar_fields(run):
    code, out, err = run("solve a.dat-s --tol 1e-7 --json --verbose", {"a.dat-s": samples.COVERING})
    assert (code, out["status"]) == (0, "optimal")
    assert out["lower"] <= 3 <= out["upper"] == out["value"]
    assert set(out) == set(pc.Result.__dataclass_fields__) - {
        "x",
        "duals",
        "history",
        "matrices",
        "ray",
        "violation_duals",
    }
    assert "iteration" in err


@pytest.mark.parametrize(
    ("text", "flags", "code", "status"),
    [
        (samples.INFEASIBLE, "", 3, "infeasible"),
        (samples.UNBOUNDED, "", 4, "unbounded"),
        (samples.COVERING, "--time-limit 0", 5, "time_limit"),
    ],
)
def test_exit_codes(run, text, flags, code, status):
    found, out, _ = run(f"solve a.dat-s --json -o r.npz {flags}", {"a.dat-s": text})
    assert (found, out["status"]) == (code, status)
    assert run("verify a.dat-s r.npz")[0] == 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve missing.dat-s", "missing.dat-s: No such file"),
        ("solve bad.dat-s", "ends before"),
        ("solve a.dat-s --tol -1", "tol must be"),
        ("solve a.dat-s --method best", "invalid choice"),
        ("solve a.dat-s -o nowhere/r.npz", "no folder"),
        ("solve a.dat-s -o a.dat-s", "overwritten"),
        ("solve a.dat-s --plot a.gif", "must end in"),
        ("verify a.dat-s a.dat-s", "damaged"),
        ("knockoffs t.csv", "t.csv: knockoffs: Sigma must be square"),
        ("design t.csv --costs price", "no column 'price'"),
    ],
)
def test_bad_usage_is_one_line(run, line, cause):
    code, out, err = run(
        line, {"a.dat-s": samples.COVERING, "bad.dat-s": "2\n1\n", "t.csv": samples.TABLE}
    )
    *read, refusal = err.splitlines()
    assert (code, out) == (2, "")
    assert cause in refusal
    assert all("3 rows" in own for own in read)


def test_verify_fails_on_a_tampered_result(run):
    run("solve a.dat-s -o r.npz --plot r.png", {"a.dat-s": samples.COVERING})
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    result = pc.Result.load("r.npz")
    replace(result, lower=result.upper).save("r.npz")
    code, _, err = run("verify a.dat-s r.npz")
    assert code == 1
    assert "does not hold" in err


def test_solution_in_csdps_layout(run):
    run("solve a.dat-s --tol 1e-9 -o a.sol", {"a.dat-s": samples.PACKING})
    first, *lines = Path("a.sol").read_text().splitlines()
    entries = {line.rsplit(" ", 1)[0]: float(line.split()[-1]) for line in lines}
    np.testing.assert_allclose([float(token) for token in first.split()], [1, 1], atol=1e-4)
    expected = {"1 1 1 1": 1, "1 1 1 2": 1, "1 2 2 2": 1, "2 1 1 1": 1, "2 1 1 2": -1, "2 1 2 2": 1}
    assert {key: entries[key] for key in expected} == pytest.approx(expected, abs=1e-4)


def test_info(run):
    pc.write(pc.Mixed([pc.Factors([[1, 0], [1, 1]]) <= 2, pc.Linear([[3, 1]]) >= 1]), "p.npz")
    out = run("info p.npz --json")[1]
    assert (out["kind"], out["variables"], out["width"]) == ("mixed", 2, pytest.approx(6))
    assert [item["terms"] for item in out["constraints"]] == ["dense factors", "linear"]
    assert out["method"] == run("solve p.npz --json")[1]["method"]


@pytest.mark.parametrize(
    ("line", "text", "expected", "header"),
    [
        ("maxcut g.txt", samples.EDGES, {"cut": 5.25}, "node,side"),
        ("sparsify g.txt --edges 4", samples.EDGES, {"distortion": 1}, "source,target,weight"),
        ("precondition m.mtx", samples.MATRIX, {"condition": 3}, "index,scaling"),
        (
            "select-edges p.g2o --budget 1",
            samples.POSES,
            {"connectivity": 2, "selected": 1},
            "source,target,selected",
        ),
        (
            "design c.csv --runs 5 --costs price",
            "at,one,t,tt,price\na,1,-1,1,2\nb,1,0,0,2\nc,1,1,1,2\n",
            {"min_eigenvalue": 0.1},
            "candidate,weight,runs",
        ),
        ("robust-mean s.csv", "1,2\n" * 30 + "900,900\n", {"mean": [1, 2]}, "column,mean"),
        ("knockoffs s.csv", ",a,b\na,1,0.8\nb,0.8,1\n", {"s": [0.4, 0.4]}, "feature,s"),
    ],
)
def test_applications(run, line, text, expected, header):
    code, out, _ = run(f"{line} --json --output out.csv", {line.split()[1]: text})
    assert code == 0
    for name, value in expected.items():
        assert out[name] == pytest.approx(value, rel=2e-3)
    assert Path("out.csv").read_text().splitlines()[0] == header
    assert "status" in run(f"{line} --output out.npy")[1]
    assert np.load("out.npy").size
    assert f"example:\n  packcover {line.split()[0]}" in run(f"{line.split()[0]} --help")[1]


def test_sparsify_writes_matrix_market(run):
    run("sparsify g.txt --edges 3 -o s.mtx", {"g.txt": samples.EDGES})
    assert scipy.io.mmread("s.mtx").nnz == 6


def test_ctrl_c_prints_the_best_result(tmp_path):
    pc.write(design(10, 300), tmp_path / "p.npz")
    line = [*SLOW_SOLVE, "--json", "--verbose"]
    with subprocess.Popen(
        line, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as child:
        next(row for row in child.stderr if row.endswith("mmw\n"))
        child.send_signal(signal.SIGINT)
        out = json.loads(child.communicate(timeout=60)[0])
    assert (child.returncode, out["status"]) == (130, "interrupted")
    assert 0 < out["lower"] < out["upper"]
