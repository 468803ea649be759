"""Max-cut: the Goemans–Williamson relaxation, rounded and improved by local search."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from ..driver.options import SolveOptions
from ..linalg.arrays import Array, Matrix, Sparse
from ..model.frame import Frame
from ..problem import Minimize, framed
from ..result import Dual, Result
from ..solve import solve
from ..terms.public import Computed, Diagonal
from .budget import Budget
from .graphs import GraphLike, graph_of

# The ANNEALED best of HYPERPLANES random hyperplane cuts are improved by simulated annealing.
HYPERPLANES, ANNEALED = 32, 3
# Over SWEEPS sweeps the temperature falls from HOTTEST·h to COLDEST·h, where h² is the mean of
# Σⱼ wᵢⱼ² over the nodes. That is below the freezing point, so the relaxation's structure survives.
HOTTEST, COLDEST, SWEEPS = 0.45, 0.05, 300
# Large graphs get fewer sweeps: ANNEALED·sweeps·(the adjacency matrix's entries) ≤ MOST_VISITS.
MOST_VISITS = 1e9


@dataclass(frozen=True, eq=False)
class Cut:
    """The answer of `maxcut`.

    Attributes
    ----------
    side : array of n booleans, or dict
        True for the nodes on one side. It is a dict by label if the nodes have labels.
    cut : float
        The weight of the edges between the two sides, correctly rounded.
    bound : float
        No cut weighs more. This is proved.
    result : Result
        The solve of the relaxation. Its status and gap are the relaxation's, not the cut's.

    Examples
    --------
    >>> pc.apps.maxcut([("a", "b"), ("b", "c")]).side
    {'a': True, 'b': False, 'c': True}
    """

    side: Any = field(repr=False)
    cut: float
    bound: float
    result: Result = field(repr=False)


def maxcut(graph: GraphLike, **options: Unpack[SolveOptions]) -> Cut:
    """Find a heavy cut of a graph, and a bound on the heaviest.

    Parameters
    ----------
    graph : adjacency matrix of shape (n, n), rows (u, v) or (u, v, weight), or NetworkX graph
        Undirected. The weights may have either sign, and parallel edges add up.
    **options
        Those of `packcover.solve`. `tol`, by default 1e-3, applies to the relaxation.

    Returns
    -------
    Cut
        The two sides, their weight and the bound.

    Raises
    ------
    ValueError
        If the graph is directed, or a weight is not finite.

    Examples
    --------
    >>> found = pc.apps.maxcut([(k, (k + 1) % 5) for k in range(5)])
    >>> found.cut, round(found.bound, 1)
    (4.0, 4.5)
    """
    known, budget = graph_of(graph, "maxcut: the graph"), Budget(options, 1e-3)
    adjacency = known.adjacency()
    degrees = adjacency.sum(axis=1)
    # diag(y) ⪰ L/4 with y free. Each yᵢ is at least Lᵢᵢ/4, and is measured from there.
    bound = Computed(adjacency / -4, known.merging_errors() / 4)
    problem = Minimize(np.ones(known.n), [Diagonal(known.n) >= bound])
    proper = known.weights[known.edges[:, 0] != known.edges[:, 1]]
    frame = Frame(offset=math.fsum(proper) / 2, shift=degrees / 4, signs=np.ones(known.n))
    result = solve(framed(problem, frame), **budget.options())
    dual = result.duals[0]
    assert isinstance(dual, Dual)
    signs = _rounded(adjacency, dual.factor, budget)
    side = signs == signs[0]
    weight = math.fsum(known.weights[side[known.edges[:, 0]] != side[known.edges[:, 1]]].tolist())
    by_label = side if known.labels is None else dict(zip(known.labels, side.tolist(), strict=True))
    return Cut(by_label, weight, result.upper, result)


def _rounded(adjacency: Sparse, factor: Matrix, budget: Budget) -> Array:
    """The signs ±1 of a cut, from the rows of a factor of the relaxation's Gram matrix."""
    from ..kernels import csr, cuts

    def energy(signs: Array) -> float:
        return float(signs @ (adjacency @ signs))

    uncut = np.ones(adjacency.shape[0])
    if not adjacency.data.any():
        return uncut
    drawn = [
        np.where(factor @ budget.rng.standard_normal(factor.shape[1]) < 0, -1, 1).astype(np.int8)
        for _ in range(HYPERPLANES)
    ]
    best = [signs.astype(float) for signs in sorted(drawn, key=energy)[:ANNEALED]]
    nodes = np.count_nonzero(np.diff(adjacency.indptr))
    typical_field = math.sqrt(float(adjacency.data @ adjacency.data) / nodes)
    sweeps = min(SWEEPS, int(MOST_VISITS / ANNEALED / adjacency.nnz))
    for signs in best:
        temperatures = typical_field * np.linspace(
            HOTTEST, COLDEST, 0 if budget.is_spent else sweeps
        )
        cuts.anneal(csr.unpack(adjacency), signs, temperatures, budget.rng)
    return min([*best, uncut], key=energy)
