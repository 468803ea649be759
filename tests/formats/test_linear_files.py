"""MPS, LP and SeDuMi files are read as their formats define them."""

import io
import struct

import highspy
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import packcover as pc
from packcover.formats.programs.lp import read_lp
from packcover.formats.programs.mps import read_mps
from packcover.formats.programs.sedumi import read_sedumi
from packcover.runtime import memory

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def saved(tmp_path, name, content):
    (path := tmp_path / name).write_text(content, "utf-8")
    return path


def mps(y="y", rows="", tail=""):
    """Minimise 3x + y + 5z with x + y + z ≥ 4 and z ≥ 0."""
    return (
        f"NAME t\nROWS\n N c\n G r\n G q\n{rows}COLUMNS\n x c 3 r 1\n {y} c 1 r 1\n"
        f" z c 5 r 1\n z q 1\nRHS\n b r 4\n{tail}ENDATA\n"
    )


def lp(objective="3 x + 2 y", rows="x + y <= 4", tail=""):
    return f"Maximize\n obj: {objective}\nSubject To\n {rows}\n{tail}End\n"


FIXED = """NAME          A TITLE
ROWS
 N  COST
 G  ROW 1
COLUMNS
    X 1       COST      1.0
              ROW 1     2.0
RHS
              ROW 1     8.0
ENDATA
"""


