"""The slack and the dual of one block in the interior-point method, with the HKM direction.

S is the slack, Y its dual and W = S⁻¹. A change dS of the slack changes the dual by
dY = τ·W − Y − sym((Y·dS + E)·W), where τ is the target complementarity and E is Mehrotra's
correction. A block has the terms Mᵢ and the bound B, and the prices of a matrix A are the ⟨Mᵢ, A⟩.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ...linalg import lanczos
from ...linalg.arrays import Array, adjoint, conjugate, in_precision, is_single, row_products
from ...linalg.dense import (
    add_adjoint,
    add_to_diagonal,
    cholesky,
    cholesky_solve,
    eigenvalues,
    matmul,
    routine,
    triangular_gram,
    triangular_inverse,
)
from ...linalg.hermitian import Hermitian
from ...linalg.lanczos import probe
from ...model.program import Block
from ...terms.operator import Curvature

# Up to this side, an eigenvalue gives the step to the boundary sooner than Lanczos estimates it.
EXACT_STEP_SIDE = 80
# The Lanczos steps for that estimate. A step that is too long fails the next Cholesky
# factorisation.
BOUNDARY_STEPS = 10
# S and Y are in single precision if n ≥ SINGLE_SIDE and, scaled to unit diagonals, their inverses
# have norms below SINGLE_CONDITION. One more step reaches the millions at which single precision
# fails.
SINGLE_SIDE, SINGLE_CONDITION = 150, 2e5
# Every single-precision entry is raised by SINGLE_FLOOR·min(diagonal). That is lost in the
# rounding, and keeps an inverse from decaying into subnormal numbers, which are slow.
SINGLE_FLOOR = 1e-10

Pair = tuple[Array, float]
"""For a matrix A: the vector of all ⟨Mᵢ, A⟩, and ⟨B, A⟩."""


class Orthant:
    """Positive vectors S and Y, which stand for diagonal matrices, with W = S⁻¹."""

    def __init__(self, slack: Array, dual: Array) -> None:
        self.slack, self.w = slack, 1 / slack
        self.y = self.dual = dual

    def times(self, dual: Array, change: Hermitian) -> Array:
        """Return the product dual·change of two diagonal matrices."""
        return np.asarray(dual * change.data)

    def dual_change(self, left: Array, target: float) -> Array:
        """Return dY = τ·W − Y − left·W, where τ is `target` and `left` is Y·dS + E."""
        return np.asarray((target - left) * self.w - self.y)

    def slack_step(self, change: Hermitian) -> float:
        """Return the largest t with S + t·change ≥ 0."""
        return longest_step(self.slack, change.data)

    def dual_step(self, change: Array) -> float:
        """Return the largest t with Y + t·change ≥ 0."""
        return longest_step(self.y, change)


class SemidefiniteCone:
    """Dense definite matrices S and Y. Their Cholesky factors are `slack_root` and `dual`."""

    def __init__(self, slack_root: Array, y: Array, y_root: Array) -> None:
        self.slack_root, self.y, self.dual = slack_root, y, y_root
        self.is_single = is_single(y)

    @cached_property
    def _inverse_root(self) -> Array:
        """L⁻¹, where S = L·Lᴴ."""
        return triangular_inverse(self.slack_root)

    @cached_property
    def w(self) -> Array:
        """W = S⁻¹."""
        return triangular_gram(self._inverse_root)

    def times(self, dual: Array, change: Hermitian) -> Array:
        """Return dual·change as a dense matrix, using any sparsity of `change`."""
        change = change.in_precision(self.is_single)
        if change.is_diagonal:
            return np.asarray(dual * change.data)
        if change.is_dense or change.data.size * 40 > dual.size:
            return matmul(dual, change.dense())
        return np.ascontiguousarray(adjoint(change @ dual))

    def dual_change(self, left: Array, target: float) -> Array:
        """Return dY = τ·W − Y − sym(left·W), where τ is `target` and `left` is Y·dS + E.

        `left` is overwritten.
        """
        left *= -0.5
        change = add_adjoint(matmul(add_to_diagonal(left, target / 2), self.w))
        change -= self.y
        return change

    @cached_property
    def _probe(self) -> Array:
        """A fixed start for Lanczos on the pencil (dS, S), scaled by the Cholesky factor of S."""
        return np.asarray(matmul(self.slack_root, probe(self.y)))

    def slack_step(self, change: Hermitian) -> float:
        """Return the largest t with S + t·change ⪰ 0, from the least eigenvalue of (change, S).

        For a large block Lanczos estimates that eigenvalue, so t may be too large.
        """
        change = change.in_precision(self.is_single)
        if len(self.y) <= EXACT_STEP_SIDE:
            return to_boundary(eigenvalues(change.dense(), self.slack_root)[0])
        entries = lanczos.steps(_product(change), self._probe, _product(Hermitian(self.w)))
        return to_boundary(lanczos.ritz_range(entries, BOUNDARY_STEPS)[0])

    def dual_step(self, change: Array) -> float:
        """Return the largest t with Y + t·change ⪰ 0, from the least eigenvalue of (change, Y).

        For a large block Lanczos estimates it on L⁻¹·change·L⁻ᴴ, where Y = L·Lᴴ, so t may be too
        large.
        """
        root = self.dual
        if len(self.y) <= EXACT_STEP_SIDE:
            return to_boundary(eigenvalues(change, root)[0])
        solve, multiply = routine("trsv", root.dtype.char), _product(Hermitian(change))
        entries = lanczos.steps(
            lambda v: solve(root, multiply(solve(root, v, lower=1, trans=2)), lower=1), probe(root)
        )
        return to_boundary(lanczos.ritz_range(entries, BOUNDARY_STEPS)[0])


class LinearCone(Orthant):
    """The cone of a block of linear rows with bounds of 1."""

    def __init__(self, block: Block, slack: Array, dual: Array) -> None:
        super().__init__(slack, dual)
        self.block = block

    def pair(self, matrix: Array) -> Pair:
        """Return every ⟨Mᵢ, A⟩, and ⟨B, A⟩, for A = diag(matrix)."""
        return self.block.operator.price_diagonal(matrix), float(matrix.sum())

    def pair_with_inverse(self, left: Array, with_bound: bool) -> Pair:
        """Return every ⟨Mᵢ, left·W⟩, and ⟨B, left·W⟩ whatever `with_bound` says."""
        return self.pair(left * self.w)


class MatrixCone(SemidefiniteCone):
    """The cone of a block of terms Mᵢ with the bound B."""

    def __init__(self, block: Block, slack_root: Array, y: Array, y_root: Array) -> None:
        super().__init__(slack_root, y, y_root)
        self.block = block

    @classmethod
    def central(cls, block: Block, slack_root: Array) -> MatrixCone:
        """Return the cone with Y = S⁻¹. The factor of Y is then upper triangular."""
        cone = cls(block, slack_root, slack_root, slack_root)
        cone.y, cone.dual = cone.w, adjoint(cone._inverse_root)
        return cone

    @cached_property
    def curvature(self) -> Curvature:
        """Y and W with their factors, from which the Schur complement tr(Mᵢ·Y·Mⱼ·W) is formed."""
        return Curvature(self.y, self.dual, self.w, adjoint(self._inverse_root))

    def suits_single(self) -> bool:
        """Return whether S and Y are well enough conditioned for single precision.

        Each is scaled to a unit diagonal, and the norm of its inverse is estimated by two steps of
        inverse iteration.
        """
        is_central = self.y is self.w  # Y = S⁻¹ then needs no test of its own
        for root in [self.slack_root] if is_central else [self.slack_root, self.dual]:
            sizes, vector = np.sqrt(np.einsum("ij,ij->i", root, conjugate(root)).real), probe(root)
            for _ in range(2):
                vector = sizes * cholesky_solve(root, sizes * vector / np.linalg.norm(vector))
            if not np.linalg.norm(vector) < SINGLE_CONDITION:
                return False
        return True

    def pair(self, matrix: Array) -> Pair:
        """Return every Re ⟨Mᵢ, matrix⟩, and Re ⟨B, matrix⟩."""
        prices = self.block.operator.price_matrix(matrix)
        return prices, self.block.bound.in_precision(self.is_single).inner(matrix)

    def pair_with_inverse(self, left: Array, with_bound: bool) -> Pair:
        """Return every Re ⟨Mᵢ, left·W⟩, and Re ⟨B, left·W⟩.

        Diagonal terms need only the product's diagonal. The second value then costs more than the
        first, and is returned as 0 unless `with_bound` is true.
        """
        if not self.block.operator.is_diagonal:
            return self.pair(matmul(left, self.w))
        prices = self.block.operator.price_diagonal(row_products(left, self.w))
        return prices, Hermitian(self._bound_times_inverse).inner(left) if with_bound else 0.0

    @cached_property
    def _bound_times_inverse(self) -> Array:
        """B·W."""
        return self.block.bound.in_precision(self.is_single) @ self.w


Cone = LinearCone | MatrixCone


def _product(matrix: Hermitian) -> Callable[[Array], Array]:
    """Return the map v ↦ matrix·v, which reads only one triangle of a dense matrix."""
    if not matrix.is_dense or matrix.spike is not None:
        return matrix.__matmul__
    columns = conjugate(matrix.data).T  # the same matrix, in the column order that BLAS reads
    return lambda v: routine("symv", np.result_type(columns, v).char)(1.0, columns, v, lower=1)


def to_boundary(rate: float) -> float:
    """Return the largest t with 1 + t·rate ≥ 0, which is infinite if rate ≥ 0."""
    return -1 / float(rate) if rate < 0 else math.inf


def longest_step(values: Array, change: Array) -> float:
    """Return the largest t with values + t·change ≥ 0, for positive `values`."""
    return to_boundary((change / values).min())


def as_array(block: Block, matrix: Hermitian | Array, single: bool) -> Array:
    """Return a slack or a dual as its cone stores it: a dense matrix, or a vector for rows.

    It is in single precision if `single` is true and the block is large enough to gain by that.
    """
    if block.is_linear:
        return matrix.data if isinstance(matrix, Hermitian) else matrix
    single = single and block.n >= SINGLE_SIDE
    dense = matrix.dense() if isinstance(matrix, Hermitian) else matrix
    if single and not is_single(dense):
        dense = in_precision(dense, True)
        dense += SINGLE_FLOOR * abs(dense.diagonal()).min()
    real, complex_ = (np.float32, np.complex64) if single else (np.float64, np.complex128)
    return np.ascontiguousarray(dense, complex_ if block.is_complex else real)


def roots(blocks: list[Block], arrays: Sequence[Array]) -> list[Array] | None:
    """Return each matrix's Cholesky factor and each vector itself; None if one is not definite."""
    found = []
    for block, array in zip(blocks, arrays, strict=True):
        root = (array if array.min() > 0 else None) if block.is_linear else cholesky(array)
        if root is None:
            return None
        found.append(root)
    return found


def make_cone(block: Block, slack_root: Array, dual: Array, dual_root: Array) -> Cone:
    """Return the block's cone, from its dual and the Cholesky factors of its slack and dual."""
    if block.is_linear:
        return LinearCone(block, slack_root, dual)
    return MatrixCone(block, slack_root, dual, dual_root)
