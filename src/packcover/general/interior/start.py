"""Where the interior method starts: at large multiples of the identity, or near a warm start."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from ...linalg.arrays import Array
from ..form import Form
from ..scaling import typical_size
from ..task import Task
from .path import PathPoint, Variables
from .schur import Schur

# In the equilibrated units, X = PRIMAL_START·√n·max|b|·I and S = DUAL_START·√n·max|C|·I.
PRIMAL_START, DUAL_START = 10.0, 10.0
# A warm start is mixed with the first of these shares of the cold one that makes it definite.
COLD_SHARES = (1e-4, 1e-3, 1e-2, 1e-1)


def starting_point(task: Task, form: Form) -> PathPoint:
    schur, cold = Schur(form, task.prover.orderings), _cold(form)
    if task.start_point is not None and task.start_multipliers is not None:
        point, y = task.start_point, task.start_multipliers.y
        x = form.of_point(point)
        s = form.cost - form.adjoint(y)
        change = Variables(x - cold.x, s - cold.s, point.free, y)
        for share in COLD_SHARES:
            with suppress(np.linalg.LinAlgError):
                return PathPoint(form, schur, cold.moved(change, 1 - share, 1 - share))
    return PathPoint(form, schur, cold)


def _cold(form: Form) -> Variables:
    """A point with X·S = μ·I. A slack whose limit or cost is huge starts at that limit or cost."""
    program, count = form.program, len(form.inequalities)
    rhs, indices = program.rhs * form.row_weights, form.scaling.indices
    cost = form.matrix(form.cost) * indices[:, None] * indices
    sides = program.sides[program.block_of]
    scalars = cost.diagonal() * (sides == 1)
    others = abs(cost - sp.diags_array(scalars)).sum(axis=1) / np.sqrt(sides)
    costs = np.r_[scalars, others, form.free_cost * form.scaling.free]
    root = math.sqrt(program.sides.max(initial=1))
    primal = PRIMAL_START * root * typical_size(rhs, ~program.equal & (rhs < 0))
    dual = DUAL_START * root * typical_size(costs, _padded(scalars > 0, len(costs)))
    x = np.maximum(primal, _padded(-rhs[form.inequalities], len(form.units)))
    x[count:] *= dual / np.maximum(dual, scalars)
    flat = np.zeros((2, form.length))
    flat[:, form.diagonal] = x * form.units, primal * dual / x / form.units
    return Variables(flat[0], flat[1], np.zeros(program.free_count), np.zeros(program.m))


def _padded(values: Array, length: int) -> Array:
    return np.pad(values, (0, length - len(values)))
