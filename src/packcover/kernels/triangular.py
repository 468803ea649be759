"""Triangular solves with a sparse factorisation L·D·Lᴴ.

`lower` is L by columns, without its unit diagonal. Each kernel applies L⁻ᴴ·diag(gains)·L⁻¹, which
is the matrix's inverse if gains = 1/D. Unless `forward` is true the factor L⁻¹ is left out; with
gains = 1/√D that turns white noise into noise whose covariance is the inverse.
"""

from __future__ import annotations

import numpy as np

from . import Array, lanes
from .compile import kernel, ordered_kernel
from .csr import Csr

Blocks = tuple[Array, Array]


@ordered_kernel
def solve_one(lower: Csr, gains: Array, forward: bool, vector: Array) -> None:
    """Apply L⁻ᴴ·diag(gains)·L⁻¹ in place to one vector, which is in the order of elimination."""
    first, rows, entries = lower
    for j in range(len(vector) * forward):
        source = vector[j]
        for at in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            vector[rows[at]] -= entries[at] * source
    for j in range(len(vector) - 1, -1, -1):
        total = vector[j] * gains[j]
        for at in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            total -= np.conj(entries[at]) * vector[rows[at]]
        vector[j] = total


@kernel
def solve_many(lower: Csr, gains: Array, forward: bool, block: Array) -> None:
    """Apply L⁻ᴴ·diag(gains)·L⁻¹ in place to the columns of `block`, in the order of elimination."""
    (first, rows, entries), (n, width) = lower, block.shape
    for j in range(n * forward):
        source = block[j]
        for at in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            target, entry = block[rows[at]], entries[at]
            for column in range(width):
                target[column] -= entry * source[column]
    for j in range(n - 1, -1, -1):
        target = block[j]
        for column in range(width):
            target[column] *= gains[j]
        for at in range(np.uint64(first[j]), np.uint64(first[j + 1])):
            source, entry = block[rows[at]], np.conj(entries[at])
            for column in range(width):
                target[column] -= entry * source[column]


@kernel
def solve_lanes(
    lower: Csr, gains: Array, forward: bool, order: Array, blocks: Blocks, start: int, stop: int
) -> None:
    """Set out ← L⁻ᵀ·diag(gains)·L⁻¹·right for a real factor, with SIMD vectors of 64 bytes.

    `blocks` is (right, out). The rows of `right` and `out` are whole multiples of 64 bytes,
    and are in the matrix's original order. Each 64-byte strip of columns, from strip `start` to
    `stop`, is permuted by `order` into a workspace, which stays in the cache, and solved there.
    """
    right, out = blocks
    work = np.empty((len(right) + 1) * lanes.count(right), right.dtype)
    work = work[(64 - np.int64(work.ctypes.data) % 64) // work.itemsize :]
    (first, rows, entries), (n, width) = lower, right.shape
    step = lanes.count(right)
    for lane in range(start * step, stop * step, step):
        for j in range(n):
            lanes.store(work, j * step, lanes.load(right, order[j] * width + lane))
        for j in range(n * forward):
            line = lanes.load(work, j * step)
            for at in range(np.uint64(first[j]), np.uint64(first[j + 1])):
                offset = rows[at] * step
                lanes.store(work, offset, lanes.axpy(-entries[at], line, lanes.load(work, offset)))
        for j in range(n - 1, -1, -1):
            line = lanes.axpy(gains[j], lanes.load(work, j * step), lanes.zero(work))
            for at in range(np.uint64(first[j + 1] - first[j])):
                back = np.uint64(first[j + 1] - 1) - at  # the nearest row, just solved, comes last
                line = lanes.axpy(-entries[back], lanes.load(work, rows[back] * step), line)
            lanes.store(work, j * step, line)
            lanes.store(out, order[j] * width + lane, line)
