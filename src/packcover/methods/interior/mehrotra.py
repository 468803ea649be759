"""Mehrotra's predictor-corrector loop, for any iterate that does its own linear algebra.

A program with constraints of both kinds starts with its packing bounds multiplied by a `level`
above 1, so that a strictly feasible point is at hand. The steps then bring that level down to 1.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import Protocol, Self, TypeVar

import numpy as np

from ...model.program import Candidate
from ..method import Stall

NAME = "interior"
# A step goes the fraction LEAST + (MOST − LEAST)·α of the way to the boundary, where α ≤ 1 is the
# predictor's step length.
LEAST_FRACTION, MOST_FRACTION = 0.85, 0.99
# If rounding leaves the Newton matrix H indefinite, H + r·diag(H) is tried for each of these r.
RIDGES = (0.0, 1e-13, 1e-10, 1e-7)
# A full step would change the level by OVERSHOOT·(1 − level), so a shorter one can reach 1.
OVERSHOOT = 1.1


def fall(level: float) -> float:
    """Return the change of the packing bounds' multiplier `level` along a full step."""
    return OVERSHOOT * (1 - level)


def limited(step: float, level: float) -> tuple[float, float]:
    """Return the primal step to take, at most `step`, and the packing bounds' multiplier after it.

    The step is at most 1, and stops where the multiplier `level` reaches 1.
    """
    if level > 1 and step < 1 / OVERSHOOT:
        return step, level + step * fall(level)
    return min(step, 1.0 if level == 1 else 1 / OVERSHOOT), 1.0


class InteriorPoint(Protocol):
    """A primal-dual iterate inside its cones."""

    @property
    def complementarity(self) -> float:
        """The duality gap Σ ⟨S, Y⟩ over all cones."""

    def predict(self) -> tuple[float, float]:
        """Compute the affine-scaling direction, which aims at zero complementarity.

        Returns the shorter of the primal and the dual step, and the complementarity after both.
        """

    def correct(self, aim: float, fraction: float) -> Self | None:
        """Return the next iterate, or None if rounding allows no step.

        The direction aims at the total complementarity `aim`, with the predictor's second-order
        correction. The step goes this `fraction` of the way to the boundary.
        """


class PathPoint(InteriorPoint, Protocol):
    """A strictly feasible iterate of a positive program."""

    def candidate(self) -> Candidate:
        """Return the point and its duals, with the bounds that they claim."""


P = TypeVar("P", bound=PathPoint)
Q = TypeVar("Q", bound=InteriorPoint)


def follow(point: P | None) -> Generator[Candidate, None, P | None]:
    """Yield a candidate for each predictor-corrector iteration, and return the last iterate."""
    last = None
    for last in central_path(point):
        yield last.candidate()
    return last


def central_path(point: Q | None) -> Iterator[Q]:
    """Yield this iterate, and the one after each predictor-corrector iteration.

    The centring parameter is σ = (predicted gap/gap)^max(2, 3α²), for the predictor's step length
    α. The loop ends when the gap stalls or rounding breaks a step.
    """
    stall = Stall(8, 0)
    while point is not None:
        yield point
        gap = point.complementarity
        stall.note(gap)
        if stall.is_over or not gap > 0:
            break
        try:
            length, predicted = point.predict()
            centring = min(max(predicted / gap, 0.0), 1.0) ** max(2, 3 * length**2)
            fraction = LEAST_FRACTION + (MOST_FRACTION - LEAST_FRACTION) * length
            point = point.correct(centring * gap, fraction)
        except np.linalg.LinAlgError:
            break
