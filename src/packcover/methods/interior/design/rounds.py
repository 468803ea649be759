"""The working sets of a criterion's method, and the multiplicative steps that find them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ....linalg.arrays import Array, adjoint, reciprocal, selection
from ....linalg.dense import add_to_diagonal, cholesky, eigenpairs, matmul, triangular_inverse
from ....model.program import Block, Candidate, Candidates, Program, Settings, lone_row, scaled_dual
from ....model.shards import best_prices
from ...box import Box, best_multipliers, project
from ...method import Stall
from ...working_set import gains, working_set
from .. import mehrotra
from ..conic import INSIDE
from ..start import largest_ratio
from .criteria import DesignProgram
from .iterate import start

NAME = "multiplicative"
# The first set has a variable for each entry of S, and this many more. A round adds at most this
# share of that, or of the set.
LEAST_SIZE, INTAKE = 300, 0.25
# Multiplicative steps in a round, and their momentum. They end after so many rounds or this gap.
STEPS, MOMENTUM, ROUGH_ROUNDS, ROUGH_GAP = 10, 0.7, 4, 0.02
# Between their rounds, a variable stays if it has this share of the average weight. Any is wanted
# that pays to within this many gaps.
LEAST_WEIGHT, NEAR_GAPS = 0.05, 3.0
# A set starts with this share of an even weight on each variable.
EVEN_SHARE = 0.1
# A set spans if it has this share of what all the variables have, on average, in every direction.
SPAN_SHARE = 1e-6
# The interior method leaves a set whose own gap is this many times less than that of all variables.
OUTGROWN = 30.0
# Unless a set has this share of the variables, all are priced only when its gap has fallen so far.
CHEAP_SHARE, PRICING_PACE = 0.1, 1e3


@dataclass(frozen=True, eq=False)
class _Priced:
    lower: float
    duals: list[Array]  # for the program without its caps
    multipliers: Array | None  # of the caps
    gains: Array  # at most 1 for each variable that could grow, at the optimum


class _Set:
    """Some of the variables of a program that has its caps apart."""

    def __init__(self, whole: DesignProgram, cap: Array | None, active: Array, x: Array) -> None:
        self._whole, self._whole_cap, self.active = whole, cap, np.flatnonzero(active)
        self.cap = None if cap is None else cap[self.active]
        own = whole if active.all() else whole.columns(self.active)
        self.x = x[self.active] + EVEN_SHARE * (x.sum() / len(self.active) or 1.0)
        self.x = (
            self.x
            if self.cap is None
            else np.minimum(self.x, self.cap * self._level(own, self.x, False))
        )
        self.x /= self._level(own, self.x)
        self.program, self._basis = own.whitened(self.x)

    def _level(self, program: Program, x: Array, with_caps: bool = True) -> float:
        levels = [largest_ratio(block, x) for block in program.packing]
        if self.cap is not None and (with_caps or not max(levels, default=0)):
            levels.append(float((x / self.cap).max()))
        return max(levels)

    def multiplicative(self) -> Candidates:
        """For one packing row, beside any caps."""
        program, before = self.program, np.zeros(len(self.x))
        costs, power = program.packing[0].signed_row(), 1.0 if program.root is None else 0.5
        for step in range(STEPS):
            slope = program.at(self.x)
            duals = [np.ones(1), slope.factor]
            yield Candidate(NAME, self.x, INSIDE, 1.0, duals.copy, value=slope.mu)
            if step < STEPS - 1:
                own = program.information.operator.price_factor(slope.factor)
                ratios = np.maximum(own / costs * (self.x @ costs) / (self.x @ own or 1.0), 1e-9)
                x = self.x * np.exp(np.clip(power * np.log(ratios) + MOMENTUM * before, -3, 3))
                x = x / (x @ costs) + 1e-12 * x.mean() / (x @ costs)
                if self.cap is not None:
                    x = np.maximum(
                        project(x, x, self.cap, costs)[0], 1e-3 * np.minimum(x, self.cap)
                    )
                self.x, before = x, np.log(x / self.x)

    def interior(self) -> Candidates:
        program, count = self.program, len(self.program.packing)
        if self.cap is not None and len(capped := np.flatnonzero(self.cap < np.inf)):
            rows = sp.csr_array(selection(program.d, capped).T * reciprocal(self.cap))
            caps = Block.of_rows(rows, np.ones(len(capped)), True)
            program = replace(program, blocks=[*program.packing, caps, program.information])
        for found in mehrotra.follow(start(program, self.x)):
            assert found.duals is not None
            duals = found.duals()
            yield replace(found, duals=[*duals[:count], duals[-1]].copy)

    def priced(self, found: Candidate, on_all: bool) -> _Priced:
        assert found.duals is not None
        *packing, factor = found.duals()
        (factor, polar), program, cap = self.program.dual(factor), self.program, self.cap
        if on_all:
            factor = factor if self._basis is None else matmul(self._basis, factor)
            program, cap = self._whole, self._whole_cap
        if cap is None:
            prices = best_prices(
                program, [*packing, factor], len(self.active) + LEAST_SIZE, self.active
            )
        else:
            prices = program.prices([*packing, factor])
        inverse, weight, multipliers = best_multipliers(replace(prices, covering_total=1.0), cap)
        lower = polar / (1 / inverse - prices.covering_total) if inverse > 0 else 0.0
        duals, own = [*(scaled_dual(y, weight) for y in packing), factor], gains(prices)
        if on_all:  # relative to what the set's own variables must pay
            inner = replace(
                prices, packing=prices.packing[self.active], covering=prices.covering[self.active]
            )
            own /= (
                own[self.active].max() if self.cap is None else best_multipliers(inner, self.cap)[1]
            ) or 1e-30
        return _Priced(lower, duals, multipliers, own)


def design(program: Program, settings: Settings) -> Candidates:
    assert isinstance(program, DesignProgram)
    with suppress(np.linalg.LinAlgError):
        yield from _rounds(program, settings)


def _rounds(source: DesignProgram, settings: Settings) -> Candidates:
    box = Box(source)
    program, x = box.program, np.zeros(source.d) if settings.start is None else settings.start
    assert isinstance(program, DesignProgram)
    size, budget = program.information.n**2 + LEAST_SIZE, lone_row(program.packing)
    rough = ROUGH_ROUNDS if budget is not None and budget.signed_row().all() else 0
    rough = 0 if settings.start_gap < ROUGH_GAP or program.d < LEAST_SIZE else rough
    active, stall = _first_set(program, box.cap, x, size, settings), Stall(6)
    for count in itertools.count():
        part = _Set(program, box.cap, _spanning(program, active, size // 8), x)
        last = yield from _followed(box, part, bool(rough), settings.tol, count == 0)
        if last is None or last[0].x is None:
            return
        x, gap, own = last[0].x, last[0].gap, last[1]
        least, active = 1 - NEAR_GAPS * min(gap, ROUGH_GAP), x > 0
        stall.note(gap)
        if stall.is_over or not (rough or (own[~active] > 1).any()):
            return
        intake = int(INTAKE * max(size, len(part.active)))
        if rough:
            active &= (own >= least) | (x > LEAST_WEIGHT * x.sum() / len(part.active))
        active, rough = (
            working_set(own, active, least, intake),
            max(rough - 1, 0) * (gap > ROUGH_GAP),
        )


def _followed(
    box: Box, part: _Set, is_rough: bool, tol: float, at_once: bool
) -> Generator[Candidate, None, tuple[Candidate, Array] | None]:
    """A set's steps, until they end or it is outgrown. Returns the last, with every gain."""

    def priced(found: Candidate) -> tuple[Candidate, Array]:
        own, x = part.priced(found, True), np.zeros(box.program.d)
        x[part.active], lift = found.x, partial(box.lift, own.duals, own.multipliers)
        return replace(found, x=x, duals=lift, lower=own.lower), own.gains

    due, found, last = math.inf if at_once else ROUGH_GAP, None, None
    pace = 1.0 if len(part.active) > CHEAP_SHARE * box.program.d else PRICING_PACE
    for found in part.multiplicative() if is_rough else part.interior():
        gap = math.inf if is_rough else replace(found, lower=part.priced(found, False).lower).gap
        last = priced(found) if gap <= max(due, tol / 2) else None
        yield Candidate(found.method) if last is None else last[0]
        if last is not None and OUTGROWN * gap < min(last[0].gap, ROUGH_GAP):
            break
        due = due if last is None else min(gap / pace, ROUGH_GAP)
    if found is not None and last is None:
        yield (last := priced(found))[0]
    return last


