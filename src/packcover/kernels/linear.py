"""Kernels for linear programs: the PDHG iteration, and greedy repairs of a nearly feasible point.

In the repairs A is a nonnegative matrix, which is passed by `rows`, by `columns` or both, and
`activity` is A·point, which they keep up to date.
"""

from __future__ import annotations

import numpy as np

from . import Array, lanes
from .compile import kernel, ordered_kernel
from .csr import Csr

# The primal or the dual half of the iteration: a matrix, and a state array whose rows are the
# Halpern iterate, its anchor, the cost or right-hand side, the diagonal step sizes, the image of
# the iterate under the PDHG step, and the reflection 2·image − iterate.
Half = tuple[Csr, Array]
POINT, ANCHOR, OFFSET, STEP, IMAGE, REFLECTION = range(6)

# In a vector of more than NEAR_BYTES, entries are prefetched AHEAD matrix entries before use.
NEAR_BYTES, AHEAD = 1_000_000, np.uint64(48)
_ONE = np.uint64(1)


@ordered_kernel
def half_step(half: Half, other: Array, weight: float, start: int, stop: int) -> None:
    """Take the primal or the dual half of a reflected Halpern PDHG step, on the rows start:stop.

    image      ← max(point + step·(matrix·other − offset), 0)
    reflection ← 2·image − point
    point      ← weight·reflection + (1 − weight)·anchor
    """
    (starts, columns, values), state = half
    point, anchor, offset, step = state[POINT], state[ANCHOR], state[OFFSET], state[STEP]
    image, reflection = state[IMAGE], state[REFLECTION]
    far, last = other.size * other.itemsize > NEAR_BYTES, np.uint64(len(columns))
    for row in range(np.uint64(start), np.uint64(stop)):
        even = odd = state.dtype.type(0)
        at, end = starts[row], starts[row + _ONE]
        if far:
            for ahead in range(min(at + AHEAD, last), min(end + AHEAD, last)):
                lanes.prefetch(other, columns[ahead])
        while at + _ONE < end:
            even += values[at] * other[columns[at]]
            odd += values[at + _ONE] * other[columns[at + _ONE]]
            at += _ONE + _ONE
        if at < end:
            even += values[at] * other[columns[at]]
        moved = max(point[row] + step[row] * (even + odd - offset[row]), 0.0)
        mirrored = 2 * moved - point[row]
        image[row], reflection[row] = moved, mirrored
        point[row] = weight * mirrored + (1 - weight) * anchor[row]


@kernel
def halpern_steps(primal: Half, dual: Half, done: int, count: int) -> None:
    """Take `count` whole iterations on one thread, after `done` since the last restart."""
    for k in range(done, done + count):
        weight = (k + 1) / (k + 2)
        half_step(primal, dual[1][POINT], weight, 0, primal[1].shape[1])
        half_step(dual, primal[1][REFLECTION], weight, 0, dual[1].shape[1])


@kernel
def distance(state: Array, other: int) -> float:
    """Return the distance from state[IMAGE] to state[other], in the norm √(Σ vᵢ²/|stepᵢ|)."""
    total = 0.0
    for at in range(state.shape[1]):
        total += (state[IMAGE, at] - state[other, at]) ** 2 / abs(state[STEP, at])
    return float(np.sqrt(total))


@kernel
def top_up(
    rows: Csr, columns: Csr, point: Array, activity: Array, need: Array, cost: Array
) -> None:
    """Raise `point` in place until A·point ≥ need.

    Each deficient row j in turn is filled by the column i with the least cost[i]/Aⱼᵢ.
    """
    for row in range(len(activity)):
        short = need[row] - activity[row]
        if short <= 0:
            continue
        best, entry, price = -1, 0.0, np.inf
        for at in range(rows[0][row], rows[0][row + 1]):
            if cost[rows[1][at]] < price * rows[2][at]:
                best, entry = int(np.int64(rows[1][at])), rows[2][at]
                price = cost[best] / entry
        if best >= 0:
            point[best] += short / entry
            for at in range(columns[0][best], columns[0][best + 1]):
                activity[columns[1][at]] += short / entry * columns[2][at]


@kernel
def shrink(columns: Csr, point: Array, activity: Array, limit: Array) -> None:
    """Lower `point` in place until A·point ≤ limit.

    Each column is multiplied by the least limit/activity among its violated rows.
    """
    keep = np.ones(len(activity))
    for row in range(len(activity)):
        if activity[row] > limit[row]:
            keep[row] = limit[row] / activity[row]
    activity[:] = 0
    for column in range(len(point)):
        if point[column] > 0:
            share = 1.0
            for at in range(columns[0][column], columns[0][column + 1]):
                share = min(share, keep[columns[1][at]])
            point[column] *= share
            for at in range(columns[0][column], columns[0][column + 1]):
                activity[columns[1][at]] += point[column] * columns[2][at]


@kernel
def take_up_slack(columns: Csr, point: Array, activity: Array, bound: Array, sign: float) -> None:
    """Move each positive entry of `point` in turn until one of its rows reaches its bound.

    With sign = 1 the entries rise while A·point ≤ bound. With sign = −1 they fall while A·point ≥
    bound and point ≥ 0.
    """
    for column in range(len(point)):
        if point[column] <= 0:
            continue
        room = np.inf if sign > 0 else point[column]
        for at in range(columns[0][column], columns[0][column + 1]):
            slack = sign * (bound[columns[1][at]] - activity[columns[1][at]])
            if slack < room * columns[2][at]:
                room = slack / columns[2][at]
            if room <= 0:
                break
        if 0 < room < np.inf:
            point[column] += sign * room
            for at in range(columns[0][column], columns[0][column + 1]):
                activity[columns[1][at]] += sign * room * columns[2][at]
