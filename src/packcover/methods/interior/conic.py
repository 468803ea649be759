"""A program as the interior method sees it: minimise cost · v with every slack semidefinite."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ...linalg.arrays import Array, in_precision
from ...linalg.hermitian import Hermitian
from ...model.program import Block, Candidate, Prices, Program, lone_row, matrices_at
from .cones import Pair, as_array, roots
from .mehrotra import NAME

# The packing level that a strictly feasible point claims, which leaves its proof room to round.
INSIDE = 1 - 1e-11


class ConicForm:
    """A side that is a single row is the objective; only otherwise is μ a variable, after x.

    Beside both kinds of constraint the packing bounds are multiplied by a `level`, which starts
    high enough for a feasible point and which the steps bring down to 1.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.d = program, program.d
        self.objective = lone_row(program.packing) or lone_row(program.covering)
        self.objective = program.blocks[-1] if program.is_constrained else self.objective
        self.blocks = [block for block in program.blocks if block is not self.objective]
        self.has_mu = self.objective is None
        self.cost = np.append(np.zeros(self.d), 1.0)
        self.bound_roots: dict[int, Array] = {}  # by the bound's identity, while a start is sought
        if self.objective is not None:
            self.cost = self.objective.signed_row()

    def scales(self, block: Block) -> bool:
        """Whether the variable μ multiplies the block's bound."""
        return self.has_mu and block.packing

    def _bound_weight(self, block: Block, v: Array, constant: float, level: float) -> float:
        return float(v[-1]) if self.scales(block) else level if block.packing else -constant

    def _images(self, v: Array, constant: float, level: float) -> list[Hermitian]:
        images = []
        for block, matrix in zip(self.blocks, matrices_at(self.blocks, v[: self.d]), strict=True):
            image = matrix * (-1.0 if block.packing else 1.0)
            weight = self._bound_weight(block, v, constant, level)
            images.append(image + block.bound * weight if weight else image)
        return images

    def slack_roots(self, v: Array, single: bool, level: float = 1.0) -> list[Array] | None:
        """None unless v is strictly feasible."""
        slacks = zip(self.blocks, self._images(v, 1.0, level), strict=True)
        return roots(self.blocks, [as_array(block, slack, single) for block, slack in slacks])

    def changes(self, dv: Array, level: float = 0.0) -> list[Hermitian]:
        """Of the slacks, from those of v and the level."""
        return self._images(dv, 0.0, level)

    def adjoint(self, pairs: Iterable[Pair]) -> Array:
        """The adjoint of `changes`."""
        total = np.zeros(len(self.cost))
        for block, (prices, paired) in zip(self.blocks, pairs, strict=True):
            total[: self.d] += -prices if block.packing else prices
            if self.scales(block):
                total[-1] += paired
        return total

    def prices(self, pairs: list[Pair]) -> Prices:
        """With the objective's own dual at 1."""
        parts = [(block.packing, *pair) for block, pair in zip(self.blocks, pairs, strict=True)]
        if self.objective is not None:
            parts.append((self.objective.packing, abs(self.cost), 1.0))
        return Prices.summed(self.d, parts)

    def complementarity(self, v: Array, totals: list[float], level: float = 1.0) -> float:
        """Σ ⟨S, Y⟩ + x·z, in which the prices cancel. `totals` pair the duals with the bounds."""
        weights = [self._bound_weight(block, v, 1.0, level) for block in self.blocks]
        return float(self.cost[: self.d] @ v[: self.d] + np.dot(weights, totals))

    def candidate(
        self, v: Array, level: float, duals: Callable[[], list[Array]] | None, lower: float
    ) -> Candidate:
        """With what a feasible v attains."""
        x, value = v[: self.d], abs(float(self.cost @ v))
        minimises = self.objective is None or self.objective.packing
        if not self.program.is_constrained:
            return Candidate(NAME, x, *((value, 1.0) if minimises else (1.0, value)), duals, lower)
        mu = (value if minimises else 1 / value) * level
        return Candidate(NAME, x, level if level > 1 else INSIDE, 1.0, duals, lower, mu)

    def all_duals(self, duals: list[Array]) -> list[Array]:
        """With the objective's, in the program's order."""
        rest = (in_precision(dual, False) for dual in duals)
        return [np.ones(1) if own is self.objective else next(rest) for own in self.program.blocks]

    @cached_property
    def linear_parts(self) -> dict[int, LinearParts]:
        return {k: LinearParts(block) for k, block in enumerate(self.blocks) if block.is_linear}


class LinearParts:
    """Rows on one variable, whose curvature is diagonal, apart from the rows that couple."""

    def __init__(self, block: Block) -> None:
        single = np.diff(block.table.indptr) == 1
        self.coupling = np.flatnonzero(~single)
        self.rows = block.rows.restricted(self.coupling)
        self.single_squares = block.rows.squared().scaled(1.0 * single)
        self.coupling_squares = self.rows.squared()
