"""The augmented Lagrangian of the dual problem, whose multipliers are the primal variables.

The primal constraints are P(x) ⪯ Bp, C(x) ⪰ t·Bc and 0 ≤ x ≤ cap, and v = (x, t). If one side is a
single row, it is the objective and t is held at 1. Otherwise t is maximised. The duals Y and Z give
variable i the prices pᵢ = ⟨Pᵢ, Y⟩ and cᵢ = ⟨Cᵢ, Z⟩. The reduced costs z are p − c for x, and
⟨Bc, Z⟩ − 1 for t.

Given penalties σ, the duals' low-rank factors descend a function whose gradient is each slack at
clip(v − σ·z, 0, cap) times its factor. That point then becomes v.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...linalg.arrays import Array, reciprocal
from ...model.program import Prices
from .dual_factor import DualFactor

# An update of v follows LEAST_STEPS to MOST_STEPS conjugate-gradient steps. They end once
# inner_accuracy·‖gradient‖² ≤ SETTLED·Σ Δvᵢ²/σᵢ. Updating any sooner makes v and the duals
# oscillate.
LEAST_STEPS, MOST_STEPS, SETTLED = 3, 30, 0.12
# The gradient is rounding error if ‖gradient‖² ≤ VANISHED·x·prices.
VANISHED = 1e-24
# The first direction after an update keeps this multiple of the last one before it.
CARRIED = 0.6
# σᵢ = PENALTY·penalty_scale·boostᵢ·(xᵢ + FLOOR·x̄ᵢ)/priceᵢ, where x̄ᵢ·priceᵢ is the mean of x·price
# over the variables in use.
PENALTY, FLOOR = 1.25, 0.5
# priceᵢ = max(pᵢ, cᵢ) + PRICE_FLOOR·(their mean, weighted by x), since both can vanish.
PRICE_FLOOR = 0.1
# At each update, boostᵢ is multiplied by BOOST if variable i is among the most violated, which
# alone decide the lower bound, and by DECAY otherwise. It stays within [1, MOST_BOOST].
BOOST, DECAY, MOST_BOOST = 1.5, 0.75, 1e3
# Those are the ones whose (cᵢ − pᵢ)/priceᵢ exceeds WORST_SHARE times the greatest. Unless sparse
# terms cover, it must also exceed the inner solve's error, GRADIENT_FACTOR·(the gradient's relative
# norm).
WORST_SHARE, GRADIENT_FACTOR = 0.5, 3.0
# A line search ends once |slope| ≤ FLAT·|first slope|, or after TRIALS trials.
FLAT, TRIALS = 0.05, 12
# Its first trial is at most this. The preconditioner makes 1 the natural step, and where the
# function starts flat, Newton's step is far too long.
FIRST_STEP = 8.0

Trial = tuple[Array, Array, float]  # v − σ·z, its projection onto the bounds, and the slope


class Lagrangian:
    """The multipliers v = (x, t) on a working set of variables, with the dual `factors`.

    `cost` is the objective row, negated for a maximum, or None if t is maximised. `boosts` multiply
    single variables' penalties. `uniform` is given where sparse terms cover: it is a point that
    loads the packing side evenly, and x is kept above a small multiple of it.
    """

    def __init__(
        self,
        factors: list[DualFactor],
        v: Array,
        cost: Array | None,
        cap: Array | None,
        boosts: Array,
        uniform: Array | None,
    ) -> None:
        self._uniform, self._least = uniform, np.zeros(len(v))
        self.factors, self.v, self._cost, self.boosts = factors, v, cost, boosts
        self._cap = None if cap is None else np.append(cap, np.inf)
        self.penalties = np.zeros(len(v))
        self._value = 1.0  # x·prices
        self._gradient_square = math.inf  # in the preconditioner's norm

    def prices(self) -> tuple[Prices, list[Array]]:
        """Return the prices summed by side, with the objective row's, and those of each factor."""
        by_factor = [factor.track.prices() for factor in self.factors]
        parts = [
            (f.packing, prices, f.total) for f, prices in zip(self.factors, by_factor, strict=True)
        ]
        if self._cost is not None:
            parts.append((bool(self._cost.max() > 0), abs(self._cost), 1.0))
        return Prices.summed(len(self.v) - 1, parts), by_factor

    def _penalties(self, prices: Prices, penalty_scale: float) -> Array:
        """Return the penalties σ for x and t, and update `boosts`.

        σᵢ is proportional to xᵢ/priceᵢ, so that an update changes xᵢ by about the same fraction as
        its two prices differ. priceᵢ is the objective's coefficient if there is just one side of
        constraints, and otherwise the larger of the two prices. The constants above give the
        formulae. t gets σ ∝ t if it is maximised, and σ = 0, which holds it at 1, otherwise.
        """
        x = self.v[:-1]
        if self._cost is None or self.factors[0].is_constrained:
            price = np.maximum(prices.packing, prices.covering)
            price += PRICE_FLOOR * (x @ price) / x.sum()
        else:
            price = abs(self._cost)
        self._value = value = float(x @ price)
        violation = (prices.covering - prices.packing) / price
        average = value / np.count_nonzero(x) / price
        if self._cap is not None:
            violation[x >= self._cap[:-1]], average = 0, np.minimum(average, self._cap[:-1])
        if self._uniform is not None and self._cost is None:
            average = np.minimum(average, self._uniform)
        inner_error = GRADIENT_FACTOR * math.sqrt(self._gradient_square / value)
        least = inner_error if self._uniform is None else 0.0
        is_worst = violation > max(WORST_SHARE * violation.max(), least)
        self.boosts = np.clip(self.boosts * np.where(is_worst, BOOST, DECAY), 1, MOST_BOOST)
        of_level = self.v[-1] if self._cost is None else 0.0
        return np.append(
            PENALTY * penalty_scale * self.boosts * (x + FLOOR * average) / price,
            PENALTY * of_level,
        )

    def _clipped(self, unclipped: Array) -> Array:
        """Project a point onto the lower and upper bounds of v."""
        point: Array = np.maximum(unclipped, self._least)
        return point if self._cap is None else np.minimum(point, self._cap, out=point)

    def pad(self, share: float) -> None:
        """From now on keep x above `share` times the uniform point, if there is one.

        Under an objective, that point is first scaled by the cost of x. The floor removes violated
        directions that sit on a few coordinates, such as a node with no weight on its edges. The
        duals would take far longer to find them.
        """
        if self._uniform is not None:
            load = 1.0 if self._cost is None else float(self._cost @ self.v[:-1])
            self._least[:-1] = share * load * self._uniform

    def advance(
        self,
        renew: bool,
        inner_accuracy: float,
        penalty_scale: float,
        seconds_left: Callable[[], float],
    ) -> int:
        """Take one outer iteration: conjugate-gradient steps on the factors, then an update of v.

        `renew` rebuilds the preconditioners first. A greater `inner_accuracy` asks for a smaller
        gradient, and `penalty_scale` multiplies the penalties. Returns the number of steps, and
        raises FloatingPointError if the iteration has diverged. In one update t falls at most
        tenfold, and so does v if x would vanish.
        """
        prices, by_factor = self.prices()
        self.penalties = penalties = self._penalties(prices, penalty_scale)
        reduced = np.append(prices.packing - prices.covering, prices.covering_total - 1)
        unclipped = self.v - penalties * reduced
        point, inverse_penalties = self._clipped(unclipped), reciprocal(penalties)
        if renew:
            free = (penalties * (np.maximum(self.v, point) > self._least))[:-1]
            if self._cap is not None:
                free *= (np.minimum(self.v, point) < self._cap)[:-1]
            for factor, of_factor in zip(self.factors, by_factor, strict=True):
                factor.renew_preconditioner(self.v[:-1], free, of_factor, float(self.v[-1]))
        for step in range(MOST_STEPS):
            slopes = [
                factor.compute_gradient(point[:-1], float(point[-1])) for factor in self.factors
            ]
            size, overlap = map(sum, zip(*slopes, strict=True))
            if not math.isfinite(size):
                raise FloatingPointError
            if size <= VANISHED * self._value:
                break
            momentum = max((size - overlap) / self._gradient_square, 0.0) if step else CARRIED
            self._gradient_square, move = size, point - self.v
            unclipped, point = self._step(momentum, penalties, unclipped, point)
            settled = size * inner_accuracy <= SETTLED * float((move * move).dot(inverse_penalties))
            if (settled and step + 1 >= LEAST_STEPS) or seconds_left() < 0:
                break
        point[-1] = max(point[-1], 0.1 * self.v[-1])
        self.v = point if point[:-1].any() else self.v / 10
        return step + 1

    def _step(
        self, momentum: float, penalties: Array, unclipped: Array, point: Array
    ) -> tuple[Array, Array]:
        """Move the factors along new conjugate directions, by a nearly exact line search.

        `unclipped` is v − σ·z, and `point` is its projection onto the bounds. Returns both after
        the step. Since z is quadratic in the step length, the search needs no further products with
        the terms. Along a step s, ⟨Bp, Y⟩ changes by 2·s·linear + s²·square.
        """
        rate, bend, linear, square = np.zeros(len(unclipped)), np.zeros(len(unclipped)), 0.0, 0.0
        for factor in self.factors:  # z changes by 2·s·rate + s²·bend along a step s
            first, second, first_total, second_total = factor.set_direction(momentum)
            if factor.packing:
                rate[:-1] += first
                bend[:-1] += second
                linear, square = linear + first_total, square + second_total
            else:
                rate[:-1] -= first
                bend[:-1] -= second
                rate[-1], bend[-1] = rate[-1] + first_total, bend[-1] + second_total
        linear_change, square_change = 2 * penalties * rate, penalties * bend

        def at(step: float) -> Trial:
            """Return v − σ·z after this step, its projection, and half the Lagrangian's slope."""
            moved = unclipped - step * (linear_change + step * square_change)
            there = self._clipped(moved)
            return moved, there, linear + step * (square - there.dot(bend)) - there.dot(rate)

        curvature = square - point.dot(bend) + (linear_change * (point == unclipped)).dot(rate)
        step, (unclipped, point, _) = _line_search(at, linear - point.dot(rate), curvature)
        for factor in self.factors:
            factor.move(step)
        return unclipped, point


def _line_search(
    at: Callable[[float], Trial], first: float, curvature: float
) -> tuple[float, Trial]:
    """Return a step at which the slope has nearly vanished, and the trial there.

    `at` gives a step's trial, whose last entry is the slope. `first` and `curvature` are the first
    two derivatives at zero. The search starts from Newton's step and goes on by safeguarded
    secants. The step is negative if momentum has left the direction pointing uphill.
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
