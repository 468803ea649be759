"""A program in the interior-point method's form: minimise cost·v with every slack semidefinite.

The slack of a packing block is μ·Bp − Σ xᵢ·Pᵢ, and that of a covering block is Σ xᵢ·Cᵢ − Bc. A
`Pair` holds a dual's inner products with all of a block's terms, and with its bound.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ...linalg.arrays import Array, in_precision
from ...linalg.hermitian import Hermitian
from ...model.program import Block, Candidate, Prices, Program, lone_row, matrices_at
from .cones import Pair, as_array, roots
from .mehrotra import NAME

# A strictly feasible point claims P(x) ⪯ INSIDE·Bp, which leaves its proof a margin for rounding.
INSIDE = 1 - 1e-11


class ConicForm:
    """The variables v, their `cost`, and the `blocks` that are constraints.

    If one side of the program is a single row, that row is the `objective`, v = x and μ is fixed at
    1. Otherwise v = (x, μ), and `has_mu` is true. If the program has an objective and constraints
    of both kinds, the packing bounds are multiplied by a `level`, which starts high enough for a
    strictly feasible point and which the steps bring down to 1.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.d = program, program.d
        self.objective = lone_row(program.packing) or lone_row(program.covering)
        self.objective = program.blocks[-1] if program.is_constrained else self.objective
        self.blocks = [block for block in program.blocks if block is not self.objective]
        self.has_mu = self.objective is None
        self.cost = np.append(np.zeros(self.d), 1.0)
        if self.objective is not None:
            self.cost = self.objective.signed_row()

    def degree(self, weight: float) -> float:
        """Return the barrier's parameter ν, if each linear row and each xᵢ ≥ 0 has this weight."""
        return weight * self.d + sum(b.n * (weight if b.is_linear else 1) for b in self.blocks)

    def scales(self, block: Block) -> bool:
        """Return whether the variable μ multiplies the block's bound."""
        return self.has_mu and block.packing

    def _bound_weight(self, block: Block, v: Array, constant: float, level: float) -> float:
        """Return the bound's weight in the slack: μ or `level` if it packs, else −`constant`."""
        if not block.packing:
            return -constant
        return float(v[-1]) if self.has_mu else level

    def _images(self, v: Array, constant: float, level: float) -> list[Hermitian]:
        """Return each block's ±M(x) plus a multiple of its bound, as `_bound_weight` gives it.

        With `constant` = 1 these are the slacks at v, and with 0 their changes along v.
        """
        images = []
        for block, matrix in zip(self.blocks, matrices_at(self.blocks, v[: self.d]), strict=True):
            image = matrix * (-1.0 if block.packing else 1.0)
            weight = self._bound_weight(block, v, constant, level)
            images.append(image + block.bound * weight if weight else image)
        return images

    def slack_roots(self, v: Array, single: bool, level: float = 1.0) -> list[Array] | None:
        """Return the Cholesky factors of the slacks at v, or None unless all are definite.

        A linear block's entry is its slack itself. `single` allows single precision.
        """
        slacks = zip(self.blocks, self._images(v, 1.0, level), strict=True)
        return roots(self.blocks, [as_array(block, slack, single) for block, slack in slacks])

    def changes(self, dv: Array, level: float = 0.0) -> list[Hermitian]:
        """Return each slack's change when v changes by dv, and the packing level by `level`."""
        return self._images(dv, 0.0, level)

    def adjoint(self, pairs: Iterable[Pair]) -> Array:
        """Apply the adjoint of `changes` to one matrix for each block, each given by its `Pair`."""
        total = np.zeros(len(self.cost))
        for block, (prices, paired) in zip(self.blocks, pairs, strict=True):
            total[: self.d] += -prices if block.packing else prices
            if self.scales(block):
                total[-1] += paired
        return total

    def prices(self, pairs: list[Pair]) -> Prices:
        """Sum the duals' pairs over the packing side and the covering side.

        The objective row counts on its side, with the dual 1.
        """
        parts = [(block.packing, *pair) for block, pair in zip(self.blocks, pairs, strict=True)]
        if self.objective is not None:
            parts.append((self.objective.packing, abs(self.cost), 1.0))
        return Prices.summed(self.d, parts)

    def complementarity(self, v: Array, totals: list[float], level: float = 1.0) -> float:
        """Return the duality gap Σ ⟨S, Y⟩ + x·z, given each block's ⟨B, Y⟩ in `totals`.

        Since z is the cost less the adjoint of the duals, the terms ⟨M(x), Y⟩ cancel.
        """
        weights = [self._bound_weight(block, v, 1.0, level) for block in self.blocks]
        return float(self.cost[: self.d] @ v[: self.d] + np.dot(weights, totals))

    def candidate(
        self, v: Array, level: float, duals: Callable[[], list[Array]] | None, lower: float
    ) -> Candidate:
        """Return a strictly feasible v as a candidate, whose upper bound is read from cost·v.

        `duals` makes the program's duals on demand, and `lower` is the bound on μ that they claim.
        A candidate claims P(x) ⪯ a·Bp and C(x) ⪰ b·Bc, and so μ ≤ a/b. A minimised |cost·v| is a,
        and a maximised one is b. Under constraints of both kinds, a is the packing `level`, and μ
        is given apart: it is the cost, or the reciprocal of the gain, times that level.
        """
        x, value = v[: self.d], abs(float(self.cost @ v))
        minimises = self.objective is None or self.objective.packing
        if not self.program.is_constrained:
            return Candidate(NAME, x, *((value, 1.0) if minimises else (1.0, value)), duals, lower)
        mu = (value if minimises else 1 / value) * level
        return Candidate(NAME, x, level if level > 1 else INSIDE, 1.0, duals, lower, mu)

    def all_duals(self, duals: list[Array]) -> list[Array]:
        """Return the program's duals in double precision: these, and 1 for the objective row."""
        rest = (in_precision(dual, False) for dual in duals)
        return [np.ones(1) if b is self.objective else next(rest) for b in self.program.blocks]

    @cached_property
    def linear_parts(self) -> dict[int, LinearParts]:
        """The `LinearParts` of each linear block, by its index in `blocks`."""
        return {k: LinearParts(block) for k, block in enumerate(self.blocks) if block.is_linear}


class LinearParts:
    """A linear block A, split for the Schur complement Aᵀ·diag(y/s)·A.

    Rows with at most one entry add only to the diagonal, and `single_squares` has their squares.
    The others, at the indices `coupling`, are kept as `rows`, and squared as `coupling_squares`.
    """

    def __init__(self, block: Block) -> None:
        single = np.diff(block.table.indptr) <= 1  # a working set leaves many rows empty
        self.coupling = np.flatnonzero(~single)
        self.rows = block.rows.restricted(self.coupling)
        self.single_squares = block.rows.squared().scaled(1.0 * single)
        self.coupling_squares = self.rows.squared()
