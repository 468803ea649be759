"""What people hold, as arrays: data frames, adjacency matrices, edge lists and NetworkX graphs."""

from __future__ import annotations

import sys
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Matrix, Sparse, densified, is_sparse
from ..terms import checks


def is_frame(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "iloc")


def is_networkx(graph: Any) -> bool:
    return hasattr(graph, "nodes") and hasattr(graph, "is_directed")


def table(data: Any, place: str, real: bool = False) -> Matrix:
    """A finite matrix; a data frame's faulty column is named."""
    if is_frame(data):
        for position, name in enumerate(data.columns):
            column = f"{place}: the column {name!r}"
            checks.require_finite(checks.numbers(data.iloc[:, position].to_numpy(), column), column)
    return checks.table(data, place, real)


def dense_table(data: Any, place: str, real: bool = False) -> Array:
    return densified(table(data, place, real))


def labelled(values: Array, data: Any, axis: int) -> Any:
    """A pandas Series along that axis of `data` if it is a data frame, and otherwise `values`."""
    return sys.modules["pandas"].Series(values, data.axes[axis]) if is_frame(data) else values


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges between the nodes 0 to n − 1, which the user knows as `labels` if those are given."""

    edges: Array
    weights: Array
    n: int
    labels: Sequence[Hashable] | None = None

    def adjacency(self) -> Sparse:
        """Parallel edges add up, and loops are left out."""
        proper = self.edges[:, 0] != self.edges[:, 1]
        half = sp.csr_array(
            (self.weights[proper], tuple(self.edges[proper].T.astype(np.int32))),
            shape=(self.n, self.n),
        )
        return half + half.T

    def merged(self) -> Graph:
        upper = sp.triu(self.adjacency(), 1, format="coo")
        return Graph(np.c_[upper.row, upper.col], upper.data, self.n, self.labels)

    def where(self, kept: Array) -> Graph:
        return Graph(self.edges[kept], self.weights[kept], self.n, self.labels)

    def laplacian(self) -> Sparse:
        adjacency = self.adjacency()
        return sp.csr_array(sp.diags_array(adjacency.sum(axis=1)) - adjacency)

    def components(self) -> Array:
        from scipy.sparse.csgraph import connected_components

        return np.asarray(connected_components(self.where(self.weights != 0).adjacency(), False)[1])

    def heaviest_forest(self, scores: Array) -> Array:
        """The mask of a spanning forest with the greatest scores."""
        from scipy.sparse.csgraph import minimum_spanning_tree

        order = np.argsort(-scores, kind="stable")
        ends = np.sort(self.edges[order], axis=1).astype(np.int64)
        first = np.unique(ends[:, 0] * self.n + ends[:, 1], return_index=True)[1]
        ranks = sp.csr_array(
            (first + 1.0, tuple(ends[first].T.astype(np.int32))), shape=(self.n, self.n)
        )
        mask = np.zeros(len(scores), bool)
        mask[order[minimum_spanning_tree(ranks).data.astype(int) - 1]] = True
        return mask


def graph_of(graph: Any, place: str) -> Graph:
    """A square matrix is an adjacency matrix,
    unless it is a lopsided one of two or three columns.
    """
    if isinstance(graph, Graph):
        return graph
    if is_networkx(graph):
        return edge_list(graph, place)
    shape: tuple[int, ...] = (
        graph.shape
        if hasattr(graph, "shape")
        else (len(graph), len(graph[0]))
        if _is_rows(graph)
        else ()
    )
    if (
        len(shape) == 2
        and shape[0] == shape[1]
        and (is_sparse(graph) or shape[0] > 3 or _is_symmetric(graph))
    ):
        matrix = sp.csr_array(checks.hermitian_part(table(graph, place, real=True), place))
        upper = sp.triu(matrix, 1, format="coo")
        return Graph(
            np.c_[upper.row, upper.col],
            upper.data,
            shape[0],
            list(graph.index) if is_frame(graph) else None,
        )
    return edge_list(graph, place)


def _is_rows(data: Any) -> bool:
    return isinstance(data, Sequence) and len(data) > 0 and hasattr(data[0], "__len__")


def _is_symmetric(data: Any) -> bool:
    array = np.asarray(data)
    return bool(array.dtype.kind in "biuf" and np.array_equal(array, array.T))


def edge_list(edges: Any, place: str) -> Graph:
    """Rows (u, v) or (u, v, weight), in their order. Whole numbers from 0 are node indices."""
    if isinstance(edges, Graph):
        return edges
    if is_networkx(edges):
        if edges.is_directed():
            raise ValueError(f"{place} is directed; pass graph.to_undirected()")
        return _labelled_edges(
            list(edges.edges(data="weight", default=1.0)), list(edges.nodes), place
        )
    if is_sparse(edges) or not hasattr(edges, "__iter__"):
        raise ValueError(
            f"{place} must be a square adjacency matrix, rows (u, v[, weight]) or a NetworkX graph"
        )
    rows = (
        edges.to_numpy()
        if is_frame(edges)
        else edges
        if isinstance(edges, np.ndarray)
        else list(edges)
    )
    lengths = (
        {rows.shape[1] if rows.ndim == 2 else 0}
        if isinstance(rows, np.ndarray)
        else {len(row) if hasattr(row, "__len__") else 0 for row in rows}
    )
    if lengths not in ({2}, {3}):
        raise ValueError(f"{place} must have one or more edges, all (u, v) or all (u, v, weight)")
    if isinstance(rows, np.ndarray) and rows.dtype.kind in "iuf":
        ends = rows[:, :2]
    elif all(isinstance(end, int | np.integer) for row in rows for end in (row[0], row[1])):
        ends = np.array([(row[0], row[1]) for row in rows])
    else:
        return _labelled_edges([(*row, 1.0)[:3] for row in rows], [], place)
    weights = (
        np.ones(len(rows))
        if lengths == {2}
        else rows[:, 2]
        if isinstance(rows, np.ndarray)
        else [row[2] for row in rows]
    )
    ends = checks.indices(ends, f"{place}: the nodes")
    return Graph(ends, _weights(weights, place), int(ends.max()) + 1)


def _labelled_edges(triples: list[Any], nodes: list[Hashable], place: str) -> Graph:
    index = {label: position for position, label in enumerate(nodes)}
    ends = [[index.setdefault(end, len(index)) for end in triple[:2]] for triple in triples]
    weights = _weights([triple[2] for triple in triples], place)
    return Graph(np.array(ends, int).reshape(-1, 2), weights, len(index), list(index))


def _weights(values: Any, place: str) -> Array:
    weights: Array = checks.numbers(values, f"{place}: the weights", real=True)
    checks.require_finite(weights, f"{place}: the weights")
    return weights


class Budget:
    """`solve`'s options for an application that solves several times within one `time_limit`."""

    def __init__(self, options: dict[str, Any], tol: float) -> None:
        self._options, self._start = {"tol": tol, **options}, time.perf_counter()
        self.rng = np.random.default_rng(options.get("seed", 0))
        self.tol = self._options["tol"]

    @property
    def _left(self) -> float | None:
        limit = self._options.get("time_limit")
        return (
            limit
            if not isinstance(limit, int | float) or limit < 0
            else max(limit - (time.perf_counter() - self._start), 0.0)
        )

    @property
    def is_spent(self) -> bool:
        return self._left == 0

    def options(self, **changes: Any) -> dict[str, Any]:
        return {**self._options, "time_limit": self._left, **changes}

    def interim(self, **changes: Any) -> dict[str, Any]:
        """For a solve that is only a step: its problem is not the one that a checkpoint or start
        is of.
        """
        return self.options(**{"checkpoint": None, "warm_start": None, **changes})
