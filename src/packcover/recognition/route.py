"""A way to solve a conic model: a problem, and the map from its results back to the model."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from ..model.conic import Answer, Goal, Model, Multipliers
from ..problem import Problem
from ..result import Result
from .rewriting import Rewrite

# The linear part of an affine map f is (f(STRETCH·d) − f(0))/STRETCH, without cancellation.
STRETCH = 2.0**200

# A model's point, multipliers and direction of recession, each None if a result does not have it.
Evidence = tuple[Array | None, Multipliers | None, Array | None]


@dataclass(frozen=True, eq=False)
class Route(ABC):
    """`rewrite` restates `model`, and `problem` is made from the restated model."""

    model: Model
    problem: Problem
    rewrite: Rewrite

    @property
    @abstractmethod
    def description(self) -> str:
        """The kind of problem, for `verbose` and `packcover info`."""

    @property
    @abstractmethod
    def is_dual(self) -> bool:
        """Whether a result's own point holds the model's multipliers, and not its variables."""

    @abstractmethod
    def evidence(self, result: Result, lower: float, upper: float) -> Evidence:
        """The restated model's point, multipliers and ray, each None if the result lacks it.

        `lower` and `upper` are the result's bounds, as bounds on the model's minimum.
        """

    @property
    def sense(self) -> int:
        """1 if a result's bounds rise with the model's minimised objective, and −1 if they fall."""
        return -1 if self.model.has_log_det else 1 if self.goals else int(self.model.sense)

    def answer(self, result: Result) -> Answer:
        """What a result of the problem says about the model."""
        lower, upper = [self._objective(end) for end in (result.lower, result.upper)][:: self.sense]
        point, multipliers, ray = self.evidence(result, lower, upper)
        return Answer(
            lower,
            upper,
            None if point is None else self.rewrite.point(point),
            None if multipliers is None else self.rewrite.multipliers(multipliers),
            None if ray is None else linear_part(self.rewrite.point, ray),
            result.violation,
        )

    @property
    def goals(self) -> list[tuple[Goal, int]]:
        """The log dets or traces of inverses that make up the objective, and their sides."""
        cones = self.model.cones if self.model.has_log_det else self.rewrite.model.cones
        return [(cone.goal, cone.n) for cone in cones if cone.goal]

    def _objective(self, value: float) -> float:
        """The model's minimised objective, where the problem's has this value.

        A problem maximises the geometric mean of the eigenvalues in place of a log det. Neither
        that nor a trace of an inverse has the model's constant.
        """
        model, goals = self.model, self.goals
        if model.has_log_det:
            degree = sum(goal.scale * n for goal, n in goals)
            value = -degree * math.log(value) if value > 0 else math.inf
        return value + model.sense * model.offset if goals else model.sense * value


def linear_part(affine: Callable[[Array], Array], direction: Array) -> Array:
    """The image of a direction under an affine map."""
    return np.asarray((affine(STRETCH * direction) - affine(0 * direction)) / STRETCH)
