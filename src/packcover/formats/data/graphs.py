"""Graphs in any format, which is known by its content or its name."""

from __future__ import annotations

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
from ...terms import checks
from ..scanner import Place, Scanner
from ..text import FormatError, PathLike, first_reading, note, parsing, read_text, suffix
from . import networks
from .containers import read_delimited
from .edge_lists import GraphFile, edges_of, note_unweighted, undirected
from .matrix_market import matrix_of
from .sheets import Choices, Sheet
from .tables import table_of

_XML = re.compile(rb"<(graphml|gexf)\b")
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.I)
_PAJEK = re.compile(rb"^[ \t]*\*vertices\s", re.I | re.M)
_KONECT = re.compile(rb'\s*"?%[ \t",;]*(sym|asym|bip)[\s",;]')
# Comments, and then the problem line `p edge nodes edges`.
_DIMACS = re.compile(rb"(?:\s*+c.*+)*+\s*(p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+)[ \t]*$", re.M)
# A comment, a line about something other than an edge, or the letter that starts an edge's line.
_DIMACS_TAGS = re.compile(rb"\n[ \t]*(?:c.*|[nvdx](?![^ \t\n]).*|[ea][ \t])")
# A line `# node`, and then a line for each of its neighbours, perhaps with a weight.
_LGL = re.compile(rb"^# *(\S+)[^\n]*\n?((?:[^#][^\n]*\n?)*)", re.M)
# NetworkX's dictionary at the end of a line, the weight in it, and any key of a number.
_ATTRIBUTES = re.compile(rb"\{[^\n]*\}[ \t]*$", re.M)
_WEIGHT = re.compile(rb"'weight': (?:np\.\w+\()?([^,})]*)", re.I)
_NUMERIC_KEY = re.compile(rb"'([^']*)': (?:np\.\w+\()?-?\d")


def read_graph(path: PathLike, choices: Choices | None = None) -> GraphFile:
    """The undirected graph in a file. Its `summary` says in one line how it was read."""
    graph = _read(path, *read_delimited(path, choices or Choices()))
    counts = f"{len(graph.labels):,} nodes, {len(graph.edges):,} edges"
    return replace(graph, summary=f"{graph.summary}; {counts}")


def _read(path: PathLike, data: bytes, choices: Choices) -> GraphFile:
    file, kind, start = Place(path), suffix(path), data[:2000].lstrip().lower()
    if kind in (".mtx", ".mm") or start.lstrip(b"%").startswith(b"matrixmarket"):
        matrix = matrix_of(path, data)
        return _from_matrix(path, matrix, range(1, matrix.shape[0] + 1), "Matrix Market")
    if kind in (".graphml", ".gexf") or _XML.search(start):
        if not choices.encoding and not data.isascii() and (stated := _XML_ENCODING.match(data)):
            data = read_text(path, stated[1].decode())
        return networks.read_xml(file, data)
    if kind == ".gml":
        return networks.read_gml(file, data)
    if _PAJEK.search(data if kind == ".net" else start):
        return networks.read_pajek(file, data)
    if kind == ".adjlist":
        return networks.read_adjacency_lists(file, data, bool(_ATTRIBUTES.search(data[:10_000])))
    if problem := _DIMACS.match(data):
        return _dimacs(Scanner(path, data, problem.start(1)))
    if (konect := _KONECT.match(start)) and choices.header is None:
        sheet = Sheet(path, data.replace(b'"', b""), replace(choices, header=False))
        columns = choices.columns or ["0", "1", "2"][: max(sheet.width, 2)]  # a fourth has times
        sheet.choices = replace(sheet.choices, columns=columns)
        return edges_of(sheet, is_bipartite=konect[1] == b"bip")
    if kind == ".lgl" and _LGL.search(data):
        data, choices = _LGL.sub(_lgl_edges, data), replace(choices, header=False)
    readers = [lambda: _from_sheet(Sheet(path, _without_attributes(path, data), choices))]
    readers.insert(0 if kind in (".graph", ".metis") else 1, lambda: _metis(path, data))
    return first_reading(*readers)


def _lgl_edges(node: re.Match[bytes]) -> bytes:
    """One node's lines of an LGL file, as lines `node neighbour weight`."""
    rows = (line.split() for line in node[2].split(b"\n"))
    return b"\n" + b"\n".join(b" ".join([node[1], *row, b"1"][:3]) if row else b"" for row in rows)


def _without_attributes(path: PathLike, data: bytes) -> bytes:
    """NetworkX's edge list, with a weight for each dictionary and quotes around each tuple."""
    if not _ATTRIBUTES.search(data[:10_000]):
        return data
    if not _WEIGHT.search(data) and (key := _NUMERIC_KEY.search(data)):
        note_unweighted(path, key[1].decode())
    data = _ATTRIBUTES.sub(lambda end: next(iter(_WEIGHT.findall(end[0])), b"1"), data)
    return re.sub(rb"\([^(),\n]*,[^()\n]*\)", rb'"\g<0>"', data) if b"(" in data else data


