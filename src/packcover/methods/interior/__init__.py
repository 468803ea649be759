"""`interior`: a primal-dual interior-point method, strictly feasible from the start.

With the slacks S = μ·Bp − P(x) or C(x) − Bc, their duals Y, and z the dual of x ≥ 0, it follows the
minimisers of

    cost · (x, μ) − τ · (Σ log det S + w · Σ log of every scalar slack and every xᵢ)

as τ falls to 0. The weight w ≤ 1 keeps many scalar barriers from outweighing a matrix's. A step
solves (H + diag(z/x))·dx = r, with the Schur complement Hᵢⱼ = Σ tr(Mᵢ·Y·Mⱼ·S⁻¹), and sets

    dY = τ·S⁻¹ − Y − sym((Y·dS + E)·S⁻¹).

That is the HKM direction, of Helmberg, Rendl, Vanderbei and Wolkowicz (SIAM J. Optim. 6, 1996), of
Kojima, Shindoh and Hara, and of Monteiro. The correction E = dY·dS of a predictor step with τ = 0,
and the choice of τ, are Mehrotra's (SIAM J. Optim. 2, 1992).
"""

from __future__ import annotations

import math

from ...linalg.definite import LARGEST_DENSE_SIDE
from ...model.program import Program
from ...runtime import memory
from ..method import Method, Pace, digits, in_real_flops
from ..working_set import support
from . import newton, schur
from .conic import ConicForm
from .mehrotra import NAME
from .path import interior, memory_needed
from .small import is_small

# An iteration's Python takes as long as OVERHEAD dense flops for each block, and a run takes
# FIRST_ITERATIONS − log₁₀(tol) iterations.
OVERHEAD, FIRST_ITERATIONS = 3e7, 8.0
# The method can be relied on down to this tolerance.
FINEST_TOL = 1e-8


def is_unbeatable(program: Program, tol: float) -> bool:
    """Return whether the program is so small that no other method's cost is worth estimating.

    A linear program below FINEST_TOL is the exception, since the simplex method is more accurate.
    """
    return bool(program.matrix_blocks or tol >= FINEST_TOL) and is_small(ConicForm(program))


def pace(program: Program, tol: float, variables: int | None = None) -> Pace:
    """Estimate the iterations, and the time of one in dense flops.

    The estimate is for all the variables, or for a working set of the size `variables`. It is
    infinite for a linear program, and where the dense matrices would not fit in memory. An
    iteration solves the Newton system, by a whole factorisation or by a partial one and conjugate
    gradients, and does a few products and factorisations for each block.
    """
    form = ConicForm(program)
    variables = min(variables or program.d, program.d)
    count, share = min(support(program), variables), variables / program.d
    side = max((block.n for block in program.matrix_blocks), default=0)
    too_large = count > schur.largest_set(form) or memory_needed(program) > memory.installed() / 2
    if too_large or not 0 < side <= LARGEST_DENSE_SIDE:
        return Pace()
    products = newton.EXPECTED_PRODUCTS * newton.product_work(form, share)
    system = min(schur.factor_work(form, count) + products, schur.factor_work(form, variables))
    blocks = sum(
        OVERHEAD
        + 9 * share * block.operator.work
        + (0 if block.is_linear else in_real_flops(block, 7 * block.n**3 + 3000 * block.n**2))
        for block in form.blocks
    )
    rows = sum(block.n for block in form.blocks if block.is_linear)
    crowding = 1 + math.log10(max(rows / side, 1)) / 3  # many rows shorten the steps
    return Pace((FIRST_ITERATIONS + digits(tol)) * crowding, system + blocks)


METHOD = Method(NAME, interior, pace, is_direct=True)
