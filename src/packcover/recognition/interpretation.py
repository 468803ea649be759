"""A conic model read as a positive program: as it stands, as its dual, or after presolve rules."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..linalg.arrays import Array
from ..model.conic import Answer, Goal, Model
from ..problem import Problem, formulation_of, framed
from ..result import Result
from . import cone_rules, row_rules
from .assembly import Reading
from .criteria import with_criterion, without_corners
from .errors import InfeasibleError, NotPositiveError
from .recognise import recognise
from .rewriting import Rewrite
from .trace_form import TraceForm, is_trace_form

Rule = Callable[[Model], Rewrite | None]

# Later rules would spoil models that the earlier ones suffice for, as by solving a trace
# constraint for an entry of its matrix. So a reading is tried after each stage.
STAGES: tuple[tuple[Rule, ...], ...] = (
    (row_rules.equations, row_rules.aliases, cone_rules.repeated, cone_rules.shifted),
    (row_rules.named_scalars, cone_rules.second_level),
    (row_rules.named_entries,),
    (row_rules.epigraphs, row_rules.kinks),
)
# A file's problem can be stored without its model, so it gets neither of these: the first has a
# nonlinear way back, and the second is a relaxation that only the check on the model justifies.
LAST_STAGES: tuple[tuple[Rule, ...], ...] = (cone_rules.open_corners,), (row_rules.huge_limits,)
# At most this many rules are applied in one stage, which bounds the length of a chain y = x, z = y.
MOST_STEPS = 200
# The linear part of an affine map f is (f(STRETCH·d) − f(0))/STRETCH, without cancellation.
STRETCH = 2.0**200


@dataclass(frozen=True, eq=False)
class Interpretation:
    """`model` as the positive `problem`.

    `rewrite` simplifies the model. `reading` is of the simplified model or, if there is a `trace`
    form, of its dual. If `tol` is set, the problem is to be solved at least so closely.
    """

    model: Model
    problem: Problem
    rewrite: Rewrite
    reading: Reading
    trace: TraceForm | None = None
    tol: float = math.inf

    @property
    def sense(self) -> float:
        """1 if a result's bounds rise with the model's minimised objective, and −1 if they fall."""
        criterion = formulation_of(self.problem).criterion
        return self.model.sense if criterion is None else -1.0 if criterion.maximise else 1.0

    @property
    def is_dual(self) -> bool:
        """Whether a result's x holds the model's multipliers, and not its variables."""
        return self.trace is not None

    def answer(self, result: Result) -> Answer:
        """What a result of the problem says about the model."""
        lower, upper = sorted(map(self._objective, (result.lower, result.upper)))
        kept, trace, rewrite = formulation_of(self.problem).frame.kept, self.trace, self.rewrite
        x, ray, point, multipliers = result.x, None, None, None
        x = x if x is None or kept is None else x[kept]
        if x is not None and (lower == math.inf if trace else upper == -math.inf):
            x, ray = self._ray(x)
        weight = float(upper > -math.inf if trace else lower < math.inf)
        if trace is None:
            point = None if x is None else rewrite.point(x)
            if lower > -math.inf and (not self._goals or x is not None or not weight):
                found = self.reading.weighted(result.duals, 0.0) if not weight else None
                multipliers = found or self.reading.multipliers(result)
        else:
            if x is not None:
                multipliers = trace.multipliers(*((x, 1.0) if ray is None else (ray, 0.0)))
            ray = None
            if upper < math.inf:
                found_point = trace.point(self.reading.weighted(result.duals, weight))
                point, ray = rewrite.point(weight * found_point), None if weight else found_point
        direction = None if ray is None else _linear_part(rewrite.point, ray)
        multipliers = multipliers and rewrite.multipliers(multipliers)
        return Answer(lower, upper, point, multipliers, direction, result.violation)

    @property
    def _goals(self) -> list[tuple[Goal, int]]:
        return [(cone.goal, cone.n) for cone in self.rewrite.model.cones if cone.goal]

    def _objective(self, value: float) -> float:
        """The model's minimised objective, where the problem's has this value."""
        model, goals = self.rewrite.model, self._goals
        if not goals:
            return model.sense * value
        if goals[0][0].weight is None:
            degree = sum(goal.scale * n for goal, n in goals)
            value = -degree * math.log(value) if value > 0 else math.inf
        return value + model.sense * model.offset

    def _ray(self, x: Array) -> tuple[Array, Array]:
        """A feasible point and a ray of the model that was read, from an unbounded result's x.

        The ray is on the variables that no packing constraint contains. In a max-min problem x
        itself is such a ray, for the level 1, and the origin is feasible at the level 0.
        """
        stated = formulation_of(self.reading.problem)
        frame, gains = stated.frame, stated.objective.weights
        packed = sum(
            block.operator.price(np.ones(block.n)) for block in stated.blocks if block.packing
        )
        steps = (frame.inner_point(x) if gains is None else gains) * (packed == 0)
        ray = _linear_part(lambda u: frame.point(u[1:], u[0], True), np.r_[1.0, steps])
        return frame.point(0 * steps, 0.0, True) if gains is None else x, ray


def _linear_part(affine: Callable[[Array], Array], direction: Array) -> Array:
    return np.asarray((affine(STRETCH * direction) - affine(0 * direction)) / STRETCH)


def rewrites(model: Model, stages: tuple[tuple[Rule, ...], ...] = STAGES) -> Iterator[Rewrite]:
    """The model, and then its form after each stage that changes it.

    A stage applies its rules, and those of the stages before it, until none applies.
    """
    yield (current := Rewrite(model))
    rules: list[Rule] = []
    for stage in stages:
        rules, before = [*rules, *stage], current
        for _ in range(MOST_STEPS):
            if (step := next(filter(None, (rule(current.model) for rule in rules)), None)) is None:
                break
            current = current.then(step)
        if current is not before:
            yield current


def interpret(model: Model, is_file: bool) -> Interpretation:
    """The first reading of the model as a positive program with a linear objective.

    The results of a file's problem give x in the file's own variables. Raises `NotPositiveError`
    with the cause that remains when no rule applies any more.
    """
    guesses, cause = [], NotPositiveError()
    for rewrite in rewrites(model, STAGES if is_file else STAGES + LAST_STAGES):
        is_dual = is_trace_form(rewrite.model)
        guesses += [rewrite] * (is_dual and not is_file)
        for trace in [TraceForm.of(rewrite.model), None] if is_dual else [None]:
            try:
                return _read(model, rewrite, trace, is_file)
            except InfeasibleError as error:
                error.is_dual = trace is not None
                raise
            except NotPositiveError as error:
                cause = cause if is_dual and trace is None else error
    for rewrite in guesses:
        try:
            return replace(
                _read(model, rewrite, TraceForm.of(rewrite.model, True), False), tol=1e-9
            )
        except NotPositiveError:
            continue
    raise cause


def _read(model: Model, rewrite: Rewrite, trace: TraceForm | None, is_file: bool) -> Interpretation:
    reading = recognise(rewrite.model if trace is None else trace.dual)
    frame = replace(formulation_of(reading.problem).frame, is_dual=trace is not None)
    if is_file and trace is None:
        frame = replace(frame, expansion=rewrite.expansion, kept=rewrite.kept)
    return Interpretation(model, framed(reading.problem, frame), rewrite, reading, trace)


def interpret_criterion(model: Model) -> Interpretation:
    """The model as a `DetRoot` if it has a log det, and otherwise as a `TraceInverse`."""
    has_goal, cause = any(cone.goal for cone in model.cones), NotPositiveError()
    first = Rewrite(model) if has_goal else without_corners(model)
    for rewrite in () if first is None else map(first.then, rewrites(first.model)):
        try:
            reading = with_criterion(rewrite.model)
            return Interpretation(model, reading.problem, rewrite, reading)
        except InfeasibleError:
            raise
        except NotPositiveError as error:
            cause = error
    raise cause
