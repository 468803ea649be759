"""Sifting: solve on a working set of variables, between passes that price all of them.

This is column generation. Duals Y and Z give variable i the prices pᵢ = ⟨Pᵢ, Y⟩ and cᵢ = ⟨Cᵢ, Z⟩,
and the variables with the greatest ratios cᵢ/pᵢ enter the set. The support is the number of
variables that the optimum is expected to use.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...linalg.arrays import Array, densified, reciprocal
from ...linalg.inverse import invert
from ...linalg.nullspace import null_space
from ...model.program import Block, Candidate, Candidates, Program, Proposer, Settings
from ..method import Stall
from ..working_set import gains, support, working_set

# Sifting pays if d > SPARSE_SUPPORT·support and evaluating the terms takes over SIFTED_WORK flops.
# For terms outside memory, it pays if d > STREAMED_SUPPORT·support.
SPARSE_SUPPORT, SIFTED_WORK, STREAMED_SUPPORT = 50, 1e8, 4
# A pass adds up to INTAKE·support + LEAST_INTAKE variables.
INTAKE, LEAST_INTAKE = 3, 20
# A working set is solved to GAP_SHARE times the gap that the last pass left, and the first to
# FIRST_GAP.
GAP_SHARE, FIRST_GAP = 0.1, 0.05
# `on_support` adds the variables whose ratio is at least 1 − NEAR times the greatest in the set.
NEAR = 0.03
# Its set is expected to grow to ROOM times the support that it was given.
ROOM = 2
# Its run is abandoned once the gap on all the variables is OUTGROWN times the gap on the set.
OUTGROWN = 10.0


def pays(program: Program) -> bool:
    """Return whether the variables so far outnumber the expected support that sifting is faster."""
    if not program.matrix_blocks:
        return False
    operators = [block.operator for block in program.blocks]
    crowding = program.d / support(program)
    if any(operator.is_streamed for operator in operators):
        return crowding > STREAMED_SUPPORT
    return crowding > SPARSE_SUPPORT and sum(operator.work for operator in operators) > SIFTED_WORK


def _spread(candidate: Candidate, active: Array, lower: float) -> Candidate:
    """Extend a candidate from the mask `active` to all the variables, with the bound `lower`."""
    x = np.zeros(len(active))
    x[active] = candidate.x
    return replace(candidate, x=x, lower=lower)


def sifted(program: Program, settings: Settings, method: Proposer) -> Candidates:
    """Solve by column generation from a sample, with `method` on each working set.

    Each set is solved only roughly, since the next pass may change it. Its best point and duals are
    then priced on all the variables and yielded. The target gap falls as the true gap does, and is
    halved when no variable outside the set matters.
    """
    intake = min(INTAKE * support(program) + LEAST_INTAKE, program.d // 8 + 1)
    active = _spanning(program, _first_set(program, settings, intake), intake)
    target, stall = max(min(FIRST_GAP, settings.start_gap / 4), settings.tol / 2), Stall(4)
    while not stall.is_over:
        point = duals = Candidate("")
        restricted = program.columns(np.flatnonzero(active))
        for candidate in method(
            restricted, replace(settings, tol=target, start=None, start_duals=None)
        ):
            yield Candidate(candidate.method)
            point = candidate if candidate.upper < point.upper else point
            duals = candidate if candidate.lower > duals.lower else duals
            if point.upper <= duals.lower * (1 + target):
                break
        if point.x is None or duals.duals is None:
            return
        prices = program.prices(duals.duals())
        whole = _spread(replace(point, duals=duals.duals), active, prices.lower())
        is_complete = whole.lower >= duals.lower * (1 - target / 10) or active.all()
        active = working_set(gains(prices), active, most=intake)
        del prices  # as long as x, which may be the larger part of the memory in use
        yield whole
        stall.note(whole.gap)
        if not is_complete:
            stall.restart()
        target = min(max(GAP_SHARE * min(whole.gap, 1), settings.tol / 2), target)
        target /= 2 if is_complete else 1


def used(candidate: Candidate) -> Array:
    """Return a mask of the candidate's support, ignoring a small floor added to all of x.

    A variable is in use if it exceeds twice the least one, or half the mean.
    """
    assert candidate.x is not None
    return np.asarray(candidate.x > min(2 * candidate.x.min(), candidate.x.mean() / 2))


def on_support(
    program: Program, settings: Settings, last: Candidate, method: Proposer
) -> Candidates:
    """Run `method` on the support of another method's candidate `last`, adding variables as needed.

    Every iterate's duals are priced on all the variables. If those outside the set spoil the bound,
    the best of them join the set, and `method` starts again. It does so when its run ends, or as
    soon as the gap on the set is below 0.1% and OUTGROWN times below that on all the variables.
    """
    assert last.duals is not None
    active, prices, missing = used(last), program.prices(last.duals()), True
    while missing and active.any():
        ratios, missing = gains(prices), False
        active = working_set(
            ratios, active, (1 - NEAR) * ratios[active].max(), int(active.sum()) + 10
        )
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
    """Return the mask of a first working set, from three sources.

    These are a random sample, the `count` variables with the best ratios under the duals M(1)⁻¹
    (their leverage scores), and the largest entries of a warm start.
    """
    active = np.zeros(program.d, bool)
    active[settings.rng.choice(program.d, count // 2 + 1, replace=False)] = True
    duals = [inverse_dual(block, program) for block in program.blocks]
    prices = program.prices(duals)
    active = working_set(gains(prices), active, most=count)
    return active if settings.start is None else working_set(settings.start, active, 1e-300, count)


def inverse_dual(block: Block, program: Program) -> Array:
    """Return a factor of M(1)⁻¹ as the block's dual, or the inverse diagonal if M(1) is not dense.

    M(1) is the sum of all the block's terms. The diagonal also serves if it is singular.
    """
    total = block.operator.matrix(np.ones(program.d))
    inverse = invert(total, program.prover.orderings) if total.is_dense else None
    return reciprocal(total.diagonal()) if inverse is None else inverse.colour(np.eye(block.n))


def _spanning(program: Program, active: Array, count: int) -> Array:
    """Enlarge the mask `active` until each covering block's sum over it is definite.

    While a sum has a null space, the `count` variables whose terms reach furthest into it are
    added, in at most n passes for a block of side n.
    """
    for block in program.covering:
        for _ in range(block.n):
            total = block.operator.matrix(1.0 * active)
            if (basis := null_space(total, program.prover).basis) is None:
                break
            dual = basis @ np.ones(basis.shape[1]) if total.is_diagonal else densified(basis)
            active = working_set(block.operator.price(dual), active, most=count)
    return active
