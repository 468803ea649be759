"""Sums and products with their rounding errors, which are zero where nothing was rounded.

These are the error-free transformations of Knuth and Dekker, and the extraction of Rump, Ogita and
Oishi (Accurate floating-point summation I, SIAM J. Sci. Comput. 31, 2008). They are exact unless
a product underflows. An overflow gives NaN.
"""

from __future__ import annotations

import numpy as np

from .arrays import Array, Sparse, entry_rows
from .rounding import rounding

# With c = SPLITTER·a, the number c − (c − a) has the leading 26 bits of a.
SPLITTER = 2.0**27 + 1
# Each extraction sums about 50 more bits of the terms exactly.
EXTRACTIONS = 3


def two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """s = fl(a + b), and the e with a + b = s + e."""
    total = a + b
    b_rounded = total - a
    return total, (a - (total - b_rounded)) + (b - b_rounded)


def two_product(a: Array, b: Array) -> tuple[Array, Array]:
    """p = fl(a·b), and the e with a·b = p + e."""
    (a_high, a_low), (b_high, b_low), product = _halves(a), _halves(b), a * b
    return product, a_low * b_low - (product - a_high * b_high - a_low * b_high - a_high * b_low)


def _halves(a: Array) -> tuple[Array, Array]:
    scaled = SPLITTER * a
    high = scaled - (scaled - a)
    return high, a - high


def grouped_sums(groups: Array, terms: Array, count: int) -> tuple[Array, Array]:
    """The sum of the terms in each of `count` groups, and a bound on its error.

    For a power of two σ ≥ 2·Σ|t|, the parts (σ + t) − σ lie on a grid on which they add exactly.
    """
    total, error = np.zeros(count), np.zeros(count)
    for _ in range(EXTRACTIONS):
        nonzero = np.flatnonzero(terms)
        groups, terms = groups[nonzero], terms[nonzero]
        gross = np.bincount(groups, abs(terms), count)
        sigma = np.ldexp(4.0, np.frexp(gross)[1])[groups]
        leading = (sigma + terms) - sigma
        total, lost = two_sum(total, np.bincount(groups, leading, count))
        terms, error = terms - leading, error + abs(lost)
    return total, (error + np.bincount(groups, abs(terms), count)) * (1 + rounding(len(terms)))


def accurate_product(matrix: Sparse, vector: Array) -> tuple[Array, Array]:
    """matrix · vector, and a bound on the error of each entry."""
    parts = two_product(matrix.data, vector[matrix.indices])
    return grouped_sums(np.tile(entry_rows(matrix), 2), np.concatenate(parts), matrix.shape[0])
