"""The table of methods, and the order in which `auto` tries them.

Each `Method` estimates its own cost as a `Pace`: iterations, and the time of a `step`, whose
product is its `work`. Times are counted in the flops of a dense matrix product. A direct method
(`interior`, `highs`) reaches high accuracy in a predictable time, and so limits how long the others
may run.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from functools import cache, partial

from ...model.program import Candidate, Candidates, Program, Proposer, Settings
from .. import augmented, interior, linear, lowrank, mmw, potential
from ..method import Method, Pace
from ..working_set import is_crowded
from . import sifting

TABLE = (
    potential.METHOD,
    augmented.METHOD,
    interior.METHOD,
    lowrank.METHOD,
    linear.PDHG,
    linear.HIGHS,
    mmw.METHOD,
)

# At SUPPORT_GAP a first-order method has nearly identified the support. The interior method then
# needs about SUPPORT_ROUNDS runs on it, since a few variables are missing.
SUPPORT_GAP, SUPPORT_ROUNDS = 3e-2, 2
# If the interior method ends above this gap, it has broken down rather than run out of digits.
BREAKDOWN_GAP = 1e-4
# A method may take OVERRUN times the next one's estimate, or twice that if gap < NEARLY_DONE·tol.
OVERRUN, NEARLY_DONE = 1.2, 2.5
# Loading Numba takes as long as this many dense flops. The interior method needs no compiled
# kernels, which counts if the process ends after one solve, as `is_only_solve` says.
LOADING_WORK = 3e10
is_only_solve = ContextVar("is_only_solve", default=False)

Enough = Callable[[float, float, Candidate], bool]
"""Decides whether to stop a method, from its iterations, its gap and its latest candidate."""


class _Queue:
    """The methods that apply to a program and have not yet run, with their costs on demand."""

    def __init__(self, program: Program, tol: float) -> None:
        self._program, self._tol = program, tol
        self._left = [method for method in TABLE if method.applies(program)]
        self.pace: Callable[[Method], Pace] = cache(lambda method: method.pace(program, tol))

    def _cheapest(self, test: Callable[[Method], object]) -> Method | None:
        """Return the remaining method of least finite work that passes `test`, or None."""
        offers = [m for m in self._left if test(m) and self.pace(m).work < math.inf]
        return min(offers, key=lambda method: self.pace(method).work, default=None)

    def first(self) -> Method:
        """Return the method to start with.

        That is `interior` for a small program, or if it would finish before Numba has loaded.
        Otherwise it is the cheapest specialised method (one that has `needs`), or else the cheapest
        of all. If few of the variables will be used, a first-order method goes first to find them,
        unless `interior` takes under half its time.
        """
        if interior.is_unbeatable(self._program, self._tol):
            return interior.METHOD
        blocks, crowded = self._program.matrix_blocks, is_crowded(self._program)
        needs_kernels = is_only_solve.get() and any(block.is_sparse for block in blocks)
        if needs_kernels and self.pace(interior.METHOD).work < LOADING_WORK:
            return interior.METHOD
        first = self._cheapest(lambda method: method.needs) or self._cheapest(lambda _: True)
        if first is interior.METHOD and crowded:
            other = self._cheapest(lambda method: not method.is_direct)
            first = other if other and self.pace(other).work < 2 * self.pace(first).work else first
        return first or self._left[0]

    def after(self, method: Method) -> Method | None:
        """Remove `method` from the queue, and return the one to follow it, or None.

        A first-order method with a reliable estimate is followed by the cheapest direct one, and
        any other by the cheapest of all. The last resort is `potential`, the first in the table.
        """
        self._left.remove(method)
        direct = None if method.is_direct else self._cheapest(lambda other: other.is_direct)
        if direct is not None and not method.is_erratic:
            return direct
        resort = TABLE[0] if TABLE[0] in self._left and self._program.matrix_blocks else None
        return self._cheapest(lambda _: True) or resort

    def enough(self, method: Method, following: Method) -> Enough:
        """Return a test of whether `method` should hand over to `following`.

        It should once it has run for longer than `following` is expected to take. A method with a
        reliable estimate hands over sooner if its progress predicts that the rest would take that
        long.
        """
        tol, allowed = self._tol, OVERRUN * self.pace(following).work / self.pace(method).step
        history: list[tuple[float, float]] = []

        def is_enough(done: float, gap: float, _: Candidate) -> bool:
            """Return whether to stop a method that has taken `done` iterations to reach `gap`.

            The iterations that remain are predicted in two ways: from the rate at which the gap
            fell in the run's latter half, and from the method's estimate, scaled by how far off
            that was for this gap.
            """
            history.append((done, gap))
            if gap < NEARLY_DONE * tol:
                return done > 2 * allowed
            if done > allowed or gap > SUPPORT_GAP or method.is_erratic:
                return done > allowed
            halfway = min((old for at, old in history if 2 * at <= done), default=math.inf)
            fallen, to_fall = math.log(halfway / gap), math.log(gap / tol)
            is_stagnant = done > allowed / 4 and done / 2 * to_fall > allowed * fallen
            if is_stagnant and self._program.matrix_blocks:  # an LP's gap falls in bursts
                return True
            so_far = method.pace(self._program, gap).iterations
            return done * (self.pace(method).iterations - so_far) > allowed * so_far

        return is_enough

    def narrows(self, method: Method, done: float, gap: float, last: Candidate) -> bool:
        """Return whether to go on with the interior method, on the support of the candidate `last`.

        `method` has taken `done` iterations to reach `gap`. The support must be roughly known and
        well below all the variables, and solving on it must cost less than `method`'s whole run.
        """
        program, tol, pace = self._program, self._tol, self.pace(method)
        size = sifting.ROOM * int(sifting.used(last).sum())
        is_known = gap <= SUPPORT_GAP or done > 2 * pace.iterations
        if not is_known or gap < NEARLY_DONE * tol or 2 * size > program.d:
            return False
        work = SUPPORT_ROUNDS * interior.pace(program, tol, size).work
        return work < max(pace.iterations, done / OVERRUN) * pace.step


def first_choice(program: Program, tol: float) -> str:
    """Return the name of the method that `auto` starts with."""
    return _Queue(program, tol).first().name


def direct_choice(method: Proposer, program: Program, tol: float) -> str:
    """Return the name of the method that solves a constrained program without reformulation, or "".

    Such a program has an objective and constraints of both kinds. Only `interior` and `augmented`
    can take it, and `method` is the one that the user asked for.
    """
    able = interior.METHOD, augmented.METHOD
    if method is auto and (method := _Queue(program, tol).first()) not in able:
        method = augmented.METHOD if augmented.pace(program, tol).work < math.inf else method
    return next((candidate.name for candidate in able if candidate is method), "")


def auto(program: Program, settings: Settings) -> Candidates:
    """Yield candidates from the methods in turn, on a working set if d is very large."""
    if sifting.pays(program):
        return sifting.sifted(program, settings, _in_turn)
    return _in_turn(program, settings)


def _in_turn(program: Program, settings: Settings) -> Candidates:
    """Run the methods in the queue's order, until the caller is content or all have ended.

    A direct method runs to its end. A first-order one is interrupted when it overruns its
    successor's estimate, or when the interior method could finish on its support. It is resumed
    once all the others have failed. If `interior` runs out of digits below BREAKDOWN_GAP, no new
    method is started. A method with no limit on its time passes its last point to the next.
    """
    queue, unfinished = _Queue(program, settings.tol), []
    method: Method | None = queue.first()
    while method is not None:
        if method.is_direct:
            yield from (run := _Run(method(program, settings))).until()
            if program.matrix_blocks and run.last is not None and run.last.gap <= BREAKDOWN_GAP:
                if settings.tol < interior.FINEST_TOL:
                    return
                break
            method = queue.after(method)
            continue
        following = queue.after(method)
        work = math.inf if following is None else queue.pace(following).work
        is_limited = following is not None and (following.is_direct or method.is_erratic)
        enough = queue.enough(method, following) if following and is_limited else lambda *_: False
        unfinished.append(run := _Run(method(program, replace(settings, allowed_work=work))))
        if following is interior.METHOD:
            narrows = partial(queue.narrows, method)
            yield from run.until(enough, narrows)
            if run.last is not None and narrows(math.inf, run.gap, run.last):
                yield from sifting.on_support(program, settings, run.last, following)
        yield from run.until(enough)
        start = None if run.last is None or is_limited else run.last.x
        method, settings = following, replace(settings, start=start, start_duals=None)
    for run in unfinished:
        yield from run.until()


class _Run:
    """A method's stream of candidates, which can be interrupted and resumed.

    `last` is the latest candidate that has both a point and duals.
    """

    def __init__(self, candidates: Candidates) -> None:
        self._candidates, self._done, self._lower, self._upper = candidates, 0.0, 0.0, math.inf
        self.last: Candidate | None = None

    @property
    def gap(self) -> float:
        """The relative gap between the best bounds that the method has claimed."""
        return self._upper / self._lower - 1 if self._lower > 0 else math.inf

    def until(self, *tests: Enough) -> Candidates:
        """Yield candidates until the method ends or one of the `tests` says to stop.

        The tests are applied only at candidates that have both a point and duals.
        """
        new = self.last
        while new is None or not any(test(self._done, self.gap, new) for test in tests):
            if (found := next(self._candidates, None)) is None:
                return
            yield found
            new = found if found.x is not None and found.duals is not None else None
            self._lower, self._upper = max(self._lower, found.lower), min(self._upper, found.upper)
            self._done, self.last = self._done + 1 + found.extra_iterations, new or self.last


METHODS: dict[str, Proposer] = {"auto": auto} | {method.name: method for method in TABLE}
