"""Graph colouring, with the bound of Karger, Motwani and Sudan's vector colouring."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any, Unpack

import numpy as np

from ..driver.options import SolveOptions
from ..linalg.arrays import Array
from ..linalg.rounding import down
from ..model.matrix_program import CONSTANT, OBJECTIVE, MatrixProgram, Records, Statement
from ..problem import matrix_problem
from ..result import Result
from .budget import Budget
from .graphs import Graph, GraphLike
from .relaxations import by_label, simple_graph

# The search for one colour fewer takes MOVES_PER_NODE·n moves, and at most MOST_MOVES.
# They come in stages of about STAGE_MOVES, between which the clock is read.
MOVES_PER_NODE, MOST_MOVES, STAGE_MOVES = 1000, 200_000, 10_000


@dataclass(frozen=True, eq=False)
class Coloring:
    """A proper colouring of a graph, and a bound on the number of colours that any needs.

    Attributes
    ----------
    colors : array of shape (n,), or dict if the nodes have labels
        Each node's colour, from 0 to `count` − 1. Neighbours differ.
    count : int
        The number of colours.
    bound : float
        A proved lower bound on the vector chromatic number, and so on the chromatic number.
    result : Result
        That of the relaxation, whose value t gives the vector chromatic number 1 − 1/t.

    Examples
    --------
    >>> pc.apps.coloring([("a", "b"), ("b", "c")]).colors
    {'a': 1, 'b': 0, 'c': 1}
    """

    colors: Any = field(repr=False)
    count: int
    bound: float
    result: Result = field(repr=False)


def coloring(graph: GraphLike, **options: Unpack[SolveOptions]) -> Coloring:
    """Colour a graph with few colours, and bound how few are possible.

    The relaxation finds unit vectors whose greatest inner product t over the edges is least. The
    colouring is DSATUR's, or a better one from a tabu search that stops at the bound.

    Parameters
    ----------
    graph : adjacency matrix of shape (n, n), rows (u, v) or (u, v, weight), or NetworkX graph
        Undirected. Loops and the weights of edges are ignored.
    **options
        Those of `packcover.solve`. `tol`, by default 1e-3, applies to the relaxation.

    Returns
    -------
    Coloring
        The colours, their number and the bound.

    Raises
    ------
    ValueError
        If the graph is directed or has no nodes.

    Examples
    --------
    >>> found = pc.apps.coloring([(k, (k + 1) % 5) for k in range(5)])
    >>> found.count, round(found.bound, 1)
    (3, 2.2)
    """
    budget, known = Budget(options, 1e-3), simple_graph(graph, "coloring: the graph")
    result = budget.solve(matrix_problem(_relaxation(known)))
    bound = max(down(1 + down(-1 / result.lower)), 2.0) if len(known.edges) else 1.0
    colors = _colors(known, np.asarray(result.duals[1]), bound, budget)
    return Coloring(by_label(known, colors), int(colors.max()) + 1, bound, result)


def _relaxation(graph: Graph) -> MatrixProgram:
    """Minimise t subject to Xᵢᵢ = 1, t − Xᵤᵥ ≥ 0 on the edges, and t + 1 ≥ 0."""
    n, m, nodes = graph.n, len(graph.edges), np.arange(graph.n)
    t, edges = n, n + np.arange(m)
    records = Records.of(
        (nodes, nodes, nodes, 1.0),
        (nodes, CONSTANT, CONSTANT, -1.0),
        (edges, *graph.edges.T, -1.0),
        (np.r_[edges, n + m, OBJECTIVE], t, t, 1.0),
        (n + m, CONSTANT, CONSTANT, 1.0),
    )
    statement = Statement((False,), (((n,), False), ((m,), False), ((), False)))
    return MatrixProgram.assemble(np.array([n]), 1, np.arange(n + m + 1) < n, records, statement)


def _colors(graph: Graph, multipliers: Array, bound: float, budget: Budget) -> Array:
    """The better of two DSATUR colourings, with one colour after another taken away.

    DSATUR's ties are broken by degree, and by the sum of the multipliers of a node's edges.
    """
    from ..kernels import csr, local_search

    matrix, moves = csr.unpack(graph.adjacency()), min(MOVES_PER_NODE * graph.n, MOST_MOVES)
    stages = np.array_split(np.arange(moves), 1 + moves // STAGE_MOVES)
    loads = (
        np.bincount(graph.edges.ravel(), np.repeat(each, 2), graph.n)
        for each in (graph.weights, multipliers)
    )
    colors = min((local_search.dsatur(matrix, 1.0 * load) for load in loads), key=np.max)
    while colors.max() >= bound:
        fewer, barred = colors.copy(), np.zeros((graph.n, colors.max()), np.int32)
        in_time = (stage for stage in stages if not budget.is_spent)
        search = partial(local_search.without_last_color, matrix, fewer, barred)
        if not any(search(stage, budget.rng) for stage in in_time):
            break
        colors = np.unique(fewer, return_inverse=True)[1]
    return colors
