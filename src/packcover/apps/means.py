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
from ..terms.public import Factors, Linear, MatrixLike, operator_of
from .budget import Budget
from .tables import as_pandas, dense_table, labelled
from .units import LEAST_ROOT

# The weights sum to m·(1 − DISCARDED·contamination), as outliers hide among as many good points.
DISCARDED = 1.5
# The greatest variance is smoothed to (Σ λⱼᵖ)^(1/p), from p = FIRST_POWER. p doubles once the gap
# of the smoothed problem is below BALANCE·(the gap of the true one).
FIRST_POWER, BALANCE = 4.0, 0.4
# Trimming ends at the gap FINEST_GAP or after MOST_STEPS steps, and `solve` does the rest. A step
# is shortened at most BACKTRACKS times.
FINEST_GAP, MOST_STEPS, BACKTRACKS = 3e-3, 60, 12
# The step in xᵢ is proportional to xᵢ + LEAST_METRIC, so that a weight of 0 can come back.
LEAST_METRIC = 0.01
# The first centre is the median of SAMPLE rows. A row gets no weight if its squared distance from
# it exceeds FARTHEST·(that of the last row that must be kept): single precision cannot hold it.
SAMPLE, FARTHEST = 500, 1e12
# The ceiling is (1 + SINGLE_MARGIN)·(the greatest variance as found in single precision). Scaled
# variances below NO_VARIANCE count as zero.
SINGLE_MARGIN, NO_VARIANCE = 1e-4, 1e-30
# Sums of squares of numbers from 1/LARGEST to LARGEST fit a double.
LARGEST = 1e140


@dataclass(frozen=True, eq=False)
class RobustMean:
    """The answer of `robust_mean`.

    Attributes
    ----------
    mean : array of shape (n,), or Series for a data frame
        The weighted mean of the rows.
    weights : array of shape (m,), or Series for a data frame
        They sum to 1, and are about 0 for outliers.
    variance : float
        Under the weights, no direction has a greater variance. This is proved.
    result : Result
        The solve of the packing program. It proves that no more weight, to within `tol`, fits under
        that variance around the same centre.

    Examples
    --------
    >>> found = pc.apps.robust_mean([[0], [1]] * 10 + [[1000]], 0.1)
    >>> round(float(found.weights[-1]), 6), found.variance < 0.3
    (0.0, True)
    """

    mean: Any = field(repr=False)
    weights: Any = field(repr=False)
    variance: float
    result: Result = field(repr=False)


def robust_mean(X: MatrixLike, contamination: float, **options: Unpack[SolveOptions]) -> RobustMean:
    """Estimate the mean of rows of which some may be arbitrary outliers.

    It drops 1.5 times the share `contamination` of the weight, so that the greatest variance in any
    direction is least.

    Parameters
    ----------
    X : array or data frame of shape (m, n)
        One real sample in each row. Give the columns comparable units.
    contamination : float
        The share of the rows that may be outliers, at least 0 and below 1/3.
    **options
        Those of `packcover.solve`. The default `tol` is 1e-2.

    Returns
    -------
    RobustMean
        The mean, the weights and a bound on their variance.

    Raises
    ------
    ValueError
        If `contamination` is out of range, an entry is not finite or is above 1e140, or the rows
        to be kept differ, but by less than 1e-153.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((200, 3))
    >>> X[:20] = 50
    >>> bool(np.linalg.norm(pc.apps.robust_mean(X, 0.1).mean) < 0.3)
    True
    """
    budget, X = Budget(options, 1e-2), as_pandas(X)
    points = dense_table(X, "robust_mean: X", real=True)
    is_number = isinstance(contamination, Real) and not isinstance(contamination, bool)
    if not (is_number and 0 <= contamination < 1 / 3):
        raise ValueError(
            f"robust_mean: contamination must be at least 0 and below 1/3, not {contamination!r}"
        )
    if max(points.max(), -points.min()) > LARGEST:
        at = list(map(int, np.unravel_index(abs(points).argmax(), points.shape)))
        raise ValueError(f"robust_mean: X{at} is too large to square; rescale or clip it")
    count = len(points)
    with cores(budget.threads):
        trimming = _Trimming(points, count * (1 - DISCARDED * float(contamination)), budget.rng)
        x, largest, factor = trimming.run(budget)
        centre = matmul(points.T, x / x.sum())
    noise = float(np.linalg.norm(rounding(count) * centre)) ** 2  # of the centre itself
    ceiling = (largest * (1 + SINGLE_MARGIN) + noise) * x.sum()
    if not ceiling:  # the rows to be kept are 0, and no other may fit
        nearest = min(abs(points[points != 0]), default=1.0)
        ceiling = max(rounding(count) * nearest, 1 / LARGEST) ** 2
    terms = Factors(points - centre)
    problem = Maximize(np.ones(count), [terms <= ceiling, Linear(sp.eye_array(count)) <= 1])
    prices = Prices(operator_of(terms).price(factor), np.ones(count), ceiling, 1.0)
    _, weight, multipliers = best_multipliers(prices, np.ones(count))
    duals = [math.sqrt(weight) * factor, np.asarray(multipliers), np.ones(1)]
    start = Candidate("warm start", x, 1.0, float(x.sum()), lambda: duals)
    result = budget.solve_auxiliary(problem, warm_start=start)
    assert result.x is not None
    weights = result.x / result.value if contamination else np.full(count, 1 / count)
    # Rounding the offsets moves a standard deviation by at most ε·√n times the greatest one.
    kept = result.value if contamination else count * float(result.x.min())
    variance = ceiling * (1 + rounding(points.shape[1])) / kept if kept else math.inf
    return RobustMean(
        labelled(weights @ points, X, 1), labelled(weights, X, 0), float(variance), result
    )


