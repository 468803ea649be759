"""Graphs as people hold them: adjacency matrices, edge lists and NetworkX graphs."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..linalg.arrays import Array, Sparse, is_sparse
from ..linalg.rounding import rounding
from ..terms import checks
from ..terms.public import SparseLike
from .tables import is_frame, is_null, square, table


class NetworkXLike(Protocol):
    def is_directed(self) -> bool: ...


EdgesLike: TypeAlias = (
    ArrayLike | list[object] | Iterable[Sequence[Hashable] | Array] | NetworkXLike
)
GraphLike: TypeAlias = EdgesLike | SparseLike


def is_networkx(graph: Any) -> bool:
    return hasattr(graph, "nodes") and hasattr(graph, "is_directed")


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges between the nodes 0 to n − 1, which the user knows as `labels` if those are given."""

    edges: Array
    weights: Array
    n: int
    labels: Sequence[Hashable] | None = None

    @staticmethod
    def of_matrix(adjacency: Sparse, labels: Sequence[Hashable] | None) -> Graph:
        upper = sp.triu(adjacency, 1, format="coo")
        return Graph(np.c_[upper.row, upper.col], upper.data, adjacency.shape[0], labels)

    def adjacency(self) -> Sparse:
        """Parallel edges add up, and loops are left out."""
        proper = self.edges[:, 0] != self.edges[:, 1]
        ends = tuple(self.edges[proper].T.astype(np.int32))
        half = sp.csr_array((self.weights[proper], ends), shape=(self.n, self.n))
        return half + half.T

    def merging_errors(self) -> Array:
        """For each node i, a bound on Σⱼ |Aᵢⱼ − fl(Aᵢⱼ)|, the rounding in `adjacency`.

        A sum of k > 1 parallel edges is off by at most γₖ·Σ|w|. Integers below 2⁵³ add exactly.
        """
        if (self.weights == np.round(self.weights)).all() and abs(self.weights).sum() < 2**53:
            return np.zeros(self.n)
        counts = replace(self, weights=np.ones(len(self.weights))).adjacency()
        counts.data = np.where(counts.data > 1, rounding(counts.data), 0.0)
        moduli = replace(self, weights=abs(self.weights)).adjacency()
        return np.asarray(counts.multiply(moduli).sum(axis=1))

    def compacted(self) -> tuple[Graph, Array]:
        """The graph without its isolated nodes if n > 4·edges, and the nodes that it keeps.

        A file may claim millions of nodes for one edge, and each would cost a solver time.
        """
        if self.n <= 2 * self.edges.size or not self.edges.size:
            return self, np.arange(self.n)
        nodes, ends = np.unique(self.edges, return_inverse=True)
        return Graph(ends.reshape(-1, 2), self.weights, len(nodes)), nodes

    def merged(self) -> Graph:
        """The graph with parallel edges added up, and without loops."""
        return Graph.of_matrix(self.adjacency(), self.labels)

    def where(self, kept: Array) -> Graph:
        """The subgraph on all the nodes, with the edges that a mask or a list of indices keeps."""
        return Graph(self.edges[kept], self.weights[kept], self.n, self.labels)

    def incidence(self) -> Sparse:
        """Nodes by edges: 1 at each edge's first end, and −1 at its second."""
        m = len(self.edges)
        at = self.edges.ravel(), np.repeat(np.arange(m), 2)
        return sp.csr_array((np.tile([1.0, -1.0], m), at), shape=(self.n, m))

    def laplacian(self) -> Sparse:
        adjacency = self.adjacency()
        return sp.csr_array(sp.diags_array(adjacency.sum(axis=1)) - adjacency)

    def components(self) -> Array:
        """The number of each node's connected component. An edge of weight 0 connects nothing."""
        from scipy.sparse.csgraph import connected_components

        return np.asarray(connected_components(self.where(self.weights != 0).adjacency(), False)[1])

    def heaviest_forest(self, scores: Array) -> Array:
        """The mask of a spanning forest with the greatest scores."""
        from scipy.sparse.csgraph import minimum_spanning_tree

        order = np.argsort(-scores, kind="stable")
        ends = np.sort(self.edges[order], axis=1).astype(np.int64)
        first = np.unique(ends[:, 0] * self.n + ends[:, 1], return_index=True)[1]
        ranks = sp.csr_array((first + 1.0, tuple(ends[first].T.astype(np.int32))), (self.n, self.n))
        mask = np.zeros(len(scores), bool)
        mask[order[minimum_spanning_tree(ranks).data.astype(int) - 1]] = True
        return mask


