"""A solve's best result on disk, from which the same call resumes."""

from __future__ import annotations

import math
import os
import time

from ..checker.errors import VerificationError
from ..checker.verify import verify
from ..formats.programs.native import fingerprint
from ..formats.programs.results import load_result, save_result
from ..formats.text import FormatError, PathLike, note, require_folder
from ..problem import Problem
from ..result import Progress, Result, is_unrated

# New bounds are written at most this often, in seconds, and unproved progress at least this often.
SHORTEST_WAIT, LONGEST_WAIT = 1.0, 30.0
# Writing takes no more than the inverse of this share of the time.
WAIT_PER_WRITE = 20.0


class Checkpoint:
    def __init__(self, path: PathLike, problem: Problem) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"checkpoint must be a path, not {path!r}")
        require_folder(path)
        self._path, self._problem = path, problem
        self._fingerprint = fingerprint(problem)
        self._bounds, self._written, self._wait = (math.nan, math.nan), -math.inf, SHORTEST_WAIT
        self._trusted = not os.path.exists(path)  # a file that was not taken over is never replaced

    def load(self) -> Result | None:
        """The saved result, if there is a file; it must be of this problem."""
        if self._trusted:
            return None
        result, problem = load_result(self._path)
        if problem != self._fingerprint and not (problem and self._fits(result)):
            what = "the checkpoint of another problem"
            if problem is None:
                what = "a saved result, not a checkpoint"
            raise FormatError(self._path, None, f"is {what}; choose another path, or delete it")
        return result

    def _fits(self, result: Result) -> bool:
        """Whether a checkpoint of format 1, whose data may have been rounded otherwise, holds."""
        try:
            return is_unrated(result) and math.isfinite(sum(verify(self._problem, result)))
        except VerificationError:
            return False

    def take_over(self, result: Result, must_factorise: bool) -> Result | None:
        """The saved result, once verified; None if its bounds have to be proved anew."""
        if not is_unrated(result):
            try:
                verify(self._problem, result)
            except VerificationError as error:
                raise FormatError(self._path, None, f"is a damaged checkpoint: {error}") from None
        self._trusted = True
        is_by_chance = result.failure_probability > 0 and must_factorise
        return None if is_unrated(result) or is_by_chance else result

    def is_due(self, now: Progress) -> bool:
        moved = (now.lower, now.upper) != self._bounds
        wait = self._wait if moved else max(self._wait, LONGEST_WAIT)
        return time.monotonic() - self._written >= wait

    def save(self, result: Result) -> None:
        if not self._trusted:
            return
        start = time.monotonic()
        try:
            save_result(result, self._path, self._fingerprint)
        except OSError as error:
            note(
                self._path, f"the checkpoint was not written ({error.strerror}); the solve goes on"
            )
        self._bounds, self._written = (result.lower, result.upper), time.monotonic()
        self._wait = max(SHORTEST_WAIT, WAIT_PER_WRITE * (self._written - start))
