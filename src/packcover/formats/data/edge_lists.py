"""Graphs as tables with a row for each edge."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array
from ..scanner import Place
from ..text import FormatError, Numbering, PathLike, note
from .numerals import is_missing, is_number, label
from .sheets import INDEX_HEADING, LABEL_HEADING, Columns, Sheet

# The headings of an edge's two ends, of its weight, and of numbers that are no weight.
_END = r"({})[ _.]?(node|id|vertex)*|(node|id|vertex)[ _.]?[{}]|[{}]"
_SOURCE = re.compile(_END.format("source|src|from|tail|start|origin", "1a", "ui"), re.I)
_TARGET = re.compile(_END.format("target|dst|dest|destination|to|head|end", "2b", "vj"), re.I)
_WEIGHT = re.compile(r"(edge[ _.]?)?weights?|w", re.I)
_EDGE_ID = re.compile(r"(edge|link)[ _.]?(id|key|index|no|number)?|no\.?|nr\.?|#", re.I)
_OTHER_ID = re.compile(r"(edge[ _.]?)?(id|key|index|type|label|name)|.*[ _.]id", re.I)
_TIME = re.compile(r"time(stamp|set)?|(unix)?ts|date|year", re.I)
_NO_WEIGHT = re.compile("|".join(x.pattern for x in (_EDGE_ID, _OTHER_ID, _TIME)), re.I)
# Two headings, one to a line, that differ only as user1 and user2 do, or from_city and to_city.
_PAIR = re.compile(r"(.+)(1\n\1[2]|a\n\1b|x\n\1y)|(from|source|src)(.+)\n(to|target|dst)\4", re.I)
_WHOLE = re.compile(r"(0|[1-9][0-9]{0,14})(\.0*)?")
# Above m unweighted edges, a first line `n m` is taken for the counts if m > n or m ≥ SURE_COUNT.
SURE_COUNT = 10


@dataclass(frozen=True, eq=False)
class GraphFile:
    """Edges between positions in `labels`, the nodes as the file names them."""

    edges: Array
    weights: Array
    labels: Sequence[Any]
    summary: str


def edges_of(sheet: Sheet, is_bipartite: bool = False) -> GraphFile:
    """The graph of a table of edges. If it `is_bipartite`, each end counts its nodes anew."""
    is_open = sheet.choices.header is None and sheet.header is None  # line 1 may yet be a header
    if is_open and sheet.width > 2 and not any(sheet.is_numeric) and _ends(sheet.first.cells):
        sheet.take_header()
    if is_open and sheet.delimiter == "," and sheet.first.cells == ["0", "1", "2"]:
        sheet.note(sheet.first.line, "is read as an edge; for pandas's headings, pass --header")
    ends, weight = _roles(sheet)
    others = [k for k in range(sheet.width) if k not in ends + weight]
    is_numbered = all(sheet.is_numeric[k] for k in ends)
    has_codes = any(re.fullmatch(r"\d+[eE]\d+", row[k]) for row in sheet.sample for k in ends)
    is_plain = is_numbered and not (has_codes or sheet.has_padded_numbers())
    body = sheet.read(others if is_plain else ends + others)
    if ends[0] not in body.coded and not _are_whole(body.values, ends):
        body = sheet.read(ends + others)
    weights = body.numbers(weight)[:, 0].copy() if weight else np.ones(len(body.values))
    nodes, names = body.values[:, ends].astype(np.int64), None
    if ends[0] in body.coded:
        if is_open and sheet.header is None and not weight and _starts_with_header(sheet, nodes):
            sheet.take_header()
            return edges_of(sheet)
        nodes, names = _decoded(body, nodes, is_numbered)
    del body
    kind = "an edge list"
    if is_bipartite and names is None:
        shift = nodes[:, 0].max() + (nodes[:, 1].min() == 0)
        kind = f"a bipartite graph, with {shift} added to the second column's nodes"
        nodes[:, 1] += shift
    elif is_bipartite and (is_shared := np.isin(nodes[:, 1], nodes[:, 0])).any():
        raise sheet.error(int(is_shared.argmax()), "under bip, a name must stay in one column")
    labels: Sequence[Any]
    if counts := _counts(sheet, nodes, names is None and is_open and sheet.width == 2):
        if names is not None:
            raise sheet.error(0, "has counts above it, so its nodes must be whole numbers")
        nodes, labels = _counted(sheet, *counts, nodes)
    else:
        nodes, labels = _renumbered(nodes) if names is None else (nodes, names)
        is_short = sheet.is_ambiguous and len(ends + weight) == sheet.width
        for row in (row for row in sheet.above if row.line != sheet.header_line or is_short):
            if len(row.cells) > 1 and set(row.cells[:2]) <= set(map(str, labels[:10_000])):
                cause = f"has {len(row.cells)} cells, but the other edges have {sheet.width}"
                raise FormatError(sheet.path, row.line, cause)
    summary = sheet.summary({"nodes": ends, "weights": weight}, kind)
    return undirected(sheet.path, GraphFile(nodes, weights[-len(nodes) :], labels, summary))


def _ends(headings: list[str]) -> list[int]:
    """The columns that headings name as the two ends, if they do."""
    found = [[k for k, x in enumerate(headings) if end.fullmatch(x)] for end in (_SOURCE, _TARGET)]
    return [found[0][0], found[1][0]] if len(found[0]) == len(found[1]) == 1 else []


def _roles(sheet: Sheet) -> tuple[list[int], list[int]]:
    """The columns of the nodes, and that of the weights if there is one."""
    headings, choices = sheet.header or [], sheet.choices
    advice = "; name them with --columns SOURCE,TARGET[,WEIGHT]"
    if choices.columns is not None:
        chosen = [sheet.column(given) for given in choices.columns]
        if len(chosen) not in (2, 3) or len(set(chosen)) < len(chosen):
            raise FormatError(sheet.path, None, "--columns takes two nodes and perhaps a weight")
        return chosen[:2], chosen[2:]
    ends, weight = _ends(headings), [k for k, x in enumerate(headings) if _WEIGHT.fullmatch(x)]
    pairs = [[k, k + 1] for k in (0, 1) if _PAIR.fullmatch("\n".join(headings[k : k + 2]))]
    is_paired = bool(ends or [1, 2] in pairs)
    explains_first = headings and (0 in ends + weight or LABEL_HEADING.fullmatch(headings[0]))
    if sheet.is_ambiguous and not (is_paired and explains_first):
        if headings and not headings[0]:
            sheet.note(sheet.header_line, "is read as a title; for R's headings, pass --header")
        headings, ends, weight, pairs, is_paired = [], [], [], [], False
    ends = ends or next(iter(pairs), [])
    pattern = LABEL_HEADING if is_paired or sheet.width > 3 else INDEX_HEADING
    is_index = headings and (pattern.fullmatch(headings[0]) or _EDGE_ID.fullmatch(headings[0]))
    has_index = sheet.width > 2 and bool(is_index)
    if has_index:
        sheet.note_row_names()
    elif not ends and len(headings) == 3 and headings[0].lower() in ("id", "index"):
        note(sheet.path, f"column {sheet.name(0)} is taken for nodes; see --columns")
    rest = [k for k in range(has_index, sheet.width) if k not in ends + weight]
    rest = [k for k in rest if choices.label is None or k != sheet.column(choices.label)]
    if not ends:
        ends, rest = rest[:2], rest[2:]
        if len(ends) < 2 or len(rest + weight) > 1:
            cause = f"has {sheet.width} cells, but an edge is two nodes and perhaps a weight"
            raise FormatError(sheet.path, sheet.first.line, cause + advice * (sheet.width > 2))
    if headings:
        rest = [k for k in rest if sheet.is_numeric[k] and not _NO_WEIGHT.fullmatch(headings[k])]
    if len(weight := weight or rest) > 1:
        columns = " and ".join(map(sheet.name, weight[:2]))
        raise FormatError(sheet.path, sheet.header_line, f"the weights may be {columns}{advice}")
    return ends, weight


def _are_whole(values: Array, ends: list[int]) -> bool:
    columns = (values[:, k] for k in ends)
    return all(x.min() >= 0 and x.max() < 1e15 and (x == np.floor(x)).all() for x in columns)


def _starts_with_header(sheet: Sheet, codes: Array) -> bool:
    """Above named nodes, a header's words look like headings and are never named again."""
    cells = sheet.first.cells
    if len(codes) < 2 or np.isin(codes[1:], codes[0]).any() or any(map(is_number, cells)):
        return False
    if _ends(cells):
        return True
    if is_header := bool(_PAIR.fullmatch("\n".join(cells))):
        sheet.note(sheet.first.line, "is taken for a header; --no-header takes it for an edge")
    else:
        sheet.note(sheet.first.line, "is taken for an edge; if it is a header, pass --header")
    return is_header


