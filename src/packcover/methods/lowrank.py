"""`lowrank`: minimise a cost subject to diag(x) ⪰ B, as in max-cut, by a low-rank dual factor.

After scaling, the program is to minimise Σ yᵢ subject to diag(y) ⪰ A. Its dual maximises ⟨A, V·Vᴴ⟩
over V whose rows have norm at most 1, so every such V gives a lower bound. One row at a time,

    vᵢ ← gᵢ/‖gᵢ‖   with gᵢ = Σⱼ Aᵢⱼ·vⱼ over j ≠ i,

with over-relaxation. That is the Mixing method of Wang, Chang and Kolter (arXiv:1706.00476, 2017).
Stationarity then suggests yᵢ = Aᵢᵢ + ‖gᵢ‖, which is shifted up ("lifted") until diag(y) ⪰ A. Ranks
are multiples of CACHE_LINE = 16 columns.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ..linalg import lanczos
from ..linalg.arrays import CACHE_LINE, Array, Sparse, aligned, realified, rescaled, squared_rows
from ..linalg.dense import eigenvalues, matmul
from ..model.program import Candidate, Candidates, Program, Settings, lone_row
from ..runtime.threads import in_ranges
from .method import Method, Pace

NAME = "lowrank"
# The method beats the interior-point method from this side on.
LEAST_SIDE = 60
# The first rank is 16 if tol ≥ THIN_TOL, and otherwise 32 unless the optimum's rank is low.
THIN_TOL = 2e-2
# The optimum's rank is seldom above RANK_PER_ROOT·√n.
RANK_PER_ROOT = 0.45
# A stationary V is taken for optimal, with no estimate of its violation, only if its rank is at
# least TRUSTED_SHARE·RANK_PER_ROOT·√n. A thinner one can look rank-deficient and still be far off.
TRUSTED_SHARE = 2 / 3
# vᵢ ← ω·gᵢ/‖gᵢ‖ + (1 − ω)·vᵢ, normalised, with this ω. It takes far fewer sweeps than ω = 1.
RELAXATION = 1.82
# The very first round ends early if no row could raise its part of the objective by more than
# the fraction STATIONARY·tol·min(tol/STATIONARY_TOL, 1)². The gap is then usually under tol/2.
STATIONARY, STATIONARY_TOL = 0.05, 1e-3
# New columns have entries in ±FRESH_SIZE/(2·√rank), which is small beside the old ones.
FRESH_SIZE = 0.3
# V is in single precision if tol is at least this.
SINGLE_PRECISION_TOL = 2e-5
# The first round has FIRST_SWEEPS/tol^SWEEPS_POWER sweeps, and each later one doubles the total.
FIRST_SWEEPS, SWEEPS_POWER = 0.38, 2 / 3
# With fewer sweeps than this, the lift and the proof take longer than was saved.
LEAST_SWEEPS = 20
# One entry of A times one single-precision column takes as long as this many dense flops.
UPDATE_FLOPS = 10.0
# After this many flops of sweeps, about half a second, the caller can check its limits.
BURST_WORK = 3e10
# A gap below LAST_GAP_SHARE·tol suffices. The rest of tol is added to y as a margin, which shortens
# the certificate's Lanczos run.
LAST_GAP_SHARE = 0.75
# The lift takes LIFT_STEPS/√accuracy Lanczos steps, but at most MOST_LIFT_STEPS.
LIFT_STEPS, MOST_LIFT_STEPS = 1.5, 4000
# A round stalls if it leaves RANK_STALL of the gap. The rank then grows, and if it cannot, the
# method ends after MOST_STALLS such rounds.
RANK_STALL, MOST_STALLS = 0.7, 3
# The rank also grows if λmin(Vᵀ·V) > FULL_SHARE·mean λ(Vᵀ·V).
FULL_SHARE = 0.3
# Rows are sorted by colour if A has over COLOURED_ENTRIES entries. Threads share each colour that
# has over COLOUR_ENTRIES.
COLOURED_ENTRIES, COLOUR_ENTRIES = 250_000, 5_000


def _pace(program: Program, tol: float) -> Pace:
    """A nominal cost, since the method limits its own work. It is infinite for a small side."""
    return Pace(0, 1) if program.covering[0].n >= LEAST_SIDE else Pace()


def applies(program: Program) -> bool:
    """Return whether the program is to minimise one row subject to diag(x) ⪰ B."""
    if lone_row(program.packing) is None or len(program.covering) != 1:
        return False
    cover = program.covering[0]
    return cover.has_own_coordinates and cover.bound.spike is None


class _Mixing:
    """The factor V, and the matrix A as its `diagonal` and the rest, `off`.

    A large matrix is permuted by a graph colouring, and row i moves to place[i]. `_runs` has the
    boundaries of the colours. Rows of one colour are not adjacent, so threads can update them
    together. After a sweep, `_found` has every ‖gᵢ‖, and every diagonal entry of A·V·Vᵀ.
    """

    def __init__(self, matrix: Sparse, rank: int, dtype: type, rng: np.random.Generator) -> None:
        """Split and order A = `matrix`, and draw a random V with `rank` columns of this dtype."""
        from ..kernels import csr, graph

        self._rng, self._dtype, self.n = rng, dtype, matrix.shape[0]
        self.diagonal = matrix.diagonal()
        self.off = matrix - sp.diags_array(self.diagonal, format="csr")
        self.place, self._runs = np.arange(self.n, dtype=np.int32), [0]
        if self.off.nnz > COLOURED_ENTRIES:
            colours = graph.colours(self.off.indptr, self.off.indices)
            lengths = np.minimum(np.diff(self.off.indptr), 255).astype(np.uint8)  # to sort by
            order = np.lexsort((lengths, colours.astype(np.min_scalar_type(colours.max()))))
            self.place[order] = np.arange(self.n)
            is_large = np.bincount(colours, np.diff(self.off.indptr)) > COLOUR_ENTRIES
            self._runs += np.cumsum(np.bincount(colours))[: np.argmin([*is_large, False])].tolist()
            self.diagonal, self.off = self.diagonal[order], self.off[order]
            self.off.indices = self.place[self.off.indices]
            self.off.has_sorted_indices = False
        starts, columns, values = csr.unpack(self.off)
        self._matrix: csr.Csr = starts, columns, values.astype(dtype)
        self._found = np.zeros((2, self.n))
        self.factor = np.zeros((self.n, 0), dtype)
        self.widen(rank)

    def widen(self, rank: int) -> None:
        """Extend V to `rank` columns with small random ones, and normalise its rows."""
        old, self.factor = self.factor, aligned((self.n, rank), self._dtype)
        self._rng.random(dtype=self.factor.dtype, out=self.factor)
        self.factor -= 0.5
        self.factor *= FRESH_SIZE / math.sqrt(rank)
        self.factor[:, : old.shape[1]] = old
        self.factor /= np.sqrt(squared_rows(self.factor))[:, None]

    def is_full(self) -> bool:
        """Whether V is far from rank-deficient, which suggests that it needs more columns."""
        weights = eigenvalues(matmul(self.factor.T, self.factor).astype(float))
        return bool(weights[0] > FULL_SHARE * weights.mean())

    def sweep(self, relaxation: float) -> None:
        """Update every row of V once, one colour after another, and fill `_found`.

        `relaxation` is the ω in vᵢ ← ω·gᵢ/‖gᵢ‖ + (1 − ω)·vᵢ. With 0, V stays as it is.
        """
        from ..kernels import thin

        data = self._matrix, self.diagonal, self.factor, self._found, relaxation
        for start, stop in pairwise(self._runs):
            in_ranges(thin.relax_rows, data, range(start, stop), self.off.nnz)
        thin.relax_rows(*data, self._runs[-1], self.n)  # the small colours, or all the rows

    def is_stationary(self, tol: float) -> bool:
        """Return whether, in the last sweep, every row was so near its best that V is within tol.

        Slow modes, which no single row shows, matter more at a tight tolerance.
        """
        norms, gains = self._found
        allowed = STATIONARY * tol * min(tol / STATIONARY_TOL, 1.0) ** 2
        return bool((norms + self.diagonal - gains <= allowed * (norms + abs(self.diagonal))).all())

    def multipliers(self) -> tuple[Array, float]:
        """Return the y ≥ 0 that stationarity suggests, and the dual objective ⟨A, V·Vᵀ⟩.

        yᵢ is the diagonal entry of A·V·Vᵀ, or 0 if row i of V should lie inside the unit ball.
        """
        self.sweep(0.0)
        norms, gains = self._found
        return np.maximum(np.where(norms < -self.diagonal, 0, gains), 0), float(gains.sum())

    def lift(self, y: Array, weights: Array, accuracy: float) -> float:
        """Estimate the least t ≥ 0 with diag(y + t·weights) ⪰ A, from below, by Lanczos."""
        root = weights**-0.5
        # The violated directions are nearly in V's span. The noise catches any that are not.
        mix = self._rng.standard_normal((self.factor.shape[1], lanczos.RUNS))
        noise = (self._rng.random((self.n, lanczos.RUNS)) - 0.5) * np.sqrt(weights.mean())
        start = (self.factor @ mix.astype(self._dtype)) / root[:, None] + noise
        diagonal = (self.diagonal - y) / weights
        entries = lanczos.sparse_steps(self.off, root, start, diagonal=diagonal)
        count = min(int(LIFT_STEPS / math.sqrt(accuracy)) + 5, MOST_LIFT_STEPS, 2 * self.n + 20)
        return max(lanczos.widest_range(entries, count)[1], 0.0)


def lowrank(program: Program, settings: Settings) -> Candidates:
    """Yield a candidate after each round of sweeps.

    Rounds double in length, and the rank grows as needed. The method ends when the gap stalls, or
    before a round would take it beyond half the work that the next method is expected to need.
    `sweeps` counts those at the current rank, after which the gap is expected to be 4/sweeps².
    """
    allowed_work = settings.allowed_work / 2
    form = _Form(program)
    single = settings.tol >= SINGLE_PRECISION_TOL
    expected = RANK_PER_ROOT * math.sqrt(form.matrix.shape[0])
    rank = CACHE_LINE if settings.tol >= THIN_TOL or expected <= CACHE_LINE else 2 * CACHE_LINE
    rows = _Mixing(form.matrix, rank, np.float32 if single else np.float64, settings.rng)
    if settings.start_duals is not None:
        form.resume(rows, settings.start_duals)
    sweeps, gap, waited, tol, is_first = 0, math.inf, 0, settings.tol, True
    while waited < MOST_STALLS and tol > 1e-3 * settings.tol:
        count = sweeps or max(round(FIRST_SWEEPS / max(tol, 3e-4) ** SWEEPS_POWER), LEAST_SWEEPS)
        work = UPDATE_FLOPS * (rows.off.nnz + 8 * rows.n) * rows.factor[0].nbytes / 4
        allowed_work -= count * work
        if sweeps and allowed_work < 0:
            return
        for done in range(1, count + 1):
            rows.sweep(RELAXATION)
            if is_stationary := is_first and 2 * done >= count and rows.is_stationary(tol):
                break
            if done % max(int(BURST_WORK / work), 1) == 0:
                yield Candidate(NAME)
        sweeps, before, is_first = sweeps + count, gap, False
        is_wide = rows.factor.shape[1] >= TRUSTED_SHARE * expected and not rows.is_full()
        is_optimal = is_stationary and tol == settings.tol and is_wide
        y, value, gap = _lifted(rows, tol, None if is_optimal else min(gap, 4 / sweeps**2))
        if gap < LAST_GAP_SHARE * tol < 0.5 / sweeps**2 and not is_optimal:  # suspiciously early
            y, value, gap = _lifted(rows, tol, gap)
        yield form.candidate(rows, y, value)
        if gap < LAST_GAP_SHARE * tol:  # the caller did not accept it, so aim lower
            tol *= 0.6
        rank, waited = rows.factor.shape[1], 0 if gap < RANK_STALL * before else waited + 1
        if gap > LAST_GAP_SHARE * tol and rank**2 < 2 * rows.n and (waited or rows.is_full()):
            rows.widen(_wider(rank, gap / tol))
            sweeps, gap, waited = 0, math.inf, 0


def _wider(rank: int, tolerances: float) -> int:
    """Return the next rank, when the gap is `tolerances` times the tolerance.

    The gap that a rank leaves falls with its square. The new rank aims at half the tolerance, but
    is at most about double, and at least 16 more.
    """
    wanted = rank * min(math.sqrt(2 * tolerances), 2.0)
    return max(round(wanted / CACHE_LINE), rank // CACHE_LINE + 1) * CACHE_LINE


def _lifted(rows: _Mixing, tol: float, expected_gap: float | None) -> tuple[Array, float, float]:
    """Return a y that should satisfy diag(y) ⪰ A, the dual objective, and their relative gap.

    y starts as the diagonal of A·V·Vᵀ, and is shifted by the estimated violation and then by a
    margin for the proof. The gap is that before the margin. `expected_gap` sets the estimate's
    accuracy. None skips the estimate, for a V that is stationary and rank-deficient, and so should
    be optimal. The shift is a multiple of `weights`, and `spread` = Σ weights/Σ y turns that
    multiple into a relative change of the objective.
    """
    y, value = rows.multipliers()
    weights = y + abs(rows.diagonal)  # the proof's scaling, in which the shift is even
    weights += 1e-3 * (weights.mean() or 1.0)
    spread = float(weights.sum() / max(y.sum(), 1e-6 * weights.sum()))
    lift = 0.0
    if expected_gap is not None:
        lift = spread * rows.lift(y, weights, max(tol, expected_gap / 4) / spread)
    gap = lift + abs(float(y.sum()) / value - 1) if value > 0 else 1.0
    room = tol - gap if gap < LAST_GAP_SHARE * tol else max(tol, gap) / 2
    return y + (lift + 0.95 * room) / spread * weights, value, gap


class _Form:
    """The program scaled to: minimise Σ yᵢ subject to diag(y) ⪰ `matrix`.

    A complex bound is replaced by its real form of twice the side.
    """

    def __init__(self, program: Program) -> None:
        """Scale diag(a∘x) ⪰ B by `_root` = √(cost/a) on both sides, and then by 1/`_unit`."""
        self._program, self._cover = program, program.covering[0]
        self._costs = program.packing[0].signed_row()
        self._root = np.sqrt(self._costs / self._cover.table.diagonal())
        matrix = rescaled(self._cover.bound.sparse(), self._root, self._root)
        self._unit = float(abs(matrix.data).mean())
        matrix.data = matrix.data / self._unit
        self._copies = 2 if self._cover.is_complex else 1
        self.matrix = realified(matrix) if self._cover.is_complex else matrix

    def resume(self, rows: _Mixing, duals: list[Array]) -> None:
        """Start V from the covering block's factor among a warm start's `duals`.

        V is left as it is if that factor has a zero row, or more than √(8n) columns.
        """
        factor = duals[int(self._program.blocks[0].packing)]
        factor = np.r_[factor.real, factor.imag] if self._copies == 2 else factor.real
        if factor.shape[1] ** 2 <= 8 * rows.n and factor.any(axis=1).all():
            rows.factor = (factor / np.sqrt(squared_rows(factor))[:, None])[np.argsort(rows.place)]
            rows.widen(-(-factor.shape[1] // CACHE_LINE) * CACHE_LINE)

    def candidate(self, rows: _Mixing, y: Array, value: float) -> Candidate:
        """Return y, and V with its objective `value`, as a candidate for the original program."""
        factor, n = rows.factor.take(rows.place, axis=0), self._cover.n
        x = y[rows.place].reshape(self._copies, n).mean(axis=0) * self._unit / self._costs

        def duals() -> list[Array]:
            """Return 1 for the cost row, and V with its rows cut to norm 1 and then unscaled."""
            dual = factor.astype(float)
            if self._copies == 2:
                dual = (dual[:n] + 1j * dual[n:]) / math.sqrt(2)
            dual *= (self._root / np.maximum(np.sqrt(squared_rows(dual)), 1))[:, None]
            return [np.ones(1) if block.packing else dual for block in self._program.blocks]

        lower = value * self._unit / self._copies
        return Candidate(NAME, x, float(self._costs @ x), 1.0, duals, lower)


_NEEDS = (
    "a Minimize problem whose one constraint has diagonal terms and a matrix bound, such as "
    "Diagonal(n) >= B"
)
METHOD = Method(NAME, lowrank, _pace, applies, _NEEDS)
