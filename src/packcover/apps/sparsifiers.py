"""Spectral sparsification: few edges, with the best weights that they can have."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np

from ..driver.options import SolveOptions
from ..linalg.arrays import Array, reciprocal
from ..linalg.elimination import Orderings
from ..linalg.rounding import rounding
from ..problem import Mixed
from ..result import Result, relative_gap
from ..runtime.threads import cores
from ..terms import checks
from ..terms.public import Laplacian
from .budget import Budget
from .graphs import Graph, GraphLike, graph_of, is_networkx
from .laplacians import Network, currents, drops, filled

# There are STEPS steps, within TIME_SHARE·time_limit. Step k exchanges EXCHANGED·(1 − k/STEPS) of
# the edges.
STEPS, EXCHANGED, TIME_SHARE = 60, 0.03, 0.6
# A step multiplies xₑ by clip(gainₑ/costₑ, 1/MOST_RATIO, MOST_RATIO)^STEP_POWER.
STEP_POWER, MOST_RATIO = 0.25, 30.0
# An edge's leverage is capped at MOST_LEVERAGE, since a sketch cannot tell more from a bridge's 1.
MOST_LEVERAGE = 0.9
# The distortion is estimated by POWERS steps of the power method on COLUMNS columns.
POWERS, COLUMNS = 3, 8
# If rounding raises no weight by more than the share SMALL_EXCESS, that share is bound enough.
SMALL_EXCESS = 1e-9


@dataclass(frozen=True, eq=False)
class Sparsifier:
    """The answer of `sparsify`.

    Attributes
    ----------
    graph : sparse adjacency matrix, NetworkX graph, or rows (u, v, weight)
        The reweighted subgraph. It is a NetworkX graph if the input was one, and rows if the nodes
        have other labels.
    distortion : float
        It is proved that L ⪯ H ⪯ distortion·L, for the original's Laplacian L and the subgraph's H.
    result : Result
        The solve for the weights. No weights on these edges have a distortion below its `lower`,
        and it is `optimal` only if `distortion` is within `tol` of that.

    Examples
    --------
    >>> found = pc.apps.sparsify([(0, 1), (1, 2), (0, 2)], 2)
    >>> found.graph.nnz // 2, round(found.distortion)
    (2, 3)
    """

    graph: Any = field(repr=False)
    distortion: float
    result: Result = field(repr=False)


def sparsify(graph: GraphLike, edges: int, **options: Unpack[SolveOptions]) -> Sparsifier:
    """Find a reweighted subgraph with few edges whose Laplacian is close to the graph's.

    Parameters
    ----------
    graph : adjacency matrix of shape (n, n), rows (u, v) or (u, v, weight), or NetworkX graph
        Undirected, with nonnegative weights.
    edges : int
        The most edges to keep, at least those of a spanning forest.
    **options
        Those of `packcover.solve`. The default `tol` is 1e-2.

    Returns
    -------
    Sparsifier
        The subgraph and its distortion.

    Raises
    ------
    ValueError
        If `edges` is too few, a weight is negative, or the weights differ by more than double
        precision resolves.

    Examples
    --------
    >>> pc.apps.sparsify(1 - np.eye(20), 80).distortion < 3
    True
    """
    budget, given = Budget(options, 1e-2), graph_of(graph, "sparsify: the graph")
    checks.require_nonnegative(given.weights, "sparsify: the weights")
    whole = given.merged()
    needed = whole.n - int(whole.components().max()) - 1
    if needed == 0:
        raise ValueError("sparsify: the graph has no edges")
    if checks.count(edges, "sparsify: edges") < needed:
        raise ValueError(
            f"sparsify: {edges} edges cannot connect what the graph connects; that takes {needed}"
        )
    whole, excess = _summable(whole)
    x = np.ones(len(whole.edges))  # the best weights, if all the edges may stay
    if edges < len(x):
        with cores(budget.threads):
            x = _exchanged(whole, edges, budget)
    kept = x > 0
    # Minimise κ with L ⪯ L(x) ⪯ κ·L, over multiples x of the kept edges' weights.
    terms, target = Laplacian(whole.edges[kept], whole.weights[kept], n=whole.n), whole.laplacian()
    result = budget.solve_auxiliary(Mixed([terms <= target, terms >= target]), warm_start=x[kept])
    if result.x is None:
        raise ValueError("sparsify: the weights differ by more than double precision resolves")
    merging = rounding(len(given.edges) - len(whole.edges)) if given.merging_errors().any() else 0.0
    weights = whole.weights[kept] * result.x * (1 + merging)
    sparse = Graph(whole.edges[kept], weights, whole.n, whole.labels).where(weights > 0)
    distortion = result.upper * (1 + excess) * (1 + 3 * merging + rounding(0))
    result = budget.judged(result, relative_gap(result.lower, distortion))
    return Sparsifier(_like(graph, sparse), distortion, result)


def _summable(graph: Graph) -> tuple[Graph, float]:
    """The graph with its weights rounded up so that every degree is an exact sum, and an excess δ.

    Its Laplacian L′ has L ⪯ L′ ⪯ (1 + δ)·L. Here δ is the greatest relative rise of a weight, or
    (Σ rises)·(Σ 1/w over a spanning forest), since no effective resistance exceeds the second sum.
    """
    degrees = graph.adjacency().sum(axis=1)
    grid = np.spacing(2 * degrees[graph.edges].max(axis=1))
    weights = np.ceil(graph.weights / grid) * grid
    added, positive = weights - graph.weights, graph.weights > 0
    excess = float((added[positive] / graph.weights[positive]).max())
    if excess > SMALL_EXCESS:
        forest = graph.weights[graph.heaviest_forest(graph.weights) & positive]
        excess = min(excess, float(added.sum() * (1 / forest).sum()) * (1 + rounding(len(added))))
    return replace(graph, weights=weights), excess


def _exchanged(whole: Graph, count: int, budget: Budget) -> Array:
    """Multiples x of the weights, `count` of them positive, that make H = L(x) close to L.

    From a sample by effective resistance, multiplicative steps lower tr H⁻¹·L and tr (L⁻¹·H)³, and
    the edges that these would miss least give way to those that they want most.
    """
    rng, weights, given = budget.rng, whole.weights, Network(whole, Orderings())
    shares = weights * drops(given.voltages(currents(whole, rng)), whole.edges)
    keys = shares / rng.exponential(size=len(shares))
    kept = filled(whole.heaviest_forest(keys), keys, count)
    x = best = kept * np.maximum(reciprocal(shares) * shares.sum() / count, 1)
    least, seconds = math.inf, TIME_SHARE * (budget.clock.elapsed + budget.seconds_left)
    for step in range(STEPS):
        if budget.is_spent or (left := 1 - max(step / STEPS, budget.clock.elapsed / seconds)) <= 0:
            break
        thin = Network(graph := replace(whole, weights=weights * x).where(kept), Orderings())
        low = thin.voltages(driving := currents(whole, rng))
        high = given.voltages(thin.laplacian @ given.voltages(driving))
        if (distortion := _excess(given, thin, low) * _excess(thin, given, high)) < least:
            best, least = x, distortion
        sketches = low, high, thin.voltages(currents(graph, rng))
        gains, costs, resistances = (weights * drops(each, whole.edges) for each in sketches)
        gains, costs = gains / (x @ gains), costs / (x @ costs)
        ratios = np.clip(gains * reciprocal(costs), 1 / MOST_RATIO, MOST_RATIO)
        x = x * ratios**STEP_POWER
        # By Sherman and Morrison: what dropping an edge loses, or adding it at `new` gains.
        new = (ratios**STEP_POWER - 1) * reciprocal(resistances) / 2
        leverage = np.minimum(x * resistances, MOST_LEVERAGE)
        worth = np.where(kept, x * gains * leverage / (1 - leverage), new * (gains - costs))
        outside = np.flatnonzero(~kept & (new > 0))
        # Chance keeps the newcomers from all serving the same few directions.
        merits = worth[outside] / np.sqrt(rng.exponential(size=len(outside)))
        entering = outside[np.argsort(-merits)[: math.ceil(EXCHANGED * count * left)]]
        x[entering], worth[entering] = new[entering], np.inf
        keys = np.where(x > 0, worth, -1)
        kept = filled(whole.heaviest_forest(keys), keys, count) & (x > 0)
        x = x * kept  # its scale is arbitrary, and would drift until it underflows
        x /= x @ shares / shares.sum()
    return np.asarray(best)


def _excess(top: Network, base: Network, voltages: Array) -> float:
    """An estimate of λmax of the first Laplacian against the second, from these voltages."""
    voltages = voltages[:, :COLUMNS]
    for _ in range(POWERS):
        voltages = base.voltages(top.laplacian @ voltages)
    return top.laplacian.pair(voltages) / base.laplacian.pair(voltages)


def _like(original: Any, graph: Graph) -> Any:
    """The graph in the form in which the user gave the original."""
    if isinstance(original, Graph):
        return graph
    if graph.labels is None:
        return graph.adjacency()
    rows = [
        (graph.labels[u], graph.labels[v], w)
        for (u, v), w in zip(graph.edges.tolist(), graph.weights.tolist(), strict=True)
    ]
    if not is_networkx(original):
        return rows
    copy = type(original)()
    copy.add_nodes_from(original.nodes(data=True))
    copy.add_weighted_edges_from(rows)
    return copy
