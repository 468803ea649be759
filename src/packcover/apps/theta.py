"""The Lovász number of a graph, and an independent set from its relaxation."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..driver.options import SolveOptions
from ..linalg.arrays import Array, Sparse
from ..linalg.rounding import down, up
from ..model.expressions import MatrixVariable
from ..problem import Maximize
from ..result import Result, relative_gap
from ..runtime import memory
from ..terms import checks
from ..terms.public import Factors
from .budget import Budget
from .graphs import Graph, GraphLike
from .relaxations import simple_graph, times_solution
from .units import in_units, normalised

# ROUNDINGS greedy sets are each improved by trying n·max(TRIALS_PER_NODE, iterations) nodes, so
# that the search grows with the solve.
ROUNDINGS, TRIALS_PER_NODE, MOST_TRIALS = 8, 30, 2_000_000


@dataclass(frozen=True, eq=False)
class Theta:
    """Bounds on the Lovász number ϑ of a graph, and an independent set.

    The Shannon capacity of the graph lies between the size of the set and `upper`.

    Attributes
    ----------
    lower, upper : float
        Proved bounds on ϑ. No independent set weighs more than `upper`.
    independent_set : list
        Nodes of which no two are neighbours, by their labels if they have any.
    result : Result
        That of the relaxation. Its matrix has a row for each node that the reductions leave.

    Examples
    --------
    >>> found = pc.apps.lovasz_theta([("a", "b"), ("b", "c")])
    >>> found.independent_set, round(found.upper, 2)
    (['a', 'c'], 2.0)
    """

    lower: float
    upper: float
    independent_set: list[Any] = field(repr=False)
    result: Result = field(repr=False)


def lovasz_theta(
    graph: GraphLike,
    weights: ArrayLike | Mapping[Hashable, float] | None = None,
    *,
    nonnegative: bool = False,
    **options: Unpack[SolveOptions],
) -> Theta:
    """Bound the Lovász number ϑ of a graph, and find a heavy independent set.

    ϑ is the maximum of Σ wᵢ·wⱼ·Xᵢⱼ over X ⪰ 0 with Σ wᵢ·Xᵢᵢ = 1 and Xᵢⱼ = 0 on the edges.

    Parameters
    ----------
    graph : adjacency matrix of shape (n, n), rows (u, v) or (u, v, weight), or NetworkX graph
        Undirected. Loops and the weights of edges are ignored.
    weights : array of shape (n,), or mapping from nodes to numbers, optional
        The nodes' weights w ≥ 0, by default 1.
    nonnegative : bool, default False
        Also require Xᵢⱼ ≥ 0, which gives Schrijver's ϑ′ ≤ ϑ. It bounds independent sets but not
        the Shannon capacity, and takes memory for n² numbers.
    **options
        Those of `packcover.solve`. `tol`, by default 1e-3, is the gap between the bounds.

    Returns
    -------
    Theta
        The bounds and the set.

    Raises
    ------
    ValueError
        If the graph is directed or has no nodes, or the weights do not fit it, are negative or are
        all zero, or the greatest is beyond 1e±300.

    Examples
    --------
    >>> found = pc.apps.lovasz_theta([(k, (k + 1) % 5) for k in range(5)])
    >>> found.lower <= 5**0.5 <= found.upper, len(found.independent_set)
    (True, 2)
    """
    from ..kernels import csr, local_search

    budget, known = Budget(options, 1e-3), simple_graph(graph, "lovasz_theta: the graph")
    weights, unit = normalised(_node_weights(known, weights), "lovasz_theta: the weights")
    adjacency = known.adjacency().sorted_indices()
    # If N[u] ⊆ N[v] and wᵤ ≥ wᵥ, adding wᵥ/wᵤ times v's vector to u's keeps X feasible and its
    # objective, so v can go. A node that is left without neighbours adds its weight to ϑ.
    kept = local_search.undominated(csr.unpack(adjacency), weights)
    in_core = kept & (adjacency @ kept > 0)
    in_core[kept.argmax()] |= not in_core.any()
    chosen, core = kept & ~in_core, adjacency[in_core][:, in_core]
    problem = _relaxation(core, weights[in_core], math.fsum(weights[chosen]), nonnegative)
    result = budget.solve(problem)
    chosen[in_core] = _rounded(core, weights[in_core], result, budget)
    # One step outwards covers the rounding of each sum of weights.
    lower = down(unit * max(result.lower, math.fsum(weights[chosen])))
    upper = up(unit * min(result.upper, math.fsum(weights[kept])))
    result = budget.judged(in_units(result, unit), relative_gap(lower, upper))
    labels = range(known.n) if known.labels is None else known.labels
    return Theta(lower, upper, [labels[node] for node in np.flatnonzero(chosen).tolist()], result)


def _node_weights(graph: Graph, given: Any) -> Array:
    """The user's weights, checked and in the order of the nodes."""
    place, nodes = "lovasz_theta: the weights", graph.labels or range(graph.n)
    if hasattr(given, "keys"):
        if missing := [node for node in nodes if node not in given]:
            raise ValueError(f"{place} have no entry for the node {missing[0]!r}")
        given = [given[node] for node in nodes]
    weights = np.ones(graph.n) if given is None else checks.vector(given, place, graph.n)
    if not weights.any():
        raise ValueError(f"{place} must be nonnegative, and not all zero")
    return weights


def _relaxation(adjacency: Sparse, weights: Array, offset: float, nonnegative: bool) -> Maximize:
    """The program of `lovasz_theta`, with `offset` added to its objective."""
    X, ends = MatrixVariable(len(weights)), sp.triu(adjacency, 1, "coo").coords
    rules = [X.inner(sp.diags_array(weights)) == 1, X[ends] == 0]
    if nonnegative:
        memory.require(200.0 * len(weights) ** 2, f"Schrijver's bound on {len(weights)} nodes")
        rules.append(X[np.nonzero(np.triu(adjacency.toarray() == 0, 1))] >= 0)
    return Maximize(X.inner(Factors(weights[None])) + offset, rules)


def _rounded(adjacency: Sparse, weights: Array, result: Result, budget: Budget) -> Array:
    """The mask of an independent set. At the optimum, (X·w)ᵢ is node i's share of being in it."""
    from ..kernels import csr, local_search

    n, matrix, sets = len(weights), csr.unpack(adjacency), []
    noise = budget.rng.standard_normal((n, ROUNDINGS)) * np.linspace(0, 2, ROUNDINGS)
    for scores in times_solution(result, weights[:, None] * (1 + noise)).T:
        count = 1 if budget.is_spent else n * max(TRIALS_PER_NODE, result.iterations)
        trials = budget.rng.integers(n, size=min(count, MOST_TRIALS))
        sets.append(local_search.independent_set(matrix, weights, np.argsort(scores), trials))
    return max(sets, key=lambda inside: float(weights @ inside))
