"""Graphs in any format, which is known by its content or its name."""

from __future__ import annotations

import copy
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Matrix
from ...runtime import extras
from ...terms import checks
from .. import text
from ..bulk import Records
from ..sizes import LARGEST_SIZE, require_plausible
from ..text import FormatError, Line, PathLike
from .containers import read_delimited
from .edge_lists import GraphFile, edges_of, undirected
from .matrix_market import matrix_of
from .sheets import Choices, Sheet
from .tables import table_of

# NetworkX's readers, by the file's name.
_BY_NETWORKX = {
    ".graphml": "graphml",
    ".gml": "gml",
    ".gexf": "gexf",
    ".net": "pajek",
    ".adjlist": "adjlist",
}
_DIMACS = re.compile(r"\s*p\s+[a-z]+\s+(\d+)\s+(\d+)\s*")
_LGL = re.compile(rb"^# *(\S+)[^\n]*\n?((?:[^#][^\n]*\n?)*)", re.M)
_ATTRIBUTES = re.compile(rb"\{[^\n]*\}[ \t]*$", re.M)
_WEIGHT = re.compile(rb"'weight': (?:np\.\w+\()?([^,})]*)", re.I)
_NUMERIC_KEY = re.compile(rb"'([^']*)': (?:np\.\w+\()?-?\d")


def read_graph(path: PathLike, choices: Choices | None = None) -> GraphFile:
    choices = choices or Choices()
    graph = _read(path, choices, *read_delimited(path, choices))
    counts = f"{len(graph.labels):,} nodes, {len(graph.edges):,} edges"
    return replace(graph, summary=f"{graph.summary}; {counts}")


def _read(path: PathLike, choices: Choices, data: bytes, header: bool | None) -> GraphFile:
    kind, start = text.suffix(path), data[:2000].lstrip().lower()
    if kind in (".mtx", ".mm") or start.lstrip(b"%").startswith(b"matrixmarket"):
        matrix = matrix_of(path, data)
        return _from_matrix(path, matrix, range(1, matrix.shape[0] + 1), "Matrix Market")
    if kind in _BY_NETWORKX and (kind != ".net" or b"*vertices" in start):
        is_multiline = kind == ".adjlist" and _ATTRIBUTES.search(data[:10_000])
        return _by_networkx(path, data, "multiline_adjlist" if is_multiline else _BY_NETWORKX[kind])
    if kind == ".lgl":  # a line "# node", and then one for each of its neighbours
        data = _LGL.sub(
            lambda own: b"\n" + re.sub(rb"(?m)^(?=.)", lambda _: own[1] + b" ", own[2]), data
        )
    stated = (own for own in text.lines(data) if own.content.split()[0] != "c")
    if (line := next(stated, None)) and _DIMACS.fullmatch(line.content):
        return _dimacs(path, data, line)
    try:
        if kind in (".graph", ".metis") and (graph := _metis(path, data, False)):
            return graph
        return _from_sheet(Sheet(path, _without_attributes(path, data), header), choices)
    except FormatError:
        if graph := _metis(path, data, kind in (".graph", ".metis")):
            return graph
        raise


def _without_attributes(path: PathLike, data: bytes) -> bytes:
    """NetworkX ends each line with a dictionary, and may have tuples for nodes."""
    if not _ATTRIBUTES.search(data[:10_000]):
        return data
    if not _WEIGHT.search(data) and (key := _NUMERIC_KEY.search(data)):
        _note_unweighted(path, key[1].decode())
    data = _ATTRIBUTES.sub(
        lambda own: found[1] if (found := _WEIGHT.search(own[0])) else b"1", data
    )
    return re.sub(rb"\([^(),\n]*,[^()\n]*\)", rb'"\g<0>"', data) if b"(" in data else data


def _note_unweighted(path: PathLike, attribute: str) -> None:
    text.note(path, f"every edge weighs 1; to use {attribute!r} instead, rename it 'weight'")


def _from_sheet(sheet: Sheet, choices: Choices) -> GraphFile:
    """A square table is an adjacency matrix if its rows are named as its columns, or if it is
    symmetric; of side 3, if it also has no loops."""
    numeric, rows = sum(sheet.is_numeric), len(sheet.sample)
    if choices.columns is None and numeric > 2 and (abs(rows - numeric) < 3 or numeric > 100):
        try:
            with warnings.catch_warnings(action="ignore"):
                table = table_of(copy.deepcopy(sheet), replace(choices, header=False), "labels")
        except FormatError:
            return edges_of(sheet, choices)
        matrix = table.values
        if matrix.shape == (numeric + 1, numeric) and (matrix[0] == np.arange(numeric)).all():
            matrix, table = matrix[1:], replace(table, rows=range(numeric))  # pandas's headings
        is_named = bool(sheet.header) and list(table.rows) == table.columns
        is_symmetric = np.array_equal(matrix, matrix.T)
        if is_named or (is_symmetric and len(matrix) > 2 + matrix.diagonal().any()):
            return _from_matrix(
                sheet.path, matrix, table.rows, f"{table.summary}; an adjacency matrix"
            )
    return edges_of(sheet, choices)


