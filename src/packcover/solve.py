"""The one loop that owns the limits, the progress and the interrupts."""

from __future__ import annotations

import math
from contextlib import suppress

from numpy.typing import ArrayLike

from .certificate.bracket import Primal
from .driver import options
from .driver.checkpoint import Checkpoint
from .driver.constrained import ConstrainedSearch
from .driver.duals import public_duals
from .driver.options import Callback, MethodName, ProofName
from .driver.progress import Display, display
from .driver.search import CriterionSearch, Search
from .driver.warm_start import starting_point
from .formats.text import PathLike
from .linalg.definite import Prover
from .linalg.dense import EXACT_SIDE
from .methods.auto.choice import METHODS
from .model.formulation import Formulation
from .model.program import Settings
from .problem import Problem, formulation_of
from .result import Interrupted, Progress, Proof, Result, Status, relative_gap
from .runtime.signals import deferring_termination
from .runtime.threads import cores

# Up to these variables, side and flops per block, a second thread costs more than it saves.
SMALL_COUNT, SMALL_WORK = 1000, 1e7

# A source that is the dual of the problem has its statuses the other way round.
_SWAPPED = {Status.INFEASIBLE: Status.UNBOUNDED, Status.UNBOUNDED: Status.INFEASIBLE}

AnySearch = Search | ConstrainedSearch


def solve(
    problem: Problem,
    *,
    tol: float = 1e-3,
    method: MethodName = "auto",
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: Result | ArrayLike | None = None,
    seed: int | None = 0,
    threads: int | None = None,
    verbose: bool = False,
    callback: Callback | None = None,
    checkpoint: PathLike | None = None,
    proof: ProofName = "auto",
) -> Result:
    """A feasible point, and proven bounds on the optimum that are within `tol` of each other.

    After a limit, or a `callback` that returns true, the point is still feasible and the bounds
    still hold. `warm_start` is an earlier `Result` or an x. The best result so far is written to
    `checkpoint` at intervals, and the same call resumes from it. Ctrl-C raises `Interrupted`.
    `proof="exact"` checks every matrix by a factorisation, even where Lanczos would be faster.
    """
    limits = options.Limits(max_iter, time_limit)
    formulation = formulation_of(problem)
    tol = options.positive(tol, "tol")
    options.choice(method, "method", METHODS)
    options.require_callable(callback)
    for_methods, prover = options.randomness(seed, proof)
    threads = options.optional_count(threads, "threads", 1)
    threads = threads or (1 if _is_small(formulation) else None)
    store = None if checkpoint is None else Checkpoint(checkpoint, problem)
    saved = None if store is None else store.load()
    warm_start = warm_start if saved is None else saved
    start = None if warm_start is None else starting_point(formulation, warm_start)
    with (
        deferring_termination(store is not None),
        cores(threads),
        display(problem, tol, verbose) as view,
    ):
        run = _Run(formulation, tol, limits, view, store)
        try:
            watched = verbose or callback is not None or store is not None
            settings = Settings(tol, for_methods, seconds_left=limits.seconds_left)
            run.search = search = _search(formulation, settings, prover, watched)
            if store is not None and saved is not None:
                store.restore(search.bracket, saved)
            if start is not None:
                search.start_from(start)
            reason = run.iterate(search, method, callback)
            search.conclude()
        except KeyboardInterrupt:
            run.salvage()
            raise Interrupted(run.finish(Status.INTERRUPTED)) from None
        except Exception as error:
            run.hand_over(error)
            raise
        return run.finish(reason)


def _is_small(problem: Formulation) -> bool:
    return problem.d <= SMALL_COUNT and all(
        block.operator.work <= SMALL_WORK and (block.is_linear or block.n <= EXACT_SIDE)
        for block in [*problem.blocks, *(problem.criterion.stated if problem.criterion else [])]
    )


