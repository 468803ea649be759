"""The table of methods, and the order in which `auto` tries them."""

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

# A first-order method has found the variables that matter by this gap. It has missed some, so the
# interior method then runs about this many times.
SUPPORT_GAP, SUPPORT_ROUNDS = 3e-2, 2
# The interior method has broken down, rather than run out of digits, if it ends above this gap.
BREAKDOWN_GAP = 1e-4
# A method may overrun the next one's estimate by this factor, and by twice that if it is within
# this many tolerances of finishing.
OVERRUN, NEARLY_DONE = 1.2, 2.5
# Loading Numba takes as long as this many dense flops. The interior method does without it, which
# counts where a process ends after one solve.
LOADING_WORK = 3e10
is_only_solve = ContextVar("is_only_solve", default=False)

Enough = Callable[[float, float, Candidate], bool]
"""Whether to hand over, after so many iterations, at this gap and with this latest point."""


class _Queue:
    """The methods that apply and have not yet run. Each is estimated only if that matters."""

    def __init__(self, program: Program, tol: float) -> None:
        self._program, self._tol = program, tol
        self._left = [method for method in TABLE if method.applies(program)]
        self.pace: Callable[[Method], Pace] = cache(lambda method: method.pace(program, tol))

    def _cheapest(self, test: Callable[[Method], object]) -> Method | None:
        offers = [m for m in self._left if test(m) and self.pace(m).work < math.inf]
        return min(offers, key=lambda method: self.pace(method).work, default=None)

    def first(self) -> Method:
        if interior.is_unbeatable(self._program, self._tol):
            return interior.METHOD
        blocks, crowded = self._program.matrix_blocks, is_crowded(self._program)
        needs_kernels = is_only_solve.get() and any(block.is_sparse for block in blocks)
        if needs_kernels and self.pace(interior.METHOD).work < LOADING_WORK:
            return interior.METHOD
        special = self._cheapest(lambda method: method.needs)
        return special or self._cheapest(lambda m: not (m.is_direct and crowded)) or self._left[0]

    def after(self, method: Method) -> Method | None:
        """The one whose estimate limits `method`. The last resort is the first in the table."""
        self._left.remove(method)
        direct = None if method.is_direct else self._cheapest(lambda other: other.is_direct)
        if direct is not None and not method.is_erratic:
            return direct
        resort = TABLE[0] if TABLE[0] in self._left and self._program.matrix_blocks else None
        return self._cheapest(lambda _: True) or resort

    def enough(self, method: Method, following: Method) -> Enough:
        tol, allowed = self._tol, OVERRUN * self.pace(following).work / self.pace(method).step
        return lambda done, gap, _: done > allowed * (2 if gap < NEARLY_DONE * tol else 1)

    def narrows(self, method: Method, done: float, gap: float, last: Candidate) -> bool:
        """Whether the interior method would now finish sooner, on the variables that matter."""
        program, tol, pace = self._program, self._tol, self.pace(method)
        size = sifting.ROOM * int(sifting.used(last).sum())
        is_known = gap <= SUPPORT_GAP or done > 2 * pace.iterations
        if not is_known or gap < NEARLY_DONE * tol or 2 * size > program.d:
            return False
        work = SUPPORT_ROUNDS * interior.pace(program, tol, size).work
        return work < max(pace.iterations, done / OVERRUN) * pace.step


def first_choice(program: Program, tol: float) -> str:
    """The method that `auto` starts with."""
    return _Queue(program, tol).first().name


def direct_choice(method: Proposer, program: Program, tol: float) -> str:
    """The name of the method that takes a constrained program as it is, or "" if none should."""
    able = interior.METHOD, augmented.METHOD
    if method is auto and (method := _Queue(program, tol).first()) not in able:
        method = augmented.METHOD if augmented.pace(program, tol).work < math.inf else method
    return next((own.name for own in able if own is method), "")


def auto(program: Program, settings: Settings) -> Candidates:
    if sifting.pays(program):
        return sifting.sifted(program, settings, _in_turn)
    return _in_turn(program, settings)


def _in_turn(program: Program, settings: Settings) -> Candidates:
    """A method that was cut short goes on once the others have failed."""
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
    """A method's candidates, in stretches. `last` is the latest with a point and duals."""

    def __init__(self, candidates: Candidates) -> None:
        self._candidates, self._done, self._lower, self._upper = candidates, 0, 0.0, math.inf
        self.last: Candidate | None = None

    @property
    def gap(self) -> float:
        return self._upper / self._lower - 1 if self._lower > 0 else math.inf

    def until(self, *tests: Enough) -> Candidates:
        """Until one of the tests finds that it is enough."""
        new = self.last
        while new is None or not any(test(self._done, self.gap, new) for test in tests):
            if (found := next(self._candidates, None)) is None:
                return
            yield found
            new = found if found.x is not None and found.duals is not None else None
            self._lower, self._upper = max(self._lower, found.lower), min(self._upper, found.upper)
            self._done, self.last = self._done + 1, new or self.last


METHODS: dict[str, Proposer] = {"auto": auto} | {method.name: method for method in TABLE}
