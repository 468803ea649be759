"""Duals and points improved, so that a few variables do not hold a bound back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, reciprocal, squared_rows
from ..linalg.lanczos import gaussian
from ..model.program import Block, Prices, Program, lone_row, scaled_dual, summed_duals
from .box import Box, best_multipliers

# Up to this side a sparse block can afford a full eigendecomposition while every level matters.
EIGEN_SIDE = 400
# A variable may stay overpaid by this share of the gap. These shares of the charge that would mend
# all the others are tried, on so many random columns that no term is nearly orthogonal to them.
OVERPAID_SHARE, CHARGE_SHARES, CHARGE_COLUMNS = 0.1, (0.0, 0.125, 0.25, 0.5, 1.0), 16
# Each coordinate is charged this norm of its variables' excesses, which is nearly the greatest.
CHARGE_NORM = 4


def favours_eigenvectors(program: Program) -> bool:
    """Whether duals should come from eigenvectors or a sketch, rather than be iterated on.

    Diagonal terms let a sketch be repaired, and a pass over streamed ones is dear.
    """
    blocks = program.matrix_blocks
    is_large = any(block.n > EIGEN_SIDE or not block.is_sparse for block in blocks)
    repairs = is_large and all(block.operator.is_diagonal for block in blocks)
    return repairs or any(block.operator.is_streamed for block in blocks)


def diagonal_block(program: Program) -> int | None:
    """A matrix block in which each variable has one coordinate, a covering one if there is one."""
    found = [index for index, block in enumerate(program.blocks) if block.has_own_coordinates]
    return min(found, key=lambda index: program.blocks[index].packing, default=None)


def rescale_rows(
    program: Program, index: int, duals: list[Array], prices: Prices, x: Array, cap: Array | None
) -> tuple[list[Array], Prices]:
    """Scale the rows of a diagonal block's factor until each variable's two prices agree.

    A variable that is held at zero or at its cap keeps the difference that holds it there.
    """
    block, factor = program.blocks[index], duals[index]
    side, opposite = (prices.packing, prices.covering)[:: 1 if block.packing else -1]
    own = squared_rows(factor) * block.table.data
    alone = sum(other.packing == block.packing for other in program.blocks) == 1
    rest = 0.0 if alone else np.maximum(side - own, 0)
    held = np.where(prices.covering > prices.packing, cap is not None and x >= cap, x <= 0)
    movable = ~held & (own > 1e-280)
    gains = np.divide(np.maximum(opposite - rest, 0), own, out=np.ones(len(own)), where=movable)
    duals = [*duals[:index], factor * np.sqrt(gains)[:, None], *duals[index + 1 :]]
    pairs = zip(program.blocks, duals, strict=True)
    total = sum(other.bound.pair(dual) for other, dual in pairs if other.packing == block.packing)
    if block.packing:
        return duals, replace(prices, packing=rest + own * gains, packing_total=total)
    return duals, replace(prices, covering=rest + own * gains, covering_total=total)


def best_lower(
    box: Box, program: Program, cap: Array | None, x: Array, duals: list[Array], prices: Prices
) -> tuple[float, Callable[[], list[Array]]]:
    """The best bound that repairs get out of `duals`, and the source's duals behind it."""
    lower, weight, multipliers = best_multipliers(prices, cap)
    index = diagonal_block(program)
    if index is not None and duals[index].size:
        repaired, changed = rescale_rows(program, index, duals, prices, x, cap)
        if (found := best_multipliers(changed, cap))[0] > lower:
            (lower, weight, multipliers), duals = found, repaired

    def lifted() -> list[Array]:
        pairs = zip(program.blocks, duals, strict=True)
        weighted = [scaled_dual(y, weight) if block.packing else y for block, y in pairs]
        return box.lift(weighted, multipliers)

    return lower, lifted