@pytest.mark.parametrize(
    ("content", "optimum"),
    [
        *[(mps(name), 4) for name in ("name", "objsense", "RHS", "ENDATA", "qsection", "Zoë")],
        (mps("NAME").replace("\n ", "\n"), 4),
        (mps(tail=" b2 q 3\n"), 4),
        (mps(tail="RANGES\n a q 9\n b r -1\nBOUNDS\n UP b1 x 9\n LO b2 z 3\n"), 4),
        (mps(tail="BOUNDS\n UP x y 1\n"), 10),  # the vector has a column's name
        (mps(tail="BOUNDS\n UP y 1\n PL z\n"), 10),
        (mps(rows=" N other\n", tail=" b other 7\n b c -1\n"), 5),
        (mps(rows="OBJSENSE MAX\n").replace(" G r", " L r"), 20),
        (mps(tail="OBJSENSE\n MAX\n").replace(" G r", " L r"), 20),
        (mps(rows="LAZYCONS\n G s\n", tail=" b s 1\n").replace("z q", "z s"), 8),
        (mps(rows="LAZYCONS 2\n G s\n", tail=" b s 1\n").replace("z q", "z s"), 8),
        (mps().replace("z q 1", "z q 1 $ a remark") + "words\nbelow\n", 4),
        (mps(rows=" N n * unused\n", tail=" b q 1 $remark\n").replace("z q 1", "z q 1 *1"), 8),
        (mps("$y", tail="BOUNDS\n UP b $y 1 $at most\n"), 10),
        (mps().replace("ROWS", "MAX\nROWS").replace(" G r", " L r"), 20),
        (mps(tail="QUADOBJ\n x x 0\n"), 4),
        (mps(tail="BOUNDS\n UP b x -1\n").replace("x c 3", "x c -3"), 8),
        (FIXED, 4),
        (lp("3 * x + 2*y + [ ] / 2").replace("To", "To:"), 12),
        (lp(rows="x + y <= 4\n\\* no longer:\n x <= 1\n*\\"), 12),
        (lp("- 3 x - 2 y", "a: 1 <= x + y <= 4\n 9 >= x >= 0.5"), -2.5),
        (lp(tail="Bounds\nx <= -2\n x Free\n"), 6),
        (lp(rows="0 >= -1\n -1 <= x + y <= 4"), 12),
        (lp("3 x[0] + 2 y[a,b-c]", "cap[0]: x[0] + y[a,b-c] <= 4"), 12),
        (lp("3 inflow + 2 nano", "inflow + nano <= 4", "Bounds\n inflow <= 1\n nano < inf\n"), 9),
        (lp("3 bin + 2 end", "st: bin + end <= 4", "Bounds\n bin <= 1\n end <= 2\n"), 7),
        (lp(rows="x + y <= 4\n\\* more\n x <= 1\n\\* done *\\"), 9),
        (lp("3x+2e0y+1", "-x+ -y>=-\n4"), 13),
        (lp(tail="Lazy Constraints\n x =< 1\n"), 9),
        (lp(tail="Lazy Constraints 2\n r: x <= 1\nLazy Constraints 3\n s: y <= 2\n"), 7),
        (lp("3 free + 2 y", "free + y <= 4", "Bounds\n 1 <= y\n free = 2\n"), 10),
        *[
            (lp(f"\n {x} + 2 y", f"c: {x} + y <= 4", f"Binaries\n {x}\n y\n"), 3)
            for x in ("gen", "bin", "st", "end", "bounds", "sos")
        ],
        (lp("3 x + 2 y + [ 0 x ^ 2 - 0.0 x * y ] / 2"), 12),
        (lp(tail="Bounds\n 2 >= x <= 5\n"), 10),
        (lp("\n gen", "c: gen <= 4"), 4),
        (lp(tail=" Bounds\n x <= 1\n binary\n y\n"), 5),
        (lp(tail="Bounds\n 5 >= x\nBinaries\n x\nSemi\n"), 9),
    ],
    ids=lambda value: "",
)
def test_the_optimum_is_the_formats(tmp_path, content, optimum):
    path = saved(tmp_path, "a.mps" if content.startswith("NAME") else "a.lp", content)
    assert pc.solve(pc.read(path), tol=1e-6).value == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (mps(tail="QUADOBJ\n x x 1\n"), "line 14: the section QUADOBJ"),
        (mps() + "NAME t\nQUADOBJ\n x x 1\nENDATA\n", "the section QUADOBJ"),
        (mps(tail="QCMATRIX r\n x x 1\n"), "the section QCMATRIX"),
        (mps(tail="SOS\n S1 s\n x 1\n"), "the section SOS"),
        (mps(tail="BOUNDS\n SC b x 1\n"), "type SC"),
        (mps(tail=" b r 5\n"), "line 13: contradicts"),
        (mps(rows=" L r\n"), "line 6: .*no other row has"),
        (lp("x + [ x ^ 2 ] / 2"), r"line 2: .*linear term at '\+ \["),
        (lp(rows="x y <= 4"), "line 4: .*at 'y"),
        (lp(rows="2 * x * y <= 4"), r"line 4: .*at '\* y"),
        (lp(rows="1 <= x + y >= 4"), "line 4: expected a range"),
        (lp("x + gen", tail="Binaries\ngen\nx\n"), "line 6: gen may be a variable or a section"),
        *[
            (lp(f"x + {x}", tail=f"Binaries\nx\n{x}\n"), f"line 7: {x} may be a variable")
            for x in ("bounds", "bin", "st", "semi", "end")
        ],
        (lp("x + [ 0 x ^ 2 - 0.5 y ^ 2 ] / 2"), "line 2: expected .* a linear term"),
        (lp(rows="x <= 4 y\n - y >= -1"), "line 4: expected terms"),
        (lp(rows="b = 1 -> x <= 4"), "line 4: expected terms"),
        (lp(tail="SOS\n s: S1:: x:1 y:2\n"), "line 5: the section SOS"),
        (lp(tail="General Constraints\n x = ABS ( y )\n"), "section General Constraints"),
        (lp(tail="Bounds\n x + y <= 1\n"), "line 6: expected a bound"),
    ],
    ids=lambda value: "",
)
def test_what_is_not_read_is_named(tmp_path, content, cause):
    with pytest.raises(ValueError, match=cause):
        pc.read(saved(tmp_path, "a.mps" if content.startswith("NAME") else "a.lp", content))


@pytest.mark.parametrize(("name", "reader"), [("a.mps", read_mps), ("a.lp", read_lp)])
@pytest.mark.parametrize("seed", range(5))
def test_what_highs_writes_has_its_optimum(tmp_path, name, reader, seed):
    from scipy.optimize import linprog

    rng, highs = np.random.default_rng(seed), highspy.Highs()
    highs.silent()
    sides = [(-1, 2), (0, np.inf), (-np.inf, 3), (0, 0), (-np.inf, np.inf)]
    x = [highs.addVariable(*sides[k % 5], obj=rng.normal()) for k in range(8)]
    for k in range(24):
        terms = rng.normal(size=8) if k >= 8 else np.eye(8)[k]
        highs.addRow(*sides[k % 3 if k >= 8 else 0], len(x), np.arange(8), terms)
    highs.changeObjectiveOffset(2.5)
    highs.writeModel(str(tmp_path / name))
    highs.run()
    model = reader(tmp_path / name)
    upper = model.equal.nonzero()[0]
    rows, rhs = sp.vstack([model.rows, -model.rows[upper]]), np.r_[model.rhs, -model.rhs[upper]]
    found = linprog(model.cost, -rows, -rhs, bounds=(None, None)).fun + model.offset
    assert found == pytest.approx(highs.getObjectiveValue())


