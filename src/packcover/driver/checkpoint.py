"""A solve's best result on disk, from which the same call resumes.

A result `is_unrated` if it is of `.npz` format 1, which recorded neither `proof` nor `tol`.
"""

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

# After a write that took t seconds, the next waits for max(SHORTEST_WAIT, WAIT_PER_WRITE·t)
# seconds, and for at least LONGEST_WAIT unless a bound has moved.
SHORTEST_WAIT, LONGEST_WAIT = 1.0, 30.0
WAIT_PER_WRITE = 20.0


class Checkpoint:
    """A file with the best result of one problem, and a fingerprint of that problem's data.

    A file that already exists is never replaced until `take_over` has accepted it.
    """

    def __init__(self, path: PathLike, problem: Problem) -> None:
        """Check the path, and take the problem's fingerprint. Nothing is read or written yet."""
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"checkpoint must be a path, not {path!r}")
        require_folder(path)
        self._path, self._problem = path, problem
        self._fingerprint = fingerprint(problem)
        self._bounds, self._written, self._wait = (math.nan, math.nan), -math.inf, SHORTEST_WAIT
        self._trusted = not os.path.exists(path)  # a file that was not taken over is never replaced

    def load(self) -> Result | None:
        """The saved result, or None with no file. Raises `FormatError` for another problem's."""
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
        """Whether a result of format 1, whose fingerprints differ, is verified for this problem."""
        try:
            return is_unrated(result) and math.isfinite(sum(verify(self._problem, result)))
        except VerificationError:
            return False

    def take_over(self, result: Result, must_factorise: bool) -> Result | None:
        """Verify the saved result, and from now on allow the file to be replaced.

        Returns None if its bounds must be proved anew: if it is of format 1, or if it rests on
        Lanczos and this solve `must_factorise`. Raises `FormatError` if it fails verification.
        """
        if not is_unrated(result):
            try:
                verify(self._problem, result)
            except VerificationError as error:
                raise FormatError(self._path, None, f"is a damaged checkpoint: {error}") from None
        self._trusted = True
        is_by_chance = result.failure_probability > 0 and must_factorise
        return None if is_unrated(result) or is_by_chance else result

    def is_due(self, now: Progress) -> bool:
        """Whether it is time to write, which is sooner if the bounds have moved."""
        moved = (now.lower, now.upper) != self._bounds
        wait = self._wait if moved else max(self._wait, LONGEST_WAIT)
        return time.monotonic() - self._written >= wait

    def save(self, result: Result) -> None:
        """Write the result atomically, and set the next wait. A failure is only a warning."""
        if not self._trusted:
            return
        start = time.monotonic()
        try:
            save_result(result, self._path, self._fingerprint)
        except OSError as error:
            warning = f"the checkpoint was not written ({error.strerror}); the solve goes on"
            note(self._path, warning)
        self._bounds, self._written = (result.lower, result.upper), time.monotonic()
        self._wait = max(SHORTEST_WAIT, WAIT_PER_WRITE * (self._written - start))
