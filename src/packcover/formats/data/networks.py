"""Pajek, GML, GraphML, GEXF and adjacency lists: the formats that list nodes as well as edges."""

from __future__ import annotations

import html
import io
import re
from collections.abc import Iterable, Iterator
from itertools import count, product
from typing import Any
from xml.etree.ElementTree import Element, XMLParser, fromstring

import numpy as np

from ...runtime import extras
from .. import text
from ..scanner import Place
from .edge_lists import GraphFile, note_unweighted, undirected

# A node's or an edge's attributes, by their names in lower case.
Attributes = dict[str, Any]
# The ids of an edge's two ends, its attributes, and whether it is directed.
Edge = tuple[str, str, Attributes, bool]
# The number and the fields of each line of a section of a Pajek file, from its title on.
Section = list[tuple[int, list[str]]]

_PAJEK_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_PAJEK_FIELD = re.compile(r""""([^"]*)"|'([^']*)'(?!\S)|(\S+)""")
# A comment; a key with its value, which may open a list; or another character, such as ].
_GML_ITEM = re.compile(r'#.*|([^\W\d][\w.-]*+)\s*(\[|"(?:\\"(?!\s*[\n\]])|[^"])*+"|[^\s\[\]"]+)|\S')
# Attributes that may be numbers, but that nobody means as weights.
_NO_WEIGHTS = {"id", "key", "networkx_key", "source", "target", "label", "start", "end", "directed"}


def _graph(file: Place, kind: str, labels: dict[str, str], edges: Iterable[Edge]) -> GraphFile:
    """The graph of a file of this `kind`, from the label of each node's id, and the edges.

    The nodes are known by their labels if those are distinct, and else by their ids. Only arcs keep
    their direction, so that two edges between two nodes always add up.
    """
    positions, ends, weights, seen = text.Numbering(zip(labels, count())), [], [], Attributes()
    for tail, head, attributes, is_arc in edges:
        i, j = positions[tail], positions[head]
        ends.append((i, j) if is_arc or i < j else (j, i))
        weight = str(attributes.get("weight", attributes.get("value", 1))).strip()
        weights.append(file.number(weight, f"the weight of {tail}-{head}"))
        seen |= attributes
    if not ends:
        raise file.error("has no edges")
    numeric = {name for name, value in seen.items() if text.to_number(str(value)) is not None}
    if numeric - _NO_WEIGHTS and not numeric & {"weight", "value"}:
        note_unweighted(file.path, min(numeric - _NO_WEIGHTS))
    names = [labels.get(node, node) for node in positions]
    names = names if len(set(names)) == len(names) else list(positions)
    return undirected(file.path, GraphFile(np.array(ends), np.array(weights), names, kind))


def _label(node: str, attributes: Attributes) -> str:
    return attributes.get("label") or attributes.get("name") or node


def read_pajek(file: Place, data: bytes) -> GraphFile:
    """A line `*Vertices n`, or `*Vertices n n₁` for two modes, and then the sections of edges."""
    sections: list[Section] = []
    for line, content, _, _ in text.lines(data):
        fields = ["".join(field) for field in _PAJEK_FIELD.findall(content)] or ["%"]
        if fields[0].lower() == "*vertices" or (sections and fields[0].startswith("*")):
            sections.append([])
        if sections and not fields[0].startswith(("%", "#", "/*")):
            # An edge may start with the number of its relation, as in `2: 1 3`.
            sections[-1].append((line, fields[fields[0].endswith(":") :] or fields))
    (file.line, head), *vertices = sections[0]
    n, first_mode = (file.whole(token, "a count") for token in [*head, "0", "0"][1:3])
    file.require_plausible(n, "nodes", len(data))
    listed = {fields[0]: fields[:2][-1].replace("&#34;", '"') for _, fields in vertices}
    # A vertex without a label need not be listed. Some writers give an edge's ends by their labels.
    labels = {node: node for node in map(str, range(1, n + 1)) if len(listed) < n} | listed
    ids = {label: node for node, label in listed.items() if label not in labels}

    def edges() -> Iterator[Edge]:
        for (file.line, head), *rows in sections[1:]:
            if (kind := head[0].lower().partition(":")[0]) not in _PAJEK_SECTIONS:
                raise file.error(f"the section {head[0][:40]} is not read; delete it")
            if kind == "*matrix":
                rows = _matrix_entries(file, rows, list(labels), first_mode)
            for file.line, fields in rows:
                ends = [x.lstrip("-") for x in fields] if "list" in kind else [*fields, ""][:2]
                if unknown := [end for end in ends if end not in labels and end not in ids]:
                    raise file.error(f"{unknown[0][:40]!r} is none of the {n} vertices")
                # A word or a time interval in the place of the weight starts the line's attributes.
                is_weighted = fields[len(ends) :] and re.match(r"(?i)[\d+.-]|nan?$|inf$", fields[2])
                weight = {"weight": fields[2]} if is_weighted else {}
                tail, *heads = (ids.get(end, end) for end in ends)
                yield from ((tail, end, weight, not kind.startswith("*edges")) for end in heads)

    return _graph(file, "Pajek", labels, edges())


