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
from . import choice, results
from .bracket import Bracket
from .iterate import Iterate
from .task import Task

# If somebody watches, bounds are proved each time that the expected gap falls by this factor.
WATCHED_PACE = 3.0
# After a proof that falls short, the next waits until the expected gap is RETRY times as large.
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
        self._is_tried = True  # whether the latest iterate has been offered to the bracket

    @property
    def is_small(self) -> bool:
        return max(self._program.m, *self._program.sides.tolist(), 0) <= SMALL_SIDE

    def prepare(self, settings: Settings, prover: Prover, saved: Result | None) -> None:
        """A saved result is also the warm start, and is proved anew as that."""
        self._task = task = Task(self._program, settings, prover, *self._start)
        point, multipliers = self._start
        self._bracket.offer(task, filter(None, [point]), filter(None, [multipliers]))

    def iterations(self) -> Iterator[float]:
        """A ray that improves the objective shows unboundedness only beside a feasible point, so
        the search then goes on for one, without the objective."""
        assert self._task is not None
        task, bracket = self._task, self._bracket
        for gap in self._follow(task):
            yield gap
            if bracket.improving_ray is not None:
                break
        self.certify()
        if bracket.improving_ray is not None and not self.verdict():
            program, is_dual = self._program, self._program.statement.is_dual
            program = program.without_constants() if is_dual else program.without_objective()
            for gap in self._follow(Task(program, task.settings, task.prover)):
                self.certify()
                yield gap

    def _follow(self, task: Task) -> Iterator[float]:
        due = math.inf if self._watched else self._tol
        for iterate in choice.iterates(task, self._method):
            if self._latest is not None and iterate.method != self._latest.method:
                self.certify()
            self._latest, self._is_tried = iterate, False
            lower = max(iterate.lower, self._bracket.lower)
            upper = min(iterate.upper, self._bracket.upper)
            gap = relative_gap(lower, upper, self._program.unit)
            is_first = self._watched and (lower, upper) != (-math.inf, math.inf) and due == math.inf
            if is_first or (gap <= due and gap < math.inf):
                self.certify()
                if math.isfinite(upper - lower):
                    due = max(gap / WATCHED_PACE, min(RETRY * gap, self._tol))
                    due = self._tol if gap > self._tol > due else due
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
        point, multipliers = self._latest.latest()
        point, multipliers = bracket.point or point, bracket.multipliers or multipliers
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
