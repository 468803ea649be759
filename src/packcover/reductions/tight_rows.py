"""A nearly feasible point, moved onto the linear rows that leave it no room, such as equations."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import Array, Sparse, reciprocal, rescaled
from ..model.program import Block

# A projection may make other rows tight, so it is done this often.
PROJECTIONS = 4
# After it, a row a·x = b is tight if |a·x − b| < TIGHT·b.
TIGHT = 1e-11


def onto_tight_rows(blocks: list[Block], x: Array, excess: float) -> Array:
    """For an x that covers, and packs to 1 + `excess`. The result still has to be checked.

    The rows that x violates become equations A·x = b, and so do any that it then comes to
    violate. x moves to them by the least Σ Δxᵢ²/xᵢ, which keeps its signs.
    """
    from scipy.sparse.linalg import lsmr

    if not (linear := [block for block in blocks if block.is_linear]):
        return x
    table = sp.vstack([block.table for block in linear], format="csr")
    bound = np.concatenate([block.bound.data for block in linear])
    signs = np.concatenate([np.full(block.n, 1 if block.packing else -1) for block in linear])
    is_tight = np.zeros(len(bound), bool)
    for _ in range(PROJECTIONS if excess > TIGHT else 0):
        residual = bound - table @ x
        is_tight |= signs * residual < TIGHT * bound
        units = reciprocal(np.sqrt(table[is_tight] ** 2 @ x))
        scaled = rescaled(table[is_tight], units, np.sqrt(x))
        step = lsmr(scaled, units * residual[is_tight], atol=1e-12, btol=1e-12, maxiter=200)[0]
        x = np.maximum(x + np.sqrt(x) * step, 0)
    tight = np.flatnonzero(abs(bound - table @ x) < TIGHT * bound)
    tight = tight[np.argsort(np.diff(table.indptr)[tight], kind="stable")]
    return _exactly(table[tight], bound[tight], x.copy())


def _exactly(table: Sparse, bound: Array, x: Array) -> Array:
    """In each row in turn, the largest term that no earlier row has fixed takes up the residual.

    The others are first rounded to its precision. Sums over disjoint or nested groups, from the
    shortest on, then hold in exact arithmetic.
    """
    is_open = x > 0
    for limit, (start, stop) in zip(bound, pairwise(table.indptr), strict=True):
        columns, row = table.indices[start:stop], table.data[start:stop]
        terms = row * x[columns] * is_open[columns]
        if terms[pivot := terms.argmax()] > math.sqrt(TIGHT) * limit:
            alike = columns[is_open[columns] & (row == row[pivot])]
            grid = np.spacing(2 * x[columns[pivot]])
            x[alike] = np.ceil(x[alike] / grid) * grid
            x[columns[pivot]] += math.fsum([limit, *(-row * x[columns]).tolist()]) / row[pivot]
        is_open[columns] = False
    return x
