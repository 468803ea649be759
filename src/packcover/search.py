"""The stream of candidates for one problem, and when each is worth certifying."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .certificate.bracket import Bracket
from .certificate.faces import find_faces
from .certificate.primal import EXACT_SIDE
from .linalg.arrays import Array
from .methods.choice import Method
from .objective import mixed_form
from .problem import Problem
from .program import Candidate, Candidates, Program, Settings
from .reductions.presolve import Presolve

# On the way, bounds are proved whenever the claimed gap has fallen by this factor.
PACE = 2.5
# Where that is costly and nobody is watching, also no more often than this many iterations.
SPACING = 40
# Blocks whose evaluation takes less than this many flops are cheap to certify.
CHEAP_WORK = 2e7
# After a proof that fell short of the tolerance, the next waits for the claimed gap to fall by this
# factor, or for a number of iterations that doubles each time.
RETRY = 0.8


class Search:
    """Runs a method on the reduced program, and holds its best unproved claims."""

    def __init__(self, problem: Problem, tol: float, seed: int | None, watched: bool) -> None:
        self._tol = tol
        self._rng, checks = np.random.default_rng(seed).spawn(2)
        self.program = mixed_form(problem, checks)
        self._faces = find_faces(self.program)
        self.bracket = Bracket(problem, self.program, self._faces)
        self.method = "presolve"
        self._presolve = Presolve(self.program, self._faces)
        self._point: Candidate | None = None
        self._duals: Candidate | None = None
        self._start: Array | None = None
        cheap = all(
            block.operator.work <= CHEAP_WORK and (block.is_linear or block.n <= EXACT_SIDE)
            for block in self.program.blocks
        )
        self._spacing, self._unproved = 0 if cheap or watched else SPACING, 0
        self._due, self._final, self._failures = math.inf, tol, 0
        if self._presolve.answer is not None:
            self.bracket.offer(self._presolve.answer)

    def start_from(self, x: Array | None, duals: list[Array] | None) -> None:
        self.bracket.offer(Candidate("warm start", x, duals=None if duals is None else lambda: duals))
        self.method = "warm start"
        if x is not None and self._presolve.program is not None:
            reduced = self._presolve.reduce_point(x)
            self._start = reduced if reduced.any() else None

    def candidates(self, method: Method) -> Candidates:
        if self._presolve.program is None:
            return iter(())
        lower, upper = self.bracket.lower, self.bracket.upper
        gap = upper / lower - 1 if lower > 0 else math.inf
        return method(self._presolve.program, Settings(self._tol, self._rng, self._start, gap))

    def consider(self, candidate: Candidate) -> None:
        """Remember the candidate if it claims to be the best yet, and prove it if that is due."""
        self.method = candidate.method
        unit, (lower, upper) = self._presolve.unit, self._claimed()
        if candidate.upper / unit < upper:
            self._point = candidate
        if candidate.duals is not None and candidate.lower / unit > lower:
            self._duals = candidate
        gap = self.bracket.gap_between(*self._claimed())
        self._unproved += 1
        retry = gap <= self._tol and self._unproved > self._failures
        if gap <= self._final or retry or (2 * self._tol < gap < self._due and self._unproved > self._spacing):
            self.certify()
            self._due, self._unproved = gap / PACE, 0
            if gap <= self._tol:
                self._final, self._failures = gap * RETRY, 2 * self._failures + 1

    def _claimed(self) -> tuple[float, float]:
        unit = self._presolve.unit
        lower = self.bracket.lower if self._duals is None else self._duals.lower / unit
        return lower, self.bracket.upper if self._point is None else self._point.upper / unit

    def certify(self) -> None:
        """Prove the claims that are held."""
        lower = self._claimed()[0] * self._presolve.unit
        if self._duals is not None:
            self.bracket.offer(self._presolve.lift(replace(self._duals, x=None)))
            self._duals = None
        if self._point is not None:
            self.bracket.offer(self._presolve.lift(replace(self._point, duals=None, lower=lower)))
            self._point = None

    def conclude(self) -> None:
        """Prove what is held, and fall back on the plainest point and duals if nothing is."""
        self.certify()
        reduced = self._presolve.program
        if reduced is None:
            if self.bracket.upper == math.inf and self.bracket.lower < math.inf:
                self.bracket.offer(Candidate(self.method, 1.0 * self._faces.allowed))
            return
        if self.bracket.upper == math.inf:
            self.bracket.offer(self._presolve.lift(Candidate(self.method, np.ones(reduced.d))))
        if self.bracket.lower == 0:
            duals = [_plain_dual(block.bound.diagonal()) for block in reduced.blocks]
            self.bracket.offer(self._presolve.lift(Candidate(self.method, duals=lambda: duals)))


def _plain_dual(diagonal: Array) -> Array:
    return np.divide(1.0, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
