"""A conic model as a problem: as it stands, as its dual, or once rules have simplified it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from ..linalg.arrays import Array
from ..model.conic import Model, Multipliers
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
# A chain of definitions is followed this far.
MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Interpretation:
    """`problem` is the rewritten model's, or its dual's if there is a `trace`."""

    problem: Problem
    rewrite: Rewrite
    reading: Reading
    trace: TraceForm | None = None
    # Whether some of the model's rows were relaxed, so that only a point that meets them counts.
    is_relaxed: bool = False

    def point(self, result: Result) -> Array:
        """The model's variables."""
        assert result.x is not None
        if self.trace is not None:
            return self.rewrite.point(self.trace.point(self.reading.multipliers(result)))
        is_expanded = formulation_of(self.problem).frame.expansion is not None
        return result.x if is_expanded else self.rewrite.point(result.x)

    def multipliers(self, result: Result) -> Multipliers:
        if self.trace is None:
            return self.rewrite.multipliers(self.reading.multipliers(result))
        assert result.x is not None
        return self.rewrite.multipliers(self.trace.multipliers(result.x))

    def ray(self, result: Result) -> Multipliers:
        return self.rewrite.multipliers(self.reading.weighted(result.duals, 0.0))

    def in_source_terms(self) -> Interpretation:
        """With a problem whose results state the model's variables, or that it is the dual."""
        frame = replace(formulation_of(self.problem).frame, is_dual=self.trace is not None)
        if self.trace is None:
            frame = replace(frame, expansion=self.rewrite.expansion, kept=self.rewrite.kept)
        return replace(self, problem=framed(self.problem, frame))


def rewrites(model: Model, more: tuple[Rule, ...] = ()) -> Iterator[Rewrite]:
    """The model, and each stage that changes it. A stage also runs the rules before it."""
    yield (current := Rewrite(model))
    rules: list[Rule] = []
    for stage in (*STAGES, more):
        rules, before = [*rules, *stage], current
        for _ in range(MOST_STEPS):
            if (step := next(filter(None, (rule(current.model) for rule in rules)), None)) is None:
                break
            current = current.then(step)
        if current is not before:
            yield current


def interpret(model: Model, is_file: bool) -> Interpretation:
    """A file's problem must stand alone, so it gets no rule whose answer needs more than a frame.

    Raises `NotPositiveError` with the cause that is left when no rule helps any more.
    """
    guesses, cause = [], NotPositiveError()
    for rewrite in rewrites(model, () if is_file else (cone_rules.open_corners,)):
        is_dual = is_trace_form(rewrite.model)
        guesses += [rewrite] * (is_dual and not is_file)
        for trace in [TraceForm.of(rewrite.model), None] if is_dual else [None]:
            try:
                found = _read(rewrite, trace)
                return found.in_source_terms() if is_file else found
            except InfeasibleError as error:
                error.is_dual = trace is not None
                raise
            except NotPositiveError as error:
                cause = cause if is_dual and trace is None else error
    for rewrite in guesses:
        try:
            return replace(_read(rewrite, TraceForm.of(rewrite.model, True)), is_relaxed=True)
        except NotPositiveError:
            continue
    raise cause


def interpret_criterion(model: Model) -> Interpretation | None:
    """As a `DetRoot`, which it must be if it has that goal, or as a `TraceInverse` if it can be."""
    has_goal, cause = any(cone.goal for cone in model.cones), NotPositiveError()
    first = Rewrite(model) if has_goal else without_corners(model)
    for rewrite in () if first is None else map(first.then, rewrites(first.model)):
        try:
            reading = with_criterion(rewrite.model)
            return Interpretation(reading.problem, rewrite, reading, is_relaxed=True)
        except InfeasibleError:
            raise
        except NotPositiveError as error:
            cause = error
    if has_goal:
        raise cause
    return None


def _read(rewrite: Rewrite, trace: TraceForm | None) -> Interpretation:
    reading = recognise(rewrite.model if trace is None else trace.dual)
    return Interpretation(reading.problem, rewrite, reading, trace)
