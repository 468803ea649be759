"""Extraction of a sparse submatrix, with its rows and columns ordered for fast products."""

from __future__ import annotations

import numpy as np

from . import Array
from .compile import ordered_kernel
from .csr import Csr

# Rows are sorted by length within groups of RUN, which keeps the locality of their given order.
RUN = 4096
# Lengths above this count as equal in that sort, since one mispredicted branch no longer matters.
LONG = 63


def both_ways(matrix: Csr, rows: Array, columns: Array) -> tuple[Array, Array, Csr, Csr]:
    """Extract the submatrix that the boolean masks `rows` and `columns` select.

    Returns the original indices of its rows and of its columns, the submatrix, and its transpose.
    Rows of equal length come together, and so do columns, which makes the end of a loop over one
    predictable.
    """
    row_lengths, column_lengths = np.zeros(len(rows), np.int32), np.zeros(len(columns), np.int32)
    _count(matrix, np.flatnonzero(rows), columns, row_lengths, column_lengths)
    row_order, submatrix = _laid_out(rows, row_lengths, matrix[2].dtype)
    column_order, transpose = _laid_out(columns, column_lengths, matrix[2].dtype)
    position = np.full(len(columns), -1, np.int32)
    position[column_order] = np.arange(len(column_order))
    _fill(matrix, row_order, position, submatrix)
    _transpose(submatrix, transpose, transpose[0].copy())
    return row_order, column_order, submatrix, transpose


def _laid_out(kept: Array, lengths: Array, dtype: np.dtype[np.generic]) -> tuple[Array, Csr]:
    """Return the indices in the mask `kept`, ordered by length, and an unfilled CSR matrix whose
    rows have those lengths.
    """
    chosen = np.flatnonzero(kept)
    keys = np.arange(len(chosen)) // RUN * (LONG + 1) + np.minimum(lengths[chosen], LONG)
    order = chosen[np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")]
    starts = np.zeros(len(order) + 1, np.uint64)
    starts[1:] = np.cumsum(lengths[order])
    return order, (starts, np.empty(starts[-1], np.uint32), np.empty(starts[-1], dtype))


@ordered_kernel
def _count(
    matrix: Csr, rows: Array, columns: Array, row_lengths: Array, column_lengths: Array
) -> None:
    """Count the entries of the listed `rows`: by row those in the mask `columns`, and all by
    column.
    """
    starts, indices, _ = matrix
    for row in rows:
        for at in range(starts[row], starts[row + 1]):
            row_lengths[row] += columns[indices[at]]
            column_lengths[indices[at]] += 1


@ordered_kernel
def _fill(matrix: Csr, rows: Array, position: Array, out: Csr) -> None:
    """Copy the listed `rows` to `out`, moving column j to position[j], or dropping it if that is
    −1.
    """
    (starts, indices, values), filled = matrix, 0
    for row in rows:
        for at in range(starts[row], starts[row + 1]):
            if position[indices[at]] >= 0:
                out[1][filled], out[2][filled] = position[indices[at]], values[at]
                filled += 1


@ordered_kernel
def _transpose(matrix: Csr, out: Csr, free: Array) -> None:
    """Write the transpose to `out`. `free` starts as out's row starts, and tracks each row's next
    slot.
    """
    starts, indices, values = matrix
    for row in range(len(starts) - 1):
        for at in range(starts[row], starts[row + 1]):
            slot = free[indices[at]]
            out[1][slot], out[2][slot] = row, values[at]
            free[indices[at]] += np.uint64(1)
