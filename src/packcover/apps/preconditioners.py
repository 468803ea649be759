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
from ..terms import checks
from ..terms.public import Computed, Diagonal, Factors, MatrixLike
from ..terms.stacks import rounding_error_bound
from . import tables
from .budget import Budget
from .units import require_squarable

# Lanczos steps for a lower bound on the condition number that Jacobi's scaling gives.
JACOBI_STEPS = 100

_PLACE = "diagonal_preconditioner: A"


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """The answer of `diagonal_preconditioner`.

    Attributes
    ----------
    scaling : array
        The vector s, with an entry for each row or column that is scaled.
    condition : float
        The scaled matrix has at most this condition number. This is proved.
    bound : float
        No diagonal scaling gives a smaller one. This is proved.
    result : Result
        The solve of the mixed problem, whose bounds these are.

    Examples
    --------
    >>> found = pc.apps.diagonal_preconditioner([[100, 5], [5, 1]])
    >>> round(found.bound, 1), round(found.condition, 1)
    (3.0, 3.0)
    """

    scaling: Array = field(repr=False)
    condition: float
    bound: float
    result: Result = field(repr=False)

    @property
    def operator(self) -> sp.linalg.LinearOperator:
        """The operator diag(scaling)², which is the argument `M` of SciPy's `cg`.

        Examples
        --------
        >>> from scipy.sparse.linalg import cg
        >>> A = np.array([[100.0, 5], [5, 1]])
        >>> cg(A, A @ [1, 2], M=pc.apps.diagonal_preconditioner(A).operator)[0].round(3)
        array([1., 2.])
        """
        from scipy.sparse.linalg import aslinearoperator

        return aslinearoperator(sp.diags_array(self.scaling**2))


def diagonal_preconditioner(
    A: MatrixLike,
    side: Literal["both", "columns", "rows"] = "both",
    **options: Unpack[SolveOptions],
) -> Preconditioner:
    """Find the diagonal scaling of least condition number. It is never worse than Jacobi's.

    Parameters
    ----------
    A : dense or sparse matrix, or data frame
        Real or complex. It is positive definite for `side="both"`, and a data frame's columns are
        then matched to its rows by label. Otherwise it is tall, with independent columns.
    side : {"both", "columns", "rows"}, default "both"
        Whether to scale as diag(s)·A·diag(s), A·diag(s) or diag(s)·A. For the last two, the
        condition number is that of BᴴB for the scaled matrix B.
    **options
        Those of `packcover.solve`. The default `tol` is 1e-3.

    Returns
    -------
    Preconditioner
        The scaling s, its condition number and a bound on the least one.

    Raises
    ------
    ValueError
        If A has the wrong shape for `side`, or is singular to working precision, or a column or
        row to be scaled is beyond about 1e±153.

    Examples
    --------
    >>> found = pc.apps.diagonal_preconditioner([[1, 0], [0, 100], [0, 0]], "columns")
    >>> round(found.condition, 3), round(float(found.scaling[0] / found.scaling[1]), 1)
    (1.0, 100.0)
    """
    budget = Budget(options, 1e-3)
    choice(side, "side", ("both", "columns", "rows"))
    matrix = tables.table(tables.square(A, _PLACE, axis=0) if side == "both" else A, _PLACE)
    if side == "both" and matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f'{_PLACE} has shape {matrix.shape}; a tall matrix needs side="columns" or side="rows"'
        )
    if matrix.shape[0] < matrix.shape[1]:
        raise ValueError(
            f"{_PLACE} has shape {matrix.shape}, so AᴴA is singular; pass its transpose"
        )
    if side == "both":
        square = checks.hermitian_part(matrix, _PLACE)
        error_bound = (
            np.zeros(square.shape[0]) if square is matrix else rounding_error_bound(matrix)
        )
        result = _symmetric(square, error_bound, budget, "is not positive definite")
    elif side == "columns":
        require_squarable(matrix, _PLACE, 0)
        result = _symmetric(*_gram(matrix), budget, "has dependent columns")
    else:
        require_squarable(matrix, _PLACE, 1)
        result = _by_rows(matrix, budget)
    assert result.x is not None
    scaling = result.x ** (0.5 if side == "rows" else -0.5)
    return Preconditioner(scaling, result.upper, result.lower, result)


def _gram(matrix: Matrix) -> tuple[Matrix, Array]:
    """AᴴA, nearly to the last digit, and an r such that the exact one is within ±diag(r)."""
    square, errors = product(adjoint(matrix), matrix)
    sizes = np.maximum(square.diagonal().real, TINY)
    error_bound = dominating(errors + errors.T + 2 * EPSILON * abs(square), sizes) / 2
    underflow = 3 * np.prod(matrix.shape, dtype=float) * TINY
    return (square + adjoint(square)) / 2, error_bound + underflow


def _symmetric(square: Matrix, error_bound: Array, budget: Budget, fault: str) -> Result:
    """Minimise κ with A ⪯ diag(x) ⪯ κ·A. `fault` says what it means if A is singular."""
    matrix = Hermitian(leanest(square))
    inverse, jacobi = invert(matrix, Orderings()), matrix.diagonal()
    if inverse is None:
        raise ValueError(f"{_PLACE} {fault}")
    bound = Computed(matrix.data if matrix.is_dense else matrix.sparse(), error_bound)
    problem = Mixed([Diagonal(matrix.n) <= bound, Diagonal(matrix.n) >= bound])
    result = budget.solve(problem)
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
    is_better = result.upper <= ends[0] * ends[1]
    return result if is_better else _settled_at(problem, result, jacobi, budget)


def _settled_at(problem: Mixed, result: Result, x: Array, budget: Budget) -> Result:
    """The result with x in place of its point, and with the condition number proved for x."""
    other = budget.proved(problem, replace(result, x=x))
    status = Status.OPTIMAL if other.gap <= budget.tol else budget.judged(result, other.gap).status
    return replace(
        other,
        status=status,
        method=result.method,
        iterations=result.iterations,
        solve_time=result.solve_time,
        history=result.history,
    )


def _by_rows(matrix: Matrix, budget: Budget) -> Result:
    """Minimise κ with I ⪯ Σ xᵢ·aᵢᴴaᵢ ⪯ κ·I over the rows aᵢ, or scale them to length 1."""
    terms = Factors(conjugate(matrix))
    problem = Mixed([terms <= 1, terms >= 1])
    result = budget.solve(problem)
    if result.x is None:
        raise ValueError(f"{_PLACE} has dependent columns")
    squares = np.asarray((abs(matrix) ** 2).sum(axis=1))
    unit_rows = _settled_at(problem, result, reciprocal(squares), budget)
    return min(result, unit_rows, key=lambda found: found.upper)
