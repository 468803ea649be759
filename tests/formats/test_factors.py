"""Under a formula, a table's columns are what the formula says, and keep their text."""

import io
import itertools
import json
import os
import signal
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import packcover as pc
from packcover.cli import main
from packcover.formats.data.containers import write_table
from packcover.formats.data.tables import read_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def grid(header, *levels):
    rows = (",".join(map(str, row)) + "\n" for row in itertools.product(*levels))
    return header + "\n" + "".join(rows)


@pytest.fixture
def design(tmp_path, capsys):
    """Returns the support of the D-optimal design, or None, and what went to standard error."""

    def run(content, formula, *more, name="t.csv"):
        if content is not None:
            (tmp_path / name).write_text(content, "utf-8")
        line = ["design", tmp_path / name, "--formula", formula, "--criterion", "D", "--json"]
        code = main([*map(str, line), *map(str, more), "--threads", "1"])
        out, err = capsys.readouterr()
        assert code == (0 if out else 2)
        return json.loads(out)["support"] if out else None, err

    return run


WORDS = grid("a,b", ["Ni", "Cu"], ["oil", "water"])
GRADES = ["304", "316", "316L"]


@pytest.mark.parametrize(
    ("content", "formula", "levels", "remark"),
    [
        (WORDS, "a + b", ["Ni", "Cu"], "Intercept, a[T.Ni], b[T.water]"),
        ("Study,\nBy,Ann\n" + WORDS, "a + b", ["Ni", "Cu"], "header on line 3"),
        ("Study,\nBy,Ann\n" + WORDS, ".", ["Ni", "Cu"], "header on line 3"),
        ("a\n" + WORDS, "a + b", ["Ni", "Cu"], "header on line 2"),
        ("# " + WORDS.replace(",", " "), "a + b", ["Ni", "Cu"], ""),
        (WORDS.replace("a,b", "A,B"), "a + b", ["Ni", "Cu"], ""),
        (WORDS.replace("Ni", "#1"), "a + b", ["#1", "Cu"], ""),
        (WORDS.replace("a,b", "a,b,y"), "y ~ a + b", ["Ni", "Cu"], "copied: column 'y'"),
        (grid("a,t", GRADES, [1, 2]), "C(a) + t", GRADES, ""),
        (grid("a,t", GRADES, [1, 2]), "a + t", GRADES, "all are taken for levels"),
        (grid("a,t", ["3.1", "3.10", "3.9"], [1, 2]), "C(a) + t", ["3.1", "3.10", "3.9"], ""),
        (grid("a,t", ["3.1", "3.10", "3.9"], [1, 2]), "a + t", [3.1, 3.9], "are one number"),
        (grid("a,t", ["007", "012"], [1, 2]), "a + t", ["007", "012"], ""),
        (grid("a,t", ["0", "5%", "9%"], [1, 2]), "a + t", ["0", "5%", "9%"], "taken for levels"),
        (grid("a,t", ["$5", "$9"], [1, 2]), "a + t", ["$5", "$9"], "taken for levels"),
        (grid("a,t", "+-", "+-"), "a * t", ["+", "-"], ""),
        (grid("a,t", ["Na", "None", "<38"], [1, 2]), "a + t", ["Na", "None", "<38"], ""),
        (grid("a,t", ["Ni", "ni"], [1, 2]), "a + t", ["Ni", "ni"], "are two levels"),
        (grid("row,a", [1, 2, 3], [2, 10]), "C(row) + C(a)", [2, 10], "C(a)[T.10]"),
        (grid("a,t\nK,min", [100, 120], [1, 2]), "a + t", [100, 120], "line 2 is taken for units"),
        (grid("a,t\n-,min", ["Ni", "Cu"], [1, 2]), "a + t", ["Ni", "Cu"], "taken for units"),
        (grid("a,t", ["Ni", "Cu"], [1, 2]) + "Total,6\n", "a + t", ["Ni", "Cu"], "totals"),
        (grid("a,t,y", [-1, 1], [-1, 1], ["NA"]), ".", [-1, 1], "3 columns"),
        (grid("a,t,y", range(150), [-1, 1], [""]), "a + t", [0, 149], "300 rows"),
        ('"a" "t"\n"1" 0 0\n"2" 1 0\n"3" 0 1\n', "a + t", [0, 1], "labels: column 0"),
        ("a\nlow a\nhigh a\n", "a", ["low a", "high a"], ""),
        (grid("% fat,a", [1, 2], [3, 4]), "`% fat` + a", [3, 4], "'% fat'"),
        ("a\n1,5\n2,5\n3,25\n", "a", [1.5, 3.25], ""),
    ],
    ids=lambda value: "",
)
def test_the_levels_of_a_design(design, content, formula, levels, remark):
    support, said = design(content, formula)
    assert list(dict.fromkeys(row["a"] for row in support)) == levels
    assert remark in said


