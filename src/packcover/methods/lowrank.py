"""Diagonal covering terms against a sparse bound, as in max-cut, through a thin dual factor.

With A the bound in the units of the costs, every V whose rows have norm at most 1 is dual
feasible and proves ⟨A, V·Vᴴ⟩. Rows are improved one at a time. Stationarity then suggests
yᵢ = Aᵢᵢ + ‖Σⱼ Aᵢⱼ·vⱼ‖, which is lifted until diag(y) ⪰ A.
"""

from __future__ import annotations

import math, os
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ..linalg import lanczos
from ..linalg.arrays import Array, Sparse, densified, realified, rescaled, squared_rows
from ..linalg.threads import in_parallel, team_size
from ..program import Candidate, Candidates, Program, Settings
from ..terms.rows import RowTerms
E_=lambda k,v: float(os.environ.get(k,v))

NAME = "lowrank"
# One cache line of single-precision numbers.
FIRST_RANK = 16
RELAXATION = E_("OM",1.75)
# Single precision resolves gaps down to this.
SINGLE_PRECISION_TOL = 2e-5
# Sweeps before the first candidate; each later round takes this share of all sweeps so far.
FIRST_SWEEPS, ROUND_SHARE = 8, 0.5
# No round does more entry-by-column updates than this (about half a second), so limits are heard.
MOST_ROUND_WORK = 3e9
# The share of the gap that is left as a margin, which shortens the certificate's Lanczos run.
MARGIN_SHARE = E_("MS",0.6)
# Lanczos steps for the lift, times the square root of the accuracy that is needed.
LIFT_STEPS = E_("LS",2.0)
# The rank is too low once the lift is this many times the dual's progress in a round.
RANK_STALL = E_("RS",12.0)
# Below this many entries a sweep is over before a second thread has started.
THREADED_ENTRIES = 200_000


def applies(program: Program) -> bool:
    """Whether the program minimises one row subject to diag(x) ⪰ B."""
    if len(program.packing) != 1 or len(program.covering) != 1:
        return False
    cost, cover = program.packing[0], program.covering[0]
    diagonal = isinstance(cover.operator, RowTerms) and cover.operator.is_one_to_one
    return cost.is_linear and cost.n == 1 and diagonal and not cover.is_linear and cover.bound.spike is None