def _decoded(body: Columns, codes: Array, is_numbered: bool) -> tuple[Array, list[str] | None]:
    """The nodes as whole numbers if all are; otherwise as positions in a list of their names.

    Names that differ only in their Unicode form are one node, under its first spelling.
    """
    used, first = np.unique(codes, return_index=True)
    used, table = used[np.argsort(first)], np.zeros(len(body.words), np.int64)
    names = [label(body.words[code]) for code in used.tolist()]
    for code, name in zip(used, names, strict=True):
        if not name or (is_numbered and is_missing(name)):
            raise body.sheet.error(np.argwhere(codes == code)[0, 0], f"a node is missing: {name!r}")
    if all(map(_WHOLE.fullmatch, names)):
        table[used] = [int(float(name)) for name in names]
        return table[codes], None
    spellings: dict[str, str] = {}
    index = Numbering()
    table[used] = [index[spellings.setdefault(unicodedata.normalize("NFC", x), x)] for x in names]
    return table[codes], list(index)


def _renumbered(nodes: Array) -> tuple[Array, list[int]]:
    """The nodes as positions among the numbers that occur, and those numbers in rising order."""
    if nodes.max() > 4 * nodes.size:
        labels, ends = np.unique(nodes, return_inverse=True)
        return ends.reshape(-1, 2), labels.tolist()
    is_used = np.zeros(nodes.max() + 1, bool)
    is_used[nodes] = True
    return (np.cumsum(is_used, dtype=np.int32) - 1)[nodes], np.flatnonzero(is_used).tolist()


