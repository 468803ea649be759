"""Dense products and factorisations.

NumPy and SciPy each ship an OpenBLAS whose idle threads spin, so alternating between the two
loses the second core. Everything large enough to be threaded goes through SciPy's.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from ..runtime.threads import before_blas
from .arrays import Array, Matrix, adjoint, conjugate

# A product of fewer than SMALL_PRODUCT multiplications is not threaded, and NumPy's call is
# cheaper.
SMALL_PRODUCT = 200_000
# A tile of this side and its transpose fit in the level-2 cache together.
TILE = 128
# For n ≤ EXACT_SIDE, all the eigenvalues take less time than iterating for a few of them.
EXACT_SIDE = 128
# An eigenvalue problem gets the workspace 4200 + BLOCK_ROOM·n, and 2n² more for its vectors. With
# the least that it accepts, LAPACK takes no blocked steps.
BLOCK_ROOM = 80

_PREFIX = {"f": "s", "d": "d", "F": "c", "D": "z"}
_COMPLEX_NAME = {"syevd": "heevd", "sygst": "hegst", "symv": "hemv", "syevr": "heevr"}


def routine(name: str, kind: str, flops: float = np.inf) -> Any:
    """SciPy's BLAS or LAPACK routine of this real name, for the dtype with the character `kind`.

    `flops` is the work of the call that follows, if that may be too little to deserve threads.
    """
    before_blas(flops)
    return _routine(name, kind)


@cache
def _routine(name: str, kind: str) -> Any:
    name = _PREFIX[kind] + (_COMPLEX_NAME.get(name, name) if kind in "FD" else name)
    return getattr(blas, name, None) or getattr(lapack, name)


def matmul(left: Matrix, right: Matrix) -> Matrix:
    """left @ right, for any mix of dense and sparse; `right` may be a vector."""
    if not (isinstance(left, np.ndarray) and isinstance(right, np.ndarray)):
        return left @ right
    if left.size * (right.shape[1] if right.ndim == 2 else 1) < SMALL_PRODUCT:
        return left @ right
    kind = np.result_type(left, right).char
    second, flip_second = (left.T, 0) if left.flags.c_contiguous else (left, 1)
    if right.ndim == 1:
        return routine("gemv", kind, left.size)(1.0, second, right, trans=1 - flip_second)
    first, flip_first = (right.T, 0) if right.flags.c_contiguous else (right, 1)
    shape = (right.shape[1], left.shape[0])
    out = np.empty(shape, kind, order="F")
    gemm = routine("gemm", kind, 2.0 * left.size * right.shape[1])
    return gemm(1.0, first, second, 0.0, out, flip_first, flip_second, 1).T


def add_scaled(target: Array, scalar: float, source: Array) -> Array:
    """target + scalar · source, in place."""
    alike = target.dtype == source.dtype and target.flags.c_contiguous and source.flags.c_contiguous
    if alike and target.size:
        routine("axpy", target.dtype.char, target.size)(source.ravel(), target.ravel(), a=scalar)
    else:
        target += scalar * source
    return target


def add_outer(matrix: Array, column: Array, row: Array) -> Array:
    """matrix + column · row, overwriting `matrix` if it can."""
    kind = matrix.dtype.char
    if kind not in "df" or np.result_type(column, row).char != kind or not np.size(row) > 1:
        return np.asarray(matrix + np.multiply.outer(column, row))
    result: Array = routine("ger", kind, matrix.size)(
        1.0, row, column, a=matrix.T, overwrite_a=True
    ).T
    return result


def upper_gram(rows: Array) -> Array:
    """The upper triangle of rows · rowsᵀ, for real rows."""
    result: Array = routine("syrk", rows.dtype.char)(1.0, rows.T, trans=1, lower=1).T
    return result


def add_adjoint(matrix: Array) -> Array:
    """matrix + matrixᴴ, in place."""
    n = len(matrix)
    for i in range(0, n, TILE):
        for j in range(i, n, TILE):
            above, below = matrix[i : i + TILE, j : j + TILE], matrix[j : j + TILE, i : i + TILE]
            total = above + adjoint(below)
            above[...] = total
            if i != j:
                below[...] = adjoint(total)
    return matrix


def add_to_diagonal(matrix: Array, values: Array | float) -> Array:
    """matrix + diag(values), in place."""
    diagonal = matrix.diagonal()
    diagonal.setflags(write=True)
    diagonal += values
    return matrix


def cholesky(matrix: Array, overwrite: bool = False) -> Array | None:
    """The lower L with L·Lᴴ = matrix, read from the upper triangle; None if it is not definite."""
    factor, info = routine("potrf", matrix.dtype.char)(matrix.T, 1, 1, overwrite)
    if info != 0 or not np.isfinite(factor.diagonal()).all():
        return None
    return conjugate(factor)


def cholesky_solve(factor: Array, vector: Array) -> Array:
    """(L·Lᴴ)⁻¹ · vector."""
    solve = routine("trsv", factor.dtype.char)
    result: Array = solve(factor, solve(factor, vector, lower=1), lower=1, trans=2)
    return result


def triangular_solve(factor: Array, columns: Array, transposed: bool = False) -> Array:
    """L⁻¹ · columns, or L⁻ᴴ · columns."""
    solve = routine("trsm", np.result_type(factor, columns).char)
    result: Array = solve(1.0, factor, columns, lower=1, trans_a=2 * transposed)
    return result


def triangular_inverse(factor: Array) -> Array:
    """L⁻¹, for a lower triangular L."""
    result: Array = routine("trtri", factor.dtype.char)(factor, lower=1)[0]
    return result


def triangular_gram(factor: Array) -> Array:
    """Lᴴ·L, in row-major order."""
    lower = routine("lauum", factor.dtype.char)(factor, lower=1)[0]
    return add_adjoint(add_to_diagonal(adjoint(lower), -lower.diagonal() / 2))


def _whitened(matrix: Array, factor: Array | None) -> Array:
    """The lower triangle of L⁻¹·matrix·L⁻ᴴ for the `factor` L; the matrix itself if L is None."""
    if factor is None:
        return matrix
    reduce = routine("sygst", np.result_type(matrix, factor).char)
    result: Array = reduce(adjoint(matrix), factor, lower=1)[0]
    return result


def _eigh(matrix: Array, vectors: bool) -> tuple[Array, Array]:
    """The eigenvalues, and if asked the eigenvectors, from a matrix's lower triangle."""
    n, kind = len(matrix), matrix.dtype.char
    room = 4200 + BLOCK_ROOM * n + 2 * vectors * n * n
    values, basis, info = routine("syevd", kind)(matrix, int(vectors), 1, lwork=room)
    if info != 0:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, basis


