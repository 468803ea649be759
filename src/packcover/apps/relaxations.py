"""What the semidefinite relaxations of graph problems share."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.arrays import Array, Sparse, is_sparse
from ..result import FactoredMatrix, Result
from .budget import Budget
from .graphs import Graph, GraphLike, graph_of


def graph_with_nodes(graph: GraphLike, place: str) -> Graph:
    """The checked graph without its loops. A zero that a sparse matrix stores is no edge."""
    known = graph_of(graph, place)
    if not known.n:
        raise ValueError(f"{place} has no nodes")
    is_proper = known.edges[:, 0] != known.edges[:, 1]
    return known.where(is_proper & ((known.weights != 0) | (not is_sparse(graph))))


def simple_graph(graph: GraphLike, place: str) -> Graph:
    """The checked graph with each pair of neighbours joined once, by the weight 1."""
    known = graph_with_nodes(graph, place)
    merged = replace(known, weights=np.ones(len(known.edges))).merged()
    return replace(merged, weights=np.ones(len(merged.edges)))


def by_label(graph: Graph, values: Array) -> Any:
    """A value for each node: the array itself, or a dict if the nodes have labels."""
    return values if graph.labels is None else dict(zip(graph.labels, values.tolist(), strict=True))


def cut_by(graph: Graph, marks: Array) -> tuple[Any, float]:
    """Whether each node has the first node's mark, `by_label`; and the weight of that cut."""
    side = marks == marks[0]
    is_cut = side[graph.edges[:, 0]] != side[graph.edges[:, 1]]
    return by_label(graph, side), math.fsum(graph.weights[is_cut].tolist())


def least_energy(
    couplings: Sparse,
    drawn: Iterable[Array],
    count: int,
    improve: Callable[[Array], None],
    budget: Budget,
) -> Array:
    """The signs s = ±1 of least sᵀ·couplings·s, once the `count` best drawn have been improved.

    `improve` works in place. The best draw gets its turn even if the time is up.
    """

    def energy(signs: Array) -> float:
        return float(signs @ (couplings @ signs))

    best = [signs.astype(float) for signs in sorted(drawn, key=energy)[:count]]
    for signs in best:
        improve(signs)
        if budget.is_spent:
            break
    return min(best, key=energy)


def times_solution(result: Result, columns: Array) -> Array:
    """X·columns for the result's matrix X, or the columns if the solve stopped without one."""
    matrix = result.matrices[0] if result.matrices else None
    if isinstance(matrix, FactoredMatrix):
        return np.asarray(matrix.factor @ (matrix.factor.T @ columns) + matrix.remainder @ columns)
    return columns if matrix is None else np.asarray(matrix @ columns)
