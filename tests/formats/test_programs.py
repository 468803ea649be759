"""Programs read from files and written to them."""

import gzip
import json
import shutil
import subprocess
from dataclasses import fields

import numpy as np
import pytest

import packcover as pc

import samples
from instances import KINDS, REAL_KINDS, assert_solved, make_constrained, make_instance

PROGRAMS = {
    "a.dat-s": (samples.COVERING, 3, [1, 0.5]),
    "b.dat": (samples.DENSE, 3, [1, 0.5]),
    "c.dat-s": (samples.PACKING, -2, [1, 1]),
    "d.cbf": (samples.CBF, 13, [1, 0.5]),
    "e.mps": (samples.MPS, 3.5, [0.5, 0.5, 0.5]),
}
SAVES = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "Windows": lambda text: (
        text.replace("comment", "größe").replace("\n", "\r\n\r\n").encode("cp1252")
    ),
    "Fortran": lambda text: text.replace("1.0", "0.1D+01").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def saved(tmp_path, name, content):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("name", PROGRAMS)
def test_value_and_x_are_in_the_files_terms(tmp_path, name, save):
    text, value, x = PROGRAMS[name]
    path = saved(tmp_path, name + ".gz" * (save == "gzip"), SAVES[save](text))
    np.testing.assert_allclose(assert_solved(pc.read(path), value, tol=1e-8).x, x, atol=1e-3)


def test_implied_bound_may_be_negative(tmp_path):
    problem = pc.read(saved(tmp_path, "cut.dat-s", samples.NEGATIVE_CUT))
    result = pc.solve(problem)
    assert -1e-5 < result.lower <= 0 <= result.upper < 1e-5
    pc.verify(problem, result)


def test_trace_form_is_read_as_its_dual(tmp_path):
    with pytest.warns(UserWarning, match="trace form"):
        problem = pc.read(saved(tmp_path, "trace.cbf", samples.CBF_TRACE))
    result = assert_solved(problem, 3, tol=1e-8)
    np.testing.assert_allclose(np.asarray(result.duals[0]), [[1, 2], [2, 4]], atol=1e-3)


