"""The rules of an experiment, from the shell."""

import json
from collections import Counter
from pathlib import Path

import pytest

from packcover.cli import main

DAYS = "day,x,y\n" + "".join(f"{day},{x},\n" for day in ("7", "7b") for x in (-1, 0, 1))
LINE = "site,one,x\n" + "".join(f"{'east' if x < 0 else 'west'},1,{x}\n" for x in range(-3, 4))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("days.csv").write_text(DAYS)
    Path("line.csv").write_text(LINE)

    def command(line):
        code = main(f"design {line} --criterion D --effort 0.1 --json".split())
        out, err = capsys.readouterr()
        return json.loads(out) if code == 0 else err

    return command


def planned(out, *names):
    return Counter({tuple(row[name] for name in names): row["runs"] for row in out["support"]})


def test_blocks_and_a_follow_up_to_the_commands_own_plan(run):
    out = run("days.csv --formula day+x --runs 6 --groups day --sizes 7=2,7b=1: -o plan.csv")
    assert planned(out, "day", "x") == {("7", -1): 1, ("7", 1): 1, ("7b", -1): 2, ("7b", 1): 2}
    out = run("days.csv --formula day+x --runs 2 --existing plan.csv")
    assert planned(out, "day", "x") == {("7", -1): 1, ("7", 1): 1}
    assert out["value"] == pytest.approx((4 * 4 * 8) ** (1 / 3))


def test_earlier_runs_have_a_response_and_levels_that_look_like_numbers(run):
    Path("made.csv").write_text("x,day,y\n-1,7,0.3\n1,7,0.9\n")
    out = run("days.csv --formula . --runs 2 --existing made.csv")
    assert planned(out, "day", "x") == {("7b", -1): 1, ("7b", 1): 1}


def test_regressors_without_repeats_in_regions(run):
    Path("made.csv").write_text("x,one\n3,1\n")
    out = run("line.csv --runs 3 --no-repeats --groups site --sizes east=:1 --existing made.csv")
    assert planned(out, "candidate") == {("east",): 1, ("west",): 1}
    assert out["value"] == pytest.approx((4 * 22 - 2**2) ** 0.5)  # x = 3, −3, 0 and 2


def test_a_plan_is_scored(run):
    Path("mine.csv").write_text("x\n-1\n0\n1\n")
    out = run("days.csv --formula x --score mine.csv")
    assert (out["score_E"], out["score_G"]) == pytest.approx((2 / 3, 0.8), rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--no-repeats", "need --runs"),
        ("--no-repeats --runs 3 --cap 0.5", "--cap go with none of"),
        ("--runs 4 --groups week", "no column 'week' of groups; there are day, x"),
        ("--runs 4 --groups day --sizes 8=2", "sizes has '8', but the groups are '7', '7b'"),
        ("--runs 1 --no-repeats", "2 parameters and needs at least 2 runs"),
        ("--runs 2 --existing line.csv -o line.csv", "would be overwritten"),
    ],
)
def test_faults(run, flags, message):
    assert message in run(f"days.csv --formula x {flags}")