def _counts(sheet: Sheet, nodes: Array, may_be_first: bool) -> tuple[int, int, int] | None:
    """The line that counts the nodes and the edges, as in Gset, and those counts."""
    above = (row for row in sheet.above if row.line != sheet.header_line)
    numeric = [row for row in above if all(map(is_number, row.cells))]
    if len(numeric) > 1 or (numeric and (len(numeric[0].cells), sheet.width) != (2, 3)):
        cause = f"has {len(numeric[-1].cells)} numbers, but the edges have {sheet.width}"
        raise FormatError(sheet.path, numeric[-1].line, cause)
    for row in numeric:
        n, m = (Place(sheet.path, row.line).whole(x, "a count", 1) for x in row.cells)
        return row.line, n, m
    n, m = nodes[0].tolist()
    if may_be_first and 0 < m == len(nodes) - 1 and nodes[1:].max() <= n <= 2 * m:
        if m > n or m >= SURE_COUNT:
            remark = "the counts of the nodes and edges; --no-header takes it for an edge"
            sheet.note(sheet.first.line, f"is taken for {remark}")
            return sheet.first.line, n, m
        sheet.note(sheet.first.line, "is taken for an edge; if it has the counts, pass --header")
    return None


def _counted(sheet: Sheet, line: int, n: int, m: int, nodes: Array) -> tuple[Array, range]:
    """The nodes counted from 0, and their labels, once they agree with the counts n and m.

    If the `line` of the counts was read as the first edge, that edge is left out.
    """
    nodes = nodes[(skipped := int(line == sheet.first.line)) :]
    Place(sheet.path, line).require_plausible(n, "nodes", 6 * len(nodes))
    if m != len(nodes):
        cause = f"announces {m} edges, but {len(nodes)} follow; or it is an edge without its weight"
        raise FormatError(sheet.path, line, cause)
    first = min(int(nodes.min()), 1)
    if nodes.max() >= n + first:
        row = int(nodes.max(axis=1).argmax()) + skipped
        raise sheet.error(row, f"a node is {nodes.max()}, but the {n} nodes count from {first}")
    return nodes - first, range(first, n + first)


def note_unweighted(path: PathLike, attribute: str) -> None:
    note(path, f"every edge weighs 1; to use {attribute!r} instead, rename it 'weight'")


def undirected(path: PathLike, graph: GraphFile) -> GraphFile:
    """A list with every edge in both directions has each once. Other repeats add up."""
    n, (tails, heads) = len(graph.labels), graph.edges.T
    keys = np.minimum(tails, heads).astype(np.int64) * n + np.maximum(tails, heads)
    keys.sort()
    if not (repeats := np.count_nonzero(keys[1:] == keys[:-1])):
        return graph
    if 2 * repeats >= np.count_nonzero(tails != heads) > 0:
        matrix, kept = sp.csr_array((graph.weights, (tails, heads)), shape=(n, n)), tails <= heads
        if (matrix != matrix.T).nnz == 0:
            summary = f"{graph.summary}, with each edge in both directions"
            return GraphFile(graph.edges[kept], graph.weights[kept], graph.labels, summary)
    note(path, f"{repeats} edges repeat earlier ones; their weights are added up")
    return graph