def lagrangian_lower(
    box: Box, value: float, duals: list[Array], prices: Prices
) -> tuple[float, Callable[[], list[Array]]]:
    """Likewise for an objective of about this value, beside both kinds of constraint."""
    program, spent = box.program, 0.0
    minimises = program.blocks[-1].packing
    totals = prices.packing_total, prices.covering_total
    at_value = [
        total + (value - 1) * (own == minimises) for own, total in zip((1, 0), totals, strict=True)
    ]
    _, weight, caps = best_multipliers(Prices(prices.packing, prices.covering, *at_value), box.cap)
    packing = prices.packing
    if caps is not None and box.cap is not None and weight > 0:
        caps = caps / weight
        packing, spent = packing + caps, float(box.cap[caps > 0] @ caps[caps > 0])
    lower = program.lower(Prices(packing, prices.covering, totals[0] + spent, totals[1]))
    return lower, lambda: box.lift(duals, caps)


class Surcharge:
    """More packing duals on the coordinates of overpaid variables.

    Where both of a variable's prices all but vanish their ratio could be anything, and it takes
    very little to mend.
    """

    def __init__(self, box: Box, rng: np.random.Generator) -> None:
        self._program, self._cap = box.program, box.cap
        self._rows = [_unit_rows(block, rng) for block in box.program.blocks]
        self._traces = box.program.prices([1 / block.units for block in box.program.blocks]).packing

    def added(self, duals: list[Array], prices: Prices, gap: float) -> tuple[list[Array], Prices]:
        """With the share that gives the best bound."""
        excess = np.maximum(prices.covering - (1 + OVERPAID_SHARE * gap) * prices.packing, 0)
        if self._cap is not None:
            excess[self._cap < np.inf] = 0
        if not (relative := excess * reciprocal(self._traces)).any():
            return duals, prices
        weights, more = (relative / relative.max()) ** CHARGE_NORM * reciprocal(self._traces), []
        for block, rows in zip(self._program.blocks, self._rows, strict=True):
            if block.packing:
                sizes = (block.operator.diagonal(weights) / block.units) ** (1 / CHARGE_NORM)
                rows = sizes if block.is_linear else rows * np.sqrt(sizes)[:, None]
            more.append(rows)
        extra = self._program.prices(more)
        unit = float((excess * reciprocal(extra.packing)).max())

        def charged(weight: float) -> Prices:
            total = prices.packing_total + weight * extra.packing_total
            packing = prices.packing + weight * extra.packing
            return replace(prices, packing=packing, packing_total=total)

        options = [unit * share for share in CHARGE_SHARES]
        best = max(options, key=lambda weight: best_multipliers(charged(weight), self._cap)[0])
        pairs = zip(duals, more, strict=True)
        return [summed_duals(y, scaled_dual(own, best)) for y, own in pairs], charged(best)


def _unit_rows(block: Block, rng: np.random.Generator) -> Array:
    if block.is_linear or not block.packing:
        return block.zero_dual()
    noise = gaussian(rng, (block.n, CHARGE_COLUMNS), block.is_complex)
    return np.asarray(noise / np.sqrt(squared_rows(noise) * block.units)[:, None])


def shortened(
    program: Program, duals: list[Array], prices: Prices, x: Array, gap: float
) -> tuple[list[Array], Prices]:
    """For a cost and one covering block: its factor moved until no variable is overpaid.

    The few that are would otherwise scale the whole bound down.
    """
    if len(program.blocks) != 2 or lone_row(program.packing) is None:
        return duals, prices
    index, slack = int(program.blocks[0].packing), 1 + OVERPAID_SHARE * gap
    factor = program.blocks[index].operator.shortened(duals[index], prices.packing, x, slack)
    if factor is None:
        return duals, prices
    changed = program.prices(moved := [*duals[:index], factor, *duals[index + 1 :]])
    return (moved, changed) if changed.lower() > prices.lower() else (duals, prices)


class Filling:
    """For packing rows: x lowered where they overflow and raised where they have room.

    Scaling all of x for its worst row would cost far more.
    """

    def __init__(self, program: Program) -> None:
        self._rows = sp.vstack([block.table for block in program.packing], format="csr")
        self._columns, self._lengths = self._rows.T.tocsr(), self._rows.sum(axis=1)

    def _least(self, of_rows: Array) -> Array:
        return np.minimum.reduceat(of_rows[self._columns.indices], self._columns.indptr[:-1])

    def __call__(self, x: Array) -> Array:
        x = x * self._least(1 / np.maximum(self._rows @ x, 1))
        for _ in range(2):
            x += self._least(np.maximum(1 - self._rows @ x, 0) * reciprocal(self._lengths))
        return x
