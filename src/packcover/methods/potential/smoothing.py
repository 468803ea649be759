"""The smoothed objective F with its gradient, and the schedule of its sharpness β.

With λ the eigenvalues of the packing sum P(x) and ν those of the covering sum C(x), each relative
to its bound, F(x) = (log Σ λ^β + log Σ ν^−β)/β, which tends to log(λmax/νmin) as β grows. Upper
bounds on x ("caps") are kept by projection, and count as one more λ, equal to 1. F's gradient is
p − c, where pᵢ = ⟨Pᵢ, Y⟩ and cᵢ = ⟨Cᵢ, Z⟩ for duals Y and Z with those eigenvectors. Where
a block's dual comes from a random sketch, the gradient is estimated and F itself is not known.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...linalg.arrays import Array
from ...model.program import Candidate, Prices, Settings, scaled_dual
from ...oracles.sketch import Sketch
from ...oracles.spectrum import Spectrum, SpectrumOracle
from ..box import Box
from ..method import MARGIN_SHARE
from ..repair import best_lower

NAME = "potential"
# β starts at FIRST_BETA and is multiplied by at most BETA_GROWTH at a time. Beyond SHARPEST it
# would magnify nothing but rounding.
FIRST_BETA, BETA_GROWTH, SHARPEST = 6.0, 2.5, 1e13
# β rises once the gap due to non-stationarity is below BALANCE·(the gap due to smoothing), and only
# until the latter is BALANCE·tol.
BALANCE = 0.55


def first_beta(settings: Settings) -> float:
    """Return the first β. A warm start begins with 1/gap, so as not to lose its accuracy."""
    if settings.start is None:
        return FIRST_BETA
    return 1 / min(max(settings.start_gap, settings.tol), 0.1)


@dataclass(frozen=True, eq=False)
class State:
    """F at the point x, with each block's eigenpairs, the duals and their prices."""

    x: Array
    spectra: list[Spectrum]
    value: float  # NaN where only the gradient is known
    top: float  # the greatest packing eigenvalue, apart from the caps
    packing_level: float  # the least μ for which x satisfies the packing blocks and x ≤ μ·cap
    bottom: float  # the least covering eigenvalue
    mean_ratio: float  # the lower bound that the duals would give if x were F's minimiser
    duals: list[Array]
    prices: Prices

    @property
    def gradient(self) -> Array:
        """F's gradient p − c."""
        return self.prices.packing - self.prices.covering

    @property
    def upper(self) -> float:
        """The upper bound on μ that x gives."""
        return self.packing_level / self.bottom

    @property
    def smoothing(self) -> float:
        """The part of the logarithmic gap that only a greater β can close."""
        return math.log(self.upper / self.mean_ratio)


