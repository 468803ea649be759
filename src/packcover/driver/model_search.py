"""The search for a model from CVXPY or a file: each route in turn, until an answer holds on it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from ..linalg.definite import Prover
from ..model.check import Findings, check
from ..model.conic import Answer
from ..model.program import Settings
from ..problem import Problem
from ..recognition.routes import Source
from ..result import Progress, Result, Status, relative_gap
from .search import Search

_VERDICTS = Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelResult(Result):
    """A result, with the part of its answer that holds on the model, and why the rest does not."""

    answer: Answer = field(repr=False)
    findings: Findings = field(repr=False)


class ModelSearch:
    """A `Search` that states nothing before it has been checked on the model.

    `open_search` takes a route's problem, the gap to reach, and whether to use the warm start.
    """

    def __init__(
        self, source: Source, tol: float, open_search: Callable[[Problem, float, bool], Search]
    ) -> None:
        self._model, self._tol, self._open = source.model, tol, open_search
        self._routes = source.routes()
        self._route = next(self._routes)
        self._search = open_search(self._route.problem, min(tol, self._route.tol), True)
        self.is_small = self._search.is_small
        self._final: ModelResult | None = None  # of the present route, once it has ended
        self._earlier: list[ModelResult] = []

    def prepare(self, settings: Settings, prover: Prover, saved: Result | None) -> None:
        self._settings, self._prover = settings, prover
        try:
            self._search.prepare(
                replace(settings, tol=min(self._tol, self._route.tol)), prover, saved
            )
        except ValueError as refusal:
            self._pass_over(refusal)

    def iterations(self) -> Iterator[None]:
        while True:
            try:
                for _ in () if self._search.verdict() else self._search.iterations():
                    yield
                    if self._search.verdict():
                        break
            except ValueError as refusal:
                self._pass_over(refusal)
                continue
            self._search.conclude()
            ended = self._ended()
            # A stall near the tolerance is a matter of precision, which no other route would mend.
            if self.verdict() or ended.gap <= math.sqrt(self._tol) or not self._advance():
                return
            self._earlier.append(ended)

    def _advance(self) -> bool:
        """Go on to the next route, if there is one."""
        route = next(self._routes, None)
        if route is not None:
            self._search = self._open(route.problem, min(self._tol, route.tol), False)
            self._route, self._final = route, None
            self.prepare(self._settings, self._prover, None)
        return route is not None

    def _pass_over(self, refusal: ValueError) -> None:
        """Leave a route that refuses the method or the data. If all do, the first says why."""
        with suppress(ValueError):
            if self._advance():
                return
        raise refusal

    def certify(self) -> None:
        self._search.certify()

    def conclude(self) -> None:
        if self._final is None:
            self._search.conclude()

    def verdict(self) -> Status | None:
        status = self._ended().status if self._final or self._search.verdict() else None
        return status if status in _VERDICTS else None

    def progress(self, iterations: int, solve_time: float) -> Progress:
        now = self._search.progress(iterations, solve_time)
        final = self._final
        return now if final is None else replace(now, lower=final.lower, upper=final.upper)

    def result(self, reason: Status, iterations: int, solve_time: float) -> Result:
        """The present route's, unless an earlier one got further."""
        present = self._final or self._checked()
        best = min([present, *self._earlier], key=_distance)
        status = best.status if best.status in _VERDICTS else reason
        return replace(best, status=status, iterations=iterations, solve_time=solve_time)

    def _ended(self) -> ModelResult:
        self._final = self._final or self._checked()
        return self._final

    def _checked(self) -> ModelResult:
        """The route's result, with each bound that fails on the model made infinite."""
        route, result = self._route, self._search.result(Status.STALLED, 0, 0.0)
        answer = route.answer(result)
        findings = check(self._model, answer, self._tol)
        ends = [result.lower, result.upper][:: int(route.sense)]
        if findings.lower:
            answer, ends[0] = (
                replace(answer, lower=-math.inf, multipliers=None),
                -route.sense * math.inf,
            )
        if findings.upper:
            answer, ends[1] = replace(answer, upper=math.inf, point=None), route.sense * math.inf
        if findings.lower if route.is_dual else findings.upper:
            result = replace(result, x=None, value=ends[not route.is_dual])
        lower, upper = ends[:: int(route.sense)]
        gap = relative_gap(lower, upper)
        status = Status.STALLED if findings.lower or findings.upper else result.status
        if status == Status.STALLED and gap <= self._tol and math.isfinite(lower):
            status = Status.OPTIMAL  # the route aimed at a finer gap
        result = replace(result, status=status, lower=lower, upper=upper, gap=gap, tol=self._tol)
        return ModelResult(**vars(result), answer=answer, findings=findings)


def _distance(result: ModelResult) -> tuple[bool, float, bool]:
    """Orders results from the most informative."""
    answer = result.answer
    width = answer.upper - answer.lower if answer.lower < answer.upper else 0.0
    return result.status not in _VERDICTS, width, answer.point is None
