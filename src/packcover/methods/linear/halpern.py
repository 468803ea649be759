"""The restarted Halpern iteration of `pdhg`, for min cost·v subject to K·v ≥ offset and v ≥ 0.

For any positive scales s of the variables and r of the rows, the diagonal step sizes

    τᵢ = sᵢ/(Σⱼ |Kⱼᵢ|·rⱼ),   σⱼ = rⱼ/(Σᵢ |Kⱼᵢ|·sᵢ)

are stable. The scales follow the sizes of the iterates, as in a multiplicative update, and are
renewed at each restart. The iteration runs on a `Shortlist`, a working set of K's columns and rows.
"""

from __future__ import annotations

import math

import numpy as np

from ...linalg.arrays import Array, with_entries
from ...model.program import Settings
from ...runtime.threads import in_ranges, parts_for
from .form import LinearForm
from .shortlist import Shortlist

# The fixed-point residual is measured once in this many steps.
PERIOD = 32
# With r₀ the residual at the last restart, restart if r ≤ SUFFICIENT·r₀, or if r ≤ NECESSARY·r₀ and
# r has risen, or if the steps since that restart are LONGEST_SHARE of all steps.
SUFFICIENT, NECESSARY, LONGEST_SHARE = 0.2, 0.8, 0.3
# The variable μ has the scale MU_SCALE·μ. It is in every packing row, so a larger scale would
# shorten all their steps.
MU_SCALE = 0.2
# The iteration is in single precision if tol is at least this.
SINGLE_PRECISION_TOL = 1e-4
# Extracting a working set's submatrix takes as long as this many steps on that submatrix.
LISTING_STEPS = 30


