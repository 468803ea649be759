"""From an iterate of the factored method to multipliers whose slack S is definite.

The multipliers of the traces are those that make S·V least. Lowering them by k·N adds k·diag(N) to
S, so they are lowered until it is definite. Outside the traces the cost's margin must do that.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array, reciprocal, row_products, squared_rows
from ..iterate import Multipliers
from ..task import Task
from .form import SAFETY, FactorForm
from .lagrangian import State

# The slack is shifted by SPARE·tol more than it needs, relative to the objective, which shortens
# its proof. A ball's multiplier costs about BALL_SHARE·tol.
SPARE, BALL_SHARE = 0.1, 0.02
# N is the mean of s and c·√s, with c such that their sums agree, so that rows whose multipliers are
# dying out cost little. s is the group's mean of |Sₐₐ| + ROW_SHARE·‖Sₐ‖, plus FLOOR times its mean.
ROW_SHARE, FLOOR = 0.1, 1e-3
# The shift doubles for each of so many proposals.
TRIES = 12


class DualRepair:
    """`bound` is the dual objective that is expected to be proved.

    `allowed` is the gap that the tolerance allows, in the form's units. `deficit` is −λmin(S) and
    `gradient` is ‖S·V‖/‖V‖, both scaled by N, as multiples of the k that would cost that gap.
    """

    def __init__(self, task: Task, form: FactorForm, state: State, tol: float) -> None:
        self._form, program, factor = form, form.program, state.factor.astype(float)
        self._y = y = _meeting_free_variables(task, form, state.y)
        costs, pulls = form.cost - form.table.T @ y[form.penalised], state.ball_multipliers
        # The Lagrangian is a better guess at the optimum than the objective is.
        value = costs @ form.coordinates(factor)
        balls = np.vdot(factor[form.ball_rows], pulls) - form.radii @ np.sqrt(squared_rows(pulls))
        self.value, self.ball_error = form.cost_unit * float(value + balls), abs(float(balls))
        self.allowed = tol * max(abs(self.value), task.program.unit) / form.cost_unit

        costs[: program.side] -= state.cost_margin * form.is_loose[: program.side]
        rows, matrix, weights = factor[: form.n], form.matrix(costs), costs[program.forms]
        images = weights[:, None] * factor[form.unit_row + 1 :]
        images[form.ball_forms] = pulls / 2
        image = matrix @ rows + form.vectors.T @ images
        radial = form.group_means(row_products(rows, image)) * ~form.is_loose / (1 - state.margin)
        matrix, image = matrix - sp.diags_array(radial), image - radial[:, None] * rows
        y[form.traces.rows] = radial[form.leaders]
        y[form.balls] = weights[form.ball_forms] = self._ball_multipliers(state)
        # What the margin δ costs, divided by δ.
        self.margin_price = float(abs(matrix.diagonal()).sum() + y[form.penalised] @ ~form.equal)

        sizes = abs(matrix.diagonal()) + ROW_SHARE * np.sqrt(matrix.power(2).sum(axis=1))
        sizes = form.group_means(sizes) + FLOOR * (sizes.mean() or 1.0)
        shifts = (sizes + np.sqrt(sizes) * sizes.sum() / np.sqrt(sizes).sum()) / 2
        unit = self.allowed / float(shifts @ ~form.is_loose or 1.0)
        self.shifts = np.where(form.is_loose, (state.cost_margin or self.allowed) / unit, shifts)
        lengths = squared_rows(rows) @ self.shifts
        self.gradient = math.sqrt(squared_rows(image) @ reciprocal(self.shifts) / lengths) / unit
        self.deficit, self._unit = form.deficit(matrix, self.shifts, unit, weights) / unit, unit
        self._shift, self.bound = SAFETY * self.deficit + SPARE, -math.inf
        if not form.is_loose.any() or (state.cost_margin and self._shift < 1):
            self.bound = float(program.rhs @ self.multipliers(self._shift).y + program.cost[-1])

    def _ball_multipliers(self, state: State) -> Array:
        """The scalar y costs ‖λ‖²/(4y) + y·r², and must make u a positive direction of S."""
        norms, radii = np.sqrt(squared_rows(state.ball_multipliers)), self._form.radii
        spare = BALL_SHARE * self.allowed
        least = np.minimum(8 * state.ball_penalties, spare / np.maximum(radii**2, 1e-200))
        return np.asarray(np.maximum(norms**2 / (2 * np.maximum(radii * norms, spare)), least))

    def multipliers(self, shift: float = 0.0) -> Multipliers:
        """In the program's units, with a shift that costs this many times the allowed gap."""
        form, y = self._form, self._y.copy()
        y[form.traces.rows] -= shift * self._unit * self.shifts[form.leaders]
        return Multipliers(y * form.row_units, 1.0, max(shift - self.deficit, SPARE) * self._unit)

    def proposals(self) -> Iterator[Multipliers]:
        tries = TRIES if len(self._form.traces.rows) else 1
        return (self.multipliers(self._shift * 2**count) for count in range(tries))


def _meeting_free_variables(task: Task, form: FactorForm, penalised: Array) -> Array:
    """Multipliers for all the rows, with Bᵀy = c."""
    y, is_signed = np.zeros(form.program.m), ~form.program.equal
    y[form.penalised] = penalised
    for _ in range(2 * bool(form.program.free_count)):
        y = task.dual.projected(Multipliers(y * form.row_units)).y / form.row_units
        if not (is_wrong := is_signed & (y < 0)).any():
            break
        y[is_wrong] = 0
    return y
