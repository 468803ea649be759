"""Projected L-BFGS on the smoothed objective F, while its sharpness β rises.

F approximates log(λmax(P(x))/λmin(C(x))) to within about 1/β, for the packing sum P and the
covering sum C. Its gradient is p − c, the packing and covering prices of its duals, and those duals
also give a lower bound on the optimum. Upper bounds on x ("caps") are kept by projection.
"""

from __future__ import annotations

import math

from ...linalg.arrays import Array
from ...model.program import Candidate, Candidates
from ..box import Box
from ..method import Stall
from ..repair import best_lower
from .lbfgs import Memory
from .sketched import SketchedPotential
from .smoothing import BETA_GROWTH, NAME, SHARPEST, Potential, State, next_beta
from .stepping import Region, step


def descend(
    box: Box, potential: Potential | SketchedPotential, start: Array, beta: float, tol: float
) -> Candidates:
    """Yield a candidate for each L-BFGS iteration from `start`, until no progress can be made.

    β rises once the point is nearly stationary. If a step fails or the gap stalls, the oracles are
    asked for more eigenpairs or sketch columns. If they have no more, a failed step raises β.
    """
    program, cap = box.program, box.cap
    region, memory, lower = Region(program, cap), Memory(program.d), 0.0

    def evaluate(x: Array) -> State | None:
        return potential.at(program, x, beta)

    state = evaluate(x := region.entered(start)) or (evaluate(x) if potential.widen() else None)
    stall, idle, failed = Stall(500), Stall(20, 0.5), False  # to end the run, and to widen
    while state is not None and not stall.is_over:
        bound, duals = best_lower(box, state.x, state.duals, state.prices)
        top, lower = state.packing_level(cap), max(lower, bound)
        gap = top / state.bottom / lower - 1 if lower > 0 else math.inf
        margin = potential.margin(beta, gap, tol)
        yield Candidate(NAME, state.x, top * margin, state.bottom / margin, duals, bound)
        stall.note(gap)
        idle.note(gap)
        growth = BETA_GROWTH if failed else next_beta(beta, state, cap, lower, tol) / beta
        if growth > 1:
            memory.sharpen(growth)
            if (state := potential.sharpened(program, state, beta := beta * growth)) is None:
                return
        following, failed = step(state, region, memory, beta, evaluate), False
        if (following is None or idle.is_over) and potential.widen():
            following = evaluate((following or state).x)
            stall.restart()
            idle.restart()
        elif following is None:  # go on if a new β has given, or could give, better duals
            failed = growth == 1 and beta < SHARPEST and state.smoothing(cap) > 0.1 * min(gap, 1)
            following = state if failed or growth > 1 else None
        state = following
