"""What the semidefinite relaxations of graph problems share."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.arrays import Array, is_sparse
from ..result import FactoredMatrix, Result
from .graphs import Graph, GraphLike, graph_of


def graph_with_nodes(graph: GraphLike, place: str) -> Graph:
    """The checked graph without its loops. A zero that a sparse matrix stores is no edge."""
    known = graph_of(graph, place)
    if not known.n:
        raise ValueError(f"{place} has no nodes")
    is_proper = known.edges[:, 0] != known.edges[:, 1]
    return known.where(is_proper & ((known.weights != 0) | (not is_sparse(graph))))


def unweighted(graph: Graph) -> Graph:
    """The graph with each pair of neighbours joined once, by the weight 1."""
    merged = replace(graph, weights=np.ones(len(graph.edges))).merged()
    return replace(merged, weights=np.ones(len(merged.edges)))


def by_label(graph: Graph, values: Array) -> Any:
    """A value for each node: the array itself, or a dict if the nodes have labels."""
    return values if graph.labels is None else dict(zip(graph.labels, values.tolist(), strict=True))


def times_solution(result: Result, columns: Array) -> Array:
    """X·columns for the result's matrix X, or the columns if the solve stopped without one."""
    matrix = result.matrices[0] if result.matrices else None
    if isinstance(matrix, FactoredMatrix):
        return np.asarray(matrix.factor @ (matrix.factor.T @ columns) + matrix.remainder @ columns)
    return columns if matrix is None else np.asarray(matrix @ columns)
