"""Terms that are sums of outer products, M(x) = Rᴴ · diag(x[groups]) · R."""

from __future__ import annotations

from abc import abstractmethod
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
    in_precision,
    is_single,
    is_sparse,
    longest_row,
    real_view,
    reciprocal,
    rescaled,
    row_products,
    selection,
    squared_rows,
)
from ..linalg.dense import matmul, upper_gram
from ..linalg.hermitian import Hermitian
from ..linalg.rounding import TINY, product, rounding
from ..runtime import memory
from .entries import Entries
from .operator import CHUNK_ENTRIES, Curvature, Operator, Records, Rows

# One entry of a sparse product takes as long as SPARSE_ENTRY_FLOPS flops of a dense one.
SPARSE_ENTRY_FLOPS = 80.0
# Rows of a Schur complement that are formed at a time.
SCHUR_ROWS = 192
# `shortened` sweeps SWEEPS times over the rows. Half as many leave the bound visibly lower.
SWEEPS = 20


def chunk_rows(width: int) -> int:
    """The number of rows of this width that a pass takes at a time."""
    return max(CHUNK_ENTRIES // max(width, 1), 1024)


class SquaredTerms(Operator):
    """Terms whose prices are sums of squares, which carry far less rounding than traces do."""

    is_gram = True
    groups: Array | None

    @property
    def _width(self) -> int:
        """The most entries in a row."""
        return self.n

    @abstractmethod
    def _additions(self, x: Array) -> int:
        """The most additions that any summand of an entry of M(x) passes through."""

    @cached_property
    def largest_group(self) -> int:
        """The most rows that one variable has."""
        groups = self.groups
        return 1 if groups is None else int(np.bincount(groups + 1, minlength=2)[1:].max())

    def _sum_error(self, x: Array, matrix: Hermitian) -> Array:
        """γ·width·diag(M(x)), since |a|·|a|ᵀ ⪯ width·diag(|a|²) by Cauchy–Schwarz."""
        underflow = TINY * (1 + x.max()) * self.d * self.largest_group
        share = rounding(self._additions(x), self.is_complex)
        return np.asarray(self._width * (share * abs(matrix.diagonal()) + underflow))

    def _price_error(self, dual: Array, prices: Array) -> Array:
        """A price is ‖R·U‖², and each entry of R·U is off by at most γ·|R|·|U|."""
        squares = dual if dual.ndim == 1 else squared_rows(dual) + TINY
        underflow = TINY * self.largest_group * (dual.size + float(squares.sum()))
        share = rounding(dual.size // len(dual) + self.largest_group, True)
        if dual.ndim == 1:
            return np.asarray((share + rounding(self._width, True)) * prices + underflow)
        error = np.sqrt(self._width * (self.price_diagonal(squares) + underflow))
        error *= rounding(self._width, self.is_complex or np.iscomplexobj(dual))
        error *= error + 2 * np.sqrt(prices + underflow)
        return np.asarray(error + share * prices + underflow)


class FactorTerms(SquaredTerms):
    """`rows` is R, dense or CSR. `groups` is ascending, or None for one row per variable."""

    def __init__(self, rows: Matrix, groups: Array | None, d: int) -> None:
        self.rows, self.groups = rows, groups
        self.count, self.n = rows.shape
        self.d = d
        self.is_complex, self.is_sparse = rows.dtype.kind == "c", is_sparse(rows)
        self.structure = "sparse factors" if self.is_sparse else "dense factors"
        self.rank = min(max(self.count / max(d, 1), 1), self.n)
        width = rows.size / max(self.count, 1)
        per_entry = SPARSE_ENTRY_FLOPS * width if self.is_sparse else 2 * self.n + 60
        self.work = per_entry * rows.size * (4 if self.is_complex else 1)

    @staticmethod
    def grouped(rows: Matrix, groups: Array, d: int) -> FactorTerms:
        """The terms in which row k belongs to the variable groups[k], in any order."""
        if (np.diff(groups) < 0).any():
            order = np.argsort(groups, kind="stable")
            rows, groups = rows[order], groups[order]
        single = len(groups) == d and np.array_equal(groups, np.arange(d))
        return FactorTerms(rows, None if single else groups, d)

    @property
    def is_rank_one(self) -> bool:
        return self.groups is None

    def shortened(self, factor: Array, limits: Array, x: Array, slack: float) -> Array | None:
        if not (self.is_sparse and self.is_rank_one) or self.is_complex or np.iscomplexobj(factor):
            return None
        from ..kernels import csr, factors

        moved, ease = factor.copy(), reciprocal(self.diagonal(x + x.mean() / 2))
        factors.shorten(csr.unpack(self.rows), limits, ease, moved, slack, SWEEPS)
        return moved

    def spread(self, x: Array) -> Array:
        """The weight x[groups[k]] of each row."""
        return x if self.groups is None else x[self.groups]

    def gather(self, per_row: Array) -> Array:
        """For each variable, the sum of `per_row` over its rows."""
        return per_row if self.groups is None else np.bincount(self.groups, per_row, self.d)

    def _chunks(self, width: int) -> list[slice]:
        step = chunk_rows(width)
        return [slice(start, start + step) for start in range(0, max(self.count, 1), step)]

    def _part(self, chunk: slice) -> Matrix:
        return self.rows if chunk.start == 0 and chunk.stop >= self.count else self.rows[chunk]

    @cached_property
    def _entries(self) -> Entries:
        """Every product of two entries in one sparse row."""
        rows: Sparse = self.rows
        owners = entry_rows(rows)
        partners = np.diff(rows.indptr)[owners]
        memory.require(
            100.0 * partners.sum(dtype=float), "Factors: the products within each sparse row"
        )
        first = np.repeat(np.arange(rows.nnz), partners)
        second = np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
        second += rows.indptr[owners][first]
        variables = self.spread(np.arange(self.d))[owners[first]]
        values = conjugate(rows.data)[first] * rows.data[second]
        return Entries.of(
            rows.indices[first], rows.indices[second], variables, values, self.n, self.d
        )

    @cached_property
    def _width(self) -> int:
        return longest_row(self.rows)

    @cached_property
    def _longest_column(self) -> int:
        return longest_row(self.rows.T)

    def _additions(self, x: Array) -> int:
        if self.is_sparse:
            return self._longest_column
        step = chunk_rows(self.n)
        return min(int(np.count_nonzero(self.spread(x))), step + self.count // step + 1)

    def row_batches(self) -> Iterator[Rows]:
        owners = self.spread(np.arange(self.d))
        return ((self._part(chunk), None, owners[chunk]) for chunk in self._chunks(self.n))

    def stacked(self) -> Array:
        rows = densified(self.rows)
        if self.groups is None:
            return np.asarray(conjugate(rows)[:, :, None] * rows[:, None])
        groups = np.split(rows, np.searchsorted(self.groups, np.arange(1, self.d)))
        return np.array([adjoint(group) @ group for group in groups])

    def arrays(self) -> dict[str, Matrix | None]:
        return {"rows": self.rows, "groups": self.groups}

    def record_batches(self) -> Iterator[Records]:
        return iter([self._entries.records()]) if self.is_sparse else super().record_batches()

    def matrix(self, x: Array) -> Hermitian:
        if self.is_sparse:
            return Hermitian(self._entries.matrix(x))
        weights = self.spread(x)
        what = f"Factors: a dense sum of side {self.n}"
        memory.require(50.0 * self.n**2, what, "pass a sparse A if it is one")
        total = np.zeros((self.n, self.n), complex if self.is_complex else float)
        for chunk in self._chunks(self.n):
            rows, chunk_weights = self.rows[chunk], weights[chunk]
            if 2 * np.count_nonzero(chunk_weights) < len(chunk_weights):
                rows, chunk_weights = rows[chunk_weights != 0], chunk_weights[chunk_weights != 0]
            total += matmul(adjoint(rows), rows * chunk_weights[:, None])
        return Hermitian(total)

    def pattern(self) -> Sparse:
        return self._entries.pattern if self.is_sparse else super().pattern()

    def diagonal(self, x: Array) -> Array:
        weights = self.spread(x)
        if self.is_sparse:
            return matmul(self._squares.T, weights)
        parts = (weights[chunk] @ abs(self.rows[chunk]) ** 2 for chunk in self._chunks(self.n))
        return sum(parts, start=np.zeros(self.n))

    @cached_property
    def _squares(self) -> Sparse:
        return abs(self.rows) ** 2

    def multiply(self, x: Array, columns: Array) -> Array:
        return matmul(adjoint(self.rows), matmul(self.rows, columns) * self.spread(x)[:, None])

    def price_diagonal(self, weights: Array) -> Array:
        if self.is_sparse:
            return self.gather(self._squares @ weights)
        weights = np.repeat(weights, 1 + self.is_complex)
        chunks = (real_view(self.rows[chunk]) for chunk in self._chunks(8 * self.n))
        parts = [np.square(rows) @ weights for rows in chunks]
        return self.gather(np.concatenate(parts))

    def price_factor(self, factor: Array) -> Array:
        width = factor.shape[1] // 8 if self.is_sparse else max(factor.shape)
        factor = in_precision(factor, False)
        parts = [squared_rows(matmul(self._part(chunk), factor)) for chunk in self._chunks(width)]
        return self.gather(np.concatenate(parts, dtype=float))

    def price_matrix(self, matrix: Array) -> Array:
        if self.is_sparse:
            return self._entries.price(matrix)
        matrix = in_precision(matrix if self.is_complex else matrix.real, False)
        chunks = (self.rows[chunk] for chunk in self._chunks(self.n))
        parts = [row_products(matmul(rows, matrix), rows) for rows in chunks]
        return self.gather(np.concatenate(parts, dtype=float))

    def columns(self, indices: Array, scale: Array | None = None) -> FactorTerms:
        rows, groups = self.rows, self.groups
        if len(indices) < self.d and groups is None:
            rows = rows[indices]
        elif len(indices) < self.d and groups is not None:
            position = np.full(self.d, -1)
            position[indices] = np.arange(len(indices))
            chosen = np.flatnonzero(position[groups] >= 0)
            rows, groups = rows[chosen], position[groups[chosen]]
        if scale is not None:
            rows = rescaled(rows, np.sqrt(scale if groups is None else scale[groups]))
        return FactorTerms(rows, groups, len(indices))

    def restricted(self, keep: Array) -> Operator:
        if self.is_sparse or len(keep) == self.n:
            return super().restricted(keep)
        return FactorTerms(self.rows.take(keep, axis=1), self.groups, self.d)

    def congruence(self, basis: Matrix) -> FactorTerms:
        rows = matmul(self.rows, basis)
        rows = sp.csr_array(rows) if is_sparse(rows) else np.ascontiguousarray(rows)
        return FactorTerms(rows, self.groups, self.d)

    def accurate_congruence(self, basis: Array) -> FactorTerms:
        parts = [product(self._part(chunk), basis)[0] for chunk in self._chunks(self.n)]
        return FactorTerms(np.vstack(parts), self.groups, self.d)

    def upper_entries(self, basis: Array) -> Array:
        rows, n = matmul(self.rows, basis), basis.shape[1]
        table, start = np.empty((self.count, n * (n + 1) // 2), rows.dtype), 0
        for a in range(n):
            np.multiply(conjugate(rows[:, a, None]), rows[:, a:], table[:, start : start + n - a])
            start += n - a
        return table if self.groups is None else np.asarray(selection(self.d, self.groups) @ table)

    def _schur_works(self, count: int) -> tuple[float, float]:
        """The flops of `add_schur` by pairs of rows, and by one n×n matrix for each variable."""
        rows, factor = self.count * count / max(self.d, 1), 4 if self.is_complex else 1
        product = 60 * self.rows.size / max(self.count, 1) if self.is_sparse else 4 * self.n
        per_pair = 100 + product
        if self.groups is None:
            return factor * per_pair * rows**2 / 2, np.inf
        by_variable = (8 * rows + count**2 + 100 * count) * self.n**2 + 1e6 * count
        return factor * 1.5 * per_pair * rows**2, factor * by_variable

    def schur_work(self, count: int) -> float:
        return min(self._schur_works(count))

    def add_schur(self, out: Array, curvature: Curvature) -> None:
        by_pairs, by_variable = self._schur_works(self.d)
        if self.groups is not None and by_variable < by_pairs:
            self._add_schur_by_variable(out, curvature, self.groups)
        else:
            self._add_schur_by_pairs(out, curvature)

    def _add_schur_by_pairs(self, out: Array, curvature: Curvature) -> None:
        """(R·Y·Rᴴ) ∘ conj(R·W·Rᴴ), summed over the rows of each group."""
        rows = in_precision(self.rows, is_single(out))
        owners = None if self.groups is None else selection(self.d, self.groups)
        for start in range(0, self.count, SCHUR_ROWS):
            chunk = slice(start, start + SCHUR_ROWS)
            part, others = rows[chunk], rows[: chunk.stop] if owners is None else rows
            block = matmul(others, adjoint(matmul(part, curvature.y)))
            block *= conjugate(matmul(others, adjoint(matmul(part, curvature.w))))
            if owners is None:
                out[: chunk.stop, chunk] += block.real
            else:
                np.add.at(out, self.spread(np.arange(self.d))[chunk], (owners @ block.real).T)

    def _add_schur_by_variable(self, out: Array, curvature: Curvature, groups: Array) -> None:
        """The Gram matrix of y_rootᴴ · Mᵢ · w_root."""
        rows = in_precision(self.rows, is_single(out))
        left, right = matmul(rows, curvature.y_root), matmul(rows, curvature.w_root)
        cuts = np.searchsorted(groups, np.arange(self.d + 1))
        images = np.empty((self.d, self.n, self.n), np.result_type(left, right))
        for i, image in enumerate(images):
            group = slice(cuts[i], cuts[i + 1])
            np.matmul(adjoint(left[group]), right[group], out=image)
        out += upper_gram(real_view(images.reshape(self.d, -1)))

    def simplified(self) -> Operator:
        """The terms with dense rows, if more than a quarter of the sparse entries are filled."""
        if self.is_sparse and self.rows.size > self.count * self.n / 4 and self.n > 8:
            return FactorTerms(densified(self.rows), self.groups, self.d)
        return self
