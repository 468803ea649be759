"""Terms given as full matrices."""

from __future__ import annotations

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
    rounding,
)
from ..linalg.dense import matmul, routine, upper_gram
from ..linalg.hermitian import Hermitian
from .factors import FactorTerms
from .operator import Curvature, Operator

# Reading one entry of the stack takes as long as this many flops of a product.
STREAMED_ENTRY_FLOPS = 30.0
# Factors are the faster form up to this rank, and this share of full rank.
LOW_RANK, LOW_RANK_SHARE = 10, 0.3
# Below this side every form is equally fast.
SMALLEST_FACTORISED_SIDE = 12


class DenseStack(Operator):
    """`stack` is a row-major array of shape (d, n, n)."""

    structure = "dense matrices"

    def __init__(self, stack: Array) -> None:
        self.stack = stack
        self.d, self.n = stack.shape[:2]
        self.is_complex, self.is_sparse = stack.dtype.kind == "c", False
        self._flat = real_view(stack.reshape(self.d, self.n**2))
        self.work, self.rank = STREAMED_ENTRY_FLOPS * self._flat.size, self.n

    def stacked(self) -> Array:
        return self.stack

    def arrays(self) -> dict[str, Matrix | None]:
        return {"stack": self.stack}

    def matrix(self, x: Array) -> Hermitian:
        flat = matmul(self._flat.T, x.astype(self._flat.dtype, copy=False)).astype(
            float, copy=False
        )
        return Hermitian(flat.view(complex if self.is_complex else float).reshape(self.n, self.n))

    def single(self) -> DenseStack:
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
        half = matmul(self.stack.reshape(-1, self.n), right).reshape(self.d, self.n, -1)
        turned = np.ascontiguousarray(half.transpose(0, 2, 1)).reshape(-1, self.n)
        return matmul(turned, conjugate(left)).reshape(self.d, right.shape[1], left.shape[1])

    def congruence(self, basis: Matrix) -> DenseStack:
        basis = densified(basis)
        images = self._between(basis, basis)
        return DenseStack(np.ascontiguousarray(conjugate(images) + images.transpose(0, 2, 1)) / 2)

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
    upper, pivots, rank, _ = routine("pstrf", term.dtype.char)(unit, 16 * rounding(n))
    factor = np.zeros((rank, n), term.dtype)
    factor[:, pivots - 1] = np.triu(upper[:rank])
    if abs(adjoint(factor) @ factor - unit).max() > 64 * rounding(n):
        return None
    return np.asarray(factor * root)
