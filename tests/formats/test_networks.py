"""Graph files are read as their formats define them."""

import json

import pytest

from packcover.cli import main
from packcover.formats.data.graphs import read_graph

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

VERTICES = '*Vertices 3\n1 "a" 0.1 0.2 box\n2 "b"\n3 c\n'
NODES = 'node [ id 1 label "a" ] node [ id 2 label "b" graphics [ x 1.5 ] ] node [ id 3 label "c" ]'
GEXF = """<?xml version="1.1"?><gexf xmlns="http://www.gexf.net/1.3"><graph>
<attributes class="edge">
<attribute id="0" title="Weight"><default>2</default></attribute></attributes>
<nodes><node id="1" label="a"><nodes><node id="2" label="b"/></nodes></node><node id="c"/></nodes>
<edges><edge source="1" target="2" type="mutual"/><edge source="2" target="c">
<attvalues><attvalue for="0" value="1e-05"/></attvalues></edge></edges></graph></gexf>"""
GRAPHML = """<graphml><key id="weight"><default>2</default></key><graph edgedefault="undirected">
<node id="a"><graph><node id="b"/><edge source="a" target="b" directed="true"/></graph></node>
<node id="c"/><edge source="b" target="c"><data key="weight"> 1e-05 </data></edge>
</graph></graphml>"""


def graph(tmp_path, name, content, encoding="utf-8"):
    """The labels, and the weight between each two that are joined."""
    (tmp_path / name).write_bytes(content.encode(encoding))
    file, weights = read_graph(tmp_path / name), {}
    for edge, weight in zip(file.edges.tolist(), file.weights.tolist(), strict=True):
        ends = "".join(sorted(str(file.labels[node]) for node in edge))
        weights[ends] = weights.get(ends, 0) + weight
    return list(map(str, file.labels)), weights


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "g.net",
            f'% a path\n*Network x\n{VERTICES}*Arcs\n*Edges\n1 2 2 l "x y"\n% z\n2 3 1e-05\n',
        ),
        (
            "g.net",
            f'{VERTICES}*Arcs :1 "likes"\n1 2 c Red\n*Edges :2 "x"\n1 2 [1-5]\n3: 2 3 1e-05\n',
        ),
        ("g.net", f"{VERTICES}*Edgeslist\n2 1 -1\n3\n*Arcs\nb c 1e-05\n"),
        ("g.net", f"{VERTICES}*Matrix\n0 2 0\n2 0 1e-05\n0.0 1e-05 0\n"),
        ("g.txt", f"{VERTICES}*edges\n1 2 2\n2 3 1e-05\n"),
        (
            "g.gml",
            f'Creator "x [\ny"\n# z\ngraph [ {NODES} edge [ source 1 target 2 ]\n'
            "edge [ source 2 target 1 ] edge [ source 2 target 3 value 1e-05 ] ]",
        ),
        ("g.gexf", GEXF),
        ("g.graphml", GRAPHML),
        ("g.lgl", "# a\nb\nb\n# b\nc 1e-05\n"),
        ("g.csv", "edge_id,x,y,weight\n1,a,b,2\n2,b,c,1e-05\n"),
        ("g.csv", "km,from_city,to_city\n2,a,b\n1e-05,b,c\n"),
    ],
)
def test_a_weighted_path(tmp_path, name, content):
    assert graph(tmp_path, name, content) == (list("abc"), {"ab": 2, "bc": 1e-05})


