"""An earlier result or a point, as a start for a problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from .linalg.arrays import Array
from .objective import inner_duals
from .problem import Problem
from .result import Result
from .terms import checks


def starting_point(
    problem: Problem, given: Result | Any
) -> tuple[Array | None, list[Array] | None]:
    """(x, duals) in the problem's own variables; either may be None."""
    frame, duals = problem._frame, None
    if isinstance(given, Result):
        try:
            duals = inner_duals(problem, given.duals)
        except ValueError:  # the constraints have changed shape; the point is still a start
            duals = None
        if given.x is None:
            return None, duals
        given = given.x
    x, length = checks.numbers(given, "warm_start", real=True), frame.length(problem._d)
    if not isinstance(x, np.ndarray) or x.shape != (length,):
        raise ValueError(f"warm_start must have shape ({length},), but has shape {x.shape}")
    return checks.vector(frame.inner_point(x), "warm_start", problem._d), duals
