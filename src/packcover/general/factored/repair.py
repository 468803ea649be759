"""From an iterate of the factored method to a point and multipliers that can be proved."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
import scipy.sparse as sp

from ...linalg import lanczos
from ...linalg.arrays import Array, Sparse, reciprocal, rescaled, row_products, squared_rows
from ..certificate.equations import TIGHT
from ..iterate import Multipliers, Point
from ..task import Task
from .form import FactorForm
from .lagrangian import State, shortened

# The least margin of a point, on a diagonal of about 1, and the least slack of an inequality.
MARGIN = 1e-9
# An estimate of −λmin is multiplied by SAFETY, and by RETRY more for each of TRIES proposals.
SAFETY, RETRY, TRIES = 1.05, 2.0, 12
# The slack is shifted by SPARE·tol more than it needs, relative to the objective, which shortens
# its proof. A ball's multiplier costs up to BALL_SHARE·tol.
SPARE, BALL_SHARE = 0.1, 0.02
# A group is shifted in proportion to the mean of |Sₐₐ| + ROW_SHARE·‖Sₐ‖ over its indices.
ROW_SHARE = 0.1
# Newton's method takes at most this many steps to put V in the balls.
NEWTON_STEPS = 12
# Lanczos takes at least ROOT_STEPS/√|λ| and at most MOST_STEPS steps, and stops once λ has moved by
# under SETTLED in the last third of them.
ROOT_STEPS, MOST_STEPS, SETTLED = 2.0, 5000, 0.02


class Repair:
    """Both sides of one iterate, each computed when it is first asked for."""

    def __init__(self, task: Task, form: FactorForm, state: State, tol: float) -> None:
        self._task, self._form, self.state = task, form, state
        self._factor = state.factor.astype(float)
        values = form.coordinates(self._factor)
        # The Lagrangian, which is a better guess at the optimum than the objective is.
        images = self._factor[form.unit_row + 1 + form.ball_forms]
        pulls = state.ball_multipliers
        balls = np.vdot(images, pulls) - form.radii @ np.sqrt(squared_rows(pulls))
        self.value = form.cost_unit * float(
            form.cost @ values - state.y @ (form.table @ values) + balls
        )
        # The gap that the tolerance allows, in the form's units.
        self.allowed = tol * max(abs(self.value), task.program.unit) / form.cost_unit

    def latest(self) -> tuple[Point, Multipliers]:
        empty = sp.csr_array((self._form.n,) * 2)
        return self._point(self._factor, empty), self._multipliers(0.0)

    # The point

    @cached_property
    def _cancelled(self) -> tuple[Array, Array, Array, float]:
        """W inside the balls, the change R of the cells that cancels the rows' residuals if the
        rows are orthogonal, the norms d of R's rows, and the least k with R + k·diag(d) ⪰ 0."""
        form, factor = self._form, self._in_balls()
        values, margin = form.coordinates(factor), self.state.margin
        values[:-1] += margin * (form.first == form.second)[:-1]
        residual = form.table @ values
        self.missed = (
            np.where(form.equal, residual, np.minimum(residual - MARGIN, 0)) * ~form.is_absorbed
        )
        change = -(form.table.T @ self.missed)
        if not self.missed.any():
            return factor, change, np.zeros(form.n), 0.0
        matrix = self._remainder(change)
        norms = np.sqrt(matrix.power(2).sum(axis=1)) if form.is_repairable else np.ones(form.n)
        return factor, change, norms, self._deficit(matrix, norms, 1.0)

    def _remainder(self, cells: Array) -> Sparse:
        form = self._form
        return form.matrix(cells * (2.0 - (form.first == form.second)))

    def _in_balls(self) -> Array:
        """W with V on the spheres and within the balls, by Newton's method on V + u·cᵀ."""
        form, factor = self._form, self._factor.copy()
        rows, groups = factor[: form.n], form.groups[: form.n]
        vectors = form.vectors[form.ball_forms].toarray()
        radii = np.sqrt(np.maximum(form.radii**2 - 4 * MARGIN - 10 * TIGHT * form.n, 0))
        for _ in range(NEWTON_STEPS):
            rows *= self._gains(squared_rows(rows) / (1 - self.state.margin))[:, None]
            excess = shortened(vectors @ rows, radii)
            if (squared_rows(excess) <= 1e-26 * form.n).all():
                break
            for vector, part in zip(vectors, excess, strict=True):
                sums = sp.csr_array(
                    (vector, (groups, np.arange(form.n))), (len(form.sizes), form.n)
                )
                radial = (sums @ rows)[:-1] / np.sqrt(form.sizes[:-1, None])
                jacobian = (1 + 1e-12) * np.eye(len(part)) - radial.T @ radial
                rows -= np.outer(vector, np.linalg.solve(jacobian, part))
        return factor

    def _gains(self, diagonal: Array) -> Array:
        """The scaling of V's rows that gives X, which has this diagonal, its traces."""
        form, groups = self._form, self._form.groups[: self._form.n]
        gains = np.sqrt(form.sizes * reciprocal(np.bincount(groups, diagonal, len(form.sizes))))
        return np.where(form.is_loose, 1.0, gains[groups])

    def _repaired(self, safety: float) -> tuple[Array, Sparse, float]:
        """W and the remainder of a point that meets all rows if the form `is_repairable`, and the
        point's objective."""
        form, program, (factor, change, norms, deficit) = (
            self._form,
            self._form.program,
            self._cancelled,
        )
        added = np.full(form.n, self.state.margin + MARGIN)
        added += safety * deficit * norms * form.is_repairable
        gains = self._gains(squared_rows(factor[: form.n]) + added)
        factor = np.r_[factor[: form.n] * gains[:, None], factor[form.n :]]
        cells = np.zeros(len(change))
        if form.is_repairable:
            cells[program.cells] = (
                change[program.cells] * gains[program.first] * gains[program.second]
            )
        cells[: program.side] += (added * gains**2)[: program.side]
        values, remainder = form.coordinates(factor) + cells, self._remainder(cells)
        values[program.forms] += (form.vectors * (form.vectors @ remainder)).sum(axis=1)
        shifts, absorbing = np.zeros(program.free_count), form.absorbing
        lacking = MARGIN * (1 + abs(form.table) @ abs(values)) - form.table @ values
        np.maximum.at(shifts, absorbing.col, lacking[absorbing.row] / absorbing.data)
        factor[form.n : form.unit_row, 0] += form.directions * shifts
        values[program.free] += form.directions * shifts
        return factor, remainder, form.cost_unit * float(form.cost @ values)

    @cached_property
    def excess(self) -> float:
        """What it takes to cancel the residuals, as a multiple of the margin δ."""
        if self._form.is_repairable:
            return 0.0
        return max(SAFETY * self._cancelled[3], abs(self.missed).max()) / (
            self.state.margin or MARGIN
        )

    @cached_property
    def upper(self) -> float:
        return self._repaired(SAFETY)[2] if self.excess < 1 else math.inf

    def points(self) -> Iterator[Point]:
        form, primal = self._form, self._task.primal
        for safety in SAFETY * RETRY ** np.arange(2 if form.is_repairable else 1):
            point = self._point(*self._repaired(safety)[:2])
            is_exact = form.is_repairable and not primal.null_vectors.shape[0]
            yield point if is_exact else primal.projected(point)

    def _point(self, factor: Array, remainder: Sparse) -> Point:
        form, side = self._form, self._form.program.side
        remainder = rescaled(remainder[:side, :side], form.scale, form.scale)
        free = form.free_scale * factor[form.n : form.unit_row, 0]
        return Point(form.scale[:, None] * factor[:side], remainder, free)

    # The multipliers

    @cached_property
    def _slack(self) -> tuple[Array, Array, float, float]:
        """Multipliers for which S·V is least, the shift N of each group, the least k for which
        S + k·diag(N) ⪰ 0, and the k that would cost the whole tolerance."""
        form, state, program = self._form, self.state, self._form.program
        y, rows, groups = np.zeros(program.m), self._factor[: form.n], form.groups[: form.n]
        y[form.penalised] = state.y
        for _ in range(2 * bool(program.free_count)):
            y = self._task.dual.projected(Multipliers(y * form.row_units)).y / form.row_units
            if (y[form.penalised] >= 0)[~form.equal].all():
                break
            y[form.penalised] = np.where(
                form.equal, y[form.penalised], np.maximum(y[form.penalised], 0)
            )
        gradient = form.cost - form.table.T @ y[form.penalised]
        gradient[: program.side] -= state.cost_margin * form.is_loose[: program.side]
        matrix, weights, pulls = (
            form.matrix(gradient),
            gradient[program.forms],
            state.ball_multipliers,
        )
        images = weights[:, None] * self._factor[form.unit_row + 1 :]
        images[form.ball_forms] = pulls / 2
        self.image = matrix @ rows + form.vectors.T @ images
        sums = np.bincount(groups, row_products(rows, self.image), len(form.sizes))
        y[form.traces.rows] = sums[:-1] / form.sizes[:-1] / (1 - state.margin)
        radial = np.r_[y[form.traces.rows], 0.0][groups]
        matrix, self.image = matrix - sp.diags_array(radial), self.image - radial[:, None] * rows
        sizes = abs(matrix.diagonal()) + ROW_SHARE * np.sqrt(matrix.power(2).sum(axis=1))
        shifts: Array = (np.bincount(groups, sizes, len(form.sizes)) * reciprocal(form.sizes))[:-1]
        shifts = shifts + BALL_SHARE * (shifts.mean() if shifts.any() else 1.0)
        target = self.allowed / float(shifts @ form.sizes[:-1] or 1.0)
        # A ball's multiplier y costs ‖λ‖²/(4y) + y·r², and must make u a positive direction.
        norms, spare = np.sqrt(squared_rows(pulls)), BALL_SHARE * self.allowed
        enough = np.minimum(8 * state.ball_penalties, spare / np.maximum(form.radii**2, 1e-300))
        y[form.balls] = np.maximum(
            norms**2 * reciprocal(2 * np.maximum(form.radii * norms, spare)), enough
        )
        weights[form.ball_forms] = y[form.balls]
        self.slack_trace = float(abs(matrix.diagonal()).sum() + y[form.penalised] @ ~form.equal)
        self.metric = np.r_[shifts, (state.cost_margin or self.allowed) / target][groups]
        return y, shifts, self._deficit(matrix, self.metric, target, weights), target

    def _multipliers(self, shift: float) -> Multipliers:
        form, (y, shifts, deficit, _) = self._form, self._slack
        y = y.copy()
        y[form.traces.rows] -= shift * shifts
        return Multipliers(y * form.row_units, least_eigenvalue=max(shift - deficit, MARGIN))

    def _shift(self) -> float:
        _, _, deficit, target = self._slack
        return SAFETY * deficit + SPARE * target

    @cached_property
    def lower(self) -> float:
        """Outside the traces nothing can be shifted, and the cost's margin must do instead."""
        if self._form.is_loose.any() and self._shift() > self._slack[3] * bool(
            self.state.cost_margin
        ):
            return -math.inf
        program = self._form.program
        return float(program.rhs @ self._multipliers(self._shift()).y + program.cost[-1])

    def errors(self) -> tuple[float, float, float]:
        """The infeasibility of X, that of S, and ‖S·V‖, as multiples of what `tol` allows."""
        form, (_, _, deficit, target) = self._form, self._slack
        loss = (self.upper - self.value) / form.cost_unit / self.allowed
        lengths = squared_rows(self._factor[: form.n]) @ self.metric
        gradient = math.sqrt(squared_rows(self.image) @ (1 / self.metric) / lengths)
        return abs(loss) if form.is_repairable else self.excess, deficit / target, gradient / target

    def multipliers(self) -> Iterator[Multipliers]:
        tries = TRIES if len(self._form.traces.rows) else 1
        return (self._multipliers(self._shift() * RETRY**count) for count in range(tries))

    def _deficit(
        self, matrix: Sparse, metric: Array, least: float, weights: Array | None = None
    ) -> float:
        """An estimate of the least k ≥ 0 with matrix + Σ weight·u·uᵀ + k·diag(metric) ⪰ 0, to a few
        percent of max(k, least)."""
        scale, rng = np.sqrt(reciprocal(metric)), np.random.default_rng(0)
        starts = rng.standard_normal((len(scale), lanczos.RUNS))
        vectors = rescaled(self._form.vectors, columns=scale)
        entries = lanczos.sparse_steps(matrix, scale, starts, vectors, weights)
        table, deficit, count = list[Array](), -math.inf, 16
        while True:
            table += islice(entries, count - len(table))
            before, deficit = deficit, max(-lanczos.widest_range(iter(table), count)[0], 0.0)
            size = max(deficit, least)
            is_settled = deficit - before <= SETTLED * size and count >= ROOT_STEPS / math.sqrt(
                size
            )
            if is_settled or len(table) < count or count >= min(MOST_STEPS, 4 * len(scale) + 16):
                return deficit
            count += count // 2
