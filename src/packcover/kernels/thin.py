"""A real sparse matrix against a thin factor whose rows are whole cache lines."""

from __future__ import annotations

import numpy as np

from . import Array, lanes
from .compile import kernel
from .csr import Csr

# Rows of the factor are fetched this many entries ahead, which hides a miss to main memory.
AHEAD = 24
# That is needless for a factor that fits in a level-2 cache.
CACHE_BYTES = 2**20


@kernel
def product(
    matrix: Csr, spike: Array, along: Array, block: Array, out: Array, start: int, stop: int
) -> None:
    """out ← matrix · block + spike · along, on some rows."""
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
    """other ← gain·(matrix + u·wᵀ)·current − other, and total += coefficient·other, on some rows.

    `blocks` is (current, other, total), `rank_one` has the rows u and w, and `gains` is (gain,
    coefficient). `along` is wᵀ·current, and a place for these rows' share of wᵀ·other.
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
            own = row * width + lane
            value = lanes.axpy(-1.0, lanes.load(target, own), lanes.zero(source))
            value = lanes.axpy(gain, even, lanes.axpy(gain, odd, value))
            lanes.store(target, own, value)
            lanes.store(sums, own, lanes.axpy(coefficient, value, lanes.load(sums, own)))
            new = lanes.axpy(rank_one[1, row], value, new)
        lanes.store(along[1], lane, new)


@kernel
def relax_rows(
    matrix: Csr,
    diagonal: Array,
    factor: Array,
    pulls: Array,
    relaxation: float,
    start: int,
    stop: int,
    sweeps: int,
) -> None:
    """Move each row vᵢ to maximise ⟨A, V·Vᵀ⟩ over ‖vᵢ‖ ≤ 1, and beyond by `relaxation`.

    `matrix` is A without its `diagonal`. `pulls` receives ‖gᵢ‖, where gᵢ = Σⱼ Aᵢⱼ·vⱼ.
    """
    starts, columns, values = matrix
    width, step = factor.shape[1], lanes.count(factor)
    flat, pull = factor.reshape(-1), np.zeros(width, factor.dtype)
    last, is_far = np.uint64(max(len(columns), 1) - 1), factor.nbytes > CACHE_BYTES
    real = factor.dtype.type
    over, back, twice = (
        real(relaxation),
        real(1 - relaxation),
        real(2 * relaxation * (1 - relaxation)),
    )
    for _ in range(sweeps):
        for row in range(start, stop):
            square = along = own = lanes.zero(flat)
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
                lanes.store(pull, lane, total)
                lanes.store(pull, other, more)
            for lane in range(0, width, step):
                total, old = lanes.load(pull, lane), lanes.load(flat, row * width + lane)
                square, own = lanes.fma(total, total, square), lanes.fma(old, old, own)
                along = lanes.fma(total, old, along)
            pulls[row] = length = np.sqrt(lanes.total(square))
            cross, rest = twice * lanes.total(along), over * over + back * back * lanes.total(own)
            if length < -diagonal[row]:  # the best row is shorter than 1
                new, kept = real(-1 / diagonal[row]), real(0)
            elif length > 1e-18:
                shrink = real(1) / np.sqrt(length * (rest * length + cross))
                new, kept = over * shrink, back * length * shrink
            else:
                continue
            for lane in range(0, width, step):
                old = lanes.axpy(kept, lanes.load(flat, row * width + lane), lanes.zero(flat))
                lanes.store(flat, row * width + lane, lanes.axpy(new, lanes.load(pull, lane), old))


@kernel
def row_gains(
    matrix: Csr, diagonal: Array, factor: Array, gains: Array, start: int, stop: int
) -> None:
    """gains[i] ← ⟨vᵢ, (A·V)ᵢ⟩."""
    starts, columns, values = matrix
    width, step = factor.shape[1], lanes.count(factor)
    flat, last = factor.reshape(-1), np.uint64(max(len(columns), 1) - 1)
    for row in range(start, stop):
        gain = 0.0
        for lane in range(0, width, step):
            own = lanes.load(flat, row * width + lane)
            total = lanes.axpy(diagonal[row], own, lanes.zero(flat))
            for at in range(starts[row], starts[row + 1]):
                lanes.prefetch(flat, columns[min(at + np.uint64(AHEAD), last)] * width + lane)
                total = lanes.axpy(values[at], lanes.load(flat, columns[at] * width + lane), total)
            gain += lanes.dot(total, own)
        gains[row] = gain