class Potential:
    """Evaluates F on `box.program`, which lacks the caps, with an oracle for each of its blocks."""

    def __init__(self, box: Box, oracles: list[SpectrumOracle], tol: float) -> None:
        self.box, self.tol, self._oracles = box, tol, oracles
        self.is_sketched = any(isinstance(oracle, Sketch) for oracle in oracles)
        self.lower = 0.0  # the best lower bound of any candidate

    def widen(self) -> bool:
        """Ask every oracle for more eigenpairs or sketch columns; return whether any had more."""
        return any([oracle.widen() for oracle in self._oracles])  # noqa: C419

    def candidate(self, state: State, beta: float) -> Candidate:
        """Return x and the repaired duals as a candidate, and update `lower`.

        The extreme eigenvalues are claimed with a margin for the oracles' errors.
        """
        bound, duals = best_lower(self.box, state.x, state.duals, state.prices)
        self.lower = max(self.lower, bound)
        margin = 1 + min(0.01 / beta, 0.02 * self.tol)
        if self.is_sketched:
            margin = 1 + MARGIN_SHARE * min(max(self.gap(state.upper), self.tol), 1)
        top, bottom = state.packing_level * margin, state.bottom / margin
        return Candidate(NAME, state.x, top, bottom, duals, bound)

    def gap(self, upper: float) -> float:
        """Return the relative gap between this upper bound and the best lower one."""
        return upper / self.lower - 1 if self.lower > 0 else math.inf

    def next_beta(self, state: State, beta: float) -> float:
        """Return the β for the iteration after `state`.

        The gap has two parts: log(mean_ratio/lower), which more steps at this β would close, and
        the part due to smoothing. β rises once the first is small beside the second.
        """
        if not (self.lower > 0 and beta < SHARPEST):
            return beta
        if math.log(state.mean_ratio / self.lower) > BALANCE * state.smoothing:
            return beta
        if (needed := state.smoothing / (BALANCE * self.tol)) >= 1.2:
            return beta * min(BETA_GROWTH, needed)
        # β suffices for tol. If the run still goes on, the caller needs a smaller gap than that.
        return 1.2 * beta if self.gap(state.upper) < 0.9 * self.tol else beta

    def top(self, x: Array, beta: float) -> float:
        """Return the greatest eigenvalue of the packing blocks at x, or 0 if there are none."""
        pairs = zip(self.box.program.blocks, self._oracles, strict=True)
        spectra = [oracle.spectrum(block, x, beta) for block, oracle in pairs if block.packing]
        return max((float(spectrum.levels.max()) for spectrum in spectra), default=0.0)

    def at(self, x: Array, beta: float, spectra: list[Spectrum] | None = None) -> State | None:
        """Return the state at x, or None where F is infinite.

        The duals weight each eigenvector by F's derivative, λ^(β−1)/Σ λ^β or ν^(−β−1)/Σ ν^−β. The
        powers are taken of ratios to the extreme eigenvalues, so that they cannot overflow, and the
        sums are then x·p and x·c. `spectra` are those of x at a smaller β, if they are known. They
        are used again unless a block is sketched. A sketch has the powers λ^β or ν^−β built in.
        """
        blocks, cap = self.box.program.blocks, self.box.cap
        if spectra is None or self.is_sketched:
            spectra = [o.spectrum(b, x, beta) for b, o in zip(blocks, self._oracles, strict=True)]
        pairs = list(zip(blocks, spectra, strict=True))
        top = max((float(s.levels.max()) for block, s in pairs if block.packing), default=0.0)
        bottom = min(float(s.levels.min(initial=math.inf)) for b, s in pairs if not b.packing)
        ceiling = top if cap is None else max(top, 1.0)
        if not (0 < bottom < math.inf and 0 < ceiling < math.inf):
            return None
        duals, parts = [], []
        for block, spectrum in pairs:
            if block.packing:
                weights = (np.maximum(spectrum.levels, 0) / ceiling) ** (beta - 1)
            else:
                weights = (bottom / spectrum.levels) ** (beta + 1)
            duals.append(spectrum.dual(weights))
            total = spectrum.scale * float(weights.sum())
            parts.append((block.packing, block.operator.price(duals[-1]), total))
        raw, cap_weight = (
            Prices.summed(len(x), parts),
            0.0 if cap is None else ceiling ** (1 - beta),
        )
        packed, covered = float(x @ raw.packing) + cap_weight, float(x @ raw.covering)
        if not (packed > 0 and covered > 0 and raw.covering_total > 0):
            return None
        units = 1 / covered, 1 / packed
        duals = [scaled_dual(y, units[b.packing]) for b, y in zip(blocks, duals, strict=True)]
        totals = raw.packing_total / packed, raw.covering_total / covered
        prices = Prices(raw.packing / packed, raw.covering / covered, *totals)
        value = math.log(ceiling / bottom) + math.log(packed / ceiling * covered / bottom) / beta
        level = top if cap is None else max(top, float((x / cap).max()))
        mean_ratio = prices.covering_total / (prices.packing_total + cap_weight / packed)
        value = math.nan if self.is_sketched else value
        return State(x, spectra, value, top, level, bottom, mean_ratio, duals, prices)
