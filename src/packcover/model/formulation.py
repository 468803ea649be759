"""A problem once it has been checked: its blocks, its objective, and the frame of its source.

The source is the file or model that the problem was read from, if any. The frame maps x and the
objective to that source's terms, and may shift the variables by their lower bounds.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..linalg.arrays import Array
from ..linalg.definite import Prover
from .frame import Frame
from .objectives import Criterion, Objective
from .program import Block, Program


@dataclass(frozen=True, eq=False)
class Formulation:
    """A checked problem in d variables. With the default objective, it asks for the least μ."""

    blocks: list[Block]
    d: int
    objective: Objective = field(default_factory=Objective)
    frame: Frame = field(default_factory=Frame)
    kinds: tuple[str, ...] = ()  # the public class of each block's terms, if a user stated them
    # Whether points come with their proof from a working set, so that only duals are proved here.
    is_sifted: bool = False

    @property
    def is_constrained(self) -> bool:
        """Whether a linear objective has both kinds of constraint, so that no scaling mends x."""
        goal = self.objective
        return goal.weights is not None and any(b.packing != goal.maximise for b in self.blocks)

    @property
    def criterion(self) -> Criterion | None:
        return self.objective if isinstance(self.objective, Criterion) else None

    @property
    def information(self) -> list[Block]:
        """The blocks of a criterion's information matrices, if the objective is a criterion."""
        return [] if self.criterion is None else self.criterion.information

    def program(self, prover: Prover) -> Program:
        """The constraints, then any objective: costs · x ≤ μ, or gains · x ≥ 1 with optimum 1/μ."""
        return Program([*self.blocks, *self.objective.blocks(1.0)], self.d, prover)

    def columns(self, indices: Array) -> Formulation:
        """The problem in the variables at ascending `indices`, with all the others at zero."""
        goal, count = self.objective, len(self.blocks)
        whole = Program(self.blocks + self.information, self.d)
        blocks = whole.columns(indices).blocks
        if isinstance(goal, Criterion):
            pairs = zip(goal.scenarios, blocks[count:], strict=True)
            goal = replace(goal, scenarios=tuple(replace(s, block=block) for s, block in pairs))
        elif goal.weights is not None:
            goal = replace(goal, weights=goal.weights[indices])
        return replace(self, blocks=blocks[:count], d=len(indices), objective=goal)

    @cached_property
    def _shifted(self) -> float:
        """weights·|shift|, the size of the objective's constant, whose rounding widens bounds."""
        shift, weights = self.frame.shift, self.objective.weights
        return 0.0 if shift is None or weights is None else float(weights @ abs(shift))

    def reported(self, lower: float, upper: float) -> tuple[float, float]:
        """Bounds on the optimum, in the terms of the problem's source."""
        return self.frame.bounds(lower, upper, self._shifted)

    @cached_property
    def _is_monotone(self) -> bool:
        """Whether moving x in one direction, as undoing a shift may, harms no constraint."""
        is_semidefinite = all(block.operator.is_semidefinite for block in self.blocks)
        return self.objective.weights is not None and not self.is_constrained and is_semidefinite

    @cached_property
    def idle(self) -> Array:
        """The variables that the source has fixed. They have no terms here, and must stay at 0."""
        if self.frame.shift is None:
            return np.zeros(0, int)
        blocks = [*self.blocks, *self.objective.blocks(1.0), *self.information]
        traces = sum(abs(block.operator.price(np.ones(block.n))) for block in blocks)
        return np.flatnonzero(traces == 0)

    def as_restated(self, x: Array) -> Array:
        """The point that x stands for once it is in the source's terms; x if that is as good."""
        if self.frame.shift is None or self._is_monotone:
            return x
        moved = self.frame.inner_point(self.frame.point(x, 0.0, not self.objective.maximise))
        return x if np.array_equal(moved, x) else moved

    def is_restated_exactly(self, x: Array | None) -> bool:
        """Whether what is proved here, of x, holds for the source too."""
        if self.frame.is_rounded or self.frame.budget is not None:
            return False
        return x is None or self._is_monotone or self.frame.shifts_exactly(x)