class _Rows:
    """The factor V and the matrix, in an order in which runs of rows do not touch each other."""

    def __init__(self, matrix: Sparse, dtype: type, rng: np.random.Generator) -> None:
        from ..kernels import csr, graph

        self._rng, self._dtype, self.n = rng, dtype, matrix.shape[0]
        self.diagonal = matrix.diagonal()
        self.off = matrix - sp.diags_array(self.diagonal, format="csr")
        self.order, self._runs = np.arange(self.n), [0, self.n]
        if self.off.nnz > THREADED_ENTRIES:
            colours = graph.colours(self.off.indptr, self.off.indices)
            self.order = np.argsort(colours, kind="stable")
            self._runs = [0, *np.cumsum(np.bincount(colours)).tolist()]
            self.diagonal, self.off = self.diagonal[self.order], self.off[self.order]
            self.off.indices = np.argsort(self.order).astype(np.int32)[self.off.indices]
            self.off.has_sorted_indices = False
        starts, columns, values = csr.unpack(self.off)
        self._matrix = starts, columns, values.astype(dtype)
        self.pulls = np.zeros(self.n)
        self.factor = np.zeros((self.n, 0), dtype)
        self.widen(FIRST_RANK)

    def widen(self, rank: int) -> None:
        from ..kernels import thin

        old, self.factor = self.factor, thin.aligned((self.n, rank), self._dtype)
        fresh = self._rng.random((self.n, rank - old.shape[1]), np.float32) - 0.5
        self.factor[:, : old.shape[1]], self.factor[:, old.shape[1] :] = old, 0.3 * fresh / math.sqrt(rank)
        self.factor /= np.sqrt(squared_rows(self.factor))[:, None]

    def _cuts(self, start: int, stop: int) -> list[int]:
        entries = int(self._matrix[0][stop] - self._matrix[0][start]) * self.factor.shape[1] // FIRST_RANK
        parts = team_size() if entries > THREADED_ENTRIES // 4 else 1
        return [start + (stop - start) * part // parts for part in range(parts + 1)]

    def sweep(self, count: int) -> None:
        from ..kernels import thin

        data = (self._matrix, self.diagonal, self.factor, self.pulls, RELAXATION)
        if len(self._runs) == 2:
            thin.relax_rows(*data, 0, self.n, count)
            return
        runs = [self._cuts(start, stop) for start, stop in pairwise(self._runs)]
        for cuts in runs * count:
            in_parallel(lambda k, at=cuts: thin.relax_rows(*data, at[k], at[k + 1], 1), len(cuts) - 1)  # type: ignore[misc]

    def gains(self) -> Array:
        from ..kernels import thin

        gains, cuts = np.zeros(self.n), self._cuts(0, self.n)
        data = (self._matrix, self.diagonal, self.factor, gains)
        in_parallel(lambda k: thin.row_gains(*data, cuts[k], cuts[k + 1]), len(cuts) - 1)
        return gains

    def lift(self, y: Array, weights: Array, accuracy: float) -> float:
        """About the least t with diag(y + t·weights) ⪰ A. It errs on the low side."""
        root = weights**-0.5
        excess = rescaled(self.off, root, root)
        # The missing directions are nearly in V's span, but a start from there alone can be blind.
        inside = self.factor @ self._rng.standard_normal(self.factor.shape[1]).astype(self._dtype)
        start = inside / root + 0.3 * self._rng.standard_normal(self.n) * np.sqrt(weights.mean())
        entries = lanczos.sparse_steps(excess, start, diagonal=(self.diagonal - y) / weights)
        count = min(int(LIFT_STEPS / math.sqrt(accuracy)) + 5, 4000)
        return max(lanczos.ritz_range(entries, count)[1], 0.0)


def lowrank(program: Program, settings: Settings) -> Candidates:
    if not applies(program):
        raise ValueError(
            'method="lowrank" needs a Minimize problem whose one constraint has diagonal terms and '
            'a matrix bound, such as Diagonal(n) >= B; use method="auto"'
        )
    form = _Form(program)
    single = settings.tol >= SINGLE_PRECISION_TOL
    rows = _Rows(form.matrix, np.float32 if single else np.float64, settings.rng)
    sweeps, value, gap, best, waited = 0, 0.0, 1.0, math.inf, 0
    while waited < 8:
        most = max(int(MOST_ROUND_WORK / ((rows.off.nnz + 8 * rows.n) * rows.factor.shape[1])), 2)
        count = min(max(FIRST_SWEEPS, int(ROUND_SHARE * sweeps)), most)
        rows.sweep(count)
        sweeps, gains = sweeps + count, rows.gains()
        progress, value = float(gains.sum()) / value - 1 if value > 0 else 1.0, float(gains.sum())
        progress *= max(ROUND_SHARE * sweeps / count / 1.5, 1)
        y = np.maximum(np.where(rows.pulls < -rows.diagonal, 0, gains), 0)
        weights = rows.pulls + 0.05 * (rows.pulls.mean() or abs(rows.diagonal).max())
        spread = float(weights.sum() / max(y.sum(), 1e-6 * weights.sum()))
        aim = max(settings.tol, min(gap / 4, abs(progress)))
        lift = rows.lift(y, weights, aim / spread / 4) * spread
        gap = lift + abs(float(y.sum()) / value - 1) if value > 0 else 1.0
        margin = MARGIN_SHARE * max(settings.tol, gap)
        if "D" in os.environ: print(sweeps, rows.factor.shape[1], f"{progress:.1e} {gap:.1e}")
        yield form.candidate(rows, y + (lift + margin) / spread * weights, value)
        best, waited = (gap, 0) if gap < 0.9 * best else (best, waited + (count < most or gap > best))
        rank = rows.factor.shape[1]
        if lift > RANK_STALL * abs(progress) and lift > 0.3 * settings.tol and rank**2 < 2 * rows.n:
            rows.widen(rank + max(FIRST_RANK, rank // 32 * FIRST_RANK))
            sweeps, waited = sweeps // 2, 0


class _Form:
    """The program as: minimise Σ yᵢ subject to diag(y) ⪰ `matrix`, which is real."""

    def __init__(self, program: Program) -> None:
        self._program, self._cover = program, program.covering[0]
        self._costs = densified(program.packing[0].rows.entries)[0]
        self._root = np.sqrt(self._costs / self._cover.rows.csr.diagonal())
        matrix = rescaled(self._cover.bound.sparse(), self._root, self._root)
        self._unit = float(abs(matrix.data).mean())
        matrix.data = matrix.data / self._unit
        self._copies = 2 if self._cover.is_complex else 1
        self.matrix = realified(matrix) if self._cover.is_complex else matrix

    def candidate(self, rows: _Rows, y: Array, value: float) -> Candidate:
        order, factor, n = rows.order, rows.factor.copy(), self._cover.n
        point = np.empty(len(y))
        point[order] = y
        x = point.reshape(self._copies, n).mean(axis=0) * self._unit / self._costs

        def duals() -> list[Array]:
            dual = np.empty(factor.shape)
            dual[order] = factor
            if self._copies == 2:
                dual = (dual[:n] + 1j * dual[n:]) / math.sqrt(2)
            dual *= (self._root / np.maximum(np.sqrt(squared_rows(dual)), 1))[:, None]
            return [np.ones(1) if block.packing else dual for block in self._program.blocks]

        return Candidate(NAME, x, float(self._costs @ x), 1.0, duals, value * self._unit / self._copies)
