"""Tables, graphs and matrices as people save them; and every reader against damaged input."""

import warnings
from contextlib import nullcontext

import numpy as np
import pytest

import packcover as pc
from packcover.formats.data.containers import write_table
from packcover.formats.data.graphs import read_graph
from packcover.formats.data.matrix_market import read_matrix
from packcover.formats.data.poses import read_pose_graph
from packcover.formats.data.sheets import Choices
from packcover.formats.data.tables import read_table
from packcover.formats.text import FormatError

import samples

VALUES = [[1.5, -2.25], [0.125, 4], [3, 0.5]]
BARE = samples.TABLE.split("\n", 1)[1]


def saved(tmp_path, text, name="file.csv", encoding="utf-8"):
    path = tmp_path / name
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        samples.TABLE,
        BARE,
        BARE.replace(",", "  "),
        "Größen, März\n\n" + samples.TABLE.replace("\n", "\r\n") + ",\r\n",
        "# exported\n" + samples.TABLE.replace(",", "\t"),
        "sep=;\n" + samples.TABLE.replace(",", ";").replace(".", ","),
        'x,y\n"1,5","-2,25"\n"0,125","4,0"\n"3,0","0,5"\n',
        "name,x,y\né,1.5,-2.25\nb,0.125,4\nc,3,.5\n",
        "x,y,site\n1.5,-2.25,north\n0.125,4,south\n3,.5,east\n",
        ",0,1\n0,1.5,-2.25\n1,0.125,4\n2,3,.5\n",
        '"x" "y"\n"1" 1.5 -2.25\n"2" 0.125 4\n"3" 3 0.5\n',
        "a,0.15D+01,-2.25,\nb,1.25d-1,4,\nc,3,.5,\n",
    ],
)
def test_table_in_every_spelling(tmp_path, text, encoding):
    has_title = text.startswith("Größen")
    with pytest.warns(UserWarning, match="line 3 is taken for") if has_title else nullcontext():
        assert read_table(saved(tmp_path, text, encoding=encoding)).values.tolist() == VALUES


@pytest.mark.parametrize(
    "text",
    [
        samples.EDGES,
        "4 4\n1 2 1.5\n2 3 2.5\n3 4 0.25\n4 1 1\n",
        "Roads\nfrom;to;km\na;b;1,5\nb;c;2,5\nc;d;0,25\nd;a;1\n",
        'source,target,weight\n"A, B",x,1.5\nx,y,2.5\ny,z,.25\nz,"A, B",1\n',
        samples.EDGES + "1 0 1.5\n2 1 2.5\n3 2 0.25\n0 3 1.0\n",
    ],
)
def test_graph_in_every_spelling(tmp_path, text):
    graph = read_graph(saved(tmp_path, text))
    found = {
        (*sorted(edge), weight)
        for edge, weight in zip(graph.edges.tolist(), graph.weights, strict=True)
    }
    assert found == {(0, 1, 1.5), (1, 2, 2.5), (2, 3, 0.25), (0, 3, 1)}
    assert len(graph.edges) == 4


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (read_table, samples.TABLE + "1.0\n", "line 5: has 1 cells"),
        (read_table, samples.TABLE + "1.0,oops\n", "line 5: column 'y' .*'oops'"),
        (read_table, "1.0,NA\n" + BARE, "line 1: column 1 .counted from 0.*--header"),
        (read_table, "1,2,3\n" + BARE, "line 1: is mostly numbers"),
        (read_table, "1,5;2.5\n1;2\n", "line 1: .*another decimal mark"),
        (read_table, "a\tb\n1,234\t2\n3\t4\n", "line 2: .*thousands separator"),
        (read_table, "x,y\n#DIV/0!,about 2\n" + BARE, "line 2: column 'x'"),
        (read_table, "x,y\n1.5,(2.25)\n" + BARE, "line 2: column 'y'"),
        (read_table, "name,x\na,1\nb,2\nTotal,3\n", "line 4: is a row of totals"),
        (read_table, "a,1,u\nb,2,v\n", "columns 0 and 2 hold text.*--label"),
        (read_graph, "from,to,km\na,b,#REF!\nb,c,1\nc,a,1\n", "line 2: column 'km'"),
        (read_graph, "from,to,km\na,b\nb,c,1\nc,a,1\n", "line 2: has 2 cells"),
        (read_table, "only words\n", "no row of numbers"),
        (read_graph, "4 5\n1 2 1\n2 3 1\n", "line 1: announces 5 edges"),
        (read_graph, "3 2\n1 2 1\n2 9 1\n", "line 3: a node"),
        (read_graph, samples.EDGES + "1 3\n", "line 5: has 2 cells"),
        (read_matrix, samples.MATRIX.replace("4.0", "4,5"), "line 3: .*'4,5'"),
        (read_matrix, samples.MATRIX.replace("2 2 3", "2 2 4"), "line 2: announces 4"),
        (read_matrix, samples.MATRIX.replace("2 2 3", "2000000000 2000000000 3"), "GB"),
        (read_pose_graph, samples.POSES + "EDGE_SE2 1 3 0\n", "line 7: EDGE_SE2 has 11"),
    ],
)
def test_refusal(tmp_path, reader, text, cause):
    with pytest.raises(FormatError, match=cause):
        reader(saved(tmp_path, text))


