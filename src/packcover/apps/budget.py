"""One set of options, one clock and one source of random numbers for all of an application."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..driver.options import Limits, SolveOptions, optional_count, positive
from ..problem import Problem
from ..result import Result, Status
from ..solve import solve


class Budget:
    """The user's options of `solve`, with `tol` as the default tolerance.

    The clock starts now. An application makes its budget first, so that `time_limit` covers its
    set-up, its solves and its local search together.
    """

    def __init__(self, options: SolveOptions, tol: float) -> None:
        self._options: dict[str, Any] = {"tol": tol, **options}
        self.clock = Limits(None, options.get("time_limit"))
        self.tol = positive(options.get("tol", tol), "tol")
        self.threads = optional_count(options.get("threads"), "threads", 1)
        self.seed = optional_count(options.get("seed", 0), "seed", 0)
        self.rng = np.random.default_rng(self.seed)

    @property
    def seconds_left(self) -> float:
        """At least 0, and infinite if there is no limit."""
        return max(self.clock.seconds_left(), 0.0)

    @property
    def is_spent(self) -> bool:
        """Whether the time is up, or SIGTERM has arrived."""
        return self.seconds_left == 0

    def solve(self, problem: Problem, **changes: Any) -> Result:
        """Solve in the time that is left, with the user's options and these changes to them."""
        return solve(problem, **{**self._options, "time_limit": self.seconds_left, **changes})

    def solve_auxiliary(self, problem: Problem, **changes: Any) -> Result:
        """Solve a problem to which the user's `checkpoint` and `warm_start` do not belong."""
        return self.solve(problem, **{"checkpoint": None, "warm_start": None, **changes})

    def proved(self, problem: Problem, start: Result | None) -> Result:
        """The bounds that the point and the duals of `start` prove, without any iteration."""
        return self.solve_auxiliary(problem, max_iter=0, verbose=False, warm_start=start)

    def judged(self, result: Result, gap: float) -> Result:
        """The result behind an answer with this gap: not `optimal` if that misses the tolerance."""
        is_missed = result.status == Status.OPTIMAL and not gap <= self.tol
        return replace(result, status=Status.STALLED) if is_missed else result
