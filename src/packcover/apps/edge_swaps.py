"""A tabu search for the edges of greatest λ₂, which finds the best of all single swaps exactly.

Let L be the Laplacian off the constants, and bₑ an edge's incidence vector times its weight's root.
For G = Bᵀ·(L − t·I)⁻¹·B, swapping edge e for edge f changes det(L − t·I) by the factor

    (1 + G[f, f])·(1 − G[e, e]) + G[e, f]².

By Sylvester's law of inertia, the new λ₂ exceeds t < λ₂ if that factor is positive. It exceeds a t
between λ₂ and λ₃ if the factor is negative and 1 + G[f, f] < 0, and it never exceeds λ₃. One
eigendecomposition and a bisection on t therefore rank every swap.
"""

from __future__ import annotations

import numpy as np

from ..linalg.arrays import Array
from ..linalg.dense import eigenpairs, matmul
from .budget import Budget
from .graphs import Graph

# The search takes min(MOST_STEPS, WORK / the flops of a step) steps, so large graphs get none.
MOST_STEPS, WORK = 400, 4e9
# An edge that has moved stays where it is for 1 to TENURE steps, at random.
TENURE = 6
# After PATIENCE steps without a record, the search goes on from the best choice, by KICKS swaps
# that each bring in a random edge. It ends after MOST_IDLE steps without a record.
PATIENCE, KICKS, MOST_IDLE = 20, 3, 120
# The bisection tells values of λ₂ apart to the share RESOLUTION of λ₃.
RESOLUTION = 1e-6
# If λ₂ < LEAST_RATIO·λmax, rounding hides differences of that size, and there is no search.
LEAST_RATIO = 1e-9


def swapped(graph: Graph, selected: Array, is_free: Array, goal: float, run: Budget) -> Array:
    """The best choice found from a connected one, by swaps of free edges, until λ₂ ≥ `goal`."""
    n, m, pair_count = graph.n, len(selected), int((selected & is_free).sum() * (~selected).sum())
    steps = min(MOST_STEPS, int(WORK / (10 * n**3 + 4 * m * n**2 + (8 * n + 200) * pair_count)))
    if run.is_spent or not (steps and pair_count):
        return selected
    vectors = graph.incidence().T.toarray() * np.sqrt(graph.weights)[:, None]
    best, most, selected = selected, 0.0, selected.copy()
    frozen_until, idle, rng = np.zeros(len(selected), int), 0, run.rng
    for step in range(steps):
        levels, basis = eigenpairs(matmul(vectors[selected].T, vectors[selected]))
        if levels[1] > most * (1 + RESOLUTION):
            best, most, idle = selected.copy(), levels[1], 0
        if not LEAST_RATIO * levels[-1] < most < goal or idle == MOST_IDLE or run.is_spent:
            break
        inside, outside = np.flatnonzero(selected & is_free), np.flatnonzero(~selected)
        sides = levels[1:], (rows := matmul(vectors, basis[:, 1:]))[inside], rows[outside]
        floor = most * (1 + RESOLUTION)
        if not (pairs := _exceeding(floor, *sides)).any():  # a new record may break the tabu
            can_enter = frozen_until[outside] <= step
            if idle % PATIENCE < KICKS <= idle:
                can_enter = np.arange(len(outside)) == rng.integers(len(outside))
            pairs = _exceeding(floor := most * RESOLUTION, *sides)
            pairs &= np.outer(frozen_until[inside] <= step, can_enter)
        if pairs.any():
            leaving, entering = rng.choice(_best_pairs(pairs, floor, *sides))
            moved = [inside[leaving], outside[entering]]
            selected[moved] = False, True
            frozen_until[moved] = step + 2 + rng.integers(TENURE, size=2)
        if (idle := idle + 1) % PATIENCE == 0:
            selected, frozen_until[:] = best.copy(), 0
    return best


@np.errstate(divide="ignore", invalid="ignore")
def _exceeding(level: float, levels: Array, leaving: Array, entering: Array) -> Array:
    """Whether λ₂ > `level` after each swap. The edges are rows in the eigenbasis of `levels`."""
    inverse, below = 1 / (levels - level), int((levels <= level).sum())
    lost, gained = 1 - leaving**2 @ inverse, 1 + entering**2 @ inverse
    factors = np.outer(lost, gained) + matmul(leaving * inverse, entering.T) ** 2
    return np.asarray((factors < 0) & (gained < 0) & (below == 1) if below else factors > 0)


def _best_pairs(pairs: Array, low: float, levels: Array, leaving: Array, entering: Array) -> Array:
    """The positions of the best swaps among `pairs`, which all give λ₂ > `low`."""
    high = levels[1] if len(levels) > 1 else levels[0] + (entering**2).max()
    rows, columns = np.arange(len(leaving)), np.arange(len(entering))
    while high - low > RESOLUTION * high and pairs.sum() > 1:
        has_row, has_column = pairs.any(axis=1), pairs.any(axis=0)
        rows, columns, pairs = rows[has_row], columns[has_column], pairs[has_row][:, has_column]
        middle = (low + high) / 2
        better = pairs & _exceeding(middle, levels, leaving[rows], entering[columns])
        low, high, pairs = (middle, high, better) if better.any() else (low, middle, pairs)
    row, column = np.nonzero(pairs)
    return np.asarray(np.c_[rows[row], columns[column]])
