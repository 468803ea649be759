"""Working sets: the variables, or rows, that a method iterates on while the rest stay at zero."""

from __future__ import annotations

import numpy as np

from ..linalg.arrays import Array
from ..model.program import Prices, Program

# A working set pays if d > CROWDED·(the expected support), and evaluating all the terms takes more
# than HEAVY_WORK flops.
CROWDED, HEAVY_WORK = 3.5, 3e6


def gains(prices: Prices) -> Array:
    """Return each variable's covering price over its packing price, cᵢ/pᵢ.

    At the optimum the ratio is at most 1, and it is 1 where xᵢ > 0. A greater one means a negative
    reduced cost, so the variable should enter the working set.
    """
    return np.asarray(prices.covering / np.maximum(prices.packing, 1e-100))


def working_set(gains: Array, used: Array, least: float = 0.0, most: int | None = None) -> Array:
    """Return a mask of the `used` variables and of the others whose gain is at least `least`.

    If `most` is given, only that many others are added, those with the greatest gains.
    """
    wanted = np.flatnonzero((gains >= least) & ~used)
    if most is not None and len(wanted) > most:
        wanted = wanted[np.argpartition(-gains[wanted], most)[:most]]
    chosen = used.copy()
    chosen[wanted] = True
    return chosen


def support(program: Program) -> int:
    """Estimate how many variables lie strictly between their bounds at the optimum.

    A basic solution has no more than there are scalar constraints. Each linear row counts as one,
    and a matrix block as two thirds of its n·(n + 1)/2 entries, or twice that if it is complex.
    """
    ranks = sum(
        block.n if block.is_linear else block.n * (block.n + 1) / 3 * (1 + block.is_complex)
        for block in program.blocks
    )
    return int(min(program.d, ranks))


def active_share(program: Program) -> float:
    """Estimate the fraction of the variables in a first-order method's average working set."""
    return min(1.0, 0.05 + 1.5 * support(program) / program.d)


def is_crowded(program: Program) -> bool:
    """Return whether the variables are so many, and so costly, that a working set pays."""
    work = sum(block.operator.work for block in program.blocks)
    return program.d > CROWDED * support(program) and work > HEAVY_WORK
