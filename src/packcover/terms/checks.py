"""Users' arrays, checked and copied. Every message names the place and the cause."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Matrix, adjoint, entry_rows, is_sparse, stored

# Data may miss being symmetric or semidefinite by DATA_ROUNDING times their size, as after single
# precision.
DATA_ROUNDING = 1e-6


class IndefiniteBoundError(ValueError):
    """A packing bound has a negative eigenvalue."""


class TermError(ValueError):
    """A fault in one term, which a file reader can restate in its own numbering."""

    def __init__(self, term: int, cause: str) -> None:
        super().__init__(term, cause)
        self.term, self.cause = term, cause

    def __str__(self) -> str:
        return f"Matrices: term {self.term} {self.cause}"


def numbers(value: Any, place: str, real: bool = False) -> Matrix:
    """A double-precision copy, dense or CSR; complex only if some imaginary part is not zero."""
    if np.ma.is_masked(value):
        raise ValueError(f"{place} has masked entries; fill or drop them")
    try:
        if is_sparse(value):
            if value.dtype.kind in "iu":  # before repeated entries are added up
                value = value * 1.0
            array = sp.csr_array(value) if value.ndim == 2 else value.toarray()
        else:
            array = np.asarray(value)
        if array.dtype.kind == "O":
            array = array.astype(complex)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{place} is not an array of numbers of one shape: {error}") from None
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{place} must hold numbers, not {array.dtype.name} values")
    if array.dtype.kind == "c" and not stored(array).imag.any():
        array = array.real
    if real and array.dtype.kind == "c":
        raise ValueError(f"{place} must be real")
    kind = complex if array.dtype.kind == "c" else float
    if isinstance(array, np.ndarray):
        return np.array(array, kind, order="C")
    index = np.int32 if max(array.nnz, *array.shape) < 2**31 else np.int64
    layout = array.data.astype(kind), array.indices.astype(index), array.indptr.astype(index)
    array = sp.csr_array(layout, shape=array.shape)
    array.sum_duplicates()
    array.eliminate_zeros()
    return array


def _require(matrix: Matrix, test: Callable[[Array], Array], place: str, cause: str) -> None:
    """Raise a ValueError that names the first stored entry to fail the test, and its position."""
    good = test(stored(matrix))
    if good.all():
        return
    first = int(np.argmin(good))
    at: tuple[Any, ...] = np.unravel_index(first, good.shape)
    if not isinstance(matrix, np.ndarray):
        at = (entry_rows(matrix)[first], matrix.indices[first])
    where = f" at [{', '.join(map(str, at))}]" if at else ""
    raise ValueError(f"{place} {cause}, but is {stored(matrix).flat[first]:g}{where}")


def require_finite(matrix: Matrix, place: str) -> None:
    _require(matrix, np.isfinite, place, "must be finite")


def require_nonnegative(matrix: Matrix, place: str) -> None:
    require_finite(matrix, place)
    _require(matrix, lambda values: values >= 0, place, "must be nonnegative")


def table(value: Any, place: str, real: bool = False) -> Matrix:
    """A finite two-dimensional array with something in it."""
    matrix = numbers(value, place, real)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise ValueError(
            f"{place} must have two non-empty dimensions, but has shape {matrix.shape}"
        )
    require_finite(matrix, place)
    return matrix


def vector(value: Any, place: str, length: int) -> Array:
    """A finite nonnegative vector of the given length."""
    values = numbers(value, place, real=True)
    if not isinstance(values, np.ndarray) or values.shape != (length,):
        raise ValueError(f"{place} must have shape ({length},), but has shape {values.shape}")
    require_nonnegative(values, place)
    return values


def indices(value: Any, place: str) -> Array:
    """A dense array of nonnegative whole numbers."""
    values = numbers(value, place, real=True)
    if not isinstance(values, np.ndarray):
        raise ValueError(f"{place} must be a dense array of indices, not a sparse matrix")
    require_nonnegative(values, place)
    _require(values, lambda v: (v == np.floor(v)) & (v < 2**31), place, "must hold indices")
    return values.astype(np.int64)


def count(value: Any, place: str, least: int = 1) -> int:
    """The value as an int. Raises ValueError unless it is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{place} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def hermitian_part(matrix: Matrix, place: str) -> Matrix:
    """(M + Mᴴ)/2, for a matrix that is Hermitian to rounding."""
    skew = matrix - adjoint(matrix)
    if not stored(skew).any():
        return matrix
    if abs(skew).max() > DATA_ROUNDING * abs(matrix).max():
        i, j = np.unravel_index(abs(skew).argmax(), matrix.shape)
        raise ValueError(
            f"{place} is not symmetric (Hermitian): it has {matrix[i, j]:g} at [{i}, {j}] "
            f"and {matrix[j, i]:g} at [{j}, {i}]"
        )
    return (matrix + adjoint(matrix)) / 2
