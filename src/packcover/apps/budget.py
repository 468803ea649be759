"""One set of options, and one clock, for all the solves of an application."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..driver.options import SolveOptions, optional_count, positive
from ..result import Result, Status
from ..runtime.signals import terminated


class Budget:
    """`solve`'s options for an application that solves several times within one `time_limit`."""

    def __init__(self, options: SolveOptions, tol: float) -> None:
        self._options: dict[str, Any] = {"tol": tol, **options}
        self.rng = np.random.default_rng(options.get("seed", 0))
        self.tol, self._start = positive(options.get("tol", tol), "tol"), time.perf_counter()
        self.threads = optional_count(options.get("threads"), "threads", 1)

    @property
    def _left(self) -> float | None:
        limit = self._options.get("time_limit")
        if not isinstance(limit, int | float) or limit < 0:  # `solve` says what is wrong
            return limit
        return max(limit - (time.perf_counter() - self._start), 0.0)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def is_spent(self) -> bool:
        return self._left == 0 or terminated.is_set()

    @property
    def spent_share(self) -> float:
        left, spent = self._left, time.perf_counter() - self._start
        return spent / (spent + left) if isinstance(left, float) and left >= 0 else 0.0

    def judged(self, result: Result, gap: float) -> Result:
        """The result behind an answer with this gap: not `optimal` if that misses the tolerance."""
        is_missed = result.status == Status.OPTIMAL and not gap <= self.tol
        return replace(result, status=Status.STALLED) if is_missed else result

    def options(self, **changes: Any) -> dict[str, Any]:
        return {**self._options, "time_limit": self._left, **changes}

    def interim(self, **changes: Any) -> dict[str, Any]:
        """For a solve of another problem than the one that a checkpoint or a start is of."""
        return self.options(**{"checkpoint": None, "warm_start": None, **changes})
