"""An earlier result or a point, as a start for a problem."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.formulation import Formulation
from ..model.program import Candidate
from ..result import Result
from ..terms import checks
from .duals import inner_duals


def starting_point(problem: Formulation, given: Result | Any) -> Candidate:
    """The user's `warm_start` as a candidate in the problem's own variables.

    A result's duals come along if they still fit the constraints. For a problem that was read from
    a file or a model, x is mapped from that source's variables, and those that the source fixes are
    set to 0. Raises ValueError unless x has the right length and is finite and nonnegative.
    """
    if isinstance(given, Candidate):  # from an application, which has already mapped it
        return given
    frame, start = problem.frame, Candidate("warm start")
    if isinstance(given, Result):
        with suppress(ValueError):  # the constraints have changed shape; the point is still a start
            duals = inner_duals(problem, given.duals)
            start = replace(start, duals=lambda: duals)
        if given.x is None:
            return start
        given = given.x
    x, length = checks.numbers(given, "warm_start", real=True), frame.length(problem.d)
    if not isinstance(x, np.ndarray) or x.shape != (length,):
        raise ValueError(f"warm_start must have shape ({length},), but has shape {x.shape}")
    x = frame.inner_point(x).copy()
    x[problem.idle] = 0
    return replace(start, x=checks.vector(x, "warm_start", problem.d))
