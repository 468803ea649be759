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
from ..method import Stall
from .smoothing import Potential, State, first_beta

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
    potential: Potential, settings: Settings, first_stage_only: bool
) -> Generator[Candidate, None, tuple[Array, float]]:
    """Yield a candidate for each heavy-ball step on log x, and return the last x and β.

    x is kept above a floor, and below any upper bounds `cap`. With `first_stage_only`, the run ends
    as soon as β is due to rise or the gap stalls.
    """
    cap, d, guess = potential.box.cap, potential.box.program.d, settings.start
    x: Array = np.ones(d) if guess is None else guess + 1e-3 * guess.mean()
    x = x if cap is None else x / float((x / cap).max())
    beta, gain, velocity = first_beta(settings), GAIN, np.zeros(d)
    upper, stall, setbacks = math.inf, Stall(30, 0.5), 0
    while setbacks < SETBACKS and (state := potential.at(x, beta)) is not None:
        yield potential.candidate(state, beta)
        stall.note(potential.gap(upper := min(upper, state.upper)))
        sharper = potential.next_beta(state, beta)
        if first_stage_only and (sharper > beta or stall.is_over):
            return x, sharper
        if stall.is_over and sharper == beta:
            stall.restart()
            setbacks, gain = setbacks + (not potential.widen()), gain * GAIN_CUT
        beta, velocity = sharper, velocity * (beta / sharper)
        velocity = MOMENTUM * velocity + gain / beta * _imbalance(state)
        floor = LEAST_SHARE / beta / np.maximum(len(x) * state.prices.packing, 1 / x.mean())
        x = np.maximum(x * np.exp(velocity), floor)
        x = x if cap is None else np.minimum(x, cap)
    return x, beta


def _imbalance(state: State) -> Array:
    """Return (c − p)/(c + p), the relative negative gradient, with a floor on the denominator."""
    total = state.prices.covering + state.prices.packing
    return np.asarray(-state.gradient / (total + PRICE_FLOOR * total.mean()))
