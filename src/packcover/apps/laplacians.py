"""What the applications that choose edges share: voltages, sketches and connected choices."""

from __future__ import annotations

import numpy as np

from ..linalg.arrays import Array, squared_rows
from ..linalg.elimination import Orderings
from ..linalg.hermitian import Hermitian
from ..linalg.inverse import invert
from .graphs import Graph

# A sketch has this many columns, so its mean squares are right to √(2/SKETCH_WIDTH) = 25%.
SKETCH_WIDTH = 32


class Network:
    """Solves L·voltages = currents, with one node of each component grounded."""

    def __init__(self, graph: Graph, orderings: Orderings) -> None:
        grounded = np.unique(graph.components(), return_index=True)[1]
        self._free = np.delete(np.arange(graph.n), grounded)
        self.laplacian = Hermitian(graph.laplacian())
        inverse = invert(self.laplacian.restricted(self._free), orderings)
        if inverse is None:
            raise ValueError("the graph's weights differ by more than double precision resolves")
        self._inverse = inverse

    def voltages(self, currents: Array) -> Array:
        """A column for each column of currents. They are 0 at the grounded nodes."""
        found = np.zeros(currents.shape)
        found[self._free] = self._inverse.solve(currents[self._free])
        return found


def currents(graph: Graph, rng: np.random.Generator) -> Array:
    """Currents ±√w along the edges, as columns. Their voltages' `drops` estimate resistances."""
    signs = 2.0 * rng.integers(2, size=(len(graph.edges), SKETCH_WIDTH), dtype=np.int8) - 1
    return np.asarray((graph.incidence() * np.sqrt(graph.weights)) @ signs)


def drops(voltages: Array, pairs: Array) -> Array:
    """The mean square of the difference across each pair of nodes."""
    parts = np.array_split(pairs, len(pairs) // 2000 + 1)  # each stays in the cache
    squares = [
        squared_rows(voltages.take(u, 0) - voltages.take(v, 0)) for u, v in map(np.transpose, parts)
    ]
    return np.asarray(np.concatenate(squares) / SKETCH_WIDTH)


def filled(chosen: Array, scores: Array, count: int) -> Array:
    """The mask `chosen` with the other entries of highest score added, until it has `count`."""
    others, mask = np.flatnonzero(~chosen), chosen.copy()
    mask[others[np.argsort(-scores[others])[: max(count - chosen.sum(), 0)]]] = True
    return mask