def _first_set(
    program: DesignProgram, cap: Array | None, x: Array, size: int, settings: Settings
) -> Array:
    """A start's heaviest, a sample, and those of most leverage; enough to have room under caps."""
    if cap is not None and program.packing:
        loads = [largest_ratio(block, np.minimum(cap, program.d)) for block in program.packing]
        size += int(2 * program.d / max(*loads, 1.0))
    if settings.start_gap < ROUGH_GAP:
        return np.asarray(x > 0)
    if program.d <= 2 * size or not program.packing:
        return np.ones(program.d, bool)
    active = working_set(x, np.zeros(program.d, bool), 1e-300, size)
    active[settings.rng.choice(program.d, size // 4, replace=False)] = True
    leverage = program.information.operator.price_factor(_whitener(program))
    return working_set(leverage, active, most=size)


def _whitener(program: DesignProgram) -> Array:
    """Of S at x = 1, roughly."""
    total = program.total - program.information.bound.data
    lower = cholesky(add_to_diagonal(total, 1e-13 * len(total) * total.diagonal().real))
    if lower is None:
        raise np.linalg.LinAlgError("the information matrix is not definite")
    return adjoint(triangular_inverse(lower))


def _spanning(program: DesignProgram, active: Array, count: int) -> Array:
    """With enough more variables to reach every direction."""
    basis, terms = _whitener(program), program.information.operator
    whole = eigenpairs(adjoint(basis) @ (program.total - program.information.bound.data) @ basis)[0]
    for _ in range(0 if active.all() else terms.n):
        slack = program.slack(active * (program.d / active.sum()))
        levels, vectors = eigenpairs(matmul(adjoint(basis), matmul(slack, basis)))
        if not (is_short := levels < SPAN_SHARE * whole).any():
            break
        active = working_set(terms.price_factor(basis @ vectors[:, is_short]), active, most=count)
    return active
