"""The best proven bounds of a solve. Nothing else sets `lower`, `upper` or what is proved."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array
from ..objective import inverse
from ..problem import Maximize, Problem
from ..program import Candidate, Program, scaled_dual
from ..result import Status, relative_gap
from .dual import prove_lower
from .faces import Faces
from .primal import Levels, prove_levels


class Bracket:
    """Bounds on μ for a problem's mixed form, and their reading in the problem's own terms."""

    def __init__(self, problem: Problem, program: Program, faces: Faces) -> None:
        self._problem, self._program, self._faces = problem, program, faces
        self._maximise = isinstance(problem, Maximize)
        self.lower, self.upper = 0.0, math.inf  # on μ
        self.x: Array | None = None
        self.value = 0.0 if self._maximise else math.inf  # of x, before any frame
        self.duals = [block.zero_dual() for block in program.blocks]
        self._randomised = False
        if self._maximise:
            self.x = np.zeros(program.d)

    def offer(self, candidate: Candidate) -> None:
        """Keep whichever of the candidate's point and duals proves more than what is held."""
        if candidate.duals is not None:
            self._offer_duals(candidate.duals())
        if candidate.x is not None:
            claims = candidate.packing_level, candidate.covering_level
            gap = replace(candidate, lower=self.lower).gap
            gap = 1.0 if math.isnan(gap) else max(gap, 0.0)
            self._offer_point(candidate.x, prove_levels(self._program, self._faces, candidate.x, claims, gap))

    def _offer_duals(self, duals: list[Array]) -> None:
        lower, prices = prove_lower(self._program, self._faces, duals)
        if not lower > self.lower:
            return
        # As Lagrange multipliers: the objective's own dual is 1, and no variable is overpaid.
        ratio = prices.least_ratio()
        if lower == math.inf and not (self._maximise and 0 < ratio < math.inf):
            weights = [1 / prices.covering_total] * 2
        elif self._maximise:
            weights = [1 / float(duals[-1][0]), 1 / (ratio * float(duals[-1][0]))]
        else:
            weights = [ratio / prices.packing_total, 1 / prices.packing_total]
        blocks = self._program.blocks
        scaled = [scaled_dual(y, weights[block.packing]) for block, y in zip(blocks, duals, strict=True)]
        self.lower, self.duals = lower, scaled

    def _offer_point(self, x: Array, levels: Levels) -> None:
        if not (levels.covering > 0 and levels.packing < math.inf):
            return
        if self._maximise and levels.packing == 0:
            point, value = x / levels.covering, math.inf
        else:
            point = x / (levels.packing if self._maximise else levels.covering)
            weights = self._problem._weights
            value = levels.packing / levels.covering if weights is None else float(weights @ point)
        upper = inverse(value) if self._maximise else value
        if upper < self.upper and np.isfinite(point).all():
            self.upper, self.x, self.value, self._randomised = upper, point, value, levels.randomised

    def bounds(self) -> tuple[float, float]:
        """The proven bounds on the problem's optimum."""
        ends = (self.value, inverse(self.lower)) if self._maximise else (self.lower, self.value)
        return self._problem._frame.bounds(min(ends), ends[1])

    def gap_between(self, lower: float, upper: float) -> float:
        """The problem's gap if μ had these bounds."""
        ends = (inverse(upper), inverse(lower)) if self._maximise else (lower, upper)
        return relative_gap(*self._problem._frame.bounds(*ends))

    def verdict(self, tol: float) -> Status | None:
        """The status that is proved, if any is."""
        if self._maximise and self.value == math.inf:
            return Status.UNBOUNDED
        if not self._maximise and self.lower == math.inf:
            return Status.INFEASIBLE
        return Status.OPTIMAL if relative_gap(*self.bounds()) <= tol else None

    @property
    def failure_probability(self) -> float:
        return self._program.prover.chance.spent if self._randomised else 0.0
