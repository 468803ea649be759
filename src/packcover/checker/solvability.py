"""That linear equations have an exact solution near a point which meets them to rounding.

If λ > 0 is at most the least eigenvalue of A·Aᵀ, a residual r is removed by a change whose norm
is at most ‖r‖/√λ.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arithmetic import ABOVE, LEAST, dense, gamma
from .inertia import DENSE_SIDE, by_factor, sparse_lu
from .statement import Array

# A·Aᵀ + RIDGE·I is inverted INVERSE_STEPS times, to estimate the least eigenvalue and its vector.
RIDGE, INVERSE_STEPS = 1e-14, 12
# Below this eigenvalue, the rows with this share of the vector's largest entry may be dependent.
SINGULAR, INVOLVED = 2e-10, 1e-10
# The estimate is divided by each of these in turn, until it is proved.
DIVISORS = 2, 8
# The search for dependent rows gives up at a multiplier of this many bits.
MOST_BITS = 800
# A 2-norm loses less than this to the underflow of its squares.
UNDERFLOW = math.sqrt(LEAST)


def distance(
    table: Any,
    radius: Any,
    residual: Array,
    norms: Callable[[Any], Array],
    gram: Callable[[Any], tuple[Any, int]],
    is_present: Array,
) -> float:
    """A bound on the distance to a solution, for any rows within `radius` of `table`; ∞ if none.

    `norms` bounds the norms of rows from their moduli, and `gram` gives A·Aᵀ and the length of its
    sums. A column that is not `is_present` belongs to a variable which is zero and stays so.

    The rows are scaled to length 1. If they seem dependent, those that exact rows imply are left
    out. A factorisation then proves λ ≤ λmin(A·Aᵀ), and the bound is ‖residual‖/(√λ − ‖radius‖_F).
    """
    if not residual.any():
        return 0.0
    lengths = norms(abs(table) + radius)
    if not (residual[~(lengths > 0)] == 0).all():
        return math.inf
    kept = np.flatnonzero(lengths > 0)
    for is_last in (False, True):
        scaling = sp.diags_array(1 / lengths[kept])
        products, count = gram(sp.csr_array(scaling @ table[kept]))
        least, vector = _least_eigenpair(products)
        if is_last or least >= SINGULAR:
            break
        suspects = kept[abs(vector) > INVOLVED * abs(vector).max()]
        suspects = suspects[radius[suspects].sum(axis=1) == 0]
        implied = _implied(sp.csr_array(table[suspects][:, np.flatnonzero(is_present)]))
        kept = np.setdiff1d(kept, suspects[implied])
    ones = np.ones(len(kept))
    perturbation = np.linalg.norm(norms(radius[kept]) / lengths[kept])
    symmetric = (products + products.T) / 2
    length = np.linalg.norm(residual[kept] / lengths[kept]) + UNDERFLOW
    for divisor in DIVISORS:
        radii = (least / divisor + len(kept) * gamma(count + 4)) * ones
        room = math.sqrt(least / divisor) - ABOVE * perturbation
        if room > 0 and by_factor(symmetric, radii, ones, np.zeros((len(kept), 0))):
            return float(ABOVE * length / room)
    return math.inf


def _least_eigenpair(matrix: Any) -> tuple[float, Array]:
    """Estimate the least eigenvalue, from above, and its vector, by inverse iteration."""
    from scipy.linalg import lu_factor, lu_solve

    n = matrix.shape[0]
    shifted, vector = matrix + RIDGE * sp.eye_array(n), np.random.default_rng(0).standard_normal(n)
    if sp.issparse(shifted) and (n > DENSE_SIDE or shifted.nnz < 10 * n):
        solve = sparse_lu(shifted).solve
    else:
        solve = partial(lu_solve, lu_factor(dense(shifted), check_finite=False), check_finite=False)
    for _ in range(INVERSE_STEPS):
        vector = solve(vector / np.linalg.norm(vector))
    return 1 / float(np.linalg.norm(vector)), vector


def _implied(rows: Any) -> list[int]:
    """The indices of the rows that are exact linear combinations of shorter or earlier ones.

    This is Gaussian elimination in fractions. `echelon` has the reduced rows by their first column.
    """
    echelon: dict[int, dict[int, Fraction]] = {}
    implied: list[int] = []
    for index in np.argsort(np.diff(rows.indptr), kind="stable").tolist():
        span = range(rows.indptr[index], rows.indptr[index + 1])
        row = {int(rows.indices[k]): Fraction(rows.data[k]) for k in span if rows.data[k]}
        while row and (other := echelon.get(min(row))):
            share = row[min(row)] / other[min(row)]
            if share.denominator.bit_length() > MOST_BITS:
                return implied
            row |= {column: row.get(column, 0) - share * other[column] for column in other}
            row = {column: value for column, value in row.items() if value}
        if row:
            echelon[min(row)] = row
        else:
            implied.append(index)
    return implied
