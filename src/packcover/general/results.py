"""Points and multipliers as a `Result` states them, and back."""

from __future__ import annotations

import math
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Matrix, densified, realified, squared_rows
from ..model.matrix_program import MatrixProgram
from ..result import FactoredMatrix, Progress, Proof, Result, Status
from ..terms import checks
from .bracket import Bracket
from .iterate import Multipliers, Point
from .operator import stored_for_products

# A matrix with no factor is returned as an array up to this side, however sparse it is.
ARRAY_SIDE = 2000


def of_bracket(bracket: Bracket, status: Status, now: Progress, tol: float) -> Result:
    """The result that states what is proved."""
    program, ray = bracket.program, None
    if status == Status.UNBOUNDED and isinstance(bracket.improving_ray, Point):
        ray = [_scalars(program, bracket.improving_ray), *_matrices(program, bracket.improving_ray)]
    elif status == Status.UNBOUNDED and isinstance(bracket.improving_ray, Multipliers):
        ray = [bracket.improving_ray.y]
    value = bracket.lower if program.statement.is_dual else bracket.upper
    return Result(
        status=status,
        value=program.statement.sign * value + 0.0,
        lower=now.lower,
        upper=now.upper,
        gap=now.gap,
        failure_probability=bracket.failure_probability,
        violation=0.0,
        method=now.method,
        iterations=now.iterations,
        solve_time=now.solve_time,
        history=[],
        proof=Proof.PROBABLE if bracket.failure_probability else Proof.EXACT,
        tol=tol,
        ray=ray,
        **arrays(program, bracket.point, bracket.multipliers),
    )


def arrays(
    program: MatrixProgram, point: Point | None, multipliers: Multipliers | None
) -> dict[str, Any]:
    """A result's `x`, `matrices` and `duals`."""
    scalars = None if point is None else _scalars(program, point)
    matrices = None if point is None else _matrices(program, point)
    y = None if multipliers is None else multipliers.y
    if program.statement.is_dual:
        return {"x": y, "matrices": matrices, "duals": [] if scalars is None else [scalars]}
    duals, start = [], 0
    for shape, is_complex in program.statement.constraints or [((program.m,), False)]:
        count = math.prod(shape) * (1 + is_complex)
        part = np.zeros(count) if y is None else y[start : start + count].copy()
        duals.append(part.view(complex if is_complex else float).reshape(shape or 1))
        start += count
    return {"x": scalars, "matrices": matrices, "duals": duals}


def _scalars(program: MatrixProgram, point: Point) -> Array:
    """The blocks of side 1 that follow the matrices, and then z."""
    start = program.starts[len(program.statement.is_complex)]
    return np.append((point.remainder.diagonal() + squared_rows(point.factor))[start:], point.free)


def _matrices(program: MatrixProgram, point: Point) -> list[Array | FactoredMatrix]:
    """The point's factor is [V, J·V] if any block is complex, so that V states such a block."""
    matrices: list[Array | FactoredMatrix] = []
    for block, is_complex in enumerate(program.statement.is_complex):
        rows = slice(*program.starts[block : block + 2])
        factor, remainder = point.factor[rows], point.remainder[rows, rows]
        if is_complex:
            n, half = len(factor) // 2, factor[:, : factor.shape[1] // 2]
            factor = half[:n] + 1j * half[n:]
            remainder = remainder[:n, :n] + 1j * remainder[n:, :n]
        if factor.any() or len(factor) > ARRAY_SIDE:
            matrices.append(FactoredMatrix(factor, stored_for_products(remainder)))
        else:
            matrices.append(remainder.toarray())
    return matrices


def starting_pair(program: MatrixProgram, given: Any) -> tuple[Point | None, Multipliers | None]:
    """From a warm start: a result, the matrices, or the x of a linear matrix inequality.

    The user's own variables must fit the program. The other side is dropped if it does not.
    """
    is_dual, point, multipliers = program.statement.is_dual, None, None
    if not isinstance(given, Result):
        if given is None:
            return None, None
        if is_dual:
            return None, _multipliers(program, [given])
        matrices = list(given) if isinstance(given, list | tuple) else [given]
        return _point(program, matrices, None), None
    scalars = next(iter(given.duals), None) if is_dual else given.x
    if given.matrices is not None:
        with suppress(ValueError) if is_dual else nullcontext():
            point = _point(program, given.matrices, scalars)
    if not is_dual or given.x is not None:
        with nullcontext() if is_dual else suppress(ValueError):
            multipliers = _multipliers(program, [given.x] if is_dual else given.duals)
    return point, multipliers


def _checked(value: Any, shape: tuple[int, ...], is_complex: bool = False) -> Matrix:
    array = checks.numbers(value, "warm_start", real=not is_complex)
    if array.shape != shape:
        raise ValueError(f"warm_start must have shape {shape}, but has shape {array.shape}")
    checks.require_finite(array, "warm_start")
    return array


def _multipliers(program: MatrixProgram, parts: list[Any]) -> Multipliers:
    flat = [np.array(part, order="C").ravel() for part in parts]
    real = [part.view(float) if part.dtype == complex else part for part in flat]
    return Multipliers(_checked(np.concatenate([np.zeros(0), *real]), (program.m,)))


def _point(program: MatrixProgram, matrices: list[Any], scalars: Any) -> Point:
    kinds = program.statement.is_complex
    if len(matrices) != len(kinds):
        raise ValueError(f"warm_start must have {len(kinds)} matrices, but has {len(matrices)}")
    factors, remainders = [], []
    for matrix, is_complex, side in zip(matrices, kinds, program.sides.tolist(), strict=False):
        n, is_factored = side // (1 + is_complex), isinstance(matrix, FactoredMatrix)
        remainder = _checked(matrix.remainder if is_factored else matrix, (n, n), is_complex)
        factor = matrix.factor if is_factored else np.zeros((n, 0))
        remainder = sp.csr_array(remainder)
        factor = _checked(factor, (n, factor.shape[1]), is_complex)
        factors.append(densified(realified(sp.csr_array(factor))) if is_complex else factor)
        remainders.append(realified(remainder) if is_complex else remainder)
    count = len(program.sides) - len(kinds)
    shape = (count + program.free_count,)
    scalars = np.zeros(shape) if scalars is None else _checked(scalars, shape)
    width = max((factor.shape[1] for factor in factors), default=0)
    factors = [np.pad(factor, ((0, 0), (0, width - factor.shape[1]))) for factor in factors]
    remainder = sp.csr_array(sp.block_diag([*remainders, sp.diags_array(scalars[:count])]))
    return Point(np.vstack([*factors, np.zeros((count, width))]), remainder, scalars[count:])
