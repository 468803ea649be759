"""Programs that decide whether one side is feasible, for when a solve has left that open.

Either the side has a feasible point, or (weak infeasibility aside) the other side has a ray. The
iterates of the whole program reach such a ray only in the limit, on the boundary of the cone, where
it cannot be proved. As the feasible point of a program of its own, it is found further inside.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Sparse, rescaled
from . import choice
from .iterate import Iterate, Multipliers, Point
from .task import Task


def points(task: Task, method: str) -> Iterator[Iterate]:
    """Iterates that seek any feasible X, as the optimum for c = 0."""
    return _iterates(task, method, _without_objective(task.program.table))


def multipliers(task: Task, method: str) -> Iterator[Iterate]:
    """Iterates that seek any feasible y, as the optimum for b = 0."""
    return _iterates(task, method, _without_constants(task.program.table))


def rays_of_points(task: Task, method: str) -> Iterator[Iterate]:
    """Iterates that seek c·φ = −1 for b = 0. The objective becomes that equation.

    The new objective is the trace of the matrices, since a ray without them is easier to prove.
    """
    program, table = task.program, _without_constants(task.program.table)
    trace = np.zeros((1, table.shape[1]))
    trace[0, : program.side] = program.sides[program.block_of] > 1
    table = sp.vstack([table + _corner(table), sp.csr_array(trace)], "csr")
    for iterate in _iterates(task, method, table, equal=np.r_[program.equal, True]):
        rays = partial(_changed, iterate.points, constant=0.0)
        yield Iterate(iterate.method, partial(_trimmed, task, iterate), points=rays)


def rays_of_multipliers(task: Task, method: str) -> Iterator[Iterate]:
    """Iterates that seek b·y = 1 for c = 0. The constant becomes a free variable of cost −1."""
    table = _without_objective(task.program.table)
    table = sp.hstack([table - _corner(table), sp.csr_array((table.shape[0], 1))], "csr")
    for iterate in _iterates(task, method, table):
        rays = partial(_changed, iterate.multipliers, weight=0.0)
        yield Iterate(iterate.method, partial(_trimmed, task, iterate), multipliers=rays)


def _iterates(task: Task, method: str, table: Sparse, **fields: Any) -> Iterator[Iterate]:
    """Those of the task's program with another table. They are only proposals, so it is exact."""
    program = replace(task.program, table=table, radius=sp.csr_array(table.shape), **fields)
    return choice.iterates(Task(program, task.settings, task.prover), method)


def _trimmed(task: Task, iterate: Iterate) -> tuple[Point, Multipliers]:
    """The iterate as it is, without the free variable or the row that the task's program lacks."""
    point, duals = iterate.latest()
    free, y = point.free[: task.program.free_count], duals.y[: task.program.m]
    return replace(point, free=free), Multipliers(y)


def _changed(proposals: Callable[[], Iterable[Any]], **fields: float) -> Iterator[Any]:
    """Each of the proposals, with these fields replaced."""
    return (replace(proposal, **fields) for proposal in proposals())


def _without_objective(table: Sparse) -> Sparse:
    return rescaled(table, rows=np.r_[np.ones(table.shape[0] - 1), 0.0])


def _without_constants(table: Sparse) -> Sparse:
    return rescaled(table, columns=np.r_[np.ones(table.shape[1] - 1), 0.0])


def _corner(table: Sparse) -> Sparse:
    """A table of the same shape with only a 1, as the objective's constant."""
    return sp.csr_array(([1.0], ([table.shape[0] - 1], [table.shape[1] - 1])), table.shape)
