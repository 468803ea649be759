"""The working sets of a criterion's method, and the multiplicative steps that find them.

The program minimises μ, which is tr(Kᴴ·S⁻¹·K) or det(S)^(−1/n) for S = Σ xᵢMᵢ + prior, or a mean of
these over several information blocks. The gradient in S is −U·Uᴴ. A variable's gain is ⟨Mᵢ, U·Uᴴ⟩
plus its price under the covering duals, and its cost is its price under the packing duals. A list
of duals has those of the constraints, and then the U of each information block. A point's packing
level is the least multiple of the packing bounds that holds it. A `Box` is a program whose bounds
on single variables, x ≤ cap, have been taken out of its blocks.
"""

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
from ....linalg.dense import eigenpairs, matmul
from ....linalg.outer import whitening
from ....model.information import Information
from ....model.program import Block, Candidate, Candidates, Program, Settings, lone_row, scaled_dual
from ...box import Box, best_multipliers, project
from ...method import Stall
from ...working_set import gains, working_set
from .. import mehrotra
from ..conic import INSIDE
from ..start import largest_ratio
from .criteria import constraints, dual_numerator, evaluate, gains_of, information, whitened
from .iterate import start

NAME = "multiplicative"
# The first set has n² + LEAST_SIZE variables. A round adds INTAKE·max(that, the set's size).
LEAST_SIZE, INTAKE = 300, 0.25
# A multiplicative round has STEPS steps Δlog x = γ·log(gain/cost) + MOMENTUM·(the last Δlog x).
STEPS, MOMENTUM = 10, 0.7
# The interior method takes over after ROUGH_ROUNDS such rounds, or once the gap is ROUGH_GAP.
ROUGH_ROUNDS, ROUGH_GAP = 4, 0.02
# Variable i joins a set if gainᵢ/costᵢ ≥ 1 − NEAR_GAPS·min(gap, ROUGH_GAP). After a multiplicative
# round it leaves, unless that holds or xᵢ > LEAST_WEIGHT·mean(x).
LEAST_WEIGHT, NEAR_GAPS = 0.05, 3.0
# A set starts from x + EVEN_SHARE·mean(x), which is positive.
EVEN_SHARE = 0.1
# A set spans if its mean term is at least SPAN_SHARE times the mean of all terms.
SPAN_SHARE = 1e-6
# The interior method leaves a set once OUTGROWN·(the gap on the set) < the gap on all variables.
OUTGROWN = 30.0
# With under CHEAP_SHARE·d variables in a set, all are priced when its gap falls by PRICING_PACE.
CHEAP_SHARE, PRICING_PACE = 0.1, 1e3
# A point that packs to a level up to this can be projected onto the constraints. If the interior
# method ends above it, its set is taken to hold no feasible point.
FEASIBLE_LEVEL = 1 + 1e-4
# The bound gives up the share η = min(MARGIN_SHARE·tol, MOST_MARGIN) to the rounding of the gains.
MARGIN_SHARE, MOST_MARGIN = 0.1, 1e-7


@dataclass(frozen=True, eq=False)
class _Priced:
    """The lower bound that a candidate's duals give, with those duals scaled to give it."""

    lower: float  # on μ, for the packing bounds at the candidate's level
    duals: list[Array]  # for the program without its caps
    multipliers: Array | None  # of the caps
    gains: Array  # gain/cost, which at the optimum is at most 1 for each variable that could grow


