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

import numpy as np

from ...methods.interior.mehrotra import central_path
from ...methods.method import digits
from ...model.matrix_program import MatrixProgram
from ...runtime import memory
from ..form import Form
from ..iterate import Iterate
from ..task import Method, Task
from .proposals import NAME, Proposals
from .start import starting_point

# An iteration takes about BLOCK_FLOPS·n³ for each block, m³/3 for M, ENTRY_FLOPS·m·nnz to form M,
# and OVERHEAD in Python. It holds BLOCK_COPIES arrays for each block.
BLOCK_FLOPS, ENTRY_FLOPS, OVERHEAD, BLOCK_COPIES = 30.0, 40.0, 4e7, 30
# A solve takes FIRST_ITERATIONS + ITERATIONS_PER_DIGIT·digits.
FIRST_ITERATIONS, ITERATIONS_PER_DIGIT = 8, 2


def interior(task: Task) -> Iterator[Iterate]:
    """One iterate for each step, and a last one that also proposes rays."""
    memory.require(_block_bytes(task.program), "the interior method, with its dense blocks,")
    form = Form(task.program)
    proposals = Proposals(task, form)
    points = central_path(starting_point(task, form))
    while True:
        with np.errstate(all="ignore"):  # a step that overflows fails its factorisation
            if (point := next(points, None)) is None:
                break
            iterate = proposals.of(point)
        yield iterate
    yield from proposals.last()


def _block_bytes(program: MatrixProgram) -> float:
    return 8.0 * BLOCK_COPIES * float(np.sum(program.sides.astype(float) ** 2))


def work(program: MatrixProgram, tol: float) -> float:
    """M is taken to be dense."""
    m = float(program.m)
    if _block_bytes(program) + 24 * m**2 > memory.installed():
        return math.inf
    blocks = BLOCK_FLOPS * float(np.sum(program.sides.astype(float) ** 3))
    step = blocks + m**3 / 3 + ENTRY_FLOPS * m * program.table.indptr[program.m] + OVERHEAD
    return float(step * (FIRST_ITERATIONS + ITERATIONS_PER_DIGIT * digits(tol)))


METHOD = Method(NAME, interior, work)
