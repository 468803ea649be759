"""An answer checked afresh against the problem's data."""

from __future__ import annotations

import math

import numpy as np

from ..linalg.arrays import Array
from ..linalg.threads import cores
from ..objective import inner_duals, inverse, mixed_form
from ..problem import Maximize, Problem, require_problem
from ..program import Program
from ..result import Result, Status, relative_gap
from .dual import are_valid, prove_lower
from .faces import Faces, find_faces
from .primal import Side

# A bound that is computed twice, in another order, differs by no more than this.
AGREEMENT = 1e-11
# A solve keeps one rounding error clear of the boundary; a check allows one beyond it.
LENIENCE = 2.0
# A check takes the time to see a relative slack this thin.
THINNEST_SLACK = 1e-7
# Likewise for duals, whose last digits change when they are scaled as multipliers.
CAUTION = 0.5


class VerificationError(ValueError):
    """A result claims something that its point and duals do not prove."""


def verify(problem: Problem, result: Result) -> tuple[float, float]:
    """The (lower, upper) that `result.x` and `result.duals` prove, recomputed from the data.

    Raises `VerificationError` if x is not feasible, or if the result's value, bounds, gap or
    status claim more than is proved.
    """
    require_problem(problem)
    with cores(None):
        program = mixed_form(problem, np.random.default_rng())
        faces = find_faces(program)
        value = _proven_value(problem, program, faces, result)
        bound = _proven_bound(problem, program, faces, result)
    ends = (value, bound) if isinstance(problem, Maximize) else (bound, value)
    claimed = problem._frame.inner_bounds(result.lower, result.upper)
    allowance = AGREEMENT * abs(problem._frame.offset / problem._frame.gain)
    lower, upper = problem._frame.bounds(*ends)
    if not (
        claimed[0] <= ends[0] * (1 + AGREEMENT) + allowance
        and claimed[1] >= ends[1] * (1 - AGREEMENT) - allowance
    ):
        raise VerificationError(
            f"the result claims [{result.lower:.12g}, {result.upper:.12g}], "
            f"but proves only [{lower:.12g}, {upper:.12g}]"
        )
    _check_summary(result, ends)
    return lower, upper


def _check_summary(result: Result, ends: tuple[float, float]) -> None:
    gap = relative_gap(result.lower, result.upper)
    if not result.gap >= gap * (1 - 1e-9) - AGREEMENT:
        raise VerificationError(f"the result claims a gap of {result.gap:g}, but it is {gap:g}")
    infinite = ends[0] == math.inf
    supported = {
        Status.OPTIMAL: result.x is not None and not infinite and gap < math.inf,
        Status.INFEASIBLE: result.x is None and (infinite or ends[1] == -math.inf),
        Status.UNBOUNDED: result.x is not None and infinite,
    }
    if not supported.get(result.status, True):
        raise VerificationError(f"the result does not prove its status, {result.status}")


def _proven_bound(problem: Problem, program: Program, faces: Faces, result: Result) -> float:
    try:
        duals = inner_duals(problem, result.duals)
    except ValueError as error:
        raise VerificationError(str(error)) from None
    if not are_valid(duals):
        raise VerificationError("a dual has a negative weight or is not finite")
    lower = prove_lower(program, faces, duals, CAUTION)[0]
    return inverse(lower) if isinstance(problem, Maximize) else lower


def _proven_value(problem: Problem, program: Program, faces: Faces, result: Result) -> float:
    """The objective of x, once x is known to be feasible."""
    maximise, frame = isinstance(problem, Maximize), problem._frame
    if result.x is None:
        return 0.0 if maximise else math.inf
    x = np.asarray(result.x, float)
    if x.shape != (program.d + (frame.mu_index is not None),):
        raise VerificationError(f"x has shape {x.shape}, which does not fit the problem")
    claimed = frame.inner_value(result.value)
    if frame.mu_index is not None and not math.isclose(x[frame.mu_index], claimed, rel_tol=AGREEMENT):
        raise VerificationError(f"x[{frame.mu_index}] does not give the result's value")
    x = frame.inner_point(x)
    if not (np.isfinite(x).all() and x.min() >= 0):
        raise VerificationError("x is not finite, or is below its lower bound")
    _require_feasible(problem, program, faces, x, claimed if problem._weights is None else 1.0)
    if problem._weights is None:
        return claimed
    value = float(problem._weights @ x)
    if maximise and claimed == math.inf and value > 0 and not x[~faces.free].any():
        return math.inf  # a direction that no constraint limits
    if not math.isclose(frame.value(value), result.value, rel_tol=AGREEMENT, abs_tol=AGREEMENT * abs(frame.offset)):
        raise VerificationError(f"x has the value {frame.value(value):.12g}, not {result.value:.12g}")
    return value


def _require_feasible(problem: Problem, program: Program, faces: Faces, x: Array, mu: float) -> None:
    if x[~faces.allowed].any():
        variable = np.flatnonzero(~faces.allowed & (x > 0))[0]
        raise VerificationError(f"x[{variable}] must be 0: its term lies outside a singular bound")
    for index, block in enumerate(problem._blocks):
        face, level = faces.blocks[index], mu if block.packing else 1.0
        side = Side(block, face, block.operator.matrix(x), program.prover)
        if face.vacuous or level == math.inf:
            continue
        if block.is_linear:
            found = side.level(level, 0.0)
            holds = found <= level * (1 + AGREEMENT) if block.packing else found >= 1 - AGREEMENT
        else:
            holds = level >= 0 and side.holds(level, THINNEST_SLACK, LENIENCE)
        if not holds:
            raise VerificationError(f"x violates constraint {index}")
