"""The one loop that owns the limits, the progress and the interrupts."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from . import options
from .linalg.arrays import Array
from .linalg.threads import cores
from .methods.choice import METHODS
from .objective import inner_duals, public_duals
from .problem import Maximize, Problem, require_problem
from .progress import Display, display
from .result import Interrupted, Progress, Result, Status, relative_gap
from .search import Search
from .terms import checks

Callback = Callable[[Progress], object]


def solve(
    problem: Problem,
    *,
    tol: float = 1e-3,
    method: str = "auto",
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: Result | Any = None,
    seed: int | None = 0,
    threads: int | None = None,
    verbose: bool = False,
    callback: Callback | None = None,
) -> Result:
    """A feasible point, and proven bounds on the optimum that are within `tol` of each other.

    After a limit, or a `callback` that returns true, the point is still feasible and the bounds
    still hold. `warm_start` is an earlier `Result` or an x. Ctrl-C raises `Interrupted`.
    """
    limits = options.Limits(max_iter, time_limit)
    require_problem(problem)
    tol = options.positive(tol, "tol")
    options.choice(method, "method", METHODS)
    options.optional_count(seed, "seed", 0)
    options.require_callable(callback)
    start = None if warm_start is None else _warm_start(problem, warm_start)
    with cores(options.optional_count(threads, "threads", 1)), display(problem, tol, verbose) as view:
        run = _Run(problem, tol, limits, view)
        try:
            run.search = search = Search(problem, tol, seed, verbose or callback is not None)
            if start is not None:
                search.start_from(*start)
            reason = run.iterate(search, method, callback)
            search.conclude()
        except KeyboardInterrupt:
            run.salvage()
            raise Interrupted(run.result(Status.INTERRUPTED)) from None
        return run.result(reason)


class _Run:
    def __init__(self, problem: Problem, tol: float, limits: options.Limits, view: Display) -> None:
        self._problem, self._tol, self._limits, self._view = problem, tol, limits, view
        self._history: list[Progress] = []
        self.search: Search | None = None

    def iterate(self, search: Search, method: str, callback: Callback | None) -> Status:
        """Take candidates until something is proved or a limit is met; the reason for stopping."""
        candidates = search.candidates(METHODS[method])
        while not (reason := search.bracket.verdict(self._tol) or self._limits.reached()):
            candidate = next(candidates, None)
            if candidate is None:
                return Status.STALLED
            self._limits.iterations += 1
            search.consider(candidate)
            now = self._record()
            if callback is not None and callback(now):
                return Status.INTERRUPTED
        return reason

    def salvage(self) -> None:
        """Prove the last claims after Ctrl-C; a second Ctrl-C settles for what is proved."""
        try:
            if self.search is not None:
                self.search.conclude()
        except KeyboardInterrupt:
            return

    def _record(self) -> Progress:
        if self.search is None:
            bounds, method = self._problem._frame.bounds(0.0, math.inf), "presolve"
        else:
            bounds, method = self.search.bracket.bounds(), self.search.method
        now = Progress(self._limits.iterations, self._limits.elapsed, *bounds, method)
        if not self._history or bounds != (self._history[-1].lower, self._history[-1].upper):
            self._history.append(now)
        self._view.update(now)
        return now

    def result(self, reason: Status) -> Result:
        problem, now = self._problem, self._record()
        bracket = None if self.search is None else self.search.bracket
        maximise, frame = isinstance(problem, Maximize), problem._frame
        x, value = None, -math.inf if maximise else math.inf
        if bracket is not None and bracket.x is not None:
            x, value = frame.point(bracket.x, bracket.value, not maximise), bracket.value
        duals = [block.zero_dual() for block in problem._blocks] if bracket is None else bracket.duals
        result = Result(
            status=(bracket and bracket.verdict(self._tol)) or reason,
            x=x,
            value=frame.value(value),
            lower=now.lower,
            upper=now.upper,
            gap=relative_gap(now.lower, now.upper),
            duals=public_duals(problem, duals),
            failure_probability=0.0 if bracket is None else bracket.failure_probability,
            method=now.method,
            iterations=now.iterations,
            solve_time=now.solve_time,
            history=self._history,
        )
        self._view.finish(result)
        return result


def _warm_start(problem: Problem, given: Result | Any) -> tuple[Array | None, list[Array] | None]:
    frame, duals = problem._frame, None
    if isinstance(given, Result):
        try:
            duals = inner_duals(problem, given.duals)
        except ValueError:  # the constraints have changed shape; the point is still a start
            duals = None
        if given.x is None:
            return None, duals
        given = given.x
    x, length = checks.numbers(given, "warm_start", real=True), problem._d + (frame.mu_index is not None)
    if not isinstance(x, np.ndarray) or x.shape != (length,):
        raise ValueError(f"warm_start must have shape ({length},), but has shape {x.shape}")
    return checks.vector(frame.inner_point(x), "warm_start", problem._d), duals
