"""Equations that the others imply in decimals, but as doubles only to rounding.

The marginals of a transport plan both sum to 1, and the supplies of a network sum to 0. With such
numbers rounded, the equations contradict each other by about 1e-16, and no point can be proved.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..general.certificate.equations import implied_rows
from ..general.factorisation import factorised
from ..linalg.arrays import Array, Sparse, reciprocal, rescaled
from ..linalg.elimination import Orderings
from ..model.conic import Model
from .bounds import largest_entries
from .rewriting import MOST_STEPS, ROUNDING, Rewrite, without_rows

# A dropped row changes by at most this share, which is a tenth of what a rounded proof allows.
CHANGE = 1e-11
# A projection onto a null space is repeated this many times, each on what the last one left.
REFINEMENTS = 4


def dependent_equations(model: Model) -> Rewrite | None:
    """Drop the equations that become combinations of the others if they are changed by rounding.

    If every dependence is exact, all the rows stay, since the proof then needs no rounding.
    """
    table = model.table
    equations = np.flatnonzero(model.equal & (largest_entries(table[:, :-1]) > 0))
    involved = equations[_dependence(table[equations]) != 0]
    if not _dependence(table[np.delete(involved, implied_rows(table[involved]))]).any():
        return None
    kept = involved
    for _ in range(MOST_STEPS):
        if not len(implied := _implied(table[kept])):
            break
        kept = np.delete(kept, implied)
    dropped = np.setdiff1d(involved, kept)
    return without_rows(replace(model, is_rounded=True), dropped) if len(dropped) else None


def _dependence(table: Sparse) -> Array:
    """A random w with wᵀ·A ≈ 0 for the table [A, b], whose rows are not empty.

    It is zero on each row that takes part in no dependence.
    """
    if table.shape[0] < 2:
        return np.zeros(table.shape[0])
    rows = rescaled(table[:, :-1], columns=reciprocal(largest_entries(table[:, :-1].T.tocsr())))
    rows = rescaled(rows, scale := 1 / largest_entries(rows))
    solve = factorised(rows @ rows.T, Orderings())
    weights = np.random.default_rng(0).standard_normal(len(scale))
    for _ in range(REFINEMENTS):
        weights -= solve(rows @ (rows.T @ weights))
    return np.asarray(scale * weights * (abs(weights) > ROUNDING))


def _implied(table: Sparse) -> Array:
    """Rows (a, b) of the table that the others imply: at most one in each group of linked rows.

    With the weight 1 on that row, the group's dependence w leaves r = wᵀ·table, and the others
    imply (a, b) − r. This change must be within rounding: of b in the constant, and in each
    coefficient both of maxⱼ|aⱼ| and of the terms that cancel in it. So the row with the largest
    |wᵢ·bᵢ| is taken.
    """
    from scipy.sparse.csgraph import connected_components

    weights = _dependence(table)
    used = np.flatnonzero(weights)
    if not len(used):
        return used
    table, weights = table[used], weights[used]
    pattern, constants = 1.0 * (table[:, :-1] != 0), abs(table[:, [-1]].toarray()[:, 0])
    groups = connected_components(pattern @ pattern.T, directed=False)[1]
    sizes = largest_entries(table[:, :-1])
    order = np.lexsort((-abs(weights) * sizes, -abs(weights) * constants, groups))
    chosen = order[np.unique(groups[order], return_index=True)[1]]
    sums = sp.csr_array((weights / weights[chosen][groups], (groups, np.arange(len(used)))))
    changes, gross = abs(sums @ table), abs(sums) @ abs(table)
    is_small = (changes > CHANGE * gross).sum(axis=1) == 0
    is_small &= largest_entries(changes[:, :-1]) <= CHANGE * sizes[chosen]
    is_small &= changes[:, [-1]].toarray()[:, 0] <= CHANGE * constants[chosen]
    return np.asarray(used[chosen[is_small]])
