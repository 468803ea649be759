"""What the interior method's iterates offer for proof.

An iterate is projected onto its equations. If a feasible set has no interior, some diagonal entries
can only be zero; they are told by how they shrink with the residual, and are set to zero. Or some
eigenvalues can only be zero, and the iterate is projected onto the face that they suggest. If that
fails too, earlier iterates are offered, which lie further inside. If an objective grows without
limit, the iterate is close to a ray, of which the entries that do not grow are set to zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from ...linalg.arrays import EPSILON, Array
from ..form import Form
from ..iterate import Iterate, Multipliers, Point
from ..task import Task
from .path import PathPoint, Variables

NAME = "interior"
# A feasible iterate is kept each time that ⟨X, S⟩ has fallen by this factor.
KEPT_PACE = 8.0
# An iterate is compared with the last one whose residual or objective differs by this factor.
COMPARED_PACE = 100.0
# A ray is offered once an objective is RAY_GROWTH times the first ⟨X, S⟩, and at each such growth.
RAY_GROWTH = 10.0
# The iterates tend to a ray on the boundary of the cone. One that has lost rows is therefore moved
# inside, to X + RAY_MARGIN·Diag(X), before it is projected.
RAY_MARGIN = 1e-3

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class _Trace:
    """What is remembered of one side of each iterate."""

    diagonal: Array  # of X or S, with the inequalities first
    free: Array  # z or y
    gain: float  # the objective without its constant, signed so that more is better
    infeasibility: float


class Proposals:
    """Turns the iterates of one run into `Iterate`s."""

    def __init__(self, task: Task, form: Form) -> None:
        self._task, self._form = task, form
        self._traces: tuple[list[_Trace], list[_Trace]] = [], []
        self._earlier: tuple[list[Variables], list[Variables]] = [], []
        self._kept_at, self._ray_size = [math.inf, math.inf], 0.0

    def of(self, point: PathPoint, is_due: bool, with_rays: bool = False) -> Iterate:
        """The bounds of a side are expected if it is feasible, or if a proof `is_due` anyway."""
        form, at, gap = self._form, point.at, point.complementarity
        primal, dual = point.objectives
        sides = (at.x, at.z, -primal), (at.s, at.y, dual)
        self._ray_size = self._ray_size or gap
        if max(dual, -primal) > RAY_GROWTH * self._ray_size:
            self._ray_size, with_rays = max(dual, -primal), True
        offset = float(form.program.cost[-1])
        for side, (matrix, free, gain) in enumerate(sides):
            traces, infeasibility = self._traces[side], point.infeasibility[side]
            if not traces or (not infeasibility and gap < self._kept_at[side]):
                self._earlier[side].append(at)
                self._kept_at[side] = gap / KEPT_PACE if traces else math.inf
            traces.append(_Trace(matrix[form.diagonal], free, gain, infeasibility))
        primal_traces, dual_traces = map(list, self._traces)
        has_primal, has_dual = (is_due or not share for share in point.infeasibility)
        upper = max(primal, dual + gap) + offset if has_primal else math.inf
        lower = min(dual, primal - gap) + offset if has_dual else -math.inf
        return Iterate(
            NAME,
            lambda: (Point.of(form.matrix(at.x), at.z), Multipliers(at.y)),
            partial(self._offers, 0, at, primal_traces, with_rays, self._points),
            partial(self._offers, 1, at, dual_traces, with_rays, self._multipliers),
            math.inf if with_rays else lower,
            -math.inf if with_rays else upper,
        )

    def _offers(
        self,
        side: int,
        at: Variables,
        traces: list[_Trace],
        with_rays: bool,
        projections: Callable[[Variables, Array, Array, float], Iterator[T]],
    ) -> Iterator[T]:
        """The proposals of one side, 0 for X or 1 for y, whose iterates so far left `traces`.

        `projections` takes an iterate, its z or y, which diagonal entries are zero, and 0 for a ray
        or else 1. Only one of them goes on from the plain projection to those on faces.
        """
        now, nothing = traces[-1], np.zeros(len(self._form.diagonal), bool)
        if with_rays and now.gain > 0:
            then, growth = _compared(traces, [abs(trace.gain) for trace in traces])
            grows = abs(now.free) >= abs(then.free) * math.sqrt(growth)
            is_zero = now.diagonal < then.diagonal * math.sqrt(growth)
            yield next(projections(at, now.free, nothing, 0.0))
            yield next(projections(at, now.free * grows, is_zero, 0.0))
        then, shrinkage = _compared(traces, [max(each.infeasibility, EPSILON) for each in traces])
        if (is_zero := now.diagonal < then.diagonal * math.sqrt(shrinkage)).any():
            yield next(projections(at, now.free, nothing, 1.0))
        yield from projections(at, now.free, is_zero, 1.0)
        while self._earlier[side]:
            if (earlier := self._earlier[side].pop()) is not at:
                yield next(projections(earlier, earlier.y if side else earlier.z, nothing, 1.0))

    def _points(self, at: Variables, z: Array, is_zero: Array, constant: float) -> Iterator[Point]:
        """X and z projected onto their equations, and then also onto each face that X suggests."""
        form, count, primal = self._form, len(self._form.inequalities), self._task.primal
        x = at.x.copy()
        x[form.diagonal] *= 1 + RAY_MARGIN * (not constant and is_zero.any())
        point = Point.of(form.matrix(x, ~is_zero[count:]), z, constant)
        for side in chain([primal], primal.on_faces(point)):
            yield side.projected(point, form.inequalities[is_zero[:count]])

    def _multipliers(
        self, _: Variables, y: Array, is_zero: Array, weight: float
    ) -> Iterator[Multipliers]:
        """y projected onto its equations, and then also onto each face that its slack suggests."""
        y, inequalities, dual = y.copy(), self._form.inequalities, self._task.dual
        y[inequalities[is_zero[: len(inequalities)]]] = 0
        is_null = is_zero[len(inequalities) :]
        yield (nearest := dual.projected(Multipliers(y, weight), is_null))
        for side in dual.on_faces(nearest):
            yield side.projected(nearest, is_null)


def _compared(traces: list[_Trace], sizes: list[float]) -> tuple[_Trace, float]:
    """The last trace whose size differs from the latest by COMPARED_PACE, and the latest size over
    its size. If there is none, the latest itself and 1."""
    for trace, size in zip(traces[::-1], sizes[::-1], strict=True):
        if size > 0 and not 1 / COMPARED_PACE < sizes[-1] / size < COMPARED_PACE:
            return trace, sizes[-1] / size
    return traces[-1], 1.0
