"""What other programs export is read as they mean it, and what we write is what its name says."""

import json
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

import packcover as pc
from packcover.cli import main
from packcover.formats.data.graphs import read_graph
from packcover.formats.data.sheets import Choices
from packcover.formats.data.tables import read_table
from packcover.formats.text import FormatError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FRAME = pd.DataFrame({"Factor 1": [1.5, -2, 0.25, 8], "Factor 2": [3, 4, 0, -7]})
FRAME["on"] = [True, False, False, True]
INDICES = {
    "counted": range(4),
    "numbered": [7, 9, 12, 30],
    "runs": pd.Index([f"Run {k}" for k in range(4)], name="run"),
    "dates": pd.date_range("2024-01-01 08:30", periods=4),
    "odd": ["#1 blend", "% fat", 'a "b", c', "two\nlines"],
}
TABLE_WRITERS = {
    "a.csv": lambda frame, path: frame.to_csv(path),
    "a.tsv.gz": lambda frame, path: frame.to_csv(path, sep="\t", lineterminator="\r\n"),
    "b.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "r.csv": lambda frame, path: frame.to_csv(path, quoting=2),
    "r.txt": lambda frame, path: frame.to_csv(path, sep=" ", quoting=2, index_label=False),
    "a.xlsx": lambda frame, path: frame.to_excel(path, startrow=2, startcol=1),
    "a.parquet": lambda frame, path: frame.to_parquet(path),
}


def saved(tmp_path, name, content):
    (path := tmp_path / name).write_text(content, "utf-8")
    return path


@pytest.mark.parametrize("index", INDICES)
@pytest.mark.parametrize("name", TABLE_WRITERS)
def test_a_data_frame(tmp_path, name, index):
    TABLE_WRITERS[name](FRAME.set_axis(INDICES[index]), tmp_path / name)
    table = read_table(tmp_path / name, words="refused")
    np.testing.assert_array_equal(table.values, FRAME.to_numpy(float))
    assert table.columns == list(FRAME)
    assert index == "dates" or [*map(str, table.rows)] == [*map(str, INDICES[index])]


YEARS = "country,2019,2020\nA,1.5,2.5\nB,1.25,2.75\n"


@pytest.mark.parametrize(
    ("content", "choices", "values", "summary"),
    [
        (YEARS, Choices(header=True), [[1.5, 2.5], [1.25, 2.75]], "header on line 1; labels"),
        (
            YEARS,
            Choices(header=False, columns=["2"]),
            [[2020], [2.5], [2.75]],
            "left out: column 1",
        ),
        (
            "t,a,b\n5,1,x\n6,2,x\n",
            Choices(label="t", columns=["a"]),
            [[1], [2]],
            "left out: column 'b'",
        ),
        ("# a b\n1 2.5\n# 3 4\n5 6\n", Choices(), [[1, 2.5], [5, 6]], "'a', 'b'; 2 rows; title"),
        (
            "a,b,notes\n1,2,\n3,4,odd\n5,6,\n",
            Choices(columns=["b", "a"]),
            [[2, 1], [4, 3], [6, 5]],
            "",
        ),
    ],
)
def test_flags_and_the_summary(tmp_path, content, choices, values, summary):
    table = read_table(saved(tmp_path, "t.csv", content), choices)
    assert table.values.tolist() == values
    assert summary in table.summary


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (YEARS, "line 1: may be headings or data.*--no-header"),
        ("name,a,b\nA,,\nB,1,0\nC,2,1\n", "line 2: column 'a' is empty"),
        ("a,b,drug\n1,2,A\n3,4,A\n5,6,B\n", "column 'drug' repeat.*--formula"),
        ("price,a\n$5,1\n$6,2\n", "line 2: column 'price' must be a finite number"),
        ("a,b\n" + "1,2\n" * 900 + "3,x\n", "line 902: column 'b'"),
    ],
    ids=range(5),
)
def test_what_is_unclear_in_a_table(tmp_path, content, cause):
    with pytest.raises(FormatError, match=cause):
        read_table(saved(tmp_path, "t.csv", content), words="refused")


