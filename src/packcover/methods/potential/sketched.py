"""The gradient of the smoothed objective, where some blocks are estimated by random sketches.

The objective approximates log(λmax(P(x))/λmin(C(x))), by duals that weight each eigenvector with
λ^β in the packing sum P and with λ^−β in the covering sum C. A sketch estimates those duals, but
not the objective's value.
"""

from __future__ import annotations

import math

from ...linalg.arrays import Array
from ...model.program import Prices, Program, scaled_dual
from ...oracles.soft import Oracle, soft_extreme
from ..method import MARGIN_SHARE
from .smoothing import State

# The error of a sketch's Chebyshev series, relative to the series' largest value.
SERIES_ACCURACY = 2e-4


class SketchedPotential:
    """Evaluates the gradient with one oracle for each block. If `capped`, x has upper bounds."""

    def __init__(self, oracles: list[Oracle], capped: bool) -> None:
        self._oracles, self._capped = oracles, capped

    def widen(self) -> bool:
        """Ask every oracle for more columns or eigenpairs, and return whether any had more."""
        return any([oracle.widen() for oracle in self._oracles])  # noqa: C419

    def margin(self, beta: float, gap: float, tol: float) -> float:
        """Return the factor by which a candidate worsens the estimated extreme eigenvalues."""
        return 1 + MARGIN_SHARE * min(max(gap, tol), 1)

    def sharpened(self, program: Program, state: State, beta: float) -> State | None:
        """Return the state at the same x for a new β, which takes a new sketch."""
        return self.at(program, state.x, beta)

    def at(self, program: Program, x: Array, beta: float) -> State | None:
        """Return the duals and their prices at x, or None if a covering sum is singular.

        Each block's dual is weighted by how close its extreme eigenvalue is to its side's. Bounds
        on x count as one more packing eigenvalue, equal to 1. The duals are then scaled so that
        x·c = 1, and x·p plus the bounds' weight is 1. The state's value is NaN.
        """
        pairs = []
        for oracle, block in zip(self._oracles, program.blocks, strict=True):
            soft = soft_extreme(oracle, block, x, beta, SERIES_ACCURACY)
            if soft is None:
                return None
            pairs.append((block, soft))
        top = max((soft.extreme for block, soft in pairs if block.packing), default=0.0)
        bottom = min(soft.extreme for block, soft in pairs if not block.packing)
        ceiling = max(top, 1.0 * self._capped)
        shares = [
            (soft.extreme / ceiling if block.packing else bottom / soft.extreme) ** beta
            for block, soft in pairs
        ]
        cap_weight = ceiling**-beta if self._capped else 0.0
        parts = (
            (block.packing, share * block.operator.price(soft.dual), share * soft.total)
            for (block, soft), share in zip(pairs, shares, strict=True)
        )
        raw = Prices.summed(len(x), parts)
        sizes = [float(x @ raw.covering), float(x @ raw.packing) + cap_weight]
        if not (min(sizes) > 0 and raw.covering_total > 0):
            return None
        duals = [
            scaled_dual(soft.dual, share / sizes[block.packing])
            for (block, soft), share in zip(pairs, shares, strict=True)
        ]
        prices = Prices(
            raw.packing / sizes[True],
            raw.covering / sizes[False],
            raw.packing_total / sizes[True],
            raw.covering_total / sizes[False],
        )
        mean_ratio = prices.covering_total / (prices.packing_total + cap_weight / sizes[True])
        return State(x, [], math.nan, top, bottom, mean_ratio, duals, prices)
