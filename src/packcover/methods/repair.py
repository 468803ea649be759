"""Cheap changes to a point or to duals, so that a few variables do not spoil a bound.

Packing duals Y and covering duals Z give variable i the prices pᵢ = ⟨Pᵢ, Y⟩ and cᵢ = ⟨Cᵢ, Z⟩, and
prove μ ≥ minᵢ(pᵢ/cᵢ)·⟨Bc, Z⟩/⟨Bp, Y⟩. Dual feasibility means cᵢ ≤ pᵢ, so the single most violated
variable scales the whole bound. A matrix dual is stored as a factor V of V·Vᴴ. A `cap` is an upper
bound on x, and a `Box` is a program with its caps taken out.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, reciprocal, squared_rows
from ..linalg.lanczos import gaussian
from ..model.program import Block, Prices, Program, lone_row, scaled_dual, summed_duals
from .box import Box, best_multipliers

# Up to this side, a full eigendecomposition of a sparse block is affordable.
EIGEN_SIDE = 400
# A repair leaves variable i alone if cᵢ ≤ (1 + TOLERATED_SHARE·gap)·pᵢ.
TOLERATED_SHARE = 0.1
# `PackingDualRepair` tries these fractions of the correction that would remove all violations.
CORRECTION_SHARES = (0.0, 0.125, 0.25, 0.5, 1.0)
# The correction has this many random columns, so that no term is nearly orthogonal to it.
CORRECTION_RANK = 16
# A coordinate's weight in it is the ℓₚ norm of its variables' violations, for this p.
CORRECTION_NORM = 4


def favours_eigenvectors(program: Program) -> bool:
    """Return whether duals should be formed from eigenvectors or a sketch, rather than iterated on.

    That holds if all the matrix blocks have diagonal terms and one is dense or large, since
    `rescale_rows` then removes a sketch's error. It also holds for terms outside memory, over which
    every pass is costly.
    """
    blocks = program.matrix_blocks
    is_large = any(block.n > EIGEN_SIDE or not block.is_sparse for block in blocks)
    repairs = is_large and all(block.operator.is_diagonal for block in blocks)
    return repairs or any(block.operator.is_streamed for block in blocks)


def diagonal_block(program: Program) -> int | None:
    """Return the index of a matrix block in which each variable has one diagonal entry to itself.

    A covering block is preferred. Returns None if there is no such block.
    """
    found = [index for index, block in enumerate(program.blocks) if block.has_own_coordinates]
    return min(found, key=lambda index: program.blocks[index].packing, default=None)


def rescale_rows(
    program: Program, index: int, duals: list[Array], prices: Prices, x: Array, cap: Array | None
) -> tuple[list[Array], Prices]:
    """Scale the rows of one block's dual factor so that pᵢ = cᵢ. Returns the new duals and prices.

    In block `index`, variable i has only the entry (i, i), so its price there depends on row i
    alone. A variable at zero with cᵢ ≤ pᵢ, or at its cap with cᵢ > pᵢ, is left as it is.
    """
    block, factor = program.blocks[index], duals[index]
    side = prices.packing if block.packing else prices.covering
    opposite = prices.covering if block.packing else prices.packing
    in_block = squared_rows(factor) * block.table.data
    alone = sum(other.packing == block.packing for other in program.blocks) == 1
    rest = 0.0 if alone else np.maximum(side - in_block, 0)
    held = np.where(prices.covering > prices.packing, cap is not None and x >= cap, x <= 0)
    movable = ~held & (in_block > 1e-280)
    wanted = np.maximum(opposite - rest, 0)  # the price that this block should contribute
    gains = np.divide(wanted, in_block, out=np.ones(len(in_block)), where=movable)
    duals = [*duals[:index], factor * np.sqrt(gains)[:, None], *duals[index + 1 :]]
    pairs = zip(program.blocks, duals, strict=True)
    total = sum(other.bound.pair(dual) for other, dual in pairs if other.packing == block.packing)
    if block.packing:
        return duals, replace(prices, packing=rest + in_block * gains, packing_total=total)
    return duals, replace(prices, covering=rest + in_block * gains, covering_total=total)


def best_lower(
    box: Box, x: Array, duals: list[Array], prices: Prices
) -> tuple[float, Callable[[], list[Array]]]:
    """Return the best lower bound on μ from `duals`, and a function that makes the duals behind it.

    The caps' multipliers are chosen optimally, with and without `rescale_rows`. The given duals are
    for the box's program, and the function's are for its source, which includes the caps.
    """
    program, cap = box.program, box.cap
    lower, weight, multipliers = best_multipliers(prices, cap)
    index = diagonal_block(program)
    if index is not None and duals[index].size:
        repaired, changed = rescale_rows(program, index, duals, prices, x, cap)
        if (found := best_multipliers(changed, cap))[0] > lower:
            (lower, weight, multipliers), duals = found, repaired

    def lifted() -> list[Array]:
        """Return the duals, with the packing ones scaled, and with those of the caps."""
        pairs = zip(program.blocks, duals, strict=True)
        weighted = [scaled_dual(y, weight) if block.packing else y for block, y in pairs]
        return box.lift(weighted, multipliers)

    return lower, lifted


def lagrangian_lower(
    box: Box, value: float, duals: list[Array], prices: Prices
) -> tuple[float, Callable[[], list[Array]]]:
    """Return a lower bound on μ, and a function that makes its duals, for a constrained program.

    Such a program's last block is an objective row with the dual 1, and the others must hold as
    they stand. The caps' multipliers are chosen as if the objective were a constraint with the
    bound `value`, which estimates the optimum.
    """
    program, spent = box.program, 0.0
    minimises = program.blocks[-1].packing
    top, bottom = prices.packing_total, prices.covering_total  # with the objective's bound as 1
    at_value = (top + value - 1, bottom) if minimises else (top, bottom + value - 1)
    _, weight, caps = best_multipliers(Prices(prices.packing, prices.covering, *at_value), box.cap)
    packing = prices.packing
    if caps is not None and box.cap is not None and weight > 0:
        caps = caps / weight
        packing, spent = packing + caps, float(box.cap[caps > 0] @ caps[caps > 0])
    lower = program.lower(Prices(packing, prices.covering, top + spent, bottom))
    return lower, lambda: box.lift(duals, caps)


class PackingDualRepair:
    """Adds to the packing duals on the coordinates of the variables that have cᵢ > pᵢ.

    Where both of a variable's prices nearly vanish, their ratio can be anything, but a tiny
    addition to Y restores cᵢ ≤ pᵢ.
    """

    def __init__(self, box: Box, rng: np.random.Generator) -> None:
        """Draw the random factors, and find each variable's trace Σ tr(Pᵢ/diag Bp)."""
        self._program, self._cap = box.program, box.cap
        self._rows = [_unit_rows(block, rng) for block in box.program.blocks]
        self._traces = box.program.prices([1 / block.units for block in box.program.blocks]).packing

    def added(self, duals: list[Array], prices: Prices, gap: float) -> tuple[list[Array], Prices]:
        """Return the duals and the prices after adding the multiple that gives the best bound.

        The addition is a random low-rank matrix, whose diagonal follows the violations cᵢ − pᵢ of
        the variables on each coordinate. Variables with caps are ignored, since their multipliers
        absorb any violation. `gap` is the current relative gap.
        """
        excess = np.maximum(prices.covering - (1 + TOLERATED_SHARE * gap) * prices.packing, 0)
        if self._cap is not None:
            excess[self._cap < np.inf] = 0
        if not (relative := excess * reciprocal(self._traces)).any():
            return duals, prices
        weights = (relative / relative.max()) ** CORRECTION_NORM * reciprocal(self._traces)
        additions = []
        for block, rows in zip(self._program.blocks, self._rows, strict=True):
            if block.packing:
                sizes = (block.operator.diagonal(weights) / block.units) ** (1 / CORRECTION_NORM)
                rows = sizes if block.is_linear else rows * np.sqrt(sizes)[:, None]
            additions.append(rows)
        extra = self._program.prices(additions)
        unit = float((excess * reciprocal(extra.packing)).max())

        def with_addition(weight: float) -> Prices:
            """Return the prices after adding `weight` times the addition to the packing duals."""
            total = prices.packing_total + weight * extra.packing_total
            packing = prices.packing + weight * extra.packing
            return replace(prices, packing=packing, packing_total=total)

        options = [unit * share for share in CORRECTION_SHARES]
        best = max(options, key=lambda w: best_multipliers(with_addition(w), self._cap)[0])
        scaled = [scaled_dual(addition, best) for addition in additions]
        return list(map(summed_duals, duals, scaled)), with_addition(best)


