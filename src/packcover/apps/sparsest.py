"""The sparsest cut, by the relaxation of Arora, Rao and Vazirani (J. ACM 56, 2009).

    minimise ⟨L + α·11ᵀ/n, X⟩   subject to   n·tr X = 1,   X ⪰ 0,   dᵢₖ ≤ dᵢⱼ + dⱼₖ

where L is the Laplacian and dᵢⱼ = Xᵢᵢ + Xⱼⱼ − 2·Xᵢⱼ. If v is the centred indicator of a set S,
then X = v·vᵀ/(|S|·|rest|) is feasible, and its objective is the sparsity of S. So a lower bound
with any α, and with any of the triangle inequalities, holds for every cut. With none it is λ₂/n.
Triangles are added along whole paths of the graph, dᵢₖ ≤ Σ d over the path's edges, since such sums
keep the rows sparse and raise the bound in a few rounds.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import LinearOperator, eigsh

from ..driver.options import SolveOptions
from ..linalg.arrays import Array, Sparse, entry_rows
from ..linalg.dense import eigenpairs
from ..linalg.elimination import Orderings
from ..linalg.rounding import TINY, rounding
from ..methods.method import Stall
from ..model.expressions import MatrixVariable
from ..problem import Minimize
from ..result import FactoredMatrix, Result, Status, relative_gap
from ..terms.public import Factors
from .budget import Budget
from .graphs import Graph, GraphLike, graph_of
from .laplacians import Network
from .relaxations import by_label
from .units import in_units, normalised

# Graphs with more nodes get only the bound λ₂/n, as the triangle inequalities need X in full.
MOST_NODES = 500
# The first of (1 − share)·λ₂ that can be proved is taken. A large graph whose time is up skips
# the first two. EIGENVECTORS eigenvectors are rounded.
SHARES, EIGENVECTORS = (1e-12, 1e-9, 1e-3, 0.1, 1.0), 3
# A round adds up to PATHS·n paths and TRIANGLES·n triangles, and drops those whose multiplier is
# under DROPPED times the mean. It drops none unless the bound has just risen, lest rounds cycle.
PATHS, TRIANGLES, DROPPED = 20, 2, 0.02
# It then takes up to ROUND_STEPS iterations, towards ROUND_SHARE times the gap so far.
ROUND_STEPS, ROUND_SHARE = 150, 0.1
# The rounds end once PATIENCE of them in a row have left the gap above 0.9 times what it was.
PATIENCE = 10
# Each X is mixed with at least this share of I/n², which makes it definite.
INTERIOR_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class SparsestCut:
    """A cut of a graph, with a bound on the sparsity of every cut.

    Attributes
    ----------
    side : array of bool of shape (n,), or dict
        True on the side of the first node. It is a dict if the nodes have labels.
    sparsity : float
        The weight of the cut, divided by |S|·|rest|.
    bound : float
        No cut has a lower sparsity.
    result : Result
        Its `lower` and `upper` enclose the optimum of the relaxation with all its triangle
        inequalities, and its `status` says whether they are within `tol`.

    Examples
    --------
    >>> pc.apps.sparsest_cut([(0, 1, 5), (1, 2, 1), (2, 3, 5)]).side
    array([ True,  True, False, False])
    """

    side: Any = field(repr=False)
    sparsity: float
    bound: float
    result: Result = field(repr=False)


def sparsest_cut(graph: GraphLike, **options: Unpack[SolveOptions]) -> SparsestCut:
    """A set S of nodes with a low cut(S)/(|S|·|rest|), and a bound that no set beats.

    The bound starts at λ₂/n, the Laplacian's second eigenvalue over the number of nodes. On up to
    500 nodes, triangle inequalities then raise it as they are found violated. A larger graph keeps
    that first bound, in memory that is linear in its edges.

    Parameters
    ----------
    graph : matrix of shape (n, n), rows (u, v[, weight]) or NetworkX graph
        The weights must not be negative. Parallel edges add up, and loops are ignored.
    **options
        As for `solve`. `tol` is 1e-2 by default, and the limits hold for all the rounds together.

    Returns
    -------
    SparsestCut
        The side, its sparsity and the bound.

    Raises
    ------
    ValueError
        If the graph is directed or has fewer than two nodes, a weight is negative, or the greatest
        is beyond 1e±300.

    Examples
    --------
    >>> found = pc.apps.sparsest_cut([(node, (node + 1) % 8) for node in range(8)])
    >>> found.sparsity, 0.99 / 8 <= found.bound <= 1 / 8
    (0.125, True)
    """
    budget, known = Budget(options, 1e-2), graph_of(graph, "sparsest_cut: the graph")
    if known.n < 2 or (known.weights < 0).any():
        cause = "fewer than two nodes" if known.n < 2 else f"the weight {known.weights.min()}"
        raise ValueError(f"sparsest_cut: the graph has {cause}; it needs two, and weights ≥ 0")
    weights, unit = normalised(known.weights, "sparsest_cut: the weights")
    search = _Search(replace(known, weights=weights), budget)
    steps, reason = 0, budget.clock.reached() or Status.STALLED
    if known.n <= MOST_NODES and not budget.is_spent:
        steps, reason = search.add_triangles(options.get("max_iter"))
    result, sparsity = in_units(search.bounds, unit), search.sparsity * unit
    bound, side = max(result.lower, 0.0), by_label(known, search.side == search.side[0])
    result = budget.judged(result, relative_gap(bound, min(result.upper, sparsity)))
    status = result.status if result.status == Status.OPTIMAL else reason
    result = replace(result, status=status, iterations=steps, solve_time=budget.clock.elapsed)
    return SparsestCut(side, sparsity, bound, result)


class _Search:
    """The best cut, the best X that meets every triangle inequality, and the best multipliers.

    `bounds` is what that X and those multipliers prove. The multipliers start as those of λ₂/n.
    """

    def __init__(self, graph: Graph, budget: Budget) -> None:
        self._graph, self._budget, n = graph, budget, graph.n
        self.sparsity = self._upper = math.inf
        # The true L is at least this one, by Gershgorin's theorem. A graph in parts needs only 0.
        laplacian, second, self._vectors = sp.csr_array((n, n)), 0.0, graph.components()[:, None]
        if not self._vectors.any():
            laplacian = graph.laplacian()
            errors = rounding(np.diff(laplacian.indptr)) * laplacian.diagonal()
            laplacian = laplacian - sp.diags_array(errors + 2 * graph.merging_errors())
            second, self._vectors = _fiedler(graph, budget.rng)
        self._sweep(self._vectors)
        self._X = X = MatrixVariable(n)
        self._cost = X.inner(laplacian) + 2 * self.sparsity * X.inner(Factors(np.ones((1, n))))
        self._best = self._problem(np.zeros((3, 0), int))
        self.bounds = budget.proved(self._best, None)
        for share in SHARES[2:] if n > MOST_NODES and budget.is_spent else SHARES:
            self._prove([np.array([(1 - share) * second / n]), np.zeros(0)])
            if self.bounds.lower > -math.inf:
                break

    def _problem(self, paths: Array) -> Minimize:
        """A column of `paths` lists the nodes of a path, and then repeats the last one."""
        X, first, last = self._X, paths[0], paths[-1]
        excess = X[first, last] - X[last, last]  # half of Σ d over the steps, less d of the ends
        for node, following in itertools.pairwise(paths):
            excess += X[following, following] - X[node, following]
        return Minimize(self._cost, [self._graph.n * X.trace() == 1, excess >= 0])

    def _prove(self, duals: list[Any]) -> None:
        """Set `bounds` to what the best X proves, with these multipliers of the best program."""
        start = replace(self.bounds, matrices=[self._point], x=None, duals=duals)
        self.bounds = self._budget.proved(self._best, start)

    def _sweep(self, vectors: Array) -> None:
        """Try every cut into the nodes with the least entries of a column, and the others.

        Once the time is up, only the first EIGENVECTORS columns are tried.
        """
        graph, n = self._graph, self._graph.n
        sizes = np.arange(1.0, n) * np.arange(n - 1, 0, -1)
        for column, vector in enumerate(vectors.T):
            if column >= EIGENVECTORS and self._budget.is_spent:
                break
            ranks = np.argsort(np.argsort(vector, kind="stable"))
            first, last = np.sort(ranks[graph.edges], axis=1).T
            changes = np.bincount(first, graph.weights, n) - np.bincount(last, graph.weights, n)
            at = int(np.argmin(np.cumsum(changes)[:-1] / sizes))
            sparsity = math.fsum(graph.weights[(first <= at) & (at < last)]) / float(sizes[at])
            if sparsity < self.sparsity:
                self.side, self.sparsity = ranks <= at, sparsity
        centred = self.side - self.side.mean()
        self._mix(centred[:, None], sp.csr_array((n, n)), self.sparsity, INTERIOR_SHARE)

    def _mix(self, factor: Array, remainder: Sparse, value: float, share: float) -> None:
        """Keep (1 − share)·X + share·I/n² if its objective, which is `value`, is the least so far.

        X is the multiple of factor·factorᵀ + remainder that has n·tr X = 1.
        """
        n, scale = self._graph.n, (1 - share) / (np.sum(factor**2) + remainder.trace())
        if value < self._upper:
            remainder = remainder * (scale / n) + sp.eye_array(n) * (share / n**2)
            self._point = FactoredMatrix(factor * math.sqrt(scale / n), remainder)
            self._upper = value

    def add_triangles(self, most_steps: int | None) -> tuple[int, Status]:
        """Rounds of separation, solving and rounding: their iterations, and why they ended.

        Each solve leaves as much time as the last separation and rounding took, for the next.
        """
        budget, n, result, reserve = self._budget, self._graph.n, self.bounds, 0.0
        paths, steps, stall, has_risen = np.zeros((3, 0), int), 0, Stall(PATIENCE, 0), True
        matrix = np.outer(self._vectors[:, 0], self._vectors[:, 0]) / n
        degree = 2 * self._graph.weights.sum() / n**2 + 2 * self.sparsity / n  # the value of I/n²
        while not stall.is_over and result.status != Status.INTERRUPTED:
            began = budget.clock.elapsed
            distances = matrix.diagonal() + matrix.diagonal()[:, None] - 2 * matrix
            violated, worst = _violated(self._graph, distances)
            self._sweep(distances)
            if steps:  # I/n² has the slack 2/n² in every triangle, so this share repairs X
                share = 1 - (1 - INTERIOR_SHARE) / (1 + worst * n**2 / 2)
                value = result.value + share * (degree - result.value)
                self._mix(np.zeros((n, 0)), sp.csr_array(matrix), value, share)
            stall.note(gap := relative_gap(self.bounds.lower, self._upper))
            reserve = budget.clock.elapsed - began
            if gap <= 0.99 * budget.tol or budget.seconds_left <= reserve or steps == most_steps:
                break
            trace, weights = map(np.asarray, result.duals)
            is_kept = weights >= has_risen * DROPPED * weights.sum() / max(len(weights), 1)
            paths, weights = _joined(paths[:, is_kept], weights[is_kept], violated)
            problem = self._problem(paths)
            result = budget.solve_auxiliary(
                problem,
                tol=max(budget.tol / 4, min(gap, 1) * ROUND_SHARE),
                max_iter=min(ROUND_STEPS, (most_steps or 2**62) - steps),
                time_limit=max(budget.seconds_left - reserve, 0),
                warm_start=replace(result, duals=[trace, weights], matrices=[matrix]),
            )
            steps += result.iterations
            matrix = np.asarray(result.matrices[0]) if result.matrices else matrix
            has_risen = result.lower > (1 + budget.tol / 10) * self.bounds.lower
            if result.lower > self.bounds.lower:
                self._best, self.bounds = problem, result
        is_late = budget.seconds_left <= reserve
        self._prove(self.bounds.duals)
        if result.status == Status.INTERRUPTED:
            return steps, Status.INTERRUPTED
        if is_late:
            return steps, Status.TIME_LIMIT
        return steps, Status.ITERATION_LIMIT if steps == most_steps else Status.STALLED


def _joined(paths: Array, weights: Array, more: list[Array]) -> tuple[Array, Array]:
    """The distinct columns of `paths` and `more`, and their multipliers: 0 for new ones."""
    length = max(map(len, [paths, *more]))
    padded = [np.pad(part, ((0, length - len(part)), (0, 0)), "edge") for part in [paths, *more]]
    distinct, at = np.unique(joined := np.hstack(padded), return_index=True, axis=1)
    return distinct, np.pad(weights, (0, joined.shape[1] - len(weights)))[at]


def _fiedler(graph: Graph, rng: np.random.Generator) -> tuple[float, Array]:
    """λ₂ of a connected graph's Laplacian, and as columns the eigenvectors from λ₂ on."""
    if graph.n <= MOST_NODES:
        values, vectors = eigenpairs(graph.laplacian().toarray())
        return float(values[1]), vectors[:, 1 : 1 + EIGENVECTORS]
    network = Network(graph, Orderings())

    def invert(currents: Array) -> Array:
        voltages = network.voltages(currents.reshape(-1, 1) - currents.mean())
        return np.asarray(voltages - voltages.mean())

    inverse = LinearOperator((graph.n, graph.n), invert, dtype=float)
    values, vectors = eigsh(inverse, EIGENVECTORS, v0=rng.standard_normal(graph.n), tol=1e-6)
    return 1 / float(values[-1]), vectors[:, ::-1]


def _violated(graph: Graph, distances: Array) -> tuple[list[Array], float]:
    """The most violated triangles, and paths along the edges; and a triangle's worst excess."""
    n, (i, k) = graph.n, np.triu_indices(graph.n, 1)
    j = np.array([np.argmin(row + distances, axis=1) for row in distances])[i, k]
    excess = distances[i, k] - distances[i, j] - distances[j, k]
    triangles = np.array([i, j, k])[:, _greatest(excess, TRIANGLES * n)]
    lengths = graph.adjacency()
    lengths.data = abs(distances[entry_rows(lengths), lengths.indices]) + TINY
    shortest, previous = dijkstra(lengths, return_predecessors=True)
    np.fill_diagonal(previous, np.arange(n))
    chosen = _greatest((distances - shortest)[i, k], PATHS * n)
    paths = [i[chosen]]
    while (paths[-1] != k[chosen]).any():
        paths.append(previous[k[chosen], paths[-1]])
    return [triangles, np.array(paths)], float(excess.max(initial=0))


def _greatest(values: Array, count: int) -> Array:
    """Where the greatest positive values are, up to `count` of them."""
    return np.argsort(-values)[: min(count, np.count_nonzero(values > 0))]
