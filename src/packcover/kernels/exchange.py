"""Exchanges of single runs in a plan, whose information is S = prior + Σ counts[j]·aⱼ·aⱼᵀ.

The candidates are the columns hⱼ = Tᵀ·aⱼ of H, where Tᵀ·S·T = I. Let vⱼ = hⱼ·hⱼ and c = hᵢ·hⱼ.
Moving a run from i to j multiplies det S by

    Δ = (1 − vᵢ)(1 + vⱼ) + c².

With the columns zⱼ = Kᵀ·S⁻¹·aⱼ of Z, it lowers the variance tr(Kᵀ·S⁻¹·K) by

    ((1 − vᵢ)·zⱼ·zⱼ + 2·c·zᵢ·zⱼ − (1 + vⱼ)·zᵢ·zᵢ)/Δ,

by Woodbury's formula. The gain of a move is the ratio by which it improves either. The functions
use plain loops, which compile several times faster than expressions in arrays.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import Array
from .compile import kernel

# Gains are multiplied by 1 + TIE·(a random number), so that rounding errors decide no tie.
TIE = 1e-10
# A plan is better than another if its loss is lower by PROGRESS.
PROGRESS = 1e-7
# H must be computed anew after a move whose Δ or gain is above STEEP, or whose Δ is below 1/STEEP.
STEEP = 100.0
# Both ends of a move are tabu for 1 to TENURE steps.
TENURE = 7


class Tabu(NamedTuple):
    """The state of a walk, with its rules: counts ≤ caps·(costs·counts), and the groups' sizes."""

    counts: Array
    barred: Array  # the last step at which each candidate is tabu
    best: Array
    record: Array  # the present step, the step at which `best` was found, and the loss of `best`
    noise: Array  # uniform random numbers, many more than there are candidates
    costs: Array
    caps: Array
    groups: Array
    sizes: Array  # each group's least and most


@kernel
def descend(
    tabu: Tabu, H: Array, Z: Array, loss: float, spent: float, limits: tuple[int, int, int]
) -> None:
    """Make the best allowed move at each step, even a bad one, until H must be computed anew.

    The `loss` is log(spent·det(S)^(−1/n)) if Z has no rows, and otherwise log(spent·variance),
    where spent = costs·counts. `limits` are the `width` of `moves`, the last step, and the number
    of steps without a better plan at which to stop.
    """
    (width, stop, patience), power = limits, 1.0 if len(Z) else float(len(H))
    while tabu.record[0] < min(stop, tabu.record[1] + patience):
        v = _squares(H)
        slopes = _squares(Z) if len(Z) else v
        leaving, gains = moves(tabu, slopes, width, power)
        cross = _cross(H, leaving)
        if len(Z):
            variance = np.exp(loss) / spent
            scale_by_variance(gains, cross, v, leaving, _cross(Z, leaving), slopes, variance)
        else:
            scale_by_determinant(gains, cross, v, leaving)
        a, j = make_best(tabu, gains, leaving)
        if a < 0:
            continue
        i = leaving[a]
        ratio = (1 - v[i]) * (1 + v[j]) + cross[a, j] * cross[a, j]
        if ratio < 1 / STEEP or max(ratio, gains[a, j]) > STEEP:
            return
        spent, loss = spent + tabu.costs[j] - tabu.costs[i], loss - np.log(gains[a, j]) / power
        note(tabu, loss)
        _update(H, Z, j, 1.0)
        _update(H, Z, i, -1.0)


@kernel
def note(tabu: Tabu, loss: float) -> None:
    """Keep the present plan if it is the best so far."""
    if loss < tabu.record[2] - PROGRESS:
        tabu.record[1], tabu.record[2] = tabu.record[0], loss
        for j in range(len(tabu.best)):
            tabu.best[j] = tabu.counts[j]


