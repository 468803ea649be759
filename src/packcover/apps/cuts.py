"""Max-cut: the Goemans–Williamson relaxation, rounded and improved by local search."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from scipy.linalg import norm

from ..driver.options import SolveOptions
from ..linalg.arrays import Array, Matrix, Sparse
from ..model.frame import Frame
from ..problem import Minimize, framed
from ..result import Dual, Result
from ..terms.public import Computed, Diagonal
from .budget import Budget
from .graphs import GraphLike, graph_of
from .relaxations import cut_by, least_energy

# The ANNEALED best of HYPERPLANES random hyperplane cuts are improved by simulated annealing.
HYPERPLANES, ANNEALED = 32, 3
# Over SWEEPS sweeps the temperature falls from HOTTEST·h to COLDEST·h, where h² is the mean of
# Σⱼ wᵢⱼ² over the nodes. That is below the freezing point, so the relaxation's structure survives.
HOTTEST, COLDEST, SWEEPS = 0.45, 0.05, 300
# Large graphs get fewer sweeps: ANNEALED·sweeps·(the adjacency matrix's entries) ≤ MOST_VISITS.
# The clock is read after about VISITS of those.
MOST_VISITS, VISITS = 1e9, 1e7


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
    budget, known = Budget(options, 1e-3), graph_of(graph, "maxcut: the graph")
    adjacency = known.adjacency()
    degrees = adjacency.sum(axis=1)
    # diag(y) ⪰ L/4 with y free. Each yᵢ is at least Lᵢᵢ/4, and is measured from there.
    bound = Computed(adjacency / -4, known.merging_errors() / 4)
    problem = Minimize(np.ones(known.n), [Diagonal(known.n) >= bound])
    proper = known.weights[known.edges[:, 0] != known.edges[:, 1]]
    frame = Frame(offset=math.fsum(proper) / 2, shift=degrees / 4, signs=np.ones(known.n))
    result = budget.solve(framed(problem, frame))
    dual = result.duals[0]
    assert isinstance(dual, Dual)
    side, weight = cut_by(known, _rounded(adjacency, dual.factor, budget))
    return Cut(side, weight, result.upper, result)


def _rounded(adjacency: Sparse, factor: Matrix, budget: Budget) -> Array:
    """The signs ±1 of a cut, from the rows of a factor of the relaxation's Gram matrix."""
    from ..kernels import csr, local_search

    uncut, rng = np.ones(adjacency.shape[0]), budget.rng
    if not adjacency.data.any():
        return uncut
    matrix, least = csr.unpack(adjacency), 1e-12 * abs(adjacency.data).max()
    typical_field = norm(adjacency.data) / math.sqrt(np.count_nonzero(np.diff(adjacency.indptr)))
    sweeps = min(SWEEPS, int(MOST_VISITS / ANNEALED / adjacency.nnz))
    temperatures = typical_field * np.linspace(HOTTEST, COLDEST, sweeps)

    def anneal(signs: Array) -> None:
        """Cool while there is time, and then flip greedily until no flip gains."""
        field = adjacency @ signs
        for stage in np.array_split(temperatures, 1 + int(sweeps * adjacency.nnz / VISITS)):
            if not budget.is_spent:
                local_search.anneal(matrix, signs, field, stage, least, rng)
        while local_search.anneal(matrix, signs, field, np.zeros(1), least, rng):
            pass

    normals = rng.standard_normal((HYPERPLANES, factor.shape[1]))
    drawn = (np.where(factor @ normal < 0, -1, 1).astype(np.int8) for normal in normals)
    signs = least_energy(adjacency, drawn, ANNEALED, anneal, budget)
    return signs if signs @ (adjacency @ signs) <= adjacency.sum() else uncut
