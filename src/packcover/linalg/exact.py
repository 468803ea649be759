"""Integer arithmetic for what no rounding bound can show: that something is exactly zero."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from .arrays import Array, Matrix, densified, entry_rows, real_view

# At most about BATCH products of Python integers are held at a time.
BATCH = 500_000


def is_short(values: Array) -> bool:
    """Whether every number has its last two bits zero, which is the sign of unrounded data."""
    bits = np.ascontiguousarray(real_view(values), float).view(np.uint64)
    return not (bits & np.uint64(3)).any()


def integers(values: Array) -> Array:
    """Real numbers as Python integers, all multiplied by the same power of two."""
    if values.dtype == object:
        return values
    fractions, exponents = np.frexp(values)
    shifts = np.maximum(exponents - exponents.min(where=values != 0, initial=2**12), 0)
    return np.asarray(np.ldexp(fractions, 53).astype(np.int64).astype(object) << shifts)


def _entries(matrix: Matrix) -> tuple[Array, Array, Array]:
    """The row, column and value of each nonzero entry, by rows."""
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]
    csr = sp.csr_array(matrix)
    return entry_rows(csr), csr.indices, csr.data


def _real_entries(matrix: Matrix, is_complex: bool) -> tuple[Array, Array, Array]:
    """The row, column and value of each nonzero entry, by rows, of the matrix in real form.

    If `is_complex`, each number becomes the block [[Re, −Im], [Im, Re]].
    """
    rows, columns, values = _entries(matrix)
    if is_complex:
        rows, columns = 2 * rows[:, None] + [0, 0, 1, 1], 2 * columns[:, None] + [0, 1, 0, 1]
        real, imaginary = values.real, 0 * values if values.dtype == object else values.imag
        values = np.stack([real, -imaginary, imaginary, real], axis=1).ravel()
        order = np.flatnonzero(values)
        order = order[np.argsort(rows.ravel()[order], kind="stable")]
        rows, columns, values = rows.ravel()[order], columns.ravel()[order], values[order]
    return rows.astype(np.int64), columns, values


def product_signs(left: Matrix, right: Matrix) -> tuple[Array, Array, Array]:
    """The row, column and sign of each nonzero entry of left @ right, with no rounding.

    `right` may hold Python integers. A complex entry is listed for each of its parts.
    """
    parts = 2 if "c" in (left.dtype.kind, right.dtype.kind) else 1
    inner, columns, factors = _real_entries(right, parts == 2)
    starts = np.searchsorted(inner, np.arange(parts * right.shape[0] + 1))
    rows, middle, values = _real_entries(left, parts == 2)
    counts, width, factors = np.diff(starts)[middle], parts * right.shape[1], integers(factors)
    rows, middle, values, counts = (a[counts > 0] for a in (rows, middle, values, counts))
    cuts = np.searchsorted(np.cumsum(counts), np.arange(BATCH, counts.sum(), BATCH))
    keys, signs = [np.zeros(0, int)], [np.zeros(0, int)]
    for batch in np.split(np.arange(len(rows)), np.searchsorted(rows, rows[cuts])):
        if not len(batch):
            continue
        first = np.repeat(np.arange(len(batch)), counts[batch])
        offsets = starts[middle[batch]] - np.cumsum(counts[batch]) + counts[batch]
        second = np.arange(len(first)) + offsets[first]
        cells = rows[batch][first] * width + columns[second]
        order = np.argsort(cells, kind="stable")
        heads = np.flatnonzero(np.diff(cells[order], prepend=-1))
        products = integers(values[batch])[first[order]] * factors[second[order]]
        sign = np.sign(np.add.reduceat(products, heads)).astype(int)
        keys.append(cells[order][heads][sign != 0])
        signs.append(sign[sign != 0])
    rows, columns = np.divmod(np.concatenate(keys), max(width, 1))
    return rows // parts, columns // parts, np.concatenate(signs)


def kernel(batches: Iterable[Matrix], sizes: Array) -> tuple[Array, Array]:
    """Integer columns that span the real vectors which all rows annihilate, and the pivots.

    This is Bareiss's fraction-free elimination, a row at a time. The basis is a multiple of the
    identity off the pivots, which are the largest entries in the units that `sizes` give.
    """
    n = len(sizes)
    basis, free, divisor = np.eye(n, dtype=int).astype(object), list(range(n)), 1
    for batch in batches:
        rows = np.vstack([densified(batch).real, densified(batch).imag])
        rows = rows[rows.any(axis=1)]
        start, step = 0, 1
        while free and start < len(rows):
            images = np.array([integers(row) for row in rows[start : start + step]]).dot(basis)
            outside = np.flatnonzero((images != 0).any(axis=1))
            if not len(outside):
                start, step = start + step, min(2 * step, BATCH // n**2 + 1)
                continue
            image, start, step = images[outside[0]], start + outside[0] + 1, 1
            logs = np.array([math.log2(abs(entry)) if entry else -math.inf for entry in image])
            pivot = int(np.argmax(logs - np.log2(sizes[free]) / 2))
            basis = (basis * image[pivot] - np.outer(basis[:, pivot], image)) // divisor
            basis, divisor = np.delete(basis, pivot, axis=1), image[pivot]
            del free[pivot]
    for column in basis.T:
        column //= math.gcd(*column)
    return basis, np.delete(np.arange(n), free)


def as_floats(basis: Array) -> Array:
    """Integer columns as doubles, each divided by a power of two so that small ones stay exact."""
    tops = [1 << max(abs(entry) for entry in column).bit_length() for column in basis.T]
    return np.asarray(basis / np.array(tops, object), float)
