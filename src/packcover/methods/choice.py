"""The methods by name, and `auto`: the cheapest by estimate, with the next in reserve."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import replace

from ..program import Candidate, Candidates, Method, Program, Settings
from . import costs, sifting
from .bisection import mmw
from .conic import ConicForm
from .halpern import PERIOD
from .handover import interior_on_support
from .highs import highs
from .interior import interior
from .interior_small import is_small
from .lowrank import applies as suits_lowrank
from .lowrank import lowrank
from .pdhg import pdhg
from .potential import potential

# `lowrank` beats the interior method from this side on. It hands over once it has taken this share
# of that method's estimate.
LOWRANK_SIDE, LOWRANK_SHARE = 60, 0.5
# HiGHS is the faster on a linear program up to this many entries, below this tolerance.
SIMPLEX_ENTRIES, SIMPLEX_TOL = 3000, 1e-7
# `pdhg` hands over once it has run this many periods, and visited this many entries times the cube
# of the program's shorter side: about what HiGHS takes when its factors fill in.
PDHG_PERIODS, PDHG_VISITS_PER_CUBE = 300, 2.0
# A working set is worth finding if the variables outnumber the expected support by this factor
# and their terms take this many flops. The potential method finds it, by this gap.
CROWDED, CROWDED_WORK, SUPPORT_GAP = 3.5, 3e6, 5e-2
# The interior method has broken down, rather than run out of digits, if it ends above this gap.
BREAKDOWN_GAP = 1e-4
# The potential method may overrun the interior method's estimate by this factor, and by twice
# that if it is within this many tolerances of finishing.
OVERRUN, NEARLY_DONE = 1.2, 2.5


def first_choice(program: Program, tol: float) -> str:
    """The method that `auto` starts with."""
    if (program.matrix_blocks or tol >= SIMPLEX_TOL) and is_small(ConicForm(program)):
        return "interior"
    if not program.matrix_blocks:
        return "highs" if tol < SIMPLEX_TOL and _entries(program) <= SIMPLEX_ENTRIES else "pdhg"
    if suits_lowrank(program) and program.covering[0].n >= LOWRANK_SIDE:
        return "lowrank"
    interior_work = costs.interior_work(program, tol)
    potential_work = costs.potential_iterations(program, tol) * costs.potential_step_work(program)
    return "potential" if potential_work < interior_work or _is_crowded(program) else "interior"


def _is_crowded(program: Program) -> bool:
    work = sum(block.operator.work for block in program.blocks)
    return program.d > CROWDED * costs.support(program) and work > CROWDED_WORK


def auto(program: Program, settings: Settings) -> Candidates:
    if sifting.pays(program):
        yield from sifting.sifted(program, settings, _in_memory)
    else:
        yield from _in_memory(program, settings)


def _in_memory(program: Program, settings: Settings) -> Candidates:
    first = first_choice(program, settings.tol)
    if not program.matrix_blocks:
        return _linear(program, settings, first)
    return _OPENINGS[first](program, settings)


def _interior_first(program: Program, settings: Settings) -> Candidates:
    last = yield from _until(interior(program, settings), lambda *_: False)
    if last is None or last.gap > BREAKDOWN_GAP:  # the potential needs no interior
        yield from potential(program, settings)


def _lowrank_first(program: Program, settings: Settings) -> Candidates:
    interior_work = costs.interior_work(program, settings.tol)
    yield from lowrank(program, settings, LOWRANK_SHARE * interior_work)
    yield from (interior if interior_work < math.inf else potential)(program, settings)


def _potential_first(program: Program, settings: Settings) -> Candidates:
    last = yield from _until(potential(program, settings), _enough_potential(program, settings.tol))
    if costs.interior_work(program, settings.tol) == math.inf:
        return
    if last is not None and last.x is not None and last.duals and _is_crowded(program):
        yield from interior_on_support(program, settings, last.x, last.duals())
    yield from interior(program, replace(settings, start=None))


_OPENINGS = {"interior": _interior_first, "lowrank": _lowrank_first, "potential": _potential_first}


def _entries(program: Program) -> int:
    return sum(block.rows.csr.nnz for block in program.blocks)


def _linear(program: Program, settings: Settings, first: str) -> Candidates:
    if first == "interior":
        yield from interior(program, settings)
    steps = pdhg(program, settings)
    if first == "pdhg":
        side = min(program.d, sum(block.n for block in program.blocks))
        allowed = PDHG_PERIODS + PDHG_VISITS_PER_CUBE * side**3 / (PERIOD * _entries(program))
        yield from _until(steps, lambda iterations, _: iterations > allowed)
    yield from highs(program, settings)
    yield from steps


def _enough_potential(program: Program, tol: float) -> Callable[[int, float], bool]:
    """When, by iterations and gap, the interior method should take over."""
    step, interior_work = costs.potential_step_work(program), costs.interior_work(program, tol)
    if _is_crowded(program) and interior_work < math.inf:
        interior_work = costs.interior_work(program, tol, costs.support(program))
        if costs.potential_iterations(program, tol) * step > interior_work:
            return lambda iterations, gap: gap <= SUPPORT_GAP or iterations > 1000
        interior_work = max(interior_work, 2 * costs.potential_iterations(program, tol) * step)
    allowed = OVERRUN * interior_work / step
    return lambda iterations, gap: iterations > allowed * (2 if gap < NEARLY_DONE * tol else 1)


def _until(
    candidates: Candidates, enough: Callable[[int, float], bool]
) -> Generator[Candidate, None, Candidate | None]:
    """Pass candidates on until `enough(iterations, gap)`; returns the last complete one."""
    last, lower, upper = None, 0.0, math.inf
    for iterations, candidate in enumerate(candidates, 1):
        yield candidate
        lower, upper = max(lower, candidate.lower), min(upper, candidate.upper)
        if candidate.duals is not None:
            last = candidate
            if enough(iterations, upper / lower - 1 if lower > 0 else math.inf):
                break
    return last


METHODS: dict[str, Method] = {
    "auto": auto,
    "potential": potential,
    "interior": interior,
    "lowrank": lowrank,
    "pdhg": pdhg,
    "highs": highs,
    "mmw": mmw,
}
