"""The diagonal scaling of least condition number."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Literal, Unpack

import numpy as np
import scipy.sparse as sp

from ..driver.options import SolveOptions, choice
from ..linalg import lanczos
from ..linalg.arrays import EPSILON, Array, Matrix, adjoint, conjugate, reciprocal
from ..linalg.elimination import Orderings
from ..linalg.hermitian import Hermitian, leanest
from ..linalg.inverse import invert
from ..linalg.rounding import TINY, dominating, product
from ..problem import Mixed
from ..result import Result, Status
from ..solve import solve
from ..terms import checks
from ..terms.public import Computed, Diagonal, Factors, MatrixLike
from ..terms.stacks import rounding_error_bound
from .budget import Budget
from .tables import table

# Lanczos steps for a lower bound on the condition number that Jacobi's scaling gives.
JACOBI_STEPS = 100

_PLACE = "diagonal_preconditioner: A"


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """`scaling` gives a condition number of at most `condition`; none gives less than `bound`."""

    scaling: Array = field(repr=False)
    condition: float
    bound: float
    result: Result = field(repr=False)

    @property
    def operator(self) -> sp.linalg.LinearOperator:
        """diag(scaling)², which is the `M` of SciPy's `cg`."""
        from scipy.sparse.linalg import aslinearoperator

        return aslinearoperator(sp.diags_array(self.scaling**2))


def diagonal_preconditioner(
    A: MatrixLike,
    side: Literal["both", "columns", "rows"] = "both",
    **options: Unpack[SolveOptions],
) -> Preconditioner:
    """s for diag(s)·A·diag(s), where A is positive definite; never worse than Jacobi's.

    For a tall A, `side="columns"` gives s for A·diag(s) and `side="rows"` for diag(s)·A, and the
    condition number is that of the scaled AᴴA.
    """
    choice(side, "side", ("both", "columns", "rows"))
    matrix, budget = table(A, _PLACE), Budget(options, 1e-3)
    if side == "both" and matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f'{_PLACE} has shape {matrix.shape}; a tall matrix needs side="columns" or side="rows"'
        )
    if matrix.shape[0] < matrix.shape[1]:
        raise ValueError(
            f"{_PLACE} has shape {matrix.shape}, so AᴴA is singular; pass its transpose"
        )
    if side == "rows":
        return _by_rows(matrix, budget)
    if side == "both":
        square = checks.hermitian_part(matrix, _PLACE)
        is_given = square is matrix
        error_bound = np.zeros(square.shape[0]) if is_given else rounding_error_bound(matrix)
        return _symmetric(square, error_bound, budget, "is not positive definite")
    return _symmetric(*_gram(matrix), budget, "has dependent columns")


def _gram(matrix: Matrix) -> tuple[Matrix, Array]:
    """AᴴA, nearly to the last digit, and how far it may be from the exact one."""
    square, errors = product(adjoint(matrix), matrix)
    sizes = np.maximum(square.diagonal().real, TINY)
    error_bound = dominating(errors + errors.T + 2 * EPSILON * abs(square), sizes) / 2
    return (square + adjoint(square)) / 2, error_bound + 3 * np.prod(
        matrix.shape, dtype=float
    ) * TINY


def _symmetric(square: Matrix, error_bound: Array, budget: Budget, fault: str) -> Preconditioner:
    matrix = Hermitian(leanest(square))
    inverse, jacobi = invert(matrix, Orderings()), matrix.diagonal()
    if inverse is None:
        raise ValueError(f"{_PLACE} {fault}")
    bound = Computed(matrix.data if matrix.is_dense else matrix.sparse(), error_bound)
    problem = Mixed([Diagonal(matrix.n) <= bound, Diagonal(matrix.n) >= bound])
    result = solve(problem, **budget.options())
    if result.x is None:
        raise ValueError(f"{_PLACE} {fault}, to working precision")
    # Ritz values lie inside the spectrum, so their ratio is below Jacobi's condition number.
    start = lanczos.gaussian(budget.rng, matrix.n, matrix.is_complex) * np.sqrt(jacobi)
    ends = [
        lanczos.ritz_range(lanczos.steps(multiply, start, divide), JACOBI_STEPS)[1]
        for multiply, divide in (
            (matrix.__matmul__, lambda v: v / jacobi),
            (lambda v: v * jacobi, inverse.solve),
        )
    ]
    if result.upper > ends[0] * ends[1]:
        result = _settled_at(problem, result, jacobi, budget)
    assert result.x is not None
    return Preconditioner(result.x**-0.5, result.upper, result.lower, result)


def _settled_at(problem: Mixed, result: Result, x: Array, budget: Budget) -> Result:
    """The result with another point, whose own bound is proved."""
    start = replace(result, x=x)
    other = solve(problem, **budget.interim(max_iter=0, warm_start=start, verbose=False))
    short = Status.STALLED if result.status == Status.OPTIMAL else result.status
    status = Status.OPTIMAL if other.gap <= budget.tol else short
    return replace(
        other,
        status=status,
        method=result.method,
        iterations=result.iterations,
        solve_time=result.solve_time,
        history=result.history,
    )


def _by_rows(matrix: Matrix, budget: Budget) -> Preconditioner:
    terms = Factors(conjugate(matrix))
    problem = Mixed([terms <= 1, terms >= 1])
    result = solve(problem, **budget.options())
    if result.x is None:
        raise ValueError(f"{_PLACE} has dependent columns")
    squares = np.asarray((abs(matrix) ** 2).sum(axis=1))
    unit_rows = _settled_at(problem, result, reciprocal(squares), budget)
    result = min(result, unit_rows, key=lambda found: found.upper)
    assert result.x is not None
    return Preconditioner(np.sqrt(result.x), result.upper, result.lower, result)
