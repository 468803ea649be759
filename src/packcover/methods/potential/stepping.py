"""One projected L-BFGS step on the smoothed objective F, within any caps on x and any budget.

F approximates log μ(x) to within about 1/β. Its gradient is p − c, where pᵢ and cᵢ are variable i's
packing and covering prices. A `State` has x with F's `value` (NaN if only the gradient is known),
its `gradient`, the greatest packing eigenvalue `top` and the least covering one `bottom`.
"""

from __future__ import annotations

import math

import numpy as np

from ...linalg.arrays import Array
from ...model.program import Program, lone_row
from ..box import project
from .lbfgs import Memory
from .smoothing import Potential, State

# The diagonal metric is (xᵢ + REVIVAL·min(1/(d·priceᵢ), mean(x)))/priceᵢ, so a zero can move.
REVIVAL = 5.0
# The budget's multiplier is estimated by projecting a gradient step of length PROBE/β.
PROBE = 0.1
# A step must lower F by ARMIJO times its linear prediction, and is shortened at most BACKTRACKS
# times.
ARMIJO, BACKTRACKS = 1e-4, 10
# Where F's value is not known, a step may raise β·log μ(x) by less than this.
LARGEST_JUMP = 2.0


class Region:
    """The set 0 ≤ x ≤ cap, with budget·x = 1 if there are caps and one other packing row."""

    def __init__(self, program: Program, cap: Array | None) -> None:
        row = None if cap is None else lone_row(program.packing)
        self.cap, self.budget = cap, None if row is None else row.signed_row()

    def projected(self, x: Array, metric: Array) -> Array:
        """Return the point of the region that is nearest to x, in the norm Σ vᵢ²/metricᵢ."""
        if self.cap is None:
            return np.maximum(x, 0)
        if self.budget is None:
            return np.asarray(np.minimum(np.maximum(x, 0), self.cap))
        return project(x, metric, self.cap, self.budget)[0]

    def entered(self, x: Array) -> Array:
        """Return a point of the region that keeps x's proportions as far as the caps allow.

        Under a budget, projecting in the metric x/budget scales all the uncapped variables alike.
        """
        if self.cap is None or self.budget is None:
            return self.projected(x, x)
        return self.projected(x, np.minimum(x, self.cap) / (self.budget + 1e-100))


def step(
    potential: Potential, state: State, region: Region, memory: Memory, beta: float
) -> State | None:
    """Return the state after one L-BFGS step with a projected backtracking line search.

    If the search fails, the memory is cleared and the scaled gradient is tried. Returns None if
    that fails too. A successful step is added to `memory`.
    """
    gradient, metric = state.gradient, _metric(state, region)
    while True:
        direction, free = _direction(state, region, memory, metric, beta)
        length = 1.0
        for _ in range(BACKTRACKS if direction.any() else 0):
            x = region.projected(state.x + length * direction, metric * free)
            move = x - state.x
            slope, shrink = float(gradient @ move), 0.3
            if slope < 0:
                following = potential.at(x, beta)
                rise = math.inf if following is None else _rise(state, following, move, slope, beta)
                if following is not None and rise <= ARMIJO * slope:
                    memory.remember(move, following.gradient - gradient)
                    return following
                shrink = min(max(slope / (2 * (slope - rise)), 0.1), 0.5)
            length *= shrink
        if not len(memory):
            return None
        memory.clear()


def _rise(state: State, following: State, move: Array, slope: float, beta: float) -> float:
    """Return the change of F along `move`, whose initial directional derivative is `slope`.

    If F's value is not known, the trapezium rule estimates it from the two gradients. A step that
    raises μ(x) sharply is then reported as an ascent, since the rule cannot be trusted.
    """
    if not math.isnan(state.value):
        return following.value - state.value
    ratio = (following.top or 1.0) / (state.top or 1.0) * state.bottom / following.bottom
    if beta * math.log(ratio) >= LARGEST_JUMP:
        return -slope
    return (slope + float(following.gradient @ move)) / 2


def _metric(state: State, region: Region) -> Array:
    """Return the diagonal preconditioner x/max(p, c), with a floor on x so that zeros can move."""
    x, price = state.x, np.maximum(state.prices.packing, state.prices.covering) + 1e-100
    revival = REVIVAL * np.minimum(1 / len(x) / price, x.mean())
    if region.cap is not None:
        revival = np.minimum(revival, region.cap)
    return np.asarray((x + revival) / price)


def _direction(
    state: State, region: Region, memory: Memory, metric: Array, beta: float
) -> tuple[Array, Array]:
    """Return the L-BFGS direction, and a mask of the variables that it moves.

    A variable is fixed if it is at a bound and the gradient pushes it outwards. Under a budget, the
    gradient includes the budget's multiplier, and the direction is made to keep budget·x unchanged.
    """
    x, gradient, cap, budget = state.x, state.gradient, region.cap, region.budget
    if cap is not None and budget is not None:
        short = metric * (PROBE / beta)
        gradient = gradient + project(x - short * gradient, short, cap, budget)[1] * budget
    free = (x > 0) | (gradient < 0)
    if cap is not None:
        free &= (x < cap) | (gradient > 0)
    direction = memory.direction(gradient, metric * free, 1 / beta)
    if budget is not None and budget @ free > 0:
        across = memory.direction(budget, metric * free, 1 / beta)
        direction -= (budget @ direction) / (budget @ across) * across
    return direction, free
