"""The search for a `DetRoot` or a `TraceInverse`, which have a method of their own.

Under covering constraints the mixed problem is solved first. It asks for the least μ such that some
x meets the covering bounds and μ times the packing bounds. If μ < 1, some x is strictly feasible,
with the room 1 − μ. If μ > 1, none is feasible. If μ = 1 there is no room, as with an equation, and
the method's points are feasible only in the limit. They are moved onto the rows that are tight, and
the share by which they still exceed the packing bounds is stated in the result as the violation.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace
from itertools import islice

from ..certificate.bracket import Bracket
from ..certificate.criteria import CriterionBracket
from ..linalg.definite import Prover
from ..methods.auto.choice import METHODS, auto
from ..methods.interior.design.rounds import FEASIBLE_LEVEL, design
from ..model.formulation import Formulation
from ..model.program import Candidate, Candidates, Proposer, Settings
from ..reductions.criteria import CriterionPresolve
from ..reductions.equations import equation_duals
from ..reductions.presolve import Presolve
from ..result import MOST_VIOLATION, NO_ROOM
from .mixed import MixedSearch

# The mixed problem is solved to each of these gaps in turn, until it tells.
FEASIBILITY_GAPS = 1e-2, NO_ROOM / 10
# Without room, a point may have this violation. A greater one is the last resort.
AIMED_VIOLATION = 1e-9


class CriterionSearch(MixedSearch):
    """Runs the criteria's method, and has its best iterates proved as a mixed problem's are."""

    bracket: CriterionBracket
    _settings: Settings
    _outside: Candidate | None = None  # the last point that exceeds the packing bounds

    def _prepared(self, problem: Formulation, prover: Prover) -> tuple[Bracket, Presolve]:
        """The two parts that `MixedSearch` asks its subclass for when it is built.

        The bracket proves candidates and keeps the best bounds. The presolve makes the program that
        the methods see, with the criterion's information matrices, and lifts their candidates back.
        A stated equation proves that the constraints have no interior.
        """
        assert problem.criterion is not None
        bracket = CriterionBracket(problem, problem.criterion, prover, self._settings.tol)
        if bracket.program.covering and (duals := equation_duals(bracket.program)) is not None:
            bracket.offer_no_room(duals)
        self._allow(bracket, AIMED_VIOLATION)
        return bracket, CriterionPresolve(problem.criterion, bracket)

    def _allow(self, bracket: CriterionBracket, violation: float) -> None:
        """Let points exceed the packing bounds by this share, if there is provably no room."""
        if bracket.no_room is not None:
            bracket.allowed_violation = min(violation, self._settings.tol, MOST_VIOLATION)

    def candidates(self, method: Proposer) -> Candidates:
        """The design method's candidates, after deciding feasibility under any covering bounds."""
        if method not in (METHODS["auto"], METHODS["interior"]):
            raise ValueError('DetRoot and TraceInverse need method="auto" or "interior"')
        if (program := self.presolve.program) is None:
            return
        room, has_equation = 0.0, self.bracket.no_room is not None
        if self.bracket.program.covering and not has_equation:
            room = yield from self._find_room()
        yield from design(program, self._settings, room)
        self.certify()
        if has_equation and self.bracket.primal.x is None:  # perhaps none is feasible
            yield from self._find_room()

    def _find_room(self) -> Generator[Candidate, None, float]:
        """Solve the constraints' mixed problem roughly, and return the room max(1 − μ, 0).

        Some x then meets the constraints with the packing bounds multiplied by 1 − room, which lets
        the design method reach a feasible point. The proved point and duals go to the bracket,
        where they may show infeasibility or that there is no room. An empty candidate is yielded
        for each iteration, so that the limits apply. The inner search is `watched` so that it
        proves its bounds often.
        """
        bracket, program = self.bracket, self.bracket.program
        mixed = Formulation(program.blocks, program.d)
        for gap in FEASIBILITY_GAPS:
            settings = replace(self._settings, tol=gap, start=None, start_gap=math.inf)
            search = MixedSearch(mixed, settings, program.prover, watched=True)
            found = search.bracket
            for candidate in search.candidates(auto):
                search.consider(candidate)
                yield Candidate(candidate.method)
                has_half_the_room = 1 - found.upper > (1 - found.lower) / 2
                if found.lower > 1 or has_half_the_room or found.verdict(gap):
                    break
            search.conclude()
            proved = Candidate(search.method, found.primal.x, duals=found.dual.duals.copy)
            bracket.offer(replace(proved, lower=found.lower))
            if found.upper < 1 - NO_ROOM or bracket.verdict(0.0):
                return max(1 - found.upper, 0.0)
            bracket.offer_no_room(found.dual.duals)
        self._allow(bracket, AIMED_VIOLATION)
        return 0.0

    def consider(self, candidate: Candidate) -> float:
        """Keep the candidate if it claims to be the best yet, and return the claimed gap.

        A point that exceeds the packing bounds counts only if there is provably no room, and its
        packing level is at most FEASIBLE_LEVEL. Its duals count in any case.
        """
        if candidate.x is not None and candidate.packing_level > 1:
            self._outside = candidate
            if self.bracket.no_room is None or candidate.packing_level > FEASIBLE_LEVEL:
                candidate = replace(candidate, x=None, value=None)
        return super().consider(candidate)

    def _fall_back(self) -> None:
        """Make a last try for a bound that is still missing when the solve ends.

        The last point that exceeded the packing bounds is offered with the greatest violation that
        may be allowed, and then the method's first iterate.
        """
        bracket, program = self.bracket, self.presolve.program
        if bracket.upper == math.inf and self._outside is not None:
            self._allow(bracket, MOST_VIOLATION)
            bracket.offer(self.presolve.lift(self._outside))
        if program is not None and (bracket.upper == math.inf or bracket.lower == 0):
            for first in islice(design(program, self._settings), 1):
                bracket.offer(self.presolve.lift(first))