class _Trimming:
    """Weights in [0, 1] with the sum `wanted` that minimise a soft maximum of their variances.

    Projected gradient steps in the paper's multiplicative metric, with the lengths of Barzilai and
    Borwein (IMA J. Numer. Anal. 8, 1988), in single precision.
    """

    def __init__(self, points: Array, wanted: float, rng: np.random.Generator) -> None:
        offsets = points - np.median(points[rng.permutation(len(points))[:SAMPLE]], axis=0)
        lengths, self._last = squared_rows(offsets), math.ceil(wanted) - 1
        self._unit = float(np.partition(lengths, self._last)[self._last])
        if self._unit < LEAST_ROOT**2 and offsets[lengths <= self._unit].any():
            raise ValueError("robust_mean: the rows of X differ too little to square; rescale it")
        self._wanted, self._cap = wanted, 1.0 * (lengths <= FARTHEST * self._unit)
        self._first = self._cap / np.maximum(lengths / (self._unit or 1.0), 1) ** 2
        offsets *= self._cap[:, None] / math.sqrt(self._unit or 1.0)
        self._rows, self._near = offsets.astype(np.float32), 1.0 * (lengths <= self._unit)
        self._base = self._moment(self._near)

    def _moment(self, x: Array) -> Array:
        """The lower triangle of Σ max(xᵢ, 0)·aᵢaᵢᵀ/wanted, over the rows aᵢ."""
        rows = self._rows[used := np.flatnonzero(x > 0)]
        rows *= np.sqrt(x[used, None] / self._wanted).astype(np.float32)
        return np.asarray(
            routine("syrk", "f")(1.0, rows.T, lower=1) if len(used) else np.float32(0)
        )

    def _projected(self, target: Array, metric: Array) -> Array:
        return project(target, metric, self._cap, np.full(len(target), 1 / self._wanted))[0]

    def _spectrum(self, x: Array) -> tuple[Array, Array, Array]:
        """The eigenvalues and eigenvectors of the weighted covariance, and the weighted mean.

        Most rows near the centre keep the weight 1, so only the differences from that are summed.
        """
        mean = matmul(self._rows.T, (x / self._wanted).astype(np.float32))
        moment = self._base + self._moment(x - self._near) - self._moment(self._near - x)
        levels, vectors = eigenpairs(moment - np.outer(mean, mean))
        return np.maximum(levels.astype(float), NO_VARIANCE), vectors, mean

    def _scores(self, spectrum: tuple[Array, Array, Array], power: float) -> tuple[Array, Array]:
        """Each row's (aᵢ − mean)ᵀ·Y·(aᵢ − mean) over their weighted mean, and a factor of Y.

        Y is the covariance to the power p − 1, scaled to the trace 1.
        """
        levels, vectors, mean = spectrum
        weights = (levels / levels[-1]) ** (power - 1)
        weights[weights < 1e-3 / math.sqrt(len(levels))] = 0
        factor = (vectors * np.sqrt(weights / weights.sum()).astype(np.float32))[:, weights > 0]
        images = matmul(self._rows, factor)
        images -= mean @ factor
        scores = squared_rows(images).astype(float) * (weights.sum() / (weights @ levels))
        return np.where(self._cap > 0, scores, FARTHEST), factor

    def run(self, budget: Budget) -> tuple[Array, float, Array]:
        """The weights, their greatest variance, and a factor of the dual Y."""
        x, power, length = self._projected(self._first, self._first), FIRST_POWER, 1.0
        history: list[float] = []
        scores, factor = self._scores(spectrum := self._spectrum(x), power)
        for _ in range(MOST_STEPS):
            levels, ranked = spectrum[0], np.sort(scores)
            weights = (levels / levels[-1]) ** (power - 1)
            softness = weights.sum() * levels[-1] / (weights @ levels)
            fitting = np.searchsorted(np.cumsum(ranked), self._wanted * np.array([1, softness]))
            imbalance, gap = fitting / self._wanted - 1
            is_solved = gap < 0.85 * max(budget.tol, FINEST_GAP) or levels[-1] <= NO_VARIANCE
            if is_solved or budget.is_spent:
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
    """log (Σ levels^power)^(1/power), for ascending levels."""
    return math.log(levels[-1]) + math.log(((levels / levels[-1]) ** power).sum()) / power
