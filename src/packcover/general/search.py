"""The search for a program in matrix variables: when to try a proof, and what has been proved."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..linalg.definite import Prover
from ..model.matrix_program import MatrixProgram
from ..model.program import Settings
from ..result import Progress, Result, Status, relative_gap
from . import choice, feasibility, results
from .bracket import Bracket
from .iterate import Iterate
from .task import Task

# If somebody watches, bounds are proved each time that the expected gap falls by this factor.
WATCHED_PACE = 3.0
# After a proof that falls short, the next waits until the expected gap is RETRY times as large,
# or for a number of iterations that doubles each time.
RETRY = 0.7
# One thread is used if no block, and no count of rows, is larger than this.
SMALL_SIDE = 150


class GeneralSearch:
    """A `Search`. If it is `watched`, by a callback or a display, bounds are proved more often."""

    def __init__(
        self, program: MatrixProgram, tol: float, method: str, warm_start: Any, watched: bool
    ) -> None:
        if method != "auto" and method not in choice.METHODS:
            raise ValueError(
                f"for a program in matrix variables, method must be one of auto, "
                f"{', '.join(choice.METHODS)}; not {method!r}"
            )
        self._program, self._tol, self._method, self._watched = program, tol, method, watched
        self._start = results.starting_pair(program, warm_start)
        self._bracket = Bracket(program)
        self._task: Task | None = None
        self._latest: Iterate | None = None
        self._unproved: Iterate | None = None  # the last iterate on the program as it is
        self._is_tried = True  # whether the latest iterate has been offered to the bracket
        self._has_converged = False  # whether any iterate has expected a gap within the tolerance

    @property
    def is_small(self) -> bool:
        return max(self._program.m, *self._program.sides.tolist(), 0) <= SMALL_SIDE

    def prepare(self, settings: Settings, prover: Prover, saved: Result | None) -> None:
        """A saved result is also the warm start, and is proved anew as that."""
        self._task = task = Task(self._program, settings, prover, *self._start)
        point, multipliers = self._start
        self._bracket.offer(task, filter(None, [point]), filter(None, [multipliers]))

    def iterations(self) -> Iterator[float]:
        """If a side is left without a proof, its feasibility is then decided on its own.

        An improving ray needs that, as it shows unboundedness only beside a feasible point. No ray
        is sought if the iterates came close to an optimum.
        """
        assert self._task is not None
        task, bracket = self._task, self._bracket
        for gap in self._follow(choice.iterates(task, self._method)):
            yield gap
            if bracket.improving_ray is not None:
                break
        self.certify()
        self._unproved = self._latest
        stages = [(True, feasibility.points), (False, feasibility.multipliers)]
        if not self._has_converged:
            stages += [(True, feasibility.rays_of_multipliers), (False, feasibility.rays_of_points)]
        for is_primal, stage in stages:
            for gap in self._follow(stage(task, self._method)) if self._is_open(is_primal) else ():
                self.certify()
                yield gap
                if not self._is_open(is_primal):
                    break

    def _is_open(self, is_primal: bool) -> bool:
        """Whether X, or else y, is not known to be feasible, and a verdict may depend on that."""
        bracket, is_users = self._bracket, is_primal != self._program.statement.is_dual
        is_unknown = bracket.upper == math.inf if is_primal else bracket.lower == -math.inf
        return is_unknown and (is_users or bracket.improving_ray is None)

    def _follow(self, iterates: Iterator[Iterate]) -> Iterator[float]:
        """Prove an iterate if it expects to be within the tolerance, or to be a ray."""
        tol, last_gap, waited, wait = self._tol, math.inf, 0, 0
        # A step that overflows needs no warning: it fails its factorisation, or its proof.
        while iterate := np.errstate(all="ignore")(next)(iterates, None):
            if self._latest is not None and iterate.method != self._latest.method:
                self.certify()
                last_gap, wait = math.inf, 0
            self._latest, self._is_tried, waited = iterate, False, waited + 1
            lower = max(iterate.lower, self._bracket.lower)
            upper = min(iterate.upper, self._bracket.upper)
            gap = relative_gap(lower, upper, self._program.unit)
            if lower == math.inf or upper == -math.inf:
                self.certify()
            elif gap <= tol and (gap <= RETRY * last_gap or waited > wait):
                self.certify()
                last_gap, waited, wait, self._has_converged = gap, 0, 2 * wait + 1, True
            elif self._watched and gap < last_gap / WATCHED_PACE:
                self.certify()
                last_gap = max(gap, tol / RETRY)
            yield iterate.upper - iterate.lower

    def certify(self) -> None:
        if not self._is_tried:
            assert self._task is not None
            assert self._latest is not None
            latest, self._is_tried = self._latest, True
            self._bracket.offer(self._task, latest.points(), latest.multipliers())

    def conclude(self) -> None:
        self.certify()

    def verdict(self) -> Status | None:
        return self._bracket.verdict(self._tol)

    def progress(self, iterations: int, solve_time: float) -> Progress:
        lower, upper = self._bracket.lower, self._bracket.upper
        if self._program.statement.sign < 0:
            lower, upper = 0.0 - upper, 0.0 - lower
        method = "presolve" if self._latest is None else self._latest.method
        return Progress(iterations, solve_time, lower, upper, method, self._program.unit)

    def result(self, reason: Status, iterations: int, solve_time: float) -> Result:
        """A side that is not proved is taken from the last iterate, with its residual."""
        bracket, now = self._bracket, self.progress(iterations, solve_time)
        result = results.of_bracket(bracket, self.verdict() or reason, now, self._tol)
        if self._task is None or self._latest is None or self.verdict():
            return result
        point, multipliers = (self._unproved or self._latest).latest()
        point = bracket.point or bracket.as_returned(point)
        multipliers = bracket.multipliers or multipliers
        result = replace(result, **results.arrays(self._program, point, multipliers))
        if math.isinf(result.value):
            with np.errstate(all="ignore"):
                value, residual = (
                    self._task.dual.assess(multipliers)
                    if self._program.statement.is_dual
                    else self._task.primal.assess(point)
                )
            result = replace(result, value=self._program.statement.sign * value, residual=residual)
        return result
