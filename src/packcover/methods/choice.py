"""The methods by name, and `auto`: the cheapest by estimate, with the next in reserve."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import replace

from ..program import Candidate, Candidates, Method, Program, Settings
from . import costs, sifting
from .bisection import mmw
from .conic import ConicForm
from .handover import interior_on_support
from .highs import highs
from .interior import interior
from .interior_small import is_small
from .lowrank import applies as suits_lowrank
from .lowrank import lowrank
from .pdhg import pdhg
from .potential import potential

# `lowrank` beats the interior method from this side on, down to this tolerance, and at any
# tolerance where the interior method would take this many flops (about a minute).
LOWRANK_SIDE, LOWRANK_TOL, PATIENT_WORK = 60, 1e-5, 4e12
# HiGHS is the faster on a linear program up to this many entries; or, below this tolerance, this
# many.
SIMPLEX_ENTRIES, SIMPLEX_TOL, TIGHT_SIMPLEX_ENTRIES = 3000, 1e-7, 100_000
# A working set is worth finding if the variables outnumber the expected support by this factor
# and their terms take this many flops. The potential method finds it, by this gap.
CROWDED, CROWDED_WORK, SUPPORT_GAP = 3.5, 3e6, 5e-2
# The potential method may overrun the interior method's estimate by this factor, and by twice
# that if it is within this many tolerances of finishing.
OVERRUN, NEARLY_DONE = 1.2, 2.5


def first_choice(program: Program, tol: float) -> str:
    """The method that `auto` starts with."""
    if (program.matrix_blocks or tol >= SIMPLEX_TOL) and is_small(ConicForm(program)):
        return "interior"
    if not program.matrix_blocks:
        entries = sum(block.rows.entries.size for block in program.blocks)
        simplex = entries <= (SIMPLEX_ENTRIES if tol >= SIMPLEX_TOL else TIGHT_SIMPLEX_ENTRIES)
        return "highs" if simplex else "pdhg"
    interior_work = costs.interior_work(program, tol)
    if suits_lowrank(program) and program.covering[0].n >= LOWRANK_SIDE:
        return "lowrank" if tol >= LOWRANK_TOL or interior_work > PATIENT_WORK else "interior"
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
        yield from _linear(program, settings, first)
        return
    if first == "interior":
        last = yield from _until(interior(program, settings), lambda *_: False)
        if last is None or last.gap > 1e-4:  # it broke down early; the potential needs no interior
            yield from potential(program, settings)
        return
    fits = costs.interior_work(program, settings.tol) < math.inf
    if first == "lowrank":
        yield from lowrank(program, settings)
        yield from (interior if fits else potential)(program, settings)
    else:
        last = yield from _until(
            potential(program, settings), _enough_potential(program, settings.tol)
        )
        if (
            fits
            and last is not None
            and last.x is not None
            and last.duals is not None
            and _is_crowded(program)
        ):
            yield from interior_on_support(program, settings, last.x, last.duals())
        if fits:
            yield from interior(program, replace(settings, start=None))


def _linear(program: Program, settings: Settings, first: str) -> Candidates:
    if first != "highs":
        yield from METHODS[first](program, settings)
    yield from highs(program, settings)
    if first != "pdhg":
        yield from pdhg(program, settings)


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
