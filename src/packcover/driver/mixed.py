"""The search for a problem in which every point can be scaled to feasibility.

Such a problem is a mixed program: minimise μ subject to P(x) ⪯ μ·Bp and C(x) ⪰ Bc, with any
objective as one more row. A method works on the presolved program, whose μ is `presolve.unit` times
the problem's. It proposes candidates: points and duals with the bounds that it claims for them. A
proof costs several iterations, so the best claims wait, and go to the bracket only now and then.
The bracket proves what it is offered, and keeps the best bounds on μ as `lower` and `upper`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..certificate.bracket import Bracket, MixedBracket
from ..linalg.arrays import reciprocal
from ..linalg.definite import Prover
from ..linalg.dense import EXACT_SIDE
from ..model.formulation import Formulation
from ..model.program import Candidate, Candidates, Program, Proposer, Settings
from ..reductions.presolve import Presolve

# Before the end, a proof is due once the claimed gap < (the gap at the last proof)/PACE. If the
# solve is watched, SLOW_PACE will do once UNPROVED_SHARE of its iterations have passed since then.
PACE, SLOW_PACE, UNPROVED_SHARE = 2.5, 1.1, 0.2
# Unwatched, those proofs are at least SMALL_SPACING iterations apart. If a block takes over
# SMALL_WORK flops or has n > EXACT_SIDE, proof k + 1 waits for LARGE_SPACING·2ᵏ iterations instead.
SMALL_SPACING, LARGE_SPACING, SMALL_WORK = 12, 40, 2e7
# After the k-th proof that falls short of tol, the next waits for 2ᵏ iterations, or until the
# claimed gap has fallen by the factor RETRY.
RETRY = 0.8
# A warm start's duals are used too if its proved gap < RESUMED_GAP.
RESUMED_GAP = 0.5


def _spacing(program: Program) -> int:
    """The least number of iterations between proofs, which is more where a proof costs more."""
    is_large = any(block.n > EXACT_SIDE for block in program.matrix_blocks)
    is_large |= any(block.operator.work > SMALL_WORK for block in program.blocks)
    return LARGE_SPACING if is_large else SMALL_SPACING


class MixedSearch:
    """Runs a method, holds its best unproved claims, and keeps the proved ones in `bracket`.

    If the solve is `watched`, by a callback or a display, claims are proved more often.
    """

    def __init__(
        self, problem: Formulation, settings: Settings, prover: Prover, watched: bool
    ) -> None:
        self._settings = settings
        self.bracket, self.presolve = self._prepared(problem, prover)
        self.method, self.has_objective = "presolve", problem.objective.weights is not None
        # The candidates with the best claims that still wait for a proof.
        self._point: Candidate | None = None
        self._duals: Candidate | None = None
        self._latest: Candidate | None = None  # of the points that seemed worse than `_point`
        # Iterations: in all, since the last proof, and at least between proofs above tol.
        self._done, self._unproved = 0, 0
        self._spacing = 0 if watched else _spacing(self.bracket.program)
        self._last_gap = math.inf  # that was claimed at the last proof
        # A claim within tol is proved if it is within `_due_gap`, or after `_wait` iterations.
        self._due_gap, self._wait = settings.tol, 0
        if self.presolve.answer is not None:
            self.bracket.offer(self.presolve.answer)

    def _prepared(self, problem: Formulation, prover: Prover) -> tuple[Bracket, Presolve]:
        """The bracket and the presolve for this kind of problem."""
        bracket = MixedBracket(problem, problem.program(prover), self._settings.tol)
        return bracket, Presolve(bracket.program, bracket.faces)

    def start_from(self, start: Candidate) -> None:
        """Prove what a warm start offers, and hand it to the method in the presolved variables.

        Its duals are handed over too if it is already close to optimal.
        """
        self.bracket.offer(start)
        if start.x is not None and self.presolve.program is not None:
            reduced, lower = self.presolve.reduce_point(start.x), self.bracket.lower
            gap = self.bracket.upper / lower - 1 if lower > 0 else math.inf
            self.method = start.method
            is_known = gap < RESUMED_GAP and reduced.any()
            duals = self.presolve.reduce_duals(start.duals()) if is_known and start.duals else None
            point = reduced if reduced.any() else None
            self._settings = replace(self._settings, start=point, start_gap=gap, start_duals=duals)

    def iterations(self, method: Proposer) -> Iterator[float]:
        """Run the method, and yield the gap between the best claims after each iteration."""
        return map(self.consider, self.candidates(method))

    def candidates(self, method: Proposer) -> Candidates:
        """The method's candidates for the presolved program; none if presolve has settled it."""
        reduced = self.presolve.program
        return iter(()) if reduced is None else method(reduced, self._settings)

    def consider(self, candidate: Candidate) -> float:
        """Keep the candidate if it claims to be the best yet, and prove it if that is due.

        Returns the gap between the best claims. A proof is due when that gap reaches tol, again at
        growing intervals if it then fails, and on the way whenever the gap has fallen by PACE.
        """
        self.method, tol = candidate.method, self._settings.tol
        unit, (lower, upper) = self.presolve.unit, self._claimed()
        if candidate.upper / unit < upper:
            self._point, self._latest = candidate, None
        elif candidate.x is not None:
            self._latest = candidate
        if candidate.duals is not None and candidate.lower / unit > lower:
            self._duals = candidate
        gap = self.bracket.gap_between(*self._claimed())
        self._unproved, self._done = self._unproved + 1, self._done + 1
        retry = gap <= tol and self._unproved > self._wait
        is_overdue = not self._spacing and self._unproved > UNPROVED_SHARE * self._done
        pace = SLOW_PACE if is_overdue else PACE
        on_the_way = 2 * tol < gap < self._last_gap / pace and self._unproved > self._spacing
        if gap <= self._due_gap or retry or on_the_way:
            self.certify()
            self._last_gap, self._unproved = gap, 0
            self._spacing *= 2 if self._spacing >= LARGE_SPACING else 1
            if gap <= tol:
                self._due_gap, self._wait = gap * RETRY, 2 * self._wait + 1
        return gap

    def _claimed(self) -> tuple[float, float]:
        """The best lower and upper bounds on μ: a waiting claim, or else what is proved."""
        unit = self.presolve.unit
        lower = self.bracket.lower if self._duals is None else self._duals.lower / unit
        return lower, self.bracket.upper if self._point is None else self._point.upper / unit

    def certify(self) -> None:
        """Lift the waiting duals and point to the problem's variables, and try to prove them."""
        lower = self._claimed()[0] * self.presolve.unit
        if self._duals is not None:
            self.bracket.offer(self.presolve.lift(replace(self._duals, x=None)))
            self._duals = None
        if self._point is not None:
            self.bracket.offer(self.presolve.lift(replace(self._point, duals=None, lower=lower)))
            self._point = None

    def conclude(self) -> None:
        """Prove the waiting claims, then the latest point if it claims more, then any fallback."""
        self.certify()
        latest = self._latest
        if latest is not None and latest.upper / self.presolve.unit < self.bracket.upper:
            self._point, self._latest = latest, None  # the best claim was a false one
            self.certify()
        self._fall_back()

    def _fall_back(self) -> None:
        """If a bound is still trivial, try x = 1, or the diagonal duals 1/diag(B)."""
        reduced, bracket = self.presolve.program, self.bracket
        if reduced is None:
            if bracket.upper == math.inf and bracket.lower < math.inf:
                bracket.offer(Candidate(self.method, 1.0 * bracket.faces.allowed))
            return
        if bracket.upper == math.inf:
            bracket.offer(self.presolve.lift(Candidate(self.method, np.ones(reduced.d))))
        if bracket.lower == 0:
            duals = [reciprocal(block.bound.diagonal()) for block in reduced.blocks]
            bracket.offer(self.presolve.lift(Candidate(self.method, duals=lambda: duals)))
