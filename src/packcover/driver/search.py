"""What the loop of a solve needs to know of any kind of program."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from ..linalg.definite import Prover
from ..model.program import Settings
from ..result import Progress, Result, Status


class Search(Protocol):
    """The methods and the certificate of one problem.

    Making a search only checks the options. `progress` and `result` work from then on, with
    trivial bounds, so that Ctrl-C during `prepare` still has an answer.
    """

    @property
    def is_small(self) -> bool:
        """Whether a second thread would cost more than it saves."""

    def prepare(self, settings: Settings, prover: Prover, saved: Result | None) -> None:
        """Presolve, and take the warm start. `saved` is a result that `verify` has passed."""

    def iterations(self) -> Iterator[float | None]:
        """Yield after each iteration of a method, until no method can do better.

        A search whose proved bounds lag behind its iterates yields an estimate of the gap or the
        residual that it is reducing. The solve is not taken for stalled while that keeps falling.
        """

    def certify(self) -> None:
        """Prove the best iterates so far, which may narrow the bounds."""

    def conclude(self) -> None:
        """Prove what can still be proved, as no iteration will follow."""

    def verdict(self) -> Status | None:
        """`optimal`, `infeasible` or `unbounded`, once that is proved."""

    def progress(self, iterations: int, solve_time: float) -> Progress:
        """The proved bounds, in the terms of the user's problem."""

    def result(self, reason: Status, iterations: int, solve_time: float) -> Result:
        """The best point and duals, with no history. The status is the verdict, else `reason`."""
