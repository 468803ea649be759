"""The augmented Lagrangian of the dual problem, whose multipliers are x.

With P(x) ⪯ Bp and C(x) ⪰ t·Bc, the variables are v = (x, t), and z are their reduced costs. Given
penalties σ, the duals' factors descend a function whose gradient is each slack at
clip(v − σ·z, 0, cap) times its factor; that point then becomes v. A side that is one row is the
objective, and t is then held at 1. Otherwise t is maximised.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...linalg.arrays import Array, reciprocal
from ...model.program import Prices
from .dual_factor import DualFactor

# Conjugate-gradient steps between two updates of v. They end early once the gradient's square is
# this share of that of v's move; updating any sooner makes the two chase each other.
LEAST_STEPS, MOST_STEPS, SETTLED = 3, 30, 0.12
# A gradient whose square is this share of the objective is rounding.
VANISHED = 1e-24
# The momentum that survives an update.
CARRIED = 0.6
# A penalty lets a price that is off by 1% move its variable by this many percent, plus as much of
# this share of a used variable's average.
PENALTY, FLOOR = 1.25, 0.5
# Prices that vanish on both sides count as this share of the average.
PRICE_FLOOR = 0.1
# The most overpaid variables, which alone hold the bound back, have their penalties raised by the
# first factor, and the others theirs lowered by the second, within 1 and the third.
BOOST, DECAY, MOST_BOOST = 1.5, 0.75, 1e3
# Those are the ones beyond this share of the worst, and this many times the gradient's size.
WORST_SHARE, GRADIENT_FACTOR = 0.5, 3.0
# Under an objective, an update leaves a sparse term this share of its weight: it may be a bridge.
KEPT_SHARE = 0.7
# A line search ends at this share of the first slope, or after this many trials.
FLAT, TRIALS = 0.05, 12
# The metric makes 1 the natural step. Where the function starts flat, Newton's is far too long.
FIRST_STEP = 8.0

Trial = tuple[Array, Array, float]  # the aim, its clipping, and the slope


class Lagrangian:
    """On some of the variables. `cost` is the objective's, negative for gains, or else None.

    `even` is a point that loads the packing side evenly, if no variable should fall far below it.
    """

    def __init__(
        self,
        factors: list[DualFactor],
        v: Array,
        cost: Array | None,
        cap: Array | None,
        boosts: Array,
        even: Array | None,
    ) -> None:
        self._even, self._least, self._padding = even, np.zeros(len(v)), np.zeros(len(v) - 1)
        self.factors, self.v, self._cost, self.boosts = factors, v, cost, boosts
        self._cap = None if cap is None else np.append(cap, np.inf)
        self.penalties = np.zeros(len(v))
        self._worth = 1.0  # of x, at its prices
        self._size = math.inf  # the last gradient's square, in the metric

    def prices(self) -> tuple[Prices, list[Array]]:
        """In all, and of each factor."""
        own = [factor.track.prices() for factor in self.factors]
        parts = [(f.packing, prices, f.total) for f, prices in zip(self.factors, own, strict=True)]
        if self._cost is not None:
            parts.append((bool(self._cost.max() > 0), abs(self._cost), 1.0))
        return Prices.summed(len(self.v) - 1, parts), own

    def _penalties(self, prices: Prices, boldness: float) -> Array:
        x = self.v[:-1]
        if self._cost is None or self.factors[0].is_constrained:
            levels = np.maximum(prices.packing, prices.covering)
            levels += PRICE_FLOOR * (x @ levels) / x.sum()
        else:
            levels = abs(self._cost)
        self._worth = worth = float(x @ levels)
        excess = (prices.covering - prices.packing) / levels
        average = worth / np.count_nonzero(x) / levels
        if self._cap is not None:
            excess[x >= self._cap[:-1]], average = 0, np.minimum(average, self._cap[:-1])
        if self._even is not None and self._cost is None:
            average = np.minimum(average, self._even)
        bar = max(WORST_SHARE * excess.max(), GRADIENT_FACTOR * math.sqrt(self._size / worth))
        self.boosts = np.clip(self.boosts * np.where(excess > bar, BOOST, DECAY), 1, MOST_BOOST)
        of_level = self.v[-1] if self._cost is None else 0.0
        return np.append(
            PENALTY * boldness * self.boosts * (x + FLOOR * average) / levels, PENALTY * of_level
        )

    def _clipped(self, aim: Array) -> Array:
        point: Array = np.maximum(aim, self._least)
        return point if self._cap is None else np.minimum(point, self._cap, out=point)

    def pad(self, share: float) -> None:
        """Keep x above this share of the even point, which mends directions on a few coordinates.

        The duals would take far longer to find those.
        """
        if self._even is not None:
            load = 1.0 if self._cost is None else float(self._cost @ self.v[:-1])
            self._padding = share * load * self._even

    def advance(
        self, renew_metric: bool, care: float, boldness: float, seconds_left: Callable[[], float]
    ) -> int:
        """So many steps of the factors, and one of v.

        More `care` settles the factors further, and `boldness` multiplies the penalties.
        """
        prices, own = self.prices()
        if self._even is not None:
            kept = 0.0 if self._cost is None else KEPT_SHARE
            self._least[:-1] = np.maximum(self._padding, kept * self.v[:-1])
        self.penalties = penalties = self._penalties(prices, boldness)
        reduced = np.append(prices.packing - prices.covering, prices.covering_total - 1)
        aim = self.v - penalties * reduced
        point, costs = self._clipped(aim), reciprocal(penalties)
        if renew_metric:
            free = (penalties * (np.maximum(self.v, point) > self._least))[:-1]
            if self._cap is not None:
                free *= (np.minimum(self.v, point) < self._cap)[:-1]
            for factor, of_factor in zip(self.factors, own, strict=True):
                factor.measure(self.v[:-1], free, of_factor, float(self.v[-1]))
        for step in range(MOST_STEPS):
            slopes = [factor.slope(point[:-1], float(point[-1])) for factor in self.factors]
            size, overlap = map(sum, zip(*slopes, strict=True))
            if not math.isfinite(size):
                raise FloatingPointError
            if size <= VANISHED * self._worth:
                break
            momentum = max((size - overlap) / self._size, 0.0) if step else CARRIED
            self._size, move = size, point - self.v
            aim, point = self._step(momentum, penalties, aim, point)
            settled = size * care <= SETTLED * float((move * move).dot(costs))
            if (settled and step + 1 >= LEAST_STEPS) or seconds_left() < 0:
                break
        point[-1] = max(point[-1], 0.1 * self.v[-1])
        self.v = point if point[:-1].any() else self.v / 10
        return step + 1

    def _step(
        self, momentum: float, penalties: Array, aim: Array, point: Array
    ) -> tuple[Array, Array]:
        """To the least value along the new directions. Returns the aim there, and its clipping."""
        rate, bend, linear, square = np.zeros(len(aim)), np.zeros(len(aim)), 0.0, 0.0
        for factor in self.factors:  # z changes by 2·s·rate + s²·bend along a step s
            first, second, first_total, second_total = factor.turn(momentum)
            if factor.packing:
                rate[:-1] += first
                bend[:-1] += second
                linear, square = linear + first_total, square + second_total
            else:
                rate[:-1] -= first
                bend[:-1] -= second
                rate[-1], bend[-1] = rate[-1] + first_total, bend[-1] + second_total
        pull, second_pull = 2 * penalties * rate, penalties * bend

        def at(step: float) -> Trial:
            moved = aim - step * (pull + step * second_pull)
            there = self._clipped(moved)
            return moved, there, linear + step * (square - there.dot(bend)) - there.dot(rate)

        curvature = square - point.dot(bend) + (pull * (point == aim)).dot(rate)
        step, (aim, point, _) = _line_search(at, linear - point.dot(rate), curvature)
        for factor in self.factors:
            factor.move(step)
        return aim, point


def _line_search(
    at: Callable[[float], Trial], first: float, curvature: float
) -> tuple[float, Trial]:
    """A step at which the slope has all but vanished, from Newton's and then by secants.

    It is negative where momentum has left the direction pointing uphill.
    """
    step = math.copysign(min(abs(first) / curvature if curvature > 0 else 1.0, FIRST_STEP), -first)
    low, low_slope, high, high_slope = 0.0, first, math.nan, math.nan
    for _ in range(TRIALS):
        trial = at(step := float(step))
        if abs(trial[2]) <= FLAT * abs(first):
            return step, trial
        if trial[2] * first > 0:
            low, low_slope = step, trial[2]
        else:
            high, high_slope = step, trial[2]
        if math.isnan(high):
            step = low / min(max(1 - low_slope / first, 0.25), 0.9)
        else:
            step = low + (high - low) * min(0.9, max(0.2, low_slope / (low_slope - high_slope)))
    return low, at(low)
