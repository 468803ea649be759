"""Gradient descent on a tall factor whose rows, in groups, lie on spheres.

The factor's rows must be whole multiples of 64 bytes, since they are handled as SIMD vectors
(`lanes`). A kernel with `start` and `stop` works on that range, so that threads can share it.
"""

from __future__ import annotations

import numpy as np

from . import Array, lanes
from .compile import kernel, ordered_kernel
from .csr import Csr


@kernel
def cells(factor: Array, first: Array, second: Array, out: Array, start: int, stop: int) -> None:
    """Set out[k] ← ⟨factor[first[k]], factor[second[k]]⟩."""
    flat, width, step = factor.reshape(-1), factor.shape[1], lanes.count(factor)
    for k in range(np.uint64(start), np.uint64(stop)):
        total, left, right = lanes.zero(flat), first[k] * width, second[k] * width
        for lane in range(0, width, step):
            total = lanes.fma(lanes.load(flat, left + lane), lanes.load(flat, right + lane), total)
        out[k] = lanes.total(total)


@ordered_kernel
def penalise(table: Csr, values: Array, rows: Array, weights: Array, gradient: Array) -> float:
    """Return Σ w·r + w²/(2σ), set weights ← w and subtract tableᵀ·w from `gradient`.

    `rows` is (offset, y, σ, least). Then r = table·values + offset and w = max(y − σ·r, least).
    """
    (starts, columns, entries), total = table, 0.0
    for row in range(len(weights)):
        residual = rows[0, row]
        for at in range(starts[row], starts[row + 1]):
            residual += entries[at] * values[columns[at]]
        weights[row] = weight = max(rows[1, row] - rows[2, row] * residual, rows[3, row])
        total += weight * (residual + weight / (2 * rows[2, row]))
        for at in range(starts[row], starts[row + 1]):
            gradient[columns[at]] -= weight * entries[at]
    return total


@kernel
def pull(factor: Array, rows: Array, radii: Array, penalties: Array, pulls: Array) -> float:
    """For each of these rows p of the factor, replace p and λ in `pulls` by λ′, which is λ + ρ·p
    shortened by ρ·r, and return Σ (‖λ′‖²/ρ − ⟨p, λ′⟩)/2.

    Turning the factor costs nothing and would evade λ. So λ is first turned along p, if ‖λ‖ < ρ·r.
    """
    total = 0.0
    for k, row in enumerate(rows):
        image, size, limit = factor[row], np.sqrt((pulls[k] ** 2).sum()), penalties[k] * radii[k]
        turned = size / (np.sqrt((image**2).sum()) + 1e-30) if size < limit else 0.0
        new = pulls[k] * (size >= limit) + (penalties[k] + turned) * image
        new *= max(1 - limit / (np.sqrt((new**2).sum()) + 1e-300), 0.0)
        total += (new * (new / penalties[k] - image)).sum() / 2
        for column in range(len(new)):
            image[column] = pulls[k, column] = new[column]
    return total


@kernel
def product(
    matrix: Csr, places: Array, gains: Array, factor: Array, out: Array, start: int, stop: int
) -> None:
    """Set out ← M·factor, where M is `matrix` with its k-th entry times gains[places[k]]."""
    (starts, columns, entries), width, step = matrix, factor.shape[1], lanes.count(factor)
    source, target = factor.reshape(-1), out.reshape(-1)
    offsets, values = np.zeros(len(factor) + 1, np.int64), np.zeros(len(factor) + 1, factor.dtype)
    for row in range(start, stop):
        count = np.uint64(0)
        for at in range(starts[row], starts[row + 1]):  # zeros are dropped, without a branch
            value = entries[at] * gains[places[at]]
            offsets[count], values[count] = columns[at] * width, value
            count += np.uint64(value != 0)
        for lane in range(0, width, 2 * step):  # two lines at a time, or the last one twice
            total = more = lanes.zero(source)
            other = min(lane + step, width - step)
            for k in range(count):
                total = lanes.axpy(values[k], lanes.load(source, offsets[k] + lane), total)
                more = lanes.axpy(values[k], lanes.load(source, offsets[k] + other), more)
            lanes.store(target, row * width + lane, total)
            lanes.store(target, row * width + other, more)


