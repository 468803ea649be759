"""One run of splitting: its step, and the periodic review that sets its units and its margins."""

from __future__ import annotations

import math

import numpy as np

from ...linalg.arrays import Array, fits_single, in_precision
from ...linalg.rounding import TINY
from ..form import Form
from ..iterate import Iterate, Multipliers, Point
from ..task import Task
from .anderson import Anderson
from .cone import positive_part
from .equations import ScaledEquations
from .repair import Candidate, Repair

NAME = "splitting"
# W moves RELAXATION times as far as in the plain iteration.
RELAXATION = 1.6
# Single precision is used until ‖g(W) − W‖ < SINGLE_RESIDUAL·‖W‖.
SINGLE_RESIDUAL = 1e-5
# Index i wants its unit multiplied by √(xᵢ/sᵢ), where xᵢ = X̂ᵢᵢ/mean(diag X̂) + floor. The floor is
# SLACK_FLOOR for an inequality, which may yet turn active or inactive, and else DIAGONAL_FLOOR.
DIAGONAL_FLOOR, SLACK_FLOOR = 0.01, 0.3
# No unit is moved further than a factor exp(SPREAD) from the others, or A·A* would be singular.
SPREAD = 4.0
# All want the factor √(q·‖X̂‖/‖Ŝ‖), where q is a running mean of the dual's loss over the primal's,
# within [1/MOST_BIAS, MOST_BIAS]. If the factors' logarithms have a root mean square above
# IMBALANCE, their square roots are applied.
MOST_BIAS, IMBALANCE = 10.0, 0.35
# At step k the margin of X̂ is the least of MARGIN times its violation of the cone,
# FIRST_MARGIN·mean(diag X̂)/k and GAP_SHARE·gap/tr Ŝ. That of Ŝ is alike.
MARGIN, FIRST_MARGIN, GAP_SHARE = 1.3, 3.0, 0.07
# The multiplier of an inequality is raised to CLIP·δ. The first interior Ŝ has δ = FIRST_CLIP·‖Ŝ‖.
CLIP, FIRST_CLIP = 1e-2, 1e-4
# That Ŝ is the first definite projection of these multiples of ‖Ŝ‖·I.
FIRST_MULTIPLES = (2.0, 40.0, 1000.0)


