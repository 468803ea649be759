"""What the interior method's iterates offer for proof.

An iterate is first projected onto its equations. If the feasible set has no interior, some diagonal
entries can only be zero; they are told by how they shrink along the path, and are set to zero. If
that fails too, earlier iterates are offered, which lie further inside. If the dual or the primal
objective grows without limit, the iterate is close to a ray.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...linalg.arrays import Array
from ..form import Form
from ..iterate import Iterate, Multipliers, Point
from ..task import Task
from .path import PathPoint, Variables

NAME = "interior"
# An earlier iterate is kept each time that ⟨X, S⟩ has fallen by this factor.
KEPT_PACE = 8.0
# An iterate is compared with the last one whose ⟨X, S⟩ or objective differs by this factor.
COMPARED_PACE = 100.0
# A side's objective is expected as a bound once its residual is this share of the first.
FEASIBLE = 1e-5
# A ray is offered once an objective is RAY_GROWTH times the first ⟨X, S⟩, and at each such growth.
RAY_GROWTH = 10.0


@dataclass(frozen=True, eq=False)
class _Trace:
    """What is remembered of each iterate."""

    x: Array  # the diagonal of X, with the slacks first
    s: Array
    z: Array
    y: Array
    complementarity: float
    primal: float  # the objectives, without their constant
    dual: float


class Proposals:
    """Turns the iterates of one run into `Iterate`s."""

    def __init__(self, task: Task, form: Form) -> None:
        self._task, self._form = task, form
        self._traces: list[_Trace] = []
        self._earlier_x: list[Variables] = []
        self._earlier_y: list[Array] = []
        self._latest: Variables | None = None
        self._kept_at, self._ray_size, self._first_residuals = math.inf, 0.0, np.zeros(2)

    def of(self, point: PathPoint) -> Iterate:
        form, at, gap = self._form, point.at, point.complementarity
        primal = float(form.cost @ at.x + form.free_cost @ at.z)
        dual = float(form.program.rhs @ at.y)
        trace = _Trace(at.x[form.diagonal], at.s[form.diagonal], at.z, at.y, gap, primal, dual)
        residuals = np.array(
            [
                np.linalg.norm(point.primal_residual * form.row_weights),
                np.linalg.norm(
                    np.r_[
                        point.dual_residual[form.diagonal] * form.units,
                        point.free_residual * form.scaling.free,
                    ]
                ),
            ]
        )
        if not self._traces:
            self._first_residuals, self._ray_size = residuals, gap
        elif self._latest is not None and self._traces[-1].complementarity < self._kept_at:
            self._kept_at = self._traces[-1].complementarity / KEPT_PACE
            self._earlier_x.append(self._latest)
            self._earlier_y.append(self._latest.y)
        self._traces.append(trace)
        self._latest = at
        if max(dual, -primal) > RAY_GROWTH * self._ray_size:
            self._ray_size = max(dual, -primal)
            return self._iterate(
                at, math.inf if dual > 0 else -math.inf, -math.inf if primal < 0 else math.inf
            )
        is_feasible, offset = residuals <= FEASIBLE * self._first_residuals, form.program.cost[-1]
        if not is_feasible.all() and gap > FEASIBLE * self._traces[0].complementarity:
            return self._iterate(at, -math.inf, math.inf)
        return self._iterate(at, min(dual, primal - gap) + offset, max(primal, dual + gap) + offset)

    def last(self) -> Iterator[Iterate]:
        """The last iterate once more, with its rays."""
        if self._latest is not None:
            yield self._iterate(self._latest, math.inf, -math.inf)

    def _iterate(self, at: Variables, lower: float, upper: float) -> Iterate:
        return Iterate(
            NAME,
            lambda: (Point.of(self._form.matrix(at.x), at.z), Multipliers(at.y)),
            partial(self._points, at, self._traces[:], upper == -math.inf),
            partial(self._multipliers, self._traces[:], lower == math.inf),
            lower,
            upper,
        )

    def _points(self, at: Variables, traces: list[_Trace], with_rays: bool) -> Iterator[Point]:
        now = traces[-1]
        if with_rays and now.primal < 0:
            then, growth = _compared(traces, [abs(trace.primal) for trace in traces])
            is_zero = now.x < then.x * math.sqrt(growth)
            z = at.z * (abs(now.z) >= abs(then.z) * math.sqrt(growth))
            yield self._projected(at.x, at.z, None, 0.0)
            yield self._projected(at.x, z, is_zero, 0.0)
        yield self._projected(at.x, at.z, None)
        then, shrinkage = _compared(traces, [trace.complementarity for trace in traces])
        if (is_zero := now.x < then.x * math.sqrt(min(shrinkage, 1 / COMPARED_PACE))).any():
            yield self._projected(at.x, at.z, is_zero)
        while self._earlier_x:
            earlier = self._earlier_x.pop()
            yield self._projected(earlier.x, earlier.z, None)

    def _projected(self, x: Array, z: Array, is_zero: Array | None, constant: float = 1.0) -> Point:
        """With these diagonal entries and slacks at zero."""
        form, kept, active = self._form, None, None
        if is_zero is not None:
            count = len(form.inequalities)
            kept, active = (
                ~is_zero[count:],
                np.isin(np.arange(form.program.m), form.inequalities[is_zero[:count]]),
            )
        return self._task.primal.projected(Point.of(form.matrix(x, kept), z, constant), active)

    def _multipliers(self, traces: list[_Trace], with_rays: bool) -> Iterator[Multipliers]:
        now, dual, count = traces[-1], self._task.dual, len(self._form.inequalities)
        if with_rays and now.dual > 0:
            then, growth = _compared(traces, [abs(trace.dual) for trace in traces])
            y = now.y * (abs(now.y) >= abs(then.y) * math.sqrt(growth))
            yield dual.projected(Multipliers(now.y, 0.0))
            yield dual.projected(Multipliers(y, 0.0), (now.s < then.s * math.sqrt(growth))[count:])
        yield dual.projected(Multipliers(now.y))
        then, shrinkage = _compared(traces, [trace.complementarity for trace in traces])
        if (is_zero := now.s < then.s * math.sqrt(min(shrinkage, 1 / COMPARED_PACE))).any():
            y = now.y.copy()
            y[self._form.inequalities[is_zero[:count]]] = 0
            yield dual.projected(Multipliers(y), is_zero[count:])
        while self._earlier_y:
            yield dual.projected(Multipliers(self._earlier_y.pop()))


def _compared(traces: list[_Trace], sizes: list[float]) -> tuple[_Trace, float]:
    """The last trace whose size differs from the latest by COMPARED_PACE, or else the first; and
    the latest size over its size."""
    for trace, size in zip(traces[::-1], sizes[::-1], strict=True):
        if size > 0 and not 1 / COMPARED_PACE < sizes[-1] / size < COMPARED_PACE:
            return trace, sizes[-1] / size
    return traces[0], 1.0
