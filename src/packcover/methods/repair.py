"""Duals improved where the structure allows,
so that the least ratio does not hold the bound back.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..linalg.arrays import Array, squared_rows
from ..program import Prices, Program, scaled_dual
from ..terms.rows import RowTerms
from .box import Box, best_multipliers


def diagonal_block(program: Program) -> int | None:
    """A matrix block in which each variable has one coordinate, a covering one if there is one."""
    found = [
        index
        for index, block in enumerate(program.blocks)
        if not block.is_linear
        and isinstance(block.operator, RowTerms)
        and block.operator.is_one_to_one
    ]
    return min(found, key=lambda index: program.blocks[index].packing, default=None)


def rescale_rows(
    program: Program, index: int, duals: list[Array], prices: Prices, x: Array, cap: Array | None
) -> tuple[list[Array], Prices]:
    """Scale the rows of a diagonal block's factor until each variable's two prices agree.

    A variable that is held at zero or at its cap keeps the difference that holds it there.
    """
    block, factor = program.blocks[index], duals[index]
    side, opposite = (prices.packing, prices.covering)[:: 1 if block.packing else -1]
    own = squared_rows(factor) * block.rows.csr.data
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
    """The best bound that repairs get out of `duals`,
    and the duals of the box's source behind it.
    """
    lower, weight, multipliers = best_multipliers(prices, cap)
    index = diagonal_block(program)
    if index is not None and duals[index].size:
        repaired, changed = rescale_rows(program, index, duals, prices, x, cap)
        if (found := best_multipliers(changed, cap))[0] > lower:
            (lower, weight, multipliers), duals = found, repaired

    def lifted() -> list[Array]:
        pairs = zip(program.blocks, duals, strict=True)
        return box.lift(
            [scaled_dual(y, weight) if block.packing else y for block, y in pairs], multipliers
        )

    return lower, lifted
