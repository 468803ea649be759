"""Rough running times, in dense flops, from a program's structure and the tolerance.

The constants were fitted to measured runs, and are good to about a factor of two.
"""

from __future__ import annotations

import math

from .. import memory
from ..linalg.definite import LARGEST_DENSE_SIDE
from ..oracles.pencil import Pencils
from ..program import Block, Program
from . import newton, schur
from .conic import ConicForm
from .interior import memory_needed
from .potential import FULL_SIDE, oracle_kind

# The Python overhead of one iteration, for each block.
INTERIOR_OVERHEAD, POTENTIAL_OVERHEAD = 3e7, 9e6


def support(program: Program) -> int:
    """How many variables are expected to be strictly between their limits."""
    ranks = sum(
        block.n if block.is_linear else block.n * (block.n + 1) / 3 * (1 + block.is_complex)
        for block in program.blocks
    )
    return int(min(program.d, ranks))


def interior_work(program: Program, tol: float, variables: int | None = None) -> float:
    """On all the variables, or on a working set of so many. Infinite where it would not fit."""
    form = ConicForm(program)
    count, share = support(program), min((variables or program.d) / program.d, 1)
    too_large = count > schur.LARGEST_SIDE or memory_needed(program) > memory.installed() / 2
    if too_large or any(block.n > LARGEST_DENSE_SIDE / 2 for block in program.matrix_blocks):
        return math.inf
    system = schur.factor_work(form, count) + newton.EXPECTED_PRODUCTS * newton.product_work(
        form, share
    )
    system = min(system, schur.factor_work(form, program.d))
    blocks = sum(
        INTERIOR_OVERHEAD
        + 9 * share * block.operator.work
        + (0 if block.is_linear else _scaled(block, 7 * block.n**3 + 3000 * block.n**2))
        for block in form.blocks
    )
    return (9 + 2 * math.log10(1 / min(tol, 0.1))) * (system + blocks)


def potential_iterations(program: Program, tol: float) -> float:
    """Fewer where the matrices are large against the variables, since few levels then compete."""
    crowding = program.d / sum(block.n for block in program.blocks)
    return min(max(4.5 * crowding**0.35, 2), 16) / math.sqrt(tol)


def potential_step_work(program: Program) -> float:
    share = min(1.0, 0.05 + 1.5 * support(program) / program.d)  # of the variables, on average
    return 2500 * share * program.d + sum(
        POTENTIAL_OVERHEAD + share * block.operator.work + _oracle_work(block, program)
        for block in program.blocks
    )


def _oracle_work(block: Block, program: Program) -> float:
    n = block.n
    if block.is_linear:
        return 2000.0 * n
    if n <= FULL_SIDE:
        return _scaled(block, 5500 * n**2)
    if not block.is_sparse:  # a dense bound or dense terms tend to keep many levels in play
        return _scaled(block, 8 * n**3 + 3500 * n**2)
    pencils = Pencils(block, program.prover.orderings)
    entries = block.operator.pattern().nnz + block.bound.data.size
    if oracle_kind(block, pencils) == "sketch":
        return _scaled(block, 5e7 + 2e4 * entries)
    if pencils.plan is None:
        return _scaled(block, 3 * n**3 + 1500 * n**2)
    return _scaled(block, 5e7 + 60 * pencils.plan.flops + 3000 * (pencils.plan.entries + entries))


def _scaled(block: Block, work: float) -> float:
    return work * (2.5 if block.is_complex else 1)
