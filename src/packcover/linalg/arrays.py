"""Array types and the smallest helpers on them."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from ..kernels import Array as Array

Sparse: TypeAlias = sp.csr_array
Matrix: TypeAlias = Array | Sparse

EPSILON = float(np.finfo(float).eps)
# A matrix with rows·columns ≤ FEW_CELLS is stored densely: its product is over before SciPy has
# started a sparse one.
FEW_CELLS = 2500
# Single precision has the range for inverses and their products if all sizes lie between
# 1/SINGLE_RANGE and SINGLE_RANGE.
SINGLE_RANGE = 1e8
# The single-precision numbers in a cache line. Thin matrices have a multiple of so many columns.
CACHE_LINE = 16


def aligned(shape: tuple[int, ...], dtype: DTypeLike, zeroed: bool = True) -> Array:
    """An array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = (np.zeros if zeroed else np.empty)(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def is_sparse(matrix: object) -> bool:
    """Whether it is a SciPy sparse array or matrix."""
    return not isinstance(matrix, np.ndarray) and bool(sp.issparse(matrix))


def densified(matrix: Matrix) -> Array:
    """A dense or sparse matrix as a NumPy array, which is not copied if it is one."""
    result: Array = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return result


def has_few_cells(rows: int, columns: int) -> bool:
    """Whether a matrix of this shape is too small to gain from sparse storage."""
    return rows * columns <= FEW_CELLS


def dense_if_small(matrix: Matrix) -> Matrix:
    """The matrix as a NumPy array if it is too small to gain from sparse storage."""
    return densified(matrix) if has_few_cells(*matrix.shape) else matrix


def is_single(matrix: Matrix) -> bool:
    """Whether its entries are in single precision, real or complex."""
    return matrix.dtype.char in "fF"


def fits_single(sizes: Array) -> bool:
    """Whether these positive sizes are near enough to 1 for work in single precision."""
    return bool(sizes.min() > 1 / SINGLE_RANGE and sizes.max() < SINGLE_RANGE)


def in_precision(matrix: Matrix, single: bool) -> Matrix:
    """The matrix in single or double precision, real or complex as it was. It may be no copy."""
    kinds = "DF" if matrix.dtype.kind == "c" else "df"
    return matrix.astype(kinds[bool(single)], copy=False)


def conjugate(matrix: Matrix) -> Matrix:
    """The complex conjugate, with no copy of real data."""
    return matrix.conj() if matrix.dtype.kind == "c" else matrix


def adjoint(matrix: Matrix) -> Matrix:
    """The conjugate transpose."""
    return conjugate(matrix).T


def real_view(array: Array) -> Array:
    """Complex entries as adjacent pairs of real ones, so that Re⟨a, b⟩ is a real product."""
    if array.dtype.kind != "c":
        return array
    return np.ascontiguousarray(array).view(array.real.dtype)


def inner(left: Array, right: Array) -> float:
    """Re⟨left, right⟩, entry by entry."""
    return float(real_view(left).ravel().dot(real_view(right).ravel()))


def row_products(left: Array, right: Array) -> Array:
    """Re⟨left[i], right[i]⟩ for each row."""
    if left.dtype.kind != right.dtype.kind:
        left, right = left.real, right.real
    result: Array = np.einsum("ij,ij->i", real_view(left), real_view(right))
    return result


def column_products(left: Array, right: Array) -> Array:
    """Re⟨left[:, j], right[:, j]⟩ for each column. Two real vectors count as one column each."""
    if left.ndim == 1:
        return np.array([left @ right])
    sums: Array = np.einsum("ij,ij->j", real_view(left), real_view(right))
    return np.asarray(sums.reshape(left.shape[1], -1).sum(axis=1))


def squared_rows(matrix: Array) -> Array:
    """The squared length of each row, which is the diagonal of matrix·matrixᴴ."""
    return row_products(matrix, matrix)


def reciprocal(values: Array) -> Array:
    """1/values where they are positive, and 0 elsewhere."""
    result: Array = np.divide(1.0, values, np.zeros(values.shape), where=values > 0)
    return result


def selection(n: int, indices: Array) -> Sparse:
    """The columns `indices` of the identity of side n."""
    count = len(indices)
    return sp.csr_array((np.ones(count), (indices, np.arange(count))), shape=(n, count))


def entry_rows(matrix: Sparse) -> Array:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))


def longest_row(matrix: Matrix) -> int:
    """The most entries that a row stores, and at least 1."""
    if isinstance(matrix, np.ndarray):
        return max(int(matrix.shape[1]), 1)
    if matrix.format == "csc":
        return int(np.bincount(matrix.indices).max(initial=1))
    return int(np.diff(matrix.tocsr().indptr).max(initial=1))


def stored(matrix: Matrix) -> Array:
    """The entries that are stored."""
    entries: Array = matrix if isinstance(matrix, np.ndarray) else matrix.data
    return entries


def with_entries(matrix: Sparse, entries: Array) -> Sparse:
    """A CSR matrix that shares the pattern of `matrix`."""
    return sp.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def rescaled(matrix: Matrix, rows: Array | None = None, columns: Array | None = None) -> Any:
    """diag(rows) · matrix · diag(columns), dense or CSR as the matrix is."""
    if isinstance(matrix, np.ndarray):
        matrix = matrix if rows is None else matrix * rows[:, None]
        return matrix if columns is None else matrix * columns
    entries = matrix.data
    if rows is not None:
        entries = entries * np.repeat(rows, np.diff(matrix.indptr))
    return with_entries(matrix, entries if columns is None else entries * columns[matrix.indices])


def realified(matrix: Sparse) -> Sparse:
    """[[Re, −Im], [Im, Re]], which acts on real parts stacked above imaginary ones."""
    return sp.csr_array(sp.block_array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]))
