"""The outer loop of `augmented`, in rounds of several updates of the multipliers x.

The program has packing blocks P(x) ⪯ μ·Bp and covering blocks C(x) ⪰ Bc. Their duals Y and Z give
variable i the prices pᵢ = ⟨Pᵢ, Y⟩ and cᵢ = ⟨Cᵢ, Z⟩, and are feasible if every cᵢ ≤ pᵢ. A round ends
by pricing all variables, which gives a lower bound on μ and renews the working set. Some rounds
also estimate the extreme eigenvalues at x, which give an upper bound and new columns for the duals'
low-rank factors.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...linalg.arrays import Array, in_precision, is_single
from ...model.program import Block, Candidate, Candidates, Program, Settings, lone_row, matrices_at
from ..box import Box
from ..method import MARGIN_SHARE, Stall, in_real_flops
from ..repair import PackingDualRepair, PackingPointRepair, best_lower, lagrangian_lower, shortened
from ..working_set import active_share, gains, working_set
from . import opening
from .dual_factor import DENSE_RANK, DualFactor
from .lagrangian import Lagrangian
from .metrics import step_work

NAME = "augmented"
# The updates of x in a round, and the steps of the factors that an update usually takes.
UPDATES, STEPS_PER_UPDATE = 5, 5.5
# An update's Python takes as long as this many dense flops for each block.
OVERHEAD = 2.5e7
# The eigenvalues at x are estimated once the number of rounds has grown by the factor
# ESTIMATE_SPACING, or after ESTIMATE_STEPS steps of the factors, or if the duals have reached tol.
ESTIMATE_SPACING, ESTIMATE_STEPS = 1.4, 50
# For sparse terms without an objective, a candidate is mean ← mean + LATEST_SHARE·(x − mean). Each
# x violates a few directions, but different ones each time.
LATEST_SHARE = 0.2
# Eigenvalues are estimated to the relative accuracy ACCURACY_SHARE·gap.
ACCURACY_SHARE = 0.1
# A factor gets new columns if x violates its block by more than VIOLATION_SHARE·tol.
VIOLATION_SHARE = 0.25
# Padding adds PADDING_SHARE·gap times a point that loads the packing side evenly. Where sparse
# terms cover, x always stays above that.
PADDING_SHARE = 0.2
# A warm start becomes x + WARM_FLOOR·mean(x). With duals, the addition is multiplied by their gap.
WARM_FLOOR = 0.03
# A round is repeated if it ends with cᵢ/pᵢ > RUNAWAY for a variable outside the working set.
RUNAWAY = 3.0
# A round that does not improve the best dual gap doubles the inner accuracy, up to this. That
# breaks cycles between x and the duals. Any other round halves it, down to 1.
MOST_INNER_ACCURACY = 64.0
# Below SLOW_GAP, the penalties are multiplied by GROWTH after a round whose updates averaged under
# EASY_STEPS steps. They are divided by it, down to their first scale, after over HARD_STEPS.
SLOW_GAP, GROWTH, EASY_STEPS, HARD_STEPS = 1e-2, 1.5, 6, 10


def update_work(program: Program, share: float) -> float:
    """Estimate the time of a usual update of x, in dense flops, with this `share` of it active."""
    work = 0.0
    for block in program.blocks:
        terms, n = block.operator, block.n
        if block.is_linear:
            work += 0.0 if n == 1 else OVERHEAD / 2 + 15 * terms.work
        elif block.is_sparse:
            solves = block.bound.data.ndim  # a bound that is a matrix tends to need its inverse
            work += STEPS_PER_UPDATE * solves * step_work(block, min(n, 40))
        else:
            products = in_real_flops(block, 25 * min(n, DENSE_RANK) * n**2 + 2500 * n**2)
            work += OVERHEAD + 0.8 * STEPS_PER_UPDATE * share * terms.work + products
    return work


def augmented(program: Program, settings: Settings) -> Candidates:
    """Yield the candidates of the augmented Lagrangian method.

    It ends quietly if it diverges, which data that are singular to rounding can make it do.
    """
    candidates = _rounds(program, settings)
    while True:
        try:
            with np.errstate(over="raise", divide="raise", invalid="ignore"):
                candidate = next(candidates)
        except (StopIteration, ArithmeticError, np.linalg.LinAlgError):
            return
        yield candidate


def _rounds(program: Program, settings: Settings) -> Candidates:
    """Yield a candidate for each update of x, until the gap stalls.

    Only a round's last candidate has bounds. It also reports the work beyond that of UPDATES usual
    updates, so that `auto` can count the time. Between rounds, the inner accuracy and the scale of
    the penalties are adapted to the progress.
    """
    run, inner_accuracy, penalty_scale = _Rounds(program, settings), 1.0, 1.0
    yield from run.start(settings)
    usual_work = update_work(program, active_share(program)) or math.inf
    best_gap, rounds, estimated_at, steps_since, stall = math.inf, 0, 0, 0, Stall(20)
    while not stall.is_over:
        steps = 0
        for update in range(UPDATES):
            if update:
                yield Candidate(NAME)
            steps += run.advance(update == 0, inner_accuracy, penalty_scale)
        candidate, rounds, steps_since = run.duals(), rounds + 1, steps_since + steps
        is_due = rounds >= ESTIMATE_SPACING * estimated_at or steps_since > ESTIMATE_STEPS
        if estimates := is_due or run.dual_gap < settings.tol:
            candidate, estimated_at, steps_since = run.with_point(candidate), rounds, 0
        work = steps / STEPS_PER_UPDATE * update_work(program, run.active_share)
        yield replace(candidate, extra_iterations=max(work / usual_work - UPDATES, 0))
        stall.note(run.gap)
        inner_accuracy *= 2 if run.latest_gap > best_gap else 0.5
        inner_accuracy = min(max(inner_accuracy, 1.0), MOST_INNER_ACCURACY)
        best_gap = min(best_gap, run.latest_gap)
        if steps < EASY_STEPS * UPDATES and run.needs_larger_penalties:
            penalty_scale *= GROWTH
        elif steps > HARD_STEPS * UPDATES:
            penalty_scale = max(penalty_scale / GROWTH, 1.0)
        run.adapt(add_columns=estimates)


class _Rounds:
    """The state between rounds: the Lagrangian on the working set `_active`, and the bounds so far.

    `gap` is the relative gap between the bounds. `dual_gap` is the one between the best lower bound
    and the objective that x would have if it were feasible, and `latest_gap` is the same for the
    latest duals. `_box` holds the program with its upper bounds on x (`cap`) taken out.
    """

    def __init__(self, source: Program, settings: Settings) -> None:
        """Pick the objective row, if any, and give every other block a dual factor.

        `_places` has those blocks' indices. The repairs of duals and of points apply only without
        an objective. `_uniform`, which loads the packing side evenly, is set if sparse terms cover.
        `_pinned` marks variables that may not leave the working set.
        """
        self._source, self._box = source, (box := Box(source))
        self._tol, self._seconds_left = settings.tol, settings.seconds_left
        program = box.program
        # The caps are packing rows too, so beside them a single packing row is not an objective.
        row = lone_row(program.covering) or (lone_row(program.packing) if box.cap is None else None)
        row = program.blocks[-1] if program.is_constrained else row
        self._objective = row if len(program.blocks) > 1 else None
        self._cost = None if self._objective is None else self._objective.signed_row()
        self._places = [k for k, block in enumerate(program.blocks) if block is not self._objective]
        self._factors = [DualFactor(program.blocks[k], program, settings.rng) for k in self._places]
        self._dual_repair, self._point_repair = None, None
        if self._objective is None:
            self._dual_repair = PackingDualRepair(box, settings.rng)
            if all(block.is_linear for block in program.packing):
                self._point_repair = PackingPointRepair(source)
        self._active, self._pinned = np.arange(program.d), np.zeros(program.d, bool)
        self._lower, self._uniform, self._mean = 0.0, None, np.zeros(0)
        self._before: tuple[Array, float, list[Array]]  # x, the level and the factors, a round ago
        self.gap = self.dual_gap = self.latest_gap = 1.0
        self._is_nearly_feasible = False  # whether most of `gap` is `dual_gap`, on a graph
        if any(block.is_sparse and not block.packing for block in program.matrix_blocks):
            uniform = opening.even_load(source)
            self._uniform = uniform / _load(source.packing, uniform)

    @property
    def needs_larger_penalties(self) -> bool:
        """Whether x moves too slowly unless the penalties grow.

        That holds once dual_gap < SLOW_GAP, or SLOW_GAP/10 for sparse terms under an objective,
        whose x would otherwise oscillate. On a graph it also holds at any gap while x is nearly
        feasible. The duals then keep up with x, which on a graph of large diameter has far to go.
        """
        oscillates = self._cost is not None and any(b.is_sparse for b in self._source.matrix_blocks)
        return self._is_nearly_feasible or self.dual_gap < SLOW_GAP / (10 if oscillates else 1)

    @property
    def active_share(self) -> float:
        """The fraction of the variables that are in the working set."""
        return len(self._active) / self._source.d

    @property
    def _expected_gap(self) -> float:
        """The dual gap, clipped to [tol, 1]. It sets the accuracy of estimates and repairs."""
        return min(max(self.dual_gap, self._tol), 1.0)

    def start(self, settings: Settings) -> Candidates:
        """Set up the Lagrangian, from a warm start, from x = 1, or by multiplicative steps.

        Only a large graph takes those steps, and yields a candidate for each.
        """
        guess, program = settings.start, self._box.program
        x = np.ones(program.d) if guess is None else guess + WARM_FLOOR * guess.mean()
        if guess is not None and settings.start_duals is not None:
            self._resume(guess, self._box.reduce(settings.start_duals), settings.clearance)
            return
        if program.is_constrained:  # from a feasible point
            assert self._cost is not None
            self._begin(x, (1.0, 1.0), None, abs(float(self._cost @ x)))
            return
        if self._uniform is None or not (program.packing and opening.applies(program)):
            self._begin(x, self._levels(x, ACCURACY_SHARE**2), None)
            return
        x = self._uniform if guess is None else x / _load(program.packing, x)
        for found in opening.steps(self._box, x, settings):
            if found is not None:
                (x, columns), prices = found, program.prices(found[1])
                top, bottom = float(x @ prices.packing), float(x @ prices.covering)
                levels = top / prices.packing_total, bottom / prices.covering_total
                self._begin(x, levels, columns)
            yield Candidate(NAME) if found is None else self.with_point(self.duals())
        self._lagrangian.pad(PADDING_SHARE * self._expected_gap)

    def _resume(self, x: Array, duals: list[Array], gap: float) -> None:
        """Set up the Lagrangian from a warm start and its duals, moved off zero by about `gap`.

        A matrix block's dual is given as a factor. A linear block's is a vector, whose square root
        is its factor.
        """
        blocks, self.dual_gap = self._box.program.blocks, gap
        x = x + WARM_FLOOR * gap * x.mean()
        columns = [
            y if y.ndim == 2 else np.sqrt(y + WARM_FLOOR * gap * (y.mean() or 1.0))[:, None]
            for y in duals
        ]
        self._begin(x, self._levels(x, ACCURACY_SHARE * gap), columns)
        if self._objective is not None:  # divided by the objective's dual, they are multipliers
            root = math.sqrt(duals[blocks.index(self._objective)][0])
            for factor, place in zip(self._factors, self._places, strict=True):
                scaled = in_precision(columns[place] / root, is_single(factor.factor))
                factor.set_factor(blocks[place], scaled)
        self.gap = gap
        self._lagrangian.pad(PADDING_SHARE * self._expected_gap)

    def _begin(
        self, x: Array, levels: tuple[float, float], columns: list[Array] | None, unit: float = 1.0
    ) -> None:
        """Create the Lagrangian, with x scaled to the boundary and the duals scaled to match.

        `levels` are the greatest packing and the least covering eigenvalue at x. The factors start
        from `columns`, or at random, such that x·p and x·c are `unit` times x's objective.
        """
        top, bottom = (level if 0 < level < math.inf else 1.0 for level in levels)
        minimises = self._objective is not None and self._objective.packing
        x, value = (x / bottom, top / bottom) if minimises else (x / top, bottom / top)
        for factor, place in zip(self._factors, self._places, strict=True):
            share = unit / sum(other.packing == factor.packing for other in self._factors)
            factor.initialise(x, share * value, None if columns is None else columns[place])
        v, cap = np.append(x, value if self._objective is None else 1.0), self._box.cap
        boosts = np.ones(len(x))
        self._lagrangian = Lagrangian(self._factors, v, self._cost, cap, boosts, self._uniform)

    def advance(self, renew: bool, inner_accuracy: float, penalty_scale: float) -> int:
        """Take one update of x, and return the number of steps that the factors took for it.

        `renew` rebuilds the preconditioners first. For sparse terms without an objective, this also
        updates the moving average of x, which then stands in for x in the candidates.
        """
        steps = self._lagrangian.advance(renew, inner_accuracy, penalty_scale, self._seconds_left)
        if self._uniform is not None and self._cost is None:
            x, mean = self._lagrangian.v[:-1], self._mean
            self._mean = mean + LATEST_SHARE * (x - mean) if len(mean) else x
        return steps

    def _levels(self, x: Array, accuracy: float) -> tuple[float, float]:
        """Estimate λmax of the packing and λmin of the covering sums at x, relative to the bounds.

        The caps count as packing rows, and an objective row counts on its side.
        """
        cap, levels = self._box.cap, ([math.inf], [0.0])
        if cap is not None:
            levels[True].append(float((x / cap).max()))
        if self._objective is not None and not self._source.is_constrained:
            levels[self._objective.packing].append(float(self._objective.operator.diagonal(x)[0]))
        matrices = matrices_at([factor.block for factor in self._factors], x)
        for factor, matrix in zip(self._factors, matrices, strict=True):
            levels[factor.packing].append(factor.extreme_eigenvalue(matrix, accuracy))
        return max(levels[True]), min(levels[False])

    def _spread(self, values: Array, rest: float) -> Array:
        """Extend `values` from the working set to all the variables, with `rest` elsewhere."""
        whole = np.full(self._box.program.d, rest)
        whole[self._active] = values
        return whole

    def duals(self) -> Candidate:
        """Price every variable, repair the duals, and return them with their lower bound.

        This also updates `dual_gap` and `latest_gap`, and keeps the prices, x on all the variables,
        and the μ that x would have if it were feasible.
        """
        box, program, v = self._box, self._box.program, self._lagrangian.v
        duals = [np.ones(1) for _ in program.blocks]
        for place, factor in zip(self._places, self._factors, strict=True):
            duals[place] = factor.dual()
        # Where prices can vanish on both sides, single precision says nothing of their ratio.
        is_priced = len(self._active) == program.d and self._dual_repair is None
        self._prices = prices = self._lagrangian.prices()[0] if is_priced else program.prices(duals)
        if self._dual_repair is not None:
            duals, prices = self._dual_repair.added(duals, prices, min(max(self.gap, self._tol), 1))
        self._x = self._spread(v[:-1], 0.0)
        if self._cost is not None and box.cap is None:
            duals, prices = shortened(program, duals, prices, self._x, self._expected_gap)
        value = -float(v[-1]) if self._cost is None else float(self._cost @ self._x)
        self._mu = mu = value if value >= 0 else -1 / value  # if x met its constraints
        if program.is_constrained:
            lower, lifted = lagrangian_lower(box, abs(value), duals, prices)
        else:
            lower, lifted = best_lower(box, self._x, duals, prices)
        self._lower = max(self._lower, lower)
        self.latest_gap = abs(mu / lower - 1) if lower > 0 else math.inf
        self.dual_gap = abs(mu / self._lower - 1) if self._lower > 0 else 1.0
        return Candidate(NAME, duals=lifted, lower=lower)

    def with_point(self, candidate: Candidate) -> Candidate:
        """Return the candidate with x and its estimated extreme eigenvalues, and update `gap`.

        A sparse x can leave a covering sum nearly singular in directions that the duals ignore. So
        if its bound is far worse than they suggest, x plus a small constant is tried too.
        """
        x = self._mean if len(self._mean) else self._x
        found = self._with_levels(candidate, self._point_repair(x) if self._point_repair else x)
        is_padded = self._uniform is not None or self._source.is_constrained
        if not is_padded and found.upper > self._lower * (1 + self._expected_gap / PADDING_SHARE):
            unit = _load(self._source.packing, x) / _load(self._source.packing, np.ones(len(x)))
            padded = self._with_levels(candidate, x + PADDING_SHARE * self._expected_gap * unit)
            found = padded if padded.upper < found.upper else found
        self.gap = replace(found, lower=self._lower).gap
        self._is_nearly_feasible = self._uniform is not None and self.gap < 1.5 * self.dual_gap
        return found

    def _with_levels(self, candidate: Candidate, x: Array) -> Candidate:
        """Return the candidate with x, clipped to its caps, and its extreme eigenvalues.

        Those are estimates, so they are claimed with a margin. Under an objective and constraints
        of both kinds, the claimed μ is x's objective, worsened by its violation of the constraints.
        """
        x = x if self._box.cap is None else np.minimum(x, self._box.cap)
        top, bottom = self._levels(x, ACCURACY_SHARE * self._expected_gap)
        margin = 1 + MARGIN_SHARE * self._expected_gap
        found = replace(candidate, x=x, packing_level=top * margin, covering_level=bottom / margin)
        if self._source.is_constrained and not math.isinf(found.upper):
            found = replace(found, value=self._mu * max(found.upper, 1.0))
        return found

    def adapt(self, add_columns: bool) -> None:
        """Prepare the next round: renew the working set, and each factor's columns and precision.

        If the round grossly violated cᵢ ≤ pᵢ outside the working set, it is undone instead, and the
        worst such variables stay in the set for good.
        """
        old, columns, ratios = self._lagrangian, [], gains(self._prices)
        outside = ratios.copy()
        outside[self._active] = 0
        if outside.max() > RUNAWAY:
            most = max(factor.block.n for factor in self._factors)
            self._pinned = working_set(outside, self._pinned, RUNAWAY, most)
            self._restart(np.union1d(self._active, np.flatnonzero(self._pinned)), *self._before)
            return
        x, gap = old.v[:-1], min(max(self.gap, self._tol), 1)
        for factor in self._factors:
            level = 1.0 if factor.packing else float(old.v[-1])
            if factor.block.is_sparse and not factor.block.is_linear:
                factor.amplify_violated(x, old.penalties[:-1], level)
            kept = factor.factor
            if add_columns:
                tolerated = VIOLATION_SHARE * self._tol
                kept = factor.with_new_columns(x, old.penalties[:-1], level, tolerated)
            columns.append(in_precision(kept, is_single(kept) and factor.suits_single(x, gap)))
        active = self._working_set(ratios, gap)
        if len(active) < len(self._x):
            self._before = self._x, float(old.v[-1]), [kept.copy() for kept in columns]
        pairs = zip(columns, self._factors, strict=True)
        if active is not self._active or any(kept is not factor.factor for kept, factor in pairs):
            self._restart(active, self._x, float(old.v[-1]), columns)
        self._lagrangian.pad(PADDING_SHARE * self._expected_gap)

    def _restart(self, active: Array, x: Array, level: float, columns: list[Array]) -> None:
        """Make a Lagrangian on the working set `active`, from x, the covering level and factors."""
        program, boosts = self._box.program, self._spread(self._lagrangian.boosts, 1.0)[active]
        blocks = (program if len(active) == program.d else program.columns(active)).blocks
        for factor, place, kept in zip(self._factors, self._places, columns, strict=True):
            factor.set_factor(blocks[place], kept)
        cost, cap = (None if part is None else part[active] for part in (self._cost, self._box.cap))
        v, self._active = np.append(x[active], level), active
        self._lagrangian = Lagrangian(self._factors, v, cost, cap, boosts, self._uniform)

    def _working_set(self, ratios: Array, gap: float) -> Array:
        """Return the next working set, given every variable's ratio cᵢ/pᵢ.

        It has the variables in use, and those with cᵢ/pᵢ ≥ 1/(w² + √gap/2), where w is the largest
        ratio. With w in place of w², the method diverges on tables with rare categories. The old
        set is kept unless a variable is missing from it or a fifth of it can go. Variables at their
        caps do not count towards w, since their ratios may exceed 1 at the optimum.
        """
        if any(block.is_sparse for block in self._box.program.matrix_blocks):
            return self._active  # a sparse term is cheap, and may be a node's only edge
        if self._source.is_constrained and self.gap > 1 and len(self._active) == len(ratios):
            return self._active  # a subset may be infeasible, and its duals would diverge
        free = True if self._box.cap is None else self._x < self._box.cap
        worst = min(float(ratios.max(where=free, initial=1.0)), 1e10)
        least = 1 / (worst**2 + math.sqrt(gap) / 2)
        wanted = working_set(ratios, (self._x > 0) | self._pinned, least)
        kept = np.count_nonzero(wanted[self._active])
        missing = np.count_nonzero(wanted) > kept
        return np.flatnonzero(wanted) if missing or kept < 0.8 * len(self._active) else self._active


def _load(side: list[Block], x: Array) -> float:
    """The greatest ratio of a diagonal entry of P(x) to its bound's, over the blocks `side`."""
    return max(float((block.operator.diagonal(x) / block.units).max()) for block in side)
