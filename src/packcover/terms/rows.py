"""Diagonal terms, M(x) = diag(A·x): linear rows, unless their bound is a full matrix."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import (
    Array,
    Matrix,
    Sparse,
    conjugate,
    densified,
    entry_rows,
    is_sparse,
    longest_row,
    rescaled,
    squared_rows,
    stored,
)
from ..linalg.dense import matmul
from ..linalg.hermitian import Hermitian
from ..linalg.rounding import TINY, rounding
from .factors import SCHUR_ROWS, SPARSE_ENTRY_FLOPS, FactorTerms
from .operator import Curvature, Operator, Records


class RowTerms(Operator):
    """`entries` is A, dense or CSR, of shape (n, d)."""

    structure = "diagonal"
    is_diagonal = True

    def __init__(self, entries: Matrix) -> None:
        self.entries = entries
        self.n, self.d = entries.shape
        self.is_complex, self.is_sparse = False, True
        self.is_gram = bool(stored(entries).min(initial=0) >= 0)
        self.work = SPARSE_ENTRY_FLOPS * entries.size / (1 if is_sparse(entries) else 4)

    @cached_property
    def csr(self) -> Sparse:
        return sp.csr_array(self.entries)

    @cached_property
    def _transposed(self) -> Matrix:
        return self.entries.T

    @cached_property
    def is_rank_one(self) -> bool:
        """Whether A is a positive diagonal matrix: each variable has its own coordinate."""
        if self.n != self.d:
            return False
        count = np.count_nonzero(stored(self.entries))
        return bool(self.n == count == np.count_nonzero(self.entries.diagonal()))

    @cached_property
    def _extent(self) -> tuple[int, int, float, float]:
        """The most entries in a row and in a column, and the least and the greatest entry."""
        values = abs(stored(self.entries))
        counts = longest_row(self.entries), longest_row(self._transposed)
        return *counts, float(values[values > 0].min(initial=1.0)), float(values.max(initial=0))

    def _error(self, sums: Array, weights: Array, count: int) -> Array:
        """The error of `sums` of `count` products with `weights`: γ·sums, plus any underflow."""
        error: Array = rounding(count) * sums
        least = 2 * TINY / self._extent[2]
        is_safe = np.count_nonzero(weights) == np.count_nonzero(weights > least)
        return error if is_safe else error + count * TINY

    def exact_sums(self, x: Array, upward: bool) -> Array | None:
        """A·x exactly, with x rounded up or down to 20 binary places; None unless A is integer."""
        if not (self._is_whole and self.is_gram):
            return None
        sums = matmul(self.entries, (np.ceil if upward else np.floor)(x * 2**20))
        return np.asarray(sums / 2**20) if sums.max() < 2**53 else None

    @cached_property
    def _is_whole(self) -> bool:
        return not (stored(self.entries) % 1).any()

    def _sum_error(self, x: Array, matrix: Hermitian) -> Array:
        sums = matrix.data if self.is_gram else matmul(abs(self.entries), x)
        return self._error(sums, x, self._extent[0])

    def _price_error(self, dual: Array, prices: Array) -> Array:
        _, count, _, greatest = self._extent
        prices = prices if self.is_gram else RowTerms(abs(self.entries)).price(dual)
        if dual.ndim == 1:
            return self._error(prices, dual, count)
        share = rounding(count + dual.shape[1], np.iscomplexobj(dual))
        return np.asarray(share * prices + TINY * (1 + greatest) * dual.size)

    def arrays(self) -> dict[str, Matrix | None]:
        return {"entries": self.entries}

    def record_batches(self) -> Iterator[Records]:
        yield entry_rows(self.csr), entry_rows(self.csr), self.csr.indices, self.csr.data

    def matrix(self, x: Array) -> Hermitian:
        return Hermitian(matmul(self.entries, x))

    def price_diagonal(self, weights: Array) -> Array:
        return matmul(self._transposed, weights)

    def price_factor(self, factor: Array) -> Array:
        return self.price_diagonal(squared_rows(factor))

    def price_matrix(self, matrix: Array) -> Array:
        return self.price_diagonal(matrix.diagonal().real)

    def columns(self, indices: Array, scale: Array | None = None) -> RowTerms:
        chosen = self.entries if len(indices) == self.d else self.entries[:, indices]
        return RowTerms(rescaled(chosen, None, scale))

    def dense(self) -> Array:
        """A as a dense array."""
        return densified(self.entries)

    def scaled(self, gains: Array) -> RowTerms:
        """The terms of diag(gains)·A."""
        return RowTerms(rescaled(self.entries, gains))

    def squared(self) -> RowTerms:
        """The terms of A with every entry squared."""
        return RowTerms(self.entries**2)

    def restricted(self, keep: Array) -> RowTerms:
        return self if len(keep) == self.n else RowTerms(self.entries[keep])

    def congruence(self, basis: Matrix) -> Operator:
        if not isinstance(basis, np.ndarray) and np.diff(basis.indptr).max() <= 1:
            merged = (abs(basis) ** 2).T @ self.entries
            return RowTerms(sp.csr_array(merged) if is_sparse(merged) else merged)
        rows = rescaled(basis[entry_rows(self.csr)], np.sqrt(self.csr.data))
        return FactorTerms.grouped(rows, self.csr.indices, self.d)

    def add_schur(self, out: Array, curvature: Curvature) -> None:
        if not self.is_rank_one:
            product = (curvature.y * conjugate(curvature.w)).real
            out += matmul(self._transposed, matmul(self._transposed, product).T)
            return
        gains = self.entries.diagonal().astype(out.dtype)
        for start in range(0, self.n, SCHUR_ROWS):
            rows, onward = slice(start, start + SCHUR_ROWS), slice(start, None)
            product = (curvature.y[rows, onward] * conjugate(curvature.w[rows, onward])).real
            product *= gains[onward]
            product *= gains[rows, None]
            out[rows, onward] += product

    def add_linear_schur(self, out: Array, weights: Array) -> None:
        """Add Aᵀ · diag(weights) · A to `out`."""
        rows = self.dense() if 10 * self.entries.size > self.n * self.d else self.entries
        out += densified(matmul(rows.T, rescaled(rows, weights)))

    def schur_work(self, count: int) -> float:
        return 4 * self.work * self.n * count / self.d
