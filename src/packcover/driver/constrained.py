"""A linear objective under both packing (⪯) and covering (⪰) constraints.

Scaling cannot make a point feasible here. What the methods solve best is the mixed problem: the
least μ such that some x ≥ 0 meets the covering bounds and μ times the packing bounds. A point's
level is its own μ. So μ > 1 means infeasible, μ < 1 that there is room (Slater's condition holds),
and μ = 1 that there is none, as with an equation. In that case a point may exceed the packing
bounds by a small share, its violation, and the result says so.

`interior` takes the objective directly, and so does `augmented` from a strictly feasible point.
What they leave open, and every other method, takes a short sequence of mixed problems, or stages.
Each has the objective as one more constraint, at a target t. Its duals give a Lagrangian bound,
which is Newton's step for the t at which μ = 1. Its point is feasible once t is past that, or once
it is mixed with a strictly feasible one.

A bracket proves the points and duals that it is offered, and keeps the best as `primal` and `dual`.
A stage's bracket has bounds on μ as `lower` and `upper`. The whole problem's has `no_room` once
duals prove μ ≥ 1 − NO_ROOM. `Candidate(method, x, μ, t)` claims that x meets μ times the packing
bounds and t times the covering ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..certificate.bracket import Bracket
from ..certificate.faces import NEGLIGIBLE
from ..certificate.lagrange import LagrangeBracket
from ..linalg.arrays import Array
from ..linalg.definite import Prover
from ..methods.auto.choice import METHODS, auto, direct_choice
from ..model.formulation import Formulation
from ..model.program import Candidate, Proposer, Settings
from ..reductions.caps import idle_caps
from ..reductions.equations import equation_duals
from ..reductions.presolve import Presolve
from ..result import MOST_VIOLATION, NO_ROOM
from .mixed import MixedSearch

# The first stage for feasibility, and that for the objective alone, stop at max(tol, ROUGH_GAP).
ROUGH_GAP = 1e-2
# A stage may stop once upper − lower ≤ DECISIVE_SHARE·max(lower − 1, 5·(1 − upper)).
DECISIVE_SHARE = 0.1
# The second stage for feasibility stops at the gap CLOSER_SHARE·tol, and the last at FINEST_GAP.
CLOSER_SHARE, FINEST_GAP = 1e-3, 1e-9
# A violation ≤ VIOLATION_SHARE·tol that last halved at iteration k is accepted at 2k + STANDSTILL.
VIOLATION_SHARE, STANDSTILL = 1e-2, 50
# A direct method's claims are proved at the gaps FIRST_PROOF_GAP/PROOF_PACEᵏ, for k = 0, 1, ….
FIRST_PROOF_GAP, PROOF_PACE = 0.3, 30.0
# A direct method aims at the gap MIXED_SHARE·tol, since mixing its point costs the rest.
MIXED_SHARE = 0.1
# A direct method never reaches a cost of 0, and is stopped at VANISHED times its first cost.
VANISHED = 1e-30
# The search ends after IDLE_TARGETS targets in a row have not narrowed the bounds.
IDLE_TARGETS = 3

Stage = Generator[float, None, Bracket]
Enough = Callable[[float, float], bool]
"""Whether a stage may stop, given its proved lower and upper bound on μ."""


class ConstrainedSearch:
    """Runs the stages, and passes what each one proves to `bracket`, which holds the best bounds.

    Its generators yield once for each iteration of a method: the gap that is claimed for the stage.
    """

    def __init__(self, problem: Formulation, settings: Settings, prover: Prover) -> None:
        self._problem, self._settings, self._prover = problem, settings, prover
        self.bracket = LagrangeBracket(problem, prover, settings.tol)
        self.method = "presolve"
        # Upper bounds on x, if the packing constraints are only caps that cannot bind.
        self._caps = None if problem.objective.maximise else idle_caps(self.bracket.program)
        # The point with the least level so far, and that level.
        self._inside: tuple[Array, float] | None = None
        self._start: Array | None = None
        # Gives the direct method's last iterate in the problem's variables, if it is unproved.
        self._held: Callable[[], Candidate] | None = None
        self._running: MixedSearch | None = None  # of the stage that is under way

    def start_from(self, start: Candidate) -> None:
        """Prove what a warm start offers, and start every stage from its point."""
        self.bracket.offer(start)
        self._start, self.method = start.x, start.method

    def certify(self) -> None:
        """Prove the direct method's latest iterate, and the running stage's best ones.

        The iterate's x is scaled to cover. If it then packs to 1 + 2·FINEST_GAP or less, it may be
        accepted with that violation.
        """
        if self._held is not None:
            found, self._held = self._held(), None
            self.bracket.offer(replace(found, x=None))
            if found.x is not None and 0 < found.covering_level < math.inf:
                x, level = found.x / found.covering_level, replace(found, value=None).upper
                self._offer_point(x, level)
                if 1 < level <= 1 + 2 * FINEST_GAP:
                    self._allow(x, level)
        if self._running is not None:
            self._running.certify()
            self._pass_on(self._running)

    def conclude(self) -> None:
        """Prove all that is left. With no feasible point, accept a violation if one is allowed."""
        if self._held is not None:
            self.certify()
        if self._running is not None and not self.bracket.verdict(self._settings.tol):
            self._running.conclude()
            self._pass_on(self._running)
            if self.bracket.primal.x is None and self._inside is not None:
                self._allow(*self._inside)

    def iterations(self, method: Proposer) -> Iterator[float]:
        """Go through the steps that the problem needs, and yield a claimed gap at each iteration.

        If the packing constraints are only caps that cannot bind, they are dropped. Otherwise a
        direct method runs where one suits, and feasibility is decided. If a gap remains, the
        objective is solved under only the constraints that oppose it, for a first bound, and then
        come the targets.
        """
        problem, tol = self._problem, self._settings.tol
        one_side = [block for block in problem.blocks if block.packing == self.bracket.maximise]
        relaxed = Formulation(one_side, problem.d, problem.objective)
        if self._caps is not None:
            yield from self._stage(relaxed, method, tol)
            return
        if (duals := equation_duals(self.bracket.program)) is not None:
            self.bracket.offer_no_room(duals)
        presolve, name = Presolve(self.bracket.direct, self.bracket.whole_faces), ""
        if presolve.program is not None:
            name = direct_choice(method, presolve.program, tol)
        if name == "interior":
            yield from self._direct(presolve, name)
        yield from self._find_room(method)
        if name == "augmented" and self._inside is not None and 0 < self._inside[1] < 1:
            yield from self._direct(presolve, name)
        if self.bracket.primal.x is not None and not self.bracket.verdict(tol):
            rough = max(tol, ROUGH_GAP)
            yield from self._stage(relaxed, method, rough, _within(rough))
            yield from self._follow_targets(method)

    def _direct(self, presolve: Presolve, name: str) -> Iterator[float]:
        """Run the method `name` on the presolved problem with its objective.

        `augmented` starts from the strictly feasible point. An iterate is proved whenever the
        claimed gap has fallen by PROOF_PACE, or if its bounds cross, which suggests that no x is
        feasible.
        """
        assert presolve.program is not None
        bracket, tol, start = self.bracket, self._settings.tol, None
        if name != "interior" and self._inside is not None:
            x, level = self._inside
            start = presolve.reduce_point(x / math.sqrt(level))
        due, settings = FIRST_PROOF_GAP, replace(self._settings, tol=MIXED_SHARE * tol, start=start)
        vanished, gap = 0.0, math.inf
        for candidate in METHODS[name](presolve.program, settings):
            if candidate.x is not None:
                self._held = partial(presolve.lift, candidate)
                gap = bracket.gap_between(max(candidate.lower, bracket.lower), candidate.upper)
                is_reached = candidate.packing_level <= 1 + FINEST_GAP or start is not None
                if (is_reached and gap <= max(due, tol)) or candidate.lower > 2 * candidate.upper:
                    self.certify()
                    due = gap / PROOF_PACE
            self.method = name
            yield gap
            if not vanished and math.isfinite(candidate.upper):
                vanished = VANISHED * candidate.upper
            if candidate.upper < vanished:
                break
        self.certify()

    def _find_room(self, method: Proposer) -> Iterator[float]:
        """Solve the constraints' mixed problem at ever finer gaps, until μ is told apart from 1.

        That gives a proof of infeasibility or a strictly feasible point. Otherwise the duals prove
        that there is no room, and the best point is accepted with a violation.
        """
        tol, bracket = self._settings.tol, self.bracket
        mixed = Formulation(self._problem.blocks, self._problem.d)
        attempts = [(method, max(tol, ROUGH_GAP)), (method, CLOSER_SHARE * tol), (auto, FINEST_GAP)]
        for attempt in attempts:
            proposer, gap = attempt if bracket.no_room is None else (method, FINEST_GAP)
            tests = _decisive, _within(gap), self._reached(FINEST_GAP)
            inner = yield from self._stage(mixed, proposer, gap, *tests)
            if inner.lower > 1 or inner.upper < 1 - NO_ROOM:
                return
            bracket.offer_no_room(inner.dual.duals)
            if gap <= FINEST_GAP:
                break
        if self._inside is not None:
            self._allow(*self._inside)

    def _reached(self, aim: float) -> Enough:
        """A stopping test for a stage, which can hold only once it is proved that there is no room.

        It holds if the violation, upper − 1, is within `aim`, or is small and has stopped halving.
        """
        iterations, halved, least = 0, 0, math.inf

        def enough(lower: float, upper: float) -> bool:
            """Count an iteration, note whether the violation has halved, and apply the test."""
            nonlocal iterations, halved, least
            iterations += 1
            if upper - 1 < least / 2:
                halved, least = iterations, upper - 1
            is_small = upper - 1 <= VIOLATION_SHARE * self._settings.tol
            rests = is_small and iterations > 2 * halved + STANDSTILL
            return self.bracket.no_room is not None and (upper - 1 <= aim or rests)

        return enough

    def _allow(self, x: Array, level: float) -> None:
        """If Slater's condition provably fails, relax the packing bounds by twice x's violation.

        x meets the covering bounds, and `level` times the packing bounds. It is then offered as a
        feasible point. The relaxation is never more than the tolerance.
        """
        bracket, tol = self.bracket, min(self._settings.tol, MOST_VIOLATION)
        if bracket.no_room is not None and level <= 1 + tol:
            wanted = min(2 * max(level - 1, FINEST_GAP), tol)
            bracket.allowed_violation = max(bracket.allowed_violation, wanted)
            bracket.offer(Candidate(self.method, x, level, 1.0))

    def _rule_out_zero(self, method: Proposer) -> Generator[float, None, bool]:
        """Whether it is proved that no x of cost 0 is feasible. Any that is found is offered.

        Only a cost of exactly 0 closes a relative gap to the bound 0. So this solves the mixed
        problem on the variables that cost nothing, whose μ is 1 if that face has no interior.
        """
        problem, bracket = self._problem, self.bracket
        face = Formulation([*problem.blocks, *problem.objective.blocks(0.0)], problem.d)
        for proposer, gap in ((method, CLOSER_SHARE * self._settings.tol), (auto, NEGLIGIBLE)):
            if bracket.verdict(self._settings.tol):
                break
            inner = yield from self._stage(face, proposer, gap, _decisive, _within(gap))
            if inner.lower > 1 + bracket.primal.violation:
                return True
            if inner.primal.x is not None and gap == NEGLIGIBLE:
                bracket.offer_on_boundary(inner.primal.x)
                self._allow(inner.primal.x, inner.upper)
        return False

    def _follow_targets(self, method: Proposer) -> Iterator[float]:
        """Solve mixed problems with the objective held to a target, until the gap closes or stalls.

        Each target lies tol/2 beyond the dual bound, or halfway to the best value if the last one
        moved nothing. A relative error ε in μ moves the objective by about (1 + sensitivity)·ε,
        which sets the stage's gap. The sensitivity comes from the objective's share of the last
        stage's duals.
        """
        problem, bracket, tol = self._problem, self.bracket, self._settings.tol
        idle, sensitivity = 0, 1.0
        is_zero_possible = bracket.dual.bound == problem.frame.offset == 0 and not bracket.maximise
        if is_zero_possible and not (yield from self._rule_out_zero(method)):
            return
        while idle < IDLE_TARGETS and not bracket.verdict(tol) and math.isfinite(bracket.bound):
            before, frame, bound = bracket.bounds(), problem.frame, bracket.dual.bound
            step = tol / 2 * abs(bound + frame.offset / frame.gain)
            if idle or not step:  # Newton's step has nothing to go on
                step = max(abs(bracket.primal.value - bound) / 2, step)
            target = bound + (-min(step, bound / 2) if problem.objective.maximise else step)
            mixed = Formulation([*problem.blocks, *problem.objective.blocks(target)], problem.d)
            gap = min(step / target if step and target else tol, tol) / (2 + 2 * sensitivity)
            gap, allowed = max(gap / 4**idle, FINEST_GAP / 10), bracket.allowed_violation
            tests = _decisive, self._reached(allowed)
            inner = yield from self._stage(mixed, method, min(gap, allowed / 2 or gap), *tests)
            if inner.primal.x is not None and inner.lower <= 1 + allowed < inner.upper:
                self._allow(inner.primal.x, inner.upper)
            idle = 0 if bracket.bounds() != before else idle + 1
            share = float(inner.dual.duals[-1][0]) * target  # the objective's part in μ
            sensitivity = 1 / share - 1 if 0 < share < 1 and inner.lower > 1 else 1.0

    def _stage(self, problem: Formulation, method: Proposer, gap: float, *tests: Enough) -> Stage:
        """Solve `problem`, which scaling makes feasible, and pass on each bound that is proved.

        The method aims at `gap`, and runs until it ends or one of the `tests` holds for the
        proved bounds on μ. This yields once for each iteration, and returns the stage's bracket.
        """
        search = MixedSearch(problem, replace(self._settings, tol=gap), self._prover, watched=True)
        inner, passed = search.bracket, (0.0, math.inf)
        if self._start is not None:
            search.start_from(Candidate(self.method, self._start))
        self._running = search
        for claimed in search.iterations(method):
            if passed != (inner.lower, inner.upper):
                passed = inner.lower, inner.upper
                self._pass_on(search)
            self.method = search.method
            yield claimed
            if any(test(*passed) for test in tests):
                break
        else:
            search.conclude()
            self._pass_on(search)
        self._running = None
        return inner

    def _pass_on(self, search: MixedSearch) -> None:
        """Offer a stage's best duals and point to the whole problem's bracket.

        A constraint that the stage lacks gets a zero dual. The dual of the stage's objective or
        target goes last, as the objective's weight. If caps were dropped, the point is clipped to
        them.
        """
        inner, constraints = search.bracket, self._problem.blocks
        found = dict(zip(inner.program.blocks, inner.dual.duals, strict=True))
        duals = [found.pop(block, block.zero_dual()) for block in constraints]
        duals.append(next(iter(found.values()), np.ones(1)))
        self.bracket.offer(Candidate(self.method, duals=lambda: duals, lower=inner.lower))
        if (x := inner.primal.x) is None:
            return
        if self._caps is not None:
            self.bracket.offer(Candidate(self.method, np.minimum(x, self._caps)))
        elif search.has_objective:
            self.bracket.offer(Candidate(self.method, x))
        else:
            self._offer_point(x, inner.upper)

    def _offer_point(self, x: Array, level: float) -> None:
        """Offer an x that meets the covering bounds, and `level` times the packing bounds.

        The point with the least level so far is remembered. If x is infeasible and that point is
        strictly feasible, the convex combination of the two whose level is just below 1 is offered
        instead.
        """
        if self._inside is None or level < self._inside[1]:
            self._inside = x, level
        inside, room = self._inside
        if level > 1 + self.bracket.allowed_violation:
            if room >= 1:
                if level <= 1 + FINEST_GAP:  # it may be on the boundary exactly
                    self.bracket.offer(Candidate(self.method, x, level, 1.0))
                return
            aim = 1 - min(1e-3 * (level - 1), (1 - room) / 2)
            share = (level - aim) / (level - room)
            x, level = (1 - share) * x + share * inside, aim
        self.bracket.offer(Candidate(self.method, x, level, 1.0))


def _within(gap: float) -> Enough:
    """The stopping test upper ≤ lower·(1 + gap)."""
    return lambda lower, upper: upper <= lower * (1 + gap)


def _decisive(lower: float, upper: float) -> bool:
    """Whether the bounds on μ are close together, compared with their distance from 1."""
    return upper - lower <= DECISIVE_SHARE * max(lower - 1, 5 * (1 - upper))
