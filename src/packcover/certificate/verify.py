"""An answer checked afresh against the problem's data."""

from __future__ import annotations

import math

import numpy as np

from ..linalg.arrays import Array
from ..linalg.definite import Chance, Prover
from ..linalg.threads import cores
from ..objective import inner_duals, inverse, mixed_form
from ..problem import Problem, require_problem
from ..program import Program
from ..result import Result, Status, relative_gap
from .dual import are_valid, prove_lower
from .faces import Faces, find_faces
from .lagrange import has_free_gain, lagrangian_bound
from .primal import Side

# A bound that is computed twice, in another order, differs by no more than this.
AGREEMENT = 1e-11
# A solve keeps one rounding error clear of the boundary; a check allows one beyond it.
LENIENCE = 2.0
# Likewise for duals, whose last digits change when they are scaled as multipliers.
CAUTION = 0.5
# A check takes the time to see a relative slack this thin.
THINNEST_SLACK = 1e-7


class VerificationError(ValueError):
    """A result claims something that its point and duals do not prove."""


def verify(problem: Problem, result: Result) -> tuple[float, float]:
    """The (lower, upper) that `result.x` and `result.duals` prove, recomputed from the data.

    Raises `VerificationError` if x is not feasible, or if the result's value, bounds, gap or
    status claim more than is proved.
    """
    require_problem(problem)
    if not isinstance(result, Result):
        raise ValueError(f"verify takes a Result, not a {type(result).__name__}")
    with cores(None):
        prover = Prover(chance=Chance(np.random.default_rng()))
        if problem._is_constrained:
            program = Program(problem._blocks, problem._d, prover)
        else:
            program = mixed_form(problem, prover)
        faces = find_faces(program)
        value = _proven_value(problem, program, faces, result)
        bound = _proven_bound(problem, program, faces, result)
    frame = problem._frame
    ends = (value, bound) if problem._maximise else (bound, value)
    claimed, (lower, upper) = frame.inner_bounds(result.lower, result.upper), frame.bounds(*ends)
    offset = abs(frame.offset / frame.gain)
    below, above = (AGREEMENT * (offset + min(abs(end), 1e300)) for end in ends)
    if not (claimed[0] <= ends[0] + below and claimed[1] >= ends[1] - above):
        raise VerificationError(
            f"the result claims [{result.lower:.12g}, {result.upper:.12g}], "
            f"but proves only [{lower:.12g}, {upper:.12g}]"
        )
    _check_summary(result, frame.status(result.status), value, bound)
    return lower, upper


def _check_summary(result: Result, status: Status, value: float, bound: float) -> None:
    gap = relative_gap(result.lower, result.upper)
    if not result.gap >= gap * (1 - 1e-9) - AGREEMENT:
        raise VerificationError(f"the result claims a gap of {result.gap:g}, but it is {gap:g}")
    supported = {
        Status.OPTIMAL: math.isfinite(value) and gap < math.inf,
        Status.INFEASIBLE: result.x is None and value == bound,
        Status.UNBOUNDED: result.x is not None and value == math.inf,
    }
    if not supported.get(status, True):
        raise VerificationError(f"the result does not prove its status, {result.status}")


def _proven_bound(problem: Problem, program: Program, faces: Faces, result: Result) -> float:
    try:
        duals = inner_duals(problem, result.duals)
    except ValueError as error:
        raise VerificationError(str(error)) from None
    if not are_valid(duals):
        raise VerificationError("a dual has a negative weight or is not finite")
    if problem._is_constrained:
        return lagrangian_bound(problem, program, faces, duals, CAUTION)[0]
    lower = prove_lower(program, faces, duals, CAUTION)[0]
    if result.x is None and problem._weights is not None:  # a ray owes nothing to the objective
        lower = max(lower, prove_lower(program, faces, [*duals[:-1], np.zeros(1)], CAUTION)[0])
    return inverse(lower) if problem._maximise else lower


def _proven_value(problem: Problem, program: Program, faces: Faces, result: Result) -> float:
    """The objective of x, once x is known to be feasible."""
    frame, maximise = problem._frame, problem._maximise
    if result.x is None:
        return math.inf if not maximise else -math.inf if problem._is_constrained else 0.0
    x, claimed = np.asarray(result.x, float), frame.inner_value(result.value)
    if x.shape != (frame.length(program.d),):
        raise VerificationError(f"x has shape {x.shape}, which does not fit the problem")
    if not (result.violation == 0 or (problem._is_constrained and result.violation > 0)):
        raise VerificationError(f"this problem allows no violation of {result.violation:g}")
    if frame.mu_index is not None and not math.isclose(
        frame.mu_sign * x[frame.mu_index], claimed, rel_tol=AGREEMENT
    ):
        raise VerificationError(f"x[{frame.mu_index}] does not give the result's value")
    x = frame.inner_point(x)
    if not (np.isfinite(x).all() and x.min() >= 0):
        raise VerificationError("x is not finite, or is below its lower bound")
    if problem._weights is None:
        levels = (1.0, claimed) if maximise else (claimed, 1.0)
        if maximise and claimed == math.inf:
            levels = (0.0, 1.0)
        _require_feasible(problem, program, faces, x, *levels)
        return claimed
    _require_feasible(problem, program, faces, x, 1 + result.violation, 1.0)
    if claimed == math.inf and has_free_gain(problem, faces):
        return math.inf
    value = float(problem._weights @ x)
    if not math.isclose(
        frame.value(value), result.value, rel_tol=AGREEMENT, abs_tol=AGREEMENT * abs(frame.offset)
    ):
        raise VerificationError(
            f"x has the value {frame.value(value):.12g}, not {result.value:.12g}"
        )
    return value


def _require_feasible(
    problem: Problem, program: Program, faces: Faces, x: Array, packing: float, covering: float
) -> None:
    if x[~faces.allowed].any():
        variable = np.flatnonzero(~faces.allowed & (x > 0))[0]
        raise VerificationError(f"x[{variable}] must be 0: its term lies outside a singular bound")
    for index, block in enumerate(problem._blocks):
        face, level = faces.blocks[index], packing if block.packing else covering
        if face.vacuous or level == (math.inf if block.packing else 0):
            continue
        side = Side(block, face, block.operator.matrix(x), program.prover)
        if block.is_linear:
            found = side.level(level, 0.0)
            sign = 1 if block.packing else -1
            holds = sign * found <= sign * level * (1 + sign * AGREEMENT)
        else:
            holds = level >= 0 and side.holds(level, THINNEST_SLACK, LENIENCE)
        if not holds:
            raise VerificationError(f"x violates constraint {index}")
