"""The map from a point to the coordinates φ of a program, and its adjoint."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import (
    Array,
    Matrix,
    Sparse,
    densified,
    is_sparse,
    longest_row,
    rescaled,
    row_products,
    squared_rows,
)
from ..linalg.dense import matmul
from ..linalg.rounding import rounding
from ..model.matrix_program import SMALLEST, MatrixProgram
from ..runtime import memory
from .iterate import Point

# The entries of a factor that are gathered at a time.
CHUNK_ENTRIES = 1 << 16
# A sparse matrix is multiplied as a dense one if it stores this share of its entries.
DENSE_SHARE = 0.1


def coordinates(program: MatrixProgram, point: Point) -> tuple[Array, Array]:
    """φ at the point, and a bound on the rounding error of each entry.

    A sum of k products errs by at most γₖ times the sum of their moduli.
    """
    factor, remainder, vectors = point.factor, point.remainder, program.vectors
    cells, errors = np.zeros(len(program.first)), np.zeros(len(program.cost))
    if remainder.nnz:
        cells = densified(remainder[program.first, program.second])
    if factor.shape[1]:
        norms = np.sqrt(squared_rows(factor))
        gross = norms[program.first] * norms[program.second]
        errors[program.cells] = rounding(factor.shape[1]) * (gross + abs(cells) * (gross > 0))
        cells = cells + factor_cells(factor, program.first, program.second)
    forms = np.zeros(vectors.shape[0])
    if len(forms):
        remainder, gamma = stored_for_products(remainder), rounding(2 * longest_row(vectors))
        images, moduli = densified(matmul(vectors, factor)), abs(vectors)
        forms = _forms(vectors, remainder) + squared_rows(images)
        image_errors = gamma * densified(matmul(moduli, abs(factor)))
        errors[program.forms] = (
            gamma * _forms(moduli, abs(remainder))
            + row_products(image_errors, 2 * abs(images) + image_errors)
            + rounding(factor.shape[1]) * squared_rows(images)
            + SMALLEST * (moduli @ (cells[: program.side] != 0) > 0)  # for what underflows
        )
    return np.r_[cells, forms, point.free, point.constant], errors


def factor_cells(factor: Array, first: Array, second: Array) -> Array:
    """The entries [first, second] of factor·factorᵀ."""
    step = CHUNK_ENTRIES // factor.shape[1] + 1
    chunks = (slice(start, start + step) for start in range(0, len(first), step))
    return np.concatenate([row_products(factor[first[at]], factor[second[at]]) for at in chunks])


def _forms(vectors: Matrix, matrix: Matrix) -> Array:
    """uᵀ·matrix·u for each row u."""
    return np.asarray((vectors * matmul(vectors, matrix)).sum(axis=1))


def stored_for_products(matrix: Sparse) -> Matrix:
    """The matrix, as a dense one if it is nearly full."""
    return matrix.toarray() if matrix.nnz > DENSE_SHARE * np.prod(matrix.shape) else matrix


def cell_matrix(program: MatrixProgram, coefficients: Array) -> Sparse:
    """The symmetric G for which ⟨G, X⟩ is the sum of the cells of X with these coefficients."""
    used = np.flatnonzero(coefficients[program.cells])
    cells, shape = (program.first[used], program.second[used]), (program.side, program.side)
    half = sp.csr_array((coefficients[used] / 2, cells), shape)
    return half + half.T.tocsr()


def outer_sum(vectors: Matrix, weights: Array) -> Sparse:
    """Σ weight·u·uᵀ over the rows u, exactly symmetric."""
    used = np.flatnonzero(weights)
    vectors = vectors[used]
    side = min(longest_row(sp.csr_array(vectors)), vectors.shape[1]) * bool(len(used))
    memory.require(60.0 * side**2, f"a dense matrix of side {side}")
    if is_sparse(vectors):
        vectors = stored_for_products(vectors)
    total = matmul(vectors.T, rescaled(vectors, weights[used])) if len(used) else None
    return sp.csr_array((vectors.shape[1],) * 2 if total is None else (total + total.T) / 2)


def adjoint_matrix(program: MatrixProgram, coefficients: Array) -> Sparse:
    """The symmetric G for which ⟨G, X⟩ is the part of coefficients·φ that depends on X."""
    matrix, weights = cell_matrix(program, coefficients), coefficients[program.forms]
    return matrix + outer_sum(program.vectors, weights) if weights.any() else matrix
