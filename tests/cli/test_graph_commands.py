"""The commands for the relaxations on graphs, on a pentagon whose nodes have names."""

import csv
import json

import pytest

from packcover.cli import main


@pytest.mark.parametrize(
    ("command", "figures", "column", "sizes"),
    [
        ("theta", {"independent": 2, "lower": 5**0.5, "upper": 5**0.5}, "independent", [2, 3]),
        ("theta --nonnegative --method splitting", {"upper": 5**0.5}, "independent", [2, 3]),
        ("color", {"count": 3, "bound": 5**0.5}, "color", [1, 2, 2]),
        ("bisect", {"cut": 2}, "side", [2, 3]),
        ("sparsest-cut", {"sparsity": 1 / 3, "bound": 1 / 3}, "side", [2, 3]),
    ],
)
def test_the_pentagon(tmp_path, capsys, command, figures, column, sizes):
    graph, output = tmp_path / "ring.csv", tmp_path / "answer.csv"
    graph.write_text("source,target\na,b\nb,c\nc,d\nd,e\ne,a\n")
    assert main([*command.split(), str(graph), "--json", "-o", str(output)]) == 0
    report = json.loads(capsys.readouterr().out)
    assert {name: report[name] for name in figures} == pytest.approx(figures, rel=1e-2)
    answer = {row["node"]: row[column] for row in csv.DictReader(output.read_text().splitlines())}
    values = [answer[node] for node in "abcde"]
    assert sorted(map(values.count, set(values))) == sizes


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.col", "p edge 3 0\n"), ("a.graph", "3 0\n\n\n\n"), ("a.clq", "p edge 3 0\nn 1 5\n")],
)
def test_a_file_without_edges(tmp_path, capsys, name, text):
    (tmp_path / name).write_text(text)
    assert main(["theta", str(tmp_path / name), "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["independent"] == 3
    assert ("the nodes' weights" in printed.err) == ("n 1 5" in text)