def _unit_rows(block: Block, rng: np.random.Generator) -> Array:
    """Return a random factor V for which diag(V·Vᴴ) is the reciprocal of the bound's diagonal.

    A linear or a covering block gets a zero dual instead.
    """
    if block.is_linear or not block.packing:
        return block.zero_dual()
    noise = gaussian(rng, (block.n, CORRECTION_RANK), block.is_complex)
    return np.asarray(noise / np.sqrt(squared_rows(noise) * block.units)[:, None])


def shortened(
    program: Program, duals: list[Array], prices: Prices, x: Array, gap: float
) -> tuple[list[Array], Prices]:
    """Return duals and prices with the covering factor moved towards cᵢ ≤ pᵢ, if that gains.

    This applies to minimising a cost under one covering block of sparse rank-one terms; otherwise
    the arguments come back unchanged. For a Laplacian the factor embeds the nodes, cᵢ is an edge's
    squared length, and the ends of each overlong edge are moved together.
    """
    if len(program.blocks) != 2 or lone_row(program.packing) is None:
        return duals, prices
    index, slack = int(program.blocks[0].packing), 1 + TOLERATED_SHARE * gap
    factor = program.blocks[index].operator.shortened(duals[index], prices.packing, x, slack)
    if factor is None:
        return duals, prices
    changed = program.prices(moved := [*duals[:index], factor, *duals[index + 1 :]])
    return (moved, changed) if changed.lower() > prices.lower() else (duals, prices)


class PackingPointRepair:
    """Makes x meet linear packing rows A·x ≤ 1 locally, which loses less than scaling all of x."""

    def __init__(self, program: Program) -> None:
        self._rows = sp.vstack([block.table for block in program.packing], format="csr")
        self._columns, self._lengths = self._rows.T.tocsr(), self._rows.sum(axis=1)

    def _least(self, of_rows: Array) -> Array:
        """Return, for each variable, the least of `of_rows` over the rows that contain it."""
        return np.minimum.reduceat(of_rows[self._columns.indices], self._columns.indptr[:-1])

    def __call__(self, x: Array) -> Array:
        """Divide each xᵢ by its worst overload, and then twice raise it into the rows' slack.

        xᵢ rises by the least slack/(row sum) of its rows, so that no row can exceed 1.
        """
        x = x * self._least(1 / np.maximum(self._rows @ x, 1))
        for _ in range(2):
            x += self._least(np.maximum(1 - self._rows @ x, 0) * reciprocal(self._lengths))
        return x
