"""Feasible points from nearly feasible ones, by mixing them with an interior point.

If P is definite and X ⪰ λ·P with λ < 1, then X + t·(P − X) is semidefinite for t = λ/(λ − 1), and
it meets every equation that X and P meet. The nearer P is to the optimum, the less this costs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...linalg.arrays import Array
from ..form import Form
from .cone import least_eigenvalue

# A mixture takes t + SPARE·|t| + LEAST_SPARE of P, which leaves room for its proof.
SPARE, LEAST_SPARE = 0.02, 1e-8
# A definite X is moved away from P, as if λ ≤ MOST_EIGENVALUE.
MOST_EIGENVALUE = 0.9
# A point counts as interior if its least eigenvalue exceeds DEFINITE times its largest entry.
DEFINITE = 1e-12


@dataclass(frozen=True, eq=False)
class Candidate:
    """X with z, or S with y, on the equations of its side. A lower `value` is better."""

    flat: Array
    free: Array
    value: float

    def towards(self, other: Candidate, share: float) -> Candidate:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Candidate(*(start + share * (end - start) for start, end in pairs))


class Repair:
    """The `best` definite candidate of one side, with the interior points that may improve it."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._interior: list[Candidate] = []
        self.best: Candidate | None = None
        self.value = math.inf

    def offer(self, point: Candidate, weights: Array) -> float:
        """Returns the least eigenvalue of weights∘flat.

        Two interior points are kept: the one that has served best, and the newest.
        """
        least = least_eigenvalue(self._form, scaled := weights * point.flat)
        mixtures = [self._mixed(point, interior) for interior in self._interior]
        best = min(mixtures, key=lambda mixture: mixture.value, default=point)
        self._interior = [self._interior[mixtures.index(best)]] if mixtures else []
        if least > DEFINITE * scaled.max():
            self._interior.append(point)
            best = point if point.value < best.value else best
        if self._interior and best.value < self.value:
            self.best, self.value = best, best.value
        return least

    def _mixed(self, point: Candidate, interior: Candidate) -> Candidate:
        least = min(least_eigenvalue(self._form, point.flat, interior.flat), MOST_EIGENVALUE)
        share = least / (least - 1)
        return point.towards(interior, min(share + SPARE * abs(share) + LEAST_SPARE, 1.0))
