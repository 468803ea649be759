"""Terms given as full matrices."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..linalg.arrays import (
    Array,
    Matrix,
    adjoint,
    conjugate,
    densified,
    in_precision,
    is_single,
    real_view,
    squared_rows,
)
from ..linalg.dense import matmul, routine, upper_gram
from ..linalg.hermitian import Hermitian
from ..linalg.rounding import TINY, product, rounding
from .factors import FactorTerms
from .operator import CHUNK_ENTRIES, Curvature, Operator, Rows

# Reading one entry of the stack takes as long as STREAMED_ENTRY_FLOPS flops of a product.
STREAMED_ENTRY_FLOPS = 30.0
# Factors are the faster form if the mean rank ≤ min(LOW_RANK, LOW_RANK_SHARE·n).
LOW_RANK, LOW_RANK_SHARE = 10, 0.3
# For n < SMALLEST_FACTORISED_SIDE every form is equally fast.
SMALLEST_FACTORISED_SIDE = 12
# A factor stops at pivots below NEGLIGIBLE_PIVOT times the diagonal, a few hundred roundings.
NEGLIGIBLE_PIVOT = 6e-14


class Stack(Operator):
    """Terms that are given entry by entry, so that anything in a sum or a price may cancel."""

    @property
    @abstractmethod
    def envelope(self) -> Matrix:
        """G of shape (n, d) with |v|ᵀ·|Mᵢ|·|v| ≤ vᴴ·diag(Gᵢ)·v for every v."""

    @property
    def counts(self) -> tuple[int, int]:
        """The most terms that share an entry, and the most entries in a term."""
        return self.d, self.n**2

    def _sum_error(self, x: Array, matrix: Hermitian) -> Array:
        """γ·G·x, for the envelope G and the most terms that share an entry."""
        count = min(self.counts[0], int(np.count_nonzero(x)))
        underflow = TINY * count * self.n * (1 + x.max())
        return np.asarray(rounding(count, self.is_complex) * matmul(self.envelope, x) + underflow)

    def _price_error(self, dual: Array, prices: Array) -> Array:
        """γ·Gᵀ·diag(Y), for the envelope G and the most entries in a term."""
        squares = dual if dual.ndim == 1 else squared_rows(dual) + dual.shape[1] * TINY
        count = self.counts[1] + dual.size // len(dual)
        share = rounding(count, self.is_complex or np.iscomplexobj(dual))
        underflow = TINY * (count + float(squares.sum()))
        return np.asarray(share * matmul(self.envelope.T, squares) + underflow)


def coordinate_roots(diagonal: Array, row_tops: Array, tops: Array) -> Array:
    """Positive units for a term's coordinates: the roots of its diagonal, if it is semidefinite.

    `row_tops` are the rows' greatest moduli, and `tops` the term's.
    """
    least = row_tops / np.sqrt(np.maximum(tops, TINY))
    return np.asarray(np.maximum(np.maximum(np.sqrt(diagonal), least), np.sqrt(TINY)))


def dense_envelope(moduli: Array) -> Array:
    """`Stack.envelope` for a stack of symmetric moduli, by Gershgorin's discs."""
    row_tops = moduli.max(axis=2)
    root = coordinate_roots(moduli.diagonal(0, 1, 2), row_tops, row_tops.max(axis=1)[:, None])
    return np.asarray((moduli @ (1 / root)[..., None])[..., 0] * root).T


def accurate_congruence(stack: Array, basis: Array) -> Array:
    """Every basisᴴ · Mᵢ · basis, with little lost to cancellation."""
    d, n, k = *stack.shape[:2], basis.shape[1]
    half = product(stack.reshape(-1, n), basis)[0].reshape(d, n, k)
    turned = np.ascontiguousarray(half.transpose(0, 2, 1)).reshape(-1, n)
    images = matmul(turned, conjugate(basis)).reshape(d, k, k)
    return np.ascontiguousarray((conjugate(images) + images.transpose(0, 2, 1)) / 2)