def test_a_dot_stands_for_every_column_of_a_table_without_headings(design, tmp_path):
    np.save(tmp_path / "t.npy", list(itertools.product([-1.5, 1], repeat=3)))
    assert "4 columns" in design(None, ".", name="t.npy")[1]
    assert "4 columns" in design(grid("", *[[-1.5, 1]] * 3), ".")[1]


@pytest.mark.parametrize(
    ("content", "formula", "cause"),
    [
        *[
            (WORDS + f"{x},oil\n", "a + b", "line 6: column 'a' has no")
            for x in ("#N/A", "NaN", "")
        ],
        (grid("a,t", [1, 2], [1, 2]) + "1O,2\n", "a + t", "line 6: column 'a' must be a finite"),
        (grid("a,t", ["5%", "9%"], [1, 2]) + "7%,1\n", "a + t", "for levels, write C(...)"),
        (grid("a,t", ["(5)", "9"], [1, 2]), "a + t", "for levels, write C(...)"),
        (grid("a,a,t", [1, 2], [1, 2], [1, 2]), ".", "two columns are called 'a'"),
        (WORDS, "a + c", "the columns are a, b"),
    ],
    ids=lambda value: "",
)
def test_a_faulty_factor_is_named(design, content, formula, cause):
    support, said = design(content, formula)
    assert support is None
    assert cause in said


def test_other_columns_are_copied_to_the_plan(design, tmp_path):
    content = "id,x,lot,y,price\np,-1,A-7,1.5,2\nq,1,,NA,2\n"
    design(content, "x", "--costs", 4, "-o", tmp_path / "o.csv")
    lines = [line.rpartition(",") for line in (tmp_path / "o.csv").read_text().splitlines()]
    assert [line[0] for line in lines] == content.replace("id", "candidate").splitlines()
    assert [float(line[2]) for line in lines[1:]] == pytest.approx([0.25, 0.25])


@pytest.mark.parametrize("formula", ["a + b", "."])
@pytest.mark.parametrize("notes", [["Read me", "first"], ["Factors", "a", "b"], []])
def test_the_formula_chooses_the_sheet(design, tmp_path, formula, notes):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.Series(notes).to_excel(book, sheet_name="Notes", header=False, index=False)
        pd.read_csv(io.StringIO(WORDS)).to_excel(book, sheet_name="Runs", index=False)
    support, said = design(None, formula, name="t.xlsx")
    assert len(support) == 4
    assert "only 'Runs' is read" in said


def test_parquets_types_and_index_are_heeded(design, tmp_path):
    frame = pd.DataFrame({"x": [0.5, 1.5] * 3, "batch": pd.Categorical([1, 1, 2, 2, 3, 3])})
    for typed in (frame, frame.astype({"batch": str}), frame.set_index("batch")):
        typed.to_parquet(tmp_path / "t.parquet")
        assert "4 columns" in design(None, "x + batch", name="t.parquet")[1]
    frame[["x"]].iloc[3:].to_parquet(path := tmp_path / "t.parquet")
    assert read_table(path).rows == ["3", "4", "5"]
    pd.DataFrame({"x": [1.5, None, 2.5]}).to_parquet(path)
    with pytest.raises(ValueError, match="row 1, counted from 0, is all nulls"):
        read_table(path)


@pytest.mark.parametrize(
    ("xml", "cause"),
    [
        ("<row><c><v>1</v></c><c><v>2</v></c></row>" * 500_000, "more than 16 MiB"),
        ('<row r="1"><c r="A1"><v>1</v></c><c r="B1"><f>A1</f><v/></c></row>', "line 1: .*formula"),
        ("".join(f'<row r="{k}"><c r="XFD{k}"/></row>' for k in range(1, 1100)), "empty cells"),
    ],
    ids=range(3),
)
def test_a_workbook_that_cannot_be_read(tmp_path, xml, cause):
    openpyxl.Workbook().save(plain := io.BytesIO())
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    sheet = f'<worksheet xmlns="{space}"><sheetData>{xml}</sheetData></worksheet>'
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, sheet if name.endswith("sheet1.xml") else old.read(name))
    with pytest.raises(ValueError, match=cause):
        read_table(tmp_path / "t.xlsx")


def test_a_workbook_keeps_text_and_long_ids(tmp_path):
    write_table(tmp_path / "a.xlsx", {"node": [10**18 + 1, "#N/A", "=1", "\x1b[1m"]}, {})
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active][1:]
    assert [cell.value for cell in cells] == [str(10**18 + 1), "#N/A", "=1", "_x001B_[1m"]
    assert {cell.data_type for cell in cells} == {"s"}