def _from_matrix(path: PathLike, matrix: Matrix, labels: Sequence[Any], summary: str) -> GraphFile:
    if matrix.shape[0] != matrix.shape[1] or np.iscomplexobj(matrix):
        raise FormatError(path, None, "an adjacency matrix must be square and real")
    try:
        whole = checks.hermitian_part(sp.csr_array(matrix), "the adjacency matrix (counted from 0)")
    except ValueError as error:
        raise FormatError(path, None, str(error)) from None
    upper = sp.triu(whole, 1, format="coo")
    return GraphFile(np.c_[upper.row, upper.col], upper.data.astype(float), labels, summary)


def _sizes(path: PathLike, line: Line, tokens: Sequence[str], characters: int) -> tuple[int, int]:
    n, m = (text.whole(path, line.number, own, "a count", 1, LARGEST_SIZE) for own in tokens)
    require_plausible(path, line.number, n, "nodes", characters)
    return n, m


def _dimacs(path: PathLike, data: bytes, head: Line) -> GraphFile:
    """Lines `e` or `a` have the edges. Those on single nodes, `n` and `v`, say nothing of them."""
    n, m = _sizes(path, head, head.content.split()[2:], len(data))
    body = re.sub(rb"\n[ \t]*(?:[cnv](?:[ \t][^\n]*)?(?=\n|\Z)|[ea][ \t])", b"\n", data[head.end :])
    records = Records(path, b"\n" * (head.number - 1) + body, 0)
    first = next(text.lines(body), None)
    width = 3 if first and len(first.content.split()) > 2 else 2
    table = records.table(width, f"an edge is 'e' or 'a' and {width} numbers")
    nodes = np.column_stack([records.indices(table[:, k], 1, n, "a node") for k in (0, 1)]) - 1
    weights = table[:, 2] if width == 3 else np.ones(len(table))
    graph = undirected(path, GraphFile(nodes, weights, range(1, n + 1), "DIMACS"))
    if m not in (len(table), len(graph.edges), 2 * len(table)):  # some count both directions
        raise FormatError(path, head.number, f"announces {m} edges, but {len(table)} follow")
    return graph


def _metis(path: PathLike, data: bytes, must: bool) -> GraphFile | None:
    """Line k below the counts has the neighbours of node k. None if not, unless it `must`."""
    try:
        data = re.sub(rb"(?m)^%[^\n]*\n", b"", data) if b"%" in data else data
        head = next(text.lines(data), Line(1, "", 0, 0))
        if not re.fullmatch(r"\s*\d+\s+\d+(\s+[01]{1,3}(\s+\d{1,3})?)?\s*", head.content):
            raise FormatError(
                path, head.number, "a METIS graph starts with its counts of nodes and edges"
            )
        tokens = (
            [*head.content.split(), "0", "1"]
            if len(head.content.split()) == 2
            else [*head.content.split(), "1"]
        )
        (n, m), (sized, weighed, weighted) = (
            _sizes(path, head, tokens[:2], len(data)),
            map(int, tokens[2].zfill(3)),
        )
        lengths = np.fromiter(
            (len(own.split()) for own in islice(io.BytesIO(data[head.end + 1 :]), n)), int
        )
        values, lead = Records(path, data, head.end).stream(), sized + weighed * int(tokens[3])
        owners = np.repeat(np.arange(len(lengths)), lengths)
        places = np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners] - lead
        at = np.flatnonzero((places >= 0) & (places % (1 + weighted) == 0))
        if (
            len(values) != len(owners)
            or len(at) != 2 * m
            or np.count_nonzero(places >= 0) != 2 * m * (1 + weighted)
        ):
            raise FormatError(
                path, head.number, f"announces {n} nodes and {m} edges, but its lines have others"
            )
        if ((values[at] < 1) | (values[at] > n) | (values[at] % 1 != 0)).any():
            raise FormatError(path, None, f"a neighbour must be a whole number from 1 to {n}")
        weights = values[at + 1] if weighted else np.ones(len(at))
        matrix = sp.csr_array((weights, (owners[at], values[at].astype(int) - 1)), (n, n))
        return _from_matrix(path, matrix, range(1, n + 1), "METIS")
    except FormatError:
        if must:
            raise
        return None


def _by_networkx(path: PathLike, data: bytes, kind: str) -> GraphFile:
    networkx = extras.require("networkx", "graphs", f"a {kind} file")
    try:
        options = {"label": "id"} if kind == "gml" else {}
        graph = getattr(networkx, f"read_{kind}")(io.BytesIO(data), **options)
        names = {
            node: str(own.get("label", own.get("name", node)))
            for node, own in graph.nodes(data=True)
        }
        index, rows = {node: k for k, node in enumerate(graph)}, list(graph.edges(data=True))
        stated = (graph.graph.get("edge_default", {}) | own for _, _, own in rows)
        marks = [{str(key).lower(): value for key, value in own.items()} for own in stated]
        weights = np.array([float(own.get("weight", own.get("value", 1))) for own in marks])
    except Exception as error:  # its parsers raise errors of many types
        raise FormatError(path, None, f"is not {kind}: {error}") from None
    if not len(rows) or not np.isfinite(weights).all():
        raise FormatError(path, None, "has no edges, or a weight that is not finite")
    numeric = {key for own in marks for key, value in own.items() if isinstance(value, int | float)}
    if (numeric := numeric - {"id", "key"}) and not numeric & {"weight", "value"}:
        _note_unweighted(path, min(numeric))
    labels = list(names.values() if len(set(names.values())) == len(names) else map(str, names))
    edges = np.array([(index[u], index[v]) for u, v, _ in rows])
    return undirected(path, GraphFile(edges, weights, labels, kind))
