"""Worst-case bounds on rounding, and products that keep the digits which cancellation exposes.

A sum of k products, in any order, is off by at most γₖ = k·u/(1 − k·u) times the sum of their
moduli, and by what underflows (Higham, Accuracy and Stability of Numerical Algorithms, §3.1).
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arrays import EPSILON, Array, Matrix, entry_rows, is_sparse, longest_row, with_entries
from .dense import matmul

# The least normal number: more than any one operation loses to underflow.
TINY = float(np.finfo(float).tiny)
# Stands for the exponent of zero.
_NO_EXPONENT = -(2**20)


def rounding(count: Any, is_complex: bool = False) -> Any:
    """2·γₖ, where k counts a sum of `count` real or complex products, and eight more operations.

    The factor 2 covers the rounding of the bounds themselves. The eight operations cover a term's
    weight being the square of a rounded root, and x being scaled after it has been checked.
    """
    return (count * (2 if is_complex else 1) + 8) * EPSILON


def down(value: float) -> float:
    """The next double below: a lower bound on the one operation that gave `value`."""
    return math.nextafter(value, -math.inf)


def up(value: float) -> float:
    """The next double above: an upper bound on the one operation that gave `value`."""
    return math.nextafter(value, math.inf)


def dot_range(left: Array, right: Array) -> tuple[float, float]:
    """Bounds on left · right for nonnegative vectors; summing in blocks keeps them close."""
    if min(left.min(initial=0), right.min(initial=0)) < 0:
        raise ValueError("dot_range takes nonnegative vectors")
    used = int(np.count_nonzero(right[left > 0]))
    if not used:
        return 0.0, 0.0
    block = max(math.isqrt(len(left)), 32)
    total = float(np.add.reduceat(left * right, np.arange(0, len(left), block)).sum())
    error = rounding(min(used, 2 * block + 2))
    return max(down(total) * (1 - error) - used * TINY, 0.0), total * (1 + error) + used * TINY


def dominating(moduli: Matrix, sizes: Array) -> Array:
    """g with −diag(g) ⪯ E ⪯ diag(g) whenever |E| ≤ `moduli`: Gershgorin's discs.

    They are taken in the units in which `sizes`, which are positive, are 1.
    """
    root = np.sqrt(sizes)
    return np.asarray(root * matmul(moduli, 1 / root))


def product(left: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
    """left @ right with about seven more digits against cancellation, and each entry's error.

    The leading halves of the digits lie on grids on which their product is exact (Ozaki, Ogita,
    Oishi and Rump, Numerical Algorithms 59, 2012). A sparse result's error leaves out underflow.
    """
    if left.dtype.kind == "c" or right.dtype.kind == "c":
        join = (lambda parts: sp.hstack(parts, "csr")) if is_sparse(left) else np.hstack
        pile = (lambda parts: sp.vstack(parts, "csr")) if is_sparse(right) else np.vstack
        both = join([left.real, left.imag])
        real, real_error = product(both, pile([right.real, -right.imag]))
        imaginary, imaginary_error = product(both, pile([right.imag, right.real]))
        return real + 1j * imaginary, real_error + imaginary_error
    count = longest_row(left)
    bits = (53 - count.bit_length()) // 2
    units = _top_exponents(right, np.zeros(right.shape[1], int))
    units[units == _NO_EXPONENT] = 0
    first, second = _leading(left, units, bits), _leading(right.T, -units, bits).T
    first_rest, second_rest = left - first, right - second
    value = matmul(first, second) + (matmul(first, second_rest) + matmul(first_rest, right))
    rest = matmul(abs(first), abs(second_rest)) + matmul(abs(first_rest), abs(right))
    error = rounding(count) * rest + EPSILON * abs(value)
    return value, error if is_sparse(error) else error + 3 * count * TINY


def _top_exponents(matrix: Matrix, units: Array) -> Array:
    """The binary exponent of each row's largest entry, with column j times 2^units[j]."""
    if isinstance(matrix, np.ndarray):
        exponents = np.frexp(matrix)[1] + units
        return np.asarray(exponents.max(axis=1, where=matrix != 0, initial=_NO_EXPONENT))
    rows, top = sp.csr_array(matrix), np.full(matrix.shape[0], _NO_EXPONENT)
    exponents = np.where(rows.data != 0, np.frexp(rows.data)[1] + units[rows.indices], _NO_EXPONENT)
    np.maximum.at(top, entry_rows(rows), exponents)
    return top


def _leading(matrix: Matrix, units: Array, bits: int) -> Matrix:
    """Each row cut off `bits` bits below its largest entry, with column j times 2^units[j]."""
    last = _top_exponents(matrix, units) - bits
    if isinstance(matrix, np.ndarray):
        return _truncated(matrix, last[:, None] - units)
    rows = sp.csr_array(matrix)
    return with_entries(rows, _truncated(rows.data, last[entry_rows(rows)] - units[rows.indices]))


def _truncated(values: Array, exponents: Array) -> Array:
    """Each value rounded towards zero to a multiple of 2^exponent."""
    exponents = exponents.astype(np.int32)
    return np.asarray(np.ldexp(np.trunc(np.ldexp(values, -exponents)), exponents))
