"""The rule that ends a solve whose bounds have stopped moving.

It counts iterations and reads no clock, so a solve with a seed stalls at the same place each time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..result import Progress
from .search import Search

# A gap has made progress once it is below PROGRESS times its value at the last progress.
PROGRESS = 0.9
# With the last progress at iteration k, a solve stalls at k + max(PATIENCE, MEMORY·k). So a gap
# that falls like k^−α is never cut short if α > log(1/PROGRESS)/log(1 + MEMORY) ≈ 0.05.
PATIENCE, MEMORY = 10_000, 6


class StallRule:
    """Watches the proved bounds, and the gap that the search estimates for its current stage."""

    def __init__(self) -> None:
        """Each figure is kept as it was when it last made progress. `_deadline` is an iteration."""
        self._bounds, self._gap, self._estimate = (-math.inf, math.inf), math.inf, math.inf
        self._deadline = PATIENCE

    def is_stalled(self, now: Progress, estimate: float | None = None) -> bool:
        """Record an iteration, and tell whether the wait for progress has run out.

        Progress is a fall of the proved gap, or of the `estimate` since the proved gap last fell.
        A relative gap is infinite while a bound is, or while the bounds enclose 0. A bound that
        then changes by a factor of 2 earns only PATIENCE more iterations, since it may creep
        towards 0 or ∞ for ever.
        """
        bounds, wait = (now.lower, now.upper), max(PATIENCE, MEMORY * now.iterations)
        if now.gap < PROGRESS * self._gap:
            self._gap, self._estimate = now.gap, math.inf
        elif estimate is not None and 0 < estimate < PROGRESS * self._estimate:
            self._estimate = estimate
        elif now.gap == math.inf and any(map(_differ_twofold, bounds, self._bounds)):
            self._bounds, self._estimate, wait = bounds, math.inf, PATIENCE
        else:
            return now.iterations >= self._deadline
        self._deadline = max(self._deadline, now.iterations + wait)
        return False


def until_stalled(search: Search) -> Iterator[float | None]:
    """The search's iterations, up to its verdict or until the rule ends them."""
    rule = StallRule()
    for count, estimate in enumerate(search.iterations(), 1):
        yield estimate
        if search.verdict():
            return
        if rule.is_stalled(search.progress(count, 0.0), estimate):
            search.certify()  # iterates that are not yet proved may still move the bounds
            if search.verdict() or rule.is_stalled(search.progress(count, 0.0)):
                return


def _differ_twofold(first: float, second: float) -> bool:
    """Whether one number's modulus is more than twice the other's."""
    return abs(first) > 2 * abs(second) or abs(second) > 2 * abs(first)
