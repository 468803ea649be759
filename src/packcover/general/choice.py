"""The methods for matrix variables, and the order in which `auto` tries them."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..model.matrix_program import MatrixProgram
from . import interior
from .iterate import Iterate
from .task import Method, Task

METHODS = {method.name: method for method in [interior.METHOD]}


def ranked(program: MatrixProgram, tol: float) -> list[tuple[float, Method]]:
    """The methods that apply, with their expected work, the cheapest first.

    If none does, the interior method is left to say why.
    """
    pairs = [(method.work(program, tol), method) for method in METHODS.values()]
    usable = sorted((pair for pair in pairs if pair[0] < math.inf), key=lambda pair: pair[0])
    return usable or [(math.inf, interior.METHOD)]


def iterates(task: Task, name: str) -> Iterator[Iterate]:
    """Those of the named method. Under `auto`, a method that gives up hands over to the next."""
    if name != "auto":
        yield from METHODS[name].run(task)
        return
    order = ranked(task.program, task.settings.tol)
    for (_, method), (work, _) in zip(order, [*order[1:], (math.inf, None)], strict=True):
        task.allowed_work = work
        yield from method.run(task)