@kernel
def project(
    new: tuple[Array, Array], old: tuple[Array, Array], scale: Array, groups: Array, count: int
) -> tuple[Array, float, float, float, float, float]:
    """Subtract μ·V from G in `new` = (V, G), with the μ of each group that makes P·G tangent.

    P is diag(scale), and the last of the `count` groups is on no sphere. With S and Y the changes
    of V and G since `old`, return μ, the former ⟨V, G⟩, ⟨G, P·G⟩, ⟨S, S/P⟩, ⟨S, Y⟩ and ⟨Y, P·Y⟩.
    """
    width, step = new[0].shape[1], lanes.count(new[0])
    factor, gradient = new[0].reshape(-1), new[1].reshape(-1)
    old_factor, old_gradient = old[0].reshape(-1), old[1].reshape(-1)
    radial, lengths, pairing = np.zeros(count), np.zeros(count), 0.0
    for row in range(len(groups)):
        along = square = lanes.zero(factor)
        for at in range(row * width, (row + 1) * width, step):
            v = lanes.load(factor, at)
            along, square = lanes.fma(v, lanes.load(gradient, at), along), lanes.fma(v, v, square)
        pairing += lanes.total(along)
        radial[groups[row]] += scale[row] * lanes.total(along)
        lengths[groups[row]] += scale[row] * lanes.total(square)
    radial /= lengths
    radial[-1] = slope = ss = sy = yy = 0.0
    for row in range(len(groups)):
        row_gg = row_ss = row_sy = row_yy = lanes.zero(factor)
        for at in range(row * width, (row + 1) * width, step):
            v = lanes.load(factor, at)
            g = lanes.axpy(-radial[groups[row]], v, lanes.load(gradient, at))
            lanes.store(gradient, at, g)
            s = lanes.axpy(-1.0, lanes.load(old_factor, at), v)
            y = lanes.axpy(-1.0, lanes.load(old_gradient, at), g)
            row_gg, row_ss = lanes.fma(g, g, row_gg), lanes.fma(s, s, row_ss)
            row_sy, row_yy = lanes.fma(s, y, row_sy), lanes.fma(y, y, row_yy)
        slope, ss = slope + scale[row] * lanes.total(row_gg), ss + lanes.total(row_ss) / scale[row]
        sy, yy = sy + lanes.total(row_sy), yy + scale[row] * lanes.total(row_yy)
    return radial, pairing, slope, ss, sy, yy


@kernel
def retract(
    old: tuple[Array, Array], steps: Array, groups: Array, squares: Array, out: Array
) -> None:
    """Set out ← V − diag(steps)·G for `old` = (V, G), with each group of rows scaled to the squared
    norm in `squares`. The last group is not scaled."""
    width, step = out.shape[1], lanes.count(out)
    factor, gradient, target = old[0].reshape(-1), old[1].reshape(-1), out.reshape(-1)
    lengths = np.zeros(len(squares))
    for row in range(len(groups)):
        square = lanes.zero(target)
        for at in range(row * width, (row + 1) * width, step):
            v = lanes.axpy(-steps[row], lanes.load(gradient, at), lanes.load(factor, at))
            lanes.store(target, at, v)
            square = lanes.fma(v, v, square)
        lengths[groups[row]] += lanes.total(square)
    gains = np.sqrt(squares / lengths)
    gains[-1] = 1.0
    for row in range(len(groups)):
        for at in range(row * width, (row + 1) * width, step):
            v = lanes.axpy(gains[groups[row]], lanes.load(target, at), lanes.zero(target))
            lanes.store(target, at, v)
