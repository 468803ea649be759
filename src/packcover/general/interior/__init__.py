"""A primal-dual interior method from an infeasible start, with the HKM direction.

Each inequality gets a slack, which is one more block of side 1. With W = S⁻¹ and the residuals
r = b − A(X) − B·z, R = C − A*(y) − S and q = c − Bᵀy, a step towards X·S = τ·I solves

    M·dy + B·dz = r − A(τ·W − X − sym((X·R + E)·W)),   Bᵀ·dy = q,   Mᵢⱼ = ⟨Aᵢ, X·Aⱼ·W⟩
    dS = R − A*(dy),   dX = τ·W − X − sym((X·dS + E)·W)

where E is Mehrotra's correction (Helmberg, Rendl, Vanderbei and Wolkowicz, SIAM J. Optim. 6, 1996).
After a full step the iterates are feasible and definite, which is what their proofs need.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...linalg.arrays import EPSILON, entry_rows
from ...methods.interior.mehrotra import central_path
from ...methods.method import digits
from ...model.matrix_program import MatrixProgram
from ...runtime import memory
from ..form import Form
from ..iterate import Iterate
from ..task import Method, Task
from .path import PathPoint
from .proposals import NAME, Proposals
from .start import starting_point

# The floor is ⟨X, S⟩ = FLOOR_SHARE·gap·|objective|: first for the gap max(tol, FEASIBLE_GAP), and
# then for tol, since an iterate that is closer to the optimum is harder to prove.
FLOOR_SHARE, FEASIBLE_GAP = 0.3, 1e-3
# The gap is held no longer once a diagonal entry of X or S has grown by this factor.
MOST_GROWTH = 1e3
# An iteration takes about BLOCK_FLOPS·n³ for each block, ENTRY_FLOPS·nnz for each entry in a row
# of M, its factorisation, and OVERHEAD in Python. It holds BLOCK_COPIES arrays for each block.
BLOCK_FLOPS, ENTRY_FLOPS, OVERHEAD, BLOCK_COPIES = 30.0, 40.0, 4e7, 30
# A solve takes FIRST_ITERATIONS + ITERATIONS_PER_DIGIT·digits.
FIRST_ITERATIONS, ITERATIONS_PER_DIGIT = 8, 2


def interior(task: Task) -> Iterator[Iterate]:
    """One iterate for each step. If the run fails, the last one also proposes rays."""
    memory.require(_block_bytes(task.program), "the interior method, with its dense blocks,")
    form = Form(task.program)
    proposals = Proposals(task, form)
    for point, is_due in _steps(starting_point(task, form), task):
        yield proposals.of(point, is_due)
    yield proposals.of(point, True, with_rays=True)


def _steps(point: PathPoint, task: Task) -> Iterator[tuple[PathPoint, bool]]:
    """The iterates, and whether each is worth a proof even if it is not feasible.

    Mehrotra's steps shrink the residuals no faster than the gap, so they may reach the optimum from
    outside. The gap is therefore held at a floor until both residuals vanish. If a side has no
    interior, the other grows without limit instead, and the run goes back to where it arrived.
    """
    program, tol = task.program, task.settings.tol
    yield point, False
    for floor_gap in (*sorted({max(tol, FEASIBLE_GAP), tol}, reverse=True), 0.0):
        arrival, start = None, point
        for point in _path(start):
            values = [objective + program.cost[-1] for objective in point.objectives]
            size = min(map(abs, values)) if min(values) * max(values) > 0 else program.unit
            point.floor = min(FLOOR_SHARE * floor_gap * size, point.complementarity)
            has_arrived = point.complementarity <= 2 * point.floor
            if point is not start:
                yield point, not floor_gap or (has_arrived and arrival is None)
            arrival = arrival or (point if has_arrived else None)
            if has_arrived and not any(point.infeasibility):
                arrival = point
                break
            if arrival and point.growth_since(arrival) > MOST_GROWTH:
                break
        if arrival is None:
            return
        if arrival is not point:
            yield point, True
        point = arrival


def _path(point: PathPoint) -> Iterator[PathPoint]:
    """The central path, resumed after each stall of the gap if the residuals have halved.

    The gap grows on the way to a solution that is far larger than the start.
    """
    yield point
    before = math.inf
    while (residual := max(point.infeasibility)) < before / 2 and before > EPSILON:
        before, steps = residual, islice(central_path(point), 1, None)
        for point in steps:
            yield point


def _block_bytes(program: MatrixProgram) -> float:
    return 8.0 * BLOCK_COPIES * float(np.sum(program.sides.astype(float) ** 2))


def work(program: MatrixProgram, tol: float) -> float:
    """Two rows meet in M only if they share a block. M is dense if any row has a free variable or
    a quadratic form. Factorising it is taken to cost (its entries)^(3/2)/3, which is then m³/3."""
    rows, m = program.table[:-1, :-1], float(program.m)
    entries = m**2
    if not rows[:, program.cells.stop :].nnz:
        pairs = program.block_of[program.first[rows.indices]] * program.m + entry_rows(rows)
        entries = min(float(np.sum(np.bincount(np.unique(pairs) // program.m) ** 2.0)), entries)
    if _block_bytes(program) + 24 * entries > memory.installed():
        return math.inf
    blocks = BLOCK_FLOPS * float(np.sum(program.sides.astype(float) ** 3))
    step = blocks + entries**1.5 / 3 + ENTRY_FLOPS * entries / max(m, 1) * rows.nnz + OVERHEAD
    return float(step * (FIRST_ITERATIONS + ITERATIONS_PER_DIGIT * digits(tol)))


METHOD = Method(NAME, interior, work)