def big_endian_mat(**arrays):
    """As MATLAB on a Sun saved it. A dict is a structure."""

    def tagged(kind, data):
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(name, value):
        if isinstance(value, dict):
            kind, shape = 2, (1, 1)
            keys = b"".join(key.encode().ljust(32, b"\0") for key in value)
            body = struct.pack(">HHi", 4, 5, 32) + tagged(1, keys)
            body += b"".join(matrix("", field) for field in value.values())
        elif sp.issparse(value):
            kind, shape, parts = 5, value.shape, (value.indices, value.indptr)
            body = b"".join(tagged(5, part.astype(">i4").tobytes()) for part in parts)
            body += tagged(9, value.data.astype(">f8").tobytes())
        else:
            value = np.atleast_2d(value).astype(">f8")
            kind, shape, body = 6, value.shape, tagged(9, value.tobytes("F"))
        head = tagged(6, struct.pack(">II", kind, 0)) + tagged(5, struct.pack(">ii", *shape))
        return tagged(14, head + tagged(1, name.encode()) + body)

    head = b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI"
    return head + b"".join(matrix(*item) for item in arrays.items())


def mat(**arrays):
    scipy.io.savemat(out := io.BytesIO(), arrays, do_compression=True)
    return out.getvalue()


@pytest.mark.parametrize("storage", [np.array, sp.csc_array])
@pytest.mark.parametrize("save", [big_endian_mat, mat])
def test_sedumi_in_either_byte_order_and_compressed(tmp_path, save, storage):
    content = save(
        A=storage([[1.0, 0, 0, 0], [0, 0, 0, 1]]), b=[1, 1], c=[-1, 1, 1, -1], K={"s": 2}
    )
    (tmp_path / "p.mat").write_bytes(content)
    assert pc.solve(pc.read(tmp_path / "p.mat")).value == pytest.approx(-4, rel=2e-3)


def column(n):
    return sp.csc_array(([1.0], ([0], [0])), shape=(n, 1))


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"At": column(10**9), "c": column(10**9), "K": {"l": 1e9}}, "claims 1,000,000,001 rows"),
        ({"At": column(10**8), "c": column(10**8), "K": {"s": 1e4}}, "100,000,000 entries"),
        ({"At": column(10**9), "c": 1.0, "K": {"l": 1}}, "1,000,000,000 entries"),
        ({"At": np.zeros(2 * 10**6), "c": 1.0}, "1/10 of the memory"),
    ],
)
def test_a_small_mat_file_cannot_claim_much_memory(tmp_path, monkeypatch, arrays, cause):
    monkeypatch.setattr(memory, "installed", lambda: 1e8)
    (tmp_path / "p.mat").write_bytes(mat(b=1.0, **arrays))
    with pytest.raises(ValueError, match=cause):
        read_sedumi(tmp_path / "p.mat")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), "save it with -v7"),
        (mat(A=1.0, c=1.0), "has no 'b'"),
        (mat(A=1.0, b=1.0, c=1.0)[:-9], "is a damaged MATLAB file"),
    ],
    ids=lambda value: "",
)
def test_a_mat_file_without_a_program_is_refused(tmp_path, content, cause):
    (tmp_path / "p.mat").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        pc.read(tmp_path / "p.mat")


@pytest.mark.parametrize(
    ("row", "cause"), [("x y <= 4", "at 'y"), ("[ x ] <= 4", r"at '\["), ("x + 1 <= 4", "constant")]
)
def test_a_fault_far_down_an_lp_file_has_its_line(tmp_path, row, cause):
    rows = "x + y <= 4\n 0 <= 1\n" * 1200
    with pytest.raises(ValueError, match=f"line 2404: .*{cause}"):
        read_lp(saved(tmp_path, "a.lp", lp(rows=f"{rows}{row}\n{rows}")))
