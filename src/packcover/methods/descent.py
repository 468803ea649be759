"""The paper's potential, minimised by projected L-BFGS while its sharpness β rises."""

from __future__ import annotations

import math, os
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array
from ..oracles.spectrum import DenseOracle, DiagonalOracle, SpectrumOracle
from ..program import Candidate, Candidates, Prices, Program, Settings, scaled_dual
from .box import Box
from .lbfgs import Memory
from .repair import best_lower
from .smoothing import Potential, State
E_=lambda k,v: float(os.environ.get(k,v))

NAME = "potential"
FIRST_BETA, BETA_GROWTH = E_("B0",4.0), E_("BG",2.0)
# β rises once the duals' imbalance is this share of the smoothing's own gap.
BALANCE = E_("BAL",0.5)
# The smoothing's gap is never pushed below this share of the tolerance.
SMOOTHING_SHARE = E_("SS",0.6)
# The metric lets a variable at zero move as one of this many times the average share would.
REVIVAL = E_("REV",5.0)
# Sufficient decrease, and how often a step may be shortened.
ARMIJO, BACKTRACKS = 1e-4, 12
# A working set pays once the terms take this many flops: about the rest of an iteration.
WORKING_SET_WORK = E_("WW",4e6)
# All variables are priced this often, and those within this many gaps of paying are kept.
PRICING_PERIOD, KEEP_GAPS = int(E_("PP",20)), E_("KG",2.0)
# The method has stalled once this many iterations, and as many as came before, gain nothing.
PATIENCE = 500
# After this many, or half as many as came before, the oracles are asked for more levels.
WIDENING_PATIENCE = 15


