"""Terms given as sparse matrices."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..linalg.arrays import (
    Array,
    Matrix,
    Sparse,
    adjoint,
    conjugate,
    densified,
    entry_rows,
    longest_row,
    real_view,
    rescaled,
)
from ..linalg.dense import matmul
from ..linalg.hermitian import Hermitian
from .dense_stack import NEGLIGIBLE_PIVOT, DenseStack, Stack, accurate_congruence, coordinate_roots
from .entries import Entries
from .factors import SPARSE_ENTRY_FLOPS, FactorTerms
from .operator import CHUNK_ENTRIES, Curvature, Operator, Records
from .rows import RowTerms

# A term on at most SMALL_SUPPORT coordinates is worth its own eigendecomposition.
SMALL_SUPPORT = 48
# Terms with nnz > DENSE_SHARE·d·n² are faster as dense matrices.
DENSE_SHARE = 0.2


def sparse_envelope(records: Records, n: int, d: int) -> Sparse:
    """`Stack.envelope` for records that list both triangles, by Gershgorin's discs."""
    rows, columns, variables, values = records
    base, moduli = variables.astype(np.int64) * n, abs(values)
    keys, at = np.unique(np.concatenate([base + rows, base + columns]), return_inverse=True)
    (owners, places), (first, second) = np.divmod(keys, n), at.reshape(2, -1)
    row_tops, tops = np.zeros(len(keys)), np.zeros(d)
    np.maximum.at(row_tops, first, moduli)
    np.maximum.at(tops, owners, row_tops)
    diagonal = np.bincount(first, moduli * (first == second), len(keys))
    root = coordinate_roots(diagonal, row_tops, tops[owners])
    sums = np.bincount(first, moduli / root[second], len(keys))
    return sp.csr_array((sums * root, (places, owners)), shape=(n, d))