def test_no_control_character_reaches_the_terminal(tmp_path, capsys):
    (tmp_path / "t.csv").write_text(
        grid("c,t,\x1b]0", ["\x1b[31m", "b\u009b"], [1, 2], "x"), "utf-8"
    )
    assert main(["design", str(tmp_path / "t.csv"), "--formula", "c + t"]) == 0
    shown = "".join(capsys.readouterr())
    assert "\\x1b[31m" in shown
    assert shown.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("content", "remark"),
    [
        ("sample,400.5,401.0\ns1,0.1,0.2\ns2,0.2,0.1\ns3,0.3,0.1\n", "line 1.*--header"),
        ("Messwert\n1,5\n7,25\n3,25\n", "decimal commas"),
    ],
)
def test_an_ambiguous_table_is_noted(tmp_path, content, remark):
    (tmp_path / "t.csv").write_text(content)
    with pytest.warns(UserWarning, match=remark):
        read_table(tmp_path / "t.csv")


def test_costs_by_index_count_the_files_columns(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("p,2,1,-1\nq,2,1,0\nr,2,1,1\n")
    assert main(["design", str(tmp_path / "t.csv"), "--costs", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["min_eigenvalue"] == pytest.approx(0.5, rel=1e-4)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_sigterm_ends_a_command_that_is_reading(tmp_path):
    os.mkfifo(path := tmp_path / "t.csv")
    child = subprocess.Popen([sys.executable, "-m", "packcover", "robust-mean", path])
    with child, open(path, "w"):
        child.terminate()
        assert child.wait(30) == -signal.SIGTERM


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs /dev/fd")
def test_a_table_is_written_to_a_pipe():
    source, sink = os.pipe()
    write_table(f"/dev/fd/{sink}", {"node": ["a"]}, {"side": [1]})
    os.close(sink)
    with open(source) as pipe:
        assert pipe.read() == "node,side\na,1\n"


LONG = [2**53, 2**53 + 1, 2**53 + 5]


@pytest.mark.parametrize("ids", [LONG, LONG[1:], [10**20, 10**20 + 1]])
@pytest.mark.parametrize("factor", ["C(a)", 'C(Q("a"))', "C(a // 1)"])
def test_long_integers_stay_distinct_levels(design, ids, factor):
    support, said = design(grid("a,t", ids, [0, 1.5]), f"{factor} + t")
    assert sorted({int(row["a"]) for row in support}) == ids
    assert f"{len(ids) + 1} columns" in said
    assert f"[T.{ids[-1]}]" in said


@pytest.mark.parametrize("ids", [LONG, [10**20, 10**20 + 1, 10**20 + 2]])
def test_long_integers_are_rounded_as_numbers_but_not_as_groups(design, ids):
    """They come below the rows from which the types of the columns are judged."""
    content = grid("a,t", [1, 2], range(250)) + grid("", ids, [0, 249])
    rules = "--groups", "a", "--sizes", 1, "--runs", 5
    support, said = design(content, "I(a / 1e16) + t", *rules)
    assert sorted(row["a"] for row in support) == [1, 2, *ids]
    assert "3 columns" in said


def test_runs_given_as_doubles_do_not_merge_the_candidates_levels():
    candidates = pd.DataFrame(itertools.product(LONG, [0, 1.5]), columns=["a", "t"])
    existing = pd.DataFrame({"a": [2.0**53], "t": [0.0]})
    plan = pc.apps.exact_design(candidates, 4, "D", formula="C(a) + t", existing=existing)
    assert plan.columns == ["Intercept", f"C(a)[T.{LONG[1]}]", f"C(a)[T.{LONG[2]}]", "t"]


@pytest.mark.parametrize(
    ("levels", "formula"),
    [
        (["50-100", "100-200", "200-400"], "a + b"),
        (["50-100", "100-200", "200-400"], "C(a) + b"),
        (["1D1", "1D2", "2D1"], "a + b"),
        (["1.5", "2.1", "3.25"], "C(a) + b"),  # versions, beside decimal commas
    ],
)
@pytest.mark.parametrize("heats", [["1", "2"], ["0,5", "1,5"]])
def test_levels_that_resemble_numbers_keep_their_text(design, levels, formula, heats):
    mark = ";" if "," in heats[0] else ","
    rows = [("a", "b"), *itertools.product(levels, heats)]
    support, err = design("\n".join(map(mark.join, rows)), formula)
    assert {str(run["a"]) for run in support} == set(levels)
    assert "the model has 4 columns" in err
    assert "e-" not in err.rpartition("columns:")[2]


def test_parquet_columns_that_the_formula_does_not_use_may_hold_anything(design, tmp_path):
    others = {"list": [[1, 2], None], "record": [{"k": 1}, {"k": 2}], "bytes": [b"\xff", b"a"]}
    others["interval"] = pd.interval_range(0, 2)
    pd.DataFrame({"a": [-1, 1], **others}).to_parquet(tmp_path / "t.parquet")
    support, _ = design(None, "a", name="t.parquet")
    assert [(run["a"], run["list"]) for run in support] == [(-1, "[1, 2]"), (1, "")]