GRAPH_WRITERS = {
    "a.edgelist": nx.write_edgelist,
    "b.edgelist": nx.write_weighted_edgelist,
    "a.graphml": nx.write_graphml,
    "a.gml": nx.write_gml,
    "a.gexf": nx.write_gexf,
    "a.net": nx.write_pajek,
    "a.csv": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
    "b.csv": lambda graph, path: nx.to_pandas_edgelist(graph).iloc[:, ::-1].to_csv(path, quoting=2),
    "c.csv": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path),
    "a.xlsx": lambda graph, path: nx.to_pandas_edgelist(graph).to_excel(path),
    "a.parquet": lambda graph, path: nx.to_pandas_edgelist(graph).to_parquet(path),
}


def weighted_edges(file):
    pairs = zip(file.edges.tolist(), file.weights.tolist(), strict=True)
    return sorted((*sorted(str(file.labels[node]) for node in edge), w) for edge, w in pairs)


@pytest.mark.parametrize("graph", [nx.karate_club_graph(), nx.les_miserables_graph()])
@pytest.mark.parametrize("name", GRAPH_WRITERS)
def test_a_networkx_graph(tmp_path, name, graph):
    GRAPH_WRITERS[name](graph, tmp_path / name)
    expected = sorted((*sorted(map(str, edge)), w) for *edge, w in graph.edges(data="weight"))
    assert weighted_edges(read_graph(tmp_path / name)) == expected


PATH = [("1", "2", 5), ("2", "3", 7)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.col", "c a path\np edge 3 2\nn 1 9\ne 1 2 5\nc more\ne 2 3 7\n"),
        ("a.txt", "p sp 3 4\na 1 2 5\na 2 1 5\na 2 3 7\na 3 2 7\n"),
        ("a.graph", "% a path\n3 2 1\n2 5\n1 5 3 7\n2 7\n"),
        ("a.txt", "3 2 011 2\n1 1 2 5\n1 1 1 5 3 7\n1 1 2 7\n"),
        ("a.txt", "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 5\n3 2 7\n"),
        (
            "a.csv",
            "Source,Target,Type,Id,Label,timeset,Weight\n1,2,Undirected,0,,,5\n2,3,Undirected,1,,,7\n",
        ),
        ("a.csv", '"","from","to","km"\n"1",1,2,5\n"2",2,3,7\n'),
        ("a.txt", '"from" "to" "weight"\n"1" 1 2 5\n"2" 2 3 7\n'),
        ("a.txt", "# Nodes: 3 Edges: 2\n# From\tTo\tWeight\n1\t2\t5\n2\t3\t7\n"),
        ("a.csv", "w,a,b\n5,1.0,2.0\n7,2.0,3.0\n"),
    ],
)
def test_other_graph_files(tmp_path, name, content):
    assert weighted_edges(read_graph(saved(tmp_path, name, content))) == PATH


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("gene_a,gene_b\nx,y\ny,z\n", ["x", "y", "z"]),
        ("u v\nv w\n", ["u", "v", "w"]),
        ("from,to\n#tea,NA\n# a remark, of two cells\nNA,#milk\n", ["#tea", "NA", "#milk"]),
        ("007 7\n7 8\n", ["007", "7", "8"]),
        ("(0, 0) (0, 1) {}\n(0, 1) (1, 1) {}\n", ["(0, 0)", "(0, 1)", "(1, 1)"]),
        ("source,target,timestamp\n5,6,1700000000\n6,9,1700000001\n", [5, 6, 9]),
    ],
)
def test_a_path_of_three_nodes(tmp_path, content, labels):
    graph = read_graph(saved(tmp_path, "g.txt", content))
    assert (graph.labels, graph.edges.tolist()) == (labels, [[0, 1], [1, 2]])
    assert graph.weights.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("source,target\n1,2\n2,NA\n3,1\n", "line 3: a node is missing"),
        ("from,to,km,toll\n1,2,3,4\n", "may be 'km' and 'toll'.*--columns"),
        ("p edge 3 5\ne 1 2\n", "line 1: announces 5 edges"),
        ("p edge 3 2\ne 1 2\nc\ne 2 4\n", "line 4: a node must be"),
        ("\x00\x01\x02" * 9 + "abcdefgh" * 99, "export it"),
    ],
    ids=range(5),
)
def test_what_is_unclear_in_a_graph(tmp_path, content, cause):
    with pytest.raises(FormatError, match=cause):
        read_graph(saved(tmp_path, "g.txt", content))


