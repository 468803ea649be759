"""Minimum bisection: the semidefinite relaxation, rounded and improved by exchanges."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp

from ..driver.options import SolveOptions
from ..linalg.arrays import Array, Sparse
from ..linalg.rounding import down
from ..model.matrix_program import CONSTANT, OBJECTIVE, MatrixProgram, Records, Statement
from ..problem import matrix_problem
from ..result import Result, relative_gap
from .budget import Budget
from .graphs import Graph, GraphLike
from .relaxations import cut_by, graph_with_nodes, least_energy, times_solution
from .units import in_units, normalised

# The sum of X may exceed a bisection's by IMBALANCE·max(n, 200)². That gives the relaxation an
# interior, and lowers its value by a share of the order of √IMBALANCE.
IMBALANCE = 1e-10
# If no component has over half of the nodes, the relaxation's value is exactly 0. It then serves
# only the rounding, and is solved to this tolerance.
ROUGH = 0.5
# Of HYPERPLANES cuts through the median, the IMPROVED best are improved.
HYPERPLANES, IMPROVED = 32, 8
# A pass of exchanges ends after this many moves without a better bisection.
PATIENCE = 500


@dataclass(frozen=True, eq=False)
class Bisection:
    """Two halves of a graph, and a bound on the cut between any two.

    Attributes
    ----------
    side : array of shape (n,), or dict if the nodes have labels
        True for the nodes of the first node's half. The halves' sizes differ by at most 1.
    cut : float
        The weight of the edges between the halves.
    bound : float
        No bisection has a lighter cut.
    result : Result
        The solve of the relaxation. Its status and gap are the relaxation's, not the cut's.

    Examples
    --------
    >>> pc.apps.bisection([("a", "b"), ("b", "c"), ("c", "d")]).side
    {'a': True, 'b': True, 'c': False, 'd': False}
    """

    side: Any = field(repr=False)
    cut: float
    bound: float
    result: Result = field(repr=False)


def bisection(graph: GraphLike, **options: Unpack[SolveOptions]) -> Bisection:
    """Split a graph's nodes into halves with a light cut, and bound the lightest.

    Parameters
    ----------
    graph : adjacency matrix of shape (n, n), rows (u, v) or (u, v, weight), or NetworkX graph
        Undirected. The weights may have either sign, and parallel edges add up.
    **options
        Those of `packcover.solve`. `tol`, by default 1e-3, applies to the relaxation.

    Returns
    -------
    Bisection
        The halves, their cut and the bound.

    Raises
    ------
    ValueError
        If the graph is directed or has no nodes, a weight is not finite, or the greatest is beyond
        1e±300.

    Examples
    --------
    >>> found = pc.apps.bisection([(k, (k + 1) % 6) for k in range(6)])
    >>> found.cut, round(found.bound, 1)
    (2.0, 1.5)
    """
    budget, known = Budget(options, 1e-3), graph_with_nodes(graph, "bisection: the graph")
    weights, unit = normalised(known.weights, "bisection: the weights")
    scaled, negative = replace(known, weights=weights), known.weights[weights < 0]
    is_rough = not len(negative) and 2 * np.bincount(known.components()).max() <= known.n
    limit, tol = (1, max(budget.tol, ROUGH)) if is_rough else (known.n % 2, budget.tol)
    result = budget.solve(matrix_problem(_relaxation(scaled, limit)), tol=tol)
    side, cut = cut_by(known, _rounded(scaled.adjacency(), result, budget))
    result = in_units(result, unit)
    bound = max(result.lower, down(math.fsum(negative)) if len(negative) else 0.0)
    if not (is_rough or len(negative)):  # bounds that enclose 0 do not settle a positive value
        result = budget.judged(result, relative_gap(bound, min(result.upper, cut)))
    return Bisection(side, cut, bound, result)


def _relaxation(graph: Graph, limit: int) -> MatrixProgram:
    """Minimise Σ w·(1 − Xᵤᵥ)/2 subject to Xᵢᵢ = 1 and 1ᵀ·X·1 ≤ limit, with a little room.

    If limit ≥ n mod 2, the signs s of a bisection give a feasible s·sᵀ, whose objective is the cut.
    """
    n, nodes = graph.n, np.arange(graph.n)
    records = Records.of(
        (OBJECTIVE, *graph.edges.T, graph.weights / -2),
        (OBJECTIVE, CONSTANT, CONSTANT, graph.weights / 2),
        (nodes, nodes, nodes, 1.0),
        (nodes, CONSTANT, CONSTANT, -1.0),
        (n, n, n, -1.0),
        (n, CONSTANT, CONSTANT, limit + IMBALANCE * max(n, 200) ** 2),
    )
    statement = Statement((False,), (((n,), False), ((), False)))
    ones = sp.csr_array(np.ones((1, n)))
    return MatrixProgram.assemble(np.array([n]), 0, np.arange(n + 1) < n, records, statement, ones)


def _rounded(adjacency: Sparse, result: Result, budget: Budget) -> Array:
    """The signs ±1 of a bisection, from random combinations of the columns of X."""
    from ..kernels import csr, local_search

    n, matrix, least = adjacency.shape[0], csr.unpack(adjacency), 1e-12 * abs(adjacency).sum()

    def exchange(signs: Array) -> None:
        while local_search.exchange(matrix, signs, -signs * (adjacency @ signs), least, PATIENCE):
            if budget.is_spent:
                break

    scores = times_solution(result, budget.rng.standard_normal((n, HYPERPLANES))).T
    drawn = np.ones((HYPERPLANES, n))
    np.put_along_axis(drawn, np.argpartition(scores, n // 2)[:, : n // 2], -1, axis=1)
    return least_energy(-adjacency, drawn, IMPROVED, exchange, budget)
