"""The slack and dual of one block inside the interior method, with the HKM direction.

S is the slack, Y its dual and W = S⁻¹. A change dS of the slack changes the dual by
τW − Y − sym((Y·dS + E)·W), where τ is the target complementarity and E Mehrotra's correction.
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

# Up to this side an exact step to the boundary is cheaper than Lanczos's estimate of it.
EXACT_STEP_SIDE = 80
# Lanczos steps for that estimate. A step that is too long is caught by the next factorisation.
BOUNDARY_STEPS = 10
# Single precision pays from this side on. It fails at a condition number of some millions, which is
# one step beyond this one.
SINGLE_SIDE, SINGLE_CONDITION = 150, 2e5
# Added to every single-precision entry, relative to the diagonal. It is lost in the rounding, and
# keeps an inverse from decaying into subnormal numbers, which are slow.
SINGLE_FLOOR = 1e-10

Pair = tuple[Array, float]
"""A dual's prices, and its pairing with the bound."""


class LinearCone:
    """Linear rows: S and Y are vectors."""

    def __init__(self, block: Block, slack: Array, dual: Array) -> None:
        self.block, self.slack, self.w = block, slack, 1 / slack
        self.y = self.dual = dual

    def times(self, dual: Array, change: Hermitian) -> Array:
        return np.asarray(dual * change.data)

    def pair(self, matrix: Array) -> Pair:
        return self.block.operator.price_diagonal(matrix), float(matrix.sum())

    def pair_with_inverse(self, left: Array, with_bound: bool) -> Pair:
        """Of left · W. The pairing with the bound may be left out unless it is asked for."""
        return self.pair(left * self.w)

    def dual_change(self, left: Array, target: float) -> Array:
        return np.asarray((target - left) * self.w - self.y)

    def slack_step(self, change: Hermitian) -> float:
        return longest_step(self.slack, change.data)

    def dual_step(self, change: Array) -> float:
        return longest_step(self.y, change)


class MatrixCone:
    """S and Y are dense and definite. `dual` is Y's Cholesky factor."""

    def __init__(self, block: Block, slack_root: Array, y: Array, y_root: Array) -> None:
        self.block, self.slack_root, self.y, self.dual = block, slack_root, y, y_root
        self.is_single = is_single(y)

    @classmethod
    def central(cls, block: Block, slack_root: Array) -> MatrixCone:
        """With Y = W, whose factor is then upper triangular."""
        cone = cls(block, slack_root, slack_root, slack_root)
        cone.y, cone.dual = cone.w, adjoint(cone._inverse_root)
        return cone

    @cached_property
    def _inverse_root(self) -> Array:
        return triangular_inverse(self.slack_root)

    @cached_property
    def w(self) -> Array:
        return triangular_gram(self._inverse_root)

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.y, self.dual, self.w, adjoint(self._inverse_root))

    def suits_single(self) -> bool:
        """Whether S and Y, scaled to unit diagonals, are still far enough from singular."""
        for root in (self.slack_root, self.dual)[: 1 + (self.y is not self.w)]:
            sizes, vector = np.sqrt(np.einsum("ij,ij->i", root, conjugate(root)).real), probe(root)
            for _ in range(2):
                vector = sizes * cholesky_solve(root, sizes * vector / np.linalg.norm(vector))
            if not np.linalg.norm(vector) < SINGLE_CONDITION:
                return False
        return True

    def times(self, dual: Array, change: Hermitian) -> Array:
        """dual · change."""
        change = change.in_precision(self.is_single)
        if change.is_diagonal:
            return np.asarray(dual * change.data)
        if change.is_dense or change.data.size * 40 > dual.size:
            return matmul(dual, change.dense())
        return np.ascontiguousarray(adjoint(change @ dual))

    def pair(self, matrix: Array) -> Pair:
        prices = self.block.operator.price_matrix(matrix)
        return prices, self.block.bound.in_precision(self.is_single).inner(matrix)

    def pair_with_inverse(self, left: Array, with_bound: bool) -> Pair:
        if not self.block.operator.is_diagonal:
            return self.pair(matmul(left, self.w))
        prices = self.block.operator.price_diagonal(row_products(left, self.w))
        return prices, Hermitian(self._bound_times_inverse).inner(left) if with_bound else 0.0

    @cached_property
    def _bound_times_inverse(self) -> Array:
        return self.block.bound.in_precision(self.is_single) @ self.w

    def dual_change(self, left: Array, target: float) -> Array:
        """τW − Y − sym(left · W). `left` is overwritten."""
        left *= -0.5
        change = add_adjoint(matmul(add_to_diagonal(left, target / 2), self.w))
        change -= self.y
        return change

    @cached_property
    def _probe(self) -> Array:
        return np.asarray(matmul(self.slack_root, probe(self.y)))

    def slack_step(self, change: Hermitian) -> float:
        """To the boundary."""
        change = change.in_precision(self.is_single)
        if self.block.n <= EXACT_STEP_SIDE:
            return to_boundary(eigenvalues(change.dense(), self.slack_root)[0])
        entries = lanczos.steps(_product(change), self._probe, _product(Hermitian(self.w)))
        return to_boundary(lanczos.ritz_range(entries, BOUNDARY_STEPS)[0])

    def dual_step(self, change: Array) -> float:
        root = self.dual
        if self.block.n <= EXACT_STEP_SIDE:
            return to_boundary(eigenvalues(change, root)[0])
        solve, multiply = routine("trsv", root.dtype.char), _product(Hermitian(change))
        entries = lanczos.steps(
            lambda v: solve(root, multiply(solve(root, v, lower=1, trans=2)), lower=1), probe(root)
        )
        return to_boundary(lanczos.ritz_range(entries, BOUNDARY_STEPS)[0])


