"""Equations that the others imply in decimals, but as doubles only to rounding.

The marginals of a transport plan both sum to 1, and the supplies of a network sum to 0. With such
numbers rounded, the equations contradict each other by about 1e-16, and no point can be proved.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from ..general.certificate.equations import implied_rows
from ..general.factorisation import factorised
from ..linalg.arrays import Array, Sparse, reciprocal, rescaled
from ..linalg.elimination import Orderings
from ..model.conic import Model
from .bounds import largest_entries
from .rewriting import ROUNDING, Rewrite, without_rows

# A unit vector w is a candidate for wᵀ·A = 0 if ‖wᵀ·A‖ ≤ NEARLY_NULL, with A equilibrated.
NEARLY_NULL = 1e-9
# Each solve with a Gram matrix is repeated this many times: as inverse iteration, or as refinement.
REPEATS = 3


def dependent_equations(model: Model) -> Rewrite | None:
    """Drop each equation that is a combination of others, to rounding in every coefficient.

    With w = 1 on that row of the table T = [A, b], this means |wᵀ·T| ≤ ROUNDING·|w|ᵀ·|T|. If they
    are all such combinations exactly, they stay, since the proof then needs no rounding.
    """
    if len(equations := np.flatnonzero(model.equal)) < 2:
        return None
    table = model.table[equations]
    table = rescaled(table, columns=reciprocal(largest_entries(sp.csr_array(table.T))))
    table = rescaled(table, reciprocal(largest_entries(table[:, :-1])))
    rows = table[:, :-1]
    null = _left_null_space(rows)
    if not null.size:
        return None
    dropped = qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]
    kept = np.delete(np.arange(len(equations)), dropped)
    weights = np.zeros(null.shape)
    weights[dropped] = np.eye(len(dropped))
    solve = factorised(rows[kept] @ rows[kept].T, Orderings())
    for _ in range(REPEATS):
        weights[kept] -= solve(rows[kept] @ (rows.T @ weights))
    weights[abs(weights) < ROUNDING] = 0
    is_implied = (abs(table.T @ weights) <= ROUNDING * (abs(table).T @ abs(weights))).all(axis=0)
    involved = equations[weights[:, is_implied].any(axis=1)]
    if len(implied_rows(model.table[involved])) >= is_implied.sum():
        return None
    return without_rows(replace(model, is_rounded=True), equations[dropped[is_implied]])


def _left_null_space(rows: Sparse) -> Array:
    """Orthonormal columns w with wᵀ·rows ≈ 0, by inverse iteration on ever more columns."""
    count, width, random = rows.shape[0], 2, np.random.default_rng(0)
    solve = factorised(rows @ rows.T, Orderings())
    while True:
        block = random.standard_normal((count, min(width := 2 * width, count)))
        for _ in range(REPEATS):
            block = np.linalg.qr(solve(block))[0]
        block = block @ np.linalg.svd(np.linalg.qr(rows.T @ block, "r"))[2].T
        is_null = np.linalg.norm(rows.T @ block, axis=0) <= NEARLY_NULL
        if width >= count or not is_null.all():
            return np.asarray(block[:, is_null])