def test_matrix_market_with_fortran_exponents(tmp_path):
    path = saved(
        tmp_path, samples.MATRIX.replace("4.0", "0.4D+01").replace("\n", "\r\n"), encoding="utf-16"
    )
    assert read_matrix(path).toarray().tolist() == [[4, 1], [1, 1]]


def test_labels_stay_text_and_come_back(tmp_path):
    labels = ["=1+1", "@SUM(A1)", "-x", "+1", "007", "1-2", "SEPT1", "plain", "naïve"]
    write_table(path := tmp_path / "out.csv", {"name": labels}, {"value": [-1.5] * 9})
    cells = [line.split(",") for line in path.read_text("utf-8-sig").splitlines()[1:]]
    assert [cell[0].startswith("'") for cell in cells] == [True] * 7 + [False] * 2
    assert {cell[1] for cell in cells} == {"-1.5"}
    assert read_table(path).rows == labels


def read_factors(path):
    return read_table(path, Choices(formula="f + x"), "factors")


FUZZED = [
    (pc.read, "a.dat-s", samples.PACKING),
    (pc.read, "a.dat", samples.DENSE),
    (pc.read, "a.cbf", samples.CBF),
    (pc.read, "b.cbf", samples.CBF_TRACE),
    (pc.read, "a.mps", samples.MPS),
    (pc.read, "a.npz", None),
    (read_table, "a.csv", samples.TABLE),
    (read_graph, "a.txt", "4 4\n" + samples.EDGES),
    (read_graph, "a.mtx", samples.MATRIX),
    (pc.read, "a.lp", "max\n 2 x + y\nst\n c: x + y <= 4\nbounds\n 0 <= x <= 1\nend\n"),
    (read_factors, "b.csv", "f,x,y\n-,K,\nNi,1,\nCu,2.5,\nNi,3,\n"),
    (read_graph, "a.net", '*Vertices 3 1\n1 "a"\n*Edges\n1 2 3\n*Arcslist\n1 2 3\n*Matrix\n1 0\n'),
    (read_graph, "a.gml", 'graph [ node [ id 1 label "a" ] edge [ source 1 target 1 ] ]'),
    (read_pose_graph, "a.g2o", samples.POSES),
]
TOKENS = [
    b"",
    b"\n",
    b" ",
    b"0",
    b"-",
    b"-1",
    b"2",
    b"1e308",
    b"1e-320",
    b"99999999999",
    b"nan",
    b'"',
    b",",
    b";",
    b"\xff",
    b"\0",
    "٣".encode(),
]


@pytest.mark.parametrize(("reader", "name", "text"), FUZZED, ids=[name for _, name, _ in FUZZED])
def test_damaged_files_are_read_or_refused_in_one_line(tmp_path, reader, name, text):
    rng, path, refusals = np.random.default_rng(0), tmp_path / name, []
    if text is None:
        pc.write(pc.Maximize([1, 1], [pc.Diagonal(2) <= [[2, 1], [1, 2]]]), path)
    original = path.read_bytes() if text is None else text.encode()
    for _ in range(400):
        content = original
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(content) + 1)
            content = (
                content[:at]
                + TOKENS[rng.integers(len(TOKENS))]
                + content[at + rng.choice([0, 1, 1, 5]) :]
            )
        path.write_bytes(content)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                reader(path)
        except FormatError as error:
            refusals.append(str(error))
    assert refusals
    assert all(refusal.startswith(str(path)) and "\n" not in refusal for refusal in refusals)


def test_poses_keep_every_digit_of_their_ids(tmp_path):
    """GTSAM puts a letter into the top byte of each."""
    ids = [(ord("x") << 56) + k for k in range(3)]
    edges = "".join(f"EDGE_SE2 {i} {i + 1} 1 0 0 1 0 0 1 0 1\n" for i in ids[:2])
    graph, _ = read_pose_graph(saved(tmp_path, edges))
    assert (graph.labels, graph.edges.tolist()) == (ids, [[0, 1], [1, 2]])