Cone = LinearCone | MatrixCone


def _product(matrix: Hermitian) -> Callable[[Array], Array]:
    """v ↦ matrix · v, reading only half of a dense matrix."""
    if not matrix.is_dense or matrix.spike is not None:
        return matrix.__matmul__
    turned = conjugate(matrix.data).T
    return lambda v: routine("symv", np.result_type(turned, v).char)(1.0, turned, v, lower=1)


def to_boundary(fastest: float) -> float:
    """The step that takes 1 to 0 at the most negative relative rate of change."""
    return -1 / float(fastest) if fastest < 0 else math.inf


def longest_step(values: Array, change: Array) -> float:
    """The largest t with values + t·change ≥ 0."""
    return to_boundary((change / values).min())


def as_array(block: Block, matrix: Hermitian | Array, single: bool) -> Array:
    """A slack or a dual as its cone stores it."""
    if block.is_linear:
        return matrix.data if isinstance(matrix, Hermitian) else matrix
    single = single and block.n >= SINGLE_SIDE
    dense = matrix.dense() if isinstance(matrix, Hermitian) else matrix
    if single and not is_single(dense):
        dense = in_precision(dense, True)
        dense += SINGLE_FLOOR * abs(dense.diagonal()).min()
    kinds = "dfDF" if block.is_complex else "dfdf"
    return np.ascontiguousarray(dense, kinds[2 + single])


def roots(blocks: list[Block], arrays: Sequence[Array]) -> list[Array] | None:
    """Each matrix's Cholesky factor, and each vector as it is; None unless all are definite."""
    found = []
    for block, array in zip(blocks, arrays, strict=True):
        root = (array if array.min() > 0 else None) if block.is_linear else cholesky(array)
        if root is None:
            return None
        found.append(root)
    return found


def make_cone(block: Block, slack_root: Array, dual: Array, dual_root: Array) -> Cone:
    if block.is_linear:
        return LinearCone(block, slack_root, dual)
    return MatrixCone(block, slack_root, dual, dual_root)
