"""Pajek, GML, GraphML, GEXF and adjacency lists: the formats that list nodes as well as edges."""

from __future__ import annotations

import html
import io
import re
from collections.abc import Iterable
from itertools import chain, count
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...runtime import extras
from .. import text
from ..scanner import Place
from ..text import FormatError, PathLike
from .edge_lists import GraphFile, note_unweighted, undirected

# A node's or an edge's attributes, by their names in lower case.
Attributes = dict[str, Any]

_PAJEK_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_PAJEK_FIELD = re.compile(r""""([^"]*)"|'([^']*)'(?!\S)|(\S+)""")
# A comment; a key with its value, which may open a list; or another character, such as ].
_GML_ITEM = re.compile(r'#.*|([^\W\d][\w.-]*+)\s*(\[|"(?:\\"(?!\s*[\n\]])|[^"])*+"|[^\s\[\]"]+)|\S')
# Attributes that may be numbers, but that nobody means as weights.
_NO_WEIGHTS = {"id", "key", "networkx_key", "source", "target", "label", "start", "end", "directed"}


class _Network(Place):
    """Collects the nodes, by their ids in the file, and the edges."""

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        self.positions = text.Numbering()
        self.labels: dict[str, str] = {}
        self.edges: list[tuple[int, int]] = []
        self.weights: list[float] = []
        self.attributes: Attributes = {}  # of all edges, each with its last value

    def add_node(self, node: str, attributes: Attributes) -> None:
        self.positions.setdefault(node, len(self.positions))
        self.labels[node] = attributes.get("label") or attributes.get("name") or node

    def add_edge(self, tail: str, head: str, attributes: Attributes, is_arc: bool) -> None:
        """Only arcs keep their direction, so that two edges between two nodes always add up."""
        i, j = self.positions[tail], self.positions[head]
        self.edges.append((i, j) if is_arc or i < j else (j, i))
        weight = str(attributes.get("weight", attributes.get("value", 1))).strip()
        self.weights.append(self.number(weight, f"the weight of {tail}-{head}"))
        self.attributes |= attributes

    def graph(self, kind: str) -> GraphFile:
        """The nodes are known by their labels if those are distinct, and else by their ids."""
        if not self.edges:
            raise FormatError(self.path, None, "has no edges")
        numeric = {k for k, v in self.attributes.items() if text.to_number(str(v)) is not None}
        if numeric - _NO_WEIGHTS and not numeric & {"weight", "value"}:
            note_unweighted(self.path, min(numeric - _NO_WEIGHTS))
        labels = [self.labels.get(node, node) for node in self.positions]
        labels = labels if len(set(labels)) == len(labels) else list(self.positions)
        file = GraphFile(np.array(self.edges), np.array(self.weights), labels, kind)
        return undirected(self.path, file)


def read_pajek(path: PathLike, data: bytes) -> GraphFile:
    """A line `*Vertices n`, or `*Vertices n n₁` for two modes, and then the sections of edges."""
    sections: list[list[tuple[int, list[str]]]] = []
    for line, content, _, _ in text.lines(data):
        fields = ["".join(field) for field in _PAJEK_FIELD.findall(content)] or ["%"]
        if fields[0].lower() == "*vertices" or (sections and fields[0].startswith("*")):
            sections.append([])
        if sections and not fields[0].startswith(("%", "#", "/*")):
            # An edge may start with the number of its relation, as in `2: 1 3`.
            sections[-1].append((line, fields[fields[0].endswith(":") :] or fields))
    network, ((line, head), *vertices) = _Network(path), sections[0]
    counts = [*head, "0", "0"][1:3]
    n, first_mode = (Place(path, line).whole(k, "a count") for k in counts)
    Place(path, line).require_plausible(n, "nodes", len(data))
    labels = {fields[0]: fields[:2][-1].replace("&#34;", '"') for _, fields in vertices}
    # A vertex without a label need not be listed. Some writers give an edge's ends by their labels.
    nodes = dict.fromkeys(chain(map(str, range(1, n + 1)) if len(labels) < n else [], labels))
    network.labels, ids = labels, {x: node for node, x in labels.items() if x not in nodes}
    network.positions.update(zip(nodes, count()))
    for (line, head), *rows in sections[1:]:
        if (kind := head[0].lower().partition(":")[0]) not in _PAJEK_SECTIONS:
            raise FormatError(path, line, f"the section {head[0][:40]} is not read; delete it")
        if kind == "*matrix":
            rows = _matrix_entries(path, line, rows, list(nodes), first_mode)
        for line, fields in rows:
            ends = [x.lstrip("-") for x in fields] if kind.endswith("list") else [*fields, ""][:2]
            if unknown := [end for end in ends if end not in nodes and end not in ids]:
                raise FormatError(path, line, f"{unknown[0][:40]!r} is none of the {n} vertices")
            # A word or a time interval in the place of the weight starts the line's attributes.
            is_weighted = len(fields) > len(ends) and re.match(r"(?i)[\d+.-]|nan?$|inf$", fields[2])
            weight = {"weight": fields[2]} if is_weighted else {}
            tail, *heads = (ids.get(end, end) for end in ends)
            for end in heads:
                network.add_edge(tail, end, weight, not kind.startswith("*edges"))
    return network.graph("Pajek")