class Descent:
    """The state of one run. `_active` are the variables being moved; the others are zero."""

    def __init__(self, box: Box, oracles: list[SpectrumOracle], settings: Settings) -> None:
        self._box, self._settings = box, settings
        self._potential = Potential(box.program, oracles, box.cap is not None)
        self._program, self._cap = box.program, box.cap
        self._active = np.arange(box.program.d)
        self._memory = Memory(box.program.d)
        self._beta = FIRST_BETA
        self._lower = 0.0  # the best bound on the active variables' problem
        self._shrinks = sum(block.operator.work for block in box.program.blocks) > WORKING_SET_WORK
        self.evaluations = 0

    def run(self) -> Candidates:
        state = self._start()
        iteration, priced, best, improved = 0, 0, math.inf, 0
        while state is not None and iteration - improved <= max(PATIENCE, improved):
            iteration += 1
            candidate = self._candidate(state)
            gap = candidate.upper / self._lower - 1 if self._lower > 0 else math.inf
            if gap < 0.97 * best:
                best, improved = gap, iteration
            beta = self._next_beta(state, candidate.upper)
            due = beta > self._beta or iteration - priced >= PRICING_PERIOD
            if self._shrinks and (due or candidate.gap <= self._settings.tol):
                (candidate, state), priced = self._reprice(state, candidate), iteration
            elif len(self._active) < self._box.program.d:
                candidate = replace(candidate, duals=None, lower=0.0)
            yield candidate
            if beta > self._beta:
                self._memory.sharpen(beta / self._beta)
                self._beta = beta
                state = self._potential.state(self._program, state.x, state.spectra, beta)
            if "D" in os.environ and iteration%10==0: print(iteration, self.evaluations, self._beta, f"{candidate.upper/state.mean_ratio-1:.1e} {gap:.1e}", len(self._active), [(getattr(o,'_width',0),getattr(o,'sweeps',0)) for o in self._potential.oracles])
            following = state and self._step(state)
            stuck = following is None or iteration - improved > max(WIDENING_PATIENCE, improved // 2)
            if state is not None and stuck and any([oracle.widen() for oracle in self._potential.oracles]):
                following, improved = self._evaluate(state.x), iteration
            state = following

    def _evaluate(self, x: Array) -> State | None:
        return self._potential.state(self._program, x, self._potential.spectra(self._program, x, self._beta), self._beta)

    def _start(self) -> State | None:
        x, guess = np.ones(self._program.d), self._settings.start
        if guess is not None:
            doubt = min(max(self._settings.start_gap, self._settings.tol), 0.1)
            x, self._beta = guess + 0.1 * doubt * guess.mean(), max(FIRST_BETA, 1 / doubt)
        state = self._evaluate(x)
        if state is None or self._cap is None:
            return state
        reach = float((x / self._cap).max())
        level = max(state.top, reach) if guess is not None else state.top or reach
        return self._evaluate(np.minimum(x / level, self._cap))

    def _candidate(self, state: State, prices: Prices | None = None) -> Candidate:
        """With the active variables' bound, or with everyone's if their `prices` are given."""
        x, top = state.x, state.top
        if self._cap is not None:
            top = max(top, float((x / self._cap).max()))
        if len(x) < self._box.program.d:
            x = np.zeros(self._box.program.d)
            x[self._active] = state.x
        if prices is None:
            lower, duals = best_lower(self._box, self._program, self._cap, state.x, state.duals, state.prices)
        else:
            lower, duals = best_lower(self._box, self._box.program, self._box.cap, x, state.duals, prices)
        self._lower = max(self._lower, lower)
        return Candidate(NAME, x, top, state.bottom, duals, lower)

    def _next_beta(self, state: State, upper: float) -> float:
        smoothing = math.log(upper / state.mean_ratio)
        if not self._lower > 0 or math.log(state.mean_ratio / self._lower) > BALANCE * smoothing:
            return self._beta
        needed = smoothing / (SMOOTHING_SHARE * self._settings.tol)
        if needed < 1.2:  # sharp enough, unless a stricter reading of the gap keeps the run going
            balanced = upper / self._lower - 1 < 0.9 * self._settings.tol
            return self._beta * (1.2 if balanced and self._beta < 1e15 else 1.0)
        return self._beta * min(BETA_GROWTH, needed)

    def _reprice(self, state: State, candidate: Candidate) -> tuple[Candidate, State]:
        """Price every variable, and make active those that are used or close to paying."""
        whole, prices = self._box.program, state.prices
        if len(self._active) < whole.d:
            prices, own = whole.prices(state.duals), candidate.lower
            candidate = self._candidate(state, prices)
            if candidate.lower < own * (1 - 0.1 * self._settings.tol):
                self._lower = candidate.lower
        assert candidate.x is not None
        margin = min(KEEP_GAPS * math.log(candidate.upper / state.mean_ratio), 0.5)
        wanted = (candidate.x > 0) | (prices.covering >= (1 - margin) * prices.packing)
        position = np.full(whole.d, -1)
        position[self._active] = np.arange(len(self._active))
        missing = (position < 0) & (prices.covering > prices.packing)
        if not missing.any() and wanted.sum() > 0.8 * len(self._active):
            return candidate, state
        self._active = active = np.flatnonzero(wanted)
        self._memory.reindex(position[active])
        self._program = whole.columns(active)
        self._cap = None if self._box.cap is None else self._box.cap[active]
        prices = replace(prices, packing=prices.packing[active], covering=prices.covering[active])
        return candidate, replace(state, x=candidate.x[active], prices=prices)

    def _metric(self, state: State, gradient: Array) -> Array:
        """The paper's multiplicative step, with room to leave zero; 0 for variables at a limit."""
        x, price = state.x, np.maximum(np.maximum(state.prices.packing, state.prices.covering), 1e-150)
        revival = REVIVAL / len(x) / price
        free = (x > 0) | (gradient < 0)
        if self._cap is not None:
            revival = np.minimum(revival, self._cap)
            free &= (x < self._cap) | (gradient > 0)
        return np.asarray((x + revival) / price * free)

    def _step(self, state: State) -> State | None:
        """The next state by a projected line search; None if not even the plain step descends."""
        gradient = state.gradient
        metric = self._metric(state, gradient)
        while True:
            direction = self._memory.direction(gradient, metric, 1 / self._beta)
            length = 1.0
            for _ in range(BACKTRACKS):
                x = np.maximum(state.x + length * direction, 0)
                x = x if self._cap is None else np.minimum(x, self._cap)
                slope = float(gradient @ (x - state.x))
                shrink = 0.3
                if slope < 0:
                    self.evaluations += 1
                    following = self._evaluate(x)
                    rise = math.inf if following is None else following.value - state.value
                    if following is not None and rise <= ARMIJO * slope:
                        self._memory.remember(x - state.x, following.gradient - gradient)
                        return following
                    shrink = min(max(slope / (2 * (slope - rise)), 0.1), 0.5)
                length *= shrink
            if not len(self._memory):
                return None
            self._memory.clear()
