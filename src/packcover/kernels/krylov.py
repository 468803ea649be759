"""The Lanczos step for a sparse Hermitian matrix.

The matrix is cut into square tiles, whose slices of both vectors fit in the level-2 cache. Within
a tile the entries are one flat list, so short rows cost no mispredicted branches either.
"""

from __future__ import annotations

import numpy as np

from ..linalg.arrays import Array
from .compile import kernel, ordered_kernel
from .csr import Csr

# Two slices of this many doubles take half of a 1 MB cache, and their indices 16 bits.
TILE_SIDE = 32768

Tiles = tuple[Array, Array, Array, Array]  # each tile's start; the targets, sources and values


@kernel
def tiles(matrix: Csr, scale: Array, side: int, count: int) -> Tiles:
    """diag(scale)·matrix·diag(scale) as count × count tiles, by target and then by source."""
    starts, columns, values = matrix
    first = np.zeros(count * count + 1, np.uint64)
    width = np.uint32(side)
    for row in range(len(starts) - 1):
        for at in range(starts[row], starts[row + 1]):
            first[columns[at] // width * count + row // side + 1] += np.uint64(1)
    first = np.cumsum(first)
    free, entries = first.copy(), np.empty_like(values)
    targets, sources = np.empty(len(values), np.uint16), np.empty(len(values), np.uint16)
    for row in range(len(starts) - 1):
        for at in range(starts[row], starts[row + 1]):
            tile = columns[at] // width * count + row // side
            place = free[tile]
            targets[place], sources[place] = columns[at] % width, row % side
            entries[place] = np.conj(values[at])
            free[tile] += np.uint64(1)
    for tile in range(count * count):
        of_targets, of_sources = scale[tile // count * side :], scale[tile % count * side :]
        for at in range(first[tile], first[tile + 1]):
            entries[at] *= of_targets[targets[at]] * of_sources[sources[at]]
    return first, targets, sources, entries


@ordered_kernel
def multiply(
    matrix: Tiles, side: int, count: int, diagonal: Array, vectors: Array, start: int, stop: int
) -> None:
    """vectors[2] ← (matrix + diag(diagonal)) · vectors[1], on the rows of tiles start to stop."""
    first, targets, sources, entries = matrix
    for block in range(start, stop):
        own = slice(block * side, (block + 1) * side)
        out, scales, current = vectors[2][own], diagonal[own], vectors[1][own]
        for i in range(len(out)):
            out[i] = scales[i] * current[i]
        for other in range(count):
            source = vectors[1][other * side : (other + 1) * side]
            for at in range(first[block * count + other], first[block * count + other + 1]):
                out[targets[at]] += entries[at] * source[sources[at]]


@kernel
def finish_step(low_rank: Csr, weights: Array, vectors: Array, beta: float) -> tuple[float, float]:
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