def _matrix_entries(
    path: PathLike, line: int, rows: list[tuple[int, list[str]]], nodes: list[str], first_mode: int
) -> list[tuple[int, list[str]]]:
    """The nonzero entries of Pajek's n × n matrix, or n₁ × (n − n₁) for two modes, as arcs."""
    entries = [(number, token) for number, fields in rows for token in fields]
    split = first_mode if len(entries) != len(nodes) ** 2 else 0
    tails, heads = nodes[: split or None], nodes[split:]
    if len(entries) != len(tails) * len(heads):
        raise FormatError(path, line, f"the matrix must have {len(tails)} × {len(heads)} entries")
    return [
        (number, [tails[k // len(heads)], heads[k % len(heads)], token])
        for k, (number, token) in enumerate(entries)
        if token != "0" and Place(path, number).number(token, "an entry")
    ]


def read_gml(path: PathLike, data: bytes) -> GraphFile:
    """Nested lists of keys and values, with `node [...]` and `edge [...]` inside `graph [...]`."""
    content, network = data.decode(), _Network(path)
    lists: dict[str, list[Attributes]] = {"graph": [], "graph node": [], "graph edge": []}
    stack: list[tuple[str, Attributes]] = [("", {})]  # the open lists, each with its keys so far
    for item in _GML_ITEM.finditer(content):
        key, value = item.groups()
        if value == "[":  # a list is known by the start of its path, such as "graph node"
            stack.append((f"{stack[-1][0][:20]} {key.lower()}".lstrip(), {}))
            lists.get(stack[-1][0], []).append(stack[-1][1])
        elif key:
            value = value.removeprefix('"').removesuffix('"')
            stack[-1][1][key.lower()] = html.unescape(value) if ";" in value else value
        elif item[0] == "]" and len(stack) > 1:
            stack.pop()
        elif item[0][0] != "#":
            line = content.count("\n", 0, item.start()) + 1
            raise FormatError(path, line, f"is not GML: expected a key and a value at {item[0]!r}")
    if len(stack) > 1 or len(lists["graph"]) != 1:
        raise FormatError(path, None, "is not GML: it must have one graph [ ... ], which is closed")
    for k, node in enumerate(lists["graph node"], 1):
        if "id" not in node or node["id"] in network.positions:
            raise FormatError(path, None, f"node number {k} needs an id of its own")
        network.add_node(node["id"], node)
    is_directed = lists["graph"][0].get("directed") == "1"
    for k, edge in enumerate(lists["graph edge"], 1):
        if not {edge.get("source"), edge.get("target")} <= network.positions.keys():
            raise FormatError(path, None, f"edge number {k} must join the ids of two nodes")
        network.add_edge(edge["source"], edge["target"], edge, is_directed)
    return network.graph("GML")


def read_xml(path: PathLike, data: bytes) -> GraphFile:
    """GraphML or GEXF in UTF-8, in any version's namespace. Nested graphs are flattened."""
    with text.parsing(path, "is not XML"):
        root = ElementTree.fromstring(data.lstrip(), ElementTree.XMLParser(encoding="utf-8"))
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if len(graphs := root.findall("graph")) > 1:
        text.note(path, f"only the first of its {len(graphs)} graphs is read")
    if not graphs or graphs[0].find(".//hyperedge") is not None:
        raise FormatError(path, None, "must have a <graph>, and no <hyperedge>")
    network, graph = _Network(path), graphs[0]
    for node, attributes in _with_attributes(path, root, graph, "node"):
        label = {"label": node.findtext("data//NodeLabel")}  # yEd's
        network.add_node(node.get("id", ""), label | attributes)
    default = graph.get("edgedefault") or graph.get("defaultedgetype")
    for edge, attributes in _with_attributes(path, root, graph, "edge"):
        if not {"source", "target"} <= edge.attrib.keys():
            raise FormatError(path, None, "an <edge> lacks its source or its target")
        is_arc = edge.get("directed", edge.get("type", default)) in ("true", "directed")
        network.add_edge(edge.attrib["source"], edge.attrib["target"], attributes, is_arc)
    return network.graph("GEXF" if root.tag == "gexf" else "GraphML")


def _with_attributes(
    path: PathLike, root: ElementTree.Element, graph: ElementTree.Element, kind: str
) -> Iterable[tuple[ElementTree.Element, Attributes]]:
    """Each node or edge. GraphML declares attributes by <key>, and GEXF by <attribute>."""
    keys = [key for key in root.findall("key") if key.get("for", "all") in (kind, "all")]
    keys += graph.findall(f"attributes[@class='{kind}']/attribute")
    defaults = [(key.get("id"), key.findtext("default")) for key in keys if len(key)]
    keys += root.findall("key")
    titles = {key.get("id"): key.get("attr.name", key.get("title", key.get("id"))) for key in keys}
    for element in graph.iter(kind):
        pairs = [(item.get("key"), item.text) for item in element.findall("data")]
        for group in element.findall("attvalues"):
            pairs += [(item.get("for", item.get("id")), item.get("value")) for item in group]
        if len({v for k, v in pairs if str(titles.get(k, k)).lower() == "weight"}) > 1:
            raise FormatError(path, None, "a weight changes with time; export a static graph")
        values = {str(titles.get(k, k)).lower(): v for k, v in defaults + pairs if v and v.strip()}
        yield element, values | {k: v for k, v in element.items() if k in ("label", "weight")}


def read_adjacency_lists(path: PathLike, data: bytes, is_multiline: bool) -> GraphFile:
    """NetworkX defines these two formats, so it reads them."""
    networkx, network = extras.require("networkx", "graphs", "an adjacency list"), _Network(path)
    reader = networkx.read_multiline_adjlist if is_multiline else networkx.read_adjlist
    with text.parsing(path, "is no adjacency list"):
        graph = reader(io.BytesIO(re.sub(rb"(?m)^\s+", b"", data)))
    for node in graph:
        network.add_node(node, {})
    for tail, head, values in graph.edges(data=True):
        network.add_edge(tail, head, {str(k).lower(): v for k, v in values.items()}, False)
    return network.graph("adjacency lists")
