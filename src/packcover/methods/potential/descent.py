"""Projected L-BFGS on the smoothed objective F, while its sharpness β rises.

F approximates log(λmax(P(x))/λmin(C(x))) to within about 1/β, for the packing sum P and the
covering sum C. Its gradient is p − c, the packing and covering prices of its duals, and those duals
also give a lower bound on the optimum. Upper bounds on x ("caps") are kept by projection.
"""

from __future__ import annotations

from ...linalg.arrays import Array
from ...model.program import Candidates
from ..method import Stall
from .lbfgs import Memory
from .smoothing import BETA_GROWTH, SHARPEST, Potential
from .stepping import Region, step


def descend(potential: Potential, x: Array, beta: float) -> Candidates:
    """Yield a candidate for each L-BFGS iteration from x, until no progress can be made.

    β rises once the point is nearly stationary. If a step fails or the gap stalls, the oracles are
    asked for more eigenpairs or sketch columns. If they have no more, a failed step raises β.
    """
    region, memory = Region(potential.box.program, potential.box.cap), Memory(len(x))
    x = region.entered(x)
    state = potential.at(x, beta) or (potential.at(x, beta) if potential.widen() else None)
    stall, idle, failed = Stall(500), Stall(20, 0.5), False  # to end the run, and to widen
    while state is not None and not stall.is_over:
        yield potential.candidate(state, beta)
        stall.note(gap := potential.gap(state.upper))
        idle.note(gap)
        sharper = beta * BETA_GROWTH if failed else potential.next_beta(state, beta)
        has_risen, beta = sharper > beta, sharper
        if has_risen and (state := potential.at(state.x, beta, state.spectra)) is None:
            return
        following, failed = step(potential, state, region, memory, beta), False
        if (following is None or idle.is_over) and potential.widen():
            following = potential.at((following or state).x, beta)
            stall.restart()
            idle.restart()
        elif following is None:  # go on if a new β has given, or could give, better duals
            failed = not has_risen and beta < SHARPEST and state.smoothing > 0.1 * min(gap, 1)
            following = state if failed or has_risen else None
        state = following
