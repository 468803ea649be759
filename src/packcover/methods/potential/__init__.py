"""`potential`: minimise a smooth approximation of log μ(x), built from the paper's soft extremes.

With λ the eigenvalues of the packing sum P(x) and the covering sum C(x) relative to their bounds,

    F(x) = smax(β·log λ(P(x))) / β − smin(β·log λ(C(x))) / β,   smax(v) = log Σ exp(vⱼ)

is within log(n)/β of log μ(x) on each side, whatever the scale of x. Its gradient is p − c, where
pᵢ = ⟨Pᵢ, Y⟩ and cᵢ = ⟨Cᵢ, Z⟩ for duals that weight each eigenvector by its eigenvalue to the power
±β. `descent` steps along −H·(p − c) and projects onto the bounds on x. H is the limited-memory BFGS
matrix of Liu and Nocedal (Math. Program. 45, 1989), started from the paper's multiplicative metric
x/max(p, c). `momentum` steps by x ← x·exp(γ·(c − p)/((c + p)·β)), with Polyak's heavy ball.
`Potential.next_beta` raises β for both.
"""

from __future__ import annotations

import math

from ...linalg.dense import EXACT_SIDE
from ...model.program import Block, Program
from ...oracles.pencil import Pencils
from ..method import Method, Pace, in_real_flops
from ..repair import EIGEN_SIDE, favours_eigenvectors
from .setup import needs_sketch, potential
from .smoothing import NAME

# An iteration's Python takes as long as OVERHEAD dense flops for each block, and a run takes about
# ITERATIONS·(d/n)^0.35/√tol iterations, where n is the sum of the blocks' sides.
OVERHEAD, ITERATIONS = 9e6, 4.5


def pace(program: Program, tol: float) -> Pace:
    """Estimate the iterations, and the time of one in dense flops.

    Fewer variables take fewer iterations, since fewer eigenvalues then meet at the bound. The
    estimate is infinite for a linear program, and where too many would meet for the oracles to
    follow.
    """
    general = [block for block in program.matrix_blocks if not block.operator.is_diagonal]
    is_favoured = favours_eigenvectors(program)
    if not (
        program.matrix_blocks
        and (is_favoured or all(_has_few_active_eigenvalues(b, program) for b in general))
    ):
        return Pace()
    crowding = program.d / sum(block.n for block in program.blocks)
    step = 2500 * program.d + sum(
        OVERHEAD + block.operator.work + _oracle_work(block, program) for block in program.blocks
    )
    has_bottlenecks = any(block.is_sparse and block.n > EXACT_SIDE for block in general)
    iterations = min(max(ITERATIONS * crowding**0.35, 2), 16) / math.sqrt(tol)
    return Pace(iterations / (4 if has_bottlenecks else 1), step)


def _has_few_active_eigenvalues(block: Block, program: Program) -> bool:
    """Return whether the oracle can be expected to follow all the block's eigenvalues at its bound.

    In a large sparse block, unbounded variables move until hundreds of eigenvalues sit at the
    bound. Upper bounds on most variables leave only a few bottlenecks, which inverse iteration
    finds if the block can be factorised.
    """
    if not block.is_sparse or block.n <= EXACT_SIDE:
        return True
    pencils = Pencils(block, program.prover.orderings)
    has_caps = any(b.is_linear and b.n >= program.d / 2 for b in program.packing)
    is_iterated = has_caps and block.n > EIGEN_SIDE and not needs_sketch(block, pencils)
    return is_iterated and pencils.plan is not None


def _oracle_work(block: Block, program: Program) -> float:
    """Estimate the time of one call to the block's eigenvalue oracle, in dense flops."""
    n = block.n
    if block.is_linear:
        return 2000.0 * n
    if n <= EXACT_SIDE:
        return in_real_flops(block, 5500 * n**2)
    if not block.is_sparse:  # dense data tend to keep many eigenvalues near the extreme
        return in_real_flops(block, 8 * n**3 + 3500 * n**2)
    pencils = Pencils(block, program.prover.orderings)
    entries = block.operator.pattern().nnz + block.bound.data.size
    if needs_sketch(block, pencils):
        return in_real_flops(block, 5e7 + 2e4 * entries)
    if (plan := pencils.plan) is None:
        return in_real_flops(block, 3 * n**3 + 1500 * n**2)
    return in_real_flops(block, 5e7 + 60 * plan.flops + 3000 * (plan.entries + entries))


METHOD = Method(NAME, potential, pace, is_erratic=True)
