"""A conic model read as a positive program: as it stands, as its dual, or after presolve rules."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..linalg.arrays import Array
from ..model.conic import Model
from ..problem import formulation_of, framed
from ..result import Result
from . import cone_rules, row_rules
from .assembly import Reading
from .criteria import with_criterion, without_corners
from .errors import NotPositiveError
from .recognise import recognise
from .rewriting import Rewrite, Rule, exhausted
from .route import Evidence, Route, linear_part
from .trace_form import TraceForm, is_trace_form

# Later rules would spoil models that the earlier ones suffice for, as by solving a trace
# constraint for an entry of its matrix. So a reading is tried after each stage.
STAGES: list[list[Rule]] = [
    [row_rules.equations, row_rules.aliases, cone_rules.repeated, cone_rules.shifted],
    [row_rules.named_scalars, cone_rules.second_eigenvalue],
    [row_rules.named_entries],
    [row_rules.epigraphs, row_rules.kinks],
]
# A file's problem can be stored without its model, so it gets neither of these: the first has a
# nonlinear way back, and the second is a relaxation that only the check on the model justifies.
LAST_STAGES: list[list[Rule]] = [[cone_rules.open_corners], [row_rules.huge_limits]]


@dataclass(frozen=True, eq=False)
class PositiveRoute(Route):
    """A route to a positive program.

    `reading` is of the restated model or, if that has a `trace` form, of its dual.
    """

    reading: Reading
    trace: TraceForm | None = None

    @property
    def description(self) -> str:
        return "a design criterion" if self.goals else "positive" + ", as its dual" * self.is_dual

    @property
    def is_dual(self) -> bool:
        return self.trace is not None

    def evidence(self, result: Result, lower: float, upper: float) -> Evidence:
        """The restated model's point, multipliers and ray, given these bounds on its minimum.

        If the dual was solved, the result's duals give the point, and its x the multipliers.
        """
        x, ray, kept = result.x, None, formulation_of(self.problem).frame.kept
        x = x if x is None or kept is None else x[kept]
        if x is not None and (lower == math.inf if self.trace else upper == -math.inf):
            x, ray = self._ray(x)
        if self.trace is not None:
            weight = float(upper > -math.inf)
            point = self.trace.point(self.reading.weighted(result.duals, weight))
            multipliers = None if x is None else self.trace.multipliers(x, ray)
            # Beside a ray only X = 0 is tried as a feasible point.
            return (
                weight * point if upper < math.inf else None,
                multipliers,
                None if weight else point,
            )
        if lower == math.inf:
            # If the file states the dual, that is unbounded only if feasible, which is unknown.
            return x, None if self.model.is_dual else self.reading.weighted(result.duals, 0.0), ray
        has_bound = lower > -math.inf and (x is not None or not self.goals)
        return x, self.reading.multipliers(result) if has_bound else None, ray

    def _ray(self, x: Array) -> tuple[Array, Array]:
        """A feasible point and a ray of the model that was read, from an unbounded result's x.

        The ray is on the variables that no packing constraint contains. In a max-min problem x
        itself is such a ray, for the level 1, and the origin is feasible at the level 0.
        """
        stated = formulation_of(self.reading.problem)
        frame, gains = stated.frame, stated.objective.weights
        packing = [block for block in stated.blocks if block.packing]
        traces = sum(
            (block.operator.price(np.ones(block.n)) for block in packing), np.zeros(stated.d)
        )
        steps = (frame.inner_point(x) if gains is None else gains) * (traces == 0)
        ray = linear_part(lambda u: frame.point(u[1:], u[0], True), np.r_[1.0, steps])
        return frame.point(0 * steps, 0.0, True) if gains is None else x, ray


def rewrites(model: Model, stages: list[list[Rule]] = STAGES) -> Iterator[Rewrite]:
    """The model, and then its form after each stage that changes it.

    A stage applies its rules, and those of the stages before it, until none applies.
    """
    yield (current := Rewrite(model))
    rules: list[Rule] = []
    for stage in stages:
        rules, before = rules + stage, current
        if (current := exhausted(current, rules)) is not before:
            yield current


def interpret(model: Model, is_file: bool) -> PositiveRoute:
    """The first reading of the model as a positive program with a linear objective.

    The results of a file's problem give x in the file's own variables or, if its dual was read, the
    multipliers of its rows. Raises `NotPositiveError` with the cause that remains when no rule
    applies any more.
    """
    cause = NotPositiveError()
    for rewrite in rewrites(model, STAGES if is_file else STAGES + LAST_STAGES):
        has_dual = is_trace_form(rewrite.model)
        for trace in [TraceForm.of(rewrite.model), None] if has_dual else [None]:
            try:
                reading = recognise(rewrite.model if trace is None else trace.dual)
            except NotPositiveError as error:
                cause = cause if has_dual and trace is None else error
                continue
            frame = formulation_of(reading.problem).frame
            frame = replace(frame, is_dual=model.is_dual != (trace is not None))
            if is_file and trace is None:
                frame = replace(frame, expansion=rewrite.expansion, kept=rewrite.kept)
            return PositiveRoute(model, framed(reading.problem, frame), rewrite, reading, trace)
    raise cause


def interpret_criterion(model: Model) -> PositiveRoute:
    """The model as a `DetRoot` if it has a log det, and otherwise as a `TraceInverse`."""
    cause = NotPositiveError()
    first = Rewrite(model) if model.has_log_det else without_corners(model)
    for rewrite in () if first is None else map(first.then, rewrites(first.model)):
        try:
            reading = with_criterion(rewrite.model)
            return PositiveRoute(model, reading.problem, rewrite, reading)
        except NotPositiveError as error:
            cause = error
    raise cause
