"""The Lanczos step for a sparse symmetric matrix, on RUNS independent vectors side by side.

One step is `multiply` followed by `finish`. Rows are sorted by length and stored in bands of BAND
rows with interleaved entries (the sliced ELLPACK format). A band's sums then do not wait for each
other, and short rows cost no mispredicted branches. `lanes.load_half` loads one row of the RUNS
vectors as a SIMD value.
"""

from __future__ import annotations

import math

import numpy as np

from . import Array, lanes
from .compile import in_place_kernel
from .csr import Csr

# The rows in a band, and the vectors that are iterated together.
BAND, RUNS = 4, 4
# Inner products are summed over chunks of this many rows, so that the result does not depend on the
# number of threads.
CHUNK = 256


def banded(matrix: Csr, scale: Array, order: Array, place: Array) -> Csr:
    """Return diag(scale)·matrix·diag(scale), permuted symmetrically, in sliced ELLPACK form.

    Row order[k] becomes row k, and `place` is the inverse permutation. The rows must come by
    falling length, since each is padded with zeros to the length of its band's first. The result is
    (the start of each band, column indices, values).
    """
    first = np.zeros(-(-len(order) // BAND) + 1, np.uint64)
    first[1:] = np.cumsum(BAND * np.diff(matrix[0])[order[::BAND]])
    bands = first, np.zeros(first[-1], np.uint32), np.zeros(first[-1], matrix[2].dtype)
    _fill_bands(matrix, scale, order, place, bands)
    return bands


@in_place_kernel
def _fill_bands(matrix: Csr, scale: Array, order: Array, place: Array, bands: Csr) -> None:
    """Copy the scaled row order[k] to every BAND-th entry of band k // BAND, for each k."""
    (starts, columns, values), (first, sources, entries) = matrix, bands
    for k in range(len(order)):
        row, to = order[k], first[k // BAND] + np.uint64(k % BAND)
        for at in range(starts[row], starts[row + 1]):
            sources[to] = place[columns[at]]
            entries[to] = values[at] * (scale[row] * scale[columns[at]])
            to += np.uint64(BAND)


@in_place_kernel
def multiply(
    matrix: Csr,
    diagonal: Array,
    vectors: tuple[Array, Array],
    coefficients: Array,
    partial_sums: Array,
    start: int,
    stop: int,
) -> None:
    """Set other ← a·(matrix + diag(diagonal))·current + b·other, on the chunks start:stop.

    `matrix` comes from `banded`, and `vectors` is (current, other), each with RUNS columns.
    `coefficients` starts with the rows a and b, an entry for each column. `partial_sums[chunk]`
    receives that chunk's part of ⟨current, other⟩.
    """
    (first, sources, entries), (current, other), load = matrix, vectors, lanes.load_half
    new, old = load(coefficients, 0), load(coefficients, RUNS)
    zero = lanes.zero(new)
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for chunk in range(start, stop):
        partial = zero
        for band in range(chunk * CHUNK // BAND, min((chunk + 1) * CHUNK // BAND, len(first) - 1)):
            a = b = c = d = zero
            at, end = first[band], first[band + 1]
            while at < end:
                a = lanes.axpy(entries[at], load(current, sources[at] * RUNS), a)
                b = lanes.axpy(entries[at + one], load(current, sources[at + one] * RUNS), b)
                c = lanes.axpy(entries[at + two], load(current, sources[at + two] * RUNS), c)
                d = lanes.axpy(entries[at + three], load(current, sources[at + three] * RUNS), d)
                at += four
            for row in range(BAND * band, BAND * band + BAND):
                entry = load(current, row * RUNS)
                kept = lanes.fma(old, load(other, row * RUNS), zero)
                value = lanes.fma(new, lanes.axpy(diagonal[row], entry, a), kept)
                lanes.store(other, row * RUNS, value)
                partial, a, b, c = lanes.fma(entry, value, partial), b, c, d
        lanes.store(partial_sums, chunk * RUNS, partial)


@in_place_kernel
def finish(
    rows: Csr,
    weights: Array,
    vectors: tuple[Array, Array],
    coefficients: Array,
    partial_sums: Array,
) -> None:
    """Complete the Lanczos step that `multiply` began, and put its α and β in coefficients[2:].

    `vectors` is (current, other), and a = coefficients[0] is 1/‖current‖: the vectors are not
    normalised. First the low-rank part a·Σₖ weights[k]·wₖ·wₖᵀ·current is added to `other`, where
    the wₖ are the `rows`. Then `other` is orthogonalised against `current`, and β is its norm.
    Last, coefficients[:2] is set to (1/β, −β·a) for the next step.
    """
    (starts, columns, values), (current, other), load = rows, vectors, lanes.load_half
    gain = load(coefficients, 0)
    total, zero = lanes.zero(gain), lanes.zero(gain)
    for chunk in range(len(partial_sums)):
        total = lanes.axpy(1.0, load(partial_sums, chunk * RUNS), total)
    for k in range(len(weights)):
        along = zero
        for at in range(starts[k], starts[k + 1]):
            along = lanes.axpy(values[at], load(current, columns[at] * RUNS), along)
        scaled = lanes.axpy(weights[k], lanes.fma(gain, along, zero), zero)
        for at in range(starts[k], starts[k + 1]):
            row = columns[at] * RUNS
            lanes.store(other, row, lanes.axpy(values[at], scaled, load(other, row)))
        total = lanes.fma(scaled, along, total)
    alpha, square = lanes.fma(gain, total, zero), zero
    back = lanes.axpy(-1.0, lanes.fma(gain, alpha, zero), zero)
    for row in range(0, other.size, RUNS):
        value = lanes.fma(back, load(current, row), load(other, row))
        lanes.store(other, row, value)
        square = lanes.fma(value, value, square)
    lanes.store(coefficients, 2 * RUNS, alpha)
    lanes.store(coefficients, 3 * RUNS, square)
    for run in range(RUNS):
        coefficients[3, run] = beta = math.sqrt(coefficients[3, run])
        coefficients[1, run] = -beta * coefficients[0, run]
        coefficients[0, run] = 1 / beta if beta > 0 else 0.0