class Halpern:
    """The state of the iteration.

    `x`, `mu` and `dual` are the iterate that `read_iterate` last copied out, on all the variables
    and rows. `listed` is the working set, and `steps` counts all steps.
    """

    def __init__(self, form: LinearForm, settings: Settings) -> None:
        self._form = form
        self._dtype = np.float32 if settings.tol >= SINGLE_PRECISION_TOL else np.float64
        self._whole = form.transposed(self._dtype)
        self.steps, self._primal_weight = 0, 1.0
        self.x, self.dual = _start(form, settings)
        self.mu = float((form.packing.rows @ self.x).mean())
        self._restrict(Shortlist.whole(form))
        self._anchor()

    @property
    def pricing_period(self) -> int:
        """The steps between two pricings of all columns. A pricing costs about ten full steps."""
        return int(min(40 * self._whole.nnz / max(self._entries, 1), 512))

    def _restrict(self, listed: Shortlist) -> None:
        """Make `listed` the working set, and extract its submatrix of K by rows and by columns.

        `_variables` and `_equations` have its indices in K, and `_moduli` is |Kᵀ| on them.
        """
        from ...kernels import csr

        variables = np.flatnonzero(np.append(listed.columns, np.ones(int(self._form.has_mu))))
        equations = np.flatnonzero(listed.rows)
        part = self._whole if listed.columns.all() else self._whole[variables]
        part = part if listed.rows.all() else part[:, equations]
        first, second = map(
            _by_length, (np.diff(part.indptr), np.bincount(part.indices, minlength=len(equations)))
        )
        part = part[first]
        (position := np.empty(len(second), part.indices.dtype))[second] = np.arange(len(second))
        part.indices = position[part.indices]
        self._variables, self._equations = variables[first], equations[second]
        self._columns, self._rows = csr.unpack(part), csr.unpack(part.T.tocsr())
        self._moduli = with_entries(part, np.abs(part.data, dtype=float))
        self.listed, self._entries = listed, part.nnz

    def _anchor(self) -> None:
        """Make the current point the anchor z₀, and compute the step sizes τ and σ from it.

        τ is divided by the primal weight and σ is multiplied by it. Each half's state has the rows
        (iterate, anchor, cost or offset, step size, PDHG image, reflection). The dual step size is
        stored negated, so that one kernel serves both halves.
        """
        form, variables, equations = self._form, self._variables, self._equations
        point = (np.append(self.x, self.mu) if form.has_mu else self.x)[variables]
        dual, (sizes, weights) = self.dual[equations], self._scales()
        sizes, weights = sizes[variables], weights[equations]
        sums = self._moduli @ weights, sizes @ self._moduli
        by_column, by_row = (np.where(total > 0, total, total.max() or 1.0) for total in sums)
        tau = 0.995 / self._primal_weight * sizes / by_column
        sigma = 0.995 * self._primal_weight * weights / by_row
        cost, offset = form.cost[variables], form.offset[equations]
        with np.errstate(over="ignore"):  # the caller ends a run that has diverged
            primal = np.array([point, point, cost, tau, point, point], self._dtype)
            dual = np.array([dual, dual, offset, -sigma, dual, dual], self._dtype)
        self._primal, self._dual = (self._columns, primal), (self._rows, dual)
        self._done, self._first, self._last = 0, math.inf, math.inf

    def _scales(self) -> tuple[Array, Array]:
        """The scales s and r: each entry of the iterate plus an average, so that zeros move."""
        form, listed = self._form, self.listed
        sizes = self.x + (self.x.sum() / listed.columns.sum() or 1.0)
        parts = [self.dual]
        if form.has_mu:
            sizes = np.append(sizes, MU_SCALE * (self.mu or 1.0))
            parts = np.split(self.dual, [form.covering.n])
        floors = [part.mean() or self.dual.mean() or 1.0 for part in parts]
        return sizes, self.dual + np.repeat(floors, [len(part) for part in parts])

    def _iterate(self, count: int) -> None:
        """Take `count` steps. On a large matrix each half step is shared among threads by rows."""
        from ...kernels import linear

        if parts_for(self._entries) == 1:
            linear.halpern_steps(self._primal, self._dual, self._done, count)
        else:
            sources = self._dual[1][linear.POINT], self._primal[1][linear.REFLECTION]
            for k in range(self._done, self._done + count):
                for half, source in zip((self._primal, self._dual), sources, strict=True):
                    arguments, rows = (half, source, (k + 1) / (k + 2)), range(half[1].shape[1])
                    in_ranges(linear.half_step, arguments, rows, self._entries)
        self._done += count
        self.steps += count

    def _distances(self, other: int) -> list[float]:
        """Return the primal and the dual distance from T(z) to the row `other` of the state.

        T is the PDHG step at the iterate z. The distance to its reflection 2·T(z) − z is the
        fixed-point residual. The norms are weighted by the inverse step sizes.
        """
        from ...kernels import linear

        return [linear.distance(state, other) for _, state in (self._primal, self._dual)]

    def advance(self) -> bool:
        """Step to the end of the current period, and return whether a restart is due."""
        from ...kernels import linear

        if self._done == 0:
            self._iterate(1)
            self._first = math.hypot(*self._distances(linear.REFLECTION))
        self._iterate(PERIOD - self._done % PERIOD)
        before, self._last = self._last, math.hypot(*self._distances(linear.REFLECTION))
        return (
            self._last <= SUFFICIENT * self._first
            or before < self._last <= NECESSARY * self._first
            or self._done >= LONGEST_SHARE * self.steps
        )

    def read_iterate(self) -> None:
        """Copy the latest PDHG image T(z) to `x`, `mu` and `dual`, zero off the working set."""
        from ...kernels import linear

        point, self.dual = np.zeros(len(self._form.cost)), np.zeros(len(self.dual))
        point[self._variables] = self._primal[1][linear.IMAGE]
        self.dual[self._equations] = self._dual[1][linear.IMAGE]
        self.x, self.mu = point[: self._form.d], float(point[-1])

    def restart(self, wanted: Shortlist) -> None:
        """Restart from the current point, with a new primal weight and perhaps a new working set.

        The primal weight, which is √(σ/τ) apart from the scales, is multiplied by the root of the
        ratio of the dual to the primal distance since the last restart. The working set becomes
        `wanted` if that has new members, or is enough smaller to repay its extraction.
        """
        from ...kernels import linear

        primal, dual = self._distances(linear.ANCHOR)
        if primal > 0 and dual > 0:  # both sides should have equally far to go
            self._primal_weight *= min(max(dual / primal, 0.05), 20.0) ** 0.5
        saved = self.listed.entries(self._form) - wanted.entries(self._form)
        pays = saved * self.steps > LISTING_STEPS * wanted.entries(self._form)
        if pays or not self.listed.includes(wanted):
            self._restrict(wanted)
        self._anchor()


def _by_length(lengths: Array) -> Array:
    """Return an order in which sparse rows of equal length come together.

    The end of a loop over a row is then predictable. Rows are sorted only within groups of 4096,
    which keeps the locality of their given order.
    """
    keys = np.arange(len(lengths)) // 4096 * 64 + np.minimum(lengths, 63)
    return np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")


def _start(form: LinearForm, settings: Settings) -> tuple[Array, Array]:
    """Return the first x, and the first dual of K's rows: uniform, or those of a warm start.

    x is scaled to meet its constraints on average, weighted by the duals. The duals y of the
    packing rows and z of the covering rows are scaled so that Pᵀ·y and Cᵀ·z agree on average.
    """
    x = np.ones(form.d) if settings.start is None else settings.start
    y, z = (np.full(side.n, 1 / side.n) for side in (form.packing, form.covering))
    if settings.start_duals is not None:
        y, z = (dual / (dual.sum() or 1.0) for dual in form.by_side(settings.start_duals))
    side, weights = (form.packing, y) if form.maximises else (form.covering, z)
    x = x / float(weights @ (side.rows @ x))
    prices = form.prices(y, z)
    used = np.ones(form.d) if settings.start_duals is None else x
    ratio = float(prices.packing @ used / (prices.covering @ used))
    if form.maximises:
        return x, y / ratio
    return x, z * ratio if form.minimises else np.r_[z * ratio, y]