def _matrix_entries(file: Place, rows: Section, nodes: list[str], first_mode: int) -> Section:
    """The nonzero entries of Pajek's n × n matrix, or n₁ × (n − n₁) for two modes, as arcs."""
    entries = [(line, token) for line, fields in rows for token in fields]
    split = first_mode if len(entries) != len(nodes) ** 2 else 0
    tails, heads = nodes[: split or None], nodes[split:]
    if len(entries) != len(tails) * len(heads):
        raise file.error(f"the matrix must have {len(tails)} × {len(heads)} entries")
    cells = zip(entries, product(tails, heads), strict=True)
    arcs = ((line, [*ends, token]) for (line, token), ends in cells if token != "0")
    return [arc for arc in arcs if Place(file.path, arc[0]).number(arc[1][2], "an entry")]


def read_gml(file: Place, data: bytes) -> GraphFile:
    """Nested lists of keys and values, with `node [...]` and `edge [...]` inside `graph [...]`."""
    content, labels = data.decode(), dict[str, str]()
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
            raise file.error(f"is not GML: expected a key and a value at {item[0]!r}", line)
    if len(stack) > 1 or len(lists["graph"]) != 1:
        raise file.error("is not GML: it must have one graph [ ... ], which is closed")
    for k, node in enumerate(lists["graph node"], 1):
        if "id" not in node or node["id"] in labels:
            raise file.error(f"node number {k} needs an id of its own")
        labels[node["id"]] = _label(node["id"], node)
    is_directed = lists["graph"][0].get("directed") == "1"
    for k, edge in enumerate(lists["graph edge"], 1):
        if not {edge.get("source"), edge.get("target")} <= labels.keys():
            raise file.error(f"edge number {k} must join the ids of two nodes")
    edges = ((edge["source"], edge["target"], edge, is_directed) for edge in lists["graph edge"])
    return _graph(file, "GML", labels, edges)


def read_xml(file: Place, data: bytes) -> GraphFile:
    """GraphML or GEXF in UTF-8, in any version's namespace. Nested graphs are flattened."""
    with text.parsing(file.path, "is not XML"):
        root = fromstring(data.lstrip(), XMLParser(encoding="utf-8"))
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if len(graphs := root.findall("graph")) > 1:
        text.note(file.path, f"only the first of its {len(graphs)} graphs is read")
    if not graphs or graphs[0].find(".//hyperedge") is not None:
        raise file.error("must have a <graph>, and no <hyperedge>")
    graph, labels, edges = graphs[0], {}, []
    for node, attributes in _with_attributes(file, root, "node"):
        drawn = {"label": node.findtext("data//NodeLabel")}  # yEd's
        labels[node.get("id", "")] = _label(node.get("id", ""), drawn | attributes)
    default = graph.get("edgedefault") or graph.get("defaultedgetype")
    for edge, attributes in _with_attributes(file, root, "edge"):
        if not {"source", "target"} <= edge.attrib.keys():
            raise file.error("an <edge> lacks its source or its target")
        is_arc = edge.get("directed", edge.get("type", default)) in ("true", "directed")
        edges.append((edge.attrib["source"], edge.attrib["target"], attributes, is_arc))
    return _graph(file, "GEXF" if root.tag == "gexf" else "GraphML", labels, edges)


def _with_attributes(file: Place, root: Element, kind: str) -> Iterator[tuple[Element, Attributes]]:
    """The first graph's nodes or edges. GraphML declares by <key>, and GEXF by <attribute>."""
    keys = [key for key in root.findall("key") if key.get("for", "all") in (kind, "all")]
    keys += root.findall(f"graph[1]/attributes[@class='{kind}']/attribute")
    defaults = [(key.get("id"), key.findtext("default")) for key in keys if len(key)]
    keys += root.findall("key")
    titles = {key.get("id"): key.get("attr.name", key.get("title", key.get("id"))) for key in keys}
    for element in root.findall("graph")[0].iter(kind):
        pairs = [(item.get("key"), item.text) for item in element.findall("data")]
        for group in element.findall("attvalues"):
            pairs += [(item.get("for", item.get("id")), item.get("value")) for item in group]
        if len({v for k, v in pairs if str(titles.get(k, k)).lower() == "weight"}) > 1:
            raise file.error("a weight changes with time; export a static graph")
        values = {str(titles.get(k, k)).lower(): v for k, v in defaults + pairs if v and v.strip()}
        yield element, values | {k: v for k, v in element.items() if k in ("label", "weight")}


def read_adjacency_lists(file: Place, data: bytes, is_multiline: bool) -> GraphFile:
    """NetworkX defines these two formats, so it reads them."""
    networkx = extras.require("networkx", "graphs", "an adjacency list")
    reader = networkx.read_multiline_adjlist if is_multiline else networkx.read_adjlist
    with text.parsing(file.path, "is no adjacency list"):
        graph = reader(io.BytesIO(re.sub(rb"(?m)^\s+", b"", data)))
    edges = ((u, v, {str(k).lower(): x[k] for k in x}, False) for u, v, x in graph.edges(data=True))
    return _graph(file, "adjacency lists", {node: node for node in graph}, edges)