def _search(problem: Formulation, settings: Settings, prover: Prover, watched: bool) -> AnySearch:
    if problem.is_constrained:
        return ConstrainedSearch(problem, settings, prover)
    return (Search if problem.criterion is None else CriterionSearch)(
        problem, settings, prover, watched
    )


class _Run:
    def __init__(
        self,
        problem: Formulation,
        tol: float,
        limits: options.Limits,
        view: Display,
        store: Checkpoint | None,
    ) -> None:
        self._problem, self._tol, self._limits, self._view = problem, tol, limits, view
        self._store = store
        self._history: list[Progress] = []
        self.search: AnySearch | None = None

    def iterate(self, search: AnySearch, method: str, callback: Callback | None) -> Status:
        """Take candidates until something is proved or a limit is met; the status if nothing is."""
        candidates = search.candidates(METHODS[method])
        while not search.bracket.verdict(self._tol):
            if reason := self._limits.reached():
                return reason
            candidate = next(candidates, None)
            if candidate is None:
                return self._limits.reached() or Status.STALLED
            self._limits.iterations += 1
            search.consider(candidate)
            now = self._record()
            if self._store is not None and self._store.is_due(now):
                search.certify()
                self._store.save(self._result(Status.INTERRUPTED))
            if callback is not None and callback(now):
                return Status.INTERRUPTED
        return Status.STALLED  # unless the verdict stands

    def salvage(self) -> None:
        """Prove the last claims after Ctrl-C; a second Ctrl-C settles for what is proved."""
        try:
            if self.search is not None:
                self.search.conclude()
        except KeyboardInterrupt:
            return

    def hand_over(self, error: Exception) -> None:
        """Leave what is proved in the checkpoint, and on the error as its `result`."""
        if self.search is not None and self._limits.iterations:
            with suppress(Exception):  # the error may have left nothing that works
                self.search.certify()
            with suppress(Exception):
                vars(error).setdefault("result", self.finish(Status.INTERRUPTED))
                error.add_note("packcover's best result so far is this exception's `result`.")

    def _record(self) -> Progress:
        if self.search is None:
            least = -math.inf if self._problem.objective.maximise else 0.0
            bounds, method = self._problem.reported(least, math.inf), "presolve"
        else:
            bounds, method = self.search.bracket.bounds(), self.search.method
        now = Progress(self._limits.iterations, self._limits.elapsed, *bounds, method)
        if not self._history or bounds != (self._history[-1].lower, self._history[-1].upper):
            self._history.append(now)
        self._view.update(now)
        return now

    def finish(self, reason: Status) -> Result:
        result = self._result(reason)
        if self._store is not None and self.search is not None:
            self._store.save(result)
        self._view.finish(result)
        return result

    def _result(self, reason: Status) -> Result:
        problem = self._problem
        frame, maximise = problem.frame, problem.objective.maximise
        primal, proof = Primal(None, problem.objective.worst), Proof.EXACT
        duals, no_room = [block.zero_dual() for block in problem.blocks], None
        if self.search is not None:
            bracket = self.search.bracket
            bracket.settle()
            primal, duals, proof = bracket.primal, bracket.dual.duals, bracket.proof
            reason = bracket.verdict(self._tol) or reason
            no_room = bracket.no_room if primal.violation else None
        now = self._record()
        return Result(
            status=_SWAPPED.get(reason, reason) if frame.is_dual else reason,
            x=None if primal.x is None else frame.point(primal.x, primal.value, not maximise),
            value=now.lower if maximise == (frame.gain > 0) else now.upper,
            lower=now.lower,
            upper=now.upper,
            gap=relative_gap(now.lower, now.upper),
            duals=public_duals(problem, duals),
            failure_probability=primal.failure_probability,
            violation=primal.violation,
            method=now.method,
            iterations=now.iterations,
            solve_time=now.solve_time,
            history=self._history,
            proof=proof,
            tol=self._tol,
            violation_duals=None if no_room is None else public_duals(problem, no_room),
        )
