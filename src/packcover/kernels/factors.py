"""Sparse real factors R against a thin matrix whose rows are whole cache lines.

R·V is never stored: a row of it is made from V's rows where it is needed.
"""

from __future__ import annotations

import numpy as np

from . import Array, lanes
from .compile import kernel
from .csr import Csr


@kernel
def products(rows: Csr, left: Array, right: Array, out: Array, start: int, stop: int) -> None:
    """out[0] ← the rows of R·left paired with those of R·right, and out[1] ← the latter squared."""
    starts, columns, values = rows
    width, step = left.shape[1], lanes.count(left)
    first, second = left.reshape(-1), right.reshape(-1)
    for row in range(start, stop):
        cross = square = lanes.zero(first)
        for lane in range(0, width, step):
            one = other = lanes.zero(first)
            for at in range(starts[row], starts[row + 1]):
                one = lanes.axpy(values[at], lanes.load(first, columns[at] * width + lane), one)
                image = lanes.load(second, columns[at] * width + lane)
                other = lanes.axpy(values[at], image, other)
            cross, square = lanes.fma(one, other, cross), lanes.fma(other, other, square)
        out[0, row], out[1, row] = lanes.total(cross), lanes.total(square)


@kernel
def add_weighted(rows: Csr, weights: Array, factor: Array, out: Array) -> None:
    """out += Rᵀ · diag(weights) · R · factor."""
    starts, columns, values = rows
    width, step = factor.shape[1], lanes.count(factor)
    source, target = factor.reshape(-1), out.reshape(-1)
    for row in range(len(weights)):
        if weights[row] == 0:
            continue
        for lane in range(0, width, step):
            image = lanes.zero(source)
            for at in range(starts[row], starts[row + 1]):
                image = lanes.axpy(
                    values[at], lanes.load(source, columns[at] * width + lane), image
                )
            for at in range(starts[row], starts[row + 1]):
                own, gain = columns[at] * width + lane, weights[row] * values[at]
                lanes.store(target, own, lanes.axpy(gain, image, lanes.load(target, own)))


@kernel
def shorten(
    rows: Csr, limits: Array, ease: Array, factor: Array, slack: float, sweeps: int
) -> None:
    """Project V until no row of R·V has a square above `slack` times its limit, as Kaczmarz does.

    Each coordinate gives way by its `ease`. A sweep looks only at rows that the last one disturbed.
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
            image[:], square, give = 0, 0.0, 0.0
            for at in range(starts[row], starts[row + 1]):
                own, value = factor[columns[at]], values[at]
                give += ease[columns[at]] * value**2
                for k in range(len(image)):
                    image[k] += value * own[k]
            for k in range(len(image)):
                square += image[k] ** 2
            if square > slack * limits[row] and give > 0:
                share = (1 - np.sqrt(limits[row] / square)) / give
                for at in range(starts[row], starts[row + 1]):
                    own, gain = factor[columns[at]], share * ease[columns[at]] * values[at]
                    touched[columns[at]] = sweep + 1
                    for k in range(len(image)):
                        own[k] -= gain * image[k]
