"""The potential with sketched gradients: multiplicative steps with momentum, and no line search.

A sketch's prices are not the gradient of any function that it can evaluate. But where they
balance they prove a bound, so the step only has to lead there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from ..oracles.sketch import Sketch
from ..oracles.spectrum import SpectrumOracle
from ..program import Block, Candidate, Candidates, Prices, Settings, scaled_dual
from .box import Box
from .repair import best_lower

NAME = "potential"
FIRST_BETA, BETA_GROWTH = 8.0, 2.5
# β rises once the duals' imbalance is this share of the smoothing's own gap.
BALANCE = 0.5
# A step changes log x by this many times (c − p)/((c + p)·β), plus this share of the last step.
GAIN, MOMENTUM = 2.2, 0.75
# Prices below this share of the average are the series' error; following them would let levels
# rise in coordinates that no eigenvector watches.
PRICE_FLOOR = 0.001
# No variable falls below this share of the average, over β, from where it can soon rise again.
LEAST_SHARE = 0.3
# The error of the sketch's series, relative to its largest value.
SERIES_ACCURACY = 1e-3
# Levels are claimed this share of the gap beyond their estimates, which err on the good side.
MARGIN_SHARE = 0.05
# The oracles are widened once this many iterations, or half of all so far, have gained nothing.
PATIENCE = 30

Oracle = Sketch | SpectrumOracle


@dataclass(frozen=True, eq=False)
class _Soft:
    extreme: float
    dual: Array  # weights the extreme level by 1, and the others by their ratio to it to the β
    mass: float  # its pairing with the bound


def _soft(oracle: Oracle, block: Block, x: Array, beta: float) -> _Soft | None:
    power = beta if block.packing else -beta
    if isinstance(oracle, Sketch):
        factor = oracle.factor(
            x, lambda levels, at: power * np.log(np.maximum(levels, 0) / at), beta, SERIES_ACCURACY
        )
        return None if factor is None else _Soft(oracle.extreme, factor, block.bound.pair(factor))
    spectrum = oracle.spectrum(block, x, beta)
    extreme = float(spectrum.levels.max() if block.packing else spectrum.levels.min())
    if not 0 < extreme < math.inf:
        return None
    weights = (np.maximum(spectrum.levels, 0) / extreme) ** power
    return _Soft(extreme, spectrum.dual(weights), float(weights.sum()))


class Momentum:
    def __init__(self, box: Box, oracles: list[Oracle], settings: Settings) -> None:
        self._box, self._oracles, self._settings = box, oracles, settings
        self._program, self._cap = box.program, box.cap
        self._beta, self._gain = FIRST_BETA, GAIN

    def run(self) -> Candidates:
        x, velocity = self._start(), np.zeros(self._program.d)
        lower, upper, best, improved, iteration, setbacks = 0.0, math.inf, math.inf, 0, 0, 0
        while setbacks < 4 and (found := self._evaluate(x)) is not None:
            iteration += 1
            top, bottom, duals, prices, mean_ratio = found
            bound, lifted = best_lower(self._box, self._program, self._cap, x, duals, prices)
            lower, upper = max(lower, bound), min(upper, top / bottom)
            gap = upper / lower - 1 if lower > 0 else math.inf
            margin = 1 + MARGIN_SHARE * min(max(gap, self._settings.tol), 1)
            yield Candidate(NAME, x, top * margin, bottom / margin, lifted, bound)
            if gap < 0.95 * best:
                best, improved, setbacks = gap, iteration, 0
            smoothing = math.log(top / bottom / mean_ratio)
            if (
                lower > 0
                and math.log(mean_ratio / lower) <= BALANCE * smoothing
                and self._beta < 1e7
            ):
                factor = min(BETA_GROWTH, max(smoothing / (0.5 * self._settings.tol), 1.0))
                self._beta, velocity = self._beta * factor, velocity / factor
            elif iteration - improved > max(PATIENCE, improved // 2):
                improved, setbacks = iteration, setbacks + (not self._widen())
                self._gain *= 0.7
            p, c = prices.packing, prices.covering
            velocity = MOMENTUM * velocity + self._gain / self._beta * (c - p) / (
                c + p + PRICE_FLOOR * float((c + p).mean())
            )
            x = self._projected(x * np.exp(velocity), p)

    def _start(self) -> Array:
        guess = self._settings.start
        x: Array = np.ones(self._program.d) if guess is None else guess + 1e-3 * guess.mean()
        if guess is not None:
            self._beta = max(
                FIRST_BETA, 1 / min(max(self._settings.start_gap, self._settings.tol), 0.1)
            )
        return x if self._cap is None else x / float((x / self._cap).max())

    def _projected(self, x: Array, prices: Array) -> Array:
        x = np.maximum(x, LEAST_SHARE / self._beta / np.maximum(len(x) * prices, 1 / x.mean()))
        return x if self._cap is None else np.asarray(np.minimum(x, self._cap))

    def _widen(self) -> bool:
        return any([oracle.widen() for oracle in self._oracles])  # noqa: C419

    def _evaluate(self, x: Array) -> tuple[float, float, list[Array], Prices, float] | None:
        """The extreme levels, duals and prices with x·p + the caps' weight = x·c = 1,
        and their mean ratio.
        """
        blocks, beta = self._program.blocks, self._beta
        found = [
            _soft(oracle, block, x, beta)
            for oracle, block in zip(self._oracles, blocks, strict=True)
        ]
        softs = [soft for soft in found if soft is not None]
        if len(softs) < len(blocks):
            return None
        pairs = list(zip(blocks, softs, strict=True))
        top = max((soft.extreme for block, soft in pairs if block.packing), default=0.0)
        bottom = min(soft.extreme for block, soft in pairs if not block.packing)
        ceiling = top if self._cap is None else max(top, 1.0)
        shares = [
            (soft.extreme / ceiling if block.packing else bottom / soft.extreme) ** beta
            for block, soft in pairs
        ]
        cap_weight = 0.0 if self._cap is None else ceiling**-beta
        sums, totals = [np.zeros(len(x)), np.zeros(len(x))], [0.0, 0.0]
        for (block, soft), share in zip(pairs, shares, strict=True):
            sums[block.packing] += share * block.operator.price(soft.dual)
            totals[block.packing] += share * soft.mass
        units = [1 / float(x @ sums[False]), 1 / (float(x @ sums[True]) + cap_weight)]
        duals = [
            scaled_dual(soft.dual, share * units[block.packing])
            for (block, soft), share in zip(pairs, shares, strict=True)
        ]
        prices = Prices(
            sums[True] * units[True],
            sums[False] * units[False],
            totals[True] * units[True],
            totals[False] * units[False],
        )
        mean_ratio = prices.covering_total / (prices.packing_total + cap_weight * units[True])
        if not 0 < mean_ratio < math.inf:
            return None
        if self._cap is not None:
            top = max(top, float((x / self._cap).max()))
        return top, bottom, duals, prices, mean_ratio
