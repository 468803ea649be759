"""A mean that outliers cannot pull, by the packing program of Cheng, Diakonikolas and Ge."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp

from ..driver.options import SolveOptions
from ..linalg.arrays import Array, squared_rows
from ..linalg.dense import eigenpairs, matmul, routine
from ..linalg.rounding import rounding
from ..methods.box import best_multipliers, project
from ..model.program import Candidate, Prices
from ..problem import Maximize
from ..result import Result
from ..runtime.threads import cores
from ..solve import solve
from ..terms.public import Factors, Linear, MatrixLike, operator_of
from .budget import Budget
from .tables import dense_table, labelled

# The weights give up this many times the contamination: outliers hide among as many good points.
DISCARDED = 1.5
# The soft maximum starts as this power mean. The power doubles once the weights' own imbalance is
# this share of the gap.
FIRST_POWER, BALANCE = 4.0, 0.4
# The trimming leaves to `solve` what lies below this gap, or beyond so many steps.
FINEST_GAP, MOST_STEPS, BACKTRACKS = 3e-3, 60, 12
# A row that has lost its weight moves as one with this much does.
LEAST_METRIC = 0.01
# The first centre is the median of so many rows. A row this much further from it, in squares, than
# those that must be kept gets no weight: single precision cannot hold it.
SAMPLE, FARTHEST = 500, 1e12
# What single precision may have missed of the greatest variance, and what it takes for none.
SINGLE_MARGIN, NO_VARIANCE = 1e-4, 1e-30
# Sums of squares of numbers up to this fit a double.
LARGEST = 1e140


@dataclass(frozen=True, eq=False)
class RobustMean:
    """`weights` sum to 1. Under them no direction has a variance above `variance`."""

    mean: Any = field(repr=False)
    weights: Any = field(repr=False)
    variance: float
    result: Result = field(repr=False)


def robust_mean(X: MatrixLike, contamination: float, **options: Unpack[SolveOptions]) -> RobustMean:
    """The mean of the rows of X, of which a share `contamination` (below 1/3) may be anything.

    It drops 1.5 times that share of the weight, so that the greatest variance is least. `result`
    proves that no more weight, to within `tol` (1e-2 by default), fits under that variance.
    """
    points = dense_table(X, "robust_mean: X", real=True)
    is_number = isinstance(contamination, Real) and not isinstance(contamination, bool)
    if not (is_number and 0 <= contamination < 1 / 3):
        raise ValueError(
            f"robust_mean: contamination must be at least 0 and below 1/3, not {contamination!r}"
        )
    if max(points.max(), -points.min()) > LARGEST:
        at = list(map(int, np.unravel_index(abs(points).argmax(), points.shape)))
        raise ValueError(f"robust_mean: X{at} is too large to square; rescale or clip it")
    budget, count = Budget(options, 1e-2), len(points)
    with cores(budget.threads):
        trimming = _Trimming(points, count * (1 - DISCARDED * contamination), budget.rng)
        x, largest, factor = trimming.run(budget)
        centre = matmul(points.T, x / x.sum())
    noise = float(np.linalg.norm(rounding(count) * centre)) ** 2  # of the centre itself
    ceiling = (largest * (1 + SINGLE_MARGIN) + noise) * x.sum() or 1.0
    terms = Factors(points - centre)
    problem = Maximize(np.ones(count), [terms <= ceiling, Linear(sp.eye_array(count)) <= 1])
    prices = Prices(operator_of(terms).price(factor), np.ones(count), ceiling, 1.0)
    _, weight, multipliers = best_multipliers(prices, np.ones(count))
    duals = [math.sqrt(weight) * factor, np.asarray(multipliers), np.ones(1)]
    start = Candidate("warm start", x, 1.0, float(x.sum()), lambda: duals)
    result = solve(problem, **budget.interim(warm_start=start))
    assert result.x is not None
    weights = result.x / result.value if contamination else np.full(count, 1 / count)
    # The offsets were rounded, which moves a standard deviation by a share of the largest.
    kept = result.value if contamination else count * float(result.x.min())
    variance = ceiling * (1 + rounding(points.shape[1])) / kept if kept else math.inf
    return RobustMean(labelled(weights @ points, X, 1), labelled(weights, X, 0), variance, result)


class _Trimming:
    """Weights in [0, 1] with the sum `wanted` that minimise a soft maximum of their variances.

    Projected gradient steps in the paper's multiplicative metric, with the lengths of Barzilai and
    Borwein (IMA J. Numer. Anal. 8, 1988), in single precision.
    """

    def __init__(self, points: Array, wanted: float, rng: np.random.Generator) -> None:
        offsets = points - np.median(points[rng.permutation(len(points))[:SAMPLE]], axis=0)
        lengths, self._last = squared_rows(offsets), math.ceil(wanted) - 1
        self._unit = float(np.partition(lengths, self._last)[self._last])
        self._wanted, self._cap = wanted, 1.0 * (lengths <= FARTHEST * self._unit)
        self._first = self._cap / np.maximum(lengths / (self._unit or 1.0), 1) ** 2
        offsets *= self._cap[:, None] / math.sqrt(self._unit or 1.0)
        self._rows, self._near = offsets.astype(np.float32), 1.0 * (lengths <= self._unit)
        self._base = self._moment(self._near)

    def _moment(self, x: Array) -> Array:
        """The lower triangle, from the rows with a positive weight."""
        rows = self._rows[used := np.flatnonzero(x > 0)]
        rows *= np.sqrt(x[used, None] / self._wanted).astype(np.float32)
        return np.asarray(
            routine("syrk", "f")(1.0, rows.T, lower=1) if len(used) else np.float32(0)
        )

    def _projected(self, target: Array, metric: Array) -> Array:
        return project(target, metric, self._cap, np.full(len(target), 1 / self._wanted))[0]

    def _spectrum(self, x: Array) -> tuple[Array, Array, Array]:
        """The variances, their directions, and the mean. Most near rows keep their whole weight."""
        mean = matmul(self._rows.T, (x / self._wanted).astype(np.float32))
        moment = self._base + self._moment(x - self._near) - self._moment(self._near - x)
        levels, vectors = eigenpairs(moment - np.outer(mean, mean))
        return np.maximum(levels.astype(float), NO_VARIANCE), vectors, mean

    def _scores(self, spectrum: tuple[Array, Array, Array], power: float) -> tuple[Array, Array]:
        """Each row's price, over their weighted mean; and the dual's factor, of norm 1."""
        levels, vectors, mean = spectrum
        weights = (levels / levels[-1]) ** (power - 1)
        weights[weights < 1e-3 / math.sqrt(len(levels))] = 0
        factor = (vectors * np.sqrt(weights / weights.sum()).astype(np.float32))[:, weights > 0]
        images = matmul(self._rows, factor)
        images -= mean @ factor
        scores = squared_rows(images).astype(float) * (weights.sum() / (weights @ levels))
        return np.where(self._cap > 0, scores, FARTHEST), factor

    def run(self, budget: Budget) -> tuple[Array, float, Array]:
        """The weights, their greatest variance, and a dual's factor."""
        x, power, length = self._projected(self._first, self._first), FIRST_POWER, 1.0
        history: list[float] = []
        scores, factor = self._scores(spectrum := self._spectrum(x), power)
        for _ in range(MOST_STEPS):
            levels, ranked = spectrum[0], np.sort(scores)
            weights = (levels / levels[-1]) ** (power - 1)
            softness = weights.sum() * levels[-1] / (weights @ levels)
            fitting = np.searchsorted(np.cumsum(ranked), self._wanted * np.array([1, softness]))
            imbalance, gap = fitting / self._wanted - 1
            if (
                gap < 0.85 * max(budget.tol, FINEST_GAP)
                or budget.is_spent
                or levels[-1] <= NO_VARIANCE
            ):
                break
            if imbalance < BALANCE * gap:
                power, length, history = 2 * power, length / 2, []
                scores, factor = self._scores(spectrum, power)
            history, metric = [*history[-4:], _soft_maximum(levels, power)], x + LEAST_METRIC
            for _ in range(BACKTRACKS):
                moved = self._projected(x - length * metric * (scores - ranked[self._last]), metric)
                if _soft_maximum((found := self._spectrum(moved))[0], power) <= max(history) + 1e-6:
                    break
                length /= 3
            else:
                break
            before, step, x, spectrum = scores, moved - x, moved, found
            scores, factor = self._scores(spectrum, power)
            curvature = float(step @ (scores - before))
            length = min(10 * length, (step**2 / metric).sum() / max(curvature, 1e-100))
        return x, float(spectrum[0][-1]) * self._unit, factor.astype(float)


def _soft_maximum(levels: Array, power: float) -> float:
    return math.log(levels[-1]) + math.log(((levels / levels[-1]) ** power).sum()) / power