def graph_of(graph: Any, place: str) -> Graph:
    """A matrix, a list of edges or a NetworkX graph, checked. Errors start with `place`."""
    if isinstance(graph, Graph) or is_networkx(graph) or not _is_adjacency(graph):
        return edge_list(graph, place)
    graph = square(graph, place, axis=0)
    matrix = sp.csr_array(checks.hermitian_part(table(graph, place, real=True), place))
    return Graph.of_matrix(matrix, list(graph.index) if is_frame(graph) else None)


def _is_adjacency(data: Any) -> bool:
    """Whether it is square. With two or three columns it may be edges, so it must be symmetric.

    The path [(0, 1), (1, 2)] is symmetric too, so tuples must also have a zero diagonal.
    """
    shape: tuple[int, ...] = getattr(data, "shape", ())
    if isinstance(data, Sequence) and len(data) > 0 and hasattr(data[0], "__len__"):
        shape = (len(data), len(data[0]))
    if len(shape) != 2 or shape[0] != shape[1]:
        return False
    if is_sparse(data) or shape[0] > 3:
        return True
    if (array := np.asarray(data)).dtype.kind not in "biuf" or not np.array_equal(array, array.T):
        return False
    has_tuples = isinstance(data, Sequence) and isinstance(data[0], tuple)
    return not (has_tuples and array.diagonal().any())


def edge_list(edges: Any, place: str) -> Graph:
    """Rows (u, v) or (u, v, weight), in their order. Whole numbers from 0 are node indices."""
    if isinstance(edges, Graph):
        return edges
    if is_networkx(edges):
        if edges.is_directed():
            raise ValueError(f"{place} is directed; pass graph.to_undirected()")
        weighted = list(edges.edges(data="weight", default=1.0))
        return _labelled_edges(weighted, list(edges.nodes), place)
    if is_sparse(edges) or not hasattr(edges, "__iter__"):
        raise ValueError(
            f"{place} must be a square adjacency matrix, rows (u, v[, weight]) or a NetworkX graph"
        )
    if is_frame(edges) and "weight" in edges.columns[:2]:
        edges = edges[sorted(edges.columns, key=lambda name: name == "weight")]
    rows = edges.to_numpy() if is_frame(edges) else edges
    if isinstance(rows, np.ndarray):
        lengths = {rows.shape[1] if rows.ndim == 2 else 0}
    else:
        rows = list(rows)
        lengths = {len(row) if hasattr(row, "__len__") else 0 for row in rows}
    if lengths not in ({2}, {3}):
        raise ValueError(f"{place} must have one or more edges, all (u, v) or all (u, v, weight)")
    if isinstance(rows, np.ndarray) and rows.dtype.kind in "iuf":
        ends = rows[:, :2]
    elif all(isinstance(end, int | np.integer) for row in rows for end in (row[0], row[1])):
        ends = np.array([(row[0], row[1]) for row in rows])
    else:
        return _labelled_edges([(*row, 1.0)[:3] for row in rows], [], place)
    weights: Any = np.ones(len(rows))
    if lengths == {3}:
        weights = rows[:, 2] if isinstance(rows, np.ndarray) else [row[2] for row in rows]
    ends = checks.indices(ends, f"{place}: the nodes")
    return Graph(ends, _weights(weights, place), int(ends.max()) + 1)


def _labelled_edges(triples: list[Any], nodes: list[Hashable], place: str) -> Graph:
    index = {label: position for position, label in enumerate(nodes)}
    ends = [[index.setdefault(end, len(index)) for end in triple[:2]] for triple in triples]
    if missing := [label for label in index if is_null(label)]:
        raise ValueError(f"{place} has an edge with the missing end {missing[0]}")
    weights = _weights([triple[2] for triple in triples], place)
    return Graph(np.array(ends, int).reshape(-1, 2), weights, len(index), list(index))


def _weights(values: Any, place: str) -> Array:
    weights: Array = checks.numbers(values, f"{place}: the weights", real=True)
    checks.require_finite(weights, f"{place}: the weights")
    return weights