def _from_sheet(sheet: Sheet) -> GraphFile:
    """The table as an adjacency matrix, if it is one, and otherwise as a list of edges.

    It is one if its rows are named as its columns, or if it is symmetric. A symmetric table of side
    3 may also be three weighted edges, so its diagonal must be zero.
    """
    numeric, rows = sum(sheet.is_numeric), len(sheet.sample)
    if sheet.choices.columns is None and numeric > 2 and (abs(rows - numeric) < 3 or numeric > 100):
        try:
            with warnings.catch_warnings(action="ignore"):
                table = table_of(sheet, "labels")
        except FormatError:
            return edges_of(sheet)
        matrix = table.values
        if matrix.shape == (numeric + 1, numeric) and (matrix[0] == np.arange(numeric)).all():
            matrix, table = matrix[1:], replace(table, rows=range(numeric))  # pandas's headings
        is_named = bool(sheet.header) and list(table.rows) == table.columns
        is_symmetric = np.array_equal(matrix, matrix.T)
        if is_named or (is_symmetric and len(matrix) > 2 + matrix.diagonal().any()):
            summary = f"{table.summary}; an adjacency matrix"
            return _from_matrix(sheet.path, matrix, table.rows, summary)
    return edges_of(sheet)


def _from_matrix(path: PathLike, matrix: Matrix, labels: Sequence[Any], summary: str) -> GraphFile:
    if matrix.shape[0] != matrix.shape[1] or np.iscomplexobj(matrix):
        raise FormatError(path, None, "an adjacency matrix must be square and real")
    with parsing(path, "is no undirected graph"):
        whole = checks.hermitian_part(sp.csr_array(matrix), "the adjacency matrix (counted from 0)")
    upper = sp.triu(whole, 1, format="coo")
    return GraphFile(np.c_[upper.row, upper.col], upper.data.astype(float), labels, summary)


def _dimacs(file: Scanner) -> GraphFile:
    """Below the line `p`, lines `e` or `a` have the edges. `n`, `v`, `d` and `x` are skipped."""
    *_, stated_nodes, stated_edges = next(file)
    n, m = file.size(stated_nodes, "nodes", 1), file.whole(stated_edges, "the number of edges")
    if re.search(rb"\n[ \t]*n[ \t]", file.data):
        note(file.path, "the nodes' weights, in the lines that start with n, are left out")
    file.data = file.data[: file.start] + _DIMACS_TAGS.sub(b"\n", file.data[file.start :])
    width = 3 if len(next(file.rest(), [])) > 2 else 2
    table = file.table(width, f"an edge is 'e' or 'a' and {width} numbers")
    nodes = np.column_stack([file.indices(table[:, k], 1, n, "a node") for k in (0, 1)]) - 1
    weights = table[:, 2] if width == 3 else np.ones(len(table))
    graph = undirected(file.path, GraphFile(nodes, weights, range(1, n + 1), "DIMACS"))
    if m not in (len(table), len(graph.edges), 2 * len(table)):  # some count both directions
        raise file.error(f"announces {m} edges, but {len(table)} follow")
    return graph


def _metis(path: PathLike, data: bytes) -> GraphFile:
    """A line `n m [flags [node weights]]`, and then a line with the neighbours of each node.

    The three flags say whether a line starts with the node's size, goes on with its weights, and
    has a weight after each neighbour.
    """
    file = Scanner(path, re.sub(rb"(?m)^[ \t]*%.*\n?", b"", data) if b"%" in data else data)
    head = " ".join(next(file, []))
    if not (counts := re.fullmatch(r"(\d+) (\d+)(?: ([01]{1,3})(?: (\d{1,3}))?)?", head)):
        raise file.error("a METIS graph starts with its two counts")
    n, m = file.size(counts[1], "nodes", 1), file.whole(counts[2], "the number of edges")
    sized, node_weighted, weighted = map(int, (counts[3] or "").zfill(3))
    lines = islice(io.BytesIO(file.data[file.start + 1 :]), n)
    lengths, values = np.fromiter((len(line.split()) for line in lines), int), file.stream()
    lead = sized + node_weighted * int(counts[4] or 1)
    owners = np.repeat(np.arange(len(lengths)), lengths)
    places = np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners] - lead
    at = np.flatnonzero((places >= 0) & (places % (1 + weighted) == 0))
    listed = np.count_nonzero(places >= 0)
    if len(values) != len(owners) or len(at) != 2 * m or listed != 2 * m * (1 + weighted):
        raise file.error(f"announces {n} nodes and {m} edges, but its lines have others")
    if ((values[at] < 1) | (values[at] > n) | (values[at] % 1 != 0)).any():
        raise FormatError(path, None, f"a neighbour must be a whole number from 1 to {n}")
    weights = values[at + 1] if weighted else np.ones(len(at))
    matrix = sp.csr_array((weights, (owners[at], values[at].astype(int) - 1)), (n, n))
    return _from_matrix(path, matrix, range(1, n + 1), "METIS")
