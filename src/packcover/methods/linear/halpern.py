"""The state of `pdhg` on its shortlist: steps from one anchor, and the restart at the next.

For any positive scales s of the variables and r of the rows, the diagonal steps
τᵢ = sᵢ / Σⱼ |Kⱼᵢ|·rⱼ and σⱼ = rⱼ / Σᵢ |Kⱼᵢ|·sᵢ are stable. The scales follow the iterates, as the
paper's multiplicative step does, and are renewed at each restart.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ...linalg.arrays import Array
from ...model.program import Settings
from ...runtime.threads import in_parallel, parts_for
from .form import LinearForm
from .shortlist import Shortlist

# Steps between two looks at the residual.
PERIOD = 32
# Restart once the residual has fallen by the first factor, or by the second and then risen, or
# once the run since the last restart is this share of the whole.
SUFFICIENT, NECESSARY, LONGEST_SHARE = 0.2, 0.8, 0.3
# μ stands in every packing row, whose steps a larger scale would shorten.
MU_SCALE = 0.2
# Single precision resolves gaps down to this.
SINGLE_PRECISION_TOL = 1e-4
# Cutting the matrix down to a shortlist takes as long as this many steps on all of it.
LISTING_STEPS = 30


class Halpern:
    """`x`, `mu` and `dual` are the latest iterate, on all the variables and rows."""

    def __init__(self, form: LinearForm, settings: Settings) -> None:
        self._form = form
        self._dtype = np.float32 if settings.tol >= SINGLE_PRECISION_TOL else np.float64
        self._whole = form.transposed(self._dtype)
        self.steps, self._balance = 0, 1.0
        self.x, self.dual = _start(form, settings)
        self.mu = float((form.packing.rows @ self.x).mean())
        self._list(Shortlist.whole(form))
        self._anchor()

    @property
    def look_period(self) -> int:
        """A look at all the columns costs some ten steps on all of them."""
        return int(min(40 * self._whole.nnz / max(self._entries, 1), 512))

    def _list(self, listed: Shortlist) -> None:
        from ...kernels import csr, submatrix

        kept = np.append(listed.columns, True) if self._form.has_mu else listed.columns
        found = submatrix.both_ways(csr.unpack(self._whole), kept, listed.rows)
        self._variables, self._equations, self._columns, self._rows = found
        self.listed, self._entries = listed, len(self._rows[2])

    def _anchor(self) -> None:
        """Begin a new run at the current point."""
        from ...kernels import linear

        form, variables, equations = self._form, self._variables, self._equations
        point = (np.append(self.x, self.mu) if form.has_mu else self.x)[variables]
        dual, (sizes, weights) = self.dual[equations], self._scales()
        sizes, weights = sizes[variables], weights[equations]
        tau = 0.995 / self._balance * sizes / linear.reach(self._columns, weights)
        sigma = 0.995 * self._balance * weights / linear.reach(self._rows, sizes)
        cost, offset = form.cost[variables], form.offset[equations]
        with np.errstate(over="ignore"):  # a run that has diverged ends at its next look
            primal = np.array([point, point, cost, tau, point, point], self._dtype)
            dual = np.array([dual, dual, offset, -sigma, dual, dual], self._dtype)
        self._primal, self._dual = (self._columns, primal), (self._rows, dual)
        self._done, self._first, self._last = 0, math.inf, math.inf

    def _scales(self) -> tuple[Array, Array]:
        """The iterates plus their averages, so that zeros can still move."""
        form, listed = self._form, self.listed
        sizes = self.x + (self.x.sum() / listed.columns.sum() or 1.0)
        parts = [self.dual]
        if form.has_mu:
            sizes = np.append(sizes, MU_SCALE * (self.mu or 1.0))
            parts = np.split(self.dual, [form.covering.n])
        floors = [part.mean() or self.dual.mean() or 1.0 for part in parts]
        return sizes, self.dual + np.repeat(floors, [len(part) for part in parts])

    def _iterate(self, count: int) -> None:
        from ...kernels import csr, linear

        parts = parts_for(self._entries)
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

    def _distances(self, other: int) -> list[float]:
        """From the image to another row of the state, on each side, in the steps' own norm."""
        from ...kernels import linear

        return [linear.distance(state, other) for _, state in (self._primal, self._dual)]

    def advance(self) -> bool:
        """One period of steps. Whether it is time to restart."""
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
        from ...kernels import linear

        point, self.dual = np.zeros(len(self._form.cost)), np.zeros(len(self.dual))
        point[self._variables] = self._primal[1][linear.IMAGE]
        self.dual[self._equations] = self._dual[1][linear.IMAGE]
        self.x, self.mu = point[: self._form.d], float(point[-1])

    def restart(self, wanted: Shortlist) -> None:
        from ...kernels import linear

        primal, dual = self._distances(linear.ANCHOR)
        if primal > 0 and dual > 0:  # both sides should have equally far to go
            self._balance *= min(max(dual / primal, 0.05), 20.0) ** 0.5
        saved = self.listed.entries(self._form) - wanted.entries(self._form)
        pays = saved * self.steps > LISTING_STEPS * wanted.entries(self._form)
        if pays or not self.listed.includes(wanted):
            self._list(wanted)
        self._anchor()


def _start(form: LinearForm, settings: Settings) -> tuple[Array, Array]:
    """Even weights or a warm start's, scaled so that the average row and column are just met."""
    x = np.ones(form.d) if settings.start is None else settings.start
    y, z = (np.full(side.n, 1 / side.n) for side in (form.packing, form.covering))
    if settings.start_duals is not None:
        y, z = (own / (own.sum() or 1.0) for own in form.by_side(settings.start_duals))
    side, weights = (form.packing, y) if form.maximises else (form.covering, z)
    x = x / float(weights @ (side.rows @ x))
    prices = form.prices(y, z)
    used = np.ones(form.d) if settings.start_duals is None else x
    ratio = float(prices.packing @ used / (prices.covering @ used))
    if form.maximises:
        return x, y / ratio
    return x, z * ratio if form.minimises else np.r_[z * ratio, y]
