"""The search for a positive program: it picks the kind of search, and states its result.

The inner search keeps its proved point and duals in a `bracket`. If the problem was read from a
file or a model, its `frame` maps those back to that source's variables and objective.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from numpy.typing import ArrayLike

from ..certificate.bracket import Primal
from ..linalg.definite import Prover
from ..linalg.dense import EXACT_SIDE
from ..methods.auto.choice import METHODS
from ..model.formulation import Formulation
from ..model.program import Settings
from ..result import Progress, Proof, Result, Status, relative_gap
from . import options
from .constrained import ConstrainedSearch
from .criteria import CriterionSearch
from .duals import inner_duals, public_duals
from .mixed import MixedSearch
from .sifted import SiftedSearch
from .warm_start import starting_point

# One thread is used if d ≤ SMALL_COUNT and no block's M(x) takes over SMALL_WORK flops.
SMALL_COUNT, SMALL_WORK = 1000, 1e7

# A source that is the dual of the problem has its statuses the other way round.
_SWAPPED = {Status.INFEASIBLE: Status.UNBOUNDED, Status.UNBOUNDED: Status.INFEASIBLE}


class PositiveSearch:
    """The `Search` for a positive program, which hands over to one that suits its objective.

    If it is `watched`, by a callback, a display or a checkpoint, bounds are proved more often.
    """

    def __init__(
        self,
        problem: Formulation,
        tol: float,
        method: str,
        warm_start: Result | ArrayLike | None,
        watched: bool,
    ) -> None:
        self._problem, self._tol, self._watched = problem, tol, watched
        self._method = METHODS[options.choice(method, "method", METHODS)]
        self._start = None if warm_start is None else starting_point(problem, warm_start)
        self._search: MixedSearch | ConstrainedSearch | SiftedSearch | None = None

    @property
    def is_small(self) -> bool:
        """Whether the problem is so small that a second thread would cost more than it saves."""
        problem = self._problem
        return problem.d <= SMALL_COUNT and all(
            block.operator.work <= SMALL_WORK and (block.is_linear or block.n <= EXACT_SIDE)
            for block in [*problem.blocks, *(problem.criterion.stated if problem.criterion else [])]
        )

    def prepare(self, settings: Settings, prover: Prover, saved: Result | None) -> None:
        """Choose the search, and give it the checkpoint's bounds and the warm start.

        Under `auto`, rows on disk or on a cluster are sifted: solved by working sets. Bounds that
        were saved with a violation are proved anew.
        """
        problem, self._settings, self._prover = self._problem, settings, prover
        if self._method is METHODS["auto"] and SiftedSearch.suits(problem, self._start):
            self._search = SiftedSearch(problem, settings, prover, self._search_for)
        else:
            self._search = self._search_for(problem, settings)
        if saved is not None and saved.proof != Proof.RELAXED:
            self._search.bracket.adopt(saved, inner_duals(problem, saved.duals))
        if self._start is not None:
            self._search.start_from(self._start)

    def _search_for(
        self, problem: Formulation, settings: Settings
    ) -> MixedSearch | ConstrainedSearch:
        """The search on all of a problem's variables that suits its objective."""
        if problem.is_constrained:
            return ConstrainedSearch(problem, settings, self._prover)
        kind = MixedSearch if problem.criterion is None else CriterionSearch
        return kind(problem, settings, self._prover, self._watched)

    def iterations(self) -> Iterator[float]:
        """Run the inner search, and yield the gap that it claims at each iteration.

        If a search by working sets ends unsolved, one on all the variables takes over its bounds.
        """
        search = self._search
        assert search is not None
        yield from search.iterations(self._method)
        if isinstance(search, SiftedSearch):
            whole, proved = self._search_for(self._problem, self._settings), search.bracket
            if not whole.bracket.verdict(self._tol):
                whole.bracket.dual, whole.bracket.no_room = proved.dual, proved.no_room
                whole.bracket.primal = proved.primal.in_full(self._problem.d)
            self._search = whole
            yield from self.iterations()

    def certify(self) -> None:
        """Prove the inner search's best iterates so far, if it has been prepared."""
        if self._search is not None:
            self._search.certify()

    def conclude(self) -> None:
        """Prove all that the inner search still can, as no iteration will follow."""
        if self._search is not None:
            self._search.conclude()

    def verdict(self) -> Status | None:
        """The proved status, if any. A source that is the dual swaps infeasible and unbounded."""
        status = None if self._search is None else self._search.bracket.verdict(self._tol)
        return _SWAPPED.get(status, status) if status and self._problem.frame.is_dual else status

    def progress(self, iterations: int, solve_time: float) -> Progress:
        """The proved bounds in the source's terms. Before `prepare` they are the trivial ones."""
        if self._search is None:
            least = -math.inf if self._problem.objective.maximise else 0.0
            bounds, method = self._problem.reported(least, math.inf), "presolve"
        else:
            bounds, method = self._search.bracket.bounds(), self._search.method
        return Progress(iterations, solve_time, *bounds, method)

    def result(self, reason: Status, iterations: int, solve_time: float) -> Result:
        """The best point and duals in the user's terms. The status is the verdict or `reason`."""
        problem = self._problem
        frame, maximise = problem.frame, problem.objective.maximise
        primal, proof = Primal(None, problem.objective.worst), Proof.EXACT
        duals, no_room = [block.zero_dual() for block in problem.blocks], None
        if self._search is not None:
            bracket = self._search.bracket
            bracket.settle()
            primal = bracket.primal.in_full(problem.d)
            duals, proof = bracket.dual.duals, bracket.proof
            no_room = bracket.no_room if primal.violation else None
        now = self.progress(iterations, solve_time)
        return Result(
            status=self.verdict() or reason,
            x=None if primal.x is None else frame.point(primal.x, primal.value, not maximise),
            value=now.lower if maximise == (frame.gain > 0) else now.upper,
            lower=now.lower,
            upper=now.upper,
            gap=relative_gap(now.lower, now.upper),
            duals=public_duals(problem, duals),
            failure_probability=primal.failure_probability,
            violation=primal.violation,
            method=now.method,
            iterations=iterations,
            solve_time=solve_time,
            history=[],
            proof=proof,
            tol=self._tol,
            violation_duals=None if no_room is None else public_duals(problem, no_room),
        )
