"""Local search for a heavy cut of a weighted graph."""

from __future__ import annotations

import numpy as np

from . import Array
from .compile import kernel
from .csr import Csr


@kernel
def anneal(adjacency: Csr, signs: Array, temperatures: Array, rng: np.random.Generator) -> None:
    """Improve the cut given by `signs` (±1 for each node) in place, by simulated annealing.

    Flipping node i adds sᵢ·Σⱼ wᵢⱼ·sⱼ to the cut's weight. There is one Metropolis sweep over the
    nodes at each temperature, and then greedy sweeps until no flip gains. Flips whose probability
    is below e⁻¹² are not drawn.
    """
    starts, columns, weights = adjacency
    field = np.zeros(len(signs))
    for node in range(len(signs)):
        for at in range(starts[node], starts[node + 1]):
            field[node] += weights[at] * signs[columns[at]]
    sweep, moved, least = 0, True, 1e-12 * np.abs(weights).max()
    while sweep < len(temperatures) or moved:
        temperature, moved = temperatures[sweep] if sweep < len(temperatures) else 0.0, False
        for node in range(len(signs)):
            gain = signs[node] * field[node]
            if gain > least or (
                gain > -12 * temperature
                and temperature > 0
                and rng.random() < np.exp(gain / temperature)
            ):
                signs[node], moved = -signs[node], True
                for at in range(starts[node], starts[node + 1]):
                    field[columns[at]] += 2 * weights[at] * signs[node]
        sweep += 1
