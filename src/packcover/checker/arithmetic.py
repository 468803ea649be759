"""Sums with worst-case error bounds, and sums with no error.

`U` is the unit roundoff u. Any order of summing k products errs by at most k·u/(1 − k·u) times the
sum of their moduli, and √2 times that for 2k real ones if they are complex (Higham, Accuracy and
Stability of Numerical Algorithms, §3.1 and §3.6). Underflow adds less than `LEAST` to each product.
A `Piece` has two matrices, `left` and `right`, whose rows lₖ and rₖ make the outer products lₖᴴ·rₖ.
"""

from __future__ import annotations

import math
import sys
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from .statement import PIECE_ENTRIES, Array, Piece

U, LEAST, LARGEST = 2.0**-53, sys.float_info.min, sys.float_info.max
# Every computed error bound is multiplied by ABOVE, which covers the rounding of the bound itself.
ABOVE = 1.001

Number = Fraction | float  # a float only if it is infinite


def rounded(value: Number, upward: bool) -> float:
    """The nearest double above an exact number if `upward`, and otherwise the nearest below it."""
    is_huge = not -LARGEST <= value <= LARGEST
    near = (math.inf if value > 0 else -math.inf) if is_huge else float(value)
    is_past = near < value if upward else near > value
    return math.nextafter(near, math.inf if upward else -math.inf) if is_past else near


def gamma(count: Any, *arrays: Any) -> Any:
    """A bound on the error of a sum of `count` products, relative to the sum of their moduli.

    It allows for four more operations, and for complex arithmetic if any of the arrays is complex.
    """
    is_complex = any(array.dtype.kind == "c" for array in arrays)
    return ABOVE * U * (count + 4) * (2.9 if is_complex else 1)


def dense(matrix: Any) -> Array:
    """A dense or sparse matrix as a NumPy array."""
    return np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix)


def longest_row(matrix: Any) -> int:
    """The most entries that a row stores, which is the length of the sums in a product."""
    if sp.issparse(matrix):
        return int(np.diff(sp.csr_array(matrix).indptr).max(initial=0))
    return int(matrix.shape[1])


def _head(matrix: Array, bits: int, axis: int) -> Array:
    """The matrix rounded to a grid `bits` binary digits below the largest entry along the axis."""
    grid = np.frexp(abs(matrix).max(axis=axis, keepdims=True, initial=0))[1] - bits
    return np.asarray(np.ldexp(np.rint(np.ldexp(matrix, -grid)), grid))


def times(left: Any, right: Array) -> tuple[Array, Array]:
    """left @ right, and a bound on the error of each entry.

    Both matrices are split into a head of about 26 bits and a tail. The product of the heads is
    exact, so only the far smaller products with a tail are rounded. A large sparse `left` gets a
    plain product instead. Complex matrices are multiplied by their real and imaginary parts.
    """
    if left.dtype.kind == "c":
        join = sp.hstack if sp.issparse(left) else np.hstack  # one sum, since the parts may cancel
        return times(join([left.real, left.imag]), np.vstack([right, 1j * right]))
    if right.dtype.kind == "c":
        (real, first), (imaginary, second) = times(left, right.real), times(left, right.imag)
        return real + 1j * imaginary, ABOVE * (first + second)
    count = longest_row(left)
    if sp.issparse(left) and left.shape[0] * left.shape[1] > 4 * PIECE_ENTRIES:
        value = left @ right
        return value, gamma(count) * (abs(left) @ abs(right)) + count * LEAST
    left, bits = dense(left), (52 - count.bit_length()) // 2
    # Powers of two give the inner coordinates like units. Where they lose a digit, the tail has it.
    units = np.frexp(abs(right).max(axis=1, initial=0))[1]
    right_head = np.ldexp(_head(np.ldexp(right, -units[:, None]), bits, 0), units[:, None])
    left_head = np.ldexp(_head(np.ldexp(left, units), bits, 1), -units)
    left_tail = left - left_head
    right_tail = right - right_head
    value = left_head @ right_head + (left_head @ right_tail + left_tail @ right)
    tails = abs(left_head) @ abs(right_tail) + abs(left_tail) @ abs(right)
    return value, gamma(count) * tails + ABOVE * U * abs(value) + 3 * count * LEAST


def images(piece: Piece, basis: Array) -> tuple[Array, Array, Array, Array]:
    """left·basis and right·basis for a piece's two sets of rows, each followed by its error."""
    right = times(piece.right, basis)
    return *(right if piece.left is piece.right else times(piece.left, basis)), *right


def integers(array: Any) -> tuple[Array, Fraction]:
    """Doubles as Python integers k and one power of two, such that array = k·unit exactly."""
    mantissas, exponents = np.frexp(array)
    least = int(exponents.min(where=array != 0, initial=2000))
    whole = (mantissas * 2.0**53).astype(np.int64).astype(object)
    return whole << np.maximum(exponents - least, 0), Fraction(2) ** (least - 53)


def real_form(matrix: Any) -> Any:
    """[[Re, −Im], [Im, Re]], a real matrix with the complex one's products and eigenvalues."""
    blocks = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    return sp.csr_array(sp.block_array(blocks)) if sp.issparse(matrix) else np.block(blocks)


def exact_times(left: Any, right: Array) -> tuple[Array, Fraction]:
    """left @ right with no rounding, for real matrices, as Python integers and their unit."""
    used = np.flatnonzero(right.any(axis=1))
    rows = sp.csr_array(left[:, used])
    (values, first), (factors, second) = integers(rows.data), integers(right[used])
    out, filled = np.zeros((rows.shape[0], right.shape[1]), object), np.diff(rows.indptr) > 0
    for column in range(right.shape[1] if filled.any() else 0):
        products = values * factors[rows.indices, column]
        out[filled, column] = np.add.reduceat(products, rows.indptr[:-1][filled])
    return out, first * second


def exact_images(
    piece: Piece, basis: Array, is_complex: bool
) -> tuple[Array, Array, Array, Fraction]:
    """The exact products left·basis and right·basis of a piece's two sets of rows, as integers.

    Also returns the row of the piece that each of their rows comes from, and the product of the two
    units. Complex matrices are taken in real form, which has every row twice.
    """
    rows, sides = np.arange(len(piece.owners)), [piece.left, piece.right]
    if is_complex:
        rows, sides, basis = np.tile(rows, 2), [real_form(side) for side in sides], real_form(basis)
    right, unit = exact_times(sides[1], basis)
    left, other = (right, unit) if piece.left is piece.right else exact_times(sides[0], basis)
    return left, right, rows, unit * other