class Splitting:
    """W = X̂ − Ŝ, in the units of the equations. See this package for the formulae."""

    _w: Array
    _bias = 1.0
    _anderson: Anderson

    def __init__(self, task: Task) -> None:
        self._task, self._form = task, (form := Form(task.program))
        self._primal, self._dual, self._margins = Repair(form), Repair(form), np.zeros(2)
        self._identity = np.zeros(form.length)
        self._identity[form.diagonal] = 1
        self._equations = ScaledEquations(form, form.units, task.prover.orderings)
        units, zero = self._equations.units, 0 * form.cost
        nearest = self._on_primal(zero).flat / units, self._on_dual(zero, -math.inf).flat * units
        x_size, s_size = (_norm(flat) or 1.0 for flat in nearest)
        self._x, self._s = self._identity * x_size / math.sqrt(len(form.diagonal)), zero
        self._primal.offer(self._on_primal(self._x), 1 / units)
        s = s_size * self._identity  # reached by any rows that bound the trace
        s[: len(form.inequalities)] = 0
        for multiple in (multiple for multiple in FIRST_MULTIPLES if self._dual.best is None):
            self._dual.offer(self._on_dual(multiple * s, FIRST_CLIP * s_size), units)
        factors = np.full(len(form.diagonal), math.sqrt(x_size / s_size))
        if task.start_point is not None:
            self._x = form.of_point(task.start_point) / units
        if task.start_multipliers is not None:
            self._s = (form.cost - form.adjoint(task.start_multipliers.y)) * units
            if task.start_point is not None and self._x.any() and self._s.any():
                factors = self._balancing()
        self._is_single = fits_single(np.array([x_size * s_size]))
        self._rescale(factors)
        self._set_margins(self._margins)

    def step(self) -> None:
        form, equations, w = self._form, self._equations, self._w
        s = (x := positive_part(form, w)) - w
        y, z = equations.multipliers(x + s + self._shift, form.program.rhs, form.free_cost)
        residual = s + (equations.adjoint(y) - self._cost).astype(w.dtype)
        self._w = self._anderson.step(w, RELAXATION * residual)
        if not self._anderson.has_undone:
            self._x, self._s, self._y, self._z = x, s, y, z

    def review(self, count: int) -> float:
        """Repair both sides after `count` steps, and adapt. Returns ‖g(W) − W‖/‖W‖."""
        form, margins = self._form, self._margins
        primal = self._on_primal(self._x + margins[0] * self._identity)
        dual = self._on_dual(self._s + margins[1] * self._identity, margins[1])
        units = self._equations.units
        least = self._primal.offer(primal, 1 / units), self._dual.offer(dual, units)
        violations = np.maximum(self._margins - least, 0)
        traces = np.array([flat[form.diagonal].sum(dtype=float) for flat in (self._x, self._s)])
        residual = self._anderson.norm / (_norm(self._w) + TINY)
        must_restart = self._is_single and residual < SINGLE_RESIDUAL
        self._is_single &= not must_restart
        margins = MARGIN * violations
        if traces.min() > 0:
            primal_loss, dual_loss = violations * traces[::-1] + TINY
            ratio = np.clip(dual_loss / primal_loss, 1 / MOST_BIAS, MOST_BIAS)
            self._bias = math.sqrt(self._bias * ratio)
            factors = self._balancing()
            gap = max(self._primal.value + self._dual.value, 0.0)
            margins = np.minimum(margins, FIRST_MARGIN / count * traces / len(form.diagonal))
            margins = np.minimum(margins, GAP_SHARE * gap / traces[::-1])
        else:  # X or S is zero, so its unit shrinks until it is not
            factors = np.full(len(form.diagonal), MOST_BIAS ** np.sign(traces[0] - traces[1]))
        if must_restart or np.mean(np.log(factors) ** 2) > IMBALANCE**2:
            self._rescale(np.sqrt(factors))
        self._set_margins(margins)
        return residual

    def _balancing(self) -> Array:
        """The factors on the units after which X̂ and Ŝ have about the same size at each index."""
        x, s = (abs(flat[self._form.diagonal].astype(float)) + TINY for flat in (self._x, self._s))
        floor = np.where(
            np.arange(len(x)) < len(self._form.inequalities), SLACK_FLOOR, DIAGONAL_FLOOR
        )
        so_far = np.log(self._equations.diagonal_units / self._form.units)
        wanted = so_far + np.log((x / x.mean() + floor) / (s / s.mean() + floor)) / 2
        logs = np.clip(wanted, np.median(wanted) - SPREAD, np.median(wanted) + SPREAD) - so_far
        overall = math.sqrt(self._bias * _norm(self._x) / _norm(self._s))
        return np.asarray(overall * np.exp(logs - logs.mean()))

    def _rescale(self, factors: Array) -> None:
        """X·S = 0 survives a change of units, so that W still splits into the same X and S."""
        before, orderings = self._equations, self._task.prover.orderings
        self._equations = ScaledEquations(self._form, before.diagonal_units * factors, orderings)
        change = self._equations.units / before.units
        self._x, self._s = self._x / change, self._s * change
        self._w = in_precision(self._x - self._s, self._is_single)
        self._anderson = Anderson(self._w)

    def _set_margins(self, margins: Array) -> None:
        self._margins, self._cost = margins, self._equations.cost - margins[1] * self._identity
        self._shift = margins[0] * self._identity - self._cost
        self._anderson.note_shift()

    def _on_primal(self, x: Array) -> Candidate:
        """The nearest X to X̂ = x that meets the equations."""
        form, equations = self._form, self._equations
        y, z = equations.multipliers(x, form.program.rhs, 0 * form.free_cost)
        x = equations.units * (x + equations.adjoint(y))
        for blocks in (group.of(x) for group in form.groups if len(group.shape) > 1):
            blocks[...] = (blocks + blocks.mT) / 2
        return Candidate(x, z, float(np.einsum("i,i", form.cost, x) + form.free_cost @ z))

    def _on_dual(self, s: Array, margin: float) -> Candidate:
        """The nearest S = C − A*(y) to Ŝ = s with Bᵀy = c. Then each y that must be positive, and
        on which Bᵀy does not depend, is raised to a share of the margin."""
        form, rhs, rows = self._form, self._form.program.rhs, self._form.inequalities
        y = self._equations.multipliers(s - self._equations.cost, 0 * rhs, form.free_cost)[0]
        raised = np.maximum(y[rows], CLIP * margin / self._equations.units[: len(rows)])
        y[rows] = np.where(np.diff(form.on_free.indptr)[rows], y[rows], raised)
        return Candidate(form.cost - form.adjoint(y), y, -float(np.einsum("i,i", rhs, y)))

    def iterate(self) -> Iterate:
        """The best repaired pair so far."""
        form, task, offset = self._form, self._task, self._form.program.cost[-1]
        x, units, y, z = self._x, self._equations.units, self._y, self._z
        points, duals = ([side.best] if side.best else [] for side in (self._primal, self._dual))
        return Iterate(
            NAME,
            lambda: (Point.of(form.matrix(units * x), z), Multipliers(y)),
            lambda: (task.primal.projected(Point.of(form.matrix(p.flat), p.free)) for p in points),
            lambda: (task.dual.projected(Multipliers(dual.free)) for dual in duals),
            offset - self._dual.value,
            offset + self._primal.value,
        )


def _norm(flat: Array) -> float:
    return math.sqrt(np.einsum("i,i", flat, flat, dtype=float))
