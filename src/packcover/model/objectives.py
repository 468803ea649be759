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
    """weights·x, for costs ≥ 0 to minimise or gains ≥ 0 to maximise.

    With no weights it is the least μ that scales the packing bounds, or the greatest 1/μ.
    """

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
        if self.weights is None:
            return []
        return [Block.of_rows(self.weights[None], np.full(1, bound), not self.maximise)]

    def value(self, x: Array, level: float) -> float:
        """The value of a feasible x that reaches this μ or 1/μ, rounded to the safe side."""
        if self.weights is None or (self.maximise and level == math.inf):
            return level
        return dot_range(self.weights, x)[not self.maximise]


@dataclass(frozen=True, eq=False)
class Scenario:
    """One information matrix S = M(x) + prior, which is the slack of `block`: M(x) ⪰ −prior.

    Its value is det(S)^(1/n), or tr(W·S⁻¹) if it has a `weight`, whose one term is W.
    """

    block: Block
    weight: Block | None
    kinds: tuple[str, ...]  # the public class of the terms of `block`, and of `weight`

    @property
    def is_centred(self) -> bool:
        """Whether S and W act only on the vectors orthogonal to the constants, as for a graph."""
        return self.kinds[0] == "Laplacian"

    @property
    def side(self) -> int:
        """The n of det(S)^(1/n)."""
        return self.block.n - self.is_centred

    @property
    def stated(self) -> list[Block]:
        return [self.block] if self.weight is None else [self.block, self.weight]


@dataclass(frozen=True, eq=False, kw_only=True)
class Criterion(Objective):
    """Π det(Sₖ)^(pₖ/nₖ) to maximise, or Σ pₖ·tr(Wₖ·Sₖ⁻¹) to minimise, over the scenarios k.

    The probabilities p are the positive `odds`, divided by their sum.
    """

    scenarios: tuple[Scenario, ...]
    odds: tuple[float, ...] = (1.0,)

    @property
    def probabilities(self) -> Array:
        return np.divide(self.odds, math.fsum(self.odds))

    @property
    def information(self) -> list[Block]:
        return [scenario.block for scenario in self.scenarios]

    @property
    def stated(self) -> list[Block]:
        """Every block that holds data of the user's."""
        return [block for scenario in self.scenarios for block in scenario.stated]

    @property
    def kinds(self) -> tuple[str, ...]:
        """The public class of the terms of each block in `stated`."""
        return tuple(kind for scenario in self.scenarios for kind in scenario.kinds)