@kernel
def moves(tabu: Tabu, slopes: Array, width: int, power: float) -> tuple[Array, Array]:
    """Begin a step. Returns up to `width` candidates i that may lose a run, and a row for each.

    Entry j of the row is 0 if the move from i to j is tabu or breaks a rule, and otherwise about
    (the total cost before it/that after it)^power. If more than `width` candidates are in use,
    the steps take those of least slope per cost and a random sample in turns.
    """
    counts, barred, _, record, noise, costs, caps, groups, sizes = tabu
    record[0] += 1
    d, step, used, spent, needed = len(counts), int(record[0]), 0, 0.0, 0.0
    noise = noise[int(noise[step % d] * 7919 + 31 * step) % (len(noise) - 2 * d) :]
    totals, keys, leaving = np.zeros(len(sizes)), np.zeros(d), np.zeros(d, np.int64)
    for j in range(d):
        if counts[j]:
            totals[groups[j]] += counts[j]
            spent, needed = spent + costs[j] * counts[j], max(needed, counts[j] / caps[j])
            keys[used] = slopes[j] / costs[j] * (1 + 1e-6 * noise[j]) if step % 2 else noise[j]
            leaving[used], used = j, used + (barred[j] < step)
    for a in range(width if used > width else 0):  # a selection sort of the first few
        for b in range(a + 1, used):
            if keys[b] < keys[a]:
                keys[a], keys[b], leaving[a], leaving[b] = keys[b], keys[a], leaving[b], leaving[a]
    rows, is_open, is_priced = np.zeros((min(used, width), d)), np.zeros(d, np.int64), False
    for j in range(d):  # keys[j] becomes the most that the run which leaves may cost
        least = max(needed, (counts[j] + 1) / caps[j]) if barred[j] < step else np.inf
        keys[j] = (spent + costs[j]) * (1 + TIE) - least
        is_open[j] = totals[groups[j]] < sizes[groups[j], 1]
        is_priced |= costs[j] != costs[0]
    for a in range(len(rows)):
        i, row, ties = leaving[a], rows[a], noise[a:]
        group, cost, can_give = groups[i], costs[i], totals[groups[i]] > sizes[groups[i], 0]
        for j in range(d):
            fits = ((groups[j] == group) | (can_give & (is_open[j] > 0))) & (cost <= keys[j])
            row[j] = 1 + TIE * ties[j] if fits else 0.0
        for j in range(d if is_priced else 0):
            row[j] *= (spent / (spent + costs[j] - cost)) ** power
        row[i] = 0
    return leaving[: len(rows)], rows


@kernel
def make_best(tabu: Tabu, gains: Array, leaving: Array) -> tuple[int, int]:
    """Make the move of greatest positive gain. Returns its row and column, or −1 twice."""
    most, a, j = 0.0, -1, -1
    for row in range(len(gains)):
        for column in range(gains.shape[1]):
            if gains[row, column] > most:
                most, a, j = gains[row, column], row, column
    if a >= 0:
        tabu.counts[leaving[a]] -= 1
        tabu.counts[j] += 1
        tenure = tabu.noise[int(tabu.record[0]) % len(tabu.noise)] * min(len(gains), TENURE)
        tabu.barred[leaving[a]] = tabu.barred[j] = tabu.record[0] + 1 + tenure
    return a, j


@kernel
def scale_by_determinant(gains: Array, cross: Array, v: Array, leaving: Array) -> None:
    """Multiply each entry by its move's Δ, where `cross` has the c."""
    for a in range(len(leaving)):
        rest, row, c = 1 - v[leaving[a]], gains[a], cross[a]
        for j in range(len(v)):
            row[j] *= rest * (1 + v[j]) + c[j] * c[j]


@kernel
def scale_by_variance(
    gains: Array, cross: Array, v: Array, leaving: Array, mixed: Array, squares: Array, level: float
) -> None:
    """Multiply each entry by its move's gain in a variance, from c, zᵢ·zⱼ, zⱼ·zⱼ and its level."""
    for a in range(len(leaving)):
        rest, lost, row, c, z = 1 - v[leaving[a]], squares[leaving[a]], gains[a], cross[a], mixed[a]
        for j in range(len(v)):
            before = level * (rest * (1 + v[j]) + c[j] * c[j])
            after = before - rest * squares[j] - 2 * c[j] * z[j] + (1 + v[j]) * lost
            row[j] *= abs(before) / (abs(after) + 1e-300)


@kernel
def _squares(H: Array) -> Array:
    """The squared length of each column."""
    total = np.zeros(H.shape[1])
    for k in range(len(H)):
        for j in range(len(total)):
            total[j] += H[k, j] * H[k, j]
    return total


@kernel
def _cross(H: Array, chosen: Array) -> Array:
    """The inner products of the chosen columns with all."""
    rows = np.zeros((len(chosen), len(H)))
    for a in range(len(chosen)):
        for k in range(len(H)):
            rows[a, k] = H[k, chosen[a]]
    return np.dot(rows, H)  # type: ignore[no-any-return]


@kernel
def _update(H: Array, Z: Array, j: int, sign: float) -> None:
    """Add sign·hⱼ·hⱼᵀ to S = I, so that H becomes (I + sign·hⱼ·hⱼᵀ)^(−½)·H, and Z follows."""
    products = np.zeros(H.shape[1])
    for k in range(len(H)):
        row, factor = H[k], H[k, j]
        for column in range(len(row)):
            products[column] += factor * row[column]
    root = np.sqrt(1 + sign * products[j])
    for matrix, scale in ((H, sign / (root + root * root)), (Z, sign / (root * root))):
        for k in range(len(matrix)):
            row, factor = matrix[k], scale * matrix[k, j]
            for column in range(len(row)):
                row[column] -= factor * products[column]