@pytest.mark.parametrize(
    ("name", "content", "nodes", "edges"),
    [
        ("g.net", "*Vertices 4\n*Edges\n1 2\n2 3\n", "1234", "12 23"),
        ("g.net", "*Vertices 3\n2 b\n*Arcslist\n1 2 3\n", "1b3", "1b 13"),
        ("g.net", "*Vertices 3\n1 Li\n2 Wu\n3 Li\n*Edges\n1 2\n2 3\n", "123", "12 23"),
        ("g.net", '*Vertices 2\n1 "&#34;"\n2 b\n*Edges\n1 2\n', '"b', '"b'),
        ("g.net", "*Vertices 3 1\n*Matrix\n1 1\n", "123", "12 13"),
        ("out.g", "% bip unweighted\n% 3 2 2\n1 1\n1 2\n2 2\n", "1234", "13 14 24"),
        ("out.g", '"%" "bip" "unweighted"\n"1" "1"\n"1" "2"\n"2" "2"\n', "1234", "13 14 24"),
        ("out.g", '"% bip unweighted"\n"1","1"\n"1","2"\n"2","2"\n', "1234", "13 14 24"),
        ("out.g", "% bip unweighted\n0 0\n1 0\n1 1\n", "0123", "02 12 13"),
        ("out.g", "% sym positive\n1 2 1 1700000000\n2 3 1 1700000009\n", "123", "12 23"),
        ("g.col", "c----\np edge 3 2\nc--\ne 1 2\ne 2 3\n", "123", "12 23"),
        ("g.graph", "3 2\n2\n1 3\n2\n% end", "123", "12 23"),
        ("g.csv", "edge_id,user1,user2\n7,1,2\n8,2,3\n", "123", "12 23"),
        ("g.csv", "source,target\n\u00e9,b\nc,e\u0301\n", "ébc", "bé cé"),
    ],
)
def test_which_nodes_there_are(tmp_path, name, content, nodes, edges):
    assert graph(tmp_path, name, content) == (list(nodes), dict.fromkeys(edges.split(), 1))


@pytest.mark.parametrize("encoding", ["ISO-8859-1", "ISO-8859-2", "UTF-16", "UTF-8"])
def test_xml_is_decoded_as_it_declares(tmp_path, encoding):
    name = "Łoś" if encoding == "ISO-8859-2" else "Zoë"
    content = f'<?xml version="1.0" encoding="{encoding}"?>' + GRAPHML.replace('"a"', f'"{name}"')
    assert graph(tmp_path, "g.graphml", content, encoding)[0][0] == name


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("g.net", f"{VERTICES}*Edges\n1 2\n*Partition p\n", r"line 7: the section \*Partition"),
        ("g.net", f"{VERTICES}*Edges\n1 4\n", "line 6: '4' is none of the 3 vertices"),
        ("g.net", f"{VERTICES}*Edges\n1 2 1,5\n", "weight of 1-2 must be a finite number"),
        ("g.net", f"{VERTICES}*Matrix\n0 1 0\n", "line 5: the matrix must have 3 × 3"),
        ("g.net", "*Vertices 2000000000\n", "claims 2,000,000,000 nodes"),
        ("g.gml", f"graph [ {NODES} edge [ source 1 target 4 ] ]", "edge number 1"),
        ("g.gml", f"graph [ {NODES} edge [ source 1 target 2 ]", "closed"),
        ("g.graphml", GRAPHML.replace('<node id="c"/>', "<hyperedge/>"), "hyperedge"),
        ("g.gexf", GEXF.replace("<attvalues>", '<attvalues><attvalue for="0" value="3"/>'), "time"),
    ],
    ids=range(9),
)
def test_what_is_not_read_is_named(tmp_path, name, content, cause):
    with pytest.raises(ValueError, match=cause):
        graph(tmp_path, name, content)


def test_isolated_nodes_keep_their_places(tmp_path, capsys):
    path, out = tmp_path / "g.col", tmp_path / "o.csv"
    path.write_text("p edge 1000 2\ne 5 7\ne 7 900\n")
    assert main(["maxcut", str(path), "--json", "-o", str(out)]) == 0
    assert json.loads(capsys.readouterr().out)["cut"] == 2
    sides = dict(line.split(",") for line in out.read_text().split()[1:])
    assert len(sides) == 1000
    assert sides["5"] == sides["900"] != sides["7"]
    assert main(["sparsify", str(path), "--edges", "2", "-o", str(out)]) == 0
    assert [line.split(",")[:2] for line in out.read_text().split()[1:]] == [
        ["5", "7"],
        ["7", "900"],
    ]


def test_a_name_on_both_sides_of_a_bipartite_graph_is_refused(tmp_path):
    with pytest.raises(ValueError, match="line 3: under bip"):
        graph(tmp_path, "out.g", "% bip unweighted\na x\nb a\n")
