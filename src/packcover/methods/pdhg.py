"""Restarted Halpern primal-dual hybrid gradient, with reflection, for linear programs.

For any positive scales s of the variables and r of the rows, the diagonal steps
τᵢ = sᵢ / Σⱼ |Kⱼᵢ|·rⱼ and σⱼ = rⱼ / Σᵢ |Kⱼᵢ|·sᵢ are stable. The scales follow the iterates, as the
paper's multiplicative step does, and are renewed at each restart with the working set.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..linalg.arrays import Array, Sparse, with_entries
from ..linalg.threads import THREADED_ENTRIES, in_parallel, team_size
from ..program import Candidate, Candidates, Prices, Program, Settings
from .linear_form import LinearForm, require_linear

NAME = "pdhg"
# Steps between two looks at the residual.
PERIOD = 32
# Restart once the residual has fallen by the first factor, or by the second and then risen, or
# once the run since the last restart is this share of the whole.
SUFFICIENT, NECESSARY, LONGEST_SHARE = 0.2, 0.8, 0.3
# A scale is the iterate plus this many times its average, so that zeros can still move.
SCALE_FLOOR = 1.0
# μ stands in every packing row, whose steps a larger scale would shorten.
MU_SCALE = 0.2
# Columns are priced rather than iterated on once they outnumber the rows by this factor. The
# working set then has the used ones, and this many more per row.
WIDE, SPARE_COLUMNS = 4.0, 1.5
# Single precision resolves gaps down to this.
SINGLE_PRECISION_TOL = 1e-4
# The method has stalled once this many steps, and three times those before, gain nothing.
PATIENCE = 20_000


def pdhg(program: Program, settings: Settings) -> Candidates:
    require_linear(program, NAME)
    form = LinearForm(program)
    yield _opening(form)
    run = _Run(form, settings)
    best, improved, lower, upper, looked = math.inf, 0, 0.0, math.inf, 0
    while run.steps - improved <= max(PATIENCE, 3 * improved):
        restart = run.advance()
        if not restart and run.steps - looked < max(run.look_period, run.steps // 10):
            yield Candidate(NAME)
            continue
        x, (y, z), looked = run.x, form.split(run.dual), run.steps
        if not (np.isfinite(x).all() and np.isfinite(run.dual).all()):
            return
        prices = form.prices(y, z)
        candidate = form.repaired(NAME, x, prices, y, z)
        yield candidate
        lower, upper = max(lower, candidate.lower), min(upper, candidate.upper)
        if lower > 0 and upper / lower - 1 < 0.95 * best:
            best, improved = upper / lower - 1, run.steps
        if restart:
            run.restart(prices)


def _opening(form: LinearForm) -> Candidate:
    """The even point, with even weights on its tightest rows. Symmetric programs end here."""
    x = np.ones(form.d)
    load, cover = form.packing.rows @ x, form.covering.rows @ x
    y, z = 1.0 * (load >= load.max() * (1 - 1e-9)), 1.0 * (cover <= cover.min() * (1 + 1e-9))
    return form.candidate(NAME, x, y, z)


class _Run:
    def __init__(self, form: LinearForm, settings: Settings) -> None:
        self._form = form
        self._dtype = np.float32 if settings.tol >= SINGLE_PRECISION_TOL else np.float64
        self._wide = form.d > WIDE * len(form.offset)
        self.steps, self._balance = 0, 1.0
        self.x, self.dual = self._start(settings.start)
        self._mu = float((form.packing.rows @ self.x).mean())
        self._active = np.zeros(0, int)
        self._begin(np.arange(form.d))

    def _start(self, guess: Array | None) -> tuple[Array, Array]:
        """Even weights, scaled so that the average row and column are just met."""
        form = self._form
        x = np.ones(form.d) if guess is None else guess
        x = x / float(((form.packing if form.maximises else form.covering).rows @ x).mean())
        y, z = (
            np.full(form.packing.n, 1 / form.packing.n),
            np.full(form.covering.n, 1 / form.covering.n),
        )
        prices = form.prices(y, z)
        ratio = float(prices.packing.sum() / prices.covering.sum())
        if form.maximises:
            return x, y / ratio
        return x, z * ratio if form.minimises else np.r_[z * ratio, y]

    @property
    def _point(self) -> Array:
        return np.r_[self.x[self._active], self._mu] if self._form.has_mu else self.x[self._active]

    @property
    def look_period(self) -> int:
        """A look at all the columns costs some ten steps on all of them."""
        return int(min(40 * self._form.d / len(self._active), 512))

    def _begin(self, active: Array) -> None:
        """Anchor a new run at the current point."""
        from ..kernels import csr

        form = self._form
        if not np.array_equal(active, self._active):
            self._active = active
            self._columns: Sparse = form.transposed(active, self._dtype)
            self._rows: Sparse = self._columns.T.tocsr()
        point, cost = self._point, form.cost[np.r_[active, form.d] if form.has_mu else active]
        sizes, weights = self._scales(point)
        tau = sizes / (
            with_entries(self._columns, abs(self._columns.data)) @ weights.astype(self._dtype)
        )
        reach = with_entries(self._rows, abs(self._rows.data)) @ sizes.astype(self._dtype)
        sigma = weights / np.where(reach > 0, reach, reach.max())
        tau, sigma = 0.995 * tau / self._balance, 0.995 * sigma * self._balance
        self._primal = (
            csr.unpack(self._columns),
            np.array([point, point, cost, tau, point, point], self._dtype),
        )
        dual = self.dual
        self._dual = (
            csr.unpack(self._rows),
            np.array([dual, dual, form.offset, -sigma, dual, dual], self._dtype),
        )
        self._done, self._first, self._last = 0, math.inf, math.inf

    def _scales(self, point: Array) -> tuple[Array, Array]:
        sizes = point + SCALE_FLOOR * (point[: len(self._active)].mean() or 1.0)
        parts = [self.dual]
        if self._form.has_mu:
            sizes[-1], parts = MU_SCALE * (point[-1] or 1.0), [*self._form.split(self.dual)[::-1]]
        floors = [SCALE_FLOOR * (part.mean() or self.dual.mean() or 1.0) for part in parts]
        return sizes, np.concatenate(
            [part + floor for part, floor in zip(parts, floors, strict=True)]
        )

    def _iterate(self, count: int) -> None:
        from ..kernels import csr, linear

        parts = team_size() if self._rows.nnz > THREADED_ENTRIES else 1
        if parts == 1:
            linear.halpern_steps(self._primal, self._dual, self._done, count)
        else:
            sources = self._dual[1][linear.POINT], self._primal[1][linear.REFLECTION]
            halves = [
                (half, source, csr.split_rows(half[0], parts).tolist())
                for half, source in zip((self._primal, self._dual), sources, strict=True)
            ]

            def run(side: int, weight: float, part: int) -> None:
                half, source, cuts = halves[side]
                linear.half_step(half, source, weight, cuts[part], cuts[part + 1])

            for k in range(self._done, self._done + count):
                for side in (0, 1):
                    in_parallel(partial(run, side, (k + 1) / (k + 2)), parts)
        self._done += count
        self.steps += count

    def _distances(self, first: int, second: int) -> tuple[float, float]:
        """Between two rows of the state, on each side, in the steps' own norm."""
        from ..kernels import linear

        primal, dual = (
            math.sqrt(
                float(
                    np.sum(
                        (state[first] - state[second]) ** 2 / abs(state[linear.STEP]), dtype=float
                    )
                )
            )
            for _, state in (self._primal, self._dual)
        )
        return primal, dual

    def advance(self) -> bool:
        """One period of steps. Whether it is time to restart."""
        from ..kernels import linear

        if self._done == 0:
            self._iterate(1)
            self._first = math.hypot(*self._distances(linear.IMAGE, linear.REFLECTION))
        self._iterate(PERIOD - self._done % PERIOD)
        residual, before = math.hypot(*self._distances(linear.IMAGE, linear.REFLECTION)), self._last
        self._last, image = residual, self._primal[1][linear.IMAGE]
        self.x, self._mu = np.zeros(self._form.d), float(image[-1])
        self.x[self._active] = image[: len(self._active)]
        self.dual = self._dual[1][linear.IMAGE].astype(float)
        return (
            residual <= SUFFICIENT * self._first
            or before < residual <= NECESSARY * self._first
            or self._done >= LONGEST_SHARE * self.steps
        )

    def restart(self, prices: Prices) -> None:
        from ..kernels import linear

        primal, dual = self._distances(linear.IMAGE, linear.ANCHOR)
        if primal > 0 and dual > 0:  # both sides should have equally far to go
            self._balance *= min(max(dual / primal, 0.05), 20.0) ** 0.5
        self._begin(self._working_set(prices) if self._wide else self._active)

    def _working_set(self, prices: Prices) -> Array:
        """The used columns, those closest to paying, and the best one for each covering row."""
        gains = prices.covering / np.maximum(prices.packing, 1e-100)
        count = int(SPARE_COLUMNS * len(self.dual)) + 10
        wanted = self.x > 0
        wanted[
            np.argpartition(np.where(wanted, np.inf, -gains), min(count, len(gains) - 1))[:count]
        ] = True
        rows = self._form.covering.rows
        for row in np.flatnonzero(rows @ wanted == 0):
            members = rows.indices[rows.indptr[row] : rows.indptr[row + 1]]
            wanted[members[gains[members].argmax()]] = True
        return np.flatnonzero(wanted)