def eigenvalues(matrix: Array, factor: Array | None = None) -> Array:
    """The ascending eigenvalues of `matrix` relative to factor · factorᴴ."""
    return _eigh(_whitened(matrix, factor), vectors=False)[0]


def eigenpairs(matrix: Array, factor: Array | None = None) -> tuple[Array, Array]:
    """The ascending λ and the columns v with matrix·v = λ·B·v and vᴴ·B·v = 1.

    B is factor·factorᴴ, or the identity if there is no factor.
    """
    values, basis = _eigh(_whitened(matrix, factor), vectors=True)
    return values, basis if factor is None else triangular_solve(factor, basis, transposed=True)


def ritz_pairs(top: Array, base: Array) -> tuple[Array, Array]:
    """The positive λ with top·v = λ·base·v, greatest first, and their v, for small matrices.

    `base` is semidefinite. Directions in which it nearly vanishes are left out.
    """
    if not np.isfinite(base).all():
        return np.zeros(0), base
    factor = cholesky(add_to_diagonal(base.copy(), 1e-13 * base.diagonal().real))
    if factor is None:
        sizes, basis = eigenpairs(base)
        kept = sizes > 1e-12 * max(sizes[-1], 0)
        basis = basis[:, kept] / np.sqrt(sizes[kept])
        if not kept.any():
            return np.zeros(0), basis
        thetas, vectors = eigenpairs(adjoint(basis) @ top @ basis)
        vectors = basis @ vectors
    else:
        thetas, vectors = eigenpairs(top, factor)
    positive = np.flatnonzero(thetas > 1e-14 * max(thetas[-1], 0))[::-1]
    return thetas[positive], vectors[:, positive]
