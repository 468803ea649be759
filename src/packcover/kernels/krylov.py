"""The Lanczos step for a sparse Hermitian matrix.

Rows are sorted by their length and taken four at a time, with their entries interleaved. The four
sums then do not wait for each other, and short rows cost no mispredicted branches.
"""

from __future__ import annotations

import numpy as np

from . import Array
from .compile import kernel, ordered_kernel
from .csr import Csr

BAND = 4
# Sums are made for so many rows at a time, however many threads share them.
CHUNK = 2048


@kernel
def banded(matrix: Csr, scale: Array, order: Array, place: Array) -> Csr:
    """diag(scale)·matrix·diag(scale) by bands. Row order[k] comes k-th; the longest is first."""
    starts, columns, values = matrix
    first = np.zeros(-(-len(order) // BAND) + 1, np.uint64)
    for band in range(len(first) - 1):
        row = order[BAND * band]
        first[band + 1] = first[band] + np.uint64(BAND) * (starts[row + 1] - starts[row])
    sources, entries = np.zeros(first[-1], np.uint32), np.zeros(first[-1], values.dtype)
    for k, row in enumerate(order):
        to = first[k // BAND] + np.uint64(k % BAND)
        for at in range(starts[row], starts[row + 1]):
            sources[to] = place[columns[at]]
            entries[to] = values[at] * (scale[row] * scale[columns[at]])
            to += np.uint64(BAND)
    return first, sources, entries


@ordered_kernel
def multiply(
    matrix: Csr,
    diagonal: Array,
    vectors: tuple[Array, Array],
    gains: tuple[float, float],
    shares: Array,
    start: int,
    stop: int,
) -> None:
    """other ← a·(matrix + diag(diagonal))·current − b·other, on the chunks start to stop.

    `vectors` is (current, other) and `gains` is (a, b). `shares` receives ⟨current, other⟩.
    """
    (first, sources, entries), (current, other) = matrix, vectors
    sums, zero = np.empty(CHUNK, current.dtype), current.dtype.type(0)
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for chunk in range(start, stop):
        bands = first[chunk * CHUNK // BAND :][: CHUNK // BAND + 1]
        for band in range(len(bands) - 1):
            a = b = c = d = zero
            at, end = bands[band], bands[band + 1]
            while at < end:
                a += entries[at] * current[sources[at]]
                b += entries[at + one] * current[sources[at + one]]
                c += entries[at + two] * current[sources[at + two]]
                d += entries[at + three] * current[sources[at + three]]
                at += four
            sums[4 * band], sums[4 * band + 1], sums[4 * band + 2], sums[4 * band + 3] = a, b, c, d
        own = slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        shares[chunk] = _combine(other[own], gains, sums, diagonal[own], current[own])


@kernel
def _combine(
    out: Array, gains: tuple[float, float], sums: Array, diagonal: Array, current: Array
) -> float:
    total = 0.0
    for i in range(len(out)):
        value = gains[0] * (sums[i] + diagonal[i] * current[i]) - gains[1] * out[i]
        total += (np.conj(current[i]) * value).real
        out[i] = value
    return total


@kernel
def finish(
    rows: Csr, weights: Array, vectors: tuple[Array, Array], norm: float, shares: Array
) -> tuple[float, float]:
    """Add Σ weights[k]·wₖwₖᴴ·current/norm over the rows wₖ to other, and orthogonalise that.

    Returns the step's α and β.
    """
    (starts, columns, values), (current, other), total = rows, vectors, shares.sum()
    for k in range(len(weights)):
        along = other.dtype.type(0)
        for at in range(starts[k], starts[k + 1]):
            along += np.conj(values[at]) * current[columns[at]]
        for at in range(starts[k], starts[k + 1]):
            other[columns[at]] += weights[k] / norm * along * values[at]
        total += weights[k] / norm * abs(along) ** 2
    alpha, square = total / norm, 0.0
    for i in range(len(other)):
        other[i] -= alpha / norm * current[i]
        square += (np.conj(other[i]) * other[i]).real
    return alpha, np.sqrt(square)
