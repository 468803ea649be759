"""Mehrotra's predictor and corrector, on an iterate that knows its own linear algebra."""

from __future__ import annotations

from collections.abc import Generator
from typing import Protocol, Self, TypeVar

import numpy as np

from ...model.program import Candidate
from ..method import Stall

NAME = "interior"
# How much of the way to the boundary a step goes, after a short predictor and after a full one.
LEAST_FRACTION, MOST_FRACTION = 0.85, 0.99
# Rounding can leave the Newton system indefinite. Its diagonal is then raised by these shares.
RIDGES = (0.0, 1e-13, 1e-10, 1e-7)
# A step aims this many times as far as the packing level has to fall, and stops on arrival.
OVERSHOOT = 1.1


def fall(level: float) -> float:
    """The change of the packing level along a whole step."""
    return OVERSHOOT * (1 - level)


def limited(step: float, level: float) -> tuple[float, float]:
    """The primal step to take, and the packing level after it."""
    if level > 1 and step < 1 / OVERSHOOT:
        return step, level + step * fall(level)
    return min(step, 1.0 if level == 1 else 1 / OVERSHOOT), 1.0


class PathPoint(Protocol):
    @property
    def complementarity(self) -> float: ...

    def candidate(self) -> Candidate: ...

    def predict(self) -> tuple[float, float]:
        """Aim at zero. Returns the shorter of the two steps, and the complementarity after them."""

    def correct(self, aim: float, fraction: float) -> Self | None:
        """Aim at this complementarity, and go this share of the way to the boundary."""


P = TypeVar("P", bound=PathPoint)


def follow(point: P | None) -> Generator[Candidate, None, P | None]:
    """Until the complementarity stalls or rounding breaks a step. Returns the last point."""
    stall, last = Stall(8, 0), None
    while point is not None:
        yield point.candidate()
        last, gap = point, point.complementarity
        stall.note(gap)
        if stall.is_over or not gap > 0:
            break
        try:
            reach, predicted = point.predict()
            share = min(max(predicted / gap, 0.0), 1.0) ** max(2, 3 * reach**2)
            fraction = LEAST_FRACTION + (MOST_FRACTION - LEAST_FRACTION) * reach
            point = point.correct(share * gap, fraction)
        except np.linalg.LinAlgError:
            break
    return last
