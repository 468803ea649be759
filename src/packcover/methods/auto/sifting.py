"""Far more variables than matter: solve on a working set, between passes that price them all."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...linalg.arrays import Array, densified, reciprocal
from ...linalg.inverse import invert
from ...linalg.nullspace import null_space
from ...model.program import Block, Candidate, Candidates, Program, Proposer, Settings
from ...model.shards import best_prices
from ..method import Stall
from ..working_set import gains, support, working_set

# Sifting pays once the variables outnumber the expected support by this factor and their terms take
# this many flops, or by the last factor if they are not in memory.
SPARSE_SUPPORT, SIFTED_WORK, STREAMED_SUPPORT = 50, 1e8, 4
# Each pass adds this many times the expected support, and at least this many variables.
INTAKE, LEAST_INTAKE = 3, 20
# A working set is solved to this share of the gap that the last pass left.
GAP_SHARE, FIRST_GAP = 0.1, 0.05
# Around another method's support, the variables within this share of the best are taken in.
NEAR = 0.03
# The set is then expected to be this many times as large as that support.
ROOM = 2
# That set is too small once the bound on all variables is this many times looser than its own.
OUTGROWN = 10.0


def pays(program: Program) -> bool:
    if not program.matrix_blocks:
        return False
    operators = [block.operator for block in program.blocks]
    crowding = program.d / support(program)
    if any(operator.is_streamed for operator in operators):
        return crowding > STREAMED_SUPPORT
    return crowding > SPARSE_SUPPORT and sum(operator.work for operator in operators) > SIFTED_WORK


def _spread(candidate: Candidate, active: Array, lower: float) -> Candidate:
    """A candidate on the variables `active`, as one on all of them with the bound `lower`."""
    x = np.zeros(len(active))
    x[active] = candidate.x
    return replace(candidate, x=x, lower=lower)


def sifted(program: Program, settings: Settings, method: Proposer) -> Candidates:
    """From a sample. Each set is solved roughly, since pricing all the variables is dear."""
    intake = min(INTAKE * support(program) + LEAST_INTAKE, program.d // 8 + 1)
    active = _spanning(program, _first_set(program, settings, intake), intake)
    aim, stall = max(min(FIRST_GAP, settings.start_gap / 4), settings.tol / 2), Stall(4)
    while not stall.is_over:
        point = duals = Candidate("")
        own = program.columns(np.flatnonzero(active))
        for candidate in method(own, replace(settings, tol=aim, start=None, start_duals=None)):
            yield Candidate(candidate.method)
            point = candidate if candidate.upper < point.upper else point
            duals = candidate if candidate.lower > duals.lower else duals
            if point.upper <= duals.lower * (1 + aim):
                break
        if point.x is None or duals.duals is None:
            return
        prices = best_prices(program, duals.duals(), intake + own.d, np.zeros(0, int))
        whole = _spread(replace(point, duals=duals.duals), active, prices.lower())
        is_complete = whole.lower >= duals.lower * (1 - aim / 10) or active.all()
        active = working_set(gains(prices), active, most=intake)
        del prices  # as long as x, which may be the larger part of the memory in use
        yield whole
        stall.note(whole.gap)
        if not is_complete:
            stall.restart()
        aim = min(max(GAP_SHARE * min(whole.gap, 1), settings.tol / 2), aim) / (1 + is_complete)


def used(candidate: Candidate) -> Array:
    """The mask of its variables that hold more than padding."""
    assert candidate.x is not None
    return np.asarray(candidate.x > min(2 * candidate.x.min(), candidate.x.mean() / 2))


def on_support(
    program: Program, settings: Settings, last: Candidate, method: Proposer
) -> Candidates:
    """From another method's support. Every iterate is priced, and may end a run."""
    assert last.duals is not None
    active, prices, missing = used(last), program.prices(last.duals()), True
    while missing and active.any():
        own, missing = gains(prices), False
        active = working_set(own, active, (1 - NEAR) * own[active].max(), int(active.sum()) + 10)
        active = _spanning(program, active, LEAST_INTAKE)
        for found in method(
            program.columns(np.flatnonzero(active)), replace(settings, start=None, start_duals=None)
        ):
            assert found.duals is not None
            prices = program.prices(found.duals())
            yield (whole := _spread(found, active, prices.lower()))
            missing = whole.lower < found.lower and whole.gap > 1.5 * found.gap
            if missing and found.gap < NEAR / 30 and whole.gap > OUTGROWN * found.gap:
                break


def _first_set(program: Program, settings: Settings, count: int) -> Array:
    """A sample, those that pay best against the inverse of each M(1), and any start's heaviest."""
    active = np.zeros(program.d, bool)
    active[settings.rng.choice(program.d, count // 2 + 1, replace=False)] = True
    duals = [_inverse_dual(block, program) for block in program.blocks]
    prices = best_prices(program, duals, count, np.zeros(0, int))
    active = working_set(gains(prices), active, most=count)
    return active if settings.start is None else working_set(settings.start, active, 1e-300, count)


def _inverse_dual(block: Block, program: Program) -> Array:
    total = block.operator.matrix(np.ones(program.d))
    inverse = invert(total, program.prover.orderings) if total.is_dense else None
    return reciprocal(total.diagonal()) if inverse is None else inverse.colour(np.eye(block.n))


def _spanning(program: Program, active: Array, count: int) -> Array:
    """With enough more variables to reach every direction of each covering block."""
    for block in program.covering:
        for _ in range(block.n):
            total = block.operator.matrix(1.0 * active)
            if (basis := null_space(total, program.prover).basis) is None:
                break
            dual = basis @ np.ones(basis.shape[1]) if total.is_diagonal else densified(basis)
            active = working_set(block.operator.price(dual), active, most=count)
    return active
