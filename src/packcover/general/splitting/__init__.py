"""Douglas–Rachford splitting between the cone and the equations, with Anderson's acceleration.

Each inequality gets a slack, which is one more block of side 1. The state is one matrix W, whose
positive and negative parts are X and −S, so that X·S = 0. A step finds the y and z with

    A(X + S − C + A*(y)) + B·z = b,   Bᵀy = c,   and adds the residual S + A*(y) − C to W.

This is the alternating direction method of Wen, Goldfarb and Yin (Math. Prog. Comp. 2, 2010). Its
penalty is here a unit for each row and column of X, which is adapted during the run.

Its iterates are on the boundary of the cone and off the equations, so they prove nothing. It is
therefore run with X + ε·I and S + δ·I in place of X and S, for margins ε and δ that shrink with the
gap. Their projections onto the equations are then definite, or near enough for `repair`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...methods.method import Stall
from ...model.matrix_program import MatrixProgram
from ...result import relative_gap
from ...runtime import memory
from ..iterate import Iterate
from ..task import Method, Task
from .anderson import MEMORY
from .state import NAME, Splitting

# After a review at step k, the next is at step REVIEW_GROWTH·k + REVIEW_STEPS.
REVIEW_GROWTH, REVIEW_STEPS = 1.07, 5
# A run ends once neither its gap nor its residual has fallen for PATIENCE steps, and for as many as
# it had taken before.
PATIENCE = 500
# A step takes CUBE_FLOPS·n³ + SQUARE_FLOPS·n² for each block, ENTRY_FLOPS for each entry of the
# rows, and OVERHEAD in Python. It holds BLOCK_COPIES arrays for each block.
CUBE_FLOPS, SQUARE_FLOPS, ENTRY_FLOPS, OVERHEAD = 5.0, 2500.0, 300.0, 1.5e7
BLOCK_COPIES = MEMORY + 30
# A solve is expected to take STEPS/∛tol steps.
STEPS = 10.0
# From step FIRST_FORECAST on, the gap is forecast to fall like k^−FORECAST_POWER, from at most 1.
FIRST_FORECAST, FORECAST_POWER = 40, 4.0


def splitting(task: Task) -> Iterator[Iterate]:
    """One iterate for each step. It gives up once it has used, or expects to need, more work than
    the next method would take."""
    program, tol, due = task.program, task.settings.tol, float(REVIEW_STEPS)
    if not program.side + np.count_nonzero(~program.equal):
        return
    memory.require(_block_bytes(program), "splitting, with its dense blocks,")
    allowed, stalls = task.allowed_work / _step_work(program), [Stall(PATIENCE), Stall(PATIENCE)]
    state, residual = None, math.inf
    for count in itertools.count(1):
        try:
            with np.errstate(all="ignore"):  # what overflows fails its eigenvalue problem
                state = state or Splitting(task)
                state.step()
                if count >= due:
                    residual, due = state.review(count), REVIEW_GROWTH * count + REVIEW_STEPS
        except np.linalg.LinAlgError:
            return
        yield (iterate := state.iterate())
        gap = relative_gap(iterate.lower, iterate.upper, program.unit)
        stalls[0].note(gap)
        stalls[1].note(residual)
        needed = count * max((min(gap, 1.0) / tol) ** (1 / FORECAST_POWER) - 1, 0.5)
        if (count >= FIRST_FORECAST and needed > allowed) or all(s.is_over for s in stalls):
            return


def _block_bytes(program: MatrixProgram) -> float:
    return 8.0 * BLOCK_COPIES * float(np.sum(program.sides.astype(float) ** 2))


def _step_work(program: MatrixProgram) -> float:
    """The factor of A·Aᵀ is taken to be as sparse as the rows."""
    sides = program.sides.astype(float)
    blocks = float(np.sum(CUBE_FLOPS * sides**3 + SQUARE_FLOPS * sides**2))
    forms = 4.0 * program.vectors.shape[0] * sides.max(initial=0) ** 2
    return float(blocks + forms + ENTRY_FLOPS * program.table.indptr[program.m] + OVERHEAD)


def work(program: MatrixProgram, tol: float) -> float:
    if _block_bytes(program) > memory.installed():
        return math.inf
    return float(_step_work(program) * STEPS / tol ** (1 / 3))


METHOD = Method(NAME, splitting, work)
