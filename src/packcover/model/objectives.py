"""What a problem optimises."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..linalg.arrays import Array
from ..linalg.rounding import dot_range
from .program import Block


@dataclass(frozen=True, eq=False)
class Objective:
    """The least μ that scales the packing bounds, or the greatest 1/μ that scales the covering."""

    maximise: bool = False
    weights: Array | None = None

    @property
    def worst(self) -> float:
        """The value of a problem with no feasible point."""
        return -math.inf if self.maximise else math.inf

    def is_better(self, value: float, other: float) -> bool:
        return value > other if self.maximise else value < other

    def blocks(self, bound: float) -> list[Block]:
        """The constraints which say that the value is as good as `bound`, beyond the problem's."""
        return []

    def value(self, x: Array, level: float) -> float:
        """Of a feasible x that reaches this μ or 1/μ, rounded to the safe side."""
        return level


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearObjective(Objective):
    """weights · x: costs ≥ 0 to minimise, or gains ≥ 0 to maximise."""

    weights: Array

    def blocks(self, bound: float) -> list[Block]:
        return [Block.of_rows(self.weights[None], np.full(1, bound), not self.maximise)]

    def value(self, x: Array, level: float) -> float:
        is_unbounded = self.maximise and level == math.inf
        return level if is_unbounded else dot_range(self.weights, x)[not self.maximise]


@dataclass(frozen=True, eq=False, kw_only=True)
class Criterion(Objective):
    """det(S)^(1/n) to maximise or tr(W·S⁻¹) to minimise, for the slack S of `block`.

    W is the one term of `weight`. If it `is_centred`, S and W act off the constants.
    """

    block: Block
    weight: Block | None
    kinds: tuple[str, ...]  # the public class of the terms of each

    @property
    def is_centred(self) -> bool:
        return self.kinds[0] == "Laplacian"

    @property
    def side(self) -> int:
        return self.block.n - self.is_centred

    @property
    def stated(self) -> list[Block]:
        return [self.block] if self.weight is None else [self.block, self.weight]