def test_indefinite_term_is_not_fixed_away(tmp_path):
    # x1 is in [−5, 5] and wants to be 5, but [[1, x1], [x1, 1]] ⪰ 0 stops it at 1.
    text = (
        "1\n2\n2 -2\n-1\n0 1 1 1 -1\n0 1 2 2 -1\n1 1 1 2 1\n1 2 1 1 1\n"
        "0 2 1 1 -5\n1 2 2 2 -1\n0 2 2 2 -5\n"
    )
    assert_solved(pc.read(saved(tmp_path, "box.dat-s", text)), -1)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.dat-s", samples.COVERING + "2 1 3 3 1\n", "line 10: .*outside its block"),
        ("a.dat-s", samples.COVERING + "0 1 2 1 1\n", "line 10: repeats the entry of line 7"),
        ("a.dat-s", samples.COVERING + "2 1 1 1 nan\n", "line 10: .*finite number"),
        ("a.dat-s", samples.COVERING + "2 1 1\n", "line 10: .*3 fields"),
        ("a.dat-s", "2000000000\n1\n2\n", "line 1: claims 2,000,000,000 variables.*GB"),
        ("a.dat-s", "1\n1\n900000000\n1\n", "line 3: claims 900,000,000 rows"),
        ("a.dat-s", "", "ends before the number of variables"),
        ("a.dat", samples.DENSE.replace("{-1, 1}", "{-1, 2}"), "line 5: .*not symmetric"),
        ("a.cbf", samples.CBF.replace("F 2", "EXP 2"), "line 9: .*cone EXP"),
        ("a.cbf", samples.CBF[:-11], "but the file ends"),
        ("a.mps", samples.MPS.replace("b bc 1.0", "b bc one"), "line 11: .*finite number"),
        ("a.mps", samples.MPS.replace("b bc 1.0", "b bd 1.0"), "line 11: the row 'bd'"),
        ("a.mps", samples.MPS.replace("b bc 1.0", "b ab 1.0"), "line 11: .*twice"),
        ("a.mps", samples.MPS[:-7], "cut short"),
        ("a.model", "", "must end in"),
        ("a.npz", "words", "damaged"),
        ("a.dat-s.gz", gzip.compress(samples.COVERING.encode())[:-9], "damaged gzip"),
        ("a.dat-s.gz", gzip.compress(bytes(2**24)) * 40, "expands from"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_refusal_names_the_file_and_the_cause(tmp_path, name, text, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        pc.read(path := saved(tmp_path, name, text))
    assert str(caught.value).startswith(str(path))
    assert "\n" not in str(caught.value)


CASES = [(kind, False) for kind in REAL_KINDS] + [(kind, True) for kind in KINDS[::2]]


@pytest.mark.parametrize("goal", ["mixed", "max", "min"])
@pytest.mark.parametrize(("kind", "is_complex"), CASES)
def test_round_trips(tmp_path, kind, is_complex, goal):
    problem = make_instance(0, goal, kind, is_complex).problem()
    result = pc.solve(problem, tol=1e-7)
    pc.write(problem, tmp_path / "p.npz")
    result.save(tmp_path / "r.npz")
    again, loaded = pc.read(tmp_path / "p.npz"), pc.Result.load(tmp_path / "r.npz")
    assert repr([c.terms for c in again.constraints]) == repr(
        [c.terms for c in problem.constraints]
    )
    assert pc.verify(again, loaded) == pytest.approx((result.lower, result.upper), rel=1e-10)
    for field in fields(pc.Result):
        if field.name not in ("x", "duals"):
            assert getattr(loaded, field.name) == getattr(result, field.name)
    pc.write(problem, tmp_path / "p.dat-s.gz")
    assert_solved(
        pc.read(tmp_path / "p.dat-s.gz"), result.value * (-1 if goal == "max" else 1), 1e-6
    )


@pytest.mark.skipif(not shutil.which("csdp"), reason="CSDP is not installed")
@pytest.mark.parametrize("index", range(6))
def test_csdp_solves_what_is_written(tmp_path, index):
    problem = [
        make_instance(0, "mixed", "factors", True).problem(),
        make_instance(0, "max", "sparse matrices").problem(),
        make_instance(0, "min", "laplacian").problem(),
        make_instance(0, "mixed", "linear").problem(),
        make_constrained(3).problem(),
        pc.read(saved(tmp_path, "d.cbf", samples.CBF)),
    ][index]
    pc.write(problem, tmp_path / "p.dat-s")
    output = subprocess.run(
        ["csdp", "p.dat-s"], cwd=tmp_path, capture_output=True, text=True, check=False
    ).stdout
    value = float(output.split("Dual objective value:")[1].split()[0])
    assert abs(value) == pytest.approx(pc.solve(problem, tol=1e-7).value, rel=1e-5)


def test_file_terms_survive_the_native_format(tmp_path):
    pc.write(pc.read(saved(tmp_path, "d.cbf", samples.CBF)), tmp_path / "p.npz.gz")
    np.testing.assert_allclose(
        assert_solved(pc.read(tmp_path / "p.npz.gz"), 13, tol=1e-8).x, [1, 0.5], atol=1e-3
    )


def test_newer_version_wrong_kind_and_pickles_are_refused(tmp_path):
    path = tmp_path / "r.npz"
    pc.solve(pc.Maximize([1], [pc.Diagonal(1) <= 1])).save(path)
    with pytest.raises(ValueError, match="holds a result, not a problem"):
        pc.read(path)
    arrays = dict(np.load(path))
    header = json.loads(arrays["header"].tobytes()) | {"version": 99}
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(ValueError, match="version 99; upgrade"):
        pc.Result.load(path)
    np.savez(path, **arrays | {"x": np.array([{}])})
    with pytest.raises(ValueError, match="does not hold numbers"):
        pc.Result.load(path)


def test_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = saved(tmp_path, "p.dat-s", "old")

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"p\.dat-s"):
        pc.write(pc.Maximize([1], [pc.Diagonal(1) <= 1]), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
