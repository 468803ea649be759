"""The rounds of `augmented`: updates, then pricing, a look at x, and new columns and variables."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...linalg.arrays import Array, in_precision, is_single
from ...model.program import Block, Candidate, Candidates, Program, Settings, lone_row, matrices_at
from ..box import Box
from ..method import MARGIN_SHARE, Stall
from ..repair import PackingDualRepair, PackingPointRepair, best_lower, lagrangian_lower, shortened
from ..working_set import gains, working_set
from . import opening
from .dual_factor import DualFactor
from .lagrangian import Lagrangian

NAME = "augmented"
# Updates of x in a round, which ends by pricing every variable.
UPDATES = 5
# The levels at x are estimated once the rounds have grown by this factor, or the factors have taken
# this many steps, or the duals look ready.
LOOK_SPACING, LOOK_STEPS = 1.4, 50
# Where both sides constrain and terms are sparse, x is looked at as a mean in which each update has
# this weight: the few directions that one update leaves short are others each time.
LATEST_SHARE = 0.2
# They are estimated to this share of the gap.
ACCURACY_SHARE = 0.1
# A factor is mended where x misses its level by this share of the tolerance.
MENDED_SHARE = 0.25
# The share of the gap that is spent on keeping every variable above zero: throughout if sparse
# terms cover, and otherwise at a look that finds this many times the gap that the duals suggest.
PADDING_SHARE, FAR_GAPS = 0.2, 5.0
# A warm start is moved this share of its average away from zero.
WARM_FLOOR = 0.03
# An unused variable stays active within this many times the worst excess of paying, and this share
# or half the gap's root. At one excess, the run diverges on tables with rare categories.
KEEP_EXCESSES, KEEP_SHARE = 2.0, 0.05
# A round is done again if it overpays a variable that was not active by this factor.
RUNAWAY = 3.0
# Rounds that gain nothing are often a cycle, which settling the duals further breaks: up to this
# many times further.
MOST_CARE = 64.0
# Below this gap one lucky round would keep the care up for long, so it fades by this factor.
TAIL_GAP, FORGETTING = 1e-4, 1.5
# Below this gap x crawls unless the penalties grow. They change by this factor after a round whose
# updates took fewer steps than the first figure, or more than the second.
CRAWLING_GAP, GROWTH, EASY_STEPS, HARD_STEPS = 1e-2, 1.5, 6, 10
# Sparse terms under an objective crawl only below this gap. Above it such penalties make x swing.
SPARSE_CRAWLING_GAP = 1e-3


def augmented(program: Program, settings: Settings) -> Candidates:
    """Ends if it diverges, which data that is singular to rounding can make it do."""
    candidates = _rounds(program, settings)
    while True:
        try:
            with np.errstate(over="raise", divide="raise", invalid="ignore"):
                candidate = next(candidates)
        except (StopIteration, ArithmeticError, np.linalg.LinAlgError):
            return
        yield candidate


def _rounds(program: Program, settings: Settings) -> Candidates:
    run, care, boldness = _Rounds(program, settings), 1.0, 1.0
    yield from run.open(settings)
    closest, rounds, looked, unseen, stall = math.inf, 0, 0, 0, Stall(20)
    while not stall.is_over:
        steps = 0
        for update in range(UPDATES):
            if update:
                yield Candidate(NAME)
            steps += run.advance(update == 0, care, boldness, settings)
        candidate, rounds, unseen = run.duals(), rounds + 1, unseen + steps
        look = rounds >= LOOK_SPACING * looked or unseen > LOOK_STEPS or run.dual_gap < settings.tol
        if look:
            candidate, looked, unseen = run.with_point(candidate), rounds, 0
        yield candidate
        stall.note(run.gap)
        care = min(2 * care, MOST_CARE) if run.excess > closest else max(care / 2, 1.0)
        closest = min(closest * (FORGETTING if closest < TAIL_GAP else 1.0), run.excess)
        if steps < EASY_STEPS * UPDATES and run.is_crawling:
            boldness *= GROWTH
        elif steps > HARD_STEPS * UPDATES:
            boldness = max(boldness / GROWTH, 1.0)
        run.adapt(mend=look)


class _Rounds:
    """The Lagrangian is on the variables `_active`; the others are zero.

    `gap` is between the bounds. Were x feasible, the best duals would leave `dual_gap`, and the
    latest ones `excess`.
    """

    def __init__(self, source: Program, settings: Settings) -> None:
        self._source, self._box = source, (box := Box(source))
        self._tol, program = settings.tol, box.program
        # Caps are at the packing level, so beside them a packing row is a constraint.
        row = lone_row(program.covering) or (lone_row(program.packing) if box.cap is None else None)
        row = program.blocks[-1] if program.is_constrained else row
        self._objective = row if len(program.blocks) > 1 else None
        self._cost = None if self._objective is None else self._objective.signed_row()
        self._places = [k for k, block in enumerate(program.blocks) if block is not self._objective]
        self._factors = [DualFactor(program.blocks[k], program, settings.rng) for k in self._places]
        self._surcharge = PackingDualRepair(box, settings.rng) if self._objective is None else None
        is_filled = self._objective is None and all(block.is_linear for block in program.packing)
        self._filling = PackingPointRepair(source) if is_filled else None
        self._active, self._pinned = np.arange(program.d), np.zeros(program.d, bool)
        self._lower, self._even, self._mean = 0.0, None, np.zeros(0)
        self._before: tuple[Array, float, list[Array]]  # x, the level and the factors, a round ago
        self.gap = self.dual_gap = self.excess = 1.0
        if any(block.is_sparse and not block.packing for block in program.matrix_blocks):
            even = opening.even_load(source)
            self._even = even / _load(source.packing, even)

    @property
    def is_crawling(self) -> bool:
        swings = self._cost is not None and any(b.is_sparse for b in self._source.matrix_blocks)
        return self.dual_gap < (SPARSE_CRAWLING_GAP if swings else CRAWLING_GAP)

    @property
    def _hope(self) -> float:
        """The gap to be expected, between the tolerance and 1."""
        return min(max(self.dual_gap, self._tol), 1.0)

    def open(self, settings: Settings) -> Candidates:
        """Make the Lagrangian: on a graph from the opening's steps, and otherwise at once."""
        guess, program = settings.start, self._box.program
        x = np.ones(program.d) if guess is None else guess + WARM_FLOOR * guess.mean()
        if guess is not None and settings.start_duals is not None:
            self._resume(guess, self._box.reduce(settings.start_duals), settings.clearance)
            return
        if program.is_constrained:  # from a feasible point
            assert self._cost is not None
            self._begin(x, (1.0, 1.0), None, abs(float(self._cost @ x)))
            return
        if self._even is None or not (program.packing and opening.applies(program)):
            self._begin(x, self._levels(x, ACCURACY_SHARE**2), None)
            return
        x = self._even if guess is None else x / _load(program.packing, x)
        for found in opening.steps(self._box, x, settings):
            if found is not None:
                (x, columns), prices = found, program.prices(found[1])
                top, bottom = float(x @ prices.packing), float(x @ prices.covering)
                self._begin(
                    x, (top / prices.packing_total, bottom / prices.covering_total), columns
                )
            yield Candidate(NAME) if found is None else self.with_point(self.duals())
        self._lagrangian.pad(PADDING_SHARE * self._hope)

    def _resume(self, x: Array, duals: list[Array], gap: float) -> None:
        blocks, self.dual_gap = self._box.program.blocks, gap
        x = x + WARM_FLOOR * gap * x.mean()
        columns = [
            y if y.ndim == 2 else np.sqrt(y + WARM_FLOOR * gap * (y.mean() or 1.0))[:, None]
            for y in duals
        ]
        self._begin(x, self._levels(x, ACCURACY_SHARE * gap), columns)
        if self._objective is not None:  # they are Lagrange multipliers, up to the objective's own
            unit = next(
                float(y[0])
                for block, y in zip(blocks, duals, strict=True)
                if block is self._objective
            )
            for factor, place in zip(self._factors, self._places, strict=True):
                factor.follow(
                    blocks[place],
                    in_precision(columns[place] / math.sqrt(unit), is_single(factor.factor)),
                )
        self.gap = gap
        self._lagrangian.pad(PADDING_SHARE * self._hope)

    def _begin(
        self, x: Array, levels: tuple[float, float], columns: list[Array] | None, unit: float = 1.0
    ) -> None:
        """x on the boundary, and duals at which it is worth what it gains."""
        top, bottom = (level if 0 < level < math.inf else 1.0 for level in levels)
        minimises = self._objective is not None and self._objective.packing
        x, worth = (x / bottom, top / bottom) if minimises else (x / top, bottom / top)
        for factor, place in zip(self._factors, self._places, strict=True):
            share = unit / sum(other.packing == factor.packing for other in self._factors)
            factor.begin(x, share * worth, None if columns is None else columns[place])
        v, boosts = np.append(x, worth if self._objective is None else 1.0), np.ones(len(x))
        self._lagrangian = Lagrangian(
            self._factors, v, self._cost, self._box.cap, boosts, self._even
        )

    def advance(self, renew_metric: bool, care: float, boldness: float, settings: Settings) -> int:
        """One update. Returns its steps."""
        steps = self._lagrangian.advance(renew_metric, care, boldness, settings.seconds_left)
        if self._even is not None and self._cost is None:
            x, mean = self._lagrangian.v[:-1], self._mean
            self._mean = mean + LATEST_SHARE * (x - mean) if len(mean) else x
        return steps

    def _levels(self, x: Array, accuracy: float) -> tuple[float, float]:
        """The packing and the covering one, estimated."""
        cap, levels = self._box.cap, ([math.inf], [0.0])
        if cap is not None:
            levels[True].append(float((x / cap).max()))
        if self._objective is not None and not self._source.is_constrained:
            levels[self._objective.packing].append(float(self._objective.operator.diagonal(x)[0]))
        matrices = matrices_at([factor.block for factor in self._factors], x)
        for factor, matrix in zip(self._factors, matrices, strict=True):
            levels[factor.packing].append(factor.estimate(matrix, accuracy))
        return max(levels[True]), min(levels[False])

    def _spread(self, values: Array, rest: float) -> Array:
        whole = np.full(self._box.program.d, rest)
        whole[self._active] = values
        return whole

    def duals(self) -> Candidate:
        """With every variable priced."""
        box, program, v = self._box, self._box.program, self._lagrangian.v
        duals = [np.ones(1) for _ in program.blocks]
        for place, factor in zip(self._places, self._factors, strict=True):
            duals[place] = factor.dual()
        # Where prices can vanish on both sides, single precision says nothing of their ratio.
        is_priced = len(self._active) == program.d and self._surcharge is None
        self._prices = prices = self._lagrangian.prices()[0] if is_priced else program.prices(duals)
        if self._surcharge is not None:
            duals, prices = self._surcharge.added(duals, prices, min(max(self.gap, self._tol), 1))
        self._x = self._spread(v[:-1], 0.0)
        if self._cost is not None and box.cap is None:
            duals, prices = shortened(program, duals, prices, self._x, self._hope)
        value = -float(v[-1]) if self._cost is None else float(self._cost @ self._x)
        self._mu = mu = value if value >= 0 else -1 / value  # if x met its constraints
        if program.is_constrained:
            lower, lifted = lagrangian_lower(box, abs(value), duals, prices)
        else:
            lower, lifted = best_lower(box, self._x, duals, prices)
        self._lower = max(self._lower, lower)
        self.excess = abs(mu / lower - 1) if lower > 0 else math.inf
        self.dual_gap = abs(mu / self._lower - 1) if self._lower > 0 else 1.0
        return Candidate(NAME, duals=lifted, lower=lower)

    def with_point(self, candidate: Candidate) -> Candidate:
        x = self._mean if len(self._mean) else self._x
        found = self._at(candidate, x if self._filling is None else self._filling(x))
        is_padded = self._even is not None or self._source.is_constrained
        if not is_padded and found.upper > self._lower * (1 + FAR_GAPS * self._hope):
            unit = _load(self._source.packing, x) / _load(self._source.packing, np.ones(len(x)))
            padded = self._at(candidate, x + PADDING_SHARE * self._hope * unit)
            found = padded if padded.upper < found.upper else found
        self.gap = replace(found, lower=self._lower).gap
        return found

    def _at(self, candidate: Candidate, x: Array) -> Candidate:
        x = x if self._box.cap is None else np.minimum(x, self._box.cap)
        top, bottom = self._levels(x, ACCURACY_SHARE * self._hope)
        margin = 1 + MARGIN_SHARE * self._hope
        found = replace(candidate, x=x, packing_level=top * margin, covering_level=bottom / margin)
        if not self._source.is_constrained or math.isinf(found.upper):
            return found
        return replace(found, value=self._mu * max(found.upper, 1.0))

    def adapt(self, mend: bool) -> None:
        """Renew the active variables, and each factor's columns and precision, as is due."""
        old, columns, own = self._lagrangian, [], gains(self._prices)
        own_idle = own.copy()
        own_idle[self._active] = 0
        if own_idle.max() > RUNAWAY:  # the active ones did not hold the duals down
            most = max(factor.block.n for factor in self._factors)
            self._pinned = working_set(own_idle, self._pinned, RUNAWAY, most)
            self._go_on(np.union1d(self._active, np.flatnonzero(self._pinned)), *self._before)
            return
        x, gap = old.v[:-1], min(max(self.gap, self._tol), 1)
        for factor in self._factors:
            level, kept = 1.0 if factor.packing else float(old.v[-1]), factor.factor
            if mend:
                kept = factor.mended(x, old.penalties[:-1], level, MENDED_SHARE * self._tol)
            columns.append(in_precision(kept, is_single(kept) and factor.suits_single(x, gap)))
        active = self._wanted(own, gap)
        if len(active) < len(self._x):
            self._before = self._x, float(old.v[-1]), [kept.copy() for kept in columns]
        pairs = zip(columns, self._factors, strict=True)
        if active is not self._active or any(kept is not factor.factor for kept, factor in pairs):
            self._go_on(active, self._x, float(old.v[-1]), columns)
        self._lagrangian.pad(PADDING_SHARE * self._hope)

    def _go_on(self, active: Array, x: Array, level: float, columns: list[Array]) -> None:
        program, boosts = self._box.program, self._spread(self._lagrangian.boosts, 1.0)[active]
        blocks = (program if len(active) == program.d else program.columns(active)).blocks
        for factor, place, own in zip(self._factors, self._places, columns, strict=True):
            factor.follow(blocks[place], own)
        cost, cap = (None if part is None else part[active] for part in (self._cost, self._box.cap))
        v, self._active = np.append(x[active], level), active
        self._lagrangian = Lagrangian(self._factors, v, cost, cap, boosts, self._even)

    def _wanted(self, own: Array, gap: float) -> Array:
        """The active variables as they are, unless some are missing or many are idle."""
        if any(block.is_sparse for block in self._box.program.matrix_blocks):
            return self._active  # a sparse term costs next to nothing, and may be a node's only tie
        if self._source.is_constrained and self.gap > 1 and len(self._active) == len(own):
            return self._active  # fewer may not be feasible, and the duals would run away
        free = True if self._box.cap is None else self._x < self._box.cap
        worst = min(float(own.max(where=free, initial=1.0)), 1e10)
        least = 1 / (worst**KEEP_EXCESSES + min(KEEP_SHARE, math.sqrt(gap) / 2))
        wanted = working_set(own, (self._x > 0) | self._pinned, least)
        kept = np.count_nonzero(wanted[self._active])
        missing = np.count_nonzero(wanted) > kept
        return np.flatnonzero(wanted) if missing or kept < 0.8 * len(self._active) else self._active


def _load(side: list[Block], x: Array) -> float:
    """The packing level of the diagonals of M(x)."""
    return max(float((block.operator.diagonal(x) / block.units).max()) for block in side)