def mps(head="OBJSENSE\n MAX\n", rows="", columns=" x obj 3 r 1\n y obj 2 r 1\n", rhs=4, tail=""):
    """By default: maximise 3x + 2y with x + y ≤ 4."""
    return (
        f"NAME t\n{head}ROWS\n N obj\n{rows} L r\nCOLUMNS\n{columns}RHS\n b r {rhs}\n{tail}ENDATA\n"
    )


LP = "\\ a remark\nMaximize\n obj: 3 x + 2 y\nSubject To\n r: x + 1e+0 y <= 4\n y >= 0\nEnd\n"


@pytest.mark.parametrize(
    ("name", "content", "optimum"),
    [
        ("a.mps", "*SENSE:Maximize\n" + mps(head=""), 12),
        ("a.mps", mps(head="OBJSENSE MAXIMIZE\n"), 12),
        ("a.mps", mps(head="OBJSENSE\nMAX\n"), 12),
        (
            "a.mps",
            mps("OBJSENSE\n MAX\nOBJNAME\n two\n", " N two\n", " x obj 3 r 1\n x two 10\n"),
            40,
        ),
        ("a.mps", mps(rhs=1e20), 3e20),
        ("a.lp", LP, 12),
        ("a.lp", LP.replace("r: x", "r: x + x"), 8),
        ("scp.txt", "3 3\n1 1 1\n2 1 2\n2 2 3\n2\n1 3\n", 1.5),
        ("rail3", "3 4\n1 2 1 2\n1 2 2 3\n1 2 1 3\n2 1 1\n", 1.5),
    ],
    ids=range(9),
)
def test_linear_programs(tmp_path, name, content, optimum):
    assert pc.solve(pc.read(saved(tmp_path, name, content))).value == pytest.approx(
        optimum, rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        (
            "a.mps",
            mps(columns=" x obj 3\n y obj 2 r 1\n x r 1\n"),
            "line 10: the column x is in two",
        ),
        ("a.mps", mps(tail="BOUNDS\n UP b xx 1\n"), "line 13: its column is not listed"),
        ("a.lp", LP.replace("y <= 4", "y + 1 <= 4"), "line 5: has a constant on the left"),
        ("a.lp", LP[:-4], "cut short"),
        ("a.mat", "words", "damaged MATLAB file"),
        (
            "a.cbf",
            "VER\n3\nOBJSENSE\nMAX\nPSDCON\n1\n2\nDCOORD\n2\n0 1 0 1\n0 0 1 1\n",
            "line 11: mirrors",
        ),
    ],
    ids=range(6),
)
def test_programs_that_readers_disagree_on(tmp_path, name, content, cause):
    with pytest.raises(FormatError, match=cause):
        pc.read(saved(tmp_path, name, content))


@pytest.mark.parametrize("name", ["A", "At"])
def test_sedumi(tmp_path, name):
    ring = nx.laplacian_matrix(nx.cycle_graph(5)).toarray()
    rows = sp.csr_array(np.eye(25)[::6])
    cut = {name: rows if name == "A" else rows.T, "b": np.ones(5), "c": -ring.ravel() / 4}
    scipy.io.savemat(tmp_path / "cut.mat", cut | {"K": {"f": 0, "l": 0, "q": [], "s": [5]}})
    expected = -2.5 * (1 + np.cos(np.pi / 5))
    assert pc.solve(pc.read(tmp_path / "cut.mat")).value == pytest.approx(expected, rel=1e-3)
    scipy.io.savemat(
        tmp_path / "lp.mat", {"A": [[1, 1, 1]], "b": 4, "c": [-3, -2, 0], "K": {"l": 3}}
    )
    assert pc.solve(pc.read(tmp_path / "lp.mat")).value == pytest.approx(-12, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("x.csv", pd.read_csv),
        ("x.tsv", pd.read_table),
        ("x.json", pd.read_json),
        ("x.xlsx", pd.read_excel),
        ("x.parquet", pd.read_parquet),
    ],
)
def test_x_is_written_under_the_files_own_names(tmp_path, name, load):
    assert main(["solve", str(saved(tmp_path, "a.lp", LP)), "-o", str(tmp_path / name)]) == 0
    written = load(tmp_path / name)
    assert list(written["variable"]) == ["x", "y"]
    np.testing.assert_allclose(written["value"], [4, 0], atol=0.02)


