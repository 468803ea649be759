"""Column generation for rows on disk or on a cluster, with no vector that is as long as x.

The rows of a small working set of variables are fetched, and the problem is solved on those alone.
Its point, with zeros elsewhere, is a point of the whole problem with the same proof. Its duals Y
and Z are priced on every row, where the rows are. That proves a bound for the whole problem, and
finds the variables with the greatest ratio ⟨Cᵢ, Z⟩/⟨Pᵢ, Y⟩, which join the set.

Pᵢ and Cᵢ are the packing and covering terms of variable i. A bracket proves the points and duals
that it is offered, and keeps the best as `primal` and `dual`. Its `whole` program has the
constraints and the objective. A shard is the variables of one block of rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..certificate.bracket import Bracket, MixedBracket, Primal
from ..certificate.criteria import CriterionBracket
from ..certificate.faces import Summed
from ..certificate.lagrange import ConstrainedBracket, LagrangeBracket
from ..linalg.arrays import Array, densified
from ..linalg.definite import Prover
from ..linalg.nullspace import null_space
from ..methods.auto.sifting import FIRST_GAP, GAP_SHARE, INTAKE, LEAST_INTAKE, inverse_dual
from ..methods.method import Stall
from ..methods.working_set import gains, support
from ..model.formulation import Formulation
from ..model.program import Candidate, Program, Proposer, Settings
from ..model.shards import Shards
from ..result import Status, relative_gap
from .constrained import ConstrainedSearch
from .mixed import MixedSearch

# A working set is used if d > CROWDING·(the expected support, or that of a warm start).
CROWDING = 4
# The search ends once IDLE_ROUNDS rounds, or as many as came before, have not narrowed the gap.
IDLE_ROUNDS = 6
# A proof takes a pass, so it waits until the estimated gap ≤ max(tol, the last proved/PROOF_PACE).
PROOF_PACE = 30.0


class SiftedSearch:
    """`bracket` has the bounds of the whole problem. `search_for` solves that of a working set."""

    def __init__(
        self,
        problem: Formulation,
        settings: Settings,
        prover: Prover,
        search_for: Callable[[Formulation, Settings], MixedSearch | ConstrainedSearch],
    ) -> None:
        """Start from a random working set, `_active`. `_intake` variables join it in each round."""
        self._problem, self._settings, self._search_for = problem, settings, search_for
        self.bracket = _dual_bracket(replace(problem, is_sifted=True), prover, settings.tol)
        self.bracket.primal = self.bracket.no_point = Primal(None, problem.objective.worst)
        self._intake = min(INTAKE * support(self.bracket.whole) + LEAST_INTAKE, problem.d // 8 + 1)
        self._active = np.unique(settings.rng.integers(problem.d, size=self._intake))
        self._inner: MixedSearch | ConstrainedSearch | None = None
        self._start, self.method = Candidate(""), "presolve"
        self._priced = self.bracket.dual  # the working set's duals that were last passed on
        self._choose_first_set()
        self._support = self._active  # the variables of `_inner`

    @staticmethod
    def suits(problem: Formulation, start: Candidate | None) -> bool:
        """Whether the rows are elsewhere, far more than will be used, and not shifted."""
        program = Program(problem.blocks + problem.information, problem.d)
        if Shards.source(program) is None or problem.frame.shift is not None:
            return False
        used = 0 if start is None or start.x is None else np.count_nonzero(start.x)
        return bool(problem.d > CROWDING * max(support(program), used))

    def start_from(self, start: Candidate) -> None:
        """Put a warm start's variables into the working set, and start the first round from it."""
        if start.x is not None:
            self._active, self._start = np.union1d(self._active, np.flatnonzero(start.x)), start

    def iterations(self, method: Proposer) -> Iterator[float]:
        """Run the rounds, and yield the gap that is claimed on the working set at each iteration.

        The whole problem's gap is estimated as the set's gap, plus the excess over 1 of the best
        ratio outside the set. Each set is solved to a share of the last such estimate.
        """
        tol, stall = self._settings.tol, Stall(IDLE_ROUNDS)
        aim, due, claimed = max(FIRST_GAP, tol / 2), 1.0, math.inf
        while not stall.is_over and (inner := self._begin_round(aim)) is not None:
            for claimed in inner.iterations(method):
                self.method = inner.method
                yield claimed
                if inner.bracket.verdict(aim):
                    break
            inner.conclude()
            is_feasible = inner.bracket.verdict(aim) != Status.INFEASIBLE
            best = self._enlarge([*inner.bracket.dual.duals, np.full(1, float(is_feasible))])
            gap = relative_gap(*inner.bracket.bounds()) if is_feasible else math.inf
            stall.note(gap := gap + max(best - 1, 0.0))
            if gap <= max(due, tol):
                self.certify()
                due = gap / PROOF_PACE
            yield claimed
            aim = min(max(GAP_SHARE * gap, tol / 2), aim)

    def _choose_first_set(self) -> None:
        """Add to the random sample the rows that are best by leverage, and any that it lacks.

        It lacks rows while its covering terms have a null space that other rows reach into.
        """
        whole = self.bracket.whole
        sample = whole.columns(self._active)
        self._enlarge([inverse_dual(block, sample) for block in sample.blocks])
        for block in (block for block in whole.covering if block.operator.is_streamed):
            rank = -1
            while True:
                terms, ones = block.operator.columns(self._active), np.ones(len(self._active))
                null = null_space(terms.matrix(ones), whole.prover, Summed(terms, ones, ones > 0))
                if null.basis is None or len(null.keep) <= rank:
                    break
                rank, missed = len(null.keep), densified(null.basis)
                self._enlarge([missed if b is block else b.zero_dual() for b in whole.blocks])

    def _begin_round(self, aim: float) -> MixedSearch | ConstrainedSearch | None:
        """A search on the working set to the gap `aim`; None if that set's problem is refused."""
        try:
            part = self._problem.columns(self._active)
            inner = self._search_for(part, replace(self._settings, tol=aim))
        except ValueError:
            return None
        if self._start.x is not None:
            inner.start_from(replace(self._start, x=self._start.x[self._active]))
        self._inner, self._start, self._support = inner, Candidate(""), self._active
        return inner

    def _enlarge(self, duals: list[Array]) -> float:
        """Add the outside variables with the greatest ⟨Cᵢ, Z⟩/⟨Pᵢ, Y⟩, and return the greatest."""
        shards = Shards.of(self.bracket.whole)
        assert shards is not None
        given = duals[: len(self.bracket.whole.blocks)], self._intake, self._active
        variables, ratios = map(np.concatenate, zip(*shards.visit(_entering, given), strict=True))
        self._active = np.union1d(self._active, variables[np.argsort(-ratios)[: self._intake]])
        return float(ratios.max())

    def certify(self) -> None:
        """Prove the working set's best iterates, and then what they give for the whole problem.

        New duals are priced on all the rows. The point keeps its proof, but one with a violation
        counts only once it is proved that the whole problem has no strictly feasible point.
        """
        if self._inner is None:
            return
        self._inner.certify()
        inner, whole = self._inner.bracket, self.bracket
        inner.settle()
        if inner.dual is not self._priced and inner.verdict(0.0) != Status.INFEASIBLE:
            self._priced = inner.dual
            whole.offer(Candidate(self.method, duals=inner.dual.duals.copy))
        if inner.no_room is not None and isinstance(whole, ConstrainedBracket):
            whole.offer_no_room(inner.no_room)
        is_allowed = inner.primal.violation == 0 or whole.no_room is not None
        if is_allowed and self._problem.objective.is_better(inner.primal.value, whole.primal.value):
            whole.keep_point(replace(inner.primal, support=self._support))

    def conclude(self) -> None:
        """Prove all that the working set can give, even if no round has begun."""
        if (inner := self._inner or self._begin_round(self._settings.tol)) is not None:
            inner.conclude()
            self.certify()


def _dual_bracket(problem: Formulation, prover: Prover, tol: float) -> Bracket:
    """The kind of bracket that the problem's objective needs."""
    if problem.criterion is not None:
        return CriterionBracket(problem, problem.criterion, prover, tol)
    if problem.is_constrained:
        return LagrangeBracket(problem, prover, tol)
    return MixedBracket(problem, problem.program(prover), tol)


def _entering(
    shard: Program, start: int, given: tuple[list[Array], int, Array]
) -> tuple[Array, Array]:
    """A shard's best variables outside the working set, and their ratios ⟨Cᵢ, Z⟩/⟨Pᵢ, Y⟩.

    `given` is (the duals, how many to return, the working set). The shard's first index is `start`.
    """
    duals, count, active = given
    ratios = gains(shard.prices(duals))
    ratios[active[(active >= start) & (active < start + shard.d)] - start] = -math.inf
    best = np.argpartition(-ratios, min(count, shard.d - 1))[:count]
    return best + start, ratios[best]
