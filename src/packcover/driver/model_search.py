"""The search for a model from CVXPY or a file: each route in turn, until an answer holds on it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from ..checker.errors import VerificationError
from ..checker.verify import verify
from ..linalg.definite import Prover
from ..model.check import Findings, check
from ..model.conic import Answer
from ..model.program import Settings
from ..problem import Problem
from ..recognition.routes import Source
from ..result import Progress, Proof, Result, Status, weakest
from .progress import say
from .search import Search
from .stall import until_stalled

_VERDICTS = Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED
# An optimum that cancels to 0 never shows a relative gap. So while the gap is infinite, the bounds
# are proved and compared with their rounding error at this iteration, and at each double of it.
FIRST_ZERO_TEST = 256


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelResult(Result):
    """A result, with the part of its answer that holds on the model, and why the rest does not."""

    answer: Answer = field(repr=False)
    findings: Findings = field(repr=False)

    @property
    def is_resolved(self) -> bool:
        """Whether the optimum cancels to 0: the bounds differ by rounding, and one is as near 0."""
        lower, upper = self.answer.lower, self.answer.upper
        return min(abs(lower), abs(upper)) <= upper - lower <= self.findings.resolution


class ModelSearch:
    """A `Search` whose verdict and result have been checked on the model as it came.

    A route is left for the next if it refuses the method or the data, if its answer fails the
    check, or if it stalls with a gap above √tol. A smaller gap is a matter of precision, which no
    other route would mend. `open_search` makes the search for a route's problem.
    """

    def __init__(
        self,
        source: Source,
        tol: float,
        verbose: bool,
        open_search: Callable[[Problem], Search],
    ) -> None:
        self._source, self._tol, self._verbose, self._open = source, tol, verbose, open_search
        self._routes = source.routes()
        self._route = next(self._routes)
        self._search = open_search(self._route.problem)
        self.is_small = self._search.is_small
        self._outcome: ModelResult | ValueError | None = None  # of the present route, once it ends
        self._earlier: list[ModelResult | ValueError] = []

    def prepare(self, settings: Settings, prover: Prover, saved: Result | None) -> None:
        """Prepare the present route's search. If it refuses the data, that ends the route.

        A `saved` result has been verified for this route or else for the general one, which then
        resumes at once.
        """
        self._settings, self._prover = settings, prover
        if saved is not None:
            try:
                verify(self._route.problem, saved)
            except VerificationError:
                self._route, self._routes = self._source.general, iter(())
                self._search = self._open(self._route.problem)
        with self._noting_refusal():
            self._search.prepare(settings, prover, saved)

    def iterations(self) -> Iterator[float | None]:
        """The iterations of each route in turn, until one ends well or none is left.

        If every route refuses the method or the data, the first one's error is raised.
        """
        yield from self._follow()
        while (cause := self._cause_to_leave()) and self._outcome is not None:
            try:
                route = next(self._routes)
                self._search = self._open(route.problem)
            except (StopIteration, ValueError):
                break
            self._earlier.append(self._outcome)
            self._route, self._outcome = route, None
            if self._verbose:
                say(f"  route: {self._route.description}, since {cause}")
            self.prepare(self._settings, self._prover, None)
            yield from self._follow()
        outcomes = [*self._earlier, self._outcome]
        if isinstance(outcomes[0], ValueError) and not self._results():
            raise outcomes[0]

    def _follow(self) -> Iterator[float | None]:
        """The present route's iterations, to its end."""
        with self._noting_refusal():
            has_ended = self._outcome or self._search.verdict()
            for count, estimate in enumerate(() if has_ended else until_stalled(self._search), 1):
                yield estimate
                is_due = count >= FIRST_ZERO_TEST and count.bit_count() == 1
                if is_due and self._search.progress(count, 0.0).gap == math.inf:
                    self._search.certify()
                    if self._checked().is_resolved:
                        break
            self.conclude()
        self._outcome = self._outcome or self._checked()

    @contextmanager
    def _noting_refusal(self) -> Iterator[None]:
        """A context in which a ValueError becomes the present route's outcome."""
        try:
            yield
        except ValueError as refusal:
            self._outcome = refusal

    def _cause_to_leave(self) -> str:
        """Why the route that has ended is not good enough, or "" if it is."""
        if not isinstance(ended := self._outcome, ModelResult):
            return str(ended)
        if fault := ended.findings.upper or ended.findings.lower:
            return f"the last answer failed the check on the model: {fault}"
        is_close = ended.gap <= math.sqrt(self._tol) or (
            ended.is_resolved and not self._source.is_file
        )
        return "" if is_close else "the last route stalled"

    def certify(self) -> None:
        """Prove the best iterates of the present route, unless it has ended."""
        if self._outcome is None:
            self._search.certify()

    def conclude(self) -> None:
        """Prove all that the present route still can, unless it has ended."""
        if self._outcome is None:
            self._search.conclude()

    def verdict(self) -> Status | None:
        """The present route's proved status, once its answer has passed the check on the model."""
        if self._outcome is None and self._search.verdict():
            self._outcome = self._checked()
        status = self._outcome.status if isinstance(self._outcome, ModelResult) else None
        return status if status in _VERDICTS else None

    def progress(self, iterations: int, solve_time: float) -> Progress:
        """The running route's bounds, or once it has ended, those of the best route so far."""
        now = self._search.progress(iterations, solve_time)
        if self._outcome is None or not self._results():
            return now
        best = min(self._results(), key=_distance)
        return replace(now, lower=best.lower, upper=best.upper)

    def result(self, reason: Status, iterations: int, solve_time: float) -> Result:
        """The result of the route that got furthest. Its status is the verdict, else `reason`."""
        running = [] if self._outcome and self._results() else [self._checked()]
        best = min(running + self._results(), key=_distance)
        status = best.status if best.status in _VERDICTS else reason
        return replace(best, status=status, iterations=iterations, solve_time=solve_time)

    def _results(self) -> list[ModelResult]:
        """The results of the routes that have ended, the last first."""
        outcomes = [self._outcome, *self._earlier[::-1]]
        return [outcome for outcome in outcomes if isinstance(outcome, ModelResult)]

    def _checked(self) -> ModelResult:
        """The present route's result, with each bound that fails on the model made infinite."""
        route, result = self._route, self._search.result(Status.STALLED, 0, 0.0)
        answer = route.answer(result)
        findings = check(route.model, answer, self._tol)
        ends = [result.lower, result.upper][:: route.sense]
        if findings.lower:
            answer = replace(answer, lower=-math.inf, multipliers=None)
            ends[0] = -route.sense * math.inf
        if findings.upper:
            answer = replace(answer, upper=math.inf, point=None)
            ends[1] = route.sense * math.inf
        if findings.lower if route.is_dual else findings.upper:
            result = replace(result, x=None, value=ends[not route.is_dual])
        if findings.lower or findings.upper:
            lower, upper = ends[:: route.sense]
            result = replace(result, status=Status.STALLED, lower=lower, upper=upper, gap=math.inf)
        if route.rewrite.model.is_rounded:
            result = replace(result, proof=weakest(result.proof, Proof.ROUNDED))
        return ModelResult(**vars(result), answer=answer, findings=findings)


def _distance(result: ModelResult) -> tuple[bool, float, bool]:
    """A sort key that puts first a verdict, then the narrowest bounds, then a feasible point."""
    answer = result.answer
    width = answer.upper - answer.lower if answer.lower < answer.upper else 0.0
    return result.status not in _VERDICTS, width, answer.upper == math.inf