def test_exit_codes_and_limits(tmp_path, capsys):
    assert main(["solve", str(saved(tmp_path, "a.mps", mps(rhs=-4))), "--json"]) == 3
    assert json.loads(capsys.readouterr().out)["status"] == "infeasible"
    entries = "".join(f"1 1 {k} {k} 1\n" for k in range(1, 200_001))
    wide = saved(tmp_path, "a.dat-s", f"1\n1\n200000\n1\n0 1 1 2 1\n{entries}")
    assert main(["solve", str(wide), "-o", str(tmp_path / "s.sol")]) == 2
    assert "GB" in capsys.readouterr().err
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    assert main(["design", str(tmp_path / "t.xlsx")]) == 2
    assert "damaged workbook" in capsys.readouterr().err


def test_a_plan_from_a_table_of_factors(tmp_path, capsys):
    rows = "".join(f"{dose},{site}\n" for dose in range(10, 31) for site in "ABCDEFG")
    path = saved(tmp_path, "t.csv", f"dose,site\n{rows}")
    options = ["--criterion", "D", "--formula", "dose + I(dose**2) + site", "--runs", "21"]
    assert main(["design", str(path), *options, "-o", str(tmp_path / "plan.csv")]) == 0
    shown = capsys.readouterr()
    assert "and 1 more" in shown.out
    assert "header on line 1; data: columns 'dose', 'site'; 147 rows" in shown.err
    plan = pd.read_csv(tmp_path / "plan.csv")
    assert plan["runs"].tolist() == plan["dose"].isin([10, 20, 30]).tolist()


TRIANGLE = "1 2 20\n2 3 30\n3 1 40\n"
NAMED = "a b 20\nb c 30\nc a 40\n"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        *[("g.csv", (head + "\n" + body).replace(" ", ",")) for body in (TRIANGLE, NAMED)
          for head in ("row col value", "id neighbor distance", "name friend weight")],
        *[("g.txt", f"{head}\n{body}") for body in (TRIANGLE, NAMED)
          for head in ("Road network", "# weights of edges", "# Graph by year", "# id graph data",
                       "# Edges from to")],
        ("g.txt", "# index of prices\n1.5 2 20\n2 3 30\n3 1.5 40\n"),
        ("g.txt", "index about 20\nabout shop 30\nshop index 40\n"),
        ("g.txt", "a b 20\n#b c 2\nb c 30\nc a 40\n"),
        ("g.txt", "s t 20\nt 1 30\n1 s 40\n"),
        ("g.csv", "source,target,weight\n1e3,1000,20\n1000,5,30\n5,1e3,40\n"),
        ("g.txt", "0 1 {'Weight': 20}\n1 2 {'Weight': 30}\n2 0 {'Weight': 40}\n"),
        ("g.lgl", "# a\nb 20\nc 40\n# b\nc 30\n"),
        ("g.adjlist", "a 2\nb {'weight': 20}\nc {'weight': 40}\nb 1\nc {'weight': 30}\nc 0\n"),
        ("g.csv", ",a,b,c\na,1,20,40\nb,20,1,30\nc,40,30,1\n"),
        ("g.csv", "0,1,2\n0,20,40\n20,0,30\n40,30,0\n"),
    ],
)  # fmt: skip
def test_a_weighted_triangle_whatever_stands_above_it(tmp_path, name, content):
    graph = read_graph(saved(tmp_path, name, content))
    assert np.bincount(graph.edges.ravel()).tolist() == [2, 2, 2]
    assert sorted(graph.weights) == [20, 30, 40]


