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
from ..linalg.arrays import Array, densified
from ..linalg.dense import EXACT_SIDE
from ..linalg.elimination import Orderings
from ..linalg.hermitian import Hermitian
from ..methods.box import project
from ..model.program import Block
from ..oracles.eigenpairs import EigenpairOracle
from ..oracles.extreme import ExtremeOracle
from ..oracles.pencil import Pencils
from ..oracles.spectrum import DenseOracle, Spectrum, SpectrumOracle
from ..problem import MaxMin
from ..result import Dual, Result
from ..runtime.threads import cores
from ..solve import solve
from ..terms import checks
from ..terms.public import Laplacian, Linear, operator_of
from .budget import Budget
from .graphs import EdgesLike, Graph, edge_list
from .laplacians import currents, drops

# Random roundings that are drawn, and exchanges that are tried on the best.
DRAWS, EXCHANGES = 4, 150
# Steps in which the fractional edges are hardened, and the power that their strength ends at.
HARDENING_STEPS, HARDEST_POWER = 100, 2.2
# The start is shaken by this share to break ties, and each step takes this power of the slopes.
JITTER, DAMPING = 0.1, 0.5
# A sketched resistance cannot tell a share of the current below this from none, as in a bridge.
LEAST_DETOUR = 0.1
# The power of the random factor in an edge's merit.
CHANCE = 0.3
# The soft minimum of the levels that exchanges raise, which also heeds the next few.
SHARPNESS = 8.0
# The resistances are sketched afresh after this many exchanges have been tried.
REFRESH = 5
# The error allowed in the soft minimum's logarithm, times its sharpness.
ACCURACY = 1e-2
# Edges of which the relaxation takes this much are candidates. So are the best of the others: this
# share of the budget, or at least so many.
LEAST_USE, EXTRA_SHARE, LEAST_EXTRA = 0.01, 1.0, 200
# Exchanges end once so many of them have together gained less than this share.
PATIENCE, LEAST_GAIN = 16, 1e-3
# Hardening ends once this share of the budget is all that is left undecided.
UNDECIDED = 0.01


@dataclass(frozen=True, eq=False)
class EdgeSelection:
    """The edges `selected`, fixed ones too, have λ₂ = `connectivity`; no choice beats `bound`."""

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
    """Choose `budget` edges, beside those that are `fixed` (a mask or indices), to maximise λ₂.

    `edges` are pairs of nodes or a NetworkX graph. With `weights=None` they keep their own, or 1.
    """
    graph = edge_list(edges, "select_edges: edges")
    weights = graph.weights if weights is None else weights
    given = checks.vector(weights, "select_edges: weights", len(graph.edges))
    graph, held = Graph(graph.edges, given, graph.n), _mask(fixed, len(given))
    free = int((~held).sum())
    count = min(checks.count(budget, "select_edges: budget", 0), free)
    run = Budget(options, 1e-3)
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
    result = solve(MaxMin([connected, *caps]), **run.options())
    assert result.x is not None
    with cores(run.threads):
        x, selected = result.x[groups], _shortlist(graph, held, result, groups, count)
        search = _Exchanges(graph.where(selected), held[selected], run)
        chosen = search.improved(search.best_draw(x[selected], count, result.upper), result.upper)
        selected[selected] = chosen
        connectivity = min(search.connectivity(chosen), result.upper)
        return EdgeSelection(selected, connectivity, result.upper, result)


def _shortlist(graph: Graph, held: Array, result: Result, groups: Array, count: int) -> Array:
    """The edges that the relaxation uses or nearly wants. Fewer edges factorise far sooner."""
    assert result.x is not None
    x, dual = result.x[groups], result.duals[0]
    assert isinstance(dual, Dual)
    prices = graph.weights * drops(densified(dual.factor), graph.edges)
    listed = (
        held | (x > LEAST_USE) | graph.heaviest_forest(np.where(graph.weights > 0, x + held, -1))
    )
    others = np.flatnonzero(~listed)
    extra = max(math.ceil(EXTRA_SHARE * count), count - (listed & ~held).sum(), LEAST_EXTRA)
    listed[others[np.argsort(-prices[others])[:extra]]] = True
    return np.asarray(listed)


