"""Feasible points from nearly feasible ones, by mixing them with an interior point.

The least eigenvalue is concave. So if λ(X) < 0 < λ(P), then X + t·(P − X) is semidefinite for
t = λ(X)/(λ(X) − λ(P)), and it meets every equation that X and P meet.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...linalg.arrays import Array
from ..form import Form
from .cone import least_eigenvalue

# A point is made definite by SPARE·|λ(X)| + LEAST_SPARE·λ(P), which leaves room for its proof.
SPARE, LEAST_SPARE = 0.02, 1e-6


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
        self._form, self._weights = form, form.cost[:0]
        self._interior: list[tuple[Candidate, float]] = []
        self.best: Candidate | None = None

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    def rescale(self, weights: Array) -> None:
        """From now on, eigenvalues are those of weights∘flat."""
        self._weights = weights
        pairs = ((point, self._least(point)) for point, _ in self._interior)
        self._interior = [pair for pair in pairs if pair[1] > 0]

    def _least(self, point: Candidate) -> float:
        return least_eigenvalue(self._form, self._weights * point.flat)

    def offer(self, point: Candidate) -> float:
        """Returns the point's least eigenvalue.

        Two interior points are kept: the one that has served best, and the newest.
        """
        least = self._least(point)
        if least > 0:
            self._interior[1:] = [(point, least)]
        elif self._interior:
            self._interior = [
                min(self._interior, key=lambda p: (p[0].value - point.value) / (p[1] - least))
            ]
            interior, room = self._interior[0]
            share = (LEAST_SPARE * room - (1 + SPARE) * least) / (room - least)
            point = point.towards(interior, min(share, 1.0))
        if self._interior and point.value < self.value:
            self.best = point
        return least