class DenseStack(Stack):
    """`stack` is a row-major array of shape (d, n, n)."""

    structure = "dense matrices"

    def __init__(self, stack: Array) -> None:
        self.stack = stack
        self.d, self.n = stack.shape[:2]
        self.is_complex, self.is_sparse = stack.dtype.kind == "c", False
        self._flat = real_view(stack.reshape(self.d, self.n**2))
        self.work, self.rank = STREAMED_ENTRY_FLOPS * self._flat.size, self.n

    def _chunks(self, entries: int = CHUNK_ENTRIES) -> list[slice]:
        step = entries // self.n**2 + 1
        return [slice(start, start + step) for start in range(0, max(self.d, 1), step)]

    @cached_property
    def envelope(self) -> Array:
        if is_single(self.stack):
            raise TypeError("terms in single precision have no error bounds")
        return np.hstack([dense_envelope(abs(self.stack[chunk])) for chunk in self._chunks()])

    def row_batches(self) -> Iterator[Rows]:
        for chunk in self._chunks():
            owners, places = np.divmod(np.arange(len(self.stack[chunk]) * self.n), self.n)
            yield self.stack[chunk].reshape(-1, self.n), places, owners + chunk.start

    def stacked(self) -> Array:
        return self.stack

    def arrays(self) -> dict[str, Matrix | None]:
        return {"stack": self.stack}

    def matrix(self, x: Array) -> Hermitian:
        flat = in_precision(matmul(self._flat.T, x.astype(self._flat.dtype, copy=False)), False)
        return Hermitian(flat.view(complex if self.is_complex else float).reshape(self.n, self.n))

    def single(self) -> DenseStack:
        """The terms in single precision, which are read twice as fast. Results stay double."""
        return DenseStack(in_precision(self.stack, True))

    def price_diagonal(self, weights: Array) -> Array:
        result: Array = np.einsum("kii->ki", self.stack).real @ weights
        return result

    def price_factor(self, factor: Array) -> Array:
        return self.price_matrix(matmul(factor, adjoint(factor)))

    def price_matrix(self, matrix: Array) -> Array:
        matrix = matrix.astype(complex, copy=False) if self.is_complex else matrix.real
        flat = real_view(matrix.ravel()).astype(self._flat.dtype, copy=False)
        return np.asarray(matmul(self._flat, flat), float)

    def columns(self, indices: Array, scale: Array | None = None) -> DenseStack:
        chosen = self.stack if len(indices) == self.d else self.stack[indices]
        return DenseStack(chosen if scale is None else chosen * scale[:, None, None])

    def _between(self, left: Array, right: Array) -> Array:
        """Every (leftᴴ · Mᵢ · right)ᵀ."""
        kind = np.result_type(self.stack, left, right)
        images = np.empty((self.d, right.shape[1], left.shape[1]), kind)
        for chunk in self._chunks(CHUNK_ENTRIES // 4):
            terms = self.stack[chunk]
            half = matmul(terms.reshape(-1, self.n), right).reshape(len(terms), self.n, -1)
            turned = np.ascontiguousarray(half.transpose(0, 2, 1)).reshape(-1, self.n)
            images[chunk] = matmul(turned, conjugate(left)).reshape(images[chunk].shape)
        return images

    def congruence(self, basis: Matrix) -> DenseStack:
        basis = densified(basis)
        parts = [accurate_congruence(self.stack[chunk], basis) for chunk in self._chunks()]
        return DenseStack(np.concatenate(parts))

    def upper_entries(self, basis: Array) -> Array:
        i, j = np.triu_indices(basis.shape[1])
        return np.ascontiguousarray(self._between(basis, basis)[:, j, i])

    def add_schur(self, out: Array, curvature: Curvature) -> None:
        terms = self.single() if is_single(out) else self
        images = terms._between(curvature.y_root, curvature.w_root)
        out += upper_gram(real_view(images.reshape(self.d, -1)))

    def schur_work(self, count: int) -> float:
        return (2.5 * self.n + count + 100) * count * self.n**2 * (4.0 if self.is_complex else 1.0)

    def simplified(self) -> Operator:
        """The terms as factors if they all have low rank, to rounding; otherwise unchanged."""
        if self.n < SMALLEST_FACTORISED_SIDE:
            return self
        factors, allowed = [], min(LOW_RANK, LOW_RANK_SHARE * self.n)
        total = 0
        for count, term in enumerate(self.stack, 1):
            factor = _exact_factor(term)
            total += self.n if factor is None else len(factor)
            if factor is None or total > allowed * min(count + 8, self.d):
                return self
            factors.append(factor)
        groups = np.repeat(np.arange(self.d), [len(factor) for factor in factors])
        return FactorTerms.grouped(np.concatenate(factors), groups, self.d)


def _exact_factor(term: Array) -> Array | None:
    """R of least rank with Rᴴ·R = term, by pivoted Cholesky; None if more than rounding is left."""
    n, root = len(term), np.sqrt(np.abs(term.diagonal().real))
    inverse = 1 / np.where(root > 0, root, 1)
    unit = term * inverse * inverse[:, None]
    upper, pivots, rank, _ = routine("pstrf", term.dtype.char)(unit, NEGLIGIBLE_PIVOT)
    factor = np.zeros((rank, n), term.dtype)
    factor[:, pivots - 1] = np.triu(upper[:rank])
    if abs(adjoint(factor) @ factor - unit).max() > 4 * NEGLIGIBLE_PIVOT:
        return None
    return np.asarray(factor * root)
