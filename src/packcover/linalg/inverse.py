"""Solving with a definite matrix, by the cheapest means that fits in memory."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from .arrays import Array, Sparse, column_products, in_precision, is_single, reciprocal
from .definite import DENSE_SIDE
from .dense import add_outer, cholesky, cholesky_solve, triangular_solve
from .elimination import Elimination, Orderings, is_graph, sampled_factor
from .hermitian import Hermitian
from .lanczos import Product

# Factorise if flops ≤ LEAST_FLOPS + FLOPS_PER_ENTRY·nnz, which is about the cost of the hundreds of
# iterations that a factor replaces.
FLOPS_PER_ENTRY, LEAST_FLOPS = 20_000.0, 2e7
# Conjugate gradients stop at ‖r‖ ≤ RESIDUAL·‖right side‖, or after MOST_ITERATIONS. They steer a
# method and prove nothing, so a few digits are enough.
RESIDUAL = 1e-6
MOST_ITERATIONS = 5000


class Inverse(Protocol):
    """The action of a definite matrix's inverse."""

    def solve(self, right: Array, /) -> Array:
        """matrix⁻¹ · right."""

    def colour(self, noise: Array, /) -> Array:
        """White noise turned into noise whose covariance is matrix⁻¹, or close to it."""


def plan_for(pattern: Sparse, orderings: Orderings) -> Elimination | None:
    """The elimination to solve with, or None where iterating is cheaper."""
    return orderings.plan(pattern, LEAST_FLOPS + FLOPS_PER_ENTRY * pattern.nnz)


def invert(
    matrix: Hermitian, orderings: Orderings, plan: Elimination | None = None
) -> Inverse | None:
    """The inverse by a dense or sparse factor, or by conjugate gradients if neither is affordable.

    Returns None if the matrix is found not to be definite.
    """
    base = Hermitian(matrix.data)
    if base.is_diagonal:
        return _with_spike(_Reciprocal(base.data), matrix, 0) if (base.data > 0).all() else None
    if plan is None and (matrix.is_dense or matrix.n <= DENSE_SIDE // 4):
        factor = cholesky(matrix.dense())
        return None if factor is None else _Cholesky(factor)
    plan = plan or plan_for(base.sparse(), orderings)
    if plan is None:
        return _Iterative(matrix) if (matrix.diagonal() > 0).all() else None
    sparse = plan.factor(base.sparse())
    return _with_spike(sparse, matrix, int(np.count_nonzero(~(sparse.pivots > 0))))


def _with_spike(base: Inverse, matrix: Hermitian, negative: int) -> Inverse | None:
    """The inverse of matrix = A + w·vvᴴ, from that of A, which has `negative` eigenvalues ≤ 0.

    It is None unless the sum is definite. With r = 1 + w·vᴴ·A⁻¹·v, that needs r > 0 if A has no
    such eigenvalue, and w > 0 > r if it has one.
    """
    if negative > (matrix.weight > 0):
        return None
    if matrix.spike is None:
        return base
    spiked = _Spiked(base, matrix.spike, matrix.weight)
    return spiked if (spiked.ratio < 0 if negative else spiked.ratio > 0) else None


def approximate_inverse(matrix: Hermitian) -> Inverse:
    """A cheap preconditioner: a graph's sampled factor, and otherwise the inverse diagonal."""
    factor = sampled_factor(matrix.data) if is_graph(matrix.data) else None
    return factor if factor and (factor.pivots > 0).all() else _Reciprocal(matrix.diagonal())


class _Reciprocal:
    """The inverse of a positive diagonal."""

    def __init__(self, values: Array) -> None:
        self._inverse = 1 / values

    def solve(self, right: Array) -> Array:
        result: Array = (right.T * in_precision(self._inverse, is_single(right))).T
        return result

    def colour(self, noise: Array) -> Array:
        result: Array = noise * np.sqrt(self._inverse)[:, None]
        return result


class _Cholesky:
    """The inverse of L·Lᴴ, for a dense L."""

    def __init__(self, factor: Array) -> None:
        self._factor = factor

    def solve(self, right: Array) -> Array:
        if right.size == len(right) and right.dtype == self._factor.dtype:
            return cholesky_solve(self._factor, right.ravel()).reshape(right.shape)
        half = triangular_solve(self._factor, right.reshape(len(right), -1))
        return self.colour(half).reshape(right.shape)

    def colour(self, noise: Array) -> Array:
        return np.ascontiguousarray(triangular_solve(self._factor, noise, transposed=True))


class _Spiked:
    """(A + w·vvᴴ)⁻¹ = A⁻¹ − w·uuᴴ/r, with u = A⁻¹·v and r = 1 + w·vᴴ·u (Sherman–Morrison)."""

    def __init__(self, base: Inverse, spike: Array, weight: float) -> None:
        self._base, self._spike, self._weight = base, spike.conj(), weight
        self._image = base.solve(spike)
        self.ratio = 1 + weight * float(np.vdot(spike, self._image).real)

    def _corrected(self, columns: Array, gain: float) -> Array:
        """(I − gain·u·vᴴ)·columns."""
        return add_outer(columns, self._image, -gain * (self._spike @ columns))

    def solve(self, right: Array) -> Array:
        return self._corrected(self._base.solve(right), self._weight / self.ratio)

    def colour(self, noise: Array) -> Array:
        gain = self._weight / (self.ratio + math.sqrt(self.ratio))
        return self._corrected(self._base.colour(noise), gain)


class _Iterative:
    """Conjugate gradients on all columns at once, preconditioned."""

    def __init__(self, matrix: Hermitian) -> None:
        self._matrix, self._rough = matrix, approximate_inverse(matrix)

    def solve(self, right: Array) -> Array:
        kind = complex if self._matrix.is_complex else right.dtype
        columns = np.array(right.reshape(len(right), -1), kind, order="C")
        scale = self._rough.solve
        target = RESIDUAL**2 * column_products(columns, scale(columns))
        solution, _ = conjugate_gradients(
            self._matrix.__matmul__, scale, columns, lambda _, size: size <= target, MOST_ITERATIONS
        )
        return solution.reshape(right.shape)

    def colour(self, noise: Array) -> Array:
        return self._rough.colour(noise)


def conjugate_gradients(
    multiply: Product,
    precondition: Product,
    residual: Array,
    is_small: Callable[[Array, Array], Array],
    most_steps: int,
) -> tuple[Array, bool]:
    """Solve A·x = b, for a vector or each column; return x and whether it converged.

    `multiply` applies A. `residual` is b, and is overwritten. `is_small(r, rᴴ·M⁻¹·r)` tells for
    each column whether to stop, where `precondition` applies M⁻¹.
    """
    solution, direction = np.zeros_like(residual), precondition(residual)
    size = column_products(residual, direction)
    for _ in range(most_steps):
        image = multiply(direction)
        curvature = column_products(direction, image)
        if not (curvature > 0).any():
            return solution, not residual.any()
        step = size * reciprocal(curvature)
        solution += step * direction
        residual -= step * image
        scaled = precondition(residual)
        size, before = column_products(residual, scaled), size
        if is_small(residual, size).all():
            return solution, True
        direction = scaled + size * reciprocal(before) * direction
    return solution, False
