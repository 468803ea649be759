"""The paper's reduction from minimising μ to decision problems: bisection on log μ."""

from __future__ import annotations

import math

import numpy as np

from ...linalg.arrays import reciprocal
from ...model.program import Candidate, Candidates, Program, Settings
from .algorithm import NAME, Instance, with_search

# Each decision has the accuracy ε = min(WIDTH_SHARE·log(upper/lower), LARGEST_EPS).
WIDTH_SHARE, LARGEST_EPS = 0.25, 0.5
# The first x is multiplied by RESCALING, at most RESCALINGS times, until λmin(C(x)) is large enough
# for the oracle to tell it from zero.
RESCALING, RESCALINGS = 30.0, 8
# A decision that improves neither bound is repeated with half its ε, up to this many times.
HALVINGS = 3


def mmw(program: Program, settings: Settings) -> Candidates:
    """Yield the iterates of decision problems at the geometric mean of the two bounds on μ.

    The first bounds come from the paper's starting point, and from the duals 1/diag(B) of each
    block's bound B. They then move by what the iterates themselves claim, and not by a decision's
    verdict. So each decision is cut short as soon as one bound is within ε of its μ.
    """
    finest = min(settings.tol, LARGEST_EPS) / 3
    instance = Instance(program, finest, "auto", None, True, settings.rng)
    try:
        # The paper's upper bound is infinite where each Cᵢ is singular. That of any x > 0 is not.
        x = 1 / (program.d * instance.packing_norms)
        for _ in range(RESCALINGS):
            first, x = instance.candidate(instance.at(x)), x * RESCALING
            if first.upper < math.inf:
                break
        plain = [reciprocal(abs(block.bound.diagonal())) for block in program.blocks]
        second = Candidate(NAME, duals=lambda: plain, lower=program.prices(plain).lower())
        yield from (first, second)
        lower, upper = max(first.lower, second.lower), first.upper
        idle = 0
        while idle < HALVINGS and 0 < upper < math.inf:
            before, floor = (lower, upper), max(lower, 1e-6 * upper)
            instance.mu = math.sqrt(floor * upper)
            eps = min(WIDTH_SHARE * math.log(upper / floor), LARGEST_EPS) / 2**idle
            if not eps > 1e-12:
                return
            for point in with_search(instance, eps / 3):
                yield (candidate := instance.candidate(point))
                lower, upper = max(lower, candidate.lower), min(upper, candidate.upper)
                if upper <= (1 + eps) * instance.mu or lower > (1 - eps) * instance.mu:
                    break
            idle = idle + 1 if (lower, upper) == before else 0
    except np.linalg.LinAlgError:
        return