@pytest.mark.parametrize(
    "content",
    [
        "#source,target\na,b\nb,c\nc,a\n",
        "source,target\ns,t\nt,1\n1,s\n",
        "#a test\na b\nb c\nc a\n",
    ],
)
def test_a_plain_triangle_whatever_stands_above_it(tmp_path, content):
    assert np.bincount(read_graph(saved(tmp_path, "g", content)).edges.ravel()).tolist() == [2] * 3


@pytest.mark.parametrize(
    "content",
    [
        "Na,K,Mg\n1.5,2,3\n4,5,6\n",
        "Measured data\n1.5 2 3\n4 5 6\n",
        "# index of prices\n1.5 2 3\n4 5 6\n",
        ",0.1,0.5,1.0\nA,1.5,2,3\nB,4,5,6\n",
        "name,x,y,z\nk__B;p__F,1.5,2,3\nk__B;p__G,4,5,6\n",
        "name,x,y,z\n#1,1.5,2,3\n#,4,5,6\n",
        "well,x,y,z\n1D2,1.5,2,3\n100-001,4,5,6\n",
        "x,y,z,note\n1.5,2,3,\n4,5,6,\n",
    ],
)
def test_six_numbers_whatever_stands_around_them(tmp_path, content):
    assert read_table(saved(tmp_path, "t", content)).values.tolist() == [[1.5, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("reader", "content", "cause"),
    [
        (read_graph, "source,target,weight\na,b,unknown\nb,c,3\nc,a,4\n", "line 2.*unknown"),
        (read_graph, "a b\nb c 2\nc d 3\nd a 4\n", "line 1: has 2 cells"),
        (read_graph, "a b 5\nb c\nc d\nd a\n", "line 1: has 3 cells"),
        (read_graph, ",a,b,c\na,0,5,2\nb,0,0,3\nc,0,0,0\n", "symmetric|Hermitian"),
        (read_table, "name,conc\nAl,ND\nBo,1\nCy,3\nDi,5\n", "line 2.*ND"),
        (read_table, "x\ty\n1 234\t2\n3 456\t4\n5 678\t4\n", "line 2.*1 234"),
    ],
)
def test_a_broken_first_row_is_no_header(tmp_path, reader, content, cause):
    with pytest.raises(FormatError, match=cause):
        reader(saved(tmp_path, "t", content))


@pytest.mark.parametrize(
    ("reader", "content", "remark"),
    [
        (read_table, "sample,400,450\nA,.1,.2\nB,.2,.4\nC,.5,.7\n", "line 1.*--header"),
        (read_graph, "a b\n1 5 6\n2 6 7\n3 7 5\n", "R's headings, pass --header"),
        (read_graph, "0,1,2\n1,2,0.5\n2,3,1.5\n3,1,2.0\n3,0,1\n", "pandas's headings"),
        (read_table, "Survey results\n10 5 3\n21 7 1\n13 3 3\n", "row names; see --no-header"),
        (read_graph, "0 1 {'capacity': 5}\n1 2 {'capacity': 3}\n", "'capacity'"),
    ],
)
def test_a_doubt_is_noted(tmp_path, reader, content, remark):
    with pytest.warns(UserWarning, match=remark):
        reader(saved(tmp_path, "t", content))


def test_parquet_with_a_marked_heading_and_two_levels_of_index(tmp_path):
    index = pd.MultiIndex.from_tuples([(1, 1), (1, 2), (2, 1)])
    for frame in (pd.DataFrame({"#x": [1, 2, 4], "y": [3, 5, 9]}, own) for own in (None, index)):
        frame.to_parquet(tmp_path / "t.parquet")
        assert read_table(tmp_path / "t.parquet").values.tolist() == frame.to_numpy().tolist()


def test_one_column_from_r(tmp_path):
    table = read_table(saved(tmp_path, "t", '"x"\n"1" 0.5\n"2" 0.7\n'))
    assert table.values.tolist() == [[0.5], [0.7]]
