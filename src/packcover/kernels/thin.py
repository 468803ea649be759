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
# Sums over the rows are taken by chunks of this many, so that they do not depend on the threads.
CHUNK = 256


@in_place_kernel
def product(
    matrix: Csr, spike: Array, along: Array, block: Array, out: Array, start: int, stop: int
) -> None:
    """Set out ← matrix·block + spike·alongᵀ, where the vectors `spike` and `along` give a rank-one
    term.
    """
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
    rank_one: Array,
    blocks: tuple[Array, Array, Array],
    along: tuple[Array, Array],
    gains: tuple[float, float],
    start: int,
    stop: int,
) -> None:
    """Take one step of the Chebyshev recurrence for the operator matrix + u·wᵀ.

        other ← gain·(matrix + u·wᵀ)·current − other,   total ← total + coefficient·other

    `blocks` is (current, other, total), `rank_one` has the rows u and w, and `gains` is (gain,
    coefficient). along[0] holds wᵀ·current, and along[1][k] receives chunk k's part of wᵀ·other.
    `start` and `stop` count chunks of CHUNK rows.
    """
    starts, columns, values = matrix
    (gain, coefficient), width, step = gains, blocks[0].shape[1], lanes.count(blocks[0])
    source, target, sums = blocks
    for chunk in range(start, stop):
        for lane in range(0, width, step):
            old, new = lanes.load(along[0], lane), lanes.zero(source)
            for row in range(chunk * CHUNK, min((chunk + 1) * CHUNK, len(source))):
                # Two chains of sums hide the latency.
                even, odd = (
                    lanes.axpy(rank_one[0, row], old, lanes.zero(source)),
                    lanes.zero(source),
                )
                at, end = np.int64(starts[row]), np.int64(starts[row + 1])
                while at + 1 < end:
                    here, there = np.uint64(at), np.uint64(at + 1)
                    even = lanes.axpy(
                        values[here], lanes.load(source, columns[here] * width + lane), even
                    )
                    odd = lanes.axpy(
                        values[there], lanes.load(source, columns[there] * width + lane), odd
                    )
                    at += 2
                if at < end:
                    even = lanes.axpy(
                        values[at], lanes.load(source, columns[at] * width + lane), even
                    )
                offset = row * width + lane
                value = lanes.axpy(-1.0, lanes.load(target, offset), lanes.zero(source))
                value = lanes.axpy(gain, even, lanes.axpy(gain, odd, value))
                lanes.store(target, offset, value)
                lanes.store(sums, offset, lanes.axpy(coefficient, value, lanes.load(sums, offset)))
                new = lanes.axpy(rank_one[1, row], value, new)
            lanes.store(along[1], chunk * width + lane, new)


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
