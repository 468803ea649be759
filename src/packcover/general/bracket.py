"""The best proved bounds for a program in matrix variables. Nothing else sets them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, with_entries
from ..model.matrix_program import SMALLEST, MatrixProgram
from ..result import Status, relative_gap
from .iterate import Multipliers, Point
from .operator import coordinates
from .task import Task


class Bracket:
    """`lower` ≤ the minimum ≤ `upper`, with the multipliers and the point that prove them.

    The user's variables are the point, or the multipliers if the statement `is_dual`. A ray of the
    other kind shows that they are infeasible, and is kept in place of that kind. A ray of their own
    kind is the `improving_ray`, and shows unboundedness once they are feasible too.
    """

    def __init__(self, program: MatrixProgram) -> None:
        self.program, self.lower, self.upper = program, -math.inf, math.inf
        self.point: Point | None = None
        self.multipliers: Multipliers | None = None
        self.improving_ray: Point | Multipliers | None = None
        self.failure_probability = 0.0

    @np.errstate(all="ignore")  # what overflows or is undefined fails the checks
    def offer(self, task: Task, points: Iterable[Point], duals: Iterable[Multipliers]) -> None:
        """Take proposals of each kind until one is proved, or until they are no improvement."""
        chance, is_dual = task.prover.chance, self.program.statement.is_dual
        trusted = chance.trusted
        with suppress(np.linalg.LinAlgError):
            self._offer_multipliers(task, duals)
        with suppress(np.linalg.LinAlgError):
            self._offer_points(task, points if self.lower < math.inf else ())
        if self.improving_ray is not None and (self.multipliers if is_dual else self.point):
            self.lower = self.upper = math.inf if is_dual else -math.inf
        if chance.trusted > trusted:
            self.failure_probability = chance.spent

    def _offer_points(self, task: Task, points: Iterable[Point]) -> None:
        program = self.program
        for point in map(self.as_returned, points):
            is_ray = not point.constant
            if not is_ray and program.cost @ coordinates(program, point)[0] >= self.upper:
                return
            if (bound := task.primal.bound(point)) < self.upper:
                if is_ray and not program.statement.is_dual:
                    self.improving_ray = point
                else:
                    self.point, self.upper = point, bound
                return

    def _offer_multipliers(self, task: Task, duals: Iterable[Multipliers]) -> None:
        program = self.program
        for multipliers in (replace(dual, y=_flushed(dual.y)) for dual in duals):
            is_ray = not multipliers.weight
            if not is_ray and program.rhs @ multipliers.y + program.cost[-1] <= self.lower:
                return
            if (bound := task.dual.bound(multipliers)) > self.lower:
                if is_ray and program.statement.is_dual:
                    self.improving_ray = multipliers
                else:
                    self.multipliers, self.lower = multipliers, bound
                return

    def as_returned(self, point: Point) -> Point:
        """Symmetric, block diagonal, with no number so small that its products underflow, and with
        each complex block in the form [[Re, −Im], [Im, Re]], by averaging X with J·X·Jᵀ.
        """
        program, factor, matrix = self.program, point.factor, sp.coo_array(point.remainder)
        matrix.data = matrix.data * (program.block_of[matrix.row] == program.block_of[matrix.col])
        matrix = sp.csr_array(matrix + matrix.T) / 2
        if any(program.statement.is_complex):
            turn = program.quarter_turn
            matrix = (matrix + turn @ matrix @ turn.T) / 2
            factor = np.c_[factor, turn @ factor] * math.sqrt(0.5)
        matrix = with_entries(matrix, _flushed(matrix.data))
        matrix.eliminate_zeros()
        return Point(_flushed(factor, SMALLEST**0.5), matrix, _flushed(point.free), point.constant)

    def verdict(self, tol: float) -> Status | None:
        """The status that is proved, if any is."""
        if self.lower == math.inf or self.upper == -math.inf:
            is_infeasible = (self.lower == math.inf) != self.program.statement.is_dual
            return Status.INFEASIBLE if is_infeasible else Status.UNBOUNDED
        gap = relative_gap(self.lower, self.upper, self.program.unit)
        return Status.OPTIMAL if gap <= tol else None


def _flushed(values: Array, smallest: float = SMALLEST) -> Array:
    """Within the range in which products neither underflow nor overflow, as `verify` asks."""
    return np.where(abs(values) < smallest, 0.0, np.clip(values, -1e149, 1e149))
