"""The methods for matrix variables, and the order in which `auto` tries them."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..model.matrix_program import MatrixProgram
from ..result import relative_gap
from . import factored, highs, interior, splitting
from .iterate import Iterate
from .task import Method, Task

# A method starts from the last one's iterate if that has a gap of at most WARM_GAP.
WARM_GAP = 0.1
# A method may use the work that the next one expects, times OPTIMISM if that is of first order,
# since the estimates of those hold only for well-conditioned programs.
OPTIMISM = 5.0

METHODS = {
    method.name: method
    for method in [interior.METHOD, splitting.METHOD, factored.METHOD, highs.METHOD]
}


def ranked(program: MatrixProgram, tol: float) -> list[tuple[float, Method]]:
    """The methods that apply, with their expected work, the cheapest first.

    None follows the interior method, which ends only where rounding stops it. If none applies,
    the interior method is left to say why.
    """
    pairs = [(method.work(program, tol), method) for method in METHODS.values()]
    most = next(work for work, method in pairs if method is interior.METHOD)
    usable = sorted((pair for pair in pairs if pair[0] < math.inf), key=lambda pair: pair[0])
    kept = [pair for pair in usable if pair[0] <= most]
    return kept or [(math.inf, interior.METHOD)]


def iterates(task: Task, name: str) -> Iterator[Iterate]:
    """Those of the named method. Under `auto`, a method that gives up hands over to the next,
    which starts from its last iterate if that is near the optimum."""
    if name != "auto":
        yield from METHODS[name].run(task)
        return
    order, last = ranked(task.program, task.settings.tol), None
    for (_, method), (work, following) in zip(order, [*order[1:], (math.inf, None)], strict=True):
        if last is not None and relative_gap(last.lower, last.upper, task.program.unit) <= WARM_GAP:
            task.start_point, task.start_multipliers = last.latest()
        task.allowed_work = work if following is interior.METHOD else OPTIMISM * work
        for last in method.run(task):
            yield last
