"""The sketched potential by multiplicative steps with momentum, and no line search.

These steps are blind to curvature, and so are not misled where the duals live on a few coordinates.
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

# A step changes log x by this many times (c − p)/((c + p)·β), plus this share of the last step.
GAIN, MOMENTUM = 2.4, 0.82
# No variable falls below this share of the average, over β, from where it can soon rise again.
LEAST_SHARE = 0.3
# Prices below this share of the average are the series' error; following them would let levels
# rise in coordinates that no eigenvector watches.
PRICE_FLOOR = 1e-5
# When the gap stalls, the oracles are widened and the gain is cut by this factor. The method ends
# after this many such times with no room to widen.
GAIN_CUT, SETBACKS = 0.7, 4


def momentum(
    box: Box, potential: SketchedPotential, settings: Settings, first_stage_only: bool
) -> Generator[Candidate, None, tuple[Array, float]]:
    """Returns the last x and β."""
    program, guess = box.program, settings.start
    x: Array = np.ones(program.d) if guess is None else guess + 1e-3 * guess.mean()
    x = x if box.cap is None else x / float((x / box.cap).max())
    beta, gain, velocity = first_beta(settings), GAIN, np.zeros(program.d)
    lower, upper, stall, setbacks = 0.0, math.inf, Stall(30, 0.5), 0
    while setbacks < SETBACKS and (state := potential.at(program, x, beta)) is not None:
        bound, duals = best_lower(box, program, box.cap, x, state.duals, state.prices)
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
    total = state.prices.covering + state.prices.packing
    return np.asarray(-state.gradient / (total + PRICE_FLOOR * total.mean()))
