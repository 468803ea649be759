"""The interior method's iterate where Python's overhead, and not arithmetic, would set its pace.

It takes the same steps as on any program, but on a `FlatProgram`: no structure is used, so no
time goes on telling structures apart. `a.dot(b)` takes half the time of `a @ b` at these sizes.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dsyev, dtrtri

from ...linalg.arrays import Array
from ...model.program import Candidate
from . import mehrotra
from .cones import to_boundary
from .conic import ConicForm
from .start import feasible_points, first_point, scalar_weight
from .tabled import FlatProgram, real_side

# The first complementarity, as a multiple of the first objective.
FIRST_GAP = 3.0
# An iteration on the table is the faster up to this many flops for each block, and for x ≥ 0.
WORK_PER_BLOCK = 1.2e7


def is_small(form: ConicForm) -> bool:
    n, d = sum(map(real_side, form.blocks)), form.d
    length = n * n + d + sum(block.n for block in form.blocks if block.is_linear)
    work = (d + 150) * d * length + (6 * d + 30) * n**3 + 8000 * n**2 + d**3
    return work <= WORK_PER_BLOCK * (1 + len(form.blocks))


class _Point:
    """A flat slack or dual: its `matrix`, with the Cholesky factor and its inverse, and `rows`."""

    def __init__(self, flat: Array, n: int) -> None:
        self.flat, self._n = flat, n
        self.matrix = self.root = self.inverse_root = flat[: n * n].reshape(n, n)
        self.rows = flat[n * n :]
        self.is_inside = bool(self.rows[self.rows.argmin()] > 0)
        if n and self.is_inside:
            self.root, failed = dpotrf(self.matrix, 1)
            self.inverse_root = dtrtri(self.root, 1)[0]
            self.is_inside = not failed

    def longest_step(self, change: Array) -> float:
        n, inverse = self._n, self.inverse_root
        rates = change[n * n :] / self.rows
        fastest = rates[rates.argmin()]
        if n:
            whitened = inverse.dot(change[: n * n].reshape(n, n)).dot(inverse.T)
            fastest = min(fastest, dsyev(whitened.T, 0, 0, 3 * n, 1)[0][0])
        return to_boundary(fastest)


class _Newton:
    """The Newton system at a slack S and a dual Y, with W = S⁻¹."""

    def __init__(self, table: FlatProgram, slack: _Point, dual: _Point) -> None:
        self._n, self._square = n, square = table.n, table.n**2
        self._w, self._reciprocal = slack.inverse_root.T.dot(slack.inverse_root), 1 / slack.rows
        scaled = table.changes[:, square:] * np.sqrt(dual.rows * self._reciprocal)
        schur = scaled.dot(scaled.T)
        if n:
            terms = table.changes[:, :square].reshape(-1, n, n)
            scaled = (slack.inverse_root @ terms @ dual.root).reshape(-1, square)
            schur += scaled.dot(scaled.T)
        self._factor, failed = dpotrf(schur.T, 1, 0)
        if failed:  # rounding has left it slightly indefinite
            self._factor, failed = dpotrf(schur + mehrotra.RIDGES[1] * np.diag(schur.diagonal()), 1)
        if failed:
            raise np.linalg.LinAlgError("the Newton system is not definite")

    def solve(self, right: Array) -> Array:
        result: Array = dpotrs(self._factor, right, 1)[0]
        return result

    def inverse(self, weight: float) -> Array:
        """W, with the scalars' part multiplied by `weight`."""
        return np.concatenate((self._w.ravel(), weight * self._reciprocal))

    def product(self, dual: Array, slack: Array) -> Array:
        """sym(dual · slack · W)."""
        n, square = self._n, self._square
        result: Array = dual * slack
        result[square:] *= self._reciprocal
        if n:
            half = dual[:square].reshape(n, n).dot(slack[:square].reshape(n, n)).dot(self._w)
            np.multiply((half + half.T).ravel(), 0.5, result[:square])
        return result


class FlatIterate:
    def __init__(
        self,
        table: FlatProgram,
        weight: float,
        v: Array,
        level: float,
        points: tuple[_Point, _Point],
    ) -> None:
        self._table, self._weight, self._v, self._level = table, weight, v, level
        self._slack, self._dual = points
        self.complementarity = float(self._slack.flat.dot(self._dual.flat))

    def candidate(self) -> Candidate:
        table, dual = self._table, self._dual
        duals = partial(table.by_block, dual.flat, dual.root)
        return table.form.candidate(self._v, self._level, duals, table.lower(dual.flat))

    def predict(self) -> tuple[float, float]:
        table, slack, dual = self._table, self._slack, self._dual
        self._system = system = _Newton(table, slack, dual)
        self._pull, self._fall = -table.form.cost, mehrotra.fall(self._level) * table.packing_bounds
        if self._level > 1:
            self._pull = self._pull - table.changes.dot(system.product(dual.flat, self._fall))
        ds = system.solve(self._pull).dot(table.changes) + self._fall
        dy = -dual.flat - system.product(dual.flat, ds)
        self._correction = system.product(dy, ds)
        primal = mehrotra.limited(slack.longest_step(ds), self._level)[0]
        steps = primal, min(dual.longest_step(dy), 1.0)
        return min(steps), float((slack.flat + steps[0] * ds).dot(dual.flat + steps[1] * dy))

    def correct(self, aim: float, fraction: float) -> FlatIterate | None:
        table, slack, dual, system = self._table, self._slack, self._dual, self._system
        target = aim / (table.n + self._weight * len(slack.rows))
        wanted = target * system.inverse(self._weight) - self._correction
        dv = system.solve(table.changes.dot(wanted) + self._pull)
        ds = dv.dot(table.changes) + self._fall
        dy = wanted - dual.flat - system.product(dual.flat, ds)
        step, level = mehrotra.limited(fraction * slack.longest_step(ds), self._level)
        v = self._v + step * dv
        slack = _Point(table.slack(v, level), table.n)
        dual = _Point(dual.flat + min(fraction * dual.longest_step(dy), 1.0) * dy, table.n)
        is_inside = slack.is_inside and dual.is_inside
        return FlatIterate(table, self._weight, v, level, (slack, dual)) if is_inside else None


def table_start(form: ConicForm, guess: Array | None) -> FlatIterate | None:
    table, weight = FlatProgram(form), scalar_weight(form)
    for v, level in feasible_points(form, first_point(form, guess)):
        if (slack := _Point(table.slack(v, level), table.n)).is_inside:
            inverse = slack.inverse_root.T.dot(slack.inverse_root)
            centre = np.concatenate((inverse.ravel(), weight / slack.rows))
            size = FIRST_GAP * abs(form.cost.dot(v)) / (table.n + weight * len(slack.rows))
            dual = _Point(centre * size * level, table.n)
            return FlatIterate(table, weight, v, level, (slack, dual)) if dual.is_inside else None
    return None