def _mask(fixed: ArrayLike | None, count: int) -> Array:
    given = np.asarray([] if fixed is None else fixed)
    if given.dtype == bool:
        if given.shape != (count,):
            raise ValueError(
                f"select_edges: fixed must have shape ({count},), but has shape {given.shape}"
            )
        return given.copy()
    indices = checks.indices(given, "select_edges: fixed")
    if (
        indices.ndim != 1
        or indices.max(initial=0) >= count
        or len(np.unique(indices)) < len(indices)
    ):
        raise ValueError(
            f"select_edges: fixed must be a boolean mask, or distinct indices below {count}"
        )
    return np.isin(np.arange(count), indices)


class _Exchanges:
    def __init__(self, graph: Graph, held: Array, run: Budget) -> None:
        self._graph, self._held, self._run, self._rng = graph, held, run, run.rng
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

    def _spectrum(self, selected: Array, sharpness: float = SHARPNESS) -> Spectrum:
        return self._oracle.spectrum(self._block, 1.0 * selected, sharpness)

    def connectivity(self, selected: Array) -> float:
        matrix = self._block.operator.matrix(1.0 * selected)
        return ExtremeOracle(self._block, self._orderings, self._rng).extreme(matrix, 1e-9).level

    def _score(self, selected: Array) -> tuple[float, Array]:
        """The soft λ₂, and its slope in each edge."""
        spectrum = self._spectrum(selected)
        least = float(spectrum.levels.min())
        if not least > 0:
            return 0.0, np.zeros(len(selected))
        weights = (least / spectrum.levels) ** SHARPNESS
        slopes = self._block.operator.price(spectrum.dual(weights / spectrum.levels))
        return least / float(weights.sum()) ** (1 / SHARPNESS), slopes

    def best_draw(self, x: Array, count: int, bound: float) -> Array:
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
            if (score := self._score(mask := self._connected(key, count))[0]) > most:
                best, most = mask, score
            if self._run.is_spent or most >= bound * (1 - 2 * self._run.tol):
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
            wish = x[free] * (slopes / (slopes.max() or 1.0) + 1e-12) ** DAMPING
            low, high = np.maximum(x[free] / 2, 1e-3), np.minimum(x[free] * 2, 1)
            budget = np.full(len(low), 1 / max(count - low.sum(), 1e-9))
            x[free] = low + project(wish - low, wish, high - low, budget)[0]
        return x

    def _connected(self, key: Array, count: int) -> Array:
        """The fixed edges and `count` more: those that connect the graph, then the highest keys."""
        key = np.where(self._graph.weights > 0, key, -1.0)
        forest = self._graph.heaviest_forest(np.where(self._held & (key >= 0), np.inf, key))
        selected = forest | self._held
        others = np.flatnonzero(~selected)
        selected[others[np.argsort(-key[others])[: count - (selected & ~self._held).sum()]]] = True
        return selected

    def improved(self, selected: Array, bound: float) -> Array:
        """Swap batches of edges while that helps. A success enlarges the next batch."""
        if self._run.is_spent:
            return selected
        (score, slopes), scores = self._score(selected), []
        batch, leverage = max((selected & ~self._held).sum() / 20, 1.0), np.zeros(len(selected))
        for attempt in range(EXCHANGES):
            inside, outside = np.flatnonzero(selected & ~self._held), np.flatnonzero(~selected)
            scores.append(score)
            done = self._run.is_spent or score >= bound * (1 - self._run.tol)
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
        """High merits, with enough chance that a batch does not crowd into one place."""
        return np.argsort(-merits * self._rng.exponential(size=len(merits)) ** -CHANCE)[:size]
