"""The edges to keep, within a budget, for the greatest algebraic connectivity."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..driver.options import SolveOptions
from ..linalg.arrays import Array, is_sparse
from ..linalg.dense import EXACT_SIDE
from ..linalg.elimination import Orderings
from ..linalg.hermitian import Hermitian
from ..methods.box import project
from ..model.program import Block
from ..oracles.eigenpairs import EigenpairOracle
from ..oracles.extreme import ExtremeOracle
from ..oracles.pencil import Pencils
from ..oracles.spectrum import DenseOracle, SpectrumOracle
from ..problem import MaxMin
from ..result import Dual, Result
from ..runtime.threads import cores
from ..terms import checks
from ..terms.public import Laplacian, Linear, operator_of
from .budget import Budget
from .edge_swaps import swapped
from .graphs import EdgesLike, Graph, edge_list
from .laplacians import SKETCH_WIDTH, currents, drops, filled
from .tables import aligned, as_pandas, labels_of
from .units import unit_of

# The relaxation is rounded by DRAWS systematic samples, and the best gets EXCHANGES trial batches.
DRAWS, EXCHANGES = 4, 150
# Hardening gives an edge the strength xᵖ, with p from 1 to HARDEST_POWER in HARDENING_STEPS steps.
HARDENING_STEPS, HARDEST_POWER = 100, 2.2
# It starts from x·exp(JITTER·N(0, 1)), to break ties. A step is x ← x·gradient^DAMPING, projected.
JITTER, DAMPING = 0.1, 0.5
# It ends once Σ x·(1 − x) < UNDECIDED·budget.
UNDECIDED = 0.01
# Dropping an edge loses about gradient/max(1 − leverage, LEAST_DETOUR). A sketch resolves no less.
LEAST_DETOUR = 0.1
# A batch takes the edges of greatest merit·E^−CHANCE, for exponentially distributed E.
CHANCE = 0.3
# Batches raise the soft minimum (Σ λⱼ^−SHARPNESS)^(−1/SHARPNESS), which heeds λ₃, λ₄, ... too.
SHARPNESS = 8.0
# Its logarithm is computed to ACCURACY/SHARPNESS.
ACCURACY = 1e-2
# The answer's λ₂ has the relative accuracy FINAL_ACCURACY, or LATE_ACCURACY if the time is up.
FINAL_ACCURACY, LATE_ACCURACY = 1e-9, 1e-4
# The resistances are sketched afresh after every REFRESH batches.
REFRESH = 5
# The shortlist has the edges with x > LEAST_USE, and max(EXTRA_SHARE·budget, LEAST_EXTRA) more.
LEAST_USE, EXTRA_SHARE, LEAST_EXTRA = 0.01, 1.0, 200
# Batches end once PATIENCE of them have together gained less than the share LEAST_GAIN.
PATIENCE, LEAST_GAIN = 16, 1e-3


@dataclass(frozen=True, eq=False)
class EdgeSelection:
    """The answer of `select_edges`.

    Attributes
    ----------
    selected : array of m booleans
        The edges that are kept, in the order given. The fixed ones are among them.
    connectivity : float
        Their algebraic connectivity λ₂. It is computed, not proved, and on a large graph has about
        four digits if the time was up.
    bound : float
        No choice has a greater λ₂. This is proved.
    result : Result
        The solve of the relaxation, in which edges may be fractions. Its status and gap are the
        relaxation's, not the choice's.

    Examples
    --------
    >>> found = pc.apps.select_edges([(0, 1), (1, 2), (0, 2)], [3, 3, 1], 2)
    >>> found.selected.tolist(), round(found.connectivity, 6)
    ([True, True, False], 3.0)
    """

    selected: Array = field(repr=False)
    connectivity: float
    bound: float
    result: Result = field(repr=False)


def select_edges(
    edges: EdgesLike,
    weights: ArrayLike | None,
    budget: int,
    fixed: ArrayLike | None = None,
    **options: Unpack[SolveOptions],
) -> EdgeSelection:
    """Choose edges, within a budget, for the greatest algebraic connectivity λ₂.

    Parameters
    ----------
    edges : m rows (u, v) or (u, v, weight), or NetworkX graph
        The candidates, together with any fixed edges.
    weights : array of shape (m,), or None
        Nonnegative. With None the edges keep the weights that they have, or 1. If `edges` is a
        data frame, a Series is matched to its rows by label.
    budget : int
        The number of edges to choose, beside the fixed ones.
    fixed : array of m booleans, or of positions, optional
        The edges that are always kept, by default none. Booleans are matched like `weights`.
    **options
        Those of `packcover.solve`. `tol`, by default 1e-3, applies to the relaxation.

    Returns
    -------
    EdgeSelection
        The edges, their λ₂ and a bound on the best.

    Raises
    ------
    ValueError
        If the budget, or even all the edges, cannot connect the graph, or if a weight is negative.

    Examples
    --------
    >>> edges = [(0, 1), (1, 2), (2, 3), (0, 2), (0, 3)]
    >>> pc.apps.select_edges(edges, None, 1, fixed=[0, 1, 2]).selected.tolist()
    [True, True, True, False, True]
    """
    run, labels = Budget(options, 1e-3), labels_of(edges := as_pandas(edges), 0)
    weights = aligned(weights, labels, "select_edges: weights")
    if np.asarray(fixed).dtype == bool:
        fixed = aligned(fixed, labels, "select_edges: fixed")
    graph = edge_list(edges, "select_edges: edges")
    weights = graph.weights if weights is None else weights
    given = checks.vector(weights, "select_edges: weights", len(graph.edges))
    unit = unit_of(float(given.max(initial=0)))  # for the search, not the solve
    graph, held = Graph(graph.edges, given / unit, graph.n), _mask(fixed, len(given))
    free = int((~held).sum())
    count = min(checks.count(budget, "select_edges: budget", 0), free)
    if graph.n < 2 or graph.components().any():
        raise ValueError(
            "select_edges: even all the edges leave the graph disconnected; nodes count from 0"
        )
    if (needed := int(graph.where(held).components().max())) > count:
        raise ValueError(
            f"select_edges: a budget of {budget} cannot connect the graph; that takes {needed}"
        )
    groups = np.where(held, free, np.cumsum(~held) - 1)  # one last variable carries the fixed edges
    d = int(groups.max()) + 1
    connected = Laplacian(graph.edges, given, groups, graph.n) >= 1
    caps = Linear(sp.eye_array(d)) <= 1, Linear(1.0 * (np.arange(d) < free)[None]) <= count
    result = run.solve(MaxMin([connected, *caps]))
    assert result.x is not None
    x, dual, bound = result.x[groups], result.duals[0], result.upper / unit
    assert isinstance(dual, Dual)
    with cores(run.threads):
        selected = _shortlist(graph, held, x, dual, count, run)
        graph, held = graph.where(selected), held[selected]
        search = _Exchanges(graph, held, bound, run)
        chosen = search.improved(search.best_draw(x[selected], count))
        selected[selected] = chosen = swapped(graph, chosen, ~held, bound * (1 - run.tol), run)
        connectivity = unit * min(search.connectivity(chosen), bound)
    return EdgeSelection(selected, connectivity, result.upper, result)


def _shortlist(graph: Graph, held: Array, x: Array, dual: Dual, count: int, run: Budget) -> Array:
    """The mask of the edges that x uses, and of those that the relaxation's dual prices highest.

    The search keeps to these, because a sparser Laplacian is much faster to factorise.
    """
    factor = dual.factor
    if is_sparse(factor) or run.is_spent:  # a diagonal dual has n columns, so a sketch stands in
        factor = factor @ run.rng.standard_normal((factor.shape[1], SKETCH_WIDTH))
    prices = graph.weights * drops(factor, graph.edges)
    forest = graph.heaviest_forest(np.where(graph.weights > 0, x + held, -1))
    listed = held | (x > LEAST_USE) | forest
    extra = max(math.ceil(EXTRA_SHARE * count), LEAST_EXTRA)
    return filled(listed, prices, max(listed.sum() + extra, held.sum() + count))


def _mask(fixed: ArrayLike | None, count: int) -> Array:
    """The fixed edges as a mask, from a mask or from positions."""
    given, place = np.asarray([] if fixed is None else fixed), "select_edges: fixed"
    if given.dtype == bool:
        if given.shape != (count,):
            raise ValueError(f"{place} must have shape ({count},), but has shape {given.shape}")
        return given.copy()
    mask = np.isin(np.arange(count), checks.indices(given, place))
    if given.shape != (mask.sum(),):
        raise ValueError(f"{place} must be a boolean mask, or distinct indices below {count}")
    return mask


class _Exchanges:
    """Rounds the relaxation, and exchanges batches of edges by the gradient of a soft λ₂.

    `held` marks the fixed edges, and `bound` is the relaxation's. λ₂ is the least eigenvalue of the
    Laplacian against I − 11ᵀ/n, both without the row and the column of node 0.
    """

    def __init__(self, graph: Graph, held: Array, bound: float, run: Budget) -> None:
        self._graph, self._held, self._bound = graph, held, bound
        self._run, self._rng = run, run.rng
        self._orderings, keep = Orderings(), np.arange(1, graph.n)
        terms = operator_of(Laplacian(graph.edges, graph.weights, n=graph.n)).restricted(keep)
        ones = np.ones(graph.n - 1)
        self._block = Block(terms, Hermitian(ones, ones, -1 / graph.n), False)
        self._pencils = Pencils(self._block, self._orderings)
        self._oracle: SpectrumOracle
        if graph.n <= EXACT_SIDE:
            self._oracle = DenseOracle(self._block)
        else:
            self._oracle = EigenpairOracle(self._block, self._pencils, self._rng)
            self._oracle.accuracy = ACCURACY

    def connectivity(self, selected: Array) -> float:
        """λ₂ of these edges. Where that takes iterations, it gets fewer once the time is up."""
        oracle = ExtremeOracle(self._block, self._orderings, self._rng)
        accuracy = LATE_ACCURACY if self._run.is_spent else FINAL_ACCURACY
        return oracle.extreme(self._block.operator.matrix(1.0 * selected), accuracy).level

    def _score(self, selected: Array) -> tuple[float, Array]:
        """The soft minimum of the Laplacian's positive eigenvalues, and its gradient."""
        spectrum = self._oracle.spectrum(self._block, 1.0 * selected, SHARPNESS)
        least = float(spectrum.levels.min())
        if not least > 0:
            return 0.0, np.zeros(len(selected))
        weights = (least / spectrum.levels) ** SHARPNESS
        slopes = self._block.operator.price(spectrum.dual(weights / spectrum.levels))
        return least / float(weights.sum()) ** (1 / SHARPNESS), slopes

    def best_draw(self, x: Array, count: int) -> Array:
        """The best of the heaviest edges, of systematic samples, and of a hardened x."""

        def keys() -> Iterator[Array]:
            yield x
            for _ in range(DRAWS):
                # In the order given, neighbours tend to be alike, and such a sample spreads them.
                totals = np.floor(np.cumsum(x * ~self._held) + self._rng.random())
                yield np.diff(totals, prepend=0) + 0.5 * x * self._rng.random(len(x))
            yield self._hardened(x, count)

        best, most = self._connected(x, count), -1.0
        for key in keys():
            if self._run.is_spent:
                break
            if (score := self._score(mask := self._connected(key, count))[0]) > most:
                best, most = mask, score
            if most >= self._bound * (1 - 2 * self._run.tol):
                break
        return best

    def _hardened(self, x: Array, count: int) -> Array:
        """x driven towards 0 and 1 by giving each edge the strength xᵖ while p rises.

        This is topology optimisation's method. It lines edges up into paths, which sampling
        does not.
        """
        free = ~self._held
        shaken = x * np.exp(JITTER * self._rng.standard_normal(len(x)))
        x, steps = np.where(free, np.clip(shaken, 1e-3, 1), 1.0), HARDENING_STEPS
        for power in np.linspace(1.0, HARDEST_POWER, steps if 0 < count < free.sum() else 0):
            if self._run.is_spent or x @ (1 - x) - 1e-3 * len(x) < UNDECIDED * count:
                break
            slopes = self._score(x**power)[1][free] * x[free] ** (power - 1)
            target = x[free] * (slopes / (slopes.max() or 1.0) + 1e-12) ** DAMPING
            low, high = np.maximum(x[free] / 2, 1e-3), np.minimum(x[free] * 2, 1)
            budget = np.full(len(low), 1 / max(count - low.sum(), 1e-9))
            x[free] = low + project(target - low, target, high - low, budget)[0]
        return x

    def _connected(self, key: Array, count: int) -> Array:
        """The fixed edges and `count` more: those that connect the graph, then the highest keys."""
        key = np.where(self._graph.weights > 0, key, -1.0)
        forest = self._graph.heaviest_forest(np.where(self._held & (key >= 0), np.inf, key))
        return filled(forest | self._held, key, self._held.sum() + count)

    def improved(self, selected: Array) -> Array:
        """Swap batches of edges while that helps. A success enlarges the next batch."""
        if self._run.is_spent:
            return selected
        (score, slopes), scores = self._score(selected), []
        batch, leverage = max((selected & ~self._held).sum() / 20, 1.0), np.zeros(len(selected))
        for attempt in range(EXCHANGES):
            inside, outside = np.flatnonzero(selected & ~self._held), np.flatnonzero(~selected)
            scores.append(score)
            done = self._run.is_spent or score >= self._bound * (1 - self._run.tol)
            done |= attempt >= PATIENCE and score < scores[-1 - PATIENCE] * (1 + LEAST_GAIN)
            if done or not (len(inside) and len(outside)):
                break
            if attempt % REFRESH == 0:
                leverage = self._leverages(selected)
            # An edge's effect is its slope, damped by the paths that it competes with or replaces.
            gains = slopes[outside] / (1 + leverage[outside])
            losses = slopes[inside] / np.maximum(1 - leverage[inside], LEAST_DETOUR)
            size = min(math.ceil(batch), len(inside), len(outside))
            trial = selected.copy()
            trial[outside[self._sample(gains, size)]] = True
            trial[inside[self._sample(1 / (losses + 1e-300), size)]] = False
            found, steeper = self._score(trial)
            if found > score and not self._graph.where(trial).components().any():
                selected, score, slopes, batch = trial, found, steeper, batch * 1.2
            else:
                batch = max(batch * 0.7, 1.0)
        return selected

    def _leverages(self, selected: Array) -> Array:
        """Each edge's weight times the resistance between its ends, from a sketch."""
        terms = self._block.operator
        if (pencil := self._pencils.inverted(terms.matrix(1.0 * selected), 0.0)) is None:
            return np.zeros(len(selected))
        voltages = pencil.inverse.solve(currents(self._graph.where(selected), self._rng)[1:])
        return np.asarray(terms.price(voltages) / voltages.shape[1])

    def _sample(self, merits: Array, size: int) -> Array:
        """The positions of high merits, drawn at random so that a batch is spread out."""
        return np.argsort(-merits * self._rng.exponential(size=len(merits)) ** -CHANCE)[:size]
