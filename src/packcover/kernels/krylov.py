"""The Lanczos step for a sparse symmetric matrix, on RUNS vectors side by side.

Rows are sorted by their length and taken four at a time, with their entries interleaved. The four
sums then do not wait for each other, and short rows cost no mispredicted branches.
"""

from __future__ import annotations

import numpy as np

from . import Array, lanes
from .compile import kernel
from .csr import Csr

BAND, RUNS = 4, 4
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


@kernel
def multiply(
    matrix: Csr,
    diagonal: Array,
    vectors: tuple[Array, Array],
    gains: Array,
    shares: Array,
    start: int,
    stop: int,
) -> None:
    """other ← a·(matrix + diag(diagonal))·current + b·other, on the chunks start to stop.

    `vectors` is (current, other) and `gains` has the rows a and b. `shares` receives
    ⟨current, other⟩.
    """
    (first, sources, entries), sums = matrix, np.zeros(BAND * RUNS)
    current, other, load = vectors[0].reshape(-1), vectors[1].reshape(-1), lanes.load_half
    new, old, zero = load(gains[0], 0), load(gains[1], 0), load(sums, 0)
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for chunk in range(start, stop):
        share = zero
        for band in range(chunk * CHUNK // BAND, min((chunk + 1) * CHUNK // BAND, len(first) - 1)):
            a = b = c = d = zero
            at, end = first[band], first[band + 1]
            while at < end:
                a = lanes.axpy(entries[at], load(current, sources[at] * RUNS), a)
                b = lanes.axpy(entries[at + one], load(current, sources[at + one] * RUNS), b)
                c = lanes.axpy(entries[at + two], load(current, sources[at + two] * RUNS), c)
                d = lanes.axpy(entries[at + three], load(current, sources[at + three] * RUNS), d)
                at += four
            lanes.store(sums, 0, a)
            lanes.store(sums, RUNS, b)
            lanes.store(sums, 2 * RUNS, c)
            lanes.store(sums, 3 * RUNS, d)
            for k in range(BAND):
                row = BAND * band + k
                own, kept = load(current, row * RUNS), lanes.fma(old, load(other, row * RUNS), zero)
                value = lanes.fma(new, lanes.axpy(diagonal[row], own, load(sums, k * RUNS)), kept)
                lanes.store(other, row * RUNS, value)
                share = lanes.fma(own, value, share)
        lanes.store(shares[chunk], 0, share)


@kernel
def finish(
    rows: Csr, weights: Array, vectors: tuple[Array, Array], gains: Array, shares: Array
) -> Array:
    """Add a·Σ weights[k]·wₖwₖᵀ·current over the rows wₖ to other, and orthogonalise that.

    Returns the rows α and β, and sets the gains of the next step.
    """
    (starts, columns, values), found, load = rows, np.zeros((2, RUNS)), lanes.load_half
    current, other, zero = vectors[0].reshape(-1), vectors[1].reshape(-1), load(found[0], 0)
    total, gain = zero, load(gains[0], 0)
    for chunk in range(len(shares)):
        total = lanes.axpy(1.0, load(shares[chunk], 0), total)
    for k in range(len(weights)):
        along = zero
        for at in range(starts[k], starts[k + 1]):
            along = lanes.axpy(values[at], load(current, columns[at] * RUNS), along)
        pull = lanes.axpy(weights[k], lanes.fma(gain, along, zero), zero)
        for at in range(starts[k], starts[k + 1]):
            row = columns[at] * RUNS
            lanes.store(other, row, lanes.axpy(values[at], pull, load(other, row)))
        total = lanes.fma(pull, along, total)
    alpha, square = lanes.fma(gain, total, zero), zero
    back = lanes.axpy(-1.0, lanes.fma(gain, alpha, zero), zero)
    for row in range(0, len(other), RUNS):
        value = lanes.fma(back, load(current, row), load(other, row))
        lanes.store(other, row, value)
        square = lanes.fma(value, value, square)
    lanes.store(found[0], 0, alpha)
    lanes.store(found[1], 0, square)
    for run in range(RUNS):
        found[1, run] = beta = np.sqrt(found[1, run])
        gains[0, run], gains[1, run] = 1 / beta if beta > 0 else 0.0, -beta * gains[0, run]
    return found
