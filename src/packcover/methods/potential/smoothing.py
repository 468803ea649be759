"""The smoothed objective F and its gradient from eigenpairs, and the schedule of its sharpness β.

With λ the eigenvalues of the packing sum P(x) and ν those of the covering sum C(x), each relative
to its bound, F(x) = (log Σ λ^β + log Σ ν^−β)/β, which tends to log(λmax/νmin) as β grows. Upper
bounds on x ("caps") are kept by projection, and count as one more λ, equal to 1. F's gradient is
p − c, where pᵢ = ⟨Pᵢ, Y⟩ and cᵢ = ⟨Cᵢ, Z⟩ for duals Y and Z with those eigenvectors.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...linalg.arrays import Array
from ...model.program import Prices, Program, Settings
from ...oracles.spectrum import Spectrum, SpectrumOracle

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


def next_beta(beta: float, state: State, cap: Array | None, lower: float, tol: float) -> float:
    """Return the β for the next iteration, given the best `lower` bound so far.

    The gap has two parts: log(mean_ratio/lower), which more steps at this β would close, and the
    part due to smoothing. β rises once the first is small beside the second.
    """
    smoothing = state.smoothing(cap)
    if (
        not (lower > 0 and beta < SHARPEST)
        or math.log(state.mean_ratio / lower) > BALANCE * smoothing
    ):
        return beta
    if (needed := smoothing / (BALANCE * tol)) >= 1.2:
        return beta * min(BETA_GROWTH, needed)
    # β suffices for tol. If the run still goes on, the caller needs a smaller gap than that.
    seems_done = state.packing_level(cap) < state.bottom * lower * (1 + 0.9 * tol)
    return 1.2 * beta if seems_done else beta


@dataclass(frozen=True, eq=False)
class State:
    """F at the point x, with each block's eigenpairs, the duals and their prices."""

    x: Array
    spectra: list[Spectrum]
    value: float  # NaN where only the gradient is known
    top: float  # the greatest packing eigenvalue, apart from the caps
    bottom: float  # the least covering eigenvalue
    mean_ratio: float  # the lower bound that the duals would give if x were F's minimiser
    duals: list[Array]
    prices: Prices

    @property
    def gradient(self) -> Array:
        """F's gradient p − c."""
        return self.prices.packing - self.prices.covering

    def packing_level(self, cap: Array | None) -> float:
        """Return the least μ for which x satisfies the packing blocks and x ≤ μ·cap."""
        return self.top if cap is None else max(self.top, float((self.x / cap).max()))

    def smoothing(self, cap: Array | None) -> float:
        """Return the part of the logarithmic gap that only a greater β can close."""
        return math.log(self.packing_level(cap) / self.bottom / self.mean_ratio)


class Potential:
    """Evaluates F with one eigenvalue oracle for each block. If `capped`, x has upper bounds."""

    def __init__(self, oracles: list[SpectrumOracle], capped: bool) -> None:
        self._oracles, self._capped = oracles, capped

    def widen(self) -> bool:
        """Ask every oracle for more or better eigenpairs, and return whether any had them."""
        return any([oracle.widen() for oracle in self._oracles])  # noqa: C419

    def margin(self, beta: float, gap: float, tol: float) -> float:
        """Return the factor by which inexact eigenpairs and rounding may move an eigenvalue."""
        return 1 + min(0.01 / beta, 0.02 * tol)

    def at(self, program: Program, x: Array, beta: float) -> State | None:
        """Return the state at x, or None where F is infinite."""
        pairs = zip(program.blocks, self._oracles, strict=True)
        spectra = [oracle.spectrum(block, x, beta) for block, oracle in pairs]
        return self._state(program, x, spectra, beta)

    def sharpened(self, program: Program, state: State, beta: float) -> State | None:
        """Return the state at the same x for a new β, from the known eigenpairs."""
        return self._state(program, state.x, state.spectra, beta)

    def top(self, program: Program, x: Array, beta: float) -> float:
        """Return the greatest eigenvalue of the packing blocks at x, or 0 if there are none."""
        pairs = zip(program.blocks, self._oracles, strict=True)
        spectra = [oracle.spectrum(block, x, beta) for block, oracle in pairs if block.packing]
        return max((float(spectrum.levels.max()) for spectrum in spectra), default=0.0)

    def _weigh(
        self, program: Program, spectra: list[Spectrum], beta: float
    ) -> tuple[float, float, float, list[Array], float]:
        """Return F, λmax, νmin, the eigenvectors' weights in the duals, and the caps' weight.

        The weights are F's derivatives, λ^(β−1)/Σ λ^β and ν^(−β−1)/Σ ν^−β. The powers are taken of
        ratios to the extreme eigenvalues, so that they cannot overflow.
        """
        pairs = list(zip(program.blocks, spectra, strict=True))
        top = max((float(s.levels.max()) for block, s in pairs if block.packing), default=0.0)
        bottom = min(float(s.levels.min(initial=math.inf)) for b, s in pairs if not b.packing)
        ceiling = max(top, 1.0 * self._capped)
        if not (0 < bottom < math.inf and 0 < ceiling < math.inf):
            return math.inf, top, 0.0, [], 0.0
        cap_weight = ceiling ** (1 - beta) if self._capped else 0.0
        sums, weights = [0.0, cap_weight / ceiling], []
        for block, spectrum in pairs:
            levels = spectrum.levels
            ratios = np.maximum(levels, 0) / ceiling if block.packing else bottom / levels
            powers = ratios ** (beta - 1 if block.packing else beta)
            sums[block.packing] += float(powers @ ratios if block.packing else powers.sum())
            weights.append(powers if block.packing else powers * ratios)
        units = [1 / (sums[False] * bottom), 1 / (sums[True] * ceiling)]
        weights = [w * units[b.packing] for w, b in zip(weights, program.blocks, strict=True)]
        value = math.log(ceiling / bottom) + math.log(sums[True] * sums[False]) / beta
        return value, top, bottom, weights, cap_weight * units[True]

    def _state(
        self, program: Program, x: Array, spectra: list[Spectrum], beta: float
    ) -> State | None:
        """Form the duals and their prices from the blocks' eigenpairs; None if F is infinite."""
        value, top, bottom, weights, cap_weight = self._weigh(program, spectra, beta)
        if value == math.inf:
            return None
        duals = [spectrum.dual(w) for spectrum, w in zip(spectra, weights, strict=True)]
        parts = (
            (block.packing, block.operator.price(dual), float(weight.sum()))
            for block, dual, weight in zip(program.blocks, duals, weights, strict=True)
        )
        prices = Prices.summed(program.d, parts)
        mean_ratio = prices.covering_total / (prices.packing_total + cap_weight)
        return State(x, spectra, value, top, bottom, mean_ratio, duals, prices)
