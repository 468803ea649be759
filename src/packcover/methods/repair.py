"""Duals improved where the structure allows, so that the least ratio does not hold the bound back."""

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
        if not block.is_linear and isinstance(block.operator, RowTerms) and block.operator.is_one_to_one
    ]
    return min(found, key=lambda index: program.blocks[index].packing, default=None)


def rescale_rows(
    program: Program, index: int, duals: list[Array], prices: Prices, movable: Array
) -> tuple[list[Array], Prices]:
    """Scale the rows of a diagonal block's factor until each variable's two prices agree.

    Prices that favour using a variable are always levelled, and others only where it is `movable`.
    """
    block, factor = program.blocks[index], duals[index]
    own = squared_rows(factor) * block.rows.csr.data
    excess = prices.covering - prices.packing
    excess = np.where(movable | (excess > 0), excess, 0)
    wanted = np.maximum(own + excess if block.packing else own - excess, 0)
    gains = np.divide(wanted, own, out=np.ones(len(own)), where=own > 1e-280)
    scaled = factor * np.sqrt(gains)[:, None]
    others = sum(
        other.bound.pair(dual)
        for position, (other, dual) in enumerate(zip(program.blocks, duals, strict=True))
        if position != index and other.packing == block.packing
    )
    total, change = others + block.bound.pair(scaled), own * (gains - 1)
    if block.packing:
        prices = replace(prices, packing=np.maximum(prices.packing + change, own * gains), packing_total=total)
    else:
        # Subtracting would leave the rounding of the old price in a much smaller new one.
        rest = prices.covering - own if len(program.covering) > 1 else 0.0
        prices = replace(prices, covering=rest + own * gains, covering_total=total)
    return [*duals[:index], scaled, *duals[index + 1 :]], prices


def best_lower(
    box: Box, program: Program, cap: Array | None, x: Array, duals: list[Array], prices: Prices
) -> tuple[float, Callable[[], list[Array]]]:
    """The best bound that repairs get out of `duals`, and the duals of the box's source behind it."""
    lower, weight, multipliers = best_multipliers(prices, cap)
    index = diagonal_block(program)
    if index is not None and duals[index].size:
        inside = np.ones(len(x), bool) if cap is None else x < cap
        held = replace(prices, covering=np.where(inside, prices.covering, prices.packing))
        repaired, changed = rescale_rows(program, index, duals, held, x > 0)
        changed = replace(changed, covering=np.where(inside, changed.covering, prices.covering))
        if (found := best_multipliers(changed, cap))[0] > lower:
            (lower, weight, multipliers), duals = found, repaired

    def lifted() -> list[Array]:
        pairs = zip(program.blocks, duals, strict=True)
        return box.lift([scaled_dual(y, weight) if block.packing else y for block, y in pairs], multipliers)

    return lower, lifted
