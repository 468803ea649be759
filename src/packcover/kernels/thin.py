"""Products of a real sparse matrix with a tall dense matrix of few columns.

The dense rows must be whole multiples of 64 bytes, since they are handled as SIMD vectors
(`lanes`). Each kernel works on the rows start:stop, so that threads can share a product.
"""

from __future__ import annotations

import numpy as np

from . import Array, lanes
from .compile import kernel
from .csr import Csr

# A dense row is prefetched this many matrix entries before its use, which hides a cache miss.
AHEAD = 24
# Prefetching is needless for a factor of up to this size, which fits in a level-2 cache.
CACHE_BYTES = 2**20


@kernel
def product(
    matrix: Csr, spike: Array, along: Array, block: Array, out: Array, start: int, stop: int
) -> None:
    """Set out ← matrix·block + spike·alongᵀ, where the vectors `spike` and `along` give a rank-one
    term.
    """
    (starts, columns, values), width, step = matrix, block.shape[1], lanes.count(block)
    source, target = block.reshape(-1), out.reshape(-1)
    for row in range(start, stop):
        for lane in range(0, width, step):
            total = lanes.axpy(spike[row], lanes.load(along, lane), lanes.zero(source))
            for at in range(starts[row], starts[row + 1]):
                total = lanes.axpy(
                    values[at], lanes.load(source, columns[at] * width + lane), total
                )
            lanes.store(target, row * width + lane, total)


@kernel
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
    coefficient). along[0] holds wᵀ·current, and along[1] receives these rows' part of wᵀ·other.
    """
    starts, columns, values = matrix
    (gain, coefficient), width, step = gains, blocks[0].shape[1], lanes.count(blocks[0])
    source, target, sums = blocks[0].reshape(-1), blocks[1].reshape(-1), blocks[2].reshape(-1)
    for lane in range(0, width, step):
        old, new = lanes.load(along[0], lane), lanes.zero(source)
        for row in range(start, stop):
            # Two chains of sums hide the latency.
            even, odd = lanes.axpy(rank_one[0, row], old, lanes.zero(source)), lanes.zero(source)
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
                even = lanes.axpy(values[at], lanes.load(source, columns[at] * width + lane), even)
            offset = row * width + lane
            value = lanes.axpy(-1.0, lanes.load(target, offset), lanes.zero(source))
            value = lanes.axpy(gain, even, lanes.axpy(gain, odd, value))
            lanes.store(target, offset, value)
            lanes.store(sums, offset, lanes.axpy(coefficient, value, lanes.load(sums, offset)))
            new = lanes.axpy(rank_one[1, row], value, new)
        lanes.store(along[1], lane, new)


@kernel
def relax_rows(
    matrix: Csr,
    diagonal: Array,
    factor: Array,
    norms: Array,
    relaxation: float,
    start: int,
    stop: int,
    sweeps: int,
) -> None:
    """Take `sweeps` passes of over-relaxed coordinate ascent on ⟨A, V·Vᵀ⟩, subject to ‖vᵢ‖ ≤ 1.

    V is `factor`, and A is `matrix` plus the `diagonal`. With gᵢ = Σⱼ Aᵢⱼ·vⱼ over j ≠ i and ω =
    `relaxation`, row vᵢ becomes ω·gᵢ/‖gᵢ‖ + (1 − ω)·vᵢ, normalised. If ‖gᵢ‖ < −Aᵢᵢ, the best row
    lies inside the ball, and vᵢ becomes −gᵢ/Aᵢᵢ. `norms` receives every ‖gᵢ‖.
    """
    starts, columns, values = matrix
    width, step = factor.shape[1], lanes.count(factor)
    flat, gradient = factor.reshape(-1), np.zeros(width, factor.dtype)
    last, is_far = np.uint64(max(len(columns), 1) - 1), factor.nbytes > CACHE_BYTES
    real = factor.dtype.type
    over, back, twice = (
        real(relaxation),
        real(1 - relaxation),
        real(2 * relaxation * (1 - relaxation)),
    )
    for _ in range(sweeps):
        for row in range(start, stop):
            square = along = old_square = lanes.zero(flat)
            for lane in range(0, width, 2 * step):  # two lines at a time, or the last one twice
                total = more = lanes.zero(flat)
                other = min(lane + step, width - step)
                for at in range(starts[row], starts[row + 1]):
                    if is_far:
                        later = columns[min(at + np.uint64(AHEAD), last)] * width
                        lanes.prefetch(flat, later + lane)
                        lanes.prefetch(flat, later + other)
                    source = columns[at] * width
                    total = lanes.axpy(values[at], lanes.load(flat, source + lane), total)
                    more = lanes.axpy(values[at], lanes.load(flat, source + other), more)
                lanes.store(gradient, lane, total)
                lanes.store(gradient, other, more)
            for lane in range(0, width, step):
                total, old = lanes.load(gradient, lane), lanes.load(flat, row * width + lane)
                square, old_square = (
                    lanes.fma(total, total, square),
                    lanes.fma(old, old, old_square),
                )
                along = lanes.fma(total, old, along)
            norms[row] = length = np.sqrt(lanes.total(square))
            cross, rest = (
                twice * lanes.total(along),
                over * over + back * back * lanes.total(old_square),
            )
            if length < -diagonal[row]:  # the best row is shorter than 1
                new, kept = real(-1 / diagonal[row]), real(0)
            elif length > 1e-18:
                shrink = real(1) / np.sqrt(length * (rest * length + cross))
                new, kept = over * shrink, back * length * shrink
            else:
                continue
            for lane in range(0, width, step):
                old = lanes.axpy(kept, lanes.load(flat, row * width + lane), lanes.zero(flat))
                lanes.store(
                    flat, row * width + lane, lanes.axpy(new, lanes.load(gradient, lane), old)
                )


@kernel
def row_gains(
    matrix: Csr, diagonal: Array, factor: Array, gains: Array, start: int, stop: int
) -> None:
    """Set gains[i] ← ⟨vᵢ, (A·V)ᵢ⟩, where V is `factor` and A is `matrix` plus the `diagonal`."""
    starts, columns, values = matrix
    width, step = factor.shape[1], lanes.count(factor)
    flat, last = factor.reshape(-1), np.uint64(max(len(columns), 1) - 1)
    for row in range(start, stop):
        gain = 0.0
        for lane in range(0, width, step):
            vector = lanes.load(flat, row * width + lane)
            total = lanes.axpy(diagonal[row], vector, lanes.zero(flat))
            for at in range(starts[row], starts[row + 1]):
                lanes.prefetch(flat, columns[min(at + np.uint64(AHEAD), last)] * width + lane)
                total = lanes.axpy(values[at], lanes.load(flat, columns[at] * width + lane), total)
            gain += lanes.dot(total, vector)
        gains[row] = gain
