"""SciPy's HiGHS as the source of candidates for a linear program: one whose blocks have side 1.

    maximise b·y   subject to   Aᵀ·y ≤ c,   Bᵀ·y = c_free,   y ≥ 0 where the row is an inequality

Its multipliers are X and z. A vertex can be proved only if its tight constraints are independent,
or dependent exactly. So the program is then solved again with every inequality of both sides
tightened by a margin, as in Jansson, SIAM J. Optim. 14 (2004). Without an optimum, the best ray of
each side is sought in the unit box.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, reciprocal
from ..methods.linear.highs import NAME, run_linprog
from ..model.matrix_program import MatrixProgram
from .certificate.faces import power_of_two
from .iterate import Iterate, Multipliers, Point
from .scaling import typical_size
from .task import Method, Task

# A constraint's margin is MARGIN·(1 + its size at the vertex), which is above HiGHS's tolerance.
MARGIN = 1e-9
# The flops of a dense matrix product that take as long as HiGHS does for each stored entry.
FLOPS_PER_ENTRY = 1e3


def highs(task: Task) -> Iterator[Iterate]:
    """The optimal vertex and then an optimum inside the margins; or else rays."""
    program, side = task.program, task.program.side
    if work(program, task.settings.tol) == math.inf:
        raise ValueError("method 'highs' takes only linear programs")
    x_unit, y_unit, is_signed = _unit(program.rhs), _unit(program.cost[:-1]), ~program.equal
    rows, rhs, cost = program.table[:-1, :-1], program.rhs / x_unit, program.cost[:-1] / y_unit
    columns, zeros = sp.csr_array(rows.T), np.zeros(side + program.m)

    def solved(x_margin: Array, y_margin: Array, weight: float = 1.0) -> Any:
        """With (X, slacks) ≥ `x_margin` and (S, y) ≥ `y_margin`. The weight 0 asks for a ray y."""
        gains = rhs + x_margin[side:] * is_signed - x_margin[:side] @ columns[:side]
        reach = np.full(program.m, np.inf if weight else 1.0)
        arguments = {"c": -gains, "A_ub": columns[:side], "A_eq": columns[side:]}
        arguments |= {"b_ub": weight * cost[:side] - y_margin[:side], "b_eq": weight * cost[side:]}
        bounds = np.c_[np.where(is_signed, y_margin[side:], -reach), reach]
        return run_linprog(arguments | {"bounds": bounds}, task.settings)

    def iterate(x: Array, y: Array, weight: float) -> Iterate:
        """Of the entries (X, z) and of y, which are rays if the weight is 0."""
        is_tight, x, y = ~(weight * cost > columns @ y)[:side], x_unit * x, y_unit * y
        point = Point.of(sp.diags_array(np.maximum(x[:side], 0), format="csr"), x[side:], weight)
        duals, value = Multipliers(y, weight), float(program.rhs @ y + program.cost[-1])
        return Iterate(
            NAME,
            lambda: (replace(point, constant=1.0), Multipliers(y)),
            lambda: [task.primal.projected(point)],
            lambda: [task.dual.projected(duals, is_tight)],
            *((value, value) if weight else (math.inf, -math.inf)),
        )

    if (vertex := solved(zeros, zeros)) is None:
        arguments = {"c": cost, "A_ub": -rows[is_signed], "b_ub": np.zeros(is_signed.sum())}
        arguments |= {"A_eq": rows[program.equal], "b_eq": np.zeros(program.equal.sum())}
        bounds = np.c_[-1.0 * (np.arange(len(cost)) >= side), np.ones(len(cost))]
        x_ray = run_linprog(arguments | {"bounds": bounds}, task.settings) if len(cost) else None
        if y_ray := solved(zeros, zeros, 0.0):
            yield iterate(x_ray.x if x_ray else 0 * cost, y_ray.x, 0.0)
        return
    x, y, moduli = -np.r_[vertex.ineqlin.marginals, vertex.eqlin.marginals], vertex.x, abs(columns)
    yield iterate(x, y, 1.0)
    row_sizes = abs(x) @ moduli + abs(rhs)
    x_sizes = (moduli @ row_sizes * reciprocal(moduli.power(2).sum(axis=1)))[:side]
    x_margin = MARGIN * (1 + np.r_[x_sizes, row_sizes])
    if inside := solved(x_margin, MARGIN * (1 + np.r_[(moduli @ abs(y))[:side], abs(y)])):
        x = np.r_[x_margin[:side] - inside.ineqlin.marginals, -inside.eqlin.marginals]
        yield iterate(x, inside.x, 1.0)


def _unit(values: Array) -> float:
    """A power of two in which the values are neither all tiny nor all huge.

    HiGHS's tolerances are absolute, and it takes 1e20 for infinity.
    """
    least = abs(values).min(where=values != 0, initial=math.inf)
    unit = min(typical_size(values, np.ones(len(values), bool)), max(least, 1.0))
    return float(power_of_two(np.array(unit)))


def work(program: MatrixProgram, tol: float) -> float:
    """Infinite unless the program is linear."""
    is_linear = (program.sides == 1).all() and not program.vectors.shape[0] and program.m > 0
    return FLOPS_PER_ENTRY * program.table.nnz if is_linear else math.inf


METHOD = Method(NAME, highs, work)
