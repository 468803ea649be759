"""Products of a sparse real matrix R with a tall dense matrix V, for terms Mᵢ = rᵢ·rᵢᵀ.

The rᵢ are the rows of R, which the kernels take as `rows`. R·V is never stored: each of its rows is
formed from V's where it is needed. Kernels that use `lanes` (64-byte SIMD vectors) need V's rows to
be whole multiples of 64 bytes.
"""

from __future__ import annotations

import numpy as np

from . import Array, lanes
from .compile import in_place_kernel, kernel
from .csr import Csr


@in_place_kernel
def products(rows: Csr, left: Array, right: Array, out: Array, start: int, stop: int) -> None:
    """For the rows i in start:stop, set out[0, i] = ⟨aᵢ, bᵢ⟩ and out[1, i] = ‖bᵢ‖².

    Here aᵢ and bᵢ are the i-th rows of R·left and of R·right.
    """
    starts, columns, values = rows
    width, step = left.shape[1], lanes.count(left)
    for row in range(start, stop):
        cross = square = lanes.zero(left)
        for lane in range(0, width, step):
            one = other = lanes.zero(left)
            for at in range(starts[row], starts[row + 1]):
                one = lanes.axpy(values[at], lanes.load(left, columns[at] * width + lane), one)
                image = lanes.load(right, columns[at] * width + lane)
                other = lanes.axpy(values[at], image, other)
            cross, square = lanes.fma(one, other, cross), lanes.fma(other, other, square)
        out[0, row], out[1, row] = lanes.total(cross), lanes.total(square)


@in_place_kernel
def add_weighted(rows: Csr, weights: Array, factor: Array, out: Array) -> None:
    """Add Rᵀ·diag(weights)·R·factor to `out`, skipping the rows of R whose weight is zero."""
    starts, columns, values = rows
    width, step = factor.shape[1], lanes.count(factor)
    for row in range(len(weights)):
        if weights[row] == 0:
            continue
        for lane in range(0, width, step):
            image = lanes.zero(factor)
            for at in range(starts[row], starts[row + 1]):
                source = lanes.load(factor, columns[at] * width + lane)
                image = lanes.axpy(values[at], source, image)
            for at in range(starts[row], starts[row + 1]):
                offset, gain = columns[at] * width + lane, weights[row] * values[at]
                lanes.store(out, offset, lanes.axpy(gain, image, lanes.load(out, offset)))


@kernel
def shorten(
    rows: Csr, limits: Array, mobility: Array, factor: Array, slack: float, sweeps: int
) -> None:
    """Move V = `factor` in place towards ‖rᵢᵀ·V‖² ≤ slack·limits[i], by Kaczmarz's projections.

    A row i that violates this is projected onto ‖rᵢᵀ·V‖² = limits[i], in the norm Σⱼ
    ‖vⱼ‖²/mobility[j]. For a graph this moves the two ends of an overlong edge together. Each of the
    `sweeps` passes after the first visits only rows with a coordinate that has moved since the
    previous pass began.
    """
    starts, columns, values = rows
    image, touched = np.empty(factor.shape[1], factor.dtype), np.zeros(len(factor), np.int32)
    for sweep in range(sweeps):
        for row in range(len(limits)):
            latest = 0
            for at in range(starts[row], starts[row + 1]):
                latest = max(latest, touched[columns[at]])
            if latest < sweep:
                continue
            image[:], square, norm = 0, 0.0, 0.0
            for at in range(starts[row], starts[row + 1]):
                point, value = factor[columns[at]], values[at]
                norm += mobility[columns[at]] * value**2
                for k in range(len(image)):
                    image[k] += value * point[k]
            for k in range(len(image)):
                square += image[k] ** 2
            if square > slack * limits[row] and norm > 0:
                share = (1 - np.sqrt(limits[row] / square)) / norm
                for at in range(starts[row], starts[row + 1]):
                    point, gain = factor[columns[at]], share * mobility[columns[at]] * values[at]
                    touched[columns[at]] = sweep + 1
                    for k in range(len(image)):
                        point[k] -= gain * image[k]