class _WorkingSet:
    """The program on the variables in the mask `active`, with a positive start `x` near the given.

    The caps x ≤ `cap` are kept apart from its blocks. An information matrix that is ill conditioned
    at the start is held in a basis T with Tᴴ·S·T ≈ I.
    """

    def __init__(self, whole: Program, cap: Array | None, active: Array, x: Array) -> None:
        self._whole, self._whole_cap, self.active = whole, cap, np.flatnonzero(active)
        self.cap = None if cap is None else cap[self.active]
        program = whole if active.all() else whole.columns(self.active)
        mean = x.sum() / len(self.active)
        x = x[self.active] + EVEN_SHARE * (mean or _cold_start(program))
        if self.cap is not None:
            x = np.minimum(x, self.cap * self._level(program, x, with_caps=False))
        self.x = x / self._level(program, x)
        changed = [whitened(block, self.x, program.prover) for block in information(program)]
        self._information, self._bases = map(list, zip(*changed, strict=True))
        self.program = replace(program, blocks=[*constraints(program), *self._information])

    def _level(self, program: Program, x: Array, with_caps: bool = True) -> float:
        """The least multiple of the packing bounds and the caps that holds x.

        Unless `with_caps` is true, the caps count only if x loads no other bound.
        """
        levels = [largest_ratio(block, x) for block in program.packing]
        if self.cap is not None and (with_caps or not max(levels, default=0)):
            levels.append(float((x / self.cap).max()))
        return max(levels)

    def multiplicative(self) -> Candidates:
        """Yield STEPS multiplicative steps x ← x·(gain/cost)^γ, with momentum.

        γ is 1 for a determinant and ½ for a trace. The program must have one packing row beside any
        caps, which gives the costs. Covering constraints get the dual 0.
        """
        blocks, others = self._information, constraints(self.program)
        costs, power = self.program.packing[0].signed_row(), 1.0 if blocks[0].root is None else 0.5
        multipliers = [block.zero_dual() + block.packing for block in others]
        last_change = np.zeros(len(self.x))
        for step in range(STEPS):
            at_x = evaluate(blocks, self.x)
            with np.errstate(divide="ignore"):
                needed = [largest_ratio(block, self.x) for block in others if not block.packing]
            level, duals = max([INSIDE, *needed]), [*multipliers, *at_x.factors]
            yield Candidate(NAME, self.x, level, 1.0, duals.copy, value=at_x.mu)
            if step == STEPS - 1:
                return
            gain = gains_of(blocks, at_x.factors)
            ratios = np.maximum(gain / costs * (self.x @ costs) / (self.x @ gain or 1.0), 1e-9)
            x = self.x * np.exp(np.clip(power * np.log(ratios) + MOMENTUM * last_change, -3, 3))
            x = (x + 1e-12 * x.mean()) / (x @ costs)
            if self.cap is not None:
                x = np.maximum(project(x, x, self.cap, costs)[0], 1e-3 * np.minimum(x, self.cap))
            self.x, last_change = x, np.log(x / self.x)

    def interior(self, room: float) -> Candidates:
        """Yield the interior method's iterates on the set, given the constraints' `room`.

        The caps are one more block, whose dual is then dropped.
        """
        program, caps = self.program, []
        if self.cap is not None and len(capped := np.flatnonzero(self.cap < np.inf)):
            rows = sp.csr_array(selection(program.d, capped).T * reciprocal(self.cap))
            caps.append(Block.of_rows(rows, np.ones(len(capped)), True))
        first = start(replace(program, blocks=[*caps, *program.blocks]), self.x, room)
        for found in mehrotra.follow(first):
            assert found.duals is not None
            yield replace(found, duals=found.duals()[len(caps) :].copy)

    def priced(self, found: Candidate, on_all: bool, margin: float = 0.0) -> _Priced:
        """The lower bound that the candidate's duals claim, on the set or `on_all` the variables.

        It is q/s. The constraints' duals, at their best scale, give s ≥ Σ ⟨U·Uᴴ, S⟩ at every
        feasible x, and `dual_numerator` gives the q with μ ≥ q/Σ ⟨U·Uᴴ, S⟩.

        A variable that only its cap limits has its gain as the cap's multiplier u. A gain is a
        square, so its relative error is large if it is near 0, and would spoil the proof. √u is
        therefore raised by (η/2)·√(s/Σ caps) for η = `margin`, which raises s by about η·s at most.
        """
        assert found.duals is not None
        program, cap, duals, count = self.program, self.cap, found.duals(), len(self._bases)
        numerator, factors = dual_numerator(self._information, duals[-count:])
        if on_all:
            program, cap = self._whole, self._whole_cap
            pairs = zip(self._bases, factors, strict=True)
            factors = [u if basis is None else matmul(basis, u) for basis, u in pairs]
        duals = [*duals[:-count], *factors]
        if self._information[0].root is None:  # from the gradient of log μ to that of 1/μ
            duals, numerator = [scaled_dual(dual, 1 / numerator) for dual in duals], 1.0
        prices = program.prices(duals)
        inverse, weight, multipliers = best_multipliers(replace(prices, covering_total=1.0), cap)
        if cap is not None and multipliers is not None and inverse > 0:
            is_costless = (prices.packing == 0) & (cap < np.inf)
            shift = margin / 2 / math.sqrt(inverse * cap[is_costless].sum() or 1.0)
            multipliers[is_costless] = (np.sqrt(multipliers[is_costless]) + shift) ** 2
        level = max(found.packing_level, 1.0) if found.method != NAME else 1.0
        reach = level / inverse - prices.covering_total if inverse > 0 else math.inf
        pairs = zip(program.blocks, duals, strict=True)
        duals = [scaled_dual(dual, weight) if block.packing else dual for block, dual in pairs]
        ratios = gains(prices)
        if on_all:  # relative to the ratio at which the set's variables are used
            packing, covering = prices.packing[self.active], prices.covering[self.active]
            on_set = replace(prices, packing=packing, covering=covering)
            used = gains(on_set).max() if cap is None else best_multipliers(on_set, self.cap)[1]
            ratios /= used or 1e-30
        return _Priced(numerator / reach if reach > 0 else 0.0, duals, multipliers, ratios)


