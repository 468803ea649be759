"""Products with a CSR matrix, given as (starts, columns, values) with unsigned indices."""

from __future__ import annotations

import numpy as np

from ..linalg.arrays import Array, Sparse
from .compile import kernel

Csr = tuple[Array, Array, Array]


def unpack(matrix: Sparse) -> Csr:
    """Unsigned indices spare Numba its test for negative ones in the innermost loop."""
    columns = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
    return matrix.indptr.astype(np.uint64), columns, matrix.data


def split_rows(matrix: Csr, parts: int) -> Array:
    """The boundaries of `parts` runs of rows with about equal work."""
    work = matrix[0] + np.arange(len(matrix[0]), dtype=np.uint64)
    cuts: Array = np.searchsorted(work, np.linspace(0, work[-1], parts + 1))
    return cuts


@kernel
def multiply(matrix: Csr, vector: Array, out: Array, start: int, stop: int) -> None:
    """out[start:stop] ← matrix[start:stop] · vector."""
    starts, columns, values = matrix
    for row in range(start, stop):
        total = out.dtype.type(0)
        for at in range(starts[row], starts[row + 1]):
            total += values[at] * vector[columns[at]]
        out[row] = total


@kernel
def lanczos_update(low_rank: Csr, weights: Array, vectors: Array, beta: float) -> tuple[float, float]:
    """Finish a Lanczos step; `vectors` holds the last two vectors and the image of the newer.

    The operator gains Σ weights[k] · wₖwₖᴴ over the rows wₖ of `low_rank`. Returns the step's
    diagonal and off-diagonal entries, and shifts the vectors along.
    """
    starts, columns, values = low_rank
    previous, current, image = vectors[0], vectors[1], vectors[2]
    for k in range(len(weights)):
        along = image.dtype.type(0)
        for at in range(starts[k], starts[k + 1]):
            along += np.conj(values[at]) * current[columns[at]]
        for at in range(starts[k], starts[k + 1]):
            image[columns[at]] += weights[k] * along * values[at]
    alpha = 0.0
    for i in range(len(image)):
        image[i] -= beta * previous[i]
        alpha += (np.conj(current[i]) * image[i]).real
    square = 0.0
    for i in range(len(image)):
        image[i] -= alpha * current[i]
        square += (np.conj(image[i]) * image[i]).real
    scale = 1 / np.sqrt(square) if square > 0 else 0.0
    for i in range(len(image)):
        previous[i] = current[i]
        current[i] = image[i] * scale
    return alpha, np.sqrt(square)
