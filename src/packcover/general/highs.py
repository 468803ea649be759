"""SciPy's HiGHS as the source of candidates for a linear program: one whose blocks have side 1.

    maximise b·y   subject to   Aᵀ·y ≤ c,   Bᵀ·y = c_free,   y ≥ 0 where the row is an inequality

Its multipliers are X and z. A vertex can be proved only if its tight constraints are independent,
or dependent exactly. So the program is then solved again with every inequality of both sides
tightened by a margin, as in Jansson, SIAM J. Optim. 14 (2004).
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, reciprocal
from ..methods.linear.highs import NAME, run_linprog
from ..model.matrix_program import MatrixProgram
from .iterate import Iterate, Multipliers, Point
from .task import Method, Task

# Each margin is this share of the size that its constraint has at the vertex, but no less than
# LEAST_MARGIN, which is ten times HiGHS's feasibility tolerance.
MARGIN, LEAST_MARGIN = 1e-9, 1e-9
# The flops of a dense matrix product that take as long as HiGHS does for each stored entry.
FLOPS_PER_ENTRY = 1e3


def highs(task: Task) -> Iterator[Iterate]:
    """The optimal vertex, and then an optimum inside the margins."""
    program = task.program
    if work(program, task.settings.tol) == math.inf:
        raise ValueError("method 'highs' takes only linear programs")
    table, cost = sp.csr_array(program.table[:-1].T), program.cost
    signed, free, is_signed = table[program.cells], table[program.free], ~program.equal

    def solved(x_margin: Array, y_margin: Array) -> Iterator[Iterate]:
        """With X ≥ its margin and Aᵀ·y ≤ c − its margin, and likewise for slacks and y."""
        (least_x, least_slack), (least_s, least_y) = (
            np.split(margin, [program.side]) for margin in (x_margin, y_margin)
        )
        arguments = {
            "c": least_x @ signed - program.rhs - least_slack * is_signed,
            "A_ub": signed,
            "b_ub": cost[program.cells] - least_s,
            "A_eq": free,
            "b_eq": cost[program.free],
            "bounds": np.c_[np.where(is_signed, least_y, -np.inf), np.full(program.m, np.inf)],
        }
        if (answer := run_linprog(arguments, task.settings)) is None:
            return
        x = least_x + np.maximum(-answer.ineqlin.marginals, 0)
        point = Point.of(sp.diags_array(x, format="csr"), -answer.eqlin.marginals)
        duals = Multipliers(answer.x)
        value = float(program.rhs @ duals.y + cost[-1])
        yield Iterate(
            NAME,
            lambda: (point, duals),
            lambda: [task.primal.projected(point)],
            lambda: [task.dual.projected(duals, ~(cost[program.cells] > signed @ duals.y))],
            value,
            value,
        )

    zeros = np.zeros(program.side + program.m)
    for vertex in solved(zeros, zeros):
        yield vertex
        point, duals = vertex.latest()
        moduli, x, y = abs(signed), point.remainder.diagonal(), abs(duals.y)
        row_sizes = x @ moduli + abs(point.free) @ abs(free) + abs(program.rhs)
        x_sizes = moduli @ row_sizes * reciprocal(moduli.power(2).sum(axis=1))
        margins = (
            MARGIN * np.r_[pair] + LEAST_MARGIN for pair in ((x_sizes, row_sizes), (moduli @ y, y))
        )
        yield from solved(*margins)


def work(program: MatrixProgram, tol: float) -> float:
    is_linear = (program.sides == 1).all() and not program.vectors.shape[0] and program.m > 0
    return FLOPS_PER_ENTRY * program.table.nnz if is_linear else math.inf


METHOD = Method(NAME, highs, work)
