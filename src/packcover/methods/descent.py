"""The potential with exact gradients, minimised by projected L-BFGS while its sharpness β rises."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array
from ..oracles.spectrum import SpectrumOracle
from ..program import Candidate, Candidates, Prices, Program, Settings
from .box import Box, best_multipliers, project
from .lbfgs import Memory
from .repair import best_lower
from .smoothing import Potential, State

NAME = "potential"
FIRST_BETA = 4.0
# β grows by the first factor, or by the second if the last rise was absorbed in this many steps.
BETA_GROWTH, FAST_GROWTH, FAST_STAGE = 2.0, 4.0, 4
# β rises once the duals' imbalance is this share of the smoothing's own gap.
BALANCE = 0.5
# The smoothing's gap is never pushed below this share of the tolerance.
SMOOTHING_SHARE = 0.6
# The metric lets a variable at zero move as one of this many times the average share would.
REVIVAL = 5.0
# A projected step of this share of the plain one reveals the budget's multiplier.
PROBE = 0.1
# Sufficient decrease, and how often a step may be shortened.
ARMIJO, BACKTRACKS = 1e-4, 12
# A working set and single precision pay once the terms take this many flops.
HEAVY_WORK = 3e6
# All variables are priced this often, and those within this many gaps of paying are kept.
PRICING_PERIOD, KEEP_GAPS = 25, 2.0
# Single precision is given up once its error is this share of 1/β.
SINGLE_ERROR = 0.02
# The oracles are asked for more levels once this many iterations, or half of all, gain nothing.
WIDENING_PATIENCE = 15
# The method has stalled once this many iterations, and as many as came before, gain nothing.
PATIENCE = 500


class Descent:
    """The state of one run. `_active` are the variables being moved; the others are zero."""

    def __init__(self, box: Box, oracles: list[SpectrumOracle], settings: Settings) -> None:
        self._box, self._settings = box, settings
        self._potential = Potential(box.program, oracles, box.cap is not None)
        pairs = zip(
            box.program.blocks, oracles, strict=True
        )  # a sparse factorisation gains nothing
        self._heavy = (
            sum(
                block.operator.work
                for block, oracle in pairs
                if oracle.is_complete or not block.is_sparse
            )
            > HEAVY_WORK
        )
        self._single = self._heavy and not all(
            block.operator.is_sparse for block in box.program.blocks
        )
        self._activate(np.arange(box.program.d))
        self._memory = Memory(box.program.d)
        self._beta = FIRST_BETA
        self._lower = 0.0  # the best bound on the active variables' problem

    def _activate(self, active: Array) -> None:
        whole, cap = self._box.program, self._box.cap
        self._active, self._cap = active, None if cap is None else cap[active]
        self._program: Program = whole if len(active) == whole.d else whole.columns(active)
        # Beside caps, a lone packing row is a budget, which projection keeps spent exactly.
        rows = self._program.packing
        is_budget = cap is not None and len(rows) == 1 and rows[0].is_linear and rows[0].n == 1
        self._budget = rows[0].operator.price_diagonal(np.ones(1)) if is_budget else None
        if self._single:
            self._program = self._program.with_operators(lambda terms: terms.single(), len(active))

    def run(self) -> Candidates:
        state = self._start()
        iteration = priced = raised = improved = 0
        best = math.inf
        while state is not None and iteration - improved <= max(PATIENCE, improved):
            iteration += 1
            candidate = self._candidate(state)
            gap = candidate.upper / self._lower - 1 if self._lower > 0 else math.inf
            if gap < 0.97 * best:
                best, improved = gap, iteration
            beta = self._next_beta(state, candidate.upper, iteration - raised)
            due = beta > self._beta or iteration - priced >= PRICING_PERIOD
            if self._heavy and (due or candidate.gap <= self._settings.tol):
                (candidate, state), priced = self._reprice(state, candidate), iteration
            elif len(self._active) < self._box.program.d:
                candidate = replace(candidate, duals=None, lower=0.0)
            yield candidate
            if beta > self._beta:
                state, raised = self._sharpened(state, beta), iteration
            following = state and self._step(state)
            stuck = following is None or iteration - improved > max(
                WIDENING_PATIENCE, improved // 2
            )
            if state is not None and stuck and self._refine(following is None):
                following, improved = self._evaluate(state.x), iteration
            state = following

    def _evaluate(self, x: Array) -> State | None:
        spectra = self._potential.spectra(self._program, x, self._beta)
        return self._potential.state(self._program, x, spectra, self._beta)

    def _start(self) -> State | None:
        x, guess = np.ones(self._program.d), self._settings.start
        if guess is not None:
            doubt = min(max(self._settings.start_gap, self._settings.tol), 0.1)
            x, self._beta = guess + 0.1 * doubt * guess.mean(), max(FIRST_BETA, 1 / doubt)
        if self._cap is not None:
            top, reach = (
                self._potential.top(self._program, x, self._beta),
                float((x / self._cap).max()),
            )
            x = x / (max(top, reach) if guess is not None else top or reach)
            x = self._projected(
                x, np.minimum(x, self._cap) / (1 if self._budget is None else self._budget + 1e-100)
            )
        state = self._evaluate(x)
        return self._evaluate(x) if state is None and self._refine(True) else state

    def _sharpened(self, state: State, beta: float) -> State | None:
        self._memory.sharpen(beta / self._beta)
        self._beta = beta
        if self._single and beta * state.condition * np.finfo("f").eps > SINGLE_ERROR:
            self._refine(True)
            return self._evaluate(state.x)
        return self._potential.state(self._program, state.x, state.spectra, beta)

    def _refine(self, precision: bool) -> bool:
        """Whether the potential could be made more exact: by more levels, or double `precision`."""
        widened = [oracle.widen() for oracle in self._potential.oracles]
        if precision and self._single:
            self._single = False
            self._activate(self._active)
            return True
        return any(widened)

    def _candidate(self, state: State, prices: Prices | None = None) -> Candidate:
        """With the active variables' bound, or with everyone's if their `prices` are given."""
        box, x, top = self._box, state.x, state.top
        if self._cap is not None:
            top = max(top, float((x / self._cap).max()))
        if len(x) < box.program.d:
            x = np.zeros(box.program.d)
            x[self._active] = state.x
        if prices is None:
            lower, duals = best_lower(
                box, self._program, self._cap, state.x, state.duals, state.prices
            )
        else:
            lower, duals = best_lower(box, box.program, box.cap, x, state.duals, prices)
        self._lower = max(self._lower, lower)
        # Eigenpairs that were iterated, or terms that were rounded, leave the levels a little off.
        margin = 1 + min(0.01 / self._beta, 0.02 * self._settings.tol)
        return Candidate(NAME, x, top * margin, state.bottom / margin, duals, lower)

    def _next_beta(self, state: State, upper: float, stage: int) -> float:
        smoothing = math.log(upper / state.mean_ratio)
        if not self._lower > 0 or math.log(state.mean_ratio / self._lower) > BALANCE * smoothing:
            return self._beta
        needed = smoothing / (SMOOTHING_SHARE * self._settings.tol)
        if needed < 1.2:  # sharp enough, unless a stricter reading of the gap keeps the run going
            balanced = upper / self._lower - 1 < 0.9 * self._settings.tol
            return self._beta * (1.2 if balanced and self._beta < 1e15 else 1.0)
        return self._beta * min(FAST_GROWTH if stage <= FAST_STAGE else BETA_GROWTH, needed)

    def _reprice(self, state: State, candidate: Candidate) -> tuple[Candidate, State]:
        """Price every variable, and make active those that are used or close to paying."""
        whole, prices = self._box.program, state.prices
        if len(self._active) < whole.d:
            prices, own = whole.prices(state.duals), candidate.lower
            candidate = self._candidate(state, prices)
            if candidate.lower < own * (1 - 0.1 * self._settings.tol):
                self._lower = candidate.lower
        assert candidate.x is not None
        weight = 1.0 if self._budget is None else best_multipliers(state.prices, self._cap)[1]
        margin = min(KEEP_GAPS * math.log(candidate.upper / state.mean_ratio), 0.5)
        wanted = (candidate.x > 0) | (prices.covering >= (1 - margin) * weight * prices.packing)
        position = np.full(whole.d, -1)
        position[self._active] = np.arange(len(self._active))
        missing = (position < 0) & (prices.covering > weight * prices.packing)
        if not missing.any() and wanted.sum() > 0.8 * len(self._active):
            return candidate, state
        self._activate(active := np.flatnonzero(wanted))
        self._memory.reindex(position[active])
        prices = replace(prices, packing=prices.packing[active], covering=prices.covering[active])
        return candidate, replace(state, x=candidate.x[active], prices=prices)

    def _projected(self, x: Array, metric: Array) -> Array:
        if self._cap is None:
            return np.maximum(x, 0)
        if self._budget is None:
            return np.asarray(np.minimum(np.maximum(x, 0), self._cap))
        return project(x, metric, self._cap, self._budget)[0]

    def _metric(self, state: State) -> Array:
        """The paper's multiplicative step, with room for a variable to leave zero."""
        x, price = state.x, np.maximum(state.prices.packing, state.prices.covering) + 1e-100
        revival = REVIVAL / len(x) / price
        if self._cap is not None:
            revival = np.minimum(revival, self._cap)
        return np.asarray((x + revival) / price)

    def _direction(self, state: State, metric: Array) -> tuple[Array, Array]:
        """A descent direction, and the variables that are free to take it."""
        x, gradient, cap, budget = state.x, state.gradient, self._cap, self._budget
        if cap is not None and budget is not None:
            short = metric * (PROBE / self._beta)
            gradient = gradient + project(x - short * gradient, short, cap, budget)[1] * budget
        free = (x > 0) | (gradient < 0)
        if cap is not None:
            free &= (x < cap) | (gradient > 0)
        direction = self._memory.direction(gradient, metric * free, 1 / self._beta)
        if budget is not None and budget @ free > 0:
            across = self._memory.direction(budget, metric * free, 1 / self._beta)
            direction -= (budget @ direction) / (budget @ across) * across
        return direction, free

    def _step(self, state: State) -> State | None:
        """The next state by a projected line search; None if not even the plain step descends."""
        gradient, metric = state.gradient, self._metric(state)
        while True:
            direction, free = self._direction(state, metric)
            if not direction.any():
                return None
            length = 1.0
            for _ in range(BACKTRACKS):
                x = self._projected(state.x + length * direction, metric * free)
                step = x - state.x
                slope, shrink = float(gradient @ step), 0.3
                if slope < 0:
                    following = self._evaluate(x)
                    rise = math.inf if following is None else following.value - state.value
                    if following is not None and rise <= ARMIJO * slope:
                        self._memory.remember(step, following.gradient - gradient)
                        return following
                    shrink = min(max(slope / (2 * (slope - rise)), 0.1), 0.5)
                length *= shrink
            if not len(self._memory):
                return None
            self._memory.clear()