class SparseStack(Stack):
    """Terms on one sparse pattern, with a table that maps x to the pattern's entries."""

    structure = "sparse matrices"

    def __init__(self, entries: Entries) -> None:
        self.entries = entries
        self.n, self.d = entries.pattern.shape[0], entries.table.shape[1]
        self.is_complex, self.is_sparse = entries.table.dtype.kind == "c", True
        self.work = SPARSE_ENTRY_FLOPS * (entries.table.nnz + entries.pattern.nnz)
        self._on_diagonal = np.flatnonzero(entries.rows == entries.pattern.indices)
        self._diagonals = entries.table[self._on_diagonal].real
        self.rank = max(self._diagonals.nnz / max(self.d, 1) / 2, 1)

    @cached_property
    def envelope(self) -> Sparse:
        return sparse_envelope(self.entries.records(), self.n, self.d)

    @cached_property
    def counts(self) -> tuple[int, int]:
        return longest_row(self.entries.table), longest_row(self.entries.by_variable)

    @staticmethod
    def of(
        rows: Array, columns: Array, variables: Array, values: Array, n: int, d: int
    ) -> Operator:
        """From one record per entry of a term, both triangles listed."""
        if np.array_equal(rows, columns):
            return RowTerms(sp.csr_array((values.real, (rows, variables)), shape=(n, d)))
        return SparseStack(Entries.of(rows, columns, variables, values, n, d))

    def arrays(self) -> dict[str, Matrix | None]:
        *cells, values = self.entries.records()
        return {"cells": np.array(cells, np.int64), "values": values}

    def record_batches(self) -> Iterator[Records]:
        yield self.entries.records()

    def matrix(self, x: Array) -> Hermitian:
        return Hermitian(self.entries.matrix(x))

    def pattern(self) -> Sparse:
        return self.entries.pattern

    def price_diagonal(self, weights: Array) -> Array:
        return matmul(self._diagonals.T, weights[self.entries.rows[self._on_diagonal]])

    def price_factor(self, factor: Array) -> Array:
        rows, columns = self.entries.rows, self.entries.pattern.indices
        if len(rows) * 8 > self.n**2:
            return self.price_matrix(matmul(factor, adjoint(factor)))
        factor = factor if self.is_complex else real_view(factor)
        step = max(CHUNK_ENTRIES // max(factor.shape[1], 1), 1)
        chunks = (slice(at, at + step) for at in range(0, max(len(rows), 1), step))
        pairs = ((factor[columns[chunk]], conjugate(factor[rows[chunk]])) for chunk in chunks)
        cells = [np.einsum("ij,ij->i", left, right) for left, right in pairs]
        return matmul(self.entries.by_variable, np.concatenate(cells)).real

    def price_matrix(self, matrix: Array) -> Array:
        return self.entries.price(matrix)

    def columns(self, indices: Array, scale: Array | None = None) -> SparseStack:
        table = self.entries.table if len(indices) == self.d else self.entries.table[:, indices]
        return SparseStack(Entries(self.entries.pattern, rescaled(table, None, scale)))

    def term(self, index: int) -> tuple[Array, Sparse]:
        """The coordinates that a term touches, and the term on them."""
        table = self.entries.by_variable
        span = slice(table.indptr[index], table.indptr[index + 1])
        cells = table.indices[span]
        at = np.stack([self.entries.rows[cells], self.entries.pattern.indices[cells]])
        support, local = np.unique(at, return_inverse=True)
        shape = (len(support), len(support))
        term = sp.csr_array((table.data[span], tuple(local.reshape(at.shape))), shape=shape)
        return support, term

    def congruence(self, basis: Matrix) -> Operator:
        k = basis.shape[1]
        if not isinstance(basis, np.ndarray) and np.diff(basis.indptr).max() <= 1:
            target, gain = np.full(self.n, -1), np.zeros(self.n, basis.dtype)
            target[entry_rows(basis)], gain[entry_rows(basis)] = basis.indices, basis.data
            rows, columns, variables, values = self.entries.records()
            values = values * conjugate(gain)[rows] * gain[columns]
            kept = values != 0
            at = (target[rows[kept]], target[columns[kept]])
            return SparseStack.of(*at, variables[kept], values[kept], k, self.d)
        basis = densified(basis)
        stack = np.zeros((self.d, k, k), np.result_type(basis, self.entries.table.dtype))
        for index in range(self.d):
            support, term = self.term(index)
            if len(support):
                stack[index] = accurate_congruence(term.toarray()[None], basis[support])[0]
        return DenseStack(stack)

    def add_schur(self, out: Array, curvature: Curvature) -> None:
        for index in range(self.d):
            support, term = self.term(index)
            image = matmul(curvature.y[:, support], term @ curvature.w[support])
            out[index] += self.price_matrix(image)

    def schur_work(self, count: int) -> float:
        return count * ((4 * self.rank + 40) * self.n**2 + self.work + 2e7)

    def small_terms(self) -> list[tuple[Array, Array, Array]]:
        """Batches (variables, supports, dense terms) of the terms with equally small supports."""
        rows, columns, variables, values = self.entries.records()
        base = variables.astype(np.int64) * self.n
        touched = np.unique(np.concatenate([base + rows, base + columns]))
        starts = np.searchsorted(touched, np.arange(self.d + 1) * self.n)
        sizes = np.diff(starts)
        local = [np.searchsorted(touched, base + at) - starts[variables] for at in (rows, columns)]
        batches = []
        for size in np.unique(sizes[(sizes > 0) & (sizes <= SMALL_SUPPORT)]):
            members, is_member = np.flatnonzero(sizes == size), sizes[variables] == size
            terms = np.zeros((len(members), size, size), values.dtype)
            position = np.searchsorted(members, variables[is_member])
            terms[position, local[0][is_member], local[1][is_member]] = values[is_member]
            supports = touched[starts[members, None] + np.arange(size)] % self.n
            batches.append((members, supports, terms))
        return batches

    def simplified(self) -> Operator:
        """Edges and other small terms become sparse factors, and full terms dense ones."""
        if self.entries.table.nnz > DENSE_SHARE * self.d * self.n**2:
            return DenseStack(self.stacked()).simplified()
        batches = self.small_terms()
        used = np.count_nonzero(np.diff(self.entries.by_variable.indptr))
        if not batches or sum(len(batch[0]) for batch in batches) < used:
            return self
        factors, groups = [], []
        for members, supports, terms in batches:
            size = supports.shape[1]
            root = np.sqrt(abs(np.einsum("kii->ki", terms).real))
            root[root == 0] = 1
            levels, vectors = np.linalg.eigh(terms / root[:, None] / root[..., None])
            if levels.min() < -size * NEGLIGIBLE_PIVOT:
                return self
            term, which = np.nonzero(levels > size * NEGLIGIBLE_PIVOT / 4)
            lengths = np.sqrt(levels[term, which, None])
            entries = vectors[term, :, which].conj() * root[term] * lengths
            layout = (entries.ravel(), supports[term].ravel(), np.arange(len(term) + 1) * size)
            factors.append(sp.csr_array(layout, shape=(len(term), self.n)))
            groups.append(members[term])
        return FactorTerms.grouped(sp.vstack(factors, format="csr"), np.concatenate(groups), self.d)
