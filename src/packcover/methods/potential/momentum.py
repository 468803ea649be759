"""Multiplicative steps with momentum on the smoothed objective, when its gradient is sketched.

The objective approximates log(λmax(P(x))/λmin(C(x))) to within about 1/β, and its gradient is
p − c, the packing and covering prices of its duals. A sketch gives no value, so there is no line
search. The steps use no curvature, and so are not misled where the duals sit on a few coordinates.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ...linalg.arrays import Array
from ...model.program import Candidate, Settings
from ..box import Box
from ..method import Stall
from ..repair import best_lower
from .sketched import SketchedPotential
from .smoothing import NAME, State, first_beta, next_beta

# Δ(log x) = GAIN·(c − p)/((c + p)·β) + MOMENTUM·(the previous Δ).
GAIN, MOMENTUM = 2.4, 0.82
# xᵢ ≥ (LEAST_SHARE/β)·min(1/(d·pᵢ), mean(x)), from where a variable can soon rise again.
LEAST_SHARE = 0.3
# PRICE_FLOOR·mean(c + p) is added to the denominator c + p. Smaller prices are the Chebyshev
# series' error, and following them would move variables that no extreme eigenvector sees.
PRICE_FLOOR = 1e-5
# At a stall the sketches are widened and the gain is multiplied by GAIN_CUT. The run ends after
# SETBACKS stalls at which they could not be widened.
GAIN_CUT, SETBACKS = 0.7, 4


def momentum(
    box: Box, potential: SketchedPotential, settings: Settings, first_stage_only: bool
) -> Generator[Candidate, None, tuple[Array, float]]:
    """Yield a candidate for each heavy-ball step on log x, and return the last x and β.

    With `first_stage_only`, the run ends as soon as β is due to rise or the gap stalls.
    """
    program, guess = box.program, settings.start
    x: Array = np.ones(program.d) if guess is None else guess + 1e-3 * guess.mean()
    x = x if box.cap is None else x / float((x / box.cap).max())
    beta, gain, velocity = first_beta(settings), GAIN, np.zeros(program.d)
    lower, upper, stall, setbacks = 0.0, math.inf, Stall(30, 0.5), 0
    while setbacks < SETBACKS and (state := potential.at(program, x, beta)) is not None:
        bound, duals = best_lower(box, x, state.duals, state.prices)
        top = state.packing_level(box.cap)
        lower, upper = max(lower, bound), min(upper, top / state.bottom)
        gap = upper / lower - 1 if lower > 0 else math.inf
        margin = potential.margin(beta, gap, settings.tol)
        yield Candidate(NAME, x, top * margin, state.bottom / margin, duals, bound)
        stall.note(gap)
        sharper = next_beta(beta, state, box.cap, lower, settings.tol)
        if first_stage_only and (sharper > beta or stall.is_over):
            return x, sharper
        if stall.is_over and sharper == beta:
            stall.restart()
            setbacks, gain = setbacks + (not potential.widen()), gain * GAIN_CUT
        beta, velocity = sharper, velocity * (beta / sharper)
        velocity = MOMENTUM * velocity + gain / beta * _imbalance(state)
        floor = LEAST_SHARE / beta / np.maximum(len(x) * state.prices.packing, 1 / x.mean())
        x = np.maximum(x * np.exp(velocity), floor)
        x = x if box.cap is None else np.minimum(x, box.cap)
    return x, beta


def _imbalance(state: State) -> Array:
    """Return (c − p)/(c + p), the relative negative gradient, with a floor on the denominator."""
    total = state.prices.covering + state.prices.packing
    return np.asarray(-state.gradient / (total + PRICE_FLOOR * total.mean()))
