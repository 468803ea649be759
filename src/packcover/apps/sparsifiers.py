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
from ..result import Result
from ..runtime.threads import cores
from ..solve import solve
from ..terms import checks
from ..terms.public import Laplacian
from .budget import Budget
from .graphs import Graph, GraphLike, graph_of, is_networkx
from .laplacians import Network, currents, drops

# Steps of the exchange, the share of the edges that the first exchanges, and the share of a time
# limit that they may take. Ever fewer are exchanged towards either end.
STEPS, EXCHANGED, TIME_SHARE = 60, 0.03, 0.6
# A step multiplies a weight by this power of its prices' ratio, which is kept below the second.
PACE, MOST_RATIO = 0.25, 30.0
# A sketch cannot tell an edge that carries more than this share of its ends' current from a bridge.
MOST_SHARE = 0.9
# Steps of the power method, on so many columns, that estimate the distortion.
POWERS, COLUMNS = 3, 8
# Rounding the weights by less than this share is not worth a closer bound.
SMALL_EXCESS = 1e-9


@dataclass(frozen=True, eq=False)
class Sparsifier:
    """L ⪯ L(`graph`) ⪯ `distortion` · L, where L is the original's Laplacian."""

    graph: Any = field(repr=False)
    distortion: float
    result: Result = field(repr=False)


def sparsify(graph: GraphLike, edges: int, **options: Unpack[SolveOptions]) -> Sparsifier:
    """A reweighted subgraph with at most `edges` edges, whose Laplacian is close to the graph's.

    It is a NetworkX graph if the input is one, rows (u, v, weight) if the nodes have other labels,
    and otherwise a sparse adjacency matrix. The default tolerance is 1e-2.
    """
    given = graph_of(graph, "sparsify: the graph")
    checks.require_nonnegative(given.weights, "sparsify: the weights")
    whole, budget = given.merged(), Budget(options, 1e-2)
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
    result = _reweighted(whole, kept, budget.interim(warm_start=x[kept]))
    assert result.x is not None
    merging = rounding(len(given.edges) - len(whole.edges)) if given.merging_errors().any() else 0.0
    weights = whole.weights[kept] * result.x * (1 + merging)
    sparse = Graph(whole.edges[kept], weights, whole.n, whole.labels).where(weights > 0)
    distortion = result.upper * (1 + excess) * (1 + 3 * merging + rounding(0))
    return Sparsifier(_like(graph, sparse), distortion, result)


def _summable(graph: Graph) -> tuple[Graph, float]:
    """With the weights rounded up until no degree is, so that the Laplacian is exactly one.

    That Laplacian is at most 1 + the figure returned times the graph's: by edges, or since no
    effective resistance exceeds that of a spanning forest.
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


def _reweighted(whole: Graph, kept: Array, options: dict[str, Any]) -> Result:
    terms, target = Laplacian(whole.edges[kept], whole.weights[kept], n=whole.n), whole.laplacian()
    result = solve(Mixed([terms <= target, terms >= target]), **options)
    if result.x is None:
        raise ValueError("sparsify: the weights differ by more than double precision resolves")
    return result


def _exchanged(whole: Graph, count: int, budget: Budget) -> Array:
    """Multiples x of the weights, `count` of them positive, that make H = L(x) close to L.

    From a sample by effective resistance, multiplicative steps lower tr H⁻¹·L and tr (L⁻¹·H)³, and
    the edges that these would miss least give way to those that they want most.
    """
    rng, weights, given = budget.rng, whole.weights, Network(whole, Orderings())
    shares = weights * drops(given.voltages(currents(whole, rng)), whole.edges)
    kept = _best(whole, shares / rng.exponential(size=len(shares)), count)
    x = best = kept * np.maximum(reciprocal(shares) * shares.sum() / count, 1)
    least = math.inf
    for step in range(STEPS):
        if (left := 1 - max(step / STEPS, budget.spent_share / TIME_SHARE)) <= 0 or budget.is_spent:
            break
        thin = Network(graph := replace(whole, weights=weights * x).where(kept), Orderings())
        low = thin.voltages(driving := currents(whole, rng))
        high = given.voltages(thin.laplacian @ given.voltages(driving))
        if (distortion := _excess(given, thin, low) * _excess(thin, given, high)) < least:
            best, least = x, distortion
        sketches = low, high, thin.voltages(currents(graph, rng))
        gains, costs, ohms = (weights * drops(own, whole.edges) for own in sketches)
        gains, costs = gains / (x @ gains), costs / (x @ costs)
        ratios = np.clip(gains * reciprocal(costs), 1 / MOST_RATIO, MOST_RATIO)
        x = x * ratios**PACE
        # What an edge is worth at about its best weight, beside none, by Sherman and Morrison.
        new, own = (ratios**PACE - 1) * reciprocal(ohms) / 2, np.minimum(x * ohms, MOST_SHARE)
        worth = np.where(kept, x * gains * own / (1 - own), new * (gains - costs))
        outside = np.flatnonzero(~kept & (new > 0))
        # Chance keeps the newcomers from all serving the same few directions.
        merits = worth[outside] / np.sqrt(rng.exponential(size=len(outside)))
        entering = outside[np.argsort(-merits)[: math.ceil(EXCHANGED * count * left)]]
        x[entering], worth[entering] = new[entering], np.inf
        kept = _best(whole, np.where(x > 0, worth, -1), count) & (x > 0)
        x = x * kept
    return np.asarray(best)


def _excess(top: Network, base: Network, voltages: Array) -> float:
    """Roughly the greatest ratio of the first Laplacian to the second."""
    voltages = voltages[:, :COLUMNS]
    for _ in range(POWERS):
        voltages = base.voltages(top.laplacian @ voltages)
    return top.laplacian.pair(voltages) / base.laplacian.pair(voltages)


def _best(whole: Graph, scores: Array, count: int) -> Array:
    """The highest scores that keep the graph as connected as it is."""
    kept = whole.heaviest_forest(scores)
    others = np.flatnonzero(~kept)
    kept[others[np.argsort(-scores[others])[: count - kept.sum()]]] = True
    return kept


def _like(original: Any, graph: Graph) -> Any:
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
