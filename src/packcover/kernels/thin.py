"""Products of a real sparse matrix with a tall dense matrix of few columns.

The dense rows must be whole multiples of 64 bytes, since they are handled as SIMD vectors
(`lanes`). Each kernel works on the rows start:stop, so that threads can share a product.
"""

from __future__ import annotations

import math

import numpy as np

from . import Array, lanes
from .compile import in_place_kernel
from .csr import Csr

# A dense row is prefetched this many matrix entries before its use, which hides a cache miss.
AHEAD = 24
# Prefetching is needless for a factor of up to this size, which fits in a level-2 cache.
CACHE_BYTES = 2**20


@in_place_kernel
def product(
    matrix: Csr, spike: Array, along: Array, block: Array, out: Array, start: int, stop: int
) -> None:
    """Set out ← matrix·block + spike·alongᵀ, where `spike` and `along` are vectors."""
    (starts, columns, values), width, step = matrix, block.shape[1], lanes.count(block)
    for row in range(start, stop):
        for lane in range(0, width, step):
            total = lanes.axpy(spike[row], lanes.load(along, lane), lanes.zero(block))
            for at in range(starts[row], starts[row + 1]):
                total = lanes.axpy(values[at], lanes.load(block, columns[at] * width + lane), total)
            lanes.store(out, row * width + lane, total)


@in_place_kernel
def chebyshev_step(
    matrix: Csr,
    blocks: tuple[Array, Array, Array],
    gains: tuple[float, float],
    start: int,
    stop: int,
) -> None:
    """Take one step of the Chebyshev recurrence, and add the new term to the series.

        other ← gain·matrix·current − other,   total ← total + coefficient·other

    `blocks` is (current, other, total), and `gains` is (gain, coefficient).
    """
    (starts, columns, values), (current, other, total), (gain, coefficient) = matrix, blocks, gains
    width, step, zero = current.shape[1], lanes.count(current), lanes.zero(current)
    load, one = lanes.load, np.uint64(1)
    for row in range(start, stop):
        for lane in range(0, width, step):
            even = odd = zero  # two chains of sums hide the latency
            at, end, offset = starts[row], starts[row + 1], row * width + lane
            while at + one < end:
                even = lanes.axpy(values[at], load(current, columns[at] * width + lane), even)
                at += one
                odd = lanes.axpy(values[at], load(current, columns[at] * width + lane), odd)
                at += one
            if at < end:
                even = lanes.axpy(values[at], load(current, columns[at] * width + lane), even)
            value = lanes.axpy(-1.0, load(other, offset), zero)
            value = lanes.axpy(gain, even, lanes.axpy(gain, odd, value))
            lanes.store(other, offset, value)
            lanes.store(total, offset, lanes.axpy(coefficient, value, load(total, offset)))


@in_place_kernel
def relax_rows(
    matrix: Csr,
    diagonal: Array,
    factor: Array,
    found: Array,
    relaxation: float,
    start: int,
    stop: int,
) -> None:
    """Take a pass of over-relaxed coordinate ascent on ⟨A, V·Vᵀ⟩, subject to ‖vᵢ‖ ≤ 1.

    V is `factor`, and A is `matrix` plus the `diagonal`. With gᵢ = Σⱼ Aᵢⱼ·vⱼ over j ≠ i, and the
    `relaxation` ω, row vᵢ becomes ω·gᵢ/‖gᵢ‖ + (1 − ω)·vᵢ, normalised. If ‖gᵢ‖ < −Aᵢᵢ, the best row
    lies inside the ball, and vᵢ becomes −gᵢ/Aᵢᵢ.

    found[:, i] receives (‖gᵢ‖, ⟨vᵢ, (A·V)ᵢ⟩) from before the update. With ω = 0 nothing moves.
    """
    (starts, columns, values), width, step = matrix, factor.shape[1], lanes.count(factor)
    last, is_far = np.uint64(len(columns)), factor.nbytes > CACHE_BYTES
    real, zero = factor.dtype.type, lanes.zero(factor)
    over, back, gradient = real(relaxation), real(1 - relaxation), lanes.scratch(factor, width)
    for row in range(start, stop):
        for lane in range(0, width, 2 * step):  # two lines at a time, or the last one twice
            total = more = zero
            other = lane + step if lane + step < width else lane
            for at in range(starts[row], starts[row + 1]):
                ahead = at + np.uint64(AHEAD)
                if is_far and ahead < last:
                    lanes.prefetch(factor, columns[ahead] * width + lane)
                    lanes.prefetch(factor, columns[ahead] * width + other)
                source = columns[at] * width
                total = lanes.axpy(values[at], lanes.load(factor, source + lane), total)
                more = lanes.axpy(values[at], lanes.load(factor, source + other), more)
            lanes.store(gradient, lane, total)
            lanes.store(gradient, other, more)
        gg = gv = vv = zero
        for lane in range(0, width, step):
            g, v = lanes.load(gradient, lane), lanes.load(factor, row * width + lane)
            gg, gv, vv = lanes.fma(g, g, gg), lanes.fma(g, v, gv), lanes.fma(v, v, vv)
        length, along, square = math.sqrt(lanes.total(gg)), lanes.total(gv), lanes.total(vv)
        found[0, row], found[1, row] = length, along + diagonal[row] * square
        if relaxation == 0:
            continue
        if length < -diagonal[row]:
            new, kept = real(-1 / diagonal[row]), real(0)
        elif length > 1e-18:
            rest, cross = over * over + back * back * square, real(2) * over * back * along
            new = over / math.sqrt(length * (rest * length + cross))
            kept = new * length * (back / over)
        else:
            continue
        for lane in range(0, width, step):
            v = lanes.axpy(kept, lanes.load(factor, row * width + lane), zero)
            lanes.store(factor, row * width + lane, lanes.axpy(new, lanes.load(gradient, lane), v))