def _cold_start(program: Program) -> Array:
    """xᵢ = 1/(the mean load at x = 1 of the packing rows of variable i, weighted by its entries).

    An even x would leave a small group nearly empty beside a large one. The complementarity then
    falls before that group has filled, and the steps jam. A variable in no such row gets 1.
    """
    uses, loads = np.zeros((2, program.d))
    for block in program.packing:
        terms, scale = block.operator, 1 / block.units
        uses += terms.price_diagonal(scale)
        loads += terms.price_diagonal(scale * terms.diagonal(np.ones(program.d)) * scale)
    inverse = uses * reciprocal(loads)
    return np.where(inverse > 0, inverse / (inverse.max() or 1.0), 1.0)


def design(program: Program, settings: Settings, room: float = 1.0) -> Candidates:
    """Yield candidates for a criterion, until they can do no better or a factorisation fails.

    `room` says that some x meets the constraints with the packing bounds multiplied by 1 − room.
    """
    with suppress(np.linalg.LinAlgError):
        yield from _rounds(Box(program), settings, room)


def _rounds(box: Box, settings: Settings, room: float) -> Candidates:
    """Solve on one working set after another, until no variable outside would gain.

    The first rounds are rough: they take multiplicative steps, and may drop variables. The later
    ones run the interior method, and only add the variables whose gain/cost is near 1 or above.
    """
    program, budget = box.program, lone_row(box.program.packing)
    x = np.zeros(program.d) if settings.start is None else settings.start
    size = max(block.n for block in information(program)) ** 2 + LEAST_SIZE
    # The multiplicative rounds that are left. They need a single budget that every variable uses.
    rough = ROUGH_ROUNDS if budget is not None and budget.signed_row().all() else 0
    rough = 0 if settings.start_gap < ROUGH_GAP or program.d < LEAST_SIZE else rough
    active, stall = _first_set(program, box.cap, x, size, settings), Stall(6)
    for count in itertools.count():
        for block in information(program):
            active = _spanning(block, active, size // 8)
        active = active if rough else _covering(box, active, settings.rng)
        part = _WorkingSet(program, box.cap, active, x)
        steps = part.multiplicative() if rough else part.interior(room)
        last = yield from _followed(box, part, steps, settings.tol, count == 0)
        if last is None or last[0].x is None:
            return
        found, ratios, is_outgrown = last
        x, gap = last[0].x, found.gap
        least, active = 1 - NEAR_GAPS * min(gap, ROUGH_GAP), x > 0
        stall.note(gap)
        if not (rough or active.all() or is_outgrown or found.packing_level <= FEASIBLE_LEVEL):
            active = np.ones(program.d, bool)  # the set may hold no feasible point
            continue
        if stall.is_over or not (rough or (ratios[~active] > 1).any()):
            return
        if rough:
            active &= (ratios >= least) | (x > LEAST_WEIGHT * x.sum() / len(part.active))
        active = working_set(ratios, active, least, int(INTAKE * max(size, len(part.active))))
        rough = max(rough - 1, 0) * (gap > ROUGH_GAP)


def _followed(
    box: Box, part: _WorkingSet, steps: Candidates, tol: float, at_once: bool
) -> Generator[Candidate, None, tuple[Candidate, Array, bool] | None]:
    """Yield a working set's `steps` on all the variables, until they end or outgrow the set.

    All variables are priced from time to time, starting at the first interior step if `at_once`.
    Returns the last candidate, every variable's gain/cost there, and whether the set was outgrown.
    """

    def priced(found: Candidate) -> tuple[Candidate, Array]:
        """The candidate on all the variables, with its bound; and each variable's gain/cost."""
        margin = min(MARGIN_SHARE * tol, MOST_MARGIN)
        whole, x = part.priced(found, True, margin), np.zeros(box.program.d)
        x[part.active], lift = found.x, partial(box.lift, whole.duals, whole.multipliers)
        return replace(found, x=x, duals=lift, lower=whole.lower), whole.gains

    due, found, last = math.inf if at_once else ROUGH_GAP, None, None
    pace = 1.0 if len(part.active) > CHEAP_SHARE * box.program.d else PRICING_PACE
    for found in steps:
        is_rough = found.method == NAME
        gap = math.inf if is_rough else replace(found, lower=part.priced(found, False).lower).gap
        last = priced(found) if gap <= max(due, tol / 2) else None
        yield Candidate(found.method) if last is None else last[0]
        if last and OUTGROWN * gap < ROUGH_GAP and last[0].gap > max(OUTGROWN * gap, tol / 2):
            return *last, True
        due = due if last is None else min(gap / pace, ROUGH_GAP)
    if found is not None and last is None:
        yield (last := priced(found))[0]
    return None if last is None else (*last, False)


def _first_set(
    program: Program, cap: Array | None, x: Array, size: int, settings: Settings
) -> Array:
    """A mask of the `size` heaviest variables of x, the `size` of most leverage, and a sample.

    Under caps, `size` grows by twice the number of variables that it takes to fill the packing
    bounds. A warm start x that is nearly optimal gives just its support, and a small program all
    its variables.
    """
    if cap is not None and program.packing:
        loads = [largest_ratio(block, np.minimum(cap, program.d)) for block in program.packing]
        size += int(2 * program.d / max(*loads, 1.0))
    if settings.start_gap < ROUGH_GAP:
        return np.asarray(x > 0)
    if program.d <= 2 * size or not program.packing:
        return np.ones(program.d, bool)
    active = working_set(x, np.zeros(program.d, bool), 1e-300, size)
    active[settings.rng.choice(program.d, size // 4, replace=False)] = True
    leverage = gains_of(information(program), list(map(_whitener, information(program))))
    return working_set(leverage, active, most=size)


def _whitener(block: Information) -> Array:
    """T with Tᴴ·S·T ≈ I, where S is the information matrix at x = 1."""
    return whitening(block.total, lambda basis: adjoint(basis) @ block.total @ basis)


def _spanning(block: Information, active: Array, count: int) -> Array:
    """The mask `active`, with `count` more variables at a time until its terms span.

    Those are added whose terms reach furthest into the directions that fall short of SPAN_SHARE.
    """
    if active.all():
        return active
    basis, terms = _whitener(block), block.operator
    for _ in range(terms.n):
        slack = block.slack(active * (terms.d / active.sum()))
        levels, vectors = eigenpairs(matmul(adjoint(basis), matmul(slack, basis)))
        if not (is_short := levels < SPAN_SHARE).any():
            break
        active = working_set(terms.price_factor(basis @ vectors[:, is_short]), active, most=count)
    return active


@np.errstate(divide="ignore")
def _covering(box: Box, active: Array, rng: np.random.Generator) -> Array:
    """The set, doubled at random until it could cover every bound twice within its caps.

    In the reduced program no feasible xᵢ is much above d.
    """
    d = box.program.d
    most = np.minimum(np.inf if box.cap is None else box.cap, np.full(d, d))
    blocks = [block for block in constraints(box.program) if not block.packing]
    while not active.all() and any(largest_ratio(block, most * active) > 0.5 for block in blocks):
        active = working_set(rng.random(d), active, most=int(active.sum()))
    return active
