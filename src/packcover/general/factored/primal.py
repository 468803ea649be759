"""From an iterate of the factored method to a point that can be proved feasible.

The point is V·Vᵀ + R + diag(d), where R cancels the residuals of the penalised rows. If the form
`is_repairable`, d is as large as R needs, and V's rows are scaled to restore the traces. Otherwise
d is the margin δ that the iterate has left for it, and R must have become smaller than that.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from ...linalg.arrays import Array, Sparse, reciprocal, rescaled, squared_rows
from ..certificate.equations import TIGHT
from ..certificate.primal import PrimalSide
from ..iterate import Point
from .form import SAFETY, FactorForm
from .lagrangian import State

# The least margin of a point, on a diagonal of about 1, and the least slack of an inequality.
MARGIN = 1e-9
# The most steps of Newton's method to put V in the balls, and of LSQR to find R.
NEWTON_STEPS, LSQR_STEPS = 12, 100


class PrimalRepair:
    """`bound` is the objective that is expected to be proved, and `excess` is −λmin(R)/δ."""

    def __init__(self, form: FactorForm, state: State) -> None:
        self._form, self._margin = form, state.margin or MARGIN
        self._factor = state.factor.astype(float)
        self.excess = 0.0 if self._enters_balls(self._factor) else math.inf
        residual = form.table @ form.coordinates(self._factor) + self._margin * form.identity
        missed = (
            np.where(form.equal, residual, np.minimum(residual - MARGIN, 0)) * ~form.is_absorbed
        )
        self._change, self._needed = np.zeros(len(form.cost)), np.zeros(form.n)
        if missed.any():
            self._cancel(missed)
        self._repaired = self._with_diagonal(self._margin + self._needed)
        self.bound = self._repaired[2] if self.excess < 1 else math.inf

    def _cancel(self, missed: Array) -> None:
        """Find R by least squares, without the diagonal of the traces, and what it needs of d."""
        form, rows = self._form, self._form.equal | (missed != 0)
        is_movable = np.ones(len(form.cost))
        is_movable[: form.program.side], is_movable[-1] = form.is_loose[: form.program.side], 0
        table = rescaled(form.table[rows], columns=is_movable)
        change = lsqr(table, -missed[rows], atol=1e-14, btol=1e-14, iter_lim=LSQR_STEPS)[0]
        self._change[form.program.cells] = change[form.program.cells]
        matrix = self._matrix(self._change)
        norms = np.sqrt(matrix.power(2).sum(axis=1))
        if form.is_repairable:
            self._needed = SAFETY * form.deficit(matrix, norms, 1.0) * norms
        else:
            size = max(norms.max(), abs(missed).max())
            deficit = max(size * form.deficit(matrix / size, np.ones(form.n), 1.0), size)
            self.excess += SAFETY * deficit / self._margin

    def _matrix(self, cells: Array) -> Sparse:
        return self._form.matrix(cells * (2.0 - (self._form.first == self._form.second)))

    def _gains(self, diagonal: Array) -> Array:
        """The scaling of V's rows that gives X, which has this diagonal, its traces."""
        return np.where(
            self._form.is_loose, 1.0, reciprocal(self._form.group_means(diagonal)) ** 0.5
        )

    def _enters_balls(self, factor: Array) -> bool:
        """Whether Newton's method on V + u·cᵀ puts V, in place, on the spheres and in the balls."""
        form, rows = self._form, factor[: self._form.n]
        vectors = form.ball_vectors.toarray()
        radii = np.sqrt(np.maximum(form.radii**2 - 4 * MARGIN - 10 * TIGHT * form.n, 0))
        for _ in range(NEWTON_STEPS):
            rows *= self._gains(squared_rows(rows) / (1 - self._margin))[:, None]
            images = vectors @ rows
            shares = np.maximum(1 - radii * reciprocal(np.sqrt(squared_rows(images))), 0)
            if (shares**2 * squared_rows(images) <= 1e-26 * form.n).all():
                return True
            for vector, excess in zip(vectors, shares[:, None] * images, strict=True):
                radial = (form.membership @ (vector[:, None] * rows))[:-1]
                jacobian = np.eye(len(excess)) - (radial.T / form.sizes[:-1]) @ radial
                rows -= np.outer(vector, np.linalg.lstsq(jacobian, excess)[0])
        return False

    def _with_diagonal(self, added: Array) -> tuple[Array, Sparse, float]:
        """W, the remainder and the objective of the point with d = `added`."""
        form, program, factor = self._form, self._form.program, self._factor.copy()
        gains, cells = self._gains(squared_rows(factor[: form.n]) + added), self._change.copy()
        factor[: form.n] *= gains[:, None]
        cells[: program.side] += added[: program.side]
        cells[program.cells] *= gains[program.first] * gains[program.second]
        values, remainder = form.coordinates(factor) + cells, self._matrix(cells)
        values[program.forms] += (form.vectors * (form.vectors @ remainder)).sum(axis=1)
        shifts, absorbing = np.zeros(program.free_count), form.absorbing
        lacking = MARGIN * (1 + abs(form.table) @ abs(values)) - form.table @ values
        np.maximum.at(shifts, absorbing.col, lacking[absorbing.row] / absorbing.data)
        factor[form.n : form.unit_row, 0] += form.directions * shifts
        values[program.free] += form.directions * shifts
        return factor, remainder, form.cost_unit * float(form.cost @ values)

    def point(self, added: Array | None = None) -> Point:
        """In the program's units."""
        form, side = self._form, self._form.program.side
        factor, remainder, _ = self._repaired if added is None else self._with_diagonal(added)
        remainder = rescaled(sp.csr_array(remainder[:side, :side]), form.scale, form.scale)
        free = form.free_scale * factor[form.n : form.unit_row, 0]
        return Point(form.scale[:, None] * factor[:side], remainder, free)

    def proposals(self, side: PrimalSide) -> Iterator[Point]:
        """What R leaves of the residuals, and the equations of a face, take a projection."""
        if self.excess < 1:
            point, is_exact = self.point(), self._form.is_repairable
            if side.null_vectors.shape[0] or not (is_exact or side.assess(point)[1] < TIGHT / 10):
                point = side.projected(point)
            yield point
        if self._needed.any():
            yield self.point(self._margin + 2 * self._needed)
