"""The slack and dual of one block inside the interior method, with the HKM direction.

S is the slack, Y its dual and W = S⁻¹. A change dS of the slack changes the dual by
τW − Y − sym((Y·dS + E)·W), where τ is the target complementarity and E Mehrotra's correction.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..linalg import lanczos
from ..linalg.arrays import Array, adjoint, conjugate, real_view, row_products
from ..linalg.dense import (
    add_adjoint,
    cholesky,
    eigenvalues,
    matmul,
    routine,
    triangular_gram,
    triangular_inverse,
)
from ..linalg.hermitian import Hermitian
from ..program import Block
from ..terms.operator import Curvature
from ..terms.rows import RowTerms

# Up to this side an exact step to the boundary is cheaper than Lanczos's estimate of it.
EXACT_STEP_SIDE = 80
# Lanczos steps for that estimate. A step that is too long is caught by the next factorisation.
STEP_ESTIMATE_STEPS = 10


class LinearCone:
    """Linear rows: S and Y are vectors."""

    def __init__(self, block: Block, slack: Array, dual: Array) -> None:
        self.block, self.slack, self.y, self.w = block, slack, dual, 1 / slack

    def product(self, slack_change: Hermitian | None, dual_change: Array | None = None) -> float:
        """⟨S, Y⟩, with either replaced by its change."""
        slack = self.slack if slack_change is None else slack_change.data
        return float(slack @ (self.y if dual_change is None else dual_change))

    def times(self, dual: Array, change: Hermitian) -> Array:
        return np.asarray(dual * change.data)

    def pair(self, matrix: Array) -> tuple[Array, float]:
        """The prices of a dual, and its pairing with the bound."""
        return self.block.operator.price_diagonal(matrix), float(matrix.sum())

    def pair_with_inverse(self, left: Array) -> tuple[Array, float]:
        """The same for left · W."""
        return self.pair(left * self.w)

    def response(self, change: Hermitian) -> tuple[Array, float]:
        """The same for Y · change · W."""
        return self.pair(self.y * self.w * change.data)

    def dual_change(self, left: Array, target: float) -> Array:
        return np.asarray((target - left) * self.w - self.y)

    def slack_step(self, change: Hermitian) -> float:
        return longest_step(self.slack, change.data)

    def dual_step(self, change: Array) -> float:
        return longest_step(self.y, change)

    @property
    def dual(self) -> Array:
        return self.y


class MatrixCone:
    """S and Y are dense and definite, and given with their Cholesky factors."""

    def __init__(
        self, block: Block, slack: Array, slack_root: Array, y: Array, y_root: Array
    ) -> None:
        self.block, self.slack, self.y, self.dual = block, slack, y, y_root
        self.slack_root = slack_root

    @cached_property
    def _inverse_root(self) -> Array:
        return triangular_inverse(self.slack_root)

    @cached_property
    def w(self) -> Array:
        return triangular_gram(self._inverse_root)

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.y, self.dual, self.w, adjoint(self._inverse_root))

    def product(self, slack_change: Hermitian | None, dual_change: Array | None = None) -> float:
        slack = Hermitian(self.slack) if slack_change is None else slack_change
        return _trace(slack, self.y if dual_change is None else dual_change)

    def times(self, dual: Array, change: Hermitian) -> Array:
        """dual · change."""
        if change.is_diagonal:
            return np.asarray(dual * change.data)
        if change.is_dense or change.data.size * 40 > dual.size:
            return matmul(dual, change.dense())
        return np.ascontiguousarray(adjoint(change @ dual))

    def pair(self, matrix: Array) -> tuple[Array, float]:
        return self.block.operator.price_matrix(matrix), _trace(self.block.bound, matrix)

    def pair_with_inverse(self, left: Array, with_bound: bool = True) -> tuple[Array, float]:
        if not isinstance(self.block.operator, RowTerms):
            return self.pair(matmul(left, self.w))
        prices = self.block.operator.price_diagonal(row_products(left, self.w))
        return prices, _trace(Hermitian(self._bound_times_inverse), left) if with_bound else 0.0

    @cached_property
    def _bound_times_inverse(self) -> Array:
        return self.block.bound @ self.w

    def response(self, change: Hermitian) -> tuple[Array, float]:
        return self.pair_with_inverse(self.times(self.y, change))

    def dual_change(self, left: Array, target: float) -> Array:
        """τW − Y − sym(left · W). `left` is overwritten."""
        left *= -0.5
        np.einsum("ii->i", left)[...] += target / 2
        change = add_adjoint(matmul(left, self.w))
        change -= self.y
        return change

    def slack_step(self, change: Hermitian) -> float:
        return _longest_matrix_step(self.slack_root, change)

    def dual_step(self, change: Array) -> float:
        return _longest_matrix_step(self.dual, Hermitian(change))


Cone = LinearCone | MatrixCone


def _trace(hermitian: Hermitian, matrix: Array) -> float:
    """Re ⟨hermitian, matrix⟩, entry by entry."""
    data: Any = hermitian.data
    if data.ndim == 1:
        total = data @ matrix.diagonal().real
    elif not hermitian.is_dense:
        rows = np.repeat(np.arange(hermitian.n), np.diff(data.indptr))
        total = np.vdot(data.data, matrix[rows, data.indices]).real
    elif data.dtype == matrix.dtype:
        total = real_view(data.ravel()) @ real_view(matrix.ravel())
    else:
        total = np.vdot(data, matrix).real
    if hermitian.spike is not None:
        total += hermitian.weight * np.vdot(hermitian.spike, matrix @ hermitian.spike).real
    return float(total)


def longest_step(values: Array, change: Array) -> float:
    """The largest t with values + t·change ≥ 0."""
    fastest = float((change / values).min())
    return -1 / fastest if fastest < 0 else math.inf


def _longest_matrix_step(root: Array, change: Hermitian) -> float:
    """The largest t with root·rootᴴ + t·change ⪰ 0."""
    n = len(root)
    if n <= EXACT_STEP_SIDE:
        fastest = float(eigenvalues(change.dense(), root)[0])
    else:
        solve = routine("trsv", root.dtype.char)
        multiply = change.__matmul__
        if change.is_dense and change.spike is None and change.data.dtype == root.dtype:
            half, turned = routine("symv", root.dtype.char), conjugate(change.data).T
            multiply = lambda vector: half(1.0, turned, vector, lower=1)  # noqa: E731
        start = np.cos(np.arange(n) ** 2 + 1.0).astype(root.dtype)
        entries = lanczos.steps(
            lambda v: solve(root, multiply(solve(root, v, lower=1, trans=2)), lower=1), start
        )
        fastest = lanczos.ritz_range(entries, STEP_ESTIMATE_STEPS)[0]
    return -1 / fastest if fastest < 0 else math.inf


def factorised(block: Block, matrix: Hermitian | Array) -> tuple[Array, Array] | None:
    """A slack or dual as an array with its Cholesky factor; None unless it is definite."""
    if block.is_linear:
        values = matrix.data if isinstance(matrix, Hermitian) else matrix
        return (values, values) if values.min() > 0 else None
    dense = matrix.dense() if isinstance(matrix, Hermitian) else matrix
    dense = np.ascontiguousarray(dense, complex if block.is_complex else float)
    root = cholesky(dense)
    return None if root is None else (dense, root)


def all_factorised(
    blocks: list[Block], matrices: Sequence[Hermitian | Array]
) -> list[tuple[Array, Array]] | None:
    found = []
    for block, matrix in zip(blocks, matrices, strict=True):
        pair = factorised(block, matrix)
        if pair is None:
            return None
        found.append(pair)
    return found


def make_cone(block: Block, slack: tuple[Array, Array], dual: tuple[Array, Array]) -> Cone:
    if block.is_linear:
        return LinearCone(block, slack[0], dual[0])
    return MatrixCone(block, *slack, *dual)
