"""The best proven bounds of a solve. Nothing else sets `lower`, `upper` or what is proved."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array
from ..objective import inner_duals, inverse
from ..problem import Problem
from ..program import Candidate, Program, scaled_dual
from ..result import Result, Status, relative_gap
from .dual import prove_lower
from .faces import find_faces
from .primal import Levels, prove_levels


class Bracket(ABC):
    """The best point with its `value`, and the best duals with the `bound` that they prove.

    Both are in the problem's own terms, before any frame.
    """

    def __init__(self, problem: Problem, program: Program) -> None:
        self.program, self.faces = program, find_faces(program)
        self._problem, self._maximise = problem, problem._maximise
        self.x: Array | None = None
        self.value = -math.inf if self._maximise else math.inf
        self.bound = math.inf if self._maximise else 0.0
        self.duals = [block.zero_dual() for block in program.blocks]
        self.violation = 0.0
        self._randomised, self._inherited = False, 0.0

    def offer(self, candidate: Candidate) -> None:
        """Keep whichever of the candidate's point and duals proves more than what is held."""
        if candidate.duals is not None:
            self._offer_duals(candidate.duals())
        if candidate.x is not None:
            claims = candidate.packing_level, candidate.covering_level
            gap = self._looseness(candidate)
            gap = 1.0 if math.isnan(gap) else max(gap, 0.0)
            self._offer_point(
                candidate.x, prove_levels(self.program, self.faces, candidate.x, claims, gap)
            )

    def adopt(self, result: Result) -> None:
        """Take over an earlier result of this problem, which `verify` has passed."""
        frame, lower_is_value = self._problem._frame, self._maximise
        self.bound = frame.inner_bounds(result.lower, result.upper)[lower_is_value]
        self.duals = inner_duals(self._problem, result.duals)
        if result.x is not None:
            self.x, self.value = frame.inner_point(result.x), frame.inner_value(result.value)
            self.violation, self._inherited = result.violation, result.failure_probability

    @abstractmethod
    def _offer_duals(self, duals: list[Array]) -> None: ...

    @abstractmethod
    def _offer_point(self, x: Array, levels: Levels) -> None: ...

    @abstractmethod
    def _looseness(self, candidate: Candidate) -> float:
        """How far the candidate's claims may be relaxed before that matters."""

    def _scaled(self, duals: list[Array], covering: float, packing: float) -> list[Array]:
        pairs = zip(self.program.blocks, duals, strict=False)
        return [scaled_dual(dual, packing if block.packing else covering) for block, dual in pairs]

    def _keep(self, x: Array, value: float, levels: Levels, violation: float = 0.0) -> None:
        if (value > self.value if self._maximise else value < self.value) and np.isfinite(x).all():
            self.x = x
            self.value = value
            self.violation = violation
            self._randomised = levels.randomised
            self._inherited = 0.0

    def bounds(self) -> tuple[float, float]:
        """The proven bounds on the optimum, in the terms of the problem's source."""
        if self._maximise:
            return self._problem._frame.bounds(self.value, max(self.bound, self.value))
        return self._problem._frame.bounds(min(self.bound, self.value), self.value)

    def verdict(self, tol: float) -> Status | None:
        """The status that is proved, if any is."""
        if self._maximise and self.value == math.inf:
            return Status.UNBOUNDED
        if self.bound == (-math.inf if self._maximise else math.inf):
            return Status.INFEASIBLE
        return Status.OPTIMAL if relative_gap(*self.bounds()) <= tol else None

    @property
    def failure_probability(self) -> float:
        return self.program.prover.chance.spent if self._randomised else self._inherited


class MixedBracket(Bracket):
    """For a problem whose optimum is μ or 1/μ, so that any point can be scaled to feasibility."""

    def __init__(self, problem: Problem, program: Program) -> None:
        super().__init__(problem, program)
        if self._maximise:
            self.x, self.value = np.zeros(program.d), 0.0

    @property
    def lower(self) -> float:
        """On μ."""
        return inverse(self.bound) if self._maximise else self.bound

    @property
    def upper(self) -> float:
        """On μ."""
        return inverse(self.value) if self._maximise else self.value

    def gap_between(self, lower: float, upper: float) -> float:
        """The problem's gap if μ had these bounds."""
        ends = (inverse(upper), inverse(lower)) if self._maximise else (lower, upper)
        return relative_gap(*self._problem._frame.bounds(*ends))

    def _looseness(self, candidate: Candidate) -> float:
        return replace(candidate, lower=self.lower).gap

    def _offer_duals(self, duals: list[Array]) -> None:
        lower, prices = prove_lower(self.program, self.faces, duals)
        if not lower > self.lower:
            return
        self.bound = inverse(lower) if self._maximise else lower
        # As Lagrange multipliers: the objective's own dual is 1, and no variable is overpaid.
        ratio, packing, covering = prices.least_ratio(), prices.packing_total, prices.covering_total
        if lower == math.inf and not (self._maximise and 0 < ratio < math.inf):
            self.duals = self._scaled(duals, 1 / covering, 1 / covering)
        elif self._maximise:
            self.duals = self._scaled(duals, 1 / covering, 1 / (ratio * covering))
        else:
            self.duals = self._scaled(duals, ratio / packing, 1 / packing)

    def _offer_point(self, x: Array, levels: Levels) -> None:
        if not (levels.covering > 0 and levels.packing < math.inf):
            return
        if self._maximise and (levels.packing == 0 or levels.covering == math.inf):
            self._keep(x / levels.covering, math.inf, levels)
            return
        point = x / (levels.packing if self._maximise else levels.covering)
        weights = self._problem._weights
        mu = levels.packing / levels.covering
        value = inverse(mu) if self._maximise else mu
        if weights is not None:
            value = float(weights @ point)
        self._keep(point, value, levels)
